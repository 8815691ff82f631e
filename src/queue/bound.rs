//! What a command buffer has bound so far, and which of it the renderer has yet to hear of.

use std::sync::Arc;

use ash::vk;

use crate::command::{
    BindPoint, BindPoints, BufferRange, Command, GraphicsPipeline, Inputs, Pipeline, StateChange,
};
use crate::draw::{DrawAllowance, ShaderEffects, StateTracker};
use crate::pipeline::state::{GraphicsState, Locations, overwrite};
use crate::pipeline::{RayPipeline, Shader, Shaders};
use crate::resource::{Bindings, BoundSet};

/// What a command buffer has bound. The default has nothing bound, which is how every command buffer starts.
#[derive(Clone, Default)]
pub struct CommandBufferState<'a> {
    graphics_pipeline: Option<&'a Arc<GraphicsPipeline>>,
    /// The graphics shader objects, which count only while no graphics pipeline is bound.
    shader_objects: Shaders,
    /// Whether binding the same pipeline again would change nothing.
    state_is_as_bound: bool,
    state: GraphicsState,
    graphics_bindings: Bindings,
    inputs: Inputs,
    compute_shader: Option<&'a Arc<Shader>>,
    compute_bindings: Bindings,
    ray_pipeline: Option<&'a RayPipeline>,
    ray_bindings: Bindings,
    sent: Sent,
    /// What the graphics shaders amount to, once that has been asked.
    front_end: Option<FrontEndTraits>,
}

/// What the shaders before rasterization may do with a draw.
#[derive(Clone, Copy)]
pub struct FrontEndTraits {
    /// The [`DrawAllowance::weight`] of the shaders.
    pub weight: u32,
    /// Whether they neither write memory nor reach an image.
    pub only_reads_buffers: bool,
}

/// Which parts of the bound state the renderer has in their present form.
#[derive(Clone, Default)]
struct Sent {
    state: bool,
    sets: bool,
    push_constants: bool,
    inputs: bool,
}

impl<'a> CommandBufferState<'a> {
    /// Carries out a command that [only binds](Command::only_binds), and says whether it was one.
    #[inline(always)]
    pub fn apply(&mut self, command: &'a Command<'a>) -> bool {
        match command {
            Command::BindPipeline(pipeline) => self.bind_pipeline(pipeline),
            Command::BindShader { bind_point, stage, shader } => {
                self.bind_shader(*bind_point, *stage, shader.as_ref())
            }
            Command::SetState(change) => self.set_state(*change),
            Command::BindSet { bind_point, index, set } => self.bind_set(*bind_point, *index, *set),
            Command::PushConstants { bind_points, offset, bytes } => {
                self.push_constants(*bind_points, *offset, bytes)
            }
            Command::BindIndexBuffer(buffer, index_type) => self.bind_index_buffer(*buffer, *index_type),
            Command::SetRestartIndex(index) => self.set_restart_index(Some(*index)),
            Command::BindVertexBuffer { binding, buffer } => self.bind_vertex_buffer(*binding, *buffer),
            _ => return false,
        }
        true
    }

    pub fn bind_pipeline(&mut self, pipeline: &'a Pipeline) {
        match pipeline {
            Pipeline::Compute(shader) => self.compute_shader = Some(shader),
            Pipeline::RayTracing(pipeline) => self.ray_pipeline = Some(pipeline),
            Pipeline::Graphics(pipeline) => {
                let is_same =
                    self.graphics_pipeline.replace(pipeline).is_some_and(|old| Arc::ptr_eq(old, pipeline));
                if !(is_same && self.state_is_as_bound) {
                    self.state.bind(&pipeline.state, pipeline.dynamic);
                    self.state_is_as_bound = true;
                    (self.sent.state, self.front_end) = (false, None);
                }
            }
        }
    }

    /// Binds a shader object, or none. Either way the pipeline of the stage's bind point is bound no longer.
    pub fn bind_shader(
        &mut self,
        bind_point: BindPoint,
        stage: vk::ShaderStageFlags,
        shader: Option<&'a Arc<Shader>>,
    ) {
        match bind_point {
            BindPoint::Graphics => self.bind_graphics_shader(stage, shader),
            BindPoint::Compute => self.compute_shader = shader,
            BindPoint::RayTracing => {}
        }
    }

    fn bind_graphics_shader(&mut self, stage: vk::ShaderStageFlags, shader: Option<&Arc<Shader>>) {
        if self.graphics_pipeline.take().is_some() {
            self.shader_objects = Shaders::default();
            (self.state.multisample.sample_shading, self.state.reads_in_order) = (None, false);
        }
        self.shader_objects.set(stage, shader.cloned());
        (self.sent.state, self.front_end) = (false, None);
    }

    pub fn set_state(&mut self, change: &StateChange) {
        change(&mut self.state);
        self.state_is_as_bound = false;
        self.sent.state = false;
    }

    /// Sets the stride of a vertex buffer. The one that it has already costs the next draw nothing.
    pub fn set_stride(&mut self, binding: u32, stride: u32) {
        if self.state.vertex_input.strides.get(binding as usize).is_some_and(|&old| old != stride) {
            self.set_state(&move |state| state.vertex_input.strides[binding as usize] = stride);
        }
    }

