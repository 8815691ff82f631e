//! Running a ray tracing pipeline.
//!
//! A worker takes a tile of the launch, and runs the ray generation shader for all of it, until each vector waits for a ray.
//! It then traces all those rays, sorts them by the shader that each needs next, and runs each such shader on full vectors in the
//! same way. So recursion in shaders is recursion here, and divergent materials do not run one lane at a time.

mod launch;
mod regroup;
mod server;

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use crate::command::TraceRays;
use crate::device::job_graph;
use crate::device::limits::MAX_RAY_INVOCATIONS;
use crate::pipeline::{Compiler, RayPipeline};
use crate::resource::Bindings;
use crate::spirv::Model;
use launch::RayLaunch;
use server::RayWorker;

/// A tile is at least as wide as the widest vector, and has at least so many invocations.
const MIN_TILE_WIDTH: u32 = 16;
const MIN_TILE_SIZE: u32 = 64;
/// The frames of a tile of this size still fit in a core's cache.
const MAX_TILE_SIZE: u32 = 1024;
/// A tile has so many invocations for each shader of the pipeline, so that most vectors are full after regrouping.
const INVOCATIONS_PER_SHADER: u32 = 48;
const MIN_TILES_PER_THREAD: u64 = 4;

/// Gives the width and the height of a tile, which are powers of two.
fn tile_size([width, height, depth]: [u32; 3], shaders: usize, threads: u64) -> [u32; 2] {
    let fair = u64::from(width) * u64::from(height) * u64::from(depth) / (MIN_TILES_PER_THREAD * threads);
    let wanted = (shaders as u64 * u64::from(INVOCATIONS_PER_SHADER)).min(fair);
    let size = (wanted.min(MAX_TILE_SIZE.into()) as u32).max(MIN_TILE_SIZE).next_power_of_two();
    let square = (1 << size.ilog2().div_ceil(2)).min(width.next_power_of_two()).max(MIN_TILE_WIDTH);
    let rows = (size / square).min(height.next_power_of_two());
    [size / rows, rows]
}

/// Runs one launch, on the pool that it is called from.
///
/// # Safety
/// The bound sets, the shader binding tables and all that the shaders reach stay alive until it returns.
pub unsafe fn trace(compiler: &Compiler, pipeline: &RayPipeline, bindings: &Bindings, command: &TraceRays) {
    let (runtime, size) = (&compiler.runtime, command.size);
    // An indirect size comes from memory, where anything may stand.
    if !(1..=MAX_RAY_INVOCATIONS).contains(&size.into_iter().fold(1, u32::saturating_mul)) {
        return;
    }
    // SAFETY: the caller's promise.
    let Ok(launch) = (unsafe { RayLaunch::new(compiler, pipeline, bindings, command) }) else {
        return runtime.lose("there is no memory to trace rays");
    };
    let Some((shader, _)) = launch.find(Model::RayGeneration, 0) else { return };
    let threads = rayon::current_num_threads() as u64;
    let [width, height] = tile_size(size, pipeline.shaders().len(), threads);
    let [columns, rows] = [size[0].div_ceil(width), size[1].div_ceil(height)].map(u64::from);
    let (total, next) = (columns * rows * u64::from(size[2]), AtomicU64::new(0));
    let work = || {
        let mut worker = RayWorker::default();
        while let index = next.fetch_add(1, Ordering::Relaxed)
            && index < total
            && runtime.is_running()
        {
            let [x, y, z] =
                [index % columns, index / columns % rows, index / columns / rows].map(|axis| axis as u32);
            job_graph::job(|| worker.generate(&launch, shader, [x * width, y * height, z], [width, height]));
        }
    };
    job_graph::phase("rays", |phase| (0..threads.min(total)).into_par_iter().for_each(|_| phase.enter(work)));
}

#[cfg(test)]
mod tests {
    use super::{MAX_TILE_SIZE, MIN_TILE_SIZE, MIN_TILE_WIDTH, tile_size};

    #[test]
    fn a_tile_is_whole_vectors_and_follows_the_shape_of_its_launch() {
        assert_eq!(tile_size([1920, 1080, 1], 100, 8), [32, 32]);
        assert_eq!(tile_size([1 << 20, 1, 1], 100, 8), [MAX_TILE_SIZE, 1]);
        assert_eq!(tile_size([1, 1 << 20, 1], 100, 8), [MIN_TILE_WIDTH, MAX_TILE_SIZE / MIN_TILE_WIDTH]);
        assert_eq!(tile_size([1, 1, 1], 1, 64), [MIN_TILE_SIZE, 1]);
    }
}
