//! The conversion instructions.

use spirv::Op;

use super::{FamilyResult, PureInstruction};
use crate::jit::ir::Convert;
use crate::jit::{Type, Val};
use crate::spirv::module::types::{Scalar, ScalarClass};
use crate::spirv::values::Reading::{Float, Signed, Single, Unsigned};
use crate::spirv::values::{Scalars, ValueTable};
use crate::spirv::words::error::{Checked, MISMATCH, require};
use crate::spirv::words::instruction::leading;

pub fn compute<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> FamilyResult<'b> {
    let (reading, class, convert) = match operation.op {
        Op::ConvertFToU => (Float, ScalarClass::Integer, Convert::FloatToUnsigned),
        Op::ConvertFToS => (Float, ScalarClass::Integer, Convert::FloatToSigned),
        Op::ConvertUToF => (Unsigned, ScalarClass::Float, Convert::UnsignedToFloat),
        Op::ConvertSToF => (Signed, ScalarClass::Float, Convert::SignedToFloat),
        Op::FConvert if operation.result.scalar_of(ScalarClass::Float)?.is_narrow() => {
            let toward_zero = operation.controls.rounds_toward_zero;
            return values.map(operation.operands, Float, |[a]| toward_half(a, toward_zero)).map(Some);
        }
        Op::FConvert => (Float, ScalarClass::Float, Convert::FloatToFloat),
        Op::UConvert | Op::ConvertPtrToU | Op::ConvertUToPtr => {
            (Unsigned, ScalarClass::Integer, Convert::ZeroExtend)
        }
        Op::SConvert => (Signed, ScalarClass::Integer, Convert::SignExtend),
        Op::QuantizeToF16 => return values.map(operation.operands, Single, |[a]| quantize(a)).map(Some),
        Op::Bitcast => {
            let [operand] = leading(operation.operands)?;
            let operand = values.object(operand)?;
            let (from, to) = operand.ty.scalar.zip(operation.result.scalar).ok_or(MISMATCH)?;
            return bitcast(&operand, from, to).map(Some);
        }
        _ => return Ok(None),
    };
    let to = operation.result.scalar_of(class)?.ir();
    let scalars = values.map(operation.operands, reading, |[a]| match (a.ty(), to) {
        (from, to) if from == to => a,
        (Type::I64, Type::I32) => a.narrow(),
        // What is out of range is undefined, but shaders count on it to saturate.
        _ if convert == Convert::FloatToUnsigned => a.max(0).convert(convert, to),
        _ => a.convert(convert, to),
    });
    scalars.map(Some)
}

/// Converts an unsigned integer to another integer type.
pub fn resize(value: Val<'_>, to: Type) -> Val<'_> {
    match (value.ty().is_wide(), to.is_wide()) {
        (false, true) => value.widen(),
        (true, false) => value.narrow(),
        _ => value,
    }
}

/// The `F32` whose nearest half is the one that a float should become.
fn toward_half(value: Val<'_>, toward_zero: bool) -> Val<'_> {
    let mut single = value;
    if value.ty().is_wide() {
        // Rounding to odd keeps the second rounding from meeting a tie that the first one made.
        single = value.convert(Convert::FloatToFloat, Type::F32);
        let rounded = single.convert(Convert::FloatToFloat, Type::F64);
        let truncated = rounded.abs().gt(value.abs()).select(single.bits() - 1, single.bits());
        single = rounded.ne(value).select((truncated | 1).bitcast(Type::F32), single);
    }
    if !toward_zero {
        return single;
    }
    let half = single.convert(Convert::FloatToHalf, Type::I32);
    let is_further = half.convert(Convert::HalfToFloat, Type::F32).abs().gt(single.abs());
    is_further.select(half - 1, half).convert(Convert::HalfToFloat, Type::F32)
}

/// Rounds to a half, and flushes what is not normal as a half to a zero of its sign.
fn quantize(value: Val<'_>) -> Val<'_> {
    let half = value.convert(Convert::FloatToHalf, Type::I32);
    (half & 0x7c00).eq(0).select(half & 0x8000, half).convert(Convert::HalfToFloat, Type::F32)
}

/// Gives the bits of some scalars as scalars of another type. The first of several narrower ones holds the low bits.
pub fn bitcast<'b>(scalars: &[Val<'b>], from: Scalar, to: Scalar) -> Checked<Scalars<'b>> {
    require((scalars.len() as u32 * from.bits).is_multiple_of(to.bits), MISMATCH)?;
    let word = if to.bits == 64 { Type::I64 } else { Type::I32 };
    let mut words = Scalars::new();
    if from.bits > to.bits {
        for bits in scalars.iter().map(|&scalar| from.encode(scalar)) {
            let piece = |index| resize(bits >> (index * to.bits), word) & (u32::MAX >> (32 - to.bits));
            words.extend((0..from.bits / to.bits).map(piece));
        }
    } else {
        for pieces in scalars.chunks((to.bits / from.bits) as usize) {
            let pieces = pieces.iter().rev().map(|&piece| resize(from.encode(piece), word));
            words.extend(pieces.reduce(|high, low| (high << from.bits) | low));
        }
    }
    Ok(words.into_iter().map(|bits| to.decode(bits)).collect())
}
