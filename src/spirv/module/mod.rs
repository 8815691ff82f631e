//! What a module declares: its types, constants, variables and functions, with their decorations.

pub mod cooperative;
pub mod decoration;
pub mod function;
pub mod interface;
pub mod types;

use std::sync::Arc;

use rustc_hash::FxHashMap;
use spirv::{Decoration, ExecutionMode, StorageClass};

use crate::spirv::environment::BindingPoint;
use crate::spirv::words::Model;
use crate::spirv::words::error::{Checked, require};
use crate::spirv::words::id_map::{Id, IdMap};
use crate::spirv::words::instruction::SpirvInstruction;
use decoration::Annotations;
use function::SpirvFunction;
use interface::InterfaceSlots;
use types::{ScalarClass, SpirvType};

/// A constant, with specialization applied.
pub struct Constant {
    pub ty: Arc<SpirvType>,
    /// The bits of each scalar, as the IR holds it.
    pub bits: Vec<u64>,
}

/// A variable that is declared outside every function.
pub struct GlobalVariable {
    /// The position of the instruction that declares the variable.
    pub position: usize,
    pub ty: Arc<SpirvType>,
    /// The type that the variable's pointer points to, which is unknown and not `ty` if the variable is untyped.
    pub pointee: Arc<SpirvType>,
    pub class: StorageClass,
    pub initializer: Option<Id>,
    pub binding: BindingPoint,
    /// Whether the entry point lists the variable in its interface.
    pub is_listed: bool,
    /// The variable's slots, if it is an input or an output that the entry point lists.
    pub interface: Option<InterfaceSlots>,
}

/// What an id outside every function stands for.
pub enum Definition {
    Type(Arc<SpirvType>),
    Constant(Constant),
    Variable(Box<GlobalVariable>),
    Function(SpirvFunction),
    Glsl,
    /// An extended instruction set that only informs tools.
    NonSemantic,
}

/// The declarations of a module, as one of its entry points sees them.
pub struct Module {
    pub words: Vec<u32>,
    pub bound: u32,
    pub model: Model,
    /// Whether the entry point is a task or a mesh shader in the form of `SPV_NV_mesh_shader`.
    pub has_nv_model: bool,
    pub annotations: Annotations,
    pub entry: Id,
    pub has_variable_pointers: bool,
    pub has_untyped_pointers: bool,
    /// Whether the module declares a cooperative matrix of 8-bit integers.
    pub has_byte_matrices: bool,
    /// Whether the module has a capability by which an invocation can see others of its subgroup.
    pub has_subgroups: bool,
    variables: Vec<Id>,
    /// The value of the `WorkgroupSize` built-in.
    pub workgroup_size: Option<[u32; 3]>,
    modes: Vec<(ExecutionMode, Vec<u32>)>,
    definitions: IdMap<Definition>,
    /// The types of the results that have 64-bit scalars, as the values of pointers do.
    wide_results: FxHashMap<Id, Id>,
}

impl Module {
    /// Makes a module of these words that declares nothing yet.
    pub fn new(words: &[u32], bound: u32, model: Model) -> Self {
        Module {
            words: words.to_vec(),
            bound,
            model,
            has_nv_model: false,
            annotations: Annotations::default(),
            entry: 0,
            has_variable_pointers: false,
            has_untyped_pointers: false,
            has_byte_matrices: false,
            has_subgroups: false,
            variables: Vec::new(),
            workgroup_size: None,
            modes: Vec::new(),
            definitions: IdMap::new(bound),
            wide_results: FxHashMap::default(),
        }
    }

    pub fn instruction(&self, position: usize) -> Checked<SpirvInstruction<'_>> {
        SpirvInstruction::at(&self.words, position)
    }

    fn type_definition(&self, id: Id) -> Checked<&Arc<SpirvType>> {
        match self.definitions.get(id) {
            Some(Definition::Type(ty)) => Ok(ty),
            _ => Err("an operand is not a type"),
        }
    }

    pub fn ty(&self, id: Id) -> Checked<&SpirvType> {
        self.type_definition(id).map(Arc::as_ref)
    }

    pub fn shared_type(&self, id: Id) -> Checked<Arc<SpirvType>> {
        self.type_definition(id).cloned()
    }

    pub fn constant(&self, id: Id) -> Option<&Constant> {
        if let Definition::Constant(constant) = self.definitions.get(id)? { Some(constant) } else { None }
    }

    /// The value of an integer constant, saturated.
    pub fn integer(&self, id: Id) -> Checked<u32> {
        let constant = self.constant(id).ok_or("an operand is not a constant")?;
        constant.ty.scalar_of(ScalarClass::Integer)?;
        Ok(constant.bits[0].try_into().unwrap_or(u32::MAX))
    }

    pub fn variable(&self, id: Id) -> Option<&GlobalVariable> {
        if let Definition::Variable(variable) = self.definitions.get(id)? { Some(variable) } else { None }
    }

    /// Gives the global variables, in order of declaration.
    pub fn variables(&self) -> impl Iterator<Item = (Id, &GlobalVariable)> {
        self.variables.iter().filter_map(|&id| Some((id, self.variable(id)?)))
    }

    /// Gives the workgroup size. It is all ones in a stage that has no workgroups, and `None` if it is missing or zero.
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

    pub fn function(&self, id: Id) -> Checked<&SpirvFunction> {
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

    /// Whether an id names an instruction set that only informs tools.
    pub fn is_non_semantic(&self, id: Id) -> bool {
        matches!(self.definitions.get(id), Some(Definition::NonSemantic))
    }

    pub fn mode(&self, wanted: ExecutionMode) -> Option<&[u32]> {
        self.modes(wanted).next()
    }

    /// Gives the operands of each use of a mode. A mode that controls floats is used once for each width.
    pub fn modes(&self, wanted: ExecutionMode) -> impl Iterator<Item = &[u32]> {
        self.modes.iter().filter(move |(mode, _)| *mode == wanted).map(|(_, operands)| operands.as_slice())
    }

    pub fn add_mode(&mut self, mode: ExecutionMode, operands: Vec<u32>) {
        self.modes.push((mode, operands));
    }

    /// Notes the type of a result, for [`Self::is_wide`] and [`Self::pointer_stride`].
    pub fn note_result_type(&mut self, result: Id, ty: Id) {
        if self.ty(ty).is_ok_and(|ty| ty.has_wide_scalar) {
            self.wide_results.insert(result, ty);
        }
    }

    /// Replaces the type that an `OpTypeForwardPointer` declared.
    pub fn complete_pointer_type(&mut self, id: Id, ty: Arc<SpirvType>) -> Checked {
        self.definitions.insert(id, Definition::Type(ty))
    }

    pub fn define(&mut self, id: Id, definition: Definition) -> Checked {
        require(self.definitions.get(id).is_none(), "its id is defined twice")?;
        if let Definition::Variable(_) = definition {
            self.variables.push(id);
        }
        self.definitions.insert(id, definition)
    }
}
