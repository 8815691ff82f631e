//! Filling batches with pieces, and handing the full ones to the batch queue.

use super::prepare::Prepared;
use crate::draw::segment::{BatchQueue, MAX_WAITING_BATCHES, SegmentRunner};
use crate::draw::shared::{DrawBatch, Piece, Work};

const BATCHES_WORTH_A_THREAD: usize = 2;

/// The batch that is being filled.
#[derive(Default)]
pub struct Batcher {
    batch: DrawBatch,
    /// The batch queue has grown long enough for one more thread.
    wants_help: bool,
}

impl Batcher {
    /// Adds a piece, each of whose primitives turns into about `weight`. Says whether there is any use in more.
    ///
    /// # Safety
    /// The work was gathered with what is prepared, and all that it points to stays alive until the batches have run.
    #[inline(always)]
    pub unsafe fn push(
        &mut self,
        segments: &mut SegmentRunner,
        piece: Piece,
        work: impl FnOnce() -> Work,
        prepared: Option<&Prepared>,
        weight: u32,
    ) -> bool {
        let cost = piece.cost(weight);
        if !self.batch.has_room(cost) {
            self.close_batch(segments);
        }
        let state = prepared.map(|prepared| (&prepared.state, &prepared.scissors));
        // SAFETY: the caller's promise.
        unsafe { self.batch.push(|| (piece, work()), state, cost) };
        !segments.compiler.runtime.is_lost()
    }

    #[inline(never)]
    fn close_batch(&mut self, segments: &mut SegmentRunner) {
        match segments.batch_queue.add(&mut self.batch) {
            MAX_WAITING_BATCHES.. => segments.run(false),
            waiting => self.wants_help = waiting >= BATCHES_WORTH_A_THREAD,
        }
    }

    /// Queues the batch as it is, unless it is empty.
    pub fn flush(&mut self, queue: &BatchQueue) {
        if !self.batch.pieces.is_empty() {
            queue.add(&mut self.batch);
        }
    }

    /// Says whether another thread should start on the queue, once for each batch that has made it so.
    #[inline]
    pub fn take_wish_for_help(&mut self) -> bool {
        std::mem::take(&mut self.wants_help)
    }
}
