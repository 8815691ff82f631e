//! Dynamic state: each change between draws gives what a pipeline with that state built in gives.

use ash::vk::{
    self, DynamicState as State, PrimitiveTopology as Topology, ProvokingVertexModeEXT as Provoking,
};
use fastrand::Rng;
use harness::extensions::{
    DYNAMIC_STATE, DYNAMIC_STATE_2, DYNAMIC_STATE_3, DYNAMIC_VERTEX_INPUT, LIST_RESTART, PROVOKING_VERTEX,
};
use harness::{
    ALPHA_BLEND, Binding, Commands, Graphics, OPAQUE, Pipeline, VertexBuffer, command, depth_test, vulkan,
};

use crate::support::canvas::{Canvas, flat, full_screen};
use crate::support::geometry::{provoking_state, rect_2d};
use crate::support::{CLEAR, assert_same, gpu_with, numbered};

const DYNAMIC: [State; 17] = [
    State::PRIMITIVE_TOPOLOGY,
    State::PRIMITIVE_RESTART_ENABLE,
    State::VERTEX_INPUT_EXT,
    State::VIEWPORT_WITH_COUNT,
    State::SCISSOR_WITH_COUNT,
    State::RASTERIZER_DISCARD_ENABLE,
    State::CULL_MODE,
    State::FRONT_FACE,
    State::POLYGON_MODE_EXT,
    State::DEPTH_CLAMP_ENABLE_EXT,
    State::PROVOKING_VERTEX_MODE_EXT,
    State::DEPTH_TEST_ENABLE,
    State::DEPTH_WRITE_ENABLE,
    State::DEPTH_COMPARE_OP,
    State::COLOR_BLEND_ENABLE_EXT,
    State::COLOR_BLEND_EQUATION_EXT,
    State::COLOR_WRITE_MASK_EXT,
];

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

/// Triangles, with a random value for each state in [`DYNAMIC`].
fn random_state(random: &mut Rng) -> (Graphics<'static>, Provoking) {
    let mut graphics = flat();
    graphics.topology =
        pick(random, &[Topology::TRIANGLE_LIST, Topology::TRIANGLE_STRIP, Topology::TRIANGLE_FAN]);
    graphics.primitive_restart = random.bool();
    let tint = pick(random, &[(vk::Format::R32G32B32A32_SFLOAT, 16), (vk::Format::R32G32_SFLOAT, 20)]);
    graphics.vertex_buffers[0].attributes[1] = tint;
    graphics.vertex_buffers[0].stride = pick(random, &[32, 64]);
    graphics.viewports = vec![rect_2d([0..24, 0..24, 40..65, 40..65].map(|edge| random.u32(edge)))];
    graphics.rasterization = graphics
        .rasterization
        .rasterizer_discard_enable(random.u8(..8) == 0)
        .cull_mode(vk::CullModeFlags::from_raw(random.u32(..3)))
        .front_face(vk::FrontFace::from_raw(random.i32(0..2)))
        .polygon_mode(pick(random, &[vk::PolygonMode::FILL, vk::PolygonMode::FILL, vk::PolygonMode::LINE]))
        .depth_clamp_enable(random.bool());
    graphics.depth_stencil =
        depth_test(pick(random, &[vk::CompareOp::LESS, vk::CompareOp::GREATER, vk::CompareOp::ALWAYS]))
            .depth_test_enable(random.bool())
            .depth_write_enable(random.bool());
    let blend =
        pick(random, &[OPAQUE, ALPHA_BLEND, ALPHA_BLEND.dst_color_blend_factor(vk::BlendFactor::SRC_COLOR)]);
    graphics.blend = vec![blend.color_write_mask(vk::ColorComponentFlags::from_raw(random.u32(1..16)))];
    (graphics, pick(random, &[Provoking::FIRST_VERTEX, Provoking::LAST_VERTEX]))
}

