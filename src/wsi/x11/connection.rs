//! The requests that the driver makes of an X server. `x11rb_protocol` encodes them and decodes their replies.

use std::borrow::Cow;
use std::ops::Range;
use std::os::fd::OwnedFd;

use ash::vk;
use once_cell::sync::OnceCell;
use x11rb_protocol::protocol::shm;
use x11rb_protocol::protocol::xproto::{self, ImageFormat, Setup};
use x11rb_protocol::x11_utils::{ReplyRequest, Request, VoidRequest};

use super::visual::Visual;
use super::xcb::{Cookie, LOST, Xcb};
use crate::wsi::PresentedImage;

/// The size of a PutImage request without its pixels, in the longer form that BIG-REQUESTS allows.
const PUT_IMAGE_HEADER: usize = 28;

/// A window or a pixmap, with what a request needs to draw in it.
#[derive(Clone, Copy)]
pub struct Drawable {
    pub id: u32,
    /// A graphics context of the drawable's screen and depth.
    pub context: u32,
    pub depth: u8,
}

/// Memory of ours that the server has mapped through MIT-SHM.
#[derive(Clone, Copy)]
pub struct ShmSegment {
    id: u32,
    /// The major opcode of MIT-SHM on the segment's connection.
    opcode: u8,
}

/// The application's connection to an X server.
pub struct Connection {
    xcb: Xcb,
    setup: Option<Setup>,
    shm_opcode: OnceCell<Option<u8>>,
}

/// The major opcode that is given for a request of the core protocol, which ignores it.
const CORE: u8 = 0;

impl Connection {
    pub fn new(xcb: Xcb) -> Self {
        Self { setup: xcb.setup(), xcb, shm_opcode: OnceCell::new() }
    }

    fn send(&self, opcode: u8, request: impl Request, has_reply: bool) -> Cookie {
        let (bytes, files) = request.serialize(opcode);
        self.xcb.send(&[bytes], files, has_reply)
    }

    /// Sends a request and waits for its reply.
    fn ask<R: ReplyRequest>(&self, opcode: u8, request: R) -> Result<R::Reply, vk::Result> {
        self.xcb.reply(self.send(opcode, request, true))
    }

    /// Sends a request that has no reply, and waits to learn whether it succeeded.
    fn check(&self, opcode: u8, request: impl VoidRequest) -> Result<(), vk::Result> {
        self.xcb.check(self.send(opcode, request, false))
    }

    /// Sends a request that has no reply, and ignores its outcome.
    fn tell(&self, opcode: u8, request: impl VoidRequest) {
        self.xcb.discard(self.send(opcode, request, false));
    }

    /// Gives bytes that are the same for every connection to one server.
    pub fn server_address(&self) -> Vec<u8> {
        self.xcb.server_address()
    }

    /// Describes a visual, if it can be presented to.
    pub fn presentable_visual(&self, visual: u32) -> Option<Visual> {
        Visual::find(self.setup.as_ref()?, visual)
    }

    pub fn visual(&self, window: u32) -> Result<u32, vk::Result> {
        Ok(self.ask(CORE, xproto::GetWindowAttributesRequest { window })?.visual)
    }

    /// Asks for a window's size. The server works in order, so it has then also finished every earlier request.
    pub fn extent(&self, window: u32) -> Result<vk::Extent2D, vk::Result> {
        let geometry = self.ask(CORE, xproto::GetGeometryRequest { drawable: window })?;
        Ok(vk::Extent2D { width: geometry.width.into(), height: geometry.height.into() })
    }

    /// Creates a graphics context that sends the application no events.
    pub fn create_context(&self, window: u32) -> Result<u32, vk::Result> {
        let (cid, value_list) =
            (self.xcb.new_id(), Cow::Owned(xproto::CreateGCAux::new().graphics_exposures(0)));
        self.check(CORE, xproto::CreateGCRequest { cid, drawable: window, value_list }).map(|()| cid)
    }

    pub fn free_context(&self, context: u32) {
        _ = self.check(CORE, xproto::FreeGCRequest { gc: context });
    }

