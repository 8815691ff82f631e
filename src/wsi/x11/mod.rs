//! Presentation to X11, for both XCB and Xlib: a display of Xlib has a connection of XCB underneath.
//!
//! Where the server has MIT-SHM, each frame is a file that both sides map, and presenting is one short request.
//! Elsewhere the pixels go through the socket.

mod connection;
mod library;
mod setup;

use std::ops::Range;
use std::sync::Arc;

use ash::vk;

pub use connection::Connection;

use self::connection::Target;
use super::{Frames, FramesRequest, Window, WindowState};
use crate::diagnostic::report;
use crate::resource::{Allocation, Reservation, SharedMemory, Surface};

/// The pixels in one request where no memory is shared: few enough to stay in cache on their way to the socket.
const CHUNK_BYTES: usize = 256 << 10;

pub struct X11Window {
    connection: Arc<Connection>,
    id: u32,
}

impl X11Window {
    pub fn new(connection: Connection, id: u32) -> Self {
        Self { connection: Arc::new(connection), id }
    }

    fn presentable_depth(&self) -> Result<Option<u8>, vk::Result> {
        Ok(self.connection.presentable_depth(self.connection.visual(self.id)?))
    }
}

impl Window for X11Window {
    fn state(&self) -> Result<WindowState, vk::Result> {
        let (extent, depth) = (self.connection.extent(self.id)?, self.presentable_depth()?);
        let alpha = match depth {
            Some(32) => vk::CompositeAlphaFlagsKHR::PRE_MULTIPLIED,
            _ => vk::CompositeAlphaFlagsKHR::OPAQUE,
        };
        Ok(WindowState {
            extent: Some(extent),
            is_presentable: depth.is_some(),
            composite_alpha: alpha | vk::CompositeAlphaFlagsKHR::INHERIT,
        })
    }

    fn create_frames(&self, request: &FramesRequest) -> Result<Box<dyn Frames>, vk::Result> {
        const NO_MEMORY: vk::Result = vk::Result::ERROR_OUT_OF_DEVICE_MEMORY;
        let &FramesRequest { count, bytes, .. } = request;
        let Some(depth) = self.presentable_depth()? else {
            report!(
                "cannot present to a window whose visual does not have 8 bits each of red, green and blue"
            );
            return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
        };
        let mut frames = X11Frames {
            _reservation: Reservation::new((count as u64).saturating_mul(bytes as u64)).ok_or(NO_MEMORY)?,
            target: Target { window: self.id, context: self.connection.create_context(self.id)?, depth },
            connection: Arc::clone(&self.connection),
            frames: Vec::new(),
            chunk: Vec::new(),
        };
        frames.frames.try_reserve_exact(count).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        let can_share = self.connection.can_share_memory();
        for _ in 0..count {
            let shared = can_share.then(|| Frame::shared(&self.connection, bytes)).flatten();
            frames.frames.push(shared.or_else(|| Frame::private(bytes)).ok_or(NO_MEMORY)?);
        }
        Ok(Box::new(frames))
    }
}

struct Frame {
    memory: Allocation,
    /// The server's name for the memory, if it has mapped it.
    segment: Option<u32>,
}

impl Frame {
    fn shared(connection: &Connection, bytes: usize) -> Option<Self> {
        let (memory, file) = SharedMemory::new(c"lapilli-frame", bytes).ok()?.into_parts();
        Some(Self { memory, segment: Some(connection.attach(file)?) })
    }

    fn private(bytes: usize) -> Option<Self> {
        Some(Self { memory: Allocation::zeroed(bytes)?, segment: None })
    }
}

struct X11Frames {
    connection: Arc<Connection>,
    target: Target,
    frames: Vec<Frame>,
    /// Rows without their padding, on their way to the socket.
    chunk: Vec<u8>,
    _reservation: Reservation,
}

impl X11Frames {
    fn send_pixels(&mut self, image: &Surface, rows: Range<u32>) {
        let row_bytes = (image.width * image.format.bytes) as usize;
        let rows_in_chunk = (self.connection.max_image_bytes().min(CHUNK_BYTES) / row_bytes).max(1);
        for top in rows.clone().step_by(rows_in_chunk) {
            self.chunk.clear();
            for y in (top..rows.end).take(rows_in_chunk) {
                self.chunk.extend_from_slice(super::row(image, y));
            }
            self.connection.put_rows(self.target, image.width, top, &self.chunk);
        }
    }
}

impl Frames for X11Frames {
    fn base(&self, index: usize) -> *mut u8 {
        self.frames[index].memory.base()
    }

    fn show(
        &mut self,
        index: usize,
        image: &Surface,
        rows: Range<u32>,
    ) -> Result<Option<vk::Extent2D>, vk::Result> {
        match self.frames[index].segment {
            // All of it costs little, and repairs whatever another window has covered.
            Some(segment) => self.connection.put_segment(self.target, segment, image),
            None => self.send_pixels(image, rows),
        }
        // One round trip learns that the server has read the frame, and what has become of the window.
        self.connection.extent(self.target.window).map(Some)
    }
}

impl Drop for X11Frames {
    fn drop(&mut self) {
        for segment in self.frames.iter().filter_map(|frame| frame.segment) {
            self.connection.detach(segment);
        }
        self.connection.free_context(self.target.context);
    }
}
