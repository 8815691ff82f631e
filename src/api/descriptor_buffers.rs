//! The chapter "Descriptor Buffers". A set is plain memory already, so a place in a buffer binds like any other.

use std::ffi::c_void;

use ash::vk::{self, DescriptorType};
use bytemuck::bytes_of;

use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::api::{Result, acceleration_structures};
use crate::command::{BindPoint, BindPoints, Command};
use crate::diagnostic::report;
use crate::format;
use crate::resource::{
    AddressSpace, BoundSet, BufferDescriptor, BufferView, DeviceAddress, Form, ImageDescriptor, MAX_RANGE,
    SamplerDescriptor,
};

/// Describes the part of a range that is the device's memory.
pub fn buffer(space: &AddressSpace, address: u64, range: u64) -> BufferDescriptor {
    let size = space.reach(DeviceAddress(address), range.min(MAX_RANGE)) as u32;
    if size == 0 && address != 0 && range != 0 {
        report!("the address {address:#x} is not in the device's memory, so its descriptor is null");
        return BufferDescriptor::default();
    }
    BufferDescriptor { address, size, reach: size }
}

// The members of `VkDescriptorDataEXT` that have the same type are the same pointer.

unsafe fn view(space: &AddressSpace, info: &vk::DescriptorGetInfoEXT<'_>) -> Option<ImageDescriptor> {
    match info.ty {
        DescriptorType::UNIFORM_TEXEL_BUFFER | DescriptorType::STORAGE_TEXEL_BUFFER => {
            let range = info.data.p_uniform_texel_buffer.as_ref().filter(|range| range.address != 0)?;
            Some(
                *BufferView::of(buffer(space, range.address, range.range), format::describe(range.format)?)
                    .descriptor(),
            )
        }
        _ => Some(info.data.p_sampled_image.as_ref()?.image_view.optional()?.descriptor(info.ty)),
    }
}

unsafe fn sampler(info: &vk::DescriptorGetInfoEXT<'_>) -> Option<SamplerDescriptor> {
    let sampler = match info.ty {
        DescriptorType::SAMPLER => *info.data.p_sampler.as_ref()?,
        _ => info.data.p_combined_image_sampler.as_ref()?.sampler,
    };
    Some(*sampler.optional()?.descriptor())
}

/// Binds each set from `first` on to an offset in one of the bound descriptor buffers.
unsafe fn set_offsets(
    command_buffer: vk::CommandBuffer,
    bind_point: BindPoint,
    layout: vk::PipelineLayout,
    first: u32,
    buffers: &[u32],
    offsets: &[vk::DeviceSize],
) {
    let command_buffer = command_buffer.object_mut();
    for ((&buffer, offset), index) in buffers.iter().zip(offsets).zip(first..) {
        let base = command_buffer.descriptor_buffers.get(buffer as usize).filter(|&&base| base != 0);
        let set = base.zip(layout.object().set(index)).map(|(base, layout)| BoundSet {
            address: base + offset,
            size: layout.size(u32::MAX),
            ..BoundSet::default()
        });
        command_buffer.record(Command::BindSet { bind_point, index, set: set.unwrap_or_default() });
    }
}

