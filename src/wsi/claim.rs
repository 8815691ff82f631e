//! The rule that a native window has at most one swapchain that is not retired.
//!
//! It holds for the window, not for the `VkSurfaceKHR`, so the claims are the process's and not an instance's.

use ash::vk;
use parking_lot::Mutex;

/// What tells one native window from every other in the process, through whatever surface it is reached.
#[derive(Clone, PartialEq)]
pub enum NativeWindow {
    /// Several connections can reach one window, so the server is named by the address of its socket.
    X11 { server: Vec<u8>, window: u32 },
    /// The address of a `wl_surface`.
    Wayland(usize),
    /// A headless surface is a window of its own, with a serial number.
    Headless(u64),
}

static CLAIMED: Mutex<Vec<NativeWindow>> = Mutex::new(Vec::new());

/// The right to acquire images for a window, which is given up when dropped.
pub struct Claim(NativeWindow);

impl Claim {
    /// Claims a window, or fails with `ERROR_NATIVE_WINDOW_IN_USE_KHR` if the window has a claim already.
    pub fn new(window: NativeWindow) -> Result<Self, vk::Result> {
        let mut claimed = CLAIMED.lock();
        if claimed.contains(&window) {
            return Err(vk::Result::ERROR_NATIVE_WINDOW_IN_USE_KHR);
        }
        claimed.try_reserve(1).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        claimed.push(window.clone());
        Ok(Self(window))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut claimed = CLAIMED.lock();
        claimed.retain(|window| *window != self.0);
        // Nothing frees a static when the library is unloaded.
        claimed.shrink_to_fit();
    }
}
