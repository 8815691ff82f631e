//! Upper bounds of the bits of 32-bit values, which remove range checks, masks and clamps.
//!
//! Floats from zero to infinity are in the order of their bits, so a bound no greater than infinity's says that a float
//! is neither negative nor a NaN.
//!
//! A bound follows from the operation alone, never from a branch, so it holds in inactive lanes too.

use super::ir::{Binary, Convert, Function, Op, Type, Unary, Value};

/// The greatest that `value` can be, given the same of its operands.
pub fn upper_bound(function: &Function, value: Value, bound_of: impl Fn(Value) -> u32) -> u32 {
    let instruction = &function[value];
    let operand = |index: usize| bound_of(instruction.operands[index]);
    let bound = match instruction.op {
        _ if !matches!(instruction.ty, Type::I32 | Type::F32) => None,
        Op::Constant(bits) => Some(bits as u32),
        Op::Select => Some(operand(1).max(operand(2))),
        _ if instruction.ty == Type::F32 => float_bound(function, value, operand).map(f32::to_bits),
        Op::LaneIndex => Some(function.lanes - 1),
        Op::Ballot => Some((1 << function.lanes) - 1),
        Op::First | Op::Last => Some(operand(0)),
        Op::Unary(Unary::CountOnes | Unary::LeadingZeros) => Some(32),
        Op::Unary(Unary::ShuffleBytes(pattern)) => {
            Some(u32::from_le_bytes(pattern.map(|byte| if byte < 4 { 0xff } else { 0 })))
        }
        Op::Convert(Convert::FloatToHalf | Convert::NarrowHalf) => Some(0xffff),
        Op::Load(access, ..) if access.bytes < 4 => Some((1 << (8 * access.bytes)) - 1),
        Op::LoadOctets(bytes @ ..4) => Some((1 << (8 * bytes)) - 1),
        Op::Binary(op) => {
            let (a, b) = (operand(0), operand(1));
            let count = function.constant(instruction.operands[1]).map(|count| count as u32 % 32);
            let is_positive = |bound: u32| bound <= i32::MAX as u32;
            match op {
                Binary::Add => a.checked_add(b),
                Binary::Mul => a.checked_mul(b),
                Binary::Shl => count.and_then(|count| a.checked_mul(1 << count)),
                Binary::Shr => Some(a >> count.unwrap_or(0)),
                Binary::UMulHigh => Some(((u64::from(a) * u64::from(b)) >> 32) as u32),
                Binary::UDiv => Some(a),
                Binary::And | Binary::UMin | Binary::URem => Some(a.min(b)),
                Binary::Or | Binary::Xor => Some(u32::MAX.checked_shr((a | b).leading_zeros()).unwrap_or(0)),
                Binary::UMax => Some(a.max(b)),
                Binary::SMin if is_positive(a | b) => Some(a.min(b)),
                Binary::SMax if is_positive(a | b) => Some(a.max(b)),
                Binary::SMax if is_positive(a) || is_positive(b) => Some(i32::MAX as u32),
                _ => None,
            }
        }
        _ => None,
    };
    bound.unwrap_or(u32::MAX)
}

/// Rounding keeps order, so sums and products are greatest where their operands are.
fn float_bound(function: &Function, value: Value, bits: impl Fn(usize) -> u32) -> Option<f32> {
    let instruction = &function[value];
    let operand = |index| (bits(index) <= f32::INFINITY.to_bits()).then(|| f32::from_bits(bits(index)));
    let finite = |index| operand(index).filter(|bound| bound.is_finite());
    let is_constant = |index: usize| function.constant(instruction.operands[index]).is_some();
    match instruction.op {
        Op::Convert(Convert::SignedToFloat) => i32::try_from(bits(0)).ok().map(|bound| bound as f32),
        Op::Binary(Binary::FAdd) => Some(operand(0)? + operand(1)?),
        Op::Binary(Binary::FSub) if is_constant(0) && bits(1) <= bits(0) => finite(0),
        Op::Binary(Binary::FMul) => Some(finite(0)? * finite(1)?),
        Op::Fma => Some(finite(0)?.mul_add(finite(1)?, operand(2)?)),
        Op::Binary(Binary::FMin) => Some(operand(0)?.min(operand(1)?)),
        Op::Binary(Binary::FMax) => Some(operand(0).unwrap_or(f32::INFINITY).max(operand(1)?)),
        _ => None,
    }
}
