//! A bump allocator in pages of its own.

use std::ptr::null_mut;

use memmap2::MmapMut;

use super::{OutOfMemory, TryGrow, map};

/// Each block is twice as large as the one before, from the first size to the second, unless one allocation needs more.
const FIRST_BLOCK_BYTES: usize = 64 << 10;
const MAX_BLOCK_BYTES: usize = 1 << 20;
/// Each block ends with so many spare bytes, since compiled code may load a whole vector from the last value.
const PADDING: usize = 64;
const ALIGNMENT: usize = 16;

/// Hands out memory that stays in place until the arena is cleared, from the top of each block downwards. The blocks go
/// straight back to the system when it is dropped.
pub struct PageArena {
    blocks: Vec<MmapMut>,
    /// How many of the blocks have been allocated from.
    entered: usize,
    /// The start of the last block that was entered, and how many bytes from there on are free.
    start: *mut u8,
    free: usize,
    bytes: usize,
}

// SAFETY: the pointer leads to a block that the arena owns, and only a unique borrow hands memory out.
unsafe impl Send for PageArena {}
// SAFETY: as above.
unsafe impl Sync for PageArena {}

impl Default for PageArena {
    fn default() -> Self {
        PageArena { blocks: Vec::new(), entered: 0, start: null_mut(), free: 0, bytes: 0 }
    }
}

impl PageArena {
    /// Forgets every allocation, and keeps the blocks.
    pub fn clear(&mut self) {
        (self.entered, self.free, self.bytes) = (0, 0, 0);
    }

    /// The size of the allocations.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The size of the blocks.
    pub fn resident_bytes(&self) -> usize {
        self.blocks.iter().map(|block| block.len()).sum()
    }

    /// Gives room for so many values, which holds whatever was there before. It is never null.
    #[inline(always)]
    pub fn allocate<T>(&mut self, count: usize) -> Result<*mut T, OutOfMemory> {
        const { assert!(align_of::<T>() <= ALIGNMENT) };
        let bytes = (count * size_of::<T>()).next_multiple_of(ALIGNMENT);
        if bytes >= self.free {
            self.enter_block(bytes)?;
        }
        self.free -= bytes;
        self.bytes += bytes;
        Ok(self.start.wrapping_add(self.free).cast())
    }

    /// Gives a copy of some values.
    #[inline(always)]
    pub fn copy<T: Copy>(&mut self, values: &[T]) -> Result<&[T], OutOfMemory> {
        let copy = self.allocate::<T>(values.len())?;
        // SAFETY: the memory is new, and has room for the values.
        unsafe {
            copy.copy_from_nonoverlapping(values.as_ptr(), values.len());
            Ok(std::slice::from_raw_parts(copy, values.len()))
        }
    }

    #[cold]
    fn enter_block(&mut self, bytes: usize) -> Result<(), OutOfMemory> {
        let doublings = self.entered.min((MAX_BLOCK_BYTES / FIRST_BLOCK_BYTES).ilog2() as usize);
        let size = (bytes + PADDING).next_multiple_of(FIRST_BLOCK_BYTES << doublings);
        match self.blocks.get_mut(self.entered) {
            Some(block) if block.len() >= size => {}
            Some(block) => *block = map(size)?,
            None => self.blocks.try_push(map(size)?)?,
        }
        let block = &mut self.blocks[self.entered];
        (self.start, self.free) = (block.as_mut_ptr(), block.len() - PADDING);
        self.entered += 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::PageArena;

    #[test]
    fn values_stay_in_place_and_blocks_are_used_again() {
        let (mut arena, lengths) = (PageArena::default(), [0, 5, 200_000, 700_000, 3, 200_000]);
        let mut round = || {
            arena.clear();
            let copies =
                lengths.map(|length| std::ptr::from_ref(arena.copy(&vec![length as u32; length]).unwrap()));
            for (copy, length) in copies.into_iter().zip(lengths) {
                // SAFETY: the arena has not been cleared since.
                assert!(unsafe { &*copy } == vec![length as u32; length]);
            }
            (copies, arena.resident_bytes())
        };
        assert_eq!(round(), round());
    }
}
