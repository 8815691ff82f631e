//! The swapchains of the chapter "Window System Integration".

use std::time::Duration;

use crate::api::arguments::{array, collect, enumerate, optional_array, reserve};
use crate::api::entry::commands;
use crate::api::handle::{Handle, HostAllocator, Parent, handles};
use crate::api::{Result, chain, surfaces};
use crate::queue::Batch;
use crate::registry::vk;
use crate::resource::Image;
use crate::wsi::Swapchain;

handles!(vk::SwapchainKHR => SwapchainWithHandles);

/// A swapchain, with the handles of its images and the allocator that they came from.
pub struct SwapchainWithHandles {
    swapchain: Swapchain,
    images: Vec<vk::Image>,
    allocator: HostAllocator,
}

impl SwapchainWithHandles {
    unsafe fn new(swapchain: Swapchain, allocator: HostAllocator) -> Result<Self> {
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

/// The results of a presentation, from the gravest to the mildest. The command returns the gravest that occurred.
const PRESENT_RESULTS: [vk::Result; 4] = [
    vk::Result::ERROR_OUT_OF_HOST_MEMORY,
    vk::Result::ERROR_SURFACE_LOST_KHR,
    vk::Result::ERROR_OUT_OF_DATE_KHR,
    vk::Result::SUBOPTIMAL_KHR,
];

/// Builds the batch that waits for a presentation's semaphores, and hands each image to its swapchain. The semaphores
/// are not needed after that, which is all that a presentation's fence promises.
unsafe fn present_batch(info: &vk::PresentInfoKHR<'_>) -> Result<Batch> {
    let (next, count) = (info.p_next, info.swapchain_count);
    let modes = chain::find::<vk::SwapchainPresentModeInfoEXT<'_>>(next)
        .map_or(&[][..], |modes| array(modes.p_present_modes, count));
    let regions = chain::find::<vk::PresentRegionsKHR<'_>>(next)
        .map_or(&[][..], |regions| optional_array(regions.p_regions, count));
    let fences = chain::find::<vk::SwapchainPresentFenceInfoEXT<'_>>(next)
        .map_or(&[][..], |fences| array(fences.p_fences, count));

    let ids = chain::find::<vk::PresentId2KHR<'_>>(next)
        .map_or(&[][..], |ids| optional_array(ids.p_present_ids, count));
    let semaphores = array(info.p_wait_semaphores, info.wait_semaphore_count);
    let waits = collect(semaphores.iter().map(|semaphore| semaphore.object().wait_point(0)))?;
    let signals = collect(fences.iter().filter_map(|fence| Some(fence.optional()?.point())))?;
    let images = array(info.p_swapchains, count).iter().zip(array(info.p_image_indices, count));
    let presentations = collect(images.enumerate().map(|(place, (handle, &index))| {
        let swapchain = &handle.object().swapchain;
        if let Some(&mode) = modes.get(place) {
            swapchain.set_mode(mode);
        }
        let changes =
            regions.get(place).map(|region| optional_array(region.p_rectangles, region.rectangle_count));
        swapchain.present(index, ids.get(place).copied().unwrap_or(0), changes.unwrap_or_default())
    }))?;
    let job = Box::new(|| presentations.into_iter().for_each(|show| show()));
    Ok(Batch { waits, job: Some(job), signals, ..Batch::default() })
}

commands!(
    /// The old swapchain is retired even if the new one cannot be created.
    fn vkCreateSwapchainKHR(
        device: vk::Device,
        info: *const vk::SwapchainCreateInfoKHR<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::SwapchainKHR,
    ) -> Result {
        let (info, runtime) = (&*info, &device.object().runtime);
        if runtime.is_inherited() {
            return Err(vk::Result::ERROR_DEVICE_LOST);
        }
        runtime.claim_for_process();
        if info.old_swapchain != vk::SwapchainKHR::null() {
            info.old_swapchain.object().swapchain.retire();
        }
        let swapchain =
            Swapchain::new(&device.object().address_space, surfaces::window(info.surface)?, info)?;
        let swapchain = SwapchainWithHandles::new(swapchain, device.allocator().overridden_by(allocator))?;
        device.create(allocator, swapchain, handle)
    }

    /// A forked child leaves its parent's swapchain alone: the two share the connection to the window system.
    fn vkDestroySwapchainKHR(
        device: vk::Device,
        swapchain: vk::SwapchainKHR,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        if !device.object().runtime.is_inherited() {
            device.destroy(allocator, swapchain);
        }
    }

    fn vkGetSwapchainImagesKHR(
        _device: vk::Device,
        swapchain: vk::SwapchainKHR,
        count: *mut u32,
        images: *mut vk::Image,
    ) -> Result {
        enumerate(swapchain.object().images.iter().copied(), count, images)
    }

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
            fence.point().signal(runtime);
        }
        // The image is acquired now, so a failure that came in meanwhile has to wait for the next command.
        swapchain.status().map_err(|_| vk::Result::SUBOPTIMAL_KHR)
    }

    fn vkAcquireNextImage2KHR(
        device: vk::Device,
        info: *const vk::AcquireNextImageInfoKHR<'_>,
        index: *mut u32,
    ) -> Result {
        let info = &*info;
        vkAcquireNextImageKHR(device, info.swapchain, info.timeout, info.semaphore, info.fence, index)
            .result()
    }

    fn vkReleaseSwapchainImagesKHR(
        device: vk::Device,
        info: *const vk::ReleaseSwapchainImagesInfoEXT<'_>,
    ) -> Result {
        if device.object().runtime.is_inherited() {
            return Ok(());
        }
        for &index in array((*info).p_image_indices, (*info).image_index_count) {
            (*info).swapchain.object().swapchain.release(index);
        }
        Ok(())
    }

    fn vkWaitForPresent2KHR(
        device: vk::Device,
        swapchain: vk::SwapchainKHR,
        info: *const vk::PresentWait2InfoKHR<'_>,
    ) -> Result {
        let (runtime, timeout) = (&device.object().runtime, Duration::from_nanos((*info).timeout));
        runtime.status()?;
        // A device that is lost meanwhile gives up its presentations, which ends the wait.
        let outcome = swapchain.object().swapchain.wait_for_present((*info).present_id, timeout);
        runtime.status().and(outcome)
    }

    /// The metadata is a hint for mapping high dynamic range to a display, and no surface has such a colour space.
    fn vkSetHdrMetadataEXT(
        _device: vk::Device,
        _count: u32,
        _swapchains: *const vk::SwapchainKHR,
        _metadata: *const vk::HdrMetadataEXT<'_>,
    ) {
    }

    fn vkQueuePresentKHR(queue: vk::Queue, info: *const vk::PresentInfoKHR<'_>) -> Result {
        let info = &*info;
        queue.object().submit(present_batch(info)?)?;
        let mut gravest = PRESENT_RESULTS.len();
        for (place, handle) in array(info.p_swapchains, info.swapchain_count).iter().enumerate() {
            let swapchain = &handle.object().swapchain;
            swapchain.finish_presenting();
            let result = swapchain.status().err().unwrap_or_default();
            if !info.p_results.is_null() {
                info.p_results.add(place).write(result);
            }
            gravest = PRESENT_RESULTS[..gravest].iter().position(|&known| known == result).unwrap_or(gravest);
        }
        PRESENT_RESULTS.get(gravest).map_or(Ok(()), |&result| Err(result))
    }
);
