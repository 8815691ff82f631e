//! Zeroed bytes of the driver's own, which the workers and compiled code reach through raw pointers.

use std::alloc::Layout;
use std::ptr::NonNull;

use crate::device::limits;
use crate::os::pages::{HUGE_PAGE_BYTES, Pages};
use crate::os::shared_file::SharedFile;

/// The alignment of every allocation: a cache line, and the widest vector.
pub const ALIGNMENT: usize = limits::MEMORY_MAP_ALIGNMENT;

/// From this size the bytes are mapped, so that they cost nothing until touched and return to the system when
/// they are freed.
const MIN_MAPPED_BYTES: usize = 128 << 10;

/// A block of bytes that never moves. It hands out no reference to them.
pub struct Allocation {
    base: NonNull<u8>,
    origin: Origin,
}

enum Origin {
    Allocated(Layout),
    Mapped { _pages: Pages },
}

// SAFETY: the block belongs to no thread, and whoever follows the pointer answers for ordering the accesses.
unsafe impl Send for Allocation {}
// SAFETY: as above.
unsafe impl Sync for Allocation {}

impl Allocation {
    /// Returns `None` if the system refuses.
    pub fn zeroed(size: usize) -> Option<Self> {
        if size >= MIN_MAPPED_BYTES {
            return Self::of_pages(Pages::zeroed(size).ok()?, size);
        }
        let layout = Layout::from_size_align(size.max(1), ALIGNMENT).ok()?;
        // SAFETY: the layout is not empty.
        let base = NonNull::new(unsafe { std::alloc::alloc_zeroed(layout) })?;
        Some(Self { base, origin: Origin::Allocated(layout) })
    }

    /// Makes zeroed bytes of which few may ever be touched. They may exceed the machine's memory.
    pub fn lazy(size: usize) -> Option<Self> {
        match size >= MIN_MAPPED_BYTES {
            true => Self::of_pages(Pages::lazy(size).ok()?, size),
            false => Self::zeroed(size),
        }
    }

    /// Maps all of a file, which another process may map too.
    pub fn shared(file: &SharedFile) -> Option<Self> {
        Self::of_pages(Pages::of_file(file).ok()?, file.size())
    }

    fn of_pages(pages: Pages, size: usize) -> Option<Self> {
        if size >= HUGE_PAGE_BYTES {
            pages.prefer_huge_pages();
        }
        Some(Self { base: NonNull::new(pages.start())?, origin: Origin::Mapped { _pages: pages } })
    }

    pub fn base(&self) -> *mut u8 {
        self.base.as_ptr()
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        if let Origin::Allocated(layout) = self.origin {
            // SAFETY: the block was allocated with this layout.
            unsafe { std::alloc::dealloc(self.base(), layout) };
        }
    }
}
