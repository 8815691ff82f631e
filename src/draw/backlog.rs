//! The batches that wait for the front end, and the memory that threads run them in.
//!
//! Any thread may work here at any time, so the first draws of a pass are shaded while later ones are still being
//! gathered. Batches are claimed in order, so once no thread is at work, those that are done are the first ones.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::batch::Batch;
use super::sink::Products;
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
    /// The number of the first that waits, in its segment.
    next: u32,
    /// The size of what the segment's batches have made, and the size at which no more are begun.
    bytes: usize,
    budget: usize,
    grid: [u32; 2],
}

#[derive(Default)]
struct Desk {
    worker: Option<FrontWorker>,
    /// Its products belong to the present segment.
    is_used: bool,
}

/// When the vertices, primitives and bins have grown to this many bytes, their tiles are rendered to make room. It can be
/// exceeded by one batch for each thread. Ending a segment early stores and loads the attachments, so the larger those
/// are, the more it pays to wait.
fn memory_budget(framebuffer: &Framebuffer) -> usize {
    let [columns, rows] = framebuffer.grid();
    (2 * (columns * rows) as usize * framebuffer.layout.size()).clamp(16 << 20, 128 << 20)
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
        (pile.budget, pile.grid) = (memory_budget(framebuffer), framebuffer.grid());
    }

    pub fn len(&self) -> usize {
        self.pile.lock().waiting.len()
    }

    /// Takes a batch, leaves an empty one in its place, and says how many now wait.
    pub fn add(&self, batch: &mut Batch) -> usize {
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
    /// `render` is also told whether that was all the batches, which is the result too.
    pub fn finish_segment(&self, render: impl FnOnce(&[&Products], bool)) -> bool {
        (0..self.len().min(self.desks.len())).into_par_iter().for_each(|_| self.work());
        // This waits for the helpers, and keeps out any that start late.
        let mut desks: Vec<_> = self.desks.iter().map(|desk| desk.lock()).collect();
        let is_all = {
            let mut pile = self.pile.lock();
            (pile.next, pile.bytes) = (0, 0);
            pile.waiting.is_empty()
        };
        let used = desks.iter_mut().filter_map(|desk| std::mem::take(&mut desk.is_used).then_some(&**desk));
        render(&Vec::from_iter(used.filter_map(|desk| Some(&desk.worker.as_ref()?.products))), is_all);
        is_all
    }

    fn work(&self) {
        let Some(mut desk) = self.desks.iter().find_map(|desk| desk.try_lock()) else { return };
        let (Desk { worker, is_used }, mut pile) = (&mut *desk, self.pile.lock());
        while pile.bytes < pile.budget
            && !self.compiler.runtime.is_lost()
            && let Some(mut batch) = pile.waiting.pop_front()
        {
            let (number, grid) = (pile.next, pile.grid);
            pile.next += 1;
            pile.bytes += MutexGuard::unlocked(&mut pile, || {
                let worker = worker.get_or_insert_default();
                if !std::mem::replace(is_used, true) {
                    worker.products.reset(grid);
                }
                let before = worker.products.bytes();
                worker.run(&self.compiler, number, &batch);
                batch.clear();
                worker.products.bytes() - before
            });
            pile.spare.push(batch);
        }
    }
}
