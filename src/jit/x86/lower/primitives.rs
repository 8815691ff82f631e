//! Constants, masks and shuffles: the building blocks in which the two instruction sets differ.

use smallvec::SmallVec;

use super::VectorPair;
use crate::jit::ir::Compare;
use crate::jit::machine::code::{Address, BranchTarget, Class, Code, MachineInst, ValueBacking, Virtual};
use crate::jit::machine::target::Target;
use crate::jit::x86::X86;
use crate::jit::x86::opcodes::{self as x, Condition};
use crate::jit::x86::operation::Operation;

/// The immediates of `shufps` that take the even words of both operands, and the odd ones.
pub const EVEN_AND_ODD: [i32; 2] = [0b10_00_10_00, 0b11_01_11_01];

/// The immediate of `cmpps` and `cmppd`, for the operands as they are or exchanged.
pub fn float_predicate(op: Compare, exchanged: bool) -> i32 {
    match op {
        Compare::FEq => 0,
        Compare::FNe => 4,
        Compare::FLt => [1, 14][usize::from(exchanged)],
        _ => [2, 13][usize::from(exchanged)],
    }
}

impl Code<X86> {
    pub fn splat(&self, bits: u32) -> Virtual {
        self.constant(Class::Vector, &[bits], || match bits {
            0 => self.register_at(Class::Vector, ValueBacking::Zero, self.vector_bytes()),
            _ if self.is_avx512() => {
                self.register_at(Class::Vector, ValueBacking::Pool(self.pool(&[bits])), 4)
            }
            _ => self.pattern(|_| bits),
        })
    }

    pub fn splat_float(&self, number: f32) -> Virtual {
        self.splat(number.to_bits())
    }

    pub fn splat_wide(&self, bits: u64) -> Virtual {
        self.pattern(|lane| (bits >> (lane % 2 * 32)) as u32)
    }

    /// A constant with a word for each lane.
    pub fn pattern(&self, word: impl Fn(u32) -> u32) -> Virtual {
        let words: SmallVec<[u32; 16]> = (0..self.isa.lanes()).map(word).collect();
        let make =
            || self.register_at(Class::Vector, ValueBacking::Pool(self.pool(&words)), self.vector_bytes());
        self.constant(Class::Vector, &words, make)
    }

    pub fn constant_mask(&self, set: bool) -> Virtual {
        let bits = if set { u32::MAX } else { 0 };
        if !self.is_avx512() {
            return self.splat(bits);
        }
        self.constant(Class::Mask, &[bits], || {
            self.register_at(Class::Mask, ValueBacking::Pool(self.pool(&[bits])), 4)
        })
    }

    /// Notes that all lanes of a vector agree, so that four bytes spill it. AVX2 spills it whole, since
    /// its instructions cannot broadcast an operand.
    pub fn mark_uniform(&self, vector: Virtual) -> Virtual {
        self.describe(vector, |vector| {
            if self.is_avx512() && vector.backing == ValueBacking::SpillSlot {
                vector.bytes = 4;
            }
        });
        vector
    }

    pub fn broadcast(&self, general: Virtual) -> Virtual {
        if self.is_avx512() {
            return self.mark_uniform(self.op(x::BROADCAST_GENERAL, general));
        }
        self.op(x::BROADCAST, self.op(x::MOVD, general))
    }

    pub fn broadcast_wide(&self, general: Virtual) -> Virtual {
        if self.is_avx512() {
            return self.op(x::BROADCAST_GENERAL_WIDE, general);
        }
        self.op(x::BROADCAST_WIDE, self.op(x::MOVQ, general))
    }

    /// Makes a mask of no lane or of all, from zero or one in a general register.
    pub fn mask_of_bool(&self, general: Virtual) -> Virtual {
        let bits = self.tied(x::NEG.of(false), general);
        if self.is_avx512() { self.op(x::MASK_FROM_BITS, bits) } else { self.broadcast(bits) }
    }

    /// Makes a mask from a vector whose lanes are all ones or all zeros.
    pub fn mask_of_vector(&self, vector: Virtual) -> Virtual {
        if self.is_avx512() { self.op(x::PMOVD2M, vector) } else { vector }
    }

    pub fn vector_of_mask(&self, mask: Virtual) -> Virtual {
        if self.is_avx512() { self.op(x::PMOVM2D, mask) } else { mask }
    }

