//! A function, both as the blocks that the module has and as the tree that is made of them.

use std::ops::Range;

use crate::spirv::words::id_map::Id;

/// An index into a function's blocks.
pub type BlockIndex = usize;

/// A basic block. It names each of its instructions by the position of that instruction's first word in the module.
#[derive(Default)]
pub struct BasicBlock {
    pub label: Id,
    pub phis: Vec<usize>,
    pub code: Vec<usize>,
    /// The merge block that this block declares, if it is the header of a selection or a loop.
    pub merge: Option<Id>,
    pub continue_target: Option<Id>,
    pub terminator: usize,
    /// The numbers of the blocks that this one dominates, its own first. The module's blocks are numbered to make them a
    /// range.
    pub dominates: Range<u32>,
}

/// A function's basic blocks, and its body as a tree of statements that name them.
#[derive(Default)]
pub struct SpirvFunction {
    pub parameters: Vec<Id>,
    pub blocks: Vec<BasicBlock>,
    /// The number of `OpReturnValue` instructions in the function.
    pub value_returns: u32,
    pub body: Vec<Statement>,
}

/// Where a jump leads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum JumpTarget {
    /// The jump leaves the construct that this block follows.
    Follower(BlockIndex),
    /// The jump starts the next iteration of the loop with this header.
    Header(BlockIndex),
    FunctionEnd,
    ShaderEnd,
}

/// One node of a function's structured control flow. Its operands belong to the terminator of the block `from`.
pub enum Statement {
    /// Runs a block's instructions, but for its terminator.
    Code(BlockIndex),
    /// Sets the phis of `to`.
    Edge {
        from: BlockIndex,
        to: BlockIndex,
    },
    If {
        from: BlockIndex,
        condition: Id,
        then: Vec<Statement>,
        otherwise: Vec<Statement>,
    },
    /// Runs its body, which ends in a jump, where the selector is one of the literals.
    Case {
        from: BlockIndex,
        selector: Id,
        literals: Vec<u64>,
        body: Vec<Statement>,
    },
    /// Runs its body in a block or a loop of the IR, as the target says.
    Construct(JumpTarget, Vec<Statement>),
    Jump(JumpTarget),
    /// Sets the function's result.
    Result {
        from: BlockIndex,
        value: Id,
    },
    Demote,
    EmitMeshTasks {
        from: BlockIndex,
    },
}
