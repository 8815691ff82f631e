//! Which primitives touch each tile.
//!
//! Each worker has bins of its own, so binning takes no lock. A worker takes batches in increasing order and notes
//! the number of each in its entries, so a tile restores primitive order by merging on the batch number.
//!
//! A bin is a chain of chunks from one pool, and a row of tiles gets its bins when something is drawn in it. So the
//! memory follows the work of one segment, whichever tiles that falls in and however many there are.

use std::ops::RangeInclusive;

use bytemuck::{Pod, Zeroable};

use super::edges::EdgeFunction;
use crate::device::limits::{MAX_EXTRA_OVERESTIMATION, SUB_PIXEL_BITS};
use crate::host_memory::{OutOfMemory, PageVec};
use crate::kernel::abi::{Outline, Primitive, Shape};
use crate::kernel::tile::TILE_SIZE;
use crate::simd::{Unrolled, claim_after, claim_line};

/// The position of a tile in the framebuffer. Tiles sort in the order of the attachments' memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub struct TileId {
    pub layer: u32,
    pub row: u32,
    pub column: u32,
}

/// One primitive in the bin of one tile.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct BinEntry {
    batch: u32,
    /// The primitive's index in [`Bins::primitives`].
    index: u32,
}

/// What a full chunk has in place of its first [`BinEntry`]. Both fields are places in [`Bins::entries`].
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct ChunkLink {
    end: u32,
    next_chunk: u32,
}

/// The entries of a bin's first chunk, which is one cache line. Each later one is twice as long, up to a limit.
const FIRST_CHUNK_ENTRIES: u32 = 8;
const MAX_CHUNK_ENTRIES: u32 = 512;

/// The chunks of one tile, as places in [`Bins::entries`]. All zeros is a bin with none.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Bin {
    first_chunk: u32,
    last_chunk: u32,
    /// The part of the last chunk that is not filled yet.
    free: u32,
    end: u32,
}

/// One worker's primitives of a segment, and the list of them for each tile.
#[derive(Default)]
pub struct Bins {
    primitives: PageVec<Primitive>,
    entries: PageVec<BinEntry>,
    /// The bins of whole rows of tiles, in the order in which the rows were first drawn in.
    bins: PageVec<Bin>,
    /// For each row of each layer, one more than the place of its first bin, or zero if it has none.
    rows: PageVec<u32>,
    touched: PageVec<TileId>,
    grid: [u32; 2],
    /// The number of the batch that is being added, and how many more bytes it may take.
    batch: u32,
    allowance: isize,
    /// Whether a primitive was left out for lack of memory.
    has_failed: bool,
}

impl Bins {
    /// Empties the bins, for a framebuffer of this many columns and rows of tiles.
    pub fn reset(&mut self, grid: [u32; 2]) {
        for &tile in self.touched.iter() {
            let row = self.row_index(tile);
            self.rows[row] = 0;
        }
        self.primitives.clear();
        self.entries.clear();
        self.bins.clear();
        self.touched.clear();
        self.grid = grid;
    }

    /// Says which batch follows, and after how many bytes the bins are full.
    pub fn begin_batch(&mut self, number: u32, allowance: usize) {
        (self.batch, self.allowance) = (number, allowance as isize);
    }

    pub fn batch(&self) -> u32 {
        self.batch
    }

    /// Counts memory against the batch's allowance.
    #[inline(always)]
    pub fn spend(&mut self, bytes: usize) {
        self.allowance -= bytes as isize;
    }

