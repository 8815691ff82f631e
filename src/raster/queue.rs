//! The covered blocks of a tile, between rasterization and shading.
//!
//! Holding them back does two things. What is painted over later is never shaded, whatever the order of the draws.
//! And the quads of many small primitives are packed into full vectors.

use super::Unrolled;
use super::coverage::BLOCKS_PER_ROW;
use super::mask::BlockMask;
use super::planes::BLOCKS;
use crate::kernel::abi::{Primitive, Quad};
use crate::kernel::tile::BLOCK_SIZE;
use crate::pipeline::{FragmentPlan, address};

#[derive(Clone, Copy, Default)]
struct Block<M> {
    primitive: u64,
    mask: M,
    index: u8,
}

/// Consecutive blocks of one draw.
struct Run {
    draw: u32,
    plan: FragmentPlan,
    start: usize,
}

/// How many blocks wait at most. They take about as much of the cache as a multisampled tile.
const CAPACITY: usize = 8192;
/// How many quads go to one call of a kernel, give or take a block. They stay in the first-level cache.
const QUADS_PER_CALL: usize = 256;
/// The quads of the widest vector. Packing for it on every processor keeps the lists the same everywhere.
const QUADS_PER_VECTOR: usize = 4;

pub struct Queue<M> {
    blocks: Box<[Block<M>; CAPACITY]>,
    length: usize,
    runs: Vec<Run>,
    /// There is room for the padding before a last block, its quads, and the padding after it.
    quads: Box<[Quad; QUADS_PER_CALL + 3 * QUADS_PER_VECTOR]>,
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

    /// Empties the queue. `shade` gets a draw and whole vectors of its quads, in primitive order.
    pub fn drain(&mut self, mut shade: impl FnMut(u32, &[Quad])) {
        if self.runs.iter().any(|run| run.plan.hides) {
            self.strike_hidden();
        }
        let ends = self.runs.iter().skip(1).map(|run| run.start).chain([self.length]);
        for (run, end) in self.runs.iter().zip(ends) {
            let mut packer = Packer { quads: &mut self.quads[..], length: 0 };
            for block in self.blocks[run.start..end].iter().filter(|block| !block.mask.is_empty()) {
                packer.add(block, run.plan.reads_tile);
                if packer.length >= QUADS_PER_CALL {
                    shade(run.draw, packer.take());
                }
            }
            if packer.length > 0 {
                shade(run.draw, packer.take());
            }
        }
        self.runs.clear();
        self.length = 0;
    }

    /// Walks back from the last block, gathering the samples that are settled, and takes them from earlier blocks.
    fn strike_hidden(&mut self) {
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

/// Those fields of a [`Quad`].
#[repr(C)]
#[derive(Clone, Copy)]
struct Place {
    position: [u8; 2],
    offset: u16,
}

/// Of the quads of each block.
static PLACES: [[Place; 4]; BLOCKS] = {
    let (mut places, mut quad) = ([[Place { position: [0; 2], offset: 0 }; 4]; BLOCKS], 0);
    while quad < 4 * BLOCKS as u32 {
        let block = quad / 4;
        let x = block % BLOCKS_PER_ROW * BLOCK_SIZE + 2 * (quad & 1);
        let y = block / BLOCKS_PER_ROW * BLOCK_SIZE + (quad & 2);
        places[block as usize][quad as usize % 4] =
            Place { position: [x as u8, y as u8], offset: 16 * quad as u16 };
        quad += 1;
    }
    places
};

struct Packer<'a> {
    quads: &'a mut [Quad],
    length: usize,
}

impl Packer<'_> {
    #[inline(always)]
    fn add(&mut self, block: &Block<impl BlockMask>, keep_apart: bool) {
        let coverage = block.mask.quads();
        let offset = u16::from(block.index) * 64;
        if keep_apart && !self.length.is_multiple_of(QUADS_PER_VECTOR) {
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
        for (&Place { position, offset }, coverage) in PLACES[usize::from(block.index)].iter().zip(coverage) {
            room[added % 4] = Quad { primitive: block.primitive, position, offset, coverage };
            added += usize::from(coverage != 0);
        }
        self.length += added;
    }

    /// Completes the open vector with quads that cover nothing.
    fn pad(&mut self) {
        while !self.length.is_multiple_of(QUADS_PER_VECTOR) {
            self.quads[self.length] = Quad { coverage: 0, ..self.quads[self.length - 1] };
            self.length += 1;
        }
    }

    fn take(&mut self) -> &[Quad] {
        self.pad();
        &self.quads[..std::mem::take(&mut self.length)]
    }
}
