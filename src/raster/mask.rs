//! The covered samples of a block of four by four pixels.

use std::ops::{BitAnd, BitOr, Not};

use crate::simd::Unrolled;

/// The coverage of one block. A sample is bit `16 * sample + pixel`, with the pixels in the order of the tile's planes.
/// Each sample count has an integer of its own, and the back end is compiled for each.
pub trait BlockMask:
    Copy + Default + Eq + BitAnd<Output = Self> + BitOr<Output = Self> + Not<Output = Self>
{
    const SAMPLES: usize = size_of::<Self>() / 2;

    fn of_sample(pixels: u16, sample: usize) -> Self;
    fn count(self) -> u32;
    /// The pixels that have a covered sample.
    fn pixels(self) -> u16;
    /// Gives the coverage of each of the block's four quads, in the form that a [`crate::kernel::abi::Quad`] has.
    fn quads(self) -> [u32; 4];

    #[inline(always)]
    fn all_if(condition: bool) -> Self {
        if condition { !Self::default() } else { Self::default() }
    }

    #[inline(always)]
    fn is_empty(self) -> bool {
        self == Self::default()
    }
}

macro_rules! masks {
    ($($integer:ty: |$mask:ident, $quad:ident| $coverage:expr;)*) => {$(
        impl BlockMask for $integer {
            #[inline(always)]
            fn of_sample(pixels: u16, sample: usize) -> Self {
                Self::from(pixels) << (16 * sample)
            }

            #[inline(always)]
            fn count(self) -> u32 {
                self.count_ones()
            }

            fn pixels(self) -> u16 {
                (0..Self::SAMPLES).fold(0, |pixels, sample| pixels | (self >> (16 * sample)) as u16)
            }

            #[inline(always)]
            fn quads(self) -> [u32; 4] {
                let $mask = self;
                [0, 1, 2, 3].each(|$quad: u32| $coverage)
            }
        }
    )*};
}

masks! {
    u16: |mask, quad| u32::from(mask >> (4 * quad) & 0xf);
    u32: |mask, quad| four_samples(mask.into(), quad);
    u64: |mask, quad| four_samples(mask, quad);
    u128: |mask, quad| four_samples(mask as u64, quad) | four_samples((mask >> 64) as u64, quad) << 16;
}

#[inline(always)]
fn four_samples(mask: u64, quad: u32) -> u32 {
    let nibbles = mask >> (4 * quad) & 0x000f_000f_000f_000f;
    let bytes = nibbles | nibbles >> 12;
    (bytes & 0xff | bytes >> 24 & 0xff00) as u32
}