    /// Creates a pixmap of a window's screen and depth, unless the server has no room for it.
    pub fn create_pixmap(&self, window: Drawable, width: u32, height: u32) -> Option<Drawable> {
        let (pid, width, height) = (self.xcb.new_id(), width as u16, height as u16);
        let request =
            xproto::CreatePixmapRequest { depth: window.depth, pid, drawable: window.id, width, height };
        self.check(CORE, request).ok().map(|()| Drawable { id: pid, ..window })
    }

    pub fn free_pixmap(&self, pixmap: Drawable) {
        _ = self.check(CORE, xproto::FreePixmapRequest { pixmap: pixmap.id });
    }

    /// Has the server copy a pixmap to the top left corner of a window.
    pub fn copy_pixmap(&self, pixmap: Drawable, window: Drawable, width: u32, height: u32) {
        let request = xproto::CopyAreaRequest {
            src_drawable: pixmap.id,
            dst_drawable: window.id,
            gc: window.context,
            width: width as u16,
            height: height as u16,
            ..Default::default()
        };
        self.tell(CORE, request);
    }

    /// The limit on the bytes that [`Connection::put_pixels`] takes. It is a multiple of four.
    pub fn max_image_bytes(&self) -> Result<usize, vk::Result> {
        self.xcb.max_request_bytes().checked_sub(PUT_IMAGE_HEADER).filter(|&bytes| bytes > 0).ok_or(LOST)
    }

    /// Sends the padded rows of a rectangle through the socket.
    pub fn put_pixels(&self, drawable: Drawable, columns: Range<u32>, rows: Range<u32>, pixels: &[u8]) {
        let request = xproto::PutImageRequest {
            format: ImageFormat::Z_PIXMAP,
            drawable: drawable.id,
            gc: drawable.context,
            width: columns.len() as u16,
            height: rows.len() as u16,
            dst_x: columns.start as i16,
            dst_y: rows.start as i16,
            left_pad: 0,
            depth: drawable.depth,
            data: pixels.into(),
        };
        // This form leaves the pixels where they are. That of `Request` would copy them.
        let (parts, files) = request.serialize();
        self.xcb.discard(self.xcb.send(&parts, files, false));
    }

    /// Finds the major opcode of MIT-SHM, if the server can map a file of ours. That takes version 1.2 of the
    /// extension, and a server on this machine.
    fn shm_opcode(&self) -> Option<u8> {
        *self.shm_opcode.get_or_init(|| {
            if !self.xcb.is_local() {
                return None;
            }
            let query = xproto::QueryExtensionRequest { name: shm::X11_EXTENSION_NAME.as_bytes().into() };
            let opcode = self.ask(CORE, query).ok().filter(|extension| extension.present)?.major_opcode;
            let version = self.ask(opcode, shm::QueryVersionRequest).ok()?;
            ((version.major_version, version.minor_version) >= (1, 2)).then_some(opcode)
        })
    }

    pub fn can_share_memory(&self) -> bool {
        self.shm_opcode().is_some()
    }

    /// Has the server map a file for reading, if it can.
    pub fn attach(&self, file: OwnedFd) -> Option<ShmSegment> {
        let (opcode, id) = (self.shm_opcode()?, self.xcb.new_id());
        self.check(opcode, shm::AttachFdRequest { shmseg: id, shm_fd: file, read_only: true }).ok()?;
        Some(ShmSegment { id, opcode })
    }

    pub fn detach(&self, segment: ShmSegment) {
        _ = self.check(segment.opcode, shm::DetachRequest { shmseg: segment.id });
    }

    /// Has the server read an image from the start of a segment.
    pub fn put_segment(&self, window: Drawable, segment: ShmSegment, image: &PresentedImage) {
        let request = shm::PutImageRequest {
            drawable: window.id,
            gc: window.context,
            total_width: image.padded_width() as u16,
            total_height: image.height() as u16,
            src_width: image.width() as u16,
            src_height: image.height() as u16,
            depth: window.depth,
            format: ImageFormat::Z_PIXMAP.into(),
            shmseg: segment.id,
            ..Default::default()
        };
        self.tell(segment.opcode, request);
    }
}
