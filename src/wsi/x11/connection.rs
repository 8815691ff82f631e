//! The application's connection to an X server, and the requests that the driver makes on it.
//!
//! Every request is of the checked kind. An error therefore comes back here and never reaches the application's
//! event queue, where Xlib would answer it by ending the process.

use std::ffi::c_void;
use std::ops::Range;
use std::os::fd::{IntoRawFd, OwnedFd};
use std::ptr;

use ash::vk;

use super::library::xlib::XlibXcb;
use super::library::{Cookie, Raw, Receive, Xcb, XcbShm};
use super::setup::{self, Visual, read_u16, read_u32};
use crate::diagnostic::report;
use crate::resource::Surface;

const LOST: vk::Result = vk::Result::ERROR_SURFACE_LOST_KHR;
const Z_PIXMAP: u8 = 2;
const GC_GRAPHICS_EXPOSURES: u32 = 1 << 16;

/// The size of a PutImage request without its pixels, in the longer form that BIG-REQUESTS allows.
const PUT_IMAGE_HEADER: usize = 28;

/// Where images go.
#[derive(Clone, Copy)]
pub struct Target {
    /// A window or a pixmap.
    pub drawable: u32,
    pub context: u32,
    pub depth: u8,
}

pub struct Connection {
    raw: Raw,
    xcb: Xcb,
    shm: Option<XcbShm>,
}

// SAFETY: libxcb locks a connection in every call.
unsafe impl Send for Connection {}
// SAFETY: as above.
unsafe impl Sync for Connection {}

fn unavailable(error: libloading::Error) -> vk::Result {
    report!("cannot present to X11: {error}");
    vk::Result::ERROR_INITIALIZATION_FAILED
}

impl Connection {
    /// # Safety
    /// `raw` must be an `xcb_connection_t` that stays open for as long as the result is used.
    pub unsafe fn of_xcb(raw: *mut c_void) -> Result<Self, vk::Result> {
        Ok(Self { raw, xcb: Xcb::load().map_err(unavailable)?, shm: XcbShm::load().ok() })
    }

    /// # Safety
    /// `display` must be an Xlib `Display` that stays open for as long as the result is used.
    pub unsafe fn of_xlib(display: *mut c_void) -> Result<Self, vk::Result> {
        let xlib = XlibXcb::load().map_err(unavailable)?;
        // SAFETY: a display's connection lives as long as the display.
        unsafe { Self::of_xcb((xlib.XGetXCBConnection)(display)) }
    }

    /// Sends a request and waits for the 32 bytes that every reply starts with.
    fn ask(&self, request: impl FnOnce(Raw) -> Cookie, receive: Receive) -> Result<[u8; 32], vk::Result> {
        let mut error = ptr::null_mut();
        // SAFETY: the cookie is fresh. Each packet is null or comes from `malloc`, and no reply is shorter.
        unsafe {
            let packet = receive(self.raw, request(self.raw), &mut error);
            let reply = packet.cast::<[u8; 32]>().as_ref().copied();
            libc::free(packet.cast());
            libc::free(error.cast());
            reply.ok_or(LOST)
        }
    }

    /// Sends a request that has no reply, and waits to learn whether it succeeded.
    fn check(&self, request: impl FnOnce(Raw) -> Cookie) -> Result<(), vk::Result> {
        // SAFETY: the cookie is fresh, and the error is null or comes from `malloc`.
        unsafe {
            let error = (self.xcb.xcb_request_check)(self.raw, request(self.raw));
            libc::free(error.cast());
            if error.is_null() && (self.xcb.xcb_connection_has_error)(self.raw) == 0 {
                Ok(())
            } else {
                Err(LOST)
            }
        }
    }

    /// Sends a request that has no reply, and ignores its outcome.
    fn send(&self, request: impl FnOnce(Raw) -> Cookie) {
        // SAFETY: the cookie is fresh.
        unsafe { (self.xcb.xcb_discard_reply)(self.raw, request(self.raw).0) };
    }

    fn new_id(&self) -> u32 {
        // SAFETY: the connection is open.
        unsafe { (self.xcb.xcb_generate_id)(self.raw) }
    }

