//! Arithmetic, comparisons, logic and derivatives, component by component.

use spirv::Op;

use super::{FamilyResult, PureInstruction};
use crate::jit::ir::{Binary, Compare, Unary};
use crate::jit::{Type, Val};
use crate::spirv::values::Reading::{Bool, Float, Signed, Single, Unsigned};
use crate::spirv::values::{Scalars, ValueTable};
use crate::spirv::words::error::Checked;

pub fn compute<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> FamilyResult<'b> {
    let ids = operation.operands;
    let scalars = match operation.op {
        Op::FAdd | Op::FSub => sum(values, operation),
        Op::FMul => values.map(ids, Float, |[a, b]| a * b),
        Op::FDiv => values.map(ids, Float, |[a, b]| a / b),
        Op::FRem => values.map(ids, Float, |[a, b]| a - b * (a / b).unary(Unary::Trunc)),
        Op::FMod => values.map(ids, Float, |[a, b]| a - b * (a / b).floor()),
        Op::FNegate => values.map(ids, Float, |[a]| -a),

        Op::IAdd => values.map(ids, Unsigned, |[a, b]| a + b),
        Op::ISub => values.map(ids, Unsigned, |[a, b]| a - b),
        Op::IMul => values.map(ids, Unsigned, |[a, b]| a * b),
        Op::SNegate => values.map(ids, Unsigned, |[a]| -a),
        Op::UDiv => values.map(ids, Unsigned, |[a, b]| a.binary(Binary::UDiv, b)),
        Op::UMod => values.map(ids, Unsigned, |[a, b]| a.binary(Binary::URem, b)),
        Op::SDiv => values.map(ids, Signed, |[a, b]| a / b),
        Op::SRem => values.map(ids, Signed, |[a, b]| a.binary(Binary::SRem, b)),
        Op::SMod => values.map(ids, Signed, |[a, b]| {
            let remainder = a.binary(Binary::SRem, b);
            (remainder.ne(0) & (remainder ^ b).lt(0)).select(remainder + b, remainder)
        }),
        Op::IAddCarry | Op::ISubBorrow | Op::UMulExtended | Op::SMulExtended => extended(values, operation),

        Op::IEqual => values.map(ids, Unsigned, |[a, b]| a.eq(b)),
        Op::INotEqual => values.map(ids, Unsigned, |[a, b]| a.ne(b)),
        Op::ULessThan => values.map(ids, Unsigned, |[a, b]| a.below(b)),
        Op::UGreaterThan => values.map(ids, Unsigned, |[a, b]| b.below(a)),
        Op::ULessThanEqual => values.map(ids, Unsigned, |[a, b]| a.compare(Compare::ULe, b)),
        Op::UGreaterThanEqual => values.map(ids, Unsigned, |[a, b]| b.compare(Compare::ULe, a)),
        Op::SLessThan => values.map(ids, Signed, |[a, b]| a.lt(b)),
        Op::SGreaterThan => values.map(ids, Signed, |[a, b]| a.gt(b)),
        Op::SLessThanEqual => values.map(ids, Signed, |[a, b]| a.le(b)),
        Op::SGreaterThanEqual => values.map(ids, Signed, |[a, b]| a.ge(b)),

        Op::FOrdEqual => values.map(ids, Float, |[a, b]| a.eq(b)),
        Op::FUnordNotEqual => values.map(ids, Float, |[a, b]| a.ne(b)),
        Op::FOrdNotEqual => values.map(ids, Float, |[a, b]| a.lt(b) | a.gt(b)),
        Op::FUnordEqual => values.map(ids, Float, |[a, b]| !(a.lt(b) | a.gt(b))),
        Op::FOrdLessThan => values.map(ids, Float, |[a, b]| a.lt(b)),
        Op::FOrdGreaterThan => values.map(ids, Float, |[a, b]| a.gt(b)),
        Op::FOrdLessThanEqual => values.map(ids, Float, |[a, b]| a.le(b)),
        Op::FOrdGreaterThanEqual => values.map(ids, Float, |[a, b]| a.ge(b)),
        Op::FUnordLessThan => values.map(ids, Float, |[a, b]| !a.ge(b)),
        Op::FUnordGreaterThan => values.map(ids, Float, |[a, b]| !a.le(b)),
        Op::FUnordLessThanEqual => values.map(ids, Float, |[a, b]| !a.gt(b)),
        Op::FUnordGreaterThanEqual => values.map(ids, Float, |[a, b]| !a.lt(b)),
        Op::IsNan => values.map(ids, Float, |[a]| a.ne(a)),
        Op::IsInf => values.map(ids, Float, |[a]| a.abs().eq(f64::INFINITY)),

        Op::LogicalAnd => values.map(ids, Bool, |[a, b]| a & b),
        Op::LogicalOr => values.map(ids, Bool, |[a, b]| a | b),
        Op::LogicalNotEqual => values.map(ids, Bool, |[a, b]| a ^ b),
        Op::LogicalEqual => values.map(ids, Bool, |[a, b]| !(a ^ b)),
        Op::LogicalNot => values.map(ids, Bool, |[a]| !a),
        Op::Any | Op::All => {
            let [conditions] = values.alike(ids, Bool)?;
            let op = if operation.op == Op::Any { Binary::Or } else { Binary::And };
            Ok(conditions.into_iter().reduce(|a, b| a.binary(op, b)).into_iter().collect())
        }

        Op::DPdx | Op::DPdxFine => values.map(ids, Single, |[a]| difference(a, FINE_X)),
        Op::DPdy | Op::DPdyFine => values.map(ids, Single, |[a]| difference(a, FINE_Y)),
        Op::DPdxCoarse => values.map(ids, Single, |[a]| difference(a, COARSE_X)),
        Op::DPdyCoarse => values.map(ids, Single, |[a]| difference(a, COARSE_Y)),
        Op::Fwidth | Op::FwidthFine => {
            values.map(ids, Single, |[a]| difference(a, FINE_X).abs() + difference(a, FINE_Y).abs())
        }
        Op::FwidthCoarse => {
            values.map(ids, Single, |[a]| difference(a, COARSE_X).abs() + difference(a, COARSE_Y).abs())
        }
        _ => return Ok(None),
    };
    scalars.map(Some)
}

