//! The types of cooperative matrices.

use spirv::{CooperativeMatrixUse, Scope};

use super::Module;
use crate::device::limits::SUBGROUP_SIZE;
use crate::spirv::words::Model;
use crate::spirv::words::error::{Checked, UNSUPPORTED, require};
use crate::spirv::words::instruction::{SpirvInstruction, leading};

/// A cooperative matrix is made of square *blocks*, each of which has so many rows, and so many scalars in each invocation.
pub const BLOCK: usize = SUBGROUP_SIZE as usize;

/// The most rows or columns that a cooperative matrix has.
const MAX_SIZE: u32 = 32;

/// The size of a cooperative matrix, and the part that it plays in a product.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct MatrixShape {
    pub rows: usize,
    pub columns: usize,
    pub role: CooperativeMatrixUse,
}

impl MatrixShape {
    /// Reads the shape from an `OpTypeCooperativeMatrixKHR`.
    pub fn read(module: &Module, instruction: SpirvInstruction) -> Checked<Self> {
        let [scope, rows, columns, role] = leading(instruction.words_from(2)?)?.map(|id| module.integer(id));
        require(scope? == Scope::Subgroup as u32, "a cooperative matrix's scope is not the subgroup")?;
        let is_offered = |size: u32| (1..=MAX_SIZE).contains(&size) && size.is_multiple_of(SUBGROUP_SIZE);
        require(is_offered(rows?) && is_offered(columns?), "a cooperative matrix's size is not supported")?;
        let role = CooperativeMatrixUse::from_u32(role?).ok_or(UNSUPPORTED)?;
        Ok(MatrixShape { rows: rows? as usize, columns: columns? as usize, role })
    }

    /// The number of scalars that each invocation has.
    pub fn length(self) -> usize {
        self.rows * self.columns / BLOCK
    }

    /// Gives the first row and the first column of each block, in the order of their scalars.
    pub fn blocks(self) -> impl Iterator<Item = [usize; 2]> {
        let columns = (0..self.columns).step_by(BLOCK);
        (0..self.rows).step_by(BLOCK).flat_map(move |row| columns.clone().map(move |column| [row, column]))
    }

    /// The index of the first scalar of the block that starts at a row and a column.
    pub fn block_start(self, row: usize, column: usize) -> usize {
        row / BLOCK * self.columns + column
    }
}

/// Checks that the entry point is of a stage whose subgroups may share a matrix.
pub fn require_compute(module: &Module) -> Checked {
    require(module.model == Model::Compute, "only compute shaders have cooperative matrices")
}
