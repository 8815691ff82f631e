//! Lane-wise operations on 32-bit lanes and on masks. They run in every lane, active or not.

use super::Lowering;
use crate::jit::ir::{Binary, Compare, Convert, Instruction, Op, Type, Unary, Value};
use crate::jit::machine::code::Virtual;
use crate::jit::x86::form::ByIsa;
use crate::jit::x86::opcodes as x;
use crate::jit::x86::operation::FormChoice;

pub const SIGN: u32 = 1 << 31;

/// The fused multiply-adds, indexed by whether the product is negated and then by whether the addend is.
static FUSED: [[[&ByIsa; 3]; 2]; 2] = [
    [[x::FMADD132PS, x::FMADD213PS, x::FMADD231PS], [x::FMSUB132PS, x::FMSUB213PS, x::FMSUB231PS]],
    [[x::FNMADD132PS, x::FNMADD213PS, x::FNMADD231PS], [x::FNMSUB132PS, x::FNMSUB213PS, x::FNMSUB231PS]],
];

/// The immediate of `roundps` and `roundpd`, which raises no exception.
pub fn rounding(op: Unary) -> i32 {
    8 | match op {
        Unary::Floor => 1,
        Unary::Ceil => 2,
        Unary::Trunc => 3,
        _ => 0,
    }
}

