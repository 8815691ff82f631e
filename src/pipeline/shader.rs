//! One stage of a pipeline.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ash::vk;
use spirv::{ExecutionMode, ExecutionModel};

use super::key::{KernelKey, Key};
use super::typed::{Kernel, KernelFor};
use super::variant::{ShaderSource, Variant, Variants};
use crate::device::limits::{MAX_SHARED_MEMORY_BYTES, MAX_WORKGROUP_INVOCATIONS};
use crate::device::{Features, WorkEstimate};
use crate::diagnostic::report;
use crate::host_memory;
use crate::kernel::ImageKeys;
use crate::resource::{BoundSet, HeapLayout, PipelineLayout};
use crate::spirv::{Model, ShaderEntry, Usage};

/// A shader that has been read and checked, with the kernels that have been made of it.
pub struct Shader {
    source: Arc<ShaderSource>,
    variants: Variants,
    /// Whether a command buffer has bound the shader as a compute pipeline.
    pub was_bound: AtomicBool,
    /// The time that a workgroup took in the latest dispatch of the shader.
    pub workgroup_time: WorkEstimate,
}

/// The stages of a graphics pipeline.
#[derive(Clone, Default)]
pub struct Shaders {
    pub vertex: Option<Arc<Shader>>,
    pub tessellation_control: Option<Arc<Shader>>,
    pub tessellation_evaluation: Option<Arc<Shader>>,
    pub geometry: Option<Arc<Shader>>,
    pub task: Option<Arc<Shader>>,
    pub mesh: Option<Arc<Shader>>,
    pub cluster_culling: Option<Arc<Shader>>,
    pub fragment: Option<Arc<Shader>>,
}

impl Shaders {
    pub fn is_same(&self, other: &Self) -> bool {
        self.iter().map(Arc::as_ptr).eq(other.iter().map(Arc::as_ptr))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Shader>> {
        let Shaders {
            vertex,
            tessellation_control,
            tessellation_evaluation,
            geometry,
            task,
            mesh,
            cluster_culling,
            fragment,
        } = self;
        [
            cluster_culling,
            vertex,
            tessellation_control,
            tessellation_evaluation,
            geometry,
            task,
            mesh,
            fragment,
        ]
        .into_iter()
        .flatten()
    }
}

impl Shader {
    /// A shader that cannot be compiled is reported here, in one line.
    pub fn new(
        stage: vk::ShaderStageFlags,
        code: &[u32],
        entry: &str,
        specialization: &[(u32, Vec<u8>)],
        layout: &Arc<PipelineLayout>,
        features: &Features,
    ) -> Result<Arc<Self>, vk::Result> {
        let refuse = |why: &dyn std::fmt::Display| {
            report!("cannot compile the {stage:?} shader {entry:?}: {why}");
            vk::Result::ERROR_UNKNOWN
        };
        let model = match stage {
            vk::ShaderStageFlags::VERTEX => ExecutionModel::Vertex.into(),
            vk::ShaderStageFlags::TESSELLATION_CONTROL => ExecutionModel::TessellationControl.into(),
            vk::ShaderStageFlags::TESSELLATION_EVALUATION => ExecutionModel::TessellationEvaluation.into(),
            vk::ShaderStageFlags::GEOMETRY => ExecutionModel::Geometry.into(),
            vk::ShaderStageFlags::TASK_EXT => ExecutionModel::TaskEXT.into(),
            vk::ShaderStageFlags::MESH_EXT => ExecutionModel::MeshEXT.into(),
            vk::ShaderStageFlags::CLUSTER_CULLING_HUAWEI => Model::ClusterCulling,
            vk::ShaderStageFlags::FRAGMENT => ExecutionModel::Fragment.into(),
            vk::ShaderStageFlags::COMPUTE => ExecutionModel::GLCompute.into(),
            vk::ShaderStageFlags::RAYGEN_KHR => Model::RayGeneration,
            vk::ShaderStageFlags::INTERSECTION_KHR => Model::Intersection,
            vk::ShaderStageFlags::ANY_HIT_KHR => Model::AnyHit,
            vk::ShaderStageFlags::CLOSEST_HIT_KHR => Model::ClosestHit,
            vk::ShaderStageFlags::MISS_KHR => Model::Miss,
            vk::ShaderStageFlags::CALLABLE_KHR => Model::Callable,
            _ => return Err(refuse(&"the device does not have this stage")),
        };
        host_memory::require(reading_bytes(code))?;
        let mut program = ShaderEntry::new(
            code,
            entry,
            model,
            specialization,
            features.robust_buffer_access2,
        )
        .map_err(|error| {
            if error.is_out_of_memory() { vk::Result::ERROR_OUT_OF_HOST_MEMORY } else { refuse(&error) }
        })?;
        if layout.heaps.as_ref().is_some_and(HeapLayout::reads_push_data) {
            program.reach_all_push_constants();
        }
        check_limits(&program).map_err(|why| refuse(&why))?;
        Ok(Arc::new(Shader {
            source: Arc::new(ShaderSource { program, layout: layout.clone() }),
            variants: Variants::default(),
            was_bound: AtomicBool::new(false),
            workgroup_time: WorkEstimate::default(),
        }))
    }

