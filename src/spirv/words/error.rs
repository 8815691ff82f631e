//! Why a module is refused.

use std::fmt;

use spirv::Op;

/// What is wrong with a module, in words. The loop that walks the instructions adds where, which makes an [`Error`].
pub type Fault = &'static str;

pub type Checked<T = ()> = Result<T, Fault>;

pub const UNSUPPORTED: Fault = "it is not supported";
pub const MISMATCH: Fault = "its types do not match";
pub const NO_MEMORY: Fault = "there is no memory to read it";

pub fn require(condition: bool, fault: Fault) -> Checked {
    if condition { Ok(()) } else { Err(fault) }
}

/// The reason why a module is refused, with the instruction that is to blame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// The opcode and the position of the instruction's first word, unless the module is wrong as a whole.
    instruction: Option<(u16, usize)>,
    fault: Fault,
}

impl Error {
    pub(in crate::spirv) fn at(words: &[u32], position: usize, fault: Fault) -> Self {
        Error { instruction: Some((words[position] as u16, position)), fault }
    }

    pub(in crate::spirv) fn of_module(fault: Fault) -> Self {
        Error { instruction: None, fault }
    }

    /// Whether the process is at fault, and the module may be valid.
    pub fn is_out_of_memory(&self) -> bool {
        self.fault == NO_MEMORY
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fault = self.fault;
        let Some((opcode, position)) = self.instruction else {
            return write!(formatter, "SPIR-V module: {fault}");
        };
        match Op::from_u32(opcode.into()) {
            Some(op) => write!(formatter, "SPIR-V Op{op:?} at word {position}: {fault}"),
            None => write!(formatter, "SPIR-V opcode {opcode} at word {position}: {fault}"),
        }
    }
}

impl std::error::Error for Error {}
