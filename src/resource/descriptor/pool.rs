//! Descriptor pools.
//!
//! A pool is a list of its sets, and each set has memory of its own. A pool therefore never fragments, and a generous one costs
//! nothing until it is used. Only its number of sets bounds it. The specification lets an allocation pass the counts of
//! descriptors, and programs rely on drivers that let it.

use std::sync::Arc;

use ash::vk;

use super::layout::SetLayout;
use super::set::DescriptorSet;

/// A `VkDescriptorPool`, which remembers each of its sets by a handle.
pub struct DescriptorPool<Handle> {
    max_sets: usize,
    /// Freed sets leave holes, so that each set keeps its place.
    sets: Vec<Option<Handle>>,
    /// The places of the holes. Its capacity covers all of `sets`, so freeing allocates nothing.
    holes: Vec<usize>,
}

impl<Handle> DescriptorPool<Handle> {
    pub fn new(max_sets: u32) -> Self {
        Self { max_sets: max_sets as usize, sets: Vec::new(), holes: Vec::new() }
    }

    /// Makes a set and gives it to `house`, which returns its handle.
    pub fn allocate(
        &mut self,
        layout: &Arc<SetLayout>,
        variable_count: u32,
        house: impl FnOnce(DescriptorSet) -> Result<Handle, vk::Result>,
    ) -> Result<&Handle, vk::Result> {
        if self.sets.len() - self.holes.len() == self.max_sets {
            return Err(vk::Result::ERROR_OUT_OF_POOL_MEMORY);
        }
        if self.holes.is_empty() {
            let reserved = self.sets.try_reserve(1).and(self.holes.try_reserve(self.sets.len() + 1));
            reserved.map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
            self.holes.push(self.sets.len());
            self.sets.push(None);
        }
        let place = self.holes[self.holes.len() - 1];
        let handle = house(DescriptorSet::new(layout, variable_count, place)?)?;
        self.holes.pop();
        Ok(self.sets[place].insert(handle))
    }

    /// Forgets one of the pool's sets.
    pub fn free(&mut self, set: &DescriptorSet) {
        if self.sets[set.place].take().is_some() {
            self.holes.push(set.place);
        }
    }

    /// Forgets every set, and gives their handles.
    pub fn reset(&mut self) -> impl Iterator<Item = Handle> {
        self.holes.clear();
        self.sets.drain(..).flatten()
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;
    use std::sync::Arc;

    use ash::vk::{self, DescriptorType};

    use super::DescriptorPool;
    use crate::resource::{BindingInfo, DescriptorSet, Form, SetLayout};

    fn allocate(
        pool: &mut DescriptorPool<Rc<DescriptorSet>>,
        count: u32,
    ) -> Result<Rc<DescriptorSet>, vk::Result> {
        let descriptor_type = DescriptorType::STORAGE_BUFFER;
        let binding = BindingInfo {
            number: 0,
            descriptor_type,
            count,
            form: Form::of(descriptor_type),
            ..BindingInfo::default()
        };
        pool.allocate(&Arc::new(SetLayout::new(vec![binding])?), 0, |set| Ok(Rc::new(set))).cloned()
    }

    #[test]
    fn only_the_number_of_sets_bounds_a_pool() {
        let mut pool = DescriptorPool::new(3);
        let sets = [(); 3].map(|()| allocate(&mut pool, 1).unwrap());
        assert_eq!(allocate(&mut pool, 1).err(), Some(vk::Result::ERROR_OUT_OF_POOL_MEMORY));
        pool.free(&sets[0]);
        pool.free(&sets[2]);
        assert!(allocate(&mut pool, 2).is_ok());
        assert_eq!(pool.reset().count(), 2);
    }
}
