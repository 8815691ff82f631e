//! Stores.
//!
//! Scatters, and AVX2's masked stores, are slower than a loop over the lanes on some processors. So the
//! usual case is tested for and done with plain stores, and whatever is scattered goes a lane at a time.

use super::Lowering;
use super::address::Reach;
use crate::jit::ir::{Access, Value};
use crate::jit::x86::code::{Address, Virtual, Virtuals};
use crate::jit::x86::form::Form;
use crate::jit::x86::opcodes as x;

fn store_form(bytes: i32) -> &'static Form {
    match bytes {
        1 => x::STORE_BYTE,
        2 => x::STORE_SHORT,
        _ => x::STORE.of(bytes == 8),
    }
}

impl Lowering<'_> {
    pub fn store(&self, operands: &[Value], access: Access) {
        let (reach, elements) = (&self.reach(operands, access), &operands[3..]);
        if reach.stride == Some(0) && elements.iter().all(|&element| self.is_uniform(element)) {
            let address = self.address_or(reach, || self.op(x::LEA.of(true), self.staged(0)));
            for (&element, at) in elements.iter().zip((0..).step_by(access.bytes.into())) {
                self.effect(store_form(access.bytes.into()), (address.plus(at), self.scalar(element)));
            }
            return;
        }
        let words: Virtuals = elements.iter().flat_map(|&element| self.words(element)).collect();
        match (reach.size, reach.stride) {
            (4, Some(4)) => self.store_vector(reach, words[0]),
            (16, Some(stride @ 16..)) => {
                self.store_rows(reach, stride, [0, 1, 2, 3].map(|index| words[index]))
            }
            _ => self.store_scattered(reach, &words),
        }
    }

    fn store_masked(&self, address: Address, vector: Virtual, mask: Option<Virtual>) {
        match mask {
            None => self.effect(x::STORE_VECTOR, (address, vector)),
            Some(mask) if self.is_avx512() => {
                self.perform(self.plain(x::STORE_VECTOR, (address, vector)).masked(mask))
            }
            Some(mask) => self.effect(x::MASKED_STORE, (address, mask, vector)),
        }
    }

    fn store_vector(&self, reach: &Reach, vector: Virtual) {
        let usual = |rare| {
            self.branch_if_any_overruns(reach, 4, rare);
            self.branch_unless_full(self.active.filter(|_| !self.is_avx512()), rare);
            match self.active.filter(|_| self.is_avx512()) {
                None => self.store_masked(self.first_address(reach), vector, None),
                mask => self.store_masked(self.first_address_or_before(reach), vector, mask),
            }
            Virtuals::new()
        };
        self.usually(usual, || {
            self.store_masked(
                self.first_address_or_before(reach),
                vector,
                self.allowed(reach, self.offsets(reach)),
            );
            Virtuals::new()
        });
    }

    fn store_rows(&self, reach: &Reach, stride: i32, words: [Virtual; 4]) {
        let usual = |rare| {
            self.branch_if_any_overruns(reach, stride, rare);
            self.branch_unless_full(self.active, rare);
            let (address, rows) = (self.first_address(reach), self.transpose(words));
            for lane in 0..self.lanes() {
                self.store_quad(address.plus(lane as i32 * stride), rows[lane % 4], lane / 4);
            }
            Virtuals::new()
        };
        self.usually(usual, || {
            self.store_scattered(reach, &words);
            Virtuals::new()
        });
    }

    fn store_scattered(&self, reach: &Reach, words: &[Virtual]) {
        let offsets = self.offsets(reach);
        let mask = self.allowed(reach, offsets);
        let base = self.is_uniform(reach.base).then(|| self.pointer(reach.base));
        let places: Virtuals = match base {
            Some(_) => [offsets][..].into(),
            None => self.separate(self.addresses(reach, offsets))[..].into(),
        };
        for (slot, &vector) in words.iter().chain(&places).enumerate() {
            self.stage(slot, vector);
        }
        self.each_lane(mask, |lane| {
            let read = |slot| self.op(x::LOAD.of(false), self.staged(slot).indexed(lane, 4));
            let low = read(words.len());
            let address = base.map_or_else(
                || Address::at(self.join_words(low, read(words.len() + 1))),
                |base| base.indexed(low, 1),
            );
            for slot in 0..words.len() {
                self.effect(store_form(reach.size.min(4)), (address.plus(4 * slot as i32), read(slot)));
            }
        });
    }

    pub fn store_quads(&self, value: Value, quads: &[Value], displacement: i32) {
        let vector = self.vector(value);
        if let Some(address) = self.joined_quads(quads) {
            return self.store_blended(address.plus(displacement), vector, self.active);
        }
        for (quad, &pointer) in quads.iter().enumerate() {
            let address = self.pointer(pointer).plus(displacement);
            let part =
                |vector| if quad == 0 { vector } else { self.op(x::EXTRACT_QUAD, (vector, quad as i32)) };
            match self.active {
                None => self.store_quad(address, vector, quad),
                Some(active) if self.is_avx512() => {
                    let mask =
                        if quad == 0 { active } else { self.op(x::KSHIFTR, (active, 4 * quad as i32)) };
                    self.perform(self.plain(x::STORE_QUAD, (address, part(vector))).masked(mask));
                }
                Some(active) => {
                    let blended =
                        self.op(x::BLEND_QUAD, (self.op(x::LOAD_QUAD, address), part(vector), part(active)));
                    self.effect(x::STORE_QUAD, (address, blended));
                }
            }
        }
    }
}
