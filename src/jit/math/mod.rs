//! Elementary functions of `F32` values, as short inline polynomials.
//!
//! They use exact operations alone, so they give the same bits on every processor. Each polynomial is a
//! minimax fit, of the lowest degree that leaves a margin under the bound that shading languages set.
//! Denormal arguments and results may count as zero.

#[cfg(test)]
mod tests;

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, FRAC_PI_4, LN_2, LOG2_E, PI};

use super::{Type, Val};

const SIGN: u32 = 1 << 31;
const FRACTION_BITS: u32 = 23;
const FRACTION: u32 = (1 << FRACTION_BITS) - 1;

/// Evaluates by Horner's rule. The constant term is first.
pub fn polynomial<'b>(x: Val<'b>, coefficients: &[f32]) -> Val<'b> {
    let terms = coefficients.iter().rev().map(|&coefficient| x.like(coefficient));
    terms.reduce(|sum, term| sum.fma(x, term)).unwrap_or(x)
}

/// `value`, negated where the sign bit of `source` is set.
fn flip_sign<'b>(value: Val<'b>, source: Val<'b>) -> Val<'b> {
    (value.bits() ^ (source.bits() & SIGN)).bitcast(Type::F32)
}

/// Within 2 ULP, and exact for whole numbers.
pub fn exp2(x: Val<'_>) -> Val<'_> {
    // With the constants first, a NaN passes. The two ends become the exponents of zero and infinity.
    let x = x.like(128.0).min(x.like(-127.0).max(x));
    let whole = x.floor();
    // Adding 2^23 leaves the biased exponent in the low bits.
    let scale = ((whole + ((1 << FRACTION_BITS) + 127)).bits() << FRACTION_BITS).bitcast(Type::F32);
    polynomial(x - whole, &[1.0, 0.6931513, 0.24016445, 0.055799914, 0.00901703, 0.0018671304]) * scale
}

pub fn exp(x: Val<'_>) -> Val<'_> {
    exp2(x * LOG2_E)
}

/// The logarithm to base 2 times `scale`, or `of_small` for arguments under the least normal number.
fn logarithm<'b>(x: Val<'b>, scale: f32, of_small: Val<'b>) -> Val<'b> {
    const SERIES: [f32; 8] =
        [1.4426948, -0.72135715, 0.48093944, -0.3600872, 0.28670754, -0.2500693, 0.23688985, -0.14574309];
    // The significand is taken between the roots of 1/2 and 2, so nothing cancels near 1.
    let from_root = x.bits() - FRAC_1_SQRT_2.to_bits();
    let exponent = from_root.sar(FRACTION_BITS).to_float();
    let excess = ((from_root & FRACTION) + FRAC_1_SQRT_2.to_bits()).bitcast(Type::F32) - 1.0;
    let whole = if scale == 1.0 { exponent } else { exponent * scale };
    let result = excess.fma(polynomial(excess, &SERIES.map(|term| term * scale)), whole);
    x.lt(f32::MIN_POSITIVE).select(of_small, x.lt(f32::INFINITY).select(result, x))
}

fn logarithm_of_small(x: Val<'_>) -> Val<'_> {
    x.le(-f32::MIN_POSITIVE).select(x.like(f32::NAN), f32::NEG_INFINITY)
}

/// Within 2^-22 from 1/2 to 2 and 2 ULP elsewhere, and exact for powers of two.
pub fn log2(x: Val<'_>) -> Val<'_> {
    logarithm(x, 1.0, logarithm_of_small(x))
}

pub fn log(x: Val<'_>) -> Val<'_> {
    logarithm(x, LN_2, logarithm_of_small(x))
}

/// A negative base has no defined power. It counts as zero, unless the exponent is a small whole constant.
pub fn pow<'b>(x: Val<'b>, y: Val<'b>) -> Val<'b> {
    match y.known().map(|bits| f32::from_bits(bits as u32)) {
        Some(0.5) => x.sqrt(),
        Some(count @ 1.0..=256.0) if count.fract() == 0.0 => power_by_squaring(x, count as u32),
        // A finite logarithm of zero makes any base to the power of zero 1.
        _ => exp2(logarithm(x, 1.0, x.like(f32::MIN)) * y),
    }
}

fn power_by_squaring(x: Val<'_>, count: u32) -> Val<'_> {
    (0..count.ilog2())
        .rev()
        .fold(x, |power, bit| if (count >> bit) & 1 == 1 { power * power * x } else { power * power })
}

/// The sine of `x` times pi, for `x` from -1/2 to 1/2. It is exactly 1 at the end, and never more.
fn sine_of_half_turns(x: Val<'_>) -> Val<'_> {
    polynomial(x * x, &[3.1415894, -5.16733, 2.54313, -0.55696386]) * x
}

/// An angle in turns, less a whole number of them. It may lie outside -1/2 to 1/2, by up to 2^-26 of the angle.
fn turns(x: Val<'_>) -> Val<'_> {
    // The product is taken in two parts, and fused, so that its fraction has 48 bits to draw on.
    const HIGH: f32 = (0.5 * std::f64::consts::FRAC_1_PI) as f32;
    const LOW: f32 = (0.5 * std::f64::consts::FRAC_1_PI - HIGH as f64) as f32;
    x.fma(LOW, x.fma(HIGH, -(x * HIGH).round_even()))
}

/// Within 2^-19 for angles up to 2^24, and within 2^-11 up to 2^35. It is never outside -1 to 1.
pub fn sin(x: Val<'_>) -> Val<'_> {
    let half_turns = turns(x) * 2.0;
    let odd = half_turns.to_nearest_int() << 31;
    (sine_of_half_turns(half_turns - half_turns.round_even()).bits() ^ odd).bitcast(Type::F32)
}

/// The cosine, which is as accurate as [`sin`].
pub fn cos(x: Val<'_>) -> Val<'_> {
    let turns = turns(x);
    sine_of_half_turns((turns - turns.round_even()).abs().fma(-2.0, 0.5))
}

pub fn tan(x: Val<'_>) -> Val<'_> {
    sin(x) / cos(x)
}

/// The arc tangent from 0 to 1, with a relative error under 2^-17.
fn first_octant(x: Val<'_>) -> Val<'_> {
    polynomial(x * x, &[1.0, -0.333089, 0.19618304, -0.12251485, 0.05877006, -0.01395502]) * x
}

/// The angle of a point that has no negative coordinate and is not the origin.
fn first_quadrant<'b>(y: Val<'b>, x: Val<'b>) -> Val<'b> {
    let steep = y.gt(x);
    let angle = first_octant(steep.select(x, y) / steep.select(y, x));
    steep.select(x.like(FRAC_PI_2) - angle, angle)
}

pub fn atan(x: Val<'_>) -> Val<'_> {
    flip_sign(first_quadrant(x.abs(), x.like(1.0)), x)
}

/// The angle of the origin is zero.
pub fn atan2<'b>(y: Val<'b>, x: Val<'b>) -> Val<'b> {
    // Two infinities have no quotient.
    let angle = y.abs().eq(x.abs()).select(y.like(FRAC_PI_4), first_quadrant(y.abs(), x.abs()));
    let angle = y.eq(0.0).select(y.like(0.0), angle);
    flip_sign(x.lt(0.0).select(x.like(PI) - angle, angle), y)
}

pub fn asin(x: Val<'_>) -> Val<'_> {
    flip_sign(first_quadrant(x.abs(), (-x).fma(x, 1.0).sqrt()), x)
}

pub fn acos(x: Val<'_>) -> Val<'_> {
    let size = x.abs();
    let series = [FRAC_PI_2, -0.21453731, 0.08802411, -0.04530921, 0.019709434, -0.00447107];
    let angle = polynomial(size, &series) * (x.like(1.0) - size).sqrt();
    x.lt(0.0).select(x.like(PI) - angle, angle)
}

pub fn sinh(x: Val<'_>) -> Val<'_> {
    let growth = exp(x.abs());
    flip_sign(growth.fma(0.5, x.like(-0.5) / growth), x)
}

pub fn cosh(x: Val<'_>) -> Val<'_> {
    let growth = exp(x.abs());
    growth.fma(0.5, x.like(0.5) / growth)
}

pub fn tanh(x: Val<'_>) -> Val<'_> {
    // The decaying exponential cannot overflow.
    let decay = exp2(x.abs() * (-2.0 * LOG2_E));
    flip_sign((x.like(1.0) - decay) / (decay + 1.0), x)
}

pub fn asinh(x: Val<'_>) -> Val<'_> {
    flip_sign(log(x.abs() + x.fma(x, 1.0).sqrt()), x)
}

pub fn acosh(x: Val<'_>) -> Val<'_> {
    log(x + x.fma(x, -1.0).sqrt())
}

pub fn atanh(x: Val<'_>) -> Val<'_> {
    log((x + 1.0) / (x.like(1.0) - x)) * 0.5
}

/// The bits of the fraction and the bias of the exponent.
fn format(ty: Type) -> (u32, i32) {
    if ty.is_wide() { (52, 1023) } else { (FRACTION_BITS, 127) }
}

/// `x` times 2 to the power of an `I32`. `x` may be `F64` too.
pub fn ldexp<'b>(x: Val<'b>, exponent: Val<'b>) -> Val<'b> {
    let (fraction_bits, bias) = format(x.ty());
    let power = |exponent: Val<'b>| {
        let biased = if x.ty().is_wide() { (exponent + bias).widen() } else { exponent + bias };
        (biased << fraction_bits).bitcast(x.ty())
    };
    // It takes three normal factors to span the way from the greatest number to zero.
    let (mut result, mut rest) = (x, exponent);
    for _ in 0..3 {
        let step = rest.clamp(1 - bias, bias);
        (result, rest) = (result * power(step), rest - step);
    }
    result
}

/// Splits `x`, which may be `F64` too, into a significand from 1/2 up to 1 and an `I32` exponent.
/// Zero gives two zeros.
pub fn frexp(x: Val<'_>) -> (Val<'_>, Val<'_>) {
    let (fraction_bits, bias) = format(x.ty());
    let magnitude = x.abs().bits();
    let biased = magnitude >> fraction_bits;
    let biased = if x.ty().is_wide() { biased.narrow() } else { biased };
    let zero = biased.eq(0);
    let significand = (magnitude & ((1u64 << fraction_bits) - 1)) | x.like(0.5).bits();
    let signed = zero.select(magnitude.like(0), significand) | (x.bits() ^ magnitude);
    (signed.bitcast(x.ty()), zero.select(biased.like(0), biased - (bias - 1)))
}
