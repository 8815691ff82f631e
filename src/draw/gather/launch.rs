//! The stages whose outputs are more draws: task shaders and cluster culling.
//!
//! One workgroup may launch millions of primitives, so these run while the pass is gathered, a wave of workgroups at a
//! time. What they launch is then cut into batches like any other draw.

use std::ops::Range;

use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use crate::command::Draw;
use crate::compute::{self, WorkgroupKernel, WorkgroupRunner};
use crate::host_memory::TryGrow;
use crate::kernel::abi::{DrawData, Workgroup, padded};
use crate::kernel::cluster::{self, Cluster, Clusters};
use crate::pipeline::Compiler;

/// The workgroups in a wave. Their outputs are in memory together.
const WAVE: u64 = 512;
/// Fewer workgroups than this are not worth another thread.
const WORKGROUPS_PER_THREAD: usize = 16;

pub fn waves(count: [u32; 3]) -> impl Iterator<Item = Range<u64>> {
    let total = compute::volume(count);
    (0..total).step_by(WAVE as usize).map(move |first| first..total.min(first + WAVE))
}

pub struct Launcher<'a> {
    pub compiler: &'a Compiler,
    pub kernel: &'a WorkgroupKernel,
    pub data: DrawData,
    pub count: [u32; 3],
}

/// What one task workgroup launched.
pub struct Task {
    pub count: [u32; 3],
    pub payload: Vec<u32>,
}

impl Launcher<'_> {
    fn run<T: Send>(
        &self,
        wave: Range<u64>,
        each: impl Fn(&mut WorkgroupRunner, Workgroup) -> T + Send + Sync,
    ) -> Vec<T> {
        let indices =
            (0..(wave.end - wave.start) as usize).into_par_iter().with_min_len(WORKGROUPS_PER_THREAD);
        let workgroups = indices.map(|index| compute::workgroup(wave.start + index as u64, self.count));
        workgroups.map_init(WorkgroupRunner::default, each).collect()
    }

    /// `payload_bytes` is the most that the task or the mesh shader reaches.
    pub fn tasks(&self, wave: Range<u64>, payload_bytes: u32) -> Vec<Task> {
        self.run(wave, |runner, workgroup| {
            let mut task = Task { count: [0; 3], payload: Vec::new() };
            if task.payload.try_lengthen(padded(payload_bytes.div_ceil(4) as usize) + 16, 0).is_err() {
                self.compiler.runtime.lose("there is no memory for the task payloads of a draw");
                return Task { count: [0; 3], payload: Vec::new() };
            }
            let (payload, outputs) = (task.payload.as_mut_ptr() as u64, task.count.as_mut_ptr() as u64);
            // SAFETY: these are a task's payload and outputs, and the renderer keeps alive what the draw names.
            unsafe {
                runner.run(
                    self.compiler,
                    self.kernel,
                    &self.data,
                    Workgroup { payload, outputs, ..workgroup },
                )
            };
            task
        })
    }

    /// The draws that the workgroups dispatch, in primitive order.
    pub fn clusters(&self, wave: Range<u64>) -> impl Iterator<Item = Draw> + use<> {
        let lists = self.run(wave, |runner, workgroup| {
            let mut clusters =
                Clusters { lanes: self.compiler.lanes() as usize, list: Vec::new(), overflowed: false };
            let outputs = &raw mut clusters as u64;
            // SAFETY: these are the kernel's outputs, and the renderer keeps alive what the draw names.
            unsafe { runner.run(self.compiler, self.kernel, &self.data, Workgroup { outputs, ..workgroup }) };
            if clusters.overflowed {
                self.compiler.runtime.lose("there is no memory for the clusters of a draw");
            }
            if !self.compiler.is_running() {
                return Vec::new();
            }
            clusters.list.sort_unstable_by_key(|cluster| (cluster.ordinal, cluster.invocation));
            clusters.list
        });
        let indexed = cluster::is_indexed(&self.kernel.shader.usage().outputs);
        lists.into_iter().flatten().map(move |cluster: Cluster| {
            let Cluster { instance_count, first_instance, .. } = cluster;
            let draw = match indexed {
                true => Draw::new_indexed([
                    cluster.index_count,
                    instance_count,
                    cluster.first_index,
                    cluster.vertex_offset,
                    first_instance,
                ]),
                false => {
                    Draw::new([cluster.vertex_count, instance_count, cluster.first_vertex, first_instance])
                }
            };
            Draw { draw_index: cluster.id, ..draw }
        })
    }
}
