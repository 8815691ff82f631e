//! Instruction selection and encoding for x86-64, with AVX-512 or AVX2.
//!
//! [`lower`] picks the [`opcodes`] for the IR, as [`operation`]s over virtual registers. During allocation
//! [`operands`] picks among each instruction's forms, [`emit`] writes moves, calls and returns, and [`encode`] makes
//! the bytes. All else is in [`super::machine`].

mod emit;
mod encode;
mod form;
mod lower;
mod opcodes;
mod operands;
mod operation;

use super::machine::code::{Class, Virtual};
use super::machine::target::Target;

/// The vector extension that code is compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum X86 {
    Avx2,
    Avx512,
}

impl X86 {
    /// Whether this processor has every extension that the code uses.
    pub fn is_available(self) -> bool {
        macro_rules! has {
            ($($feature:tt),*) => { $(std::arch::is_x86_feature_detected!($feature))&&* };
        }
        has!("avx2", "fma", "f16c", "bmi1", "bmi2", "lzcnt", "popcnt")
            && (self == X86::Avx2 || has!("avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"))
    }
}

impl Target for X86 {
    type Vector = Virtual;
    type Operation = operation::Operation;
    type Condition = opcodes::Condition;

    fn lanes(self) -> u32 {
        if self == X86::Avx512 { 16 } else { 8 }
    }

    fn mask_class(self) -> Class {
        if self == X86::Avx512 { Class::Mask } else { Class::Vector }
    }
}
