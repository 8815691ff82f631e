//! Types, and how each splits into scalars.
//!
//! A value of any type is a flat list of scalars, in the order of its members, elements and columns.
//! Narrow integers and halves travel as their bits, zero-extended in `I32`, so moving one keeps every bit. A pointer
//! that may be stored or chosen is made of 64-bit integers: one if it is physical, and two if it is variable.

use std::sync::Arc;

use once_cell::sync::Lazy;
use spirv::{Decoration, Dim, Op, StorageClass};

use super::Module;
use super::cooperative::MatrixShape;
use super::decoration::Decorations;
use crate::device::limits::{BUFFER_DESCRIPTOR_BYTES, HEAP_IMAGE_BYTES, HEAP_SAMPLER_BYTES};
use crate::jit::ir::Convert;
use crate::jit::{self, Val};
use crate::ray::query;
use crate::spirv::environment::ImageType;
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED, require};
use crate::spirv::words::instruction::{SpirvInstruction, leading};
use crate::spirv::words::limits;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScalarClass {
    Bool,
    Integer,
    Float,
}

/// A scalar type of SPIR-V.
#[derive(Clone, Copy)]
pub struct Scalar {
    pub class: ScalarClass,
    /// The width in bits. A boolean has 32, which is what it takes in memory.
    pub bits: u32,
    /// Whether an integer is signed. Operations ignore this: it matters only where a narrow integer leaves the shader.
    pub signed: bool,
}

impl Scalar {
    /// The type that a value travels in. A half travels as a single, and may have more precision until it is
    /// [promoted](Self::promote) or [encoded](Self::encode).
    pub fn ir(self) -> jit::Type {
        match (self.class, self.bits) {
            (ScalarClass::Bool, _) => jit::Type::Bool,
            (ScalarClass::Integer, 64) => jit::Type::I64,
            (ScalarClass::Integer, _) => jit::Type::I32,
            (ScalarClass::Float, 64) => jit::Type::F64,
            (ScalarClass::Float, _) => jit::Type::F32,
        }
    }

    pub fn is_narrow(self) -> bool {
        self.bits < 32
    }

    pub fn is_half(self) -> bool {
        self.class == ScalarClass::Float && self.bits == 16
    }

