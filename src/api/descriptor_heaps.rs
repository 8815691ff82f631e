//! The chapter "Descriptor Heaps". A heap is bound like a set, and push data is push constants.

use ash::vk::DescriptorType;
use bytemuck::bytes_of;

use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::api::{
    Result, acceleration_structures, addresses, binding, descriptor_buffers, resources, samplers,
};
use crate::command::{BindPoint, Command};
use crate::device::limits::{BUFFER_DESCRIPTOR_BYTES, HEAP_IMAGE_BYTES, HEAP_SAMPLER_BYTES, MAX_HEAP_BYTES};
use crate::format;
use crate::registry::vk;
use crate::resource::{BoundSet, BufferView, DescriptorHeap, Placement};

fn descriptor_bytes(descriptor_type: DescriptorType) -> usize {
    match descriptor_type {
        DescriptorType::SAMPLER => HEAP_SAMPLER_BYTES as usize,
        DescriptorType::UNIFORM_BUFFER
        | DescriptorType::STORAGE_BUFFER
        | DescriptorType::ACCELERATION_STRUCTURE_KHR => BUFFER_DESCRIPTOR_BYTES,
        _ => HEAP_IMAGE_BYTES as usize,
    }
}

/// Fills the place of a descriptor with the start of some bytes, and with zeros after them.
unsafe fn write(place: &vk::HostAddressRangeEXT, descriptor_type: DescriptorType, bytes: &[u8]) {
    let size = descriptor_bytes(descriptor_type).min(place.size);
    place.address.cast::<u8>().write_bytes(0, size);
    place.address.cast::<u8>().copy_from(bytes.as_ptr(), bytes.len().min(size));
}

unsafe fn write_resource(
    device: vk::Device,
    info: &vk::ResourceDescriptorInfoEXT<'_>,
    place: &vk::HostAddressRangeEXT,
) -> Result {
    let buffer = |range: &vk::DeviceAddressRangeKHR| {
        descriptor_buffers::buffer(&device.object().address_space, range.address, range.size)
    };
    match info.ty {
        DescriptorType::UNIFORM_BUFFER | DescriptorType::STORAGE_BUFFER => {
            write(
                place,
                info.ty,
                bytes_of(&info.data.p_address_range.as_ref().map(buffer).unwrap_or_default()),
            );
        }
        DescriptorType::UNIFORM_TEXEL_BUFFER | DescriptorType::STORAGE_TEXEL_BUFFER => {
            let texels = info.data.p_texel_buffer.as_ref().filter(|texels| texels.address_range.address != 0);
            let view = texels.and_then(|texels| {
                Some(BufferView::of(buffer(&texels.address_range), format::describe(texels.format)?))
            });
            write(place, info.ty, view.as_ref().map_or(&[], |view| bytes_of(view.descriptor())));
        }
        DescriptorType::SAMPLED_IMAGE | DescriptorType::STORAGE_IMAGE | DescriptorType::INPUT_ATTACHMENT => {
            // Whatever the descriptor points to belongs to the image, so the view is not needed afterwards.
            let descriptor = match info.data.p_image.as_ref() {
                Some(image) => {
                    resources::new_view(&*image.p_view, Placement::Anywhere)?.heap_descriptor(info.ty)?
                }
                None => Default::default(),
            };
            write(place, info.ty, bytes_of(&descriptor));
        }
        DescriptorType::ACCELERATION_STRUCTURE_KHR => {
            let address = info.data.p_address_range.as_ref().map_or(0, |range| range.address);
            write(place, info.ty, bytes_of(&acceleration_structures::descriptor_at(address)));
        }
        _ => write(place, info.ty, &[]),
    }
    Ok(())
}

/// Binds a heap at every bind point. The driver needs none of the range that the application has reserved for it.
pub unsafe fn bind(command_buffer: vk::CommandBuffer, heap: DescriptorHeap, info: &vk::BindHeapInfoEXT<'_>) {
    let range = addresses::range(command_buffer, &info.heap_range);
    let set = BoundSet {
        address: range.address,
        size: range.size.min(MAX_HEAP_BYTES) as u32,
        ..BoundSet::default()
    };
    for bind_point in BindPoint::ALL {
        command_buffer.object_mut().record(Command::BindSet { bind_point, index: heap as u32, set });
    }
}

commands!(
    fn vkGetPhysicalDeviceDescriptorSizeEXT(
        _physical_device: vk::PhysicalDevice,
        descriptor_type: DescriptorType,
    ) -> vk::DeviceSize {
        descriptor_bytes(descriptor_type) as u64
    }

    fn vkWriteSamplerDescriptorsEXT(
        _device: vk::Device,
        count: u32,
        infos: *const vk::SamplerCreateInfo<'_>,
        places: *const vk::HostAddressRangeEXT,
    ) -> Result {
        for (info, place) in array(infos, count).iter().zip(array(places, count)) {
            write(place, DescriptorType::SAMPLER, bytes_of(&samplers::description(info).descriptor()));
        }
        Ok(())
    }

    fn vkWriteResourceDescriptorsEXT(
        device: vk::Device,
        count: u32,
        infos: *const vk::ResourceDescriptorInfoEXT<'_>,
        places: *const vk::HostAddressRangeEXT,
    ) -> Result {
        array(infos, count)
            .iter()
            .zip(array(places, count))
            .try_for_each(|(info, place)| write_resource(device, info, place))
    }

    fn vkCmdBindSamplerHeapEXT(command_buffer: vk::CommandBuffer, info: *const vk::BindHeapInfoEXT<'_>) {
        bind(command_buffer, DescriptorHeap::Samplers, &*info);
    }

    fn vkCmdBindResourceHeapEXT(command_buffer: vk::CommandBuffer, info: *const vk::BindHeapInfoEXT<'_>) {
        bind(command_buffer, DescriptorHeap::Resources, &*info);
    }

    fn vkCmdPushDataEXT(command_buffer: vk::CommandBuffer, info: *const vk::PushDataInfoEXT<'_>) {
        let (layout, stages, data) = (vk::PipelineLayout::null(), vk::ShaderStageFlags::ALL, (*info).data);
        binding::vkCmdPushConstants(
            command_buffer,
            layout,
            stages,
            (*info).offset,
            data.size as u32,
            data.address,
        );
    }

    fn vkGetImageOpaqueCaptureDataEXT(
        _device: vk::Device,
        count: u32,
        images: *const vk::Image,
        places: *mut vk::HostAddressRangeEXT,
    ) -> Result {
        for (image, place) in array(images, count).iter().zip(array(places, count)) {
            place.address.cast::<u64>().write_unaligned(image.object().opaque_address());
        }
        Ok(())
    }

    /// A sampler holds its own border colour, so an index stands for nothing and only has to be distinct.
    fn vkRegisterCustomBorderColorEXT(
        device: vk::Device,
        _color: *const vk::SamplerCustomBorderColorCreateInfoEXT<'_>,
        is_requested: vk::Bool32,
        index: *mut u32,
    ) -> Result {
        index.write(device.object().border_colors.register((is_requested != vk::FALSE).then(|| *index))?);
        Ok(())
    }

    fn vkUnregisterCustomBorderColorEXT(device: vk::Device, index: u32) {
        device.object().border_colors.unregister(index);
    }
);
