//! Fragments of several pixels: the shading rate of each covered block, and the lists for the kernel that shades them.
//!
//! Coverage, early depth and hidden-surface removal work on pixels, whatever the rate. Only packing knows of it. Two by
//! two fragments of `w` by `h` pixels lie over `w` by `h` quads of pixels, and the list has all of those, row by row.

use super::coverage::BLOCKS_PER_ROW;
use super::mask::BlockMask;
use super::packer::{
    CoveredBlock, Fragments, Packer, QUADS_PER_CALL, QUADS_PER_STEP, QUADS_PER_VECTOR, QuadList, whole_pixels,
};
use super::planes::BLOCKS;
use crate::command::RateAttachment;
use crate::kernel::abi::{FragmentArgs, Quad};
use crate::kernel::tile::{BLOCK_SIZE, TILE_SIZE, pixel_index};
use crate::pipeline::{Conflict, FragmentPlan, Kernel, RateTable, ShadingRate};

/// What the back end needs of a draw that may have fragments of several pixels.
pub struct CoarseShading {
    pub rates: Box<RateTable>,
    /// The word of a vertex record that holds the primitive's rate, if the shaders give one.
    pub rate_word: Option<u32>,
    /// The kernel for every rate but that of one pixel.
    pub kernel: Kernel<FragmentArgs<'static>>,
}

impl CoarseShading {
    /// Gives each block its rate, in the tile whose first pixel is `origin`.
    ///
    /// # Safety
    /// The primitives of the blocks, their vertices and the attachment are alive.
    #[inline(never)]
    pub(super) unsafe fn assign_rates<M>(
        &self,
        blocks: &mut [CoveredBlock<M>],
        attachment: Option<&RateAttachment>,
        origin: [u32; 2],
    ) {
        for block in blocks {
            let corner = corner_of(block.index);
            // SAFETY: the caller's promise. The word lies in the record of the provoking vertex.
            block.rate = unsafe {
                let primitive = &*block.primitive.as_ptr();
                let pixel = [0, 1].map(|axis| origin[axis] + corner[axis]);
                self.rates.get(
                    self.rate_word.map_or(0, |word| primitive.vertices[0].as_ptr().add(word as usize).read()),
                    attachment.map_or(0, |attachment| attachment.read(pixel, primitive.flags.layer())),
                )
            };
        }
    }
}

/// The first pixel of a block, counted from its tile's corner.
fn corner_of(block: u8) -> [u32; 2] {
    [u32::from(block) % BLOCKS_PER_ROW * BLOCK_SIZE, u32::from(block) / BLOCKS_PER_ROW * BLOCK_SIZE]
}

/// Counts the fragments that have one of some pixels of a block.
pub fn fragments_of(pixels: u16, rate: ShadingRate) -> u32 {
    let [width, height] = rate.size();
    // Each step joins neighbours along one axis, which lie so many bits apart.
    let steps =
        [(width > 1, 1, 0x5555), (height > 1, 2, 0x3333), (width > 2, 4, 0x0f0f), (height > 2, 8, 0x00ff)];
    let join = |pixels: u16, (is_joined, distance, kept): (bool, u32, u16)| {
        if is_joined { (pixels | pixels >> distance) & kept } else { pixels }
    };
    steps.into_iter().fold(pixels, join).count_ones()
}

/// Gives the length of the first blocks, in whole primitives, among which no place of the tile has two rates, and a bit
/// for the code of each of their rates. Shading those one rate after another keeps primitive order in every pixel.
fn independent_rates<M>(blocks: &[CoveredBlock<M>]) -> (usize, u16) {
    let (mut rate_at, mut length, mut codes) = ([None; BLOCKS], 0, 0);
    for blocks in blocks.chunk_by(|one, next| one.primitive == next.primitive) {
        let differs = |block: &CoveredBlock<M>| {
            rate_at[usize::from(block.index)].is_some_and(|rate| rate != block.rate)
        };
        if blocks.iter().any(differs) {
            break;
        }
        for block in blocks {
            rate_at[usize::from(block.index)] = Some(block.rate);
            codes |= 1 << block.rate.code();
        }
        length += blocks.len();
    }
    (length, codes)
}

const QUADS_PER_ROW: usize = TILE_SIZE as usize / 2;

/// Packs the blocks of a draw that has coarse rates.
#[derive(Default)]
pub struct CoarsePacker {
    /// The coverage that one primitive has in each quad of the tile, by row, until it is packed. It is otherwise zero.
    coverage: [[u32; QUADS_PER_ROW]; QUADS_PER_ROW],
}

