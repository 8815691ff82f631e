//! Holds each function to `f64`. The arguments are constants, so the builder folds them with the
//! interpreter's own operations.

use std::f64::consts::PI;

use crate::jit::{Builder, Val, math};

type MathFunction = for<'b> fn(Val<'b>) -> Val<'b>;

fn folded(value: Val<'_>) -> f32 {
    f32::from_bits(value.known().expect("constants fold") as u32)
}

fn apply(function: MathFunction, x: f32) -> f32 {
    folded(function(Builder::new("math", 8).float(x)))
}

fn apply_to_pair(function: for<'b> fn(Val<'b>, Val<'b>) -> Val<'b>, x: f32, y: f32) -> f32 {
    let builder = Builder::new("math", 8);
    folded(function(builder.float(x), builder.float(y)))
}

fn ulp(value: f64) -> f64 {
    value.abs().log2().floor().exp2() * f64::from(f32::EPSILON)
}

/// Checks seeded arguments between two ends against a bound on the error, which is a function of the
/// argument and the exact result.
#[track_caller]
fn check(
    function: MathFunction,
    exact: fn(f64) -> f64,
    [low, high]: [f64; 2],
    bound: impl Fn(f64, f64) -> f64,
) {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..1500 {
        let x = (low + (high - low) * random.f64()) as f32;
        let (found, expected) = (f64::from(apply(function, x)), exact(x.into()));
        assert!((found - expected).abs() <= bound(x.into(), expected), "{x}: {found}, not {expected}");
    }
}

#[test]
fn exponentials_are_accurate() {
    check(math::exp2, f64::exp2, [-126.0, 128.0], |_, y| 2.0 * ulp(y));
    check(math::exp2, f64::exp2, [-1.0, 1.0], |_, y| 2.5 * ulp(y));
    check(math::exp, f64::exp, [-87.0, 88.0], |x, y| (2.5 + 1.5 * x.abs()) * ulp(y));
    check(math::exp, f64::exp, [-1.0, 1.0], |x, y| (2.5 + 1.5 * x.abs()) * ulp(y));
}

#[test]
fn logarithms_are_accurate() {
    for (function, exact) in [(math::log2 as MathFunction, f64::log2 as fn(f64) -> f64), (math::log, f64::ln)]
    {
        check(function, exact, [0.5, 2.0], |_, _| 2f64.powi(-22));
        for range in [[0.0, 1e-30], [0.0, 0.5], [2.0, 4.0], [4.0, 1e38]] {
            check(function, exact, range, |_, y| 2.0 * ulp(y));
        }
    }
}

#[test]
fn powers_of_two_are_exact() {
    for exponent in -126..128 {
        assert_eq!(apply(math::exp2, exponent as f32), 2f32.powi(exponent));
        assert_eq!(apply(math::log2, 2f32.powi(exponent)), exponent as f32);
    }
}

#[test]
fn sines_are_accurate_and_never_pass_one() {
    for (function, exact) in [(math::sin as MathFunction, f64::sin as fn(f64) -> f64), (math::cos, f64::cos)]
    {
        check(function, exact, [-PI, PI], |_, _| 2f64.powi(-19));
        for reach in [1e2, 1e4, 1e6, 2f64.powi(24)] {
            check(function, exact, [-reach, reach], |_, _| 2f64.powi(-19));
        }
        check(function, exact, [-3.4e10, 3.4e10], |_, _| 2f64.powi(-11));
        assert!([1e9, -1e20, f32::MAX].iter().all(|&x| apply(function, x).abs() <= 1.0));
    }
    let near_peak = (0..8000).map(|step| 0.5 - step as f32 * f32::EPSILON / 4.0);
    assert_eq!(near_peak.map(|x| apply(super::sine_of_half_turns, x)).fold(0.0, f32::max), 1.0);
    check(math::tan, f64::tan, [-1.5, 1.5], |_, y| 64.0 * ulp(y));
}

