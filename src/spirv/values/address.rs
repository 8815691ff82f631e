//! Addresses in buffers, push constants and workgroup memory, and how values lie there.
//!
//! An offset is a sum of indices times strides, plus a constant, which is the form that the compiler turns
//! into vector loads. The constant saturates. The sum may wrap, but the access is checked after that, so it
//! never leaves its memory. With exact bounds the sum saturates too.

use spirv::Decoration;

use super::Scalars;
use super::pointer::Index;
use crate::jit::ir::UNCHECKED;
use crate::jit::{self, Memory, Stability, Val, Variable};
use crate::spirv::module::decoration::Decorations;
use crate::spirv::module::types::{Scalar, ScalarClass, SpirvType, TypeKind};
use crate::spirv::words::error::{Checked, Fault, MISMATCH};

const NO_LAYOUT: Fault = "a type in a buffer lacks its offset or stride";

/// No memory reaches this offset.
pub const OUT_OF_RANGE: u32 = 1 << 31;

/// An index that leads no further than this leaves room for the rest of an offset.
const NEAR: u32 = OUT_OF_RANGE / 2;

/// One access moves at most this many bytes.
const ACCESS_BYTES: u32 = 16;

/// The rule that gives each part of a value its offset in memory.
#[derive(Clone, Copy)]
pub enum MemoryLayout {
    /// Decorations give the offsets and strides. Those of a member hold for the matrices in it, at any depth of arrays.
    Explicit { matrix_stride: Option<u32>, row_major: bool },
    /// Scalars follow one another at one distance.
    Uniform { unit: u32 },
}

impl MemoryLayout {
    pub const EXPLICIT: MemoryLayout = MemoryLayout::Explicit { matrix_stride: None, row_major: false };

    /// The distance between the elements of a type, and their own layout.
    fn stride(self, ty: &SpirvType) -> Checked<(u32, MemoryLayout)> {
        let size = ty.scalar.map_or(0, |scalar| scalar.bits / 8);
        Ok(match (self, &ty.kind) {
            (MemoryLayout::Uniform { unit }, _) => {
                (unit.saturating_mul(ty.element().map_or(1, |ty| ty.scalars)), self)
            }
            (_, TypeKind::Array(_)) => (ty.decorations.get(Decoration::ArrayStride).ok_or(NO_LAYOUT)?, self),
            (MemoryLayout::Explicit { matrix_stride, row_major }, TypeKind::Matrix(_)) => {
                let stride = matrix_stride.ok_or(NO_LAYOUT)?;
                if row_major { (size, MemoryLayout::Uniform { unit: stride }) } else { (stride, self) }
            }
            _ => (size, self),
        })
    }

    /// Gives how far a value reaches from its start, in bytes and saturated.
    pub fn extent(self, ty: &SpirvType) -> Checked<u32> {
        let (offset, layout, last) = match (&ty.kind, ty.element()) {
            (TypeKind::Scalar | TypeKind::Pointer(..), _) => {
                return Ok(ty.scalar.map_or(0, |scalar| scalar.bits / 8));
            }
            (_, Some(element)) => {
                let (stride, layout) = self.stride(ty)?;
                (stride.saturating_mul(ty.length.saturating_sub(1)), layout, element)
            }
            (_, None) => {
                let offset = |&index: &u32| self.member(ty, index).ok().map(|(offset, _)| offset);
                let Some(index) = (0..ty.length).max_by_key(offset) else { return Ok(0) };
                let (offset, layout) = self.member(ty, index)?;
                (offset, layout, ty.child(index)?.0)
            }
        };
        Ok(offset.saturating_add(layout.extent(last)?))
    }

    /// The offset of a structure's member, and its own layout.
    fn member(self, ty: &SpirvType, index: u32) -> Checked<(u32, MemoryLayout)> {
        let member = ty.members().get(index as usize).ok_or(MISMATCH)?;
        if let MemoryLayout::Uniform { unit } = self {
            return Ok((unit.saturating_mul(member.first_scalar), self));
        }
        let layout = MemoryLayout::Explicit {
            matrix_stride: member.decorations.get(Decoration::MatrixStride),
            row_major: member.decorations.has(Decoration::RowMajor),
        };
        Ok((member.decorations.get(Decoration::Offset).ok_or(NO_LAYOUT)?, layout))
    }
}

/// Who can see a write to some memory, if it may be written at all.
#[derive(Clone, Copy)]
pub enum Sharing {
    ReadOnly,
    Workgroup,
    External,
}

