//! How a cooperative matrix lies in the lanes of its subgroup, and the product of two.
//!
//! A matrix is cut into blocks of 8 by 8, row after row. Each block is eight scalars in each of the eight lanes:
//!
//! | Use | Scalar `s` of lane `l` is in row | and in column |
//! | --- | --- | --- |
//! | A | `l` | `s` |
//! | B | `s` | `l` |
//! | Accumulator | `l ^ (s & 3)` | `l ^ (s & 4)` |
//!
//! So a column of A in four orders, times a row of B in two, is the whole outer product: eight multiply-adds for four
//! shuffles, and with a second block beside it sixteen for five. Nothing is broadcast, and so it costs nothing that two
//! subgroups with different matrices share a vector.

use spirv::{CooperativeMatrixOperands as Operands, CooperativeMatrixUse as Role, Op};

use super::{FamilyResult, PureInstruction};
use crate::jit::ir::{Binary, OCTET};
use crate::jit::{Type, Val};
use crate::spirv::module::cooperative::{BLOCK, MatrixShape, require_compute};
use crate::spirv::module::types::ScalarClass;
use crate::spirv::values::{Reading, Scalars, ValueTable};
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED, require};
use crate::spirv::words::instruction::leading;

const _: () = assert!(BLOCK == OCTET, "a subgroup is an octet of the IR");

/// The bits of a scalar's index that change the row of an accumulator's element, and those that change its column.
const ROW_BITS: usize = 3;
const COLUMN_BITS: usize = 4;

/// The scalars of one block.
pub type MatrixBlock<'b> = [Val<'b>; BLOCK];

/// Which lines of a matrix are consecutive in memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Major {
    Row,
    Column,
}

impl Major {
    /// Turns a row and a column into the index of a line and a place in that line.
    pub fn order<T>(self, [row, column]: [T; 2]) -> [T; 2] {
        if self == Major::Row { [row, column] } else { [column, row] }
    }
}

/// Gives the row and the column of a lane's scalar.
pub fn position<'b>(shape: MatrixShape, index: Val<'b>, lane: Val<'b>) -> [Val<'b>; 2] {
    let scalar = index & (BLOCK - 1);
    let [row, column] = match shape.role {
        Role::MatrixAKHR => [lane, scalar],
        Role::MatrixBKHR => [scalar, lane],
        Role::MatrixAccumulatorKHR => [lane ^ (scalar & ROW_BITS), lane ^ (scalar & COLUMN_BITS)],
    };
    let [above, before] = [Binary::UDiv, Binary::URem].map(|op| (index - scalar).binary(op, shape.columns));
    [above * BLOCK + row, before + column]
}

