//! Texel filtering: from the taps of a footprint to one colour.
//!
//! Formats of 8-bit normalised channels are filtered in 16-bit integers, two channels to a lane, and converted once
//! at the end. All others are converted first and filtered as floats.

use std::mem::offset_of;

use ash::vk::SamplerReductionMode as Reduction;
use smallvec::SmallVec;

use super::footprint::{Corner, Footprint, Neighbourhood, Tap, load_both};
use super::window::WindowUse;
use super::{BoundSampler, FastPaths, View};
use crate::device::limits::SUB_TEXEL_BITS;
use crate::format::Numeric;
use crate::jit::ir::{Binary, Unary};
use crate::jit::{Memory, Type, Val, Variable};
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

    /// Branches, and gives the colour of the arm that is taken. Neither arm gives a packed one.
    pub fn either(condition: Val<'b>, build: impl Fn(bool) -> Self) -> Self {
        let color = condition.builder().either(condition, 4, |holds| build(holds).parts()[..].into());
        Filtered::Components(std::array::from_fn(|index| color[index]))
    }

    /// Gives `other` a weight in 256ths. Equal colours come out unchanged. If `is_guarded`, a colour with no weight
    /// has no effect even if it is not finite.
    fn blend(mut self, mut other: Self, weight: Val<'b>, is_guarded: bool) -> Self {
        let packed = matches!(self, Filtered::Packed(_));
        let fraction = if packed {
            weight.unary(Unary::ShuffleBytes([4, 0, 4, 0]))
        } else {
            // The sign makes no weight a negative zero, and adding that changes no number.
            weight.to_float() * (-1.0 / 256.0)
        };
        for (first, &mut second) in self.parts().iter_mut().zip(other.parts()) {
            *first = if packed {
                let share = |part: Val<'b>| part.binary(Binary::PairMulHigh, fraction);
                first.binary(Binary::PairSub, share(*first)).binary(Binary::PairAdd, share(second))
            } else if first.id() == second.id() {
                second
            } else {
                let excess = *first - second;
                if is_guarded { weight.ne(0).select(excess, 0.0) } else { excess }.fma(fraction, *first)
            };
        }
        self
    }
}

#[derive(Clone, Copy)]
pub struct Filter<'b> {
    pub view: View<'b>,
    pub sampler: BoundSampler<'b>,
    /// The value that depth comparison holds each texel to.
    pub reference: Option<Val<'b>>,
}

impl<'b> Filter<'b> {
    /// Whether the image is of the kind that is often read at the centres of its texels, as windows and the passes of
    /// post-processing read theirs.
    fn may_be_centred(self) -> bool {
        let View { layout, key, .. } = self.view;
        layout.axes() == 2
            && !layout.is_cube()
            && !key.is_mipmapped()
            && self.reference.is_none()
            && self.sampler.key.averages()
    }

    /// Whether the code tests for taps that no lane gives weight to.
    pub fn skips_taps(self) -> bool {
        self.view.fast_paths >= FastPaths::ZeroWeights && self.may_be_centred()
    }

    /// Whether a tap may be infinite or a NaN.
    fn has_floats(self) -> bool {
        matches!(self.view.format.numeric, Numeric::Sfloat | Numeric::Ufloat)
    }

    /// Whether decoding a texel costs more than filtering it.
    fn is_slow_to_decode(self) -> bool {
        let format = self.view.format;
        format.numeric == Numeric::Srgb || self.has_floats() && format.bit_depth() < 32
    }

    /// Loads and filters the texels of a level that may be magnified. Where it is, and its texels are small floats, a block
    /// decodes each of its few texels once.
    pub fn apply_magnified(self, texels: &Neighbourhood<'b>) -> Filtered<'b> {
        let shares_decoding = self.has_floats() && self.is_slow_to_decode() && self.reference.is_none();
        let Some(window) = shares_decoding.then(|| texels.window(WindowUse::Texels)).flatten() else {
            return self.apply(&texels.load());
        };
        Filtered::either(window.is_missed, |is_missed| {
            if is_missed {
                return self.apply(&texels.load());
            }
            let (words, lanes) = window.texels();
            let decoded = texel::decode(self.view.format, &words);
            let pick =
                |lane| decoded.map(|value| if value.known().is_some() { value } else { value.shuffle(lane) });
            self.reduce_axes(
                lanes.map(pick).into_iter().map(Filtered::Components).collect(),
                &texels.weights(),
            )
        })
    }

    /// Joins the colours of the taps, along one axis for each weight.
    fn reduce_axes(self, mut colors: SmallVec<[Filtered<'b>; 8]>, weights: &[Val<'b>]) -> Filtered<'b> {
        for &weight in weights {
            colors = colors.chunks(2).map(|pair| self.reduce(pair[0], pair[1], weight)).collect();
        }
        colors[0]
    }

