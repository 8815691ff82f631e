//! The structures that Rust and compiled code share. Kernels find their fields with `offset_of!`.
//!
//! Addresses are plain integers here: only compiled code follows them, and whoever fills a structure keeps
//! what it names alive until the kernel has run.

use bytemuck::{Pod, Zeroable};

use crate::device::limits::{MAX_VERTEX_BINDINGS, VIEWPORT_SLOTS};

/// What a shader's resources hang from. Every kernel's first argument starts with it.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Bound {
    pub push_constants: u64,
    /// An array of [`crate::resource::BoundSet`].
    pub sets: u64,
}

/// The first argument of each kernel of a draw.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct DrawData {
    pub bound: Bound,
    /// A [`StateData`].
    pub state: u64,
    /// An array of [`VertexBuffer`], by binding.
    pub vertex_buffers: u64,
    pub base_vertex: u32,
    pub base_instance: u32,
    pub draw_index: u32,
    pub view_index: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct VertexBuffer {
    pub address: u64,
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
    /// What a fragment's depth is clamped to.
    pub depth_range: [PerViewport; 2],
    pub strides: [u32; MAX_VERTEX_BINDINGS],
    pub blend_constants: [f32; 4],
    pub depth_bounds: [f32; 2],
    /// Front, then back.
    pub stencil: [StencilData; 2],
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct StencilData {
    pub compare_mask: u32,
    pub write_mask: u32,
    pub reference: u32,
}

/// The second argument of a vertex kernel. Every array has room for a whole last vector.
#[repr(C)]
pub struct VertexCall {
    /// The `VertexIndex` of each vertex.
    pub vertex_indices: u64,
    /// The `InstanceIndex` of each vertex, or of all of them if the kernel runs one instance at a time.
    pub instance_indices: u64,
    /// Where the vertices go: see [`super::varyings`].
    pub records: u64,
    /// Where each vertex's [`outcode`] goes.
    pub outcodes: u64,
    pub count: u32,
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
    /// In sub-pixels.
    pub xy: [i32; 2],
    pub z: f32,
    pub inverse_w: f32,
}

/// A bit for each half-space that a vertex lies outside of.
pub mod outcode {
    /// The first of four, in the order of [`super::StateData::guard_band`].
    pub const GUARD_BAND: u32 = 0;
    pub const NEAR: u32 = 4;
    pub const FAR: u32 = 5;
    /// Keeps w above [`LEAST_W`], so that it can be divided by.
    pub const EYE: u32 = 6;
    pub const CLIP_DISTANCES: u32 = 8;
    pub const CULL_DISTANCES: u32 = 16;

    /// The bits that call for clipping.
    pub const CLIPPED: u32 = (1 << CULL_DISTANCES) - 1;
    pub const LEAST_W: f32 = 1e-30;
}

/// A linear function of the position relative to [`Primitive::origin`], in pixels.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Plane {
    pub dx: f32,
    pub dy: f32,
    pub at_origin: f32,
}

/// A point, a line or a triangle, set up for rasterization.
///
/// Attributes have no planes of their own: the fragment kernel weighs the three vertices. Set-up then costs the
/// same however many attributes there are, and clipping makes no new vertices. The kernel loads 16 bytes at a
/// time, so each plane shares its row with one more word.
#[repr(C, align(64))]
#[derive(Clone, Copy, Default)]
pub struct Primitive {
    /// In sub-pixels, clockwise on the screen.
    pub corners: [[i32; 2]; 3],
    /// The pixels that may be covered: the least x and y, and then one past the greatest.
    pub bounds: [u16; 4],
    pub depth: Plane,
    pub flags: Flags,
    /// The draw's index in its segment.
    pub draw: u32,
    pub id: u32,
    /// The vertex records, the provoking one first.
    pub vertices: [u64; 3],
    /// Of the second and the third vertex. A point keeps its `PointCoord` here.
    pub weights: [Weight; 2],
    pub inverse_w: Plane,
    /// The corner of a pixel at or before every quad of the primitive.
    pub origin: [u16; 2],
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Weight {
    /// The vertex's perspective-correct weight, divided by the fragment's w.
    pub over_w: Plane,
    /// The vertex's own w. Times the plane it gives the weight without perspective.
    pub w: f32,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Flags {
    pub back_facing: bool,
    /// The shape is the parallelogram that the corners span, with its fourth corner opposite the second.
    pub parallelogram: bool,
    /// The layer, with the viewport's index above [`Flags::LAYER_BITS`].
    pub target: u16,
}

impl Flags {
    pub const LAYER_BITS: u32 = 12;

    pub fn layer(self) -> u32 {
        u32::from(self.target) % (1 << Self::LAYER_BITS)
    }

    pub fn viewport(self) -> usize {
        usize::from(self.target >> Self::LAYER_BITS)
    }
}

/// Two by two pixels of one primitive: four lanes of a fragment kernel.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Quad {
    pub primitive: u64,
    /// In pixels from the tile's corner.
    pub position: [u8; 2],
    /// In bytes from the start of a plane of the tile.
    pub offset: u16,
    /// Bit `4 * sample + pixel`.
    pub coverage: u32,
}

/// What comes before the planes of a tile.
#[repr(C, align(64))]
#[derive(Clone, Copy, Default)]
pub struct TileHead {
    /// In pixels, in the framebuffer.
    pub origin: [u16; 2],
    /// Kernels that count for an occlusion query add to it.
    pub samples_passed: u32,
}

/// The first argument of a compute kernel.
#[repr(C)]
pub struct DispatchData {
    pub bound: Bound,
    pub workgroup_count: [u32; 3],
}

/// The second argument of a compute kernel.
#[repr(C)]
pub struct Workgroup {
    pub memory: u64,
    pub id: [u32; 3],
}

const _: () = assert!(size_of::<Primitive>() == 128 && size_of::<Quad>() == 16);
