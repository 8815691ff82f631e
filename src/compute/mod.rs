//! Dispatches. A workgroup runs on one thread, and the threads take workgroups in runs from a shared counter.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use crate::jit::Scratch;
use crate::kernel::abi::{Bound, DispatchData, Workgroup};
use crate::kernel::compute::instances;
use crate::pipeline::{Compiler, Key, Shader, address};
use crate::resource::Bindings;

#[repr(align(64))]
#[derive(Clone, Copy)]
struct CacheLine(#[expect(dead_code, reason = "compiled code reads it")] [u8; 64]);

/// Runs `count` workgroups from `base`, on the pool that it is called from.
pub fn dispatch(
    compiler: &Compiler,
    shader: &Arc<Shader>,
    bindings: &Bindings,
    base: [u32; 3],
    count: [u32; 3],
) {
    let [columns, rows, slices] = count.map(u64::from);
    let total = (columns * rows).saturating_mul(slices);
    // SAFETY: the application keeps bound sets alive while its commands run.
    let variant = shader.variant(Key::Compute, unsafe { shader.image_keys(&bindings.sets) });
    let bound = Bound { push_constants: address(&bindings.push_constants), sets: address(&bindings.sets) };
    let data = DispatchData { bound, workgroup_count: count };
    let instances = instances(shader.usage(), compiler.lanes());
    let lines = shader.usage().workgroup_bytes.div_ceil(64) as usize;

    let threads = total.min(rayon::current_num_threads() as u64);
    // Long runs keep neighbours on one thread and the counter quiet. Many runs even out the load.
    let run = (total / (32 * threads).max(1)).clamp(1, 256);
    let next = AtomicU64::new(0);
    (0..threads).into_par_iter().for_each(|_| {
        // The last line is padding.
        let (mut scratch, mut memory) = (Scratch::default(), vec![CacheLine([0; 64]); lines + 1]);
        loop {
            let first = next.fetch_add(run, Ordering::Relaxed);
            if first >= total || compiler.runtime.is_lost() {
                break;
            }
            for index in first..total.min(first + run) {
                memory[..lines].fill(CacheLine([0; 64]));
                let offset = [index % columns, index / columns % rows, index / columns / rows];
                let id = std::array::from_fn(|axis| base[axis].wrapping_add(offset[axis] as u32));
                let workgroup = Workgroup { memory: memory.as_mut_ptr() as u64, id };
                // SAFETY: these are the compute kernel's arguments, and the memory has the shader's size.
                unsafe {
                    compiler.run_group(
                        &variant,
                        [address(&data), address(&workgroup), 0],
                        instances,
                        &mut scratch,
                    )
                };
            }
        }
    });
}
