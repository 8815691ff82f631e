//! The chapter "Resource Descriptors": layouts, pools and sets.

use std::sync::Arc;

use ash::vk::{self, DescriptorType, Handle as _};

use crate::api::arguments::{array, collect, try_collect};
use crate::api::entry::commands;
use crate::api::handle::{Handle, HostAllocator, Parent, handles};
use crate::api::{Result, chain};
use crate::resource::{BindingInfo, DescriptorPool, DescriptorSet, Form, PipelineLayout, SetLayout};

handles!(
    vk::DescriptorSetLayout => Arc<SetLayout>,
    vk::PipelineLayout => Arc<PipelineLayout>,
    vk::DescriptorPool => Pool,
    vk::DescriptorSet => DescriptorSet,
);

/// A descriptor pool, with the allocator that its sets come from.
pub struct Pool {
    sets: DescriptorPool<vk::DescriptorSet>,
    allocator: HostAllocator,
}

impl Pool {
    unsafe fn allocate(
        &mut self,
        layout: vk::DescriptorSetLayout,
        variable_count: u32,
    ) -> Result<vk::DescriptorSet> {
        self.sets.allocate(layout.object(), variable_count, |set| self.allocator.create(set)).copied()
    }

    unsafe fn free(&mut self, sets: &[vk::DescriptorSet]) {
        for &set in sets.iter().filter(|set| !set.is_null()) {
            self.sets.free(set.object());
            self.allocator.destroy(set);
        }
    }

    fn reset(&mut self) {
        for set in self.sets.reset() {
            unsafe { self.allocator.destroy(set) };
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.reset();
    }
}

unsafe fn binding_info(
    binding: &vk::DescriptorSetLayoutBinding<'_>,
    is_variable: bool,
    overlaid: Option<&vk::MutableDescriptorTypeListEXT<'_>>,
) -> Result<BindingInfo> {
    let (descriptor_type, count) = (binding.descriptor_type, binding.descriptor_count);
    // For the other types the pointer may be anything.
    let has_samplers =
        matches!(descriptor_type, DescriptorType::SAMPLER | DescriptorType::COMBINED_IMAGE_SAMPLER)
            && !binding.p_immutable_samplers.is_null();
    let samplers = array(binding.p_immutable_samplers, if has_samplers { count } else { 0 });
    let immutable_samplers = collect(samplers.iter().map(|sampler| *sampler.object().descriptor()))?;
    let form = match overlaid {
        Some(list) if descriptor_type == DescriptorType::MUTABLE_EXT && list.descriptor_type_count > 0 => {
            Form::overlaid(array(list.p_descriptor_types, list.descriptor_type_count))
        }
        _ => Form::of(descriptor_type),
    };
    Ok(BindingInfo { number: binding.binding, descriptor_type, count, form, is_variable, immutable_samplers })
}

unsafe fn set_layout(info: &vk::DescriptorSetLayoutCreateInfo<'_>) -> Result<SetLayout> {
    let bindings = array(info.p_bindings, info.binding_count);
    // The other flags need nothing: a set is read when a command executes, and what was never written is null.
    let flags = chain::find::<vk::DescriptorSetLayoutBindingFlagsCreateInfo<'_>>(info.p_next)
        .map_or(&[][..], |info| array(info.p_binding_flags, info.binding_count));
    let is_variable = |index: usize| {
        flags
            .get(index)
            .is_some_and(|flags| flags.contains(vk::DescriptorBindingFlags::VARIABLE_DESCRIPTOR_COUNT))
    };
    let is_for_buffers = info.flags.contains(vk::DescriptorSetLayoutCreateFlags::DESCRIPTOR_BUFFER_EXT);
    let overlaid = chain::find::<vk::MutableDescriptorTypeCreateInfoEXT<'_>>(info.p_next)
        .filter(|_| is_for_buffers)
        .map_or(&[][..], |info| {
            array(info.p_mutable_descriptor_type_lists, info.mutable_descriptor_type_list_count)
        });
    let bindings = (bindings.iter().enumerate())
        .map(|(index, binding)| binding_info(binding, is_variable(index), overlaid.get(index)));
    let mut layout = SetLayout::new(try_collect(bindings)?)?;
    layout.is_for_buffers = is_for_buffers;
    Ok(layout)
}

commands!(
    fn vkCreateDescriptorSetLayout(
        device: vk::Device,
        info: *const vk::DescriptorSetLayoutCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        layout: *mut vk::DescriptorSetLayout,
    ) -> Result {
        device.create(allocator, Arc::new(set_layout(&*info)?), layout)
    }

    fn vkGetDescriptorSetLayoutSupport(
        _device: vk::Device,
        info: *const vk::DescriptorSetLayoutCreateInfo<'_>,
        support: *mut vk::DescriptorSetLayoutSupport<'_>,
    ) {
        let layout = set_layout(&*info);
        (*support).supported = layout.is_ok().into();
        if let Some(variable) =
            chain::find_mut::<vk::DescriptorSetVariableDescriptorCountLayoutSupport<'_>>((*support).p_next)
        {
            variable.max_variable_descriptor_count = layout.map_or(0, |layout| layout.max_variable_count());
        }
    }

    fn vkDestroyDescriptorSetLayout(
        device: vk::Device,
        layout: vk::DescriptorSetLayout,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, layout);
    }

