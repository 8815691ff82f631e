//! Which primitives touch each tile.
//!
//! Each worker has bins of its own, so binning takes no lock. A worker takes batches in increasing order and notes
//! the number of each in its entries, so a tile restores primitive order by merging on the batch number.

use super::Unrolled;
use super::edges::Edge;
use super::prefetch::{claim_after, claim_line};
use crate::device::limits::SUB_PIXEL_BITS;
use crate::kernel::abi::{Primitive, Shape};
use crate::kernel::tile::TILE_SIZE;

/// In the order of memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub struct TileId {
    pub layer: u32,
    pub row: u32,
    pub column: u32,
}

struct Entry {
    batch: u32,
    /// Into [`Bins::primitives`].
    index: u32,
}

type Bin = Vec<Entry>;

#[derive(Default)]
pub struct Bins {
    primitives: Vec<Primitive>,
    /// By layer, and then by row and column. A layer gets its bins when something is drawn in it.
    layers: Vec<Vec<Bin>>,
    grid: [u32; 2],
    touched: Vec<TileId>,
    entries: usize,
    /// The number of the batch that is being added.
    pub batch: u32,
}

impl Bins {
    /// Empties the bins, for a framebuffer of this many columns and rows of tiles.
    pub fn reset(&mut self, grid: [u32; 2]) {
        for TileId { layer, row, column } in self.touched.drain(..) {
            self.layers[layer as usize][(row * self.grid[0] + column) as usize].clear();
        }
        self.primitives.clear();
        (self.grid, self.entries) = (grid, 0);
    }

    /// The memory in use.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.primitives[..]) + self.entries * size_of::<Entry>()
    }

    pub fn touched(&self) -> &[TileId] {
        &self.touched
    }

    /// The primitive's bounds lie inside the grid, and are not empty.
    #[inline(always)]
    pub fn add(&mut self, primitive: Primitive) {
        self.primitives.push(primitive);
        self.enter_last(primitive.bounds, primitive.flags.layer());
    }

    /// The same for one that is already in memory.
    #[inline(always)]
    pub fn add_copy(&mut self, primitive: &Primitive) {
        self.primitives.extend_from_slice(std::slice::from_ref(primitive));
        self.enter_last(primitive.bounds, primitive.flags.layer());
    }

    #[inline(always)]
    fn enter_last(&mut self, bounds: [u16; 4], layer: u32) {
        let [left, top, right, bottom] = bounds.each(u32::from);
        let first = TileId { layer, row: top / TILE_SIZE, column: left / TILE_SIZE };
        let last = [(right - 1) / TILE_SIZE, (bottom - 1) / TILE_SIZE];
        let index = self.primitives.len() as u32 - 1;
        claim_after(&self.primitives);
        if last == [first.column, first.row] {
            self.enter(first, index)
        } else {
            self.spread(first, last, index)
        }
    }

    /// Adds a primitive that is nothing but its bounds.
    pub fn add_rectangle(&mut self, mut primitive: Primitive) {
        let [left, top, right, bottom] = primitive.bounds.each(|side| i32::from(side) << SUB_PIXEL_BITS);
        (primitive.corners, primitive.flags.shape) =
            ([[left, top], [right, top], [right, bottom]], Shape::Parallelogram);
        self.add(primitive);
    }

    fn spread(&mut self, first: TileId, [last_column, last_row]: [u32; 2], index: u32) {
        let primitive = &self.primitives[index as usize];
        let edges = match primitive.flags.shape {
            Shape::Triangle => &Edge::all::<3>(primitive)[..],
            Shape::Parallelogram => &Edge::all::<4>(primitive),
            Shape::Band => &Edge::all::<2>(primitive),
            Shape::Speck => &[],
        };
        let size = (TILE_SIZE << SUB_PIXEL_BITS) as i32;
        for row in first.row..=last_row {
            for column in first.column..=last_column {
                if !edges.iter().any(|edge| edge.excludes([column as i32 * size, row as i32 * size], size)) {
                    self.enter(TileId { row, column, ..first }, index);
                }
            }
        }
    }

    #[inline(always)]
    fn enter(&mut self, tile: TileId, index: u32) {
        let (layer, place) = (tile.layer as usize, (tile.row * self.grid[0] + tile.column) as usize);
        if self.layers.get(layer).is_none_or(|bins| bins.len() <= place) {
            self.grow(layer);
        }
        let bin = &mut self.layers[layer][place];
        if bin.is_empty() {
            self.touched.push(tile);
        }
        bin.push(Entry { batch: self.batch, index });
        claim_line(bin.as_ptr_range().end.wrapping_add(8).cast());
        self.entries += 1;
    }

    #[cold]
    fn grow(&mut self, layer: usize) {
        self.layers.resize_with(self.layers.len().max(layer + 1), Vec::new);
        self.layers[layer].resize_with((self.grid[0] * self.grid[1]) as usize, Bin::default);
    }

    /// What each batch has in a tile.
    pub(super) fn runs(&self, tile: TileId) -> impl Iterator<Item = Run<'_>> {
        let bin = self
            .layers
            .get(tile.layer as usize)
            .and_then(|bins| bins.get((tile.row * self.grid[0] + tile.column) as usize));
        let runs = bin.into_iter().flat_map(|bin| bin.chunk_by(|left, right| left.batch == right.batch));
        runs.map(|entries| Run { batch: entries[0].batch, entries, primitives: &self.primitives })
    }
}

/// The primitives of one batch in one tile, in order.
pub(super) struct Run<'a> {
    pub batch: u32,
    entries: &'a [Entry],
    primitives: &'a [Primitive],
}

impl<'a> Run<'a> {
    pub fn primitives(&self) -> impl Iterator<Item = &'a Primitive> {
        self.entries.iter().map(|entry| &self.primitives[entry.index as usize])
    }
}
