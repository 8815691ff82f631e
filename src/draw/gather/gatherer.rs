//! Turning draws into jobs for the tiles and pieces for the batches.
//!
//! The usual path of a draw is all in line, since a structure that passes through the stack stalls on being read back.

use std::sync::Arc;

use super::batcher::Batcher;
use super::prepare::Prepared;
use super::tracker::{NO_MEMORY, StateTracker};
use crate::command::{Draw, GroupDraw};
use crate::compute;
use crate::draw::assembly::{Cursor, Indices};
use crate::draw::segment::{MAX_DRAW_STATES, MAX_DRAWS, MAX_SNAPSHOT_BYTES, SegmentRunner};
use crate::draw::shared::{BATCH_PRIMITIVES, Piece, VertexDraw, VertexState, Work};
use crate::host_memory::TryGrow;
use crate::kernel::abi::{DrawData, RawPtr};
use crate::kernel::tile::sample_count;
use crate::pipeline::Compiler;
use crate::raster::Job;
use crate::resource::Counter;
use crate::simd::claim_after;

/// Instances of at most this many vertices share vectors.
const SMALL_INSTANCE: u32 = 48;

/// Says whether a draw needs the vertex kernel whose vectors hold vertices of several instances.
#[inline]
pub fn mixes_instances(draw: &Draw) -> bool {
    draw.instance_count > 1 && draw.count <= SMALL_INSTANCE
}

/// Takes draws with the state of its tracker, and has them run when they must be finished or take too much memory.
pub struct Gatherer {
    pub tracker: StateTracker,
    pub segments: SegmentRunner,
    batcher: Batcher,
    /// The most memory that the draws have needed at once since [`Gatherer::take_peak_bytes`].
    peak_bytes: usize,
}

