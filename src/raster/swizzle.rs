//! Turning rows of texels into the blocks of a tile and back, with vectors. One step is four rows of sixteen texels.

use super::planes::{BLOCKS_PER_PLANE, Patch, ROWS_AHEAD};
use crate::kernel::tile::{BLOCK_SIZE, TILE_SIZE, pixel_index};
use crate::simd::{LaneArray, Simd, StreamingStores, Unrolled, Vector, Vectorized, prefetch_line};

/// The texels of a row that one step takes.
pub const STEP_WIDTH: u32 = 16;

/// The indices that take runs of so many lanes from two vectors in turn, for the first vector of the result and the second.
const fn zipping(run: usize) -> [LaneArray; 2] {
    let (mut indices, mut lane) = ([[0; 16]; 2], 0);
    while lane < 32 {
        indices[lane / 16][lane % 16] = (lane / run % 2 * 16 + lane / (2 * run) * run + lane % run) as i32;
        lane += 1;
    }
    indices
}

/// The inverse of [`zipping`].
const fn unzipping(run: usize) -> [LaneArray; 2] {
    let (zipping, mut indices, mut lane) = (zipping(run), [[0; 16]; 2], 0);
    while lane < 32 {
        let source = zipping[lane / 16][lane % 16] as usize;
        indices[source / 16][source % 16] = lane as i32;
        lane += 1;
    }
    indices
}

#[inline(always)]
fn zip<const RUN: usize, V: Vector>(first: V, second: V) -> [V; 2] {
    let [low, high] = &const { zipping(RUN) };
    [first.permute(second, low), first.permute(second, high)]
}

#[inline(always)]
fn unzip<const RUN: usize, V: Vector>(first: V, second: V) -> [V; 2] {
    let [even, odd] = &const { unzipping(RUN) };
    [first.permute(second, even), first.permute(second, odd)]
}

#[inline(always)]
fn blocks_of_rows<V: Vector>(rows: [V; 4]) -> [V; 4] {
    let (upper, lower) = (zip::<2, V>(rows[0], rows[1]), zip::<2, V>(rows[2], rows[3]));
    let ([first, second], [third, fourth]) =
        (zip::<8, V>(upper[0], lower[0]), zip::<8, V>(upper[1], lower[1]));
    [first, second, third, fourth]
}

#[inline(always)]
fn rows_of_blocks<V: Vector>(blocks: [V; 4]) -> [V; 4] {
    let (left, right) = (unzip::<8, V>(blocks[0], blocks[1]), unzip::<8, V>(blocks[2], blocks[3]));
    let ([first, second], [third, fourth]) =
        (unzip::<2, V>(left[0], right[0]), unzip::<2, V>(left[1], right[1]));
    [first, second, third, fourth]
}

/// Turns the vectors of sixteen texels, as they lie in memory, into a vector for each of their words.
#[inline(always)]
fn words_of_texels<V: Vector>(texels: [V; 4], words: usize) -> [V; 4] {
    let (front, back) = (unzip::<1, V>(texels[0], texels[1]), unzip::<1, V>(texels[2], texels[3]));
    let ([first, third], [second, fourth]) =
        (unzip::<1, V>(front[0], back[0]), unzip::<1, V>(front[1], back[1]));
    match words {
        1 => texels,
        2 => [front[0], front[1], back[0], back[1]],
        _ => [first, second, third, fourth],
    }
}

/// The inverse of [`words_of_texels`].
#[inline(always)]
fn texels_of_words<V: Vector>(all: [V; 4], words: usize) -> [V; 4] {
    let (pairs, even, odd) =
        (zip::<1, V>(all[0], all[1]), zip::<1, V>(all[0], all[2]), zip::<1, V>(all[1], all[3]));
    let ([first, second], [third, fourth]) = (zip::<1, V>(even[0], odd[0]), zip::<1, V>(even[1], odd[1]));
    match words {
        1 => all,
        2 => [pairs[0], pairs[1], all[2], all[3]],
        _ => [first, second, third, fourth],
    }
}

/// Which way texels move.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Load,
    Store,
    /// The stores pass the caches by. Every row starts at a multiple of [`StreamingStores::CHUNK`].
    Stream,
}

/// Moves the texels of a patch whose sides are whole steps. They have 4, 8 or 16 bytes, or 2 if they are stored.
pub struct Swizzle<'a> {
    patch: Patch<'a>,
    direction: Direction,
    /// Whether the tile holds floats which are stored as integers.
    is_normalized_depth: bool,
    /// The distance from the plane of one word to that of the next, in blocks.
    pitch: usize,
}

impl<'a> Swizzle<'a> {
    /// # Safety
    /// While the result lasts, the patch's memory is alive, and no other thread uses it.
    pub unsafe fn new(
        patch: Patch<'a>,
        direction: Direction,
        is_normalized_depth: bool,
        samples: u32,
    ) -> Self {
        Swizzle { patch, direction, is_normalized_depth, pitch: samples as usize * BLOCKS_PER_PLANE }
    }

