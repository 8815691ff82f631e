//! The commands that bind what shaders read: descriptor sets, push constants and vertex buffers.

use std::ffi::c_void;
use std::ptr::null;

use ash::vk;

use crate::api::arguments::{array, optional_array};
use crate::api::dynamic_state::set_each;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{BufferRange, Command};
use crate::resource::BoundSet;

/// The ranges that a command binds. A null buffer is empty, and with no `sizes` each range runs to the end.
pub unsafe fn ranges(
    buffers: &[vk::Buffer],
    offsets: *const vk::DeviceSize,
    sizes: *const vk::DeviceSize,
) -> impl Iterator<Item = BufferRange> {
    let (offsets, sizes) =
        (array(offsets, buffers.len() as u32), optional_array(sizes, buffers.len() as u32));
    buffers.iter().enumerate().map(move |(index, buffer)| {
        let size = sizes.get(index).copied().unwrap_or(vk::WHOLE_SIZE);
        buffer.optional().map(|buffer| BufferRange::sized(buffer, offsets[index], size)).unwrap_or_default()
    })
}

/// The bind points that have any of these stages.
pub fn bind_points(stages: vk::ShaderStageFlags) -> impl Iterator<Item = vk::PipelineBindPoint> {
    let all = [
        (vk::PipelineBindPoint::COMPUTE, vk::ShaderStageFlags::COMPUTE),
        (vk::PipelineBindPoint::GRAPHICS, !vk::ShaderStageFlags::COMPUTE),
    ];
    all.into_iter().filter_map(move |(bind_point, own)| stages.intersects(own).then_some(bind_point))
}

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

    fn vkCmdBindDescriptorSets2(
        command_buffer: vk::CommandBuffer,
        info: *const vk::BindDescriptorSetsInfoKHR<'_>,
    ) {
        let info = &*info;
        for bind_point in bind_points(info.stage_flags) {
            vkCmdBindDescriptorSets(
                command_buffer,
                bind_point,
                info.layout,
                info.first_set,
                info.descriptor_set_count,
                info.p_descriptor_sets,
                info.dynamic_offset_count,
                info.p_dynamic_offsets,
            );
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

    fn vkCmdPushConstants2(command_buffer: vk::CommandBuffer, info: *const vk::PushConstantsInfoKHR<'_>) {
        let info = &*info;
        vkCmdPushConstants(
            command_buffer,
            info.layout,
            info.stage_flags,
            info.offset,
            info.size,
            info.p_values,
        );
    }

    fn vkCmdBindVertexBuffers(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        buffers: *const vk::Buffer,
        offsets: *const vk::DeviceSize,
    ) {
        vkCmdBindVertexBuffers2(command_buffer, first, count, buffers, offsets, null(), null());
    }

    fn vkCmdBindVertexBuffers2(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        buffers: *const vk::Buffer,
        offsets: *const vk::DeviceSize,
        sizes: *const vk::DeviceSize,
        strides: *const vk::DeviceSize,
    ) {
        for (buffer, binding) in ranges(array(buffers, count), offsets, sizes).zip(first..) {
            command_buffer.object_mut().record(Command::BindVertexBuffer { binding, buffer });
        }
        let strides = optional_array(strides, count).iter().map(|&stride| stride as u32);
        set_each(command_buffer, first, strides, |state| &mut state.vertex_input.strides);
    }
);
