//! A swapchain: images that live in a window's frames, and the presenter that shows them.

use std::time::Duration;

use ash::vk;

use super::presenter::{Presentation, Presenter};
use super::{MIN_IMAGE_COUNT, Window};
use crate::resource::{Image, SLACK};

/// A `VkSwapchainKHR`.
pub struct Swapchain {
    images: Vec<Image>,
    presenter: Presenter,
    is_retired: bool,
}

impl Swapchain {
    pub fn new(window: &dyn Window, info: &vk::SwapchainCreateInfoKHR<'_>) -> Result<Self, vk::Result> {
        let image_info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(info.image_format)
            .extent(info.image_extent.into())
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(info.image_usage);
        if super::FORMATS.iter().all(|offered| offered.format != info.image_format) {
            return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
        }
        let image = Image::new(&image_info)?;
        let count = info.min_image_count.max(MIN_IMAGE_COUNT) as usize;
        let mut images = Vec::new();
        images.try_reserve_exact(count).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;

        let frames = window.create_frames(count, image.memory_requirements().size as usize + SLACK)?;
        images.resize(count, image);
        for (index, image) in images.iter_mut().enumerate() {
            // SAFETY: the frame is large enough, and the presenter keeps it until the swapchain is destroyed.
            unsafe { image.bind_external(frames.base(index)) };
        }
        let presenter = Presenter::start(frames, count, info.present_mode)?;
        Ok(Self { images, presenter, is_retired: false })
    }

    pub fn images(&self) -> &[Image] {
        &self.images
    }

    /// No more images can be acquired. Those that the application holds can still be presented.
    pub fn retire(&mut self) {
        self.is_retired = true;
    }

    /// Waits for an image that nothing reads any more, so the application may use it at once.
    pub fn acquire(&self, timeout: Duration) -> Result<u32, vk::Result> {
        if self.is_retired {
            return Err(vk::Result::ERROR_OUT_OF_DATE_KHR);
        }
        self.presenter.acquire(timeout).map(|index| index as u32)
    }

    /// Takes back an acquired image, to be shown when its rendering is complete.
    pub fn present(&self, index: u32) -> Presentation {
        let image = self.images[index as usize].surface(vk::ImageAspectFlags::COLOR, 0);
        self.presenter.presentation(index as usize, image)
    }

    /// What the latest presentation found: `SUBOPTIMAL_KHR` if the window's size had changed, or an error.
    pub fn status(&self) -> Result<(), vk::Result> {
        self.presenter.status()
    }
}
