//! A swapchain: images that live in a window's frames, and the presenter that shows them.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use ash::vk;
use parking_lot::Mutex;

use super::capture::FrameCapture;
use super::claim::Claim;
use super::presenter::{PresentRequest, Presenter};
use super::{FramesRequest, MIN_IMAGE_COUNT, PresentedImage, Window};
use crate::diagnostic::report;
use crate::format;
use crate::resource::{AddressSpace, Image, SLACK};

/// A `VkSwapchainKHR`. One thread may wait for a presentation while another uses it in any other way.
pub struct Swapchain {
    images: Vec<Image>,
    presenter: Presenter,
    capture: Option<Arc<FrameCapture>>,
    /// The mode of the next presentation.
    mode: Mutex<vk::PresentModeKHR>,
    is_synchronous: bool,
    /// The claim on the window, until the swapchain is retired. It is dropped after the presenter has shown its last
    /// image.
    claim: Mutex<Option<Claim>>,
}

impl Swapchain {
    pub fn new(
        address_space: &Arc<AddressSpace>,
        window: &dyn Window,
        info: &vk::SwapchainCreateInfoKHR<'_>,
    ) -> Result<Self, vk::Result> {
        let image_info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(info.image_format)
            .extent(info.image_extent.into())
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(info.image_usage);
        let is_offered = window.state()?.formats.contains(&info.image_format);
        let claim = Claim::new(window.native())?;
        let Some(format) = format::describe(info.image_format).filter(|_| is_offered) else {
            report!("cannot present images of the format {:?} to this window", info.image_format);
            return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
        };
        let image = Image::new(&image_info)?;
        let count = info.min_image_count.max(MIN_IMAGE_COUNT) as usize;
        let mut images = Vec::new();
        images.try_reserve_exact(count).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;

        let bytes = image.memory_requirements().size as usize + SLACK;
        let frames = window.create_frames(&FramesRequest {
            address_space: address_space.clone(),
            count,
            format,
            bytes,
            composite_alpha: info.composite_alpha,
        })?;
        images.resize(count, image);
        for (index, image) in images.iter_mut().enumerate() {
            // SAFETY: the frame is large enough, and the presenter keeps it until the swapchain is destroyed.
            unsafe { image.bind_external(frames.base(index)) };
        }
        Ok(Self {
            images,
            presenter: Presenter::start(frames, count)?,
            capture: FrameCapture::from_environment().map(Arc::new),
            mode: Mutex::new(info.present_mode),
            is_synchronous: window.is_synchronous(),
            claim: Mutex::new(Some(claim)),
        })
    }

    pub fn images(&self) -> &[Image] {
        &self.images
    }

    /// Frees the window for another swapchain. No more images can be acquired, but those that the application holds
    /// can still be presented.
    pub fn retire(&self) {
        *self.claim.lock() = None;
    }

    pub fn set_mode(&self, mode: vk::PresentModeKHR) {
        *self.mode.lock() = mode;
    }

    /// Waits until the presentation with an identifier, or a later one, has been shown or replaced.
    pub fn wait_for_present(&self, id: u64, timeout: Duration) -> Result<(), vk::Result> {
        self.presenter.wait_for(id, timeout)
    }

    /// Waits for an image that nothing reads any more, so the application may use it at once.
    pub fn acquire(&self, timeout: Duration) -> Result<u32, vk::Result> {
        if self.claim.lock().is_none() {
            return Err(vk::Result::ERROR_OUT_OF_DATE_KHR);
        }
        self.presenter.acquire(timeout).map(|index| index as u32)
    }

    /// Takes back an acquired image without showing it.
    pub fn release(&self, index: u32) {
        assert!((index as usize) < self.images.len(), "the swapchain has no image {index}");
        self.presenter.release(index as usize);
    }

    /// Takes back an acquired image, of which only the `changes`, if there are any, differ from the one before. The
    /// result shows it, and is for the queue to call when the rendering is complete.
    ///
    /// # Safety
    ///
    /// The swapchain outlives the call of the result. From that call on, nothing writes the image until it is acquired
    /// again.
    pub unsafe fn present(
        &self,
        index: u32,
        id: u64,
        changes: &[vk::RectLayerKHR],
    ) -> impl FnOnce() + Send + use<> {
        let index = index as usize;
        let image = self.images[index].subresource(vk::ImageAspectFlags::COLOR, 0);
        let rows = changed_rows(changes, image.height);
        // SAFETY: the presenter owns the frames that it reads, and the rest is the caller's promise.
        let image = unsafe { PresentedImage::new(image) };
        let mode = *self.mode.lock();
        let presentation = self.presenter.presentation(PresentRequest { index, id, image, mode, rows });
        let capture = self.capture.clone();
        move || {
            if let Some(capture) = capture {
                capture.save(presentation.image());
            }
            presentation.show();
        }
    }

    /// Ends a `vkQueuePresentKHR` that has submitted an image.
    pub fn finish_presenting(&self) {
        if self.is_synchronous {
            self.presenter.wait_until_shown();
        }
    }

    /// Gives what the latest presentation found: `SUBOPTIMAL_KHR` if the window's size had changed, or an error.
    pub fn status(&self) -> Result<(), vk::Result> {
        self.presenter.status()
    }
}

fn changed_rows(changes: &[vk::RectLayerKHR], height: u32) -> Range<u32> {
    let top = |change: &vk::RectLayerKHR| change.offset.y.max(0) as u32;
    let bottom = changes.iter().map(|change| top(change).saturating_add(change.extent.height)).max();
    changes.iter().map(top).min().unwrap_or(0).min(height)..bottom.unwrap_or(height).min(height)
}
