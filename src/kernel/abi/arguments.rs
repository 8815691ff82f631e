//! The arguments of each kind of kernel.
//!
//! A kernel takes a structure of at most four words, and finds each of them with `offset_of!`.

use super::pointer::{MutPtr, Ptr};
use super::primitive::{Primitive, PrimitiveFlags};
use super::{DrawData, TileHead};

/// A structure that is passed to a kernel word by word.
///
/// # Safety
/// It is `#[repr(C)]`, and each of its fields is one word with no padding.
pub unsafe trait Arguments: Sized {
    /// Gives its words, and zeros for the arguments that it does not have.
    #[inline(always)]
    fn into_words<const COUNT: usize>(self) -> [u64; COUNT] {
        const { assert!(size_of::<Self>() <= 8 * COUNT && align_of::<Self>() == 8) };
        let mut words = [0; COUNT];
        // SAFETY: the words have room and alignment for it, and it has no padding that would leave one undefined.
        unsafe { words.as_mut_ptr().cast::<Self>().write(self) };
        words
    }
}

/// The argument that holds its index, in each instance of a kernel that runs as a group.
pub const INSTANCE_ARGUMENT: usize = 3;

/// The arguments of the kernel of every shader stage but the fragment stage. `Call` says what it runs on.
#[repr(C)]
pub struct StageArgs<'a, Call = ()> {
    pub draw: Ptr<'a, DrawData>,
    pub call: Ptr<'a, Call>,
}

/// The arguments of the set-up kernel.
#[repr(C)]
pub struct SetupArgs<'a> {
    pub rules: Ptr<'a, SetupRules<'a>>,
    pub call: MutPtr<'a, SetupCall>,
}

/// The arguments of a fragment kernel.
#[repr(C)]
pub struct FragmentArgs<'a> {
    pub draw: Ptr<'a, DrawData>,
    /// The first [`super::Quad`] of a list, or the [`super::BlockList`] of a kernel for whole blocks.
    pub list: Ptr<'a, u8>,
    /// The number of quads in the list.
    pub quads: u64,
    /// The tile, whose planes follow its head.
    pub tile: MutPtr<'a, TileHead>,
}

/// The argument of the kernel that resolves an attachment of a tile.
#[repr(C)]
pub struct ResolveArgs<'a> {
    /// The attachment's first plane, which its others follow.
    pub planes: MutPtr<'a, u32>,
}

// SAFETY: each field is a pointer.
unsafe impl<Call> Arguments for StageArgs<'_, Call> {}
// SAFETY: each field is a pointer.
unsafe impl Arguments for SetupArgs<'_> {}
// SAFETY: each field is a pointer or a `u64`.
unsafe impl Arguments for FragmentArgs<'_> {}
// SAFETY: its field is a pointer.
unsafe impl Arguments for ResolveArgs<'_> {}

// What all stages share finds the draw without knowing the stage.
const _: () = assert!(std::mem::offset_of!(FragmentArgs, draw) == std::mem::offset_of!(StageArgs, draw));

/// The vertices that a vertex kernel runs on. Every array has room for a whole last vector.
#[repr(C)]
pub struct VertexCall<'a> {
    /// The `VertexIndex` of each vertex.
    pub vertex_indices: Ptr<'a, u32>,
    /// The `InstanceIndex` of each vertex, or of all of them if the kernel runs one instance at a time.
    pub instance_indices: Ptr<'a, u32>,
    pub outputs: VertexOutputs<'a>,
}

/// Where a kernel puts its vertices. Both arrays have room for a whole last vector.
#[repr(C)]
pub struct VertexOutputs<'a> {
    /// The record of each vertex, as [`crate::kernel::varyings`] lays it out.
    pub records: MutPtr<'a, u32>,
    /// The [`super::outcode`] of each vertex.
    pub outcodes: MutPtr<'a, u32>,
    pub count: u32,
}

/// The workgroup that a compute, task, mesh or cluster culling kernel runs.
///
/// `Payload` and `Outputs` are pointers, or [`Absent`] in a stage that has none.
#[repr(C)]
pub struct Workgroup<'a, Payload = Absent, Outputs = Absent> {
    /// The memory of the `Workgroup` storage class.
    pub memory: MutPtr<'a, u8>,
    /// What a task shader writes and its mesh shaders read.
    pub payload: Payload,
    /// Where the stage leaves what it makes. Its module says in what form.
    pub outputs: Outputs,
    pub id: [u32; 3],
    pub count: [u32; 3],
    /// How many workgroups the call runs, from this one on. Only a packed compute kernel runs more than one.
    pub span: u32,
}

