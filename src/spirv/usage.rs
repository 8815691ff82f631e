//! What an entry point uses, learnt by translating it against an environment that takes notes.

use std::hash::Hash;

use rustc_hash::FxHashSet;
use spirv::{ExecutionMode, StorageClass};

use super::Model;
use super::environment::{
    BindingPoint, Descriptor, Environment, ImageAction, ImageOperation, InterpolateAt, Qualifiers, Resources,
    Slot, Stage,
};
use super::error::Error;
use super::feedback::{Capture, Feedback};
use super::module::Module;
use super::translate::{self, Purpose};
use crate::device::limits::SUBGROUP_SIZE;
use crate::jit::ir::Op;
use crate::jit::{self, Builder, Memory, Stability, Type, Val};

#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// About how many instructions of the IR the shader becomes.
    pub size: usize,
    /// Each scalar that is read, once.
    pub inputs: Vec<Slot>,
    /// Each scalar that is written, once.
    pub outputs: Vec<Slot>,
    /// The descriptors that image operations reach by a constant index, with that index.
    pub images: Vec<(BindingPoint, u32)>,
    pub samplers: Vec<(BindingPoint, u32)>,
    /// It has a store or an atomic to a buffer or an image.
    pub writes_memory: bool,
    pub has_subgroups: bool,
    pub discards: bool,
    pub has_barrier: bool,
    /// A subgroup may wait in a loop for another of its workgroup, so each must run by itself, and yield.
    pub may_spin: bool,
    /// The entry point lists an input that is decorated `Sample`, or is `SampleId` or `SamplePosition`. That is
    /// static use, whether or not the input is loaded.
    pub per_sample: bool,
    pub workgroup_bytes: u32,
    /// The size of the task payload.
    pub payload_bytes: u32,
    /// The end of the block of push constants, or zero if none is used.
    pub push_constant_bytes: u32,
    /// All ones in a stage that has no workgroups.
    pub local_size: [u32; 3],
    /// Each four lanes of a workgroup must be a square of local invocations.
    pub in_quads: bool,
    /// Each word that transform feedback captures, whether or not it is written.
    pub captures: Vec<Capture>,
    /// In bytes, for each feedback buffer. It is zero for one that captures nothing.
    pub capture_strides: [u32; 4],
    pub early_fragment_tests: bool,
    pub reads_input_attachments: bool,
}

impl Usage {
    /// Whether an invocation can matter even if its outputs are thrown away.
    pub fn shows_every_invocation(&self) -> bool {
        self.writes_memory || self.has_subgroups
    }

    pub(super) fn of(module: &Module) -> Result<Usage, Error> {
        let builder = &Builder::dry_run();
        let (mut stage, mut resources) = notes(builder, module);
        let environment = Environment { stage: &mut stage, resources: &mut resources };
        let (usage, polled) = translate::entry_point(module, builder, environment, Purpose::Check)?;
        let feedback = Feedback::of(module)?;
        Ok(Usage {
            size: builder.size(),
            per_sample: is_per_sample(module),
            may_spin: !polled.is_empty() && may_spin(module)?,
            has_subgroups: module.has_subgroups,
            in_quads: module.mode(ExecutionMode::DerivativeGroupQuadsKHR).is_some(),
            captures: feedback.captures,
            capture_strides: feedback.strides,
            inputs: stage.inputs.list,
            outputs: stage.outputs.list,
            images: resources.images.list,
            samplers: resources.samplers.list,
            reads_input_attachments: resources.reads_input_attachments,
            local_size: module
                .local_size()
                .ok_or(Error::of_module("its workgroup size is missing or zero"))?,
            early_fragment_tests: module.mode(ExecutionMode::EarlyFragmentTests).is_some(),
            ..usage
        })
    }
}

/// An environment that takes notes, and has none yet.
fn notes<'b>(builder: &'b Builder, module: &Module) -> (StageNotes<'b>, ResourceNotes<'b>) {
    let (inputs, outputs, images, samplers) = Default::default();
    (
        StageNotes { builder, model: module.model, inputs, outputs },
        ResourceNotes { builder, images, samplers, reads_input_attachments: false },
    )
}

/// Translates a shader that polls memory once more, and this time keeps the instructions, to follow what it polls.
fn may_spin(module: &Module) -> Result<bool, Error> {
    let invocations = module.local_size().unwrap_or_default().into_iter().fold(1, u32::saturating_mul);
    if invocations <= SUBGROUP_SIZE {
        return Ok(false);
    }
    let builder = Builder::new("polling", SUBGROUP_SIZE);
    let (mut stage, mut resources) = notes(&builder, module);
    let environment = Environment { stage: &mut stage, resources: &mut resources };
    let (_, polled) = translate::entry_point(module, &builder, environment, Purpose::Check)?;
    Ok(jit::may_spin(&builder.finish(), &polled))
}

