//! The chapter "Samplers".

use ash::vk;

use crate::api::entry::commands;
use crate::api::handle::{Parent, handles};
use crate::api::{Result, chain};
use crate::diagnostic::report;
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

    /// Part of Vulkan 1.1, though its feature is optional.
    #[provided_by(VK_VERSION_1_1)]
    fn vkCreateSamplerYcbcrConversion(
        _device: vk::Device,
        _info: *const vk::SamplerYcbcrConversionCreateInfo<'_>,
        _allocator: *const vk::AllocationCallbacks<'_>,
        _conversion: *mut vk::SamplerYcbcrConversion,
    ) -> Result {
        report!(
            "vkCreateSamplerYcbcrConversion needs the samplerYcbcrConversion feature, which is not offered"
        );
        Err(vk::Result::ERROR_FEATURE_NOT_PRESENT)
    }

    /// None can be created, so the handle is null.
    #[provided_by(VK_VERSION_1_1)]
    fn vkDestroySamplerYcbcrConversion(
        _device: vk::Device,
        _conversion: vk::SamplerYcbcrConversion,
        _allocator: *const vk::AllocationCallbacks<'_>,
    ) {
    }
);
