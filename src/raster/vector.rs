//! Sixteen 32-bit lanes, which is one block of pixels, on each instruction set.
//!
//! The rasterizer is written once over [`Vector`]. Each operation gives the bits that the same operation gives in the
//! IR, so it does not matter which of the two tests a depth.

pub type Lanes = [i32; 16];

/// A value of an implementing type is only ever made on a processor that has its instructions.
pub trait Vector: Copy {
    type Mask: Mask;

    fn splat(value: i32) -> Self;
    fn load(lanes: &Lanes) -> Self;
    fn store_where(self, mask: Self::Mask, lanes: &mut Lanes);
    fn add(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn shift_left(self, counts: Self) -> Self;
    fn negative(self) -> Self::Mask;

    fn to_float(self) -> Self;
    fn float_add(self, other: Self) -> Self;
    fn float_mul(self, other: Self) -> Self;
    fn fma(self, factor: Self, addend: Self) -> Self;
    fn float_min(self, other: Self) -> Self;
    fn float_max(self, other: Self) -> Self;
    /// Of lanes that are all numbers.
    fn float_greatest(self) -> f32;
    fn round_even(self) -> Self;
    fn float_less(self, other: Self) -> Self::Mask;

    #[inline(always)]
    fn splat_float(value: f32) -> Self {
        Self::splat(value.to_bits() as i32)
    }
}

/// A set of lanes, in whatever form the instruction set compares into and blends with.
pub trait Mask: Copy {
    fn from_bits(bits: u16) -> Self;
    fn bits(self) -> u16;
    fn without(self, other: Self) -> Self;
    /// Where `self` has a lane, that of `inside`, and elsewhere that of `outside`.
    fn choose(self, inside: Self, outside: Self) -> Self;
}

/// Defines methods that are always inlined, so that they are compiled with their caller's instruction set.
macro_rules! methods {
    ($($name:ident($($argument:tt)*) $(-> $result:ty)? $body:block)*) => {
        $(#[inline(always)] fn $name($($argument)*) $(-> $result)? $body)*
    };
}

impl Mask for u16 {
    methods! {
        from_bits(bits: u16) -> Self { bits }
        bits(self) -> u16 { self }
        without(self, other: Self) -> Self { self & !other }
        choose(self, inside: Self, outside: Self) -> Self { self & inside | !self & outside }
    }
}

#[derive(Clone, Copy)]
pub struct Portable(Lanes);

impl Portable {
    #[inline(always)]
    fn zip(self, other: Self, lane: impl Fn(i32, i32) -> i32) -> Self {
        Portable(std::array::from_fn(|index| lane(self.0[index], other.0[index])))
    }

    #[inline(always)]
    fn float(self, index: usize) -> f32 {
        f32::from_bits(self.0[index] as u32)
    }

    #[inline(always)]
    fn of_floats(lane: impl Fn(usize) -> f32) -> Self {
        Portable(std::array::from_fn(|index| lane(index).to_bits() as i32))
    }

    #[inline(always)]
    fn mask(lane: impl Fn(usize) -> bool) -> u16 {
        (0..16).map(|index| u16::from(lane(index)) << index).sum()
    }
}

impl Vector for Portable {
    type Mask = u16;

    methods! {
        splat(value: i32) -> Self { Portable([value; 16]) }
        load(lanes: &Lanes) -> Self { Portable(*lanes) }
        store_where(self, mask: u16, lanes: &mut Lanes) {
            (0..16).filter(|index| mask >> index & 1 != 0).for_each(|index| lanes[index] = self.0[index]);
        }
        add(self, other: Self) -> Self { self.zip(other, i32::wrapping_add) }
        mul(self, other: Self) -> Self { self.zip(other, i32::wrapping_mul) }
        or(self, other: Self) -> Self { self.zip(other, |a, b| a | b) }
        shift_left(self, counts: Self) -> Self { self.zip(counts, |a, b| a << b) }
        negative(self) -> u16 { Self::mask(|index| self.0[index] < 0) }
        to_float(self) -> Self { Self::of_floats(|index| self.0[index] as f32) }
        float_add(self, other: Self) -> Self { Self::of_floats(|index| self.float(index) + other.float(index)) }
        float_mul(self, other: Self) -> Self { Self::of_floats(|index| self.float(index) * other.float(index)) }
        fma(self, factor: Self, addend: Self) -> Self {
            Self::of_floats(|index| self.float(index).mul_add(factor.float(index), addend.float(index)))
        }
        float_min(self, other: Self) -> Self {
            Self::of_floats(|index| if self.float(index) < other.float(index) { self } else { other }.float(index))
        }
        float_max(self, other: Self) -> Self {
            Self::of_floats(|index| if self.float(index) > other.float(index) { self } else { other }.float(index))
        }
        float_greatest(self) -> f32 { (1..16).fold(self.float(0), |most, index| most.max(self.float(index))) }
        round_even(self) -> Self { Self::of_floats(|index| self.float(index).round_ties_even()) }
        float_less(self, other: Self) -> u16 { Self::mask(|index| self.float(index) < other.float(index)) }
    }
}

// SAFETY, for each block in this module: the processor has the instructions, as the trait asks, all bit patterns are
// valid in every vector type, and memory is reached only through references to sixteen lanes.
#[cfg(target_arch = "x86_64")]
pub mod x86 {
    use std::arch::x86_64::{self as arch, __m256, __m512, _CMP_LT_OQ, _MM_FROUND_NO_EXC};

    use bytemuck::cast;

    use super::{Lanes, Mask, Vector};

    #[derive(Clone, Copy)]
    pub struct Avx512(__m512);

    macro_rules! whole {
        ($intrinsic:ident $(::<$constant:ident>)?, $($operand:expr),+) => {
            Avx512(cast(unsafe { arch::$intrinsic$(::<$constant>)?($(cast($operand.0)),+) }))
        };
    }

    impl Vector for Avx512 {
        type Mask = u16;

        methods! {
            splat(value: i32) -> Self { Avx512(cast([value; 16])) }
            load(lanes: &Lanes) -> Self { Avx512(cast(*lanes)) }
            // A whole store, unlike a masked one, can be forwarded to the next triangle's load.
            store_where(self, mask: u16, lanes: &mut Lanes) {
                *lanes = cast(unsafe { arch::_mm512_mask_blend_ps(mask, cast(*lanes), self.0) });
            }
            add(self, other: Self) -> Self { whole!(_mm512_add_epi32, self, other) }
            mul(self, other: Self) -> Self { whole!(_mm512_mullo_epi32, self, other) }
            or(self, other: Self) -> Self { whole!(_mm512_or_si512, self, other) }
            shift_left(self, counts: Self) -> Self { whole!(_mm512_sllv_epi32, self, counts) }
            negative(self) -> u16 { unsafe { arch::_mm512_movepi32_mask(cast(self.0)) } }
            to_float(self) -> Self { whole!(_mm512_cvtepi32_ps, self) }
            float_add(self, other: Self) -> Self { whole!(_mm512_add_ps, self, other) }
            float_mul(self, other: Self) -> Self { whole!(_mm512_mul_ps, self, other) }
            fma(self, factor: Self, addend: Self) -> Self { whole!(_mm512_fmadd_ps, self, factor, addend) }
            float_min(self, other: Self) -> Self { whole!(_mm512_min_ps, self, other) }
            float_max(self, other: Self) -> Self { whole!(_mm512_max_ps, self, other) }
            float_greatest(self) -> f32 { Avx2(cast(self.0)).float_greatest() }
            round_even(self) -> Self { whole!(_mm512_roundscale_ps::<_MM_FROUND_NO_EXC>, self) }
            float_less(self, other: Self) -> u16 { unsafe { arch::_mm512_cmp_ps_mask::<_CMP_LT_OQ>(self.0, other.0) } }
        }
    }

    #[derive(Clone, Copy)]
    pub struct Avx2([__m256; 2]);

    macro_rules! halves {
        ($intrinsic:ident $(::<$constant:ident>)?, $($operand:expr),+) => {
            Avx2(cast(unsafe {
                [arch::$intrinsic$(::<$constant>)?($(cast($operand.0[0])),+), arch::$intrinsic$(::<$constant>)?($(cast($operand.0[1])),+)]
            }))
        };
    }

    /// For each lane, the shift that takes its bit of a mask to the sign.
    const TO_SIGN: Lanes = [31, 30, 29, 28, 27, 26, 25, 24, 23, 22, 21, 20, 19, 18, 17, 16];

    /// Only the signs count.
    impl Mask for Avx2 {
        methods! {
            from_bits(bits: u16) -> Self { Self::splat(bits.into()).shift_left(Self::load(&TO_SIGN)) }
            bits(self) -> u16 {
                unsafe { (arch::_mm256_movemask_ps(self.0[0]) | arch::_mm256_movemask_ps(self.0[1]) << 8) as u16 }
            }
            without(self, other: Self) -> Self { halves!(_mm256_andnot_ps, other, self) }
            choose(self, inside: Self, outside: Self) -> Self { halves!(_mm256_blendv_ps, outside, inside, self) }
        }
    }

    impl Vector for Avx2 {
        type Mask = Self;

        methods! {
            splat(value: i32) -> Self { Avx2(cast([value; 16])) }
            load(lanes: &Lanes) -> Self { Avx2(cast(*lanes)) }
            store_where(self, mask: Self, lanes: &mut Lanes) { *lanes = cast(mask.choose(self, Self::load(lanes)).0) }
            add(self, other: Self) -> Self { halves!(_mm256_add_epi32, self, other) }
            mul(self, other: Self) -> Self { halves!(_mm256_mullo_epi32, self, other) }
            or(self, other: Self) -> Self { halves!(_mm256_or_ps, self, other) }
            shift_left(self, counts: Self) -> Self { halves!(_mm256_sllv_epi32, self, counts) }
            negative(self) -> Self { self }
            to_float(self) -> Self { halves!(_mm256_cvtepi32_ps, self) }
            float_add(self, other: Self) -> Self { halves!(_mm256_add_ps, self, other) }
            float_mul(self, other: Self) -> Self { halves!(_mm256_mul_ps, self, other) }
            fma(self, factor: Self, addend: Self) -> Self { halves!(_mm256_fmadd_ps, self, factor, addend) }
            float_min(self, other: Self) -> Self { halves!(_mm256_min_ps, self, other) }
            float_max(self, other: Self) -> Self { halves!(_mm256_max_ps, self, other) }
            float_greatest(self) -> f32 {
                unsafe {
                    let [low, high]: [arch::__m128; 2] = cast(arch::_mm256_max_ps(self.0[0], self.0[1]));
                    let four = arch::_mm_max_ps(low, high);
                    let two = arch::_mm_max_ps(four, arch::_mm_movehl_ps(four, four));
                    arch::_mm_cvtss_f32(arch::_mm_max_ss(two, arch::_mm_movehdup_ps(two)))
                }
            }
            round_even(self) -> Self { halves!(_mm256_round_ps::<_MM_FROUND_NO_EXC>, self) }
            float_less(self, other: Self) -> Self { halves!(_mm256_cmp_ps::<_CMP_LT_OQ>, self, other) }
        }
    }
}
