//! A small compiler for code that runs one invocation a vector lane. It knows nothing of Vulkan.

mod builder;
mod evaluate;
pub mod ir;
mod value;

pub use builder::{Builder, Memory, Variable};
pub use ir::{Stability, Type};
pub use value::{Operand, Val};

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
