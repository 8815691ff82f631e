//! Flattens the mappings from a shader's bindings to descriptor heaps.

use std::ffi::c_void;
use std::sync::Arc;

use crate::api::arguments::{array, collect};
use crate::api::{Result, chain, samplers};
use crate::registry::vk;
use crate::resource::{BindingMapping, HeapLayout, HeapLocator, MappingSource, PipelineLayout};

/// Reads the mappings in the chain of a shader or of a pipeline's stage.
pub unsafe fn read(first: *const c_void) -> Result<Vec<BindingMapping>> {
    let given = chain::find::<vk::ShaderDescriptorSetAndBindingMappingInfoEXT<'_>>(first)
        .map_or(&[][..], |info| array(info.p_mappings, info.mapping_count));
    collect(given.iter().map(|each| mapping(each)))
}

/// Makes the layout of a shader that uses heaps.
pub fn layout(mappings: &[BindingMapping]) -> Result<Arc<PipelineLayout>> {
    let heaps = HeapLayout::new(mappings)?;
    Ok(Arc::new(PipelineLayout { sets: Vec::new(), heaps: Some(heaps) }))
}

unsafe fn mapping(info: &vk::DescriptorSetAndBindingMappingEXT<'_>) -> BindingMapping {
    let mut mapping = BindingMapping {
        set: info.descriptor_set,
        first_binding: info.first_binding,
        binding_count: info.binding_count,
        resource_mask: info.resource_mask.0,
        source: info.source.0,
        ..BindingMapping::default()
    };
    let (data, mut embedded) = (&info.source_data, std::ptr::null());
    // Each array has the members of a `HeapLocator`, in order.
    let [resource, sampler] = match mapping.source() {
        Some(MappingSource::ConstantOffset) => {
            let it = data.constant_offset;
            embedded = it.p_embedded_sampler;
            [
                [it.heap_offset, 0, 0, 0, it.heap_array_stride],
                [it.sampler_heap_offset, 0, 0, 0, it.sampler_heap_array_stride],
            ]
        }
        Some(MappingSource::PushIndex) => {
            let it = data.push_index;
            (embedded, mapping.has_combined_index) =
                (it.p_embedded_sampler, it.use_combined_image_sampler_index);
            [
                [it.heap_offset, it.push_offset, 0, it.heap_index_stride, it.heap_array_stride],
                [
                    it.sampler_heap_offset,
                    it.sampler_push_offset,
                    0,
                    it.sampler_heap_index_stride,
                    it.sampler_heap_array_stride,
                ],
            ]
        }
        Some(MappingSource::IndirectIndex) => {
            let it = data.indirect_index;
            (embedded, mapping.has_combined_index) =
                (it.p_embedded_sampler, it.use_combined_image_sampler_index);
            [
                [
                    it.heap_offset,
                    it.push_offset,
                    it.address_offset,
                    it.heap_index_stride,
                    it.heap_array_stride,
                ],
                [
                    it.sampler_heap_offset,
                    it.sampler_push_offset,
                    it.sampler_address_offset,
                    it.sampler_heap_index_stride,
                    it.sampler_heap_array_stride,
                ],
            ]
        }
        Some(MappingSource::IndirectIndexArray) => {
            let it = data.indirect_index_array;
            (embedded, mapping.has_combined_index) =
                (it.p_embedded_sampler, it.use_combined_image_sampler_index);
            [
                [it.heap_offset, it.push_offset, it.address_offset, it.heap_index_stride, 0],
                [
                    it.sampler_heap_offset,
                    it.sampler_push_offset,
                    it.sampler_address_offset,
                    it.sampler_heap_index_stride,
                    0,
                ],
            ]
        }
        Some(MappingSource::HeapData) => {
            [[data.heap_data.heap_offset, data.heap_data.push_offset, 0, 0, 0], [0; 5]]
        }
        Some(MappingSource::PushData) => [[0, data.push_data_offset, 0, 0, 0], [0; 5]],
        Some(MappingSource::PushAddress) => [[0, data.push_address_offset, 0, 0, 0], [0; 5]],
        Some(MappingSource::IndirectAddress) => {
            [[0, data.indirect_address.push_offset, data.indirect_address.address_offset, 0, 0], [0; 5]]
        }
        Some(MappingSource::RecordIndex) => {
            let it = data.shader_record_index;
            (embedded, mapping.has_combined_index) =
                (it.p_embedded_sampler, it.use_combined_image_sampler_index);
            [
                [it.heap_offset, it.shader_record_offset, 0, it.heap_index_stride, it.heap_array_stride],
                [
                    it.sampler_heap_offset,
                    it.sampler_shader_record_offset,
                    0,
                    it.sampler_heap_index_stride,
                    it.sampler_heap_array_stride,
                ],
            ]
        }
        Some(MappingSource::RecordData) => [[0, data.shader_record_data_offset, 0, 0, 0], [0; 5]],
        Some(MappingSource::RecordAddress) => [[0, data.shader_record_address_offset, 0, 0, 0], [0; 5]],
        None => [[0; 5]; 2],
    };
    [mapping.resource, mapping.sampler] = [resource, sampler].map(bytemuck::cast::<[u32; 5], HeapLocator>);
    if let Some(embedded) = embedded.as_ref() {
        (mapping.has_embedded_sampler, mapping.embedded_sampler) = (1, samplers::description(embedded));
    }
    mapping
}
