//! The covered blocks of a tile, between rasterization and shading.
//!
//! Holding them back does two things. What is painted over later is never shaded, whatever the order of the draws.
//! And the quads of many small primitives are packed into full vectors.

use super::mask::BlockMask;
use super::packer::{Block, Packer, QuadList};
use super::planes::BLOCKS;
use crate::kernel::abi::{Primitive, Quad};
use crate::pipeline::{FragmentPlan, address};
use crate::simd::Unrolled;

/// Consecutive blocks of one draw.
struct Run {
    draw: u32,
    plan: FragmentPlan,
    start: usize,
}

/// How many blocks wait at most. They take about as much of the cache as a multisampled tile.
const CAPACITY: usize = 8192;

pub struct Queue<M> {
    blocks: Box<[Block<M>; CAPACITY]>,
    length: usize,
    runs: Vec<Run>,
    quads: Box<QuadList>,
}

impl<M: BlockMask> Default for Queue<M> {
    fn default() -> Self {
        let blocks = vec![Block::default(); CAPACITY].try_into().ok().expect("the length is right");
        Queue { blocks, length: 0, runs: Vec::new(), quads: Box::new([Quad::default(); _]) }
    }
}

impl<M: BlockMask> Queue<M> {
    /// With this many blocks, one more primitive might not fit.
    pub const ROOM: usize = CAPACITY - BLOCKS;

    pub fn len(&self) -> usize {
        self.length
    }

    /// Says whose blocks follow.
    pub fn begin(&mut self, draw: u32, plan: FragmentPlan) {
        self.runs.pop_if(|run| run.start == self.length);
        self.runs.push(Run { draw, plan, start: self.length });
    }

    /// The primitive stays where it is until the queue is drained.
    #[inline(always)]
    pub fn push(&mut self, primitive: &Primitive, index: u8, mask: M) {
        self.blocks[self.length % CAPACITY] = Block { primitive: address(primitive), mask, index };
        self.length += usize::from(!mask.is_empty());
    }

    /// The pixels, or the samples, that were pushed since [`Queue::begin`].
    pub fn last_run_fragments(&self, samples: bool) -> u64 {
        let masks = self.blocks[self.runs.last().map_or(0, |run| run.start)..self.length]
            .iter()
            .map(|block| block.mask);
        masks.map(|mask| u64::from(if samples { mask.count() } else { mask.pixels().count_ones() })).sum()
    }

    /// Empties the queue. `shade` gets a draw and whole vectors of its quads, in primitive order. It is also told whether
    /// they are an even number of whole blocks of one primitive.
    pub fn drain(&mut self, mut shade: impl FnMut(u32, &[Quad], bool)) {
        if self.runs.iter().any(|run| run.plan.hides) {
            self.remove_hidden();
        }
        let ends = self.runs.iter().skip(1).map(|run| run.start).chain([self.length]);
        for (run, end) in self.runs.iter().zip(ends) {
            let shade = |quads: &[Quad], are_whole| shade(run.draw, quads, are_whole);
            Packer::new(&mut self.quads, run.plan.reads_tile, shade).pack(&mut self.blocks[run.start..end]);
        }
        self.runs.clear();
        self.length = 0;
    }

    /// Walks back from the last block, gathering the samples that are settled, and takes them from earlier blocks.
    fn remove_hidden(&mut self) {
        let mut settled = [M::default(); BLOCKS];
        let mut end = self.length;
        for &Run { plan, start, .. } in self.runs.iter().rev() {
            let [hides, can_be_hidden] = [plan.hides, plan.can_be_hidden].each(M::all_if);
            for block in self.blocks[start..end].iter_mut().rev() {
                let settled = &mut settled[usize::from(block.index)];
                (block.mask, *settled) =
                    (block.mask & !(*settled & can_be_hidden), *settled | block.mask & hides);
            }
            end = start;
        }
    }
}
