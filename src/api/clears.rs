//! The chapter "Clear Commands", for images and buffers outside a render pass.

use std::ffi::c_void;

use crate::api::addresses;
use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::BufferRange;
use crate::registry::vk;

commands!(
    fn vkCmdClearColorImage(
        command_buffer: vk::CommandBuffer,
        image: vk::Image,
        _layout: vk::ImageLayout,
        color: *const vk::ClearColorValue,
        count: u32,
        ranges: *const vk::ImageSubresourceRange,
    ) {
        for range in array(ranges, count) {
            command_buffer.object_mut().clear_image(image.object(), range, |format| format.encode(&*color));
        }
    }

    fn vkCmdClearDepthStencilImage(
        command_buffer: vk::CommandBuffer,
        image: vk::Image,
        _layout: vk::ImageLayout,
        value: *const vk::ClearDepthStencilValue,
        count: u32,
        ranges: *const vk::ImageSubresourceRange,
    ) {
        for range in array(ranges, count) {
            command_buffer
                .object_mut()
                .clear_image(image.object(), range, |plane| plane.encode_depth_stencil(*value));
        }
    }

    fn vkCmdFillBuffer(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        size: vk::DeviceSize,
        data: u32,
    ) {
        command_buffer.object_mut().fill_memory(BufferRange::sized(buffer.object(), offset, size), data);
    }

    fn vkCmdUpdateBuffer(
        command_buffer: vk::CommandBuffer,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        size: vk::DeviceSize,
        data: *const c_void,
    ) {
        command_buffer
            .object_mut()
            .update_memory(BufferRange::new(buffer.object(), offset), array(data.cast(), size as u32));
    }

    fn vkCmdFillMemoryKHR(
        command_buffer: vk::CommandBuffer,
        destination: *const vk::DeviceAddressRangeKHR,
        _flags: vk::AddressCommandFlagsKHR,
        data: u32,
    ) {
        let destination = addresses::range(command_buffer, &*destination);
        command_buffer.object_mut().fill_memory(destination, data);
    }

    fn vkCmdUpdateMemoryKHR(
        command_buffer: vk::CommandBuffer,
        destination: *const vk::DeviceAddressRangeKHR,
        _flags: vk::AddressCommandFlagsKHR,
        size: vk::DeviceSize,
        data: *const c_void,
    ) {
        let destination = addresses::range(command_buffer, &*destination);
        command_buffer.object_mut().update_memory(destination, array(data.cast(), size as u32));
    }
);