/// Sets all of [`DYNAMIC`] but the provoking vertex, from a pipeline's description.
pub fn set_state(commands: &Commands, graphics: &Graphics) {
    use ash::ext::{
        extended_dynamic_state as first, extended_dynamic_state2 as second, extended_dynamic_state3 as third,
        vertex_input_dynamic_state as input,
    };
    let (gpu, handle) = (commands.gpu, commands.handle);
    let (first, second) = (first::Device::new(&gpu.instance, gpu), second::Device::new(&gpu.instance, gpu));
    let (third, input) = (third::Device::new(&gpu.instance, gpu), input::Device::new(&gpu.instance, gpu));

    let Graphics { rasterization, depth_stencil, .. } = graphics;
    let (VertexBuffer { stride, rate, attributes }, blend) = (&graphics.vertex_buffers[0], graphics.blend[0]);
    let binding =
        vk::VertexInputBindingDescription2EXT::default().stride(*stride).input_rate(*rate).divisor(1);
    let attribute = |(location, &(format, offset))| {
        vk::VertexInputAttributeDescription2EXT::default().location(location).format(format).offset(offset)
    };
    let equation = vk::ColorBlendEquationEXT::default()
        .src_color_blend_factor(blend.src_color_blend_factor)
        .dst_color_blend_factor(blend.dst_color_blend_factor)
        .src_alpha_blend_factor(blend.src_alpha_blend_factor)
        .dst_alpha_blend_factor(blend.dst_alpha_blend_factor);
    vulkan!({
        first.cmd_set_primitive_topology(handle, graphics.topology);
        second.cmd_set_primitive_restart_enable(handle, graphics.primitive_restart);
        input.cmd_set_vertex_input(handle, &[binding], &Vec::from_iter((0..).zip(attributes).map(attribute)));
        first.cmd_set_viewport_with_count(handle, &[harness::viewport(graphics.viewports[0])]);
        first.cmd_set_scissor_with_count(handle, &graphics.viewports);
        second.cmd_set_rasterizer_discard_enable(handle, rasterization.rasterizer_discard_enable != 0);
        first.cmd_set_cull_mode(handle, rasterization.cull_mode);
        first.cmd_set_front_face(handle, rasterization.front_face);
        third.cmd_set_polygon_mode(handle, rasterization.polygon_mode);
        third.cmd_set_depth_clamp_enable(handle, rasterization.depth_clamp_enable != 0);
        first.cmd_set_depth_test_enable(handle, depth_stencil.depth_test_enable != 0);
        first.cmd_set_depth_write_enable(handle, depth_stencil.depth_write_enable != 0);
        first.cmd_set_depth_compare_op(handle, depth_stencil.depth_compare_op);
        third.cmd_set_color_blend_enable(handle, 0, &[blend.blend_enable]);
        third.cmd_set_color_blend_equation(handle, 0, &[equation]);
        third.cmd_set_color_write_mask(handle, 0, &[blend.color_write_mask]);
    });
}

