//! Descriptor heaps: the form that descriptors have there, and how a shader's bindings are mapped to them.
//!
//! The specification allows 64 bytes for an image, which is less than its descriptor has. A view of one plane is the start
//! of its descriptor, and a multi-planar view is the address of a copy that its image keeps.

use std::mem::offset_of;

use bytemuck::{Pod, Zeroable};

use super::{ImageDescriptor, SamplerDescriptor};
use crate::device::limits::{HEAP_IMAGE_BYTES, HEAP_SAMPLER_BYTES};
use crate::host_memory::OutOfMemory;
use crate::registry::vk;
use crate::resource::{PlaneDescriptor, SamplerDescription};

const _: () = assert!(size_of::<SamplerDescriptor>() == HEAP_SAMPLER_BYTES as usize);
const _: () =
    assert!(offset_of!(ImageDescriptor, planes) + size_of::<PlaneDescriptor>() == HEAP_IMAGE_BYTES as usize);

/// One of the two heaps. Binding heaps unbinds all sets, so each is bound in the place of the set with its number.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum DescriptorHeap {
    Resources,
    Samplers,
}

/// A `VkDescriptorMappingSourceEXT` that the device has.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum MappingSource {
    ConstantOffset,
    PushIndex,
    IndirectIndex,
    IndirectIndexArray,
    HeapData,
    PushData,
    PushAddress,
    IndirectAddress,
    RecordIndex,
    RecordData,
    RecordAddress,
}

/// The terms of the place of a descriptor or of data. Those that a [`MappingSource`] does not have are zero.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug, Pod, Zeroable)]
pub struct HeapLocator {
    pub heap_offset: u32,
    /// The offset in push data, or in the shader record.
    pub push_offset: u32,
    pub address_offset: u32,
    pub index_stride: u32,
    pub array_stride: u32,
}

/// A `VkDescriptorSetAndBindingMappingEXT`. Shader binaries store its words as they stand here.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug, Pod, Zeroable)]
pub struct BindingMapping {
    pub set: u32,
    pub first_binding: u32,
    pub binding_count: u32,
    /// The `VkSpirvResourceTypeFlagsEXT` of the variables that are mapped.
    pub resource_mask: u32,
    pub source: i32,
    /// This is nonzero if one word has the indices of both the image and the sampler of a combined image sampler.
    pub has_combined_index: u32,
    pub resource: HeapLocator,
    /// The place of the sampler of a combined image sampler.
    pub sampler: HeapLocator,
    pub has_embedded_sampler: u32,
    pub embedded_sampler: SamplerDescription,
}

impl BindingMapping {
    pub fn source(&self) -> Option<MappingSource> {
        use vk::DescriptorMappingSourceEXT as Source;
        Some(match Source(self.source) {
            Source::HEAP_WITH_CONSTANT_OFFSET_EXT => MappingSource::ConstantOffset,
            Source::HEAP_WITH_PUSH_INDEX_EXT => MappingSource::PushIndex,
            Source::HEAP_WITH_INDIRECT_INDEX_EXT => MappingSource::IndirectIndex,
            Source::HEAP_WITH_INDIRECT_INDEX_ARRAY_EXT => MappingSource::IndirectIndexArray,
            Source::RESOURCE_HEAP_DATA_EXT => MappingSource::HeapData,
            Source::PUSH_DATA_EXT => MappingSource::PushData,
            Source::PUSH_ADDRESS_EXT => MappingSource::PushAddress,
            Source::INDIRECT_ADDRESS_EXT => MappingSource::IndirectAddress,
            Source::HEAP_WITH_SHADER_RECORD_INDEX_EXT => MappingSource::RecordIndex,
            Source::SHADER_RECORD_DATA_EXT => MappingSource::RecordData,
            Source::SHADER_RECORD_ADDRESS_EXT => MappingSource::RecordAddress,
            _ => return None,
        })
    }

    /// Says whether the image may be multi-planar, which only a Y′CbCr conversion can sample.
    pub fn has_conversion(&self) -> bool {
        self.has_embedded_sampler != 0 && self.embedded_sampler.has_conversion()
    }
}

/// What a shader that uses heaps has in place of set layouts.
pub struct HeapLayout {
    /// Each mapping, with the descriptor of its embedded sampler if it has one.
    mappings: Vec<(BindingMapping, Option<SamplerDescriptor>)>,
}

impl HeapLayout {
    pub fn new(given: &[BindingMapping]) -> Result<Self, OutOfMemory> {
        let mut mappings = Vec::new();
        mappings.try_reserve_exact(given.len()).map_err(|_| OutOfMemory)?;
        mappings.extend(given.iter().map(|&mapping| {
            (mapping, (mapping.has_embedded_sampler != 0).then(|| mapping.embedded_sampler.descriptor()))
        }));
        Ok(Self { mappings })
    }

    /// Finds the mapping of a variable and its embedded sampler, given the bit of the variable's type of resource.
    pub fn mapping(
        &self,
        set: u32,
        binding: u32,
        resource_bit: u32,
    ) -> Option<&(BindingMapping, Option<SamplerDescriptor>)> {
        self.mappings.iter().find(|(mapping, _)| {
            let index = binding.checked_sub(mapping.first_binding);
            mapping.set == set
                && index.is_some_and(|index| index < mapping.binding_count)
                && mapping.resource_mask & resource_bit != 0
        })
    }

    /// Says whether any mapping reads the record of a shader of a ray tracing pipeline.
    pub fn reads_shader_record(&self) -> bool {
        use MappingSource::{RecordAddress, RecordData, RecordIndex};
        self.mappings
            .iter()
            .any(|(mapping, _)| matches!(mapping.source(), Some(RecordIndex | RecordData | RecordAddress)))
    }

    /// Says whether any mapping reads push data.
    pub fn reads_push_data(&self) -> bool {
        self.mappings.iter().any(|(mapping, _)| mapping.source() != Some(MappingSource::ConstantOffset))
    }
}

impl PartialEq for HeapLayout {
    fn eq(&self, other: &Self) -> bool {
        self.mappings.iter().map(|(mapping, _)| mapping).eq(other.mappings.iter().map(|(mapping, _)| mapping))
    }
}
