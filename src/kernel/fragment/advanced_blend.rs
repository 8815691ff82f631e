//! The advanced blend operations of `VK_EXT_blend_operation_advanced`.

use ash::vk::{self, BlendOp};

use crate::jit::Val;
use crate::kernel::texel::Color;

/// An advanced blend operation, with its parameters.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct AdvancedBlend {
    pub op: BlendOp,
    pub source_premultiplied: bool,
    pub destination_premultiplied: bool,
    pub overlap: vk::BlendOverlapEXT,
    pub clamps_results: bool,
}

type Rgb<'b> = [Val<'b>; 3];

impl AdvancedBlend {
    pub fn is_advanced(op: BlendOp) -> bool {
        (BlendOp::ZERO_EXT..=BlendOp::BLUE_EXT).contains(&op)
    }

    /// Blends two colours. `step` lies between the values of a normalised attachment, and is zero for any other.
    pub fn apply<'b>(self, source: Color<'b>, destination: Color<'b>, step: f32) -> Color<'b> {
        let result = if self.op < BlendOp::PLUS_EXT {
            self.composite(source, destination, step)
        } else {
            let premultiplied = |color, already| if already { color } else { multiply_by_alpha(color) };
            combine_premultiplied(
                self.op,
                premultiplied(source, self.source_premultiplied),
                premultiplied(destination, self.destination_premultiplied),
            )
        };
        let result = if self.destination_premultiplied { result } else { divide_by_alpha(result) };
        if self.clamps_results { result.map(|component| component.clamp(0.0, 1.0)) } else { result }
    }

    /// Sums three parts of the pixel: where both colours cover it, where only the source does, and where only the
    /// destination does.
    fn composite<'b>(self, source: Color<'b>, destination: Color<'b>, step: f32) -> Color<'b> {
        let areas = areas(self.overlap, source[3], destination[3]);
        let base = |color, premultiplied| {
            let [red, green, blue, _] = if premultiplied { divide_by_alpha(color) } else { color };
            [red, green, blue]
        };
        let source = base(source, self.source_premultiplied);
        let destination = base(destination, self.destination_premultiplied);
        let colors = [mix(self.op, source, destination, step), source, destination];
        let (shown, zero) = (shown_parts(self.op), areas[0].like(0.0));
        std::array::from_fn(|channel| {
            (0..3).filter(|&part| shown[part]).fold(zero, |sum, part| match colors[part].get(channel) {
                Some(value) => value.fma(areas[part], sum),
                None => areas[part] + sum,
            })
        })
    }
}

fn multiply_by_alpha([red, green, blue, alpha]: Color<'_>) -> Color<'_> {
    [red * alpha, green * alpha, blue * alpha, alpha]
}

fn divide_by_alpha<'b>([red, green, blue, alpha]: Color<'b>) -> Color<'b> {
    let divide = |component: Val<'b>| alpha.eq(0.0).select(alpha.like(0.0), component / alpha);
    [divide(red), divide(green), divide(blue), alpha]
}

/// The areas of the three parts of the pixel, from the two alphas: the specification's p0, p1 and p2.
fn areas<'b>(overlap: vk::BlendOverlapEXT, source: Val<'b>, destination: Val<'b>) -> [Val<'b>; 3] {
    let one = source.like(1.0);
    match overlap {
        vk::BlendOverlapEXT::CONJOINT => {
            [source.min(destination), (source - destination).max(0.0), (destination - source).max(0.0)]
        }
        vk::BlendOverlapEXT::DISJOINT => [
            (source + destination - one).max(0.0),
            source.min(one - destination),
            destination.min(one - source),
        ],
        _ => [source * destination, source * (one - destination), destination * (one - source)],
    }
}

/// Says which of the three parts of the pixel an operation keeps: the specification's X, Y and Z.
fn shown_parts(op: BlendOp) -> [bool; 3] {
    match op {
        BlendOp::ZERO_EXT => [false, false, false],
        BlendOp::SRC_EXT | BlendOp::DST_ATOP_EXT => [true, true, false],
        BlendOp::DST_EXT | BlendOp::SRC_ATOP_EXT | BlendOp::INVERT_EXT | BlendOp::INVERT_RGB_EXT => {
            [true, false, true]
        }
        BlendOp::SRC_IN_EXT | BlendOp::DST_IN_EXT => [true, false, false],
        BlendOp::SRC_OUT_EXT => [false, true, false],
        BlendOp::DST_OUT_EXT => [false, false, true],
        BlendOp::XOR_EXT => [false, true, true],
        _ => [true, true, true],
    }
}

/// The colour where source and destination overlap: the specification's f.
fn mix<'b>(op: BlendOp, source: Rgb<'b>, destination: Rgb<'b>, step: f32) -> Rgb<'b> {
    match op {
        BlendOp::HSL_HUE_EXT => with_luminosity(with_saturation(source, destination), destination),
        BlendOp::HSL_SATURATION_EXT => with_luminosity(with_saturation(destination, source), destination),
        BlendOp::HSL_COLOR_EXT => with_luminosity(source, destination),
        BlendOp::HSL_LUMINOSITY_EXT => with_luminosity(destination, source),
        _ => std::array::from_fn(|channel| mix_channel(op, source[channel], destination[channel], step)),
    }
}

