//! A private Wayland compositor, and a connection to it that makes surfaces.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::os::fd::IntoRawFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{self, Child, Command, Stdio};
use std::time::Duration;
use std::{env, fs, ptr, thread};

use libloading::Library;

type Raw = *mut c_void;
type Construct = unsafe extern "C" fn(Raw, u32, Raw, u32, ...) -> Raw;

const COMPOSITOR: &CStr = c"wl_compositor";
/// Stands for the new object among the arguments of a request.
const NEW: Raw = ptr::null_mut();

pub struct Weston {
    server: Child,
    folder: PathBuf,
    client: Library,
    pub display: Raw,
    compositor: Raw,
}

unsafe extern "C" fn note_global(found: &Cell<u32>, _: Raw, name: u32, interface: *const c_char, _: u32) {
    // SAFETY: libwayland passes a C string.
    if unsafe { CStr::from_ptr(interface) } == COMPOSITOR {
        found.set(name);
    }
}

impl Weston {
    pub fn start() -> Self {
        // The path of a socket must be short.
        let folder = env::temp_dir().join(format!("lapilli-weston-{}", process::id()));
        fs::create_dir_all(&folder).unwrap();
        let mut command = Command::new("weston");
        command.args(["--backend=headless-backend.so", "--use-pixman", "--no-config", "--socket=socket"]);
        command.env("XDG_RUNTIME_DIR", &folder).stdout(Stdio::null()).stderr(Stdio::null());
        // SAFETY: loading the library runs nothing that has a precondition.
        let client = unsafe { Library::new("libwayland-client.so.0") }.unwrap();
        let server = command.spawn().expect("cannot run weston");
        let mut this = Self { server, folder, client, display: NEW, compositor: NEW };
        let socket = (0..600).find_map(|_| {
            thread::sleep(Duration::from_millis(50));
            UnixStream::connect(this.folder.join("socket")).ok()
        });
        let socket = socket.expect("weston did not start").into_raw_fd();
        let (name, listener) = (Cell::new(0_u32), [note_global as *const (), ptr::null()]);
        // SAFETY: each symbol has its C type, each request has the arguments that the protocol gives it, and the
        // registry is destroyed before its listener. No global is removed meanwhile.
        unsafe {
            let construct = this.symbol::<Construct>("wl_proxy_marshal_constructor_versioned");
            this.display =
                this.symbol::<unsafe extern "C" fn(c_int) -> Raw>("wl_display_connect_to_fd")(socket);
            let registry = construct(this.display, 1, this.symbol("wl_registry_interface"), 1, NEW);
            this.symbol::<unsafe extern "C" fn(Raw, *const *const (), *mut u32) -> c_int>(
                "wl_proxy_add_listener",
            )(registry, listener.as_ptr(), name.as_ptr());
            assert!(
                this.symbol::<unsafe extern "C" fn(Raw) -> c_int>("wl_display_roundtrip")(this.display) >= 0
            );
            let interface = this.symbol("wl_compositor_interface");
            this.compositor =
                construct(registry, 0, interface, 1, name.get(), COMPOSITOR.as_ptr(), 1_u32, NEW);
            this.symbol::<unsafe extern "C" fn(Raw)>("wl_proxy_destroy")(registry);
        }
        this
    }

    /// # Safety
    /// `T` must be a pointer to what the symbol is.
    unsafe fn symbol<T: Copy>(&self, name: &str) -> T {
        // SAFETY: the caller's promise.
        *unsafe { self.client.get::<T>(name.as_bytes()) }.unwrap()
    }

    /// Makes a `wl_surface`, which lives as long as the connection.
    pub fn surface(&self) -> Raw {
        // SAFETY: as in `start`.
        unsafe {
            let construct = self.symbol::<Construct>("wl_proxy_marshal_constructor_versioned");
            construct(self.compositor, 0, self.symbol("wl_surface_interface"), 1, NEW)
        }
    }
}

impl Drop for Weston {
    fn drop(&mut self) {
        // SAFETY: nothing uses the display after this. The process is our child and has not been waited for.
        unsafe {
            if !self.display.is_null() {
                self.symbol::<unsafe extern "C" fn(Raw)>("wl_display_disconnect")(self.display);
            }
            libc::kill(self.server.id() as i32, libc::SIGTERM);
        }
        _ = self.server.wait();
        _ = fs::remove_dir_all(&self.folder);
    }
}
