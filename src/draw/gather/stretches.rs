//! Gathering on several workers at once. A *stretch* is a run of consecutive draws that one worker gathers.
//!
//! Each worker has a gatherer of its own, whose draws are numbered apart from the others'. The batches of a stretch are
//! queued as soon as those of all before it have been. A *round* is as many stretches as may be gathered with no tiles run.

use std::collections::{BTreeMap, VecDeque};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use rayon::Scope;

use super::bound::ActiveQueries;
use super::gatherer::{Footprint, Gatherer};
use super::pass::PassGatherer;
use super::tracker::{ShaderEffects, StateTracker};
use crate::command::Draw;
use crate::device::helpers::{self, Backlog, Helpers};
use crate::device::job_graph::{self, JobId, Join};
use crate::draw::segment::{
    BatchQueue, MAX_ROUND_CHANGES, MAX_ROUND_DRAWS, MAX_ROUND_PRIMITIVES, SegmentRunner,
};
use crate::draw::shared::{BATCH_PRIMITIVES, DrawBatch};
use crate::pipeline::Shaders;

/// More gatherers than this would only prepare the same states more often.
const MAX_GATHERERS: usize = 32;

/// How many more draws and primitives may be gathered, where no tiles can be run to make room for them.
#[derive(Clone, Copy)]
pub struct DrawAllowance {
    draws: u64,
    /// The draws that may still follow a change of more than the push constants.
    changes: u64,
    primitives: u64,
}

impl DrawAllowance {
    /// Gives all that a renderer with room can take, in a pass with so many views.
    pub fn new(views: u32) -> Self {
        let [draws, changes, primitives] =
            [MAX_ROUND_DRAWS, MAX_ROUND_CHANGES, MAX_ROUND_PRIMITIVES].map(|all| all / u64::from(views));
        DrawAllowance { draws, changes, primitives }
    }

    /// Takes the limit off the changes.
    pub fn with_any_changes(self) -> Self {
        DrawAllowance { changes: u64::MAX, ..self }
    }

    /// Gives a bound on how many primitives each vertex of a draw counts for when batches are filled.
    pub fn weight(shaders: &Shaders) -> u32 {
        match (&shaders.tessellation_evaluation, &shaders.geometry) {
            (None, None) => 1,
            (Some(_), Some(_)) => BATCH_PRIMITIVES,
            _ => BATCH_PRIMITIVES / 16,
        }
    }

    /// Gives what is left after a draw, if there is enough for it.
    #[inline(always)]
    pub fn after(self, draw: &Draw, weight: u32, follows_change: bool) -> Option<Self> {
        let vertices = u64::from(draw.count) * u64::from(draw.instance_count);
        let primitives = self.primitives.checked_sub(vertices.saturating_mul(weight.into()))?;
        let changes = self.changes.checked_sub(follows_change.into())?;
        Some(DrawAllowance { draws: self.draws.checked_sub(1)?, changes, primitives })
    }
}

/// The gatherers that workers take for their stretches. There are none before the first stretch.
#[derive(Default)]
pub(super) struct StretchGatherers {
    gatherers: Vec<CachePadded<Mutex<Gatherer>>>,
    /// The gatherers from this place on have not been used in this pass.
    used: usize,
    /// What the draws that they hold take together.
    pub footprint: Footprint,
    /// What the shaders do that they have met in this pass.
    pub effects: ShaderEffects,
}

impl StretchGatherers {
    /// Gives them in the order of their lists of draws, up to the last that has anything of this pass.
    pub fn in_use(&mut self) -> impl Iterator<Item = &mut Gatherer> {
        self.gatherers[..self.used].iter_mut().map(|gatherer| gatherer.get_mut())
    }

    /// Forgets the draws, which have all run, and gives the bytes that they needed.
    pub fn forget_draws(&mut self) -> usize {
        self.footprint = Footprint::default();
        self.in_use().map(Gatherer::forget_draws).sum()
    }

    pub fn end_pass(&mut self) {
        self.in_use().for_each(|gatherer| gatherer.tracker.end_pass());
        (self.used, self.effects) = Default::default();
    }
}

/// What a worker gathers one stretch with. Nothing is bound in it at first.
pub struct StretchGatherer<'a> {
    gatherer: &'a mut Gatherer,
    segments: &'a SegmentRunner,
    batches: Vec<DrawBatch>,
}

impl StretchGatherer<'_> {
    #[inline]
    pub fn tracker(&mut self) -> &mut StateTracker {
        &mut self.gatherer.tracker
    }

    /// Gathers a draw in every view.
    pub fn draw(&mut self, draw: &Draw) {
        let StretchGatherer { gatherer, segments, batches } = self;
        gatherer.prepare(false, &segments.framebuffer, &segments.compiler);
        for view in segments.framebuffer.views() {
            gatherer.draw_vertices(draw, view, &mut |batch, _| {
                batches.push(segments.batch_queue.swap_for_spare(batch))
            });
        }
    }

    fn finish(self) -> Vec<DrawBatch> {
        let StretchGatherer { gatherer, segments, mut batches } = self;
        gatherer.flush(&mut |batch, _| batches.push(segments.batch_queue.swap_for_spare(batch)));
        batches
    }
}

