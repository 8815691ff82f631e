//! The commands that bind what shaders read: descriptor sets, push constants and vertex buffers.

use std::ffi::c_void;

use ash::vk;

use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{BufferRange, Command};
use crate::resource::BoundSet;

commands!(
    fn vkCmdBindDescriptorSets(
        command_buffer: vk::CommandBuffer,
        bind_point: vk::PipelineBindPoint,
        _layout: vk::PipelineLayout,
        first: u32,
        count: u32,
        sets: *const vk::DescriptorSet,
        dynamic_offset_count: u32,
        dynamic_offsets: *const u32,
    ) {
        let mut remaining = array(dynamic_offsets, dynamic_offset_count);
        for (set, index) in array(sets, count).iter().zip(first..) {
            let Some(set) = set.optional() else { continue };
            let offsets;
            (offsets, remaining) = remaining.split_at(set.layout().dynamic_count() as usize);
            let set = set.bound(0);
            command_buffer.object_mut().record_with_slice(offsets, move |offsets| {
                let set = BoundSet { dynamic_offsets: offsets.as_ptr() as u64, ..set };
                Command::BindSet { bind_point, index, set }
            });
        }
    }

    fn vkCmdPushConstants(
        command_buffer: vk::CommandBuffer,
        _layout: vk::PipelineLayout,
        stages: vk::ShaderStageFlags,
        offset: u32,
        size: u32,
        values: *const c_void,
    ) {
        let command = move |bytes| Command::PushConstants { stages, offset, bytes };
        command_buffer.object_mut().record_with_slice(array(values.cast::<u8>(), size), command);
    }

    fn vkCmdBindVertexBuffers(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        buffers: *const vk::Buffer,
        offsets: *const vk::DeviceSize,
    ) {
        for ((buffer, &offset), binding) in
            array(buffers, count).iter().zip(array(offsets, count)).zip(first..)
        {
            let buffer = buffer.optional().map(|buffer| BufferRange::new(buffer, offset)).unwrap_or_default();
            command_buffer.object_mut().record(Command::BindVertexBuffer { binding, buffer });
        }
    }
);
