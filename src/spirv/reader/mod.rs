//! Reads a module's words, in one pass, into its declarations and the blocks of its functions.
//!
//! A type may depend on a constant, and that on any operation, so constants are folded as they are met. Each function
//! is structured at its end.

mod constant;

use std::sync::Arc;

use spirv::{BuiltIn, Capability, Decoration, ExecutionMode, ExecutionModel, Op, StorageClass};

use crate::spirv::environment::{BindingPoint, ResourceKind};
use crate::spirv::module::decoration::Decorations;
use crate::spirv::module::function::{BasicBlock, SpirvFunction};
use crate::spirv::module::interface::InterfaceSlots;
use crate::spirv::module::types::{ScalarClass, SpirvType, TypeKind};
use crate::spirv::module::{Definition, GlobalVariable, Module};
use crate::spirv::structure;
use crate::spirv::words::error::{Checked, Error, Fault, UNSUPPORTED, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};
use crate::spirv::words::{Model, cluster, limits};

const HEADER_WORDS: usize = 5;
const MISPLACED: Fault = "it cannot stand here";

/// Reads a module for the entry point of one name and stage, with these values of its specialization constants.
pub fn read(
    words: &[u32],
    entry: &str,
    model: Model,
    specialization: &[(u32, Vec<u8>)],
) -> Result<Module, Error> {
    let Ok([spirv::MAGIC_NUMBER, _, _, bound, _]) = leading::<HEADER_WORDS>(words) else {
        return Err(Error::of_module("it does not start with a SPIR-V header"));
    };
    require(bound <= limits::IDS, "its bound on ids is too large").map_err(Error::of_module)?;
    let reader = ModuleReader {
        module: Module::new(words, bound, model),
        entry_name: entry,
        specialization,
        interface: None,
        mode_positions: Vec::new(),
        function: None,
        block: None,
        blocks_before: 0,
        work: 0,
        position: HEADER_WORDS,
    };
    reader.read(words)
}

/// Classes a variable, or each element of an array of them. The answer means nothing for one that is no resource.
fn resource_kind(ty: &SpirvType, class: StorageClass, decorations: &Decorations) -> ResourceKind {
    let is_read_only = decorations.has(Decoration::NonWritable)
        || !ty.members().is_empty() && ty.every_member_has(Decoration::NonWritable);
    match ty.kind {
        TypeKind::Sampler => ResourceKind::Sampler,
        TypeKind::AccelerationStructure => ResourceKind::AccelerationStructure,
        TypeKind::Image(_) if ty.is_combined => ResourceKind::CombinedImageSampler,
        TypeKind::Image(image) if !image.storage => ResourceKind::SampledImage,
        TypeKind::Image(_) if is_read_only => ResourceKind::ReadOnlyImage,
        TypeKind::Image(_) => ResourceKind::ReadWriteImage,
        _ if class == StorageClass::Uniform && !ty.decorations.has(Decoration::BufferBlock) => {
            ResourceKind::UniformBuffer
        }
        _ if is_read_only => ResourceKind::ReadOnlyStorageBuffer,
        _ => ResourceKind::ReadWriteStorageBuffer,
    }
}

/// The state of the one pass over the words of a module.
struct ModuleReader<'a> {
    module: Module,
    entry_name: &'a str,
    specialization: &'a [(u32, Vec<u8>)],
    /// The variables that the entry point lists, sorted, once it has been found.
    interface: Option<Vec<Id>>,
    /// The positions of the execution modes, which are read last since they may name constants.
    mode_positions: Vec<usize>,
    function: Option<(Id, SpirvFunction)>,
    block: Option<BasicBlock>,
    blocks_before: u32,
    work: usize,
    /// The position of the instruction that a fault would be blamed on.
    position: usize,
}

