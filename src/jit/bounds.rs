//! Upper bounds of unsigned 32-bit values, which remove range checks and masks.
//!
//! A bound follows from the operation alone, never from a branch, so it holds in inactive lanes too.

use super::ir::{Binary, Convert, Function, Op, Type, Unary, Value};

/// The greatest that `value` can be, given the same of its operands.
pub fn upper_bound(function: &Function, value: Value, bound_of: impl Fn(Value) -> u32) -> u32 {
    let instruction = &function[value];
    if instruction.ty != Type::I32 {
        return u32::MAX;
    }
    let operand = |index: usize| bound_of(instruction.operands[index]);
    let bound = match instruction.op {
        Op::Constant(bits) => Some(bits as u32),
        Op::LaneIndex => Some(function.lanes - 1),
        Op::Ballot => Some((1 << function.lanes) - 1),
        Op::Select => Some(operand(1).max(operand(2))),
        Op::First => Some(operand(0)),
        Op::Unary(Unary::CountOnes | Unary::LeadingZeros) => Some(32),
        Op::Convert(Convert::FloatToHalf) => Some(0xffff),
        Op::Load(access, _) if access.bytes < 4 => Some((1 << (8 * access.bytes)) - 1),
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
