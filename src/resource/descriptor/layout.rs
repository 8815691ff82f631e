//! Set layouts and pipeline layouts: where each descriptor lies in a set's memory.

use std::sync::Arc;

use ash::vk::{self, DescriptorType};

use super::{BufferDescriptor, ImageDescriptor, MAX_RANGE, SamplerDescriptor};

/// What the application says about a binding.
pub struct BindingInfo {
    pub number: u32,
    pub descriptor_type: DescriptorType,
    pub count: u32,
    /// One for each element, or none.
    pub immutable_samplers: Vec<SamplerDescriptor>,
}

/// An array of descriptors in a set.
#[derive(Debug)]
pub struct Binding {
    pub number: u32,
    pub descriptor_type: DescriptorType,
    pub count: u32,
    /// The bytes from the start of the set to the first element.
    pub offset: u32,
    pub stride: u32,
    /// For dynamic buffers, the first element's place among the set's dynamic offsets.
    pub dynamic_index: Option<u32>,
    pub immutable_samplers: Vec<SamplerDescriptor>,
}

impl Binding {
    /// Whether shaders can only read it.
    pub fn is_uniform_buffer(&self) -> bool {
        matches!(
            self.descriptor_type,
            DescriptorType::UNIFORM_BUFFER | DescriptorType::UNIFORM_BUFFER_DYNAMIC
        )
    }

    /// Where the sampler lies in an element, if the element has one.
    pub fn sampler_offset(&self) -> Option<u32> {
        match self.descriptor_type {
            DescriptorType::SAMPLER => Some(0),
            DescriptorType::COMBINED_IMAGE_SAMPLER => Some(size_of::<ImageDescriptor>() as u32),
            _ => None,
        }
    }
}

/// The size of one descriptor.
pub(super) fn stride(descriptor_type: DescriptorType) -> u32 {
    let bytes = match descriptor_type {
        DescriptorType::SAMPLER => size_of::<SamplerDescriptor>(),
        DescriptorType::COMBINED_IMAGE_SAMPLER => {
            size_of::<ImageDescriptor>() + size_of::<SamplerDescriptor>()
        }
        DescriptorType::UNIFORM_BUFFER | DescriptorType::STORAGE_BUFFER => size_of::<BufferDescriptor>(),
        dynamic if is_dynamic(dynamic) => size_of::<BufferDescriptor>(),
        _ => size_of::<ImageDescriptor>(),
    };
    bytes as u32
}

fn is_dynamic(descriptor_type: DescriptorType) -> bool {
    matches!(descriptor_type, DescriptorType::UNIFORM_BUFFER_DYNAMIC | DescriptorType::STORAGE_BUFFER_DYNAMIC)
}

/// A `VkDescriptorSetLayout`. Sets and pipeline layouts share it, since they may outlive its handle.
#[derive(Debug, Default)]
pub struct SetLayout {
    /// In the order of their numbers, which is also their order in memory. None is empty.
    bindings: Vec<Binding>,
    size: u32,
    dynamic_count: u32,
}

impl SetLayout {
    pub fn new(mut bindings: Vec<BindingInfo>) -> Result<Self, vk::Result> {
        bindings.retain(|binding| binding.count > 0);
        bindings.sort_unstable_by_key(|binding| binding.number);
        let mut layout = Self::default();
        layout
            .bindings
            .try_reserve_exact(bindings.len())
            .map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        for BindingInfo { number, descriptor_type, count, immutable_samplers } in bindings {
            let (offset, stride) = (layout.size, stride(descriptor_type));
            let end = u64::from(offset) + u64::from(stride) * u64::from(count);
            if end > MAX_RANGE {
                return Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
            }
            layout.size = end as u32;
            let dynamic_index = is_dynamic(descriptor_type).then_some(layout.dynamic_count);
            layout.dynamic_count += dynamic_index.map_or(0, |_| count);
            let binding =
                Binding { number, descriptor_type, count, offset, stride, dynamic_index, immutable_samplers };
            layout.bindings.push(binding);
        }
        Ok(layout)
    }

    pub fn binding(&self, number: u32) -> Option<&Binding> {
        self.bindings_from(number).first().filter(|binding| binding.number == number)
    }

    /// The bindings whose number is at least `first`.
    pub(super) fn bindings_from(&self, first: u32) -> &[Binding] {
        &self.bindings[self.bindings.partition_point(|binding| binding.number < first)..]
    }

    /// The bytes in a set.
    pub fn size(&self) -> u32 {
        self.size
    }

    /// How many dynamic offsets a set takes when it is bound.
    pub fn dynamic_count(&self) -> u32 {
        self.dynamic_count
    }
}

/// A `VkPipelineLayout`. Pipelines share it, since they may outlive its handle. Push constants need no layout:
/// every stage sees all of them.
#[derive(Debug, Default)]
pub struct PipelineLayout {
    pub sets: Vec<Option<Arc<SetLayout>>>,
}

impl PipelineLayout {
    pub fn binding(&self, set: u32, number: u32) -> Option<&Binding> {
        self.sets.get(set as usize)?.as_ref()?.binding(number)
    }
}
