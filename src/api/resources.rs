//! The chapter "Resource Creation".

use ash::vk;

use crate::api::Result;
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::format;
use crate::resource::{Buffer, BufferView, Image, ImageView};

handles!(vk::Buffer => Buffer, vk::BufferView => BufferView, vk::Image => Image, vk::ImageView => ImageView);

commands!(
    fn vkCreateBuffer(
        device: vk::Device,
        info: *const vk::BufferCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        buffer: *mut vk::Buffer,
    ) -> Result {
        device.create(allocator, Buffer::new((*info).size)?, buffer)
    }

    fn vkDestroyBuffer(
        device: vk::Device,
        buffer: vk::Buffer,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, buffer);
    }

    fn vkCreateBufferView(
        device: vk::Device,
        info: *const vk::BufferViewCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        view: *mut vk::BufferView,
    ) -> Result {
        let info = &*info;
        let format = format::describe(info.format).ok_or(vk::Result::ERROR_FORMAT_NOT_SUPPORTED)?;
        device.create(allocator, BufferView::new(info.buffer.object(), format, info.offset, info.range), view)
    }

    fn vkDestroyBufferView(
        device: vk::Device,
        view: vk::BufferView,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, view);
    }

    fn vkCreateImage(
        device: vk::Device,
        info: *const vk::ImageCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        image: *mut vk::Image,
    ) -> Result {
        device.create(allocator, Image::new(&*info)?, image)
    }

    fn vkDestroyImage(device: vk::Device, image: vk::Image, allocator: *const vk::AllocationCallbacks<'_>) {
        device.destroy(allocator, image);
    }

    fn vkGetImageSubresourceLayout(
        _device: vk::Device,
        image: vk::Image,
        subresource: *const vk::ImageSubresource,
        layout: *mut vk::SubresourceLayout,
    ) {
        layout.write(image.object().subresource_layout(&*subresource));
    }

    fn vkCreateImageView(
        device: vk::Device,
        info: *const vk::ImageViewCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        view: *mut vk::ImageView,
    ) -> Result {
        device.create(allocator, ImageView::new((*info).image.object(), &*info)?, view)
    }

    fn vkDestroyImageView(
        device: vk::Device,
        view: vk::ImageView,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, view);
    }

    fn vkGetBufferMemoryRequirements(
        _device: vk::Device,
        buffer: vk::Buffer,
        requirements: *mut vk::MemoryRequirements,
    ) {
        requirements.write(buffer.object().memory_requirements());
    }

    fn vkGetImageMemoryRequirements(
        _device: vk::Device,
        image: vk::Image,
        requirements: *mut vk::MemoryRequirements,
    ) {
        requirements.write(image.object().memory_requirements());
    }

    fn vkBindBufferMemory(
        _device: vk::Device,
        buffer: vk::Buffer,
        memory: vk::DeviceMemory,
        offset: vk::DeviceSize,
    ) -> Result {
        buffer.object_mut().bind(memory.object(), offset)
    }

    fn vkBindImageMemory(
        _device: vk::Device,
        image: vk::Image,
        memory: vk::DeviceMemory,
        offset: vk::DeviceSize,
    ) -> Result {
        image.object_mut().bind(memory.object(), offset)
    }
);
