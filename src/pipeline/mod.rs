//! Shaders plus state, compiled into cached variants.
//!
//! Creating a shader reads and checks its SPIR-V, unless the device has the same shader already. Machine code is made for
//! the state and the descriptors that a draw or a dispatch has, or is guessed to have, and is kept with the shader.

pub mod binary;
mod code;
mod compiler;
mod fragment;
#[cfg(fuzzing)]
pub mod fuzzing;
mod guesses;
mod key;
mod link;
mod ray_tracing;
mod shader;
mod shader_cache;
mod shading_rate;
pub mod stage_binary;
pub mod state;
mod typed;
mod variant;

pub use code::ShaderCode;
pub use compiler::Compiler;
pub use fragment::{Conflict, EarlyDepth, FragmentPlan, Surroundings, link_fragment, rate_table};
pub use key::{ClusterCullingKey, ComputeKey, KernelKey, Key, MeshRecordsKey, TaskKey};
pub use link::{Domain, GeometryLink, Linked, Spacing, TessellationLink, TessellationMode, VertexOrigin};
pub use ray_tracing::RayPipeline;
pub use shader::{Shader, Shaders};
pub use shading_rate::{PipelineRate, RateTable, ShadingRate};
pub use typed::{Kernel, KernelFor};
pub use variant::Variant;
