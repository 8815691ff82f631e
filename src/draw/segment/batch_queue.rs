//! The batches that wait for the front end, and the memory that threads run them in.
//!
//! Any thread may work here at any time, so the first draws of a pass are shaded while later ones are still being
//! gathered. Batches are claimed in order, so once no thread is at work, those that were begun are the first ones.
//!
//! A segment ends with the first batch that is suspended, if any is. What later batches have made is held over until that
//! one has run to its end.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::budget;
use super::budget::{MAX_BATCH_BYTES, MAX_SPARE_BATCHES};
use crate::device::helpers::{Backlog, Helpers};
use crate::device::job_graph::{self, JobId, Join};
use crate::draw::shared::DrawBatch;
use crate::draw::stages::{FrontWorker, Products, Stop};
use crate::pipeline::Compiler;
use crate::raster::TiledFramebuffer;

/// The batches of a pass that have been gathered and not rendered, and the worker slots that run them.
pub struct BatchQueue {
    compiler: Arc<Compiler>,
    queued: Mutex<QueuedBatches>,
    /// There is a worker slot for each thread.
    worker_slots: Box<[CachePadded<Mutex<WorkerSlot>>]>,
    helpers: Helpers,
}

/// The part of a [`BatchQueue`] that its lock guards.
#[derive(Default)]
struct QueuedBatches {
    waiting: VecDeque<DrawBatch>,
    /// Finished batches, which are kept for their memory.
    spare: Vec<DrawBatch>,
    /// The number of the first batch that waits. Numbers start again after a segment that holds nothing over.
    next: u32,
    /// The batch that the last segment ended in the middle of, as the index of its worker slot and its number.
    resumable: Option<(usize, u32)>,
    /// The size of what the segment's batches have made, and the size at which no more are begun.
    bytes: usize,
    budget: usize,
    /// What the workers may keep between segments, which the largest pass so far decides.
    kept_bytes: usize,
    grid: [u32; 2],
    /// The batches that have run since the last segment, while the graph of jobs is being recorded.
    timed: Vec<JobId>,
}

/// The memory that one thread at a time runs batches in, with what they have made.
#[derive(Default)]
struct WorkerSlot {
    worker: Option<FrontWorker>,
    /// The number of the last batch in the worker's products, unless they have all been rendered.
    last_batch: Option<u32>,
    /// The batch that the worker has stopped in the middle of, and its number.
    suspended: Option<(DrawBatch, u32)>,
}

impl WorkerSlot {
    /// The products that wait for their tiles to be rendered.
    fn products(&self) -> Option<&Products> {
        self.last_batch.and(self.worker.as_ref()).map(|worker| &worker.products)
    }
}

/// What the front end has made for one segment.
pub struct Binned<'a> {
    pub products: &'a [&'a Products],
    /// The batches of the segment. The products may have others too.
    pub batches: RangeInclusive<u32>,
    /// No batch is left to run.
    pub is_all: bool,
}