/// An index into a runtime array behind a physical pointer, which may lead further than an offset reaches.
#[derive(Clone, Copy)]
struct LongIndex<'b> {
    /// The index, whose product with the stride is part of the address's variable offset.
    index: Val<'b>,
    stride: u32,
}

/// A place in memory that a shader points to, with all that an access there needs to know.
#[derive(Clone, Copy)]
pub struct ShaderAddress<'b> {
    pub memory: Memory<'b>,
    pub variable_offset: Option<Val<'b>>,
    constant_offset: u32,
    pub layout: MemoryLayout,
    pub sharing: Sharing,
    /// Whether the variable, or a member on the way to this address, is decorated `Coherent` or `Volatile`.
    pub is_coherent: bool,
    /// Whether each scalar is checked against the bounds by itself.
    exact_bounds: bool,
    /// Whether only shaders see the memory, and each half has a word there that holds it as it travels.
    pub has_wide_halves: bool,
    long_index: Option<LongIndex<'b>>,
    /// The stride of the array that the last index picked an element of. The type of a pointer need not repeat it.
    pub last_stride: u32,
}

impl<'b> ShaderAddress<'b> {
    pub fn new(memory: Memory<'b>, layout: MemoryLayout, sharing: Sharing) -> Self {
        ShaderAddress {
            memory: Memory { is_clustered: true, ..memory },
            has_wide_halves: false,
            variable_offset: None,
            constant_offset: 0,
            layout,
            sharing,
            is_coherent: false,
            exact_bounds: false,
            long_index: None,
            last_stride: 0,
        }
    }

    pub fn with_exact_bounds(self, exact_bounds: bool) -> Self {
        ShaderAddress { exact_bounds, ..self }
    }

    /// Gives this address as it is inside a variable or a member that has these decorations.
    pub fn decorated(self, decorations: &Decorations) -> Self {
        let is_coherent = decorations.has(Decoration::Coherent) || decorations.has(Decoration::Volatile);
        ShaderAddress { is_coherent: self.is_coherent || is_coherent, ..self }
    }

    /// Makes the address that the value of a physical pointer leads to. Nothing says how far its buffer reaches.
    pub fn physical(base: Val<'b>) -> Self {
        ShaderAddress::new(
            Memory::unchecked_of_application(base, Stability::Mutable),
            MemoryLayout::EXPLICIT,
            Sharing::External,
        )
    }

    /// Makes the address that the value of a variable pointer leads to. A null pointer has a size of zero.
    pub fn variable([base, range]: [Val<'b>; 2], layout: MemoryLayout, sharing: Sharing) -> Self {
        let memory = Memory::of_application(base, (range >> 32).narrow(), Stability::Mutable);
        ShaderAddress { variable_offset: Some(range.narrow()), ..ShaderAddress::new(memory, layout, sharing) }
    }

    /// The value of a pointer to here, as [`Self::physical`] or [`Self::variable`] takes it.
    pub fn to_scalars(self) -> Scalars<'b> {
        let Memory { base, size, .. } = self.memory;
        match self.is_physical() {
            true => Scalars::from_slice(&[self.absolute()]),
            false => Scalars::from_slice(&[base, (size.widen() << 32) | self.offset().widen()]),
        }
    }

    pub fn is_physical(&self) -> bool {
        self.memory.size.known() == Some(UNCHECKED.into())
    }

