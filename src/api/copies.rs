//! The chapter "Copy Commands". An image has one layout in memory, whatever the application calls it.

use ash::vk;

use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::Handle;

commands!(
    fn vkCmdCopyBuffer(
        command_buffer: vk::CommandBuffer,
        source: vk::Buffer,
        destination: vk::Buffer,
        count: u32,
        regions: *const vk::BufferCopy,
    ) {
        for region in array(regions, count) {
            command_buffer.object_mut().copy_buffer(source.object(), destination.object(), region);
        }
    }

    fn vkCmdCopyImage(
        command_buffer: vk::CommandBuffer,
        source: vk::Image,
        _source_layout: vk::ImageLayout,
        destination: vk::Image,
        _destination_layout: vk::ImageLayout,
        count: u32,
        regions: *const vk::ImageCopy,
    ) {
        for region in array(regions, count) {
            command_buffer.object_mut().copy_image(source.object(), destination.object(), region);
        }
    }

    fn vkCmdCopyBufferToImage(
        command_buffer: vk::CommandBuffer,
        source: vk::Buffer,
        destination: vk::Image,
        _destination_layout: vk::ImageLayout,
        count: u32,
        regions: *const vk::BufferImageCopy,
    ) {
        for region in array(regions, count) {
            command_buffer.object_mut().copy_buffer_to_image(source.object(), destination.object(), region);
        }
    }

    fn vkCmdCopyImageToBuffer(
        command_buffer: vk::CommandBuffer,
        source: vk::Image,
        _source_layout: vk::ImageLayout,
        destination: vk::Buffer,
        count: u32,
        regions: *const vk::BufferImageCopy,
    ) {
        for region in array(regions, count) {
            command_buffer.object_mut().copy_image_to_buffer(source.object(), destination.object(), region);
        }
    }

    fn vkCmdBlitImage(
        command_buffer: vk::CommandBuffer,
        source: vk::Image,
        _source_layout: vk::ImageLayout,
        destination: vk::Image,
        _destination_layout: vk::ImageLayout,
        count: u32,
        regions: *const vk::ImageBlit,
        filter: vk::Filter,
    ) {
        for region in array(regions, count) {
            command_buffer.object_mut().blit_image(source.object(), destination.object(), region, filter);
        }
    }

    fn vkCmdResolveImage(
        command_buffer: vk::CommandBuffer,
        source: vk::Image,
        _source_layout: vk::ImageLayout,
        destination: vk::Image,
        _destination_layout: vk::ImageLayout,
        count: u32,
        regions: *const vk::ImageResolve,
    ) {
        for region in array(regions, count) {
            command_buffer.object_mut().resolve_image(source.object(), destination.object(), region);
        }
    }
);