impl BatchQueue {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        BatchQueue {
            compiler: compiler.clone(),
            queued: Mutex::default(),
            worker_slots: (0..compiler.runtime.settings.threads).map(|_| CachePadded::default()).collect(),
            helpers: Helpers::new(compiler.runtime.settings.threads),
        }
    }

    pub fn begin_pass(&self, framebuffer: &TiledFramebuffer) {
        let mut queued = self.queued.lock();
        (queued.budget, queued.grid) = (budget::segment_bytes(framebuffer), framebuffer.grid());
        queued.kept_bytes = queued.kept_bytes.max(budget::kept_bytes(queued.budget));
    }

    pub fn len(&self) -> usize {
        self.queued.lock().waiting.len()
    }

    /// Takes a batch, leaves an empty one in its place, and says how many now wait.
    pub fn add(&self, batch: &mut DrawBatch) -> usize {
        if !self.compiler.runtime.is_running() {
            batch.clear();
            return 0;
        }
        batch.release = job_graph::release();
        let mut queued = self.queued.lock();
        let full = std::mem::replace(batch, queued.spare.pop().unwrap_or_default());
        queued.waiting.push_back(full);
        queued.waiting.len()
    }

    /// Takes batches in their order.
    pub fn add_all(&self, batches: impl Iterator<Item = DrawBatch>) {
        if self.compiler.runtime.is_running() {
            let release = job_graph::release();
            self.queued.lock().waiting.extend(batches.map(|batch| batch.released_by(release)));
        }
    }

    /// Gives a batch, and leaves an empty one in its place.
    pub fn swap_for_spare(&self, batch: &mut DrawBatch) -> DrawBatch {
        std::mem::replace(batch, self.queued.lock().spare.pop().unwrap_or_default())
    }

    /// Runs batches until there are none or the budget is spent, gives their products to `render`, and forgets those.
    /// Says whether that was all the batches.
    pub fn finish_segment(&self, render: impl FnOnce(Binned<'_>)) -> bool {
        let work = || {
            (0..self.len().min(self.worker_slots.len())).into_par_iter().for_each(|_| self.work(&mut |_| {}))
        };
        let resumable = self.queued.lock().resumable.take();
        let join = Join::begin();
        match resumable {
            Some((worker_slot, _)) => {
                _ = rayon::join(|| self.resume(&mut self.worker_slots[worker_slot].lock()), work)
            }
            None => work(),
        }
        // This waits for the helpers, and keeps out any that start late.
        let mut worker_slots = Vec::from_iter(self.worker_slots.iter().map(|worker_slot| worker_slot.lock()));
        join.end(self.queued.lock().timed.drain(..));
        let suspended = worker_slots
            .iter()
            .enumerate()
            .filter_map(|(index, worker_slot)| Some((index, worker_slot.suspended.as_ref()?.1)));
        let cut = suspended.min_by_key(|&(_, number)| number);
        let last = cut.map_or(u32::MAX, |(_, number)| number);
        let is_all = cut.is_none() && self.len() == 0;
        render(Binned {
            products: &Vec::from_iter(worker_slots.iter().filter_map(|worker_slot| worker_slot.products())),
            batches: resumable.map_or(0, |(_, number)| number)..=last,
            is_all,
        });

        let mut queued = self.queued.lock();
        Self::forget_products(&mut worker_slots, last, queued.kept_bytes);
        queued.bytes =
            worker_slots.iter().filter_map(|worker_slot| worker_slot.products()).map(Products::bytes).sum();
        queued.resumable = cut;
        if !is_all && let release @ Some(_) = job_graph::release() {
            let suspended = worker_slots.iter_mut().filter_map(|worker_slot| worker_slot.suspended.as_mut());
            queued
                .waiting
                .iter_mut()
                .chain(suspended.map(|(batch, _)| batch))
                .for_each(|batch| batch.release = release);
        }
        if cut.is_none() {
            queued.next = 0;
        }
        is_all
    }

    /// Forgets the products that have no batch after `last`. Work falls on other threads and other lists in each segment,
    /// so once they hold more than `limit` bytes together, those that were mostly idle give their memory back.
    fn forget_products(worker_slots: &mut [MutexGuard<'_, WorkerSlot>], last: u32, limit: usize) {
        let workers = worker_slots.iter().filter_map(|worker_slot| worker_slot.worker.as_ref());
        let is_over = workers.map(|worker| worker.products.resident_bytes()).sum::<usize>() > limit;
        for worker_slot in worker_slots.iter_mut().filter(|worker_slot| worker_slot.last_batch <= Some(last))
        {
            let used = worker_slot.products().map_or(0, Products::bytes);
            worker_slot.last_batch = None;
            if let Some(worker) = &mut worker_slot.worker
                && is_over
                && worker.products.resident_bytes() > 2 * used
            {
                worker.products = Products::default();
            }
        }
    }

    /// Goes on with the first of the suspended batches, whatever is left of the budget, since all others wait for it.
    fn resume(&self, worker_slot: &mut WorkerSlot) {
        let mut queued = self.queued.lock();
        if let Some((batch, number)) = worker_slot.suspended.take_if(|_| self.compiler.runtime.is_running()) {
            self.run(worker_slot, &mut queued, batch, number, MAX_BATCH_BYTES, &mut |_| {});
        }
        self.take_batches(worker_slot, &mut queued, &mut |_| {});
    }

    fn take_batches(
        &self,
        worker_slot: &mut WorkerSlot,
        queued: &mut MutexGuard<'_, QueuedBatches>,
        waiting: &mut dyn FnMut(usize),
    ) {
        let allowance = budget::batch_bytes(self.worker_slots.len());
        while worker_slot.suspended.is_none()
            && queued.bytes < queued.budget
            && self.compiler.runtime.is_running()
            && let Some(batch) = queued.waiting.pop_front()
        {
            let number = queued.next;
            queued.next += 1;
            self.run(worker_slot, queued, batch, number, allowance, waiting);
        }
    }

    /// Runs a batch, with the queue unlocked, until it ends or is suspended.
    fn run(
        &self,
        worker_slot: &mut WorkerSlot,
        queued: &mut MutexGuard<'_, QueuedBatches>,
        mut batch: DrawBatch,
        number: u32,
        allowance: usize,
        waiting: &mut dyn FnMut(usize),
    ) {
        let (grid, others) = (queued.grid, queued.waiting.len());
        let (outcome, bytes, job) = MutexGuard::unlocked(queued, || {
            waiting(others);
            let worker = worker_slot.worker.get_or_insert_default();
            if worker_slot.last_batch.replace(number).is_none() {
                worker.products.reset(grid);
            }
            let before = worker.products.bytes();
            let (outcome, job) = job_graph::run_after("batches", batch.release, || {
                worker.run(&self.compiler, number, &batch, allowance)
            });
            match outcome {
                Ok(()) => batch.clear(),
                Err(Stop::OutOfMemory) => {
                    self.compiler.runtime.lose("there is no memory for the vertices and primitives of a draw")
                }
                Err(Stop::Full | Stop::DeviceLost) => {}
            }
            (outcome, worker.products.bytes() - before, job)
        });
        queued.bytes += bytes;
        queued.timed.extend(job);
        match outcome {
            Err(Stop::Full) => worker_slot.suspended = Some((batch, number)),
            Ok(()) if queued.spare.len() < MAX_SPARE_BATCHES => queued.spare.push(batch),
            _ => {}
        }
    }
}

impl Backlog for BatchQueue {
    fn helpers(&self) -> &Helpers {
        &self.helpers
    }

    fn work(&self, waiting: &mut dyn FnMut(usize)) {
        let is_free = |worker_slot: &MutexGuard<'_, WorkerSlot>| worker_slot.suspended.is_none();
        if let Some(mut worker_slot) =
            self.worker_slots.iter().find_map(|worker_slot| worker_slot.try_lock().filter(is_free))
        {
            self.take_batches(&mut worker_slot, &mut self.queued.lock(), waiting);
        }
    }
}
