//! The requests that the driver makes on the application's connection, through libwayland-client.
//!
//! The driver's objects are on an event queue of their own, so neither side dispatches the other's events.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use ash::vk;

use crate::diagnostic::report;
use crate::resource::SharedMemory;
use crate::wsi::library::library;

/// A `wl_proxy` or a `wl_event_queue`.
type WlObject = *mut c_void;
type WlInterface = *const c_void;

library!(Client in "libwayland-client.so.0" {
    wl_display_create_queue: unsafe extern "C" fn(WlObject) -> WlObject,
    wl_display_flush: unsafe extern "C" fn(WlObject) -> c_int,
    wl_display_get_error: unsafe extern "C" fn(WlObject) -> c_int,
    wl_display_roundtrip_queue: unsafe extern "C" fn(WlObject, WlObject) -> c_int,
    wl_event_queue_destroy: unsafe extern "C" fn(WlObject),
    wl_proxy_add_listener: unsafe extern "C" fn(WlObject, *const c_void, *const c_void) -> c_int,
    wl_proxy_create_wrapper: unsafe extern "C" fn(WlObject) -> WlObject,
    wl_proxy_destroy: unsafe extern "C" fn(WlObject),
    wl_proxy_get_version: unsafe extern "C" fn(WlObject) -> u32,
    wl_proxy_marshal: unsafe extern "C" fn(WlObject, u32, ...),
    wl_proxy_marshal_constructor_versioned: unsafe extern "C" fn(WlObject, u32, WlInterface, u32, ...) -> WlObject,
    wl_proxy_set_queue: unsafe extern "C" fn(WlObject, WlObject),
    wl_proxy_wrapper_destroy: unsafe extern "C" fn(WlObject),
    wl_buffer_interface: WlInterface,
    wl_registry_interface: WlInterface,
    wl_shm_interface: WlInterface,
    wl_shm_pool_interface: WlInterface,
});

// The opcodes of the core protocol.
const DISPLAY_GET_REGISTRY: u32 = 1;
const REGISTRY_BIND: u32 = 0;
const SHM_CREATE_POOL: u32 = 0;
const POOL_CREATE_BUFFER: u32 = 0;
const POOL_DESTROY: u32 = 1;
const BUFFER_DESTROY: u32 = 0;
const SURFACE_ATTACH: u32 = 1;
const SURFACE_DAMAGE: u32 = 2;
const SURFACE_COMMIT: u32 = 6;
const SURFACE_DAMAGE_BUFFER: u32 = 9;
const SURFACE_DAMAGE_BUFFER_SINCE: u32 = 4;

/// The two formats that every compositor has.
const ARGB8888: u32 = 0;
const XRGB8888: u32 = 1;

const SHM: &CStr = c"wl_shm";
/// The placeholder for the new object among the arguments of a request.
const NEW: WlObject = ptr::null_mut();
const LOST: vk::Result = vk::Result::ERROR_SURFACE_LOST_KHR;

/// The application's connection and surface.
pub struct Display {
    client: Client,
    raw: WlObject,
    surface: WlObject,
}

// SAFETY: libwayland locks a display in every call.
unsafe impl Send for Display {}
// SAFETY: as above.
unsafe impl Sync for Display {}

impl Display {
    /// # Safety
    /// The pointers must be a `wl_display` and a `wl_surface` that live for as long as the result is used.
    pub unsafe fn new(raw: WlObject, surface: WlObject) -> Result<Self, vk::Result> {
        let client = Client::load().map_err(|error| {
            report!("cannot present to Wayland: {error}");
            vk::Result::ERROR_INITIALIZATION_FAILED
        })?;
        Ok(Self { client, raw, surface })
    }

    pub fn surface_address(&self) -> usize {
        self.surface.addr()
    }

    pub fn status(&self) -> Result<(), vk::Result> {
        // SAFETY: the display lives.
        if unsafe { (self.client.wl_display_get_error)(self.raw) } == 0 { Ok(()) } else { Err(LOST) }
    }
}

/// An object of ours, and the call that frees it.
struct Owned(WlObject, unsafe extern "C" fn(WlObject));

