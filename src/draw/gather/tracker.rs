//! Tracking what is bound, so that a draw costs only what has changed since the last.

use std::sync::Arc;

use super::bound::{ActiveQueries, BoundState};
use super::state_cache::DrawStateCache;
use crate::command::Inputs;
use crate::device::Runtime;
use crate::device::limits::MAX_PUSH_CONSTANT_BYTES;
use crate::host_memory::{OutOfMemory, PageArena};
use crate::kernel::abi::{DrawData, RawPtr, VertexBuffer};
use crate::kernel::push_constant_bytes;
use crate::pipeline::Shaders;
use crate::pipeline::state::GraphicsState;
use crate::resource::{Bindings, Counter, DeviceAddress, MAX_RANGE};
use crate::simd::claim_before;
use crate::spirv::Usage;

/// Why the device is lost when gathering runs out of memory.
pub const NO_MEMORY: &str = "there is no memory for the draws of a render pass";

/// A bound on the size of the snapshots that one draw of vertices takes, with room for their alignment.
pub const MAX_SNAPSHOT_BYTES_PER_DRAW: usize = size_of::<Bindings>() + size_of::<Inputs>() + 256;

/// What some shaders do to memory besides reading buffers, which decides what they may overlap.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct ShaderEffects {
    pub writes_memory: bool,
    pub reaches_images: bool,
}

impl ShaderEffects {
    pub fn of(usage: &Usage) -> Self {
        ShaderEffects { writes_memory: usage.writes_memory, reaches_images: usage.reaches_images }
    }

    /// Gives the effects of both sets of shaders together.
    pub fn and(self, other: Self) -> Self {
        ShaderEffects {
            writes_memory: self.writes_memory | other.writes_memory,
            reaches_images: self.reaches_images | other.reaches_images,
        }
    }

    pub fn only_reads_buffers(self) -> bool {
        self == ShaderEffects::default()
    }
}

/// What is bound, and all that has been derived from it for the draws so far.
pub struct StateTracker {
    pub(super) bound: BoundState,
    pub(super) cache: DrawStateCache,
    pub(super) snapshots: Snapshots,
    /// What the shaders do that have been bound in this pass.
    pub(super) effects: ShaderEffects,
    /// How much of the push constants the shaders can read.
    push_constant_words: usize,
    /// The snapshots of what is bound. A null pointer means that one is out of date.
    data: DrawData,
}

/// Copies of push constants, sets, vertex buffers and task payloads, which the gathered draws point to.
pub struct Snapshots {
    arena: PageArena,
    runtime: Arc<Runtime>,
}

impl Snapshots {
    /// Copies some values. With no memory for them the device is lost, so no kernel will follow the pointer.
    #[inline(always)]
    pub fn copy<T: Copy>(&mut self, values: &[T]) -> RawPtr<T> {
        match self.arena.copy(values) {
            Ok(snapshot) => {
                claim_before(snapshot);
                RawPtr::to_slice(snapshot)
            }
            Err(OutOfMemory) => {
                self.runtime.lose(NO_MEMORY);
                RawPtr::NULL
            }
        }
    }

    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.arena.bytes()
    }
}

impl StateTracker {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        StateTracker {
            bound: BoundState::default(),
            cache: DrawStateCache::default(),
            snapshots: Snapshots { arena: PageArena::default(), runtime: runtime.clone() },
            effects: ShaderEffects::default(),
            push_constant_words: 0,
            data: DrawData::default(),
        }
    }

    pub fn set_state(&mut self, state: &GraphicsState, shaders: &Shaders) {
        self.bound.state.clone_from(state);
        if !self.bound.shaders.is_same(shaders) {
            self.bound.shaders.clone_from(shaders);
            self.effects =
                shaders.iter().map(|it| ShaderEffects::of(it.usage())).fold(self.effects, ShaderEffects::and);
        }
        let words = shaders
            .iter()
            .map(|shader| push_constant_bytes(shader.usage()).div_ceil(4) as usize)
            .max()
            .unwrap_or(0);
        if words > std::mem::replace(&mut self.push_constant_words, words) {
            self.data.bound.push_constants = RawPtr::NULL;
        }
        self.cache.state_changed = true;
    }

    /// # Safety
    /// The sets, and what shaders reach through them, are alive whenever a draw that is made with them is unfinished.
    pub unsafe fn set_bindings(&mut self, bindings: &Bindings) {
        // SAFETY: the caller's promise.
        unsafe { self.bound.set_bindings(bindings) };
        self.data.bound = Default::default();
        self.cache.sets_changed = true;
    }

    pub fn set_push_constants(&mut self, words: &[u32; MAX_PUSH_CONSTANT_BYTES / 4]) {
        self.data.bound.push_constants = self.snapshots.copy(&words[..self.push_constant_words]);
        self.bound.set_push_constants(words);
    }

    /// # Safety
    /// The buffers are alive and unchanged whenever a draw that is made with them is unfinished.
    pub unsafe fn set_inputs(&mut self, inputs: &Inputs) {
        // SAFETY: the caller's promise.
        unsafe { self.bound.set_inputs(inputs) };
        self.data.vertex_buffers = RawPtr::NULL;
    }

    pub fn queries(&self) -> &ActiveQueries {
        &self.bound.queries
    }

    pub fn set_queries(&mut self, queries: &ActiveQueries) {
        if !self.bound.queries.is_same(queries) {
            self.bound.queries.clone_from(queries);
            self.cache.clear();
        }
    }

    /// Forgets all that was prepared for a framebuffer, and lets go of the shaders. The application may now destroy its
    /// pipelines, and their memory should go with them.
    pub(super) fn end_pass(&mut self) {
        (self.bound.shaders, self.effects) = Default::default();
        self.cache.clear();
    }

    /// Forgets what only the finished draws needed.
    pub(super) fn forget_draws(&mut self) {
        self.cache.forget_indices();
        self.snapshots.arena.clear();
        self.data = DrawData::default();
    }

    /// Adds to a counter of each active query.
    pub(super) fn count(&self, counter: Counter, amount: u64) {
        self.bound.queries.tallies.iter().for_each(|tally| tally.add(counter, amount));
    }

    /// Gives the data of a draw with what is bound, but for its state and its own parameters.
    #[inline(always)]
    pub(super) fn snapshot(&mut self) -> DrawData {
        let DrawData { bound, vertex_buffers, .. } = &self.data;
        if bound.push_constants.is_null() || bound.sets.is_null() || vertex_buffers.is_null() {
            self.copy_changes();
        }
        self.data
    }

    #[inline(never)]
    fn copy_changes(&mut self) {
        let StateTracker { data, snapshots, bound, .. } = self;
        if data.bound.push_constants.is_null() {
            data.bound.push_constants =
                snapshots.copy(&bound.bindings().push_constants[..self.push_constant_words]);
        }
        if data.bound.sets.is_null() {
            data.bound.sets = snapshots.copy(&bound.bindings().sets);
        }
        if data.vertex_buffers.is_null() {
            let buffers = bound.inputs().vertex_buffers.map(|range| VertexBuffer {
                address: DeviceAddress(range.address),
                size: range.size.min(MAX_RANGE) as u32,
            });
            data.vertex_buffers = snapshots.copy(&buffers);
        }
    }
}
