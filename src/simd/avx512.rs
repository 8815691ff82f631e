//! Vectors in one AVX-512 register, with masks in mask registers.

use std::arch::is_x86_feature_detected as has;
use std::arch::x86_64::{self as arch, __m512, _CMP_LT_OQ, _MM_FROUND_NO_EXC};

use bytemuck::cast;

use super::avx2::Avx2;
use super::vector::{LANE_INDICES, LaneArray, Simd, Vector, methods};
use super::{StreamingStores, Vectorized};

/// The proof that the processor has AVX-512 F, BW, DQ and VL, and all that an [`Avx2`] stands for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Avx512(Avx2);

impl Avx512 {
    pub(super) fn detect(avx2: Avx2) -> Option<Self> {
        (has!("avx512f") && has!("avx512bw") && has!("avx512dq") && has!("avx512vl")).then_some(Avx512(avx2))
    }

    #[inline(always)]
    pub(super) fn avx2(self) -> Avx2 {
        self.0
    }

    /// Runs a routine that is compiled with this instruction set.
    #[inline(always)]
    pub(super) fn enter<Input, R: Vectorized<Input>>(self, routine: &mut R, input: Input) -> R::Output {
        #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,fma,bmi1,bmi2,popcnt")]
        fn with_avx512<Input, R: Vectorized<Input>>(
            simd: Avx512,
            routine: &mut R,
            input: Input,
        ) -> R::Output {
            routine.run(simd, input)
        }
        // SAFETY: the token exists, so `detect` has found each of these features.
        unsafe { with_avx512(self, routine, input) }
    }
}

impl Simd for Avx512 {
    type Vector = Avx512Vector;
    type Mask = u16;

    #[inline(always)]
    unsafe fn load_where(self, mask: u16, first: *const i32) -> Avx512Vector {
        // SAFETY: the caller vouches for the words, and the token for the instruction.
        Avx512Vector(unsafe { arch::_mm512_maskz_loadu_ps(mask, first.cast()) }, self)
    }

    methods! {
        splat(self, value: i32) -> Avx512Vector { Avx512Vector(cast([value; 16]), self) }
        load(self, lanes: &LaneArray) -> Avx512Vector { Avx512Vector(cast(*lanes), self) }
        mask(self, bits: u16) -> u16 { bits }
    }
}

#[derive(Clone, Copy)]
pub struct Avx512Vector(__m512, Avx512);

// SAFETY, for each block below: a vector is made only by an `Avx512` or from other vectors, so the processor has the
// instructions. None of the intrinsics reaches memory.
macro_rules! whole {
    ($intrinsic:ident $(::<$constant:ident>)?, $first:expr $(, $operand:expr)*) => {
        Avx512Vector(cast(unsafe { arch::$intrinsic$(::<$constant>)?(cast($first.0) $(, cast($operand.0))*) }), $first.1)
    };
}

impl Vector for Avx512Vector {
    type Mask = u16;

    #[inline(always)]
    unsafe fn stream(self, _: &StreamingStores, address: *mut LaneArray) {
        // SAFETY: the caller vouches for the address, and the vector for the instruction.
        unsafe { arch::_mm512_stream_ps(address.cast(), self.0) }
    }

    methods! {
        to_array(self) -> LaneArray { cast(self.0) }
        permute(self, other: Self, indices: &LaneArray) -> Self { whole!(_mm512_permutex2var_epi32, self, self.1.load(indices), other) }
        to_int(self) -> Self { whole!(_mm512_cvttps_epi32, self) }
        // A whole store, unlike a masked one, can be forwarded to the next triangle's load.
        store_where(self, mask: u16, lanes: &mut LaneArray) {
            *lanes = cast(unsafe { arch::_mm512_mask_blend_ps(mask, cast(*lanes), self.0) });
        }
        add(self, other: Self) -> Self { whole!(_mm512_add_epi32, self, other) }
        mul(self, other: Self) -> Self { whole!(_mm512_mullo_epi32, self, other) }
        or(self, other: Self) -> Self { whole!(_mm512_or_si512, self, other) }
        shift_left(self, counts: Self) -> Self { whole!(_mm512_sllv_epi32, self, counts) }
        negative(self) -> u16 { unsafe { arch::_mm512_movepi32_mask(cast(self.0)) } }
        to_float(self) -> Self { whole!(_mm512_cvtepi32_ps, self) }
        float_add(self, other: Self) -> Self { whole!(_mm512_add_ps, self, other) }
        float_sub(self, other: Self) -> Self { whole!(_mm512_sub_ps, self, other) }
        least_lane(self, mask: u16) -> usize {
            let keys = whole!(_mm512_and_si512, self, self.1.splat(!15)).or(self.1.load(&LANE_INDICES));
            unsafe { arch::_mm512_mask_reduce_min_epi32(mask, cast(keys.0)) as usize % 16 }
        }
        float_mul(self, other: Self) -> Self { whole!(_mm512_mul_ps, self, other) }
        fma(self, factor: Self, addend: Self) -> Self { whole!(_mm512_fmadd_ps, self, factor, addend) }
        float_min(self, other: Self) -> Self { whole!(_mm512_min_ps, self, other) }
        float_max(self, other: Self) -> Self { whole!(_mm512_max_ps, self, other) }
        float_greatest(self) -> f32 { self.1.avx2().load(&cast(self.0)).float_greatest() }
        round_even(self) -> Self { whole!(_mm512_roundscale_ps::<_MM_FROUND_NO_EXC>, self) }
        float_less(self, other: Self) -> u16 { unsafe { arch::_mm512_cmp_ps_mask::<_CMP_LT_OQ>(self.0, other.0) } }
    }
}