    /// A value as an operand: a half is rounded to its own precision.
    pub fn promote(self, value: Val<'_>) -> Val<'_> {
        if self.is_half() { self.normalize(value) } else { value }
    }

    /// Wraps or rounds a result that was computed in 32 bits. A value of another type is left as it is.
    pub fn normalize(self, value: Val<'_>) -> Val<'_> {
        match value.ty() {
            jit::Type::F32 if self.is_half() => value
                .convert(Convert::FloatToHalf, jit::Type::I32)
                .convert(Convert::HalfToFloat, jit::Type::F32),
            jit::Type::I32 if self.is_narrow() => value & ((1u32 << self.bits) - 1),
            _ => value,
        }
    }

    pub fn sign_extend(self, value: Val<'_>) -> Val<'_> {
        if self.is_narrow() { (value << (32 - self.bits)).sar(32 - self.bits) } else { value }
    }

    /// A value as the 32-bit interfaces of images and stages expect it. A signalling NaN stays one.
    pub fn export(self, value: Val<'_>) -> Val<'_> {
        if self.is_half() {
            return self.decode(self.encode(value));
        }
        if self.signed { self.sign_extend(value) } else { value }
    }

    /// The inverse of [`Self::export`].
    pub fn import(self, value: Val<'_>) -> Val<'_> {
        if self.is_half() { self.export(value) } else { self.normalize(value) }
    }

    /// The bits of a value in memory, zero-extended.
    pub fn encode(self, value: Val<'_>) -> Val<'_> {
        match self.class {
            ScalarClass::Bool => value.select(value.builder().int(1), 0),
            _ if self.is_half() => value.convert(Convert::NarrowHalf, jit::Type::I32),
            _ => value.bits(),
        }
    }

    pub fn decode(self, bits: Val<'_>) -> Val<'_> {
        match self.class {
            ScalarClass::Bool => bits.ne(0),
            _ if self.is_half() => bits.convert(Convert::WidenHalf, jit::Type::F32),
            _ => bits.bitcast(self.ir()),
        }
    }
}

pub struct StructMember {
    pub ty: Arc<SpirvType>,
    /// The number of the structure's scalars that come before this member.
    pub first_scalar: u32,
    pub decorations: Decorations,
}

pub enum TypeKind {
    Scalar,
    Vector(Arc<SpirvType>),
    /// A matrix, with the type of its columns.
    Matrix(Arc<SpirvType>),
    /// A cooperative matrix, with the type of its components. Its elements are those that one invocation holds.
    Cooperative(Arc<SpirvType>, MatrixShape),
    Array(Arc<SpirvType>),
    Struct(Vec<StructMember>),
    Pointer(Arc<SpirvType>, StorageClass),
    /// An image, with a sampler or without.
    Image(ImageType),
    Sampler,
    /// The descriptor of a buffer in a heap.
    Buffer,
    /// An acceleration structure, whose value is its address.
    AccelerationStructure,
    /// A ray query, which is made of the words of [`query`].
    RayQuery,
    /// The void type, a function type, or what an untyped pointer points to.
    Valueless,
}

/// A type that a module declares, with its decorations and the counts by which it splits into scalars.
pub struct SpirvType {
    pub kind: TypeKind,
    pub decorations: Decorations,
    /// What a scalar, a vector, a matrix or the value of a pointer is made of.
    pub scalar: Option<Scalar>,
    /// The number of members, elements or columns. A runtime array has zero.
    pub length: u32,
    /// The number of scalars that a value splits into, saturated.
    pub scalars: u32,
    /// The number of scalars and of the composites around them, or `u32::MAX` if the type does not split into scalars.
    pub parts: u32,
    pub has_wide_scalar: bool,
    /// Whether an image has a sampler.
    pub is_combined: bool,
    depth: u32,
}

impl SpirvType {
    /// Reads an `OpType` instruction.
    pub fn read(module: &Module, instruction: SpirvInstruction) -> Checked<SpirvType> {
        let id = instruction.word(0)?;
        let inner = || module.shared_type(instruction.word(1)?);
        let mut ty = match instruction.op {
            Op::TypeVoid | Op::TypeFunction => SpirvType::opaque(TypeKind::Valueless),
            Op::TypeBool => SpirvType::of_scalar(ScalarClass::Bool, 32, false),
            Op::TypeInt => match leading(instruction.words)? {
                [_, bits @ (8 | 16 | 32 | 64), signed] => {
                    SpirvType::of_scalar(ScalarClass::Integer, bits, signed != 0)
                }
                _ => return Err(UNSUPPORTED),
            },
            Op::TypeFloat => match *instruction.words {
                [_, bits @ (16 | 32 | 64)] => SpirvType::of_scalar(ScalarClass::Float, bits, false),
                _ => return Err(UNSUPPORTED),
            },
            Op::TypeVector | Op::TypeMatrix => {
                let (element, length) = (inner()?, instruction.word(2)?);
                require((2..=4).contains(&length), UNSUPPORTED)?;
                let kind = match (instruction.op, &element.kind) {
                    (Op::TypeVector, TypeKind::Scalar) => TypeKind::Vector,
                    (Op::TypeMatrix, TypeKind::Vector(_)) => TypeKind::Matrix,
                    _ => return Err(MISMATCH),
                };
                SpirvType { scalar: element.scalar, ..SpirvType::repeated(kind, element, length) }
            }
            Op::TypeCooperativeMatrixKHR => {
                let (component, shape) = (inner()?, MatrixShape::read(module, instruction)?);
                let scalar =
                    component.scalar.filter(|scalar| scalar.class != ScalarClass::Bool && scalar.bits <= 32);
                require(matches!(component.kind, TypeKind::Scalar) && scalar.is_some(), UNSUPPORTED)?;
                let kind = |component| TypeKind::Cooperative(component, shape);
                SpirvType { scalar, ..SpirvType::repeated(kind, component, shape.length() as u32) }
            }
            Op::TypeArray => {
                let length = module.integer(instruction.word(2)?)?;
                require(length != 0, "the array is empty")?;
                SpirvType::repeated(TypeKind::Array, inner()?, length)
            }
            Op::TypeRuntimeArray => {
                SpirvType { parts: u32::MAX, ..SpirvType::repeated(TypeKind::Array, inner()?, 0) }
            }
            Op::TypeStruct => SpirvType::of_members(module, instruction)?,
            Op::TypePointer | Op::TypeForwardPointer | Op::TypeUntypedPointerKHR => {
                let class = StorageClass::from_u32(instruction.word(1)?).ok_or(UNSUPPORTED)?;
                // What holds a pointer needs only its size, so types never form a cycle.
                let pointee = match instruction.op {
                    Op::TypePointer => module.shared_type(instruction.word(2)?)?,
                    _ => Arc::new(SpirvType::opaque(TypeKind::Valueless)),
                };
                let value = match class {
                    StorageClass::PhysicalStorageBuffer => SpirvType::of_addresses(1),
                    StorageClass::StorageBuffer | StorageClass::Workgroup if module.has_variable_pointers => {
                        SpirvType::of_addresses(2)
                    }
                    _ => SpirvType::opaque(TypeKind::Valueless),
                };
                SpirvType { depth: pointee.depth + 1, kind: TypeKind::Pointer(pointee, class), ..value }
            }
            Op::TypeImage => {
                let [_, _, dim, _, arrayed, multisampled, sampled] = leading(instruction.words)?;
                let texel = inner()?.scalar.map(Scalar::ir);
                let is_64_bit = texel == Some(jit::Type::I64);
                SpirvType::opaque(TypeKind::Image(ImageType {
                    dim: Dim::from_u32(dim).ok_or(UNSUPPORTED)?,
                    arrayed: arrayed != 0,
                    multisampled: multisampled != 0,
                    storage: sampled == 2,
                    is_64_bit,
                    texel: if is_64_bit { Some(jit::Type::I32) } else { texel }
                        .filter(|ty| matches!(ty, jit::Type::F32 | jit::Type::I32))
                        .ok_or(UNSUPPORTED)?,
                }))
            }
            Op::TypeSampledImage => match inner()?.kind {
                TypeKind::Image(image) => {
                    SpirvType { is_combined: true, ..SpirvType::opaque(TypeKind::Image(image)) }
                }
                _ => return Err(MISMATCH),
            },
            Op::TypeSampler => SpirvType::opaque(TypeKind::Sampler),
            Op::TypeAccelerationStructureKHR => {
                SpirvType { kind: TypeKind::AccelerationStructure, ..SpirvType::of_addresses(1) }
            }
            Op::TypeRayQueryKHR => SpirvType {
                kind: TypeKind::RayQuery,
                scalars: query::WORDS,
                parts: query::WORDS,
                ..SpirvType::of_scalar(ScalarClass::Integer, 32, false)
            },
            Op::TypeBufferEXT => SpirvType::opaque(TypeKind::Buffer),
            _ => return Err(UNSUPPORTED),
        };
        require(ty.depth <= limits::TYPE_DEPTH, "types nest too deeply")?;
        ty.decorations = module.annotations.of(id).with_values(|id| module.integer(id))?;
        Ok(ty)
    }

    fn opaque(kind: TypeKind) -> SpirvType {
        SpirvType {
            kind,
            decorations: Decorations::default(),
            scalar: None,
            length: 0,
            scalars: 0,
            parts: u32::MAX,
            has_wide_scalar: false,
            is_combined: false,
            depth: 0,
        }
    }

    fn of_scalar(class: ScalarClass, bits: u32, signed: bool) -> SpirvType {
        let scalar = Some(Scalar { class, bits, signed });
        SpirvType {
            scalar,
            scalars: 1,
            parts: 1,
            has_wide_scalar: bits == 64,
            ..SpirvType::opaque(TypeKind::Scalar)
        }
    }

    fn of_addresses(count: u32) -> SpirvType {
        SpirvType { scalars: count, parts: count, ..SpirvType::of_scalar(ScalarClass::Integer, 64, false) }
    }

    /// The type of the value of a physical pointer, or else of a variable one, whatever it points to.
    pub fn of_any_pointer(is_physical: bool) -> &'static SpirvType {
        static TYPES: Lazy<[SpirvType; 2]> = Lazy::new(|| [2, 1].map(SpirvType::of_addresses));
        &TYPES[usize::from(is_physical)]
    }

    fn repeated(
        kind: impl FnOnce(Arc<SpirvType>) -> TypeKind,
        element: Arc<SpirvType>,
        length: u32,
    ) -> SpirvType {
        SpirvType {
            length,
            scalars: element.scalars.saturating_mul(length),
            parts: element.parts.saturating_mul(length).saturating_add(1),
            has_wide_scalar: element.has_wide_scalar,
            depth: element.depth + 1,
            ..SpirvType::opaque(kind(element))
        }
    }

    fn of_members(module: &Module, instruction: SpirvInstruction) -> Checked<SpirvType> {
        let mut whole = SpirvType { parts: 1, ..SpirvType::opaque(TypeKind::Valueless) };
        let mut members = Vec::new();
        for &id in instruction.words_from(1)? {
            let ty = module.shared_type(id)?;
            let decorations = module
                .annotations
                .of_member(instruction.word(0)?, whole.length)
                .with_values(|id| module.integer(id))?;
            let first_scalar = whole.scalars;
            whole.length += 1;
            whole.scalars = whole.scalars.saturating_add(ty.scalars);
            whole.parts = whole.parts.saturating_add(ty.parts);
            whole.has_wide_scalar |= ty.has_wide_scalar;
            whole.depth = whole.depth.max(ty.depth + 1);
            members.push(StructMember { ty, first_scalar, decorations });
        }
        Ok(SpirvType { kind: TypeKind::Struct(members), ..whole })
    }

    /// Gives the type itself, if values of it can exist. Only such a type may be walked.
    pub fn splittable(&self) -> Checked<&SpirvType> {
        require(self.parts <= limits::PARTS, "its type is too large, or is not made of scalars")?;
        Ok(self)
    }

    /// The scalar of a scalar, a vector or a matrix of this class.
    pub fn scalar_of(&self, class: ScalarClass) -> Checked<Scalar> {
        self.scalar.filter(|scalar| scalar.class == class).ok_or(MISMATCH)
    }

    /// Whether this is what an untyped pointer points to, so that each instruction brings a type of its own.
    pub fn is_unknown(&self) -> bool {
        matches!(self.kind, TypeKind::Valueless)
    }

    /// The bytes that a descriptor of this type takes in a heap.
    pub fn descriptor_bytes(&self) -> Checked<u32> {
        match self.kind {
            TypeKind::Image(_) => Ok(HEAP_IMAGE_BYTES),
            TypeKind::Sampler => Ok(HEAP_SAMPLER_BYTES),
            TypeKind::Buffer | TypeKind::AccelerationStructure => Ok(BUFFER_DESCRIPTOR_BYTES as u32),
            _ => Err(MISMATCH),
        }
    }

    pub fn element(&self) -> Option<&SpirvType> {
        match &self.kind {
            TypeKind::Vector(element)
            | TypeKind::Matrix(element)
            | TypeKind::Array(element)
            | TypeKind::Cooperative(element, _) => Some(element),
            _ => None,
        }
    }

    /// The shape and the component of a cooperative matrix.
    pub fn cooperative(&self) -> Checked<(MatrixShape, Scalar)> {
        match (&self.kind, self.scalar) {
            (&TypeKind::Cooperative(_, shape), Some(component)) => Ok((shape, component)),
            _ => Err(MISMATCH),
        }
    }

    /// Gives what is left of the type without its levels of arrays.
    pub fn innermost(&self) -> &SpirvType {
        if let TypeKind::Array(element) = &self.kind { element.innermost() } else { self }
    }

    pub fn members(&self) -> &[StructMember] {
        if let TypeKind::Struct(members) = &self.kind { members } else { &[] }
    }

    pub fn pointee(&self) -> Checked<&SpirvType> {
        if let TypeKind::Pointer(pointee, _) = &self.kind { Ok(pointee) } else { Err(MISMATCH) }
    }

    /// A member, an element or a column, and how many scalars come before it.
    pub fn child(&self, index: u32) -> Checked<(&SpirvType, u32)> {
        require(index < self.length, "an index is out of range")?;
        Ok(match self.element() {
            Some(element) => (element, element.scalars.saturating_mul(index)),
            None => {
                let member = &self.members()[index as usize];
                (&member.ty, member.first_scalar)
            }
        })
    }

    pub fn for_each_scalar(&self, visit: &mut impl FnMut(Scalar)) {
        match (self.scalar, self.element()) {
            (Some(scalar), _) => (0..self.scalars).for_each(|_| visit(scalar)),
            (None, Some(element)) => (0..self.length).for_each(|_| element.for_each_scalar(visit)),
            (None, None) => self.members().iter().for_each(|member| member.ty.for_each_scalar(visit)),
        }
    }

    /// Checks that these are the scalars of a value of this type.
    pub fn check(&self, values: &[Val]) -> Checked {
        require(self.splittable()?.scalars as usize == values.len(), MISMATCH)?;
        let (mut types, mut same) = (values.iter().map(|value| value.ty()), true);
        self.for_each_scalar(&mut |scalar| same &= types.next() == Some(scalar.ir()));
        require(same, MISMATCH)
    }

    pub fn every_member_has(&self, decoration: Decoration) -> bool {
        self.members().iter().all(|member| member.decorations.has(decoration))
    }

    pub fn any_member_has(&self, decoration: Decoration) -> bool {
        self.members().iter().any(|member| member.decorations.has(decoration))
    }
}