    pub fn absolute(&self) -> Val<'b> {
        let settled = self.settled();
        settled.memory.base + settled.offset().widen()
    }

    /// Moves the long index into the base. That is always right, but each lane then has its own base.
    pub fn settled(self) -> Self {
        let Some(LongIndex { index, stride }) = self.long_index else { return self };
        let variable_offset = self.variable_offset.map(|offset| offset - index * stride);
        ShaderAddress { variable_offset, long_index: None, ..self.displaced(index.widen() * stride) }
    }

    /// Emits an access twice if need be: the settled form is for vectors where some lane's index is too long.
    fn near_or_far(self, mut access: impl FnMut(Self) -> Checked) -> Checked {
        let Some(LongIndex { index, stride }) = self.long_index else { return access(self) };
        let mut outcome = Ok(());
        index.builder().branch((!index.below(NEAR / stride.max(1))).any(), |is_far| {
            outcome = outcome.and(access(if is_far {
                self.settled()
            } else {
                ShaderAddress { long_index: None, ..self }
            }));
        });
        outcome
    }

    /// The address at a distance, which is a signed `I64`.
    pub fn displaced(self, bytes: Val<'b>) -> Self {
        if self.is_physical() {
            return ShaderAddress {
                memory: Memory { base: self.memory.base + bytes, ..self.memory },
                ..self
            };
        }
        let offset = (self.offset().widen() + bytes).unsigned_min(OUT_OF_RANGE - 1).narrow();
        ShaderAddress { variable_offset: Some(offset), constant_offset: 0, ..self }
    }

    /// Holds a term to an offset past the end of every memory if the bounds are exact, so that a sum of two cannot wrap.
    fn held(&self, term: Val<'b>) -> Val<'b> {
        if self.exact_bounds { term.unsigned_min(OUT_OF_RANGE - 1) } else { term }
    }

    pub fn offset(&self) -> Val<'b> {
        match self.variable_offset {
            Some(offset) if self.constant_offset == 0 => offset,
            Some(offset) if self.constant_offset >= NEAR => self.held(offset) + self.constant_offset,
            Some(offset) => offset + self.constant_offset,
            None => self.memory.base.builder().int(self.constant_offset),
        }
    }

    fn advance(self, bytes: u32, layout: MemoryLayout) -> Self {
        ShaderAddress {
            constant_offset: self.constant_offset.saturating_add(bytes).min(OUT_OF_RANGE),
            layout,
            ..self
        }
    }

    /// The address of a part of the `ty` that lies here.
    pub fn descend(mut self, ty: &SpirvType, index: Index<'b>) -> Checked<Self> {
        self.last_stride = self.layout.stride(ty)?.0;
        match index {
            Index::Member(index) => {
                Ok(self.child(ty, index)?.decorated(&ty.members()[index as usize].decorations))
            }
            Index::Element(index) if ty.length == 0 && self.is_physical() => {
                let (stride, layout) = self.layout.stride(ty)?;
                let array = ShaderAddress { layout, ..self.settled() };
                if index.known().is_some() {
                    return Ok(array.displaced(index.widen() * stride));
                }
                let offset = array.variable_offset.map_or(index * stride, |offset| offset + index * stride);
                Ok(ShaderAddress {
                    variable_offset: Some(offset),
                    long_index: Some(LongIndex { index, stride }),
                    ..array
                })
            }
            Index::Element(index) => {
                if let Some(index) = index.known() {
                    return self.child(ty, index as u32);
                }
                let (stride, layout) = self.layout.stride(ty)?;
                let index = if self.exact_bounds {
                    index.unsigned_min(OUT_OF_RANGE.div_ceil(stride.max(1)))
                } else {
                    index
                };
                let offset = match self.variable_offset {
                    Some(offset) => self.held(self.held(offset) + self.held(index * stride)),
                    None if stride >= NEAR => self.held(index * stride),
                    None => index * stride,
                };
                Ok(ShaderAddress { variable_offset: Some(offset), layout, ..self })
            }
        }
    }

    fn child(self, ty: &SpirvType, index: u32) -> Checked<Self> {
        let (offset, layout) = match ty.kind {
            TypeKind::Struct(_) => self.layout.member(ty, index)?,
            _ => self.layout.stride(ty).map(|(stride, layout)| (stride.saturating_mul(index), layout))?,
        };
        Ok(self.advance(offset, layout))
    }

    /// Gives how many elements fit in memory of the runtime array that is a member of the structure here.
    pub fn array_length(self, structure: &SpirvType, member: u32) -> Checked<Val<'b>> {
        let array = self.child(structure, member)?;
        let (stride, _) = array.layout.stride(structure.child(member)?.0)?;
        let bytes = array.memory.size - array.offset().unsigned_min(array.memory.size);
        Ok(bytes.binary(jit::ir::Binary::UDiv, stride))
    }

    /// Visits, in order, the offset, type and length of each run of scalars that one access can move.
    fn for_each_run(self, ty: &SpirvType, visit: &mut impl FnMut(Val<'b>, Scalar, usize)) -> Checked {
        let (stride, scalar) = match (&ty.kind, ty.scalar) {
            (TypeKind::Scalar | TypeKind::Vector(_) | TypeKind::Pointer(..), Some(scalar)) => {
                (self.layout.stride(ty)?.0, scalar)
            }
            // Columns of halves that follow each other with no gap are like one long vector.
            (TypeKind::Matrix(column), Some(scalar))
                if scalar.is_half()
                    && matches!(self.layout, MemoryLayout::Explicit { matrix_stride, row_major: false }
                        if matrix_stride == Some(2 * column.length)) =>
            {
                (2, scalar)
            }
            _ => {
                return (0..ty.length)
                    .try_for_each(|index| self.child(ty, index)?.for_each_run(ty.child(index)?.0, visit));
            }
        };
        let scalar =
            if self.has_wide_halves && scalar.is_half() { Scalar { bits: 32, ..scalar } } else { scalar };
        let is_apart = self.exact_bounds || stride != scalar.bits / 8;
        let mut first = 0;
        while first < ty.scalars {
            let length = if is_apart { 1 } else { (ACCESS_BYTES / stride).min(ty.scalars - first) };
            // Narrow scalars move together only as whole words.
            let length = (length - length % (32 / scalar.bits).max(1)).max(1);
            visit(self.advance(stride.saturating_mul(first), self.layout).offset(), scalar, length as usize);
            first += length;
        }
        Ok(())
    }

    pub fn load(&self, ty: &SpirvType) -> Checked<Scalars<'b>> {
        if self.long_index.is_none() {
            return self.load_runs(ty);
        }
        let (builder, mut results) = (self.memory.base.builder(), Vec::new());
        ty.for_each_scalar(&mut |scalar| results.push(builder.variable(builder.constant(scalar.ir(), 0))));
        self.near_or_far(|address| {
            results.iter().zip(address.load_runs(ty)?).for_each(|(result, value)| result.set(value));
            Ok(())
        })?;
        Ok(results.into_iter().map(Variable::get).collect())
    }

    pub fn store(&self, ty: &SpirvType, scalars: &[Val<'b>]) -> Checked {
        self.near_or_far(|address| address.store_runs(ty, scalars))
    }

    /// Copies bytes to here, a word at a time and then the rest one by one.
    pub fn copy_from(&self, source: &Self, size: Val<'b>) {
        let (builder, target, source) = (size.builder(), self.settled(), source.settled());
        let done = builder.variable(size.like(0));
        for bytes in [4_u8, 1] {
            builder.repeat(true, |again| {
                let offset = done.get();
                builder.when(!(size - offset).below(u32::from(bytes)), || {
                    let value = source.memory.load_narrow(source.offset() + offset, bytes);
                    target.memory.store_narrow(target.offset() + offset, bytes, value);
                    done.set(offset + u32::from(bytes));
                    builder.jump(again);
                });
            });
        }
    }

    fn load_runs(&self, ty: &SpirvType) -> Checked<Scalars<'b>> {
        let mut scalars = Scalars::new();
        self.for_each_run(ty, &mut |offset, scalar, count| {
            if scalar.is_narrow() && count > 1 {
                let (per_word, mask) = (32 / scalar.bits, (1u32 << scalar.bits) - 1);
                for word in self.memory.load_vector(offset, jit::Type::I32, count / per_word as usize) {
                    scalars.extend(
                        (0..per_word).map(|piece| scalar.decode(word >> (piece * scalar.bits) & mask)),
                    );
                }
            } else if scalar.is_narrow() {
                scalars.push(scalar.decode(self.memory.load_narrow(offset, scalar.bits as u8 / 8)));
            } else if scalar.class == ScalarClass::Bool {
                let words = self.memory.load_vector(offset, jit::Type::I32, count);
                scalars.extend(words.into_iter().map(|word| scalar.decode(word)));
            } else {
                scalars.extend(self.memory.load_vector(offset, scalar.ir(), count));
            }
        })?;
        Ok(scalars)
    }

    fn store_runs(&self, ty: &SpirvType, mut scalars: &[Val<'b>]) -> Checked {
        self.for_each_run(ty, &mut |offset, scalar, count| {
            let run;
            (run, scalars) = scalars.split_at(count);
            if scalar.is_narrow() && count > 1 {
                let join = |pieces: &[Val<'b>]| {
                    pieces
                        .iter()
                        .rev()
                        .map(|&piece| scalar.encode(piece))
                        .reduce(|high, low| high << scalar.bits | low)
                };
                self.memory.store(
                    offset,
                    &run.chunks(32 / scalar.bits as usize).filter_map(join).collect::<Scalars>(),
                );
            } else if scalar.is_narrow() {
                self.memory.store_narrow(offset, scalar.bits as u8 / 8, scalar.encode(run[0]));
            } else if scalar.class == ScalarClass::Bool {
                self.memory
                    .store(offset, &run.iter().map(|&value| scalar.encode(value)).collect::<Scalars>());
            } else {
                self.memory.store(offset, run);
            }
        })
    }
}
