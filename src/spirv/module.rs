//! Reads a module's declarations, and cuts its functions into blocks.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use spirv::{BuiltIn, Capability, Decoration, ExecutionMode, Op, StorageClass};

use super::constant::Constant;
use super::decoration::Annotations;
use super::environment::BindingPoint;
use super::error::{Checked, Error, Fault, UNSUPPORTED, require};
use super::id_map::{Id, IdMap};
use super::instruction::{Instruction, leading};
use super::interface::Interface;
use super::structure::{self, Step};
use super::types::{Class, Kind, Type};
use super::{Model, cluster, limits};

const HEADER_WORDS: usize = 5;
const MISPLACED: Fault = "it cannot stand here";

/// A variable outside every function.
pub struct Variable {
    /// Where it is declared.
    pub position: usize,
    pub ty: Arc<Type>,
    pub class: StorageClass,
    pub initializer: Option<Id>,
    pub binding: BindingPoint,
    /// Of the entry point's inputs and outputs.
    pub interface: Option<Interface>,
}

/// Instructions are named by the position of their first word.
#[derive(Default)]
pub struct Block {
    pub label: Id,
    pub phis: Vec<usize>,
    pub code: Vec<usize>,
    /// The merge block and the continue target that it declares.
    pub merge: Option<Id>,
    pub continue_target: Option<Id>,
    pub terminator: usize,
    /// The module's blocks are numbered so that this one is the range's first, and dominates the others.
    pub dominates: Range<u32>,
}

#[derive(Default)]
pub struct Function {
    pub parameters: Vec<Id>,
    pub blocks: Vec<Block>,
    /// How many `OpReturnValue` it has.
    pub value_returns: u32,
    pub body: Vec<Step>,
}

enum Definition {
    Type(Arc<Type>),
    Constant(Constant),
    Variable(Box<Variable>),
    Function(Function),
    Glsl,
    /// An extended instruction set that only informs tools.
    NonSemantic,
}

pub struct Module {
    pub words: Vec<u32>,
    pub bound: u32,
    pub model: Model,
    pub annotations: Annotations,
    pub entry: Id,
    pub has_variable_pointers: bool,
    /// It has a capability by which an invocation can see others of its subgroup.
    pub has_subgroups: bool,
    variables: Vec<Id>,
    /// The value of the `WorkgroupSize` built-in.
    workgroup_size: Option<[u32; 3]>,
    modes: Vec<(ExecutionMode, Vec<u32>)>,
    definitions: IdMap<Definition>,
    /// The types of the results that have 64-bit scalars, as the values of pointers do.
    wide_results: FxHashMap<Id, Id>,
}

impl Module {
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
        let module = Module {
            words: words.to_vec(),
            bound,
            model,
            annotations: Annotations::default(),
            entry: 0,
            has_variable_pointers: false,
            has_subgroups: false,
            variables: Vec::new(),
            workgroup_size: None,
            modes: Vec::new(),
            definitions: IdMap::new(bound),
            wide_results: FxHashMap::default(),
        };
        let reader = Reader {
            module,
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

    pub fn instruction(&self, position: usize) -> Checked<Instruction<'_>> {
        Instruction::at(&self.words, position)
    }

    fn type_definition(&self, id: Id) -> Checked<&Arc<Type>> {
        match self.definitions.get(id) {
            Some(Definition::Type(ty)) => Ok(ty),
            _ => Err("an operand is not a type"),
        }
    }

    pub fn ty(&self, id: Id) -> Checked<&Type> {
        self.type_definition(id).map(Arc::as_ref)
    }

    pub fn shared_type(&self, id: Id) -> Checked<Arc<Type>> {
        self.type_definition(id).cloned()
    }

    pub fn constant(&self, id: Id) -> Option<&Constant> {
        if let Definition::Constant(constant) = self.definitions.get(id)? { Some(constant) } else { None }
    }

    /// The value of an integer constant, saturated.
    pub fn integer(&self, id: Id) -> Checked<u32> {
        let constant = self.constant(id).ok_or("an operand is not a constant")?;
        constant.ty.scalar_of(Class::Integer)?;
        Ok(constant.bits[0].try_into().unwrap_or(u32::MAX))
    }

    pub fn variable(&self, id: Id) -> Option<&Variable> {
        if let Definition::Variable(variable) = self.definitions.get(id)? { Some(variable) } else { None }
    }

    /// In order of declaration.
    pub fn variables(&self) -> impl Iterator<Item = (Id, &Variable)> {
        self.variables.iter().filter_map(|&id| Some((id, self.variable(id)?)))
    }

