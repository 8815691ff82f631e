//! The frame of a compiled function: the header, a fixed part, the locals, and then the spill slots.

use std::mem::offset_of;

use super::Refusal;
use crate::jit::frame::{Header, LINE};
use crate::jit::ir::{Function, Node, Op, walk};

pub const ARGUMENTS: usize = offset_of!(Header, arguments);
pub const ADDRESSES: usize = offset_of!(Header, addresses);
pub const CANCEL: usize = offset_of!(Header, cancel);
pub const RESUME: usize = offset_of!(Header, resume);

/// Two lines that the allocator's moves use when they find no free register.
pub const SWAP: usize = size_of::<Header>();

/// Vectors laid side by side, to be taken a lane at a time.
pub const STAGE: usize = SWAP + 2 * LINE;
pub const STAGE_VECTORS: usize = 8;

const LOCALS: usize = STAGE + STAGE_VECTORS * LINE;

const MAX_FRAME_BYTES: usize = 1 << 30;

/// A local in the frame, with a row of all lanes for each element.
///
/// Two more rows follow the elements. An index out of range reads the first, which stays zero, and
/// writes the second. An array that holds 64-bit values has a second set of rows for the high words. The array of
/// each further vector follows.
#[derive(Clone, Copy, Default)]
pub struct LocalArray {
    pub start: usize,
    pub length: u32,
    /// The words of each element, or zero if the local is unused.
    pub words: usize,
}

impl LocalArray {
    pub fn rows(&self) -> usize {
        self.length as usize + 2
    }
}

/// Places the locals, and gives the size of the frame with them.
pub fn place_locals(function: &Function) -> Result<(Vec<LocalArray>, usize), Refusal> {
    let mut arrays = vec![LocalArray::default(); function.locals.len()];
    walk(&function.body, &mut |node| {
        if let Node::Instruction(value) = *node
            && let Op::Declare(local) | Op::Get(local) | Op::Set(local) = function[value].op
        {
            let words = &mut arrays[local.0 as usize].words;
            *words = (*words).max(1 + usize::from(function[value].ty.is_wide()));
        }
    });
    let mut size = LOCALS;
    for (array, &length) in arrays.iter_mut().zip(&function.locals) {
        (array.start, array.length) = (size, length);
        size += array.words * array.rows() * 4 * function.all_lanes() as usize;
    }
    (size < MAX_FRAME_BYTES).then_some((arrays, size)).ok_or(Refusal::FrameTooLarge)
}
