//! Blending, logical operations and the colour write mask.

use std::mem::offset_of;

use ash::vk::{self, BlendFactor as Factor};

use super::coverage::{Coverage, Samples};
use super::{AdvancedBlend, FragmentKey, Quads};
use crate::format::{Format, Numeric};
use crate::jit::Val;
use crate::kernel::abi::StateData;
use crate::kernel::texel::{self, Color, Words};
use crate::kernel::tile::PLANE_PITCH;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum BlendEquation {
    Basic { color: BlendFunction, alpha: BlendFunction },
    Advanced(AdvancedBlend),
}

impl Default for BlendEquation {
    fn default() -> Self {
        Self::Basic { color: BlendFunction::default(), alpha: BlendFunction::default() }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct BlendFunction {
    pub source: vk::BlendFactor,
    pub destination: vk::BlendFactor,
    pub op: vk::BlendOp,
}

/// How a fragment's colour meets the attachment's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Combine {
    Replace,
    Blend(BlendEquation),
    Logic(vk::LogicOp),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ColorTarget {
    /// The location of the shader's output.
    pub location: u8,
    pub combine: Combine,
    /// The channels that the format has and the write mask leaves alone, with red in the lowest bit.
    pub kept: u8,
}

impl ColorTarget {
    pub fn reads_attachment(&self) -> bool {
        self.combine != Combine::Replace || self.kept != 0
    }
}

/// What a shader gives for one attachment.
pub struct Sources<'b> {
    /// The shader's output, and its second source.
    pub colors: [Color<'b>; 2],
    /// The output as a texel of the attachment.
    pub encoded: Words<'b>,
}

/// Writes the covered samples of one attachment.
pub fn write<'b>(
    quads: &Quads<'b>,
    key: &FragmentKey,
    attachment: usize,
    target: &ColorTarget,
    Sources { colors: sources, encoded }: Sources<'b>,
    samples: Samples<'b>,
    covered: Coverage<'b>,
) {
    let Some(format) = key.layout.format(attachment) else { return };
    let builder = quads.builder;
    let first_plane = key.layout.offset(attachment);
    let plane = |word: usize| first_plane + word * key.layout.samples as usize * PLANE_PITCH;
    samples.for_each(builder, |sample| {
        let old = quads.read_texel(&key.layout, attachment, sample);
        let new = match target.combine {
            Combine::Replace => encoded,
            Combine::Logic(op) => {
                encoded.iter().zip(&old).map(|(&source, &old)| logic(op, source, old)).collect()
            }
            Combine::Blend(equation) => {
                let constant = std::array::from_fn(|index| {
                    quads.state.float(offset_of!(StateData, blend_constants) + 4 * index)
                });
                let [source, second_source, constant] =
                    [sources[0], sources[1], constant].map(|color| clamp(format, color));
                let terms =
                    Terms { source, second_source, constant, destination: texel::decode(format, &old) };
                texel::encode(format, terms.blend(equation, step(format)))
            }
        };
        let masked = |word: usize| match kept_bits(format, target.kept, word) {
            0 => new[word],
            kept => new[word] & !kept | old[word] & kept,
        };
        let words: Words = (0..new.len()).map(masked).collect();
        builder.when(covered.has(sample), || {
            (0..).zip(words).for_each(|(word, value)| quads.write(plane(word), sample, value))
        });
    });
}

fn kept_bits(format: &Format, kept: u8, word: usize) -> u32 {
    let channels = (0..4).filter(|index| kept >> index & 1 != 0).filter_map(|index| format.channels[index]);
    let in_word = channels.filter(|channel| usize::from(channel.offset / 32) == word);
    in_word.map(|channel| texel::greatest(channel.bits) << (channel.offset % 32)).sum()
}

/// An operation's number is its truth table.
fn logic<'b>(op: vk::LogicOp, source: Val<'b>, old: Val<'b>) -> Val<'b> {
    let rows = [source & old, source & !old, !source & old, !source & !old];
    (0..4).filter(|row| op.as_raw() >> row & 1 != 0).fold(source.like(0), |result, row| result | rows[row])
}

fn clamp<'b>(format: &Format, color: Color<'b>) -> Color<'b> {
    match format.numeric {
        Numeric::Unorm | Numeric::Srgb => color.map(|component| component.clamp(0.0, 1.0)),
        Numeric::Snorm => color.map(|component| component.clamp(-1.0, 1.0)),
        _ => color,
    }
}

