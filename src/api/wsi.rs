//! The chapter "Window System Integration".

use std::ffi::c_void;
use std::time::Duration;

use ash::vk;

use crate::api::Result;
use crate::api::arguments::{array, collect, enumerate, reserve};
use crate::api::entry::commands;
use crate::api::handle::{Allocator, Handle, Parent, handles};
use crate::queue::Batch;
use crate::resource::Image;
use crate::wsi::x11::{Connection, X11Window};
use crate::wsi::{self, Presentation, Swapchain, Window};

handles!(vk::SurfaceKHR => Box<dyn Window>, vk::SwapchainKHR => SwapchainWithHandles);

/// A swapchain, with the handles of its images and the allocator that they came from.
pub struct SwapchainWithHandles {
    swapchain: Swapchain,
    images: Vec<vk::Image>,
    allocator: Allocator,
}

impl SwapchainWithHandles {
    unsafe fn new(swapchain: Swapchain, allocator: Allocator) -> Result<Self> {
        let mut this = Self { swapchain, images: Vec::new(), allocator };
        reserve(&mut this.images, this.swapchain.images().len())?;
        for image in this.swapchain.images() {
            this.images.push(allocator.create(image.clone())?);
        }
        Ok(this)
    }

    pub fn image(&self, index: u32) -> &Image {
        &self.swapchain.images()[index as usize]
    }
}

impl Drop for SwapchainWithHandles {
    fn drop(&mut self) {
        for &image in &self.images {
            unsafe { self.allocator.destroy(image) };
        }
    }
}

fn can_present(connection: Result<Connection>, visual: u32) -> vk::Bool32 {
    connection.is_ok_and(|connection| connection.presentable_depth(visual).is_some()).into()
}

/// The results of a presentation, from the gravest to the mildest. The command returns the gravest that occurred.
const PRESENT_RESULTS: [vk::Result; 3] =
    [vk::Result::ERROR_SURFACE_LOST_KHR, vk::Result::ERROR_OUT_OF_DATE_KHR, vk::Result::SUBOPTIMAL_KHR];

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

    /// The old swapchain is retired even if the new one cannot be created.
    #[provided_by(VK_KHR_swapchain)]
    fn vkCreateSwapchainKHR(
        device: vk::Device,
        info: *const vk::SwapchainCreateInfoKHR<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::SwapchainKHR,
    ) -> Result {
        let info = &*info;
        if info.old_swapchain != vk::SwapchainKHR::null() {
            info.old_swapchain.object_mut().swapchain.retire();
        }
        let swapchain = Swapchain::new(info.surface.object().as_ref(), info)?;
        let swapchain = SwapchainWithHandles::new(swapchain, device.allocator().overridden_by(allocator))?;
        device.create(allocator, swapchain, handle)
    }

    #[provided_by(VK_KHR_swapchain)]
    fn vkDestroySwapchainKHR(
        device: vk::Device,
        swapchain: vk::SwapchainKHR,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, swapchain);
    }

    #[provided_by(VK_KHR_swapchain)]
    fn vkGetSwapchainImagesKHR(
        _device: vk::Device,
        swapchain: vk::SwapchainKHR,
        count: *mut u32,
        images: *mut vk::Image,
    ) -> Result {
        enumerate(swapchain.object().images.iter().copied(), count, images)
    }

    #[provided_by(VK_KHR_swapchain)]
    fn vkAcquireNextImageKHR(
        device: vk::Device,
        swapchain: vk::SwapchainKHR,
        timeout: u64,
        semaphore: vk::Semaphore,
        fence: vk::Fence,
        index: *mut u32,
    ) -> Result {
        let (runtime, swapchain) = (&device.object().runtime, &swapchain.object().swapchain);
        runtime.status()?;
        index.write(swapchain.acquire(Duration::from_nanos(timeout))?);
        if let Some(semaphore) = semaphore.optional() {
            semaphore.signal_point(0).signal(runtime);
        }
        if let Some(fence) = fence.optional() {
            fence.signal_point().signal(runtime);
        }
        // The image is acquired now, so a failure that came in meanwhile has to wait for the next command.
        swapchain.status().map_err(|_| vk::Result::SUBOPTIMAL_KHR)
    }

    #[provided_by(VK_KHR_swapchain)]
    fn vkAcquireNextImage2KHR(
        device: vk::Device,
        info: *const vk::AcquireNextImageInfoKHR<'_>,
        index: *mut u32,
    ) -> Result {
        let info = &*info;
        vkAcquireNextImageKHR(device, info.swapchain, info.timeout, info.semaphore, info.fence, index)
            .result()
    }

    #[provided_by(VK_KHR_swapchain)]
    fn vkQueuePresentKHR(queue: vk::Queue, info: *const vk::PresentInfoKHR<'_>) -> Result {
        let info = &*info;
        let swapchains =
            array(info.p_swapchains, info.swapchain_count).iter().map(|handle| &handle.object().swapchain);
        let semaphores = array(info.p_wait_semaphores, info.wait_semaphore_count);
        let waits = collect(semaphores.iter().map(|semaphore| semaphore.object().wait_point(0)))?;
        let results =
            collect(swapchains.clone().map(|swapchain| swapchain.status().err().unwrap_or_default()))?;
        let images = swapchains.zip(array(info.p_image_indices, info.swapchain_count));
        let presentations = collect(images.map(|(swapchain, &index)| swapchain.present(index)))?;

        let job = Box::new(|| presentations.into_iter().for_each(Presentation::show));
        queue.object().submit(Batch { waits, job: Some(job), ..Batch::default() })?;
        if !info.p_results.is_null() {
            info.p_results.copy_from(results.as_ptr(), results.len());
        }
        PRESENT_RESULTS.into_iter().find(|result| results.contains(result)).map_or(Ok(()), Err)
    }
);