    /// Filters along each axis that has a weight, and decodes the second half of the taps only if some lane needs it.
    /// No lane does where the image is of one colour.
    fn blend_weighted(self, taps: &[Tap<'b>], weights: &[Val<'b>]) -> Filtered<'b> {
        let Some((&weight, others)) = weights.split_last() else {
            return Filtered::Components(self.color(&taps[0]));
        };
        let (near, far) = taps.split_at(taps.len() / 2);
        let mut is_needed = weight.ne(0);
        // An infinity is changed by blending with itself.
        if !self.has_floats() && taps[0].outside.is_none() {
            let words = near.iter().zip(far).flat_map(|(near, far)| near.words.iter().zip(&far.words));
            let differences = words.fold(weight.like(0), |bits, (&near, &far)| bits | near ^ far);
            is_needed = is_needed & differences.ne(0);
        }
        let near = self.blend_weighted(near, others);
        Filtered::either(!is_needed.any(), |is_skipped| {
            if is_skipped { near } else { self.reduce(near, self.blend_weighted(far, others), weight) }
        })
    }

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
            return first.blend(second, weight, self.may_be_centred() && self.has_floats());
        }
        let least = self.sampler.key.reduction_mode() == Reduction::MIN;
        for (kept, &mut other) in first.parts().iter_mut().zip(second.parts()) {
            *kept = weight.ne(0).select(if least { kept.min(other) } else { kept.max(other) }, *kept);
        }
        first
    }

    /// The colour of each tap. Past the corner of a cube it is the mean of the other three, as "Cube Map Corner
    /// Handling" asks. Integers, and filters that take the least or the greatest, keep one of those three.
    pub fn colors(self, Footprint { taps, corner, .. }: &Footprint<'b>) -> SmallVec<[Color<'b>; 8]> {
        let mut colors: SmallVec<[Color; 8]> = taps.iter().map(|tap| self.color(tap)).collect();
        if let Some(corner) = corner.filter(|_| self.sampler.key.averages() && colors[0][0].ty().is_float()) {
            // This form gives three equal texels back unchanged.
            fill_corner(corner, &mut colors, |[a, b, c]| ((b - a) + (c - a)).fma(1.0 / 3.0, a));
        }
        colors
    }

    pub fn apply(self, footprint: &Footprint<'b>) -> Filtered<'b> {
        let Footprint { taps, weights, corner } = footprint;
        let format = self.view.format;
        if self.skips_taps() && self.is_slow_to_decode() {
            return self.blend_weighted(taps, weights);
        }
        let in_bytes = format.numeric == Numeric::Unorm
            && format.channels.iter().flatten().all(|channel| channel.bits == 8);
        let packed = in_bytes
            && taps.len() > 1
            && taps[0].outside.is_none()
            && self.reference.is_none()
            && self.sampler.key.averages();
        let colors = if packed {
            let mut texels: SmallVec<[_; 8]> = taps.iter().map(|tap| [tap.words[0]]).collect();
            corner.inspect(|&corner| fill_corner(corner, &mut texels, mean_of_bytes));
            texels.chunks(2).map(|row| blend_bytes(row[0][0], row[1][0], weights[0])).collect()
        } else {
            self.colors(footprint).into_iter().map(Filtered::Components).collect()
        };
        self.reduce_axes(colors, &weights[usize::from(packed)..])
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

/// Replaces the tap past a cube's corner, part by part, with the `mean` of the other three. Few lanes have one.
fn fill_corner<'b, const PARTS: usize>(
    Corner { exists, is_first }: Corner<'b>,
    taps: &mut [[Val<'b>; PARTS]],
    mean: impl Fn([Val<'b>; 3]) -> Val<'b>,
) {
    let builder = exists.builder();
    let variables: SmallVec<[_; 4]> = taps.iter().map(|tap| tap.map(|part| builder.variable(part))).collect();
    builder.when(exists, || {
        let on_side =
            |tap: usize, axis: usize| if tap >> axis & 1 == 0 { is_first[axis] } else { !is_first[axis] };
        let is_past = [0, 1, 2, 3].map(|tap| on_side(tap, 0) & on_side(tap, 1));
        for part in 0..PARTS {
            let filled = mean([0, 1, 2].map(|tap| is_past[tap].select(taps[3][part], taps[tap][part])));
            (0..4).for_each(|tap| variables[tap][part].set(is_past[tap].select(filled, taps[tap][part])));
        }
    });
    taps.iter_mut().zip(variables).for_each(|(tap, parts)| *tap = parts.map(Variable::get));
}

/// The rounded mean of each byte of three words.
fn mean_of_bytes(words: [Val<'_>; 3]) -> Val<'_> {
    const THIRD: u32 = 0x5556_5556;
    let [even, odd] = [[0, 4, 2, 4], [1, 4, 3, 4]].map(|bytes| {
        let [a, b, c] = words.map(|word| word.unary(Unary::ShuffleBytes(bytes)));
        (a + b + c + 0x0001_0001).binary(Binary::PairMulHigh, THIRD)
    });
    even | odd << 8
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
    sampler: BoundSampler<'b>,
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
    view.swizzle(filter.finish(filter.apply(&Footprint { taps, weights, corner: None })))
}
