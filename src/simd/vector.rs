//! The operations that every instruction set provides on sixteen 32-bit lanes, which is one block of pixels.
//!
//! Each operation gives the bits that the same operation gives in the IR, so it does not matter whether the rasterizer or
//! a kernel tests a depth.

use super::StreamingStores;

/// The sixteen lanes of a vector, in memory. A float is stored as its bits.
pub type LaneArray = [i32; 16];

/// The index of each lane.
#[cfg(target_arch = "x86_64")]
pub(super) const LANE_INDICES: LaneArray = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];

/// A token of no size which proves that the processor has an instruction set.
///
/// Vectors and masks are made only by a token or from other vectors and masks. So each of them is the same proof, and
/// their methods are safe.
pub trait Simd: Copy {
    type Vector: Vector<Mask = Self::Mask>;
    type Mask: LaneMask;

    fn splat(self, value: i32) -> Self::Vector;
    fn load(self, lanes: &LaneArray) -> Self::Vector;
    /// Loads the lanes that the mask has from consecutive words, and gives zero in the others.
    ///
    /// # Safety
    /// The word of each lane that the mask has is readable. No other is touched.
    unsafe fn load_where(self, mask: Self::Mask, first: *const i32) -> Self::Vector;
    /// Makes the mask that has lane `n` if bit `n` is set.
    fn mask(self, bits: u16) -> Self::Mask;

    #[inline(always)]
    fn splat_float(self, value: f32) -> Self::Vector {
        self.splat(value.to_bits() as i32)
    }
}

/// Sixteen 32-bit lanes, which each operation reads as integers or as floats. Integer arithmetic wraps.
pub trait Vector: Copy {
    type Mask: LaneMask;

    /// Stores the lanes that the mask has, and keeps the values of the others.
    fn store_where(self, mask: Self::Mask, lanes: &mut LaneArray);
    fn to_array(self) -> LaneArray;
    /// Stores past the caches, as part of a series.
    ///
    /// # Safety
    /// The address is a multiple of [`StreamingStores::CHUNK`], and writable. Nothing else uses it until the series has ended.
    unsafe fn stream(self, series: &StreamingStores, address: *mut LaneArray);
    /// Picks each lane by its index, which is below 32 and counts through `self` and then `other`. Constant indices are quick.
    fn permute(self, other: Self, indices: &LaneArray) -> Self;
    fn add(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    /// Shifts each lane by its own count, which must be below 32.
    fn shift_left(self, counts: Self) -> Self;
    /// Gives the lanes whose sign bit is set.
    fn negative(self) -> Self::Mask;
    /// Gives the lane of a mask with the least integer, or the last lane if the mask is empty. The low four bits do not
    /// count, and the first lane wins a tie.
    fn least_lane(self, mask: Self::Mask) -> usize;

    fn to_float(self) -> Self;
    /// Converts toward zero. Each lane must be in the range of an `i32`.
    fn to_int(self) -> Self;
    fn float_add(self, other: Self) -> Self;
    fn float_sub(self, other: Self) -> Self;
    fn float_mul(self, other: Self) -> Self;
    /// Computes `self * factor + addend` with one rounding.
    fn fma(self, factor: Self, addend: Self) -> Self;
    /// Gives the lesser of each pair of lanes, and `other` where they are equal or either is a NaN.
    fn float_min(self, other: Self) -> Self;
    /// Gives the greater of each pair of lanes, and `other` where they are equal or either is a NaN.
    fn float_max(self, other: Self) -> Self;
    /// Gives the greatest of the lanes, none of which may be a NaN.
    fn float_greatest(self) -> f32;
    fn round_even(self) -> Self;
    fn float_less(self, other: Self) -> Self::Mask;
}

/// A set of lanes, in whatever form the instruction set compares into and blends with.
pub trait LaneMask: Copy {
    /// Gives bit `n` for lane `n`.
    fn bits(self) -> u16;
    fn without(self, other: Self) -> Self;
    /// Takes each lane from `inside` where `self` has it, and from `outside` elsewhere.
    fn choose(self, inside: Self, outside: Self) -> Self;
}

/// Defines methods that are always inlined, so that they are compiled with their caller's instruction set.
macro_rules! methods {
    ($($name:ident($($argument:tt)*) $(-> $result:ty)? $body:block)*) => {
        $(#[inline(always)] fn $name($($argument)*) $(-> $result)? $body)*
    };
}
pub(super) use methods;

impl LaneMask for u16 {
    methods! {
        bits(self) -> u16 { self }
        without(self, other: Self) -> Self { self & !other }
        choose(self, inside: Self, outside: Self) -> Self { self & inside | !self & outside }
    }
}
