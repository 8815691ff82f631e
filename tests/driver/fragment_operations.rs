//! The depth and stencil tests, and blending.

use ash::vk::{self, BlendFactor, BlendOp, CompareOp, Format, StencilOp};
use harness::{Binding, Graphics, Shader, depth_test, vulkan};

use crate::support::canvas::{Canvas, Vertex, flat, full_screen, shaded};
use crate::support::{BLUE, CLEAR, GREEN, RED, WHITE, assert_same, to_floats, to_levels};

fn with_depth(size: u32, format: Format) -> Canvas {
    Canvas::with(size, |target| target.depth = Some(format))
}

fn tested(compare: CompareOp) -> Graphics<'static> {
    Graphics { depth_stencil: depth_test(compare), ..flat() }
}

#[test]
fn each_depth_comparison_passes_what_it_names() {
    // The bits of a comparison's number say whether less, equal and greater pass.
    let comparisons = (0..8).map(CompareOp::from_raw);
    for format in [Format::D16_UNORM, Format::D32_SFLOAT] {
        let canvas = with_depth(4, format);
        let always = canvas.pipeline(&tested(CompareOp::ALWAYS));
        let columns = [(0, 0.125), (1, 0.25), (2, 0.75)]
            .map(|(x, depth)| canvas.rectangle([x, 0, x + 1, 4], depth, GREEN));
        for compare in comparisons.clone() {
            println!("{format:?}, {compare:?}");
            canvas.render(|commands| {
                canvas.draw(commands, &always, &canvas.everything(0.25, RED));
                canvas.draw(commands, &canvas.pipeline(&tested(compare)), &columns.concat());
            });
            canvas.expect(|x, _| if compare.as_raw() >> x & 1 == 1 { GREEN } else { RED });
        }
    }
}

#[test]
fn crossing_surfaces_leave_the_nearer_colour_and_depth() {
    let canvas = with_depth(128, Format::D32_SFLOAT);
    let slope =
        canvas.everything(0.0, GREEN).map(|[[x, y, ..], color]| [[x, y, (x + 1.0) / 2.0, 1.0], color]);
    let vertices = [canvas.everything(0.75, BLUE), slope, canvas.everything(0.5, RED)];
    canvas.paint(&tested(CompareOp::LESS), &vertices.concat());
    canvas.expect(|x, _| if x < 64 { GREEN } else { RED });
    for (index, depth) in canvas.gpu.download::<f32>(&canvas.target.attachments[1], 0).into_iter().enumerate()
    {
        let expected = (((index % 128) as f32 + 0.5) / 128.0).min(0.5);
        assert!((depth - expected).abs() < 1e-6, "depth {index} is {depth}, not {expected}");
    }
}

#[test]
fn depth_comes_from_the_shader_and_not_from_discarded_or_read_only_fragments() {
    let canvas = with_depth(4, Format::D32_SFLOAT);
    let fragment = Shader::fragment(
        "layout(location = 0) out vec4 result;
        void main() {
            if (gl_FragCoord.x < 1.0) discard;
            gl_FragDepth = gl_FragCoord.x / 4.0;
            result = vec4(1);
        }",
    );
    let writing =
        canvas.pipeline(&Graphics { depth_stencil: depth_test(CompareOp::LESS), ..shaded(fragment) });
    let depth_stencil = depth_test(CompareOp::LESS).depth_write_enable(false);
    let reading = canvas.pipeline(&Graphics { depth_stencil, ..flat() });
    canvas.render(|commands| {
        canvas.draw(commands, &writing, &canvas.everything(0.0, WHITE));
        canvas.draw(commands, &reading, &canvas.everything(0.7, RED));
    });
    canvas.expect(|x, _| [RED, WHITE, WHITE, RED][x as usize]);
    let depths = canvas.gpu.download::<f32>(&canvas.target.attachments[1], 0);
    assert_same(&depths, &[1.0, 0.375, 0.625, 0.875].repeat(4), "depth");
}

