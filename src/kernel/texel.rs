//! Texel conversion: between the words of a format and the four components that a shader sees.

use smallvec::{SmallVec, smallvec};

use crate::format::{Channel, Format, Numeric};
use crate::jit::ir::{Convert, Unary};
use crate::jit::{Builder, Memory, Stability, Type, Val, math};

/// A texel as it lies in memory, in little-endian words. No channel straddles two.
pub type Words<'b> = SmallVec<[Val<'b>; 4]>;

/// Red, green, blue and alpha: `I32` in an integer format, and otherwise `F32`.
pub type Color<'b> = [Val<'b>; 4];

pub fn component_type(format: &Format) -> Type {
    if format.numeric.is_integer() { Type::I32 } else { Type::F32 }
}

/// What stands in for the channels that a format lacks.
pub fn missing(builder: &Builder, ty: Type) -> Color<'_> {
    [0, 0, 0, 1].map(|value| builder.constant(ty, 0).like(value))
}

/// Loads the words of a texel. The offset may be an `I64` where the memory is unchecked.
pub fn load<'b>(memory: Memory<'b>, offset: Val<'b>, bytes: u32) -> Words<'b> {
    match bytes {
        _ if offset.ty().is_wide() => {
            load(Memory { base: memory.base + offset, ..memory }, offset.builder().int(0), bytes)
        }
        1 | 2 => smallvec![memory.load_narrow(offset, bytes as u8)],
        3 => smallvec![memory.load_narrow(offset, 2) | memory.load_narrow(offset + 2, 1) << 16],
        6 => smallvec![memory.load_narrow(offset, 4), memory.load_narrow(offset + 4, 2)],
        _ => memory.load_vector(offset, Type::I32, bytes as usize / 4),
    }
}

pub fn store<'b>(memory: Memory<'b>, offset: Val<'b>, bytes: u32, words: &[Val<'b>]) {
    match bytes {
        1 | 2 => memory.store_narrow(offset, bytes as u8, words[0]),
        _ => memory.store(offset, words),
    }
}

/// The greatest unsigned value of a channel.
pub fn greatest(bits: u8) -> u32 {
    u32::MAX >> (32 - bits)
}

fn unsigned<'b>(words: &[Val<'b>], Channel { offset, bits }: Channel) -> Val<'b> {
    let (word, shift) = (words[usize::from(offset / 32)], offset % 32);
    match (shift, bits) {
        _ if shift + bits == 32 => word >> u32::from(shift),
        (8 | 16, 8) => word.unary(Unary::ShuffleBytes([shift / 8, 4, 4, 4])),
        _ => word >> u32::from(shift) & greatest(bits),
    }
}

fn signed<'b>(words: &[Val<'b>], Channel { offset, bits }: Channel) -> Val<'b> {
    (words[usize::from(offset / 32)] << u32::from(32 - offset % 32 - bits)).sar(u32::from(32 - bits))
}

/// `value / divisor`, by a multiplication where that still takes `divisor` to exactly one.
pub fn normalize(value: Val<'_>, divisor: u32) -> Val<'_> {
    let (wide, divisor) = (divisor > 0xffff, divisor as f32);
    if wide || divisor * divisor.recip() != 1.0 { value / divisor } else { value * divisor.recip() }
}

pub fn decode<'b>(format: &Format, words: &[Val<'b>]) -> Color<'b> {
    let missing = missing(words[0].builder(), component_type(format));
    std::array::from_fn(|index| {
        let Some(channel) = format.channels[index] else { return missing[index] };
        let (raw, bits) = (unsigned(words, channel), channel.bits);
        match format.numeric {
            Numeric::Srgb if index < 3 => srgb_to_linear(raw.to_float()),
            Numeric::Unorm | Numeric::Srgb => normalize(raw.to_float(), greatest(bits)),
            Numeric::Snorm => normalize(signed(words, channel).to_float(), greatest(bits - 1)).max(-1.0),
            Numeric::Uscaled => raw.to_float(),
            Numeric::Sscaled => signed(words, channel).to_float(),
            Numeric::Uint => raw,
            Numeric::Sint => signed(words, channel),
            Numeric::Sfloat if bits == 32 => raw.bitcast(Type::F32),
            Numeric::Sfloat => raw.convert(Convert::HalfToFloat, Type::F32),
            // A half with no sign and a shorter mantissa.
            Numeric::Ufloat => (raw << u32::from(15 - bits)).convert(Convert::HalfToFloat, Type::F32),
            Numeric::SharedExponent => {
                let exponent = (words[0] >> 27) + (127 - 15 - u32::from(bits));
                raw.to_float() * (exponent << 23).bitcast(Type::F32)
            }
        }
    })
}

