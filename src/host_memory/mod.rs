//! The driver's own memory, and what happens when the system has no more.
//!
//! Rust ends the process when an allocation fails, and a driver must not. So what can be large is allocated fallibly,
//! through [`TryGrow`], [`PageVec`] or [`PageArena`], or else follows [`require`]. Everything small falls back on a
//! reserve, and whatever allocates again and again calls [`check`] between its steps, which fails long before the
//! reserve is spent.

mod page_arena;
mod page_vec;
mod reserve;

use std::{io, thread};

use ash::vk;
use memmap2::MmapMut;

pub use page_arena::PageArena;
pub use page_vec::PageVec;

/// The system has refused memory.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct OutOfMemory;

impl From<OutOfMemory> for vk::Result {
    fn from(_: OutOfMemory) -> Self {
        vk::Result::ERROR_OUT_OF_HOST_MEMORY
    }
}

/// Work goes on while no more than this much of the reserve is in use.
const TOLERATED_BYTES: usize = 1 << 20;

/// More than the C library's heap grows by when a thread starts.
pub const THREAD_START_BYTES: usize = 4 << 20;

/// Fails if small allocations have eaten into the reserve, and the system still has no memory to give.
#[inline]
pub fn check() -> Result<(), OutOfMemory> {
    if reserve::used_bytes() > TOLERATED_BYTES { probe(TOLERATED_BYTES) } else { Ok(()) }
}

/// Comes before work that cannot fail midway, such as compiling, and fails unless it could allocate so many bytes. The
/// system is asked only about more than the reserve can be trusted with.
pub fn require(bytes: usize) -> Result<(), OutOfMemory> {
    if bytes > TOLERATED_BYTES { probe(bytes) } else { check() }
}

/// Fails unless the system would now give so many bytes.
#[cold]
pub fn probe(bytes: usize) -> Result<(), OutOfMemory> {
    map(bytes.max(1)).map(drop)
}

/// Gives the builder of a thread, if there is memory to start one. The standard library and the C library allocate for it
/// behind the back of the reserve, and end the process if they cannot.
pub fn thread_builder(stack_bytes: usize) -> io::Result<thread::Builder> {
    probe(stack_bytes + THREAD_START_BYTES).map_err(|_| io::ErrorKind::OutOfMemory)?;
    Ok(thread::Builder::new().stack_size(stack_bytes))
}

fn map(bytes: usize) -> Result<MmapMut, OutOfMemory> {
    MmapMut::map_anon(bytes).map_err(|_| OutOfMemory)
}

/// The ways for a `Vec` to grow that give an error where the standard ones would end the process.
pub trait TryGrow<T> {
    /// Makes room for so many more items.
    fn try_make_room(&mut self, additional: usize) -> Result<(), OutOfMemory>;

    fn try_push(&mut self, item: T) -> Result<(), OutOfMemory>;

    fn try_extend(&mut self, items: impl IntoIterator<Item = T>) -> Result<(), OutOfMemory>;

    /// Appends copies of `filler` until there are at least `length` items.
    fn try_lengthen(&mut self, length: usize, filler: T) -> Result<(), OutOfMemory>
    where
        T: Clone;
}

impl<T> TryGrow<T> for Vec<T> {
    #[inline(always)]
    fn try_make_room(&mut self, additional: usize) -> Result<(), OutOfMemory> {
        #[cold]
        fn grow<T>(list: &mut Vec<T>, additional: usize) -> Result<(), OutOfMemory> {
            list.try_reserve(additional).map_err(|_| OutOfMemory)?;
            check()
        }
        if self.capacity() - self.len() < additional { grow(self, additional) } else { Ok(()) }
    }

    #[inline(always)]
    fn try_push(&mut self, item: T) -> Result<(), OutOfMemory> {
        self.try_make_room(1)?;
        self.push(item);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, items: impl IntoIterator<Item = T>) -> Result<(), OutOfMemory> {
        let mut items = items.into_iter();
        let (min_count, max_count) = items.size_hint();
        self.try_make_room(min_count)?;
        if max_count == Some(min_count) {
            self.extend(items);
            return Ok(());
        }
        items.try_for_each(|item| self.try_push(item))
    }

    #[inline]
    fn try_lengthen(&mut self, length: usize, filler: T) -> Result<(), OutOfMemory>
    where
        T: Clone,
    {
        if length > self.len() {
            self.try_make_room(length - self.len())?;
            self.resize(length, filler);
        }
        Ok(())
    }
}

/// Collects items into a `Vec`, if there is memory for them.
pub fn try_collect<T>(items: impl IntoIterator<Item = T>) -> Result<Vec<T>, OutOfMemory> {
    let mut list = Vec::new();
    list.try_extend(items)?;
    Ok(list)
}
