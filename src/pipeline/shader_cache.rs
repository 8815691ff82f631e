//! The shaders of a device by their content, so that one that is in many pipelines is read and compiled once.

use std::hash::BuildHasher;
use std::sync::{Arc, Weak};

use ash::vk;
use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Shader, ShaderCode};
use crate::device::Features;
use crate::host_memory::TryGrow;
use crate::resource::PipelineLayout;

/// Finds the shaders that are alive. It keeps none alive: a shader and its kernels go with their last pipeline.
#[derive(Default)]
pub struct ShaderCache(Mutex<ShaderTable>);

#[derive(Default)]
struct ShaderTable {
    /// The shaders by the hash of their code. Those of one hash differ mostly in their layouts.
    buckets: FxHashMap<u64, Vec<CachedShader>>,
    /// The number of insertions after which the entries of dead shaders are next removed.
    until_sweep: usize,
}

/// A shader, and what it was made from but does not keep.
struct CachedShader {
    stage: vk::ShaderStageFlags,
    entry: String,
    specialization: Vec<(u32, Vec<u8>)>,
    exact_bounds: bool,
    shader: Weak<Shader>,
}

impl ShaderCache {
    /// Gives the shader that has this code and an equal layout, or else the one that `read` makes of them.
    pub fn get_or_read(
        &self,
        code: &ShaderCode<'_>,
        layout: &PipelineLayout,
        features: &Features,
        read: impl FnOnce() -> Result<Arc<Shader>, vk::Result>,
    ) -> Result<Arc<Shader>, vk::Result> {
        let (hash, exact_bounds) = (FxBuildHasher.hash_one(code), features.robust_buffer_access2);
        let ShaderCode { stage, entry, specialization, words, .. } = code;
        let find = |table: &ShaderTable| {
            let alike = table.buckets.get(&hash)?.iter().filter(|cached| {
                (cached.stage, &cached.entry, &cached.specialization, cached.exact_bounds)
                    == (*stage, entry, specialization, exact_bounds)
            });
            alike.filter_map(|cached| cached.shader.upgrade()).find(|shader| shader.is_made_of(words, layout))
        };
        if let Some(shader) = find(&self.0.lock()) {
            return Ok(shader);
        }
        // Reading holds no lock, so another thread may have read the same shader meanwhile.
        let shader = read()?;
        let mut table = self.0.lock();
        if let Some(earlier) = find(&table) {
            return Ok(earlier);
        }
        let (entry, specialization) = (entry.clone(), specialization.clone());
        let cached = CachedShader {
            stage: *stage,
            entry,
            specialization,
            exact_bounds,
            shader: Arc::downgrade(&shader),
        };
        table.insert(hash, cached)?;
        Ok(shader)
    }
}

impl ShaderTable {
    fn insert(&mut self, hash: u64, cached: CachedShader) -> Result<(), vk::Result> {
        if self.until_sweep == 0 {
            self.buckets.retain(|_, bucket| {
                bucket.retain(|cached| cached.shader.strong_count() != 0);
                !bucket.is_empty()
            });
            self.until_sweep = self.buckets.values().map(Vec::len).sum::<usize>().max(16);
        }
        self.until_sweep -= 1;
        self.buckets.try_reserve(1).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        Ok(self.buckets.entry(hash).or_default().try_push(cached)?)
    }
}
