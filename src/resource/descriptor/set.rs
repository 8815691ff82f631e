//! Descriptor sets, and updates to them.

use std::sync::Arc;

use ash::vk;
use bytemuck::Pod;

use super::layout::{Binding, SetLayout};
use super::{BoundSet, BufferDescriptor, ImageDescriptor, SamplerDescriptor};
use crate::resource::allocation::Allocation;
use crate::resource::memory::SLACK;

/// A `VkDescriptorSet`: memory that compiled code reads, laid out by a [`SetLayout`].
pub struct DescriptorSet {
    layout: Arc<SetLayout>,
    memory: Allocation,
    size: u32,
    /// The set's place in its pool.
    pub(super) place: usize,
}

impl DescriptorSet {
    pub(super) fn new(
        layout: &Arc<SetLayout>,
        variable_count: u32,
        place: usize,
    ) -> Result<Self, vk::Result> {
        let size = layout.size(variable_count);
        // Shaders read an inline uniform block as they read a buffer.
        let memory = Allocation::zeroed(size as usize + SLACK).ok_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        let set = Self { layout: Arc::clone(layout), memory, size, place };
        for binding in layout.bindings_from(0) {
            for slot in set.slots(binding.number, 0).take(binding.immutable_samplers.len()) {
                slot.write_immutable_sampler();
            }
        }
        Ok(set)
    }

    /// A set outside any pool, for push descriptors. It starts with what `earlier` holds in bindings of the same
    /// number and type.
    pub fn for_pushing(layout: &Arc<SetLayout>, earlier: Option<&Self>) -> Result<Self, vk::Result> {
        let set = Self::new(layout, 0, 0)?;
        let Some(earlier) = earlier else { return Ok(set) };
        for binding in layout.bindings_from(0) {
            let old = earlier.layout.binding(binding.number);
            if let Some(old) = old.filter(|old| old.descriptor_type == binding.descriptor_type) {
                let pairs = set.slots(binding.number, 0).zip(earlier.slots(binding.number, 0));
                pairs.take(binding.count.min(old.count) as usize).for_each(|(new, old)| new.copy_from(&old));
            }
        }
        Ok(set)
    }

    pub fn bytes(&mut self) -> &[u8] {
        // SAFETY: the memory has this size, and no slot exists to write it while the set is borrowed mutably.
        unsafe { std::slice::from_raw_parts(self.memory.base(), self.size as usize) }
    }

    pub fn layout(&self) -> &Arc<SetLayout> {
        &self.layout
    }

    /// The set as shaders see it, with its dynamic offsets at the address `dynamic_offsets`.
    pub fn bound(&self, dynamic_offsets: u64) -> BoundSet {
        BoundSet { address: self.memory.base() as u64, size: self.size, _pad: 0, dynamic_offsets }
    }

    /// The descriptors from one element of one binding on. They run over into the following bindings, as the
    /// specification's consecutive binding updates do, and end with the set.
    pub fn slots(&self, binding: u32, element: u32) -> impl Iterator<Item = DescriptorElement<'_>> {
        let mut to_skip = element;
        self.layout.bindings_from(binding).iter().flat_map(move |binding| {
            let first = to_skip.min(binding.count);
            to_skip -= first;
            let count = binding.count.min((self.size - binding.offset) / binding.form.size);
            (first..count).map(move |element| DescriptorElement { set: self, binding, element })
        })
    }
}

/// One descriptor of a set. The application keeps its updates apart from each other and from shaders that read it.
pub struct DescriptorElement<'a> {
    set: &'a DescriptorSet,
    binding: &'a Binding,
    element: u32,
}

impl DescriptorElement<'_> {
    fn address(&self) -> *mut u8 {
        self.set
            .memory
            .base()
            .wrapping_add((self.binding.offset + self.element * self.binding.form.size) as usize)
    }

    /// The address of a part that the element has. A descriptor of the wrong type for the binding has no place.
    fn part<T: Pod>(&self, offset: Option<u32>) -> Option<*mut T> {
        let offset =
            offset.filter(|&offset| offset as usize + size_of::<T>() <= self.binding.form.size as usize)?;
        Some(self.address().wrapping_add(offset as usize).cast())
    }

    fn read<T: Pod>(&self, offset: Option<u32>) -> Option<T> {
        // SAFETY: the part lies in this element, which lies in the set's memory.
        self.part::<T>(offset).map(|part| unsafe { part.read_unaligned() })
    }

    fn write<T: Pod>(&self, offset: Option<u32>, value: &T) {
        if let Some(part) = self.part::<T>(offset) {
            // SAFETY: as in `read`.
            unsafe { part.write_unaligned(*value) };
        }
    }

    pub fn write_buffer(&self, buffer: &BufferDescriptor) {
        self.write(self.binding.form.buffer, buffer);
    }

    pub fn write_image(&self, image: &ImageDescriptor) {
        self.write(self.binding.form.view, image);
    }

    pub fn write_inline(&self, byte: u8) {
        self.write(self.binding.is_inline().then_some(0), &byte);
    }

    /// Writes the sampler that `sampler` returns. It is not called where the sampler is immutable, since the
    /// application's handle is then to be ignored.
    pub fn write_sampler(&self, sampler: impl FnOnce() -> SamplerDescriptor) {
        if self.binding.immutable_samplers.is_empty() {
            self.write(self.binding.form.sampler, &sampler());
        }
    }

    fn write_immutable_sampler(&self) {
        if let Some(sampler) = self.binding.immutable_samplers.get(self.element as usize) {
            self.write(self.binding.form.sampler, sampler);
        }
    }

    /// Copies the parts that both descriptors have. An immutable sampler stays.
    pub fn copy_from(&self, source: &DescriptorElement<'_>) {
        if let Some(image) = source.read(source.binding.form.view) {
            self.write_image(&image);
        }
        if let Some(sampler) = source.read(source.binding.form.sampler) {
            self.write_sampler(|| sampler);
        }
        if let Some(buffer) = source.read(source.binding.form.buffer) {
            self.write_buffer(&buffer);
        }
        if let Some(byte) = source.read(source.binding.is_inline().then_some(0)) {
            self.write_inline(byte);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ash::vk::DescriptorType;

    use super::DescriptorSet;
    use crate::resource::{BindingInfo, Form, SetLayout};

    #[test]
    fn updates_run_over_into_the_following_bindings() {
        let descriptor_type = DescriptorType::UNIFORM_BUFFER_DYNAMIC;
        let bindings = [(7, 2), (1, 3), (2, 0), (0, 1)].map(|(number, count)| BindingInfo {
            number,
            descriptor_type,
            count,
            form: Form::of(descriptor_type),
            ..BindingInfo::default()
        });
        let layout = Arc::new(SetLayout::new(bindings.into()).unwrap());
        let set = DescriptorSet::new(&layout, 0, 0).unwrap();
        let slots = |binding, element| -> Vec<_> {
            set.slots(binding, element).map(|slot| (slot.binding.number, slot.element)).collect()
        };
        assert_eq!(slots(1, 2), [(1, 2), (7, 0), (7, 1)]);
        assert_eq!(slots(0, 5), [(7, 1)]);
        assert_eq!((layout.binding(7).unwrap().dynamic_index, layout.dynamic_count()), (Some(4), 6));
        assert!(layout.binding(2).is_none());
    }
}
