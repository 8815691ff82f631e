//! Gathering the draws of a whole pass, and running them when they must be finished or take too much memory.

use std::sync::Arc;

use smallvec::SmallVec;

use super::gatherer::{Footprint, Gatherer};
use super::stretches::StretchGatherers;
use super::tracker::{ShaderEffects, StateTracker};
use crate::command::Draw;
use crate::device::helpers;
use crate::draw::segment::{Gathered, MAX_WAITING_BATCHES, SegmentRunner};
use crate::draw::shared::DrawBatch;
use crate::kernel::tile::sample_count;
use crate::pipeline::Compiler;
use crate::raster::TiledFramebuffer;

const BATCHES_WORTH_A_THREAD: usize = 2;

/// The gatherer of the thread that replays a pass, and where its batches go.
pub struct PassGatherer {
    pub(super) gatherer: Gatherer,
    pub(super) outlet: BatchOutlet,
    /// The most memory that the draws have needed at once since [`PassGatherer::take_peak_bytes`].
    peak_bytes: usize,
}

/// All that running the batches of a pass takes, but for the draws that the replaying thread has gathered.
pub(super) struct BatchOutlet {
    pub segments: SegmentRunner,
    pub stretches: StretchGatherers,
    /// How many batches waited when the last one was added.
    pub waiting: usize,
    /// Whether the batch queue has grown long enough for one more thread.
    pub wants_help: bool,
}

impl BatchOutlet {
    /// Queues a full batch. If too many wait, it runs them, and they may name any draw that is `gathered`.
    #[inline(never)]
    pub fn accept(&mut self, batch: &mut DrawBatch, gathered: &mut Gathered) {
        self.waiting = self.segments.batch_queue.add(batch);
        self.wants_help = self.waiting >= BATCHES_WORTH_A_THREAD;
        if self.waiting >= MAX_WAITING_BATCHES {
            self.run(gathered, false);
        }
    }

    fn run(&mut self, gathered: &mut Gathered, ends_pass: bool) {
        let others = self.stretches.in_use().map(|gatherer| &mut gatherer.gathered);
        self.segments
            .run(&mut SmallVec::<[_; 1]>::from_iter([gathered].into_iter().chain(others)), ends_pass);
        (self.waiting, self.wants_help) = (0, false);
    }
}

impl PassGatherer {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        PassGatherer {
            gatherer: Gatherer::new(&compiler.runtime, 0),
            outlet: BatchOutlet {
                segments: SegmentRunner::new(compiler),
                stretches: StretchGatherers::default(),
                waiting: 0,
                wants_help: false,
            },
            peak_bytes: 0,
        }
    }

    #[inline]
    pub fn tracker(&mut self) -> &mut StateTracker {
        &mut self.gatherer.tracker
    }

    #[inline]
    pub fn segments(&mut self) -> &mut SegmentRunner {
        &mut self.outlet.segments
    }

    pub fn framebuffer(&self) -> &TiledFramebuffer {
        &self.outlet.segments.framebuffer
    }

    pub fn take_peak_bytes(&mut self) -> usize {
        std::mem::take(&mut self.peak_bytes)
    }

    /// Lets other threads start on the draws so far, if there are enough.
    #[inline]
    pub fn share(&mut self, scope: &rayon::Scope<'_>) {
        if std::mem::take(&mut self.outlet.wants_help) {
            helpers::call_for_help(&self.outlet.segments.batch_queue, scope);
        }
    }

    /// Queues the batch that is being filled, and lets other threads start on all.
    pub fn share_all(&mut self, scope: &rayon::Scope<'_>) {
        let batch_queue = &self.outlet.segments.batch_queue;
        self.gatherer.flush(&mut |batch, _| self.outlet.waiting = batch_queue.add(batch));
        if self.outlet.waiting > 0 {
            helpers::call_for_help(batch_queue, scope);
        }
    }

    /// Says whether a small command or a round can be gathered with no need to run any tiles.
    pub fn has_room(&self) -> bool {
        [self.gatherer.footprint(), self.outlet.stretches.footprint].into_iter().all(Footprint::has_room)
            && self.outlet.waiting < MAX_WAITING_BATCHES / 4
    }

    pub fn effects(&self) -> ShaderEffects {
        self.gatherer.tracker.effects.and(self.outlet.stretches.effects)
    }

    /// Runs all the draws so far, and forgets them. If `ends_pass`, the store and resolve operations follow.
    pub fn finish(&mut self, ends_pass: bool) {
        let PassGatherer { gatherer, outlet, .. } = self;
        gatherer.flush(&mut |batch, _| _ = outlet.segments.batch_queue.add(batch));
        outlet.run(&mut gatherer.gathered, ends_pass);
        let bytes =
            outlet.segments.take_binned_bytes() + gatherer.forget_draws() + outlet.stretches.forget_draws();
        self.peak_bytes = self.peak_bytes.max(bytes);
    }

    /// Forgets all that belongs to a pass that is finished.
    pub fn end_pass(&mut self) {
        self.outlet.segments.framebuffer.forget_tiles();
        self.outlet.stretches.end_pass();
        self.gatherer.tracker.end_pass();
    }

    /// Gathers a draw of vertices for one view.
    pub fn draw_vertices(&mut self, draw: &Draw, view_index: u32) {
        if draw.count > 0 && draw.instance_count > 0 {
            self.prepare(false);
            let PassGatherer { gatherer, outlet, .. } = self;
            gatherer.draw_vertices(draw, view_index, &mut |batch, gathered| outlet.accept(batch, gathered));
        }
    }

    /// Makes room for a draw, and brings what is prepared up to date.
    #[inline(always)]
    pub(super) fn prepare(&mut self, meshes: bool) {
        let framebuffer = &self.outlet.segments.framebuffer;
        // Only a pass with no attachments takes its sample count from the draws.
        let samples = sample_count(self.gatherer.tracker.bound.state.multisample.samples);
        let resampled = framebuffer.layout.samples != samples && !framebuffer.has_attachments();
        if resampled || self.gatherer.footprint().is_full() {
            self.finish(false);
        }
        let SegmentRunner { compiler, framebuffer, .. } = &mut self.outlet.segments;
        if resampled {
            framebuffer.layout.samples = samples;
            self.gatherer.tracker.cache.clear();
        }
        self.gatherer.prepare(meshes, framebuffer, compiler);
    }
}
