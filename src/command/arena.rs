//! The side storage of a command buffer, which keeps each command itself small.

use std::mem::MaybeUninit;
use std::ops::Deref;
use std::ptr::NonNull;

use ash::vk;

use crate::host_memory::TryGrow;
use crate::pipeline::state::GraphicsState;

/// Storage is handed out in these, so any value of this alignment or less fits anywhere.
type Word = MaybeUninit<u64>;

const FIRST_CHUNK_WORDS: usize = 256;

/// A bump allocator for values that need no drop. They never move, so compiled code may hold their address.
#[derive(Default)]
pub struct Arena {
    /// The length of a chunk is what has been handed out, and a chunk never grows past its capacity.
    chunks: Vec<Vec<Word>>,
}

/// A value in an [`Arena`]. It must not be read after the arena is cleared or dropped.
pub struct Stored<T: ?Sized>(NonNull<T>);

// SAFETY: this is a shared reference in all but its lifetime.
unsafe impl<T: ?Sized + Sync> Send for Stored<T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Sync> Sync for Stored<T> {}

impl<T: ?Sized> Deref for Stored<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: whoever stored the value promised not to read it once the arena has let it go.
        unsafe { self.0.as_ref() }
    }
}

/// The effect of a `vkCmdSet*`.
pub type StateChange = dyn Fn(&mut GraphicsState) + Sync;

impl<F: Fn(&mut GraphicsState) + Sync + 'static> From<Stored<F>> for Stored<StateChange> {
    fn from(change: Stored<F>) -> Self {
        Self(change.0)
    }
}

impl Arena {
    /// # Safety
    ///
    /// The result is not read after the arena is cleared or dropped.
    pub unsafe fn store<T: Copy>(&mut self, value: T) -> Result<Stored<T>, vk::Result> {
        // SAFETY: the caller's promise.
        Ok(Stored(unsafe { self.store_slice(&[value]) }?.0.cast()))
    }

    /// # Safety
    ///
    /// As for [`Arena::store`].
    pub unsafe fn store_slice<T: Copy>(&mut self, values: &[T]) -> Result<Stored<[T]>, vk::Result> {
        const { assert!(align_of::<T>() <= align_of::<Word>()) };
        let words = size_of_val(values).div_ceil(size_of::<Word>());
        let chunk = self.chunk_with_room(words).ok_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        // SAFETY: the chunk has room for `words` more, which are aligned for `T` and need no initial value.
        unsafe {
            let place = NonNull::new_unchecked(chunk.as_mut_ptr().add(chunk.len())).cast::<T>();
            place.as_ptr().copy_from_nonoverlapping(values.as_ptr(), values.len());
            chunk.set_len(chunk.len() + words);
            Ok(Stored(NonNull::slice_from_raw_parts(place, values.len())))
        }
    }

    /// Forgets every value, and keeps the last chunk, which is the largest, for the next ones.
    pub fn clear(&mut self) {
        self.chunks.drain(..self.chunks.len().saturating_sub(1));
        self.chunks.iter_mut().for_each(Vec::clear);
    }

    fn chunk_with_room(&mut self, words: usize) -> Option<&mut Vec<Word>> {
        let last = self.chunks.last();
        if last.is_none_or(|chunk| chunk.capacity() - chunk.len() < words) {
            let capacity = last.map_or(FIRST_CHUNK_WORDS, |chunk| 2 * chunk.capacity());
            let mut chunk = Vec::new();
            chunk.try_make_room(capacity.max(words)).ok()?;
            self.chunks.try_push(chunk).ok()?;
        }
        self.chunks.last_mut()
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
            let store = |length| unsafe { arena.store_slice(&values(length)) }.unwrap();
            let stored: Vec<_> = (0..3000).step_by(37).map(store).collect();
            assert!(stored.iter().enumerate().all(|(index, stored)| **stored == *values(37 * index)));
            arena.clear();
        }
    }
}
