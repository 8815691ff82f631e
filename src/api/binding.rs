//! The commands that bind what shaders read: descriptor sets, push constants and vertex buffers.

use std::ffi::c_void;

use ash::vk;

use crate::api::arguments::{array, optional_array};
use crate::api::dynamic_state::set_each;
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
        vkCmdBindVertexBuffers2(
            command_buffer,
            first,
            count,
            buffers,
            offsets,
            std::ptr::null(),
            std::ptr::null(),
        );
    }

    #[provided_by(VK_VERSION_1_3)]
    #[alias(vkCmdBindVertexBuffers2EXT, VK_EXT_extended_dynamic_state)]
    fn vkCmdBindVertexBuffers2(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        buffers: *const vk::Buffer,
        offsets: *const vk::DeviceSize,
        sizes: *const vk::DeviceSize,
        strides: *const vk::DeviceSize,
    ) {
        let (buffers, offsets, sizes) =
            (array(buffers, count), array(offsets, count), optional_array(sizes, count));
        for (index, binding) in (0..buffers.len()).zip(first..) {
            let size = sizes.get(index).copied().unwrap_or(vk::WHOLE_SIZE);
            let range =
                buffers[index].optional().map(|buffer| BufferRange::sized(buffer, offsets[index], size));
            command_buffer
                .object_mut()
                .record(Command::BindVertexBuffer { binding, buffer: range.unwrap_or_default() });
        }
        let strides = optional_array(strides, count).iter().map(|&stride| stride as u32);
        set_each(command_buffer, first, strides, |state| &mut state.vertex_input.strides);
    }
);
