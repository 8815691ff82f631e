//! What one device compiles with, and how its kernels are run.

use std::sync::Arc;

use super::variant::{Key, Variant, Variants};
use crate::device::{Runtime, Settings};
use crate::jit::{self, Effort, Outcome, Scratch};
use crate::kernel::ImageKeys;
use crate::kernel::image::Routines;

pub struct Compiler {
    pub runtime: Arc<Runtime>,
    pub(super) options: jit::Options,
    pub(super) routines: Routines,
    /// The kernels that have no shader.
    fixed: Variants,
    pub setup: Arc<Variant>,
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
            setup: fixed.get(None, Key::Setup, ImageKeys::default()),
            fixed,
        }
    }

    /// `None` once the device is lost, when kernels stop before they have written their results.
    pub fn is_running(&self) -> Option<()> {
        (!self.runtime.is_lost()).then_some(())
    }

    pub fn lanes(&self) -> u32 {
        self.options.isa.lanes()
    }

    /// A kernel that has no shader.
    pub fn fixed(&self, key: Key) -> Arc<Variant> {
        self.fixed.get(None, key, ImageKeys::default())
    }

    /// Runs a kernel. If it cannot finish, the device is lost.
    ///
    /// # Safety
    /// The arguments are those that the kernel's module describes, and all that they name is alive.
    #[inline]
    pub unsafe fn run(&self, variant: &Variant, arguments: [u64; 4], scratch: &mut Scratch) {
        let program = variant.program(self);
        // SAFETY: the caller's promise.
        self.check(
            self.runtime.pulses.watch(|| unsafe { program.run(arguments, scratch, &self.runtime.lost) }),
        );
    }

    /// Runs instances of a kernel that meet at barriers.
    ///
    /// # Safety
    /// As for [`Compiler::run`].
    #[inline]
    pub unsafe fn run_group(
        &self,
        variant: &Variant,
        arguments: [u64; 3],
        instances: u32,
        scratch: &mut Scratch,
    ) {
        let program = variant.program(self);
        // SAFETY: the caller's promise.
        self.check(
            self.runtime
                .pulses
                .watch(|| unsafe { program.run_group(arguments, instances, scratch, &self.runtime.lost) }),
        );
    }

    fn check(&self, outcome: Outcome) {
        if outcome == Outcome::OutOfMemory {
            self.runtime.lose("there is no memory for the variables of a shader");
        }
    }
}

/// The address of a value, as an argument of a kernel.
pub fn address<T: ?Sized>(value: &T) -> u64 {
    std::ptr::from_ref(value).cast::<u8>() as u64
}
