//! The advanced blend operations, against the specification's tables worked out in double precision.

use ash::vk::{self, BlendOp as Op, BlendOverlapEXT as Overlap};
use fastrand::Rng;
use harness::extensions::{ADVANCED_BLEND, DYNAMIC_STATE_3};
use harness::{ALPHA_BLEND, Binding, Commands, Graphics, Pipeline, command};

use crate::support::canvas::{Canvas, full_screen};
use crate::support::{gpu_with, on_every_instruction_set};

type Rgb = [f64; 3];
type Rgba = [f64; 4];

fn least(color: Rgb) -> f64 {
    color.into_iter().fold(f64::MAX, f64::min)
}

fn greatest(color: Rgb) -> f64 {
    color.into_iter().fold(f64::MIN, f64::max)
}

fn set_luminosity(base: Rgb, other: Rgb) -> Rgb {
    let luminosity = |[red, green, blue]: Rgb| 0.30 * red + 0.59 * green + 0.11 * blue;
    let grey = luminosity(other);
    let mut color = base.map(|value| value + grey - luminosity(base));
    let (low, high) = (least(color), greatest(color));
    if low < 0.0 {
        color = color.map(|value| grey + (value - grey) * grey / (grey - low));
    }
    if high > 1.0 {
        color = color.map(|value| grey + (value - grey) * (1.0 - grey) / (high - grey));
    }
    color
}

fn set_saturation(base: Rgb, other: Rgb) -> Rgb {
    let (own, wanted) = (greatest(base) - least(base), greatest(other) - least(other));
    base.map(|value| if own > 0.0 { (value - least(base)) * wanted / own } else { 0.0 })
}

/// The function f of the operations that treat each channel alone, for values strictly between zero and one.
fn separable(op: Op, source: f64, old: f64) -> f64 {
    match op {
        Op::SRC_EXT | Op::SRC_OVER_EXT | Op::SRC_IN_EXT | Op::SRC_ATOP_EXT => source,
        Op::DST_EXT | Op::DST_OVER_EXT | Op::DST_IN_EXT | Op::DST_ATOP_EXT => old,
        Op::MULTIPLY_EXT => source * old,
        Op::SCREEN_EXT => 1.0 - (1.0 - source) * (1.0 - old),
        Op::OVERLAY_EXT => separable(Op::HARDLIGHT_EXT, old, source),
        Op::DARKEN_EXT => source.min(old),
        Op::LIGHTEN_EXT => source.max(old),
        Op::COLORDODGE_EXT => (old / (1.0 - source)).min(1.0),
        Op::COLORBURN_EXT => 1.0 - ((1.0 - old) / source).min(1.0),
        Op::HARDLIGHT_EXT if source <= 0.5 => 2.0 * source * old,
        Op::HARDLIGHT_EXT => 1.0 - 2.0 * (1.0 - source) * (1.0 - old),
        Op::SOFTLIGHT_EXT if source <= 0.5 => old - (1.0 - 2.0 * source) * old * (1.0 - old),
        Op::SOFTLIGHT_EXT if old <= 0.25 => {
            old + (2.0 * source - 1.0) * old * ((16.0 * old - 12.0) * old + 3.0)
        }
        Op::SOFTLIGHT_EXT => old + (2.0 * source - 1.0) * (old.sqrt() - old),
        Op::DIFFERENCE_EXT => (old - source).abs(),
        Op::EXCLUSION_EXT => source + old - 2.0 * source * old,
        Op::INVERT_EXT => 1.0 - old,
        Op::INVERT_RGB_EXT => source * (1.0 - old),
        Op::LINEARDODGE_EXT => (source + old).min(1.0),
        Op::LINEARBURN_EXT => (source + old - 1.0).max(0.0),
        Op::VIVIDLIGHT_EXT if source < 0.5 => 1.0 - ((1.0 - old) / (2.0 * source)).min(1.0),
        Op::VIVIDLIGHT_EXT => (old / (2.0 * (1.0 - source))).min(1.0),
        Op::LINEARLIGHT_EXT => (2.0 * source + old - 1.0).clamp(0.0, 1.0),
        Op::PINLIGHT_EXT if 2.0 * source - 1.0 > old => 2.0 * source - 1.0,
        Op::PINLIGHT_EXT if source < 0.5 * old => 2.0 * source,
        Op::PINLIGHT_EXT => old,
        Op::HARDMIX_EXT => f64::from(source + old >= 1.0),
        _ => 0.0,
    }
}