    /// Whether the shader was read from these words, for a layout that equals this one.
    pub(super) fn is_made_of(&self, words: &[u32], layout: &PipelineLayout) -> bool {
        *self.source.layout == *layout && self.source.program.words() == words
    }

    pub fn usage(&self) -> &Usage {
        self.source.program.usage()
    }

    pub fn model(&self) -> Model {
        self.source.program.model()
    }

    pub fn has_mode(&self, mode: ExecutionMode) -> bool {
        self.source.program.mode(mode).is_some()
    }

    /// The first operand of an execution mode.
    pub fn mode(&self, mode: ExecutionMode) -> Option<u32> {
        self.source.program.mode(mode)?.first().copied()
    }

    /// The keys of the images and samplers that this shader would reach in these sets.
    ///
    /// # Safety
    /// The memory of the sets is alive.
    pub unsafe fn image_keys(&self, sets: &[BoundSet]) -> ImageKeys {
        // SAFETY: the caller's promise.
        unsafe { ImageKeys::read(self.usage(), &self.source.layout, sets) }
    }

    /// Finds or makes the shader's kernel for a key and the images that it reaches.
    pub fn kernel<K: KernelKey>(&self, key: K, images: ImageKeys) -> KernelFor<K> {
        Kernel::new(self.variant(key.into(), images))
    }

    /// Does the same as [`Shader::kernel`] for any kind of key, and gives the kernel without its type.
    pub fn variant(&self, key: Key, images: ImageKeys) -> Arc<Variant> {
        self.variants.get(Some(&self.source), key, images)
    }

    /// Makes the variant for a key and for the images that the shader is likely to reach, if those can be guessed and
    /// there is no such variant yet.
    pub(super) fn guess_variant(&self, key: Key) -> Option<Arc<Variant>> {
        self.variants.guess(&self.source, key)
    }
}

/// An estimate from above of the memory that reading a module takes, which cannot fail midway.
fn reading_bytes(code: &[u32]) -> usize {
    const BYTES_PER_WORD: usize = 128;
    /// Some tables have a place for each id up to the header's bound. A bound past SPIR-V's own limit is refused.
    const BYTES_PER_ID: usize = 32;
    const MAX_IDS: u32 = 1 << 22;
    let ids = code.get(3).map_or(0, |&bound| bound.min(MAX_IDS));
    code.len() * BYTES_PER_WORD + ids as usize * BYTES_PER_ID
}

/// The sizes that a shader declares become the sizes of the driver's arrays.
fn check_limits(program: &ShaderEntry) -> Result<(), String> {
    /// No stage's limit on vertices, primitives or invocations is greater.
    const MAX_OUTPUTS: u32 = 1024;
    let Usage { local_size, workgroup_bytes, payload_bytes, .. } = *program.usage();
    if !(1..=MAX_WORKGROUP_INVOCATIONS).contains(&local_size.into_iter().fold(1, u32::saturating_mul)) {
        return Err(format!("OpExecutionMode: a workgroup of {local_size:?} is out of range"));
    }
    for mode in
        [ExecutionMode::OutputVertices, ExecutionMode::OutputPrimitivesEXT, ExecutionMode::Invocations]
    {
        if let Some(count) = program.mode(mode).and_then(<[u32]>::first).filter(|&&count| count > MAX_OUTPUTS)
        {
            return Err(format!("OpExecutionMode: {mode:?} {count} is out of range"));
        }
    }
    // The layout of this memory is the driver's own, so padding must not count against the limit.
    match workgroup_bytes.max(payload_bytes) {
        bytes if bytes > 4 * MAX_SHARED_MEMORY_BYTES => {
            Err(format!("OpVariable: {bytes} bytes of shared memory are too many"))
        }
        _ => Ok(()),
    }
}
