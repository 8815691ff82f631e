//! Running the gathered draws: what is left of their batches in parallel, and then all their tiles.

mod batch_queue;
mod budget;
mod gathered;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crossbeam_utils::CachePadded;
use rayon::iter::{IntoParallelRefMutIterator, ParallelIterator};
use smallvec::SmallVec;

use self::batch_queue::Binned;
use crate::device::job_graph;
use crate::draw::stages::TransformFeedback;
use crate::host_memory::OutOfMemory;
use crate::pipeline::Compiler;
use crate::raster::{Segment, TileBand, TileWorker, TiledFramebuffer};

pub use batch_queue::BatchQueue;
pub use budget::{
    MAX_DRAW_STATES, MAX_DRAWS, MAX_ROUND_CHANGES, MAX_ROUND_DRAWS, MAX_ROUND_PRIMITIVES,
    MAX_SMALL_COMMAND_DRAWS, MAX_SNAPSHOT_BYTES, MAX_WAITING_BATCHES,
};
pub use gathered::Gathered;

/// The batches of a pass that are not finished, and the threads' memory to finish them in.
pub struct SegmentRunner {
    pub compiler: Arc<Compiler>,
    pub framebuffer: TiledFramebuffer,
    pub batch_queue: Arc<BatchQueue>,
    pub back_end: BackEnd,
    /// The most bytes that vertices, primitives and bins have taken at once since [`SegmentRunner::take_binned_bytes`].
    binned_bytes: usize,
}

impl SegmentRunner {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        SegmentRunner {
            compiler: compiler.clone(),
            framebuffer: TiledFramebuffer::default(),
            batch_queue: Arc::new(BatchQueue::new(compiler)),
            back_end: BackEnd::default(),
            binned_bytes: 0,
        }
    }

    pub fn begin_pass(&mut self, framebuffer: TiledFramebuffer) {
        self.batch_queue.begin_pass(&framebuffer);
        self.framebuffer = framebuffer;
    }

    /// Empties the batch queue, in as many segments as it takes. If `ends_pass`, the store and resolve operations follow.
    /// The lists have all the draws that the batches name.
    pub fn run(&mut self, gathered: &mut [&mut Gathered], ends_pass: bool) {
        let SegmentRunner { compiler, framebuffer, batch_queue, back_end, binned_bytes } = self;
        Gathered::compile(gathered, compiler);
        let mut render = |binned: Binned<'_>| {
            *binned_bytes =
                (*binned_bytes).max(binned.products.iter().map(|products| products.bytes()).sum());
            if compiler.runtime.is_running()
                && back_end.render(compiler, gathered, binned, framebuffer, ends_pass).is_err()
            {
                compiler.runtime.lose("there is no memory for the tiles of a render pass");
            }
        };
        while !batch_queue.finish_segment(&mut render) && !compiler.runtime.is_lost() {}
    }

    /// Gives the most bytes that the products of the batches have taken at once since the last call.
    pub fn take_binned_bytes(&mut self) -> usize {
        std::mem::take(&mut self.binned_bytes)
    }
}

/// All that follows the batches of a segment: transform feedback and the tiles.
#[derive(Default)]
pub struct BackEnd {
    /// There is a worker for every thread that has been needed so far.
    workers: Vec<CachePadded<TileWorker>>,
    /// The buffers of transform feedback, and how far the segments so far have filled them.
    pub transform_feedback: TransformFeedback,
}

impl BackEnd {
    fn render(
        &mut self,
        compiler: &Compiler,
        gathered: &[&mut Gathered],
        Binned { products, batches, is_all }: Binned<'_>,
        framebuffer: &mut TiledFramebuffer,
        ends_pass: bool,
    ) -> Result<(), OutOfMemory> {
        let (batches, is_last) = (&batches, ends_pass && is_all);
        let draws = &SmallVec::<[_; 1]>::from_iter(gathered.iter().map(|list| list.as_list()));
        let captured = products.iter().map(|products| &products.captured);
        // SAFETY: the products hold their vertices, and the application keeps the buffers alive.
        unsafe { self.transform_feedback.write(|draw| Gathered::state(gathered, draw), captured, batches) }?;
        let bins = &Vec::from_iter(products.iter().map(|products| &products.bins));
        let (tiles, strips) =
            framebuffer.tiles(bins.iter().flat_map(|bins| bins.touched()).copied(), is_last)?;
        let segment = Segment { compiler, framebuffer, draws, bins, batches, is_last };
        let (next_tile, next_strip) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let threads = rayon::current_num_threads();
        let cutting_workers = if compiler.runtime.settings.disabled.bands { 1 } else { threads };
        let (bands, band) = TileBand::cut(&tiles, segment, cutting_workers);
        let claim =
            || band(next_tile.fetch_add(1, Ordering::Relaxed)).filter(|_| compiler.runtime.is_running());
        let count = (bands + strips.len()).min(threads);
        self.workers.resize_with(count.max(self.workers.len()), Default::default);
        let work = |worker: &mut CachePadded<TileWorker>| {
            // SAFETY: each band is claimed once. The gathered draws were linked for this framebuffer, the products hold
            // their vertices, and the application keeps the attachments alive.
            unsafe { worker.render(segment, std::iter::from_fn(claim)) }?;
            while let Some(strip) = strips.get(next_strip.fetch_add(1, Ordering::Relaxed)) {
                // SAFETY: each strip is claimed once, and has none of the tiles.
                job_graph::job(|| unsafe {
                    strip.clear(segment.framebuffer, compiler.runtime.settings.simd)
                });
            }
            Ok(())
        };
        job_graph::phase("tiles", |phase| {
            self.workers[..count].par_iter_mut().try_for_each(|worker| phase.enter(|| work(worker)))
        })?;
        if is_last { Ok(()) } else { framebuffer.mark_begun(&tiles) }
    }
}
