//! Moving one attachment between its image, which is in rows, and the planes of a tile, which are in quads.

use super::swizzle::{Direction, STEP_WIDTH, Swizzle};
use super::{Bounds, is_empty};
use crate::format::Format;
use crate::kernel::tile::{BLOCK_SIZE, PLANE_PITCH, TILE_PIXELS, TILE_SIZE, depth_scale, pixel_index};
use crate::resource::Subresource;
use crate::simd::{SimdLevel, StreamingStores, prefetch_line};

/// The number of blocks of four by four pixels in a tile.
pub const BLOCKS: usize = TILE_PIXELS / 16;
/// The distance from one plane to the next, in blocks. It includes the padding.
pub const BLOCKS_PER_PLANE: usize = PLANE_PITCH / 64;
const WORDS_PER_PLANE: usize = PLANE_PITCH / 4;

/// An image's rows are prefetched this far ahead of a load or a store.
pub const ROWS_AHEAD: u32 = 8;

/// The planes of one attachment.
pub struct Planes<'a> {
    pub words: &'a mut [u32],
    pub format: &'static Format,
    pub samples: u32,
    /// Whether this is the depth attachment. The tile holds normalised depths as floats.
    pub is_depth: bool,
    pub level: SimdLevel,
    /// The first row of pixels that is rendered, and the one after the last.
    pub rows: [u32; 2],
}

/// Part of one sample of one layer of an image. The bounds lie inside the subresource, and inside one tile.
#[derive(Clone, Copy)]
pub struct Patch<'a> {
    pub subresource: &'a Subresource,
    pub bounds: Bounds,
    pub layer: u32,
    pub sample: u32,
}

impl Patch<'_> {
    /// Visits each texel's address, with its index in a plane. Most go in fours, which the compiler merges.
    #[inline(always)]
    fn for_each<const BYTES: usize>(self, mut visit: impl FnMut(*mut [u8; BYTES], usize)) {
        let [left, top, right, bottom] = self.bounds;
        let first_four = left.next_multiple_of(4).min(right);
        let last_four = (right / 4 * 4).max(first_four);
        // A tile's rows are too short for the processor to see that more will follow.
        let ask_for = |y: u32| {
            let start = self.subresource.texel(left, y, self.layer, self.sample);
            (0..(right - left) as usize * BYTES)
                .step_by(64)
                .for_each(|offset| prefetch_line(start.wrapping_add(offset)));
        };
        (top..bottom.min(top + ROWS_AHEAD)).for_each(ask_for);
        for y in top..bottom {
            if y + ROWS_AHEAD < bottom {
                ask_for(y + ROWS_AHEAD);
            }
            let row = self.subresource.texel(0, y, self.layer, self.sample).cast::<[u8; BYTES]>();
            let at = |x: u32| (row.wrapping_add(x as usize), pixel_index(x % TILE_SIZE, y % TILE_SIZE));
            for (texel, index) in (left..first_four).chain(last_four..right).map(at) {
                visit(texel, index);
            }
            let (texel, index) = at(first_four);
            for four in 0..(last_four - first_four) as usize / 4 {
                for x in 0..4 {
                    visit(texel.wrapping_add(4 * four + x), index + 16 * four + pixel_index(x as u32, 0));
                }
            }
        }
    }
}

/// Says whether streaming stores pay for an image. Much of a smaller one may still be in a cache when it is next read.
pub fn is_large(subresource: &Subresource) -> bool {
    subresource.layer_bytes() >= 4 << 20
}

/// Converts a depth from the tile's float to the image's integer. Unlike a cast, this compiles to vector instructions.
#[inline(always)]
fn whole_depth(word: u32) -> u32 {
    // SAFETY: these bits are those of a float from 0 to 2^24.
    unsafe {
        f32::from_bits((word & !(1 << 31)).min(16_777_216_f32.to_bits())).to_int_unchecked::<i32>() as u32
    }
}