// SAFETY: libwayland locks a display in every call.
unsafe impl Send for Owned {}
// SAFETY: as above.
unsafe impl Sync for Owned {}

impl Owned {
    /// # Safety
    ///
    /// `raw` is null or an object that `destroy` frees. Its display, its queue and the library outlive the result.
    unsafe fn new(raw: WlObject, destroy: unsafe extern "C" fn(WlObject)) -> Result<Self, vk::Result> {
        if raw.is_null() { Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY) } else { Ok(Self(raw, destroy)) }
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the caller of `new` promised that this frees the object, and that the library is still open.
        unsafe { (self.1)(self.0) }
    }
}

#[repr(C)]
struct RegistryListener {
    global: unsafe extern "C" fn(&AtomicU32, WlObject, u32, *const c_char, u32),
    global_remove: extern "C" fn(WlObject, WlObject, u32),
}

/// The listener of a `wl_registry` that notes the name of the `wl_shm` global.
static FIND_SHM: RegistryListener = {
    unsafe extern "C" fn global(found: &AtomicU32, _: WlObject, name: u32, interface: *const c_char, _: u32) {
        // SAFETY: libwayland passes a C string.
        if unsafe { CStr::from_ptr(interface) } == SHM {
            found.store(name, Ordering::Relaxed);
        }
    }
    extern "C" fn global_remove(_: WlObject, _: WlObject, _: u32) {}
    RegistryListener { global, global_remove }
};

/// The listener of a `wl_buffer`, whose one event is its release.
static NOTE_RELEASE: extern "C" fn(&AtomicBool, WlObject) = {
    extern "C" fn release(is_released: &AtomicBool, _: WlObject) {
        is_released.store(true, Ordering::Relaxed);
    }
    release
};

/// A `wl_event_queue`, which every object on it keeps alive. The fields are in the order in which they must be dropped.
struct EventQueue {
    raw: Owned,
    display: Arc<Display>,
}

/// What one swapchain has on the connection. The fields are in the order in which they must be dropped.
pub struct Session {
    shm: Owned,
    queue: Arc<EventQueue>,
}

impl Session {
    pub fn new(display: &Arc<Display>) -> Result<Self, vk::Result> {
        let Display { client, raw, .. } = &**display;
        let construct = client.wl_proxy_marshal_constructor_versioned;
        let name = AtomicU32::new(0);
        // SAFETY: each request has the arguments that the protocol gives it, and `name` outlives the registry.
        unsafe {
            let queue = Owned::new((client.wl_display_create_queue)(*raw), client.wl_event_queue_destroy)?;
            let queue = Arc::new(EventQueue { raw: queue, display: Arc::clone(display) });
            // An object starts on the queue of the one that made it.
            let wrapper =
                Owned::new((client.wl_proxy_create_wrapper)(*raw), client.wl_proxy_wrapper_destroy)?;
            (client.wl_proxy_set_queue)(wrapper.0, queue.raw.0);
            let registry = construct(wrapper.0, DISPLAY_GET_REGISTRY, client.wl_registry_interface, 1, NEW);
            let registry = Owned::new(registry, client.wl_proxy_destroy)?;
            (client.wl_proxy_add_listener)(registry.0, (&raw const FIND_SHM).cast(), name.as_ptr().cast());
            if (client.wl_display_roundtrip_queue)(*raw, queue.raw.0) < 0 {
                return Err(LOST);
            }
            let name = name.load(Ordering::Relaxed);
            if name == 0 {
                report!("cannot present to a Wayland compositor that has no wl_shm");
                return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
            }
            let shm = construct(
                registry.0,
                REGISTRY_BIND,
                client.wl_shm_interface,
                1,
                name,
                SHM.as_ptr(),
                1u32,
                NEW,
            );
            Ok(Self { shm: Owned::new(shm, client.wl_proxy_destroy)?, queue })
        }
    }

