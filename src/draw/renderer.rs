//! Gathering the draws of a pass.
//!
//! One thread does this, while others start on the batches. A draw costs only what has changed since the last. Its
//! usual path is all in line, since a record that passes through the stack stalls on being read back.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use ash::vk;

use crate::command::{BufferRange, ClearAttachment, ClearTarget, Draw, GroupDraw, Inputs, Rendering};
use crate::compute::{self, WorkgroupKernel};
use crate::device::limits::{MAX_FEEDBACK_BUFFERS, MAX_PUSH_CONSTANT_BYTES};
use crate::draw::assembly::{Cursor, Indices};
use crate::draw::gather::{BoundState, DrawStateCache, Launcher, Prepared, launch};
use crate::draw::segment::{
    BackEnd, BatchQueue, Gathered, MAX_DRAW_STATES, MAX_DRAWS, MAX_SNAPSHOT_BYTES, MAX_WAITING_BATCHES,
};
use crate::draw::shared::{BATCH_PRIMITIVES, DrawBatch, Piece, VertexDraw, Work};
use crate::draw::stages::TransformFeedback;
use crate::host_memory::{OutOfMemory, PageArena, TryGrow};
use crate::kernel::abi::{DrawData, VertexBuffer};
use crate::kernel::push_constant_bytes;
use crate::kernel::tile::{DEPTH, STENCIL, sample_count};
use crate::kernel::workgroup::invocations;
use crate::pipeline::state::GraphicsState;
use crate::pipeline::{Compiler, Key, Shaders, address};
use crate::raster::{Framebuffer, Job, bounds_of, intersect, is_empty};
use crate::resource::{Bindings, Counter, MAX_RANGE, Tally};
use crate::simd::{claim_after, claim_before};

const BATCHES_WORTH_A_THREAD: usize = 2;
/// Instances of at most this many vertices share vectors.
const SMALL_INSTANCE: u32 = 48;
const NO_MEMORY: &str = "there is no memory for the draws of a render pass";

/// Renders the passes of one queue, on the pool that it is called from.
pub struct Renderer {
    compiler: Arc<Compiler>,
    framebuffer: Framebuffer,
    gathered: Gathered,
    /// The batch that is being filled.
    batch: DrawBatch,
    batch_queue: Arc<BatchQueue>,
    /// The batch queue has grown long enough for one more thread.
    wants_help: bool,
    back_end: BackEnd,
    /// Copies of push constants, sets, vertex buffers and task payloads, which the gathered draws point to.
    snapshots: PageArena,
    /// The most memory that one segment has needed since [`Renderer::take_peak_bytes`].
    peak_bytes: usize,
    /// How much of the push constants the shaders can read.
    push_constant_words: usize,
    current: BoundState,
    /// Derived from what is current. An address of zero means that the snapshot is out of date.
    data: DrawData,
    state_cache: DrawStateCache,
}