#[test]
fn hidden_fragments_have_side_effects_unless_the_tests_come_early() {
    let canvas = with_depth(16, Format::D32_SFLOAT);
    for (layout, expected) in [("", 3 * 256), ("layout(early_fragment_tests) in;", 2 * 256)] {
        let fragment = Shader::fragment(&format!(
            "{layout}
            layout(binding = 0) buffer Counter {{ uint count; }};
            layout(location = 0) flat in vec4 color;
            layout(location = 0) out vec4 result;
            void main() {{ atomicAdd(count, 1); result = color; }}"
        ));
        let counter = canvas.gpu.buffer(&[0u32]);
        let sets = vec![canvas.gpu.set(&[Binding::storage(counter)])];
        let layers =
            [(0.5, RED), (0.25, GREEN), (0.75, BLUE)].map(|(depth, color)| canvas.everything(depth, color));
        canvas.paint(
            &Graphics { sets, depth_stencil: depth_test(CompareOp::LESS), ..shaded(fragment) },
            &layers.concat(),
        );
        canvas.expect(|_, _| GREEN);
        assert_eq!(canvas.gpu.read::<u32>(counter), [expected], "{layout}");
    }
}

fn stencilled(front: vk::StencilOpState, back: vk::StencilOpState) -> Graphics<'static> {
    let depth_stencil = depth_test(CompareOp::LESS).depth_write_enable(false).stencil_test_enable(true);
    Graphics { depth_stencil: depth_stencil.front(front).back(back), ..flat() }
}

fn stencil_state(compare_op: CompareOp, reference: u32, operations: [StencilOp; 3]) -> vk::StencilOpState {
    let [fail_op, depth_fail_op, pass_op] = operations;
    vk::StencilOpState {
        fail_op,
        pass_op,
        depth_fail_op,
        compare_op,
        compare_mask: 0xff,
        write_mask: 0xff,
        reference,
    }
}

/// Gives each column of the stencil a value, with a dynamic reference, then draws and returns its first row.
fn stencil_after(canvas: &Canvas, columns: [u8; 4], graphics: &Graphics, vertices: &[Vertex]) -> Vec<u8> {
    let replace = stencil_state(CompareOp::ALWAYS, 0, [StencilOp::REPLACE; 3]);
    let setter = canvas.pipeline(&Graphics {
        dynamic: vec![vk::DynamicState::STENCIL_REFERENCE],
        ..stencilled(replace, replace)
    });
    canvas.render(|commands| {
        for (x, value) in (0..).zip(columns) {
            let faces = vk::StencilFaceFlags::FRONT_AND_BACK;
            vulkan!(canvas.gpu.cmd_set_stencil_reference(commands.handle, faces, value.into()));
            canvas.draw(commands, &setter, &canvas.rectangle([x, 0, x + 1, 4], 0.0, CLEAR));
        }
        canvas.draw(commands, &canvas.pipeline(graphics), vertices);
    });
    canvas.gpu.download(&canvas.target.attachments[1].aspect(vk::ImageAspectFlags::STENCIL), 0)[..4].to_vec()
}

#[test]
fn each_stencil_operation_does_what_it_names() {
    let canvas = with_depth(4, Format::D32_SFLOAT_S8_UINT);
    let cases = [
        (StencilOp::KEEP, [0, 1, 200, 255]),
        (StencilOp::ZERO, [0; 4]),
        (StencilOp::REPLACE, [77; 4]),
        (StencilOp::INCREMENT_AND_CLAMP, [1, 2, 201, 255]),
        (StencilOp::DECREMENT_AND_CLAMP, [0, 0, 199, 254]),
        (StencilOp::INVERT, [255, 254, 55, 0]),
        (StencilOp::INCREMENT_AND_WRAP, [1, 2, 201, 0]),
        (StencilOp::DECREMENT_AND_WRAP, [255, 0, 199, 254]),
    ];
    for (operation, expected) in cases {
        let state = stencil_state(CompareOp::ALWAYS, 77, [StencilOp::KEEP, StencilOp::KEEP, operation]);
        let found =
            stencil_after(&canvas, [0, 1, 200, 255], &stencilled(state, state), &canvas.everything(0.5, RED));
        assert_eq!(found, expected, "{operation:?}");
    }
}

