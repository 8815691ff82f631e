//! What the commands so far have bound and set.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::command::Inputs;
use crate::device::limits::MAX_PUSH_CONSTANT_BYTES;
use crate::kernel::ImageKeys;
use crate::pipeline::state::GraphicsState;
use crate::pipeline::{KernelFor, KernelKey, Shader, Shaders};
use crate::resource::{Bindings, Tally};

/// All that the next draw would be drawn with.
#[derive(Default)]
pub struct BoundState {
    pub state: GraphicsState,
    pub shaders: Shaders,
    bindings: Bindings,
    inputs: Inputs,
    pub queries: ActiveQueries,
}

/// What counts the work of a draw or captures its vertices, by the time that the draw is finished.
#[derive(Clone, Default)]
pub struct ActiveQueries {
    /// The counter of the active occlusion query.
    pub counter: Option<Arc<AtomicU64>>,
    /// The counters of the other active queries.
    pub tallies: Vec<Arc<Tally>>,
    pub transform_feedback_is_active: bool,
}

impl ActiveQueries {
    pub(super) fn is_same(&self, other: &Self) -> bool {
        self.counter.as_ref().map(Arc::as_ptr) == other.counter.as_ref().map(Arc::as_ptr)
            && self.tallies.iter().map(Arc::as_ptr).eq(other.tallies.iter().map(Arc::as_ptr))
            && self.transform_feedback_is_active == other.transform_feedback_is_active
    }
}

impl BoundState {
    pub fn bindings(&self) -> &Bindings {
        &self.bindings
    }

    /// # Safety
    /// The sets, and what shaders reach through them, are alive whenever a draw that is made with them is unfinished.
    pub unsafe fn set_bindings(&mut self, bindings: &Bindings) {
        self.bindings = *bindings;
    }

    pub fn set_push_constants(&mut self, words: &[u32; MAX_PUSH_CONSTANT_BYTES / 4]) {
        self.bindings.push_constants = *words;
    }

    pub fn inputs(&self) -> &Inputs {
        &self.inputs
    }

    /// # Safety
    /// The buffers are alive and unchanged whenever a draw that is made with them is unfinished.
    pub unsafe fn set_inputs(&mut self, inputs: &Inputs) {
        self.inputs = *inputs;
    }

    fn image_keys(&self, shader: &Shader) -> ImageKeys {
        // SAFETY: only a draw asks for these, and `set_bindings` was promised that the sets are alive for it.
        unsafe { shader.image_keys(&self.bindings.sets) }
    }

    /// Gives, for each shader, the keys of the images that it reaches.
    pub fn all_image_keys(&self) -> impl Iterator<Item = ImageKeys> {
        self.shaders.iter().map(|shader| self.image_keys(shader))
    }

    /// Gives a shader's kernel for a key, and for the images that are bound.
    pub fn kernel<K: KernelKey>(&self, shader: &Shader, key: K) -> KernelFor<K> {
        shader.kernel(key, self.image_keys(shader))
    }
}
