//! The chapter "Samplers".

use ash::vk;

use crate::api::entry::commands;
use crate::api::handle::{Parent, handles};
use crate::api::{Result, chain};
use crate::resource::Sampler;

handles!(vk::Sampler => Sampler);

commands!(
    fn vkCreateSampler(
        device: vk::Device,
        info: *const vk::SamplerCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        sampler: *mut vk::Sampler,
    ) -> Result {
        let reduction = chain::find::<vk::SamplerReductionModeCreateInfo<'_>>((*info).p_next)
            .map_or(vk::SamplerReductionMode::WEIGHTED_AVERAGE, |reduction| reduction.reduction_mode);
        device.create(allocator, Sampler::new(&*info, reduction), sampler)
    }

    fn vkDestroySampler(
        device: vk::Device,
        sampler: vk::Sampler,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, sampler);
    }
);
