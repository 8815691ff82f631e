//! From the covered blocks of one draw to the lists of quads that its kernel shades.

use super::coverage::BLOCKS_PER_ROW;
use super::mask::BlockMask;
use super::planes::BLOCKS;
use crate::kernel::abi::{BlockList, Primitive, Quad, RawPtr};
use crate::kernel::tile::BLOCK_SIZE;
use crate::pipeline::{Conflict, FragmentPlan, ShadingRate};

/// The samples of one block that one primitive covers. `index` is the block's in its tile.
#[derive(Clone, Copy, Default)]
pub struct CoveredBlock<M> {
    pub primitive: RawPtr<Primitive>,
    pub mask: M,
    pub index: u8,
    pub rate: ShadingRate,
}

/// One call of a kernel gets this many quads, give or take a block, so that they stay in the first-level cache.
pub const QUADS_PER_CALL: usize = 256;
/// The quads of the widest vector. Packing for it on every processor keeps the lists the same everywhere.
pub const QUADS_PER_VECTOR: usize = 4;
/// The quads that a kernel shades at once at the most, which are those of two such vectors.
pub const QUADS_PER_STEP: usize = 2 * QUADS_PER_VECTOR;
/// The fewest whole blocks of one primitive that are worth a list of their own.
const MANY_BLOCKS: usize = 16;

/// The quads of one call of a kernel, with room for the padding before a last block, its quads, and the padding after it.
pub type QuadList = [Quad; QUADS_PER_CALL + 2 * QUADS_PER_STEP];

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

/// What one call of a kernel shades.
pub enum Fragments<'a> {
    /// Whole vectors of quads of fragments that have one rate. Each is as many quads of pixels as a fragment has pixels.
    Quads(&'a mut [Quad], ShadingRate),
    /// So many of the blocks of a list, which is an even number.
    Blocks(&'a BlockList, usize),
}

/// Gives the quads of a block in which every sample is covered.
pub fn quads_of_block<M: BlockMask>(primitive: RawPtr<Primitive>, block: u8) -> [Quad; 4] {
    let coverage = M::all_if(true).quads()[0];
    QUAD_POSITIONS[usize::from(block)].map(|QuadPosition { position, offset }| Quad {
        primitive,
        position,
        offset,
        coverage,
    })
}

/// Widens the coverage of a quad to all the samples of each pixel that has a covered one.
pub fn whole_pixels(coverage: u32) -> u32 {
    [16, 8, 4].into_iter().fold(coverage, |bits, distance| bits | bits.rotate_right(distance))
}

/// Packs the quads of blocks into whole vectors, and hands each full list to `Shade`.
pub struct Packer<'a, Shade> {
    quads: &'a mut QuadList,
    length: usize,
    /// Two quads that have this in common go in different steps.
    conflict: Conflict,
    /// Whether the kernel can be given lists of whole blocks.
    takes_blocks: bool,
    /// A bit for each block that may have quads in the open step, by its index modulo 64.
    open_blocks: u64,
    shade: Shade,
}

impl<'a, Shade: FnMut(Fragments<'_>)> Packer<'a, Shade> {
    pub fn new(quads: &'a mut QuadList, plan: FragmentPlan, shade: Shade) -> Self {
        Packer {
            quads,
            length: 0,
            conflict: plan.conflict,
            takes_blocks: !plan.marks_inner_pixels,
            open_blocks: 0,
            shade,
        }
    }

    pub fn pack<M: BlockMask>(mut self, blocks: &mut [CoveredBlock<M>]) {
        let (mut index, mut searched) = (0, if self.takes_blocks { 0 } else { blocks.len() });
        while index < blocks.len() {
            let is_same = |block: &CoveredBlock<M>| block.primitive == blocks[index].primitive;
            if blocks.get(index + MANY_BLOCKS).is_some_and(is_same) && index >= searched {
                searched = index + blocks[index..].partition_point(is_same);
                index += self.take_whole(&mut blocks[index..searched]);
                continue;
            }
            if !blocks[index].mask.is_empty() {
                self.add(&blocks[index]);
            }
            index += 1;
        }
        self.flush();
    }

    /// Shades the whole blocks of a primitive ahead of its others, if they are many, and empties their masks. It says how many of
    /// the first blocks are then empty.
    #[inline(never)]
    fn take_whole<M: BlockMask>(&mut self, blocks: &mut [CoveredBlock<M>]) -> usize {
        let (whole, mut list) =
            (M::all_if(true), BlockList { primitive: blocks[0].primitive, blocks: [0; _] });
        let (mut count, mut others) = (0, M::default());
        for block in &*blocks {
            list.blocks[count % BLOCKS] = block.index;
            count += usize::from(block.mask == whole);
            others = others | block.mask & M::all_if(block.mask != whole);
        }
        if count < MANY_BLOCKS {
            return 0;
        }
        self.flush();
        (self.shade)(Fragments::Blocks(&list, count / 2 * 2));
        if others.is_empty() && count % 2 == 0 {
            return blocks.len();
        }
        blocks
            .iter_mut()
            .filter(|block| block.mask == whole)
            .take(count / 2 * 2)
            .for_each(|block| block.mask = M::default());
        0
    }

    #[inline(always)]
    fn add(&mut self, block: &CoveredBlock<impl BlockMask>) {
        let coverage = block.mask.quads();
        let offset = u16::from(block.index) * 64;
        let bit = 1 << (block.index % 64);
        if self.conflict != Conflict::None && self.open_blocks & bit != 0 {
            let claimed =
                if self.conflict == Conflict::Pixel { coverage.map(whole_pixels) } else { coverage };
            let overlaps = |quad: &Quad| {
                quad.offset & !63 == offset && quad.coverage & claimed[usize::from(quad.offset / 16 % 4)] != 0
            };
            if self.quads[self.length / QUADS_PER_STEP * QUADS_PER_STEP..self.length].iter().any(overlaps) {
                self.pad(QUADS_PER_STEP);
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
        self.open_blocks = if self.length % QUADS_PER_STEP <= added { bit } else { self.open_blocks | bit };
        if self.length >= QUADS_PER_CALL {
            self.flush();
        }
    }

    /// Adds quads that cover nothing, up to a multiple of some length.
    #[inline(always)]
    fn pad(&mut self, multiple: usize) {
        while !self.length.is_multiple_of(multiple) {
            self.quads[self.length] = Quad { coverage: 0, ..self.quads[self.length - 1] };
            self.length += 1;
        }
    }

    #[inline(always)]
    fn flush(&mut self) {
        self.pad(QUADS_PER_VECTOR);
        if self.length > 0 {
            (self.shade)(Fragments::Quads(
                &mut self.quads[..std::mem::take(&mut self.length)],
                ShadingRate::default(),
            ));
        }
    }
}
