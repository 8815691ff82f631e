//! Sampler Y′CbCr conversion, with implicit chroma reconstruction: each part of the format is filtered as an image
//! of its own, and the conversion follows.

use ash::vk::{self, SamplerYcbcrModelConversion as Model};

use super::filter::Filter;
use super::footprint::{FilterMode, Neighbourhood, Point};
use super::{BoundSampler, FastPaths, View, ViewLayout};
use crate::jit::Type;
use crate::kernel::texel::{self, Color};
use crate::resource::Conversion;

/// Samples a Y′CbCr view and converts the result. `reach` is that of the sampler's own filter.
pub fn sample<'b>(
    view: View<'b>,
    sampler: BoundSampler<'b>,
    point: &Point<'b>,
    reach: FilterMode<'b>,
) -> Color<'b> {
    let (builder, conversion) = (view.layout.builder(), sampler.key.conversion());
    let is_linear = conversion.chroma_filter == vk::Filter::LINEAR;
    let mut color = texel::missing(builder, Type::F32);
    for part in view.format.parts() {
        let (mut point, mut reach, mut extent) = (point.clone(), reach, view.layout.base_level().extent);
        for axis in (0..point.coordinates.len().min(2)).filter(|&axis| part.halved[axis]) {
            reach = if is_linear { FilterMode::Linear } else { FilterMode::Nearest };
            if is_linear && conversion.cosited[axis] {
                let half_texel = builder.float(0.5) / extent[axis].to_float();
                point.coordinates[axis] = point.coordinates[axis] + half_texel;
            }
            extent[axis] = (extent[axis] + 1) >> 1;
        }
        let layout = ViewLayout { plane: part.plane, ..view.layout };
        let view = View { layout, format: part.format, ..view.with(FastPaths::None) };
        let mut level = layout.base_level();
        level.extent = extent;
        let filter = Filter { view, sampler, reference: None };
        let channels =
            filter.finish(filter.apply(&Neighbourhood::new(view, sampler, level, &point, reach).load()));
        for (component, channel) in part.components.iter().zip(channels) {
            if let Some(component) = *component {
                color[component] = channel;
            }
        }
    }
    convert(view.swizzle(color), conversion, view.format.bit_depth())
}

/// Range expansion and model conversion.
fn convert(color: Color<'_>, conversion: Conversion, bits: u8) -> Color<'_> {
    if conversion.model == Model::RGB_IDENTITY {
        return color;
    }
    let [red, green, blue, alpha] = color;
    // The levels of the ranges are given for eight bits.
    let step = f64::from(1 << (bits - 8)) / f64::from(texel::greatest(bits));
    let (luma, [cb, cr]) = if conversion.range == vk::SamplerYcbcrRange::ITU_NARROW {
        let chroma = [blue, red].map(|chroma| chroma.fma(1.0 / (224.0 * step), -128.0 / 224.0));
        (green.fma(1.0 / (219.0 * step), -16.0 / 219.0), chroma)
    } else {
        (green, [blue, red].map(|chroma| chroma - 128.0 * step))
    };
    // The shares of red and of blue in luma.
    let (kr, kb): (f64, f64) = match conversion.model {
        Model::YCBCR_601 => (0.299, 0.114),
        Model::YCBCR_709 => (0.2126, 0.0722),
        Model::YCBCR_2020 => (0.2627, 0.0593),
        _ => return [cr, luma, cb, alpha],
    };
    let (to_red, to_blue, kg) = (2.0 - 2.0 * kr, 2.0 - 2.0 * kb, 1.0 - kr - kb);
    let green = cr.fma(-kr * to_red / kg, cb.fma(-kb * to_blue / kg, luma));
    [cr.fma(to_red, luma), green, cb.fma(to_blue, luma), alpha]
}