fn is_per_sample(module: &Module) -> bool {
    let inputs = module.variables().filter(|(_, variable)| variable.class == StorageClass::Input);
    inputs.flat_map(|(_, variable)| &variable.interface).any(|interface| interface.is_per_sample())
}

/// A list with no repeats, in the order of first use.
struct Notes<T> {
    list: Vec<T>,
    seen: FxHashSet<T>,
}

impl<T> Default for Notes<T> {
    fn default() -> Self {
        Notes { list: Vec::new(), seen: FxHashSet::default() }
    }
}

impl<T: Copy + Eq + Hash> Notes<T> {
    fn add(&mut self, entry: Option<T>) {
        self.list.extend(entry.filter(|&entry| self.seen.insert(entry)));
    }
}

/// A value of which nothing is known, so that no other environment's can be less constant.
fn unknown(builder: &Builder, ty: Type) -> Val<'_> {
    builder.emit(Op::Parameter, ty, &[])
}

fn unknown_memory(builder: &Builder) -> Memory<'_> {
    Memory::of_application(unknown(builder, Type::I64), unknown(builder, Type::I32), Stability::Mutable)
}

struct StageNotes<'b> {
    builder: &'b Builder,
    model: Model,
    inputs: Notes<Slot>,
    outputs: Notes<Slot>,
}

impl<'b> Stage<'b> for StageNotes<'b> {
    fn load_input(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Val<'b> {
        self.inputs.add(Some(slot));
        unknown(self.builder, ty)
    }

    fn interpolate(&mut self, slot: Slot, at: InterpolateAt<'b>) -> Val<'b> {
        // This depends on coverage just as an input that is decorated `Centroid` does.
        if let (Slot::User { component, qualifiers }, InterpolateAt::Centroid) = (slot, at) {
            self.inputs
                .add(Some(Slot::User { component, qualifiers: Qualifiers { centroid: true, ..qualifiers } }));
        }
        self.load_input(slot, None, Type::F32)
    }

    fn load_output(&mut self, _: Slot, _: Option<Val<'b>>, ty: Type) -> Option<Val<'b>> {
        Some(unknown(self.builder, ty))
    }

    fn store_output(&mut self, slot: Slot, _: Option<Val<'b>>, _: Val<'b>) {
        self.outputs.add(Some(slot));
    }

    fn is_helper(&mut self) -> Option<Val<'b>> {
        Some(unknown(self.builder, Type::Bool))
    }

    fn workgroup_memory(&mut self) -> Option<Val<'b>> {
        self.model.has_workgroups().then(|| unknown(self.builder, Type::I64))
    }

    fn task_payload(&mut self) -> Option<Val<'b>> {
        matches!(self.model, Model::Task | Model::Mesh).then(|| unknown(self.builder, Type::I64))
    }
}

struct ResourceNotes<'b> {
    builder: &'b Builder,
    images: Notes<(BindingPoint, u32)>,
    samplers: Notes<(BindingPoint, u32)>,
    reads_input_attachments: bool,
}

impl ResourceNotes<'_> {
    fn note(&mut self, operation: &ImageOperation) {
        let constant = |descriptor: Descriptor| Some((descriptor.point, descriptor.index.known()? as u32));
        self.reads_input_attachments |= operation.image_type.dim == spirv::Dim::DimSubpassData;
        self.images.add(constant(operation.image));
        self.samplers.add(operation.sampler.and_then(constant));
    }
}

impl<'b> Resources<'b> for ResourceNotes<'b> {
    fn push_constants(&mut self) -> Memory<'b> {
        unknown_memory(self.builder)
    }

    fn buffer(&mut self, _: Descriptor<'b>) -> Memory<'b> {
        unknown_memory(self.builder)
    }

    fn image(&mut self, operation: &ImageOperation<'b>) -> [Val<'b>; 4] {
        self.note(operation);
        let ty = match operation.action {
            ImageAction::QuerySize | ImageAction::QueryLevels | ImageAction::QuerySamples => Type::I32,
            ImageAction::QueryLod => Type::F32,
            _ => operation.image_type.texel,
        };
        [unknown(self.builder, ty); 4]
    }

    fn texel_pointer(&mut self, operation: &ImageOperation<'b>) -> (Memory<'b>, Val<'b>) {
        self.note(operation);
        (unknown_memory(self.builder), unknown(self.builder, Type::I32))
    }
}
