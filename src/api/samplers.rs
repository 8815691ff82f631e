//! The chapter "Samplers".

use std::ffi::c_void;

use ash::vk;

use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, chain};
use crate::resource::{Sampler, SamplerDescription, YcbcrConversion};

handles!(vk::Sampler => Sampler, vk::SamplerYcbcrConversion => YcbcrConversion);

/// Finds the Y′CbCr conversion in the chain of a sampler or a view.
pub(super) unsafe fn conversion<'a>(chain: *const c_void) -> Option<&'a YcbcrConversion> {
    chain::find::<vk::SamplerYcbcrConversionInfo<'_>>(chain)?.conversion.optional()
}

pub(super) unsafe fn description(info: &vk::SamplerCreateInfo<'_>) -> SamplerDescription {
    let reduction = chain::find::<vk::SamplerReductionModeCreateInfo<'_>>(info.p_next)
        .map_or(vk::SamplerReductionMode::WEIGHTED_AVERAGE, |reduction| reduction.reduction_mode);
    let border = chain::find::<vk::SamplerCustomBorderColorCreateInfoEXT<'_>>(info.p_next)
        .map_or([0; 4], |custom| custom.custom_border_color.uint32);
    SamplerDescription::new(
        info,
        reduction,
        border,
        conversion(info.p_next).map(|conversion| conversion.of_sampler),
    )
}

commands!(
    fn vkCreateSampler(
        device: vk::Device,
        info: *const vk::SamplerCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        sampler: *mut vk::Sampler,
    ) -> Result {
        device.create(allocator, Sampler::new(&description(&*info)), sampler)
    }

    fn vkDestroySampler(
        device: vk::Device,
        sampler: vk::Sampler,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, sampler);
    }

    fn vkCreateSamplerYcbcrConversion(
        device: vk::Device,
        info: *const vk::SamplerYcbcrConversionCreateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        conversion: *mut vk::SamplerYcbcrConversion,
    ) -> Result {
        device.create(allocator, YcbcrConversion::new(&*info), conversion)
    }

    fn vkDestroySamplerYcbcrConversion(
        device: vk::Device,
        conversion: vk::SamplerYcbcrConversion,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, conversion);
    }
);
