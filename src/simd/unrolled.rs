//! A map over short arrays, for the code that runs once for each primitive.

/// Maps a short array in straight-line code. `array::map` goes through iterator machinery that is often left as a call,
/// with the arrays in memory.
pub trait Unrolled<T, const N: usize> {
    fn each<U>(self, function: impl Fn(T) -> U) -> [U; N];
}

macro_rules! unrolled {
    ($($length:literal: $($element:ident)+;)+) => {$(
        impl<T> Unrolled<T, $length> for [T; $length] {
            #[inline(always)]
            fn each<U>(self, function: impl Fn(T) -> U) -> [U; $length] {
                let [$($element),+] = self;
                [$(function($element)),+]
            }
        }
    )+};
}

unrolled! {
    2: a b;
    3: a b c;
    4: a b c d;
}