    /// Sends what is pending, and dispatches our events until the compositor has dealt with it.
    pub fn round_trip(&mut self) -> Result<(), vk::Result> {
        let Display { client, raw, .. } = &*self.queue.display;
        // SAFETY: the display and the queue live.
        if unsafe { (client.wl_display_roundtrip_queue)(*raw, self.queue.raw.0) } < 0 {
            Err(LOST)
        } else {
            Ok(())
        }
    }

    /// Creates a buffer whose rows have no padding.
    pub fn create_buffer(&self, width: u32, height: u32, has_alpha: bool) -> Result<ShmBuffer, vk::Result> {
        let client = &self.queue.display.client;
        let construct = client.wl_proxy_marshal_constructor_versioned;
        let (pitch, format) = (4 * width, if has_alpha { ARGB8888 } else { XRGB8888 });
        let memory = SharedMemory::new(c"lapilli-frame", (pitch * height) as usize)?;
        let is_released = Box::new(AtomicBool::new(true));
        // SAFETY: each request has the arguments that the protocol gives it, and the flag outlives the proxy.
        unsafe {
            let file = memory.handle().as_raw_fd();
            let pool = construct(
                self.shm.0,
                SHM_CREATE_POOL,
                client.wl_shm_pool_interface,
                1,
                NEW,
                file,
                pitch * height,
            );
            let pool = Owned::new(pool, client.wl_proxy_destroy)?;
            let interface = client.wl_buffer_interface;
            let proxy =
                construct(pool.0, POOL_CREATE_BUFFER, interface, 1, NEW, 0, width, height, pitch, format);
            (client.wl_proxy_marshal)(pool.0, POOL_DESTROY);
            let proxy = Owned::new(proxy, client.wl_proxy_destroy)?;
            (client.wl_proxy_add_listener)(
                proxy.0,
                (&raw const NOTE_RELEASE).cast(),
                is_released.as_ptr().cast(),
            );
            Ok(ShmBuffer { proxy, is_released, memory, queue: Arc::clone(&self.queue) })
        }
    }

    /// Makes a buffer the content of the surface. Only `rows` differ from the content before.
    pub fn commit(&self, buffer: &ShmBuffer, rows: Range<u32>) {
        let Display { client, surface, .. } = &*self.queue.display;
        assert!(Arc::ptr_eq(&buffer.queue, &self.queue), "the buffer is of another session");
        let send = client.wl_proxy_marshal;
        buffer.is_released.store(false, Ordering::Relaxed);
        // SAFETY: the surface lives, and each request has the arguments that the protocol gives it.
        unsafe {
            send(*surface, SURFACE_ATTACH, buffer.proxy.0, 0, 0);
            if (client.wl_proxy_get_version)(*surface) >= SURFACE_DAMAGE_BUFFER_SINCE {
                send(*surface, SURFACE_DAMAGE_BUFFER, 0, rows.start, i32::MAX, rows.len() as u32);
            } else {
                // This one is in the surface's coordinates, whose scale only the application knows.
                send(*surface, SURFACE_DAMAGE, 0, 0, i32::MAX, i32::MAX);
            }
            send(*surface, SURFACE_COMMIT);
        }
    }
}

/// A `wl_buffer`. The fields are in the order in which they must be dropped.
pub struct ShmBuffer {
    proxy: Owned,
    /// Whether the compositor has finished with the buffer. It is boxed, because the proxy holds its address.
    is_released: Box<AtomicBool>,
    memory: SharedMemory,
    queue: Arc<EventQueue>,
}

impl ShmBuffer {
    pub fn is_released(&self) -> bool {
        self.is_released.load(Ordering::Relaxed)
    }

    pub fn pixels(&mut self) -> &mut [u8] {
        // SAFETY: this is the only mapping in the process, and the compositor only reads.
        unsafe { std::slice::from_raw_parts_mut(self.memory.base(), self.memory.size()) }
    }
}

impl Drop for ShmBuffer {
    fn drop(&mut self) {
        let Display { client, raw, .. } = &*self.queue.display;
        // SAFETY: the display and the proxy live, and the request has no argument.
        unsafe {
            (client.wl_proxy_marshal)(self.proxy.0, BUFFER_DESTROY);
            (client.wl_display_flush)(*raw);
        }
    }
}
