//! The draw commands: indices, restart, instances, indirect arguments and vertex formats.

use ash::vk::{self, PrimitiveTopology as Topology};
use harness::{Commands, Graphics, Shader, VertexBuffer, vulkan};

use crate::support::canvas::{Canvas, flat, flat_fragment};
use crate::support::geometry::centre;
use crate::support::{BLUE, CLEAR, GREEN, RED, assert_same, numbered};

/// The vertex and instance indices that `draw` runs, sorted. Each lights a pixel, at its low four bits.
fn invocations(canvas: &Canvas, draw: impl FnOnce(&Commands)) -> Vec<(u32, u32)> {
    let vertex = Shader::vertex(
        "layout(location = 0) out vec4 color;
        void main() {
            gl_Position = vec4((vec2(gl_VertexIndex & 15, gl_InstanceIndex & 15) + 0.5) / 8.0 - 1.0, 0, 1);
            gl_PointSize = 1.0;
            color = vec4(gl_VertexIndex, gl_InstanceIndex, 0, 1);
        }",
    );
    let graphics =
        Graphics { topology: Topology::POINT_LIST, ..Graphics::new([vertex, flat_fragment("color")]) };
    let pipeline = canvas.pipeline(&graphics);
    canvas.render(|commands| {
        commands.bind(&pipeline);
        draw(commands);
    });
    let pixels = canvas.gpu.download::<[f32; 4]>(&canvas.target.attachments[0], 0);
    let lit = pixels.iter().filter(|pixel| pixel[3] == 1.0);
    let mut found: Vec<_> = lit.map(|pixel| (pixel[0] as u32, pixel[1] as u32)).collect();
    found.sort_unstable();
    found
}

fn float_canvas() -> Canvas {
    Canvas::with(16, |target| target.color = vk::Format::R32G32B32A32_SFLOAT)
}

#[test]
fn indices_count_from_the_first_vertex_and_instance() {
    let found = invocations(&float_canvas(), |commands| commands.draw(100..102, 7..9));
    assert_eq!(found, [(100, 7), (100, 8), (101, 7), (101, 8)]);
}

#[test]
fn a_draw_of_no_vertices_or_no_instances_does_nothing() {
    let found = invocations(&float_canvas(), |commands| {
        commands.draw(3..3, 0..2);
        commands.draw(0..3, 2..2);
        commands.draw(5..6, 0..1);
    });
    assert_eq!(found, [(5, 0)]);
}

#[test]
fn short_indices_are_unsigned_and_widen_before_the_offset_is_added() {
    let canvas = float_canvas();
    let indices = canvas.gpu.buffer(&[1u16, 2, 3, 0x8001, 0xffff, 4, 5]).handle;
    let found = invocations(&canvas, |commands| {
        vulkan!(canvas.gpu.cmd_bind_index_buffer(commands.handle, indices, 2, vk::IndexType::UINT16));
        commands.draw_indexed(2..5, 10, 0..1);
    });
    assert_eq!(found, [(14, 0), (0x800b, 0), (0x1_0009, 0)]);
}

#[test]
fn long_indices_take_a_negative_offset() {
    let canvas = float_canvas();
    let found = invocations(&canvas, |commands| {
        commands.bind_indices(canvas.gpu.buffer(&[0x7000_0003u32, 0x7012_3456]), vk::IndexType::UINT32);
        commands.draw_indexed(0..2, -0x7000_0000, 3..4);
    });
    assert_eq!(found, [(3, 3), (0x12_3456, 3)]);
}

#[test]
fn indirect_draws_follow_their_offset_stride_and_first_instance() {
    let canvas = float_canvas();
    let gpu = &canvas.gpu;
    let plain = gpu.buffer(&[[9u32; 6], [2, 1, 4, 5, 9, 9], [0, 1, 0, 0, 9, 9], [1, 2, 8, 1, 9, 9]]).handle;
    let indexed = gpu.buffer(&[[1i32, 1, 1, -20, 12], [1, 2, 0, 3, 14]]).handle;
    let found = invocations(&canvas, |commands| {
        vulkan!(gpu.cmd_draw_indirect(commands.handle, plain, 24, 3, 24));
        vulkan!(gpu.cmd_draw_indirect(commands.handle, plain, 0, 0, 24));
        commands.bind_indices(gpu.buffer(&[10u16, 30]), vk::IndexType::UINT16);
        vulkan!(gpu.cmd_draw_indexed_indirect(commands.handle, indexed, 0, 2, 20));
    });
    assert_eq!(found, [(4, 5), (5, 5), (8, 1), (8, 2), (10, 12), (13, 14), (13, 15)]);
}

