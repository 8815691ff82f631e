//! The chapter "Drawing Commands". The library also exports these by name: see `exports.rs`.

use ash::vk;

use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{BufferRange, Command, Draw, IndirectDraws};

commands!(
    fn vkCmdBindIndexBuffer(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        index_type: vk::IndexType,
    ) {
        let buffer = buffer.optional().map(|buffer| BufferRange::new(buffer, offset)).unwrap_or_default();
        command_buffer.object_mut().record(Command::BindIndexBuffer(buffer, index_type));
    }

    fn vkCmdDraw(
        command_buffer: vk::CommandBuffer,
        vertex_count: u32,
        instance_count: u32,
        first_vertex: u32,
        first_instance: u32,
    ) {
        let draw = Draw::new([vertex_count, instance_count, first_vertex, first_instance]);
        command_buffer.object_mut().record(Command::Draw(draw));
    }

    fn vkCmdDrawIndexed(
        command_buffer: vk::CommandBuffer,
        index_count: u32,
        instance_count: u32,
        first_index: u32,
        vertex_offset: i32,
        first_instance: u32,
    ) {
        let draw = Draw::new_indexed([
            index_count,
            instance_count,
            first_index,
            vertex_offset as u32,
            first_instance,
        ]);
        command_buffer.object_mut().record(Command::Draw(draw));
    }

    fn vkCmdDrawIndirect(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        count: u32,
        stride: u32,
    ) {
        let parameters = BufferRange::new(buffer.object(), offset);
        let draws = IndirectDraws { indexed: false, parameters, count, stride };
        command_buffer.object_mut().record(Command::DrawIndirect(draws));
    }

    fn vkCmdDrawIndexedIndirect(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        count: u32,
        stride: u32,
    ) {
        let parameters = BufferRange::new(buffer.object(), offset);
        let draws = IndirectDraws { indexed: true, parameters, count, stride };
        command_buffer.object_mut().record(Command::DrawIndirect(draws));
    }
);
