//! Pipelines, as a command buffer binds them, and the linking of pipeline libraries.
//!
//! A library is a pipeline that lacks some subsets. The states that it lacks count as dynamic, since in both cases
//! binding leaves them alone. Linking is then binding each library in turn, and compiles nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ash::vk;

use crate::pipeline::state::{DynamicStates, GraphicsState, Subsets};
use crate::pipeline::{RayPipeline, Shader, Shaders};

/// A graphics pipeline or library is shaders plus a snapshot of state. The default has no subset.
pub struct GraphicsPipeline {
    pub shaders: Shaders,
    pub state: GraphicsState,
    pub dynamic: DynamicStates,
    was_bound: AtomicBool,
}

#[derive(Clone)]
pub enum Pipeline {
    Graphics(Arc<GraphicsPipeline>),
    Compute(Arc<Shader>),
    RayTracing(Arc<RayPipeline>),
}

impl Pipeline {
    /// Notes that a command buffer binds the pipeline, and says whether it is the first to.
    #[inline]
    pub fn note_binding(&self) -> bool {
        let was_bound = match self {
            Pipeline::Graphics(pipeline) => &pipeline.was_bound,
            Pipeline::Compute(shader) => &shader.was_bound,
            // Its shaders are compiled when rays first reach them.
            Pipeline::RayTracing(_) => return false,
        };
        !was_bound.load(Ordering::Relaxed) && !was_bound.swap(true, Ordering::Relaxed)
    }
}

impl Default for GraphicsPipeline {
    fn default() -> Self {
        let dynamic = DynamicStates::outside(Subsets::empty());
        Self {
            shaders: Shaders::default(),
            state: GraphicsState::default(),
            dynamic,
            was_bound: AtomicBool::new(false),
        }
    }
}

impl GraphicsPipeline {
    /// Adds the subsets of a library.
    pub fn link(&mut self, library: &GraphicsPipeline) {
        for (stage, shader) in library.shaders.stages() {
            self.shaders.set(stage, Some(shader.clone()));
        }
        self.add_state(&library.state, library.dynamic);
    }

    /// Adds the states that are not dynamic.
    pub fn add_state(&mut self, state: &GraphicsState, dynamic: DynamicStates) {
        // Either of the fragment subsets may have these.
        let reads_in_order = state.reads_in_order || self.state.reads_in_order;
        let sample_shading = state.multisample.sample_shading.or(self.state.multisample.sample_shading);
        self.state.bind(state, dynamic);
        (self.state.multisample.sample_shading, self.state.reads_in_order) = (sample_shading, reads_in_order);
        self.dynamic = self.dynamic & dynamic;
    }

    /// Says whether primitives may reach the rasterizer, as far as is known yet.
    pub fn rasterizes(&self) -> bool {
        !self.state.rasterization.rasterizer_discard
            || self.dynamic.contains(vk::DynamicState::RASTERIZER_DISCARD_ENABLE)
    }

    /// Gives the subsets that a complete pipeline needs, as far as is known yet. Any other is ignored.
    pub fn needed_subsets(&self) -> Subsets {
        let mut subsets = Subsets::PRE_RASTERIZATION_SHADERS;
        if self.shaders.mesh.is_none() {
            subsets |= Subsets::VERTEX_INPUT_INTERFACE;
        }
        if self.rasterizes() {
            subsets |= Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT_INTERFACE;
        }
        subsets
    }
}

/// Names the field of [`Shaders`] for each stage.
macro_rules! stages {
    ($($stage:ident => $field:ident,)*) => {
        impl Shaders {
            /// Replaces the shader of a stage. A stage that the device does not have is ignored.
            pub fn set(&mut self, stage: vk::ShaderStageFlags, shader: Option<Arc<Shader>>) {
                match stage {
                    $(vk::ShaderStageFlags::$stage => self.$field = shader,)*
                    _ => {}
                }
            }

            fn stages(&self) -> impl Iterator<Item = (vk::ShaderStageFlags, &Arc<Shader>)> {
                let all = [$((vk::ShaderStageFlags::$stage, &self.$field)),*];
                all.into_iter().filter_map(|(stage, shader)| Some((stage, shader.as_ref()?)))
            }
        }
    };
}

stages! {
    VERTEX => vertex,
    TESSELLATION_CONTROL => tessellation_control,
    TESSELLATION_EVALUATION => tessellation_evaluation,
    GEOMETRY => geometry,
    TASK_EXT => task,
    MESH_EXT => mesh,
    CLUSTER_CULLING_HUAWEI => cluster_culling,
    FRAGMENT => fragment,
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::GraphicsPipeline;
    use crate::pipeline::state::{DynamicStates, GraphicsState, Subsets};

    /// A library in which every state that the tests look at has the value `value`.
    fn library(subsets: Subsets, value: u8, dynamic: &[vk::DynamicState]) -> GraphicsPipeline {
        let mut library = GraphicsPipeline::default();
        let dynamic = DynamicStates::from_iter(dynamic.iter().copied()) | DynamicStates::outside(subsets);
        library.add_state(&filled(value), dynamic);
        library
    }

    fn filled(value: u8) -> GraphicsState {
        let mut state = GraphicsState::default();
        state.vertex_input.strides[0] = value.into();
        state.rasterization.stream = value.into();
        state.depth_stencil.front.reference = value;
        state.multisample.sample_mask = value.into();
        state
    }

    fn after_binding(pipeline: &GraphicsPipeline) -> [u32; 4] {
        let mut state = filled(9);
        state.bind(&pipeline.state, pipeline.dynamic);
        let reference = state.depth_stencil.front.reference.into();
        [state.vertex_input.strides[0], state.rasterization.stream, reference, state.multisample.sample_mask]
    }

    #[test]
    fn each_state_comes_from_the_library_that_has_its_subset() {
        let mut inner = library(Subsets::FRAGMENT_SHADER, 3, &[]);
        inner.link(&library(Subsets::VERTEX_INPUT_INTERFACE, 1, &[]));
        assert_eq!(after_binding(&inner), [1, 9, 3, 9]);

        let mut whole = library(Subsets::FRAGMENT_OUTPUT_INTERFACE, 4, &[]);
        whole.link(&inner);
        whole.link(&library(Subsets::PRE_RASTERIZATION_SHADERS, 2, &[]));
        assert_eq!(after_binding(&whole), [1, 2, 3, 4]);
    }

    #[test]
    fn a_library_makes_only_its_own_states_dynamic() {
        let dynamic = [vk::DynamicState::STENCIL_REFERENCE, vk::DynamicState::SAMPLE_MASK_EXT];
        let mut linked = library(Subsets::FRAGMENT_OUTPUT_INTERFACE, 4, &[]);
        linked.link(&library(Subsets::FRAGMENT_SHADER, 3, &dynamic));
        assert_eq!(after_binding(&linked), [9, 9, 9, 4]);
    }

    #[test]
    fn sample_shading_survives_the_libraries_linked_after_it() {
        let mut linked = library(Subsets::FRAGMENT_SHADER, 3, &[]);
        linked.state.multisample.sample_shading = Some(0.5);
        linked.link(&library(Subsets::VERTEX_INPUT_INTERFACE, 1, &[]));
        assert_eq!(linked.state.multisample.sample_shading, Some(0.5));
    }
}