impl CoarsePacker {
    /// Hands `shade` lists that each have one rate.
    #[inline(never)]
    pub fn pack<M: BlockMask>(
        &mut self,
        mut blocks: &mut [CoveredBlock<M>],
        quads: &mut QuadList,
        plan: FragmentPlan,
        mut shade: impl FnMut(Fragments<'_>),
    ) {
        while !blocks.is_empty() {
            let (length, codes) = independent_rates(blocks);
            let (run, rest) = blocks.split_at_mut(length);
            // The rate of one pixel comes last, when the other blocks have been emptied.
            for rate in ShadingRate::all().filter(|rate| codes >> rate.code() & 1 != 0) {
                if rate.is_coarse() {
                    let mut list = CoarseList { quads, length: 0, rate, plan, shade: &mut shade };
                    for blocks in run.chunk_by_mut(|one, next| one.primitive == next.primitive) {
                        self.pack_primitive(blocks, &mut list);
                    }
                    list.flush();
                } else {
                    Packer::new(quads, plan, &mut shade).pack(run);
                }
            }
            blocks = rest;
        }
    }

    /// Moves the coverage of those blocks of a primitive that have a list's rate into that list.
    fn pack_primitive<M: BlockMask>(
        &mut self,
        blocks: &mut [CoveredBlock<M>],
        list: &mut CoarseList<'_, impl FnMut(Fragments<'_>)>,
    ) {
        let quads_of = |block: u8| {
            let [x, y] = corner_of(block).map(|pixel| pixel as usize / 2);
            [[x, y], [x + 1, y], [x, y + 1], [x + 1, y + 1]]
        };
        let rate = list.rate;
        // A quad of large fragments spans several blocks, so all are laid out before any is packed.
        for block in blocks.iter_mut().filter(|block| block.rate == rate) {
            for ([x, y], coverage) in
                quads_of(block.index).into_iter().zip(std::mem::take(&mut block.mask).quads())
            {
                self.coverage[y][x] = coverage;
            }
        }
        let [width, height] = rate.size().map(|side| side as usize);
        for block in blocks.iter().filter(|block| block.rate == rate) {
            for [x, y] in quads_of(block.index) {
                if self.coverage[y][x] == 0 {
                    continue;
                }
                let [left, top] = [x & !(width - 1), y & !(height - 1)];
                for (index, quad) in list.room().iter_mut().enumerate() {
                    let [x, y] = [left + (index & (width - 1)), top + (index >> width.trailing_zeros())];
                    *quad = Quad {
                        primitive: block.primitive,
                        position: [2 * x as u8, 2 * y as u8],
                        offset: 4 * pixel_index(2 * x as u32, 2 * y as u32) as u16,
                        coverage: std::mem::take(&mut self.coverage[y % QUADS_PER_ROW][x % QUADS_PER_ROW]),
                    };
                }
                list.add();
            }
        }
    }
}

/// The list of one call of a coarse kernel. A group is the quads of pixels under one quad of fragments.
struct CoarseList<'a, Shade> {
    quads: &'a mut QuadList,
    length: usize,
    rate: ShadingRate,
    plan: FragmentPlan,
    shade: Shade,
}

impl<Shade: FnMut(Fragments<'_>)> CoarseList<'_, Shade> {
    fn group(&self) -> usize {
        self.rate.pixels() as usize
    }

    /// The place where the next group is written.
    fn room(&mut self) -> &mut [Quad] {
        let group = self.group();
        &mut self.quads[self.length..][..group]
    }

    /// Adds the group in the [room](Self::room), in a new step if it conflicts with one of the open step.
    #[inline(always)]
    fn add(&mut self) {
        let group = self.group();
        if self.plan.conflict != Conflict::None && self.conflicts() {
            let new = smallvec::SmallVec::<[Quad; 16]>::from_slice(self.room());
            self.pad(QUADS_PER_STEP);
            if self.length >= QUADS_PER_CALL {
                self.flush();
            }
            self.room().copy_from_slice(&new);
        }
        self.length += group;
        if self.length >= QUADS_PER_CALL {
            self.flush();
        }
    }

    fn conflicts(&self) -> bool {
        let (group, FragmentPlan { conflict, fetches, .. }) = (self.group(), self.plan);
        let (listed, new) = self.quads.split_at(self.length);
        let open = &listed[self.length & !(group * QUADS_PER_STEP - 1)..];
        let claimed = |quad: &Quad| {
            if conflict == Conflict::Pixel { whole_pixels(quad.coverage) } else { quad.coverage }
        };
        // A fragment that reads the tile may read a pixel that it does not cover.
        open.chunks(group)
            .filter(|old| old[0].offset == new[0].offset)
            .any(|old| fetches || old.iter().zip(new).any(|(old, new)| old.coverage & claimed(new) != 0))
    }

    /// Adds groups that cover nothing, up to a multiple of some number of groups.
    fn pad(&mut self, groups: usize) {
        let group = self.group();
        while self.length & (groups * group - 1) != 0 {
            self.quads[self.length] = Quad { coverage: 0, ..self.quads[self.length - group] };
            self.length += 1;
        }
    }

    fn flush(&mut self) {
        self.pad(QUADS_PER_VECTOR);
        if self.length > 0 {
            (self.shade)(Fragments::Quads(&mut self.quads[..std::mem::take(&mut self.length)], self.rate));
        }
    }
}