impl Lowering<'_> {
    /// A value without the `op` that made it, if one did.
    fn strip(&self, op: Unary, value: Value) -> (Value, bool) {
        let instruction = &self.function[value];
        if instruction.op == Op::Unary(op) { (instruction.operands[0], true) } else { (value, false) }
    }

    pub fn vector_operation(&self, value: Value) -> Virtual {
        let Instruction { op, ty, ref operands } = self.function[value];
        let operand = |index: usize| self.vector(operands[index]);
        match op {
            Op::Unary(_) if ty == Type::Bool => self.mask_not(operand(0)),
            Op::Unary(op) => self.unary(op, operand(0)),
            Op::Binary(op) => self.binary(op, operands[0], operands[1]),
            Op::Compare(op) if self.ty(operands[0]) == Type::Bool => {
                let differ = self.op(x::MASK_XOR, (operand(0), operand(1)));
                if op == Compare::Eq { self.mask_not(differ) } else { differ }
            }
            Op::Compare(op) => self.compare(op, operand(0), operand(1), self.is_uniform(operands[0])),
            Op::Convert(Convert::HalfToFloat) => self.half_to_float(operands[0]),
            Op::Convert(Convert::WidenHalf) => self.widen_half(operands[0]),
            Op::Convert(op) => self.convert(op, operand(0)),
            Op::Fma => {
                let [a, b, c] = [0, 1, 2].map(|index| self.strip(Unary::FNeg, operands[index]));
                let forms = &FUSED[usize::from(a.1 != b.1)][usize::from(c.1)];
                self.define(self.operation(
                    FormChoice::Fused(forms),
                    (self.vector(a.0), self.vector(b.0), self.vector(c.0)),
                ))
            }
            _ if ty == Type::Bool => self.define(self.blend_masks(operand(0), operand(1), operand(2))),
            _ => self.select(operand(0), operand(1), operand(2)),
        }
    }

    pub fn unary(&self, op: Unary, a: Virtual) -> Virtual {
        match op {
            Unary::Not => self.op(x::PXOR, (a, self.splat(u32::MAX))),
            Unary::FNeg => self.op(x::PXOR, (a, self.splat(SIGN))),
            Unary::FAbs => self.op(x::PAND, (a, self.splat(!SIGN))),
            Unary::Sqrt => self.op(x::SQRTPS, a),
            Unary::Floor | Unary::Ceil | Unary::Trunc | Unary::RoundEven => {
                self.op(x::ROUNDPS, (a, rounding(op)))
            }
            Unary::ShuffleBytes(pattern) => {
                let source =
                    |lane: u32| pattern.map(|byte| if byte < 4 { lane as u8 % 4 * 4 + byte } else { 0x80 });
                self.op(x::PSHUFB, (a, self.pattern(|lane| u32::from_le_bytes(source(lane)))))
            }
            Unary::CountOnes => {
                let counts = |lane: u32| [0, 1, 2, 3].map(|byte| (lane % 4 * 4 + byte).count_ones() as u8);
                let table = self.pattern(|lane| u32::from_le_bytes(counts(lane)));
                let count = |nibbles| {
                    self.op(x::PSHUFB, (table, self.op(x::PAND, (nibbles, self.splat(0x0f0f_0f0f)))))
                };
                let bytes = self.op(x::PADDD, (count(a), count(self.op(x::PSRLD, (a, 4)))));
                let pairs = self.op(x::PMADDUBSW, (bytes, self.splat(0x0101_0101)));
                self.op(x::PMADDWD, (pairs, self.splat(0x0001_0001)))
            }
            Unary::LeadingZeros if self.is_avx512() => self.op(x::PLZCNTD, a),
            Unary::LeadingZeros => {
                // The exponent of the number as a float. A zero below its top bit keeps it from rounding up.
                let sparse = self.op(x::PANDN, (self.op(x::PSRLD, (a, 8)), a));
                let exponent = self.op(x::PSRLD, (self.op(x::CVTDQ2PS, sparse), 23));
                let zeros = self.op(x::PSUBD, (self.splat(127 + 31), exponent));
                self.op(x::PMINSD, (self.op(x::PMAXSD, (zeros, self.splat(0))), self.splat(32)))
            }
        }
    }

    fn shift(
        &self,
        by_lane: &'static ByIsa,
        by_immediate: &'static ByIsa,
        a: Value,
        count: Value,
    ) -> Virtual {
        match self.function.constant(count) {
            Some(count) => self.op(by_immediate, (self.vector(a), count as i32 & 31)),
            None if self.divergence.bound(count) < 32 => {
                self.op(by_lane, (self.vector(a), self.vector(count)))
            }
            None => {
                self.op(by_lane, (self.vector(a), self.op(x::PAND, (self.vector(count), self.splat(31)))))
            }
        }
    }

    /// The high words of the products, by `pmuludq` or `pmuldq`, which multiply the even lanes.
    pub fn multiply_high(&self, multiply: &'static ByIsa, a: Virtual, b: Virtual) -> Virtual {
        let down = |vector| self.op(x::PSRLQ, (vector, 32));
        let (even, odd) = (self.op(multiply, (a, b)), self.op(multiply, (down(a), down(b))));
        self.op(x::POR, (down(even), self.op(x::PAND, (odd, self.splat_wide(u64::MAX << 32)))))
    }

    fn binary(&self, op: Binary, a: Value, b: Value) -> Virtual {
        let is_mask = self.ty(a) == Type::Bool;
        let by_type = |masks, vectors| if is_mask { masks } else { vectors };
        let opcode = match op {
            Binary::And => match (self.strip(Unary::Not, a), self.strip(Unary::Not, b)) {
                ((negated, true), _) => {
                    return self
                        .op(by_type(x::MASK_AND_NOT, x::PANDN), (self.vector(negated), self.vector(b)));
                }
                (_, (_, true)) => return self.binary(op, b, a),
                _ => by_type(x::MASK_AND, x::PAND),
            },
            Binary::Or => by_type(x::MASK_OR, x::POR),
            Binary::Xor => by_type(x::MASK_XOR, x::PXOR),
            Binary::Shl => return self.shift(x::PSLLVD, x::PSLLD, a, b),
            Binary::Shr => return self.shift(x::PSRLVD, x::PSRLD, a, b),
            Binary::Sar => return self.shift(x::PSRAVD, x::PSRAD, a, b),
            Binary::UMulHigh => return self.multiply_high(x::PMULUDQ, self.vector(a), self.vector(b)),
            Binary::SMulHigh => return self.multiply_high(x::PMULDQ, self.vector(a), self.vector(b)),
            Binary::UDiv | Binary::SDiv | Binary::URem | Binary::SRem => {
                return self.divide(op, self.vector(a), self.vector(b));
            }
            Binary::Add => x::PADDD,
            Binary::Sub => x::PSUBD,
            Binary::Mul => x::PMULLD,
            Binary::UMin => x::PMINUD,
            Binary::UMax => x::PMAXUD,
            Binary::SMin => x::PMINSD,
            Binary::SMax => x::PMAXSD,
            Binary::PairAdd => x::PADDW,
            Binary::PairSub => x::PSUBW,
            Binary::PairMul => x::PMULLW,
            Binary::PairMulHigh => x::PMULHUW,
            Binary::PairDot => x::PMADDWD,
            Binary::FAdd => x::ADDPS,
            Binary::FSub => x::SUBPS,
            Binary::FMul => x::MULPS,
            Binary::FDiv => x::DIVPS,
            Binary::FMin => x::MINPS,
            Binary::FMax => x::MAXPS,
        };
        self.op(opcode, (self.vector(a), self.vector(b)))
    }

    pub fn convert(&self, op: Convert, a: Virtual) -> Virtual {
        match op {
            Convert::SignedToFloat => self.op(x::CVTDQ2PS, a),
            Convert::FloatToSigned => self.op(x::CVTTPS2DQ, a),
            Convert::FloatToSignedNearest => self.op(x::CVTPS2DQ, a),
            Convert::UnsignedToFloat if self.is_avx512() => self.op(x::CVTUDQ2PS, a),
            Convert::UnsignedToFloat => {
                let [high, low] = [self.op(x::PSRLD, (a, 16)), self.op(x::PAND, (a, self.splat(0xffff)))]
                    .map(|half| self.op(x::CVTDQ2PS, half));
                self.define(
                    self.operation(FormChoice::Fused(&FUSED[0][0]), (high, self.splat_float(65536.0), low)),
                )
            }
            Convert::FloatToUnsigned if self.is_avx512() => self.op(x::CVTTPS2UDQ, a),
            Convert::FloatToUnsigned => {
                // From 2^31 up the first conversion gives the top bit, and the second gives the rest.
                let half_range = self.splat_float(SIGN as f32);
                let small = self.op(x::CVTTPS2DQ, a);
                let rest = self.op(x::CVTTPS2DQ, self.op(x::SUBPS, (a, half_range)));
                let whole =
                    self.op(x::POR, (small, self.op(x::PAND, (rest, self.op(x::PSRAD, (small, 31))))));
                let above = self.compare(Compare::FLt, self.splat_float(-1.0), a, true);
                let below = self.compare(Compare::FLt, a, self.splat_float(2.0 * SIGN as f32), false);
                self.select(self.restrict(above, Some(below)), whole, self.splat(u32::MAX))
            }
            Convert::FloatToHalf => self.float_to_half(a),
            Convert::NarrowHalf => self.narrow_half(a),
            _ => a,
        }
    }
}
