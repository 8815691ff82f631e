//! The external handle types of the chapter "Additional Capabilities". None can be imported or exported.

use ash::vk;

use crate::api::entry::commands;

commands!(
    #[provided_by(VK_VERSION_1_1)]
    #[alias(vkGetPhysicalDeviceExternalBufferPropertiesKHR, VK_KHR_external_memory_capabilities)]
    fn vkGetPhysicalDeviceExternalBufferProperties(
        _physical_device: vk::PhysicalDevice,
        info: *const vk::PhysicalDeviceExternalBufferInfo<'_>,
        properties: *mut vk::ExternalBufferProperties<'_>,
    ) {
        // The specification has a type compatible with itself, even if nothing can be done with it.
        (*properties).external_memory_properties =
            vk::ExternalMemoryProperties::default().compatible_handle_types((*info).handle_type);
    }

    #[provided_by(VK_VERSION_1_1)]
    #[alias(vkGetPhysicalDeviceExternalFencePropertiesKHR, VK_KHR_external_fence_capabilities)]
    fn vkGetPhysicalDeviceExternalFenceProperties(
        _physical_device: vk::PhysicalDevice,
        _info: *const vk::PhysicalDeviceExternalFenceInfo<'_>,
        properties: *mut vk::ExternalFenceProperties<'_>,
    ) {
        properties.write(vk::ExternalFenceProperties { p_next: (*properties).p_next, ..Default::default() });
    }

    #[provided_by(VK_VERSION_1_1)]
    #[alias(vkGetPhysicalDeviceExternalSemaphorePropertiesKHR, VK_KHR_external_semaphore_capabilities)]
    fn vkGetPhysicalDeviceExternalSemaphoreProperties(
        _physical_device: vk::PhysicalDevice,
        _info: *const vk::PhysicalDeviceExternalSemaphoreInfo<'_>,
        properties: *mut vk::ExternalSemaphoreProperties<'_>,
    ) {
        properties
            .write(vk::ExternalSemaphoreProperties { p_next: (*properties).p_next, ..Default::default() });
    }
);
