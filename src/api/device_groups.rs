//! Device groups. The only group has one device, so every device mask is 1.

use ash::vk;

use crate::api::arguments::{enumerate, enumerate_with};
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::api::{Result, surfaces};
use crate::wsi;

const PRESENT_MODES: vk::DeviceGroupPresentModeFlagsKHR = vk::DeviceGroupPresentModeFlagsKHR::LOCAL;

commands!(
    fn vkEnumeratePhysicalDeviceGroups(
        instance: vk::Instance,
        count: *mut u32,
        groups: *mut vk::PhysicalDeviceGroupProperties<'_>,
    ) -> Result {
        enumerate_with([instance.object().physical_device], count, groups, |group, physical_device| {
            *group = vk::PhysicalDeviceGroupProperties {
                p_next: (*group).p_next,
                physical_device_count: 1,
                ..Default::default()
            };
            (*group).physical_devices[0] = physical_device;
        })
    }

    /// Memory has one instance, so no access to it is remote.
    fn vkGetDeviceGroupPeerMemoryFeatures(
        _device: vk::Device,
        _heap: u32,
        _local_device: u32,
        _remote_device: u32,
        features: *mut vk::PeerMemoryFeatureFlags,
    ) {
        use vk::PeerMemoryFeatureFlags as Feature;
        features.write(Feature::COPY_SRC | Feature::COPY_DST | Feature::GENERIC_SRC | Feature::GENERIC_DST);
    }

    fn vkCmdSetDeviceMask(_command_buffer: vk::CommandBuffer, _mask: u32) {}

    fn vkGetDeviceGroupPresentCapabilitiesKHR(
        _device: vk::Device,
        capabilities: *mut vk::DeviceGroupPresentCapabilitiesKHR<'_>,
    ) -> Result {
        (*capabilities).present_mask = std::array::from_fn(|device| (device == 0).into());
        (*capabilities).modes = PRESENT_MODES;
        Ok(())
    }

    fn vkGetDeviceGroupSurfacePresentModesKHR(
        _device: vk::Device,
        surface: vk::SurfaceKHR,
        modes: *mut vk::DeviceGroupPresentModeFlagsKHR,
    ) -> Result {
        surfaces::window(surface)?;
        modes.write(PRESENT_MODES);
        Ok(())
    }

    /// The device presents the whole window. One that is lost, or another driver's, has no rectangle.
    fn vkGetPhysicalDevicePresentRectanglesKHR(
        _physical_device: vk::PhysicalDevice,
        surface: vk::SurfaceKHR,
        count: *mut u32,
        rectangles: *mut vk::Rect2D,
    ) -> Result {
        let capabilities = surfaces::window(surface).and_then(wsi::capabilities);
        enumerate(capabilities.map(|capabilities| capabilities.current_extent.into()), count, rectangles)
    }
);