/// The premultiplied result, from colours that are not premultiplied.
fn blended(op: Op, overlap: Overlap, source: Rgba, old: Rgba) -> Rgba {
    let ([source_rgb @ .., alpha], [old_rgb @ .., old_alpha]) = (source, old);
    let additional = |channel: fn(f64, f64, [f64; 2]) -> f64, result_alpha: f64| {
        let [red, green, blue] =
            [0, 1, 2].map(|at| channel(source[at] * alpha, old[at] * old_alpha, [alpha, old_alpha]));
        [red, green, blue, result_alpha]
    };
    let sum = (alpha + old_alpha).min(1.0);
    let mixed = match op {
        Op::PLUS_EXT => return additional(|new, old, _| new + old, alpha + old_alpha),
        Op::PLUS_CLAMPED_EXT => return additional(|new, old, _| (new + old).min(1.0), sum),
        Op::PLUS_CLAMPED_ALPHA_EXT => {
            return additional(|new, old, [a, b]| (new + old).min(a + b).min(1.0), sum);
        }
        Op::PLUS_DARKER_EXT => {
            return additional(|new, old, [a, b]| ((a + b).min(1.0) - (a - new) - (b - old)).max(0.0), sum);
        }
        Op::MINUS_EXT => return additional(|new, old, _| old - new, old_alpha - alpha),
        Op::MINUS_CLAMPED_EXT => {
            return additional(|new, old, _| (old - new).max(0.0), (old_alpha - alpha).max(0.0));
        }
        Op::CONTRAST_EXT => {
            return additional(
                |new, old, [a, b]| b / 2.0 + 2.0 * (old - b / 2.0) * (new - a / 2.0),
                old_alpha,
            );
        }
        Op::INVERT_OVG_EXT => {
            return additional(
                |_, old, [a, _]| a * (1.0 - old) + (1.0 - a) * old,
                alpha + old_alpha - alpha * old_alpha,
            );
        }
        Op::RED_EXT | Op::GREEN_EXT | Op::BLUE_EXT => {
            let channel = (op.as_raw() - Op::RED_EXT.as_raw()) as usize;
            let mut result = additional(|_, old, _| old, old_alpha);
            result[channel] = source[channel] * alpha;
            return result;
        }
        Op::HSL_HUE_EXT => set_luminosity(set_saturation(source_rgb, old_rgb), old_rgb),
        Op::HSL_SATURATION_EXT => set_luminosity(set_saturation(old_rgb, source_rgb), old_rgb),
        Op::HSL_COLOR_EXT => set_luminosity(source_rgb, old_rgb),
        Op::HSL_LUMINOSITY_EXT => set_luminosity(old_rgb, source_rgb),
        _ => [0, 1, 2].map(|at| separable(op, source[at], old[at])),
    };
    let both = match overlap {
        Overlap::CONJOINT => alpha.min(old_alpha),
        Overlap::DISJOINT => (alpha + old_alpha - 1.0).max(0.0),
        _ => alpha * old_alpha,
    };
    // X, Y and Z are three bits. The first twelve operations are Porter and Duff's.
    const PORTER_DUFF: [u8; 12] = [0, 6, 5, 7, 7, 4, 4, 2, 1, 5, 6, 3];
    let others = if matches!(op, Op::INVERT_EXT | Op::INVERT_RGB_EXT) { 5 } else { 7 };
    let terms = *PORTER_DUFF.get((op.as_raw() - Op::ZERO_EXT.as_raw()) as usize).unwrap_or(&others);
    let [x, y, z] = [2, 1, 0].map(|bit| f64::from(terms >> bit & 1));
    let weights = [x * both, y * (alpha - both), z * (old_alpha - both)];
    let [red, green, blue] =
        [0, 1, 2].map(|at| mixed[at] * weights[0] + source[at] * weights[1] + old[at] * weights[2]);
    [red, green, blue, weights.iter().sum()]
}

/// A float target, and a source and a destination colour for each of its pixels.
struct Scene {
    canvas: Canvas,
    colors: Vec<[Rgba; 2]>,
}

impl Scene {
    fn new() -> Self {
        let gpu = gpu_with(&[ADVANCED_BLEND, DYNAMIC_STATE_3]);
        let canvas = Canvas::on(gpu, 8, |target| target.color = vk::Format::R32G32B32A32_SFLOAT);
        let mut random = Rng::with_seed(46);
        let mut colors = Vec::from_iter(
            (0..64).map(|_| [[(); 4]; 2].map(|color| color.map(|()| 0.05 + 0.9 * random.f64()))),
        );
        (colors[0][0][3], colors[1][1][3], colors[2][0][3], colors[3][1][3]) = (0.0, 0.0, 1.0, 1.0);
        Scene { canvas, colors }
    }

