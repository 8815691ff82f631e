//! Dispatches. A workgroup runs on one thread, and the threads take workgroups in runs from a shared counter.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::device::job_graph;
use crate::jit::{self, Scratch};
use crate::kernel::abi::{Absent, BoundResources, DrawData, MutPtr, Ptr, RawPtr, StageArgs, Workgroup};
use crate::kernel::workgroup::{instances, invocations, packing_axis, packing_multiple};
use crate::pipeline::{Compiler, ComputeKey, Kernel, Shader};
use crate::resource::Bindings;
use crate::spirv::Usage;

/// Where a workgroup lies in its grid.
#[derive(Clone, Copy)]
pub struct GridPosition {
    pub id: [u32; 3],
    /// The size of the grid.
    pub count: [u32; 3],
    /// How many workgroups run together, from this one on.
    pub span: u32,
}

impl GridPosition {
    /// Finds a workgroup by its index, which counts with x changing fastest.
    pub fn new(index: u64, count: [u32; 3]) -> Self {
        let [columns, rows, _] = count.map(u64::from);
        let id = [index % columns, index / columns % rows, index / columns / rows].map(|axis| axis as u32);
        GridPosition { id, count, span: 1 }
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
        GridPosition { id, count, span }: GridPosition,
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
        let workgroup = Workgroup {
            memory: MutPtr::to_slice(&mut self.memory).cast(),
            payload,
            outputs,
            id,
            count,
            span,
        };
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

/// How many workgroups one call of a packed kernel runs: whole vectors of them, and enough to repay the call as long as
/// that leaves every thread several calls.
fn span(usage: &Usage, count: [u32; 3], axis: usize, lanes: u32) -> u32 {
    const INVOCATIONS_PER_CALL: u32 = 1024;
    const MIN_CALLS_PER_THREAD: u64 = 16;
    let whole_vectors = packing_multiple(usage, axis, lanes);
    let fair = volume(count) / (MIN_CALLS_PER_THREAD * rayon::current_num_threads() as u64);
    (fair.min((INVOCATIONS_PER_CALL / invocations(usage)).into()) as u32)
        .max(1)
        .next_multiple_of(whole_vectors)
}

/// Gives the key of the kernel that runs a grid of workgroups.
pub fn key(compiler: &Compiler, shader: &Shader, count: [u32; 3]) -> ComputeKey {
    let packs = !compiler.runtime.settings.disabled.packing;
    ComputeKey { packing_axis: packing_axis(shader.usage(), count, compiler.lanes()).filter(|_| packs) }
}

/// Runs `count` workgroups from `base`, on the pool that it is called from.
///
/// # Safety
/// The bound sets, and all that the shader reaches through them, stay alive until it returns. If the dispatch
/// `is_alone`, the device runs no other shader meanwhile.
pub unsafe fn dispatch(
    compiler: &Compiler,
    shader: &Arc<Shader>,
    bindings: &Bindings,
    base: [u32; 3],
    count: [u32; 3],
    is_alone: bool,
) {
    let (usage, ComputeKey { packing_axis }) = (shader.usage(), key(compiler, shader, count));
    // SAFETY: the caller keeps the sets alive.
    let kernel = shader.kernel(ComputeKey { packing_axis }, unsafe { shader.image_keys(&bindings.sets) });
    let bound = BoundResources {
        push_constants: RawPtr::to_slice(&bindings.push_constants),
        sets: RawPtr::to_slice(&bindings.sets),
    };
    let data = DrawData { bound, ..DrawData::default() };

    let axis = usize::from(packing_axis.unwrap_or(0));
    let span = if packing_axis.is_some() { span(usage, count, axis, compiler.lanes()) } else { 1 };
    let mut spans = count;
    spans[axis] = count[axis].div_ceil(span);

    let total = volume(spans);
    let threads = total.min(rayon::current_num_threads() as u64);
    // Long runs keep neighbours on one thread and the counter quiet. Many runs even out the load.
    let run = (total / (32 * threads).max(1)).clamp(1, 256);
    let run_spans = |runner: &mut WorkgroupRunner, indices: Range<u64>| {
        let kernel =
            kernel.optimized_for_images(run as usize * (span * invocations(usage)) as usize, compiler);
        for mut workgroup in indices.map(|index| GridPosition::new(index, spans)) {
            workgroup.id[axis] *= span;
            (workgroup.count, workgroup.span) = (count, span.min(count[axis] - workgroup.id[axis]));
            workgroup.id = std::array::from_fn(|axis| base[axis].wrapping_add(workgroup.id[axis]));
            let shader = WorkgroupShader { compiler, usage, kernel, data: &data };
            // SAFETY: the kernel is this shader's, the caller keeps its resources alive, and it has neither a
            // payload nor outputs.
            unsafe { runner.run(shader, workgroup, Absent::default(), Absent::default()) };
        }
    };
    let share = |indices: Range<u64>, threads: u64| {
        let next = AtomicU64::new(indices.start);
        let workgroups = volume(count).min((indices.end - indices.start).saturating_mul(span.into()));
        shader.workgroup_time.share(workgroups, threads, |may_go_on| {
            let mut runner = WorkgroupRunner::default();
            while may_go_on() {
                let first = next.fetch_add(run, Ordering::Relaxed);
                if first >= indices.end || compiler.runtime.is_lost() {
                    break;
                }
                job_graph::job(|| run_spans(&mut runner, first..indices.end.min(first + run)));
            }
        })
    };
    // A workgroup that waits for another might wait for ever on one thread.
    let may_elide_locks = is_alone
        && !usage.waits_in_loop
        && !compiler.runtime.settings.disabled.lock_elision
        && kernel.variant().program(compiler).is_ok_and(|program| program.adds_floats_atomically());
    // SAFETY: the caller promises that no other shader runs, and only this thread runs this one.
    let keep = |indices| unsafe { jit::without_locks(|| share(indices, 1)) };
    match threads {
        _ if !may_elide_locks => share(0..total, threads),
        1 => keep(0..total),
        _ => kernel.variant().contention.run(total, threads, run, |indices, is_alone| {
            if is_alone { keep(indices) } else { share(indices, threads) }
        }),
    }
}