/// The distance between the values of a normalised format's finest channel, or zero for a format of floats.
fn step(format: &Format) -> f32 {
    let bits = format.channels.iter().flatten().map(|channel| channel.bits).max().unwrap_or(32);
    match format.numeric {
        Numeric::Unorm | Numeric::Srgb => (texel::greatest(bits) as f32).recip(),
        Numeric::Snorm => (texel::greatest(bits - 1) as f32).recip(),
        _ => 0.0,
    }
}

struct Terms<'b> {
    source: Color<'b>,
    second_source: Color<'b>,
    destination: Color<'b>,
    constant: Color<'b>,
}

impl<'b> Terms<'b> {
    fn factor(&self, factor: Factor, index: usize) -> Val<'b> {
        let one = self.source[0].like(1.0);
        match factor {
            Factor::SRC_COLOR => self.source[index],
            Factor::ONE_MINUS_SRC_COLOR => one - self.source[index],
            Factor::DST_COLOR => self.destination[index],
            Factor::ONE_MINUS_DST_COLOR => one - self.destination[index],
            Factor::SRC_ALPHA => self.source[3],
            Factor::ONE_MINUS_SRC_ALPHA => one - self.source[3],
            Factor::DST_ALPHA => self.destination[3],
            Factor::ONE_MINUS_DST_ALPHA => one - self.destination[3],
            Factor::CONSTANT_COLOR => self.constant[index],
            Factor::ONE_MINUS_CONSTANT_COLOR => one - self.constant[index],
            Factor::CONSTANT_ALPHA => self.constant[3],
            Factor::ONE_MINUS_CONSTANT_ALPHA => one - self.constant[3],
            Factor::SRC_ALPHA_SATURATE if index < 3 => self.source[3].min(one - self.destination[3]),
            Factor::SRC1_COLOR => self.second_source[index],
            Factor::ONE_MINUS_SRC1_COLOR => one - self.second_source[index],
            Factor::SRC1_ALPHA => self.second_source[3],
            Factor::ONE_MINUS_SRC1_ALPHA => one - self.second_source[3],
            _ => one,
        }
    }

    /// `value * factor + rest`. A factor of zero drops its term, even if that is not finite.
    fn add(&self, value: Val<'b>, factor: Factor, index: usize, rest: Option<Val<'b>>) -> Option<Val<'b>> {
        Some(match (factor, rest) {
            (Factor::ZERO, _) => return rest,
            (Factor::ONE, None) => value,
            (Factor::ONE, Some(rest)) => value + rest,
            (_, None) => value * self.factor(factor, index),
            (_, Some(rest)) => value.fma(self.factor(factor, index), rest),
        })
    }

    fn blend(&self, equation: BlendEquation, step: f32) -> Color<'b> {
        let (color, alpha) = match equation {
            BlendEquation::Basic { color, alpha } => (color, alpha),
            BlendEquation::Advanced(blend) => return blend.apply(self.source, self.destination, step),
        };
        std::array::from_fn(|index| {
            let function = if index < 3 { color } else { alpha };
            let (source, destination) = (self.source[index], self.destination[index]);
            let (source, destination) = match function.op {
                vk::BlendOp::MIN => return source.min(destination),
                vk::BlendOp::MAX => return source.max(destination),
                vk::BlendOp::SUBTRACT => (source, -destination),
                vk::BlendOp::REVERSE_SUBTRACT => (-source, destination),
                _ => (source, destination),
            };
            let weighted = self.add(source, function.source, index, None);
            self.add(destination, function.destination, index, weighted).unwrap_or(source.like(0.0))
        })
    }
}