impl Gatherer {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        Gatherer {
            tracker: StateTracker::new(&compiler.runtime),
            segments: SegmentRunner::new(compiler),
            batcher: Batcher::default(),
            peak_bytes: 0,
        }
    }

    pub fn take_peak_bytes(&mut self) -> usize {
        std::mem::take(&mut self.peak_bytes)
    }

    /// Lets another thread start on the draws so far, if there are enough.
    #[inline]
    pub fn share(&mut self, scope: &rayon::Scope<'_>) {
        if self.batcher.take_wish_for_help() {
            self.segments.batch_queue.call_for_help(scope);
        }
    }

    /// Runs all the draws so far, and forgets them. If `ends_pass`, the store and resolve operations follow.
    pub fn finish(&mut self, ends_pass: bool) {
        self.batcher.flush(&self.segments.batch_queue);
        self.segments.run(ends_pass);
        self.peak_bytes = self.peak_bytes.max(self.segments.forget_draws() + self.tracker.snapshots.bytes());
        self.tracker.forget_draws();
    }

    /// Gathers a draw of vertices for one view.
    pub fn draw_vertices(&mut self, draw: &Draw, view_index: u32) {
        if draw.count == 0 || draw.instance_count == 0 {
            return;
        }
        self.prepare(false);
        let (Some(prepared), bound) = (self.tracker.cache.chosen(), &self.tracker.bound) else { return };
        let (Some(vertex), weight) = (&prepared.state.vertex, prepared.weight) else { return };
        let mixes_instances = mixes_instances(draw);
        vertex.require_kernel(mixes_instances, bound, &mut self.segments.gathered);
        let (topology, max_primitives) =
            (vertex.topology, vertex.max_primitives.min(draw.count.max(BATCH_PRIMITIVES)));
        // SAFETY: `set_inputs` was promised that the buffer stays as it is until the draw is finished.
        let indices =
            unsafe { Indices::new(draw, bound.inputs(), bound.state.input_assembly.primitive_restart) };
        self.tracker
            .count(Counter::InputAssemblyVertices, u64::from(draw.count) * u64::from(draw.instance_count));

        let base_vertex = if draw.indexed { draw.vertex_offset as u32 } else { draw.first };
        let data = DrawData {
            base_vertex,
            base_instance: draw.first_instance,
            draw_index: draw.draw_index,
            view_index,
            state: RawPtr::new(&prepared.state.data),
            ..self.tracker.snapshot()
        };
        let Some(index) = self.add_job(data) else { return };
        let work = move || Work::Assembled(data, VertexDraw { indices, count: draw.count, mixes_instances });
        let primitives = topology.primitive_count(draw.count);
        // Most draws are one piece, with no restart to look for.
        if draw.instance_count == 1 && (1..max_primitives).contains(&primitives) && !indices.may_restart() {
            let piece =
                Piece { draw: index, cursor: Cursor::default(), primitives: 0..primitives, instances: 0..1 };
            // SAFETY: the work has the chosen state, and the snapshots that were just taken.
            unsafe { self.push(piece, work, weight) };
        } else {
            // SAFETY: as above.
            unsafe { self.push_cut(index, work(), draw.instance_count, max_primitives) };
        }
    }

    /// Cuts a draw of vertices into pieces, and adds them to batches.
    ///
    /// # Safety
    /// The work meets the conditions of [`Gatherer::push`].
    #[inline(never)]
    unsafe fn push_cut(&mut self, index: u32, work: Work, instances: u32, max_primitives: u32) {
        let Work::Assembled(_, VertexDraw { indices, count, .. }) = work else { return };
        let Some(&Prepared { ref state, weight, .. }) = self.tracker.cache.chosen() else { return };
        let Some(VertexState { topology, .. }) = state.vertex else { return };
        let advance = |cursor: &mut Cursor| {
            cursor.advance(
                topology,
                count,
                max_primitives,
                |positions| indices.find_restart(positions),
                |_| {},
            )
        };
        // SAFETY: the caller's promise.
        Piece::cut(index, instances, max_primitives, advance, |piece| unsafe {
            self.push(piece, || work, weight)
        });
    }

    /// Gathers a grid of mesh workgroups for one view.
    ///
    /// # Safety
    /// The payload is as long as the mesh shader expects, with room for a whole last vector.
    pub(super) unsafe fn draw_meshes(&mut self, draw: &GroupDraw, view_index: u32, payload: &[u32]) {
        let Ok(total @ 1..) = u32::try_from(compute::volume(draw.count)) else { return };
        self.prepare(true);
        let Some(prepared) = self.tracker.cache.chosen() else { return };
        let (weight, state) = (prepared.weight, RawPtr::new(&prepared.state.data));
        let payload = self.tracker.snapshots.copy(payload);
        let data = DrawData { draw_index: draw.draw_index, view_index, state, ..self.tracker.snapshot() };
        let (work, draw_first) = (|| Work::Meshes { data, count: draw.count, payload }, draw.first);
        let Some(draw) = self.add_job(data) else { return };
        let max_workgroups = (BATCH_PRIMITIVES / weight).max(1);
        for first in (draw_first..total).step_by(max_workgroups as usize) {
            let primitives = first..total.min(first.saturating_add(max_workgroups));
            let piece = Piece { draw, cursor: Cursor::default(), primitives, instances: 0..1 };
            // SAFETY: the work has the chosen state, and the snapshots that were just taken.
            if !unsafe { self.push(piece, work, weight) } {
                break;
            }
        }
    }

    /// Makes room for a draw, and brings what is prepared up to date.
    #[inline(always)]
    fn prepare(&mut self, meshes: bool) {
        let SegmentRunner { framebuffer, gathered, .. } = &self.segments;
        // Only a pass with no attachments takes its sample count from the draws.
        let samples = sample_count(self.tracker.bound.state.multisample.samples);
        let resampled = !framebuffer.has_attachments() && framebuffer.layout.samples != samples;
        if resampled
            || gathered.jobs.len() >= MAX_DRAWS
            || gathered.states.len() >= MAX_DRAW_STATES
            || self.tracker.snapshots.bytes() >= MAX_SNAPSHOT_BYTES
        {
            self.finish(false);
        }
        let SegmentRunner { compiler, framebuffer, gathered, .. } = &mut self.segments;
        let StateTracker { bound, cache, .. } = &mut self.tracker;
        if resampled {
            framebuffer.layout.samples = samples;
            cache.clear();
        }
        cache.choose(bound, meshes, || Prepared::new(bound, meshes, framebuffer, compiler, gathered));
    }

    /// Adds the job of a prepared draw, and gives its index. With no memory for it, the device is lost.
    #[inline(always)]
    fn add_job(&mut self, data: DrawData) -> Option<u32> {
        let Prepared { state, shading, index, .. } = self.tracker.cache.chosen_mut()?;
        let SegmentRunner { compiler, gathered, .. } = &mut self.segments;
        let state = match *index {
            Some(index) => index,
            None => *index.insert(gathered.add_state(state, shading)),
        };
        gathered.jobs.try_make_room(1).inspect_err(|_| compiler.runtime.lose(NO_MEMORY)).ok()?;
        gathered.jobs.push(Job::Shade { data, state });
        claim_after(&gathered.jobs);
        Some(gathered.jobs.len() as u32 - 1)
    }

    /// Adds a piece to a batch, and says whether there is any use in more.
    ///
    /// # Safety
    /// The work is a clear, or else it points to the chosen state and to snapshots since the last [`Gatherer::finish`].
    #[inline(always)]
    pub(super) unsafe fn push(&mut self, piece: Piece, work: impl FnOnce() -> Work, weight: u32) -> bool {
        // SAFETY: states and snapshots are forgotten only once the batches have run.
        unsafe { self.batcher.push(&mut self.segments, piece, work, self.tracker.cache.chosen(), weight) }
    }
}
