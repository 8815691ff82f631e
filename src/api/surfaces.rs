//! The surfaces of the chapter "Window System Integration".

use std::ffi::c_void;

use crate::api::arguments::{enumerate, enumerate_with};
use crate::api::entry::commands;
use crate::api::handle::{Handle, ICD_LOADER_MAGIC, Parent, handles};
use crate::api::{Result, chain};
use crate::registry::extensions;
use crate::registry::vk::{self, Handle as _};
use crate::wsi::headless::HeadlessWindow;
use crate::wsi::wayland::WaylandWindow;
use crate::wsi::x11::{Connection, X11Window, Xcb};
use crate::wsi::{self, Window};

handles!(vk::SurfaceKHR => Box<dyn Window>);

/// Gives the window of a surface, if this driver made the surface.
///
/// The instance has the extensions of every driver. For a platform that only another driver has, the loader passes
/// on its own `VkIcdSurfaceBase`, which starts with the small number of that platform. A surface of ours starts with
/// the magic number that every object here is given.
pub unsafe fn window<'a>(surface: vk::SurfaceKHR) -> Result<&'a dyn Window> {
    let first_word = std::ptr::with_exposed_provenance::<usize>(surface.as_raw() as usize);
    match first_word.as_ref() {
        Some(&ICD_LOADER_MAGIC) => Ok(surface.object().as_ref()),
        _ => Err(vk::Result::ERROR_SURFACE_LOST_KHR),
    }
}

/// Lists the formats of a surface.
///
/// A null surface, which another driver's `VK_GOOGLE_surfaceless_query` allows, gets what every surface has.
unsafe fn surface_formats(
    physical_device: vk::PhysicalDevice,
    surface: vk::SurfaceKHR,
) -> Result<impl Iterator<Item = vk::SurfaceFormatKHR>> {
    let formats = if surface.is_null() { wsi::FORMATS.into() } else { window(surface)?.state()?.formats };
    // The window system is given the bytes of an image as they are, which is all that passing through means.
    let passes_through =
        physical_device.object().instance.object().enabled.provides("VK_EXT_swapchain_colorspace");
    let spaces = [
        Some(vk::ColorSpaceKHR::SRGB_NONLINEAR),
        passes_through.then_some(vk::ColorSpaceKHR::PASS_THROUGH_EXT),
    ];
    Ok(spaces.into_iter().flatten().flat_map(move |color_space| {
        formats.clone().into_iter().map(move |format| vk::SurfaceFormatKHR { format, color_space })
    }))
}

/// Lists the flags that a swapchain may be created with, which are those of the extensions on offer.
unsafe fn swapchain_flags(physical_device: vk::PhysicalDevice) -> vk::SwapchainCreateFlagsKHR {
    let flags = [
        (extensions::VK_KHR_swapchain_mutable_format, vk::SwapchainCreateFlagsKHR::MUTABLE_FORMAT),
        (extensions::VK_KHR_swapchain_maintenance1, vk::SWAPCHAIN_CREATE_DEFERRED_MEMORY_ALLOCATION_BIT_KHR),
        (extensions::VK_KHR_present_id2, vk::SWAPCHAIN_CREATE_PRESENT_ID_2_BIT_KHR),
        (extensions::VK_KHR_present_wait2, vk::SWAPCHAIN_CREATE_PRESENT_WAIT_2_BIT_KHR),
        (
            extensions::VK_EXT_multisampled_render_to_swapchain,
            vk::SWAPCHAIN_CREATE_MULTISAMPLED_RENDER_TO_SINGLE_SAMPLED_BIT_EXT,
        ),
    ];
    let offered =
        flags.into_iter().filter(|(extension, _)| !physical_device.object().hidden.contains(extension.name));
    offered.fold(Default::default(), |all, (_, flag)| all | flag)
}