    /// Describes a visual, if it can be presented to.
    pub fn presentable_visual(&self, visual: u32) -> Option<Visual> {
        // SAFETY: the setup is null or lives as long as the connection, and its header gives its length.
        let setup = unsafe {
            let setup = (self.xcb.xcb_get_setup)(self.raw);
            std::slice::from_raw_parts(setup, setup::length(setup.cast::<[u8; 8]>().as_ref()?))
        };
        setup::presentable_visual(setup, visual)
    }

    pub fn visual(&self, window: u32) -> Result<u32, vk::Result> {
        // SAFETY: the request takes only values.
        let request = |raw| unsafe { (self.xcb.xcb_get_window_attributes)(raw, window) };
        Ok(read_u32(&self.ask(request, self.xcb.xcb_get_window_attributes_reply)?, 8))
    }

    /// The server works in order, so when this returns it has also finished every earlier request.
    pub fn extent(&self, window: u32) -> Result<vk::Extent2D, vk::Result> {
        // SAFETY: the request takes only values.
        let request = |raw| unsafe { (self.xcb.xcb_get_geometry)(raw, window) };
        let reply = self.ask(request, self.xcb.xcb_get_geometry_reply)?;
        Ok(vk::Extent2D { width: read_u16(&reply, 16).into(), height: read_u16(&reply, 18).into() })
    }

    /// Creates a graphics context that sends the application no events.
    pub fn create_context(&self, window: u32) -> Result<u32, vk::Result> {
        let context = self.new_id();
        // SAFETY: the mask has one bit, and the list one value.
        self.check(|raw| unsafe {
            (self.xcb.xcb_create_gc_checked)(raw, context, window, GC_GRAPHICS_EXPOSURES, &0)
        })?;
        Ok(context)
    }

    pub fn free_context(&self, context: u32) {
        // SAFETY: the request takes only values.
        _ = self.check(|raw| unsafe { (self.xcb.xcb_free_gc_checked)(raw, context) });
    }

    /// Creates a pixmap of a window's screen and depth, unless the server has no room for it.
    pub fn create_pixmap(&self, window: Target, width: u32, height: u32) -> Option<u32> {
        let (pixmap, create) = (self.new_id(), self.xcb.xcb_create_pixmap_checked);
        // SAFETY: the request takes only values.
        self.check(|raw| unsafe {
            create(raw, window.depth, pixmap, window.drawable, width as u16, height as u16)
        })
        .ok()?;
        Some(pixmap)
    }

    pub fn free_pixmap(&self, pixmap: u32) {
        // SAFETY: the request takes only values.
        _ = self.check(|raw| unsafe { (self.xcb.xcb_free_pixmap_checked)(raw, pixmap) });
    }

    /// Has the server copy a pixmap to the top left corner of a window.
    pub fn copy_pixmap(&self, pixmap: u32, window: Target, width: u32, height: u32) {
        let (Target { drawable, context, .. }, copy) = (window, self.xcb.xcb_copy_area_checked);
        // SAFETY: the request takes only values.
        self.send(|raw| unsafe {
            copy(raw, pixmap, drawable, context, 0, 0, 0, 0, width as u16, height as u16)
        });
    }

    /// The most bytes that [`Connection::put_pixels`] takes, which is a multiple of four.
    pub fn max_image_bytes(&self) -> Result<usize, vk::Result> {
        // SAFETY: the connection is open.
        let words = unsafe { (self.xcb.xcb_get_maximum_request_length)(self.raw) };
        // A connection that has failed gives zero.
        (words as usize * 4).checked_sub(PUT_IMAGE_HEADER).filter(|&bytes| bytes > 0).ok_or(LOST)
    }

    /// Sends the padded rows of a rectangle through the socket.
    pub fn put_pixels(&self, target: Target, columns: Range<u32>, rows: Range<u32>, pixels: &[u8]) {
        let Target { drawable, context, depth } = target;
        let (bytes, put) = (pixels.len() as u32, self.xcb.xcb_put_image_checked);
        let [(left, width), (top, height)] =
            [columns, rows].map(|range| (range.start as i16, range.len() as u16));
        // SAFETY: the request reads the bytes of `pixels`, and no more.
        self.send(|raw| unsafe {
            put(raw, Z_PIXMAP, drawable, context, width, height, left, top, 0, depth, bytes, pixels.as_ptr())
        });
    }

