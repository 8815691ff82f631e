//! Emits an entry point, one instruction at a time.

mod addressing;
mod atomic;
mod clock;
mod cooperative;
mod flow;
mod image;
mod pointer;
mod polling;
mod ray_pipeline;
mod ray_query;
mod stage;
mod untyped;
mod variable;
mod workgroup;

use rustc_hash::FxHashMap;
use spirv::{GlslStd450Op as Glsl, Op};

use crate::jit::ir::{Label, Value};
use crate::jit::{Builder, Val};
use crate::spirv::environment::{Environment, Resources, Stage};
use crate::spirv::module::Module;
use crate::spirv::module::types::SpirvType;
use crate::spirv::operation;
use crate::spirv::values::{Item, Scalars, ValueTable};
use crate::spirv::words::error::{Checked, Error};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};
use polling::Polling;
use ray_pipeline::SharedVariables;

/// Why an entry point is translated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// The translation finds errors and the usage. What it emits is thrown away.
    Check,
    /// The translation will be compiled, and knows what the check found.
    Emit { writes_memory: bool, exact_bounds: bool, yields: bool },
}

/// What a translation learns that does not show in its calls to the environment.
#[derive(Default)]
pub struct Findings {
    /// Whether the shader has a store or an atomic to a buffer or an image.
    pub writes_memory: bool,
    pub discards: bool,
    pub has_barrier: bool,
    pub workgroup_bytes: u32,
    pub payload_bytes: u32,
    pub push_constant_bytes: u32,
    pub ray_payload_words: u32,
    pub calls_shaders: bool,
    /// The values that loops read in a way that sees what other invocations write meanwhile.
    pub polled: Vec<Value>,
}

/// Emits the module's entry point into the open region.
pub fn entry_point<'b>(
    module: &Module,
    builder: &'b Builder,
    environment: Environment<'_, 'b>,
    purpose: Purpose,
) -> Result<Findings, Error> {
    builder.block(|shader_end| {
        let mut translator = Translator {
            module,
            builder,
            stage: environment.stage,
            resources: environment.resources,
            values: ValueTable::new(module, builder, purpose == Purpose::Check),
            purpose,
            findings: Findings::default(),
            workgroup_offsets: FxHashMap::default(),
            variable_scalars: 0,
            shader_end,
            calls: Vec::new(),
            polling: Polling::default(),
            shared: SharedVariables::default(),
            atomic_type: None,
            depth: 0,
            position: None,
        };
        match translator.initialize_variables().and_then(|()| translator.inline_entry_point()) {
            Ok(()) => Ok(Findings { polled: translator.polling.polled, ..translator.findings }),
            Err(fault) => Err(match translator.position {
                Some(position) => Error::at(&module.words, position, fault),
                None => Error::of_module(fault),
            }),
        }
    })
}

/// The state of one translation of an entry point.
struct Translator<'m, 'b> {
    module: &'m Module,
    builder: &'b Builder,
    stage: &'m mut dyn Stage<'b>,
    resources: &'m mut dyn Resources<'b>,
    values: ValueTable<'m, 'b>,
    purpose: Purpose,
    findings: Findings,
    /// The offset in workgroup memory of each variable that has been used.
    workgroup_offsets: FxHashMap<Id, u32>,
    variable_scalars: usize,
    shader_end: Label,
    /// The functions that are being inlined.
    calls: Vec<Id>,
    polling: Polling,
    shared: SharedVariables<'m>,
    /// The type that an untyped pointer points to in the atomic that is under way.
    atomic_type: Option<&'m SpirvType>,
    /// The number of regions that are open.
    depth: usize,
    /// The position of the instruction that a fault would be blamed on.
    position: Option<usize>,
}

