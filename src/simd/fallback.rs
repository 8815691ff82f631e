//! Vectors as arrays in plain Rust, for every processor. The other instruction sets are tested against these.

use super::vector::{LaneArray, Simd, Vector, methods};
use super::{StreamingStores, Vectorized};

/// The token that needs nothing of the processor.
#[derive(Clone, Copy)]
pub struct Fallback;

impl Fallback {
    /// Runs a routine with the instructions that the whole crate is compiled for.
    pub(super) fn enter<Input, R: Vectorized<Input>>(self, routine: &mut R, input: Input) -> R::Output {
        routine.run(self, input)
    }
}

impl Simd for Fallback {
    type Vector = FallbackVector;
    type Mask = u16;

    #[inline(always)]
    unsafe fn load_where(self, mask: u16, first: *const i32) -> FallbackVector {
        // SAFETY: the caller's promise.
        FallbackVector(std::array::from_fn(|lane| {
            if mask >> lane & 1 != 0 { unsafe { *first.add(lane) } } else { 0 }
        }))
    }

    methods! {
        splat(self, value: i32) -> FallbackVector { FallbackVector([value; 16]) }
        load(self, lanes: &LaneArray) -> FallbackVector { FallbackVector(*lanes) }
        mask(self, bits: u16) -> u16 { bits }
    }
}

#[derive(Clone, Copy)]
pub struct FallbackVector(LaneArray);

impl FallbackVector {
    #[inline(always)]
    fn zip(self, other: Self, lane: impl Fn(i32, i32) -> i32) -> Self {
        FallbackVector(std::array::from_fn(|index| lane(self.0[index], other.0[index])))
    }

    #[inline(always)]
    fn float(self, index: usize) -> f32 {
        f32::from_bits(self.0[index] as u32)
    }

    #[inline(always)]
    fn from_floats(lane: impl Fn(usize) -> f32) -> Self {
        FallbackVector(std::array::from_fn(|index| lane(index).to_bits() as i32))
    }

    #[inline(always)]
    fn mask(lane: impl Fn(usize) -> bool) -> u16 {
        (0..16).map(|index| u16::from(lane(index)) << index).sum()
    }
}

impl Vector for FallbackVector {
    type Mask = u16;

    #[inline(always)]
    unsafe fn stream(self, _: &StreamingStores, address: *mut LaneArray) {
        // SAFETY: the caller's promise.
        unsafe { address.write(self.0) }
    }

    methods! {
        to_array(self) -> LaneArray { self.0 }
        permute(self, other: Self, indices: &LaneArray) -> Self {
            FallbackVector(indices.map(|index| if index < 16 { self } else { other }.0[index as usize % 16]))
        }
        to_int(self) -> Self { FallbackVector(std::array::from_fn(|index| self.float(index) as i32)) }
        store_where(self, mask: u16, lanes: &mut LaneArray) {
            (0..16).filter(|index| mask >> index & 1 != 0).for_each(|index| lanes[index] = self.0[index]);
        }
        add(self, other: Self) -> Self { self.zip(other, i32::wrapping_add) }
        mul(self, other: Self) -> Self { self.zip(other, i32::wrapping_mul) }
        or(self, other: Self) -> Self { self.zip(other, |a, b| a | b) }
        shift_left(self, counts: Self) -> Self { self.zip(counts, |a, b| a << b) }
        negative(self) -> u16 { Self::mask(|index| self.0[index] < 0) }
        to_float(self) -> Self { Self::from_floats(|index| self.0[index] as f32) }
        float_add(self, other: Self) -> Self { Self::from_floats(|index| self.float(index) + other.float(index)) }
        float_sub(self, other: Self) -> Self { Self::from_floats(|index| self.float(index) - other.float(index)) }
        least_lane(self, mask: u16) -> usize {
            (0..16).filter(|index| mask >> index & 1 != 0).min_by_key(|&index| self.0[index] >> 4).unwrap_or(15)
        }
        float_mul(self, other: Self) -> Self { Self::from_floats(|index| self.float(index) * other.float(index)) }
        fma(self, factor: Self, addend: Self) -> Self {
            Self::from_floats(|index| self.float(index).mul_add(factor.float(index), addend.float(index)))
        }
        float_min(self, other: Self) -> Self {
            Self::from_floats(|index| if self.float(index) < other.float(index) { self } else { other }.float(index))
        }
        float_max(self, other: Self) -> Self {
            Self::from_floats(|index| if self.float(index) > other.float(index) { self } else { other }.float(index))
        }
        float_greatest(self) -> f32 { (1..16).fold(self.float(0), |max, index| max.max(self.float(index))) }
        round_even(self) -> Self { Self::from_floats(|index| self.float(index).round_ties_even()) }
        float_less(self, other: Self) -> u16 { Self::mask(|index| self.float(index) < other.float(index)) }
    }
}
