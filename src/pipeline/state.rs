//! The fixed-function state of a draw, in the specification's groups.
//!
//! All state is dynamic inside. A pipeline holds a snapshot, and binding it copies the states that it does
//! not have dynamic. One table, [`dynamic_states!`], says which fields each dynamic state covers, and which
//! subset of a pipeline has them.

use std::ops::{BitAnd, BitOr};

use ash::vk;
use smallvec::SmallVec;

use super::PipelineRate;
use crate::device::limits::{
    MAX_COLOR_ATTACHMENTS, MAX_EXTRA_OVERESTIMATION, MAX_VERTEX_BINDINGS, SUB_PIXEL_BITS, VIEWPORT_SLOTS,
};
pub use crate::kernel::fragment::{AdvancedBlend, BlendEquation, BlendFunction, StencilOps};
use crate::kernel::tile::{SampleLocations, standard_locations};
pub use crate::kernel::vertex::VertexAttribute;

/// Some of the four subsets that the specification divides a graphics pipeline into.
pub type Subsets = vk::GraphicsPipelineLibraryFlagsEXT;

#[derive(Clone, Default, Debug)]
pub struct GraphicsState {
    pub vertex_input: VertexInput,
    pub input_assembly: InputAssembly,
    pub tessellation: Tessellation,
    pub viewport: Viewport,
    pub rasterization: Rasterization,
    pub multisample: Multisample,
    pub depth_stencil: DepthStencil,
    pub color_blend: ColorBlend,
    /// Input attachments show what earlier primitives wrote, with no barrier.
    pub reads_in_order: bool,
}

impl GraphicsState {
    /// Whether it is the same as another in all but the scissors, which often change with every draw.
    pub fn is_like(&self, other: &Self) -> bool {
        let Self {
            vertex_input,
            input_assembly,
            tessellation,
            viewport,
            rasterization,
            multisample,
            depth_stencil,
            color_blend,
            reads_in_order,
        } = self;
        (vertex_input, input_assembly, tessellation)
            == (&other.vertex_input, &other.input_assembly, &other.tessellation)
            && (rasterization, multisample, depth_stencil)
                == (&other.rasterization, &other.multisample, &other.depth_stencil)
            && (color_blend, reads_in_order) == (&other.color_blend, &other.reads_in_order)
            && viewport.depth_clip_negative_one_to_one == other.viewport.depth_clip_negative_one_to_one
            && viewport.transforms().eq(other.viewport.transforms())
    }
}

#[derive(Clone, Default, PartialEq, Eq, Hash, Debug)]
pub struct VertexInput {
    /// The attributes, in order of location.
    pub attributes: SmallVec<[VertexAttribute; 8]>,
    /// The stride of each binding. They stand apart from the attributes, since compiled code is not specialised on them.
    pub strides: [u32; MAX_VERTEX_BINDINGS],
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct InputAssembly {
    pub topology: vk::PrimitiveTopology,
    pub primitive_restart: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct Tessellation {
    pub patch_control_points: u32,
    pub domain_origin: vk::TessellationDomainOrigin,
}

#[derive(Clone, Copy, Default, Debug)]
pub struct Viewport {
    pub viewport_count: u32,
    pub scissor_count: u32,
    pub viewports: [vk::Viewport; VIEWPORT_SLOTS],
    pub scissors: [vk::Rect2D; VIEWPORT_SLOTS],
    pub depth_clip_negative_one_to_one: bool,
}

impl Viewport {
    /// Gives the number of viewports in use.
    pub fn count(&self) -> usize {
        (self.viewport_count as usize).min(VIEWPORT_SLOTS)
    }

    fn transforms(&self) -> impl Iterator<Item = [f32; 6]> {
        let viewports = self.viewports[..self.count()].iter();
        viewports.map(|it| [it.x, it.y, it.width, it.height, it.min_depth, it.max_depth])
    }
}

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct Rasterization {
    pub depth_clamp: bool,
    /// Whether depth is clipped. `None` clips exactly when depth is not clamped.
    pub depth_clip: Option<bool>,
    pub rasterizer_discard: bool,
    pub polygon_mode: vk::PolygonMode,
    pub cull_mode: vk::CullModeFlags,
    pub front_face: vk::FrontFace,
    pub depth_bias_enable: bool,
    pub depth_bias: DepthBias,
    pub depth_bias_unit: DepthBiasUnit,
    pub line_width: f32,
    pub provoking_vertex: vk::ProvokingVertexModeEXT,
    /// The vertex stream whose primitives are rasterized.
    pub stream: u32,
    pub line_mode: vk::LineRasterizationModeKHR,
    pub line_stipple_enable: bool,
    pub line_stipple: LineStipple,
    pub conservative_mode: vk::ConservativeRasterizationModeEXT,
    /// The pixels that overestimation adds at each edge of a primitive.
    pub extra_overestimation: f32,
    pub shading_rate: PipelineRate,
}

/// The pixels that a primitive covers under "Conservative Rasterization". It covers all the samples of each.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Estimate {
    /// The primitive covers each pixel that it touches, once it has grown by `extra` sub-pixels in x and in y.
    Over { extra: i32 },
    /// The primitive covers each pixel that lies inside it and touches none of its edges.
    Under,
}

impl Rasterization {
    /// Gives the rule of coverage, if rasterization is conservative.
    pub fn estimate(&self) -> Option<Estimate> {
        match self.conservative_mode {
            vk::ConservativeRasterizationModeEXT::OVERESTIMATE => {
                let pixels = self.extra_overestimation.clamp(0.0, MAX_EXTRA_OVERESTIMATION);
                Some(Estimate::Over { extra: (pixels * (1 << SUB_PIXEL_BITS) as f32).ceil() as i32 })
            }
            vk::ConservativeRasterizationModeEXT::UNDERESTIMATE => Some(Estimate::Under),
            _ => None,
        }
    }

