//! Commands that take device addresses in place of buffers. `assembly.rs` has their indirect draws.

use harness::extensions::{
    ADDRESS_COMMANDS, CONDITIONAL_RENDERING, LIST_RESTART, MESH_SHADER, RESTART_INDEX, TRANSFORM_FEEDBACK,
};
use harness::{Binding, Commands, Graphics, Shader, command, vulkan};

use crate::support::canvas::{Canvas, flat, flat_fragment};
use crate::support::capture::{feedback_buffer, unrasterized};
use crate::support::newer::{call, range, strided, structure, vk};
use crate::support::query::query_pool;
use crate::support::{BLUE, CLEAR, GREEN, RED, gpu_with};

const NO_FLAGS: vk::AddressCommandFlagsKHR = vk::AddressCommandFlagsKHR(0);

fn part(whole: vk::DeviceAddressRangeKHR, offset: u64, size: u64) -> vk::DeviceAddressRangeKHR {
    vk::DeviceAddressRangeKHR { address: whole.address + offset, size }
}

fn copy(commands: &Commands, src_range: vk::DeviceAddressRangeKHR, dst_range: vk::DeviceAddressRangeKHR) {
    let region = structure!(DeviceMemoryCopyKHR { src_range, dst_range });
    call!(
        commands.gpu,
        vkCmdCopyMemoryKHR(
            commands.handle,
            &structure!(CopyDeviceMemoryInfoKHR { region_count: 1, p_regions: &region })
        )
    );
}

#[test]
fn fills_updates_and_copies_keep_to_their_ranges() {
    let gpu = &gpu_with(&[ADDRESS_COMMANDS]);
    let buffer = gpu.buffer(&[0_u32; 12]);
    let (whole, image) =
        (range(gpu, buffer), gpu.image(&harness::image_2d(vk::Format::R32_UINT, [1, 2], Default::default())));
    let with_image = |address_range, address_row_length| {
        structure!(DeviceMemoryImageCopyKHR {
            address_range,
            address_row_length,
            image_subresource: image.level(0),
            image_layout: vk::ImageLayout::GENERAL,
            image_extent: image.extent,
        })
    };
    let regions = [with_image(part(whole, 4, 12), 2), with_image(part(whole, 36, 8), 0)];
    let [to_image, from_image] = [0, 1].map(|index| {
        structure!(CopyDeviceMemoryImageInfoKHR {
            image: image.handle,
            region_count: 1,
            p_regions: &regions[index]
        })
    });
    gpu.run(|commands| {
        call!(gpu, vkCmdFillMemoryKHR(commands.handle, &part(whole, 4, 8), NO_FLAGS, 7_u32));
        call!(gpu, vkCmdUpdateMemoryKHR(commands.handle, &part(whole, 12, 12), NO_FLAGS, 8_u64, &[1_u32, 2]));
        commands.barrier();
        copy(commands, part(whole, 8, 8), part(whole, 24, 12));
        call!(gpu, vkCmdCopyMemoryToImageKHR(commands.handle, &to_image));
        commands.barrier();
        call!(gpu, vkCmdCopyImageToMemoryKHR(commands.handle, &from_image));
    });
    assert_eq!(gpu.read::<u32>(buffer), [0, 7, 7, 1, 2, 0, 7, 1, 0, 7, 1, 0]);
}

#[test]
fn an_address_that_is_not_the_devices_is_neither_read_nor_written() {
    let gpu = &gpu_with(&[ADDRESS_COMMANDS]);
    let (buffer, host) = (gpu.buffer(&[5_u32; 3]), Box::new([1_u32; 3]));
    let counter = gpu.compute(
        Shader::compute(
            "layout(binding = 0) buffer Count { uint count; }; void main() { atomicAdd(count, 1); }",
        ),
        &[gpu.set(&[Binding::storage(buffer)])],
    );
    gpu.run(|commands| {
        commands.bind(&counter);
        for (address, size) in [(host.as_ptr() as u64, 12), (0, 12), (u64::MAX - 3, u64::MAX)] {
            let address_range = vk::DeviceAddressRangeKHR { address, size };
            call!(
                gpu,
                vkCmdDispatchIndirect2KHR(
                    commands.handle,
                    &structure!(DispatchIndirect2InfoKHR { address_range })
                )
            );
            call!(gpu, vkCmdFillMemoryKHR(commands.handle, &address_range, NO_FLAGS, 7_u32));
            call!(gpu, vkCmdUpdateMemoryKHR(commands.handle, &address_range, NO_FLAGS, 4_u64, &7_u32));
            copy(commands, address_range, range(gpu, buffer));
            copy(commands, range(gpu, buffer), address_range);
        }
        let address_range = range(gpu, gpu.buffer(&[2_u32, 3, 1]));
        call!(
            gpu,
            vkCmdDispatchIndirect2KHR(
                commands.handle,
                &structure!(DispatchIndirect2InfoKHR { address_range })
            )
        );
    });
    assert_eq!((gpu.read::<u32>(buffer), *std::hint::black_box(host)), (vec![11, 5, 5], [1; 3]));
}

