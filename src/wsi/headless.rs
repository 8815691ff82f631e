//! A surface that shows its images nowhere. Its swapchain still keeps the order and the pace of presentation.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use ash::vk;

use super::{FORMATS, Frames, FramesRequest, NativeWindow, PresentedImage, Window, WindowState};
use crate::resource::DeviceMemory;

pub struct HeadlessWindow {
    serial_number: u64,
}

impl HeadlessWindow {
    pub fn new() -> Self {
        static CREATED: AtomicU64 = AtomicU64::new(0);
        Self { serial_number: CREATED.fetch_add(1, Ordering::Relaxed) }
    }
}

// SAFETY: each frame is an allocation of the requested size, which `PrivateFrames` owns.
unsafe impl Window for HeadlessWindow {
    fn state(&self) -> Result<WindowState, vk::Result> {
        let composite_alpha = vk::CompositeAlphaFlagsKHR::OPAQUE | vk::CompositeAlphaFlagsKHR::PRE_MULTIPLIED;
        Ok(WindowState { extent: None, formats: FORMATS.into(), composite_alpha })
    }

    fn native(&self) -> NativeWindow {
        NativeWindow::Headless(self.serial_number)
    }

    fn create_frames(&self, request: &FramesRequest) -> Result<Box<dyn Frames>, vk::Result> {
        Ok(Box::new(PrivateFrames::new(request)?))
    }
}

/// Frames that no window system sees.
pub(super) struct PrivateFrames(Vec<DeviceMemory>);

impl PrivateFrames {
    pub fn new(request: &FramesRequest) -> Result<Self, vk::Result> {
        let frames =
            (0..request.count).map(|_| DeviceMemory::allocate(&request.address_space, request.bytes as u64));
        frames.collect::<Result<_, _>>().map(Self)
    }
}

impl Frames for PrivateFrames {
    fn base(&self, index: usize) -> *mut u8 {
        self.0[index].address(0, 0).expect("all memory has a start") as *mut u8
    }

    fn show(
        &mut self,
        _: usize,
        _: &PresentedImage,
        _: Range<u32>,
    ) -> Result<Option<vk::Extent2D>, vk::Result> {
        Ok(None)
    }
}
