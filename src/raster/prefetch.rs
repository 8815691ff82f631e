//! Asking for memory ahead of its use.

use crate::kernel::abi::{Primitive, VertexHead};

const LINE: usize = 64;
/// How many bytes ahead of a writer its lines are claimed.
const HEAD_START: usize = 16 * LINE;

/// Asks for the first and the last cache line of a value.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    prefetch_line(start);
    prefetch_line(start.wrapping_add(size_of::<T>() - 1));
}

/// Any address will do.
#[inline(always)]
pub fn prefetch_line(_address: *const u8) {
    // SAFETY: every x86-64 processor has the instruction, and it never faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast())
    };
}

/// Asks for the first and the last of each vertex's attributes. Its record has so many bytes.
#[inline(always)]
pub fn prefetch_attributes(primitive: &Primitive, record_bytes: usize) {
    for record in primitive.vertices {
        prefetch_line((record as usize + size_of::<VertexHead>()) as *const u8);
        prefetch_line((record as usize + record_bytes - 1) as *const u8);
    }
}

/// Takes a line from the other cores. What one thread writes, others read in the last segment, and a store to a line
/// that they still hold stalls until they have given it up. Any address will do.
#[inline(always)]
pub fn claim_line(_address: *const u8) {
    // SAFETY: the instruction never faults, and does nothing on the processors that came before it.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) _address, options(readonly, nostack, preserves_flags))
    };
}

/// Claims the memory that a list will soon grow into. Call it for each element that is added.
#[inline(always)]
pub fn claim_after<T>(list: &[T]) {
    claim(list.as_ptr_range().end.cast::<u8>().wrapping_add(HEAD_START), size_of::<T>());
}

/// The same for each allocation of an arena, which grows downwards.
#[inline(always)]
pub fn claim_before<T>(allocation: &[T]) {
    claim(allocation.as_ptr().cast::<u8>().wrapping_sub(HEAD_START), size_of_val(allocation).min(HEAD_START));
}

#[inline(always)]
fn claim(start: *const u8, bytes: usize) {
    (0..bytes.div_ceil(LINE)).for_each(|line| claim_line(start.wrapping_add(line * LINE)));
}