/// Packs a colour in a format that can be rendered to or stored to. What is out of range is clamped, integers too.
pub fn encode<'b>(format: &Format, color: Color<'b>) -> Words<'b> {
    let mut words: Words = smallvec![color[0].builder().int(0); format.bytes.div_ceil(4) as usize];
    for (index, channel) in format.channels.into_iter().enumerate() {
        let Some(Channel { offset, bits }) = channel else { continue };
        let value = color[index].bitcast(component_type(format));
        let raw = match format.numeric {
            Numeric::Srgb if index < 3 => linear_to_srgb(value.clamp(0.0, 1.0)).to_nearest_int(),
            Numeric::Unorm | Numeric::Srgb => (value.clamp(0.0, 1.0) * greatest(bits)).to_nearest_int(),
            Numeric::Snorm => {
                let number = value.eq(value).select(value, 0.0);
                (number.clamp(-1.0, 1.0) * greatest(bits - 1)).to_nearest_int() & greatest(bits)
            }
            Numeric::Uint | Numeric::Sint if bits == 32 => value,
            Numeric::Uint => value.unsigned_min(greatest(bits)),
            Numeric::Sint => value.clamp(!greatest(bits - 1), greatest(bits - 1)) & greatest(bits),
            Numeric::Sfloat if bits == 32 => value.bits(),
            Numeric::Sfloat => value.convert(Convert::FloatToHalf, Type::I32),
            Numeric::Ufloat => to_unsigned_float(value, bits),
            Numeric::Uscaled | Numeric::Sscaled | Numeric::SharedExponent => continue,
        };
        let word = &mut words[usize::from(offset / 32)];
        *word = *word | raw << u32::from(offset % 32);
    }
    words
}