#[test]
fn a_condition_vertex_buffers_and_a_query_result_lie_at_addresses() {
    let canvas = Canvas::using(&[ADDRESS_COMMANDS, CONDITIONAL_RENDERING], 4);
    let (gpu, pool) = (&canvas.gpu, query_pool(&canvas.gpu, vk::QueryType::OCCLUSION, 1));
    let pipeline =
        canvas.pipeline(&Graphics { dynamic: vec![vk::DynamicState::VERTEX_INPUT_BINDING_STRIDE], ..flat() });
    let (conditions, result) = (range(gpu, gpu.buffer(&[0_u32, 1])), gpu.buffer(&[0_u32; 2]));
    gpu.run(|commands| {
        vulkan!(gpu.cmd_reset_query_pool(commands.handle, pool, 0, 1));
        vulkan!(gpu.cmd_begin_query(commands.handle, pool, 0, vk::QueryControlFlags::PRECISE));
        commands.pass(&canvas.target, || {
            commands.bind(&pipeline);
            for (x, (offset, flags)) in (0..).zip([(0, 0), (4, 0), (0, 1), (4, 1)]) {
                // Only the first binding sets the stride, which then stays.
                let spaced =
                    canvas.rectangle([x, 0, x + 1, 4], 0.0, RED).map(|vertex| [vertex, [[0.0; 4]; 2]]);
                let address_range = strided(gpu, gpu.buffer(&spaced), if x == 0 { 64 } else { 0 });
                let vertices =
                    structure!(BindVertexBuffer3InfoKHR { set_stride: (x == 0).into(), address_range });
                call!(gpu, vkCmdBindVertexBuffers3KHR(commands.handle, 0_u32, 1_u32, &vertices));
                let (address_range, flags) =
                    (part(conditions, offset, 4), vk::ConditionalRenderingFlagsEXT::from_raw(flags));
                let condition = structure!(ConditionalRenderingBeginInfo2EXT { address_range, flags });
                call!(gpu, vkCmdBeginConditionalRendering2EXT(commands.handle, &condition));
                commands.draw(0..6, 0..1);
                command!(commands, ext::conditional_rendering::cmd_end_conditional_rendering_ext());
            }
        });
        vulkan!(gpu.cmd_end_query(commands.handle, pool, 0));
        let (destination, flags) = (strided(gpu, result, 8), vk::QueryResultFlags::WITH_AVAILABILITY);
        call!(
            gpu,
            vkCmdCopyQueryPoolResultsToMemoryKHR(
                commands.handle,
                pool,
                0_u32,
                1_u32,
                &destination,
                NO_FLAGS,
                flags
            )
        );
    });
    canvas.expect(|x, _| [CLEAR, RED, RED, CLEAR][x as usize]);
    assert_eq!(gpu.read::<u32>(result), [8, 1]);
}

#[test]
fn transform_feedback_resumes_and_is_drawn_from_addresses() {
    let canvas = Canvas::using(&[ADDRESS_COMMANDS, TRANSFORM_FEEDBACK], 4);
    let gpu = &canvas.gpu;
    let shader = Shader::vertex(
        "layout(location = 0, xfb_buffer = 0, xfb_offset = 0) out uint number;
        void main() { gl_PointSize = 1.0; number = 10 * gl_InstanceIndex + gl_VertexIndex; }",
    );
    let pipeline = canvas.pipeline(&unrasterized(vk::PrimitiveTopology::POINT_LIST, [shader]));
    let (captured, counter) = (feedback_buffer(gpu, 6), gpu.buffer(&[0_u32]));
    let [binding, counters] = [captured, counter]
        .map(|buffer| structure!(BindTransformFeedbackBuffer2InfoEXT { address_range: range(gpu, buffer) }));
    for is_first in [true, false] {
        canvas.render(|commands| {
            commands.bind(&pipeline);
            call!(gpu, vkCmdBindTransformFeedbackBuffers2EXT(commands.handle, 0_u32, 1_u32, &binding));
            call!(
                gpu,
                vkCmdBeginTransformFeedback2EXT(commands.handle, 0_u32, u32::from(!is_first), &counters)
            );
            match is_first {
                true => commands.draw(1..4, 0..1),
                false => call!(
                    gpu,
                    vkCmdDrawIndirectByteCount2EXT(commands.handle, 1_u32, 5_u32, &counters, 0_u32, 4_u32)
                ),
            }
            call!(gpu, vkCmdEndTransformFeedback2EXT(commands.handle, 0_u32, 1_u32, &counters));
        });
    }
    assert_eq!((gpu.read::<u32>(captured), gpu.read::<u32>(counter)), (vec![1, 2, 3, 50, 51, 52], vec![24]));
}

