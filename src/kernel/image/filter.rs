//! Texel filtering: from the taps of a footprint to one colour.
//!
//! Formats of 8-bit normalised channels are filtered in 16-bit integers, two channels to a lane, and converted once
//! at the end. All others are converted first and filtered as floats.

use std::mem::offset_of;

use ash::vk::SamplerReductionMode as Reduction;
use smallvec::SmallVec;

use super::footprint::{Footprint, Tap, load_both};
use super::{Sampler, View};
use crate::device::limits::SUB_TEXEL_BITS;
use crate::format::Numeric;
use crate::jit::ir::{Binary, Unary};
use crate::jit::{Memory, Type, Val};
use crate::kernel::texel::{self, Color};
use crate::resource::SamplerDescriptor;

const _: () = assert!(SUB_TEXEL_BITS == 8, "the packed arithmetic has weights of one byte");

/// A colour on its way through the filter.
#[derive(Clone, Copy)]
pub enum Filtered<'b> {
    Components(Color<'b>),
    /// The texel's even bytes and its odd bytes, each in 8.8 fixed point.
    Packed([Val<'b>; 2]),
}

impl<'b> Filtered<'b> {
    pub fn parts(&mut self) -> &mut [Val<'b>] {
        match self {
            Filtered::Components(parts) => parts,
            Filtered::Packed(parts) => parts,
        }
    }

    /// Gives `other` a weight in 256ths. Equal colours come out unchanged.
    fn blend(mut self, mut other: Self, weight: Val<'b>) -> Self {
        let packed = matches!(self, Filtered::Packed(_));
        let fraction = if packed {
            weight.unary(Unary::ShuffleBytes([4, 0, 4, 0]))
        } else {
            weight.to_float() * (1.0 / 256.0)
        };
        for (first, &mut second) in self.parts().iter_mut().zip(other.parts()) {
            *first = if packed {
                let share = |part: Val<'b>| part.binary(Binary::PairMulHigh, fraction);
                first.binary(Binary::PairSub, share(*first)).binary(Binary::PairAdd, share(second))
            } else if first.id() == second.id() {
                second
            } else {
                (second - *first).fma(fraction, *first)
            };
        }
        self
    }
}

#[derive(Clone, Copy)]
pub struct Filter<'b> {
    pub view: View<'b>,
    pub sampler: Sampler<'b>,
    /// The value that depth comparison holds each texel to.
    pub reference: Option<Val<'b>>,
}

impl<'b> Filter<'b> {
    /// One texel, after border replacement and depth comparison.
    pub fn color(self, tap: &Tap<'b>) -> Color<'b> {
        let format = self.view.format;
        let mut color = texel::decode(format, &tap.words);
        if let Some(outside) = tap.outside {
            for (index, component) in
                color.iter_mut().enumerate().filter(|(index, _)| format.channels[*index].is_some())
            {
                let border = self
                    .sampler
                    .descriptor
                    .get(offset_of!(SamplerDescriptor, border) + 4 * index, component.ty());
                *component = outside.select(border, *component);
            }
        }
        if let (Some(reference), Some(op), Type::F32) =
            (self.reference, self.sampler.key.compare_op(), color[0].ty())
        {
            let reference =
                if format.numeric == Numeric::Unorm { reference.clamp(0.0, 1.0) } else { reference };
            color[0] = crate::kernel::compare(op, reference, color[0]).select(reference.like(1.0), 0.0);
        }
        color
    }

    /// Joins two colours. The second has a weight in 256ths, and the first always has some.
    pub fn reduce(self, mut first: Filtered<'b>, mut second: Filtered<'b>, weight: Val<'b>) -> Filtered<'b> {
        if self.sampler.key.averages() {
            return first.blend(second, weight);
        }
        let least = self.sampler.key.reduction_mode() == Reduction::MIN;
        for (kept, &mut other) in first.parts().iter_mut().zip(second.parts()) {
            *kept = weight.ne(0).select(if least { kept.min(other) } else { kept.max(other) }, *kept);
        }
        first
    }

    pub fn apply(self, Footprint { taps, weights }: &Footprint<'b>) -> Filtered<'b> {
        let format = self.view.format;
        let in_bytes = format.numeric == Numeric::Unorm
            && format.channels.iter().flatten().all(|channel| channel.bits == 8);
        let packed = in_bytes
            && taps.len() > 1
            && taps[0].outside.is_none()
            && self.reference.is_none()
            && self.sampler.key.averages();
        let mut colors: SmallVec<[Filtered; 8]> = if packed {
            taps.chunks(2).map(|row| blend_bytes(row[0].words[0], row[1].words[0], weights[0])).collect()
        } else {
            taps.iter().map(|tap| Filtered::Components(self.color(tap))).collect()
        };
        for &weight in &weights[usize::from(packed)..] {
            colors = colors.chunks(2).map(|pair| self.reduce(pair[0], pair[1], weight)).collect();
        }
        colors[0]
    }

    pub fn finish(self, filtered: Filtered<'b>) -> Color<'b> {
        let parts = match filtered {
            Filtered::Components(color) => return color,
            Filtered::Packed(parts) => parts,
        };
        let missing = texel::missing(parts[0].builder(), Type::F32);
        std::array::from_fn(|index| {
            self.view.format.channels[index].map_or(missing[index], |channel| {
                let byte = usize::from(channel.offset / 8);
                let fixed = if byte < 2 { parts[byte] & 0xffff } else { parts[byte - 2] >> 16 };
                texel::normalize(fixed.to_float(), 255 << 8)
            })
        })
    }
}

/// The first step of packed filtering, which is exact: two texels of bytes give one of 8.8 fixed point.
fn blend_bytes<'b>(first: Val<'b>, second: Val<'b>, weight: Val<'b>) -> Filtered<'b> {
    let second_weight = weight.unary(Unary::ShuffleBytes([0, 4, 0, 4]));
    let first_weight = weight.like(0x0100_0100) - second_weight;
    Filtered::Packed([[0, 4, 2, 4], [1, 4, 3, 4]].map(|bytes| {
        let share =
            |texel: Val<'b>, weight| texel.unary(Unary::ShuffleBytes(bytes)).binary(Binary::PairMul, weight);
        share(first, first_weight).binary(Binary::PairAdd, share(second, second_weight))
    }))
}

/// What a linear filter gives at the corner that four texels share. They are the two at `offset` in each row.
pub fn between_four<'b>(
    view: View<'b>,
    sampler: Sampler<'b>,
    rows: [Memory<'b>; 2],
    offset: Val<'b>,
) -> Color<'b> {
    let (filter, bytes) = (Filter { view, sampler, reference: None }, view.format.bytes);
    let pairs = rows.map(|row| {
        load_both(row, offset, bytes)
            .unwrap_or_else(|| [offset, offset + bytes].map(|at| texel::load(row, at, bytes)))
    });
    let taps = pairs.into_iter().flatten().map(|words| Tap { words, outside: None }).collect();
    let weights = [offset.like(1 << (SUB_TEXEL_BITS - 1)); 2][..].into();
    view.swizzle(filter.finish(filter.apply(&Footprint { taps, weights })))
}