    /// Gives the way that lines are drawn. Under conservative rasterization all of them are plain rectangles.
    pub fn effective_line_mode(&self) -> vk::LineRasterizationModeKHR {
        if self.estimate().is_some() { vk::LineRasterizationModeKHR::RECTANGULAR } else { self.line_mode }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct LineStipple {
    pub factor: u32,
    pub pattern: u16,
}

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct DepthBias {
    pub constant_factor: f32,
    pub clamp: f32,
    pub slope_factor: f32,
}

/// What the constant factor of the depth bias counts, which is `r` in "Depth Bias Computation".
#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct DepthBiasUnit {
    pub representation: vk::DepthBiasRepresentationEXT,
    /// Whether the unit of an attachment of `n` bits is 2⁻ⁿ, and not its slightly larger step.
    pub is_exact: bool,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Multisample {
    pub samples: u32,
    /// `minSampleShading`, if sample shading is enabled.
    pub sample_shading: Option<f32>,
    pub sample_mask: u32,
    pub alpha_to_coverage: bool,
    pub alpha_to_one: bool,
    pub custom_locations_enable: bool,
    pub custom_locations: SampleLocations,
}

impl Multisample {
    /// Says whether the application places the samples of a pixel that has this many. A single one stays at the centre.
    pub fn has_custom_locations(&self, samples: u32) -> bool {
        self.custom_locations_enable && samples > 1
    }

    pub fn locations(&self, samples: u32) -> SampleLocations {
        if self.has_custom_locations(samples) { self.custom_locations } else { standard_locations(samples) }
    }
}

impl Default for Multisample {
    fn default() -> Self {
        Self {
            samples: 1,
            sample_shading: None,
            sample_mask: !0,
            alpha_to_coverage: false,
            alpha_to_one: false,
            custom_locations_enable: false,
            custom_locations: SampleLocations::default(),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct DepthStencil {
    pub depth_test: bool,
    pub depth_write: bool,
    pub depth_compare: vk::CompareOp,
    pub depth_bounds_test: bool,
    /// The least and the greatest depth that pass the depth bounds test.
    pub depth_bounds: [f32; 2],
    pub stencil_test: bool,
    pub front: StencilFace,
    pub back: StencilFace,
}

impl DepthStencil {
    pub fn faces_mut(&mut self, faces: vk::StencilFaceFlags) -> impl Iterator<Item = &mut StencilFace> {
        let front = faces.contains(vk::StencilFaceFlags::FRONT).then_some(&mut self.front);
        let back = faces.contains(vk::StencilFaceFlags::BACK).then_some(&mut self.back);
        front.into_iter().chain(back)
    }
}

/// Stencil has eight bits in every format, so the masks and the reference keep only those.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct StencilFace {
    pub ops: StencilOps,
    pub compare_mask: u8,
    pub write_mask: u8,
    pub reference: u8,
}

/// The colour blend state. Its arrays have an entry for each colour attachment.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct ColorBlend {
    pub logic_op_enable: bool,
    pub logic_op: vk::LogicOp,
    pub blend_enables: [bool; MAX_COLOR_ATTACHMENTS],
    pub equations: [BlendEquation; MAX_COLOR_ATTACHMENTS],
    pub write_masks: [vk::ColorComponentFlags; MAX_COLOR_ATTACHMENTS],
    pub write_enables: [bool; MAX_COLOR_ATTACHMENTS],
    pub constants: [f32; 4],
    /// No pipeline sets the locations, since a pipeline's must be those of the rendering.
    pub locations: Locations,
}

/// This holds, for each colour attachment, the location of the fragment shader's output that goes to it.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Locations(pub [Option<u8>; MAX_COLOR_ATTACHMENTS]);

impl Default for Locations {
    fn default() -> Self {
        Self(std::array::from_fn(|attachment| Some(attachment as u8)))
    }
}

impl Default for ColorBlend {
    fn default() -> Self {
        Self {
            logic_op_enable: false,
            logic_op: vk::LogicOp::default(),
            blend_enables: Default::default(),
            equations: Default::default(),
            write_masks: Default::default(),
            write_enables: [true; MAX_COLOR_ATTACHMENTS],
            constants: [0.0; 4],
            locations: Locations::default(),
        }
    }
}

/// Copies `values` over the slots from `first` on, as far as there are slots.
#[inline]
pub fn overwrite<T: Copy>(slots: &mut [T], first: u32, values: &[T]) {
    let slots = slots.get_mut(first as usize..).unwrap_or_default();
    let count = slots.len().min(values.len());
    slots[..count].copy_from_slice(&values[..count]);
}

/// A set of dynamic states: one bit for each row of the table.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct DynamicStates(u128);

impl DynamicStates {
    pub fn contains(self, state: vk::DynamicState) -> bool {
        self.0 & Self::bit(state) != 0
    }
}

impl BitOr for DynamicStates {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for DynamicStates {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl FromIterator<vk::DynamicState> for DynamicStates {
    fn from_iter<I: IntoIterator<Item = vk::DynamicState>>(states: I) -> Self {
        Self(states.into_iter().fold(0, |bits, state| bits | Self::bit(state)))
    }
}

/// A block for each subset. Each row names dynamic states, any of which keeps a pipeline from setting the fields
/// that follow.
macro_rules! dynamic_states {
    ($($subset:ident { $($($state:ident)|+ => $($($field:ident).+),+;)* })*) => {
        impl DynamicStates {
            #[inline]
            fn bit(state: vk::DynamicState) -> u128 {
                const ORDER: &[vk::DynamicState] = &[$($($(vk::DynamicState::$state,)+)*)*];
                ORDER.iter().position(|&known| known == state).map_or(0, |index| 1 << index)
            }

            /// Every state of the other subsets.
            pub fn outside(subsets: Subsets) -> Self {
                let mut states = Self::default();
                $(if !subsets.contains(Subsets::$subset) {
                    states = states | Self::from_iter([$($(vk::DynamicState::$state,)+)*]);
                })*
                states
            }
        }

        impl GraphicsState {
            /// Takes the states of a pipeline, except those that it has dynamic.
            pub fn bind(&mut self, pipeline: &GraphicsState, dynamic: DynamicStates) {
                // No command sets these.
                self.reads_in_order = pipeline.reads_in_order;
                self.multisample.sample_shading = pipeline.multisample.sample_shading;
                $($(if $(!dynamic.contains(vk::DynamicState::$state))&&+ {
                    $(self.$($field).+.clone_from(&pipeline.$($field).+);)+
                })*)*
            }
        }
    };
}

dynamic_states! {
    VERTEX_INPUT_INTERFACE {
        VERTEX_INPUT_EXT => vertex_input.attributes;
        VERTEX_INPUT_EXT | VERTEX_INPUT_BINDING_STRIDE => vertex_input.strides;
        PRIMITIVE_TOPOLOGY => input_assembly.topology;
        PRIMITIVE_RESTART_ENABLE => input_assembly.primitive_restart;
    }
    PRE_RASTERIZATION_SHADERS {
        PATCH_CONTROL_POINTS_EXT => tessellation.patch_control_points;
        TESSELLATION_DOMAIN_ORIGIN_EXT => tessellation.domain_origin;
        VIEWPORT_WITH_COUNT => viewport.viewport_count;
        VIEWPORT_WITH_COUNT | VIEWPORT => viewport.viewports;
        SCISSOR_WITH_COUNT => viewport.scissor_count;
        SCISSOR_WITH_COUNT | SCISSOR => viewport.scissors;
        DEPTH_CLIP_NEGATIVE_ONE_TO_ONE_EXT => viewport.depth_clip_negative_one_to_one;
        DEPTH_CLAMP_ENABLE_EXT => rasterization.depth_clamp;
        DEPTH_CLIP_ENABLE_EXT => rasterization.depth_clip;
        RASTERIZER_DISCARD_ENABLE => rasterization.rasterizer_discard;
        POLYGON_MODE_EXT => rasterization.polygon_mode;
        CULL_MODE => rasterization.cull_mode;
        FRONT_FACE => rasterization.front_face;
        DEPTH_BIAS_ENABLE => rasterization.depth_bias_enable;
        DEPTH_BIAS => rasterization.depth_bias, rasterization.depth_bias_unit;
        LINE_WIDTH => rasterization.line_width;
        PROVOKING_VERTEX_MODE_EXT => rasterization.provoking_vertex;
        RASTERIZATION_STREAM_EXT => rasterization.stream;
        LINE_RASTERIZATION_MODE_EXT => rasterization.line_mode;
        LINE_STIPPLE_ENABLE_EXT => rasterization.line_stipple_enable;
        LINE_STIPPLE_KHR => rasterization.line_stipple;
        CONSERVATIVE_RASTERIZATION_MODE_EXT => rasterization.conservative_mode;
        EXTRA_PRIMITIVE_OVERESTIMATION_SIZE_EXT => rasterization.extra_overestimation;
        FRAGMENT_SHADING_RATE_KHR => rasterization.shading_rate;
    }
    FRAGMENT_SHADER {
        DEPTH_TEST_ENABLE => depth_stencil.depth_test;
        DEPTH_WRITE_ENABLE => depth_stencil.depth_write;
        DEPTH_COMPARE_OP => depth_stencil.depth_compare;
        DEPTH_BOUNDS_TEST_ENABLE => depth_stencil.depth_bounds_test;
        DEPTH_BOUNDS => depth_stencil.depth_bounds;
        STENCIL_TEST_ENABLE => depth_stencil.stencil_test;
        STENCIL_OP => depth_stencil.front.ops, depth_stencil.back.ops;
        STENCIL_COMPARE_MASK => depth_stencil.front.compare_mask, depth_stencil.back.compare_mask;
        STENCIL_WRITE_MASK => depth_stencil.front.write_mask, depth_stencil.back.write_mask;
        STENCIL_REFERENCE => depth_stencil.front.reference, depth_stencil.back.reference;
    }
    FRAGMENT_OUTPUT_INTERFACE {
        RASTERIZATION_SAMPLES_EXT => multisample.samples;
        SAMPLE_MASK_EXT => multisample.sample_mask;
        SAMPLE_LOCATIONS_ENABLE_EXT => multisample.custom_locations_enable;
        SAMPLE_LOCATIONS_EXT => multisample.custom_locations;
        ALPHA_TO_COVERAGE_ENABLE_EXT => multisample.alpha_to_coverage;
        ALPHA_TO_ONE_ENABLE_EXT => multisample.alpha_to_one;
        LOGIC_OP_ENABLE_EXT => color_blend.logic_op_enable;
        LOGIC_OP_EXT => color_blend.logic_op;
        COLOR_BLEND_ENABLE_EXT => color_blend.blend_enables;
        COLOR_BLEND_EQUATION_EXT | COLOR_BLEND_ADVANCED_EXT => color_blend.equations;
        COLOR_WRITE_MASK_EXT => color_blend.write_masks;
        BLEND_CONSTANTS => color_blend.constants;
        COLOR_WRITE_ENABLE_EXT => color_blend.write_enables;
    }
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::GraphicsState;

    #[test]
    fn binding_a_pipeline_keeps_only_its_dynamic_states() {
        let mut pipeline = GraphicsState::default();
        pipeline.rasterization.line_width = 3.0;
        pipeline.depth_stencil.back.reference = 3;
        pipeline.depth_stencil.back.write_mask = 3;
        pipeline.viewport.viewport_count = 1;
        pipeline.viewport.viewports[0].width = 3.0;

        let mut state = GraphicsState::default();
        state.depth_stencil.back.reference = 7;
        state.viewport.viewports[0].width = 7.0;
        let dynamic = [vk::DynamicState::STENCIL_REFERENCE, vk::DynamicState::VIEWPORT];
        state.bind(&pipeline, dynamic.into_iter().collect());

        assert_eq!(state.rasterization.line_width, 3.0);
        assert_eq!((state.depth_stencil.back.reference, state.depth_stencil.back.write_mask), (7, 3));
        assert_eq!((state.viewport.viewport_count, state.viewport.viewports[0].width), (1, 7.0));
    }
}