#[test]
fn random_dynamic_states_draw_as_the_pipelines_that_have_them_built_in() {
    let extensions = [
        DYNAMIC_STATE,
        DYNAMIC_STATE_2,
        DYNAMIC_STATE_3,
        DYNAMIC_VERTEX_INPUT,
        LIST_RESTART,
        PROVOKING_VERTEX,
    ];
    let canvas = Canvas::on(gpu_with(&extensions), 64, |target| target.depth = Some(vk::Format::D32_SFLOAT));
    let gpu = &canvas.gpu;
    let mut random = Rng::with_seed(7);
    let mut vertex = |number| {
        let [red, green, blue, _] = numbered(number);
        canvas.vertex(
            [(); 2].map(|()| 64.0 * random.f32()),
            1.4 * random.f32() - 0.2,
            [red, green, blue, 150],
        )
    };
    // Without restart, 0xffff is an index like any other.
    let vertices = gpu.buffer(&Vec::from_iter((0..0x2_0100).map(&mut vertex)));
    let indices = gpu.buffer(&[0u16, 1, 2, 3, 0xffff, 4, 5, 6, 7, 8]);
    let dynamic = canvas.pipeline(&Graphics { dynamic: DYNAMIC.into(), ..flat() });

    for round in 0..8 {
        let states = [(); 5].map(|()| random_state(&mut random));
        let picture = |is_dynamic: &dyn Fn(i32) -> bool| {
            canvas.render(|commands| {
                commands.bind_vertices(0, vertices);
                commands.bind_indices(indices, vk::IndexType::UINT16);
                for (draw, (graphics, provoking)) in (0..).zip(&states) {
                    if is_dynamic(draw) {
                        if draw == 0 || !is_dynamic(draw - 1) {
                            commands.bind(&dynamic);
                        }
                        set_state(commands, graphics);
                        command!(
                            commands,
                            ext::extended_dynamic_state3::cmd_set_provoking_vertex_mode_ext(*provoking)
                        );
                    } else {
                        let mut state = provoking_state(*provoking);
                        let rasterization = graphics.rasterization.push_next(&mut state);
                        commands.bind(&canvas.pipeline(&Graphics { rasterization, ..graphics.clone() }));
                    }
                    commands.draw_indexed(0..10, 10 * draw, 0..1);
                }
            });
            gpu.pixels(&canvas.target)
        };
        let expected = picture(&|_| false);
        assert!(expected.iter().filter(|&&pixel| pixel != CLEAR).count() > 100, "too little was drawn");
        assert_same(&picture(&|draw| draw != round), &expected, &format!("round {round}"));
    }
}

#[test]
fn draws_that_go_back_to_a_pipeline_have_their_own_scissor_viewport_and_image() {
    let canvas = Canvas::new(64);
    let gpu = &canvas.gpu;
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST));
    let sets = [vk::Format::R8G8B8A8_UNORM, vk::Format::B8G8R8A8_UNORM].map(|format| {
        let image = gpu.image(&harness::image_2d(format, [1; 2], vk::ImageUsageFlags::SAMPLED));
        gpu.upload(&image, 0, &[[10u8, 20, 30, 0]]);
        gpu.set(&[Binding::texture(&image, sampler)])
    });
    let pipelines = [1, 2, 3].map(|alpha| {
        let graphics = full_screen(&format!(
            "layout(binding = 0) uniform sampler2D picture;
            layout(location = 0) out vec4 result;
            void main() {{ result = vec4(texture(picture, vec2(0)).rgb, {alpha} / 255.0); }}"
        ));
        canvas.pipeline(&Graphics {
            sets: vec![sets[0]],
            dynamic: vec![State::SCISSOR, State::VIEWPORT],
            ..graphics
        })
    });

    let (mut random, mut expected) = (Rng::with_seed(3), [[CLEAR; 64]; 64]);
    canvas.render(|commands| {
        for _ in 0..300 {
            let (pipeline, set, width) =
                (random.usize(..3), random.usize(..2), pick(&mut random, &[32, 64, 64, 64]));
            let [left, top] = [(); 2].map(|()| random.u32(..56));
            let [right, bottom] = [left, top].map(|start| start + random.u32(..=8));
            commands.bind(&Pipeline { sets: vec![sets[set].handle], ..pipelines[pipeline].clone() });
            vulkan!(gpu.cmd_set_scissor(commands.handle, 0, &[rect_2d([left, top, right, bottom])]));
            vulkan!(gpu.cmd_set_viewport(
                commands.handle,
                0,
                &[harness::viewport(rect_2d([0, 0, width, 64]))]
            ));
            commands.draw(0..3, 0..1);
            let [red, blue] = [[10, 30], [30, 10]][set];
            for row in &mut expected[top as usize..bottom as usize] {
                (left..right.min(width)).for_each(|x| row[x as usize] = [red, 20, blue, pipeline as u8 + 1]);
            }
        }
    });
    canvas.expect(|x, y| expected[y as usize][x as usize]);
}