    pub fn mask_not(&self, mask: Virtual) -> Virtual {
        if self.is_avx512() { self.op(x::KNOT, mask) } else { self.op(x::PXOR, (mask, self.splat(u32::MAX))) }
    }

    /// The lanes of `mask` that are `among` some, where `None` is all.
    pub fn restrict(&self, mask: Virtual, among: Option<Virtual>) -> Virtual {
        among.map_or(mask, |among| self.op(x::MASK_AND, (mask, among)))
    }

    /// The lanes that are `among` some and not in `mask`.
    pub fn exclude(&self, mask: Virtual, among: Option<Virtual>) -> Virtual {
        among.map_or_else(|| self.mask_not(mask), |among| self.op(x::MASK_AND_NOT, (mask, among)))
    }

    pub fn all_lane_bits(&self) -> i32 {
        (1 << self.lanes()) - 1
    }

    pub fn mask_bits(&self, mask: Option<Virtual>) -> Virtual {
        mask.map_or_else(|| self.general(self.all_lane_bits() as u64), |mask| self.op(x::MASK_BITS, mask))
    }

    pub fn branch_unless_full(&self, mask: Option<Virtual>, target: BranchTarget) {
        if mask.is_some() {
            self.set_flags(x::CMP_IMMEDIATE.of(false), (self.mask_bits(mask), self.all_lane_bits()));
            self.branch(Condition::NotEqual, target, &[]);
        }
    }

    pub fn blend(&self, mask: Virtual, if_true: Virtual, if_false: Virtual) -> Operation {
        if self.is_avx512() {
            return self.plain(x::BLENDMPS, (if_false, if_true)).masked(mask);
        }
        self.plain(x::BLENDVPS, (if_false, if_true, mask))
    }

    pub fn select(&self, mask: Virtual, if_true: Virtual, if_false: Virtual) -> Virtual {
        let is_zero = |vector| self.describe(vector, |vector| vector.backing == ValueBacking::Zero);
        match (self.is_avx512(), is_zero(if_true), is_zero(if_false)) {
            (true, _, true) => self.define(self.plain(x::LOAD_VECTOR, if_true).zeroing(mask)),
            (false, _, true) => self.op(x::PAND, (mask, if_true)),
            (false, true, _) => self.op(x::PANDN, (mask, if_false)),
            _ => self.define(self.blend(mask, if_true, if_false)),
        }
    }

    pub fn blend_masks(&self, mask: Virtual, if_true: Virtual, if_false: Virtual) -> Operation {
        self.plain(x::MASK_OR, (self.restrict(if_true, Some(mask)), self.exclude(mask, Some(if_false))))
    }

    /// Compares 32-bit lanes. Only the last operand can be memory, so `exchange` puts `a` there where it can.
    pub fn compare(&self, op: Compare, a: Virtual, b: Virtual, exchange: bool) -> Virtual {
        let (first, second) = if exchange { (b, a) } else { (a, b) };
        match op {
            Compare::FEq | Compare::FNe | Compare::FLt | Compare::FLe => {
                self.op(x::CMPPS, (first, second, float_predicate(op, exchange)))
            }
            Compare::Eq => self.op(x::PCMPEQD, (a, b)),
            _ if self.is_avx512() => {
                let predicates = match op {
                    Compare::ULt | Compare::SLt => [1, 6],
                    Compare::ULe | Compare::SLe => [2, 5],
                    _ => [4, 4],
                };
                let opcode = if matches!(op, Compare::ULt | Compare::ULe) { x::PCMPUD } else { x::PCMPD };
                self.op(opcode, (first, second, predicates[usize::from(exchange)]))
            }
            Compare::SLt => self.op(x::PCMPGTD, (b, a)),
            Compare::ULe => self.op(x::PCMPEQD, (self.op(x::PMINUD, (a, b)), a)),
            Compare::Ne => self.mask_not(self.compare(Compare::Eq, a, b, false)),
            Compare::SLe => self.mask_not(self.compare(Compare::SLt, b, a, false)),
            Compare::ULt => self.mask_not(self.compare(Compare::ULe, b, a, false)),
        }
    }

    /// Turns low and high words into [`super::wide`] halves.
    pub fn interleave(&self, [low, high]: VectorPair) -> VectorPair {
        [x::UNPCKLPS, x::UNPCKHPS].map(|opcode| self.op(opcode, (low, high)))
    }

