//! Vectors in two AVX2 registers, with masks in the sign bits of a vector.

use std::arch::is_x86_feature_detected as has;
use std::arch::x86_64::{self as arch, __m256, _CMP_LT_OQ, _MM_FROUND_NO_EXC};

use bytemuck::cast;

use super::vector::{LANE_INDICES, LaneArray, LaneMask, Simd, Vector, methods};
use super::{StreamingStores, Vectorized};

/// The proof that the processor has AVX2, FMA, BMI1, BMI2 and POPCNT.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Avx2(());

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        (has!("avx2") && has!("fma") && has!("bmi1") && has!("bmi2") && has!("popcnt")).then_some(Avx2(()))
    }

    /// Runs a routine that is compiled with this instruction set.
    #[inline(always)]
    pub(super) fn enter<Input, R: Vectorized<Input>>(self, routine: &mut R, input: Input) -> R::Output {
        #[target_feature(enable = "avx2,fma,bmi1,bmi2,popcnt")]
        fn with_avx2<Input, R: Vectorized<Input>>(simd: Avx2, routine: &mut R, input: Input) -> R::Output {
            routine.run(simd, input)
        }
        // SAFETY: the token exists, so `detect` has found each of these features.
        unsafe { with_avx2(self, routine, input) }
    }
}

/// These shifts take each lane's bit of a mask to that lane's sign.
const TO_SIGN: LaneArray = [31, 30, 29, 28, 27, 26, 25, 24, 23, 22, 21, 20, 19, 18, 17, 16];

impl Simd for Avx2 {
    type Vector = Avx2Vector;
    type Mask = Avx2Vector;

    #[inline(always)]
    unsafe fn load_where(self, mask: Avx2Vector, first: *const i32) -> Avx2Vector {
        // SAFETY: the caller vouches for the words, and the token for the instruction.
        Avx2Vector(unsafe {
            [
                arch::_mm256_maskload_ps(first.cast(), cast(mask.0[0])),
                arch::_mm256_maskload_ps(first.wrapping_add(8).cast(), cast(mask.0[1])),
            ]
        })
    }

    methods! {
        splat(self, value: i32) -> Avx2Vector { Avx2Vector(cast([value; 16])) }
        load(self, lanes: &LaneArray) -> Avx2Vector { Avx2Vector(cast(*lanes)) }
        mask(self, bits: u16) -> Avx2Vector { self.splat(bits.into()).shift_left(self.load(&TO_SIGN)) }
    }
}

#[derive(Clone, Copy)]
pub struct Avx2Vector([__m256; 2]);

// SAFETY, for each block below: a vector is made only by an `Avx2` or from other vectors, so the processor has the
// instructions. None of the intrinsics reaches memory.
macro_rules! halves {
    ($intrinsic:ident $(::<$constant:ident>)?, $($operand:expr),+) => {
        Avx2Vector(cast(unsafe {
            [arch::$intrinsic$(::<$constant>)?($(cast($operand.0[0])),+), arch::$intrinsic$(::<$constant>)?($(cast($operand.0[1])),+)]
        }))
    };
}

const BIT_3_TO_SIGN: i32 = 28;
const BIT_4_TO_SIGN: i32 = 27;

impl Avx2Vector {
    /// Picks each lane by the low four bits of its index.
    #[inline(always)]
    fn look_up(self, indices: Self) -> Self {
        let (low, high) = (Avx2Vector([self.0[0]; 2]), Avx2Vector([self.0[1]; 2]));
        let (low, high) = (
            halves!(_mm256_permutevar8x32_ps, low, indices),
            halves!(_mm256_permutevar8x32_ps, high, indices),
        );
        halves!(_mm256_slli_epi32::<BIT_3_TO_SIGN>, indices).choose(high, low)
    }
}

/// A mask has the lanes whose sign bit is set. The other bits do not count.
impl LaneMask for Avx2Vector {
    methods! {
        bits(self) -> u16 {
            unsafe { (arch::_mm256_movemask_ps(self.0[0]) | arch::_mm256_movemask_ps(self.0[1]) << 8) as u16 }
        }
        without(self, other: Self) -> Self { halves!(_mm256_andnot_ps, other, self) }
        choose(self, inside: Self, outside: Self) -> Self { halves!(_mm256_blendv_ps, outside, inside, self) }
    }
}

impl Vector for Avx2Vector {
    type Mask = Self;

    #[inline(always)]
    unsafe fn stream(self, _: &StreamingStores, address: *mut LaneArray) {
        // SAFETY: the caller vouches for the address, and the vector for the instruction.
        unsafe {
            arch::_mm256_stream_ps(address.cast(), self.0[0]);
            arch::_mm256_stream_ps(address.cast::<f32>().add(8), self.0[1]);
        }
    }

    methods! {
        to_array(self) -> LaneArray { cast(self.0) }
        // The optimiser folds this to a shuffle or two for each half, when the indices are constants.
        permute(self, other: Self, indices: &LaneArray) -> Self {
            let indices = Avx2Vector(cast(*indices));
            let (first, second) = (self.look_up(indices), other.look_up(indices));
            halves!(_mm256_slli_epi32::<BIT_4_TO_SIGN>, indices).choose(second, first)
        }
        to_int(self) -> Self { halves!(_mm256_cvttps_epi32, self) }
        store_where(self, mask: Self, lanes: &mut LaneArray) { *lanes = cast(mask.choose(self, Avx2Vector(cast(*lanes))).0) }
        add(self, other: Self) -> Self { halves!(_mm256_add_epi32, self, other) }
        mul(self, other: Self) -> Self { halves!(_mm256_mullo_epi32, self, other) }
        or(self, other: Self) -> Self { halves!(_mm256_or_ps, self, other) }
        shift_left(self, counts: Self) -> Self { halves!(_mm256_sllv_epi32, self, counts) }
        negative(self) -> Self { self }
        to_float(self) -> Self { halves!(_mm256_cvtepi32_ps, self) }
        float_add(self, other: Self) -> Self { halves!(_mm256_add_ps, self, other) }
        float_sub(self, other: Self) -> Self { halves!(_mm256_sub_ps, self, other) }
        least_lane(self, mask: Self) -> usize {
            let [high_bits, indices, none] = [[!15; 16], LANE_INDICES, [i32::MAX; 16]];
            let keys = halves!(_mm256_and_ps, self, Avx2Vector(cast(high_bits))).or(Avx2Vector(cast(indices)));
            let keys = mask.choose(keys, Avx2Vector(cast(none)));
            unsafe {
                let [low, high]: [arch::__m128i; 2] = cast(arch::_mm256_min_epi32(cast(keys.0[0]), cast(keys.0[1])));
                let four = arch::_mm_min_epi32(low, high);
                let two = arch::_mm_min_epi32(four, arch::_mm_unpackhi_epi64(four, four));
                arch::_mm_cvtsi128_si32(arch::_mm_min_epi32(two, arch::_mm_srli_epi64::<32>(two))) as usize % 16
            }
        }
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
