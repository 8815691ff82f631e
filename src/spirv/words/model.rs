//! Execution models.

use spirv::ExecutionModel;

/// The stage of an entry point, by its number in SPIR-V. [`ExecutionModel`] lacks cluster culling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Model {
    Vertex = ExecutionModel::Vertex as u32,
    TessellationControl = ExecutionModel::TessellationControl as u32,
    TessellationEvaluation = ExecutionModel::TessellationEvaluation as u32,
    Geometry = ExecutionModel::Geometry as u32,
    Fragment = ExecutionModel::Fragment as u32,
    Compute = ExecutionModel::GLCompute as u32,
    Task = ExecutionModel::TaskEXT as u32,
    Mesh = ExecutionModel::MeshEXT as u32,
    RayGeneration = ExecutionModel::RayGenerationKHR as u32,
    Intersection = ExecutionModel::IntersectionKHR as u32,
    AnyHit = ExecutionModel::AnyHitKHR as u32,
    ClosestHit = ExecutionModel::ClosestHitKHR as u32,
    Miss = ExecutionModel::MissKHR as u32,
    Callable = ExecutionModel::CallableKHR as u32,
    ClusterCulling = 6272,
    /// Stands for any model that the driver lacks. No valid entry point has this number.
    Unsupported = u32::MAX,
}

impl From<ExecutionModel> for Model {
    fn from(model: ExecutionModel) -> Self {
        match model {
            ExecutionModel::Vertex => Model::Vertex,
            ExecutionModel::TessellationControl => Model::TessellationControl,
            ExecutionModel::TessellationEvaluation => Model::TessellationEvaluation,
            ExecutionModel::Geometry => Model::Geometry,
            ExecutionModel::Fragment => Model::Fragment,
            ExecutionModel::GLCompute => Model::Compute,
            ExecutionModel::TaskEXT | ExecutionModel::TaskNV => Model::Task,
            ExecutionModel::MeshEXT | ExecutionModel::MeshNV => Model::Mesh,
            ExecutionModel::RayGenerationKHR => Model::RayGeneration,
            ExecutionModel::IntersectionKHR => Model::Intersection,
            ExecutionModel::AnyHitKHR => Model::AnyHit,
            ExecutionModel::ClosestHitKHR => Model::ClosestHit,
            ExecutionModel::MissKHR => Model::Miss,
            ExecutionModel::CallableKHR => Model::Callable,
            _ => Model::Unsupported,
        }
    }
}

impl Model {
    pub(in crate::spirv) fn is_ray_stage(self) -> bool {
        (Model::RayGeneration as u32..=Model::Callable as u32).contains(&(self as u32))
    }

    pub(in crate::spirv) fn has_workgroups(self) -> bool {
        matches!(self, Model::Compute | Model::Task | Model::Mesh | Model::ClusterCulling)
    }
}