/// For each lane of a quad, the lane that a derivative ends at, and the one that it starts from.
type Direction = [[u8; 4]; 2];

const FINE_X: Direction = [[1, 1, 3, 3], [0, 0, 2, 2]];
const FINE_Y: Direction = [[2, 3, 2, 3], [0, 1, 0, 1]];
const COARSE_X: Direction = [[1; 4], [0; 4]];
const COARSE_Y: Direction = [[2; 4], [0; 4]];

fn difference(value: Val<'_>, [end, start]: Direction) -> Val<'_> {
    value.quad_swizzle(end) - value.quad_swizzle(start)
}

/// Emits `OpFAdd` or `OpFSub`, which absorb a product on their right, or else on their left.
fn sum<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> Checked<Scalars<'b>> {
    let [left, right] = values.alike(operation.operands, Float)?;
    let mut factors = |side: usize| {
        values
            .object(operation.operands[side])
            .map(|object| object.factors.filter(|_| operation.controls.may_fuse))
    };
    let (left_factors, right_factors) = (factors(0)?, factors(1)?);
    let subtracts = operation.op == Op::FSub;
    let signed = |value: Val<'b>| if subtracts { -value } else { value };
    let component = |index: usize| match (&left_factors, &right_factors) {
        (_, Some(factors)) => factors[index][0].fma(signed(factors[index][1]), left[index]),
        (Some(factors), _) => factors[index][0].fma(factors[index][1], signed(right[index])),
        _ if subtracts => left[index] - right[index],
        _ => left[index] + right[index],
    };
    Ok((0..left.len()).map(component).collect())
}

/// Emits one of the operations that give a low part and then a high one.
fn extended<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> Checked<Scalars<'b>> {
    let reading = if operation.op == Op::SMulExtended { Signed } else { Unsigned };
    let [left, right] = values.alike(operation.operands, reading)?;
    let (scalar, _) = values.numbers(operation.operands[0], reading)?;
    let as_integer = |condition: Val<'b>, ty: Type| condition.select(values.builder.constant(ty, 1), 0);
    let parts = left.into_iter().zip(right).map(|(a, b)| match operation.op {
        Op::IAddCarry => (a + b, as_integer(scalar.normalize(a + b).below(a), a.ty())),
        Op::ISubBorrow => (a - b, as_integer(a.below(b), a.ty())),
        _ if scalar.is_narrow() => (a * b, (a * b) >> scalar.bits),
        Op::UMulExtended => (a * b, a.binary(Binary::UMulHigh, b)),
        _ => (a * b, a.binary(Binary::SMulHigh, b)),
    });
    let (mut low, high): (Scalars, Scalars) = parts.unzip();
    low.extend(high);
    Ok(low)
}
