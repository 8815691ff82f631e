//! Integer dot products. Only the last addition, of the accumulator, saturates.

use spirv::Op;

use super::convert::{bitcast, resize};
use super::{FamilyResult, PureInstruction};
use crate::jit::ir::{Binary, Convert, Unary};
use crate::jit::{Type, Val};
use crate::spirv::module::types::{Scalar, ScalarClass};
use crate::spirv::values::Reading::Unsigned;
use crate::spirv::values::{Scalars, ValueTable};
use crate::spirv::words::error::{Checked, MISMATCH, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::leading;

pub fn compute<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> FamilyResult<'b> {
    let (left_is_signed, right_is_signed) = match operation.op {
        Op::SDot | Op::SDotAccSat => (true, true),
        Op::SUDot | Op::SUDotAccSat => (true, false),
        Op::UDot | Op::UDotAccSat => (false, false),
        _ => return Ok(None),
    };
    let result = Scalar { signed: left_is_signed, ..operation.result.scalar_of(ScalarClass::Integer)? };
    let [left, right] = leading(operation.operands)?;
    let words = [left, right].map(|id| values.scalar(id, Type::I32).ok());
    let mut sum = match words {
        [Some(left), Some(right)] if result.bits <= 32 => {
            let (left, right) = (byte_pairs(left, left_is_signed), byte_pairs(right, right_is_signed));
            left[0].binary(Binary::PairDot, right[0]) + left[1].binary(Binary::PairDot, right[1])
        }
        _ => {
            let left = components(values, left, left_is_signed, result)?;
            let right = components(values, right, right_is_signed, result)?;
            require(left.len() == right.len(), MISMATCH)?;
            left.into_iter().zip(right).map(|(a, b)| a * b).reduce(|a, b| a + b).ok_or(MISMATCH)?
        }
    };
    if matches!(operation.op, Op::SDotAccSat | Op::SUDotAccSat | Op::UDotAccSat) {
        let accumulator = values.scalar(leading::<3>(operation.operands)?[2], result.ir())?;
        sum = saturating_add(result, sum, result.export(accumulator));
    }
    Ok(Some(Scalars::from_slice(&[sum])))
}

/// The even bytes and the odd bytes of a word, each as two 16-bit integers.
fn byte_pairs(word: Val<'_>, signed: bool) -> [Val<'_>; 2] {
    let biased = if signed { word ^ 0x8080_8080_u32 } else { word };
    [[0, 4, 2, 4], [1, 4, 3, 4]].map(|bytes| {
        let pair = biased.unary(Unary::ShuffleBytes(bytes));
        if signed { pair.binary(Binary::PairSub, 0x0080_0080) } else { pair }
    })
}

/// The components of a vector, or the four bytes of a scalar, extended to the result's type.
fn components<'b>(
    values: &mut ValueTable<'_, 'b>,
    id: Id,
    signed: bool,
    result: Scalar,
) -> Checked<Scalars<'b>> {
    let (given, mut scalars) = values.numbers(id, Unsigned)?;
    let mut component = Scalar { signed, ..given };
    if scalars.len() == 1 {
        component.bits = 8;
        scalars = bitcast(&scalars, given, component)?;
    }
    let extend = |value: Val<'b>| match signed && result.bits == 64 && component.bits < 64 {
        true => value.convert(Convert::SignExtend, result.ir()),
        false => resize(value, result.ir()),
    };
    Ok(scalars.into_iter().map(|value| extend(component.export(value))).collect())
}

/// Adds two integers with saturation. Narrow operands must be extended as their sign asks.
fn saturating_add<'b>(scalar: Scalar, a: Val<'b>, b: Val<'b>) -> Val<'b> {
    let (sum, greatest) = (a + b, u64::MAX >> (64 - scalar.bits + u32::from(scalar.signed)));
    match (scalar.signed, scalar.is_narrow()) {
        (true, true) => sum.clamp(!greatest, greatest),
        (false, true) => sum.unsigned_min(greatest),
        (true, false) => ((a ^ sum) & (b ^ sum)).lt(0).select(a.sar(scalar.bits - 1) ^ greatest, sum),
        (false, false) => sum.below(a).select(sum.like(greatest), sum),
    }
}
