//! What a shader reaches outside itself: its inputs and outputs, its descriptors, its images.
//!
//! The translator knows SPIR-V and nothing of how a stage keeps its data. It asks an [`Environment`].

use spirv::{BuiltIn, Dim};

use crate::jit::ir::Local;
use crate::jit::{Memory, Type, Val};
use crate::ray::RayOperands;
use crate::resource::DescriptorHeap;

/// One scalar of a stage's interface. A 64-bit scalar is two of them, the low half first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Slot {
    /// A component of a user-defined variable. `component` is `4 * Location + Component`.
    User { component: u32, qualifiers: Qualifiers },
    /// A scalar of a built-in. `element` is the index into a vector or an array.
    BuiltIn { name: BuiltIn, element: u32 },
    /// The weight of one vertex at a fragment: an element of `BaryCoordKHR` or `BaryCoordNoPerspKHR`.
    Barycentric { vertex: u32, qualifiers: Qualifiers },
}

impl Slot {
    /// The slot after it, where a 64-bit scalar has its high half.
    pub(super) fn next(self) -> Slot {
        match self {
            Slot::User { component, qualifiers } => Slot::User { component: component + 1, qualifiers },
            Slot::BuiltIn { name, element } => Slot::BuiltIn { name, element: element + 1 },
            Slot::Barycentric { vertex, qualifiers } => Slot::Barycentric { vertex: vertex + 1, qualifiers },
        }
    }

    pub fn qualifiers(self) -> Qualifiers {
        match self {
            Slot::User { qualifiers, .. } | Slot::Barycentric { qualifiers, .. } => qualifiers,
            Slot::BuiltIn { .. } => Qualifiers::default(),
        }
    }

    /// Whether this input shows a fragment shader the vertices of its primitive, and their order.
    pub fn shows_vertices(self) -> bool {
        matches!(self, Slot::Barycentric { .. }) || self.qualifiers().per_vertex
    }
}

/// The decorations of an interface variable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Qualifiers {
    pub flat: bool,
    pub no_perspective: bool,
    pub centroid: bool,
    pub sample: bool,
    pub patch: bool,
    pub per_primitive: bool,
    /// Whether the input of a fragment shader is an array of its values at the vertices.
    pub per_vertex: bool,
    /// Whether the output is decorated `Index 1`, and so is the second source of blending.
    pub second_source: bool,
}

/// The position at which an interpolation function evaluates an input.
#[derive(Clone, Copy)]
pub enum InterpolateAt<'b> {
    Centroid,
    Sample(Val<'b>),
    Offset([Val<'b>; 2]),
}

/// The types of variable that the mappings to heaps tell apart, in the order of `VkSpirvResourceTypeFlagBitsEXT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ResourceKind {
    Sampler,
    SampledImage,
    ReadOnlyImage,
    ReadWriteImage,
    CombinedImageSampler,
    UniformBuffer,
    ReadOnlyStorageBuffer,
    ReadWriteStorageBuffer,
    AccelerationStructure,
    /// The descriptor is no variable's, and its index is its offset in a heap.
    InHeap,
}

impl ResourceKind {
    /// Gives the kind's bit in a mapping's mask, or zero if no mapping applies to it.
    pub fn mask(self) -> u32 {
        if self == Self::InHeap { 0 } else { 1 << self as u32 }
    }
}

/// The `DescriptorSet` and `Binding` decorations of a variable, and its type of resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BindingPoint {
    pub set: u32,
    pub binding: u32,
    pub kind: ResourceKind,
}

impl BindingPoint {
    /// The point of the descriptors that a shader takes straight from a heap. No layout has its set.
    pub const IN_HEAP: Self = Self { set: u32::MAX, binding: 0, kind: ResourceKind::InHeap };
}

/// One element of a binding. The index is unchecked, and may differ by lane.
#[derive(Clone, Copy)]
pub struct Descriptor<'b> {
    pub point: BindingPoint,
    pub index: Val<'b>,
}

/// The operands of an `OpTypeImage` that the driver needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ImageType {
    pub dim: Dim,
    pub arrayed: bool,
    pub multisampled: bool,
    /// Whether this is a storage image, which the shader may write, or see other invocations' writes in.
    pub storage: bool,
    /// The type of a texel's components, which is `F32` or `I32`.
    pub texel: Type,
    /// Whether a texel is one 64-bit integer. Its low and its high half then stand as its first two components.
    pub is_64_bit: bool,
}

/// What an image instruction does with its image.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ImageAction {
    /// Samples with `gradients` if there are any, else with `lod`, else with implicit derivatives and an optional `bias`.
    Sample,
    Gather {
        component: u8,
    },
    /// Reads one texel, for `OpImageFetch` and `OpImageRead`.
    Read,
    Write,
    /// Gives the size of level `lod`, or of the first. The number of layers follows the image's own dimensions.
    QuerySize,
    QueryLevels,
    QuerySamples,
    QueryLod,
    /// Gives a residency code, which is zero if every texel that such an access uses is resident.
    Residency(TexelAccess),
}

/// An action that reads texels, and so has a residency code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TexelAccess {
    Sample,
    Gather,
    Read,
}

