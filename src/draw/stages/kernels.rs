//! Running the kernels of one draw.

use super::suspension::Stop;
use crate::jit::Scratch;
use crate::kernel::abi::{DrawData, Ptr, StageArgs};
use crate::pipeline::{Compiler, Kernel};

/// What every kernel of a draw's geometry stages is run with.
pub struct DrawKernels<'a> {
    pub compiler: &'a Compiler,
    pub data: &'a DrawData,
    pub scratch: &'a mut Scratch,
}

impl DrawKernels<'_> {
    /// Runs a kernel of the draw.
    ///
    /// # Safety
    /// The call's arrays have the lengths and the layouts that the kernel expects, and what the draw names is alive.
    #[inline]
    pub unsafe fn run<Call>(self, kernel: &Kernel<StageArgs<'_, Call>>, call: &Call) -> Result<(), Stop> {
        let arguments = StageArgs { draw: Ptr::new(self.data), call: Ptr::new(call) };
        // SAFETY: the caller's promise.
        unsafe { kernel.run(self.compiler, arguments, self.scratch) };
        self.check_device()
    }

    /// Runs instances of a kernel of the draw that meet at barriers.
    ///
    /// # Safety
    /// The call meets the conditions of [`DrawKernels::run`] for each instance.
    #[inline]
    pub unsafe fn run_group<Call>(
        self,
        kernel: &Kernel<StageArgs<'_, Call>>,
        call: &Call,
        instances: u32,
    ) -> Result<(), Stop> {
        let arguments = StageArgs { draw: Ptr::new(self.data), call: Ptr::new(call) };
        // SAFETY: the caller's promise.
        unsafe { kernel.run_group(self.compiler, arguments, instances, self.scratch) };
        self.check_device()
    }

    /// Fails once the device is lost, when kernels stop before they have written their results.
    pub fn check_device(&self) -> Result<(), Stop> {
        if self.compiler.runtime.is_running() { Ok(()) } else { Err(Stop::DeviceLost) }
    }
}
