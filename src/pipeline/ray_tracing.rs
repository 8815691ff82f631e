//! Ray tracing pipelines and their libraries: a list of shaders, and the groups that name them.
//!
//! A group's handle is a number that no other group of the process has. It stays the same in every pipeline that links the group.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rustc_hash::FxHashMap;
use spirv::RayFlags;

use super::Shader;
use crate::host_memory::{OutOfMemory, TryGrow};
use crate::kernel::ray_tracing::RayKey;
use crate::spirv::Model;

/// The number of stages that a ray tracing pipeline has. Their models have consecutive numbers.
const STAGES: usize = Model::Callable as usize - Model::RayGeneration as usize + 1;

/// For each stage, the index of a group's shader among those of its pipeline.
#[derive(Clone, Copy, Default)]
struct GroupShaders([Option<u32>; STAGES]);

fn stage_index(model: Model) -> usize {
    (model as usize).wrapping_sub(Model::RayGeneration as usize)
}

/// A ray tracing pipeline or library.
#[derive(Default)]
pub struct RayPipeline {
    /// The pipeline's own stages and then those of its libraries, as groups number them.
    pub stages: Vec<Arc<Shader>>,
    /// The distinct shaders. One that is in several groups stands here once, so that its invocations share vectors.
    shaders: Vec<Arc<Shader>>,
    /// The index of each shader, by its address.
    indices: FxHashMap<usize, u32>,
    /// The handle of each group, in order.
    handles: Vec<u64>,
    groups: FxHashMap<u64, GroupShaders>,
    payload_words: u32,
    has_any_hit: bool,
    /// The flags that the pipeline adds to every ray that it traces.
    pub skipped: u32,
}

impl RayPipeline {
    /// Adds a new group. Each shader goes to the stage that it has.
    pub fn add_group<'a>(
        &mut self,
        shaders: impl Iterator<Item = &'a Arc<Shader>>,
    ) -> Result<(), OutOfMemory> {
        /// Handles start far from the small numbers that a table's other words mostly hold.
        static NEXT_HANDLE: AtomicU64 = AtomicU64::new(u64::from_le_bytes(*b"\0\0\0\0\0grp"));
        self.insert(NEXT_HANDLE.fetch_add(1, Ordering::Relaxed), shaders)
    }

    /// Adds the groups of a library.
    pub fn link(&mut self, library: &Self) -> Result<(), OutOfMemory> {
        library.handles.iter().try_for_each(|handle| {
            let shaders = library.groups[handle].0.into_iter().flatten();
            self.insert(*handle, shaders.map(|index| &library.shaders[index as usize]))
        })
    }

    fn insert<'a>(
        &mut self,
        handle: u64,
        shaders: impl Iterator<Item = &'a Arc<Shader>>,
    ) -> Result<(), OutOfMemory> {
        let mut group = GroupShaders::default();
        for shader in shaders {
            self.indices.try_reserve(1).map_err(|_| OutOfMemory)?;
            let index = *self.indices.entry(Arc::as_ptr(shader).addr()).or_insert(self.shaders.len() as u32);
            if index as usize == self.shaders.len() {
                self.shaders.try_push(shader.clone())?;
            }
            self.payload_words = self.payload_words.max(shader.usage().ray_payload_words);
            self.has_any_hit |= shader.model() == Model::AnyHit;
            if let Some(place) = group.0.get_mut(stage_index(shader.model())) {
                *place = Some(index);
            }
        }
        self.groups.try_reserve(1).map_err(|_| OutOfMemory)?;
        self.groups.insert(handle, group);
        self.handles.try_push(handle)
    }

    pub fn handles(&self) -> &[u64] {
        &self.handles
    }

    pub fn shaders(&self) -> &[Arc<Shader>] {
        &self.shaders
    }

    /// Gives the index of a group's shader for a stage. A handle that the pipeline does not have is a group with none.
    #[inline]
    pub fn shader(&self, handle: u64, model: Model) -> Option<u32> {
        self.groups.get(&handle)?.0[stage_index(model)]
    }

    /// The key of each of the pipeline's kernels. It is rounded, so that pipelines that share a shader mostly share its kernel.
    pub fn key(&self) -> RayKey {
        RayKey { payload_words: self.payload_words.next_multiple_of(16) }
    }

    /// Gives the flags that a ray is traversed with. Where no shader could ignore a hit, none needs to be asked.
    #[inline]
    pub fn traversal_flags(&self, given: u32) -> u32 {
        let culls = RayFlags::CULL_OPAQUE_KHR | RayFlags::CULL_NO_OPAQUE_KHR;
        let is_opaque = !self.has_any_hit && given & culls.bits() == 0;
        given | self.skipped | if is_opaque { RayFlags::OPAQUE_KHR.bits() } else { 0 }
    }
}
