//! Carries requests and replies over the application's connection, through libxcb.
//!
//! Every request is of the checked kind. An error therefore comes back here and never reaches the application's
//! event queue, where Xlib would answer it by ending the process.

use std::ffi::{c_int, c_uint, c_void};
use std::os::fd::{IntoRawFd, OwnedFd, RawFd};
use std::{ptr, slice};

use ash::vk;
use smallvec::SmallVec;
use x11rb_protocol::protocol::xproto::Setup;
use x11rb_protocol::x11_utils::TryParse;

use crate::diagnostic::report;
use crate::wsi::library::library;

pub const LOST: vk::Result = vk::Result::ERROR_SURFACE_LOST_KHR;
const REQUEST_CHECKED: c_int = 1;

/// An `xcb_connection_t`.
type RawConnection = *mut c_void;

/// A reply or an error, which comes from `malloc` and which the receiver frees.
type Packet = *mut u8;

/// An `xcb_void_cookie_t`: the sequence number of a request, by which its reply or error is found.
#[repr(C)]
pub struct Cookie(c_uint);

/// An `xcb_protocol_request_t`.
#[repr(C)]
pub struct RequestInfo {
    parts: usize,
    extension: *mut c_void,
    opcode: u8,
    is_void: bool,
}

library!(LibXcb in "libxcb.so.1" {
    xcb_get_setup: unsafe extern "C" fn(RawConnection) -> *const u8,
    xcb_get_file_descriptor: unsafe extern "C" fn(RawConnection) -> c_int,
    xcb_get_maximum_request_length: unsafe extern "C" fn(RawConnection) -> u32,
    xcb_connection_has_error: unsafe extern "C" fn(RawConnection) -> c_int,
    xcb_generate_id: unsafe extern "C" fn(RawConnection) -> u32,
    xcb_send_request_with_fds:
        unsafe extern "C" fn(RawConnection, c_int, *mut libc::iovec, &RequestInfo, c_uint, *mut c_int) -> c_uint,
    xcb_wait_for_reply: unsafe extern "C" fn(RawConnection, c_uint, *mut Packet) -> Packet,
    xcb_request_check: unsafe extern "C" fn(RawConnection, Cookie) -> Packet,
    xcb_discard_reply: unsafe extern "C" fn(RawConnection, c_uint),
});

#[allow(non_snake_case)]
mod xlib {
    use super::{RawConnection, c_void, library};

    library!(LibX11Xcb in "libX11-xcb.so.1" {
        XGetXCBConnection: unsafe extern "C" fn(*mut c_void) -> RawConnection,
    });
}

/// A connection that belongs to the application, and the library that drives it.
pub struct Xcb {
    raw: RawConnection,
    library: LibXcb,
}

// SAFETY: libxcb locks a connection in every call.
unsafe impl Send for Xcb {}
// SAFETY: as above.
unsafe impl Sync for Xcb {}

fn unavailable(error: libloading::Error) -> vk::Result {
    report!("cannot present to X11: {error}");
    vk::Result::ERROR_INITIALIZATION_FAILED
}

impl Xcb {
    /// # Safety
    ///
    /// `raw` is an `xcb_connection_t` that stays open for as long as the result is used.
    pub unsafe fn new(raw: *mut c_void) -> Result<Self, vk::Result> {
        Ok(Self { raw, library: LibXcb::load().map_err(unavailable)? })
    }

    /// # Safety
    ///
    /// `display` is an Xlib `Display` that stays open for as long as the result is used.
    pub unsafe fn of_xlib(display: *mut c_void) -> Result<Self, vk::Result> {
        let xlib = xlib::LibX11Xcb::load().map_err(unavailable)?;
        // SAFETY: a display's connection lives as long as the display.
        unsafe { Self::new((xlib.XGetXCBConnection)(display)) }
    }

    /// Queues a request, whose bytes are those of `parts` in order. The first part holds at least the header.
    pub fn send(&self, parts: &[impl AsRef<[u8]>], files: Vec<OwnedFd>, has_reply: bool) -> Cookie {
        let (header, after_header) = parts[0].as_ref().split_first_chunk().expect("a request has a header");
        let rest = std::iter::once(after_header).chain(parts[1..].iter().map(AsRef::as_ref));
        assert!(rest.clone().map(<[u8]>::len).sum::<usize>() % 4 == 0, "a request is whole words");
        let info = RequestInfo {
            parts: 1 + parts.len(),
            extension: ptr::null_mut(),
            opcode: header[0],
            is_void: !has_reply,
        };

        // libxcb writes the length into the header, and uses the two vectors before the header's as its own.
        let mut header = u32::from_ne_bytes(*header);
        let vector = |start: *const u8, iov_len| libc::iovec { iov_base: start.cast_mut().cast(), iov_len };
        let mut vectors = SmallVec::<[_; 6]>::from_elem(vector(ptr::null(), 0), 2);
        vectors.push(vector((&raw mut header).cast(), size_of::<u32>()));
        vectors.extend(rest.map(|part| vector(part.as_ptr(), part.len())));
        let mut files: SmallVec<[RawFd; 1]> = files.into_iter().map(IntoRawFd::into_raw_fd).collect();
        // SAFETY: the connection is open, and `info` counts the vectors from the header's on. libxcb only reads the
        // other parts, keeps no pointer, and closes the files.
        Cookie(unsafe {
            let (send, first) = (self.library.xcb_send_request_with_fds, vectors.as_mut_ptr().add(2));
            send(self.raw, REQUEST_CHECKED, first, &info, files.len() as c_uint, files.as_mut_ptr())
        })
    }