#[test]
fn the_stencil_follows_the_face_the_masks_and_which_test_failed() {
    let canvas = with_depth(4, Format::D24_UNORM_S8_UINT);
    let operations = [StencilOp::ZERO, StencilOp::INCREMENT_AND_WRAP, StencilOp::INVERT];
    let front = stencil_state(CompareOp::EQUAL, 0x05, operations).compare_mask(0x0f).write_mask(0x3f);
    let back = stencil_state(CompareOp::LESS, 0x04, [StencilOp::ZERO, StencilOp::ZERO, StencilOp::REPLACE]);
    // The columns fail the stencil test, fail the depth test, pass both, and face away.
    let mut columns = [(0, 0.5), (1, 1.0), (2, 0.5), (3, 0.5)]
        .map(|(x, depth)| canvas.rectangle([x, 0, x + 1, 4], depth, RED));
    columns[3].reverse();
    let found = stencil_after(&canvas, [0xf6, 0x85, 0x85, 0x85], &stencilled(front, back), &columns.concat());
    assert_eq!(found, [0xc0, 0x86, 0xba, 0x04]);
    canvas.expect(|x, _| if x >= 2 { RED } else { CLEAR });
}

const SOURCE: [u8; 4] = [200, 90, 30, 170];
const DESTINATION: [u8; 4] = [40, 120, 220, 110];
const CONSTANT: [f32; 4] = [0.9, 0.2, 0.5, 0.3];

fn factor(factor: BlendFactor, channel: usize) -> f32 {
    let (source, destination) = (to_floats(SOURCE), to_floats(DESTINATION));
    // From `SRC_COLOR` on, the factors come in pairs of a value and one minus it.
    let values =
        [source[channel], destination[channel], source[3], destination[3], CONSTANT[channel], CONSTANT[3]];
    match factor {
        BlendFactor::ZERO => 0.0,
        BlendFactor::ONE => 1.0,
        BlendFactor::SRC_ALPHA_SATURATE if channel == 3 => 1.0,
        BlendFactor::SRC_ALPHA_SATURATE => source[3].min(1.0 - destination[3]),
        _ if factor.as_raw() % 2 == 0 => values[factor.as_raw() as usize / 2 - 1],
        _ => 1.0 - values[factor.as_raw() as usize / 2 - 1],
    }
}

fn blended(
    source_factor: BlendFactor,
    destination_factor: BlendFactor,
    operation: BlendOp,
    channel: usize,
) -> f32 {
    let (source, destination) = (to_floats(SOURCE)[channel], to_floats(DESTINATION)[channel]);
    let terms = (source * factor(source_factor, channel), destination * factor(destination_factor, channel));
    match operation {
        BlendOp::ADD => terms.0 + terms.1,
        BlendOp::SUBTRACT => terms.0 - terms.1,
        BlendOp::REVERSE_SUBTRACT => terms.1 - terms.0,
        BlendOp::MIN => source.min(destination),
        _ => source.max(destination),
    }
}

