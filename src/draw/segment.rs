//! Running the gathered draws: what is left of their batches in parallel, and then all their tiles.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crossbeam_utils::CachePadded;
use rayon::iter::{IntoParallelRefIterator, IntoParallelRefMutIterator, ParallelIterator};

use super::batch_queue::{BatchQueue, Binned};
use super::feedback::Feedback;
use super::state::DrawState;
use crate::host_memory::OutOfMemory;
use crate::pipeline::{Compiler, Variant};
use crate::raster::{Framebuffer, Job, Segment, Shading, TileWorker};

/// The draws that are not finished.
#[derive(Default)]
pub struct Gathered {
    pub jobs: Vec<Job>,
    /// The front end's and the back end's part of what draws share. A job names both by one index.
    pub states: Vec<Arc<DrawState>>,
    pub shadings: Vec<Arc<Shading>>,
    uncompiled: Vec<Arc<Variant>>,
}

impl Gathered {
    pub fn forget_draws(&mut self) {
        self.jobs.clear();
        self.states.clear();
        self.shadings.clear();
    }

    /// Gives the index that jobs name it by.
    #[inline(never)]
    pub fn add_state(&mut self, state: &Arc<DrawState>, shading: &Arc<Shading>) -> u32 {
        self.states.push(state.clone());
        self.shadings.push(shading.clone());
        self.states.len() as u32 - 1
    }

    /// About how much memory the draws and their states take.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.jobs[..]) + self.states.len() * (size_of::<DrawState>() + size_of::<Shading>())
    }

    /// `None` for a clear.
    pub fn state(&self, draw: u32) -> Option<&DrawState> {
        match self.jobs[draw as usize] {
            Job::Shade { state, .. } => Some(&self.states[state as usize]),
            Job::Clear { .. } => None,
        }
    }

    /// Notes a kernel that a draw will use, so that all new ones can be compiled in parallel.
    pub fn note(&mut self, variant: Arc<Variant>) -> Arc<Variant> {
        if !variant.is_compiled() && !self.uncompiled.iter().any(|noted| Arc::ptr_eq(noted, &variant)) {
            self.uncompiled.push(variant.clone());
        }
        variant
    }
}

/// All that follows the batches.
#[derive(Default)]
pub struct BackEnd {
    /// One for every thread that has been needed so far.
    workers: Vec<CachePadded<TileWorker>>,
    /// The buffers of transform feedback, and how far the segments so far have filled them.
    pub feedback: Feedback,
}

impl BackEnd {
    /// Empties the batch queue. If `ends_pass`, the store and resolve operations follow. Gives the most bytes that the
    /// vertices, primitives and bins took at once.
    pub fn run(
        &mut self,
        compiler: &Compiler,
        gathered: &mut Gathered,
        batch_queue: &BatchQueue,
        framebuffer: &mut Framebuffer,
        ends_pass: bool,
    ) -> usize {
        gathered.uncompiled.par_iter().for_each(|variant| _ = variant.program(compiler));
        gathered.uncompiled.clear();
        let mut max_bytes = 0;
        let mut render = |binned: Binned<'_>| {
            max_bytes = max_bytes.max(binned.products.iter().map(|products| products.bytes()).sum());
            if compiler.is_running()
                && self.render(compiler, gathered, binned, framebuffer, ends_pass).is_err()
            {
                compiler.runtime.lose("there is no memory for the tiles of a render pass");
            }
        };
        while !batch_queue.finish_segment(&mut render) && !compiler.runtime.is_lost() {}
        max_bytes
    }

    fn render(
        &mut self,
        compiler: &Compiler,
        gathered: &Gathered,
        Binned { products, batches, is_all }: Binned<'_>,
        framebuffer: &mut Framebuffer,
        ends_pass: bool,
    ) -> Result<(), OutOfMemory> {
        let (Gathered { jobs, shadings, .. }, batches, is_last) = (gathered, &batches, ends_pass && is_all);
        // SAFETY: the products hold their vertices, and the application keeps the buffers alive.
        unsafe {
            self.feedback.write(gathered, products.iter().map(|products| &products.captured), batches)
        }?;
        let bins = &Vec::from_iter(products.iter().map(|products| &products.bins));
        let (tiles, strips) =
            framebuffer.tiles(bins.iter().flat_map(|bins| bins.touched()).copied(), is_last)?;
        let segment = Segment { compiler, framebuffer, jobs, shadings, bins, batches, is_last };
        let (next_tile, next_strip) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let claim = || {
            tiles.get(next_tile.fetch_add(1, Ordering::Relaxed)).copied().filter(|_| compiler.is_running())
        };
        let count = (tiles.len() + strips.len()).min(rayon::current_num_threads());
        self.workers.resize_with(count.max(self.workers.len()), Default::default);
        self.workers[..count].par_iter_mut().try_for_each(|worker| {
            worker.render(segment, std::iter::from_fn(claim))?;
            while let Some(strip) = strips.get(next_strip.fetch_add(1, Ordering::Relaxed)) {
                // SAFETY: each strip is claimed once, and has none of the tiles.
                unsafe { strip.clear(segment.framebuffer) };
            }
            Ok(())
        })?;
        if is_last { Ok(()) } else { framebuffer.mark_begun(&tiles) }
    }
}
