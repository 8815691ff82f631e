//! A compiled function, and the two ways to run it: one instance, or a group that meets at barriers.

use std::sync::atomic::AtomicU32;

use super::frame::{Header, Scratch, Status};
use super::interpret::Interpreter;
use super::ir::{Function, Op, walk};

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Finished,
    /// A polled loop saw that the cancel flag was not zero.
    Cancelled,
    /// The scratch memory could not grow. Nothing ran.
    OutOfMemory,
}

enum Executor {
    Interpreted(Box<Interpreter>),
    #[cfg(target_arch = "x86_64")]
    Native(super::x86::MachineCode),
}

pub struct Program {
    executor: Executor,
    /// A whole number of cache lines, with the header.
    frame_size: usize,
    has_barriers: bool,
    size: usize,
}

fn size(function: &Function) -> usize {
    let mut size = 0;
    walk(&function.body, &mut |_| size += 1);
    size
}

fn has_barriers(function: &Function) -> bool {
    function.instructions.iter().any(|instruction| instruction.op == Op::Barrier)
}

impl Program {
    pub(super) fn interpreted(function: Function) -> Self {
        let (has_barriers, size) = (has_barriers(&function), size(&function));
        let interpreter = Box::new(Interpreter::new(function));
        Program {
            frame_size: interpreter.frame_size(),
            executor: Executor::Interpreted(interpreter),
            has_barriers,
            size,
        }
    }

    #[cfg(target_arch = "x86_64")]
    pub(super) fn native(function: &Function, code: super::x86::MachineCode) -> Self {
        Program {
            frame_size: code.frame_size,
            executor: Executor::Native(code),
            has_barriers: has_barriers(function),
            size: size(function),
        }
    }

    /// The nodes of its IR.
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn is_interpreted(&self) -> bool {
        matches!(self.executor, Executor::Interpreted(_))
    }

    /// Runs one instance, with every lane active. Barriers do nothing.
    ///
    /// # Safety
    /// With these arguments, every access that is in range of its limit must reach valid, padded memory,
    /// and every host function must be sound to call.
    #[inline]
    pub unsafe fn run(&self, arguments: [u64; 4], scratch: &mut Scratch, cancel: &AtomicU32) -> Outcome {
        let Some(frame) = scratch.reserve(self.frame_size) else { return Outcome::OutOfMemory };
        // SAFETY: the frame has `frame_size` bytes, and the caller vouches for the rest.
        unsafe {
            frame.write(Header { arguments, cancel, resume: 0, status: Status::AtBarrier });
            loop {
                match self.take_turn(frame) {
                    Status::Finished => return Outcome::Finished,
                    Status::Cancelled => return Outcome::Cancelled,
                    Status::AtBarrier => {}
                }
            }
        }
    }

    /// Runs `vectors` instances, each with its index as the last argument. They take turns in order,
    /// and a turn ends at a barrier.
    ///
    /// # Safety
    /// As for [`Program::run`], for each instance.
    pub unsafe fn run_group(
        &self,
        [first, second, third]: [u64; 3],
        vectors: u32,
        scratch: &mut Scratch,
        cancel: &AtomicU32,
    ) -> Outcome {
        // An instance that finishes in its first turn leaves its frame, still in cache, to the next.
        let size = self.frame_size.checked_mul(if self.has_barriers { vectors as usize } else { 1 });
        let Some(frames) = size.and_then(|size| scratch.reserve(size)) else { return Outcome::OutOfMemory };
        let mut waiting = 0;
        // SAFETY: `waiting` counts the instances that met a barrier, and there is a frame for each.
        // The caller vouches for the rest.
        unsafe {
            for index in 0..vectors {
                let frame = frames.byte_add(waiting * self.frame_size);
                let arguments = [first, second, third, index.into()];
                frame.write(Header { arguments, cancel, resume: 0, status: Status::AtBarrier });
                match self.take_turn(frame) {
                    Status::Finished => {}
                    Status::Cancelled => return Outcome::Cancelled,
                    Status::AtBarrier => waiting += 1,
                }
            }
            let used = waiting;
            while waiting > 0 {
                for frame in (0..used).map(|index| frames.byte_add(index * self.frame_size)) {
                    if (*frame).status == Status::AtBarrier {
                        (*frame).status = self.take_turn(frame);
                        match (*frame).status {
                            Status::Finished => waiting -= 1,
                            Status::Cancelled => return Outcome::Cancelled,
                            Status::AtBarrier => {}
                        }
                    }
                }
            }
        }
        Outcome::Finished
    }

    /// # Safety
    /// `frame` has `frame_size` bytes, and is new or as the last turn left it.
    #[inline]
    unsafe fn take_turn(&self, frame: *mut Header) -> Status {
        // SAFETY: the caller's promise is the one that each executor asks for.
        unsafe {
            match &self.executor {
                Executor::Interpreted(interpreter) => interpreter.take_turn(frame),
                #[cfg(target_arch = "x86_64")]
                Executor::Native(code) => (code.entry)(frame),
            }
        }
    }
}
