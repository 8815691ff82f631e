//! Running the gathered draws: what is left of their batches in parallel, and then all their tiles.

mod batch_queue;
pub mod budget;
mod gathered;

use std::sync::atomic::{AtomicUsize, Ordering};

use crossbeam_utils::CachePadded;
use rayon::iter::{IntoParallelRefMutIterator, ParallelIterator};

use self::batch_queue::Binned;
use crate::draw::stages::TransformFeedback;
use crate::host_memory::OutOfMemory;
use crate::pipeline::Compiler;
use crate::raster::{Framebuffer, Segment, TileWorker};

pub use batch_queue::BatchQueue;
pub use budget::{MAX_DRAW_STATES, MAX_DRAWS, MAX_SNAPSHOT_BYTES, MAX_WAITING_BATCHES};
pub use gathered::Gathered;

/// All that follows the batches.
#[derive(Default)]
pub struct BackEnd {
    /// One for every thread that has been needed so far.
    workers: Vec<CachePadded<TileWorker>>,
    /// The buffers of transform feedback, and how far the segments so far have filled them.
    pub transform_feedback: TransformFeedback,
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
        gathered.compile(compiler);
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
        let captured = products.iter().map(|products| &products.captured);
        // SAFETY: the products hold their vertices, and the application keeps the buffers alive.
        unsafe { self.transform_feedback.write(|draw| gathered.state(draw), captured, batches) }?;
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