#[test]
fn inverse_and_hyperbolic_functions_are_accurate() {
    let relative = |_, y: f64| y.abs() * 2f64.powi(-17);
    check(math::atan, f64::atan, [-3.0, 3.0], relative);
    check(math::asin, f64::asin, [-1.0, 1.0], relative);
    check(math::acos, f64::acos, [-1.0, 1.0], relative);
    let mixed = |_, y: f64| (1.0 + y.abs()) * 2f64.powi(-19);
    check(math::sinh, f64::sinh, [-10.0, 10.0], mixed);
    check(math::cosh, f64::cosh, [-10.0, 10.0], mixed);
    check(math::tanh, f64::tanh, [-10.0, 10.0], mixed);
    check(math::asinh, f64::asinh, [-100.0, 100.0], mixed);
    check(math::acosh, f64::acosh, [1.0, 100.0], mixed);
    check(math::atanh, f64::atanh, [-1.0, 1.0], mixed);
}

#[test]
fn functions_of_two_arguments_are_accurate() {
    let values = [-7.0, -1.0, -0.01, 0.0, 0.3, 0.5, 1.0, 2.5, 13.0];
    for (x, y) in values.iter().flat_map(|&x| values.map(|y| (x, y))) {
        assert!((apply_to_pair(math::atan2, y, x) - y.atan2(x)).abs() < 1e-5, "atan2({y}, {x})");
        if x > 0.0 {
            assert!((apply_to_pair(math::pow, x, y) / x.powf(y) - 1.0).abs() < 1e-5, "pow({x}, {y})");
        }
    }
}

#[test]
fn special_arguments_give_the_limits() {
    const INFINITY: f32 = f32::INFINITY;
    assert_eq!(
        [-INFINITY, -200.0, 128.0, INFINITY].map(|x| apply(math::exp2, x)),
        [0.0, 0.0, INFINITY, INFINITY]
    );
    assert_eq!([0.0, -0.0, INFINITY].map(|x| apply(math::log, x)), [-INFINITY, -INFINITY, INFINITY]);
    assert_eq!([-INFINITY, 0.0, 100.0].map(|x| apply(math::tanh, x)), [-1.0, 0.0, 1.0]);
    assert_eq!([0.01, 1.5, 3.0, 0.0].map(|y| apply_to_pair(math::pow, 0.0, y)), [0.0, 0.0, 0.0, 1.0]);
    assert_eq!([apply(math::sin, 0.0), apply(math::cos, 0.0), apply(math::acos, 1.0)], [0.0, 1.0, 0.0]);
    assert_eq!(apply(math::atan, INFINITY), std::f32::consts::FRAC_PI_2);
    assert!(apply(math::log2, -1.0).is_nan());
    for function in [math::exp2, math::log2, math::sin, math::cos, math::atan, math::tanh] {
        assert!(apply(function, f32::NAN).is_nan());
    }
}

#[test]
fn ldexp_undoes_frexp() {
    let builder = Builder::new("math", 8);
    for x in [0.0, 1.0, -0.75, 1234.5, f32::MIN_POSITIVE, f32::MAX] {
        let (significand, exponent) = math::frexp(builder.float(x));
        assert!(x == 0.0 || (0.5..1.0).contains(&folded(significand).abs()));
        assert_eq!(folded(math::ldexp(significand, exponent)), x);
    }
}

#[test]
fn ldexp_spans_the_whole_range() {
    let builder = Builder::new("math", 8);
    let scale = |x, exponent: i32| folded(math::ldexp(builder.float(x), builder.int(exponent as u32)));
    assert_eq!([-300, i32::MIN].map(|exponent| scale(f32::MAX, exponent)), [0.0; 2]);
    assert_eq!(
        [253, i32::MAX].map(|exponent| scale(f32::MIN_POSITIVE, exponent)),
        [2f32.powi(127), f32::INFINITY]
    );
}
