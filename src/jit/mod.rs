//! A small compiler for code that runs one invocation a vector lane. It knows nothing of Vulkan.

mod bounds;
mod builder;
mod divergence;
mod evaluate;
mod frame;
mod interpret;
pub mod ir;
pub mod math;
mod passes;
mod print;
mod program;
mod spinning;
#[cfg(test)]
mod tests;
mod value;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use builder::{Builder, Memory, Variable};
pub use frame::Scratch;
pub use ir::{Owner, Stability, Type};
pub use program::{Outcome, Program};
pub use spinning::may_spin;
pub use value::{Operand, Val};

use crate::diagnostic::report;
use ir::Function;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub isa: Isa,
    pub dump: Dump,
    pub effort: Effort,
}

/// Which passes run. The results are the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    /// Only what the back end needs, which helps to bisect a wrong picture.
    Least,
    /// Also those that save the back end more time than they take.
    Quick,
    Full,
}

/// What to tell of each function that is compiled.
#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct Dump {
    /// On standard error.
    pub ir: bool,
    pub code: bool,
    /// Its name and its addresses, in the file where `perf` looks for them.
    pub symbols: bool,
}

impl Default for Options {
    fn default() -> Self {
        Options { isa: Isa::best(), dump: Dump::default(), effort: Effort::Full }
    }
}

/// Compiles a function that was built for `options.isa.lanes()` lanes.
pub fn compile(function: Function, options: &Options) -> Program {
    let function = passes::run(function, options.effort);
    if options.dump.ir {
        report!("{function}");
    }
    #[cfg(target_arch = "x86_64")]
    if options.isa != Isa::Portable {
        assert!(options.isa.is_available() && function.lanes == options.isa.lanes());
        static REPORTED: std::sync::Once = std::sync::Once::new();
        match x86::compile(&function, options) {
            Ok(code) => return Program::native(&function, code),
            Err(refusal) => REPORTED.call_once(|| report!("{refusal}: using the interpreter, which is slow")),
        }
    }
    Program::interpreted(function)
}

/// The instruction set that code is compiled to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Isa {
    Avx512,
    Avx2,
    /// The interpreter.
    Portable,
}

impl Isa {
    pub const ALL: [Isa; 3] = [Isa::Avx512, Isa::Avx2, Isa::Portable];

    /// The fastest that this processor runs.
    pub fn best() -> Isa {
        Isa::ALL.into_iter().find(|isa| isa.is_available()).unwrap_or(Isa::Portable)
    }

    pub fn is_available(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        macro_rules! has {
            ($($feature:tt),*) => { $(std::arch::is_x86_feature_detected!($feature))&&* };
        }
        #[cfg(not(target_arch = "x86_64"))]
        macro_rules! has {
            ($($feature:tt),*) => {
                false
            };
        }
        match self {
            Isa::Avx512 => {
                Isa::Avx2.is_available() && has!("avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl")
            }
            Isa::Avx2 => has!("avx2", "fma", "f16c", "bmi1", "bmi2", "lzcnt", "popcnt"),
            Isa::Portable => true,
        }
    }

    /// How many invocations run at once.
    pub fn lanes(self) -> u32 {
        match self {
            Isa::Avx512 | Isa::Portable => 16,
            Isa::Avx2 => 8,
        }
    }
}
