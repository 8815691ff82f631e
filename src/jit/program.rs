//! A compiled function, and the two ways to run it: one instance, or a group that meets at barriers.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use super::frame::{Header, Scratch, Status};
use super::interpret::Interpreter;
use super::ir::{Atomic, Binary, Contention, Function, Instruction, Op, Type, walk};
use super::machine::MachineCode;

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunOutcome {
    Finished,
    /// A polled loop saw that the cancel flag was not zero.
    Cancelled,
    /// The scratch memory could not grow. Nothing ran.
    OutOfMemory,
}

enum Runner {
    Interpreted(Box<Interpreter>),
    Native(MachineCode),
}

/// A function that is ready to run, as machine code or in the interpreter.
pub struct CompiledFunction {
    runner: Runner,
    /// The size of a frame with its header, which is a whole number of cache lines.
    frame_size: usize,
    /// The function has a barrier or a yield, so each instance of a group may need a frame of its own.
    suspends: bool,
    adds_floats_atomically: bool,
    size: usize,
    /// The address table of the machine code. The interpreter reads its function's.
    addresses: Box<[u64]>,
    /// The data that the address table points to.
    _tables: Vec<Arc<[u32]>>,
}

fn size(function: &Function) -> usize {
    let mut size = 0;
    walk(&function.body, &mut |_| size += 1);
    size
}

fn suspends(function: &Function) -> bool {
    function.instructions.iter().any(|instruction| matches!(instruction.op, Op::Barrier | Op::Yield))
}

fn is_float_sum(instruction: &Instruction) -> bool {
    (instruction.op, instruction.ty)
        == (Op::Atomic(Atomic::Update(Binary::FAdd), Contention::AnyThread), Type::F32)
}

impl CompiledFunction {
    pub(super) fn interpreted(function: Function) -> Self {
        let (suspends, size) = (suspends(&function), size(&function));
        let interpreter = Box::new(Interpreter::new(function));
        CompiledFunction {
            frame_size: interpreter.frame_size(),
            runner: Runner::Interpreted(interpreter),
            suspends,
            adds_floats_atomically: false,
            addresses: Box::default(),
            _tables: Vec::new(),
            size,
        }
    }

    pub(super) fn native(function: &Function, mut code: MachineCode) -> Self {
        CompiledFunction {
            frame_size: code.frame_size,
            addresses: std::mem::take(&mut code.addresses).into(),
            _tables: function.tables.clone(),
            runner: Runner::Native(code),
            suspends: suspends(function),
            adds_floats_atomically: function.instructions.iter().any(is_float_sum),
            size: size(function),
        }
    }

    /// The number of nodes in the function's IR.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether the function has atomics that [`super::without_locks`] makes quicker.
    pub fn adds_floats_atomically(&self) -> bool {
        self.adds_floats_atomically
    }

    pub fn is_interpreted(&self) -> bool {
        matches!(self.runner, Runner::Interpreted(_))
    }

    #[inline(always)]
    fn header(&self, arguments: [u64; 4], cancel: &AtomicU32) -> Header {
        Header { arguments, addresses: self.addresses.as_ptr(), cancel, resume: 0, status: Status::Ready }
    }

    /// Runs one instance, with every lane active. Barriers and yields do nothing.
    ///
    /// # Safety
    /// With these arguments, every access that is in range of its limit must reach valid memory, padded if it
    /// is the driver's, and every host function must be sound to call.
    #[inline]
    pub unsafe fn run(&self, arguments: [u64; 4], scratch: &mut Scratch, cancel: &AtomicU32) -> RunOutcome {
        let Ok(frame) = scratch.reserve(self.frame_size) else { return RunOutcome::OutOfMemory };
        // SAFETY: the frame has `frame_size` bytes, and the caller vouches for the rest.
        unsafe {
            frame.write(self.header(arguments, cancel));
            loop {
                match self.take_turn(frame) {
                    Status::Finished => return RunOutcome::Finished,
                    Status::Cancelled => return RunOutcome::Cancelled,
                    Status::AtBarrier | Status::Ready => {}
                }
            }
        }
    }

    /// Runs so many instances, each with its index as the last argument. They take turns in order,
    /// and a turn ends at a barrier or a yield.
    ///
    /// # Safety
    /// Each instance must meet the conditions of [`CompiledFunction::run`].
    pub unsafe fn run_group(
        &self,
        [first, second, third]: [u64; 3],
        instances: u32,
        scratch: &mut Scratch,
        cancel: &AtomicU32,
    ) -> RunOutcome {
        // An instance that finishes in its first turn leaves its frame, still in cache, to the next.
        let size = self.frame_size.checked_mul(if self.suspends { instances as usize } else { 1 });
        let Some(frames) = size.and_then(|size| scratch.reserve(size).ok()) else {
            return RunOutcome::OutOfMemory;
        };
        let (mut suspended, mut any_ready) = (0, false);
        // SAFETY: `suspended` counts the instances that have more to run, and there is a frame for each.
        // The caller vouches for the rest.
        unsafe {
            for index in 0..instances {
                let frame = frames.byte_add(suspended * self.frame_size);
                let arguments = [first, second, third, index.into()];
                frame.write(self.header(arguments, cancel));
                match self.take_turn(frame) {
                    Status::Finished => {}
                    Status::Cancelled => return RunOutcome::Cancelled,
                    status => {
                        (*frame).status = status;
                        (suspended, any_ready) = (suspended + 1, any_ready || status == Status::Ready);
                    }
                }
            }
            let used = suspended;
            while suspended > 0 {
                // A barrier opens only when no instance is still on its way there.
                let runs = if std::mem::take(&mut any_ready) { Status::Ready } else { Status::AtBarrier };
                for frame in (0..used).map(|index| frames.byte_add(index * self.frame_size)) {
                    if (*frame).status == runs {
                        (*frame).status = self.take_turn(frame);
                        match (*frame).status {
                            Status::Finished => suspended -= 1,
                            Status::Cancelled => return RunOutcome::Cancelled,
                            Status::Ready => any_ready = true,
                            Status::AtBarrier => {}
                        }
                    }
                }
            }
        }
        RunOutcome::Finished
    }

    /// # Safety
    /// `frame` has `frame_size` bytes, and is new or as the last turn left it.
    #[inline]
    unsafe fn take_turn(&self, frame: *mut Header) -> Status {
        // SAFETY: the caller's promise is the one that each executor asks for.
        unsafe {
            match &self.runner {
                Runner::Interpreted(interpreter) => interpreter.take_turn(frame),
                Runner::Native(code) => (code.entry)(frame),
            }
        }
    }
}
