//! The stages whose outputs are more draws: task shaders and cluster culling.
//!
//! One workgroup may launch millions of primitives, so these run while the pass is gathered, a wave of workgroups at a
//! time. What they launch is then cut into batches like any other draw.

use std::ops::Range;

use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use super::pass::PassGatherer;
use crate::command::{Draw, GroupDraw};
use crate::compute::{self, GridPosition, WorkgroupRunner, WorkgroupShader};
use crate::device::limits::MAX_MESH_WORKGROUPS;
use crate::host_memory::TryGrow;
use crate::kernel::abi::{Absent, DrawData, MutPtr, padded};
use crate::kernel::cluster::{self, Cluster, Clusters};
use crate::kernel::workgroup::invocations;
use crate::pipeline::{ClusterCullingKey, Compiler, KernelFor, Shaders, TaskKey};
use crate::resource::Counter;
use crate::spirv::Usage;

/// The workgroups in a wave. Their outputs are in memory together.
const WAVE: u64 = 512;
/// Fewer workgroups than this are not worth another thread.
const WORKGROUPS_PER_THREAD: usize = 16;

fn waves(draw: &GroupDraw) -> impl Iterator<Item = Range<u64>> + use<> {
    let total = compute::volume(draw.count);
    (draw.first.into()..total).step_by(WAVE as usize).map(move |first| first..total.min(first + WAVE))
}

impl PassGatherer {
    /// Gathers a mesh draw in every view, after running its task shader if it has one.
    pub fn draw_mesh(&mut self, draw: &GroupDraw) {
        let Shaders { task, mesh, .. } = &self.gatherer.tracker.bound.shaders;
        let payload_bytes =
            [task, mesh].into_iter().flatten().map(|shader| shader.usage().payload_bytes).max().unwrap_or(0);
        let task = task.clone().map(|shader| (self.gatherer.tracker.bound.kernel(&shader, TaskKey), shader));
        for view in self.outlet.segments.framebuffer.views() {
            let Some((kernel, shader)) = &task else {
                // SAFETY: the payload is longer than either shader's, by more than a vector.
                unsafe { self.draw_meshes(draw, view, &vec![0; payload_bytes as usize / 4 + 32]) };
                continue;
            };
            for indices in waves(draw) {
                let counter = Counter::TaskShaderInvocations;
                let Some(wave) = self.wave(shader.usage(), draw, view, counter, indices) else { return };
                // SAFETY: the wave has the usage of the kernel's shader, and the payload is at least that shader's.
                for task in unsafe { wave.tasks(kernel, payload_bytes) } {
                    // SAFETY: a task that launches any workgroups has a padded payload of `payload_bytes`.
                    unsafe {
                        self.draw_meshes(
                            &GroupDraw { count: task.count, first: 0, ..*draw },
                            view,
                            &task.payload,
                        )
                    };
                }
            }
        }
    }

    /// # Safety
    /// The payload meets the condition of [`super::gatherer::Gatherer::draw_meshes`].
    unsafe fn draw_meshes(&mut self, draw: &GroupDraw, view_index: u32, payload: &[u32]) {
        if !draw.count.contains(&0) {
            self.prepare(true);
            let PassGatherer { gatherer, outlet, .. } = self;
            // SAFETY: the caller's promise.
            unsafe {
                gatherer.draw_meshes(draw, view_index, payload, &mut |batch, gathered| {
                    outlet.accept(batch, gathered)
                })
            };
        }
    }

    /// Runs the cluster culling shader in every view, and gathers the draws that it dispatches.
    pub fn draw_clusters(&mut self, draw: &GroupDraw) {
        let Some(shader) = self.gatherer.tracker.bound.shaders.cluster_culling.clone() else { return };
        let kernel = self.gatherer.tracker.bound.kernel(&shader, ClusterCullingKey);
        for view in self.outlet.segments.framebuffer.views() {
            for indices in waves(draw) {
                let counter = Counter::ClusterCullingShaderInvocations;
                let Some(wave) = self.wave(shader.usage(), draw, view, counter, indices) else { return };
                // SAFETY: the wave has the usage of the kernel's shader.
                unsafe { wave.clusters(&kernel) }.for_each(|cluster| self.draw_vertices(&cluster, view));
            }
        }
    }