/// The stretches of one round, which are of any type `T` that `gather` understands.
struct Round<'a, 's, T, Gather> {
    scope: &'a Scope<'s>,
    segments: &'a SegmentRunner,
    gatherers: &'a [CachePadded<Mutex<Gatherer>>],
    queries: &'a ActiveQueries,
    gather: Gather,
    helpers: Helpers,
    /// The stretches that no worker has taken, each with its place in the round.
    waiting: Mutex<VecDeque<(usize, T, Option<JobId>)>>,
    done: Mutex<ReorderBuffer>,
}

/// The batches of the stretches that are done, which wait for those of earlier ones.
#[derive(Default)]
struct ReorderBuffer {
    stretches: BTreeMap<usize, (Vec<DrawBatch>, Option<JobId>)>,
    /// The place of the next stretch to be queued.
    next: usize,
    /// The gatherers from this place on have had no stretch.
    used: usize,
    /// The job that queued the last one, while the graph of jobs is being recorded.
    last_job: Option<JobId>,
}

impl ReorderBuffer {
    /// Queues the batches of every stretch whose turn has come, and says whether there was any.
    fn drain_into(&mut self, queue: &BatchQueue) -> bool {
        let first = self.next;
        while let Some((batches, job)) = self.stretches.remove(&self.next) {
            (_, self.last_job) = job_graph::run_after("gathering", job, || {
                Join::begin().end(self.last_job.into_iter());
                queue.add_all(batches.into_iter());
            });
            self.next += 1;
        }
        self.next > first
    }
}

impl<T: Send, Gather: Fn(T, &mut StretchGatherer<'_>) + Sync> Backlog for Round<'_, '_, T, Gather> {
    fn helpers(&self) -> &Helpers {
        &self.helpers
    }

    fn work(&self, waiting: &mut dyn FnMut(usize)) {
        let take = || {
            let mut stretches = self.waiting.lock();
            Some((stretches.pop_front()?, stretches.len()))
        };
        while let Some(((place, stretch, release), others)) = take() {
            waiting(others);
            let ((taken, batches), job) = job_graph::run_after("gathering", release, || {
                let count = self.gatherers.len();
                let mut places = (place..place + count).map(|place| place % count);
                let free = places.find_map(|place| Some((place, self.gatherers[place].try_lock()?)));
                let (taken, mut gatherer) = free.unwrap_or_else(|| (0, self.gatherers[0].lock()));
                let gatherer = &mut *gatherer;
                gatherer.tracker.set_queries(self.queries);
                let mut gatherer = StretchGatherer { gatherer, segments: self.segments, batches: Vec::new() };
                (self.gather)(stretch, &mut gatherer);
                (taken, gatherer.finish())
            });
            let mut done = self.done.lock();
            done.used = done.used.max(taken + 1);
            done.stretches.insert(place, (batches, job));
            if done.drain_into(&self.segments.batch_queue) {
                drop(done);
                helpers::call_for_help(&self.segments.batch_queue, self.scope);
            }
        }
    }
}

impl PassGatherer {
    /// Calls `gather` for each stretch on some worker, while this thread finds the next, and queues all their batches. The
    /// pass has attachments, [`PassGatherer::has_room`] holds, and the stretches together keep within one [`DrawAllowance`].
    pub fn gather_round<T: Send>(
        &mut self,
        stretches: impl Iterator<Item = T>,
        gather: impl Fn(T, &mut StretchGatherer<'_>) + Sync,
        scope: &Scope<'_>,
    ) {
        let PassGatherer { gatherer: own, outlet, .. } = self;
        let (segments, StretchGatherers { gatherers, .. }) = (&outlet.segments, &mut outlet.stretches);
        own.flush(&mut |batch, _| _ = segments.batch_queue.add(batch));
        let runtime = &segments.compiler.runtime;
        for list in gatherers.len()..runtime.settings.threads.min(MAX_GATHERERS) {
            gatherers.push(CachePadded::new(Mutex::new(Gatherer::new(runtime, list as u32 + 1))));
        }

        let round = Round {
            scope,
            segments,
            gatherers,
            queries: &own.tracker.bound.queries,
            gather,
            helpers: Helpers::new(runtime.settings.threads),
            waiting: Mutex::default(),
            done: Mutex::default(),
        };
        let join = rayon::in_place_scope(|scope| {
            for (place, stretch) in stretches.enumerate() {
                let release = job_graph::release();
                round.waiting.lock().push_back((place, stretch, release));
                helpers::call_for_help(&&round, scope);
            }
            let join = Join::begin();
            helpers::work_with_help(&&round, scope);
            join
        });

        let ReorderBuffer { last_job, used, .. } = round.done.into_inner();
        join.end(last_job.into_iter());
        outlet.waiting = segments.batch_queue.len();
        let stretches = &mut outlet.stretches;
        stretches.used = stretches.used.max(used);
        stretches.footprint = stretches.in_use().map(|gatherer| gatherer.footprint()).sum();
        stretches.effects =
            stretches.in_use().map(|it| it.tracker.effects).fold(Default::default(), ShaderEffects::and);
    }
}
