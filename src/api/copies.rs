//! The chapter "Copy Commands". An image has one layout in memory, whatever the application calls it.

use crate::api::arguments::{array, collect};
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::api::{addresses, chain};
use crate::command::ResolveModes;
use crate::registry::vk;

/// Converts the regions of a `vkCmd*2` command, each to the structure that has the same members but no chain.
macro_rules! regions {
    ($info:ident as $plain:ident { $($member:ident),* }) => {
        array($info.p_regions, $info.region_count).iter().map(|region| vk::$plain { $($member: region.$member),* })
    };
}

fn buffer_image_copy(region: &vk::BufferImageCopy2<'_>) -> vk::BufferImageCopy {
    vk::BufferImageCopy {
        buffer_offset: region.buffer_offset,
        buffer_row_length: region.buffer_row_length,
        buffer_image_height: region.buffer_image_height,
        image_subresource: region.image_subresource,
        image_offset: region.image_offset,
        image_extent: region.image_extent,
    }
}

fn memory_image_copy(region: &vk::DeviceMemoryImageCopyKHR<'_>) -> vk::BufferImageCopy {
    vk::BufferImageCopy {
        buffer_offset: 0,
        buffer_row_length: region.address_row_length,
        buffer_image_height: region.address_image_height,
        image_subresource: region.image_subresource,
        image_offset: region.image_offset,
        image_extent: region.image_extent,
    }
}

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
            command_buffer.object_mut().resolve_image(
                source.object(),
                destination.object(),
                region,
                Default::default(),
            );
        }
    }

    fn vkCmdCopyBuffer2(command_buffer: vk::CommandBuffer, info: *const vk::CopyBufferInfo2<'_>) {
        let (command_buffer, info) = (command_buffer.object_mut(), &*info);
        for region in regions!(info as BufferCopy { src_offset, dst_offset, size }) {
            command_buffer.copy_buffer(info.src_buffer.object(), info.dst_buffer.object(), &region);
        }
    }

    fn vkCmdCopyImage2(command_buffer: vk::CommandBuffer, info: *const vk::CopyImageInfo2<'_>) {
        let (command_buffer, info) = (command_buffer.object_mut(), &*info);
        for region in
            regions!(info as ImageCopy { src_subresource, src_offset, dst_subresource, dst_offset, extent })
        {
            command_buffer.copy_image(info.src_image.object(), info.dst_image.object(), &region);
        }
    }

    fn vkCmdCopyBufferToImage2(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CopyBufferToImageInfo2<'_>,
    ) {
        let (command_buffer, info) = (command_buffer.object_mut(), &*info);
        for region in array(info.p_regions, info.region_count).iter().map(buffer_image_copy) {
            command_buffer.copy_buffer_to_image(info.src_buffer.object(), info.dst_image.object(), &region);
        }
    }

    fn vkCmdCopyImageToBuffer2(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CopyImageToBufferInfo2<'_>,
    ) {
        let (command_buffer, info) = (command_buffer.object_mut(), &*info);
        for region in array(info.p_regions, info.region_count).iter().map(buffer_image_copy) {
            command_buffer.copy_image_to_buffer(info.src_image.object(), info.dst_buffer.object(), &region);
        }
    }

    fn vkCmdBlitImage2(command_buffer: vk::CommandBuffer, info: *const vk::BlitImageInfo2<'_>) {
        let (command_buffer, info) = (command_buffer.object_mut(), &*info);
        for region in
            regions!(info as ImageBlit { src_subresource, src_offsets, dst_subresource, dst_offsets })
        {
            command_buffer.blit_image(info.src_image.object(), info.dst_image.object(), &region, info.filter);
        }
    }

    fn vkCmdResolveImage2(command_buffer: vk::CommandBuffer, info: *const vk::ResolveImageInfo2<'_>) {
        let (command_buffer, info) = (command_buffer.object_mut(), &*info);
        let modes = chain::find::<vk::ResolveImageModeInfoKHR<'_>>(info.p_next)
            .map(|modes| ResolveModes {
                depth: modes.resolve_mode,
                stencil: modes.stencil_resolve_mode,
                skips_transfer_function: modes.flags.0
                    & vk::ResolveImageFlagsKHR::SKIP_TRANSFER_FUNCTION_KHR.0
                    != 0,
            })
            .unwrap_or_default();
        for region in regions!(info as ImageResolve { src_subresource, src_offset, dst_subresource, dst_offset, extent })
        {
            command_buffer.resolve_image(info.src_image.object(), info.dst_image.object(), &region, modes);
        }
    }

    fn vkCmdCopyMemoryIndirectKHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CopyMemoryIndirectInfoKHR<'_>,
    ) {
        command_buffer.object_mut().copy_indirectly(&(*info).copy_address_range, (*info).copy_count, None);
    }

    fn vkCmdCopyMemoryToImageIndirectKHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CopyMemoryToImageIndirectInfoKHR<'_>,
    ) {
        let (command_buffer, info) = (command_buffer.object_mut(), &*info);
        match collect(array(info.p_image_subresources, info.copy_count).iter().copied()) {
            Ok(layers) => {
                let destination = Some((info.dst_image.object().clone(), layers));
                command_buffer.copy_indirectly(&info.copy_address_range, info.copy_count, destination);
            }
            Err(error) => command_buffer.fail(error),
        }
    }

    fn vkCmdCopyMemoryKHR(command_buffer: vk::CommandBuffer, info: *const vk::CopyDeviceMemoryInfoKHR<'_>) {
        for region in array((*info).p_regions, (*info).region_count) {
            let [source, destination] =
                [&region.src_range, &region.dst_range].map(|range| addresses::range(command_buffer, range));
            command_buffer.object_mut().copy_memory(source, destination);
        }
    }

    fn vkCmdCopyMemoryToImageKHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CopyDeviceMemoryImageInfoKHR<'_>,
    ) {
        for region in array((*info).p_regions, (*info).region_count) {
            let (memory, image) =
                (addresses::range(command_buffer, &region.address_range), (*info).image.object());
            command_buffer.object_mut().copy_memory_to_image(memory, image, &memory_image_copy(region));
        }
    }

    fn vkCmdCopyImageToMemoryKHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CopyDeviceMemoryImageInfoKHR<'_>,
    ) {
        for region in array((*info).p_regions, (*info).region_count) {
            let (memory, image) =
                (addresses::range(command_buffer, &region.address_range), (*info).image.object());
            command_buffer.object_mut().copy_image_to_memory(image, memory, &memory_image_copy(region));
        }
    }
);
