//! The parts of libxcb, libxcb-shm and libX11-xcb that presentation needs.

use std::ffi::{c_char, c_int, c_uint, c_void};

use crate::wsi::library::library;

/// An `xcb_connection_t`.
pub type Raw = *mut c_void;

/// The sequence number of a request, by which its reply or error is found.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Cookie(pub c_uint);

/// A reply or an error, which the receiver frees.
pub type Packet = *mut u8;

/// The function that waits for the reply to one kind of request.
pub type Receive = unsafe extern "C" fn(Raw, Cookie, *mut Packet) -> Packet;

library!(Xcb in "libxcb.so.1" {
    xcb_get_setup: unsafe extern "C" fn(Raw) -> *const u8,
    xcb_get_file_descriptor: unsafe extern "C" fn(Raw) -> c_int,
    xcb_get_maximum_request_length: unsafe extern "C" fn(Raw) -> u32,
    xcb_connection_has_error: unsafe extern "C" fn(Raw) -> c_int,
    xcb_generate_id: unsafe extern "C" fn(Raw) -> u32,
    xcb_request_check: unsafe extern "C" fn(Raw, Cookie) -> Packet,
    xcb_discard_reply: unsafe extern "C" fn(Raw, c_uint),
    xcb_query_extension: unsafe extern "C" fn(Raw, u16, *const c_char) -> Cookie,
    xcb_query_extension_reply: Receive,
    xcb_get_geometry: unsafe extern "C" fn(Raw, u32) -> Cookie,
    xcb_get_geometry_reply: Receive,
    xcb_get_window_attributes: unsafe extern "C" fn(Raw, u32) -> Cookie,
    xcb_get_window_attributes_reply: Receive,
    xcb_create_gc_checked: unsafe extern "C" fn(Raw, u32, u32, u32, *const u32) -> Cookie,
    xcb_free_gc_checked: unsafe extern "C" fn(Raw, u32) -> Cookie,
    xcb_create_pixmap_checked: unsafe extern "C" fn(Raw, u8, u32, u32, u16, u16) -> Cookie,
    xcb_free_pixmap_checked: unsafe extern "C" fn(Raw, u32) -> Cookie,
    xcb_copy_area_checked: unsafe extern "C" fn(Raw, u32, u32, u32, i16, i16, i16, i16, u16, u16) -> Cookie,
    xcb_put_image_checked: unsafe extern "C" fn(Raw, u8, u32, u32, u16, u16, i16, i16, u8, u8, u32, *const u8) -> Cookie,
});

library!(XcbShm in "libxcb-shm.so.0" {
    xcb_shm_attach_fd_checked: unsafe extern "C" fn(Raw, u32, c_int, u8) -> Cookie,
    xcb_shm_detach_checked: unsafe extern "C" fn(Raw, u32) -> Cookie,
    xcb_shm_query_version: unsafe extern "C" fn(Raw) -> Cookie,
    xcb_shm_query_version_reply: Receive,
    xcb_shm_put_image_checked:
        unsafe extern "C" fn(Raw, u32, u32, u16, u16, u16, u16, u16, u16, i16, i16, u8, u8, u8, u32, u32) -> Cookie,
});

#[allow(non_snake_case)]
pub mod xlib {
    use super::{Raw, c_void, library};

    library!(XlibXcb in "libX11-xcb.so.1" {
        XGetXCBConnection: unsafe extern "C" fn(*mut c_void) -> Raw,
    });
}
