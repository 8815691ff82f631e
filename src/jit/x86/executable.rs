//! Pages of machine code. They are written, then made executable, and are never both.

use std::io;
use std::ptr::{NonNull, null_mut};

pub struct Pages {
    start: NonNull<u8>,
    length: usize,
}

// SAFETY: the pages never change once they are made.
unsafe impl Send for Pages {}
// SAFETY: as above.
unsafe impl Sync for Pages {}

impl Pages {
    pub fn new(bytes: &[u8]) -> io::Result<Self> {
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new anonymous mapping overlaps nothing.
        let start = unsafe { libc::mmap(null_mut(), bytes.len(), access, kind, -1, 0) };
        let start = NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED);
        let pages = Pages { start: start.ok_or_else(io::Error::last_os_error)?, length: bytes.len() };
        // SAFETY: the mapping is ours, writable, and as long as `bytes`.
        let protected = unsafe {
            pages.start.as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            libc::mprotect(pages.start.as_ptr().cast(), bytes.len(), libc::PROT_READ | libc::PROT_EXEC)
        };
        if protected == 0 { Ok(pages) } else { Err(io::Error::last_os_error()) }
    }

    pub fn start(&self) -> *const u8 {
        self.start.as_ptr()
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and whoever runs the code borrows its owner.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.length) };
    }
}
