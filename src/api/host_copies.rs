//! Copies between images and host memory, from the chapter "Copy Commands". They take the steps that a command
//! buffer would record, at once.
//!
//! The opaque layout of `VK_HOST_IMAGE_COPY_MEMCPY` is tightly packed rows, so that flag changes nothing.

use crate::api::Result;
use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::copy::{self, Step};
use crate::registry::vk;
use crate::transfer;

/// Gives the host's side of a region, which has no known end, and the region as a copy with a buffer there.
macro_rules! host_region {
    ($region:ident) => {
        (
            ($region.p_host_pointer as u64, u64::MAX),
            vk::BufferImageCopy {
                buffer_offset: 0,
                buffer_row_length: $region.memory_row_length,
                buffer_image_height: $region.memory_image_height,
                image_subresource: $region.image_subresource,
                image_offset: $region.image_offset,
                image_extent: $region.image_extent,
            },
        )
    };
}

unsafe fn run(device: vk::Device, step: Step) -> Result {
    device.object().runtime.execute(|| transfer::copy(&step))
}

commands!(
    fn vkCopyMemoryToImage(device: vk::Device, info: *const vk::CopyMemoryToImageInfoEXT<'_>) -> Result {
        let mut steps = array((*info).p_regions, (*info).region_count).iter().flat_map(|region| {
            let (memory, region) = host_region!(region);
            copy::memory_to_image(memory, (*info).dst_image.object(), &region)
        });
        steps.try_for_each(|step| run(device, step))
    }

    fn vkCopyImageToMemory(device: vk::Device, info: *const vk::CopyImageToMemoryInfoEXT<'_>) -> Result {
        let mut steps = array((*info).p_regions, (*info).region_count).iter().filter_map(|region| {
            let (memory, region) = host_region!(region);
            copy::image_to_memory((*info).src_image.object(), memory, &region)
        });
        steps.try_for_each(|step| run(device, step))
    }

    fn vkCopyImageToImage(device: vk::Device, info: *const vk::CopyImageToImageInfoEXT<'_>) -> Result {
        let mut steps = array((*info).p_regions, (*info).region_count).iter().flat_map(|region| {
            let vk::ImageCopy2 { src_subresource, src_offset, dst_subresource, dst_offset, extent, .. } =
                *region;
            let region = vk::ImageCopy { src_subresource, src_offset, dst_subresource, dst_offset, extent };
            copy::image_to_image((*info).src_image.object(), (*info).dst_image.object(), &region)
        });
        steps.try_for_each(|step| run(device, step))
    }

    /// An image has one layout in memory, so a transition only decodes compressed blocks that start as zeros.
    fn vkTransitionImageLayout(
        device: vk::Device,
        count: u32,
        transitions: *const vk::HostImageLayoutTransitionInfoEXT<'_>,
    ) -> Result {
        array(transitions, count)
            .iter()
            .filter(|each| each.old_layout == vk::IMAGE_LAYOUT_ZERO_INITIALIZED_EXT)
            .flat_map(|each| copy::acquire(each.image.object(), &each.subresource_range))
            .try_for_each(|step| run(device, step))
    }
);
