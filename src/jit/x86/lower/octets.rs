//! The operations on octets: constant shuffles, and loads and stores of eight consecutive elements.

use super::Lowering;
use crate::jit::ir::{OCTET, Type, Value};
use crate::jit::machine::code::Virtual;
use crate::jit::x86::opcodes as x;

/// Packs four indices of two bits into an immediate.
fn immediate(indices: [u8; 4]) -> i32 {
    indices.iter().rev().fold(0, |order, &index| order << 2 | i32::from(index % 4))
}

impl Lowering<'_> {
    /// Picks the cheapest instruction that has the pattern. Those that stay inside quads run on the most ports.
    pub fn octet_shuffle(&self, sources: &[Value], pattern: [u8; OCTET]) -> Virtual {
        let (first, second) = (self.vector(sources[0]), self.vector(sources[sources.len() - 1]));
        let [low, high] = [0, 4].map(|start| std::array::from_fn::<u8, 4, _>(|lane| pattern[start + lane]));
        let stays_in_quads = low.iter().all(|index| index % 8 < 4) && high == low.map(|index| index + 4);
        let moves_quads =
            [low, high].iter().all(|quad| *quad == [0, 1, 2, 3].map(|lane| quad[0] & !3 | lane));
        // An index into both vectors, of which the second starts at `second_start`.
        let indices = |second_start: u32| {
            self.pattern(|lane| {
                let index = u32::from(pattern[lane as usize % OCTET]);
                lane / 8 * 8 + index % 8 + index / 8 * second_start
            })
        };
        match (sources.len(), low) {
            (1, _) if stays_in_quads => self.op(x::PERMILPS, (first, immediate(low))),
            (1, _) if moves_quads => {
                self.op(x::PERMQ, (first, immediate([low[0], low[2], high[0], high[2]].map(|lane| lane / 2))))
            }
            (1, _) => self.op(x::PERMD, (indices(0), first)),
            (_, [0, 8, 1, 9]) if stays_in_quads => self.op(x::UNPCKLPS, (first, second)),
            (_, [2, 10, 3, 11]) if stays_in_quads => self.op(x::UNPCKHPS, (first, second)),
            (_, [0..4, 0..4, 8..12, 8..12]) if stays_in_quads => {
                self.op(x::SHUFPS, (first, second, immediate(low)))
            }
            _ if self.is_avx512() => self.tied(x::PERMT2D, (first, indices(16), second)),
            _ if moves_quads => self.op(x::PICK_QUADS, (first, second, i32::from(low[0] / 4 + 4 * high[0]))),
            _ => {
                let stays = pattern.iter().zip(0..).all(|(index, lane)| index % 8 == lane);
                let [first, second] = [first, second]
                    .map(|source| if stays { source } else { self.op(x::PERMD, (indices(0), source)) });
                let from_second =
                    pattern.iter().rev().fold(0, |bits, index| bits << 1 | i32::from(index / 8));
                self.op(x::BLEND_WORDS, (first, second, from_second))
            }
        }
    }

    pub fn load_octets(&self, octets: &[Value], bytes: u8, ty: Type) -> Virtual {
        let widen = match (bytes, ty) {
            (1, _) => x::PMOVZXBD,
            (2, Type::F32) => x::CVTPH2PS,
            (2, _) => x::PMOVZXWD,
            _ => x::LOAD_VECTOR,
        };
        let first = self.pointer(octets[0]);
        let &[_, second] = octets else { return self.op(widen, first) };
        if bytes == 4 && second == octets[0] {
            return self.op(x::BROADCAST_OCTET, first);
        }
        let both = self.concatenate(&[first, self.pointer(second)], OCTET * usize::from(bytes));
        if bytes == 4 { both } else { self.op(widen, both) }
    }

    pub fn store_octets(&self, value: Value, octets: &[Value], bytes: u8) {
        let vector = self.vector(value);
        if !self.is_avx512() {
            return self.store_only_octet(vector, octets[0], bytes);
        }
        for (index, &octet) in octets.iter().enumerate() {
            let part = if index == 0 { vector } else { self.op(x::EXTRACT_HALF, (vector, 1)) };
            let operands = (self.pointer(octet), part);
            let store = match bytes {
                1 => self.plain(x::STORE_OCTET_BYTES, operands),
                2 => self.plain(x::STORE_OCTET_SHORTS, operands),
                _ => self.plain(x::STORE_HALF, operands),
            };
            let own = |active| if index == 0 { active } else { self.op(x::KSHIFTR, (active, OCTET as i32)) };
            self.perform(self.active().map_or(store, |active| store.masked(own(active))));
        }
    }

    /// Stores a vector that is one octet. It has an active lane, unless another vector runs in lockstep with it.
    fn store_only_octet(&self, vector: Virtual, octet: Value, bytes: u8) {
        let (address, done) = (self.pointer(octet), self.branch_target(&[]));
        self.branch_unless_full(self.active().filter(|_| self.vectors() > 1), done);
        match bytes {
            1 => {
                let even_bytes = self.pattern(|lane| 0x0604_0200 + lane % 2 * 0x0808_0808);
                let packed = self.op(x::PSHUFB, (self.pack_shorts(vector, 0), even_bytes));
                self.effect(x::STORE_LOW_PAIR, (address, packed));
            }
            2 => self.effect(x::STORE_HALF, (address, self.pack_shorts(vector, 0))),
            _ => self.effect(x::STORE_VECTOR, (address, vector)),
        }
        self.bind(done);
    }
}