/// The word that stands in the place of a pointer which a stage does not have.
#[repr(transparent)]
#[derive(Default)]
pub struct Absent(u64);

/// The patches that a tessellation control kernel runs on.
#[repr(C)]
pub struct ControlCall<'a> {
    pub primitives: PrimitiveInputs<'a>,
    /// The output patches, which start as zeros. [`crate::kernel::tessellation::PatchLayout`] lays them out.
    pub patches: MutPtr<'a, u32>,
}

/// The points of one patch, which a tessellation evaluation kernel runs on.
#[repr(C)]
pub struct EvaluationCall<'a> {
    pub patch: Ptr<'a, u32>,
    /// The u of each point, and the v, with room for a whole last vector.
    pub coordinates: [Ptr<'a, f32>; 2],
    pub outputs: VertexOutputs<'a>,
    pub primitive_id: u32,
}

/// The primitives that a geometry kernel runs on. Each invocation has room for all the vertices that it may emit.
#[repr(C)]
pub struct GeometryCall<'a> {
    pub primitives: PrimitiveInputs<'a>,
    pub records: MutPtr<'a, u32>,
    /// There is one emission for each record.
    pub emissions: MutPtr<'a, Emission>,
    /// How many vertices each invocation emitted.
    pub counts: MutPtr<'a, u32>,
}

/// What a geometry kernel notes of each vertex that it emits, beside the vertex's record.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Emission {
    pub outcode: u32,
    pub stream: u32,
    /// This is zero if the vertex starts a strip.
    pub continues: u32,
    pub _pad: u32,
}

/// The outputs of a mesh shader, for the kernel that turns them into vertex records.
#[repr(C)]
pub struct MeshCall<'a> {
    /// The columns of a [`crate::kernel::mesh::MeshLayout`].
    pub columns: Ptr<'a, u32>,
    /// The words in a column.
    pub column_length: u32,
    pub outputs: VertexOutputs<'a>,
}

/// Assembled primitives, as the input of a stage.
#[repr(C)]
pub struct PrimitiveInputs<'a> {
    pub records: Ptr<'a, u32>,
    /// For each vertex of each primitive, this says which record it is.
    pub slots: Ptr<'a, u32>,
    pub count: u32,
    pub first_id: u32,
    /// The step from one primitive ID to the next is one, or zero where all come from one patch.
    pub id_step: u32,
}

/// What the triangles that the set-up kernel runs on have in common. They are of one viewport and one layer.
#[repr(C)]
pub struct SetupRules<'a> {
    pub records: Ptr<'a, u32>,
    pub outcodes: Ptr<'a, u32>,
    /// The bytes in a record.
    pub stride: u32,
    /// The union of the outcodes. Most often it is zero, and none need be read.
    pub any_outcode: u32,
    pub last_provokes: u32,
    pub draw: u32,
    pub id_step: u32,
    /// This and `flags` have an entry for triangles that go anticlockwise on the screen, and then one for the others.
    pub is_culled: [u32; 2],
    pub flags: [PrimitiveFlags; 2],
    pub scissor: [u32; 4],
    pub sample_reach: [i32; 2],
    /// Triangles with no area go the way of clipped ones, since overestimation draws them.
    pub keeps_degenerate: u32,
    pub has_bias: u32,
    pub slope_factor: f32,
    pub constant_factor: f32,
    /// The least resolvable difference `r` of a normalised depth format, or zero in a floating-point one.
    pub depth_resolution: f32,
    pub bias_range: [f32; 2],
    /// The part of the bias that the depth planes lack: [`super::StateData::step_bias`].
    pub step_bias: f32,
}

/// The triangles that the set-up kernel runs on, and its results. Each set has a bit for each triangle of the vectors that it ran on.
#[repr(C)]
pub struct SetupCall {
    /// Only the primitives in `drawn` mean anything.
    pub primitives: [Primitive; Self::TRIANGLES],
    /// For each vertex of each triangle, this says which record it is. All of the last vector must name one.
    pub slots: [u32; 3 * Self::TRIANGLES],
    pub count: u32,
    pub first_id: u32,
    /// A triangle that is not wholly outside one plane is in either this set or `clipped`.
    pub whole: u64,
    pub clipped: u64,
    /// The whole triangles that may cover a sample.
    pub drawn: u64,
}

impl SetupCall {
    /// A triangle whose first vertex is this many times as far as another goes the way of clipped ones. Attributes are
    /// interpolated from the first vertex, and a far one's are too coarse for the pixels nearby.
    pub const DEEP: f32 = 16.0;
    pub const TRIANGLES: usize = u64::BITS as usize;
}
