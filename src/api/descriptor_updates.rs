//! The section "Descriptor Set Updates". A plain write is lowered to the entry of a template.

use std::ffi::c_void;

use ash::vk::{self, DescriptorType};

use crate::api::arguments::{array, collect, strided};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, acceleration_structures, chain};
use crate::command::BindPoint;
use crate::resource::DescriptorSet;

pub struct Template {
    entries: Vec<vk::DescriptorUpdateTemplateEntry>,
    /// The bind point that a template for push descriptors writes to. Other templates may be given any value.
    pub bind_point: Option<BindPoint>,
}

handles!(vk::DescriptorUpdateTemplate => Template);

impl Template {
    pub unsafe fn write(&self, set: &DescriptorSet, data: *const c_void) {
        self.entries.iter().for_each(|entry| write_entry(set, entry, data));
    }
}

/// The structure that describes a descriptor of some type.
enum Info {
    Buffer,
    TexelBuffer,
    Image,
    Bytes,
    Structure,
}

impl Info {
    fn of(descriptor_type: DescriptorType) -> Option<Self> {
        match descriptor_type {
            DescriptorType::UNIFORM_BUFFER
            | DescriptorType::STORAGE_BUFFER
            | DescriptorType::UNIFORM_BUFFER_DYNAMIC
            | DescriptorType::STORAGE_BUFFER_DYNAMIC => Some(Self::Buffer),
            DescriptorType::UNIFORM_TEXEL_BUFFER | DescriptorType::STORAGE_TEXEL_BUFFER => {
                Some(Self::TexelBuffer)
            }
            DescriptorType::SAMPLER
            | DescriptorType::COMBINED_IMAGE_SAMPLER
            | DescriptorType::SAMPLED_IMAGE
            | DescriptorType::STORAGE_IMAGE
            | DescriptorType::INPUT_ATTACHMENT => Some(Self::Image),
            DescriptorType::INLINE_UNIFORM_BLOCK => Some(Self::Bytes),
            DescriptorType::ACCELERATION_STRUCTURE_KHR => Some(Self::Structure),
            _ => None,
        }
    }
}

/// Writes the descriptors of one entry. Only the handles that their type calls for are followed, and a
/// null handle gives the null descriptor.
unsafe fn write_entry(set: &DescriptorSet, entry: &vk::DescriptorUpdateTemplateEntry, data: *const c_void) {
    let slots = set.slots(entry.dst_binding, entry.dst_array_element);
    let (first, count, stride) = (data.wrapping_byte_add(entry.offset), entry.descriptor_count, entry.stride);
    match Info::of(entry.descriptor_type) {
        Some(Info::Buffer) => {
            for (info, slot) in strided::<vk::DescriptorBufferInfo>(first.cast(), count, stride).zip(slots) {
                let descriptor =
                    info.buffer.optional().map(|buffer| buffer.descriptor(info.offset, info.range));
                slot.write_buffer(&descriptor.unwrap_or_default());
            }
        }
        Some(Info::TexelBuffer) => {
            for (view, slot) in strided::<vk::BufferView>(first.cast(), count, stride).zip(slots) {
                slot.write_image(&view.optional().map(|view| *view.descriptor()).unwrap_or_default());
            }
        }
        Some(Info::Image) => {
            for (info, slot) in strided::<vk::DescriptorImageInfo>(first.cast(), count, stride).zip(slots) {
                if entry.descriptor_type != DescriptorType::SAMPLER {
                    let view = info.image_view.optional().map(|view| view.descriptor(entry.descriptor_type));
                    slot.write_image(&view.unwrap_or_default());
                }
                if matches!(
                    entry.descriptor_type,
                    DescriptorType::SAMPLER | DescriptorType::COMBINED_IMAGE_SAMPLER
                ) {
                    slot.write_sampler(|| {
                        info.sampler.optional().map(|sampler| *sampler.descriptor()).unwrap_or_default()
                    });
                }
            }
        }
        Some(Info::Bytes) => {
            array(first.cast(), count).iter().zip(slots).for_each(|(&byte, slot)| slot.write_inline(byte))
        }
        Some(Info::Structure) => {
            for (structure, slot) in strided(first.cast(), count, stride).zip(slots) {
                slot.write_buffer(&acceleration_structures::descriptor(structure));
            }
        }
        None => {}
    }
}

pub unsafe fn write_descriptors(set: &DescriptorSet, write: &vk::WriteDescriptorSet<'_>) {
    let (data, stride) = match Info::of(write.descriptor_type) {
        Some(Info::Buffer) => (write.p_buffer_info.cast(), size_of::<vk::DescriptorBufferInfo>()),
        Some(Info::TexelBuffer) => (write.p_texel_buffer_view.cast(), size_of::<vk::BufferView>()),
        Some(Info::Image) => (write.p_image_info.cast(), size_of::<vk::DescriptorImageInfo>()),
        Some(Info::Bytes) => {
            let Some(block) = chain::find::<vk::WriteDescriptorSetInlineUniformBlock<'_>>(write.p_next)
            else {
                return;
            };
            (block.p_data, 1)
        }
        Some(Info::Structure) => {
            let Some(list) = chain::find::<vk::WriteDescriptorSetAccelerationStructureKHR<'_>>(write.p_next)
            else {
                return;
            };
            (list.p_acceleration_structures.cast(), size_of::<vk::AccelerationStructureKHR>())
        }
        None => return,
    };
    let entry = vk::DescriptorUpdateTemplateEntry {
        dst_binding: write.dst_binding,
        dst_array_element: write.dst_array_element,
        descriptor_count: write.descriptor_count,
        descriptor_type: write.descriptor_type,
        offset: 0,
        stride,
    };
    write_entry(set, &entry, data);
}

unsafe fn copy_descriptors(copy: &vk::CopyDescriptorSet<'_>) {
    let sources = copy.src_set.object().slots(copy.src_binding, copy.src_array_element);
    let destinations = copy.dst_set.object().slots(copy.dst_binding, copy.dst_array_element);
    for (source, destination) in sources.zip(destinations).take(copy.descriptor_count as usize) {
        destination.copy_from(&source);
    }
}

commands!(
    fn vkUpdateDescriptorSets(
        _device: vk::Device,
        write_count: u32,
        writes: *const vk::WriteDescriptorSet<'_>,
        copy_count: u32,
        copies: *const vk::CopyDescriptorSet<'_>,
    ) {
        array(writes, write_count).iter().for_each(|write| write_descriptors(write.dst_set.object(), write));
        array(copies, copy_count).iter().for_each(|copy| copy_descriptors(copy));
    }

    fn vkCreateDescriptorUpdateTemplate(
        device: vk::Device,
        info: *const vk::DescriptorUpdateTemplateCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        template: *mut vk::DescriptorUpdateTemplate,
    ) -> Result {
        let entries = array((*info).p_descriptor_update_entries, (*info).descriptor_update_entry_count);
        let (entries, bind_point) =
            (collect(entries.iter().copied())?, BindPoint::new((*info).pipeline_bind_point));
        device.create(allocator, Template { entries, bind_point }, template)
    }

    fn vkDestroyDescriptorUpdateTemplate(
        device: vk::Device,
        template: vk::DescriptorUpdateTemplate,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, template);
    }

    fn vkUpdateDescriptorSetWithTemplate(
        _device: vk::Device,
        set: vk::DescriptorSet,
        template: vk::DescriptorUpdateTemplate,
        data: *const c_void,
    ) {
        template.object().write(set.object(), data);
    }
);