/// Calls a method with the size of the format's texels as a constant.
macro_rules! by_texel_size {
    ($planes:ident.$method:ident($($argument:expr),*)) => {
        match $planes.format.bytes {
            1 => $planes.$method::<1>($($argument),*),
            2 => $planes.$method::<2>($($argument),*),
            4 => $planes.$method::<4>($($argument),*),
            8 => $planes.$method::<8>($($argument),*),
            12 => $planes.$method::<12>($($argument),*),
            16 => $planes.$method::<16>($($argument),*),
            _ => {}
        }
    };
}

impl Planes<'_> {
    fn depth_mask(&self) -> Option<u32> {
        depth_scale(self.format).filter(|_| self.is_depth).map(|scale| scale as u32)
    }

    fn plane(&mut self, word: usize, sample: u32) -> &mut [u32] {
        &mut self.words[(word * self.samples as usize + sample as usize) * WORDS_PER_PLANE..][..TILE_PIXELS]
    }

    /// The part of a plane that is rendered.
    fn band(&mut self, word: usize, sample: u32) -> &mut [u32] {
        let [start, end] = self.rows.map(|row| pixel_index(0, row));
        &mut self.plane(word, sample)[start..end]
    }

    /// All the words of all the samples.
    pub fn all(&mut self) -> &mut [u32] {
        &mut self.words[..(self.format.bytes.div_ceil(4) * self.samples) as usize * WORDS_PER_PLANE]
    }

    /// Copies the first sample over the others.
    pub fn replicate(&mut self) {
        let samples = self.samples as usize;
        for planes in self.all().chunks_mut(samples * WORDS_PER_PLANE) {
            (1..samples).for_each(|sample| planes.copy_within(..TILE_PIXELS, sample * WORDS_PER_PLANE));
        }
    }

    /// Sets every sample inside the bounds, or all of the band, to a texel of the attachment's format.
    pub fn fill(&mut self, texel: [u32; 4], bounds: Option<Bounds>) {
        let texel = self.depth_mask().map_or(texel, |mask| [((texel[0] & mask) as f32).to_bits(); 4]);
        for (word, value) in texel.into_iter().enumerate().take(self.format.bytes.div_ceil(4) as usize) {
            for sample in 0..self.samples {
                let Some([left, top, right, bottom]) = bounds else {
                    self.band(word, sample).fill(value);
                    continue;
                };
                let plane = self.plane(word, sample);
                for y in top..bottom {
                    (left..right).for_each(|x| plane[pixel_index(x % TILE_SIZE, y % TILE_SIZE)] = value);
                }
            }
        }
    }

    /// Moves with vectors what of a patch is whole steps, and gives the parts round that.
    ///
    /// # Safety
    /// The subresource's memory is alive, and no other thread uses the patch.
    unsafe fn swizzle<'p>(
        &mut self,
        patch: Patch<'p>,
        sample: u32,
        direction: Direction,
    ) -> impl Iterator<Item = Patch<'p>> + use<'p> {
        let [left, top, right, bottom] = patch.bounds;
        let [x, y] = [left.next_multiple_of(BLOCK_SIZE), top.next_multiple_of(BLOCK_SIZE)];
        let [end_x, end_y] =
            [x + right.saturating_sub(x) / STEP_WIDTH * STEP_WIDTH, bottom / BLOCK_SIZE * BLOCK_SIZE];
        let (inner, min_bytes) = ([x, y, end_x, end_y], if direction == Direction::Load { 4 } else { 2 });
        let mut others = [patch.bounds, [0; 4], [0; 4], [0; 4]];
        if self.format.bytes >= min_bytes && self.format.bytes.is_power_of_two() && !is_empty(inner) {
            let is_aligned = patch.subresource.keeps_alignment(StreamingStores::CHUNK as u64)
                && patch.subresource.texel(x, 0, 0, 0).addr().is_multiple_of(StreamingStores::CHUNK);
            let direction =
                if direction == Direction::Stream && !is_aligned { Direction::Store } else { direction };
            // SAFETY: the caller's promise.
            let mut swizzle = unsafe {
                Swizzle::new(
                    Patch { bounds: inner, ..patch },
                    direction,
                    self.depth_mask().is_some(),
                    self.samples,
                )
            };
            let (level, planes) = (self.level, &mut self.all()[sample as usize * WORDS_PER_PLANE..]);
            level.dispatch(&mut swizzle, bytemuck::cast_slice_mut(planes));
            others = [
                [left, top, right, y],
                [left, y, x, end_y],
                [end_x, y, right, end_y],
                [left, end_y, right, bottom],
            ];
        }
        others.into_iter().filter(|&bounds| !is_empty(bounds)).map(move |bounds| Patch { bounds, ..patch })
    }

    /// # Safety
    /// The subresource's memory is alive, and no other thread writes the patch.
    pub unsafe fn load(&mut self, patch: Patch<'_>) {
        // SAFETY: the caller's promise.
        unsafe {
            self.swizzle(patch, patch.sample, Direction::Load)
                .for_each(|edge| by_texel_size!(self.load_sized(edge)))
        };
        if let Some(mask) = self.depth_mask() {
            self.band(0, patch.sample)
                .iter_mut()
                .for_each(|word| *word = ((*word & mask) as i32 as f32).to_bits());
        }
    }

    /// Writes the tile's `sample` to the patch. One that `is_cold` is not in the cache.
    ///
    /// # Safety
    /// The subresource's memory is alive, and no other thread uses the patch.
    pub unsafe fn store(&mut self, patch: Patch<'_>, sample: u32, is_cold: bool) {
        let streams = is_cold && is_large(patch.subresource) && self.format.bytes >= 4;
        // SAFETY: the caller's promise.
        unsafe {
            for edge in
                self.swizzle(patch, sample, if streams { Direction::Stream } else { Direction::Store })
            {
                match self.depth_mask() {
                    Some(_) => by_texel_size!(self.store_sized(edge, sample, whole_depth)),
                    None => by_texel_size!(self.store_sized(edge, sample, |word| word)),
                }
            }
        }
    }

    /// The first plane of a sample, and the distance to its next word, after checking that all its words are there.
    fn start(&mut self, sample: u32) -> (*mut u32, usize) {
        self.plane(self.format.bytes.div_ceil(4) as usize - 1, sample);
        (
            self.words[sample as usize * WORDS_PER_PLANE..].as_mut_ptr(),
            self.samples as usize * WORDS_PER_PLANE,
        )
    }

    /// # Safety
    /// The contract of [`Planes::load`] holds, and a texel has `BYTES` bytes.
    unsafe fn load_sized<const BYTES: usize>(&mut self, patch: Patch<'_>) {
        let (plane, pitch) = self.start(patch.sample);
        // SAFETY: the caller vouches for the texels, and every index is that of a pixel.
        patch.for_each::<BYTES>(|texel, index| unsafe {
            for (word, bytes) in texel.read().chunks(4).enumerate() {
                let mut wide = [0; 4];
                wide[..bytes.len()].copy_from_slice(bytes);
                plane.add(word * pitch + index).write(u32::from_le_bytes(wide));
            }
        });
    }

    /// # Safety
    /// The contract of [`Planes::store`] holds, and a texel has `BYTES` bytes.
    unsafe fn store_sized<const BYTES: usize>(
        &mut self,
        patch: Patch<'_>,
        sample: u32,
        convert: impl Fn(u32) -> u32,
    ) {
        let (plane, pitch) = self.start(sample);
        // SAFETY: as in `load_sized`.
        patch.for_each::<BYTES>(|texel, index| unsafe {
            for (word, bytes) in (*texel).chunks_mut(4).enumerate() {
                bytes.copy_from_slice(
                    &convert(plane.add(word * pitch + index).read()).to_le_bytes()[..bytes.len()],
                );
            }
        });
    }
}
