//! An environment that gives unknown values, and notes what the shader asks of it.

use std::hash::Hash;

use rustc_hash::FxHashSet;

use crate::jit::ir::Op;
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::ray::RayOperands;
use crate::resource::DescriptorHeap;
use crate::spirv::environment::{
    BindingPoint, Descriptor, ImageAction, ImageOperation, IncomingVariable, InterpolateAt, RayStage,
    Resources, Slot, Stage,
};
use crate::spirv::module::Module;
use crate::spirv::words::Model;

/// Makes the two halves of an environment that has noted nothing yet.
pub fn notes<'b>(builder: &'b Builder, module: &Module) -> (StageNotes<'b>, ResourceNotes<'b>) {
    let (inputs, outputs, images, samplers) = Default::default();
    (
        StageNotes { builder, model: module.model, inputs, outputs, reads_outputs: false },
        ResourceNotes { builder, images, samplers, reaches_images: false, reads_input_attachments: false },
    )
}

/// A list with no repeats, in the order of first use.
pub struct Notes<T> {
    pub list: Vec<T>,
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

pub struct StageNotes<'b> {
    builder: &'b Builder,
    model: Model,
    pub inputs: Notes<Slot>,
    pub outputs: Notes<Slot>,
    pub reads_outputs: bool,
}

impl<'b> Stage<'b> for StageNotes<'b> {
    fn load_input(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Val<'b> {
        self.inputs.add(Some(slot));
        unknown(self.builder, ty)
    }

    fn interpolate(&mut self, slot: Slot, at: InterpolateAt<'b>) -> Val<'b> {
        // This depends on coverage just as an input that is decorated `Centroid` does.
        let mut at_centroid = slot;
        if let (
            Slot::User { qualifiers, .. } | Slot::Barycentric { qualifiers, .. },
            InterpolateAt::Centroid,
        ) = (&mut at_centroid, at)
        {
            qualifiers.centroid = true;
            self.inputs.add(Some(at_centroid));
        }
        self.load_input(slot, None, Type::F32)
    }

    fn load_output(&mut self, _: Slot, _: Option<Val<'b>>, ty: Type) -> Option<Val<'b>> {
        self.reads_outputs = true;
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

    fn rays(&mut self) -> Option<&mut dyn RayStage<'b>> {
        if self.model.is_ray_stage() { Some(self) } else { None }
    }
}

impl<'b> RayStage<'b> for StageNotes<'b> {
    fn load_incoming(&mut self, _: IncomingVariable, _: u32) -> Val<'b> {
        unknown(self.builder, Type::I32)
    }

    fn store_payload(&mut self, _: u32, _: Val<'b>) {}

    fn shader_record(&mut self) -> (Memory<'b>, Val<'b>) {
        (unknown_memory(self.builder), unknown(self.builder, Type::I32))
    }

    fn trace(&mut self, _: RayOperands<'b>, _: [Val<'b>; 3], payload: &mut [Val<'b>]) {
        payload.fill(unknown(self.builder, Type::I32));
    }

    fn execute_callable(&mut self, _: Val<'b>, data: &mut [Val<'b>]) {
        data.fill(unknown(self.builder, Type::I32));
    }

    fn report(&mut self, _: Val<'b>, _: Val<'b>, _: &[Val<'b>]) -> [Val<'b>; 2] {
        [unknown(self.builder, Type::Bool); 2]
    }

    fn end_any_hit(&mut self, _: bool) {}
}

pub struct ResourceNotes<'b> {
    builder: &'b Builder,
    pub images: Notes<(BindingPoint, u32)>,
    pub samplers: Notes<(BindingPoint, u32)>,
    pub reaches_images: bool,
    pub reads_input_attachments: bool,
}

impl ResourceNotes<'_> {
    fn note(&mut self, operation: &ImageOperation) {
        let constant = |descriptor: Descriptor| Some((descriptor.point, descriptor.index.known()? as u32));
        self.reads_input_attachments |= operation.image_type.dim == spirv::Dim::DimSubpassData;
        self.reaches_images = true;
        self.images.add(constant(operation.image));
        self.samplers.add(operation.sampler.and_then(constant));
    }
}

impl<'b> Resources<'b> for ResourceNotes<'b> {
    fn push_constants(&mut self) -> Memory<'b> {
        unknown_memory(self.builder)
    }

    fn heap(&mut self, _: DescriptorHeap) -> Memory<'b> {
        unknown_memory(self.builder)
    }

    fn buffer(&mut self, _: Descriptor<'b>) -> Memory<'b> {
        unknown_memory(self.builder)
    }

    fn image(&mut self, operation: &ImageOperation<'b>) -> [Val<'b>; 4] {
        self.note(operation);
        let ty = match operation.action {
            ImageAction::QuerySize
            | ImageAction::QueryLevels
            | ImageAction::QuerySamples
            | ImageAction::Residency(_) => Type::I32,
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
