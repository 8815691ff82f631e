//! Sampling: the level of detail, the choice of levels, and anisotropy.

use std::mem::offset_of;

use ash::vk;
use smallvec::SmallVec;

use super::cube::Face;
use super::filter::{Filter, Filtered};
use super::footprint::{FilterMode, Neighbourhood, Point, Tap};
use super::{BoundSampler, FastPaths, View, placeholder, ycbcr};
use crate::device::limits::{MAX_ANISOTROPY, MAX_LOD_BIAS, MIPMAP_BITS};
use crate::jit::ir::Unary;
use crate::jit::{Type, Val, math};
use crate::kernel::texel::Color;
use crate::resource::SamplerDescriptor;
use crate::spirv::environment::ImageOperands;

type Coordinates<'b> = SmallVec<[Val<'b>; 3]>;

/// The point that the operands name, and its gradients in x and y.
pub fn locate<'b>(view: View<'b>, operands: &ImageOperands<'b>) -> (Point<'b>, [Coordinates<'b>; 2]) {
    let layout = view.layout;
    let builder = layout.builder();
    let or_zero = |value: Option<Val<'b>>| value.unwrap_or(builder.float(0.0));
    let [x, y, z, _] = operands.coordinates.map(or_zero);
    let (direction, changes) = ([x, y, z], operands.gradients.map(|gradient| gradient.map(or_zero)));

    let face = layout.is_cube().then(|| Face::of(direction));
    let (coordinates, gradients): (Coordinates, [Coordinates; 2]) = match face {
        Some(face) => (
            face.coordinates(direction)[..].into(),
            changes.map(|change| face.gradient(direction, change)[..].into()),
        ),
        None => (direction[..layout.axes()].into(), changes.map(|change| change[..layout.axes()].into())),
    };

    let mut layer = builder.int(0);
    if layout.image_type.arrayed {
        let (operand, faces) = if face.is_some() { (3, 6) } else { (layout.axes(), 1) };
        let last = layout.base_level().extent[2] / faces - 1;
        layer = or_zero(operands.coordinates[operand]).clamp(0.0, last.to_float()).to_nearest_int() * faces;
    }
    (Point { coordinates, offset: operands.offset, layer, face }, gradients)
}

pub struct LevelOfDetail<'b> {
    /// The level of detail after both biases and before clamping: λ′ in "LOD Operation".
    unclamped: Val<'b>,
    /// The level of detail after clamping: λ in "LOD Operation".
    pub lod: Val<'b>,
    /// How many probes to take, and whether the longer gradient, which they are spread along, is that in x.
    pub anisotropy: Option<(Val<'b>, Val<'b>)>,
}

pub fn detail<'b>(
    view: View<'b>,
    sampler: BoundSampler<'b>,
    operands: &ImageOperands<'b>,
    gradients: &[Coordinates<'b>; 2],
) -> LevelOfDetail<'b> {
    let field = |offset| sampler.descriptor.float(offset);
    let mut anisotropy = None;
    let packed = sampler.descriptor.int(offset_of!(SamplerDescriptor, max_lod));
    let max_lod =
        if sampler.key.is_anisotropic() { packed & !SamplerDescriptor::ANISOTROPY_MASK } else { packed };
    let base = operands.lod.unwrap_or_else(|| {
        let extent = view.layout.base_level().extent;
        let [in_x, in_y] = gradients.each_ref().map(|gradient| {
            let mut texels = gradient.iter().zip(extent).map(|(&change, size)| change * size.to_float());
            let first = texels.next().expect("an image has an axis");
            texels.fold(first * first, |sum, change| change.fma(change, sum))
        });
        // These lengths are squared.
        let mut length = in_x.max(in_y);
        let averages = sampler.key.averages() && !view.format.numeric.is_integer();
        if sampler.key.is_anisotropic() && averages {
            let steps = (packed & SamplerDescriptor::ANISOTROPY_MASK).to_float();
            let max_ratio = steps.fma(SamplerDescriptor::ANISOTROPY_STEP, 1.0).min(MAX_ANISOTROPY);
            let ratio = (length / in_x.min(in_y).max(1.0)).clamp(1.0, max_ratio * max_ratio);
            anisotropy = Some((ratio.sqrt().unary(Unary::Ceil), in_x.ge(in_y)));
            length = length / ratio;
        }
        math::log2(length) * 0.5
    });
    let bias = field(offset_of!(SamplerDescriptor, lod_bias));
    let unclamped = base + operands.bias.map_or(bias, |own| own + bias).clamp(-MAX_LOD_BIAS, MAX_LOD_BIAS);
    let min_lod = field(offset_of!(SamplerDescriptor, min_lod));
    let min_lod = operands.min_lod.map_or(min_lod, |own| own.max(min_lod));
    LevelOfDetail { unclamped, lod: unclamped.clamp(min_lod, max_lod.bitcast(Type::F32)), anisotropy }
}