impl Renderer {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        Renderer {
            compiler: compiler.clone(),
            framebuffer: Framebuffer::default(),
            gathered: Gathered::default(),
            batch: DrawBatch::default(),
            batch_queue: Arc::new(BatchQueue::new(compiler)),
            wants_help: false,
            back_end: BackEnd::default(),
            snapshots: PageArena::default(),
            peak_bytes: 0,
            push_constant_words: 0,
            current: BoundState::default(),
            data: DrawData::default(),
            state_cache: DrawStateCache::default(),
        }
    }

    pub fn begin(&mut self, rendering: &Rendering) {
        self.framebuffer = Framebuffer::new(rendering, &self.compiler);
        self.batch_queue.begin_pass(&self.framebuffer);
        self.state_cache.clear();
    }

    /// The most memory that the renderer has needed at once since the last call. It keeps what it has needed.
    pub fn take_peak_bytes(&mut self) -> usize {
        std::mem::take(&mut self.peak_bytes)
    }

    /// Lets other threads start on the draws so far, if there are enough.
    #[inline]
    pub fn share(&mut self, scope: &rayon::Scope<'_>) {
        if std::mem::take(&mut self.wants_help) {
            self.batch_queue.call_for_help(scope);
        }
    }

    pub fn set_state(&mut self, state: &GraphicsState, shaders: &Shaders) {
        self.current.state.clone_from(state);
        if !self.current.shaders.is_same(shaders) {
            self.current.shaders.clone_from(shaders);
        }
        let words = shaders
            .iter()
            .map(|shader| push_constant_bytes(shader.usage()).div_ceil(4) as usize)
            .max()
            .unwrap_or(0);
        if words > std::mem::replace(&mut self.push_constant_words, words) {
            self.data.bound.push_constants = 0;
        }
        self.state_cache.state_changed = true;
    }

    pub fn set_bindings(&mut self, bindings: &Bindings) {
        self.current.bindings = *bindings;
        self.data.bound = Default::default();
        self.state_cache.sets_changed = true;
    }

    pub fn set_push_constants(&mut self, words: &[u32; MAX_PUSH_CONSTANT_BYTES / 4]) {
        let words_read = &words[..self.push_constant_words];
        self.data.bound.push_constants = copy(&mut self.snapshots, &self.compiler, words_read);
        self.current.bindings.push_constants = *words;
    }

    pub fn set_inputs(&mut self, inputs: &Inputs) {
        self.current.inputs = *inputs;
        self.data.vertex_buffers = 0;
    }

    /// The samples that pass are added to it, at the latest by the next [`Renderer::barrier`] or [`Renderer::end`].
    pub fn set_occlusion_counter(&mut self, counter: Option<Arc<AtomicU64>>) {
        self.current.counter = counter;
        self.state_cache.clear();
    }

    /// All else that can be counted is added to each, by the same time.
    pub fn set_tallies(&mut self, tallies: &[Arc<Tally>]) {
        self.current.tallies = tallies.to_vec();
        self.state_cache.clear();
    }

    pub fn begin_feedback(
        &mut self,
        buffers: [BufferRange; MAX_FEEDBACK_BUFFERS],
        offsets: [u64; MAX_FEEDBACK_BUFFERS],
    ) {
        self.back_end.transform_feedback = TransformFeedback { buffers, offsets };
        self.current.transform_feedback_is_active = true;
        self.state_cache.clear();
    }

    /// Puts all that was captured in memory, and gives the offsets that it reached.
    pub fn end_feedback(&mut self) -> [u64; MAX_FEEDBACK_BUFFERS] {
        self.barrier();
        self.current.transform_feedback_is_active = false;
        self.state_cache.clear();
        self.back_end.transform_feedback.offsets
    }

    pub fn draw(&mut self, draw: &Draw) {
        for view in self.framebuffer.views() {
            self.draw_view(draw, view);
        }
    }

    pub fn draw_mesh(&mut self, draw: &GroupDraw) {
        let Shaders { task, mesh, .. } = &self.current.shaders;
        let payload_bytes =
            [task, mesh].into_iter().flatten().map(|shader| shader.usage().payload_bytes).max().unwrap_or(0);
        let task = self.current.workgroup_kernel(task, Key::Task);
        for view in self.framebuffer.views() {
            let Some(task) = &task else {
                self.draw_meshes(draw, view, &vec![0; payload_bytes as usize / 4 + 32]);
                continue;
            };
            for wave in launch::waves(draw.count) {
                let Some(launcher) = self.launcher(task, draw, view, Counter::TaskShaderInvocations, &wave)
                else {
                    return;
                };
                for task in launcher.tasks(wave, payload_bytes) {
                    self.draw_meshes(&GroupDraw { count: task.count, ..*draw }, view, &task.payload);
                }
            }
        }
    }

    pub fn draw_clusters(&mut self, draw: &GroupDraw) {
        let Some(kernel) =
            self.current.workgroup_kernel(&self.current.shaders.cluster_culling, Key::ClusterCulling)
        else {
            return;
        };
        for view in self.framebuffer.views() {
            for wave in launch::waves(draw.count) {
                let Some(launcher) =
                    self.launcher(&kernel, draw, view, Counter::ClusterCullingShaderInvocations, &wave)
                else {
                    return;
                };
                launcher.clusters(wave).for_each(|cluster| _ = self.draw_view(&cluster, view));
            }
        }
    }

    pub fn clear(&mut self, clear: &ClearAttachment, rectangle: &vk::ClearRect) {
        let attachment = match clear.target {
            ClearTarget::Color(index) => Some(index as usize).filter(|&index| index < DEPTH),
            ClearTarget::Depth => Some(DEPTH),
            ClearTarget::Stencil => Some(STENCIL),
        };
        let Some((attachment, format)) =
            attachment.and_then(|index| Some((index, self.framebuffer.layout.format(index)?)))
        else {
            return;
        };
        // SAFETY: both members are plain numbers, and the target says which one was written.
        let texel = unsafe {
            if attachment < DEPTH {
                format.encode(&clear.value.color)
            } else {
                format.encode_depth_stencil(clear.value.depth_stencil)
            }
        };
        let bounds = intersect(bounds_of(rectangle.rect), self.framebuffer.area);
        if is_empty(bounds) {
            return;
        }
        if self.gathered.jobs.len() >= MAX_DRAWS {
            self.barrier();
        }
        let draw = self.gathered.jobs.len() as u32;
        if self.gathered.jobs.try_push(Job::Clear { attachment, texel }).is_err() {
            return self.compiler.runtime.lose(NO_MEMORY);
        }
        for view in self.framebuffer.views() {
            let first = rectangle.base_array_layer.saturating_add(view);
            let instances = first..first.saturating_add(rectangle.layer_count).min(self.framebuffer.layers);
            self.push(
                Piece { draw, cursor: Cursor::default(), primitives: 0..1, instances },
                || Work::Clear(bounds),
                1,
            );
        }
    }

    /// Finishes all that was drawn so far, and puts it in memory.
    pub fn barrier(&mut self) {
        self.finish(false);
    }

    pub fn end(&mut self) {
        self.finish(true);
        self.framebuffer.forget_tiles();
        // The application may now destroy its pipelines, and their memory should go with them.
        self.current.shaders = Shaders::default();
        self.state_cache.clear();
    }

    fn finish(&mut self, ends_pass: bool) {
        self.run_batches(ends_pass);
        self.gathered.forget_draws();
        self.state_cache.forget_indices();
        self.snapshots.clear();
        self.data = DrawData::default();
    }

    fn run_batches(&mut self, ends_pass: bool) {
        if !self.batch.pieces.is_empty() {
            self.batch_queue.add(&mut self.batch);
        }
        let binned_bytes = self.back_end.run(
            &self.compiler,
            &mut self.gathered,
            &self.batch_queue,
            &mut self.framebuffer,
            ends_pass,
        );
        self.peak_bytes = self.peak_bytes.max(binned_bytes + self.gathered.bytes() + self.snapshots.bytes());
    }

    fn draw_view(&mut self, draw: &Draw, view_index: u32) -> Option<()> {
        if draw.count == 0 || draw.instance_count == 0 {
            return None;
        }
        self.prepare(false);
        let (prepared, current) = (self.state_cache.chosen()?, &self.current);
        let (vertex, weight) = (prepared.state.vertex.as_ref()?, prepared.weight);
        let mixes_instances = draw.instance_count > 1 && draw.count <= SMALL_INSTANCE;
        vertex.require_kernel(mixes_instances, current, &mut self.gathered)?;
        let (topology, most) = (vertex.topology, vertex.most.min(draw.count.max(BATCH_PRIMITIVES)));
        // SAFETY: the application keeps the buffer as it is until its commands have run, which is after `end`.
        let indices =
            unsafe { Indices::new(draw, &current.inputs, current.state.input_assembly.primitive_restart) };
        self.count(Counter::InputAssemblyVertices, u64::from(draw.count) * u64::from(draw.instance_count));

        let base_vertex = if draw.indexed { draw.vertex_offset as u32 } else { draw.first };
        let data = DrawData {
            base_vertex,
            base_instance: draw.first_instance,
            draw_index: draw.draw_index,
            view_index,
            state: address(&prepared.state.data),
            ..self.snapshot()
        };
        let index = self.add_job(data)?;
        let record =
            move || Work::Assembled(data, VertexDraw { indices, count: draw.count, mixes_instances });
        let primitives = topology.primitive_count(draw.count);
        // Most draws are one piece, with no restart to look for.
        if draw.instance_count == 1 && (1..most).contains(&primitives) && !indices.may_restart() {
            self.push(
                Piece { draw: index, cursor: Cursor::default(), primitives: 0..primitives, instances: 0..1 },
                record,
                weight,
            );
            return Some(());
        }
        self.push_cut(index, record(), draw.instance_count, most)
    }

    #[inline(never)]
    fn push_cut(&mut self, index: u32, record: Work, instances: u32, most: u32) -> Option<()> {
        let (Work::Assembled(_, VertexDraw { indices, count, .. }), prepared) =
            (record, self.state_cache.chosen()?)
        else {
            return None;
        };
        let (topology, weight) = (prepared.state.vertex.as_ref()?.topology, prepared.weight);
        let advance = |cursor: &mut Cursor| {
            cursor.advance(topology, count, most, |positions| indices.find_restart(positions), |_| {})
        };
        Piece::cut(index, instances, most, advance, |piece| self.push(piece, || record, weight));
        Some(())
    }

    fn draw_meshes(&mut self, draw: &GroupDraw, view_index: u32, payload: &[u32]) -> Option<()> {
        let total = u32::try_from(compute::volume(draw.count)).ok().filter(|&total| total > 0)?;
        self.prepare(true);
        let (weight, state) =
            self.state_cache.chosen().map(|prepared| (prepared.weight, address(&prepared.state.data)))?;
        let payload = copy(&mut self.snapshots, &self.compiler, payload);
        let data = DrawData { draw_index: draw.draw_index, view_index, state, ..self.snapshot() };
        let record = || Work::Meshes { data, count: draw.count, payload };
        let (draw, most) = (self.add_job(data)?, (BATCH_PRIMITIVES / weight).max(1));
        let piece = |first: u32| Piece {
            draw,
            cursor: Cursor::default(),
            primitives: first..total.min(first.saturating_add(most)),
            instances: 0..1,
        };
        (0..total).step_by(most as usize).all(|first| self.push(piece(first), record, weight)).then_some(())
    }

    /// For one wave of task or cluster culling workgroups, which it counts. `None` if the device is lost.
    fn launcher<'a>(
        &'a mut self,
        kernel: &'a WorkgroupKernel,
        draw: &GroupDraw,
        view_index: u32,
        counter: Counter,
        wave: &std::ops::Range<u64>,
    ) -> Option<Launcher<'a>> {
        self.count(counter, (wave.end - wave.start) * u64::from(invocations(kernel.shader.usage())));
        let data = DrawData { draw_index: draw.draw_index, view_index, ..self.snapshot() };
        self.compiler.is_running().then_some(Launcher {
            compiler: &self.compiler,
            kernel,
            data,
            count: draw.count,
        })
    }

    fn count(&self, counter: Counter, amount: u64) {
        self.current.tallies.iter().for_each(|tally| tally.add(counter, amount));
    }

    /// Makes room for a draw, and brings what is prepared up to date.
    #[inline(always)]
    fn prepare(&mut self, meshes: bool) {
        // Only a pass with no attachments takes its sample count from the draws.
        let samples = sample_count(self.current.state.multisample.samples);
        let resampled = !self.framebuffer.has_attachments() && self.framebuffer.layout.samples != samples;
        if resampled
            || self.gathered.jobs.len() >= MAX_DRAWS
            || self.gathered.states.len() >= MAX_DRAW_STATES
            || self.snapshots.bytes() >= MAX_SNAPSHOT_BYTES
        {
            self.barrier();
        }
        if resampled {
            self.framebuffer.layout.samples = samples;
            self.state_cache.clear();
        }
        let Renderer { current, framebuffer, compiler, gathered, .. } = self;
        self.state_cache
            .choose(current, meshes, || Prepared::new(current, meshes, framebuffer, compiler, gathered));
    }

    /// Gathers a prepared draw, and gives its index.
    #[inline(always)]
    fn add_job(&mut self, data: DrawData) -> Option<u32> {
        let (Prepared { state, shading, index, .. }, gathered) =
            (self.state_cache.chosen_mut()?, &mut self.gathered);
        let state = match *index {
            Some(index) => index,
            None => *index.insert(gathered.add_state(state, shading)),
        };
        gathered.jobs.try_make_room(1).inspect_err(|_| self.compiler.runtime.lose(NO_MEMORY)).ok()?;
        gathered.jobs.push(Job::Shade { data, state });
        claim_after(&gathered.jobs);
        Some(gathered.jobs.len() as u32 - 1)
    }

    /// Says whether there is any use in more.
    #[inline(always)]
    fn push(&mut self, piece: Piece, record: impl FnOnce() -> Work, weight: u32) -> bool {
        let cost = piece.cost(weight);
        if !self.batch.has_room(cost) {
            self.close_batch();
        }
        self.batch.push(
            || (piece, record()),
            self.state_cache.chosen().map(|it| (&it.state, &it.scissors)),
            cost,
        );
        !self.compiler.runtime.is_lost()
    }

    #[inline(never)]
    fn close_batch(&mut self) {
        match self.batch_queue.add(&mut self.batch) {
            MAX_WAITING_BATCHES.. => self.run_batches(false),
            waiting => self.wants_help = waiting >= BATCHES_WORTH_A_THREAD,
        }
    }

    /// What a kernel reaches through its first argument.
    #[inline(always)]
    fn snapshot(&mut self) -> DrawData {
        if [self.data.bound.push_constants, self.data.bound.sets, self.data.vertex_buffers].contains(&0) {
            self.copy_changes();
        }
        self.data
    }

    #[inline(never)]
    fn copy_changes(&mut self) {
        let Renderer { data, snapshots, compiler, current: BoundState { bindings, inputs, .. }, .. } = self;
        if data.bound.push_constants == 0 {
            data.bound.push_constants =
                copy(snapshots, compiler, &bindings.push_constants[..self.push_constant_words]);
        }
        if data.bound.sets == 0 {
            data.bound.sets = copy(snapshots, compiler, &bindings.sets);
        }
        if data.vertex_buffers == 0 {
            let buffers = inputs
                .vertex_buffers
                .map(|range| VertexBuffer { address: range.address, size: range.size.min(MAX_RANGE) as u32 });
            data.vertex_buffers = copy(snapshots, compiler, &buffers);
        }
    }
}

/// Gives the address of a snapshot of some values. With no memory for it the device is lost, so no kernel will read it.
#[inline(always)]
fn copy<T: Copy>(snapshots: &mut PageArena, compiler: &Compiler, values: &[T]) -> u64 {
    match snapshots.copy(values) {
        Ok(snapshot) => {
            claim_before(snapshot);
            address(snapshot)
        }
        Err(OutOfMemory) => {
            compiler.runtime.lose(NO_MEMORY);
            0
        }
    }
}
