//! Surfaces and swapchains.
//!
//! A window system implements two traits: a [`Window`] answers questions, and its [`Frames`] are memory that it
//! can show. The images of a swapchain live in that memory. Who owns each image, the order of presentation and its
//! pace are the same for every window system.

mod capture;
mod claim;
pub mod headless;
mod image;
mod library;
mod pixels;
mod presenter;
mod swapchain;
pub mod wayland;
pub mod x11;

use std::ops::Range;
use std::sync::Arc;

use ash::vk;

pub use swapchain::Swapchain;

use self::claim::NativeWindow;
use self::image::PresentedImage;
use crate::device::limits;
use crate::format::Format;
use crate::resource::AddressSpace;

/// The formats of every surface that can be presented to. They are the same bytes, which the window system takes to
/// be sRGB.
pub const FORMATS: [vk::Format; 2] = [vk::Format::B8G8R8A8_SRGB, vk::Format::B8G8R8A8_UNORM];

/// The present modes that need no feature of the device.
pub const PRESENT_MODES: [vk::PresentModeKHR; 4] = [
    vk::PresentModeKHR::IMMEDIATE,
    vk::PresentModeKHR::MAILBOX,
    vk::PresentModeKHR::FIFO,
    vk::PresentModeKHR::FIFO_RELAXED,
];

/// A swapchain needs one image to draw in while another is shown.
const MIN_IMAGE_COUNT: u32 = 2;

/// What a window is like at one moment.
pub struct WindowState {
    /// The size of the window, or `None` where the swapchain decides it.
    pub extent: Option<vk::Extent2D>,
    /// The formats of its swapchains, the best first. There are none if it cannot be presented to.
    pub formats: Vec<vk::Format>,
    /// What the window system can do with the alpha of a pixel.
    pub composite_alpha: vk::CompositeAlphaFlagsKHR,
}

/// What a `VkSurfaceKHR` stands for. Its methods give `ERROR_SURFACE_LOST_KHR` once the window is gone.
///
/// # Safety
///
/// [`Window::create_frames`] gives as many frames as the request asks for. Each [`Frames::base`] leads to the requested
/// number of bytes, which are the frame's alone until the frames are dropped.
pub unsafe trait Window: Send + Sync {
    fn state(&self) -> Result<WindowState, vk::Result>;

    fn native(&self) -> NativeWindow;

    fn create_frames(&self, request: &FramesRequest) -> Result<Box<dyn Frames>, vk::Result>;

    /// Whether a frame must reach the window system before `vkQueuePresentKHR` returns.
    fn is_synchronous(&self) -> bool {
        false
    }
}

/// The frames that a new swapchain needs of its window.
pub struct FramesRequest {
    pub address_space: Arc<AddressSpace>,
    pub count: usize,
    pub format: &'static Format,
    /// The size of each frame, which is aligned as device memory is.
    pub bytes: usize,
    pub composite_alpha: vk::CompositeAlphaFlagsKHR,
}

/// The memory of a swapchain's images, and the means to show it.
pub trait Frames: Send {
    /// The start of a frame, which is valid until the frames are dropped.
    fn base(&self, index: usize) -> *mut u8;

    /// Shows the image that lies in a frame, and returns when the frame may be written again. Only `rows` differ
    /// from the image before, but the window may have lost that one.
    /// The result is the window's extent, as in [`WindowState`].
    fn show(
        &mut self,
        index: usize,
        image: &PresentedImage,
        rows: Range<u32>,
    ) -> Result<Option<vk::Extent2D>, vk::Result>;
}

pub fn capabilities(window: &dyn Window) -> Result<vk::SurfaceCapabilitiesKHR, vk::Result> {
    let state = window.state()?;
    let square = |side| vk::Extent2D { width: side, height: side };
    Ok(vk::SurfaceCapabilitiesKHR {
        min_image_count: MIN_IMAGE_COUNT,
        max_image_count: 0,
        current_extent: state.extent.unwrap_or(square(u32::MAX)),
        min_image_extent: state.extent.unwrap_or(square(1)),
        max_image_extent: state.extent.unwrap_or(square(limits::MAX_IMAGE_DIMENSION)),
        max_image_array_layers: 1,
        supported_transforms: vk::SurfaceTransformFlagsKHR::IDENTITY,
        current_transform: vk::SurfaceTransformFlagsKHR::IDENTITY,
        supported_composite_alpha: state.composite_alpha,
        supported_usage_flags: vk::ImageUsageFlags::TRANSFER_SRC
            | vk::ImageUsageFlags::TRANSFER_DST
            | vk::ImageUsageFlags::SAMPLED
            | vk::ImageUsageFlags::STORAGE
            | vk::ImageUsageFlags::COLOR_ATTACHMENT
            | vk::ImageUsageFlags::INPUT_ATTACHMENT,
    })
}
