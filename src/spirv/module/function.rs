//! A function, both as the blocks that the module has and as the tree that is made of them.

use std::ops::Range;

use crate::spirv::words::id_map::Id;

/// An index into a function's blocks.
pub type BlockIndex = usize;

/// Instructions are named by the position of their first word.
#[derive(Default)]
pub struct Block {
    pub label: Id,
    pub phis: Vec<usize>,
    pub code: Vec<usize>,
    /// The merge block and the continue target that it declares.
    pub merge: Option<Id>,
    pub continue_target: Option<Id>,
    pub terminator: usize,
    /// The module's blocks are numbered so that this one is the range's first, and dominates the others.
    pub dominates: Range<u32>,
}

#[derive(Default)]
pub struct Function {
    pub parameters: Vec<Id>,
    pub blocks: Vec<Block>,
    /// How many `OpReturnValue` it has.
    pub value_returns: u32,
    pub body: Vec<Step>,
}

/// Where a jump leads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// Out of the construct that this block follows.
    Follower(BlockIndex),
    /// To the next iteration of the loop with this header.
    Header(BlockIndex),
    FunctionEnd,
    ShaderEnd,
}

/// The operands of a step belong to the terminator of the block `from`.
pub enum Step {
    /// A block's instructions, but for its terminator.
    Code(BlockIndex),
    /// Sets the phis of `to`.
    Edge {
        from: BlockIndex,
        to: BlockIndex,
    },
    If {
        from: BlockIndex,
        condition: Id,
        then: Vec<Step>,
        otherwise: Vec<Step>,
    },
    /// Runs its body, which ends in a jump, where the selector is one of the literals.
    Case {
        from: BlockIndex,
        selector: Id,
        literals: Vec<u64>,
        body: Vec<Step>,
    },
    /// A block or a loop, as the target says.
    Construct(Target, Vec<Step>),
    Jump(Target),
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
