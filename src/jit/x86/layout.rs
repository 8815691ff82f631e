//! The fixed part of a compiled function's frame. The locals follow it, and then the spills.

use std::mem::offset_of;

use crate::jit::frame::{Header, LINE};

pub const ARGUMENTS: usize = offset_of!(Header, arguments);
pub const CANCEL: usize = offset_of!(Header, cancel);
pub const RESUME: usize = offset_of!(Header, resume);

/// Two lines that the allocator's moves use when they find no free register.
pub const SWAP: usize = size_of::<Header>();

/// Vectors laid side by side, to be taken a lane at a time.
pub const STAGE: usize = SWAP + 2 * LINE;
pub const STAGE_VECTORS: usize = 8;

pub const LOCALS: usize = STAGE + STAGE_VECTORS * LINE;
