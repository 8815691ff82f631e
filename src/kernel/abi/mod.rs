//! The structures that Rust and compiled code share. Kernels find their fields with `offset_of!`.
//!
//! Their pointers are meant for compiled code. Those in a kernel's own arguments borrow their targets, and those
//! that are kept for a whole segment are [`RawPtr`]s.

mod arguments;
mod pointer;
mod primitive;
pub mod ray;

use bytemuck::{Pod, Zeroable};

use crate::device::limits::{MAX_VERTEX_BINDINGS, VIEWPORT_SLOTS};
use crate::resource::{BoundSet, DeviceAddress};

pub use arguments::{
    Absent, Arguments, ControlCall, Emission, EvaluationCall, FragmentArgs, GeometryCall, INSTANCE_ARGUMENT,
    MeshCall, PrimitiveInputs, ResolveArgs, SetupArgs, SetupCall, SetupRules, StageArgs, VertexCall,
    VertexOutputs, Workgroup,
};
pub use pointer::{MutPtr, Ptr, RawPtr};
pub use primitive::{
    BlockList, Interpolants, Outline, PlaneEquation, Primitive, PrimitiveFlags, Quad, Shape, Weight,
};

/// The length of a list of `count` items with room for a whole last vector, of the widest kind.
pub fn padded(count: usize) -> usize {
    count.next_multiple_of(16)
}

/// The push constants and the descriptor sets that a shader reaches its resources through.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct BoundResources {
    pub push_constants: RawPtr<u32>,
    /// The sets, by number.
    pub sets: RawPtr<BoundSet>,
}

/// What all the kernels of one draw or dispatch read.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct DrawData {
    /// This comes first, so that a pointer to the draw is also one to its resources.
    pub bound: BoundResources,
    pub state: RawPtr<StateData>,
    /// The vertex buffers, by binding.
    pub vertex_buffers: RawPtr<VertexBuffer>,
    pub base_vertex: u32,
    pub base_instance: u32,
    pub draw_index: u32,
    pub view_index: u32,
}

/// The range that is bound to one vertex input binding.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct VertexBuffer {
    pub address: DeviceAddress,
    pub size: u32,
}

/// One number for each viewport.
pub type PerViewport = [f32; VIEWPORT_SLOTS];

/// The draw state that kernels are not specialised on.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct StateData {
    /// The viewport transform of x, y and z. That of x and y gives sub-pixels.
    pub scale: [PerViewport; 3],
    pub offset: [PerViewport; 3],
    /// The least and the greatest x, then y, that need no clipping, in normalised device coordinates.
    pub guard_band: [PerViewport; 4],
    /// What a fragment's depth is clamped to, in the form that the tile holds depths.
    pub depth_range: [PerViewport; 2],
    /// The whole steps of a normalised attachment that are added to each depth, once it has been rounded to a step.
    pub bias_steps: f32,
    /// The depth that `bias_steps` amount to. The depth planes of primitives lack it.
    pub step_bias: f32,
    pub strides: [u32; MAX_VERTEX_BINDINGS],
    pub blend_constants: [f32; 4],
    pub depth_bounds: [f32; 2],
    /// The sample locations, as [`super::tile::packed_locations`] gives them.
    pub sample_locations: [u32; 2],
    /// The first pixel of the render area.
    pub area_start: [u32; 2],
    /// The state of front faces, and then that of back faces.
    pub stencil: [StencilData; 2],
    /// The address of each attachment in memory, by which a kernel knows an input attachment for one of the tile.
    pub attachments: [DeviceAddress; super::tile::ATTACHMENTS],
}

/// The stencil state of one face that kernels are not specialised on.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct StencilData {
    pub compare_mask: u32,
    pub write_mask: u32,
    pub reference: u32,
}

/// The start of every vertex record.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct VertexHead {
    pub window: WindowPosition,
    pub position: [f32; 4],
}

/// A vertex after the viewport transform. It means something only where the outcode is clear.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct WindowPosition {
    /// The position on the screen, in sub-pixels.
    pub xy: [i32; 2],
    pub z: f32,
    pub inverse_w: f32,
}

/// A bit for each half-space that a vertex lies outside of.
pub mod outcode {
    /// The first of the guard band's four bits, which are in the order of [`super::StateData::guard_band`].
    pub const GUARD_BAND: u32 = 0;
    pub const NEAR: u32 = 4;
    pub const FAR: u32 = 5;
    /// This plane keeps w above [`LEAST_W`], so that it can be divided by.
    pub const EYE: u32 = 6;
    pub const CLIP_DISTANCES: u32 = 8;
    pub const CULL_DISTANCES: u32 = 16;

    /// The bits that call for clipping.
    pub const CLIPPED: u32 = (1 << CULL_DISTANCES) - 1;
    pub const LEAST_W: f32 = 1e-30;
}

/// What comes before the planes of a tile.
#[repr(C, align(64))]
#[derive(Clone, Copy, Default)]
pub struct TileHead {
    /// The tile's first pixel in the framebuffer.
    pub origin: [u16; 2],
    /// Kernels that count for an occlusion query add their samples here.
    pub samples_passed: u32,
    /// The logarithms of the width and the height of the fragments, during the call of a kernel for coarse ones.
    pub fragment_logarithms: [u32; 2],
}