/// Makes a block from its rows or its columns, each of which has an element in every lane.
pub fn from_lines(role: Role, major: Major, lines: MatrixBlock<'_>) -> MatrixBlock<'_> {
    match (role, major) {
        (Role::MatrixAKHR, Major::Column) | (Role::MatrixBKHR, Major::Row) => lines,
        (Role::MatrixAKHR | Role::MatrixBKHR, _) => transpose(lines),
        (Role::MatrixAccumulatorKHR, _) => exchange_diagonals(major, diagonals(lines)),
    }
}

/// Gives the rows or the columns of a block, which is the inverse of [`from_lines`].
pub fn to_lines(role: Role, major: Major, block: MatrixBlock<'_>) -> MatrixBlock<'_> {
    match role {
        Role::MatrixAKHR | Role::MatrixBKHR => from_lines(role, major, block),
        Role::MatrixAccumulatorKHR => diagonals(exchange_diagonals(major, block)),
    }
}

/// Transposes in three steps, each of which pairs the lines whose indices differ in one bit.
fn transpose(lines: MatrixBlock<'_>) -> MatrixBlock<'_> {
    const STEPS: [(usize, [[u8; BLOCK]; 2]); 3] = [
        (1, [[0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]]),
        (2, [[0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]]),
        (4, [[0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]]),
    ];
    let shuffled = STEPS.iter().fold(lines, |lines, &(bit, patterns)| {
        std::array::from_fn(|line| {
            lines[line & !bit].octet_shuffle(lines[line | bit], patterns[usize::from(line & bit != 0)])
        })
    });
    [0, 2, 1, 3, 4, 6, 5, 7].map(|line| shuffled[line])
}

/// Gives lane `l` of result `s` what that lane of line `s ^ l` has. It is its own inverse.
fn diagonals(lines: MatrixBlock<'_>) -> MatrixBlock<'_> {
    [1, 2, 4].into_iter().fold(lines, |lines, bit| {
        let pattern = std::array::from_fn(|lane| (lane + if lane & bit == 0 { 0 } else { BLOCK }) as u8);
        std::array::from_fn(|line| lines[line].octet_shuffle(lines[line ^ bit], pattern))
    })
}

/// Turns the [`diagonals`] of rows or of columns into the scalars of an accumulator, or those back.
fn exchange_diagonals(major: Major, block: MatrixBlock<'_>) -> MatrixBlock<'_> {
    let bits = if major == Major::Row { COLUMN_BITS } else { ROW_BITS };
    std::array::from_fn(|scalar| block[scalar].exchange(scalar & bits))
}

pub(super) fn compute<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> FamilyResult<'b> {
    Ok(Some(match operation.op {
        Op::CooperativeMatrixLengthKHR => {
            let (shape, _) = values.module.ty(leading::<1>(operation.operands)?[0])?.cooperative()?;
            Scalars::from_slice(&[values.builder.int(shape.length() as u32)])
        }
        Op::MatrixTimesScalar if operation.result.scalar_of(ScalarClass::Integer).is_ok() => {
            let [matrix, factor] = leading(operation.operands)?;
            let (matrix, factor) = (values.object(matrix)?, values.scalar(factor, Type::I32)?);
            operation.result.cooperative()?;
            operation.result.check(&matrix)?;
            matrix.iter().map(|&scalar| scalar * factor).collect()
        }
        Op::CooperativeMatrixMulAddKHR => multiply_add(values, operation)?,
        _ => return Ok(None),
    }))
}

/// Emits `OpCooperativeMatrixMulAddKHR`. Each element of floats starts as that of C, and takes its products in the order of
/// their index, with one rounding to a single for each.
fn multiply_add<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> Checked<Scalars<'b>> {
    require_compute(values.module)?;
    let (ids, (shape, result)) = (leading::<3>(operation.operands)?, operation.result.cooperative()?);
    let [a, b, c] = ids.map(|id| values.object(id)?.ty.cooperative());
    let [(a_shape, a), (b_shape, b), (c_shape, c)] = [a?, b?, c?];
    let depth = a_shape.columns;
    require(
        a_shape == MatrixShape { columns: depth, role: Role::MatrixAKHR, ..shape }
            && b_shape == MatrixShape { rows: depth, role: Role::MatrixBKHR, ..shape }
            && (c_shape, shape.role) == (shape, Role::MatrixAccumulatorKHR),
        MISMATCH,
    )?;
    values.spend(shape.length() * depth)?;
    let is_float = result.class == ScalarClass::Float;
    let operands =
        ids.map(|id| values.numbers(id, if is_float { Reading::Float } else { Reading::Unsigned }));
    let [left, right, addends] = operands.map(|operand| operand.map(|(_, scalars)| scalars));
    let (left, right, mut sums) = (left?, right?, addends?);
    let column_of_a = |row, step: usize| left[a_shape.block_start(row, step)];
    let row_of_b = |column, step: usize| right[b_shape.block_start(step, column) + step % BLOCK];
    if is_float {
        accumulate(shape, &mut sums, depth, column_of_a, row_of_b, |a, b, sum| a.fma(b, sum));
        return Ok(sums);
    }

    require([a, b, c, result].map(|scalar| scalar.bits) == [8, 8, 32, 32], UNSUPPORTED)?;
    let flags = Operands::from_bits_truncate(operation.operands.get(3).copied().unwrap_or(0));
    let zeros = values.zeros(operation.result)?;
    let addends =
        flags.contains(Operands::SATURATING_ACCUMULATION_KHR).then(|| std::mem::replace(&mut sums, zeros));
    let pairs = |line: &dyn Fn(usize, usize) -> Val<'b>, start, step: usize, signed| {
        widened_pair(line(start, 2 * step), line(start, 2 * step + 1), flags.contains(signed))
    };
    accumulate(
        shape,
        &mut sums,
        depth / 2,
        |row, step| pairs(&column_of_a, row, step, Operands::MATRIX_A_SIGNED_COMPONENTS_KHR),
        |column, step| pairs(&row_of_b, column, step, Operands::MATRIX_B_SIGNED_COMPONENTS_KHR),
        |a, b, sum| sum + a.binary(Binary::PairDot, b),
    );
    let is_signed = flags.contains(Operands::MATRIX_RESULT_SIGNED_COMPONENTS_KHR);
    for (sum, addend) in sums.iter_mut().zip(addends.into_iter().flatten()) {
        *sum = saturating_add(*sum, addend, is_signed);
    }
    Ok(sums)
}

/// Adds so many outer products to the scalars of an accumulator. A column of A and a row of B are each asked for by the row
/// or column that their block starts at, and the index of the product.
fn accumulate<'b>(
    shape: MatrixShape,
    sums: &mut [Val<'b>],
    steps: usize,
    column_of_a: impl Fn(usize, usize) -> Val<'b>,
    row_of_b: impl Fn(usize, usize) -> Val<'b>,
    multiply_add: impl Fn(Val<'b>, Val<'b>, Val<'b>) -> Val<'b>,
) {
    // The sums under way take half of the registers, of which a processor has twice as many as lanes.
    let width = sums[0].builder().lanes() as usize;
    for [row, first] in shape.blocks().filter(|[_, column]| column.is_multiple_of(width)) {
        for step in 0..steps {
            let left = column_of_a(row, step);
            let left: [Val; ROW_BITS + 1] = std::array::from_fn(|bits| left.exchange(bits));
            for column in (first..shape.columns.min(first + width)).step_by(BLOCK) {
                let right = row_of_b(column, step);
                let right = [right, right.exchange(COLUMN_BITS)];
                for (scalar, sum) in sums[shape.block_start(row, column)..][..BLOCK].iter_mut().enumerate() {
                    *sum = multiply_add(left[scalar & ROW_BITS], right[scalar / COLUMN_BITS], *sum);
                }
            }
        }
    }
}

/// Packs two bytes as integers of 16 bits.
fn widened_pair<'b>(low: Val<'b>, high: Val<'b>, is_signed: bool) -> Val<'b> {
    const SIGNS: u32 = 0x0080_0080;
    let pair = low | high << 16;
    if is_signed { (pair ^ SIGNS).binary(Binary::PairSub, SIGNS) } else { pair }
}

fn saturating_add<'b>(a: Val<'b>, b: Val<'b>, is_signed: bool) -> Val<'b> {
    if !is_signed {
        return a + b.unsigned_min(!a);
    }
    let sum = a + b;
    ((a ^ sum) & (b ^ sum)).lt(0).select(a.sar(31) ^ i32::MAX, sum)
}
