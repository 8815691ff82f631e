//! Pages of the process's address space: mapping them, protecting them and giving them back.
//!
//! A page has 4, 16 or 64 KiB, so a size that is a multiple of [`MAX_PAGE_BYTES`] suits every machine.

use std::io;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};
use std::ptr::{NonNull, null_mut};

use once_cell::sync::Lazy;

use super::shared_file::SharedFile;

/// The largest size of a page on any supported machine, and a multiple of the others.
pub const MAX_PAGE_BYTES: usize = 64 << 10;

/// The size of a page that one entry of the second level of an x86-64 page table maps.
pub const HUGE_PAGE_BYTES: usize = 2 << 20;

const READ_WRITE: libc::c_int = Protection::ReadWrite as libc::c_int;
const ANONYMOUS: libc::c_int = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;

/// What may be done with a page. No page is both writable and executable.
#[derive(Clone, Copy)]
pub enum Protection {
    #[cfg(test)]
    None = libc::PROT_NONE as isize,
    ReadWrite = (libc::PROT_READ | libc::PROT_WRITE) as isize,
    ReadExecute = (libc::PROT_READ | libc::PROT_EXEC) as isize,
}

/// The size of a page on this machine.
pub fn page_bytes() -> usize {
    // SAFETY: `sysconf` has no precondition.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// A run of pages that goes back to the system when it is dropped. It hands out no reference to its bytes.
pub struct Pages {
    start: NonNull<u8>,
    bytes: usize,
}

// SAFETY: the pages belong to no thread, and whoever follows the pointer answers for ordering the accesses.
unsafe impl Send for Pages {}
// SAFETY: as above.
unsafe impl Sync for Pages {}

impl Pages {
    /// Maps zeroed pages that can be read and written. They take memory only once they are touched.
    pub fn zeroed(bytes: usize) -> io::Result<Self> {
        Self::map(bytes, ANONYMOUS, -1)
    }

    /// Maps zeroed pages of which few may ever be touched. Together they may exceed the machine's memory.
    pub fn lazy(bytes: usize) -> io::Result<Self> {
        Self::map(bytes, ANONYMOUS | libc::MAP_NORESERVE, -1)
    }

    /// Maps all of a file, which other processes may map too.
    pub fn of_file(file: &SharedFile) -> io::Result<Self> {
        Self::map(file.size(), libc::MAP_SHARED, file.handle().as_raw_fd())
    }

    fn map(bytes: usize, flags: libc::c_int, file: RawFd) -> io::Result<Self> {
        // SAFETY: a mapping at an address of the system's choosing disturbs no other memory.
        let start = checked(unsafe { libc::mmap(null_mut(), bytes, READ_WRITE, flags, file, 0) })?;
        Ok(Self { start, bytes })
    }

    /// Shows shared pages at a second address, which is `target` or else one of the system's choosing.
    ///
    /// # Safety
    /// The source is whole pages from [`attach_file`] or [`attach_shared`]. Whatever lies at the target is not needed.
    pub unsafe fn alias(source: Range<usize>, target: Option<usize>) -> io::Result<Self> {
        let flags = libc::MREMAP_MAYMOVE | if target.is_some() { libc::MREMAP_FIXED } else { 0 };
        let (bytes, target) = (source.len(), target.unwrap_or(0) as *mut libc::c_void);
        // SAFETY: an old size of zero leaves the source as it is, and the caller answers for the target.
        let start = checked(unsafe { libc::mremap(source.start as *mut _, 0, bytes, flags, target) })?;
        Ok(Self { start, bytes })
    }

    /// Gives up the pages but not their addresses, which stay reserved and cannot be accessed. A failure gives them back.
    pub fn leave_reserved(self) -> Result<(), Self> {
        let flags = ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_FIXED;
        // SAFETY: exactly this range was mapped, and its owner is giving it up.
        match checked(unsafe { libc::mmap(self.start().cast(), self.bytes, libc::PROT_NONE, flags, -1, 0) }) {
            Ok(_) => {
                std::mem::forget(self);
                Ok(())
            }
            Err(_) => Err(self),
        }
    }

    /// The address of the first page.
    pub fn start(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    /// Asks for huge pages, which take fewer faults and fewer entries of the TLB. A refusal costs only speed.
    pub fn prefer_huge_pages(&self) {
        // SAFETY: the advice changes no byte.
        unsafe { libc::madvise(self.start().cast(), self.bytes, libc::MADV_HUGEPAGE) };
    }

    /// Changes what may be done with a range of the bytes, which starts at a multiple of [`page_bytes`].
    ///
    /// # Safety
    /// From now on, no thread may access the pages of the range in a way that `protection` forbids.
    pub unsafe fn protect(&self, range: Range<usize>, protection: Protection) -> io::Result<()> {
        assert!(range.start <= range.end && range.end <= self.bytes);
        // SAFETY: the range is inside the mapping, and the caller answers for its users.
        let status =
            unsafe { libc::mprotect(self.start().add(range.start).cast(), range.len(), protection as _) };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: exactly this range was mapped.
        unsafe { libc::munmap(self.start().cast(), self.bytes) };
    }
}

fn checked(start: *mut libc::c_void) -> io::Result<NonNull<u8>> {
    NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED).ok_or_else(io::Error::last_os_error)
}

/// Maps zeroed pages at a multiple of `alignment`, and gives their address. They have no owner: [`unmap`] takes any of
/// them back. They may exceed the machine's memory, and are huge pages where the system allows.
pub fn map_aligned(bytes: usize, alignment: usize) -> io::Result<usize> {
    let padded = bytes.checked_add(alignment).ok_or(io::ErrorKind::OutOfMemory)?;
    let pages = ManuallyDrop::new(Pages::lazy(padded)?);
    pages.prefer_huge_pages();
    let first = pages.start() as usize;
    // The system maps downwards, so the highest place borders on the mapping before, and the two become one.
    let start = (first + alignment) / alignment * alignment;
    for excess in [first..start, start + bytes..first + padded] {
        // SAFETY: the range is part of the new mapping, and is not handed out.
        _ = unsafe { unmap(excess) };
    }
    Ok(start)
}

/// Maps zeroed pages like those of [`map_aligned`] at a given address, unless anything lies there already.
pub fn map_at(range: Range<usize>, are_huge: bool) -> io::Result<()> {
    // SAFETY: without `MAP_FIXED` the address is a wish, so the mapping disturbs no other memory.
    let start = checked(unsafe {
        libc::mmap(range.start as *mut _, range.len(), READ_WRITE, ANONYMOUS | libc::MAP_NORESERVE, -1, 0)
    })?;
    let pages = Pages { start, bytes: range.len() };
    if pages.start() as usize != range.start {
        return Err(io::ErrorKind::AddrInUse.into());
    }
    let advice = if are_huge { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE };
    // SAFETY: the advice changes no byte.
    unsafe { libc::madvise(ManuallyDrop::new(pages).start().cast(), range.len(), advice) };
    Ok(())
}

/// Gives whole pages back to the system. It fails if that would part a mapping, and the process may have no more.
///
/// # Safety
/// The pages came from [`map_aligned`], and nothing uses them again.
pub unsafe fn unmap(range: Range<usize>) -> io::Result<()> {
    // SAFETY: the caller's promise.
    let has_failed = !range.is_empty() && unsafe { libc::munmap(range.start as *mut _, range.len()) } != 0;
    if has_failed { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Zeroes whole pages by giving their memory back to the system. It fails if the process has locked them.
///
/// # Safety
/// The pages are the caller's, show no file, and hold nothing that is still needed.
pub unsafe fn discard(range: Range<usize>) -> io::Result<()> {
    // SAFETY: the caller's promise.
    let status = unsafe { libc::madvise(range.start as *mut _, range.len(), libc::MADV_DONTNEED) };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Says whether at least half of some whole pages take memory. It is false if the system does not tell.
pub fn are_mostly_resident(range: Range<usize>) -> bool {
    let (page, mut flags, mut resident) = (page_bytes(), [0_u8; 1024], 0);
    for start in range.clone().step_by(page * flags.len()) {
        let bytes = (range.end - start).min(page * flags.len());
        // SAFETY: the call reads no page, and writes one flag for each.
        if unsafe { libc::mincore(start as *mut _, bytes, flags.as_mut_ptr()) } != 0 {
            return false;
        }
        resident += flags[..bytes / page].iter().filter(|&flag| flag & 1 != 0).count();
    }
    2 * resident * page >= range.len()
}

/// Makes the pages from `start` on show all of a file, which may be mapped at any number of other addresses too.
///
/// # Safety
/// As many pages as the file has came from [`map_aligned`], and hold nothing that is still needed.
pub unsafe fn attach_file(start: usize, file: &SharedFile) -> io::Result<()> {
    let (flags, handle) = (libc::MAP_SHARED | libc::MAP_FIXED, file.handle().as_raw_fd());
    // SAFETY: the caller's promise.
    checked(unsafe { libc::mmap(start as *mut _, file.size(), READ_WRITE, flags, handle, 0) }).map(drop)
}

/// Replaces whole pages with zeroed ones that can be [shown at a second address](Pages::alias). They need no file.
///
/// # Safety
/// The pages came from [`map_aligned`], and hold nothing that is still needed.
pub unsafe fn attach_shared(range: Range<usize>) -> io::Result<()> {
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_FIXED;
    // SAFETY: the caller's promise.
    checked(unsafe { libc::mmap(range.start as *mut _, range.len(), READ_WRITE, flags, -1, 0) }).map(drop)
}

/// Makes private pages shared, with the same bytes. What another thread writes to them meanwhile may be lost.
///
/// # Safety
/// The pages came from [`map_aligned`], and can be read.
pub unsafe fn make_shared(range: Range<usize>) -> io::Result<()> {
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    let (copy, page) = (Pages::map(range.len(), flags, -1)?, page_bytes());
    for offset in (0..range.len()).step_by(page) {
        // SAFETY: both pages are mapped. One of zeros is left out, so that it still takes no memory.
        unsafe {
            let words = std::slice::from_raw_parts((range.start + offset) as *const u64, page / 8);
            if words.iter().any(|&word| word != 0) {
                copy.start().add(offset).copy_from_nonoverlapping(words.as_ptr().cast(), page);
            }
        }
    }
    let source = copy.start() as usize..copy.start() as usize + range.len();
    // SAFETY: the source is shared pages, and has the bytes that lie at the target.
    unsafe { Pages::alias(source, Some(range.start)) }.map(std::mem::forget)
}

/// Asks for pages of the least size, so that a few bytes that are touched take little memory.
pub fn avoid_huge_pages(range: Range<usize>) {
    // SAFETY: the advice changes no byte.
    unsafe { libc::madvise(range.start as *mut _, range.len(), libc::MADV_NOHUGEPAGE) };
}

/// Replaces whole pages of any kind with private ones of zeros, which are not huge.
///
/// # Safety
/// The pages came from [`map_aligned`], and hold nothing that is still needed.
pub unsafe fn replace_with_zeros(range: Range<usize>) -> io::Result<()> {
    let flags = ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_FIXED;
    // SAFETY: the caller's promise.
    checked(unsafe { libc::mmap(range.start as *mut _, range.len(), READ_WRITE, flags, -1, 0) })?;
    avoid_huge_pages(range);
    Ok(())
}

/// The most mappings that the system allows a process.
pub fn max_mappings() -> usize {
    const DEFAULT: usize = 65_530;
    static LIMIT: Lazy<Option<usize>> =
        Lazy::new(|| std::fs::read_to_string("/proc/sys/vm/max_map_count").ok()?.trim().parse().ok());
    LIMIT.unwrap_or(DEFAULT)
}

/// Undoes [`attach_file`] or [`attach_shared`]: the pages are again as [`map_aligned`] gave them.
///
/// # Safety
/// The pages came from [`map_aligned`], and hold nothing that is still needed.
pub unsafe fn detach_file(range: Range<usize>) -> io::Result<()> {
    let flags = ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_FIXED;
    // SAFETY: the caller's promise.
    let start = checked(unsafe { libc::mmap(range.start as *mut _, range.len(), READ_WRITE, flags, -1, 0) })?;
    ManuallyDrop::new(Pages { start, bytes: range.len() }).prefer_huge_pages();
    Ok(())
}