/// The level that a level of detail selects. It has a fraction only where levels are blended.
pub fn select_level<'b>(view: View<'b>, sampler: BoundSampler<'b>, lod: Val<'b>) -> Val<'b> {
    if !view.key.is_mipmapped() {
        return lod.like(0.0);
    }
    let lod = view.layout.min_lod().map_or(lod, |min_lod| lod.max(min_lod));
    let level = lod.clamp(0.0, (view.layout.levels() - 1).to_float());
    match sampler.key.mipmap_mode() {
        vk::SamplerMipmapMode::LINEAR if !view.format.numeric.is_integer() => level,
        _ => (level - 0.5).unary(Unary::Ceil),
    }
}

pub fn reach<'b>(view: View<'b>, sampler: BoundSampler<'b>, lod: Val<'b>) -> FilterMode<'b> {
    let is_linear = |mode| mode == vk::Filter::LINEAR && !view.format.numeric.is_integer();
    match (is_linear(sampler.key.mag_filter()), is_linear(sampler.key.min_filter())) {
        (false, false) => FilterMode::Nearest,
        (true, true) => FilterMode::Linear,
        (true, false) => FilterMode::LinearWhere(lod.le(0.0)),
        (false, true) => FilterMode::LinearWhere(lod.gt(0.0)),
    }
}

/// Filters at one point, in one level or between two. A level that `follows_gradients` is seldom magnified.
fn probe<'b>(filter: Filter<'b>, point: &Point<'b>, lod: Val<'b>, follows_gradients: bool) -> Color<'b> {
    let Filter { view, sampler, .. } = filter;
    let (builder, filterable) = (lod.builder(), !view.format.numeric.is_integer());
    let reach = reach(view, sampler, lod);
    let around = |index| Neighbourhood::new(view, sampler, view.layout.level(index), point, reach);
    let in_level = |index| match follows_gradients && view.key.is_mipmapped() {
        true => filter.apply(&around(index).load()),
        false => filter.apply_magnified(&around(index)),
    };
    if filter.skips_taps() && !matches!(reach, FilterMode::Nearest) {
        let texels = around(builder.int(0));
        return filter.finish(Filtered::either(!texels.is_between_texels(), |is_centred| {
            let filtered =
                if is_centred { filter.apply(&texels.load_first()) } else { filter.apply_magnified(&texels) };
            Filtered::Components(filter.finish(filtered))
        }));
    }

    let level = select_level(view, sampler, lod);
    if level.known().is_some() || sampler.key.mipmap_mode() == vk::SamplerMipmapMode::NEAREST || !filterable {
        return filter.finish(in_level(level.to_int()));
    }
    let fixed = (level * (1 << MIPMAP_BITS)).to_nearest_int();
    let (index, weight) = (fixed >> MIPMAP_BITS, fixed & ((1 << MIPMAP_BITS) - 1));
    let mut color = in_level(index);
    let parts: SmallVec<[_; 4]> = color.parts().iter().map(|&part| builder.variable(part)).collect();
    builder.when(weight.ne(0), || {
        let mut blended = filter.reduce(color, in_level(index + 1), weight);
        parts.iter().zip(blended.parts()).for_each(|(part, value)| part.set(*value));
    });
    color.parts().iter_mut().zip(parts).for_each(|(value, part)| *value = part.get());
    filter.finish(color)
}

