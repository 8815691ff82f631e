//! Zeroed bytes that the application, the workers and compiled code all reach through raw pointers.

use std::alloc::Layout;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::ptr::{self, NonNull};

use crate::device::limits;

/// The alignment of every allocation: a cache line, and the widest vector.
pub const ALIGNMENT: usize = limits::MEMORY_MAP_ALIGNMENT;

/// From this size the bytes are mapped, so that they cost nothing until touched and return to the system when
/// they are freed.
const MAPPED: usize = 128 << 10;

const HUGE_PAGE: usize = 2 << 20;

/// A block of bytes that never moves. It hands out no reference to them.
pub struct Allocation {
    base: NonNull<u8>,
    origin: Origin,
}

enum Origin {
    Allocated(Layout),
    Mapped { size: usize },
}

// SAFETY: the block belongs to no thread, and whoever follows the pointer answers for ordering the accesses.
unsafe impl Send for Allocation {}
// SAFETY: as above.
unsafe impl Sync for Allocation {}

impl Allocation {
    /// Returns `None` if the system refuses.
    pub fn zeroed(size: usize) -> Option<Self> {
        if size >= MAPPED {
            return Self::map(size, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1);
        }
        let layout = Layout::from_size_align(size.max(1), ALIGNMENT).ok()?;
        // SAFETY: the layout is not empty.
        let base = NonNull::new(unsafe { std::alloc::alloc_zeroed(layout) })?;
        Some(Self { base, origin: Origin::Allocated(layout) })
    }

    /// As [`Allocation::zeroed`], for bytes of which few may ever be touched. They may exceed the machine's memory.
    pub fn lazy(size: usize) -> Option<Self> {
        match size >= MAPPED {
            true => Self::map(size, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE, -1),
            false => Self::zeroed(size),
        }
    }

    /// The first `size` bytes of a file, which another process may map too.
    pub fn shared(file: BorrowedFd<'_>, size: usize) -> Option<Self> {
        Self::map(size, libc::MAP_SHARED, file.as_raw_fd())
    }

    fn map(size: usize, flags: libc::c_int, file: RawFd) -> Option<Self> {
        // SAFETY: a mapping at an address of the system's choosing disturbs no other memory.
        let base =
            unsafe { libc::mmap(ptr::null_mut(), size, libc::PROT_READ | libc::PROT_WRITE, flags, file, 0) };
        if base == libc::MAP_FAILED {
            return None;
        }
        if size >= HUGE_PAGE {
            // SAFETY: the range is the mapping just made. A refusal costs only speed.
            unsafe { libc::madvise(base, size, libc::MADV_HUGEPAGE) };
        }
        Some(Self { base: NonNull::new(base.cast())?, origin: Origin::Mapped { size } })
    }

    pub fn base(&self) -> *mut u8 {
        self.base.as_ptr()
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        match self.origin {
            // SAFETY: the block was allocated with this layout.
            Origin::Allocated(layout) => unsafe { std::alloc::dealloc(self.base(), layout) },
            // SAFETY: exactly this range was mapped.
            Origin::Mapped { size } => _ = unsafe { libc::munmap(self.base().cast(), size) },
        }
    }
}
