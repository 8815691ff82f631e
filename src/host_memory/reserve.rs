//! The library's allocator: the system's, and behind it a reserve that serves what the system refuses.
//!
//! The reserve is part of the library's image, so it counts against the process's limits from the moment of loading,
//! and nothing else in the process can take it. Its pages cost nothing until they are used.

use std::alloc::{GlobalAlloc, Layout, System};
use std::mem::MaybeUninit;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use rlsf::Tlsf;

const RESERVE_BYTES: usize = 32 << 20;
/// One request gets at most this fraction of what is left, so that large ones cannot starve the small ones.
const SHARES: usize = 8;

static mut RESERVE: MaybeUninit<[u8; RESERVE_BYTES]> = MaybeUninit::uninit();
/// The standard library's mutex, since that of `parking_lot` may allocate.
static HEAP: Mutex<Option<Tlsf<'static, u32, u16, 24, 16>>> = Mutex::new(None);
static USED_BYTES: AtomicUsize = AtomicUsize::new(0);

#[global_allocator]
static ALLOCATOR: SystemThenReserve = SystemThenReserve;

struct SystemThenReserve;

#[inline(always)]
pub fn used_bytes() -> usize {
    USED_BYTES.load(Ordering::Relaxed)
}

#[inline(always)]
fn is_in_reserve(block: *mut u8) -> bool {
    block.addr().wrapping_sub((&raw const RESERVE).addr()) < RESERVE_BYTES
}

/// What a block takes of the reserve, with the heap's header and its padding.
fn cost(layout: Layout) -> usize {
    layout.size() + layout.align() + rlsf::GRANULARITY
}

#[cold]
fn take(layout: Layout) -> *mut u8 {
    let mut heap = HEAP.lock().unwrap_or_else(PoisonError::into_inner);
    if cost(layout) > RESERVE_BYTES.saturating_sub(used_bytes()) / SHARES {
        return null_mut();
    }
    let heap = heap.get_or_insert_with(|| {
        let mut heap = Tlsf::new();
        // SAFETY: this runs once, and nothing else uses the reserve's bytes.
        heap.insert_free_block(unsafe {
            std::slice::from_raw_parts_mut((&raw mut RESERVE).cast(), RESERVE_BYTES)
        });
        heap
    });
    let Some(block) = heap.allocate(layout) else { return null_mut() };
    USED_BYTES.fetch_add(cost(layout), Ordering::Relaxed);
    block.as_ptr()
}

/// # Safety
/// [`take`] gave the block for this layout, and it is not used again.
#[cold]
unsafe fn give_back(block: *mut u8, layout: Layout) {
    if let Some(heap) = &mut *HEAP.lock().unwrap_or_else(PoisonError::into_inner) {
        // SAFETY: the caller's promise.
        unsafe { heap.deallocate(NonNull::new_unchecked(block), layout.align()) };
        USED_BYTES.fetch_sub(cost(layout), Ordering::Relaxed);
    }
}

// SAFETY: each block comes from one of two allocators, and its address says which one takes it back.
unsafe impl GlobalAlloc for SystemThenReserve {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is the one that every allocator asks for.
        let block = unsafe { System.alloc(layout) };
        if block.is_null() { take(layout) } else { block }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        let mut block = unsafe { System.alloc_zeroed(layout) };
        if block.is_null() {
            block = take(layout);
            if !block.is_null() {
                // SAFETY: the block is new, and has this size.
                unsafe { block.write_bytes(0, layout.size()) };
            }
        }
        block
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block goes back to the allocator that gave it.
        unsafe { if is_in_reserve(block) { give_back(block, layout) } else { System.dealloc(block, layout) } }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller vouches for the block and for the new size, and a failure leaves the block as it was.
        unsafe {
            let mut moved =
                if is_in_reserve(block) { null_mut() } else { System.realloc(block, layout, size) };
            if moved.is_null() {
                moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                if !moved.is_null() {
                    moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                    self.dealloc(block, layout);
                }
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use std::alloc::{GlobalAlloc, Layout};

    use super::{ALLOCATOR, RESERVE_BYTES, is_in_reserve, take, used_bytes};

    #[test]
    fn a_block_of_the_reserve_moves_to_the_system_when_it_grows() {
        let layout = |size| Layout::from_size_align(size, 64).unwrap();
        assert!(take(layout(RESERVE_BYTES / 2)).is_null());
        let block = take(layout(100));
        assert!(is_in_reserve(block) && block.addr().is_multiple_of(64) && used_bytes() >= 100);
        // SAFETY: each block is used within its size, and freed once.
        unsafe {
            block.write_bytes(7, 100);
            let grown = ALLOCATOR.realloc(block, layout(100), 1000);
            assert!(!is_in_reserve(grown) && used_bytes() == 0);
            assert_eq!(std::slice::from_raw_parts(grown, 100), [7; 100]);
            ALLOCATOR.dealloc(grown, layout(1000));
        }
    }
}
