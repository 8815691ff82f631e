//! Moving one attachment between its image, which is in rows, and the planes of a tile, which are in quads.

use super::Bounds;
use crate::format::Format;
use crate::kernel::tile::{PLANE_PITCH, TILE_PIXELS, TILE_SIZE, depth_scale, pixel_index};
use crate::resource::Subresource;
use crate::simd::{StreamingStores, Unrolled, prefetch_line};

/// The number of blocks of four by four pixels in a tile.
pub const BLOCKS: usize = TILE_PIXELS / 16;
/// The distance from one plane to the next, in blocks. It includes the padding.
pub const BLOCKS_PER_PLANE: usize = PLANE_PITCH / 64;
const WORDS_PER_PLANE: usize = PLANE_PITCH / 4;

/// An image's rows are prefetched this far ahead of a load or a store.
const ROWS_AHEAD: u32 = 8;

/// The planes of one attachment.
pub struct Planes<'a> {
    pub words: &'a mut [u32],
    pub format: &'static Format,
    pub samples: u32,
    /// Whether this is the depth attachment. The tile holds normalised depths as floats.
    pub is_depth: bool,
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

/// Says whether streaming stores pay for some columns of an image, and whether those are whole chunks in every row.
fn suits_streaming(subresource: &Subresource, columns: [u32; 2]) -> bool {
    /// Much of an image with fewer bytes than this may still be in a cache when it is next read.
    const LARGE: u64 = 4 << 20;
    let starts = columns.map(|x| subresource.texel(x, 0, 0, 0).addr());
    subresource.layer_bytes() >= LARGE
        && subresource.keeps_alignment(StreamingStores::CHUNK as u64)
        && starts.iter().all(|start| start.is_multiple_of(StreamingStores::CHUNK))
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

    /// Sets every sample inside the bounds, or all of the tile, to a texel of the attachment's format.
    pub fn fill(&mut self, texel: [u32; 4], bounds: Option<Bounds>) {
        let texel = self.depth_mask().map_or(texel, |mask| [((texel[0] & mask) as f32).to_bits(); 4]);
        for (word, value) in texel.into_iter().enumerate().take(self.format.bytes.div_ceil(4) as usize) {
            for sample in 0..self.samples {
                let plane = self.plane(word, sample);
                let Some([left, top, right, bottom]) = bounds else {
                    plane.fill(value);
                    continue;
                };
                for y in top..bottom {
                    (left..right).for_each(|x| plane[pixel_index(x % TILE_SIZE, y % TILE_SIZE)] = value);
                }
            }
        }
    }

    /// # Safety
    /// The subresource's memory is alive, and no other thread writes the patch.
    pub unsafe fn load(&mut self, patch: Patch<'_>) {
        // SAFETY: the caller's promise.
        unsafe { by_texel_size!(self.load_sized(patch)) };
        if let Some(mask) = self.depth_mask() {
            self.plane(0, patch.sample)
                .iter_mut()
                .for_each(|word| *word = ((*word & mask) as i32 as f32).to_bits());
        }
    }

    /// Writes the tile's `sample` to the patch.
    ///
    /// # Safety
    /// The subresource's memory is alive, and no other thread uses the patch.
    pub unsafe fn store(&mut self, patch: Patch<'_>, sample: u32) {
        // SAFETY: the caller's promise.
        unsafe {
            match self.depth_mask() {
                Some(_) => {
                    by_texel_size!(self.store_sized(patch, sample, whole_depth))
                }
                None => by_texel_size!(self.store_sized(patch, sample, |word| word)),
            }
        }
    }

    /// Does what [`Planes::store`] does, for a patch that is not in the cache.
    ///
    /// # Safety
    /// The subresource's memory is alive, and no other thread uses the patch.
    pub unsafe fn store_cold(&mut self, patch: Patch<'_>, sample: u32) {
        let [left, _, right, _] = patch.bounds;
        let streams = (left | right) % 4 == 0
            && self.depth_mask().is_none()
            && suits_streaming(patch.subresource, [left, right]);
        // SAFETY: the caller's promise, and the check above.
        unsafe {
            match self.format.bytes {
                4 if streams => self.stream::<1>(patch, sample),
                8 if streams => self.stream::<2>(patch, sample),
                16 if streams => self.stream::<4>(patch, sample),
                _ => self.store(patch, sample),
            }
        }
    }

    /// Writes the tile's `sample` to the patch with streaming stores.
    ///
    /// # Safety
    /// The contract of [`Planes::store`] holds, and the patch's rows are whole blocks wide and whole chunks.
    unsafe fn stream<const WORDS: usize>(&mut self, patch: Patch<'_>, sample: u32) {
        let ([left, top, right, bottom], (plane, pitch), stream) =
            (patch.bounds, self.start(sample), StreamingStores);
        for y in top..bottom {
            let (row, first) = (
                patch.subresource.texel(left, y, patch.layer, patch.sample),
                pixel_index(left % TILE_SIZE, y % TILE_SIZE),
            );
            for four in 0..(right - left) as usize / 4 {
                for chunk in 0..WORDS {
                    let place = |word: usize| {
                        word % WORDS * pitch + first + 16 * four + pixel_index((word / WORDS) as u32, 0)
                    };
                    // SAFETY: as in `load_sized`.
                    unsafe {
                        let words = [0, 1, 2, 3].each(|word| plane.add(place(4 * chunk + word)).read());
                        stream.store(row.add((WORDS * four + chunk) * StreamingStores::CHUNK), words);
                    }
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