    /// Counts the invocations of some workgroups, and gives them as a wave, unless the device is lost.
    fn wave<'a>(
        &'a mut self,
        usage: &'a Usage,
        draw: &GroupDraw,
        view_index: u32,
        counter: Counter,
        indices: Range<u64>,
    ) -> Option<Wave<'a>> {
        self.gatherer.tracker.count(counter, (indices.end - indices.start) * u64::from(invocations(usage)));
        let data = DrawData { draw_index: draw.draw_index, view_index, ..self.gatherer.tracker.snapshot() };
        let compiler = &self.outlet.segments.compiler;
        compiler.runtime.is_running().then_some(Wave { compiler, usage, data, count: draw.count, indices })
    }
}

/// Some workgroups that run in parallel. It keeps the gatherer borrowed, and so the snapshots in its data alive.
struct Wave<'a> {
    compiler: &'a Compiler,
    usage: &'a Usage,
    data: DrawData,
    /// The size of the whole grid.
    count: [u32; 3],
    indices: Range<u64>,
}

/// What one task workgroup launched.
#[derive(Default)]
struct Task {
    count: [u32; 3],
    payload: Vec<u32>,
}

impl Wave<'_> {
    fn run<T: Send>(&self, each: impl Fn(&mut WorkgroupRunner, GridPosition) -> T + Send + Sync) -> Vec<T> {
        let Range { start, end } = self.indices;
        let indices = (0..(end - start) as usize).into_par_iter().with_min_len(WORKGROUPS_PER_THREAD);
        let positions = indices.map(|index| GridPosition::new(start + index as u64, self.count));
        positions.map_init(WorkgroupRunner::default, each).collect()
    }

    /// Runs task workgroups, and gives what each launched.
    ///
    /// # Safety
    /// The wave has the usage of the kernel's shader, which reaches at most `payload_bytes` of its payload.
    unsafe fn tasks(&self, kernel: &KernelFor<TaskKey>, payload_bytes: u32) -> Vec<Task> {
        let Wave { compiler, usage, data, .. } = self;
        self.run(|runner, position| {
            let mut task = Task::default();
            if task.payload.try_lengthen(padded(payload_bytes.div_ceil(4) as usize) + 16, 0).is_err() {
                compiler.runtime.lose("there is no memory for the task payloads of a draw");
                return Task::default();
            }
            let (payload, outputs) = (MutPtr::to_slice(&mut task.payload), MutPtr::new(&mut task.count));
            // SAFETY: the payload is padded, the wave keeps its data alive, and the caller vouches for the rest.
            unsafe {
                runner.run(WorkgroupShader { compiler, usage, kernel, data }, position, payload, outputs)
            };
            if usage.has_task_count {
                task.count = [task.payload[0].min(MAX_MESH_WORKGROUPS), 1, 1];
            }
            task
        })
    }

    /// Runs cluster culling workgroups, and gives the draws that they dispatch, in primitive order.
    ///
    /// # Safety
    /// The wave has the usage of the kernel's shader.
    unsafe fn clusters(&self, kernel: &KernelFor<ClusterCullingKey>) -> impl Iterator<Item = Draw> + use<> {
        let Wave { compiler, usage, data, .. } = self;
        let lists = self.run(|runner, position| {
            let mut clusters =
                Clusters { lanes: compiler.lanes() as usize, list: Vec::new(), overflowed: false };
            let shader = WorkgroupShader { compiler, usage, kernel, data };
            // SAFETY: the list has the kernel's lanes, the wave keeps its data alive, and the caller vouches for the rest.
            unsafe { runner.run(shader, position, Absent::default(), MutPtr::new(&mut clusters)) };
            if clusters.overflowed {
                compiler.runtime.lose("there is no memory for the clusters of a draw");
            }
            if !compiler.runtime.is_running() {
                return Vec::new();
            }
            clusters.list.sort_unstable_by_key(|cluster| (cluster.ordinal, cluster.invocation));
            clusters.list
        });
        let indexed = cluster::is_indexed(&usage.outputs);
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
