//! One stage of a pipeline.

use std::sync::Arc;

use ash::vk;
use spirv::ExecutionModel;

use super::variant::{Key, Source, Variant, Variants};
use crate::device::Features;
use crate::device::limits::{MAX_SHARED_MEMORY_BYTES, MAX_WORKGROUP_INVOCATIONS};
use crate::diagnostic::report;
use crate::kernel::ImageKeys;
use crate::resource::{BoundSet, PipelineLayout};
use crate::spirv::{Program, Usage};

pub struct Shader {
    source: Arc<Source>,
    variants: Variants,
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

impl Shader {
    /// A shader that cannot be compiled is reported here, in one line.
    pub fn new(
        stage: vk::ShaderStageFlags,
        code: &[u32],
        entry: &str,
        specialization: &[(u32, Vec<u8>)],
        layout: &Arc<PipelineLayout>,
        _features: &Features,
    ) -> Result<Arc<Self>, vk::Result> {
        let refuse = |why: &dyn std::fmt::Display| {
            report!("cannot compile the {stage:?} shader {entry:?}: {why}");
            vk::Result::ERROR_UNKNOWN
        };
        let model = match stage {
            vk::ShaderStageFlags::VERTEX => ExecutionModel::Vertex,
            vk::ShaderStageFlags::FRAGMENT => ExecutionModel::Fragment,
            vk::ShaderStageFlags::COMPUTE => ExecutionModel::GLCompute,
            _ => return Err(refuse(&"the device does not have this stage")),
        };
        let program = Program::new(code, entry, model.into(), specialization, false).map_err(|error| refuse(&error))?;
        let Usage { local_size, workgroup_bytes, .. } = *program.usage();
        let invocations = local_size.into_iter().fold(1, u32::saturating_mul);
        if model == ExecutionModel::GLCompute && !(1..=MAX_WORKGROUP_INVOCATIONS).contains(&invocations) {
            return Err(refuse(&format_args!(
                "OpExecutionMode: a workgroup of {local_size:?} is out of range"
            )));
        }
        // The layout of workgroup memory is the driver's own, so padding must not count against the limit.
        if workgroup_bytes > 4 * MAX_SHARED_MEMORY_BYTES {
            return Err(refuse(&format_args!(
                "OpVariable: {workgroup_bytes} bytes of workgroup memory are too many"
            )));
        }
        Ok(Arc::new(Shader {
            source: Arc::new(Source { program, layout: layout.clone() }),
            variants: Variants::default(),
        }))
    }

    pub fn usage(&self) -> &Usage {
        self.source.program.usage()
    }

    /// The keys of the images and samplers that this shader would reach in these sets.
    ///
    /// # Safety
    /// The memory of the sets is alive.
    pub unsafe fn image_keys(&self, sets: &[BoundSet]) -> ImageKeys {
        // SAFETY: the caller's promise.
        unsafe { ImageKeys::read(self.usage(), &self.source.layout, sets) }
    }

    pub fn variant(&self, key: Key, images: ImageKeys) -> Arc<Variant> {
        self.variants.get(Some(&self.source), key, images)
    }
}
