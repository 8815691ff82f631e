//! From the covered blocks of one draw to the lists of quads that its kernel shades.

use super::coverage::BLOCKS_PER_ROW;
use super::mask::BlockMask;
use super::planes::BLOCKS;
use crate::kernel::abi::{Primitive, Quad, RawPtr};
use crate::kernel::tile::BLOCK_SIZE;

/// The samples of one block that one primitive covers. `index` is the block's in its tile.
#[derive(Clone, Copy, Default)]
pub struct CoveredBlock<M> {
    pub primitive: RawPtr<Primitive>,
    pub mask: M,
    pub index: u8,
}

/// One call of a kernel gets this many quads, give or take a block, so that they stay in the first-level cache.
const QUADS_PER_CALL: usize = 256;
/// The quads of the widest vector. Packing for it on every processor keeps the lists the same everywhere.
const QUADS_PER_VECTOR: usize = 4;
/// The fewest whole blocks of one primitive that are worth a list of their own.
const MANY_BLOCKS: usize = 16;

/// The quads of one call of a kernel, with room for the padding before a last block, its quads, and the padding after it.
pub type QuadList = [Quad; QUADS_PER_CALL + 3 * QUADS_PER_VECTOR];

/// The fields of a [`Quad`] that say where it lies in its tile.
#[repr(C)]
#[derive(Clone, Copy)]
struct QuadPosition {
    position: [u8; 2],
    offset: u16,
}

/// The positions of the four quads of each block of a tile.
static QUAD_POSITIONS: [[QuadPosition; 4]; BLOCKS] = {
    let (mut places, mut quad) = ([[QuadPosition { position: [0; 2], offset: 0 }; 4]; BLOCKS], 0);
    while quad < 4 * BLOCKS as u32 {
        let block = quad / 4;
        let x = block % BLOCKS_PER_ROW * BLOCK_SIZE + 2 * (quad & 1);
        let y = block / BLOCKS_PER_ROW * BLOCK_SIZE + (quad & 2);
        places[block as usize][quad as usize % 4] =
            QuadPosition { position: [x as u8, y as u8], offset: 16 * quad as u16 };
        quad += 1;
    }
    places
};

/// Packs the quads of blocks into whole vectors, and hands each full list to `Shade`.
pub struct Packer<'a, Shade> {
    quads: &'a mut QuadList,
    length: usize,
    /// Whether two quads that cover the same sample must go in different vectors.
    keep_apart: bool,
    shade: Shade,
}

impl<'a, Shade: FnMut(&[Quad], bool)> Packer<'a, Shade> {
    pub fn new(quads: &'a mut QuadList, keep_apart: bool, shade: Shade) -> Self {
        Packer { quads, length: 0, keep_apart, shade }
    }

    pub fn pack<M: BlockMask>(mut self, blocks: &mut [CoveredBlock<M>]) {
        let mut searched = 0;
        for index in 0..blocks.len() {
            let is_same = |block: &CoveredBlock<M>| block.primitive == blocks[index].primitive;
            if blocks.get(index + MANY_BLOCKS).is_some_and(is_same) && index >= searched {
                searched = index + blocks[index..].partition_point(is_same);
                self.take_whole(&mut blocks[index..searched]);
            }
            if !blocks[index].mask.is_empty() {
                self.add(&blocks[index]);
            }
        }
        self.flush(false);
    }

    /// Shades the whole blocks of a primitive ahead of its others, if they are many, and empties their masks.
    #[inline(never)]
    fn take_whole<M: BlockMask>(&mut self, blocks: &mut [CoveredBlock<M>]) {
        let whole = M::all_if(true);
        let count = blocks.iter().filter(|block| block.mask == whole).count();
        if count < MANY_BLOCKS {
            return;
        }
        self.flush(false);
        let coverage = whole.quads()[0];
        for block in blocks.iter_mut().filter(|block| block.mask == whole).take(count / 2 * 2) {
            let quad = |QuadPosition { position, offset }| Quad {
                primitive: block.primitive,
                position,
                offset,
                coverage,
            };
            self.quads[self.length..][..4]
                .copy_from_slice(&QUAD_POSITIONS[usize::from(block.index)].map(quad));
            (block.mask, self.length) = (M::default(), self.length + 4);
            if self.length == QUADS_PER_CALL {
                self.flush(true);
            }
        }
        self.flush(true);
    }

    #[inline(always)]
    fn add(&mut self, block: &CoveredBlock<impl BlockMask>) {
        let coverage = block.mask.quads();
        let offset = u16::from(block.index) * 64;
        if self.keep_apart && !self.length.is_multiple_of(QUADS_PER_VECTOR) {
            let overlaps = |quad: &Quad| {
                quad.offset & !63 == offset
                    && quad.coverage & coverage[usize::from(quad.offset / 16 % 4)] != 0
            };
            if self.quads[self.length / QUADS_PER_VECTOR * QUADS_PER_VECTOR..self.length].iter().any(overlaps)
            {
                self.pad();
            }
        }
        let (room, mut added) = (&mut self.quads[self.length..][..4], 0);
        for (&QuadPosition { position, offset }, coverage) in
            QUAD_POSITIONS[usize::from(block.index)].iter().zip(coverage)
        {
            room[added % 4] = Quad { primitive: block.primitive, position, offset, coverage };
            added += usize::from(coverage != 0);
        }
        self.length += added;
        if self.length >= QUADS_PER_CALL {
            self.flush(false);
        }
    }

    /// Completes the open vector with quads that cover nothing.
    #[inline(always)]
    fn pad(&mut self) {
        while !self.length.is_multiple_of(QUADS_PER_VECTOR) {
            self.quads[self.length] = Quad { coverage: 0, ..self.quads[self.length - 1] };
            self.length += 1;
        }
    }

    #[inline(always)]
    fn flush(&mut self, are_whole: bool) {
        self.pad();
        if self.length > 0 {
            (self.shade)(&self.quads[..std::mem::take(&mut self.length)], are_whole);
        }
    }
}
