//! The state of a draw in the form that the workers use. Draws share it until something changes.

use std::sync::Arc;

use ash::vk;
use once_cell::sync::OnceCell;
use smallvec::SmallVec;

use super::captures::Captures;
use crate::device::Features;
use crate::device::limits::{SUB_PIXEL_BITS, VIEWPORT_SLOTS};
use crate::draw::assembly::{Indices, Topology};
use crate::kernel::DepthClip;
use crate::kernel::abi::{DrawData, RawPtr, Shape, StateData, StencilData};
use crate::kernel::geometry::GeometryKey;
use crate::kernel::mesh::MeshLayout;
use crate::kernel::tessellation::{ControlKey, EvaluationKey};
use crate::kernel::tile::{DEPTH, depth_scale, packed_locations};
use crate::kernel::varyings::Interpolation;
use crate::kernel::vertex::VertexKey;
use crate::pipeline::state::{Estimate, GraphicsState, Rasterization, Viewport};
use crate::pipeline::{GeometryLink, KernelFor, MeshRecordsKey, Shader, TessellationLink};
use crate::raster::{Bounds, TiledFramebuffer, bounds_of, intersect};
use crate::resource::{DeviceAddress, Tally};

/// The least and the greatest coordinate that needs no clipping, in pixels. With room for the widest line the band
/// spans less than 2^15, which the rasterizer's arithmetic relies on.
pub const GUARD_BAND: [f32; 2] = [-8000.0, 24000.0];
pub const SUB_PIXELS: f32 = (1 << SUB_PIXEL_BITS) as f32;

/// The pixels that may be drawn in each viewport in use. They stand apart from a [`DrawState`], so that draws with
/// scissors of their own can share one.
pub type Scissors = SmallVec<[Bounds; 1]>;

/// What the front end does for one draw or clear.
#[derive(Clone, Copy)]
pub enum Work {
    Assembled(DrawData, VertexDraw),
    /// A grid of mesh workgroups, and the payload that their task left them.
    Meshes {
        data: DrawData,
        count: [u32; 3],
        payload: RawPtr<u32>,
    },
    /// A rectangle to clear. Its pieces count layers as instances.
    Clear(Bounds),
}

/// The parameters of a draw whose primitives come from input assembly.
#[derive(Clone, Copy)]
pub struct VertexDraw {
    pub indices: Indices,
    /// The number of vertices in an instance.
    pub count: u32,
    /// The kernel is the one that takes an instance for each vertex.
    pub mixes_instances: bool,
}

/// The topology and the vertex kernels of a draw.
pub struct VertexState {
    pub topology: Topology,
    pub key: VertexKey,
    /// The kernel for single instances and that for mixed ones. Each is found when a draw first needs it.
    pub kernels: [OnceCell<KernelFor<VertexKey>>; 2],
    /// The greatest number of assembled primitives in a piece.
    pub max_primitives: u32,
}

/// The two tessellation kernels of a draw, and how they were linked.
pub struct TessellationState {
    pub link: TessellationLink,
    pub control: KernelFor<ControlKey>,
    pub evaluation: KernelFor<EvaluationKey>,
}

/// The geometry kernel of a draw, and how it was linked.
pub struct GeometryState {
    pub link: GeometryLink,
    pub kernel: KernelFor<GeometryKey>,
}

/// The mesh kernel of a draw, and the kernel that turns its outputs into vertex records.
pub struct MeshState {
    pub layout: MeshLayout,
    pub shader: Arc<Shader>,
    pub kernel: KernelFor<MeshLayout>,
    pub records: KernelFor<MeshRecordsKey>,
}

