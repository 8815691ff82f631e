//! Dispatches. A workgroup runs on one thread, and the threads take workgroups in runs from a shared counter.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use crate::jit::Scratch;
use crate::kernel::abi::{Absent, BoundResources, DrawData, MutPtr, Ptr, RawPtr, StageArgs, Workgroup};
use crate::kernel::workgroup::{instances, invocations};
use crate::pipeline::{Compiler, ComputeKey, Kernel, Shader};
use crate::resource::Bindings;
use crate::spirv::Usage;

/// Where a workgroup lies in its grid.
#[derive(Clone, Copy)]
pub struct GridPosition {
    pub id: [u32; 3],
    /// The size of the grid.
    pub count: [u32; 3],
}

impl GridPosition {
    /// Finds a workgroup by its index, which counts with x changing fastest.
    pub fn new(index: u64, count: [u32; 3]) -> Self {
        let [columns, rows, _] = count.map(u64::from);
        let id = [index % columns, index / columns % rows, index / columns / rows].map(|axis| axis as u32);
        GridPosition { id, count }
    }
}

/// What all the workgroups of one grid run with. `Payload` and `Outputs` are the pointers of a [`Workgroup`].
pub struct WorkgroupShader<'a, Payload, Outputs> {
    pub compiler: &'a Compiler,
    pub usage: &'a Usage,
    pub kernel: &'a Kernel<StageArgs<'a, Workgroup<'a, Payload, Outputs>>>,
    pub data: &'a DrawData,
}

/// One cache line of a workgroup's memory.
#[repr(align(64))]
#[derive(Clone, Copy)]
struct WorkgroupLine(#[expect(dead_code, reason = "compiled code reads it")] [u8; 64]);

/// The memory that one thread runs workgroups in.
#[derive(Default)]
pub struct WorkgroupRunner {
    scratch: Scratch,
    memory: Vec<WorkgroupLine>,
}

impl WorkgroupRunner {
    /// Gives a workgroup zeroed memory, and runs it.
    ///
    /// # Safety
    /// The usage is that of the kernel's shader, what the draw's data names is alive, and the payload and the outputs
    /// have the sizes that the kernel expects.
    #[inline]
    pub unsafe fn run<Payload, Outputs>(
        &mut self,
        WorkgroupShader { compiler, usage, kernel, data }: WorkgroupShader<'_, Payload, Outputs>,
        GridPosition { id, count }: GridPosition,
        payload: Payload,
        outputs: Outputs,
    ) {
        const {
            assert!(
                size_of::<Payload>() == size_of::<Absent>() && size_of::<Outputs>() == size_of::<Absent>()
            )
        };
        self.memory.clear();
        // The last line is padding.
        self.memory.resize(usage.workgroup_bytes.div_ceil(64) as usize + 1, WorkgroupLine([0; 64]));
        let workgroup =
            Workgroup { memory: MutPtr::to_slice(&mut self.memory).cast(), payload, outputs, id, count };
        let arguments = StageArgs { draw: Ptr::new(data), call: Ptr::new(&workgroup) };
        // SAFETY: the memory has the shader's size, and the caller vouches for the rest.
        unsafe {
            kernel.run_group(compiler, arguments, instances(usage, compiler.lanes()), &mut self.scratch)
        };
    }
}

/// How many workgroups a grid has.
pub fn volume(count: [u32; 3]) -> u64 {
    count.into_iter().map(u64::from).fold(1, u64::saturating_mul)
}

/// Runs `count` workgroups from `base`, on the pool that it is called from.
///
/// # Safety
/// The bound sets, and all that the shader reaches through them, stay alive until it returns.
pub unsafe fn dispatch(
    compiler: &Compiler,
    shader: &Arc<Shader>,
    bindings: &Bindings,
    base: [u32; 3],
    count: [u32; 3],
) {
    // SAFETY: the caller keeps the sets alive.
    let kernel = shader.kernel(ComputeKey, unsafe { shader.image_keys(&bindings.sets) });
    let bound = BoundResources {
        push_constants: RawPtr::to_slice(&bindings.push_constants),
        sets: RawPtr::to_slice(&bindings.sets),
    };
    let data = DrawData { bound, ..DrawData::default() };

    let total = volume(count);
    let threads = total.min(rayon::current_num_threads() as u64);
    // Long runs keep neighbours on one thread and the counter quiet. Many runs even out the load.
    let run = (total / (32 * threads).max(1)).clamp(1, 256);
    let next = AtomicU64::new(0);
    (0..threads).into_par_iter().for_each(|_| {
        let mut runner = WorkgroupRunner::default();
        loop {
            let first = next.fetch_add(run, Ordering::Relaxed);
            if first >= total || compiler.runtime.is_lost() {
                break;
            }
            let usage = shader.usage();
            let kernel = kernel.optimized_for_images(run as usize * invocations(usage) as usize, compiler);
            for mut workgroup in (first..total.min(first + run)).map(|index| GridPosition::new(index, count))
            {
                workgroup.id = std::array::from_fn(|axis| base[axis].wrapping_add(workgroup.id[axis]));
                let shader = WorkgroupShader { compiler, usage, kernel, data: &data };
                // SAFETY: the kernel is this shader's, the caller keeps its resources alive, and it has neither a
                // payload nor outputs.
                unsafe { runner.run(shader, workgroup, Absent::default(), Absent::default()) };
            }
        }
    });
}
