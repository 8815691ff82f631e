//! Descriptor pools.
//!
//! A pool is a budget and a list of its sets, and each set has memory of its own. A pool therefore never
//! fragments, and a generous one costs nothing until it is used.

use std::sync::Arc;

use ash::vk;

use super::layout::{self, SetLayout};
use super::set::DescriptorSet;

/// A `VkDescriptorPool`.
pub struct DescriptorPool {
    max_sets: usize,
    max_bytes: u64,
    used_bytes: u64,
    /// A set's address is its handle, so each stays in its own box. Freed sets leave holes.
    sets: Vec<Option<Box<DescriptorSet>>>,
    /// The holes. Its capacity covers all of `sets`, so freeing allocates nothing.
    holes: Vec<usize>,
}

impl DescriptorPool {
    pub fn new(max_sets: u32, sizes: &[vk::DescriptorPoolSize]) -> Self {
        let bytes =
            sizes.iter().map(|size| u64::from(layout::stride(size.ty)) * u64::from(size.descriptor_count));
        let max_bytes = bytes.fold(0, u64::saturating_add);
        Self { max_sets: max_sets as usize, max_bytes, used_bytes: 0, sets: Vec::new(), holes: Vec::new() }
    }

    /// The set stays at its address until it is freed, or the pool is reset or dropped.
    pub fn allocate(&mut self, layout: &Arc<SetLayout>) -> Result<&DescriptorSet, vk::Result> {
        let bytes = u64::from(layout.size());
        if self.sets.len() - self.holes.len() == self.max_sets || bytes > self.max_bytes - self.used_bytes {
            return Err(vk::Result::ERROR_OUT_OF_POOL_MEMORY);
        }
        if self.holes.is_empty() {
            let reserved = self.sets.try_reserve(1).and(self.holes.try_reserve(self.sets.len() + 1));
            reserved.map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
            self.holes.push(self.sets.len());
            self.sets.push(None);
        }
        let place = self.holes[self.holes.len() - 1];
        let set = DescriptorSet::new(layout, place)?;
        self.holes.pop();
        self.used_bytes += bytes;
        Ok(self.sets[place].insert(Box::new(set)))
    }

    /// Frees the set whose [`DescriptorSet::place`] this is.
    pub fn free(&mut self, place: usize) {
        if let Some(set) = self.sets.get_mut(place).and_then(Option::take) {
            self.used_bytes -= u64::from(set.layout().size());
            self.holes.push(place);
        }
    }

    pub fn reset(&mut self) {
        self.sets.clear();
        self.holes.clear();
        self.used_bytes = 0;
    }
}

impl DescriptorSet {
    /// The set's place in its pool.
    pub fn place(&self) -> usize {
        self.place
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ash::vk::{self, DescriptorType};

    use super::DescriptorPool;
    use crate::resource::{BindingInfo, SetLayout};

    #[test]
    fn freed_descriptors_can_be_allocated_again_in_any_shape() {
        let descriptor_type = DescriptorType::STORAGE_BUFFER;
        let layout = |count| {
            let binding = BindingInfo { number: 0, descriptor_type, count, immutable_samplers: Vec::new() };
            Arc::new(SetLayout::new(vec![binding]).unwrap())
        };
        let mut pool =
            DescriptorPool::new(4, &[vk::DescriptorPoolSize { ty: descriptor_type, descriptor_count: 3 }]);
        let places = [(); 3].map(|()| pool.allocate(&layout(1)).unwrap().place());
        assert_eq!(pool.allocate(&layout(1)).err(), Some(vk::Result::ERROR_OUT_OF_POOL_MEMORY));
        pool.free(places[0]);
        pool.free(places[2]);
        assert!(pool.allocate(&layout(2)).is_ok());
    }
}