#[test]
fn every_blend_factor_and_operation_follows_its_equation() {
    let canvas = Canvas::with(4, |target| target.clear = to_floats(DESTINATION));
    // Each of the 15 factors takes each of the four places, with an operation that uses factors.
    for case in 0..17 {
        let factors = [0, 4, 7, 11].map(|step| BlendFactor::from_raw((case + step) % 15));
        let operations = match case {
            15 => [BlendOp::MIN, BlendOp::MAX],
            16 => [BlendOp::MAX, BlendOp::MIN],
            _ => [case % 3, case / 3 % 3].map(BlendOp::from_raw),
        };
        println!("{factors:?}, {operations:?}");
        let blend = vk::PipelineColorBlendAttachmentState {
            src_color_blend_factor: factors[0],
            dst_color_blend_factor: factors[1],
            color_blend_op: operations[0],
            src_alpha_blend_factor: factors[2],
            dst_alpha_blend_factor: factors[3],
            alpha_blend_op: operations[1],
            ..harness::ALPHA_BLEND
        };
        let pipeline = canvas.pipeline(&Graphics {
            blend: vec![blend],
            dynamic: vec![vk::DynamicState::BLEND_CONSTANTS],
            ..flat()
        });
        canvas.render(|commands| {
            vulkan!(canvas.gpu.cmd_set_blend_constants(commands.handle, &CONSTANT));
            canvas.draw(commands, &pipeline, &canvas.everything(0.0, SOURCE));
        });
        let expected = to_levels([0, 1, 2, 3].map(|channel| {
            let part = channel / 3;
            blended(factors[2 * part], factors[2 * part + 1], operations[part], channel)
        }));
        canvas.expect_near(1, |_, _| expected);
    }
}

#[test]
fn the_write_mask_names_channels_whatever_their_order_in_memory() {
    let canvas = Canvas::with(4, |target| {
        (target.color, target.clear) = (Format::B8G8R8A8_UNORM, to_floats(DESTINATION))
    });
    let blend =
        vec![harness::OPAQUE.color_write_mask(vk::ColorComponentFlags::R | vk::ColorComponentFlags::A)];
    canvas.paint(&Graphics { blend, ..flat() }, &canvas.everything(0.0, SOURCE));
    canvas.expect(|_, _| [DESTINATION[2], DESTINATION[1], SOURCE[0], SOURCE[3]]);
}

#[test]
fn srgb_attachments_blend_in_linear_light() {
    let canvas = Canvas::with(4, |target| {
        (target.color, target.clear) = (Format::R8G8B8A8_SRGB, [0.0, 0.5, 1.0, 0.0])
    });
    canvas.paint(
        &Graphics { blend: vec![harness::ALPHA_BLEND], ..flat() },
        &canvas.everything(0.0, [255, 0, 0, 51]),
    );
    let encode = |linear: f32| 1.055 * linear.powf(1.0 / 2.4) - 0.055;
    canvas.expect_near(1, |_, _| to_levels([encode(0.2), encode(0.4), encode(0.8), 0.2]));
}

#[test]
fn integer_outputs_are_clamped_to_the_attachment() {
    let cases = [
        (Format::R8G8B8A8_SINT, "ivec4", [127, 0x80, 5, 0xff]),
        (Format::R8G8B8A8_UINT, "uvec4", [255, 255, 5, 255]),
    ];
    for (format, vector, expected) in cases {
        let canvas = Canvas::with(4, |target| target.color = format);
        canvas.fill(&full_screen(&format!(
            "layout(location = 0) out {vector} result;
            void main() {{ result = {vector}(ivec4(300, -300, 5, -1)); }}"
        )));
        canvas.expect(|_, _| expected);
    }
}

#[test]
fn a_depth_bias_of_one_unit_wins_everywhere_on_a_slope() {
    for format in [vk::Format::D16_UNORM, vk::Format::D24_UNORM_S8_UINT, vk::Format::D32_SFLOAT] {
        let canvas = Canvas::with(256, |target| target.depth = Some(format));
        let slope = |color| {
            canvas
                .everything(0.0, color)
                .map(|[[x, y, ..], color]| [[x, y, 0.6 + 0.3 * x + 0.07 * y, 1.0], color])
        };
        let plain = Graphics { depth_stencil: depth_test(vk::CompareOp::LESS), ..flat() };
        let mut biased = plain.clone();
        biased.rasterization = biased.rasterization.depth_bias_enable(true).depth_bias_constant_factor(-1.0);
        canvas.render(|commands| {
            canvas.draw(commands, &canvas.pipeline(&plain), &slope(RED));
            canvas.draw(commands, &canvas.pipeline(&biased), &slope(GREEN));
        });
        canvas.expect(|_, _| GREEN);
    }
}
