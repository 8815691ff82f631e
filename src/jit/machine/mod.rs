//! The part of a back end that is the same for every processor.
//!
//! [`lower`] turns the IR's control flow into jumps and masks, and has the target select instructions over virtual
//! registers, which [`code`] lists. [`allocate`] gives those physical registers and spill slots, and has the target
//! encode them. [`arena`] makes the bytes executable. A processor implements the traits of [`target`].

pub mod allocate;
mod arena;
pub mod code;
pub mod emitter;
mod host;
pub mod layout;
pub mod lower;
pub mod target;
#[cfg(all(test, target_arch = "x86_64"))]
mod tests;

use super::Options;
use super::frame::{Header, Status};
use super::ir::Function;
use crate::diagnostic::report;
use arena::Executable;
pub use host::without_locks;
use target::{Encode, Select};

/// Why there is no machine code for a function.
#[derive(Debug)]
pub enum Refusal {
    /// The locals are beyond the reach of a 32-bit displacement.
    FrameTooLarge,
    Encoding(String),
    Memory(std::io::Error),
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Refusal::FrameTooLarge => write!(out, "a shader's arrays are too large for machine code"),
            Refusal::Encoding(error) => write!(out, "an instruction could not be encoded ({error})"),
            Refusal::Memory(error) => write!(out, "executable memory was refused ({error})"),
        }
    }
}

/// Compiled code runs one turn of the instance whose frame it is given.
type NativeFunction = unsafe extern "C" fn(*mut Header) -> Status;

/// A function in executable memory, with all that it refers to.
pub struct MachineCode {
    pub entry: NativeFunction,
    pub frame_size: usize,
    /// The address table that the header of each frame must point to.
    pub addresses: Vec<u64>,
    _memory: Executable,
    /// The address table points to these.
    _requests: host::Requests,
}

/// Compiles a function in normal form.
pub fn compile<T: Select + Encode>(
    isa: T,
    function: &Function,
    options: &Options,
) -> Result<MachineCode, Refusal> {
    assert_eq!(function.lanes, isa.lanes());
    let lowered = lower::run(isa, function, options.effort)?;
    let code = allocate::run(isa, lowered.listing, lowered.frame_size).map_err(Refusal::Encoding)?;
    if options.dump.code {
        let text = T::disassemble(&code.bytes, code.entry);
        report!(
            "code of {} ({} bytes, frame of {}):{text}",
            function.name,
            code.bytes.len(),
            code.frame_size
        );
    }
    let memory = Executable::new(&code.bytes).map_err(Refusal::Memory)?;
    if options.dump.symbols {
        crate::os::perf_map::add(memory.start(), code.bytes.len(), &function.name);
    }
    // SAFETY: the allocator wrote a function of this type at `entry`, and its memory is kept beside it.
    let entry = unsafe { std::mem::transmute::<*const u8, NativeFunction>(memory.start().add(code.entry)) };
    let (frame_size, addresses) = (code.frame_size, lowered.addresses);
    Ok(MachineCode { entry, frame_size, addresses, _memory: memory, _requests: lowered.requests })
}