/// All that the front end needs of a draw, apart from its parameters, its resources and its scissors.
pub struct DrawState {
    pub data: StateData,
    /// The vertex stage, which a mesh draw does not have.
    pub vertex: Option<VertexState>,
    pub tessellation: Option<TessellationState>,
    pub geometry: Option<GeometryState>,
    pub mesh: Option<MeshState>,
    /// What transform feedback captures, while it is active.
    pub captures: Option<Captures>,
    /// The counters of the queries that are active during this draw.
    pub tallies: Vec<Arc<Tally>>,
    /// The vertices in each primitive that reaches rasterization.
    pub corners: u32,
    pub multiview: bool,
    /// How the fragment shader takes the components of a vertex.
    pub interpolation: Interpolation,
    pub rasterization: Rasterization,
    pub depth_clip: DepthClip,
    /// The pixels of each viewport that lie in the render area.
    viewport_bounds: [Bounds; VIEWPORT_SLOTS],
    pub layers: u32,
    /// The least and the greatest offset of a sample in its pixel, in sub-pixels. They are equal only for a single sample.
    /// Under conservative rasterization they are the offsets that a primitive must pass to cover the pixel.
    pub sample_reach: [i32; 2],
    /// The rule of coverage, if rasterization is conservative.
    pub estimate: Option<Estimate>,
    /// The shape that triangles get, and the one that parallelograms get.
    pub triangle: Shape,
    pub parallelogram: Shape,
    /// The number of steps from zero to one, if the depth attachment has a normalised format.
    pub depth_scale: Option<f32>,
}

impl DrawState {
    /// Makes the fixed-function part, with no stages, captures or tallies.
    pub fn new(
        state: &GraphicsState,
        corners: u32,
        depth_clip: DepthClip,
        framebuffer: &TiledFramebuffer,
        features: &Features,
    ) -> Option<Self> {
        let samples = framebuffer.layout.samples;
        let locations = state.multisample.locations(samples);
        let offsets = || locations[..samples as usize].as_flattened().iter().map(|&offset| i32::from(offset));
        let least = offsets().min()?;
        let reach = [least, offsets().max()?.max(least + i32::from(samples > 1))];
        let (estimate, pixel) = (state.rasterization.estimate(), 1 << SUB_PIXEL_BITS);
        let (triangle, parallelogram) = match estimate {
            None => (Shape::Triangle, Shape::Parallelogram),
            Some(_) => (Shape::ConservativeTriangle, Shape::ConservativeParallelogram),
        };
        let mut this = DrawState {
            data: StateData {
                strides: state.vertex_input.strides,
                blend_constants: state.color_blend.constants,
                depth_bounds: state.depth_stencil.depth_bounds,
                area_start: [framebuffer.area[0], framebuffer.area[1]],
                sample_locations: packed_locations(locations),
                stencil: [state.depth_stencil.front, state.depth_stencil.back].map(|face| StencilData {
                    compare_mask: face.compare_mask.into(),
                    write_mask: face.write_mask.into(),
                    reference: face.reference.into(),
                }),
                attachments: framebuffer
                    .attachments
                    .map(|it| DeviceAddress(it.map_or(0, |it| it.subresource.base as u64))),
                ..StateData::default()
            },
            vertex: None,
            tessellation: None,
            geometry: None,
            mesh: None,
            captures: None,
            tallies: Vec::new(),
            corners,
            interpolation: Interpolation::default(),
            multiview: framebuffer.view_mask != 0,
            rasterization: Rasterization {
                line_mode: state.rasterization.effective_line_mode(),
                ..state.rasterization
            },
            depth_clip,
            viewport_bounds: [framebuffer.area; VIEWPORT_SLOTS],
            layers: framebuffer.layers,
            sample_reach: match estimate {
                None => reach.map(|offset| offset << (SUB_PIXEL_BITS - 4)),
                Some(Estimate::Over { extra }) => [-1 - extra, pixel + extra],
                Some(Estimate::Under) => [pixel, -1],
            },
            estimate,
            triangle,
            parallelogram,
            depth_scale: framebuffer.layout.format(DEPTH).and_then(depth_scale),
        };
        this.data.bias_steps = this.whole_bias_steps();
        this.data.step_bias = this.depth_scale.map_or(0.0, |scale| scale.recip() * this.data.bias_steps);
        let depths = match this.depth_scale {
            None if features.depth_range_unrestricted => [f32::NEG_INFINITY, f32::INFINITY],
            _ => [0.0, 1.0],
        };
        (0..state.viewport.count()).for_each(|index| this.set_viewport(index, state, depths));
        Some(this)
    }

