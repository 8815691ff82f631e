use super::{LaneArray, LaneMask, Simd, SimdLevel, Vector, Vectorized};

/// Applies every operation to three vectors of integers and three of floats.
struct EveryOperation;

impl Vectorized<&[LaneArray; 6]> for EveryOperation {
    type Output = (Vec<LaneArray>, [u16; 5], f32);

    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, [a, b, counts, x, y, z]: &[LaneArray; 6]) -> Self::Output {
        let (some, indices) = (simd.mask(a[0] as u16), counts);
        // SAFETY: the array has every lane.
        let loaded = unsafe { simd.load_where(some, b.as_ptr()) };
        let (a, b, counts) = (simd.load(a), simd.load(b), simd.load(counts));
        let (x, y, z) = (simd.load(x), simd.load(y), simd.load(z));
        let nan = simd.splat_float(f32::NAN);
        let integers = [simd.splat(-7), a.add(b), a.mul(b), a.or(b), a.shift_left(counts)];
        let floats = [a.to_float(), x.float_add(y), x.float_mul(y), x.fma(y, z), x.round_even()];
        let extremes = [x.float_min(y), x.float_max(y), nan.float_min(x), nan.float_max(x), x.float_max(nan)];
        let mut stored = Vec::new();
        stored.extend([a.permute(b, indices).to_array(), x.to_int().to_array()]);
        stored.extend([loaded.to_array(), x.float_sub(y).to_array(), [x.least_lane(some) as i32; 16]]);
        for vector in [integers, floats, extremes].concat() {
            let mut lanes = [1; 16];
            vector.store_where(some, &mut lanes);
            stored.push(lanes);
        }
        let (negative, less) = (a.negative(), x.float_less(y));
        let masks = [some, negative, less, some.without(less), some.choose(negative, less)];
        (stored, masks.map(LaneMask::bits), x.float_greatest())
    }
}

#[test]
fn every_level_gives_the_bits_of_plain_rust() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..1000 {
        let operands: [LaneArray; 6] = std::array::from_fn(|operand| {
            std::array::from_fn(|_| match operand {
                0 | 1 => random.i32(..),
                2 => random.i32(0..32),
                // Halves give ties in comparisons and in rounding, and thirds give inexact products.
                _ => (random.i32(-20..20) as f32 / random.i32(2..4) as f32).to_bits() as i32,
            })
        });
        let expected = SimdLevel::Fallback.dispatch(&mut EveryOperation, &operands);
        for level in [SimdLevel::best(), SimdLevel::best().narrowed_to(256)] {
            assert_eq!(level.dispatch(&mut EveryOperation, &operands), expected, "{level:?}");
        }
    }
}

#[test]
fn a_routine_gets_no_wider_registers_than_it_asks_for() {
    struct TokenName<const BITS: u32>;

    impl<const BITS: u32> Vectorized<()> for TokenName<BITS> {
        type Output = &'static str;
        const MAX_REGISTER_BITS: u32 = BITS;

        fn run<S: Simd>(&mut self, _: S, (): ()) -> &'static str {
            std::any::type_name::<S>().rsplit("::").next().unwrap()
        }
    }

    let best = SimdLevel::best();
    let names = [
        best.dispatch(&mut TokenName::<512>, ()),
        best.dispatch(&mut TokenName::<256>, ()),
        best.dispatch(&mut TokenName::<32>, ()),
    ];
    let expected = match best {
        #[cfg(target_arch = "x86_64")]
        SimdLevel::Avx512(_) => ["Avx512", "Avx2", "Fallback"],
        #[cfg(target_arch = "x86_64")]
        SimdLevel::Avx2(_) => ["Avx2", "Avx2", "Fallback"],
        SimdLevel::Fallback => ["Fallback"; 3],
    };
    assert_eq!(names, expected);
}