    /// Whether the batch has spent its allowance, or memory has run out. More can still be added.
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.allowance < 0
    }

    /// Fails if any primitive was left out.
    pub fn status(&self) -> Result<(), OutOfMemory> {
        if self.has_failed { Err(OutOfMemory) } else { Ok(()) }
    }

    /// Gives the bytes that are in use.
    pub fn bytes(&self) -> usize {
        self.primitives.bytes() + self.entries.bytes() + self.bins.bytes() + self.touched.bytes()
    }

    /// Gives the bytes that are in use or have been, and so are backed by pages.
    pub fn resident_bytes(&self) -> usize {
        self.primitives.resident_bytes()
            + self.entries.resident_bytes()
            + self.bins.resident_bytes()
            + self.touched.resident_bytes()
    }

    pub fn touched(&self) -> &[TileId] {
        &self.touched
    }

    /// Adds a primitive to the bin of each tile that it touches. Its bounds must lie inside the grid, and not be empty.
    #[inline(always)]
    pub fn add(&mut self, primitive: Primitive) {
        match self.primitives.try_push(primitive) {
            Ok(()) => self.enter_last(primitive.bounds, primitive.flags.layer()),
            Err(OutOfMemory) => self.fail(),
        }
    }

    /// Does what [`Bins::add`] does, for a primitive that is already in memory.
    #[inline(always)]
    pub fn add_copy(&mut self, primitive: &Primitive) {
        match self.primitives.try_push_copy(primitive) {
            Ok(()) => self.enter_last(primitive.bounds, primitive.flags.layer()),
            Err(OutOfMemory) => self.fail(),
        }
    }

    /// Notes that memory ran out, so that a primitive is missing or wrong.
    #[cold]
    pub fn fail(&mut self) {
        (self.has_failed, self.allowance) = (true, -1);
    }

    #[inline(always)]
    fn enter_last(&mut self, bounds: [u16; 4], layer: u32) {
        let [left, top, right, bottom] = bounds.each(u32::from);
        let first = TileId { layer, row: top / TILE_SIZE, column: left / TILE_SIZE };
        let last = [(right - 1) / TILE_SIZE, (bottom - 1) / TILE_SIZE];
        let index = self.primitives.len() as u32 - 1;
        claim_after(&self.primitives);
        self.spend(size_of::<Primitive>());
        if last == [first.column, first.row] {
            self.enter(first, index)
        } else {
            self.spread(first, last, index)
        }
    }

    /// Gives the primitives in the order that they were added in.
    #[cfg(test)]
    pub fn primitives(&self) -> &[Primitive] {
        &self.primitives
    }

    /// Adds a primitive that is nothing but its bounds.
    pub fn add_rectangle(&mut self, mut primitive: Primitive) {
        let [left, top, right, bottom] = primitive.bounds.each(|side| i32::from(side) << SUB_PIXEL_BITS);
        (primitive.outline, primitive.flags.shape) =
            (Outline::of_corners([[left, top], [right, top], [right, bottom]]), Shape::Parallelogram);
        self.add(primitive);
    }

    fn spread(&mut self, first: TileId, [last_column, last_row]: [u32; 2], index: u32) {
        let primitive = &self.primitives[index as usize];
        // An overestimate reaches past the edges, and covers even a pixel that it only touches.
        let reach = ((MAX_EXTRA_OVERESTIMATION as i32) << SUB_PIXEL_BITS) + 1;
        let (edges, margin) = match primitive.flags.shape {
            Shape::Triangle => (&EdgeFunction::all::<3>(primitive)[..], 0),
            Shape::Parallelogram => (&EdgeFunction::all::<4>(primitive)[..], 0),
            Shape::Band => (&EdgeFunction::all::<2>(primitive)[..], 0),
            Shape::ConservativeTriangle => (&EdgeFunction::all::<3>(primitive)[..], reach),
            Shape::ConservativeParallelogram => (&EdgeFunction::all::<4>(primitive)[..], reach),
            Shape::Small | Shape::ConservativePolygon => (&[][..], 0),
        };
        let size = (TILE_SIZE << SUB_PIXEL_BITS) as i32;
        for row in first.row..=last_row {
            for column in first.column..=last_column {
                let corner = [column as i32 * size - margin, row as i32 * size - margin];
                if !edges.iter().any(|edge| edge.excludes(corner, size + 2 * margin)) {
                    self.enter(TileId { row, column, ..first }, index);
                }
            }
        }
    }

    #[inline(always)]
    fn row_index(&self, tile: TileId) -> usize {
        (tile.layer * self.grid[1] + tile.row) as usize
    }

    /// The place of a tile's bin, if its row has bins.
    #[inline(always)]
    fn place(&self, tile: TileId) -> Option<usize> {
        Some((self.rows.get(self.row_index(tile))?.checked_sub(1)? + tile.column) as usize)
    }

    #[inline(always)]
    fn enter(&mut self, tile: TileId, index: u32) {
        let place = match self.place(tile) {
            Some(place) if self.bins[place].free < self.bins[place].end => place,
            _ => match self.add_chunk(tile) {
                Ok(place) => place,
                Err(OutOfMemory) => return self.fail(),
            },
        };
        let bin = &mut self.bins[place];
        let entry = &mut self.entries[bin.free as usize];
        bin.free += 1;
        *entry = BinEntry { batch: self.batch, index };
        claim_line(std::ptr::from_ref(entry).wrapping_add(8).cast());
    }

    /// Makes room in a tile's bin, and gives the bin's place.
    #[inline(never)]
    fn add_chunk(&mut self, tile: TileId) -> Result<usize, OutOfMemory> {
        self.status()?;
        let before = self.bytes();
        let place = match self.place(tile) {
            Some(place) => place,
            None => self.add_row(tile)?,
        };
        let (bin, start) = (&mut self.bins[place], self.entries.len() as u32);
        let length = (2 * (bin.end - bin.last_chunk)).clamp(FIRST_CHUNK_ENTRIES, MAX_CHUNK_ENTRIES);
        claim_line(self.entries.try_append(length as usize)?.as_ptr_range().end.cast());
        if bin.end == 0 {
            self.touched.try_push(tile)?;
            bin.first_chunk = start;
        } else {
            self.entries[bin.last_chunk as usize] =
                bytemuck::cast(ChunkLink { end: bin.end, next_chunk: start });
        }
        (bin.last_chunk, bin.free, bin.end) = (start, start + 1, start + length);
        self.spend(self.bytes() - before);
        Ok(place)
    }

    /// Gives a tile's row its bins, and gives the place of the tile's own.
    fn add_row(&mut self, tile: TileId) -> Result<usize, OutOfMemory> {
        let (row, first) = (self.row_index(tile), self.bins.len());
        // This list is never cleared, so what it gains is zero.
        self.rows.try_append((row + 1).saturating_sub(self.rows.len()))?;
        self.bins.try_append(self.grid[0] as usize)?.fill(Bin::zeroed());
        self.rows[row] = first as u32 + 1;
        Ok(first + tile.column as usize)
    }

    /// The entries of each chunk of a tile, in order.
    fn chunks(&self, tile: TileId) -> impl Iterator<Item = &[BinEntry]> {
        let bin = self.place(tile).map_or(Bin::zeroed(), |place| self.bins[place]);
        let mut next = (bin.end != 0).then_some(bin.first_chunk);
        std::iter::from_fn(move || {
            let (start, mut end) = (next.take()?, bin.free);
            if start != bin.last_chunk {
                let link: ChunkLink = bytemuck::cast(self.entries[start as usize]);
                (next, end) = (Some(link.next_chunk), link.end);
            }
            Some(&self.entries[start as usize + 1..end as usize])
        })
    }

    /// Gives the primitives that some batches have in a tile, in pieces that each belong to one batch.
    pub(super) fn pieces(
        &self,
        tile: TileId,
        batches: &RangeInclusive<u32>,
    ) -> impl Iterator<Item = BatchPiece<'_>> {
        let pieces =
            self.chunks(tile).flat_map(|chunk| chunk.chunk_by(|left, right| left.batch == right.batch));
        pieces.filter(|entries| batches.contains(&entries[0].batch)).map(|entries| BatchPiece {
            order: u64::from(entries[0].batch) << 32 | u64::from(entries[0].index),
            entries,
            primitives: &self.primitives,
        })
    }
}

/// Consecutive primitives of one batch in one tile, in order.
pub(super) struct BatchPiece<'a> {
    /// The key that sorts the pieces of one tile into primitive order.
    pub order: u64,
    entries: &'a [BinEntry],
    primitives: &'a [Primitive],
}

impl<'a> BatchPiece<'a> {
    pub fn primitives(&self) -> impl Iterator<Item = &'a Primitive> {
        self.entries.iter().map(|entry| &self.primitives[entry.index as usize])
    }
}
