//! Turning draws into jobs for the tiles and pieces for the batches.
//!
//! The usual path of a draw is all in line, since a structure that passes through the stack stalls on being read back.

use std::sync::Arc;

use super::prepare::Prepared;
use super::tracker::{MAX_SNAPSHOT_BYTES_PER_DRAW, NO_MEMORY, StateTracker};
use crate::command::{Draw, GroupDraw};
use crate::compute;
use crate::device::Runtime;
use crate::draw::assembly::{Cursor, Indices};
use crate::draw::segment::{
    Gathered, MAX_DRAW_STATES, MAX_DRAWS, MAX_SMALL_COMMAND_DRAWS, MAX_SNAPSHOT_BYTES,
};
use crate::draw::shared::{BATCH_PRIMITIVES, DrawBatch, Piece, VertexDraw, VertexState, Work};
use crate::host_memory::TryGrow;
use crate::kernel::abi::{DrawData, RawPtr};
use crate::pipeline::Compiler;
use crate::raster::{Job, TiledFramebuffer};
use crate::resource::Counter;
use crate::simd::claim_after;

/// Instances of at most this many vertices share vectors.
const SMALL_INSTANCE: u32 = 48;

/// Says whether a draw needs the vertex kernel whose vectors hold vertices of several instances.
#[inline]
pub fn mixes_instances(draw: &Draw) -> bool {
    draw.instance_count > 1 && draw.count <= SMALL_INSTANCE
}

/// Takes a full batch, and leaves an empty one. It is also lent the draws that the batch names.
pub type AcceptBatch<'a> = dyn FnMut(&mut DrawBatch, &mut Gathered) + 'a;

/// How much of each limit of a segment some gathered draws take.
#[derive(Clone, Copy, Default)]
pub struct Footprint {
    draws: usize,
    states: usize,
    snapshot_bytes: usize,
}

impl Footprint {
    #[inline(always)]
    pub fn is_full(self) -> bool {
        self.draws >= MAX_DRAWS || self.states >= MAX_DRAW_STATES || self.snapshot_bytes >= MAX_SNAPSHOT_BYTES
    }

    /// Says whether all the draws of a small command fit, even if each has a state and snapshots of its own.
    pub fn has_room(self) -> bool {
        !Footprint {
            draws: self.draws + MAX_SMALL_COMMAND_DRAWS,
            states: self.states + MAX_SMALL_COMMAND_DRAWS,
            snapshot_bytes: self.snapshot_bytes + MAX_SMALL_COMMAND_DRAWS * MAX_SNAPSHOT_BYTES_PER_DRAW,
        }
        .is_full()
    }
}

impl std::iter::Sum for Footprint {
    fn sum<I: Iterator<Item = Self>>(footprints: I) -> Self {
        footprints.fold(Footprint::default(), |sum, each| Footprint {
            draws: sum.draws + each.draws,
            states: sum.states + each.states,
            snapshot_bytes: sum.snapshot_bytes + each.snapshot_bytes,
        })
    }
}

/// Takes draws with the state of its tracker, lists them, and packs their pieces into batches.
pub struct Gatherer {
    pub tracker: StateTracker,
    pub gathered: Gathered,
    /// The batch that is being filled.
    batch: DrawBatch,
    runtime: Arc<Runtime>,
}

impl Gatherer {
    /// Makes the gatherer whose list of draws has this place among those of a segment.
    pub fn new(runtime: &Arc<Runtime>, list: u32) -> Self {
        Gatherer {
            tracker: StateTracker::new(runtime),
            gathered: Gathered::new(list),
            batch: DrawBatch::default(),
            runtime: runtime.clone(),
        }
    }

    #[inline(always)]
    pub fn footprint(&self) -> Footprint {
        let Gathered { jobs, states, .. } = &self.gathered;
        Footprint { draws: jobs.len(), states: states.len(), snapshot_bytes: self.tracker.snapshots.bytes() }
    }

    /// Hands on the batch as it is, unless it is empty.
    pub fn flush(&mut self, accept: &mut AcceptBatch<'_>) {
        if !self.batch.pieces.is_empty() {
            accept(&mut self.batch, &mut self.gathered);
        }
    }

    /// Forgets the draws, which have all run, and gives the bytes that they needed.
    pub fn forget_draws(&mut self) -> usize {
        let bytes = self.gathered.bytes() + self.tracker.snapshots.bytes();
        self.gathered.forget_draws();
        self.tracker.forget_draws();
        bytes
    }

    /// Brings what is prepared up to date, for a draw of meshes or one of vertices.
    #[inline(always)]
    pub fn prepare(&mut self, meshes: bool, framebuffer: &TiledFramebuffer, compiler: &Compiler) {
        let StateTracker { bound, cache, .. } = &mut self.tracker;
        cache.choose(bound, meshes, || {
            Prepared::new(bound, meshes, framebuffer, compiler, &mut self.gathered)
        });
    }

