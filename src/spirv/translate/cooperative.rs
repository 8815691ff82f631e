//! Loads and stores of cooperative matrices.
//!
//! One check covers all the lines of a matrix, and each line of a block is then one plain access for each subgroup. Where that
//! check fails, a loop moves one scalar at a time, and checks each by itself.

use smallvec::SmallVec;
use spirv::{CooperativeMatrixLayout, CooperativeMatrixUse, MemoryAccess};

use super::Translator;
use crate::jit::ir::{Binary, Convert, OCTET};
use crate::jit::{Owner, Type, Val};
use crate::spirv::module::cooperative::{BLOCK, MatrixShape, require_compute};
use crate::spirv::module::types::{Scalar, SpirvType, TypeKind};
use crate::spirv::operation::cooperative::{self, Major, MatrixBlock};
use crate::spirv::values::Scalars;
use crate::spirv::values::address::{MemoryLayout, OUT_OF_RANGE, ShaderAddress};
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};

const CACHE_LINE: usize = 64;

/// How the components of one line lie in memory. Workgroup memory may have gaps between the scalars that the shader declared.
#[derive(Clone, Copy)]
enum LineEncoding {
    /// Each component is a scalar of this type, in the low bits of so many bytes.
    Consecutive { scalar: Scalar, bytes: u8 },
    /// The line's bytes are dealt out to scalars of another type, which lie `unit` bytes apart.
    Scattered { cell: Scalar, unit: u32 },
}

/// The place of a matrix in memory.
struct MatrixPlace<'b> {
    address: ShaderAddress<'b>,
    shape: MatrixShape,
    component: Scalar,
    major: Major,
    /// The distance between lines as the shader gives it, and the bytes that each of its units takes.
    stride: (Val<'b>, u32),
    encoding: LineEncoding,
}

impl<'m, 'b> Translator<'m, 'b> {
    pub(super) fn load_matrix(&mut self, instruction: SpirvInstruction) -> Checked {
        let [ty, _, pointer, layout, stride] = leading(instruction.words)?;
        let place = self.matrix_place(self.module.ty(ty)?, [pointer, layout, stride])?;
        let scalars = place.load();
        let access = MemoryAccess::from_bits_truncate(instruction.word(5).unwrap_or(0));
        let is_marked = access.intersects(MemoryAccess::VOLATILE | MemoryAccess::MAKE_POINTER_VISIBLE);
        self.polling.note_read(&scalars, place.address.is_coherent || is_marked);
        self.define(instruction, &scalars)
    }

    pub(super) fn store_matrix(&mut self, instruction: SpirvInstruction) -> Checked {
        let [pointer, matrix, layout, stride] = leading(instruction.words)?;
        let matrix = self.object(matrix)?;
        let place = self.matrix_place(matrix.ty, [pointer, layout, stride])?;
        self.write_memory(&place.address, || place.store(&matrix))
    }

    fn matrix_place(
        &mut self,
        ty: &SpirvType,
        [pointer, layout, stride]: [Id; 3],
    ) -> Checked<MatrixPlace<'b>> {
        require_compute(self.module)?;
        let ((shape, component), pointer) = (ty.cooperative()?, self.pointer(pointer)?);
        let address = pointer.address()?.settled();
        let major = match CooperativeMatrixLayout::from_u32(self.module.integer(layout)?) {
            Some(CooperativeMatrixLayout::RowMajorKHR) => Major::Row,
            Some(CooperativeMatrixLayout::ColumnMajorKHR) => Major::Column,
            _ => return Err(UNSUPPORTED),
        };
        let packed = LineEncoding::Consecutive { scalar: component, bytes: component.bits as u8 / 8 };
        let (unit, encoding) = if pointer.ty.is_unknown() {
            (1, packed)
        } else {
            require(matches!(pointer.ty.kind, TypeKind::Scalar | TypeKind::Vector(_)), MISMATCH)?;
            let cell = pointer.ty.scalar.ok_or(MISMATCH)?;
            let is_wide = address.has_wide_halves && cell.is_half();
            let (unit, encoding) = match address.layout {
                MemoryLayout::Uniform { unit: 4 } if is_wide && component.is_half() => {
                    (4, LineEncoding::Consecutive { scalar: Scalar { bits: 32, ..component }, bytes: 4 })
                }
                MemoryLayout::Uniform { unit: 4 } if !is_wide && cell.bits == component.bits => {
                    (4, LineEncoding::Consecutive { scalar: component, bytes: 4 })
                }
                MemoryLayout::Uniform { unit } if unit != cell.bits / 8 => {
                    (unit, LineEncoding::Scattered { cell, unit })
                }
                _ => (cell.bits / 8, packed),
            };
            (unit.saturating_mul(pointer.ty.scalars), encoding)
        };
        self.values.spend(shape.length())?;
        Ok(MatrixPlace {
            address,
            shape,
            component,
            major,
            stride: (self.values.index(stride)?, unit),
            encoding,
        })
    }
}

