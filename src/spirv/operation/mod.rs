//! The instructions whose result depends on their operands alone, in this lane or in its neighbours.
//!
//! Multiply-adds are fused here and nowhere else, from the expression alone, so two shaders with the same
//! expression get the same bits. An instruction that is decorated `NoContraction`, or whose fast-math mode
//! does not allow contraction, is never fused.
//!
//! Where the mode allows contraction and reassociation, a chain of sums and products of halves is computed in singles and rounded once,
//! by whatever else reads it. "Precision and Operation of SPIR-V Instructions" leaves the number of roundings open.

mod arithmetic;
mod bits;
mod composite;
mod convert;
pub mod cooperative;
mod float_controls;
mod glsl;
mod integer_dot;
mod linear;
pub mod subgroup;

use std::rc::Rc;

use spirv::Op;

use crate::jit::Val;
use crate::spirv::module::types::SpirvType;
use crate::spirv::values::{Reading, Scalars, ValueTable};
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};
use float_controls::FloatControls;
pub use glsl::split;

/// An instruction, taken apart.
#[derive(Clone, Copy)]
struct PureInstruction<'i> {
    op: Op,
    result: &'i SpirvType,
    operands: &'i [Id],
    controls: FloatControls,
}

impl PureInstruction<'_> {
    fn is_sum_or_product(self) -> bool {
        use Op::{
            Dot, FAdd, FMul, FSub, MatrixTimesMatrix, MatrixTimesScalar, MatrixTimesVector,
            VectorTimesMatrix, VectorTimesScalar,
        };
        matches!(self.op, FAdd | FSub | FMul | Dot | VectorTimesScalar | MatrixTimesScalar)
            || matches!(self.op, VectorTimesMatrix | MatrixTimesVector | MatrixTimesMatrix)
            || self.op == Op::CooperativeMatrixMulAddKHR
            || self.op == Op::ExtInst && self.operands.get(1) == Some(&(spirv::GlslStd450Op::Fma as u32))
    }

    /// Computes `a * b + c`, fused if the instruction allows that.
    fn multiply_add<'b>(self, a: Val<'b>, b: Val<'b>, c: Val<'b>) -> Val<'b> {
        if self.controls.may_fuse { a.fma(b, c) } else { a * b + c }
    }
}

/// The result of a family of instructions, or `None` for an instruction of another family.
type FamilyResult<'b> = Checked<Option<Scalars<'b>>>;

/// The scalars of an instruction's result.
pub fn compute<'b>(values: &mut ValueTable<'_, 'b>, instruction: SpirvInstruction) -> Checked<Scalars<'b>> {
    let Ok(result) = instruction.word(0).and_then(|id| values.module.ty(id)) else {
        return Err(UNSUPPORTED);
    };
    let operation = PureInstruction {
        op: instruction.op,
        result,
        operands: instruction.words_from(2)?,
        controls: FloatControls::of(values.module, result, instruction.word(1)?),
    };
    if let Some(scalars) = composite::compute(values, operation)? {
        return Ok(scalars);
    }
    let keeps_precision = operation.controls.may_reassociate && operation.is_sum_or_product();
    values.keeps_precision = keeps_precision;
    let mut scalars = Ok(None);
    for family in [
        arithmetic::compute,
        cooperative::compute,
        linear::compute,
        glsl::compute,
        convert::compute,
        bits::compute,
        integer_dot::compute,
    ] {
        scalars = family(values, operation);
        if !matches!(scalars, Ok(None)) {
            break;
        }
    }
    values.keeps_precision = false;
    // Rounding a half that was only moved would quiet a signalling NaN.
    let (scalars, is_exact) = match scalars? {
        Some(scalars) => (scalars, keeps_precision || operation.op == Op::Bitcast),
        None => (subgroup::compute(values, operation)?.ok_or(UNSUPPORTED)?, true),
    };
    if is_exact && result.scalar.is_some_and(|scalar| scalar.is_half()) {
        Ok(scalars)
    } else {
        normalize(result, scalars)
    }
}

/// Brings results that were computed in 32 bits back to their own width.
pub fn normalize<'b>(ty: &SpirvType, mut scalars: Scalars<'b>) -> Checked<Scalars<'b>> {
    if ty.scalar.is_none_or(|scalar| scalar.is_narrow()) {
        require(scalars.len() == ty.splittable()?.scalars as usize, MISMATCH)?;
        let mut index = 0;
        ty.for_each_scalar(&mut |scalar| {
            scalars[index] = scalar.normalize(scalars[index]);
            index += 1;
        });
    }
    Ok(scalars)
}

/// The factors of each scalar of an instruction that [`compute`] has accepted, if it is a product that may
/// be fused into a sum.
pub fn factors<'b>(
    values: &mut ValueTable<'_, 'b>,
    instruction: SpirvInstruction,
) -> Checked<Option<Rc<[[Val<'b>; 2]]>>> {
    if !matches!(instruction.op, Op::FMul | Op::VectorTimesScalar) {
        return Ok(None);
    }
    let [ty, id, left, right] = leading(instruction.words)?;
    let controls = FloatControls::of(values.module, values.module.ty(ty)?, id);
    if !controls.may_fuse {
        return Ok(None);
    }
    values.keeps_precision = controls.may_reassociate;
    let operands = [left, right].map(|id| values.numbers(id, Reading::Float).map(|(_, scalars)| scalars));
    values.keeps_precision = false;
    let [left, right] = operands;
    let (left, right) = (left?, right?);
    Ok(Some(left.iter().enumerate().map(|(index, &factor)| [factor, right[index % right.len()]]).collect()))
}
