//! A private X server, and a window on it.

use std::ffi::CString;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{mem, thread};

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

    /// Forwards one connection from a port of the loopback interface, as SSH does. Gives the value for `DISPLAY`,
    /// and a count of the bytes that the client has sent.
    pub fn forward(&self) -> (String, Arc<AtomicUsize>) {
        const FIRST_PORT: u16 = 6000;
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let name = format!("127.0.0.1:{}", listener.local_addr().unwrap().port() - FIRST_PORT);
        let server = UnixStream::connect(format!("/tmp/.X11-unix/X{}", &self.name[1..])).unwrap();
        let sent = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&sent);
        thread::spawn(move || {
            let (client, _) = listener.accept().unwrap();
            client.set_nodelay(true).unwrap();
            thread::scope(|scope| {
                scope.spawn(|| io::copy(&mut &server, &mut &client));
                let mut bytes = vec![0; 1 << 16];
                while let Ok(count @ 1..) = (&client).read(&mut bytes) {
                    counter.fetch_add(count, Ordering::Relaxed);
                    _ = (&server).write_all(&bytes[..count]);
                }
                _ = server.shutdown(Shutdown::Both);
            });
        });
        (name, sent)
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
        Self::with_visual(&server.name, size, 24, xlib::TrueColor)
    }

    /// Opens a window of a depth and a class of visual, on the display of this name.
    pub fn with_visual(display_name: &str, [width, height]: [u32; 2], depth: i32, class: i32) -> Self {
        let (xlib, xlib_xcb) = (Xlib::open().unwrap(), Xlib_xcb::open().unwrap());
        let name = CString::new(display_name).unwrap();
        // SAFETY: the display is checked before it is used, and the window is made on it.
        unsafe {
            (xlib.XInitThreads)();
            let display = (xlib.XOpenDisplay)(name.as_ptr());
            assert!(!display.is_null(), "cannot open display {display_name}");
            let root = (xlib.XDefaultRootWindow)(display);
            let mut found: xlib::XVisualInfo = mem::zeroed();
            assert_ne!(
                (xlib.XMatchVisualInfo)(display, 0, depth, class, &mut found),
                0,
                "no visual of depth {depth}"
            );
            let colormap = (xlib.XCreateColormap)(display, root, found.visual, xlib::AllocNone);
            let mut attributes = xlib::XSetWindowAttributes { colormap, ..mem::zeroed() };
            let (given, kind) =
                (xlib::CWColormap | xlib::CWBorderPixel | xlib::CWBackPixel, xlib::InputOutput as u32);
            let id = (xlib.XCreateWindow)(
                display,
                root,
                0,
                0,
                width,
                height,
                0,
                depth,
                kind,
                found.visual,
                given,
                &mut attributes,
            );
            (xlib.XMapWindow)(display, id);
            (xlib.XSync)(display, xlib::False);
            let connection = (xlib_xcb.XGetXCBConnection)(display);
            Self { xlib, display, connection, id, size: [width, height], _xlib_xcb: xlib_xcb }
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

    /// Unmaps the window and maps it again.
    pub fn remap(&self) {
        // SAFETY: as in `resize`.
        unsafe {
            (self.xlib.XUnmapWindow)(self.display, self.id);
            (self.xlib.XMapWindow)(self.display, self.id);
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

    /// What the server shows in a window of depth 24.
    pub fn pixels(&self) -> Vec<Color> {
        self.values()
            .into_iter()
            .map(|value| [(value >> 16) as u8, (value >> 8) as u8, value as u8, 255])
            .collect()
    }

    /// The bits of each pixel of the window.
    pub fn values(&self) -> Vec<u32> {
        let [width, height] = self.size;
        // SAFETY: as in `resize`; and the image has a pixel for each place that is asked for.
        unsafe {
            let image = (self.xlib.XGetImage)(self.display, self.id, 0, 0, width, height, !0, xlib::ZPixmap);
            assert!(!image.is_null());
            let pixel = |index: u32| {
                (self.xlib.XGetPixel)(image, (index % width) as i32, (index / width) as i32) as u32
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