#[test]
fn mesh_draws_and_their_count_lie_at_addresses() {
    let canvas = Canvas::using(&[ADDRESS_COMMANDS, MESH_SHADER], 4);
    let mesh = Shader::mesh(
        "#version 460
        #extension GL_EXT_mesh_shader : require
        layout(points, max_vertices = 1, max_primitives = 1) out;
        layout(location = 0) out vec4 color[];
        void main() {
            SetMeshOutputsEXT(1, 1);
            gl_MeshVerticesEXT[0].gl_Position = vec4((vec2(gl_WorkGroupID.x, gl_DrawID) + 0.5) / 2 - 1, 0, 1);
            gl_MeshVerticesEXT[0].gl_PointSize = 1.0;
            gl_PrimitivePointIndicesEXT[0] = 0;
            color[0] = vec4(1, 0, 0, 1);
        }",
    );
    let (gpu, pipeline) = (&canvas.gpu, canvas.pipeline(&Graphics::new([mesh, flat_fragment("color")])));
    let address_range = strided(gpu, gpu.buffer(&[[3_u32, 1, 1, 9], [1, 1, 1, 9], [4, 1, 1, 9]]), 16);
    let count_address_range = range(gpu, gpu.buffer(&[2_u32]));
    for is_counted in [false, true] {
        canvas.render(|commands| {
            commands.bind(&pipeline);
            if is_counted {
                let info = structure!(DrawIndirectCount2InfoKHR {
                    address_range,
                    count_address_range,
                    max_draw_count: 3
                });
                call!(gpu, vkCmdDrawMeshTasksIndirectCount2EXT(commands.handle, &info));
            } else {
                let info = structure!(DrawIndirect2InfoKHR { address_range, draw_count: 2 });
                call!(gpu, vkCmdDrawMeshTasksIndirect2EXT(commands.handle, &info));
            }
        });
        canvas.expect(|x, y| if x < [3, 1, 0, 0][y as usize] { RED } else { CLEAR });
    }
}

#[test]
fn binding_an_index_buffer_brings_back_the_usual_restart_index() {
    let canvas = Canvas::using(&[ADDRESS_COMMANDS, LIST_RESTART, RESTART_INDEX], 4);
    let (gpu, topology) = (&canvas.gpu, vk::PrimitiveTopology::POINT_LIST);
    let pipeline = canvas.pipeline(&Graphics { topology, primitive_restart: true, ..flat() });
    let point = |x: u32, color| canvas.vertex([x as f32 + 0.5, 0.5], 0.0, color);
    let vertices =
        gpu.buffer(&[point(0, RED), point(1, RED), point(2, GREEN), point(3, GREEN), point(0, BLUE)]);
    let indices = structure!(BindIndexBuffer3InfoKHR { address_range: range(gpu, gpu.buffer(&[0_u16, 1])) });
    canvas.render(|commands| {
        commands.bind(&pipeline);
        commands.bind_vertices(0, vertices);
        for (restart, count, vertex_offset) in [(Some(1_u32), 2, 0), (None, 2, 2), (Some(0), 1, 4)] {
            call!(gpu, vkCmdBindIndexBuffer3KHR(commands.handle, &indices));
            if let Some(index) = restart {
                call!(gpu, vkCmdSetPrimitiveRestartIndexEXT(commands.handle, index));
            }
            commands.draw_indexed(0..count, vertex_offset, 0..1);
        }
        // Indices past the end read as zero, which now restarts.
        commands.draw_indexed(2..40, 4, 0..1);
    });
    canvas.expect(|x, y| if y == 0 { [RED, CLEAR, GREEN, GREEN][x as usize] } else { CLEAR });
}
