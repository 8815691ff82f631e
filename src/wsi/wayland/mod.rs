//! Presentation to Wayland, through `wl_shm`.
//!
//! A compositor may keep a buffer for as long as it likes, and an application must still be able to acquire images.
//! So the images are private, and each presentation is copied to a buffer that the compositor has released.

mod protocol;

use std::collections::VecDeque;
use std::ffi::c_void;
use std::ops::Range;
use std::sync::Arc;

use ash::vk;

use self::protocol::{Display, Session, ShmBuffer};
use super::headless::PrivateFrames;
use super::{FORMATS, Frames, FramesRequest, NativeWindow, PresentedImage, Window, WindowState};

/// A swapchain keeps a buffer on the screen, one waiting for the next refresh, one being written, and a spare.
const MAX_BUFFERS: usize = 4;

pub struct WaylandWindow(Arc<Display>);

impl WaylandWindow {
    /// # Safety
    /// The pointers must be a `wl_display` and a `wl_surface` that live for as long as the result is used.
    pub unsafe fn new(display: *mut c_void, surface: *mut c_void) -> Result<Self, vk::Result> {
        // SAFETY: the caller's promise.
        unsafe { Display::new(display, surface) }.map(Arc::new).map(Self)
    }
}

// SAFETY: the frames are `PrivateFrames` of the requested size.
unsafe impl Window for WaylandWindow {
    fn state(&self) -> Result<WindowState, vk::Result> {
        self.0.status()?;
        let composite_alpha = vk::CompositeAlphaFlagsKHR::OPAQUE | vk::CompositeAlphaFlagsKHR::PRE_MULTIPLIED;
        Ok(WindowState { extent: None, formats: FORMATS.into(), composite_alpha })
    }

    fn native(&self) -> NativeWindow {
        NativeWindow::Wayland(self.0.surface_address())
    }

    fn create_frames(&self, request: &FramesRequest) -> Result<Box<dyn Frames>, vk::Result> {
        Ok(Box::new(WaylandFrames {
            images: PrivateFrames::new(request)?,
            has_alpha: request.composite_alpha == vk::CompositeAlphaFlagsKHR::PRE_MULTIPLIED,
            buffers: VecDeque::new(),
            session: Session::new(&self.0)?,
        }))
    }

    /// A commit also applies what the application has set on the surface, so it must know when one happens.
    fn is_synchronous(&self) -> bool {
        true
    }
}

struct WaylandFrames {
    images: PrivateFrames,
    has_alpha: bool,
    /// The buffers that have been committed, in the order of their last use.
    buffers: VecDeque<ShmBuffer>,
    session: Session,
}

impl WaylandFrames {
    fn free_buffer(&mut self, image: &PresentedImage) -> Result<ShmBuffer, vk::Result> {
        let released = self.buffers.iter().position(ShmBuffer::is_released);
        if let Some(buffer) = released.and_then(|index| self.buffers.remove(index)) {
            return Ok(buffer);
        }
        if self.buffers.len() == MAX_BUFFERS {
            // The compositor has its own mapping, so it loses nothing by this.
            self.buffers.pop_front();
        }
        self.session.create_buffer(image.width(), image.height(), self.has_alpha)
    }
}

impl Frames for WaylandFrames {
    fn base(&self, index: usize) -> *mut u8 {
        self.images.base(index)
    }

    fn show(
        &mut self,
        _: usize,
        image: &PresentedImage,
        rows: Range<u32>,
    ) -> Result<Option<vk::Extent2D>, vk::Result> {
        let mut buffer = self.free_buffer(image)?;
        for (y, row) in (0..).zip(buffer.pixels().chunks_exact_mut(4 * image.width() as usize)) {
            row.copy_from_slice(image.row(y));
        }
        self.session.commit(&buffer, rows);
        self.buffers.push_back(buffer);
        // This brings the releases of earlier buffers, and the news that the compositor has gone.
        self.session.round_trip().map(|()| None)
    }
}