#[test]
fn indirect_arguments_are_read_when_the_draw_runs() {
    let canvas = float_canvas();
    let arguments = canvas.gpu.buffer(&[0u32; 4]);
    let found = invocations(&canvas, |commands| {
        vulkan!(canvas.gpu.cmd_draw_indirect(commands.handle, arguments.handle, 0, 1, 0));
        canvas.gpu.write(arguments, &[1u32, 1, 6, 2]);
    });
    assert_eq!(found, [(6, 2)]);
}

#[test]
fn restart_is_compared_before_the_offset_and_drops_an_incomplete_primitive() {
    let canvas = Canvas::new(16);
    let strip = |left: f32, color| {
        [[0.0, 0.0], [0.0, 16.0], [4.0, 0.0], [4.0, 16.0]]
            .map(|[x, y]| canvas.vertex([left + x, y], 0.0, color))
    };
    // With this offset, the second strip starts at the vertex whose number is the 16-bit restart value.
    let offset = 0xffff - 4;
    let mut vertices = vec![canvas.vertex([8.0, 8.0], 0.0, BLUE); offset];
    vertices.extend([strip(0.0, RED), strip(6.0, GREEN), strip(12.0, BLUE)].concat());
    let long = [0, 1, 2, 3, u32::MAX, 8, 9, u32::MAX, u32::MAX, 4, 5, 6, 7, u32::MAX, 10];
    let short = long.map(|index| index as u16);

    let pipeline =
        canvas.pipeline(&Graphics { topology: Topology::TRIANGLE_STRIP, primitive_restart: true, ..flat() });
    let gpu = &canvas.gpu;
    for (indices, index_type) in
        [(gpu.buffer(&short), vk::IndexType::UINT16), (gpu.buffer(&long), vk::IndexType::UINT32)]
    {
        canvas.render(|commands| {
            commands.bind(&pipeline);
            commands.bind_vertices(0, gpu.buffer(&vertices));
            commands.bind_indices(indices, index_type);
            commands.draw_indexed(0..long.len() as u32, offset as i32, 0..1);
        });
        canvas.expect(|x, _| match x {
            0..4 => RED,
            6..10 => GREEN,
            _ => CLEAR,
        });
    }
}

#[test]
fn instance_attributes_step_once_for_each_instance_from_the_first() {
    let canvas = Canvas::new(8);
    let mut graphics = Graphics { topology: Topology::POINT_LIST, ..flat() };
    graphics.vertex_buffers[0].rate = vk::VertexInputRate::INSTANCE;
    let instances: Vec<_> = (0..64).map(|i| canvas.vertex(centre(i % 8, i / 8), 0.0, numbered(i))).collect();
    let pipeline = canvas.pipeline(&graphics);
    canvas.render(|commands| {
        commands.bind(&pipeline);
        commands.bind_vertices(0, canvas.gpu.buffer(&instances));
        commands.draw(20..22, 5..60);
    });
    canvas.expect(|x, y| if (5..60).contains(&(8 * y + x)) { numbered(8 * y + x) } else { CLEAR });
}

#[test]
fn vertex_formats_are_converted_and_filled_out() {
    use vk::Format;
    let cases: [(Format, [u32; 2], [f32; 4]); 7] = [
        (Format::R8G8_UNORM, [0x1234_00ff, 0], [1.0, 0.0, 0.0, 1.0]),
        (Format::B8G8R8A8_UNORM, [0x0000_00ff, 0], [0.0, 0.0, 1.0, 0.0]),
        (Format::R8G8B8A8_SNORM, [0x007f_8180, 0], [-1.0, -1.0, 1.0, 0.0]),
        (Format::R16G16_SNORM, [0x8000_7fff, 0], [1.0, -1.0, 0.0, 1.0]),
        (Format::R16G16B16A16_SFLOAT, [0xc100_3800, 0x4200_7bff], [0.5, -2.5, 65504.0, 3.0]),
        (Format::A2B10G10R10_UNORM_PACK32, [0xc00f_fc00, 0], [0.0, 1.0, 0.0, 1.0]),
        (Format::R32_SFLOAT, [7.25f32.to_bits(), 1], [7.25, 0.0, 0.0, 1.0]),
    ];
    let canvas = Canvas::with(1, |target| target.color = Format::R32G32B32A32_SFLOAT);
    for (format, words, expected) in cases {
        let attributes = vec![(Format::R32G32B32A32_SFLOAT, 0), (format, 16)];
        let vertex_buffers = vec![VertexBuffer { stride: 32, rate: vk::VertexInputRate::VERTEX, attributes }];
        let vertex = [[0.0, 0.0, 0.0, 1.0], [words[0], words[1], 0, 0].map(f32::from_bits)];
        canvas.paint(&Graphics { topology: Topology::POINT_LIST, vertex_buffers, ..flat() }, &[vertex]);
        let found = canvas.gpu.download::<[f32; 4]>(&canvas.target.attachments[0], 0);
        assert_same(&found, &[expected], &format!("{format:?}"));
    }
}
