//! A private X server, and a window on it.

use std::ffi::CString;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use x11_dl::xlib::{self, Xlib};
use x11_dl::xlib_xcb::Xlib_xcb;

use super::Color;

pub struct Xvfb {
    server: Child,
    /// The value for `DISPLAY`.
    pub name: String,
}

impl Xvfb {
    pub fn start(arguments: &[&str]) -> Self {
        let mut command = Command::new("Xvfb");
        command.args([
            "-displayfd",
            "1",
            "-screen",
            "0",
            "640x640x24",
            "-nolisten",
            "tcp",
            "-noreset",
            "-nocursor",
        ]);
        command.args(arguments).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut xvfb = Self { server: command.spawn().expect("cannot run Xvfb"), name: ":".into() };
        BufReader::new(xvfb.server.stdout.as_mut().unwrap()).read_line(&mut xvfb.name).unwrap();
        assert_eq!(xvfb.name.pop(), Some('\n'), "Xvfb did not start");
        xvfb
    }
}

impl Drop for Xvfb {
    fn drop(&mut self) {
        // SAFETY: the process is our child and has not been waited for, so the id is still its own.
        // Unlike `Child::kill`, this signal lets the server remove its socket.
        unsafe { libc::kill(self.server.id() as i32, libc::SIGTERM) };
        let _ = self.server.wait();
    }
}

pub struct Window {
    xlib: Xlib,
    pub display: *mut xlib::Display,
    pub connection: *mut std::ffi::c_void,
    pub id: xlib::Window,
    pub size: [u32; 2],
    /// Kept so that the library stays loaded.
    _xlib_xcb: Xlib_xcb,
}

impl Window {
    pub fn open(server: &Xvfb, size: [u32; 2]) -> Self {
        let (xlib, xlib_xcb) = (Xlib::open().unwrap(), Xlib_xcb::open().unwrap());
        let name = CString::new(server.name.as_str()).unwrap();
        // SAFETY: the display is checked before it is used, and the window is made on it.
        unsafe {
            (xlib.XInitThreads)();
            let display = (xlib.XOpenDisplay)(name.as_ptr());
            assert!(!display.is_null(), "cannot open display {}", server.name);
            let root = (xlib.XDefaultRootWindow)(display);
            let id = (xlib.XCreateSimpleWindow)(display, root, 0, 0, size[0], size[1], 0, 0, 0);
            (xlib.XMapWindow)(display, id);
            (xlib.XSync)(display, xlib::False);
            let connection = (xlib_xcb.XGetXCBConnection)(display);
            Self { xlib, display, connection, id, size, _xlib_xcb: xlib_xcb }
        }
    }

    pub fn resize(&mut self, size: [u32; 2]) {
        self.size = size;
        // SAFETY: the display and the window live as long as `self`.
        unsafe {
            (self.xlib.XResizeWindow)(self.display, self.id, size[0], size[1]);
            (self.xlib.XSync)(self.display, xlib::False);
        }
    }

    /// Destroys the window, and keeps the display open.
    pub fn close(&self) {
        // SAFETY: as in `resize`.
        unsafe {
            (self.xlib.XDestroyWindow)(self.display, self.id);
            (self.xlib.XSync)(self.display, xlib::False);
        }
    }

    /// What the server shows in the window.
    pub fn pixels(&self) -> Vec<Color> {
        let [width, height] = self.size;
        // SAFETY: as in `resize`; and the image has a pixel for each place that is asked for.
        unsafe {
            let image = (self.xlib.XGetImage)(self.display, self.id, 0, 0, width, height, !0, xlib::ZPixmap);
            assert!(!image.is_null());
            let pixel = |index: u32| {
                let value = (self.xlib.XGetPixel)(image, (index % width) as i32, (index / width) as i32);
                [(value >> 16) as u8, (value >> 8) as u8, value as u8, 255]
            };
            let pixels = (0..width * height).map(pixel).collect();
            (self.xlib.XDestroyImage)(image);
            pixels
        }
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        // SAFETY: nothing uses the display after this.
        unsafe { (self.xlib.XCloseDisplay)(self.display) };
    }
}
