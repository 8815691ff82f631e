//! Which kinds of image a shader has been seen to pick at run time.
//!
//! A place in a shader tends to read one kind, such as an albedo or a normal map, however many images it chooses
//! from. A kernel that is compiled again has the code for those kinds in line, behind a check of the keys.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::resource::{SamplerKey, ViewKey};

/// The first pairs of view and sampler keys that one image operation has met. Zero is a free place.
#[derive(Default)]
pub struct InlineCache([AtomicU64; 2]);

/// A shader's operations on descriptors that are not known, in the order of its code. Later ones share these.
pub type InlineCaches = [InlineCache; 32];

impl InlineCache {
    pub(super) fn note(&self, (view, sampler): (ViewKey, SamplerKey)) {
        let keys = u64::from(view.0) << 32 | u64::from(sampler.0);
        for place in &self.0 {
            // Threads that race may note the same keys twice, or lose a note that the next call makes again.
            match place.load(Ordering::Relaxed) {
                0 => return place.store(keys, Ordering::Relaxed),
                noted if noted == keys => return,
                _ => {}
            }
        }
    }

    pub fn seen(&self) -> impl Iterator<Item = (ViewKey, SamplerKey)> {
        let noted = self.0.iter().map(|place| place.load(Ordering::Relaxed)).filter(|&keys| keys != 0);
        noted.map(|keys| (ViewKey((keys >> 32) as u32), SamplerKey(keys as u32)))
    }
}