fn can_present(connection: Result<Connection>, visual: u32) -> vk::Bool32 {
    connection.is_ok_and(|connection| connection.presentable_visual(visual).is_some()).into()
}

commands!(
    fn vkCreateXcbSurfaceKHR(
        instance: vk::Instance,
        info: *const vk::XcbSurfaceCreateInfoKHR<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        surface: *mut vk::SurfaceKHR,
    ) -> Result {
        let window = X11Window::new(Xcb::new((*info).connection).map(Connection::new)?, (*info).window);
        instance.create(allocator, Box::new(window) as Box<dyn Window>, surface)
    }

    fn vkCreateXlibSurfaceKHR(
        instance: vk::Instance,
        info: *const vk::XlibSurfaceCreateInfoKHR<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        surface: *mut vk::SurfaceKHR,
    ) -> Result {
        let window = X11Window::new(Xcb::of_xlib((*info).dpy).map(Connection::new)?, (*info).window as u32);
        instance.create(allocator, Box::new(window) as Box<dyn Window>, surface)
    }

    fn vkCreateWaylandSurfaceKHR(
        instance: vk::Instance,
        info: *const vk::WaylandSurfaceCreateInfoKHR<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        surface: *mut vk::SurfaceKHR,
    ) -> Result {
        let window = WaylandWindow::new((*info).display, (*info).surface)?;
        instance.create(allocator, Box::new(window) as Box<dyn Window>, surface)
    }

    fn vkCreateHeadlessSurfaceEXT(
        instance: vk::Instance,
        _info: *const vk::HeadlessSurfaceCreateInfoEXT<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        surface: *mut vk::SurfaceKHR,
    ) -> Result {
        instance.create(allocator, Box::new(HeadlessWindow::new()) as Box<dyn Window>, surface)
    }

    fn vkDestroySurfaceKHR(
        instance: vk::Instance,
        surface: vk::SurfaceKHR,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        if window(surface).is_ok() {
            instance.destroy(allocator, surface);
        }
    }

    fn vkGetPhysicalDeviceXcbPresentationSupportKHR(
        _physical_device: vk::PhysicalDevice,
        _queue_family: u32,
        connection: *mut c_void,
        visual: vk::xcb_visualid_t,
    ) -> vk::Bool32 {
        can_present(Xcb::new(connection).map(Connection::new), visual)
    }

    fn vkGetPhysicalDeviceXlibPresentationSupportKHR(
        _physical_device: vk::PhysicalDevice,
        _queue_family: u32,
        display: *mut c_void,
        visual: vk::VisualID,
    ) -> vk::Bool32 {
        can_present(Xcb::of_xlib(display).map(Connection::new), visual)
    }

    /// Every compositor has `wl_shm`.
    fn vkGetPhysicalDeviceWaylandPresentationSupportKHR(
        _physical_device: vk::PhysicalDevice,
        _queue_family: u32,
        _display: *mut c_void,
    ) -> vk::Bool32 {
        vk::TRUE
    }

    fn vkGetPhysicalDeviceSurfaceSupportKHR(
        _physical_device: vk::PhysicalDevice,
        _queue_family: u32,
        surface: vk::SurfaceKHR,
        supported: *mut vk::Bool32,
    ) -> Result {
        let state = window(surface).ok().map(Window::state).transpose()?;
        supported.write(state.is_some_and(|state| !state.formats.is_empty()).into());
        Ok(())
    }

    fn vkGetPhysicalDeviceSurfaceCapabilitiesKHR(
        _physical_device: vk::PhysicalDevice,
        surface: vk::SurfaceKHR,
        capabilities: *mut vk::SurfaceCapabilitiesKHR,
    ) -> Result {
        capabilities.write(wsi::capabilities(window(surface)?)?);
        Ok(())
    }

    fn vkGetPhysicalDeviceSurfaceFormatsKHR(
        physical_device: vk::PhysicalDevice,
        surface: vk::SurfaceKHR,
        count: *mut u32,
        formats: *mut vk::SurfaceFormatKHR,
    ) -> Result {
        enumerate(surface_formats(physical_device, surface)?, count, formats)
    }

    fn vkGetPhysicalDeviceSurfacePresentModesKHR(
        physical_device: vk::PhysicalDevice,
        surface: vk::SurfaceKHR,
        count: *mut u32,
        modes: *mut vk::PresentModeKHR,
    ) -> Result {
        if !surface.is_null() {
            window(surface)?;
        }
        let is_hidden =
            physical_device.object().hidden.contains(extensions::VK_KHR_present_mode_fifo_latest_ready.name);
        let latest_ready = (!is_hidden).then_some(vk::PRESENT_MODE_FIFO_LATEST_READY_KHR);
        enumerate(wsi::PRESENT_MODES.into_iter().chain(latest_ready), count, modes)
    }

    fn vkGetPhysicalDeviceSurfaceCapabilities2KHR(
        physical_device: vk::PhysicalDevice,
        info: *const vk::PhysicalDeviceSurfaceInfo2KHR<'_>,
        output: *mut vk::SurfaceCapabilities2KHR<'_>,
    ) -> Result {
        let (surface, next) = ((*info).surface, (*output).p_next);
        // With a null surface the question is only about protected images, and the capabilities are undefined.
        let capabilities =
            if surface.is_null() { Default::default() } else { wsi::capabilities(window(surface)?)? };
        (*output).surface_capabilities = capabilities;
        if let Some(protected) = chain::find_mut::<vk::SurfaceProtectedCapabilitiesKHR<'_>>(next) {
            protected.supports_protected = vk::FALSE;
        }
        let flags = swapchain_flags(physical_device);
        if let Some(output) = chain::find_mut::<vk::SwapchainFlagsSurfaceCapabilitiesEXT<'_>>(next) {
            output.swapchain_supported_flags = flags;
        }
        if let Some(output) = chain::find_mut::<vk::SurfaceCapabilitiesPresentId2KHR<'_>>(next) {
            output.present_id2_supported = flags.contains(vk::SWAPCHAIN_CREATE_PRESENT_ID_2_BIT_KHR).into();
        }
        if let Some(output) = chain::find_mut::<vk::SurfaceCapabilitiesPresentWait2KHR<'_>>(next) {
            output.present_wait2_supported =
                flags.contains(vk::SWAPCHAIN_CREATE_PRESENT_WAIT_2_BIT_KHR).into();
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
        // A swapchain can change between any modes. The one that was asked about must be in even a short list. The mode
        // that needs a feature stands alone, since applications pass a whole list on to a device that may lack that.
        if let Some(compatible) = chain::find_mut::<vk::SurfacePresentModeCompatibilityEXT<'_>>(next) {
            let asked =
                chain::find::<vk::SurfacePresentModeEXT<'_>>((*info).p_next).map(|asked| asked.present_mode);
            let mut modes = wsi::PRESENT_MODES;
            modes.sort_by_key(|&mode| Some(mode) != asked);
            let modes = match asked {
                Some(vk::PRESENT_MODE_FIFO_LATEST_READY_KHR) => asked.as_slice(),
                _ => &modes,
            };
            _ = enumerate(
                modes.iter().copied(),
                &mut compatible.present_mode_count,
                compatible.p_present_modes,
            );
        }
        Ok(())
    }

    fn vkGetPhysicalDeviceSurfaceFormats2KHR(
        physical_device: vk::PhysicalDevice,
        info: *const vk::PhysicalDeviceSurfaceInfo2KHR<'_>,
        count: *mut u32,
        formats: *mut vk::SurfaceFormat2KHR<'_>,
    ) -> Result {
        let offered = surface_formats(physical_device, (*info).surface)?;
        enumerate_with(offered, count, formats, |place, format| (*place).surface_format = format)
    }
);