    /// Waits for the reply to a request that has one.
    pub fn reply<Reply: TryParse>(&self, cookie: Cookie) -> Result<Reply, vk::Result> {
        let mut error = ptr::null_mut();
        // SAFETY: the connection is open. A reply has 32 bytes and as many more words as its second word says.
        unsafe {
            let packet = (self.library.xcb_wait_for_reply)(self.raw, cookie.0, &mut error);
            let reply = packet.cast::<[u32; 2]>().as_ref().and_then(|&[_, words]| {
                Some(Reply::try_parse(slice::from_raw_parts(packet, 32 + 4 * words as usize)).ok()?.0)
            });
            libc::free(packet.cast());
            libc::free(error.cast());
            reply.ok_or(LOST)
        }
    }

    /// Waits to learn whether a request that has no reply succeeded.
    pub fn check(&self, cookie: Cookie) -> Result<(), vk::Result> {
        // SAFETY: the connection is open, and the error is null or ours to free.
        let has_failed = unsafe {
            let error = (self.library.xcb_request_check)(self.raw, cookie);
            libc::free(error.cast());
            !error.is_null() || (self.library.xcb_connection_has_error)(self.raw) != 0
        };
        if has_failed { Err(LOST) } else { Ok(()) }
    }

    /// Has libxcb drop whatever answers a request.
    pub fn discard(&self, cookie: Cookie) {
        // SAFETY: the connection is open.
        unsafe { (self.library.xcb_discard_reply)(self.raw, cookie.0) };
    }

    pub fn new_id(&self) -> u32 {
        // SAFETY: the connection is open.
        unsafe { (self.library.xcb_generate_id)(self.raw) }
    }

    /// Reads the server's description of its screens, which a connection that has failed lacks.
    pub fn setup(&self) -> Option<Setup> {
        // SAFETY: the setup is null or lives as long as the connection. It has 8 bytes, and as many more words as
        // the last two of those say.
        let bytes = unsafe {
            let setup = (self.library.xcb_get_setup)(self.raw);
            let &[.., words] = setup.cast::<[u16; 4]>().as_ref()?;
            slice::from_raw_parts(setup, 8 + 4 * usize::from(words))
        };
        Some(Setup::try_parse(bytes).ok()?.0)
    }

    /// The size of the longest request that the server takes. It is zero once the connection has failed.
    pub fn max_request_bytes(&self) -> usize {
        // SAFETY: the connection is open.
        4 * unsafe { (self.library.xcb_get_maximum_request_length)(self.raw) } as usize
    }

    fn socket(&self) -> RawFd {
        // SAFETY: the connection is open.
        unsafe { (self.library.xcb_get_file_descriptor)(self.raw) }
    }

    /// The address of the server's socket, which every connection to it has in common. Where the socket has no
    /// address, that of the connection stands in.
    pub fn server_address(&self) -> Vec<u8> {
        let mut address = [0_u8; size_of::<libc::sockaddr_storage>()];
        let mut length = address.len() as libc::socklen_t;
        // SAFETY: `length` is the size of `address`.
        let is_known =
            unsafe { libc::getpeername(self.socket(), address.as_mut_ptr().cast(), &mut length) == 0 };
        match address.get(..length as usize) {
            Some(address) if is_known && address.len() > size_of::<libc::sa_family_t>() => address.into(),
            _ => self.raw.addr().to_ne_bytes().into(),
        }
    }

    /// Says whether the socket is of the kind that can carry files, which only a server on this machine has.
    pub fn is_local(&self) -> bool {
        let (mut domain, mut length) = (0, size_of::<c_int>() as libc::socklen_t);
        // SAFETY: `length` is the size of `domain`.
        unsafe {
            libc::getsockopt(
                self.socket(),
                libc::SOL_SOCKET,
                libc::SO_DOMAIN,
                (&raw mut domain).cast(),
                &mut length,
            )
        };
        domain == libc::AF_UNIX
    }
}