    /// All ones in a stage that has no workgroups, and `None` if it is missing or zero.
    pub fn local_size(&self) -> Option<[u32; 3]> {
        if !self.model.has_workgroups() {
            return Some([1; 3]);
        }
        let mode = self.mode(ExecutionMode::LocalSize).or(self.mode(ExecutionMode::LocalSizeId));
        self.workgroup_size.or_else(|| mode?.try_into().ok()).filter(|size| !size.contains(&0))
    }

    /// Whether each four lanes are neighbours that derivatives can be taken between.
    pub fn has_derivatives(&self) -> bool {
        let modes = [ExecutionMode::DerivativeGroupQuadsKHR, ExecutionMode::DerivativeGroupLinearKHR];
        self.model == Model::Fragment || modes.into_iter().any(|mode| self.mode(mode).is_some())
    }

    pub fn function(&self, id: Id) -> Checked<&Function> {
        match self.definitions.get(id) {
            Some(Definition::Function(function)) => Ok(function),
            _ => Err("a function is not defined"),
        }
    }

    /// Whether a result has 64-bit scalars, which decides how long the literals of a switch on it are.
    pub fn is_wide(&self, id: Id) -> bool {
        self.wide_results.contains_key(&id)
    }

    /// The `ArrayStride` of the type of a result that is a physical or a variable pointer.
    pub fn pointer_stride(&self, id: Id) -> Option<u32> {
        self.annotations.of(*self.wide_results.get(&id)?).get(Decoration::ArrayStride)
    }

    /// Whether an id names the instruction set `GLSL.std.450`.
    pub fn is_glsl(&self, id: Id) -> bool {
        matches!(self.definitions.get(id), Some(Definition::Glsl))
    }

    pub fn mode(&self, wanted: ExecutionMode) -> Option<&[u32]> {
        self.modes(wanted).next()
    }

    /// The operands of each use of a mode. Those that control floats are given once for each width.
    pub fn modes(&self, wanted: ExecutionMode) -> impl Iterator<Item = &[u32]> {
        self.modes.iter().filter(move |(mode, _)| *mode == wanted).map(|(_, operands)| operands.as_slice())
    }

    fn define(&mut self, id: Id, definition: Definition) -> Checked {
        require(self.definitions.get(id).is_none(), "its id is defined twice")?;
        self.definitions.insert(id, definition)
    }
}

struct Reader<'a> {
    module: Module,
    entry_name: &'a str,
    specialization: &'a [(u32, Vec<u8>)],
    /// The variables that the entry point lists, sorted, once it has been found.
    interface: Option<Vec<Id>>,
    /// Modes are read last, since they may name constants.
    mode_positions: Vec<usize>,
    function: Option<(Id, Function)>,
    block: Option<Block>,
    blocks_before: u32,
    work: usize,
    /// Of the instruction that a fault would be blamed on.
    position: usize,
}