impl<'b> MatrixPlace<'b> {
    /// Loads through a local, so that the two ways join with no value to carry and each scalar can be read where it is used.
    fn load(&self) -> Scalars<'b> {
        let (builder, length) = (self.stride.0.builder(), self.shape.length());
        let staged = builder.lasting_local(length as u32);
        let load_blocks = |scalar: Scalar, bytes| {
            let is_plain = scalar.bits == 32 || self.quiets_nans();
            self.for_each_block(bytes, |first, lines| {
                let lines = lines.map(|octets| match is_plain {
                    true => builder.load_octets(&octets, bytes, scalar.ir()),
                    false => {
                        scalar.decode(builder.load_octets(&octets, bytes, Type::I32) & low_bits(scalar.bits))
                    }
                });
                let block = cooperative::from_lines(self.shape.role, self.major, lines);
                (first..).zip(block).for_each(|(index, scalar)| builder.set(staged, index, scalar));
            });
            self.prefetch_next(bytes);
        };
        self.whole_or_checked(load_blocks, || {
            self.for_each_scalar(|index, place| builder.set(staged, index, self.load_component(place)));
        });
        (0..length).map(|index| builder.get(staged, index, self.component.ir())).collect()
    }

    fn store(&self, scalars: &[Val<'b>]) {
        let builder = self.stride.0.builder();
        let store_blocks = |scalar: Scalar, bytes| {
            self.for_each_block(bytes, |first, lines| {
                let block: MatrixBlock = std::array::from_fn(|index| scalars[first + index]);
                for (octets, line) in
                    lines.iter().zip(cooperative::to_lines(self.shape.role, self.major, block))
                {
                    builder.store_octets(octets, bytes, scalar.encode(line));
                }
            });
        };
        self.whole_or_checked(store_blocks, || {
            let staged = builder.local(scalars.len() as u32);
            scalars.iter().enumerate().for_each(|(index, &scalar)| builder.set(staged, index, scalar));
            self.for_each_scalar(|index, place| {
                self.store_component(place, builder.get(staged, index, self.component.ir()));
            });
        });
    }

    /// Asks for the lines of the factor that a product most likely loads next, which is one step further along K. They lie
    /// too far apart for the processor to guess.
    fn prefetch_next(&self, bytes: u8) {
        let [rows, columns] = match self.shape.role {
            _ if self.address.memory.owner == Owner::Driver => return,
            CooperativeMatrixUse::MatrixAKHR => [0, self.shape.columns],
            CooperativeMatrixUse::MatrixBKHR => [self.shape.rows, 0],
            CooperativeMatrixUse::MatrixAccumulatorKHR => return,
        };
        let [lines, places] = self.major.order([rows, columns]);
        let (count, builder) =
            (self.major.order([self.shape.rows, self.shape.columns])[0], self.stride.0.builder());
        let distance = (places * usize::from(bytes)).next_multiple_of(CACHE_LINE);
        for (start, stride) in self.starts() {
            (0..count).fold(start + stride * lines + distance, |line, _| {
                builder.prefetch(line);
                line + stride
            });
        }
    }

    /// Gives the address of each subgroup's first line, and the bytes from one line to the next.
    fn starts(&self) -> SmallVec<[(Val<'b>, Val<'b>); 2]> {
        let bases = Self::of_each_subgroup(self.address.memory.base);
        self.extents().zip(bases).map(|((offset, stride), base)| (base + offset, stride)).collect()
    }

    /// Whether halves take the conversion that is part of a load. A product would quiet the NaNs of its factors anyway.
    fn quiets_nans(&self) -> bool {
        matches!(self.encoding, LineEncoding::Consecutive { scalar, bytes: 2 } if scalar.is_half())
            && self.shape.role != CooperativeMatrixUse::MatrixAccumulatorKHR
    }

    /// Gives a value as each subgroup of the vector has it. One that is not active gets the other's, and so may read there.
    fn of_each_subgroup(value: Val<'b>) -> SmallVec<[Val<'b>; 2]> {
        match value.builder().lanes() as usize {
            OCTET => SmallVec::from_slice(&[value.first()]),
            _ => SmallVec::from_slice(&[value.first(), value.last()]),
        }
    }

    /// Gives the offset of each subgroup's first line, and the bytes from one line to the next, as `I64`.
    fn extents(&self) -> impl Iterator<Item = (Val<'b>, Val<'b>)> {
        let [offsets, strides] = [self.address.offset(), self.stride.0].map(Self::of_each_subgroup);
        offsets
            .into_iter()
            .zip(strides)
            .map(|(offset, stride)| (offset.widen(), stride.widen() * self.stride.1))
    }

    /// Emits `whole` for vectors whose matrices are all in range, with how a component is stored, and `checked` for others.
    fn whole_or_checked(&self, whole: impl Fn(Scalar, u8), checked: impl Fn()) {
        let LineEncoding::Consecutive { scalar, bytes } = self.encoding else { return checked() };
        let builder = self.stride.0.builder();
        let [lines, length] = self.major.order([self.shape.rows, self.shape.columns]);
        let sizes = Self::of_each_subgroup(self.address.memory.size);
        let overruns =
            self.extents().zip(sizes).fold(builder.bool(false), |overruns, ((offset, stride), size)| {
                overruns | size.widen().below(offset + stride * (lines - 1) + length * usize::from(bytes))
            });
        // A physical pointer has no range to leave. The allocator keeps the registers of the second arm.
        match self.address.is_physical() {
            true => whole(scalar, bytes),
            false => {
                builder.branch(overruns, |overruns| if overruns { checked() } else { whole(scalar, bytes) })
            }
        }
    }

    /// Visits the index of each block's first scalar, with the address of each of its lines in each subgroup.
    fn for_each_block(&self, bytes: u8, mut visit: impl FnMut(usize, [SmallVec<[Val<'b>; 2]>; BLOCK])) {
        let mut next = self.starts();
        let [lines, length] = self.major.order([self.shape.rows, self.shape.columns]);
        for line in (0..lines).step_by(BLOCK) {
            let starts: [SmallVec<[Val; 2]>; BLOCK] = std::array::from_fn(|_| {
                next.iter_mut().map(|(start, stride)| std::mem::replace(start, *start + *stride)).collect()
            });
            for place in (0..length).step_by(BLOCK) {
                let ([row, column], distance) = (self.major.order([line, place]), place * usize::from(bytes));
                let addresses =
                    starts.each_ref().map(|line| line.iter().map(|&start| start + distance).collect());
                visit(self.shape.block_start(row, column), addresses);
            }
        }
    }

    /// Emits a loop that visits the index of each scalar, with its line and its place in that.
    fn for_each_scalar(&self, visit: impl FnOnce(Val<'b>, [Val<'b>; 2])) {
        let builder = self.stride.0.builder();
        // With a count that is not a constant, this rare loop is not unrolled.
        let count = builder.int(self.shape.length() as u32).shuffle(builder.lane_index()).first();
        builder.count(builder.int(0), count, 1, |index| {
            let lane = builder.lane_index() & (BLOCK - 1);
            visit(index, self.major.order(cooperative::position(self.shape, index, lane)));
        });
    }

    /// Gives the offset of a byte of a line. One that would wrap is out of every range.
    fn offset(&self, line: Val<'b>, byte: Val<'b>) -> Val<'b> {
        let start = self.address.offset().widen() + line.widen() * self.stride.0.widen() * self.stride.1;
        (start + byte.widen()).unsigned_min(OUT_OF_RANGE).narrow()
    }

    /// Gives the offset and the bits of each piece of a component that is dealt out to other scalars, from the lowest on.
    fn pieces(&self, [line, place]: [Val<'b>; 2], cell: Scalar, unit: u32) -> (Scalars<'b>, u32) {
        let bits = cell.bits.min(self.component.bits);
        let offset = |piece| {
            let byte = place * (self.component.bits / 8) + piece * bits / 8;
            let [cells, inside] = [Binary::UDiv, Binary::URem].map(|op| byte.binary(op, cell.bits / 8));
            self.offset(line, cells * unit + inside)
        };
        ((0..self.component.bits / bits).map(offset).collect(), bits)
    }

    fn load_component(&self, [line, place]: [Val<'b>; 2]) -> Val<'b> {
        let memory = self.address.memory;
        match self.encoding {
            LineEncoding::Consecutive { scalar, bytes } => {
                let offset = self.offset(line, place * u32::from(bytes));
                let bits = memory.load_narrow(offset, scalar.bits as u8 / 8);
                if self.quiets_nans() {
                    bits.convert(Convert::HalfToFloat, Type::F32)
                } else {
                    scalar.decode(bits)
                }
            }
            LineEncoding::Scattered { cell, unit } => {
                let (offsets, bits) = self.pieces([line, place], cell, unit);
                let load = |offset| match self.address.has_wide_halves && cell.is_half() {
                    true => cell.encode(memory.load(offset, Type::F32)),
                    false => memory.load_narrow(offset, bits as u8 / 8),
                };
                let pieces = offsets.into_iter().zip((0..).step_by(bits as usize));
                self.component
                    .decode(pieces.fold(line.like(0), |all, (offset, shift)| all | load(offset) << shift))
            }
        }
    }

    fn store_component(&self, [line, place]: [Val<'b>; 2], value: Val<'b>) {
        let memory = self.address.memory;
        match self.encoding {
            LineEncoding::Consecutive { scalar, bytes } => {
                memory.store_narrow(self.offset(line, place * u32::from(bytes)), bytes, scalar.encode(value));
            }
            LineEncoding::Scattered { cell, unit } => {
                let (offsets, bits) = self.pieces([line, place], cell, unit);
                for (offset, shift) in offsets.into_iter().zip((0..).step_by(bits as usize)) {
                    let piece = self.component.encode(value) >> shift & low_bits(bits);
                    match self.address.has_wide_halves && cell.is_half() {
                        true => memory.store(offset, &[cell.decode(piece)]),
                        false => memory.store_narrow(offset, bits as u8 / 8, piece),
                    }
                }
            }
        }
    }
}

fn low_bits(count: u32) -> u32 {
    u32::MAX >> (32 - count)
}
