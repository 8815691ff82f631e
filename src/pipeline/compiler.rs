//! What one device compiles with, and how its kernels are run.

use std::sync::Arc;

use super::variant::{Key, Variant, Variants};
use crate::device::{Runtime, Settings};
use crate::host_memory;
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

    /// Says whether work may go on, which it may not once the device is lost. If small allocations have used up the
    /// process's memory, this is what loses it.
    #[inline]
    pub fn is_running(&self) -> bool {
        if host_memory::check().is_err() {
            self.runtime.lose("there is no memory left for a submission");
        }
        !self.runtime.is_lost()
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
        let Some(program) = self.program(variant) else { return };
        // SAFETY: the caller's promise.
        self.check(
            self.runtime.heartbeats.watch(|| unsafe { program.run(arguments, scratch, &self.runtime.lost) }),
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
        let Some(program) = self.program(variant) else { return };
        // SAFETY: the caller's promise.
        self.check(
            self.runtime
                .heartbeats
                .watch(|| unsafe { program.run_group(arguments, instances, scratch, &self.runtime.lost) }),
        );
    }

    /// A kernel's code. With no memory to compile it, the device is lost.
    #[inline]
    fn program<'a>(&self, variant: &'a Variant) -> Option<&'a jit::Program> {
        variant
            .program(self)
            .inspect_err(|_| self.runtime.lose("there is no memory to compile a shader"))
            .ok()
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
