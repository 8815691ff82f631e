//! A list in pages of its own.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use bytemuck::Pod;
use memmap2::{MmapMut, RemapOptions};

use super::{OutOfMemory, map};

/// Mappings are multiples of this, which is a multiple of every page size.
const GRANULE: usize = 64 << 10;

/// A list of plain values that grows without a copy, and whose memory goes straight back to the system when it is
/// dropped. The C library would keep that of a `Vec`, and of every smaller size that it has had.
pub struct PageVec<T> {
    pages: Option<MmapMut>,
    start: NonNull<T>,
    length: usize,
    capacity: usize,
    /// The greatest length that it has been cleared at. The pages up to there are resident.
    high_water: usize,
}

// SAFETY: the list owns its items, as a `Vec` does.
unsafe impl<T: Send> Send for PageVec<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for PageVec<T> {}

impl<T> Default for PageVec<T> {
    fn default() -> Self {
        PageVec { pages: None, start: NonNull::dangling(), length: 0, capacity: 0, high_water: 0 }
    }
}

impl<T: Copy> PageVec<T> {
    /// Empties the list, and keeps its pages.
    pub fn clear(&mut self) {
        self.high_water = self.high_water.max(std::mem::take(&mut self.length));
    }

    /// The size of the items.
    pub fn bytes(&self) -> usize {
        self.length * size_of::<T>()
    }

    /// The size of the most items that it has ever had.
    pub fn resident_bytes(&self) -> usize {
        self.high_water.max(self.length) * size_of::<T>()
    }

    #[inline(always)]
    pub fn try_push(&mut self, item: T) -> Result<(), OutOfMemory> {
        // SAFETY: the place is inside the mapping.
        self.append(1).map(|place| unsafe { place.write(item) })
    }

    /// Appends an item that is already in memory, with no copy in between.
    #[inline(always)]
    pub fn try_push_copy(&mut self, item: &T) -> Result<(), OutOfMemory> {
        // SAFETY: the place is inside the mapping, which the borrowed item cannot be.
        self.append(1).map(|place| unsafe { place.copy_from_nonoverlapping(item, 1) })
    }

    /// Appends so many items, and gives them. Each is zero, or what was there before the list was cleared.
    #[inline]
    pub fn try_append(&mut self, count: usize) -> Result<&mut [T], OutOfMemory>
    where
        T: Pod,
    {
        // SAFETY: the places are inside the mapping, whose bytes are all initialised, and any bytes are a `T`.
        self.append(count).map(|first| unsafe { std::slice::from_raw_parts_mut(first, count) })
    }

    #[inline(always)]
    fn append(&mut self, count: usize) -> Result<*mut T, OutOfMemory> {
        if self.capacity - self.length < count {
            self.grow(count)?;
        }
        let first = self.start.as_ptr().wrapping_add(self.length);
        self.length += count;
        Ok(first)
    }

    #[cold]
    fn grow(&mut self, count: usize) -> Result<(), OutOfMemory> {
        const { assert!(size_of::<T>() > 0 && align_of::<T>() <= 4096) };
        let capacity = self.length.saturating_add(count).max(self.capacity + self.capacity / 2);
        let bytes =
            capacity.saturating_mul(size_of::<T>()).checked_next_multiple_of(GRANULE).ok_or(OutOfMemory)?;
        let pages = match &mut self.pages {
            Some(pages) => {
                // SAFETY: the mapping has no file whose end it could pass, and no item is borrowed.
                unsafe { pages.remap(bytes, RemapOptions::new().may_move(true)) }.map_err(|_| OutOfMemory)?;
                pages
            }
            none => none.insert(map(bytes)?),
        };
        (self.start, self.capacity) = (NonNull::from(&mut pages[..]).cast(), bytes / size_of::<T>());
        Ok(())
    }
}

impl<T> Deref for PageVec<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: so many items have been written.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.length) }
    }
}

impl<T> DerefMut for PageVec<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.length) }
    }
}

#[cfg(test)]
mod tests {
    use super::{OutOfMemory, PageVec};

    #[test]
    fn items_survive_growth_and_its_failure() {
        let mut list = PageVec::default();
        (0..100_000_u32).for_each(|item| list.try_push(item).unwrap());
        assert_eq!(list.try_append(1 << 60).err(), Some(OutOfMemory));
        assert!(list.iter().copied().eq(0..100_000));
        list.clear();
        assert_eq!((list.bytes(), list.resident_bytes()), (0, 400_000));
    }
}
