//! Pipelines, as a command buffer binds them.

use std::sync::Arc;

use ash::vk;

use crate::pipeline::state::{DynamicStates, GraphicsState};
use crate::pipeline::{Shader, Shaders};

/// Shaders plus a snapshot of state.
pub struct GraphicsPipeline {
    pub shaders: Shaders,
    pub state: GraphicsState,
    pub dynamic: DynamicStates,
}

#[derive(Clone)]
pub enum Pipeline {
    Graphics(Arc<GraphicsPipeline>),
    Compute(Arc<Shader>),
}

impl Shaders {
    /// The place of a graphics stage.
    pub fn stage_mut(&mut self, stage: vk::ShaderStageFlags) -> Option<&mut Option<Arc<Shader>>> {
        Some(match stage {
            vk::ShaderStageFlags::VERTEX => &mut self.vertex,
            vk::ShaderStageFlags::TESSELLATION_CONTROL => &mut self.tessellation_control,
            vk::ShaderStageFlags::TESSELLATION_EVALUATION => &mut self.tessellation_evaluation,
            vk::ShaderStageFlags::GEOMETRY => &mut self.geometry,
            vk::ShaderStageFlags::FRAGMENT => &mut self.fragment,
            _ => return None,
        })
    }

    /// Whether there is a stage that makes vertices.
    pub fn can_draw(&self) -> bool {
        self.vertex.is_some()
    }
}