/// The operands of an image instruction, with projection already divided out. The ones that it lacks are
/// `None`, and so are the unused components of a vector.
#[derive(Clone, Copy, Default)]
pub struct ImageOperands<'b> {
    /// The coordinates as SPIR-V orders them: the image's dimensions, then the layer.
    pub coordinates: [Option<Val<'b>>; 4],
    pub reference: Option<Val<'b>>,
    pub lod: Option<Val<'b>>,
    pub bias: Option<Val<'b>>,
    pub min_lod: Option<Val<'b>>,
    /// The derivatives of the coordinates in x, and then in y.
    pub gradients: [[Option<Val<'b>>; 3]; 2],
    pub offset: [Option<Val<'b>>; 3],
    pub sample: Option<Val<'b>>,
    pub texel: [Option<Val<'b>>; 4],
}

/// An image instruction, in the one form that the environment gets them all in.
#[derive(Clone, Copy)]
pub struct ImageOperation<'b> {
    pub action: ImageAction,
    pub image_type: ImageType,
    pub image: Descriptor<'b>,
    /// The sampler's descriptor, which equals `image` for a combined image sampler.
    pub sampler: Option<Descriptor<'b>>,
    pub operands: ImageOperands<'b>,
}

/// The stage's side of a shader: its interface with the stages around it.
///
/// `vertex` is the outer index of an arrayed interface, in the tessellation, geometry and mesh stages,
/// and for the inputs of a fragment shader that are decorated `PerVertexKHR`.
/// Values are `F32` or `I32`, or `Bool` for the boolean built-ins.
pub trait Stage<'b> {
    fn load_input(&mut self, slot: Slot, vertex: Option<Val<'b>>, ty: Type) -> Val<'b>;

    fn load_output(&mut self, _slot: Slot, _vertex: Option<Val<'b>>, _ty: Type) -> Option<Val<'b>> {
        None
    }

    fn store_output(&mut self, _slot: Slot, _vertex: Option<Val<'b>>, _value: Val<'b>) {}

    fn interpolate(&mut self, slot: Slot, _at: InterpolateAt<'b>) -> Val<'b> {
        self.load_input(slot, None, Type::F32)
    }

    /// Gives the pixel at which the invocation reads input attachments.
    fn input_pixel(&mut self) -> [Val<'b>; 2] {
        [0, 1].map(|element| {
            self.load_input(Slot::BuiltIn { name: BuiltIn::FragCoord, element }, None, Type::F32).to_int()
        })
    }

    /// Gives the lanes that are helper invocations, in a stage that has any. They must not write memory.
    fn is_helper(&mut self) -> Option<Val<'b>> {
        None
    }

    /// Makes the active lanes helpers. For `OpKill` the translator then leaves the shader.
    fn demote(&mut self) {}

    /// The address of the workgroup's memory, of the size that the translator asked for. It starts as zeros.
    fn workgroup_memory(&mut self) -> Option<Val<'b>> {
        None
    }

    fn emit_vertex(&mut self, _stream: u32) {}

    fn end_primitive(&mut self, _stream: u32) {}

    /// The address of the payload that a task shader leaves for its mesh shaders.
    fn task_payload(&mut self) -> Option<Val<'b>> {
        None
    }

    fn set_mesh_outputs(&mut self, _vertices: Val<'b>, _primitives: Val<'b>) {}

    /// Launches mesh workgroups, for `OpEmitMeshTasksEXT`. The translator then leaves the shader.
    fn emit_mesh_tasks(&mut self, _count: [Val<'b>; 3]) {}

    /// Draws the cluster that the outputs describe.
    fn dispatch_cluster(&mut self) {}

    /// The rest of the interface, in a stage of a ray tracing pipeline.
    fn rays(&mut self) -> Option<&mut dyn RayStage<'b>> {
        None
    }
}

/// A variable that a shader of a ray tracing pipeline is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IncomingVariable {
    /// The ray payload, or the callable data.
    Payload,
    Attributes,
}

/// What the stages of a ray tracing pipeline have beyond built-ins. Payloads and attributes are lists of `I32` words.
pub trait RayStage<'b> {
    fn load_incoming(&mut self, variable: IncomingVariable, word: u32) -> Val<'b>;

    fn store_payload(&mut self, word: u32, value: Val<'b>);

    /// Gives the shader binding table, and the offset in it of the data of the shader's record.
    fn shader_record(&mut self) -> (Memory<'b>, Val<'b>);

    /// Traces a ray. `indices` has the offset and the stride of hit records, and the index of the miss record.
    fn trace(&mut self, ray: RayOperands<'b>, indices: [Val<'b>; 3], payload: &mut [Val<'b>]);

    fn execute_callable(&mut self, index: Val<'b>, data: &mut [Val<'b>]);

    /// Reports a hit, and gives whether it was accepted and whether the ray has ended.
    fn report(&mut self, t: Val<'b>, kind: Val<'b>, attributes: &[Val<'b>]) -> [Val<'b>; 2];

    /// Ignores the candidate, or else accepts it and ends the ray. The translator then leaves the shader.
    fn end_any_hit(&mut self, terminates: bool);
}

/// The push constants, buffers and images that are bound to the pipeline.
pub trait Resources<'b> {
    fn push_constants(&mut self) -> Memory<'b>;

    /// Gives the memory of a descriptor heap, for the data that lies among its descriptors.
    fn heap(&mut self, heap: DescriptorHeap) -> Memory<'b>;

    /// Gives the memory of a uniform or storage buffer.
    fn buffer(&mut self, descriptor: Descriptor<'b>) -> Memory<'b>;

    /// Gives four components, of which the translator takes those that the instruction has. A subpass input
    /// arrives as a read of an array, at the fragment's own position and layer.
    fn image(&mut self, operation: &ImageOperation<'b>) -> [Val<'b>; 4];

    /// The memory and the offset of the texel that a `Read` would read, for atomics.
    fn texel_pointer(&mut self, operation: &ImageOperation<'b>) -> (Memory<'b>, Val<'b>);

    /// Takes the ray query at the start of a local to its next candidate, or to its end.
    fn proceed(&mut self, _query: Local) {}
}

/// All that a shader reaches outside itself during one translation.
pub struct Environment<'e, 'b> {
    pub stage: &'e mut dyn Stage<'b>,
    pub resources: &'e mut dyn Resources<'b>,
}
