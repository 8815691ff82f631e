//! Whether a result is right, given the reference driver's.
//!
//! Vulkan leaves room in edge pixels, filtering and the last bits of arithmetic, so right results differ a
//! little. The limits are two to three times what separates lavapipe from SwiftShader at 1920x1080.

use crate::scenes::Output;

/// A pixel is off when a channel differs by more levels than this.
const LEVELS: f64 = 8.0;
/// Lines are compared in squares of this side, which may be off by this many levels. Vulkan lets a driver
/// draw a line as a rectangle or as a parallelogram, and on a diagonal the second has 29% fewer pixels.
const LINE_BLOCK: usize = 8;
const LINE_LEVELS: f64 = 16.0;
/// The share of pixels that may be off.
const SHARE_OFF: f64 = 0.01;
/// The most that a channel may differ on average, in levels.
const MEAN_LEVELS: f64 = 1.0;
/// The most that a number may differ, as a share of the reference's largest.
const RELATIVE_ERROR: f32 = 1e-4;

#[derive(Clone, Copy)]
pub enum Check {
    /// RGBA8 pixels.
    Picture,
    /// RGBA8 pixels that show thin lines.
    Lines,
    /// 32-bit floats.
    Numbers,
    /// These are 32-bit floats that may differ by the given share of the reference's largest.
    Within(f32),
}

pub fn tolerance() -> String {
    format!(
        "A picture is right if at most {}% of its pixels are off by more than {LEVELS} levels and the \
         mean error is at most {MEAN_LEVELS} level\n(lines: {LINE_LEVELS} levels, in {LINE_BLOCK}x{LINE_BLOCK} averages). \
         Numbers are right if each is within {RELATIVE_ERROR} of the largest.",
        SHARE_OFF * 100.0
    )
}

impl Check {
    /// Describes the difference, as an error if it is too large.
    pub fn compare(self, result: &Output, reference: &Output) -> Result<String, String> {
        let (right, difference) = match self {
            _ if result.words.len() != reference.words.len() => (false, "another size".into()),
            Self::Picture => compare_pictures(result, reference, 1, LEVELS),
            Self::Lines => compare_pictures(result, reference, LINE_BLOCK, LINE_LEVELS),
            Self::Numbers => compare_numbers(result, reference, RELATIVE_ERROR),
            Self::Within(limit) => compare_numbers(result, reference, limit),
        };
        if right { Ok(difference) } else { Err(difference) }
    }
}

fn compare_pictures(result: &Output, reference: &Output, block: usize, limit: f64) -> (bool, String) {
    let width = reference.width as usize;
    let columns = width.div_ceil(block);
    let mut sums = vec![[0i32; 4]; columns * (reference.words.len() / width).div_ceil(block)];
    for (index, (pixel, expected)) in result.words.iter().zip(&reference.words).enumerate() {
        let sum = &mut sums[index / width / block * columns + index % width / block];
        for channel in 0..4 {
            sum[channel] += i32::from(pixel[channel]) - i32::from(expected[channel]);
        }
    }
    let levels = |sum: &i32| f64::from(sum.abs()) / (block * block) as f64;
    let off = sums.iter().filter(|channels| channels.iter().any(|sum| levels(sum) > limit)).count();
    let share_off = off as f64 / sums.len() as f64;
    let mean = sums.iter().flatten().map(levels).sum::<f64>() / (4 * sums.len()) as f64;
    (share_off <= SHARE_OFF && mean <= MEAN_LEVELS, format!("{:.2}% off, mean {mean:.2}", share_off * 100.0))
}

fn compare_numbers(result: &Output, reference: &Output, limit: f32) -> (bool, String) {
    let number = |word: &[u8; 4]| f32::from_ne_bytes(*word);
    let largest = reference.words.iter().map(|word| number(word).abs()).fold(0.0, f32::max);
    let errors = result.words.iter().zip(&reference.words).map(|(a, b)| (number(a) - number(b)).abs());
    // `total_cmp` ranks a NaN above every number, where `f32::max` would drop it.
    let error = errors.max_by(f32::total_cmp).unwrap_or(0.0) / largest;
    (error <= limit, format!("error {error:.0e}"))
}

#[cfg(test)]
mod tests {
    use super::{Check, Output};

    fn grey(level: impl Fn(usize) -> u8) -> Output {
        Output { width: 40, words: (0..1600).map(|index| [level(index); 4]).collect() }
    }

    #[test]
    fn stray_pixels_pass_but_a_hole_or_a_tint_does_not() {
        let right = |result| Check::Picture.compare(&result, &grey(|_| 100)).is_ok();
        assert!(right(grey(|index| if index < 10 { 0 } else { 100 })));
        assert!(!right(grey(|index| if index < 20 { 90 } else { 100 })));
        assert!(!right(grey(|_| 102)));
    }

    #[test]
    fn a_nan_is_wrong() {
        let numbers = |last: f32| Output { width: 0, words: vec![1f32.to_ne_bytes(), last.to_ne_bytes()] };
        assert!(Check::Numbers.compare(&numbers(2.0001), &numbers(2.0)).is_ok());
        assert!(Check::Numbers.compare(&numbers(2.01), &numbers(2.0)).is_err());
        assert!(Check::Numbers.compare(&numbers(f32::NAN), &numbers(2.0)).is_err());
    }
}
