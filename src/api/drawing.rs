//! The chapter "Drawing Commands". The library also exports these by name: see `exported_commands.rs`.

use crate::api::addresses;
use crate::api::arguments::strided;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{
    AnyDraw, BufferRange, ByteCountDraw, Command, Draw, DrawKind, GroupDraw, IndirectDraws,
};
use crate::registry::vk;

/// A buffer, and an offset in it.
type BufferOffset = (vk::Buffer, vk::DeviceSize);

unsafe fn draw(command_buffer: vk::CommandBuffer, draw: Draw) {
    command_buffer.object_mut().record(Command::Draw(AnyDraw::Vertices(draw)));
}

unsafe fn draw_indirect(
    command_buffer: vk::CommandBuffer,
    kind: DrawKind,
    parameters: BufferOffset,
    count: Option<BufferOffset>,
    max_count: u32,
    stride: u32,
) {
    let range = |(buffer, offset): BufferOffset| BufferRange::new(buffer.object(), offset);
    let draws = IndirectDraws {
        kind,
        parameters: range(parameters),
        count: count.map(range),
        max_count,
        stride: stride.into(),
    };
    command_buffer.object_mut().record_with(draws, |draws| Command::DrawIndirect(draws));
}

unsafe fn draw_from_address(
    command_buffer: vk::CommandBuffer,
    kind: DrawKind,
    info: &vk::DrawIndirect2InfoKHR<'_>,
) {
    let (parameters, stride) =
        (addresses::strided_range(command_buffer, &info.address_range), info.address_range.stride);
    let draws = IndirectDraws { kind, parameters, count: None, max_count: info.draw_count, stride };
    command_buffer.object_mut().record_with(draws, |draws| Command::DrawIndirect(draws));
}

unsafe fn draw_counted_from_address(
    command_buffer: vk::CommandBuffer,
    kind: DrawKind,
    info: &vk::DrawIndirectCount2InfoKHR<'_>,
) {
    let draws = IndirectDraws {
        kind,
        parameters: addresses::strided_range(command_buffer, &info.address_range),
        count: Some(addresses::range(command_buffer, &info.count_address_range)),
        max_count: info.max_draw_count,
        stride: info.address_range.stride,
    };
    command_buffer.object_mut().record_with(draws, |draws| Command::DrawIndirect(draws));
}

