//! Commands that hold several draws, and what shaders learn of the draw and the instance.

use std::ptr;

use ash::vk;
use harness::extensions::{
    AMD_DRAW_INDIRECT_COUNT, DIVISOR, DRAW_INDIRECT_COUNT, DRAW_PARAMETERS, MULTI_DRAW, TRANSFORM_FEEDBACK,
};
use harness::{Graphics, VertexBuffer, command, vulkan};

use crate::support::canvas::Canvas;
use crate::support::capture::recording;

/// Checks the plain and the indexed command that take their count from a buffer.
fn check_counts(
    canvas: &Canvas,
    plain: vk::PFN_vkCmdDrawIndirectCount,
    indexed: vk::PFN_vkCmdDrawIndirectCount,
) {
    let gpu = &canvas.gpu;
    // Read either way, draw `i` is of one vertex, with `i` as its first vertex or index.
    let draws = gpu.buffer(&[0u32, 1, 2, 3, 4].map(|i| [1, 1, i, 0, 0, 9])).handle;
    for (count, most, drawn) in [(0, 4, 0), (2, 4, 2), (4, 3, 3), (u32::MAX, 1, 1), (3, 0, 0)] {
        let counts = gpu.buffer(&[1, count]).handle;
        let found = canvas.capture_words(&recording("", "gl_VertexIndex"), |commands| {
            commands.bind_indices(gpu.buffer(&[10u16, 11, 12, 13, 14]), vk::IndexType::UINT16);
            vulkan!(plain(commands.handle, draws, 24, counts, 4, most, 24));
            vulkan!(indexed(commands.handle, draws, 24, counts, 4, most, 24));
        });
        assert_eq!(found, Vec::from_iter((1..=drawn).chain(11..11 + drawn)), "{count} of at most {most}");
    }
}

#[test]
fn a_count_from_a_buffer_is_clamped_to_the_maximum() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, DRAW_INDIRECT_COUNT], 1);
    let device = ash::khr::draw_indirect_count::Device::new(&canvas.gpu.instance, &canvas.gpu);
    check_counts(
        &canvas,
        device.fp().cmd_draw_indirect_count_khr,
        device.fp().cmd_draw_indexed_indirect_count_khr,
    );
}

#[test]
fn the_amd_names_draw_the_same() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, AMD_DRAW_INDIRECT_COUNT], 1);
    let device = ash::amd::draw_indirect_count::Device::new(&canvas.gpu.instance, &canvas.gpu);
    check_counts(
        &canvas,
        device.fp().cmd_draw_indirect_count_amd,
        device.fp().cmd_draw_indexed_indirect_count_amd,
    );
}

#[test]
fn a_multi_draw_gives_all_instances_of_each_draw_in_turn_even_after_an_empty_one() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, MULTI_DRAW, DRAW_PARAMETERS], 1);
    let draws = [[9u32, 0, 9], [4, 2, 9], [1, 1, 9]];
    let found = canvas.capture(
        &recording("", "gl_DrawID, gl_InstanceIndex, gl_VertexIndex, gl_BaseVertex"),
        |commands| {
            command!(commands, ext::multi_draw::cmd_draw_multi_ext(3, draws.as_ptr().cast(), 2, 7, 12));
            command!(commands, ext::multi_draw::cmd_draw_multi_ext(3, draws.as_ptr().cast(), 0, 7, 12));
            command!(commands, ext::multi_draw::cmd_draw_multi_ext(0, ptr::null(), 1, 0, 8));
        },
    );
    assert_eq!(found, [[1, 7, 4, 4], [1, 7, 5, 4], [1, 8, 4, 4], [1, 8, 5, 4], [2, 7, 1, 1], [2, 8, 1, 1]]);
}

#[test]
fn a_shared_vertex_offset_replaces_that_of_each_draw() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, MULTI_DRAW], 1);
    let draws = [[1, 1, 10], [0, 1, -2]];
    let found = canvas.capture_words(&recording("", "gl_VertexIndex"), |commands| {
        commands.bind_indices(canvas.gpu.buffer(&[5u16, 6]), vk::IndexType::UINT16);
        for shared in [ptr::null(), &100] {
            command!(
                commands,
                ext::multi_draw::cmd_draw_multi_indexed_ext(2, draws.as_ptr().cast(), 1, 0, 12, shared)
            );
        }
    });
    assert_eq!(found, [16, 3, 106, 105]);
}

#[test]
fn shaders_see_the_draw_index_and_the_base_vertex_and_instance() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, DRAW_PARAMETERS], 1);
    let gpu = &canvas.gpu;
    let plain = gpu.buffer(&[[1, 1, 20, 21], [0, 1, 0, 0], [1, 1, 22, 23]]).handle;
    let indexed = gpu.buffer(&[[1, 1, 0, 30, 31], [1, 1, 1, -4, 33]]).handle;
    let found = canvas.capture(
        &recording("", "gl_DrawID, gl_BaseVertex, gl_BaseInstance, gl_VertexIndex"),
        |commands| {
            commands.bind_indices(gpu.buffer(&[5u16, 6]), vk::IndexType::UINT16);
            vulkan!(gpu.cmd_draw_indirect(commands.handle, plain, 0, 3, 16));
            commands.draw(2..3, 4..5);
            vulkan!(gpu.cmd_draw_indexed_indirect(commands.handle, indexed, 0, 2, 20));
            commands.draw_indexed(1..2, 10, 11..12);
        },
    );
    let expected =
        [[0, 20, 21, 20], [2, 22, 23, 22], [0, 2, 4, 2], [0, 30, 31, 35], [1, -4, 33, 2], [0, 10, 11, 16]];
    assert_eq!(found, expected.map(|record| record.map(i32::cast_unsigned)));
}

#[test]
fn divisors_count_instances_from_the_first() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, DIVISOR], 1);
    let divisors = [0, 1, 3, 16];
    let graphics = Graphics {
        vertex_buffers: vec![VertexBuffer::floats(vk::VertexInputRate::INSTANCE, &[1]); 4],
        divisors: (0..)
            .zip(divisors)
            .map(|(binding, divisor)| vk::VertexInputBindingDivisorDescriptionEXT { binding, divisor })
            .collect(),
        ..recording("layout(location = 0) in float steps[4];", "steps[0], steps[1], steps[2], steps[3]")
    };
    let steps = canvas.gpu.buffer(&Vec::from_iter((0..50u8).map(f32::from)));
    let found = canvas.capture(&graphics, |commands| {
        (0..4).for_each(|binding| commands.bind_vertices(binding, steps));
        commands.draw(9..10, 5..45);
    });
    let expected =
        (0..40u32).map(|instance| divisors.map(|divisor| 5 + instance.checked_div(divisor).unwrap_or(0)));
    assert_eq!(found, Vec::from_iter(expected));
}