/// Gives the colour of a placeholder, and otherwise that of `general`. `test` is the result of [`placeholder::test`].
fn unless_placeholder<'b>(
    filter: Filter<'b>,
    test: Option<[Val<'b>; 2]>,
    general: impl Fn() -> Color<'b>,
) -> Color<'b> {
    let Some([is_placeholder, word]) = test else { return general() };
    filter.finish(Filtered::either(is_placeholder, |is_placeholder| {
        let tap = Tap { words: [word][..].into(), outside: None };
        Filtered::Components(if is_placeholder { filter.color(&tap) } else { general() })
    }))
}

/// Moves the coordinates to an anisotropic probe, by a share of one gradient. The probes of a cube move with its direction,
/// and so cross from one face to the next.
pub fn moved<'b>(
    operands: &ImageOperands<'b>,
    probes: Val<'b>,
    is_along_x: Val<'b>,
    along: Val<'b>,
) -> ImageOperands<'b> {
    let (mut moved, [in_x, in_y]) = (*operands, operands.gradients);
    for (coordinate, changes) in moved.coordinates.iter_mut().zip(in_x.into_iter().zip(in_y)) {
        if let (Some(coordinate), (Some(in_x), Some(in_y))) = (coordinate, changes) {
            // One probe stays where it is, even if the gradient is not finite.
            let place = is_along_x.select(in_x, in_y).fma(along, *coordinate);
            *coordinate = probes.gt(1.0).select(place, *coordinate);
        }
    }
    moved
}

pub fn sample<'b>(view: View<'b>, sampler: BoundSampler<'b>, operands: &ImageOperands<'b>) -> Color<'b> {
    let filter = Filter { view, sampler, reference: operands.reference };
    let (point, gradients) = locate(view, operands);
    let LevelOfDetail { lod, anisotropy, .. } = detail(view, sampler, operands, &gradients);
    if view.format.is_ycbcr() {
        return ycbcr::sample(view, sampler, &point, reach(view, sampler, lod));
    }
    let test = placeholder::test(filter);
    let Some((probes, is_along_x)) = anisotropy else {
        return view.swizzle(unless_placeholder(filter, test, || {
            probe(filter, &point, lod, operands.lod.is_none())
        }));
    };

    // The probes of neighbouring pixels lie too far apart for a window.
    let filter = Filter { view: view.with(FastPaths::None), ..filter };
    let builder = lod.builder();
    let (sums, taken) = ([(); 4].map(|()| builder.variable(lod.like(0.0))), builder.variable(lod.like(0.0)));
    let share = lod.like(1.0) / probes;
    builder.repeat(false, |again| {
        let along = (taken.get() + 0.5).fma(share, -0.5);
        let point = locate(view, &moved(operands, probes, is_along_x, along)).0;
        let color = unless_placeholder(filter, test, || probe(filter, &point, lod, true));
        sums.iter().zip(color).for_each(|(sum, value)| sum.set(sum.get() + value));
        taken.set(taken.get() + 1.0);
        builder.jump_if(taken.get().lt(probes), again);
    });
    view.swizzle(sums.map(|sum| sum.get() / probes))
}

pub fn gather<'b>(
    view: View<'b>,
    sampler: BoundSampler<'b>,
    operands: &ImageOperands<'b>,
    component: u8,
) -> Color<'b> {
    let filter = Filter { view, sampler, reference: operands.reference };
    let (point, _) = locate(view, operands);
    let colors = filter.colors(
        &Neighbourhood::new(view, sampler, view.layout.base_level(), &point, FilterMode::Linear).load(),
    );
    // Anticlockwise from the lower left.
    let values = [2, 3, 1, 0].map(|tap| view.swizzle(colors[tap % colors.len()])[usize::from(component % 4)]);
    match view.layout.min_lod() {
        Some(min_lod) => {
            values.map(|value| min_lod.lt(1.0).select(value, value.builder().constant(value.ty(), 0)))
        }
        None => values,
    }
}

pub fn query_lod<'b>(view: View<'b>, sampler: BoundSampler<'b>, operands: &ImageOperands<'b>) -> Color<'b> {
    let LevelOfDetail { unclamped, lod, .. } = detail(view, sampler, operands, &locate(view, operands).1);
    [select_level(view, sampler, lod), unclamped, lod.like(0.0), lod.like(0.0)]
}
