//! Conversions between singles and halves, of which each lane has one in its low 16 bits.

use super::Lowering;
use super::vector::SIGN;
use crate::jit::ir::{Binary, Compare, Convert, Op, Value};
use crate::jit::machine::code::Virtual;
use crate::jit::x86::opcodes as x;

impl Lowering<'_> {
    /// Gathers two bytes of each lane, from `first_byte` on, into the low half of a vector.
    pub fn pack_shorts(&self, words: Virtual, first_byte: u32) -> Virtual {
        if self.is_avx512() {
            let shifted =
                if first_byte == 0 { words } else { self.op(x::PSRLD, (words, 8 * first_byte as i32)) };
            return self.op(x::PMOVDW, shifted);
        }
        let sources = self.pattern(|lane| 0x0504_0100 + 0x0101_0101 * (first_byte + lane % 2 * 8));
        self.op(x::PERMQ, (self.op(x::PSHUFB, (words, sources)), 0b10_00))
    }

    /// Picking the half out of its word is part of the packing that the conversion needs.
    pub fn half_to_float(&self, half: Value) -> Virtual {
        if self.function[half].op == Op::Convert(Convert::FloatToHalf) {
            return self
                .op(x::CVTPH2PS, self.op(x::CVTPS2PH, (self.vector(self.function[half].operands[0]), 0)));
        }
        let (word, first_byte) = match (self.split(Binary::And, half), self.split(Binary::Shr, half)) {
            ((word, 0xffff), _) => (word, 0),
            (_, (word, 16)) => (word, 2),
            _ => (half, 0),
        };
        if self.is_uniform(word) {
            // A broadcast word is already packed: its two halves take turns.
            let both = self.op(x::CVTPH2PS, self.vector(word));
            return self.op(x::PERMILPS, (both, if first_byte == 0 { 0 } else { 0b01_01_01_01 }));
        }
        self.op(x::CVTPH2PS, self.pack_shorts(self.vector(word), first_byte))
    }

    pub fn float_to_half(&self, single: Virtual) -> Virtual {
        self.op(x::PMOVZXWD, self.op(x::CVTPS2PH, (single, 0)))
    }

    pub fn widen_half(&self, half: Value) -> Virtual {
        let magnitude = self.op(x::PAND, (self.vector(half), self.splat(0x7fff)));
        self.keep_signalling(self.half_to_float(half), 1 << 22, magnitude, 0x7c01..0x7e00)
    }

    pub fn narrow_half(&self, single: Virtual) -> Virtual {
        let magnitude = self.op(x::PAND, (single, self.splat(!SIGN)));
        self.keep_signalling(self.float_to_half(single), 1 << 9, magnitude, 0x7f80_2000..0x7fc0_0000)
    }

    /// Clears the `quiet` bit that a conversion has set, in the lanes where its operand's magnitude was `signalling`.
    fn keep_signalling(
        &self,
        converted: Virtual,
        quiet: u32,
        magnitude: Virtual,
        signalling: std::ops::Range<u32>,
    ) -> Virtual {
        let distance = self.op(x::PSUBD, (magnitude, self.splat(signalling.start)));
        let signals = self.compare(Compare::ULe, distance, self.splat(signalling.len() as u32 - 1), false);
        self.op(x::PXOR, (converted, self.select(signals, self.splat(quiet), self.splat(0))))
    }
}
