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
use std::sync::atomic::{AtomicUsize, Ordering};

use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::batch::Batch;
use super::budget::{self, MAX_BATCH_BYTES, MAX_SPARE_BATCHES};
use super::sink::Products;
use super::suspension::Stop;
use super::worker::FrontWorker;
use crate::pipeline::Compiler;
use crate::raster::Framebuffer;

pub struct Backlog {
    compiler: Arc<Compiler>,
    pile: Mutex<Pile>,
    /// One for each thread.
    desks: Box<[CachePadded<Mutex<Desk>>]>,
    /// The tasks that were started by [`Backlog::call_for_help`], and are not over.
    helpers: AtomicUsize,
}

#[derive(Default)]
struct Pile {
    waiting: VecDeque<Batch>,
    /// Finished ones, for their memory.
    spare: Vec<Batch>,
    /// The number of the first that waits. Numbers start again after a segment that holds nothing over.
    next: u32,
    /// The batch that the last segment ended in the middle of, as the index of its desk and its number.
    resumable: Option<(usize, u32)>,
    /// The size of what the segment's batches have made, and the size at which no more are begun.
    bytes: usize,
    budget: usize,
    grid: [u32; 2],
}

#[derive(Default)]
struct Desk {
    worker: Option<FrontWorker>,
    /// The number of the last batch in the worker's products, unless they have all been rendered.
    last_batch: Option<u32>,
    /// The batch that the worker has stopped in the middle of, and its number.
    suspended: Option<(Batch, u32)>,
}

impl Desk {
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

impl Backlog {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        Backlog {
            compiler: compiler.clone(),
            pile: Mutex::default(),
            desks: (0..compiler.runtime.settings.threads).map(|_| CachePadded::default()).collect(),
            helpers: AtomicUsize::new(0),
        }
    }

    pub fn begin_pass(&self, framebuffer: &Framebuffer) {
        let mut pile = self.pile.lock();
        (pile.budget, pile.grid) = (budget::segment_bytes(framebuffer), framebuffer.grid());
    }

    pub fn len(&self) -> usize {
        self.pile.lock().waiting.len()
    }

    /// Takes a batch, leaves an empty one in its place, and says how many now wait.
    pub fn add(&self, batch: &mut Batch) -> usize {
        if !self.compiler.is_running() {
            batch.clear();
            return 0;
        }
        let mut pile = self.pile.lock();
        let full = std::mem::replace(batch, pile.spare.pop().unwrap_or_default());
        pile.waiting.push_back(full);
        pile.waiting.len()
    }

    /// Sets one more thread to work, unless all but the caller already are.
    pub fn call_for_help(self: &Arc<Self>, scope: &rayon::Scope<'_>) {
        if self.helpers.load(Ordering::Relaxed) + 1 < self.desks.len() {
            self.helpers.fetch_add(1, Ordering::Relaxed);
            let backlog = self.clone();
            scope.spawn(move |_| {
                backlog.work();
                backlog.helpers.fetch_sub(1, Ordering::Relaxed);
            });
        }
    }

