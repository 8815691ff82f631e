//! The one memory heap. It is as large as the memory that this process may really use, so that an application
//! that asks for more gets an error code, not the attention of the kernel's out-of-memory killer.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::os::memory_limits;

/// The bytes that are reserved, over all devices.
static USED: AtomicU64 = AtomicU64::new(0);

/// The heap's size in bytes.
pub fn size() -> u64 {
    memory_limits::total()
}

/// An estimate of `heapBudget`: the bytes that are reserved, and those that the process can still get.
pub fn budget() -> u64 {
    memory_limits::budget(used())
}

/// The bytes that are reserved now.
pub fn used() -> u64 {
    USED.load(Ordering::Relaxed)
}

/// A share of the heap, returned when dropped.
pub struct Reservation(u64);

impl Reservation {
    /// Returns `None` if the heap has less than `bytes` left.
    pub fn new(bytes: u64) -> Option<Self> {
        let add = |used: u64| used.checked_add(bytes).filter(|&total| total <= size());
        USED.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok().map(|_| Self(bytes))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        USED.fetch_sub(self.0, Ordering::Relaxed);
    }
}
