//! Freed blocks that keep their pages for the next block of their size.
//!
//! Some programs free and allocate the same images for each frame, and fresh pages cost more than zeroing old ones. Only a
//! size that has been asked for again after it was freed is kept, so memory that is freed for good goes back at once.

use std::ops::Range;

use smallvec::SmallVec;

/// The most bytes in all the blocks that are kept.
const MAX_KEPT_BYTES: usize = 32 << 20;
/// The most blocks that are kept, and the most sizes that are remembered.
const MAX_BLOCKS: usize = 32;

/// Blocks that are no longer kept, and are to go back to the system.
pub type Evicted = SmallVec<[Range<usize>; 4]>;

/// The blocks that an address space keeps. It only lists them, and never touches their bytes.
#[derive(Default)]
pub struct Recycler {
    /// The blocks, the oldest first.
    kept: SmallVec<[Range<usize>; MAX_BLOCKS]>,
    /// The sizes that were freed lately, the oldest first, and whether each has been asked for since.
    sizes: SmallVec<[(usize, bool); MAX_BLOCKS]>,
}

impl Recycler {
    /// Gives a block of just this size. If there is none it evicts as many bytes, so keeping blocks does not add to the peak.
    pub fn take(&mut self, bytes: usize) -> Result<Range<usize>, Evicted> {
        if let Some((_, recurs)) = self.sizes.iter_mut().find(|(size, _)| *size == bytes) {
            *recurs = true;
        }
        match self.kept.iter().rposition(|block| block.len() == bytes) {
            Some(index) => Ok(self.kept.remove(index)),
            None => Err(self.shrink_to(self.bytes().saturating_sub(bytes))),
        }
    }

    /// Notes that a block of some size is freed, and says whether such a block is worth keeping.
    pub fn note_freed(&mut self, bytes: usize) -> bool {
        let known = self.sizes.iter().position(|&(size, _)| size == bytes);
        let recurs = known.is_some_and(|index| self.sizes.remove(index).1);
        if self.sizes.len() == MAX_BLOCKS {
            self.sizes.remove(0);
        }
        self.sizes.push((bytes, recurs));
        recurs && bytes <= MAX_KEPT_BYTES
    }

    /// Keeps a block that is worth it, and evicts the oldest to make room.
    pub fn keep(&mut self, block: Range<usize>) -> Evicted {
        let mut evicted = self.shrink_to(MAX_KEPT_BYTES - block.len());
        if self.kept.len() == MAX_BLOCKS {
            evicted.push(self.kept.remove(0));
        }
        self.kept.push(block);
        evicted
    }

    /// Evicts the oldest blocks until no more than so many bytes are kept.
    pub fn shrink_to(&mut self, max_bytes: usize) -> Evicted {
        std::iter::from_fn(|| (self.bytes() > max_bytes).then(|| self.kept.remove(0))).collect()
    }

    fn bytes(&self) -> usize {
        self.kept.iter().map(Range::len).sum()
    }
}
