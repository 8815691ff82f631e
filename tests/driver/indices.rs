//! Index buffers of bytes, of a given size and of nothing, and what lies beyond a buffer's end.

use ash::vk::{self, PrimitiveTopology as Topology};
use harness::extensions::{
    DYNAMIC_STATE, INDEX_TYPE_UINT8, LIST_RESTART, MAINTENANCE_5, MAINTENANCE_6, ROBUSTNESS_2,
    TRANSFORM_FEEDBACK,
};
use harness::{Binding, Graphics, VertexBuffer, command, vulkan};

use crate::support::canvas::Canvas;
use crate::support::capture::recording;
use crate::support::{dispatch, gpu_with};

#[test]
fn bytes_are_unsigned_indices_and_255_restarts_a_list_only_when_asked() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, INDEX_TYPE_UINT8, LIST_RESTART], 1);
    let indices = canvas.gpu.buffer(&[9u8, 1, 200, 3, 255, 4, 5]).handle;
    for (primitive_restart, expected) in
        [(false, &[11, 210, 13, 265, 14, 15][..]), (true, &[11, 210, 14, 15])]
    {
        let graphics =
            Graphics { topology: Topology::LINE_LIST, primitive_restart, ..recording("", "gl_VertexIndex") };
        let found = canvas.capture_words(&graphics, |commands| {
            vulkan!(canvas.gpu.cmd_bind_index_buffer(commands.handle, indices, 1, vk::IndexType::UINT8_EXT));
            commands.draw_indexed(0..6, 10, 0..1);
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn indices_past_the_bound_size_read_as_zero() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, MAINTENANCE_5, ROBUSTNESS_2], 1);
    let (indices, index_type) = (canvas.gpu.buffer(&[1u16, 2, 3, 4, 5, 6]).handle, vk::IndexType::UINT16);
    for (size, expected) in [(4, [13, 10, 10, 10, 10]), (vk::WHOLE_SIZE, [13, 14, 15, 16, 10]), (0, [10; 5])]
    {
        let found = canvas.capture_words(&recording("", "gl_VertexIndex"), |commands| {
            command!(commands, khr::maintenance5::cmd_bind_index_buffer2_khr(indices, 2, size, index_type));
            commands.draw_indexed(1..6, 10, 0..1);
        });
        assert_eq!(found, expected, "{size} bytes");
    }
}

#[test]
fn a_null_index_buffer_holds_zeros() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, MAINTENANCE_6, ROBUSTNESS_2], 1);
    let found = canvas.capture_words(&recording("", "gl_VertexIndex"), |commands| {
        commands.bind_indices(canvas.gpu.buffer(&[5u32; 9]), vk::IndexType::UINT32);
        vulkan!(canvas.gpu.cmd_bind_index_buffer(
            commands.handle,
            vk::Buffer::null(),
            0,
            vk::IndexType::UINT32
        ));
        commands.draw_indexed(4..7, 10, 0..1);
    });
    assert_eq!(found, [10; 3]);
}

#[test]
fn vertices_past_the_bound_size_and_in_a_null_buffer_read_as_zero() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, DYNAMIC_STATE, ROBUSTNESS_2], 1);
    let mut graphics = recording("layout(location = 0) in vec2 pairs[2];", "pairs[0], pairs[1]");
    graphics.vertex_buffers = vec![VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[2]); 2];
    let buffers = [canvas.gpu.buffer(&[1f32, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]).handle, vk::Buffer::null()];
    let (offsets, sizes) = ([8, 0], [16, 0]);
    let found = canvas.capture(&graphics, |commands| {
        command!(
            commands,
            ext::extended_dynamic_state::cmd_bind_vertex_buffers2_ext(
                0,
                2,
                buffers.as_ptr(),
                offsets.as_ptr(),
                sizes.as_ptr(),
                std::ptr::null()
            )
        );
        commands.draw(0..4, 0..1);
    });
    assert_eq!(found, [[3, 4, 0, 0], [5, 6, 0, 0], [0; 4], [0; 4]]);
}

#[test]
fn words_past_a_descriptors_range_and_in_a_null_descriptor_read_as_zero() {
    let gpu = gpu_with(&[ROBUSTNESS_2]);
    let (data, results) = (gpu.buffer(&[7u32; 64]), gpu.buffer(&[[9u32; 2]; 8]));
    let source = "
        layout(local_size_x = 8) in;
        layout(binding = 0) buffer Some { uint some[]; };
        layout(binding = 1) buffer None { uint none[]; };
        layout(binding = 2) buffer Results { uvec2 results[]; };
        void main() {
            uint i = gl_LocalInvocationIndex;
            results[i] = uvec2(some[i], none[i]);
            none[i] = 1;
        }";
    let kind = vk::DescriptorType::STORAGE_BUFFER;
    let null = Binding::Buffers(kind, vec![vk::DescriptorBufferInfo::default().range(vk::WHOLE_SIZE)]);
    dispatch(&gpu, source, &[Binding::range(kind, data, 0, 20), null, Binding::storage(results)], [1; 3]);
    assert_eq!(gpu.read::<[u32; 2]>(results), [7, 7, 7, 7, 7, 0, 0, 0].map(|word| [word, 0]));
}
