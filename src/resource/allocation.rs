//! Zeroed bytes that the application, the workers and compiled code all reach through raw pointers.

use std::alloc::Layout;
use std::ptr::{self, NonNull};

/// The alignment of every allocation: a cache line, and the widest vector.
pub const ALIGNMENT: usize = 64;

/// From this size the bytes are mapped, so that they cost nothing until touched and return to the system when
/// they are freed.
const MAPPED: usize = 128 << 10;

const HUGE_PAGE: usize = 2 << 20;

/// A block of bytes that never moves. It hands out no reference to them.
pub struct Allocation {
    base: NonNull<u8>,
    layout: Layout,
}

// SAFETY: the block belongs to no thread, and whoever follows the pointer answers for ordering the accesses.
unsafe impl Send for Allocation {}
// SAFETY: as above.
unsafe impl Sync for Allocation {}

impl Allocation {
    /// Returns `None` if the system refuses.
    pub fn zeroed(size: usize) -> Option<Self> {
        let layout = Layout::from_size_align(size.max(1), ALIGNMENT).ok()?;
        // SAFETY: the layout is not empty.
        let base = if size >= MAPPED { map(size) } else { unsafe { std::alloc::alloc_zeroed(layout) } };
        Some(Self { base: NonNull::new(base)?, layout })
    }

    pub fn base(&self) -> *mut u8 {
        self.base.as_ptr()
    }
}

fn map(size: usize) -> *mut u8 {
    let (protection, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new anonymous mapping disturbs no other memory.
    let base = unsafe { libc::mmap(ptr::null_mut(), size, protection, flags, -1, 0) };
    if base == libc::MAP_FAILED {
        return ptr::null_mut();
    }
    if size >= HUGE_PAGE {
        // SAFETY: the range is the mapping just made. A refusal costs only speed.
        unsafe { libc::madvise(base, size, libc::MADV_HUGEPAGE) };
    }
    base.cast()
}

impl Drop for Allocation {
    fn drop(&mut self) {
        if self.layout.size() >= MAPPED {
            // SAFETY: `zeroed` mapped exactly this range.
            unsafe { libc::munmap(self.base().cast(), self.layout.size()) };
        } else {
            // SAFETY: `zeroed` allocated the block with this layout.
            unsafe { std::alloc::dealloc(self.base(), self.layout) };
        }
    }
}
