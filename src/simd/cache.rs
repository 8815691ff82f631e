//! Hints to the caches: asking for memory ahead of its use, and storing past them.

const LINE: usize = 64;
/// A writer's lines are claimed this many bytes ahead of it.
const HEAD_START: usize = 16 * LINE;

/// Asks for the first and the last cache line of a value.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    prefetch_line(start);
    prefetch_line(start.wrapping_add(size_of::<T>() - 1));
}

/// Asks for the cache line of an address, which need not be valid.
#[inline(always)]
pub fn prefetch_line(_address: *const u8) {
    // SAFETY: every x86-64 processor has the instruction, and it never faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast())
    };
}

/// Takes a line from the other cores. What one thread writes, others read in the last segment, and a store to a line
/// that they still hold stalls until they have given it up. The address need not be valid.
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

/// Claims the memory that an arena, which grows downwards, will soon grow into. Call it for each allocation.
#[inline(always)]
pub fn claim_before<T>(allocation: &[T]) {
    claim(allocation.as_ptr().cast::<u8>().wrapping_sub(HEAD_START), size_of_val(allocation).min(HEAD_START));
}

#[inline(always)]
fn claim(start: *const u8, bytes: usize) {
    (0..bytes.div_ceil(LINE)).for_each(|line| claim_line(start.wrapping_add(line * LINE)));
}

/// A series of the non-temporal stores of [`super::Vector::stream`], which pass the caches by. A line that is written whole is then never read first, which
/// halves the traffic. Dropping the value orders its stores before all later ones.
pub struct StreamingStores;

impl StreamingStores {
    /// The size and the alignment of one store, in bytes.
    pub const CHUNK: usize = LINE;
}

impl Drop for StreamingStores {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: every x86-64 processor has the instruction.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_sfence()
        };
    }
}
