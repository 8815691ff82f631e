//! The memory of one running instance of a function: a header, then whatever its executor keeps.
//!
//! Spills and local arrays are here and never on the stack, so a shader's size does not depend on the
//! caller's stack, and an instance that waits at a barrier is nothing but its frame.

use std::collections::TryReserveError;
use std::sync::atomic::AtomicU32;

/// Frames are multiples of a cache line, which is also the widest vector.
pub const LINE: usize = 64;

/// How many 64-bit arguments a function takes.
pub const ARGUMENT_COUNT: usize = 4;

/// The start of every frame, written by the caller.
#[repr(C, align(64))]
pub struct Header {
    pub arguments: [u64; ARGUMENT_COUNT],
    pub cancel: *const AtomicU32,
    /// Where to go on after a barrier, in the executor's own terms. Zero is the start.
    pub resume: usize,
    /// The address table, through which machine code reaches everything else in the process.
    pub addresses: *const u64,
    /// What the last turn gave.
    pub status: Status,
}

/// Why an instance stopped running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Status {
    Finished,
    Cancelled,
    AtBarrier,
    /// The instance is new or has yielded, and waits for nothing but its turn.
    Ready,
}

impl Status {
    /// Whether the instance has more to run.
    pub fn resumes(self) -> bool {
        matches!(self, Status::AtBarrier | Status::Ready)
    }
}

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Line([u8; LINE]);

/// A worker's memory for frames. It grows to the largest need that it has met.
#[derive(Default)]
pub struct Scratch(Vec<Line>);

impl Scratch {
    /// Gives at least `bytes` of initialised memory.
    #[inline]
    pub(super) fn reserve(&mut self, bytes: usize) -> Result<*mut Header, TryReserveError> {
        if bytes > self.0.len() * LINE {
            self.grow(bytes)?;
        }
        Ok(self.0.as_mut_ptr().cast())
    }

    #[cold]
    fn grow(&mut self, bytes: usize) -> Result<(), TryReserveError> {
        let lines = bytes.div_ceil(LINE);
        self.0 = Vec::new();
        self.0.try_reserve_exact(lines)?;
        self.0.resize(lines, Line([0; LINE]));
        Ok(())
    }
}
