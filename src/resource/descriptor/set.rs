//! Descriptor sets, and updates to them.

use std::sync::Arc;

use ash::vk;
use bytemuck::Pod;

use super::layout::{Binding, SetLayout};
use super::{BoundSet, BufferDescriptor, ImageDescriptor, SamplerDescriptor};
use crate::resource::allocation::Allocation;

/// A `VkDescriptorSet`: memory that compiled code reads, laid out by a [`SetLayout`].
pub struct DescriptorSet {
    layout: Arc<SetLayout>,
    memory: Allocation,
    /// The set's place in its pool.
    pub(super) place: usize,
}

impl DescriptorSet {
    pub(super) fn new(layout: &Arc<SetLayout>, place: usize) -> Result<Self, vk::Result> {
        let memory =
            Allocation::zeroed(layout.size() as usize).ok_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        let set = Self { layout: Arc::clone(layout), memory, place };
        for binding in layout.bindings_from(0) {
            for slot in set.slots(binding.number, 0).take(binding.immutable_samplers.len()) {
                slot.write_immutable_sampler();
            }
        }
        Ok(set)
    }

    pub fn layout(&self) -> &Arc<SetLayout> {
        &self.layout
    }

    /// The set as shaders see it, with its dynamic offsets at the address `dynamic_offsets`.
    pub fn bound(&self, dynamic_offsets: u64) -> BoundSet {
        BoundSet { address: self.memory.base() as u64, size: self.layout.size(), _pad: 0, dynamic_offsets }
    }

    /// The descriptors from one element of one binding on. They run over into the following bindings, as the
    /// specification's consecutive binding updates do, and end with the set.
    pub fn slots(&self, binding: u32, element: u32) -> impl Iterator<Item = Slot<'_>> {
        let mut to_skip = element;
        self.layout.bindings_from(binding).iter().flat_map(move |binding| {
            let first = to_skip.min(binding.count);
            to_skip -= first;
            (first..binding.count).map(move |element| Slot { set: self, binding, element })
        })
    }
}

/// One descriptor of a set. The application keeps its updates apart from each other and from shaders that read it.
pub struct Slot<'a> {
    set: &'a DescriptorSet,
    binding: &'a Binding,
    element: u32,
}

impl Slot<'_> {
    fn address(&self) -> *mut u8 {
        self.set
            .memory
            .base()
            .wrapping_add((self.binding.offset + self.element * self.binding.stride) as usize)
    }

    /// A descriptor of the wrong type for the binding cannot spill into its neighbour.
    fn write<T: Pod>(&self, offset: u32, value: &T) {
        if offset as usize + size_of::<T>() <= self.binding.stride as usize {
            // SAFETY: the bytes lie in this element, which lies in the set's memory.
            unsafe { self.address().add(offset as usize).cast::<T>().write_unaligned(*value) };
        }
    }

    pub fn write_buffer(&self, buffer: &BufferDescriptor) {
        self.write(0, buffer);
    }

    pub fn write_image(&self, image: &ImageDescriptor) {
        self.write(0, image);
    }

    /// Writes the sampler that `sampler` returns. It is not called where the application's handle is to be
    /// ignored: the descriptor has no sampler, or an immutable one.
    pub fn write_sampler(&self, sampler: impl FnOnce() -> SamplerDescriptor) {
        if let Some(offset) = self.binding.sampler_offset()
            && self.binding.immutable_samplers.is_empty()
        {
            self.write(offset, &sampler());
        }
    }

    fn write_immutable_sampler(&self) {
        let sampler = self.binding.immutable_samplers.get(self.element as usize);
        if let (Some(offset), Some(sampler)) = (self.binding.sampler_offset(), sampler) {
            self.write(offset, sampler);
        }
    }

    /// Copies a descriptor of the same type. An immutable sampler stays.
    pub fn copy_from(&self, source: &Slot<'_>) {
        if source.binding.stride == self.binding.stride {
            // SAFETY: both elements are `stride` bytes long and lie in their sets' memory.
            unsafe { self.address().copy_from(source.address(), self.binding.stride as usize) };
            self.write_immutable_sampler();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ash::vk::DescriptorType;

    use super::DescriptorSet;
    use crate::resource::{BindingInfo, SetLayout};

    #[test]
    fn updates_run_over_into_the_following_bindings() {
        let descriptor_type = DescriptorType::UNIFORM_BUFFER_DYNAMIC;
        let bindings = [(7, 2), (1, 3), (2, 0), (0, 1)].map(|(number, count)| BindingInfo {
            number,
            descriptor_type,
            count,
            immutable_samplers: Vec::new(),
        });
        let layout = Arc::new(SetLayout::new(bindings.into()).unwrap());
        let set = DescriptorSet::new(&layout, 0).unwrap();
        let slots = |binding, element| -> Vec<_> {
            set.slots(binding, element).map(|slot| (slot.binding.number, slot.element)).collect()
        };
        assert_eq!(slots(1, 2), [(1, 2), (7, 0), (7, 1)]);
        assert_eq!(slots(0, 5), [(7, 1)]);
        assert_eq!((layout.binding(7).unwrap().dynamic_index, layout.dynamic_count()), (Some(4), 6));
        assert!(layout.binding(2).is_none());
    }
}
