//! Memory for the vertex records of a segment.

use crate::host_memory::{OutOfMemory, PageArena};

/// Hands out records that outlive the call that asked for them. The arena stays borrowed, so it cannot be cleared
/// while they are in use.
pub struct RecordArena<'a>(&'a mut PageArena);

impl<'a> RecordArena<'a> {
    /// # Safety
    /// The arena has never held anything but words, so none of its bytes is padding.
    pub unsafe fn new(arena: &'a mut PageArena) -> Self {
        RecordArena(arena)
    }

    pub fn reborrow(&mut self) -> RecordArena<'_> {
        RecordArena(self.0)
    }

    /// Gives room for so many words, which holds whatever was there before.
    #[inline(always)]
    pub fn allocate(&mut self, words: usize) -> Result<&'a mut [u32], OutOfMemory> {
        let start = self.0.allocate(words)?;
        // SAFETY: the memory has this length, and holds zeros or earlier words. It stays in place and is handed out
        // only once until the arena is cleared, which the borrow prevents.
        Ok(unsafe { std::slice::from_raw_parts_mut(start, words) })
    }
}
