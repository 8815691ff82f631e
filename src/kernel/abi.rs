//! The structures that Rust and compiled code share. Kernels find their fields with `offset_of!`.
//!
//! Addresses are plain integers here: only compiled code follows them, and whoever fills a structure keeps
//! what it names alive until the kernel has run.

use bytemuck::{Pod, Zeroable};

use crate::device::limits::{MAX_VERTEX_BINDINGS, VIEWPORT_SLOTS};

/// The length of a list of `count` items with room for a whole last vector, of the widest kind.
pub fn padded(count: usize) -> usize {
    count.next_multiple_of(16)
}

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
    /// What a fragment's depth is clamped to, in the form that the tile holds depths.
    pub depth_range: [PerViewport; 2],
    /// The whole steps of a normalised attachment that are added to each depth, once it has been rounded to a step.
    pub bias_steps: f32,
    /// The depth that `bias_steps` amount to. The depth planes of primitives lack it.
    pub step_bias: f32,
    pub strides: [u32; MAX_VERTEX_BINDINGS],
    pub blend_constants: [f32; 4],
    pub depth_bounds: [f32; 2],
    /// Front, then back.
    pub stencil: [StencilData; 2],
    /// The address of each in memory.
    pub attachments: [u64; super::tile::ATTACHMENTS],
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
    pub outputs: VertexOutputs,
}

/// Where a kernel puts its vertices. Both arrays have room for a whole last vector.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct VertexOutputs {
    /// See [`super::varyings`].
    pub records: u64,
    /// The [`outcode`] of each.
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
/// same however many attributes there are. The kernel loads 16 bytes at a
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
    /// The vertex records. The first has the flat attributes.
    pub vertices: [u64; 3],
    /// Of the second and the third vertex. A point keeps its `PointCoord` here. A line has no third vertex, and
    /// keeps in its place the distance from its middle, and as `w` the distance where a smooth line has faded out.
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
    pub shape: Shape,
    /// The layer, with the viewport's index above [`Flags::LAYER_BITS`].
    pub target: u16,
}

/// What the corners of a primitive enclose.
#[repr(u8)]
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Shape {
    #[default]
    Triangle,
    /// Its fourth corner is opposite the second.
    Parallelogram,
    /// A Bresenham line: a parallelogram with no ends, which only its bounds cut. It covers whole pixels.
    Band,
    /// A triangle or a point within four by four pixels of one sample, whose coverage is known. In the place of its first x it has
    /// bit `8 * y + x` for each covered pixel, from the corner of its bounds.
    Small,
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

/// The first argument of the set-up kernel: what some triangles of one viewport and one layer have in common.
#[repr(C)]
pub struct SetupRules {
    pub records: u64,
    pub outcodes: u64,
    /// The bytes in a record.
    pub stride: u32,
    /// The union of the outcodes. Most often it is zero, and none need be read.
    pub any_outcode: u32,
    pub last_provokes: u32,
    pub draw: u32,
    pub id_step: u32,
    /// These two are for triangles that go anticlockwise on the screen, and then for those that go clockwise.
    pub is_culled: [u32; 2],
    pub flags: [Flags; 2],
    pub scissor: [u32; 4],
    pub sample_reach: [i32; 2],
    pub has_bias: u32,
    pub slope_factor: f32,
    pub constant_factor: f32,
    /// Zero in a floating-point format.
    pub depth_resolution: f32,
    pub bias_range: [f32; 2],
    /// See [`StateData::step_bias`].
    pub step_bias: f32,
}

/// The second argument of the set-up kernel. Each set has a bit for each triangle of the vectors that it ran on.
#[repr(C)]
pub struct SetupCall {
    /// Only those that are drawn mean anything.
    pub primitives: [Primitive; Self::TRIANGLES],
    /// For each vertex of each triangle, which record it is. All of the last vector must name one.
    pub slots: [u32; 3 * Self::TRIANGLES],
    pub count: u32,
    pub first_id: u32,
    /// Those that are not wholly outside one plane are in one of these two.
    pub whole: u64,
    pub clipped: u64,
    /// The whole ones that may cover a sample.
    pub drawn: u64,
}

impl SetupCall {
    /// A triangle whose first vertex is this many times as far as another goes the way of clipped ones. Attributes are
    /// interpolated from the first vertex, and a far one's are too coarse for the pixels nearby.
    pub const DEEP: f32 = 16.0;
    pub const TRIANGLES: usize = u64::BITS as usize;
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

/// The second argument of a kernel that runs in workgroups.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Workgroup {
    pub memory: u64,
    /// What a task shader writes and its mesh shaders read.
    pub payload: u64,
    /// Where the stage leaves what it makes. Its module says in what form.
    pub outputs: u64,
    pub id: [u32; 3],
    pub count: [u32; 3],
}

/// The second argument of a tessellation control kernel.
#[repr(C)]
pub struct ControlCall {
    pub primitives: PrimitiveInputs,
    /// Zeroed patches: see [`super::tessellation::PatchLayout`].
    pub patches: u64,
}

/// The second argument of a tessellation evaluation kernel, which runs on the points of one patch.
#[repr(C)]
pub struct EvaluationCall {
    pub patch: u64,
    /// The u of each point, and the v, with room for a whole last vector.
    pub coordinates: [u64; 2],
    pub outputs: VertexOutputs,
    pub primitive_id: u32,
}

/// The second argument of a geometry kernel. Each invocation has room for the most vertices that it may emit.
#[repr(C)]
pub struct GeometryCall {
    pub primitives: PrimitiveInputs,
    pub records: u64,
    /// An [`Emission`] for each record.
    pub emissions: u64,
    /// How many vertices each invocation emitted.
    pub counts: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Emission {
    pub outcode: u32,
    pub stream: u32,
    /// Zero if the vertex starts a strip.
    pub continues: u32,
    pub _pad: u32,
}

/// The second argument of the kernel that turns the outputs of a mesh shader into records.
#[repr(C)]
pub struct MeshCall {
    /// See [`super::mesh::MeshLayout`].
    pub columns: u64,
    /// In words.
    pub column_length: u32,
    pub outputs: VertexOutputs,
}

/// Assembled primitives, as the input of a stage.
#[repr(C)]
pub struct PrimitiveInputs {
    pub records: u64,
    /// For each vertex of each primitive, which record it is.
    pub slots: u64,
    pub count: u32,
    pub first_id: u32,
    /// One, or zero where all come from one patch.
    pub id_step: u32,
}

const _: () = assert!(size_of::<Primitive>() == 128 && size_of::<Quad>() == 16);
