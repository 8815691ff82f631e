//! The commands that bind what shaders read: descriptor sets, push constants and vertex buffers.

use std::ffi::c_void;
use std::ptr::null;

use crate::api::addresses;
use crate::api::arguments::{array, optional_array};
use crate::api::dynamic_state::set_each;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{BindPoint, BindPoints, BufferRange, Command};
use crate::registry::vk;
use crate::resource::BoundSet;

/// Yields the ranges that a command binds. A null buffer is empty, and with no `sizes` each range runs to the end.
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

unsafe fn bind_sets(
    command_buffer: vk::CommandBuffer,
    bind_point: BindPoint,
    first: u32,
    sets: &[vk::DescriptorSet],
    mut dynamic_offsets: &[u32],
) {
    for (set, index) in sets.iter().zip(first..) {
        let Some(set) = set.optional() else { continue };
        let offsets;
        (offsets, dynamic_offsets) = dynamic_offsets.split_at(set.layout().dynamic_count() as usize);
        let set = set.bound(0);
        command_buffer.object_mut().record_with_slice(offsets, move |offsets| {
            let set = BoundSet { dynamic_offsets: offsets.as_ptr() as u64, ..set };
            Command::BindSet { bind_point, index, set }
        });
    }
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
        let Some(bind_point) = BindPoint::new(bind_point) else { return };
        let dynamic_offsets = array(dynamic_offsets, dynamic_offset_count);
        bind_sets(command_buffer, bind_point, first, array(sets, count), dynamic_offsets);
    }

    fn vkCmdBindDescriptorSets2(
        command_buffer: vk::CommandBuffer,
        info: *const vk::BindDescriptorSetsInfoKHR<'_>,
    ) {
        let info = &*info;
        let sets = array(info.p_descriptor_sets, info.descriptor_set_count);
        let dynamic_offsets = array(info.p_dynamic_offsets, info.dynamic_offset_count);
        for bind_point in BindPoints::of_stages(info.stage_flags).iter() {
            bind_sets(command_buffer, bind_point, info.first_set, sets, dynamic_offsets);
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
        let (bind_points, bytes) = (BindPoints::of_stages(stages), array(values.cast::<u8>(), size));
        command_buffer.object_mut().record_with_slice(bytes, move |bytes| Command::PushConstants {
            bind_points,
            offset,
            bytes,
        });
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

    fn vkCmdBindVertexBuffers3KHR(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        infos: *const vk::BindVertexBuffer3InfoKHR<'_>,
    ) {
        for (info, binding) in array(infos, count).iter().zip(first..) {
            let buffer = addresses::strided_range(command_buffer, &info.address_range);
            command_buffer.object_mut().record(Command::BindVertexBuffer { binding, buffer });
            let stride = (info.set_stride != vk::FALSE).then_some(info.address_range.stride as u32);
            set_each(command_buffer, binding, stride, |state| &mut state.vertex_input.strides);
        }
    }
);
