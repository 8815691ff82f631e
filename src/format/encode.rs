//! Packs one value into a texel, for clears. Every conversion rounds to nearest even.

use ash::vk;

use super::{Format, Numeric};

const ALPHA: usize = 3;

/// The exponent bias that the small floating-point formats share.
const BIAS: i32 = 15;

impl Format {
    /// Packs a clear colour into the words of a little-endian texel. Integers keep their low bits.
    pub fn encode(&self, color: &vk::ClearColorValue) -> [u32; 4] {
        // SAFETY: every member of the union is four words, and any bits are a valid `u32`.
        self.encode_words(unsafe { color.uint32 })
    }

    /// Packs the part of a clear value that belongs in this depth plane or stencil plane.
    pub fn encode_depth_stencil(&self, value: vk::ClearDepthStencilValue) -> [u32; 4] {
        let word = if self.numeric.is_integer() { value.stencil } else { value.depth.to_bits() };
        self.encode_words([word, 0, 0, 0])
    }

    fn encode_words(&self, words: [u32; 4]) -> [u32; 4] {
        if self.numeric == Numeric::SharedExponent {
            return [shared_exponent([words[0], words[1], words[2]].map(f32::from_bits)), 0, 0, 0];
        }
        if self.is_64_bit_integer() {
            return [words[0], words[1], 0, 0];
        }
        let mut texel = [0; 4];
        for (index, (channel, word)) in self.channels.into_iter().zip(words).enumerate() {
            let Some(channel) = channel.filter(|channel| channel.bits > 0) else { continue };
            let numeric =
                if self.numeric == Numeric::Srgb && index == ALPHA { Numeric::Unorm } else { self.numeric };
            let bits = u32::from(channel.bits);
            let value = encode_channel(numeric, bits, word) & (u32::MAX >> (32 - bits));
            texel[usize::from(channel.offset / 32)] |= value << (channel.offset % 32);
        }
        texel
    }
}

fn encode_channel(numeric: Numeric, bits: u32, word: u32) -> u32 {
    let value = f64::from(f32::from_bits(word));
    let unsigned_max = f64::from(u32::MAX >> (32 - bits));
    let signed_max = (unsigned_max - 1.0) / 2.0;
    // The cast turns NaN into zero, as the conversions ask.
    let round = |value: f64| value.round_ties_even() as i64 as u32;
    match numeric {
        Numeric::Unorm => round(value.clamp(0.0, 1.0) * unsigned_max),
        Numeric::Snorm => round(value.clamp(-1.0, 1.0) * signed_max),
        Numeric::Srgb => round(srgb_from_linear(value.clamp(0.0, 1.0)) * unsigned_max),
        Numeric::Uscaled => round(value.clamp(0.0, unsigned_max)),
        Numeric::Sscaled => round(value.clamp(-signed_max - 1.0, signed_max)),
        Numeric::Sfloat if bits == 16 => half::f16::from_f32(f32::from_bits(word)).to_bits().into(),
        Numeric::Uint | Numeric::Sint | Numeric::Sfloat => word,
        Numeric::Ufloat => unsigned_float(value, bits - 5),
        Numeric::SharedExponent => unreachable!("channels that share an exponent are packed together"),
    }
}

fn srgb_from_linear(value: f64) -> f64 {
    if value <= 0.003_130_8 { value * 12.92 } else { 1.055 * value.powf(1.0 / 2.4) - 0.055 }
}

/// The floor of the base-two logarithm of a value that is not negative. It is very low for zero.
fn floor_log2(value: f64) -> i32 {
    (value.abs().to_bits() >> 52) as i32 - 1023
}

/// A 10- or 11-bit float. Finite values stay finite.
fn unsigned_float(value: f64, mantissa_bits: u32) -> u32 {
    let infinity = 31 << mantissa_bits;
    if value.is_nan() {
        return infinity | 1 << (mantissa_bits - 1);
    }
    if value == f64::INFINITY {
        return infinity;
    }
    let value = value.max(0.0);
    let exponent = floor_log2(value).max(1 - BIAS);
    // The leading one, or a carry out of the mantissa, adds itself to the exponent field.
    let mantissa = (value * 2f64.powi(mantissa_bits as i32 - exponent)).round_ties_even() as u32;
    ((((exponent + BIAS - 1) as u32) << mantissa_bits) + mantissa).min(infinity - 1)
}

