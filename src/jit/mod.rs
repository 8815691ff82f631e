//! A small compiler for code that runs one invocation a vector lane. It knows nothing of Vulkan.

mod bounds;
mod builder;
mod divergence;
mod evaluate;
mod frame;
mod interpret;
pub mod ir;
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code, reason = "this processor has no target"))]
mod machine;
pub mod math;
mod passes;
mod print;
mod program;
mod spinning;
#[cfg(test)]
mod tests;
mod value;
mod verify;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use builder::{Builder, Memory, Variable};
pub use frame::Scratch;
pub use ir::{Owner, Stability, Type};
pub use machine::without_locks;
pub use program::{CompiledFunction, RunOutcome};
pub use spinning::may_spin;
pub use value::{Operand, Val};

use std::sync::Once;

use crate::diagnostic::report;
use ir::Function;
use machine::{MachineCode, Refusal};

/// How a function is compiled.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub isa: Isa,
    pub dump: Dump,
    pub effort: Effort,
}

/// Which passes run. The results are the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    /// Only the pass that the back end needs runs, which helps to bisect a wrong picture.
    Least,
    /// The passes that save the back end more time than they take run too.
    Quick,
    Full,
}

/// What to tell of each function that is compiled.
#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct Dump {
    /// Prints the IR after the passes, on standard error.
    pub ir: bool,
    /// Prints the machine code, on standard error.
    pub code: bool,
    /// Writes the function's name and addresses to the file where `perf` looks for them.
    pub symbols: bool,
}

impl Default for Options {
    fn default() -> Self {
        Options { isa: Isa::best(), dump: Dump::default(), effort: Effort::Full }
    }
}

/// Compiles a function that was built for `options.isa.lanes()` lanes.
pub fn compile(function: Function, options: &Options) -> CompiledFunction {
    let function = passes::run(function, options.effort);
    if options.dump.ir {
        report!("{function}");
    }
    assert!(options.isa.is_available());
    let compiled: Option<Result<MachineCode, Refusal>> = match options.isa {
        #[cfg(target_arch = "x86_64")]
        Isa::Avx512 => Some(machine::compile(x86::X86::Avx512, &function, options)),
        #[cfg(target_arch = "x86_64")]
        Isa::Avx2 => Some(machine::compile(x86::X86::Avx2, &function, options)),
        _ => None,
    };
    static REPORTED: Once = Once::new();
    match compiled {
        Some(Ok(code)) => return CompiledFunction::native(&function, code),
        Some(Err(refusal)) => {
            REPORTED.call_once(|| report!("{refusal}: using the interpreter, which is slow"))
        }
        None => {}
    }
    CompiledFunction::interpreted(function)
}

/// The instruction set that compiled functions run in. It says nothing of the vectors that Rust code uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Isa {
    Avx512,
    Avx2,
    /// No machine code is made, and the IR is interpreted.
    Interpreter,
}

impl Isa {
    /// Every instruction set, from the fastest to the slowest.
    pub const ALL: [Isa; 3] = [Isa::Avx512, Isa::Avx2, Isa::Interpreter];

    /// The fastest instruction set that this processor runs.
    pub fn best() -> Isa {
        Isa::ALL.into_iter().find(|isa| isa.is_available()).unwrap_or(Isa::Interpreter)
    }

    pub fn is_available(self) -> bool {
        match self {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => x86::X86::Avx512.is_available(),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => x86::X86::Avx2.is_available(),
            other => other == Isa::Interpreter,
        }
    }

    /// How many invocations run at once.
    pub fn lanes(self) -> u32 {
        match self {
            Isa::Avx512 | Isa::Interpreter => 16,
            Isa::Avx2 => 8,
        }
    }
}
