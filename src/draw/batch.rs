//! Cutting large draws into batches, and packing small ones together.
//!
//! Where a batch ends depends on the draws alone: on neither the width of a vector nor the number of threads.

use std::ops::Range;

use super::assembly::Cursor;

/// The work in a batch, counted in primitives. The more there are, the fewer vertices are shaded twice.
pub const BATCH_PRIMITIVES: u32 = 1024;
/// What a piece costs apart from its primitives.
const PIECE_OVERHEAD: u32 = 8;

/// Some consecutive primitives of one instance of a draw, or all the primitives of some instances.
#[derive(Clone)]
pub struct Piece {
    /// The draw's index in its segment.
    pub draw: u32,
    pub cursor: Cursor,
    /// Counted from the start of the instance, so these are the primitive IDs. In a mesh draw they are workgroups.
    pub primitives: Range<u32>,
    /// Counted from the draw's first.
    pub instances: Range<u32>,
}

#[derive(Default)]
pub struct Batches {
    pieces: Vec<Piece>,
    /// The first piece of each batch.
    starts: Vec<usize>,
    /// What the last batch has room for.
    room: u32,
}

impl Batches {
    /// `weight` is about how many primitives each of the piece's own turns into.
    pub fn push(&mut self, piece: Piece, weight: u32) {
        let cost = ((piece.primitives.len() * piece.instances.len()) as u32)
            .saturating_mul(weight)
            .saturating_add(PIECE_OVERHEAD);
        if cost > self.room {
            self.starts.push(self.pieces.len());
            self.room = BATCH_PRIMITIVES;
        }
        self.room = self.room.saturating_sub(cost);
        self.pieces.push(piece);
    }

    pub fn len(&self) -> usize {
        self.starts.len()
    }

    pub fn get(&self, batch: usize) -> &[Piece] {
        &self.pieces[self.starts[batch]..self.starts.get(batch + 1).copied().unwrap_or(self.pieces.len())]
    }

    pub fn clear(&mut self) {
        self.pieces.clear();
        self.starts.clear();
        self.room = 0;
    }
}

/// Calls `emit` with the pieces of a draw, in primitive order, for as long as it says to go on. `advance` moves a
/// cursor over at most `most` primitives of one instance, and says how many there were.
pub fn cut(
    draw: u32,
    instances: u32,
    most: u32,
    advance: impl Fn(&mut Cursor) -> u32,
    mut emit: impl FnMut(Piece) -> bool,
) {
    let mut cursor = Cursor::default();
    let first = advance(&mut cursor);
    if first == 0 {
        return;
    }
    let piece = |cursor, primitives, instances| Piece { draw, cursor, primitives, instances };
    if first < most {
        let together = most / first;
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