    pub fn scissors(&self, viewport: &Viewport) -> Scissors {
        let each = viewport.scissors.iter().zip(&self.viewport_bounds).take(viewport.count());
        each.map(|(&scissor, &bounds)| intersect(bounds_of(scissor), bounds)).collect()
    }

    /// Says whether triangles of no area and lines of no length are drawn, as they are under overestimation.
    pub fn keeps_degenerate(&self) -> bool {
        matches!(self.estimate, Some(Estimate::Over { .. }))
    }

    /// Whether a position in sub-pixels lies in a viewport, or on its edge.
    pub fn is_in_viewport(&self, index: usize, position: [i32; 2]) -> bool {
        let StateData { scale, offset, .. } = &self.data;
        (0..2)
            .all(|axis| (position[axis] as f32 - offset[axis][index]).abs() <= scale[axis][index].abs() + 0.5)
    }

    /// Derives all that depends on one viewport. `depths` are the least and the greatest that the attachment takes.
    fn set_viewport(&mut self, index: usize, state: &GraphicsState, depths: [f32; 2]) {
        let mode = (self.corners == 3).then_some(state.rasterization.polygon_mode);
        let vk::Viewport { x, y, width, height, min_depth, max_depth } = state.viewport.viewports[index];
        // Nothing is drawn outside the viewport, not even by wide points and lines. For filled triangles in a viewport of
        // whole pixels, this scissor is all the clipping in x and y that they need.
        let sides = [
            x.min(x + width).floor(),
            y.min(y + height).floor(),
            x.max(x + width).ceil(),
            y.max(y + height).ceil(),
        ];
        self.viewport_bounds[index] = intersect(self.viewport_bounds[index], sides.map(|side| side as u32));
        let is_whole = [x, y, width, height].iter().all(|side| side.fract() == 0.0);
        let scissored = match mode {
            // Clipping would make new corners on the viewport's edges, and they would be drawn.
            Some(vk::PolygonMode::POINT) => true,
            Some(vk::PolygonMode::LINE) | None => false,
            Some(_) => is_whole,
        };
        let data = &mut self.data;
        for (axis, (start, size)) in [(x, width), (y, height)].into_iter().enumerate() {
            let (half, centre) = (size / 2.0, start + size / 2.0);
            (data.scale[axis][index], data.offset[axis][index]) = (half * SUB_PIXELS, centre * SUB_PIXELS);
            let ends = GUARD_BAND.map(|end| (end - centre) / half);
            let reach = if scissored { 1e6 } else { 1.0 };
            data.guard_band[2 * axis][index] = ends[0].min(ends[1]).max(-reach);
            data.guard_band[2 * axis + 1][index] = ends[0].max(ends[1]).min(reach);
        }
        (data.scale[2][index], data.offset[2][index]) = match state.viewport.depth_clip_negative_one_to_one {
            true => ((max_depth - min_depth) / 2.0, (max_depth + min_depth) / 2.0),
            false => (max_depth - min_depth, min_depth),
        };
        let depths = match state.rasterization.depth_clamp {
            true => [min_depth.min(max_depth), min_depth.max(max_depth)]
                .map(|end| end.max(depths[0]).min(depths[1])),
            false => depths,
        };
        [data.depth_range[0][index], data.depth_range[1][index]] =
            depths.map(|end| self.depth_scale.map_or(end, |scale| (end * scale).round_ties_even()));
    }
}
