//! Presentation to X11, for both XCB and Xlib: a display of Xlib has a connection of XCB underneath.
//!
//! Where the server has MIT-SHM and the images have the layout of the window's visual, each frame is a file that both
//! sides map, and presenting is one short request. Elsewhere the pixels go through the socket.

mod connection;
mod upload;
mod visual;
mod xcb;

use std::ops::Range;
use std::sync::Arc;

use ash::vk;

pub use connection::Connection;
pub use xcb::Xcb;

use self::connection::{Drawable, ShmSegment};
use self::upload::Upload;
use self::visual::Visual;
use super::{FORMATS, Frames, FramesRequest, NativeWindow, PresentedImage, Window, WindowState};
use crate::format;
use crate::os::shared_file::SharedFile;
use crate::resource::{AddressSpace, MemoryBlock, Reservation};

/// The formats that are offered, before the usual ones, where they are the layout of the window's visual.
const DEEP_FORMATS: [vk::Format; 2] =
    [vk::Format::A2R10G10B10_UNORM_PACK32, vk::Format::A2B10G10R10_UNORM_PACK32];

pub struct X11Window {
    connection: Arc<Connection>,
    id: u32,
}

impl X11Window {
    pub fn new(connection: Connection, id: u32) -> Self {
        Self { connection: Arc::new(connection), id }
    }

    fn visual(&self) -> Result<Option<Visual>, vk::Result> {
        Ok(self.connection.presentable_visual(self.connection.visual(self.id)?))
    }
}

fn formats(visual: Visual) -> Vec<vk::Format> {
    let is_native =
        |&deep: &vk::Format| format::describe(deep).is_some_and(|deep| visual.layout.matches(deep));
    DEEP_FORMATS.into_iter().filter(is_native).chain(FORMATS).collect()
}

// SAFETY: each frame is an allocation of the requested size, which `X11Frames` owns.
unsafe impl Window for X11Window {
    fn state(&self) -> Result<WindowState, vk::Result> {
        let (extent, visual) = (self.connection.extent(self.id)?, self.visual()?);
        let alpha = match visual {
            Some(Visual { depth: 32, .. }) => vk::CompositeAlphaFlagsKHR::PRE_MULTIPLIED,
            _ => vk::CompositeAlphaFlagsKHR::OPAQUE,
        };
        Ok(WindowState {
            extent: Some(extent),
            formats: visual.map(formats).unwrap_or_default(),
            composite_alpha: alpha | vk::CompositeAlphaFlagsKHR::INHERIT,
        })
    }

    fn native(&self) -> NativeWindow {
        NativeWindow::X11 { server: self.connection.server_address(), window: self.id }
    }

    fn create_frames(&self, request: &FramesRequest) -> Result<Box<dyn Frames>, vk::Result> {
        const NO_MEMORY: vk::Result = vk::Result::ERROR_OUT_OF_DEVICE_MEMORY;
        let &FramesRequest { count, format, bytes, .. } = request;
        let connection = &self.connection;
        let visual = self.visual()?.ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)?;
        let reservation = Reservation::new((count as u64).saturating_mul(bytes as u64)).ok_or(NO_MEMORY)?;
        let window =
            Drawable { id: self.id, context: connection.create_context(self.id)?, depth: visual.depth };
        let mut frames = X11Frames {
            connection: Arc::clone(connection),
            window,
            frames: Vec::new(),
            upload: Upload::new(connection, window, visual, format),
            _reservation: reservation,
        };
        frames.frames.try_reserve_exact(count).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        let can_share = visual.layout.matches(format) && connection.can_share_memory();
        for _ in 0..count {
            let shared =
                can_share.then(|| X11Frame::shared(connection, &request.address_space, bytes)).flatten();
            frames
                .frames
                .push(shared.or_else(|| X11Frame::private(&request.address_space, bytes)).ok_or(NO_MEMORY)?);
        }
        Ok(Box::new(frames))
    }
}

struct X11Frame {
    memory: MemoryBlock,
    /// The server's name for the memory, if it has mapped it.
    segment: Option<ShmSegment>,
}

impl X11Frame {
    fn shared(connection: &Connection, space: &Arc<AddressSpace>, bytes: usize) -> Option<Self> {
        let file = SharedFile::new(c"lapilli-frame", bytes).ok()?;
        Some(Self {
            memory: space.map_file(&file).ok()?,
            segment: Some(connection.attach(file.into_handle())?),
        })
    }

    fn private(space: &Arc<AddressSpace>, bytes: usize) -> Option<Self> {
        Some(Self { memory: space.allocate(bytes).ok()?, segment: None })
    }
}

struct X11Frames {
    connection: Arc<Connection>,
    window: Drawable,
    frames: Vec<X11Frame>,
    upload: Upload,
    _reservation: Reservation,
}

impl Frames for X11Frames {
    fn base(&self, index: usize) -> *mut u8 {
        self.frames[index].memory.base()
    }

    fn show(
        &mut self,
        index: usize,
        image: &PresentedImage,
        rows: Range<u32>,
    ) -> Result<Option<vk::Extent2D>, vk::Result> {
        // The upload keeps track of what the server has, so it gets either every frame or none.
        let are_all_shared = self.frames.iter().all(|frame| frame.segment.is_some());
        match self.frames[index].segment.filter(|_| are_all_shared) {
            // All of it costs little, and repairs whatever another window has covered.
            Some(segment) => self.connection.put_segment(self.window, segment, image),
            None => self.upload.show(image, rows)?,
        }
        // One round trip learns that the server has read the frame, and what has become of the window.
        self.connection.extent(self.window.id).map(Some)
    }
}

impl Drop for X11Frames {
    fn drop(&mut self) {
        for segment in self.frames.iter().filter_map(|frame| frame.segment) {
            self.connection.detach(segment);
        }
        self.connection.free_context(self.window.context);
    }
}
