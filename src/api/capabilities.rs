//! The chapter "Additional Capabilities": external handle types and multisampling, with its shading rates.

use ash::vk::{self, ExternalMemoryFeatureFlags as Feature, ExternalMemoryHandleTypeFlags as HandleType};

use crate::api::arguments::enumerate_with;
use crate::api::entry::commands;
use crate::api::{Result, chain, external};
use crate::device::limits;
use crate::pipeline::ShadingRate;

/// Says what can be done with memory of a handle type. `is_host_safe` means that the resource is never read past
/// its end, which the application's own memory may not allow.
pub fn external_memory(handle_type: HandleType, is_host_safe: bool) -> vk::ExternalMemoryProperties {
    // The specification has a type compatible with itself, even if nothing can be done with it.
    let properties = vk::ExternalMemoryProperties::default().compatible_handle_types(handle_type);
    if handle_type == HandleType::OPAQUE_FD {
        properties
            .external_memory_features(Feature::EXPORTABLE | Feature::IMPORTABLE)
            .export_from_imported_handle_types(handle_type)
    } else if external::HOST.intersects(handle_type) && is_host_safe {
        properties.external_memory_features(Feature::IMPORTABLE)
    } else {
        properties
    }
}

commands!(
    fn vkGetPhysicalDeviceMultisamplePropertiesEXT(
        _physical_device: vk::PhysicalDevice,
        samples: vk::SampleCountFlags,
        properties: *mut vk::MultisamplePropertiesEXT<'_>,
    ) {
        let is_supported = limits::SAMPLE_LOCATION_SAMPLE_COUNTS.intersects(samples);
        (*properties).max_sample_location_grid_size =
            if is_supported { limits::SAMPLE_LOCATION_GRID } else { vk::Extent2D::default() };
    }

    fn vkGetPhysicalDeviceFragmentShadingRatesKHR(
        _physical_device: vk::PhysicalDevice,
        count: *mut u32,
        rates: *mut vk::PhysicalDeviceFragmentShadingRateKHR<'_>,
    ) -> Result {
        let offered = ShadingRate::all().filter(|&rate| rate.clamped(1) == rate);
        enumerate_with(offered, count, rates, |place, rate| {
            let counts = (0..=limits::MAX_SAMPLES.ilog2()).map(|power| 1 << power);
            let counts = counts.filter(|&samples| rate.clamped(samples) == rate).sum();
            let [width, height] = rate.size();
            (*place).fragment_size = vk::Extent2D { width, height };
            (*place).sample_counts =
                vk::SampleCountFlags::from_raw(if rate.is_coarse() { counts } else { !0 });
        })
    }

    fn vkGetPhysicalDeviceExternalBufferProperties(
        _physical_device: vk::PhysicalDevice,
        info: *const vk::PhysicalDeviceExternalBufferInfo<'_>,
        properties: *mut vk::ExternalBufferProperties<'_>,
    ) {
        let usage = chain::find::<vk::BufferUsageFlags2CreateInfoKHR<'_>>((*info).p_next)
            .map_or((*info).usage.as_raw().into(), |wide| wide.usage.as_raw());
        // Compiled code reads whole vectors, and a buffer may not ask for more memory than its size.
        let transfer = vk::BufferUsageFlags2KHR::TRANSFER_SRC | vk::BufferUsageFlags2KHR::TRANSFER_DST;
        (*properties).external_memory_properties = external_memory(
            (*info).handle_type,
            usage & !transfer.as_raw() == 0 && !(*info).flags.contains(vk::BufferCreateFlags::SPARSE_BINDING),
        );
    }

    fn vkGetPhysicalDeviceExternalFenceProperties(
        _physical_device: vk::PhysicalDevice,
        info: *const vk::PhysicalDeviceExternalFenceInfo<'_>,
        properties: *mut vk::ExternalFenceProperties<'_>,
    ) {
        use vk::{ExternalFenceFeatureFlags as Feature, ExternalFenceHandleTypeFlags as Handle};
        let types = (*info).handle_type & (Handle::OPAQUE_FD | Handle::SYNC_FD);
        (*properties).compatible_handle_types = types;
        (*properties).export_from_imported_handle_types = types;
        (*properties).external_fence_features =
            if types.is_empty() { Feature::empty() } else { Feature::EXPORTABLE | Feature::IMPORTABLE };
    }

    fn vkGetPhysicalDeviceExternalSemaphoreProperties(
        _physical_device: vk::PhysicalDevice,
        info: *const vk::PhysicalDeviceExternalSemaphoreInfo<'_>,
        properties: *mut vk::ExternalSemaphoreProperties<'_>,
    ) {
        use vk::{ExternalSemaphoreFeatureFlags as Feature, ExternalSemaphoreHandleTypeFlags as Handle};
        let is_timeline = chain::find::<vk::SemaphoreTypeCreateInfo<'_>>((*info).p_next)
            .is_some_and(|kind| kind.semaphore_type == vk::SemaphoreType::TIMELINE);
        let types = (*info).handle_type
            & if is_timeline { Handle::OPAQUE_FD } else { Handle::OPAQUE_FD | Handle::SYNC_FD };
        (*properties).compatible_handle_types = types;
        (*properties).export_from_imported_handle_types = types;
        (*properties).external_semaphore_features =
            if types.is_empty() { Feature::empty() } else { Feature::EXPORTABLE | Feature::IMPORTABLE };
    }
);