    /// Runs batches until there are none or the budget is spent, gives their products to `render`, and forgets those.
    /// Says whether that was all the batches.
    pub fn finish_segment(&self, render: impl FnOnce(Binned<'_>)) -> bool {
        let work = || (0..self.len().min(self.desks.len())).into_par_iter().for_each(|_| self.work());
        let resumable = self.pile.lock().resumable.take();
        match resumable {
            Some((desk, _)) => _ = rayon::join(|| self.resume(&mut self.desks[desk].lock()), work),
            None => work(),
        }
        // This waits for the helpers, and keeps out any that start late.
        let mut desks: Vec<_> = self.desks.iter().map(|desk| desk.lock()).collect();
        let suspended =
            desks.iter().enumerate().filter_map(|(index, desk)| Some((index, desk.suspended.as_ref()?.1)));
        let cut = suspended.min_by_key(|&(_, number)| number);
        let last = cut.map_or(u32::MAX, |(_, number)| number);
        let is_all = cut.is_none() && self.len() == 0;
        render(Binned {
            products: &Vec::from_iter(desks.iter().filter_map(|desk| desk.products())),
            batches: resumable.map_or(0, |(_, number)| number)..=last,
            is_all,
        });

        let mut pile = self.pile.lock();
        Self::forget_products(&mut desks, last, budget::kept_bytes(pile.budget));
        pile.bytes = desks.iter().filter_map(|desk| desk.products()).map(Products::bytes).sum();
        pile.resumable = cut;
        if cut.is_none() {
            pile.next = 0;
        }
        is_all
    }

    /// Forgets the products that have no batch after `last`. Work falls on other threads and other lists in each segment,
    /// so once they hold more than `limit` bytes together, those that were mostly idle give their memory back.
    fn forget_products(desks: &mut [MutexGuard<'_, Desk>], last: u32, limit: usize) {
        let workers = desks.iter().filter_map(|desk| desk.worker.as_ref());
        let is_over = workers.map(|worker| worker.products.resident_bytes()).sum::<usize>() > limit;
        for desk in desks.iter_mut().filter(|desk| desk.last_batch <= Some(last)) {
            let used = desk.products().map_or(0, Products::bytes);
            desk.last_batch = None;
            if let Some(worker) = &mut desk.worker
                && is_over
                && worker.products.resident_bytes() > 2 * used
            {
                worker.products = Products::default();
            }
        }
    }

    fn work(&self) {
        let is_free = |desk: &MutexGuard<'_, Desk>| desk.suspended.is_none();
        if let Some(mut desk) = self.desks.iter().find_map(|desk| desk.try_lock().filter(is_free)) {
            self.take_batches(&mut desk, &mut self.pile.lock());
        }
    }

    /// Goes on with the first of the suspended batches, whatever is left of the budget, since all others wait for it.
    fn resume(&self, desk: &mut Desk) {
        let mut pile = self.pile.lock();
        if let Some((batch, number)) = desk.suspended.take_if(|_| self.compiler.is_running()) {
            self.run(desk, &mut pile, batch, number, MAX_BATCH_BYTES);
        }
        self.take_batches(desk, &mut pile);
    }

    fn take_batches(&self, desk: &mut Desk, pile: &mut MutexGuard<'_, Pile>) {
        let allowance = budget::batch_bytes(self.desks.len());
        while desk.suspended.is_none()
            && pile.bytes < pile.budget
            && self.compiler.is_running()
            && let Some(batch) = pile.waiting.pop_front()
        {
            let number = pile.next;
            pile.next += 1;
            self.run(desk, pile, batch, number, allowance);
        }
    }

    /// Runs a batch, with the pile unlocked, until it ends or is suspended.
    fn run(
        &self,
        desk: &mut Desk,
        pile: &mut MutexGuard<'_, Pile>,
        mut batch: Batch,
        number: u32,
        allowance: usize,
    ) {
        let grid = pile.grid;
        let (outcome, bytes) = MutexGuard::unlocked(pile, || {
            let worker = desk.worker.get_or_insert_default();
            if desk.last_batch.replace(number).is_none() {
                worker.products.reset(grid);
            }
            let before = worker.products.bytes();
            let outcome = worker.run(&self.compiler, number, &batch, allowance);
            match outcome {
                Ok(()) => batch.clear(),
                Err(Stop::OutOfMemory) => {
                    self.compiler.runtime.lose("there is no memory for the vertices and primitives of a draw")
                }
                Err(Stop::Full | Stop::DeviceLost) => {}
            }
            (outcome, worker.products.bytes() - before)
        });
        pile.bytes += bytes;
        match outcome {
            Err(Stop::Full) => desk.suspended = Some((batch, number)),
            Ok(()) if pile.spare.len() < MAX_SPARE_BATCHES => pile.spare.push(batch),
            _ => {}
        }
    }
}
