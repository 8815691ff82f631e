//! Asking for memory ahead of its use.

use crate::kernel::abi::{Primitive, VertexHead};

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
