//! The side storage of a command buffer, which keeps each command itself small.

use std::mem::MaybeUninit;
use std::ptr::NonNull;

use crate::host_memory::{OutOfMemory, TryGrow};

/// The unit in which storage is handed out. A value of this alignment or less fits anywhere.
type Word = MaybeUninit<u64>;

const FIRST_CHUNK_WORDS: usize = 256;

/// A bump allocator for values that need no drop. They never move, so compiled code may hold their address.
#[derive(Default)]
pub struct Arena {
    /// The length of a chunk is what has been handed out, and a chunk never grows past its capacity.
    chunks: Vec<Vec<Word>>,
}

impl Arena {
    /// Copies values into the arena. The result may be read until the arena is cleared or dropped.
    pub fn store<T: Copy>(&mut self, values: &[T]) -> Result<NonNull<[T]>, OutOfMemory> {
        const { assert!(align_of::<T>() <= align_of::<Word>()) };
        let words = size_of_val(values).div_ceil(size_of::<Word>());
        let chunk = self.chunk_with_room(words)?;
        // SAFETY: the chunk has room for `words` more, which are aligned for `T` and need no initial value.
        unsafe {
            let place = NonNull::new_unchecked(chunk.as_mut_ptr().add(chunk.len())).cast::<T>();
            place.as_ptr().copy_from_nonoverlapping(values.as_ptr(), values.len());
            chunk.set_len(chunk.len() + words);
            Ok(NonNull::slice_from_raw_parts(place, values.len()))
        }
    }

    /// Forgets every value, and keeps the last chunk, which is the largest, for the next ones.
    pub fn clear(&mut self) {
        self.chunks.drain(..self.chunks.len().saturating_sub(1));
        self.chunks.iter_mut().for_each(Vec::clear);
    }

    fn chunk_with_room(&mut self, words: usize) -> Result<&mut Vec<Word>, OutOfMemory> {
        let last = self.chunks.last();
        if last.is_none_or(|chunk| chunk.capacity() - chunk.len() < words) {
            let capacity = last.map_or(FIRST_CHUNK_WORDS, |chunk| 2 * chunk.capacity());
            let mut chunk = Vec::new();
            chunk.try_make_room(capacity.max(words))?;
            self.chunks.try_push(chunk)?;
        }
        Ok(self.chunks.last_mut().expect("there is a chunk by now"))
    }
}

#[cfg(test)]
mod tests {
    use super::Arena;

    #[test]
    fn values_stay_in_place_as_the_arena_grows() {
        let mut arena = Arena::default();
        let values = |length: usize| vec![length as u8; length];
        for _ in 0..2 {
            // SAFETY: `stored` is last read before the arena is cleared.
            let store = |length| unsafe { arena.store(&values(length)).unwrap().as_ref() };
            let stored: Vec<_> = (0..3000).step_by(37).map(store).collect();
            assert!(stored.iter().enumerate().all(|(index, stored)| **stored == *values(37 * index)));
            arena.clear();
        }
    }
}