commands!(
    fn vkGetDescriptorSetLayoutSizeEXT(
        _device: vk::Device,
        layout: vk::DescriptorSetLayout,
        size: *mut vk::DeviceSize,
    ) {
        size.write(layout.object().size(u32::MAX).into());
    }

    fn vkGetDescriptorSetLayoutBindingOffsetEXT(
        _device: vk::Device,
        layout: vk::DescriptorSetLayout,
        binding: u32,
        offset: *mut vk::DeviceSize,
    ) {
        offset.write(layout.object().offset(binding).into());
    }

    fn vkGetDescriptorEXT(
        device: vk::Device,
        info: *const vk::DescriptorGetInfoEXT<'_>,
        size: usize,
        descriptor: *mut c_void,
    ) {
        let (space, info, form) = (&*device.object().address_space, &*info, Form::of((*info).ty));
        descriptor.cast::<u8>().write_bytes(0, size);
        let put = |offset: u32, part: &[u8]| {
            if offset as usize + part.len() <= size {
                descriptor.cast::<u8>().add(offset as usize).copy_from(part.as_ptr(), part.len());
            }
        };
        if let Some(offset) = form.view {
            put(offset, bytes_of(&view(space, info).unwrap_or_default()));
        }
        if let Some(offset) = form.sampler {
            put(offset, bytes_of(&sampler(info).unwrap_or_default()));
        }
        if info.ty == DescriptorType::ACCELERATION_STRUCTURE_KHR {
            put(0, bytes_of(&acceleration_structures::descriptor_at(info.data.acceleration_structure)));
        } else if let Some(offset) = form.buffer {
            let descriptor =
                info.data.p_uniform_buffer.as_ref().map(|range| buffer(space, range.address, range.range));
            put(offset, bytes_of(&descriptor.unwrap_or_default()));
        }
    }

    fn vkCmdBindDescriptorBuffersEXT(
        command_buffer: vk::CommandBuffer,
        count: u32,
        infos: *const vk::DescriptorBufferBindingInfoEXT<'_>,
    ) {
        let infos = array(infos, count);
        command_buffer.object_mut().descriptor_buffers =
            std::array::from_fn(|index| infos.get(index).map_or(0, |info| info.address));
    }

    fn vkCmdSetDescriptorBufferOffsetsEXT(
        command_buffer: vk::CommandBuffer,
        bind_point: vk::PipelineBindPoint,
        layout: vk::PipelineLayout,
        first: u32,
        count: u32,
        buffers: *const u32,
        offsets: *const vk::DeviceSize,
    ) {
        let Some(bind_point) = BindPoint::new(bind_point) else { return };
        set_offsets(command_buffer, bind_point, layout, first, array(buffers, count), array(offsets, count));
    }

    fn vkCmdSetDescriptorBufferOffsets2EXT(
        command_buffer: vk::CommandBuffer,
        info: *const vk::SetDescriptorBufferOffsetsInfoEXT<'_>,
    ) {
        let vk::SetDescriptorBufferOffsetsInfoEXT { layout, first_set, set_count, .. } = *info;
        let (buffers, offsets) =
            (array((*info).p_buffer_indices, set_count), array((*info).p_offsets, set_count));
        for bind_point in BindPoints::of_stages((*info).stage_flags).iter() {
            set_offsets(command_buffer, bind_point, layout, first_set, buffers, offsets);
        }
    }

    fn vkCmdBindDescriptorBufferEmbeddedSamplersEXT(
        command_buffer: vk::CommandBuffer,
        bind_point: vk::PipelineBindPoint,
        layout: vk::PipelineLayout,
        index: u32,
    ) {
        let Some(bind_point) = BindPoint::new(bind_point) else { return };
        command_buffer.object_mut().bind_embedded_samplers(bind_point, layout.object(), index);
    }

    fn vkCmdBindDescriptorBufferEmbeddedSamplers2EXT(
        command_buffer: vk::CommandBuffer,
        info: *const vk::BindDescriptorBufferEmbeddedSamplersInfoEXT<'_>,
    ) {
        let (layout, index) = ((*info).layout.object(), (*info).set);
        for bind_point in BindPoints::of_stages((*info).stage_flags).iter() {
            command_buffer.object_mut().bind_embedded_samplers(bind_point, layout, index);
        }
    }

    fn vkGetBufferOpaqueCaptureDescriptorDataEXT(
        _device: vk::Device,
        info: *const vk::BufferCaptureDescriptorDataInfoEXT<'_>,
        data: *mut c_void,
    ) -> Result {
        data.cast::<u64>().write_unaligned((*info).buffer.object().opaque_address());
        Ok(())
    }

    fn vkGetImageOpaqueCaptureDescriptorDataEXT(
        _device: vk::Device,
        info: *const vk::ImageCaptureDescriptorDataInfoEXT<'_>,
        data: *mut c_void,
    ) -> Result {
        data.cast::<u64>().write_unaligned((*info).image.object().opaque_address());
        Ok(())
    }

    fn vkGetImageViewOpaqueCaptureDescriptorDataEXT(
        _device: vk::Device,
        info: *const vk::ImageViewCaptureDescriptorDataInfoEXT<'_>,
        data: *mut c_void,
    ) -> Result {
        data.cast::<u64>().write_unaligned((*info).image_view.object().opaque_address());
        Ok(())
    }

    /// The descriptor of a sampler holds no address, so its opaque data has no bytes.
    fn vkGetSamplerOpaqueCaptureDescriptorDataEXT(
        _device: vk::Device,
        _info: *const c_void,
        _data: *mut c_void,
    ) -> Result {
        Ok(())
    }
);
