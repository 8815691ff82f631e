//! What has been prepared in a segment, so that going back to an earlier pipeline links nothing again.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::bound::BoundState;
use super::prepare::Prepared;
use crate::kernel::ImageKeys;
use crate::pipeline::Shaders;
use crate::pipeline::state::GraphicsState;

/// The draw-state cache starts again from nothing once it has this many entries.
const MAX_ENTRIES: usize = 256;

/// The draw-state cache: what has been prepared for each combination of shaders, images and state.
#[derive(Default)]
pub struct DrawStateCache {
    entries: Vec<CachedState>,
    /// The latest entry for each hash of the shaders and the images.
    places: FxHashMap<u64, usize>,
    /// The entry for what is bound.
    chosen: Option<usize>,
    /// This and `sets_changed` say what may have changed since the entry was chosen.
    pub state_changed: bool,
    pub sets_changed: bool,
}

/// One entry of the draw-state cache: something prepared, and the state, shaders and images that it came from.
struct CachedState {
    prepared: Prepared,
    state: GraphicsState,
    shaders: Shaders,
    images: SmallVec<[ImageKeys; 2]>,
}

impl CachedState {
    fn is_for(&self, meshes: bool) -> bool {
        self.prepared.state.vertex.is_none() == meshes
    }

    fn has_state(&self, bound: &BoundState) -> bool {
        self.shaders.is_same(&bound.shaders) && self.state.is_like(&bound.state)
    }
}

fn hash(value: impl Hash) -> u64 {
    FxBuildHasher.hash_one(value)
}

impl DrawStateCache {
    /// Forgets every entry, after a change to something that all depend on, such as the framebuffer.
    pub fn clear(&mut self) {
        self.entries.clear();
        self.places.clear();
        self.chosen = None;
    }

    /// Forgets where the states lie in the segment, since a new segment has none of them yet.
    pub fn forget_indices(&mut self) {
        self.entries.iter_mut().for_each(|entry| entry.prepared.index = None);
    }

    #[inline]
    pub fn chosen(&self) -> Option<&Prepared> {
        Some(&self.entries[self.chosen?].prepared)
    }

    #[inline]
    pub fn chosen_mut(&mut self) -> Option<&mut Prepared> {
        Some(&mut self.entries[self.chosen?].prepared)
    }

    /// Chooses the entry for what is bound. If there is none, `prepare` makes it.
    #[inline(always)]
    pub fn choose(&mut self, bound: &BoundState, meshes: bool, prepare: impl FnOnce() -> Option<Prepared>) {
        let is_settled = !self.state_changed && !self.sets_changed;
        if !(is_settled && self.chosen.is_some_and(|chosen| self.entries[chosen].is_for(meshes))) {
            self.search(bound, meshes, prepare);
        }
    }

    #[inline(never)]
    fn search(&mut self, bound: &BoundState, meshes: bool, prepare: impl FnOnce() -> Option<Prepared>) {
        let (images, state_changed) = (SmallVec::from_iter(bound.all_image_keys()), self.state_changed);
        (self.state_changed, self.sets_changed) = (false, false);
        let key = bound.shaders.iter().fold(hash(&images), |key, shader| hash((key, Arc::as_ptr(shader))));
        let found = self.places.get(&key).copied().filter(|&place| {
            let (entry, is_known) = (&self.entries[place], self.chosen == Some(place) && !state_changed);
            entry.is_for(meshes) && entry.images == images && (is_known || entry.has_state(bound))
        });
        self.chosen = found.or_else(|| {
            let (state, shaders) = (bound.state.clone(), bound.shaders.clone());
            Some(self.add(key, CachedState { prepared: prepare()?, state, shaders, images }))
        });
        if let Some(prepared) = self.chosen_mut() {
            prepared.scissors = prepared.state.scissors(&bound.state.viewport);
        }
    }

    fn add(&mut self, key: u64, entry: CachedState) -> usize {
        if let Some(&place) = self.places.get(&key) {
            self.entries[place] = entry;
            return place;
        }
        if self.entries.len() == MAX_ENTRIES {
            self.clear();
        }
        self.places.insert(key, self.entries.len());
        self.entries.push(entry);
        self.entries.len() - 1
    }
}
