//! Set layouts and pipeline layouts: where each descriptor lies in a set's memory.

use std::sync::Arc;

use ash::vk::{self, DescriptorType};

use super::{Form, HeapLayout, MAX_RANGE, SamplerDescriptor};
use crate::device::limits::{MAX_DESCRIPTORS_IN_SET, MAX_INLINE_BLOCK_BYTES};

/// What the application says about a binding.
#[derive(Default)]
pub struct BindingInfo {
    pub number: u32,
    pub descriptor_type: DescriptorType,
    pub count: u32,
    pub form: Form,
    /// Whether each set chooses its own count, up to `count`. Only the last binding can be so.
    pub is_variable: bool,
    /// The immutable sampler of each element, if the binding has those.
    pub immutable_samplers: Vec<SamplerDescriptor>,
}

/// An array of descriptors in a set. The elements of an inline uniform block are its bytes.
#[derive(Debug, PartialEq)]
pub struct Binding {
    pub number: u32,
    pub descriptor_type: DescriptorType,
    pub count: u32,
    /// The bytes from the start of the set to the first element.
    pub offset: u32,
    pub form: Form,
    /// The first element's place among the set's dynamic offsets, if the binding has dynamic buffers.
    pub dynamic_index: Option<u32>,
    pub immutable_samplers: Vec<SamplerDescriptor>,
}

impl Binding {
    /// Whether the binding has uniform buffers, which shaders can only read.
    pub fn is_uniform_buffer(&self) -> bool {
        matches!(
            self.descriptor_type,
            DescriptorType::UNIFORM_BUFFER | DescriptorType::UNIFORM_BUFFER_DYNAMIC
        )
    }

    pub fn is_inline(&self) -> bool {
        self.descriptor_type == DescriptorType::INLINE_UNIFORM_BLOCK
    }
}

fn is_dynamic(descriptor_type: DescriptorType) -> bool {
    matches!(descriptor_type, DescriptorType::UNIFORM_BUFFER_DYNAMIC | DescriptorType::STORAGE_BUFFER_DYNAMIC)
}

/// A `VkDescriptorSetLayout`. Sets and pipeline layouts share it, since they may outlive its handle.
#[derive(Debug, Default, PartialEq)]
pub struct SetLayout {
    /// The bindings that have elements, in the order of their numbers, which is also their order in memory.
    bindings: Vec<Binding>,
    /// The bytes of all the bindings but a variable one.
    fixed_size: u32,
    variable: Option<VariableBinding>,
    dynamic_count: u32,
    /// Whether the layout's sets lie in the application's buffers.
    pub is_for_buffers: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct VariableBinding {
    number: u32,
    descriptor_type: DescriptorType,
    stride: u32,
    max_count: u32,
}

impl SetLayout {
    pub fn new(mut bindings: Vec<BindingInfo>) -> Result<Self, vk::Result> {
        bindings.sort_unstable_by_key(|binding| binding.number);
        let variable = bindings.last().filter(|last| last.is_variable).map(|last| VariableBinding {
            number: last.number,
            stride: last.form.size,
            descriptor_type: last.descriptor_type,
            max_count: last.count,
        });
        bindings.retain(|binding| binding.count > 0);
        let mut layout = Self { variable, ..Self::default() };
        layout
            .bindings
            .try_reserve_exact(bindings.len())
            .map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        for BindingInfo { number, descriptor_type, count, form, immutable_samplers, .. } in bindings {
            let offset = layout.fixed_size;
            let end = u64::from(offset) + u64::from(form.size) * u64::from(count);
            if end > MAX_RANGE {
                return Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
            }
            layout.fixed_size = end as u32;
            let dynamic_index = is_dynamic(descriptor_type).then_some(layout.dynamic_count);
            layout.dynamic_count += dynamic_index.map_or(0, |_| count);
            let binding =
                Binding { number, descriptor_type, count, offset, form, dynamic_index, immutable_samplers };
            layout.bindings.push(binding);
        }
        layout.fixed_size -= layout.variable_size(u32::MAX);
        Ok(layout)
    }

    pub fn binding(&self, number: u32) -> Option<&Binding> {
        self.bindings_from(number).first().filter(|binding| binding.number == number)
    }

    /// The offset in a set at which a binding starts, even one with no element.
    pub fn offset(&self, number: u32) -> u32 {
        self.bindings_from(number).first().map_or(self.size(u32::MAX), |binding| binding.offset)
    }

    /// Whether only the application knows where a binding's memory ends.
    pub fn is_unbounded(&self, number: u32) -> bool {
        self.is_for_buffers && self.variable.is_some_and(|variable| variable.number == number)
    }

    /// The bindings whose number is at least `first`.
    pub(super) fn bindings_from(&self, first: u32) -> &[Binding] {
        &self.bindings[self.bindings.partition_point(|binding| binding.number < first)..]
    }

    /// The bytes in a set whose variable binding, if there is one, has `variable_count` elements.
    pub fn size(&self, variable_count: u32) -> u32 {
        self.fixed_size + self.variable_size(variable_count)
    }

    fn variable_size(&self, count: u32) -> u32 {
        self.variable.map_or(0, |variable| count.min(variable.max_count) * variable.stride)
    }

    /// The greatest count that the variable binding could have been declared with, or 0 if there is none.
    pub fn max_variable_count(&self) -> u32 {
        match self.variable {
            None => 0,
            Some(VariableBinding { descriptor_type: DescriptorType::INLINE_UNIFORM_BLOCK, .. }) => {
                MAX_INLINE_BLOCK_BYTES
            }
            Some(VariableBinding { stride, .. }) => {
                ((MAX_RANGE as u32 - self.fixed_size) / stride.max(1)).min(MAX_DESCRIPTORS_IN_SET)
            }
        }
    }

    /// How many dynamic offsets a set takes when it is bound.
    pub fn dynamic_count(&self) -> u32 {
        self.dynamic_count
    }
}

/// A `VkPipelineLayout`. Pipelines share it, since they may outlive its handle. Push constants need no layout:
/// every stage sees all of them.
#[derive(Default, PartialEq)]
pub struct PipelineLayout {
    pub sets: Vec<Option<Arc<SetLayout>>>,
    /// The mappings of a shader that uses descriptor heaps. Such a shader has a layout of its own, with no sets.
    pub heaps: Option<HeapLayout>,
}

impl PipelineLayout {
    pub fn set(&self, set: u32) -> Option<&Arc<SetLayout>> {
        self.sets.get(set as usize)?.as_ref()
    }

    pub fn binding(&self, set: u32, number: u32) -> Option<&Binding> {
        self.set(set)?.binding(number)
    }
}