commands!(
    fn vkCmdBindIndexBuffer(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        index_type: vk::IndexType,
    ) {
        vkCmdBindIndexBuffer2(command_buffer, buffer, offset, vk::WHOLE_SIZE, index_type);
    }

    fn vkCmdBindIndexBuffer2(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        size: vk::DeviceSize,
        index_type: vk::IndexType,
    ) {
        let buffer =
            buffer.optional().map(|buffer| BufferRange::sized(buffer, offset, size)).unwrap_or_default();
        command_buffer.object_mut().record(Command::BindIndexBuffer(buffer, index_type));
    }

    fn vkCmdDraw(
        command_buffer: vk::CommandBuffer,
        vertex_count: u32,
        instance_count: u32,
        first_vertex: u32,
        first_instance: u32,
    ) {
        draw(command_buffer, Draw::new([vertex_count, instance_count, first_vertex, first_instance]));
    }

    fn vkCmdDrawIndexed(
        command_buffer: vk::CommandBuffer,
        index_count: u32,
        instance_count: u32,
        first_index: u32,
        vertex_offset: i32,
        first_instance: u32,
    ) {
        let parameters = [index_count, instance_count, first_index, vertex_offset as u32, first_instance];
        draw(command_buffer, Draw::new_indexed(parameters));
    }

    fn vkCmdDrawMultiEXT(
        command_buffer: vk::CommandBuffer,
        draw_count: u32,
        vertex_info: *const vk::MultiDrawInfoEXT,
        instance_count: u32,
        first_instance: u32,
        stride: u32,
    ) {
        for (info, draw_index) in strided(vertex_info, draw_count, stride as usize).zip(0..) {
            let one = Draw::new([info.vertex_count, instance_count, info.first_vertex, first_instance]);
            draw(command_buffer, Draw { draw_index, ..one });
        }
    }

    fn vkCmdDrawMultiIndexedEXT(
        command_buffer: vk::CommandBuffer,
        draw_count: u32,
        index_info: *const vk::MultiDrawIndexedInfoEXT,
        instance_count: u32,
        first_instance: u32,
        stride: u32,
        vertex_offset: *const i32,
    ) {
        // A shared vertex offset lets the application leave the last member out of each structure.
        let ranges = strided(index_info.cast::<[u32; 2]>(), draw_count, stride as usize);
        for ([first_index, index_count], draw_index) in ranges.zip(0..) {
            let info = index_info.byte_add(draw_index as usize * stride as usize);
            let vertex_offset =
                vertex_offset.as_ref().copied().unwrap_or_else(|| info.read_unaligned().vertex_offset);
            let one = Draw::new_indexed([
                index_count,
                instance_count,
                first_index,
                vertex_offset as u32,
                first_instance,
            ]);
            draw(command_buffer, Draw { draw_index, ..one });
        }
    }

    fn vkCmdDrawIndirect(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        draw_count: u32,
        stride: u32,
    ) {
        draw_indirect(command_buffer, DrawKind::Plain, (buffer, offset), None, draw_count, stride);
    }

    fn vkCmdDrawIndirectCount(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        count_buffer: vk::Buffer,
        count_offset: vk::DeviceSize,
        max_draw_count: u32,
        stride: u32,
    ) {
        let count = Some((count_buffer, count_offset));
        draw_indirect(command_buffer, DrawKind::Plain, (buffer, offset), count, max_draw_count, stride);
    }

    fn vkCmdDrawIndexedIndirect(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        draw_count: u32,
        stride: u32,
    ) {
        draw_indirect(command_buffer, DrawKind::Indexed, (buffer, offset), None, draw_count, stride);
    }

    fn vkCmdDrawIndexedIndirectCount(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        count_buffer: vk::Buffer,
        count_offset: vk::DeviceSize,
        max_draw_count: u32,
        stride: u32,
    ) {
        let count = Some((count_buffer, count_offset));
        draw_indirect(command_buffer, DrawKind::Indexed, (buffer, offset), count, max_draw_count, stride);
    }

    fn vkCmdDrawIndirectByteCountEXT(
        command_buffer: vk::CommandBuffer,
        instance_count: u32,
        first_instance: u32,
        counter_buffer: vk::Buffer,
        counter_buffer_offset: vk::DeviceSize,
        counter_offset: u32,
        vertex_stride: u32,
    ) {
        let counter = BufferRange::new(counter_buffer.object(), counter_buffer_offset);
        let draw = ByteCountDraw { instance_count, first_instance, counter, counter_offset, vertex_stride };
        command_buffer.object_mut().record_with(draw, |draw| Command::DrawByteCount(draw));
    }

    fn vkCmdBeginConditionalRenderingEXT(
        command_buffer: vk::CommandBuffer,
        info: *const vk::ConditionalRenderingBeginInfoEXT<'_>,
    ) {
        let predicate = BufferRange::new((*info).buffer.object(), (*info).offset);
        let inverted = (*info).flags.contains(vk::ConditionalRenderingFlagsEXT::INVERTED);
        command_buffer.object_mut().record(Command::BeginConditional { predicate, inverted });
    }

    fn vkCmdEndConditionalRenderingEXT(command_buffer: vk::CommandBuffer) {
        command_buffer.object_mut().record(Command::EndConditional);
    }

    fn vkCmdDrawMeshTasksEXT(
        command_buffer: vk::CommandBuffer,
        group_count_x: u32,
        group_count_y: u32,
        group_count_z: u32,
    ) {
        let groups = GroupDraw::new([group_count_x, group_count_y, group_count_z]);
        command_buffer.object_mut().record(Command::Draw(AnyDraw::Mesh(groups)));
    }

    fn vkCmdDrawMeshTasksIndirectEXT(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        draw_count: u32,
        stride: u32,
    ) {
        draw_indirect(command_buffer, DrawKind::Mesh, (buffer, offset), None, draw_count, stride);
    }

    fn vkCmdDrawMeshTasksIndirectCountEXT(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        count_buffer: vk::Buffer,
        count_offset: vk::DeviceSize,
        max_draw_count: u32,
        stride: u32,
    ) {
        let count = Some((count_buffer, count_offset));
        draw_indirect(command_buffer, DrawKind::Mesh, (buffer, offset), count, max_draw_count, stride);
    }

    fn vkCmdDrawClusterHUAWEI(
        command_buffer: vk::CommandBuffer,
        group_count_x: u32,
        group_count_y: u32,
        group_count_z: u32,
    ) {
        let groups = GroupDraw::new([group_count_x, group_count_y, group_count_z]);
        command_buffer.object_mut().record(Command::Draw(AnyDraw::Clusters(groups)));
    }

    fn vkCmdDrawClusterIndirectHUAWEI(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
    ) {
        draw_indirect(command_buffer, DrawKind::Clusters, (buffer, offset), None, 1, 0);
    }

    fn vkCmdSetPrimitiveRestartIndexEXT(command_buffer: vk::CommandBuffer, index: u32) {
        command_buffer.object_mut().record(Command::SetRestartIndex(index));
    }

    fn vkCmdBindIndexBuffer3KHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::BindIndexBuffer3InfoKHR<'_>,
    ) {
        let buffer = addresses::range(command_buffer, &(*info).address_range);
        command_buffer.object_mut().record(Command::BindIndexBuffer(buffer, (*info).index_type));
    }

    fn vkCmdDrawIndirect2KHR(command_buffer: vk::CommandBuffer, info: *const vk::DrawIndirect2InfoKHR<'_>) {
        draw_from_address(command_buffer, DrawKind::Plain, &*info);
    }

    fn vkCmdDrawIndexedIndirect2KHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::DrawIndirect2InfoKHR<'_>,
    ) {
        draw_from_address(command_buffer, DrawKind::Indexed, &*info);
    }

    fn vkCmdDrawMeshTasksIndirect2EXT(
        command_buffer: vk::CommandBuffer,
        info: *const vk::DrawIndirect2InfoKHR<'_>,
    ) {
        draw_from_address(command_buffer, DrawKind::Mesh, &*info);
    }

    fn vkCmdDrawIndirectCount2KHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::DrawIndirectCount2InfoKHR<'_>,
    ) {
        draw_counted_from_address(command_buffer, DrawKind::Plain, &*info);
    }

    fn vkCmdDrawIndexedIndirectCount2KHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::DrawIndirectCount2InfoKHR<'_>,
    ) {
        draw_counted_from_address(command_buffer, DrawKind::Indexed, &*info);
    }

    fn vkCmdDrawMeshTasksIndirectCount2EXT(
        command_buffer: vk::CommandBuffer,
        info: *const vk::DrawIndirectCount2InfoKHR<'_>,
    ) {
        draw_counted_from_address(command_buffer, DrawKind::Mesh, &*info);
    }

    fn vkCmdDrawIndirectByteCount2EXT(
        command_buffer: vk::CommandBuffer,
        instance_count: u32,
        first_instance: u32,
        counter_info: *const vk::BindTransformFeedbackBuffer2InfoEXT<'_>,
        counter_offset: u32,
        vertex_stride: u32,
    ) {
        let counter = addresses::range(command_buffer, &(*counter_info).address_range);
        let draw = ByteCountDraw { instance_count, first_instance, counter, counter_offset, vertex_stride };
        command_buffer.object_mut().record_with(draw, |draw| Command::DrawByteCount(draw));
    }

    fn vkCmdBeginConditionalRendering2EXT(
        command_buffer: vk::CommandBuffer,
        info: *const vk::ConditionalRenderingBeginInfo2EXT<'_>,
    ) {
        let predicate = addresses::range(command_buffer, &(*info).address_range);
        let inverted = (*info).flags.contains(vk::ConditionalRenderingFlagsEXT::INVERTED);
        command_buffer.object_mut().record(Command::BeginConditional { predicate, inverted });
    }

    fn vkCmdDrawMeshTasksNV(command_buffer: vk::CommandBuffer, task_count: u32, first_task: u32) {
        let groups = GroupDraw::new_in_row([task_count, first_task]);
        command_buffer.object_mut().record(Command::Draw(AnyDraw::Mesh(groups)));
    }

    fn vkCmdDrawMeshTasksIndirectNV(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        draw_count: u32,
        stride: u32,
    ) {
        draw_indirect(command_buffer, DrawKind::MeshRow, (buffer, offset), None, draw_count, stride);
    }

    fn vkCmdDrawMeshTasksIndirectCountNV(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        count_buffer: vk::Buffer,
        count_offset: vk::DeviceSize,
        max_draw_count: u32,
        stride: u32,
    ) {
        let count = Some((count_buffer, count_offset));
        draw_indirect(command_buffer, DrawKind::MeshRow, (buffer, offset), count, max_draw_count, stride);
    }
);