    pub fn bind_set(&mut self, bind_point: BindPoint, index: u32, set: BoundSet) {
        match bind_point {
            BindPoint::Graphics => {
                overwrite(&mut self.graphics_bindings.sets, index, &[set]);
                self.sent.sets = false;
            }
            BindPoint::Compute => overwrite(&mut self.compute_bindings.sets, index, &[set]),
            BindPoint::RayTracing => overwrite(&mut self.ray_bindings.sets, index, &[set]),
        }
    }

    /// Writes push constants, which all the stages of one bind point share.
    pub fn push_constants(&mut self, bind_points: BindPoints, offset: u32, bytes: &[u8]) {
        for bind_point in bind_points.iter() {
            let bindings = match bind_point {
                BindPoint::Graphics => {
                    self.sent.push_constants = false;
                    &mut self.graphics_bindings
                }
                BindPoint::Compute => &mut self.compute_bindings,
                BindPoint::RayTracing => &mut self.ray_bindings,
            };
            overwrite(bytemuck::cast_slice_mut(&mut bindings.push_constants), offset, bytes);
        }
    }

    pub fn bind_index_buffer(&mut self, buffer: BufferRange, index_type: vk::IndexType) {
        (self.inputs.index_buffer, self.inputs.index_type) = (buffer, index_type);
        self.set_restart_index(None);
    }

    pub fn set_restart_index(&mut self, index: Option<u32>) {
        self.inputs.restart_index = index;
        self.sent.inputs = false;
    }

    pub fn bind_vertex_buffer(&mut self, binding: u32, buffer: BufferRange) {
        overwrite(&mut self.inputs.vertex_buffers, binding, &[buffer]);
        self.sent.inputs = false;
    }

    /// Makes the next [`CommandBufferState::send`] give all that is bound.
    pub fn mark_unsent(&mut self) {
        self.sent = Sent::default();
    }

    /// Does to the marks what [`CommandBufferState::send`] does, and sends nothing.
    #[inline(always)]
    pub fn mark_sent(&mut self) {
        self.sent = Sent { state: true, sets: true, push_constants: true, inputs: true };
    }

    /// Says whether more than the push constants is unsent.
    #[inline(always)]
    pub fn has_unsent_changes(&self) -> bool {
        !(self.sent.state & self.sent.sets & self.sent.inputs)
    }

    /// Begins a rendering, at which the renderer forgets what is bound.
    pub fn begin_rendering(&mut self) {
        self.mark_unsent();
        self.state.color_blend.locations = Locations::default();
    }

    /// Unbinds everything for a secondary command buffer, which inherits only what belongs to the rendering.
    pub fn enter_secondary(&mut self) {
        let locations = self.state.color_blend.locations;
        *self = Self::default();
        self.state.color_blend.locations = locations;
    }

    fn shaders(&self) -> &Shaders {
        self.graphics_pipeline.map_or(&self.shader_objects, |pipeline| &pipeline.shaders)
    }

    #[inline(always)]
    pub fn front_end(&mut self) -> FrontEndTraits {
        self.front_end.unwrap_or_else(|| self.find_front_end())
    }

    fn find_front_end(&mut self) -> FrontEndTraits {
        let shaders @ Shaders { vertex, tessellation_control, tessellation_evaluation, geometry, .. } =
            self.shaders();
        let only_reads_buffers = [vertex, tessellation_control, tessellation_evaluation, geometry]
            .into_iter()
            .flatten()
            .all(|shader| ShaderEffects::of(shader.usage()).only_reads_buffers());
        let weight = DrawAllowance::weight(shaders);
        *self.front_end.insert(FrontEndTraits { weight, only_reads_buffers })
    }

    /// Gives a tracker what has changed. Returns whether there are shaders to draw with.
    ///
    /// # Safety
    ///
    /// The descriptor sets and the buffers that are bound stay alive until the rendering has ended.
    pub unsafe fn send(&mut self, tracker: &mut StateTracker) -> bool {
        if !self.sent.state {
            let shaders = self.shaders();
            if shaders.vertex.is_none() && shaders.mesh.is_none() {
                return false;
            }
            tracker.set_state(&self.state, shaders);
        }
        if !self.sent.sets {
            // SAFETY: the caller's promise.
            unsafe { tracker.set_bindings(&self.graphics_bindings) };
        } else if !self.sent.push_constants {
            tracker.set_push_constants(&self.graphics_bindings.push_constants);
        }
        if !self.sent.inputs {
            // SAFETY: the caller's promise.
            unsafe { tracker.set_inputs(&self.inputs) };
        }
        self.mark_sent();
        true
    }

    /// Gives the graphics pipeline, if one is bound, with the state and the bindings that a draw would have.
    pub fn graphics(&self) -> Option<(&Arc<GraphicsPipeline>, &GraphicsState, &Bindings)> {
        Some((self.graphics_pipeline?, &self.state, &self.graphics_bindings))
    }

    pub fn ray_tracing(&self) -> Option<(&'a RayPipeline, &Bindings)> {
        Some((self.ray_pipeline?, &self.ray_bindings))
    }

    pub fn compute(&self) -> Option<(&'a Arc<Shader>, &Bindings)> {
        Some((self.compute_shader?, &self.compute_bindings))
    }
}