fn to_unsigned_float(value: Val<'_>, bits: u8) -> Val<'_> {
    let dropped = u32::from(15 - bits);
    let half = value.convert(Convert::FloatToHalf, Type::I32) & 0x7fff;
    let greatest_finite = (0x7c00 >> dropped) - 1;
    let finite = ((half + (1 << (dropped - 1))) >> dropped).min(greatest_finite);
    let magnitude = value.lt(f32::INFINITY).select(finite, half >> dropped);
    value.lt(0.0).select(half.like(0), magnitude)
}

/// Decodes an sRGB channel from 0 to 255. The curve is a minimax fit with a relative error of 1.2e-4, and takes 255 to
/// exactly one.
fn srgb_to_linear(encoded: Val<'_>) -> Val<'_> {
    const CURVE: [f32; 7] =
        [8.58117e-4, 1.374082e-4, 7.556997e-6, 4.860845e-8, -1.4628554e-10, 3.7273103e-13, -4.24213e-16];
    encoded.le(0.04045 * 255.0).select(encoded * (1.0 / (12.92 * 255.0)), math::polynomial(encoded, &CURVE))
}

/// The factor of sRGB's power curve for each of the sixteen binary exponents up to zero: `255 * 1.055 * 2^(exponent / 2.4)`.
static SRGB_OCTAVES: [f32; 16] = {
    let (mut table, mut factor, mut index) = ([0.0; 16], 255.0 * 1.055, 16);
    while index > 0 {
        index -= 1;
        table[index] = factor as f32;
        // This is two to the power of 1 / 2.4.
        factor /= 1.334_839_854_170_034_4_f64;
    }
    table
};

/// Encodes a channel from 0 to 1 as sRGB from 0 to 255. The power of the exponent comes from a table, and that of the
/// significand from a minimax fit with a relative error of 1e-5.
fn linear_to_srgb(linear: Val<'_>) -> Val<'_> {
    const CURVE: [f32; 5] = [0.4103685, 0.8313071, -0.32084295, 0.09020071, -0.011024301];
    let (builder, octave) = (linear.builder(), linear.bits() >> 23 & 15);
    let factor = match octave.known() {
        Some(octave) => builder.float(SRGB_OCTAVES[octave as usize]),
        None => {
            let size = builder.int(size_of_val(&SRGB_OCTAVES) as u32);
            Memory::of_driver(builder.host_address(&SRGB_OCTAVES), size, Stability::Constant)
                .load(octave << 2, Type::F32)
        }
    };
    let significand = (linear.bits() & 0x007f_ffff | 1f32.to_bits()).bitcast(Type::F32);
    let curved = math::polynomial(significand, &CURVE).fma(factor, -0.055 * 255.0);
    linear.le(0.0031308).select(linear * (12.92 * 255.0), curved)
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::{decode, encode, greatest, linear_to_srgb, srgb_to_linear};
    use crate::format;
    use crate::jit::Builder;

    // The builder folds constants, so these run the generated arithmetic with no compilation.
    #[test]
    fn every_small_texel_survives_decoding_and_encoding() {
        let formats =
            [vk::Format::R8_UNORM, vk::Format::R8_SRGB, vk::Format::R8_SINT, vk::Format::R5G6B5_UNORM_PACK16];
        for format in formats.map(|format| format::describe(format).unwrap()) {
            let builder = Builder::new("round trip", 8);
            for texel in (0..1 << (8 * format.bytes)).step_by(format.bytes.pow(5) as usize + 1).chain(0..256)
            {
                let words = encode(format, decode(format, &[builder.int(texel)]));
                assert_eq!(words[0].known(), Some(texel.into()), "{:?}", format.vk);
            }
        }
    }

    #[test]
    fn the_srgb_curves_follow_their_definitions() {
        let builder = Builder::new("curves", 8);
        let number = |value: crate::jit::Val<'_>| f64::from(f32::from_bits(value.known().unwrap() as u32));
        for tenths in 1..=2550 {
            let encoded = f64::from(tenths) / 2550.0;
            let linear =
                if encoded <= 0.04045 { encoded / 12.92 } else { ((encoded + 0.055) / 1.055).powf(2.4) };
            let level = number(linear_to_srgb(builder.float(linear as f32)));
            assert!((level / 255.0 - encoded).abs() < 1.1e-5, "{tenths}");
            if tenths % 10 == 0 {
                let decoded = number(srgb_to_linear(builder.float((tenths / 10) as f32)));
                assert!((decoded / linear - 1.0).abs() < 1.2e-4, "{tenths}");
            }
        }
    }

    /// Encodes a colour as a clear does and as a kernel does, and gives the greatest difference in any channel's bits.
    fn disagreement(format: &format::Format, uint32: [u32; 4]) -> u32 {
        let builder = Builder::new("encode", 8);
        let by_kernel = encode(format, uint32.map(|word| builder.int(word)));
        let by_clear = format.encode(&vk::ClearColorValue { uint32 });
        let difference = |format::Channel { offset, bits }| {
            let word = usize::from(offset / 32);
            let words = [by_kernel[word].known().unwrap() as u32, by_clear[word]];
            let [kernel, clear] = words.map(|word| word >> (offset % 32) & greatest(bits));
            kernel.abs_diff(clear)
        };
        format.channels.into_iter().flatten().map(difference).max().unwrap()
    }

    #[test]
    fn kernels_and_clears_encode_texels_alike() {
        use format::Numeric::{Sfloat, SharedExponent, Sscaled, Uscaled};
        let mut random = fastrand::Rng::with_seed(4);
        let is_written = |format: &&format::Format| {
            format.kind == format::Kind::Color
                && format.bit_depth() <= 32
                && ![Uscaled, Sscaled, SharedExponent].contains(&format.numeric)
        };
        for format in format::all().iter().filter(is_written) {
            for _ in 0..200 {
                // A colour that the format can hold has one encoding, unless it is a NaN.
                let builder = Builder::new("decode", 8);
                let color = decode(format, &[(); 4].map(|()| builder.int(random.u32(..))));
                let exact = color.map(|value| value.known().unwrap() as u32);
                if format.numeric.is_integer()
                    || !exact.map(f32::from_bits).iter().any(|value| value.is_nan())
                {
                    assert_eq!(disagreement(format, exact), 0, "{:?} {exact:x?}", format.vk);
                }
                // Kernels clamp the integers that are out of range, and clears keep their low bits.
                if format.numeric.is_integer() {
                    continue;
                }
                let extreme =
                    [(); 4].map(|()| random.choice([f32::NEG_INFINITY, -1e30, 1e30, f32::INFINITY]).unwrap());
                assert_eq!(disagreement(format, extreme.map(f32::to_bits)), 0, "{:?} {extreme:?}", format.vk);
                // A kernel works in single precision, so near the middle of two steps it may take the other.
                let any =
                    [(); 4].map(|()| (2.4 * random.f32() - 1.2) * random.choice([0.01, 1.0, 1e4]).unwrap());
                let steps = u32::from(format.numeric != Sfloat);
                assert!(disagreement(format, any.map(f32::to_bits)) <= steps, "{:?} {any:?}", format.vk);
            }
        }
    }

    #[test]
    fn the_greatest_normalized_value_is_exactly_one() {
        let normalized = [format::Numeric::Unorm, format::Numeric::Srgb];
        for format in format::all().iter().filter(|format| format.kind == format::Kind::Color) {
            if normalized.contains(&format.numeric) {
                let builder = Builder::new("one", 8);
                let first = format.channels.iter().position(Option::is_some).unwrap();
                let value = decode(format, &[builder.int(!0); 4])[first];
                assert_eq!(value.known(), builder.float(1.0).known(), "{:?}", format.vk);
            }
        }
    }
}
