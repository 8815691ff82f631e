//! Running the gathered draws: all their batches in parallel, and then all their tiles.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::iter::{IntoParallelRefIterator, IntoParallelRefMutIterator, ParallelIterator};

use super::batch::Batches;
use super::feedback::Feedback;
use super::state::Record;
use super::worker::FrontWorker;
use crate::pipeline::{Compiler, Variant};
use crate::raster::{Framebuffer, Job, Segment, TileWorker};

/// When the vertices, primitives and bins have grown to this many bytes, their tiles are rendered to make room. It can be
/// exceeded by one batch for each thread. Ending a segment early stores and loads the attachments, so the larger those
/// are, the more it pays to wait.
fn memory_budget(framebuffer: &Framebuffer) -> usize {
    let [columns, rows] = framebuffer.grid();
    (2 * (columns * rows) as usize * framebuffer.layout.size()).clamp(16 << 20, 128 << 20)
}

/// Draws that wait to be run. `records` and `jobs` are the front end's and the back end's part of each.
#[derive(Default)]
pub struct Gathered {
    pub records: Vec<Record>,
    pub jobs: Vec<Job>,
    pub batches: Batches,
    /// The buffers of transform feedback, and how far the segments so far have filled them.
    pub feedback: Feedback,
    uncompiled: Vec<Arc<Variant>>,
}

impl Gathered {
    /// Notes a kernel that a draw will use, so that all new ones can be compiled in parallel.
    pub fn note(&mut self, variant: Arc<Variant>) -> Arc<Variant> {
        if !variant.is_compiled() && !self.uncompiled.iter().any(|noted| Arc::ptr_eq(noted, &variant)) {
            self.uncompiled.push(variant.clone());
        }
        variant
    }
}

/// One of each for every thread that has been needed so far.
#[derive(Default)]
pub struct Workers {
    front: Vec<FrontWorker>,
    back: Vec<TileWorker>,
}

/// As many workers as there are threads, or tasks if those are fewer.
fn enlist<Worker: Default>(workers: &mut Vec<Worker>, tasks: usize) -> &mut [Worker] {
    let count = tasks.min(rayon::current_num_threads());
    workers.resize_with(count.max(workers.len()), Worker::default);
    &mut workers[..count]
}

impl Workers {
    /// Runs and removes the batches. If `ends_pass`, the store and resolve operations follow.
    pub fn run(
        &mut self,
        compiler: &Compiler,
        gathered: &mut Gathered,
        framebuffer: &mut Framebuffer,
        ends_pass: bool,
    ) {
        gathered.uncompiled.par_iter().for_each(|variant| _ = variant.program(compiler));
        gathered.uncompiled.clear();

        let Gathered { records, jobs, batches, feedback, .. } = gathered;
        let (budget, mut done) = (memory_budget(framebuffer), 0);
        loop {
            // Batches are claimed in order, so those that are done are always the first ones.
            let (next, bytes) = (AtomicUsize::new(done), AtomicUsize::new(0));
            let front = enlist(&mut self.front, batches.len() - done);
            front.par_iter_mut().for_each(|worker| {
                worker.products.reset(framebuffer.grid());
                while bytes.load(Ordering::Relaxed) < budget && !compiler.runtime.is_lost() {
                    let (batch, before) = (next.fetch_add(1, Ordering::Relaxed), worker.products.bytes());
                    if batch >= batches.len() {
                        break;
                    }
                    worker.run(compiler, records, batch as u32, batches.get(batch));
                    bytes.fetch_add(worker.products.bytes() - before, Ordering::Relaxed);
                }
            });
            done = next.into_inner().min(batches.len());

            // SAFETY: the workers still hold their vertices, and the application keeps the buffers alive.
            unsafe { feedback.write(records, front.iter().map(|worker| &worker.products.captured)) };
            let bins: Vec<_> = front.iter().map(|worker| &worker.products.bins).collect();
            let is_last = ends_pass && done == batches.len();
            let (tiles, strips) =
                framebuffer.tiles(bins.iter().flat_map(|bins| bins.touched()).copied(), is_last);
            let segment = Segment { compiler, framebuffer, jobs, bins: &bins, is_last };
            let next = AtomicUsize::new(0);
            let claim = || {
                tiles
                    .get(next.fetch_add(1, Ordering::Relaxed))
                    .copied()
                    .filter(|_| !compiler.runtime.is_lost())
            };
            let next_strip = AtomicUsize::new(0);
            enlist(&mut self.back, tiles.len() + strips.len()).par_iter_mut().for_each(|worker| {
                worker.render(segment, std::iter::from_fn(claim));
                while let Some(strip) = strips.get(next_strip.fetch_add(1, Ordering::Relaxed)) {
                    // SAFETY: each strip is claimed once, and has none of the tiles.
                    unsafe { strip.clear(segment.framebuffer) };
                }
            });

            if !is_last {
                framebuffer.mark_begun(&tiles);
            }
            if done == batches.len() || compiler.runtime.is_lost() {
                return batches.clear();
            }
        }
    }
}