impl ModuleReader<'_> {
    fn read(mut self, words: &[u32]) -> Result<Module, Error> {
        self.instructions(words).map_err(|fault| Error::at(words, self.position, fault))?;
        require(self.function.is_none(), "it is cut short")
            .and(require(self.interface.is_some(), "it has no entry point of that name for that stage"))
            .and(self.module.function(self.module.entry))
            .map_err(Error::of_module)?;
        for position in std::mem::take(&mut self.mode_positions) {
            let mode = SpirvInstruction::at(words, position).and_then(|instruction| self.mode(instruction));
            mode.map_err(|fault| Error::at(words, position, fault))?;
        }
        Ok(self.module)
    }

    fn instructions(&mut self, words: &[u32]) -> Checked {
        while self.position < words.len() {
            if words[self.position] == cluster::DISPATCH {
                self.block.as_mut().ok_or(MISPLACED)?.code.push(self.position);
                self.position += 1;
                continue;
            }
            let instruction = SpirvInstruction::at(words, self.position)?;
            if !self.is_ignored(instruction) {
                if let [ty, result, ..] = *instruction.words
                    && !matches!(instruction.op, Op::TypePointer | Op::TypeUntypedPointerKHR)
                {
                    self.module.note_result_type(result, ty);
                }
                match self.function.take() {
                    Some((id, function)) => self.inside_function(id, function, instruction)?,
                    None => self.declaration(instruction)?,
                }
            }
            self.position += 1 + instruction.words.len();
        }
        Ok(())
    }

    fn is_ignored(&self, instruction: SpirvInstruction) -> bool {
        match instruction.op {
            Op::Nop | Op::Source | Op::SourceContinued | Op::SourceExtension | Op::ModuleProcessed => true,
            Op::Name | Op::MemberName | Op::String | Op::Line | Op::NoLine => true,
            Op::Extension | Op::MemoryModel => true,
            Op::DecorationGroup | Op::DecorateString | Op::MemberDecorateString => true,
            Op::ExtInst | Op::ExtInstWithForwardRefsKHR => {
                instruction.word(2).is_ok_and(|set| self.module.is_non_semantic(set))
            }
            _ => false,
        }
    }

    fn declaration(&mut self, instruction: SpirvInstruction) -> Checked {
        let module = &mut self.module;
        match instruction.op {
            Op::Capability => {
                let capability = instruction.word(0)?;
                let is_any = |wanted: &[Capability]| wanted.iter().any(|&one| one as u32 == capability);
                let core = Capability::GroupNonUniform as u32..=Capability::GroupNonUniformQuad as u32;
                module.has_variable_pointers |=
                    is_any(&[Capability::VariablePointers, Capability::VariablePointersStorageBuffer]);
                module.has_untyped_pointers |= is_any(&[Capability::UntypedPointersKHR]);
                module.has_subgroups |= core.contains(&capability)
                    || is_any(&[
                        Capability::CooperativeMatrixKHR,
                        Capability::GroupNonUniformRotateKHR,
                        Capability::QuadControlKHR,
                        Capability::SubgroupBallotKHR,
                        Capability::SubgroupVoteKHR,
                    ]);
            }
            Op::ExtInstImport => {
                let (name, _) = instruction.string(1)?;
                if name == b"GLSL.std.450" {
                    module.define(instruction.word(0)?, Definition::Glsl)?;
                } else if name.starts_with(b"NonSemantic.") || name == b"OpenCL.DebugInfo.100" {
                    module.define(instruction.word(0)?, Definition::NonSemantic)?;
                }
            }
            Op::EntryPoint => {
                let (name, interface) = instruction.string(2)?;
                let is_nv = matches!(
                    (module.model, ExecutionModel::from_u32(instruction.word(0)?)),
                    (Model::Task, Some(ExecutionModel::TaskNV)) | (Model::Mesh, Some(ExecutionModel::MeshNV))
                );
                if (is_nv || instruction.word(0)? == module.model as u32)
                    && name == self.entry_name.as_bytes()
                {
                    module.has_nv_model = is_nv;
                    module.entry = instruction.word(1)?;
                    self.interface.insert(interface.to_vec()).sort_unstable();
                }
            }
            Op::ExecutionMode | Op::ExecutionModeId => self.mode_positions.push(self.position),
            Op::Decorate
            | Op::DecorateId
            | Op::MemberDecorate
            | Op::MemberDecorateIdEXT
            | Op::GroupDecorate
            | Op::GroupMemberDecorate => {
                module.annotations.read(instruction)?;
            }
            // An undefined image or pointer is an error only where it is used.
            Op::Undef if module.ty(instruction.word(0)?)?.splittable().is_err() => {}
            Op::Undef | Op::ConstantNull | Op::ConstantTrue | Op::ConstantFalse | Op::Constant => {
                self.constant(instruction)?;
            }
            Op::SpecConstantTrue | Op::SpecConstantFalse | Op::SpecConstant => self.constant(instruction)?,
            Op::ConstantComposite | Op::SpecConstantComposite | Op::SpecConstantOp => {
                self.constant(instruction)?;
            }
            Op::ConstantCompositeReplicateEXT
            | Op::SpecConstantCompositeReplicateEXT
            | Op::ConstantSizeOfEXT => {
                self.constant(instruction)?;
            }
            Op::Variable | Op::UntypedVariableKHR => self.variable(instruction)?,
            Op::Function => self.function = Some((instruction.word(1)?, SpirvFunction::default())),
            _ => {
                let ty = Arc::new(SpirvType::read(module, instruction)?);
                module.has_byte_matrices |= ty.cooperative().is_ok_and(|(_, component)| component.bits == 8);
                let id = instruction.word(0)?;
                let earlier = module.ty(id).and_then(SpirvType::pointee);
                let is_forward = earlier.is_ok_and(|pointee| matches!(pointee.kind, TypeKind::Valueless));
                match is_forward && matches!(instruction.op, Op::TypePointer | Op::TypeUntypedPointerKHR) {
                    true => module.complete_pointer_type(id, ty)?,
                    false => module.define(id, Definition::Type(ty))?,
                }
            }
        }
        Ok(())
    }

    fn constant(&mut self, instruction: SpirvInstruction) -> Checked {
        let id = instruction.word(1)?;
        let constant = constant::read(&self.module, instruction, self.specialization, &mut self.work)?;
        if self.module.annotations.of(id).get(Decoration::BuiltIn) == Some(BuiltIn::WorkgroupSize as u32) {
            let size = constant.bits.first_chunk().ok_or("the workgroup size is not a vector of three")?;
            self.module.workgroup_size = Some(size.map(|bits| bits as u32));
        }
        self.module.define(id, Definition::Constant(constant))
    }

    fn variable(&mut self, instruction: SpirvInstruction) -> Checked {
        let module = &mut self.module;
        let [pointer_type, id, class] = leading(instruction.words)?;
        let TypeKind::Pointer(pointee, _) = &module.ty(pointer_type)?.kind else {
            return Err("its type is not a pointer");
        };
        let is_untyped = instruction.op == Op::UntypedVariableKHR;
        let ty = &match instruction.word(3) {
            Ok(data_type) if is_untyped => module.shared_type(data_type)?,
            _ => pointee.clone(),
        };
        let class = StorageClass::from_u32(class).ok_or(UNSUPPORTED)?;
        let decorations = module.annotations.of(id);
        let is_payload = decorations.has(Decoration::PerTaskNV)
            || ty.any_member_has(Decoration::PerTaskNV)
            || decorations.get(Decoration::BuiltIn) == Some(BuiltIn::TaskCountNV as u32);
        let class = if is_payload { StorageClass::TaskPayloadWorkgroupEXT } else { class };
        let is_listed = self.interface.as_ref().is_some_and(|listed| listed.binary_search(&id).is_ok());
        let is_interface = matches!(class, StorageClass::Input | StorageClass::Output) && is_listed;
        let variable = GlobalVariable {
            position: self.position,
            ty: ty.clone(),
            pointee: pointee.clone(),
            class,
            initializer: instruction.word(if is_untyped { 4 } else { 3 }).ok(),
            binding: BindingPoint {
                set: decorations.get(Decoration::DescriptorSet).unwrap_or(0),
                binding: decorations.get(Decoration::Binding).unwrap_or(0),
                kind: resource_kind(ty.innermost(), class, decorations),
            },
            is_listed,
            interface: is_interface
                .then(|| InterfaceSlots::new(module.model, class, ty, decorations))
                .transpose()?,
        };
        module.define(id, Definition::Variable(Box::new(variable)))
    }

    fn mode(&mut self, instruction: SpirvInstruction) -> Checked {
        let [function, mode] = leading(instruction.words)?;
        if let Some(mode) = ExecutionMode::from_u32(mode).filter(|_| function == self.module.entry) {
            let mut operands = instruction.words_from(2)?.to_vec();
            if mode == ExecutionMode::LocalSizeId {
                operands = operands.iter().map(|&id| self.module.integer(id)).collect::<Checked<_>>()?;
            } else if mode == ExecutionMode::FPFastMathDefault {
                let [ty, flags] = leading(&operands)?;
                operands = vec![
                    self.module.ty(ty)?.scalar_of(ScalarClass::Float)?.bits,
                    self.module.integer(flags)?,
                ];
            }
            self.module.add_mode(mode, operands);
        }
        Ok(())
    }

    fn inside_function(
        &mut self,
        id: Id,
        mut function: SpirvFunction,
        instruction: SpirvInstruction,
    ) -> Checked {
        match (instruction.op, &mut self.block) {
            (Op::FunctionParameter, None) => function.parameters.push(instruction.word(1)?),
            (Op::Label, None) => {
                self.block = Some(BasicBlock { label: instruction.word(0)?, ..BasicBlock::default() })
            }
            (Op::FunctionEnd, None) => {
                function.body = structure::build(&self.module, &mut function.blocks, self.blocks_before)?;
                self.blocks_before += function.blocks.len() as u32;
                return self.module.define(id, Definition::Function(function));
            }
            (Op::Function | Op::FunctionParameter | Op::Label | Op::FunctionEnd, _) | (_, None) => {
                return Err(MISPLACED);
            }
            (Op::Phi, Some(block)) => block.phis.push(self.position),
            (Op::SelectionMerge, Some(block)) => block.merge = Some(instruction.word(0)?),
            (Op::LoopMerge, Some(block)) => {
                [block.merge, block.continue_target] = leading(instruction.words)?.map(Some);
            }
            (op, Some(block)) if structure::is_terminator(op) => {
                // These two give a verdict, like any instruction with an effect, before they end the shader.
                block.code.extend(
                    matches!(op, Op::IgnoreIntersectionKHR | Op::TerminateRayKHR).then_some(self.position),
                );
                block.terminator = self.position;
                function.value_returns += u32::from(op == Op::ReturnValue);
                function.blocks.extend(self.block.take());
            }
            (_, Some(block)) => block.code.push(self.position),
        }
        self.function = Some((id, function));
        Ok(())
    }
}