/// The specification's "RGB to Shared Exponent Conversion".
fn shared_exponent(color: [f32; 3]) -> u32 {
    const MANTISSA_BITS: i32 = 9;
    const LARGEST: f64 = 511.0 / 512.0 * 65536.0;
    let color = color.map(|value| if value > 0.0 { f64::from(value).min(LARGEST) } else { 0.0 });
    let brightest = color.into_iter().fold(0.0, f64::max);
    let mantissa =
        |value: f64, exponent: i32| (value * 2f64.powi(BIAS + MANTISSA_BITS - exponent) + 0.5) as u32;
    let mut exponent = floor_log2(brightest).max(-BIAS - 1) + 1 + BIAS;
    if mantissa(brightest, exponent) == 1 << MANTISSA_BITS {
        exponent += 1;
    }
    let [red, green, blue] = color.map(|value| mantissa(value, exponent));
    red | green << 9 | blue << 18 | (exponent as u32) << 27
}

#[cfg(test)]
mod tests {
    use ash::vk::{self, Format};

    use crate::format::describe;

    fn encode(format: Format, float32: [f32; 4]) -> [u32; 4] {
        describe(format).unwrap().encode(&vk::ClearColorValue { float32 })
    }

    #[test]
    fn normalised_channels_clamp_and_round_to_even() {
        assert_eq!(encode(Format::B8G8R8A8_UNORM, [2.0, 0.5, f32::NAN, -1.0])[0], 0x00ff_8000);
        assert_eq!(encode(Format::R8G8_SNORM, [-2.0, 1.0, 0.0, 0.0])[0], 0x7f81);
        assert_eq!(encode(Format::A1R5G5B5_UNORM_PACK16, [1.0, 0.0, 0.0, 0.5])[0], 0x7c00);
    }

    #[test]
    fn the_srgb_curve_leaves_alpha_alone() {
        assert_eq!(encode(Format::R8G8B8A8_SRGB, [0.5, 0.0, 1.0, 0.5])[0], 0x80ff_00bc);
    }

    #[test]
    fn wide_texels_fill_several_words() {
        assert_eq!(
            encode(Format::R16G16B16A16_SFLOAT, [1.0, -2.0, 0.0, 0.5]),
            [0xc000_3c00, 0x3800_0000, 0, 0]
        );
        let minus_one = vk::ClearColorValue { int32: [-1, 2, -3, 4] };
        assert_eq!(
            describe(Format::R16G16B16A16_SINT).unwrap().encode(&minus_one),
            [0x2_ffff, 0x4_fffd, 0, 0]
        );
    }

    #[test]
    fn every_finite_eleven_bit_float_survives() {
        for bits in 0..31 << 6 {
            let value = half::f16::from_bits(bits << 4).to_f32();
            assert_eq!(encode(Format::B10G11R11_UFLOAT_PACK32, [value, 0.0, 0.0, 0.0])[0], u32::from(bits));
        }
        let edges = encode(Format::B10G11R11_UFLOAT_PACK32, [1e30, -1.0, f32::INFINITY, 0.0])[0];
        assert_eq!(edges, 0x7bf | 0x3e0 << 22);
    }

    #[test]
    fn a_shared_exponent_follows_the_brightest_channel() {
        let format = Format::E5B9G9R9_UFLOAT_PACK32;
        assert_eq!(encode(format, [1.0, 0.5, 0.0, 0.0])[0], 256 | 128 << 9 | 16 << 27);
        assert_eq!(encode(format, [1.9999, 0.0, 0.0, 0.0])[0], 256 | 17 << 27);
        assert_eq!(encode(format, [0.0; 4])[0], 0);
    }

    #[test]
    fn each_plane_takes_its_part_of_a_depth_stencil_value() {
        let value = vk::ClearDepthStencilValue { depth: 1.0, stencil: 0x1a5 };
        let encode = |format| describe(format).unwrap().encode_depth_stencil(value)[0];
        assert_eq!(encode(Format::X8_D24_UNORM_PACK32), 0xff_ffff);
        assert_eq!(encode(Format::D32_SFLOAT), 1f32.to_bits());
        assert_eq!(encode(Format::S8_UINT), 0xa5);
    }
}
