//! The covered blocks of a tile, between rasterization and shading.
//!
//! Holding them back does two things. Hidden-surface removal can drop what later opaque fragments cover, whatever the
//! order of the draws. And the quads of many small primitives are packed into full vectors.

use super::coarse::{CoarsePacker, fragments_of};
use super::mask::BlockMask;
use super::packer::{CoveredBlock, Fragments, Packer, QuadList};
use super::planes::BLOCKS;
use crate::kernel::abi::{Primitive, Quad, RawPtr};
use crate::pipeline::{FragmentPlan, ShadingRate};
use crate::simd::Unrolled;

/// Consecutive blocks of one draw in the queue. They end where the next such range starts.
struct DrawRange {
    draw: u32,
    plan: FragmentPlan,
    start: usize,
}

/// The queue holds at most this many blocks, which take about as much of the cache as a multisampled tile.
const CAPACITY: usize = 8192;

/// The covered blocks of a tile that wait to be shaded, in primitive order.
pub struct BlockQueue<M> {
    blocks: Box<[CoveredBlock<M>; CAPACITY]>,
    length: usize,
    ranges: Vec<DrawRange>,
    quads: Box<QuadList>,
    /// This is made when a draw first has coarse fragments.
    coarse: Option<Box<CoarsePacker>>,
}

impl<M: BlockMask> Default for BlockQueue<M> {
    fn default() -> Self {
        let blocks = vec![CoveredBlock::default(); CAPACITY].try_into().ok().expect("the length is right");
        BlockQueue {
            blocks,
            length: 0,
            ranges: Vec::new(),
            quads: Box::new([Quad::default(); _]),
            coarse: None,
        }
    }
}

impl<M: BlockMask> BlockQueue<M> {
    /// Once the queue has this many blocks, one more primitive might not fit.
    pub const ROOM: usize = CAPACITY - BLOCKS;

    pub fn len(&self) -> usize {
        self.length
    }

    /// Says which draw the blocks that are pushed next belong to.
    pub fn begin(&mut self, draw: u32, plan: FragmentPlan) {
        self.ranges.pop_if(|range| range.start == self.length);
        self.ranges.push(DrawRange { draw, plan, start: self.length });
    }

    /// Adds a block, unless its mask is empty. The primitive must stay where it is until the queue is drained.
    #[inline(always)]
    pub fn push(&mut self, primitive: &Primitive, index: u8, mask: M) {
        self.blocks[self.length % CAPACITY] =
            CoveredBlock { primitive: RawPtr::new(primitive), mask, index, rate: ShadingRate::default() };
        self.length += usize::from(!mask.is_empty());
    }

    /// The blocks that were pushed since [`BlockQueue::begin`].
    pub fn last_draw_blocks(&mut self) -> &mut [CoveredBlock<M>] {
        &mut self.blocks[self.ranges.last().map_or(0, |range| range.start)..self.length]
    }

    /// Counts the fragments, or the samples, that were pushed since [`BlockQueue::begin`].
    pub fn last_draw_fragments(&mut self, samples: bool) -> u64 {
        let count = |&CoveredBlock { mask, rate, .. }: &CoveredBlock<M>| {
            u64::from(if samples { mask.count() } else { fragments_of(mask.pixels(), rate) })
        };
        self.last_draw_blocks().iter().map(count).sum()
    }

    /// Does hidden-surface removal, and says whether opaque fragments cover every sample of some blocks.
    pub fn remove_hidden(&mut self, mut blocks: impl Iterator<Item = usize>) -> bool {
        self.ranges.iter().any(|range| range.plan.is_opaque) && {
            let occluded = self.occlude();
            blocks.all(|block| occluded[block] == M::all_if(true))
        }
    }

    /// Empties the queue. `shade` gets a draw and some of its fragments, in primitive order.
    pub fn drain(&mut self, mut shade: impl FnMut(u32, Fragments<'_>)) {
        let ends = self.ranges.iter().skip(1).map(|range| range.start).chain([self.length]);
        for (range, end) in self.ranges.iter().zip(ends) {
            let shade = |fragments: Fragments<'_>| shade(range.draw, fragments);
            let blocks = &mut self.blocks[range.start..end];
            if range.plan.has_coarse_rates {
                self.coarse.get_or_insert_default().pack(blocks, &mut self.quads, range.plan, shade);
            } else {
                Packer::new(&mut self.quads, range.plan, shade).pack(blocks);
            }
        }
        self.ranges.clear();
        self.length = 0;
    }

    /// Walks back from the last block, gathers the samples that opaque fragments cover, and takes them from the masks of
    /// earlier blocks. Gives those samples for each block of the tile.
    fn occlude(&mut self) -> [M; BLOCKS] {
        let mut occluded = [M::default(); BLOCKS];
        let mut end = self.length;
        for &DrawRange { plan, start, .. } in self.ranges.iter().rev() {
            let [is_opaque, is_removable] = [plan.is_opaque, plan.is_removable].each(M::all_if);
            for block in self.blocks[start..end].iter_mut().rev() {
                let occluded = &mut occluded[usize::from(block.index)];
                (block.mask, *occluded) =
                    (block.mask & !(*occluded & is_removable), *occluded | block.mask & is_opaque);
            }
            end = start;
        }
        occluded
    }
}