impl Reader<'_> {
    fn read(mut self, words: &[u32]) -> Result<Module, Error> {
        self.instructions(words).map_err(|fault| Error::at(words, self.position, fault))?;
        require(self.function.is_none(), "it is cut short")
            .and(require(self.interface.is_some(), "it has no entry point of that name for that stage"))
            .and(self.module.function(self.module.entry))
            .map_err(Error::of_module)?;
        for position in std::mem::take(&mut self.mode_positions) {
            let mode = Instruction::at(words, position).and_then(|instruction| self.mode(instruction));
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
            let instruction = Instruction::at(words, self.position)?;
            if !self.is_ignored(instruction) {
                if let [ty, result, ..] = *instruction.words
                    && instruction.op != Op::TypePointer
                    && self.module.ty(ty).is_ok_and(|ty| ty.has_wide_scalar)
                {
                    self.module.wide_results.insert(result, ty);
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

    fn is_ignored(&self, instruction: Instruction) -> bool {
        match instruction.op {
            Op::Nop | Op::Source | Op::SourceContinued | Op::SourceExtension | Op::ModuleProcessed => true,
            Op::Name | Op::MemberName | Op::String | Op::Line | Op::NoLine => true,
            Op::Extension | Op::MemoryModel => true,
            Op::DecorationGroup | Op::DecorateId | Op::DecorateString | Op::MemberDecorateString => true,
            Op::ExtInst | Op::ExtInstWithForwardRefsKHR => instruction
                .word(2)
                .is_ok_and(|set| matches!(self.module.definitions.get(set), Some(Definition::NonSemantic))),
            _ => false,
        }
    }

    fn declaration(&mut self, instruction: Instruction) -> Checked {
        let module = &mut self.module;
        match instruction.op {
            Op::Capability => {
                let capability = instruction.word(0)?;
                let is_any = |wanted: &[Capability]| wanted.iter().any(|&one| one as u32 == capability);
                let core = Capability::GroupNonUniform as u32..=Capability::GroupNonUniformQuad as u32;
                module.has_variable_pointers |=
                    is_any(&[Capability::VariablePointers, Capability::VariablePointersStorageBuffer]);
                module.has_subgroups |= core.contains(&capability)
                    || is_any(&[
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
                if instruction.word(0)? == module.model as u32 && name == self.entry_name.as_bytes() {
                    module.entry = instruction.word(1)?;
                    self.interface.insert(interface.to_vec()).sort_unstable();
                }
            }
            Op::ExecutionMode | Op::ExecutionModeId => self.mode_positions.push(self.position),
            Op::Decorate | Op::MemberDecorate | Op::GroupDecorate | Op::GroupMemberDecorate => {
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
            Op::ConstantCompositeReplicateEXT | Op::SpecConstantCompositeReplicateEXT => {
                self.constant(instruction)?;
            }
            Op::Variable => self.variable(instruction)?,
            Op::Function => self.function = Some((instruction.word(1)?, Function::default())),
            _ => {
                let ty = Definition::Type(Arc::new(Type::read(module, instruction)?));
                let id = instruction.word(0)?;
                let earlier = module.ty(id).and_then(Type::pointee);
                let is_forward = earlier.is_ok_and(|pointee| matches!(pointee.kind, Kind::Valueless));
                match is_forward && instruction.op == Op::TypePointer {
                    true => module.definitions.insert(id, ty)?,
                    false => module.define(id, ty)?,
                }
            }
        }
        Ok(())
    }

    fn constant(&mut self, instruction: Instruction) -> Checked {
        let id = instruction.word(1)?;
        let constant = Constant::read(&self.module, instruction, self.specialization, &mut self.work)?;
        if self.module.annotations.of(id).get(Decoration::BuiltIn) == Some(BuiltIn::WorkgroupSize as u32) {
            let size = constant.bits.first_chunk().ok_or("the workgroup size is not a vector of three")?;
            self.module.workgroup_size = Some(size.map(|bits| bits as u32));
        }
        self.module.define(id, Definition::Constant(constant))
    }

    fn variable(&mut self, instruction: Instruction) -> Checked {
        let module = &mut self.module;
        let [pointer_type, id, class] = leading(instruction.words)?;
        let Kind::Pointer(ty, _) = &module.ty(pointer_type)?.kind else {
            return Err("its type is not a pointer");
        };
        let class = StorageClass::from_u32(class).ok_or(UNSUPPORTED)?;
        let decorations = module.annotations.of(id);
        let is_interface = matches!(class, StorageClass::Input | StorageClass::Output)
            && self.interface.as_ref().is_some_and(|listed| listed.binary_search(&id).is_ok());
        let variable = Variable {
            position: self.position,
            ty: ty.clone(),
            class,
            initializer: instruction.word(3).ok(),
            binding: BindingPoint {
                set: decorations.get(Decoration::DescriptorSet).unwrap_or(0),
                binding: decorations.get(Decoration::Binding).unwrap_or(0),
            },
            interface: is_interface
                .then(|| Interface::new(module.model, class, ty, decorations))
                .transpose()?,
        };
        module.variables.push(id);
        module.define(id, Definition::Variable(Box::new(variable)))
    }

    fn mode(&mut self, instruction: Instruction) -> Checked {
        let [function, mode] = leading(instruction.words)?;
        if let Some(mode) = ExecutionMode::from_u32(mode).filter(|_| function == self.module.entry) {
            let mut operands = instruction.words_from(2)?.to_vec();
            if mode == ExecutionMode::LocalSizeId {
                operands = operands.iter().map(|&id| self.module.integer(id)).collect::<Checked<_>>()?;
            } else if mode == ExecutionMode::FPFastMathDefault {
                let [ty, flags] = leading(&operands)?;
                operands =
                    vec![self.module.ty(ty)?.scalar_of(Class::Float)?.bits, self.module.integer(flags)?];
            }
            self.module.modes.push((mode, operands));
        }
        Ok(())
    }

    fn inside_function(&mut self, id: Id, mut function: Function, instruction: Instruction) -> Checked {
        match (instruction.op, &mut self.block) {
            (Op::FunctionParameter, None) => function.parameters.push(instruction.word(1)?),
            (Op::Label, None) => self.block = Some(Block { label: instruction.word(0)?, ..Block::default() }),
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