    fn vkCreatePipelineLayout(
        device: vk::Device,
        info: *const vk::PipelineLayoutCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        layout: *mut vk::PipelineLayout,
    ) -> Result {
        let sets = array((*info).p_set_layouts, (*info).set_layout_count);
        let sets = collect(sets.iter().map(|set| set.optional().cloned()))?;
        device.create(allocator, Arc::new(PipelineLayout { sets, heaps: None }), layout)
    }

    fn vkDestroyPipelineLayout(
        device: vk::Device,
        layout: vk::PipelineLayout,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, layout);
    }

    fn vkCreateDescriptorPool(
        device: vk::Device,
        info: *const vk::DescriptorPoolCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        pool: *mut vk::DescriptorPool,
    ) -> Result {
        let sets = DescriptorPool::new((*info).max_sets);
        device.create(allocator, Pool { sets, allocator: device.allocator().overridden_by(allocator) }, pool)
    }

    fn vkDestroyDescriptorPool(
        device: vk::Device,
        pool: vk::DescriptorPool,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, pool);
    }

    fn vkResetDescriptorPool(
        _device: vk::Device,
        pool: vk::DescriptorPool,
        _flags: vk::DescriptorPoolResetFlags,
    ) -> Result {
        pool.object_mut().reset();
        Ok(())
    }

    /// Allocates all the sets or none, and then every handle is null.
    fn vkAllocateDescriptorSets(
        _device: vk::Device,
        info: *const vk::DescriptorSetAllocateInfo<'_>,
        sets: *mut vk::DescriptorSet,
    ) -> Result {
        let pool = (*info).descriptor_pool.object_mut();
        let layouts = array((*info).p_set_layouts, (*info).descriptor_set_count);
        let counts = chain::find::<vk::DescriptorSetVariableDescriptorCountAllocateInfo<'_>>((*info).p_next)
            .map_or(&[][..], |info| array(info.p_descriptor_counts, info.descriptor_set_count));
        for (index, &layout) in layouts.iter().enumerate() {
            let set = pool.allocate(layout, counts.get(index).copied().unwrap_or(0)).inspect_err(|_| {
                pool.free(array(sets, index as u32));
                sets.write_bytes(0, layouts.len());
            })?;
            sets.add(index).write(set);
        }
        Ok(())
    }

    fn vkFreeDescriptorSets(
        _device: vk::Device,
        pool: vk::DescriptorPool,
        count: u32,
        sets: *const vk::DescriptorSet,
    ) -> Result {
        pool.object_mut().free(array(sets, count));
        Ok(())
    }
);