    /// The inverse of [`Self::interleave`].
    pub fn separate(&self, [first, second]: VectorPair) -> VectorPair {
        EVEN_AND_ODD.map(|words| self.op(x::SHUFPS, (first, second, words)))
    }

    /// The even words and the odd words of two vectors that follow each other.
    pub fn separate_in_order(&self, [first, second]: VectorPair) -> VectorPair {
        if self.is_avx512() {
            return [0, 1]
                .map(|odd| self.tied(x::PERMT2D, (first, self.pattern(|lane| 2 * lane + odd), second)));
        }
        self.separate([first, second]).map(|words| self.op(x::PERMQ, (words, 0b11_01_10_00)))
    }

    /// Transposes the four by four words of each quad.
    pub fn transpose(&self, [a, b, c, d]: [Virtual; 4]) -> [Virtual; 4] {
        let (upper, lower) = (self.interleave([a, b]), self.interleave([c, d]));
        [0, 1, 2, 3].map(|row| self.op([x::UNPCKLPD, x::UNPCKHPD][row % 2], (upper[row / 2], lower[row / 2])))
    }

    /// A vector of 16 bytes from each address.
    pub fn load_each_quad(&self, address: impl Fn(usize) -> Address) -> Virtual {
        self.join_quads(|quad| {
            self.op(x::JOIN_QUADS, (self.op(x::LOAD_QUAD, address(quad)), address(quad + 1), 1))
        })
    }

    /// Makes a vector from pairs of quads. `pair` is given the number of the first. Some processors take twice as long
    /// over an instruction of 512 bits, so only the last step is one.
    pub fn join_quads(&self, pair: impl Fn(usize) -> Virtual) -> Virtual {
        if self.is_avx512() { self.op(x::INSERT_HALF, (pair(0), pair(2), 1)) } else { pair(0) }
    }

    pub fn store_quad(&self, address: Address, vector: Virtual, quad: usize) {
        match quad {
            0 => self.effect(x::STORE_QUAD, (address, vector)),
            _ => self.effect(x::EXTRACT_QUAD, (address, vector, quad as i32)),
        }
    }

    /// Stores some lanes, and rewrites the others with what they hold.
    pub fn store_blended(&self, address: Address, vector: Virtual, mask: Option<Virtual>) {
        let blended = mask.map_or(vector, |mask| self.select(mask, vector, self.op(x::LOAD_VECTOR, address)));
        self.effect(x::STORE_VECTOR, (address, blended));
    }

    pub fn stage(&self, slot: usize, vector: Virtual) -> Address {
        self.effect(x::STORE_VECTOR, (self.staged(slot), vector));
        self.staged(slot)
    }

    /// Stages a vector that is read a word at a time. Intel's processors cannot forward those from a store of 64 bytes.
    pub fn stage_words(&self, slot: usize, vector: Virtual) -> Address {
        if !self.is_avx512() {
            return self.stage(slot, vector);
        }
        self.effect(x::STORE_HALF, (self.staged(slot), vector));
        self.effect(x::EXTRACT_HALF, (self.staged(slot).plus(32), vector, 1));
        self.staged(slot)
    }

    /// A loop on a general register. `body` gives its next value, and the loop ends when that is zero.
    pub fn until_zero(&self, initial: Virtual, body: impl FnOnce(Virtual) -> Virtual) {
        let counter = self.register(Class::General);
        let again = self.branch_target(&[counter]);
        self.push(MachineInst::Loop { target: again, initial: [initial][..].into() });
        let next = body(counter);
        self.set_flags(x::TEST.of(false), (next, next));
        self.branch(Condition::NotEqual, again, &[next]);
        self.push(MachineInst::EndLoop);
    }

    /// A loop over the lanes of a mask, from the lowest. `body` is given the lane's number.
    pub fn each_lane(&self, mask: Option<Virtual>, body: impl FnOnce(Virtual)) {
        let (bits, done) = (self.mask_bits(mask), self.branch_target(&[]));
        if mask.is_some() {
            self.set_flags(x::TEST.of(false), (bits, bits));
            self.branch(Condition::Equal, done, &[]);
        }
        self.until_zero(bits, |remaining| {
            body(self.op(x::TZCNT, remaining));
            self.op(x::BLSR, remaining)
        });
        self.bind(done);
    }
}
