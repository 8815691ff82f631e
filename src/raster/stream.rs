//! Stores that pass the caches by. A line that is written whole is then never read first, which halves the traffic.

use crate::resource::Surface;

/// In bytes. Of a smaller image, much may still be in a cache when it is next read.
const LARGE: usize = 4 << 20;

pub const CHUNK: usize = 16;

/// Whether it pays for some columns of a surface, and they are whole chunks in every row.
pub fn suits(surface: &Surface, columns: [u32; 2]) -> bool {
    let starts = columns.map(|x| surface.texel(x, 0, 0, 0).addr());
    let pitches = [surface.row_pitch, surface.layer_pitch, surface.sample_pitch].map(|pitch| pitch as usize);
    surface.layer_pitch as usize >= LARGE
        && starts.iter().chain(&pitches).all(|bytes| bytes.is_multiple_of(CHUNK))
}

/// Orders its stores before all later ones when it is dropped.
pub struct Stream;

impl Stream {
    /// # Safety
    /// The address is a multiple of [`CHUNK`], and writable. Nothing reads it while the stream lasts.
    #[inline(always)]
    pub unsafe fn store(&self, address: *mut u8, words: [u32; 4]) {
        // SAFETY: the caller's promise.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            std::arch::x86_64::_mm_stream_si128(address.cast(), bytemuck::cast(words));
            #[cfg(not(target_arch = "x86_64"))]
            address.cast::<[u32; 4]>().write(words);
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        // SAFETY: every x86-64 processor has the instruction.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_sfence()
        };
    }
}
