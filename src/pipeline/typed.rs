//! Kernels whose type says what arguments they take, and running them.

use std::marker::PhantomData;
use std::sync::Arc;

use super::Compiler;
use super::key::KernelKey;
use super::variant::Variant;
use crate::jit::{CompiledFunction, RunOutcome, Scratch};
use crate::kernel::abi::{Arguments, FragmentArgs, INSTANCE_ARGUMENT, StageArgs};
use crate::kernel::fragment::QuadSpecialization;

/// A kernel that takes `Args`. It is compiled when it first runs.
///
/// It is covariant in `Args`, so one that is kept with `'static` lifetimes runs on arguments that are borrowed briefly.
#[repr(transparent)]
pub struct Kernel<Args>(Arc<Variant>, PhantomData<fn() -> Args>);

/// The kernel that a type of key gives.
pub type KernelFor<K> = Kernel<<K as KernelKey>::Args>;

impl<Args> Clone for Kernel<Args> {
    fn clone(&self) -> Self {
        Kernel(self.0.clone(), PhantomData)
    }
}

impl<Args: Arguments> Kernel<Args> {
    /// The variant's key must be one that takes `Args`.
    pub(super) fn new(variant: Arc<Variant>) -> Self {
        Kernel(variant, PhantomData)
    }

    /// Views another tier of a kernel as a kernel of the same type.
    #[inline(always)]
    fn of_tier(variant: &Arc<Variant>) -> &Self {
        // SAFETY: a kernel is a transparent wrapper of its variant.
        unsafe { &*std::ptr::from_ref(variant).cast() }
    }

    /// Gives the kernel without its type, for compiling it ahead of its first run.
    pub fn variant(&self) -> &Arc<Variant> {
        &self.0
    }

    /// Runs the kernel. If it cannot finish, the device is lost.
    ///
    /// # Safety
    /// Each array in the arguments has the length and the layout that the kernel's key asks for, and the target of each
    /// raw pointer and device address that they lead to is alive.
    #[inline]
    pub unsafe fn run(&self, compiler: &Compiler, arguments: Args, scratch: &mut Scratch) {
        // SAFETY: the words are the arguments that the kernel was built for, and the caller vouches for their targets.
        self.supervise(compiler, |program| unsafe {
            program.run(arguments.into_words(), scratch, &compiler.runtime.lost)
        });
    }

    /// Runs instances of the kernel that meet at barriers.
    ///
    /// # Safety
    /// The arguments meet the conditions of [`Kernel::run`] for each instance.
    #[inline]
    pub unsafe fn run_group(
        &self,
        compiler: &Compiler,
        arguments: Args,
        instances: u32,
        scratch: &mut Scratch,
    ) {
        let words = arguments.into_words::<INSTANCE_ARGUMENT>();
        // SAFETY: the words are the arguments that the kernel was built for, and the caller vouches for their targets.
        self.supervise(compiler, |program| unsafe {
            program.run_group(words, instances, scratch, &compiler.runtime.lost)
        });
    }

    /// Does the same as [`Kernel::run_group`] on behalf of another kernel. The watchdog counts it as part of that one's call.
    ///
    /// # Safety
    /// The conditions are those of [`Kernel::run_group`].
    pub unsafe fn run_nested(
        &self,
        compiler: &Compiler,
        arguments: Args,
        instances: u32,
        scratch: &mut Scratch,
    ) {
        let (runtime, words) = (&compiler.runtime, arguments.into_words::<INSTANCE_ARGUMENT>());
        // SAFETY: the words are the arguments that the kernel was built for, and the caller vouches for their targets.
        let run = |program: &CompiledFunction| unsafe {
            program.run_group(words, instances, scratch, &runtime.lost)
        };
        if matches!(self.0.program(compiler).map(run), Err(_) | Ok(RunOutcome::OutOfMemory)) {
            runtime.lose("there is no memory for a shader that another has called");
        }
    }

    /// Gives `run` the kernel's code, under the eye of the watchdog. Running out of memory loses the device.
    #[inline(always)]
    fn supervise(&self, compiler: &Compiler, run: impl FnOnce(&CompiledFunction) -> RunOutcome) {
        let runtime = &compiler.runtime;
        let Ok(program) = self.0.program(compiler) else {
            return runtime.lose("there is no memory to compile a shader");
        };
        if runtime.heartbeats.watch(|| run(program)) == RunOutcome::OutOfMemory {
            runtime.lose("there is no memory for the variables of a shader");
        }
    }
}

impl Kernel<FragmentArgs<'_>> {
    /// Gives the optimised tier for a list of so many quads that suits a specialisation, once it has been compiled.
    #[inline]
    pub fn optimized(
        &self,
        specialization: QuadSpecialization,
        quads: usize,
        compiler: &Compiler,
    ) -> Option<&Self> {
        self.0.optimized(specialization, quads, compiler).map(Self::of_tier)
    }
}

impl<Call> Kernel<StageArgs<'_, Call>> {
    /// Gives the tier of a compute or a ray tracing kernel to run so many invocations on.
    pub fn optimized_for_images(&self, invocations: usize, compiler: &Compiler) -> &Self {
        Self::of_tier(self.0.optimized_for_images(invocations, compiler))
    }
}