impl<'m, 'b> Translator<'m, 'b> {
    fn fetch(&mut self, position: usize) -> Checked<SpirvInstruction<'m>> {
        self.position = Some(position);
        let instruction = self.module.instruction(position)?;
        self.values.spend(1 + instruction.words.len() / 8)?;
        Ok(instruction)
    }

    /// Emits any instruction but calls and control flow. It is never inlined, so its large frame stays out of their
    /// recursion.
    #[inline(never)]
    fn instruction(&mut self, instruction: SpirvInstruction<'m>) -> Checked {
        match instruction.op {
            Op::Undef => match self.values.zeros(self.module.ty(instruction.word(0)?)?) {
                Ok(zeros) => self.define(instruction, &zeros),
                // An undefined image or pointer is an error only where it is used.
                Err(_) => Ok(()),
            },
            Op::CopyObject => {
                let item = self.item(instruction.word(2)?)?;
                self.values.define(instruction.word(1)?, item)
            }
            Op::Variable => self.function_variable(instruction),
            Op::AccessChain | Op::InBoundsAccessChain => self.access_chain(instruction),
            Op::PtrAccessChain => self.pointer_access_chain(instruction),
            Op::UntypedAccessChainKHR
            | Op::UntypedInBoundsAccessChainKHR
            | Op::UntypedPtrAccessChainKHR
            | Op::UntypedInBoundsPtrAccessChainKHR => self.untyped_access_chain(instruction),
            Op::UntypedArrayLengthKHR => self.untyped_array_length(instruction),
            Op::CopyMemorySized => self.copy_memory_sized(instruction),
            Op::BufferPointerEXT => self.buffer_pointer(instruction),
            Op::PtrEqual | Op::PtrNotEqual | Op::PtrDiff => self.compare_pointers(instruction),
            Op::Select if self.module.ty(instruction.word(0)?)?.pointee().is_ok() => {
                self.select_pointer(instruction)
            }
            Op::AssumeTrueKHR => Ok(()),
            Op::ReadClockKHR => self.read_clock(instruction),
            Op::ArrayLength => self.array_length(instruction),
            Op::Load => self.load_instruction(instruction),
            Op::Store => {
                let [pointer, object] = leading(instruction.words)?;
                let (pointer, object) = (self.pointer(pointer)?, self.object(object)?);
                let pointer = self.interpret(pointer, object.ty)?;
                self.store(&pointer, &object)
            }
            Op::CooperativeMatrixLoadKHR => self.load_matrix(instruction),
            Op::CooperativeMatrixStoreKHR => self.store_matrix(instruction),
            Op::CopyMemory => {
                let [target, source] = leading(instruction.words)?;
                let (target, source) = (self.pointer(target)?, self.pointer(source)?);
                let target = self.interpret(target, source.ty)?;
                let source = self.interpret(source, target.ty)?;
                let scalars = self.load(&source)?;
                self.store(&target, &scalars)
            }
            Op::ExtInst if self.module.is_glsl(instruction.word(2)?) => self.glsl(instruction),
            Op::ControlBarrier | Op::MemoryBarrier => self.barrier(instruction),
            // Fragments that conflict are shaded one after the other, so the whole shader is a critical section.
            Op::BeginInvocationInterlockEXT | Op::EndInvocationInterlockEXT => Ok(()),
            Op::DemoteToHelperInvocation => {
                self.demote();
                Ok(())
            }
            Op::IsHelperInvocationEXT => {
                let is_helper = self.stage.is_helper().unwrap_or(self.builder.bool(false));
                self.define(instruction, &[is_helper])
            }
            Op::EmitVertex | Op::EndPrimitive | Op::EmitStreamVertex | Op::EndStreamPrimitive => {
                self.emit_primitive(instruction)
            }
            Op::SetMeshOutputsEXT => self.set_mesh_outputs(instruction),
            Op::WritePackedPrimitiveIndices4x8NV => self.write_packed_indices(instruction),
            op if atomic::is_atomic(op) => self.interpreted_atomic(instruction),
            Op::TraceRayKHR
            | Op::ExecuteCallableKHR
            | Op::ReportIntersectionKHR
            | Op::IgnoreIntersectionKHR
            | Op::TerminateRayKHR => self.ray_pipeline_instruction(instruction),
            op if ray_query::is_ray_query_instruction(op) => self.ray_query_instruction(instruction),
            op if image::is_image_instruction(op) => self.image_instruction(instruction),
            _ => self.operation(instruction),
        }
    }

    fn operation(&mut self, instruction: SpirvInstruction) -> Checked {
        let scalars = operation::compute(&mut self.values, instruction)?;
        let mut object = self.values.make_object(self.module.ty(instruction.word(0)?)?, &scalars)?;
        object.factors = operation::factors(&mut self.values, instruction)?;
        self.values.define(instruction.word(1)?, Item::Object(object))
    }

    fn glsl(&mut self, instruction: SpirvInstruction) -> Checked {
        let operands = instruction.words_from(4)?;
        match Glsl::from_u32(instruction.word(3)?) {
            Some(op @ (Glsl::Modf | Glsl::Frexp)) => {
                let [first, second] = operation::split(&mut self.values, op, operands)?;
                let pointer = self.pointer(instruction.word(5)?)?;
                self.store(&pointer, &operation::normalize(pointer.ty, second)?)?;
                self.define_normalized(instruction, first)
            }
            Some(
                op @ (Glsl::InterpolateAtCentroid | Glsl::InterpolateAtSample | Glsl::InterpolateAtOffset),
            ) => {
                let scalars = self.interpolate(op, operands)?;
                self.define(instruction, &scalars)
            }
            _ => self.operation(instruction),
        }
    }

    /// Gives an instruction its result.
    fn define(&mut self, instruction: SpirvInstruction, scalars: &[Val<'b>]) -> Checked {
        let [ty, id] = leading(instruction.words)?;
        self.values.define_object(id, self.module.ty(ty)?, scalars)
    }

    /// Gives an instruction a result that was computed in 32 bits.
    fn define_normalized(&mut self, instruction: SpirvInstruction, scalars: Scalars<'b>) -> Checked {
        let scalars = operation::normalize(self.module.ty(instruction.word(0)?)?, scalars)?;
        self.define(instruction, &scalars)
    }

    /// Emits a write to a buffer or an image, which helper invocations must skip.
    fn write_externally<R>(&mut self, write: impl FnOnce(&mut Self) -> R) -> R {
        self.findings.writes_memory = true;
        match self.stage.is_helper() {
            Some(is_helper) => self.builder.when(!is_helper, || write(self)),
            None => write(self),
        }
    }

    fn demote(&mut self) {
        self.findings.discards = true;
        self.stage.demote();
    }
}
