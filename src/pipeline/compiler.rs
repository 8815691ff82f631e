//! What one device compiles with, and its kernels that have no shader.

use std::sync::Arc;

use super::key::{KernelKey, SetupKey};
use super::typed::{Kernel, KernelFor};
use super::variant::Variants;
use crate::device::{Runtime, Settings};
use crate::jit::{self, Effort};
use crate::kernel::ImageKeys;
use crate::kernel::image::Routines;

/// The options and the shared routines that all the kernels of a device are compiled with.
pub struct Compiler {
    pub runtime: Arc<Runtime>,
    pub(super) options: jit::Options,
    pub(super) routines: Routines,
    /// The kernels that have no shader.
    fixed: Variants,
    pub setup: KernelFor<SetupKey>,
}

impl Compiler {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        let Settings { isa, dump, disabled, .. } = runtime.settings;
        let effort = if disabled.passes { Effort::Least } else { Effort::Full };
        let options = jit::Options { isa, dump, effort };
        let fixed = Variants::default();
        Compiler {
            runtime: runtime.clone(),
            options,
            routines: Routines::new(options),
            setup: Kernel::new(fixed.get(None, SetupKey.into(), ImageKeys::default())),
            fixed,
        }
    }

    pub fn lanes(&self) -> u32 {
        self.options.isa.lanes()
    }

    /// Finds or makes a kernel that has no shader.
    pub fn fixed<K: KernelKey>(&self, key: K) -> KernelFor<K> {
        Kernel::new(self.fixed.get(None, key.into(), ImageKeys::default()))
    }
}

#[cfg(test)]
impl Compiler {
    /// Gives a compiler for each back end that this processor runs.
    pub fn for_each_back_end() -> impl Iterator<Item = Self> {
        jit::Isa::ALL.into_iter().filter(|isa| isa.is_available()).map(|isa| {
            Compiler::new(&Arc::new(Runtime::new(
                Settings { isa, ..Settings::default() },
                Default::default(),
            )))
        })
    }
}