    /// Whether the server can map a file of ours: it must have MIT-SHM 1.2, and be on this machine.
    pub fn can_share_memory(&self) -> bool {
        const NAME: &str = "MIT-SHM";
        let Some(shm) = &self.shm else { return false };
        // SAFETY: the request reads the bytes of the name, and no more.
        let extension =
            |raw| unsafe { (self.xcb.xcb_query_extension)(raw, NAME.len() as u16, NAME.as_ptr().cast()) };
        // SAFETY: the request takes only the connection.
        let version = |raw| unsafe { (shm.xcb_shm_query_version)(raw) };
        // libxcb closes a connection on a request to an extension that is missing, so the order matters.
        self.is_local()
            && self.ask(extension, self.xcb.xcb_query_extension_reply).is_ok_and(|reply| reply[8] != 0)
            && self
                .ask(version, shm.xcb_shm_query_version_reply)
                .is_ok_and(|reply| (read_u16(&reply, 8), read_u16(&reply, 10)) >= (1, 2))
    }

    /// The address of the server's socket, which every connection to it has in common. Where the socket has no
    /// address, that of the connection stands in.
    pub fn server_address(&self) -> Vec<u8> {
        let mut address = [0_u8; size_of::<libc::sockaddr_storage>()];
        let mut length = address.len() as libc::socklen_t;
        // SAFETY: the connection is open, and `length` is the size of `address`.
        let is_known = unsafe {
            let socket = (self.xcb.xcb_get_file_descriptor)(self.raw);
            libc::getpeername(socket, address.as_mut_ptr().cast(), &mut length) == 0
        };
        match address.get(..length as usize) {
            Some(address) if is_known && address.len() > size_of::<libc::sa_family_t>() => address.into(),
            _ => self.raw.addr().to_ne_bytes().into(),
        }
    }

    fn is_local(&self) -> bool {
        let (mut domain, mut length) = (0, size_of::<libc::c_int>() as libc::socklen_t);
        // SAFETY: the connection is open, and `length` is the size of `domain`.
        unsafe {
            let socket = (self.xcb.xcb_get_file_descriptor)(self.raw);
            libc::getsockopt(
                socket,
                libc::SOL_SOCKET,
                libc::SO_DOMAIN,
                (&raw mut domain).cast(),
                &mut length,
            );
        }
        domain == libc::AF_UNIX
    }

    /// Has the server map a file for reading, and returns its name for the segment. Ask
    /// [`Connection::can_share_memory`] first.
    pub fn attach(&self, file: OwnedFd) -> Option<u32> {
        let (shm, segment) = (self.shm.as_ref()?, self.new_id());
        // SAFETY: the request takes over the descriptor, and closes it.
        self.check(|raw| unsafe { (shm.xcb_shm_attach_fd_checked)(raw, segment, file.into_raw_fd(), 1) })
            .ok()?;
        Some(segment)
    }

    pub fn detach(&self, segment: u32) {
        let Some(shm) = &self.shm else { return };
        // SAFETY: the request takes only values.
        _ = self.check(|raw| unsafe { (shm.xcb_shm_detach_checked)(raw, segment) });
    }

    /// Has the server read an image from the start of a segment.
    pub fn put_segment(&self, target: Target, segment: u32, image: &Surface) {
        let Some(shm) = &self.shm else { return };
        let Target { drawable, context, depth } = target;
        let [pitch, width, height] =
            [image.describe(0).row_pitch as u32 / 4, image.width, image.height].map(|size| size as u16);
        let put = shm.xcb_shm_put_image_checked;
        // SAFETY: the request takes only values.
        self.send(|raw| unsafe {
            put(
                raw, drawable, context, pitch, height, 0, 0, width, height, 0, 0, depth, Z_PIXMAP, 0,
                segment, 0,
            )
        });
    }
}