    /// Draws the sources if `layer` is 0, and the destinations if it is 1.
    fn graphics(&self, layer: usize, premultiplied: vk::Bool32) -> Graphics<'static> {
        let colors = self.colors.iter().map(|pair| {
            let [red, green, blue, alpha] = pair[layer].map(|value| value as f32);
            let factor = if premultiplied == vk::TRUE { alpha } else { 1.0 };
            [red * factor, green * factor, blue * factor, alpha]
        });
        let gpu = &self.canvas.gpu;
        let shader = "layout(binding = 0) readonly buffer Colors { vec4 colors[8][8]; };
            layout(location = 0) out vec4 result;
            void main() { result = colors[int(gl_FragCoord.y)][int(gl_FragCoord.x)]; }";
        Graphics {
            sets: vec![gpu.set(&[Binding::storage(gpu.buffer(&Vec::from_iter(colors)))])],
            ..full_screen(shader)
        }
    }

    fn check(&self, blend: vk::ColorBlendAdvancedEXT, source: &Pipeline, set_state: impl FnOnce(&Commands)) {
        let Scene { canvas, colors } = self;
        let destination = canvas.pipeline(&self.graphics(1, blend.dst_premultiplied));
        canvas.render(|commands| {
            commands.bind(&destination);
            commands.draw(0..3, 0..1);
            commands.bind(source);
            set_state(commands);
            commands.draw(0..3, 0..1);
        });
        for (found, &[source, old]) in
            canvas.gpu.download::<[f32; 4]>(&canvas.target.attachments[0], 0).iter().zip(colors)
        {
            let mut expected = blended(blend.advanced_blend_op, blend.blend_overlap, source, old);
            if blend.dst_premultiplied == vk::FALSE {
                // Dividing by so small an alpha gives nothing that the specification defines, or that floats can hold.
                let alpha = expected[3];
                if alpha < 0.02 {
                    continue;
                }
                expected[..3].iter_mut().for_each(|value| *value /= alpha);
            }
            if blend.clamp_results == vk::TRUE {
                expected = expected.map(|value| value.clamp(0.0, 1.0));
            }
            let is_near = (0..4).all(|at| (f64::from(found[at]) - expected[at]).abs() < 1e-4);
            assert!(is_near, "{blend:?} of {source:?} and {old:?} is {found:?}, not {expected:?}");
        }
    }
}

fn operations() -> impl Iterator<Item = Op> {
    (Op::ZERO_EXT.as_raw()..=Op::BLUE_EXT.as_raw()).map(Op::from_raw)
}

fn random_parameters(op: Op, random: &mut Rng) -> vk::ColorBlendAdvancedEXT {
    vk::ColorBlendAdvancedEXT::default()
        .advanced_blend_op(op)
        .src_premultiplied(random.bool())
        .dst_premultiplied(random.bool())
        .blend_overlap(Overlap::from_raw(random.i32(0..3)))
}

fn attachment(op: Op) -> Vec<vk::PipelineColorBlendAttachmentState> {
    vec![ALPHA_BLEND.color_blend_op(op).alpha_blend_op(op)]
}

#[test]
fn every_operation_of_a_pipeline_follows_its_equation() {
    on_every_instruction_set(|| {
        let (scene, mut random) = (Scene::new(), Rng::with_seed(1));
        let Canvas { gpu, target, .. } = &scene.canvas;
        for blend in operations().map(|op| random_parameters(op, &mut random)) {
            let graphics = Graphics {
                blend: attachment(blend.advanced_blend_op),
                ..scene.graphics(0, blend.src_premultiplied)
            };
            let pipeline = gpu.graphics_with(target, &graphics, |info| {
                let mut parameters = vk::PipelineColorBlendAdvancedStateCreateInfoEXT::default()
                    .src_premultiplied(blend.src_premultiplied == vk::TRUE)
                    .dst_premultiplied(blend.dst_premultiplied == vk::TRUE)
                    .blend_overlap(blend.blend_overlap);
                let state = vk::PipelineColorBlendStateCreateInfo::default()
                    .attachments(&graphics.blend)
                    .push_next(&mut parameters);
                gpu.create_graphics(graphics.cache, &info.color_blend_state(&state))
            });
            scene.check(blend, &pipeline, |_| {});
        }
    });
}

#[test]
fn a_command_sets_the_operation_and_may_clamp_its_results() {
    let (scene, mut random) = (Scene::new(), Rng::with_seed(2));
    for op in operations() {
        let blend = random_parameters(op, &mut random).clamp_results(op != Op::MINUS_EXT);
        let pipeline = scene.canvas.pipeline(&Graphics {
            blend: attachment(Op::XOR_EXT),
            dynamic: vec![vk::DynamicState::COLOR_BLEND_ADVANCED_EXT],
            ..scene.graphics(0, blend.src_premultiplied)
        });
        scene.check(blend, &pipeline, |commands| {
            command!(commands, ext::extended_dynamic_state3::cmd_set_color_blend_advanced_ext(0, 1, &blend));
        });
    }
}

#[test]
fn colours_are_premultiplied_and_uncorrelated_by_default() {
    let scene = Scene::new();
    let blend = vk::ColorBlendAdvancedEXT::default()
        .advanced_blend_op(Op::OVERLAY_EXT)
        .src_premultiplied(true)
        .dst_premultiplied(true);
    let graphics = Graphics { blend: attachment(Op::OVERLAY_EXT), ..scene.graphics(0, vk::TRUE) };
    scene.check(blend, &scene.canvas.pipeline(&graphics), |_| {});
}

#[test]
fn a_hard_mix_is_not_tipped_by_the_rounding_of_the_stored_colour() {
    let canvas = Canvas::on(gpu_with(&[ADVANCED_BLEND]), 2, |target| target.clear = [0.75, 0.745, 0.76, 1.0]);
    let graphics = full_screen(
        "layout(location = 0) out vec4 result; void main() { result = vec4(0.25, 0.25, 0.25, 1); }",
    );
    canvas.fill(&Graphics { blend: attachment(Op::HARDMIX_EXT), ..graphics });
    canvas.expect(|_, _| [255, 0, 255, 255]);
}
