//! The chapter "Sparse Resources". The device offers none, so its queries find nothing.

use ash::vk;

use crate::api::entry::commands;

commands!(
    fn vkGetPhysicalDeviceSparseImageFormatProperties(
        _physical_device: vk::PhysicalDevice,
        _format: vk::Format,
        _image_type: vk::ImageType,
        _samples: vk::SampleCountFlags,
        _usage: vk::ImageUsageFlags,
        _tiling: vk::ImageTiling,
        count: *mut u32,
        _properties: *mut vk::SparseImageFormatProperties,
    ) {
        count.write(0);
    }

    fn vkGetPhysicalDeviceSparseImageFormatProperties2(
        _physical_device: vk::PhysicalDevice,
        _info: *const vk::PhysicalDeviceSparseImageFormatInfo2<'_>,
        count: *mut u32,
        _properties: *mut vk::SparseImageFormatProperties2<'_>,
    ) {
        count.write(0);
    }

    fn vkGetImageSparseMemoryRequirements(
        _device: vk::Device,
        _image: vk::Image,
        count: *mut u32,
        _requirements: *mut vk::SparseImageMemoryRequirements,
    ) {
        count.write(0);
    }

    fn vkGetImageSparseMemoryRequirements2(
        _device: vk::Device,
        _info: *const vk::ImageSparseMemoryRequirementsInfo2<'_>,
        count: *mut u32,
        _requirements: *mut vk::SparseImageMemoryRequirements2<'_>,
    ) {
        count.write(0);
    }

    fn vkGetDeviceImageSparseMemoryRequirements(
        _device: vk::Device,
        _info: *const vk::DeviceImageMemoryRequirements<'_>,
        count: *mut u32,
        _requirements: *mut vk::SparseImageMemoryRequirements2<'_>,
    ) {
        count.write(0);
    }
);
