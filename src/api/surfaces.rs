//! The surfaces of the chapter "Window System Integration".

use std::ffi::c_void;

use ash::vk;

use crate::api::arguments::{enumerate, enumerate_with};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, chain};
use crate::wsi::headless::HeadlessWindow;
use crate::wsi::wayland::WaylandWindow;
use crate::wsi::x11::{Connection, X11Window};
use crate::wsi::{self, Window};

handles!(vk::SurfaceKHR => Box<dyn Window>);

fn can_present(connection: Result<Connection>, visual: u32) -> vk::Bool32 {
    connection.is_ok_and(|connection| connection.presentable_depth(visual).is_some()).into()
}

commands!(
    #[provided_by(VK_KHR_xcb_surface)]
    fn vkCreateXcbSurfaceKHR(
        instance: vk::Instance,
        info: *const vk::XcbSurfaceCreateInfoKHR<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        surface: *mut vk::SurfaceKHR,
    ) -> Result {
        let window = X11Window::new(Connection::of_xcb((*info).connection)?, (*info).window);
        instance.create(allocator, Box::new(window) as Box<dyn Window>, surface)
    }

    #[provided_by(VK_KHR_xlib_surface)]
    fn vkCreateXlibSurfaceKHR(
        instance: vk::Instance,
        info: *const vk::XlibSurfaceCreateInfoKHR<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        surface: *mut vk::SurfaceKHR,
    ) -> Result {
        let window = X11Window::new(Connection::of_xlib((*info).dpy)?, (*info).window as u32);
        instance.create(allocator, Box::new(window) as Box<dyn Window>, surface)
    }

    #[provided_by(VK_KHR_wayland_surface)]
    fn vkCreateWaylandSurfaceKHR(
        instance: vk::Instance,
        info: *const vk::WaylandSurfaceCreateInfoKHR<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        surface: *mut vk::SurfaceKHR,
    ) -> Result {
        let window = WaylandWindow::new((*info).display, (*info).surface)?;
        instance.create(allocator, Box::new(window) as Box<dyn Window>, surface)
    }

    #[provided_by(VK_EXT_headless_surface)]
    fn vkCreateHeadlessSurfaceEXT(
        instance: vk::Instance,
        _info: *const vk::HeadlessSurfaceCreateInfoEXT<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        surface: *mut vk::SurfaceKHR,
    ) -> Result {
        instance.create(allocator, Box::new(HeadlessWindow) as Box<dyn Window>, surface)
    }

    #[provided_by(VK_KHR_surface)]
    fn vkDestroySurfaceKHR(
        instance: vk::Instance,
        surface: vk::SurfaceKHR,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        instance.destroy(allocator, surface);
    }

    #[provided_by(VK_KHR_xcb_surface)]
    fn vkGetPhysicalDeviceXcbPresentationSupportKHR(
        _physical_device: vk::PhysicalDevice,
        _queue_family: u32,
        connection: *mut c_void,
        visual: vk::xcb_visualid_t,
    ) -> vk::Bool32 {
        can_present(Connection::of_xcb(connection), visual)
    }

    #[provided_by(VK_KHR_xlib_surface)]
    fn vkGetPhysicalDeviceXlibPresentationSupportKHR(
        _physical_device: vk::PhysicalDevice,
        _queue_family: u32,
        display: *mut c_void,
        visual: vk::VisualID,
    ) -> vk::Bool32 {
        can_present(Connection::of_xlib(display), visual)
    }

    /// Every compositor has `wl_shm`.
    #[provided_by(VK_KHR_wayland_surface)]
    fn vkGetPhysicalDeviceWaylandPresentationSupportKHR(
        _physical_device: vk::PhysicalDevice,
        _queue_family: u32,
        _display: *mut c_void,
    ) -> vk::Bool32 {
        vk::TRUE
    }

    #[provided_by(VK_KHR_surface)]
    fn vkGetPhysicalDeviceSurfaceSupportKHR(
        _physical_device: vk::PhysicalDevice,
        _queue_family: u32,
        surface: vk::SurfaceKHR,
        supported: *mut vk::Bool32,
    ) -> Result {
        supported.write(surface.object().state()?.is_presentable.into());
        Ok(())
    }

    #[provided_by(VK_KHR_surface)]
    fn vkGetPhysicalDeviceSurfaceCapabilitiesKHR(
        _physical_device: vk::PhysicalDevice,
        surface: vk::SurfaceKHR,
        capabilities: *mut vk::SurfaceCapabilitiesKHR,
    ) -> Result {
        capabilities.write(wsi::capabilities(surface.object().as_ref())?);
        Ok(())
    }

    #[provided_by(VK_KHR_surface)]
    fn vkGetPhysicalDeviceSurfaceFormatsKHR(
        _physical_device: vk::PhysicalDevice,
        _surface: vk::SurfaceKHR,
        count: *mut u32,
        formats: *mut vk::SurfaceFormatKHR,
    ) -> Result {
        enumerate(wsi::FORMATS, count, formats)
    }

    #[provided_by(VK_KHR_surface)]
    fn vkGetPhysicalDeviceSurfacePresentModesKHR(
        _physical_device: vk::PhysicalDevice,
        _surface: vk::SurfaceKHR,
        count: *mut u32,
        modes: *mut vk::PresentModeKHR,
    ) -> Result {
        enumerate(wsi::PRESENT_MODES, count, modes)
    }

    #[provided_by(VK_KHR_get_surface_capabilities2)]
    fn vkGetPhysicalDeviceSurfaceCapabilities2KHR(
        _physical_device: vk::PhysicalDevice,
        info: *const vk::PhysicalDeviceSurfaceInfo2KHR<'_>,
        output: *mut vk::SurfaceCapabilities2KHR<'_>,
    ) -> Result {
        let (capabilities, next) = (wsi::capabilities((*info).surface.object().as_ref())?, (*output).p_next);
        (*output).surface_capabilities = capabilities;
        if let Some(protected) = chain::find_mut::<vk::SurfaceProtectedCapabilitiesKHR<'_>>(next) {
            protected.supports_protected = vk::FALSE;
        }
        // Images are never scaled.
        if let Some(scaling) = chain::find_mut::<vk::SurfacePresentScalingCapabilitiesEXT<'_>>(next) {
            *scaling = vk::SurfacePresentScalingCapabilitiesEXT {
                p_next: scaling.p_next,
                min_scaled_image_extent: capabilities.min_image_extent,
                max_scaled_image_extent: capabilities.max_image_extent,
                ..Default::default()
            };
        }
        // A swapchain can change between any modes. The one that was asked about must be in even a short list.
        if let Some(compatible) = chain::find_mut::<vk::SurfacePresentModeCompatibilityEXT<'_>>(next) {
            let asked =
                chain::find::<vk::SurfacePresentModeEXT<'_>>((*info).p_next).map(|asked| asked.present_mode);
            let mut modes = wsi::PRESENT_MODES;
            modes.sort_by_key(|&mode| Some(mode) != asked);
            _ = enumerate(modes, &mut compatible.present_mode_count, compatible.p_present_modes);
        }
        Ok(())
    }

    #[provided_by(VK_KHR_get_surface_capabilities2)]
    fn vkGetPhysicalDeviceSurfaceFormats2KHR(
        _physical_device: vk::PhysicalDevice,
        _info: *const vk::PhysicalDeviceSurfaceInfo2KHR<'_>,
        count: *mut u32,
        formats: *mut vk::SurfaceFormat2KHR<'_>,
    ) -> Result {
        enumerate_with(wsi::FORMATS, count, formats, |place, format| (*place).surface_format = format)
    }
);