    /// Gathers a prepared draw of some vertices for one view.
    #[inline(always)]
    pub fn draw_vertices(&mut self, draw: &Draw, view_index: u32, accept: &mut AcceptBatch<'_>) {
        let (Some(prepared), bound) = (self.tracker.cache.chosen(), &self.tracker.bound) else { return };
        let (Some(vertex), weight) = (&prepared.state.vertex, prepared.weight) else { return };
        let mixes_instances = mixes_instances(draw);
        vertex.require_kernel(mixes_instances, bound, &mut self.gathered);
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
        let Some(index) = self.add_shading_job(data) else { return };
        let work = move || Work::Assembled(data, VertexDraw { indices, count: draw.count, mixes_instances });
        let primitives = topology.primitive_count(draw.count);
        // Most draws are one piece, with no restart to look for.
        if draw.instance_count == 1 && (1..max_primitives).contains(&primitives) && !indices.may_restart() {
            let piece =
                Piece { draw: index, cursor: Cursor::default(), primitives: 0..primitives, instances: 0..1 };
            // SAFETY: the work has the chosen state, and the snapshots that were just taken.
            unsafe { self.push(piece, work, weight, accept) };
        } else {
            // SAFETY: as above.
            unsafe { self.push_cut(index, work(), draw.instance_count, max_primitives, accept) };
        }
    }

    /// Cuts a draw of vertices into pieces, and adds them to batches.
    ///
    /// # Safety
    /// The work meets the conditions of [`Gatherer::push`].
    #[inline(never)]
    unsafe fn push_cut(
        &mut self,
        index: u32,
        work: Work,
        instances: u32,
        max_primitives: u32,
        accept: &mut AcceptBatch<'_>,
    ) {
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
            self.push(piece, || work, weight, accept)
        });
    }

    /// Gathers a prepared grid of mesh workgroups for one view.
    ///
    /// # Safety
    /// The payload is as long as the mesh shader expects, with room for a whole last vector.
    pub unsafe fn draw_meshes(
        &mut self,
        draw: &GroupDraw,
        view_index: u32,
        payload: &[u32],
        accept: &mut AcceptBatch<'_>,
    ) {
        let Ok(total @ 1..) = u32::try_from(compute::volume(draw.count)) else { return };
        let Some(prepared) = self.tracker.cache.chosen() else { return };
        let (weight, state) = (prepared.weight, RawPtr::new(&prepared.state.data));
        let payload = self.tracker.snapshots.copy(payload);
        let data = DrawData { draw_index: draw.draw_index, view_index, state, ..self.tracker.snapshot() };
        let (work, draw_first) = (|| Work::Meshes { data, count: draw.count, payload }, draw.first);
        let Some(draw) = self.add_shading_job(data) else { return };
        let max_workgroups = (BATCH_PRIMITIVES / weight).max(1);
        for first in (draw_first..total).step_by(max_workgroups as usize) {
            let primitives = first..total.min(first.saturating_add(max_workgroups));
            let piece = Piece { draw, cursor: Cursor::default(), primitives, instances: 0..1 };
            // SAFETY: the work has the chosen state, and the snapshots that were just taken.
            if !unsafe { self.push(piece, work, weight, accept) } {
                break;
            }
        }
    }

    /// Adds the job of a prepared draw, and gives the draw's number.
    #[inline(always)]
    fn add_shading_job(&mut self, data: DrawData) -> Option<u32> {
        let Prepared { state, shading, index, .. } = self.tracker.cache.chosen_mut()?;
        let state = match *index {
            Some(index) => index,
            None => *index.insert(self.gathered.add_state(state, shading)),
        };
        self.add_job(|| Job::Shade { data, state })
    }

    /// Adds a job, and gives its draw's number. With no memory for it, the device is lost.
    #[inline(always)]
    pub fn add_job(&mut self, job: impl FnOnce() -> Job) -> Option<u32> {
        let Gathered { first_draw, jobs, .. } = &mut self.gathered;
        jobs.try_make_room(1).inspect_err(|_| self.runtime.lose(NO_MEMORY)).ok()?;
        jobs.push(job());
        claim_after(jobs);
        Some(*first_draw + jobs.len() as u32 - 1)
    }

    /// Adds a piece to a batch, and says whether there is any use in more. Each of its primitives turns into about `weight`.
    ///
    /// # Safety
    /// The work is a clear, or else it points to the chosen state and to snapshots since [`Gatherer::forget_draws`].
    #[inline(always)]
    pub unsafe fn push(
        &mut self,
        piece: Piece,
        work: impl FnOnce() -> Work,
        weight: u32,
        accept: &mut AcceptBatch<'_>,
    ) -> bool {
        let cost = piece.cost(weight);
        if !self.batch.has_room(cost) {
            accept(&mut self.batch, &mut self.gathered);
        }
        let state = self.tracker.cache.chosen().map(|prepared| (&prepared.state, &prepared.scissors));
        // SAFETY: states and snapshots are forgotten only once the batches have run.
        unsafe { self.batch.push(|| (piece, work()), state, cost) };
        !self.runtime.is_lost()
    }
}
