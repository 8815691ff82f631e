//! Vectors and matrices. A matrix is its scalars, column after column, and a count of rows.

use spirv::Op;

use super::{FamilyResult, PureInstruction};
use crate::jit::Val;
use crate::spirv::values::Reading::Float;
use crate::spirv::values::{Scalars, ValueTable};
use crate::spirv::words::error::{Checked, MISMATCH, require};
use crate::spirv::words::instruction::leading;

pub fn compute<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> FamilyResult<'b> {
    let ids = operation.operands;
    Ok(Some(match operation.op {
        Op::VectorTimesScalar | Op::MatrixTimesScalar => {
            let [left, right] = leading(ids)?;
            let (scalar, left) = values.numbers(left, Float)?;
            let (_, right) = values.numbers(right, Float)?;
            require(right.len() == 1 && right[0].ty() == scalar.ir(), MISMATCH)?;
            left.into_iter().map(|value| value * right[0]).collect()
        }
        Op::Dot
        | Op::VectorTimesMatrix
        | Op::OuterProduct
        | Op::MatrixTimesVector
        | Op::MatrixTimesMatrix => {
            let [left_id, right] = leading(ids)?;
            let ((_, left), (_, right)) = (values.numbers(left_id, Float)?, values.numbers(right, Float)?);
            let rows = match operation.op {
                Op::Dot | Op::VectorTimesMatrix => 1,
                Op::OuterProduct => left.len(),
                _ => values.matrix(left_id)?.1,
            };
            product(operation, &left, rows, &right)?
        }
        Op::Transpose => {
            let (matrix, rows) = values.matrix(leading::<1>(ids)?[0])?;
            (0..rows).flat_map(|index| row(&matrix, rows, index)).collect()
        }
        _ => return Ok(None),
    }))
}

fn row<'b>(matrix: &[Val<'b>], rows: usize, index: usize) -> Scalars<'b> {
    matrix.iter().skip(index).step_by(rows).copied().collect()
}

fn product<'b>(
    operation: PureInstruction,
    left: &[Val<'b>],
    rows: usize,
    right: &[Val<'b>],
) -> Checked<Scalars<'b>> {
    let inner = left.len() / rows;
    require(right.len().is_multiple_of(inner) && left[0].ty() == right[0].ty(), MISMATCH)?;
    let column = |column| (0..rows).map(move |index| dot(operation, &row(left, rows, index), column));
    Ok(right.chunks(inner).flat_map(column).collect())
}

pub fn dot<'b>(operation: PureInstruction, left: &[Val<'b>], right: &[Val<'b>]) -> Val<'b> {
    left.iter().zip(right).skip(1).fold(left[0] * right[0], |sum, (&a, &b)| operation.multiply_add(a, b, sum))
}

/// Computes a determinant by expanding along the first column.
pub fn determinant<'b>(operation: PureInstruction, matrix: &[Val<'b>], size: usize) -> Val<'b> {
    if size == 1 {
        return matrix[0];
    }
    let cofactors: Scalars = (0..size).map(|row| cofactor(operation, matrix, size, 0, row)).collect();
    dot(operation, &matrix[..size], &cofactors)
}

fn cofactor<'b>(
    operation: PureInstruction,
    matrix: &[Val<'b>],
    size: usize,
    column: usize,
    row: usize,
) -> Val<'b> {
    let kept = (0..matrix.len()).filter(|index| index / size != column && index % size != row);
    let minor = determinant(operation, &kept.map(|index| matrix[index]).collect::<Scalars>(), size - 1);
    if (column + row).is_multiple_of(2) { minor } else { -minor }
}

pub fn inverse<'b>(operation: PureInstruction, matrix: &[Val<'b>], size: usize) -> Scalars<'b> {
    let adjugate: Scalars = (0..matrix.len())
        .map(|index| cofactor(operation, matrix, size, index % size, index / size))
        .collect();
    let scale = matrix[0].like(1.0) / dot(operation, &matrix[..size], &row(&adjugate, size, 0));
    adjugate.into_iter().map(|value| value * scale).collect()
}
