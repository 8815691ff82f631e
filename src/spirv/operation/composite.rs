//! The instructions that move scalars about and compute nothing.

use std::ops::Range;

use spirv::Op;

use super::{FamilyResult, PureInstruction};
use crate::spirv::module::types::SpirvType;
use crate::spirv::values::{Reading, Scalars, ValueTable};
use crate::spirv::words::error::{Checked, MISMATCH, require};
use crate::spirv::words::instruction::leading;

pub fn compute<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> FamilyResult<'b> {
    let ids = operation.operands;
    Ok(Some(match operation.op {
        Op::CompositeConstruct if operation.result.cooperative().is_err() => {
            let mut scalars = Scalars::new();
            for &id in ids {
                scalars.extend_from_slice(&values.object(id)?);
                require(scalars.len() <= operation.result.splittable()?.scalars as usize, MISMATCH)?;
            }
            scalars
        }
        Op::CompositeConstruct | Op::CompositeConstructReplicateEXT => {
            let (part, whole) = (values.object(leading::<1>(ids)?[0])?, operation.result.splittable()?);
            part.iter().copied().cycle().take(whole.scalars as usize).collect()
        }
        Op::CompositeExtract => {
            let [composite] = leading(ids)?;
            let composite = values.object(composite)?;
            Scalars::from_slice(&composite[part(composite.ty, &ids[1..])?])
        }
        Op::CompositeInsert => {
            let [object, composite] = leading(ids)?;
            let (object, composite) = (values.object(object)?, values.object(composite)?);
            let part = part(composite.ty, &ids[2..])?;
            require(part.len() == object.len(), MISMATCH)?;
            let mut scalars = Scalars::from_slice(&composite);
            scalars[part].copy_from_slice(&object);
            scalars
        }
        Op::CopyLogical | Op::ExpectKHR => Scalars::from_slice(&values.object(leading::<1>(ids)?[0])?),
        Op::VectorShuffle => {
            let [first, second] = leading(ids)?;
            let (first, second) = (values.object(first)?, values.object(second)?);
            let undefined = values.builder.constant(first.ty.scalar.ok_or(MISMATCH)?.ir(), 0);
            let pick = |&index: &u32| first.iter().chain(&*second).nth(index as usize).copied();
            ids[2..].iter().map(|index| pick(index).unwrap_or(undefined)).collect()
        }
        Op::VectorExtractDynamic => {
            let [vector, index] = leading(ids)?;
            let (vector, index) = (values.object(vector)?, values.index(index)?);
            require(vector.ty.scalar.is_some(), MISMATCH)?;
            let others = vector.iter().enumerate().skip(1);
            let picked = others.fold(vector[0], |rest, (at, &scalar)| index.eq(at).select(scalar, rest));
            Scalars::from_slice(&[picked])
        }
        Op::VectorInsertDynamic => {
            let [vector, component, index] = leading(ids)?;
            let (vector, index) = (values.object(vector)?, values.index(index)?);
            let component = values.scalar(component, vector.ty.scalar.ok_or(MISMATCH)?.ir())?;
            vector.iter().enumerate().map(|(at, &scalar)| index.eq(at).select(component, scalar)).collect()
        }
        Op::Select => {
            let [condition, if_true, if_false] = leading(ids)?;
            let (_, conditions) = values.numbers(condition, Reading::Bool)?;
            let (if_true, if_false) = (values.object(if_true)?, values.object(if_false)?);
            if_true.ty.check(&if_false)?;
            let pairs = if_true.iter().zip(&*if_false);
            pairs.zip(conditions.iter().cycle()).map(|((&a, &b), condition)| condition.select(a, b)).collect()
        }
        _ => return Ok(None),
    }))
}

/// The scalars that literal indices lead to.
fn part(mut ty: &SpirvType, indices: &[u32]) -> Checked<Range<usize>> {
    let mut start = 0;
    for &index in indices {
        let (child, before) = ty.child(index)?;
        (ty, start) = (child, start + before as usize);
    }
    Ok(start..start + ty.scalars as usize)
}
