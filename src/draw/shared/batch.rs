//! Cutting large draws into batches, and packing small ones together.
//!
//! Where a draw is cut depends on that draw alone: on neither the width of a vector nor the number of threads.

use std::ops::Range;
use std::sync::Arc;

use super::state::{DrawState, Scissors, Work};
use crate::device::job_graph::JobId;
use crate::draw::assembly::Cursor;
use crate::simd::claim_after;

/// The work in a batch, counted in primitives. The more there are, the fewer vertices are shaded twice.
pub const BATCH_PRIMITIVES: u32 = 1024;
/// What a piece costs apart from its primitives.
const PIECE_OVERHEAD: u32 = 8;

/// Some consecutive primitives of one instance of a draw, or all the primitives of some instances.
#[derive(Clone)]
pub struct Piece {
    /// The draw's number in its segment.
    pub draw: u32,
    pub cursor: Cursor,
    /// The primitives, counted from the start of the instance as their IDs are. In a mesh draw they are workgroups.
    pub primitives: Range<u32>,
    /// The instances, counted from the draw's first.
    pub instances: Range<u32>,
}

/// What one thread runs at a time. It holds all that it needs, so that gathering can go on meanwhile.
#[derive(Default)]
pub struct DrawBatch {
    pub pieces: Vec<(Piece, Work)>,
    /// The states of the pieces, in order. A clear needs none.
    pub states: Vec<PieceState>,
    cost: u32,
    /// The job after which the batch could begin, while the graph of jobs is being recorded.
    pub release: Option<JobId>,
}

/// The draw state and the scissors that consecutive pieces of a batch share.
pub struct PieceState {
    pub first_piece: usize,
    pub state: Arc<DrawState>,
    pub scissors: Scissors,
}

impl Piece {
    /// Estimates the piece's work, in primitives. `weight` is about how many primitives each of its own turns into.
    pub fn cost(&self, weight: u32) -> u32 {
        let primitives = (self.primitives.len() * self.instances.len()) as u32;
        primitives.saturating_mul(weight).saturating_add(PIECE_OVERHEAD)
    }

    /// Calls `emit` with the pieces of a draw, in primitive order, for as long as it says to go on. `advance` moves a
    /// cursor over at most `max_primitives` primitives of one instance, and says how many there were.
    pub fn cut(
        draw: u32,
        instances: u32,
        max_primitives: u32,
        advance: impl Fn(&mut Cursor) -> u32,
        mut emit: impl FnMut(Piece) -> bool,
    ) {
        let mut cursor = Cursor::default();
        let first = advance(&mut cursor);
        if first == 0 {
            return;
        }
        let piece = |cursor, primitives, instances| Piece { draw, cursor, primitives, instances };
        if first < max_primitives {
            let together = max_primitives / first;
            let mut starts = (0..instances).step_by(together as usize);
            starts.all(|start| {
                emit(piece(Cursor::default(), 0..first, start..instances.min(start.saturating_add(together))))
            });
            return;
        }
        for instance in 0..instances {
            let (mut cursor, mut done) = (Cursor::default(), 0);
            loop {
                let start = cursor;
                let found = advance(&mut cursor);
                if found == 0 {
                    break;
                }
                if !emit(piece(start, done..done + found, instance..instance + 1)) {
                    return;
                }
                done += found;
            }
        }
    }
}

impl DrawBatch {
    pub fn released_by(self, release: Option<JobId>) -> Self {
        DrawBatch { release, ..self }
    }

    pub fn has_room(&self, cost: u32) -> bool {
        self.pieces.is_empty() || self.cost.saturating_add(cost) <= BATCH_PRIMITIVES
    }

    /// Adds a piece, whose entry is made where it will lie.
    ///
    /// # Safety
    /// The work was gathered with this state, and all that it points to stays alive until the batch has run.
    #[inline(always)]
    pub unsafe fn push(
        &mut self,
        entry: impl FnOnce() -> (Piece, Work),
        state: Option<(&Arc<DrawState>, &Scissors)>,
        cost: u32,
    ) {
        if let Some((state, scissors)) = state
            && !self
                .states
                .last()
                .is_some_and(|last| Arc::ptr_eq(&last.state, state) && last.scissors.iter().eq(scissors))
        {
            let (state, scissors) = (state.clone(), Scissors::from_slice(scissors));
            self.states.push(PieceState { first_piece: self.pieces.len(), state, scissors });
        }
        self.pieces.extend(std::iter::once_with(entry));
        claim_after(&self.pieces);
        self.cost = self.cost.saturating_add(cost);
    }

    pub fn clear(&mut self) {
        self.pieces.clear();
        self.states.clear();
        self.cost = 0;
    }
}
