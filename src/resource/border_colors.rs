//! The indices of the custom border colours that an application has registered.

use ash::vk;
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use crate::device::limits::MAX_SAMPLERS;

/// The indices that are in use, and the one from which the search for a free one starts.
#[derive(Default)]
pub struct BorderColors(Mutex<(FxHashSet<u32>, u32)>);

impl BorderColors {
    /// Takes the requested index, or else any that is free.
    pub fn register(&self, requested: Option<u32>) -> Result<u32, vk::Result> {
        let (used, next) = &mut *self.0.lock();
        let is_free = |index: &u32| *index < MAX_SAMPLERS && !used.contains(index);
        let index = match requested {
            Some(_) => requested.filter(is_free).ok_or(vk::Result::ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS)?,
            None => (*next..MAX_SAMPLERS)
                .chain(0..*next)
                .find(is_free)
                .ok_or(vk::Result::ERROR_TOO_MANY_OBJECTS)?,
        };
        used.try_reserve(1).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        used.insert(index);
        *next = index + 1;
        Ok(index)
    }

    pub fn unregister(&self, index: u32) {
        self.0.lock().0.remove(&index);
    }
}
