//! How much memory the renderer takes, whatever it is given to draw.

use crate::raster::TiledFramebuffer;

/// Gathering more draws than this, or more than either of the next two limits, ends a segment. The replaying thread has
/// these limits, and the workers that gather stretches have them again together.
pub const MAX_DRAWS: usize = 1 << 15;
pub const MAX_DRAW_STATES: usize = 1 << 13;
pub const MAX_SNAPSHOT_BYTES: usize = 16 << 20;
/// Gathering stops once this many batches wait, until they have run.
pub const MAX_WAITING_BATCHES: usize = 1 << 14;
/// A *small* command has at most so many draws in all its views together.
pub const MAX_SMALL_COMMAND_DRAWS: usize = 1 << 9;
/// A round of stretches is begun within the limits above, and may pass them by this much: so many draws, of which so many
/// follow a change of more than the push constants, and so many primitives.
pub const MAX_ROUND_DRAWS: u64 = 1 << 15;
pub const MAX_ROUND_CHANGES: u64 = 1 << 12;
pub const MAX_ROUND_PRIMITIVES: u64 = 1 << 22;
/// So many finished batches are kept for their memory.
pub const MAX_SPARE_BATCHES: usize = 1 << 10;

/// What a batch may make before it is suspended, if no other comes before it or there are at most two threads.
pub const MAX_BATCH_BYTES: usize = 24 << 20;

/// When the vertices, primitives and bins have grown to this many bytes, no more batches begin, and their tiles are
/// rendered to make room. Ending a segment early stores and loads the attachments, so the larger those are, the more it
/// pays to wait.
pub fn segment_bytes(framebuffer: &TiledFramebuffer) -> usize {
    let [columns, rows] = framebuffer.grid();
    (2 * (columns * rows) as usize * framebuffer.layout.size()).clamp(16 << 20, 128 << 20)
}

/// What a new batch may make before it is suspended. One batch for each thread comes on top of [`segment_bytes`].
pub fn batch_bytes(threads: usize) -> usize {
    (2 * MAX_BATCH_BYTES / threads).clamp(2 << 20, MAX_BATCH_BYTES)
}

/// What the workers may keep from one segment to the next. Past this, each keeps only what it makes good use of.
pub fn kept_bytes(segment_bytes: usize) -> usize {
    2 * segment_bytes + (16 << 20)
}
