//! What one device compiles with, and its kernels that have no shader.

use std::sync::Arc;

use ash::vk;
use parking_lot::Mutex;

use super::guesses::Guesses;
use super::key::{KernelKey, SetupKey};
use super::shader_cache::ShaderCache;
use super::typed::{Kernel, KernelFor};
use super::variant::Variants;
use super::{Shader, ShaderCode};
use crate::device::{Features, Runtime, Settings, with_large_stack};
use crate::jit::{self, Effort};
use crate::kernel::ImageKeys;
use crate::kernel::image::Routines;
use crate::ray::Tracer;
use crate::resource::{AddressSpace, PipelineLayout};

/// The options and the shared routines that all the kernels of a device are compiled with.
pub struct Compiler {
    pub runtime: Arc<Runtime>,
    pub(super) options: jit::Options,
    pub(super) routines: Routines,
    pub tracer: Tracer,
    /// The kernels that have no shader.
    fixed: Variants,
    pub setup: KernelFor<SetupKey>,
    shaders: ShaderCache,
    pub(super) guesses: Mutex<Guesses>,
}

impl Compiler {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        let Settings { isa, dump, disabled, .. } = runtime.settings;
        let effort = if disabled.passes { Effort::Least } else { Effort::Full };
        let options = jit::Options { isa, dump, effort };
        let fixed = Variants::default();
        Compiler {
            runtime: runtime.clone(),
            options,
            routines: Routines::new(options),
            tracer: Tracer::new(runtime, None),
            setup: Kernel::new(fixed.get(None, SetupKey.into(), ImageKeys::default())),
            fixed,
            shaders: ShaderCache::default(),
            guesses: Mutex::default(),
        }
    }

    /// Gives the compiler the memory in which its shaders find acceleration structures.
    pub fn with_address_space(self, space: &Arc<AddressSpace>) -> Self {
        Compiler { tracer: Tracer::new(&self.runtime, Some(space)), ..self }
    }

    pub fn lanes(&self) -> u32 {
        self.options.isa.lanes()
    }

    /// Finds the device's shader that has this code and an equal layout, or else reads it.
    pub fn shader(
        &self,
        code: &ShaderCode<'_>,
        layout: &Arc<PipelineLayout>,
        features: &Features,
    ) -> Result<Arc<Shader>, vk::Result> {
        let ShaderCode { stage, entry, specialization, words, .. } = code;
        let read =
            || with_large_stack(|| Shader::new(*stage, words, entry, specialization, layout, features))?;
        if self.runtime.settings.disabled.shader_cache {
            return read();
        }
        self.shaders.get_or_read(code, layout, features, read)
    }

    /// Finds or makes a kernel that has no shader.
    pub fn fixed<K: KernelKey>(&self, key: K) -> KernelFor<K> {
        Kernel::new(self.fixed.get(None, key.into(), ImageKeys::default()))
    }
}

#[cfg(test)]
impl Compiler {
    /// Gives a compiler for each back end that this processor runs.
    pub fn for_each_back_end() -> impl Iterator<Item = Self> {
        jit::Isa::ALL.into_iter().filter(|isa| isa.is_available()).map(|isa| {
            Compiler::new(&Arc::new(Runtime::new(
                Settings { isa, ..Settings::default() },
                Default::default(),
            )))
        })
    }
}
