//! Surfaces and swapchains.
//!
//! A window system implements two traits: a [`Window`] answers questions, and its [`Frames`] are memory that it
//! can show. The images of a swapchain live in that memory, so the driver itself copies nothing. Who owns each
//! image, the order of presentation and its pace are the same for every window system.

mod presenter;
mod swapchain;
pub mod x11;

use ash::vk;

pub use presenter::Presentation;
pub use swapchain::Swapchain;

use crate::device::limits;
use crate::resource::Surface;

/// The formats of every surface. They are the same bytes, which the window system takes to be sRGB.
pub const FORMATS: [vk::SurfaceFormatKHR; 2] = [
    vk::SurfaceFormatKHR {
        format: vk::Format::B8G8R8A8_SRGB,
        color_space: vk::ColorSpaceKHR::SRGB_NONLINEAR,
    },
    vk::SurfaceFormatKHR {
        format: vk::Format::B8G8R8A8_UNORM,
        color_space: vk::ColorSpaceKHR::SRGB_NONLINEAR,
    },
];

pub const PRESENT_MODES: [vk::PresentModeKHR; 4] = [
    vk::PresentModeKHR::IMMEDIATE,
    vk::PresentModeKHR::MAILBOX,
    vk::PresentModeKHR::FIFO,
    vk::PresentModeKHR::FIFO_RELAXED,
];

/// One image to draw while another is shown.
const MIN_IMAGE_COUNT: u32 = 2;

/// What a window is like at one moment.
pub struct WindowState {
    /// `None` where the swapchain decides the size.
    pub extent: Option<vk::Extent2D>,
    /// Whether the window's pixels are in the order of [`FORMATS`].
    pub is_presentable: bool,
    /// Whether the window system blends the window by its alpha.
    pub has_alpha: bool,
}

/// What a `VkSurfaceKHR` stands for. Its methods give `ERROR_SURFACE_LOST_KHR` once the window is gone.
pub trait Window: Send + Sync {
    fn state(&self) -> Result<WindowState, vk::Result>;

    /// Allocates `count` frames of `bytes` each, aligned as device memory is.
    fn create_frames(&self, count: usize, bytes: usize) -> Result<Box<dyn Frames>, vk::Result>;
}

/// The memory of a swapchain's images, and the means to show it.
pub trait Frames: Send {
    /// The start of a frame, which is valid until the frames are dropped.
    fn base(&self, index: usize) -> *mut u8;

    /// Shows the image that lies in a frame, and returns when the frame may be written again. The result is the
    /// window's extent, as in [`WindowState`].
    fn show(&mut self, index: usize, image: &Surface) -> Result<Option<vk::Extent2D>, vk::Result>;
}

pub fn capabilities(window: &dyn Window) -> Result<vk::SurfaceCapabilitiesKHR, vk::Result> {
    let state = window.state()?;
    let square = |side| vk::Extent2D { width: side, height: side };
    let alpha = if state.has_alpha {
        vk::CompositeAlphaFlagsKHR::PRE_MULTIPLIED
    } else {
        vk::CompositeAlphaFlagsKHR::OPAQUE
    };
    Ok(vk::SurfaceCapabilitiesKHR {
        min_image_count: MIN_IMAGE_COUNT,
        max_image_count: 0,
        current_extent: state.extent.unwrap_or(square(u32::MAX)),
        min_image_extent: state.extent.unwrap_or(square(1)),
        max_image_extent: state.extent.unwrap_or(square(limits::MAX_IMAGE_DIMENSION)),
        max_image_array_layers: 1,
        supported_transforms: vk::SurfaceTransformFlagsKHR::IDENTITY,
        current_transform: vk::SurfaceTransformFlagsKHR::IDENTITY,
        supported_composite_alpha: alpha | vk::CompositeAlphaFlagsKHR::INHERIT,
        supported_usage_flags: vk::ImageUsageFlags::TRANSFER_SRC
            | vk::ImageUsageFlags::TRANSFER_DST
            | vk::ImageUsageFlags::SAMPLED
            | vk::ImageUsageFlags::STORAGE
            | vk::ImageUsageFlags::COLOR_ATTACHMENT
            | vk::ImageUsageFlags::INPUT_ATTACHMENT,
    })
}