fn mix_channel<'b>(op: BlendOp, source: Val<'b>, destination: Val<'b>, step: f32) -> Val<'b> {
    let (zero, one, doubled) = (source.like(0.0), source.like(1.0), source + source);
    let multiply_or_screen = |chooser: Val<'b>| {
        chooser.le(0.5).select(doubled * destination, one - (one - source) * (one - destination) * 2.0)
    };
    let dodge = |by: Val<'b>| by.lt(1.0).select((destination / (one - by)).min(1.0), one);
    let burn = |by: Val<'b>| by.gt(0.0).select(one - ((one - destination) / by).min(1.0), zero);
    match op {
        BlendOp::DST_EXT | BlendOp::DST_OVER_EXT | BlendOp::DST_IN_EXT | BlendOp::DST_ATOP_EXT => destination,
        BlendOp::MULTIPLY_EXT => source * destination,
        BlendOp::SCREEN_EXT => source + destination - source * destination,
        BlendOp::OVERLAY_EXT => multiply_or_screen(destination),
        BlendOp::DARKEN_EXT => source.min(destination),
        BlendOp::LIGHTEN_EXT => source.max(destination),
        BlendOp::COLORDODGE_EXT => destination.gt(0.0).select(dodge(source), zero),
        BlendOp::COLORBURN_EXT => destination.lt(1.0).select(burn(source), one),
        BlendOp::HARDLIGHT_EXT => multiply_or_screen(source),
        BlendOp::SOFTLIGHT_EXT => {
            let cubic = destination * destination.fma(16.0, -12.0).fma(destination, 3.0);
            let lighter = destination.le(0.25).select(cubic, destination.sqrt() - destination);
            let reach = source.le(0.5).select(destination * (one - destination), lighter);
            (doubled - one).fma(reach, destination)
        }
        BlendOp::DIFFERENCE_EXT => (destination - source).abs(),
        BlendOp::EXCLUSION_EXT => source + destination - doubled * destination,
        BlendOp::INVERT_EXT => one - destination,
        BlendOp::INVERT_RGB_EXT => source * (one - destination),
        BlendOp::LINEARDODGE_EXT => (source + destination).min(1.0),
        BlendOp::LINEARBURN_EXT => (source + destination - one).max(0.0),
        BlendOp::VIVIDLIGHT_EXT => source.lt(0.5).select(burn(doubled), dodge(doubled - one)),
        BlendOp::LINEARLIGHT_EXT => (doubled + destination - one).clamp(0.0, 1.0),
        BlendOp::PINLIGHT_EXT => {
            (doubled - one).gt(destination).select((doubled - one).max(0.0), doubled.min(destination))
        }
        // The sum counts at the attachment's precision, or the rounding of a stored colour would turn one into zero.
        BlendOp::HARDMIX_EXT => (source + destination).lt(1.0 - 0.5 * step).select(zero, one),
        _ => source,
    }
}

fn least([red, green, blue]: Rgb<'_>) -> Val<'_> {
    red.min(green).min(blue)
}

fn greatest([red, green, blue]: Rgb<'_>) -> Val<'_> {
    red.max(green).max(blue)
}

fn luminosity([red, green, blue]: Rgb<'_>) -> Val<'_> {
    blue.fma(0.11, green.fma(0.59, red * 0.30))
}

/// Gives `color` the saturation of `other`. Its least component becomes zero.
fn with_saturation<'b>(color: Rgb<'b>, other: Rgb<'b>) -> Rgb<'b> {
    let (own, wanted) = (greatest(color) - least(color), greatest(other) - least(other));
    color.map(|component| own.gt(0.0).select((component - least(color)) * wanted / own, 0.0))
}

/// Gives `color` the luminosity of `other`, and then moves it towards that grey until it is in range.
fn with_luminosity<'b>(color: Rgb<'b>, other: Rgb<'b>) -> Rgb<'b> {
    let change = luminosity(other) - luminosity(color);
    let color = color.map(|component| component + change);
    let (grey, low, high) = (luminosity(color), least(color), greatest(color));
    let towards_grey = |color: Rgb<'b>, applies: Val<'b>, room: Val<'b>, reach: Val<'b>| {
        let applies = applies & reach.gt(0.0);
        color.map(|component| applies.select((component - grey).fma(room / reach, grey), component))
    };
    let color = towards_grey(color, low.lt(0.0), grey, grey - low);
    towards_grey(color, high.gt(1.0), grey.like(1.0) - grey, high - grey)
}

/// The specification's "additional RGB blend operations", whose colours are premultiplied.
fn combine_premultiplied<'b>(op: BlendOp, source: Color<'b>, destination: Color<'b>) -> Color<'b> {
    let (source_alpha, destination_alpha, one) = (source[3], destination[3], source[3].like(1.0));
    let both_alphas = (source_alpha + destination_alpha).min(1.0);
    std::array::from_fn(|channel| {
        let (source, destination) = (source[channel], destination[channel]);
        match (op, channel) {
            (BlendOp::PLUS_EXT, _) => source + destination,
            (BlendOp::PLUS_CLAMPED_EXT, _) => (source + destination).min(1.0),
            (BlendOp::PLUS_CLAMPED_ALPHA_EXT, _) => (source + destination).min(both_alphas),
            (BlendOp::PLUS_DARKER_EXT, 3) => both_alphas,
            (BlendOp::PLUS_DARKER_EXT, _) => {
                (both_alphas - ((source_alpha - source) + (destination_alpha - destination))).max(0.0)
            }
            (BlendOp::MINUS_EXT, _) => destination - source,
            (BlendOp::MINUS_CLAMPED_EXT, _) => (destination - source).max(0.0),
            (BlendOp::CONTRAST_EXT, ..3) => {
                let middle = destination_alpha * 0.5;
                (destination - middle).fma(source + source - source_alpha, middle)
            }
            (BlendOp::INVERT_OVG_EXT, 3) => source + destination - source * destination,
            (BlendOp::INVERT_OVG_EXT, _) => {
                source_alpha.fma(one - destination, (one - source_alpha) * destination)
            }
            (BlendOp::RED_EXT, 0) | (BlendOp::GREEN_EXT, 1) | (BlendOp::BLUE_EXT, 2) => source,
            _ => destination,
        }
    })
}
