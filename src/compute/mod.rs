//! Dispatches. A workgroup runs on one thread, and the threads take workgroups in runs from a shared counter.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use crate::jit::Scratch;
use crate::kernel::abi::{Bound, DrawData, Workgroup};
use crate::kernel::workgroup::{instances, invocations};
use crate::pipeline::{Compiler, Key, Shader, Variant, address};
use crate::resource::Bindings;
use crate::spirv::Usage;

/// A shader that runs in workgroups, with its kernel.
#[derive(Clone)]
pub struct WorkgroupKernel {
    pub shader: Arc<Shader>,
    pub variant: Arc<Variant>,
}

#[repr(align(64))]
#[derive(Clone, Copy)]
struct CacheLine(#[expect(dead_code, reason = "compiled code reads it")] [u8; 64]);

/// The memory that one thread runs workgroups in.
#[derive(Default)]
pub struct WorkgroupRunner {
    scratch: Scratch,
    memory: Vec<CacheLine>,
}

impl WorkgroupRunner {
    /// Gives the workgroup zeroed memory, and runs it.
    ///
    /// # Safety
    /// What `data` names is alive, and the payload and the outputs are what the kernel expects.
    #[inline]
    pub unsafe fn run(
        &mut self,
        compiler: &Compiler,
        kernel: &WorkgroupKernel,
        data: &DrawData,
        workgroup: Workgroup,
    ) {
        // SAFETY: the caller's promise.
        unsafe { self.run_variant(compiler, kernel.shader.usage(), &kernel.variant, data, workgroup) }
    }

    #[inline]
    unsafe fn run_variant(
        &mut self,
        compiler: &Compiler,
        usage: &Usage,
        variant: &Variant,
        data: &DrawData,
        workgroup: Workgroup,
    ) {
        self.memory.clear();
        // The last line is padding.
        self.memory.resize(usage.workgroup_bytes.div_ceil(64) as usize + 1, CacheLine([0; 64]));
        let workgroup = Workgroup { memory: self.memory.as_mut_ptr() as u64, ..workgroup };
        let (arguments, instances) =
            ([address(data), address(&workgroup), 0], instances(usage, compiler.lanes()));
        // SAFETY: the memory has the shader's size, and the caller vouches for the rest.
        unsafe { compiler.run_group(variant, arguments, instances, &mut self.scratch) };
    }
}

/// How many workgroups a grid has.
pub fn volume(count: [u32; 3]) -> u64 {
    count.into_iter().map(u64::from).fold(1, u64::saturating_mul)
}

/// One workgroup of a grid, counted with x changing fastest.
pub fn workgroup(index: u64, count: [u32; 3]) -> Workgroup {
    let [columns, rows, _] = count.map(u64::from);
    let id = [index % columns, index / columns % rows, index / columns / rows].map(|axis| axis as u32);
    Workgroup { id, count, ..Workgroup::default() }
}

/// Runs `count` workgroups from `base`, on the pool that it is called from.
pub fn dispatch(
    compiler: &Compiler,
    shader: &Arc<Shader>,
    bindings: &Bindings,
    base: [u32; 3],
    count: [u32; 3],
) {
    // SAFETY: the application keeps bound sets alive while its commands run.
    let variant = shader.variant(Key::Compute, unsafe { shader.image_keys(&bindings.sets) });
    let bound = Bound { push_constants: address(&bindings.push_constants), sets: address(&bindings.sets) };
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
            let variant =
                variant.optimized_for_images(run as usize * invocations(shader.usage()) as usize, compiler);
            for mut workgroup in (first..total.min(first + run)).map(|index| workgroup(index, count)) {
                workgroup.id = std::array::from_fn(|axis| base[axis].wrapping_add(workgroup.id[axis]));
                // SAFETY: a compute shader has neither a payload nor outputs.
                unsafe { runner.run_variant(compiler, shader.usage(), variant, &data, workgroup) };
            }
        }
    });
}
