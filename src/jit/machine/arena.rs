//! The executable memory of the process: a few large mappings, whose pages are dealt out to functions.
//!
//! A free page is writable and takes no memory. It is written and then made executable, and is never both. So two
//! functions never share a page: the first may be running on another thread while the second is written. Pages go
//! back to the system as soon as their function is dropped, and a mapping goes with its last function.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use range_alloc::RangeAllocator;

use crate::os::pages::{self, Pages, Protection};

/// The size of a mapping, unless one function needs more.
const MAPPING_BYTES: usize = 16 * pages::MAX_PAGE_BYTES;

static ARENA: CodeArena = CodeArena::new();

/// One of an arena's mappings, and which of its bytes are free.
struct CodeMapping {
    pages: Arc<Pages>,
    free: RangeAllocator<usize>,
}

struct CodeArena(Mutex<Vec<CodeMapping>>);

impl CodeArena {
    const fn new() -> Self {
        CodeArena(Mutex::new(Vec::new()))
    }

    /// Takes writable pages from the oldest mapping that has room, which lets the newer ones run empty.
    fn allocate(&self, bytes: usize) -> io::Result<(Arc<Pages>, Range<usize>)> {
        let mut mappings = self.0.lock();
        loop {
            for CodeMapping { pages, free } in mappings.iter_mut() {
                if let Ok(range) = free.allocate_range(bytes) {
                    return Ok((Arc::clone(pages), range));
                }
            }
            let size = bytes.max(MAPPING_BYTES);
            mappings.push(CodeMapping {
                pages: Arc::new(Pages::zeroed(size)?),
                free: RangeAllocator::new(0..size),
            });
        }
    }

    /// Takes back writable pages. An empty arena holds no memory at all, so the library can be unloaded.
    fn free(&self, pages: &Arc<Pages>, range: Range<usize>) {
        let mut mappings = self.0.lock();
        let index = mappings.iter().position(|mapping| Arc::ptr_eq(&mapping.pages, pages));
        let index = index.expect("a mapping stays in its arena while it holds a function");
        mappings[index].free.free_range(range);
        if mappings[index].free.is_empty() {
            mappings.remove(index);
            mappings.shrink_to_fit();
        }
    }

    fn add(&'static self, code: &[u8]) -> io::Result<Executable> {
        let (pages, range) = self.allocate(code.len().next_multiple_of(pages::page_bytes()))?;
        let executable = Executable { arena: self, pages, range };
        // SAFETY: the pages of the range are writable, hold `code.len()` bytes, and are this function's alone.
        // Nothing writes them again until it is dropped.
        unsafe {
            executable.start().cast_mut().copy_from_nonoverlapping(code.as_ptr(), code.len());
            executable.pages.protect(executable.range.clone(), Protection::ReadExecute)?;
        }
        Ok(executable)
    }
}

/// The pages of one function. They can be read and executed until this is dropped.
pub struct Executable {
    arena: &'static CodeArena,
    pages: Arc<Pages>,
    range: Range<usize>,
}

impl Executable {
    /// Copies code, which must not be empty, into the process's arena.
    pub fn new(code: &[u8]) -> io::Result<Self> {
        ARENA.add(code)
    }

    pub fn start(&self) -> *const u8 {
        self.pages.start().wrapping_add(self.range.start)
    }
}

impl Drop for Executable {
    fn drop(&mut self) {
        let start = self.start().expose_provenance();
        // SAFETY: whoever runs the code borrows its owner, so nothing uses these pages any more.
        let made_writable = unsafe {
            // Pages that the process has locked stay in memory, and are only used again.
            let _ = pages::discard(start..start + self.range.len());
            self.pages.protect(self.range.clone(), Protection::ReadWrite)
        };
        // Pages that the system will not make writable again stay taken, though they hold no memory.
        if made_writable.is_ok() {
            self.arena.free(&self.pages, self.range.clone());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Arc, CodeArena, MAPPING_BYTES, pages};

    #[test]
    fn functions_share_a_mapping_and_its_freed_pages_are_used_again() {
        static ARENA: CodeArena = CodeArena::new();
        let [first, second] = [1, 2].map(|byte| ARENA.add(&[byte; 100]).unwrap());
        let start = first.start();
        assert_eq!(second.start(), start.wrapping_add(pages::page_bytes()));
        drop(first);
        let third = ARENA.add(&[3]).unwrap();
        assert_eq!(third.start(), start);
        // SAFETY: each function has a readable page.
        let bytes = [&second, &third].map(|code| unsafe { code.start().cast::<[u8; 2]>().read() });
        assert_eq!(bytes, [[2, 2], [3, 0]], "the first function's page went back to the system");
    }

    #[test]
    fn a_mapping_goes_with_its_last_function() {
        static ARENA: CodeArena = CodeArena::new();
        let [small, large] = [1, MAPPING_BYTES + 1].map(|bytes| ARENA.add(&vec![1; bytes]).unwrap());
        let mappings = [&small, &large].map(|code| Arc::downgrade(&code.pages));
        let mapped = || mappings.each_ref().map(|mapping| mapping.strong_count() > 0);
        drop(small);
        assert_eq!(mapped(), [false, true]);
        drop(large);
        assert_eq!((mapped(), ARENA.0.lock().capacity()), ([false, false], 0));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_page_is_writable_or_executable_and_never_both() {
        static ARENA: CodeArena = CodeArena::new();
        let permissions = |address: usize| {
            let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
            maps.lines().find_map(|line| {
                let (range, rest) = line.split_once(' ')?;
                let (start, end) = range.split_once('-')?;
                let [start, end] = [start, end].map(|text| usize::from_str_radix(text, 16).unwrap());
                (start..end).contains(&address).then(|| rest[..3].to_owned())
            })
        };
        let [kept, dropped] = [1, 2].map(|byte| ARENA.add(&[byte]).unwrap());
        let addresses = [&kept, &dropped].map(|code| code.start().addr());
        assert_eq!(addresses.map(|address| permissions(address).unwrap()), ["r-x", "r-x"]);
        drop(dropped);
        assert_eq!(addresses.map(|address| permissions(address).unwrap()), ["r-x", "rw-"]);
    }
}