    #[inline(always)]
    fn each_step<S: Simd, const BYTES: usize>(&self, simd: S, blocks: &mut [LaneArray]) {
        let (Patch { subresource, bounds: [left, top, right, bottom], layer, sample }, series) =
            (self.patch, StreamingStores);
        let row = |y: u32| subresource.texel(left, y, layer, sample);
        let mut prefetched = if self.direction == Direction::Stream { bottom } else { top };
        for y in (top..bottom).step_by(BLOCK_SIZE as usize) {
            // A tile's rows are too short for the processor to see that more will follow.
            while prefetched < bottom.min(y + BLOCK_SIZE + ROWS_AHEAD) {
                (0..(right - left) as usize * BYTES)
                    .step_by(64)
                    .for_each(|offset| prefetch_line(row(prefetched).wrapping_add(offset)));
                prefetched += 1;
            }
            let rows = [0, 1, 2, 3].each(|below| row(y + below));
            for x in (left..right).step_by(STEP_WIDTH as usize) {
                let starts = rows.each(|row| row.wrapping_add((x - left) as usize * BYTES).cast());
                let blocks = &mut blocks[pixel_index(x % TILE_SIZE, y % TILE_SIZE) / 16..];
                // SAFETY: the step lies in the patch, which `new` was promised.
                unsafe {
                    match self.direction {
                        Direction::Load => self.load::<S, BYTES>(simd, starts, blocks),
                        _ => self.store::<S, BYTES>(simd, starts, blocks, &series),
                    }
                }
            }
        }
    }

    /// # Safety
    /// Sixteen texels can be read from each of the starts.
    #[inline(always)]
    unsafe fn load<S: Simd, const BYTES: usize>(
        &self,
        simd: S,
        starts: [*mut LaneArray; 4],
        blocks: &mut [LaneArray],
    ) {
        let mut rows = [[simd.splat(0); 4]; 4];
        for (row, start) in rows.iter_mut().zip(starts) {
            for (index, vector) in row.iter_mut().enumerate().take(BYTES / 4) {
                // SAFETY: the caller's promise.
                *vector = simd.load(&unsafe { start.add(index).read_unaligned() });
            }
            *row = words_of_texels(*row, BYTES / 4);
        }
        for word in 0..BYTES / 4 {
            let vectors = blocks_of_rows([rows[0][word], rows[1][word], rows[2][word], rows[3][word]]);
            for (block, vector) in blocks[word * self.pitch..][..4].iter_mut().zip(vectors) {
                *block = vector.to_array();
            }
        }
    }

    /// # Safety
    /// Sixteen texels can be written from each of the starts.
    #[inline(always)]
    unsafe fn store<S: Simd, const BYTES: usize>(
        &self,
        simd: S,
        starts: [*mut LaneArray; 4],
        blocks: &[LaneArray],
        series: &StreamingStores,
    ) {
        let mut words = [[simd.splat(0); 4]; 4];
        for (word, rows) in words.iter_mut().enumerate().take(BYTES.div_ceil(4)) {
            for (vector, block) in rows.iter_mut().zip(&blocks[word * self.pitch..][..4]) {
                *vector = simd.load(block);
                if BYTES <= 4 && self.is_normalized_depth {
                    *vector =
                        vector.float_max(simd.splat(0)).float_min(simd.splat_float(16_777_216.0)).to_int();
                }
            }
            *rows = rows_of_blocks(*rows);
        }
        for (y, row) in starts.into_iter().enumerate() {
            let texels =
                texels_of_words([words[0][y], words[1][y], words[2][y], words[3][y]], BYTES.div_ceil(4));
            // SAFETY: the caller's promise, and that of the direction.
            unsafe {
                if BYTES == 2 {
                    let words = texels[0].to_array();
                    row.cast::<[u16; 16]>().write_unaligned(std::array::from_fn(|lane| words[lane] as u16));
                }
                for (index, vector) in texels.into_iter().enumerate().take(BYTES / 4) {
                    match self.direction {
                        Direction::Stream => vector.stream(series, row.add(index)),
                        _ => row.add(index).write_unaligned(vector.to_array()),
                    }
                }
            }
        }
    }
}

/// The input is the tile's planes, from that of the sample's first word on.
impl Vectorized<&mut [LaneArray]> for Swizzle<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, blocks: &mut [LaneArray]) {
        match self.patch.subresource.format.bytes {
            2 => self.each_step::<S, 2>(simd, blocks),
            4 => self.each_step::<S, 4>(simd, blocks),
            8 => self.each_step::<S, 8>(simd, blocks),
            _ => self.each_step::<S, 16>(simd, blocks),
        }
    }
}
