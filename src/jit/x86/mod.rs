//! The back end for x86-64, with AVX-512 or AVX2.
//!
//! [`lower`] picks instructions over virtual registers, [`allocate`] gives them real ones, and
//! [`encode`] makes the bytes. Only the first knows the IR.

mod allocate;
mod code;
mod encode;
mod executable;
mod form;
mod host;
mod layout;
mod lower;
mod opcodes;

use std::fmt::Write;

use iced_x86::{Decoder, DecoderOptions, Formatter, IcedError, IntelFormatter};

use super::Options;
use super::frame::{Header, Status};
use super::ir::Function;
use crate::diagnostic::report;
use executable::Pages;

/// Why there is no machine code for a function.
pub enum Refusal {
    /// The locals are beyond the reach of a 32-bit displacement.
    FrameTooLarge,
    Encoding(IcedError),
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

type Entry = unsafe extern "C" fn(*mut Header) -> Status;

pub struct MachineCode {
    pub entry: Entry,
    pub frame_size: usize,
    _pages: Pages,
    /// The code holds their addresses.
    _requests: host::Requests,
}

/// Compiles a function in normal form.
pub fn compile(function: &Function, options: &Options) -> Result<MachineCode, Refusal> {
    let lowered = lower::run(function, options).ok_or(Refusal::FrameTooLarge)?;
    let code = allocate::run(lowered.listing, options.isa, lowered.frame_size).map_err(Refusal::Encoding)?;
    if options.dump.code {
        let text = disassemble(&code.bytes, code.entry);
        report!(
            "code of {} ({} bytes, frame of {}):{text}",
            function.name,
            code.bytes.len(),
            code.frame_size
        );
    }
    let pages = Pages::new(&code.bytes).map_err(Refusal::Memory)?;
    if options.dump.symbols {
        crate::os::perf_map::add(pages.start(), code.bytes.len(), &function.name);
    }
    // SAFETY: the allocator wrote a function of this type at `entry`, and the pages are kept beside it.
    let entry = unsafe { std::mem::transmute::<*const u8, Entry>(pages.start().add(code.entry)) };
    Ok(MachineCode { entry, frame_size: code.frame_size, _pages: pages, _requests: lowered.requests })
}

fn disassemble(bytes: &[u8], entry: usize) -> String {
    let (mut text, mut formatter) = (String::new(), IntelFormatter::new());
    formatter.options_mut().set_branch_leading_zeros(false);
    formatter.options_mut().set_space_after_operand_separator(true);
    for instruction in Decoder::with_ip(64, &bytes[entry..], entry as u64, DecoderOptions::NONE) {
        let _ = write!(text, "\n{:6X}  ", instruction.ip());
        formatter.format(&instruction, &mut text);
    }
    text
}
