//! Image instructions, each brought to one [`ImageOperation`] for the environment.

use std::rc::Rc;

use spirv::{BuiltIn, Dim, ImageOperands as Mask, Op};

use super::Translator;
use crate::jit::{Type, Val};
use crate::spirv::environment::{ImageAction, ImageOperands, ImageOperation, ImageType, Slot, TexelAccess};
use crate::spirv::module::types::TypeKind;
use crate::spirv::values::address::{MemoryLayout, ShaderAddress, Sharing};
use crate::spirv::values::pointer::{Pointer, PointerPlace};
use crate::spirv::values::{ImageHandle, Item, Reading, Scalars};
use crate::spirv::words::Model;
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};

/// The bit of a gather's residency code that stands for the texel which it gives last.
const GATHERED_LAST: u32 = 1;

/// What an opcode asks of an image, and which operands follow its coordinate.
#[derive(Clone, Copy)]
struct ImageOpcode {
    action: ImageAction,
    has_reference: bool,
    is_projective: bool,
}

impl ImageOpcode {
    fn of(op: Op) -> Option<ImageOpcode> {
        const GATHER: ImageAction = ImageAction::Gather { component: 0 };
        let (action, has_reference, is_projective) = match without_residency(op).unwrap_or(op) {
            Op::ImageSampleImplicitLod | Op::ImageSampleExplicitLod => (ImageAction::Sample, false, false),
            Op::ImageSampleDrefImplicitLod | Op::ImageSampleDrefExplicitLod => {
                (ImageAction::Sample, true, false)
            }
            Op::ImageSampleProjImplicitLod | Op::ImageSampleProjExplicitLod => {
                (ImageAction::Sample, false, true)
            }
            Op::ImageSampleProjDrefImplicitLod | Op::ImageSampleProjDrefExplicitLod => {
                (ImageAction::Sample, true, true)
            }
            Op::ImageGather => (GATHER, false, false),
            Op::ImageDrefGather => (GATHER, true, false),
            Op::ImageFetch | Op::ImageRead => (ImageAction::Read, false, false),
            Op::ImageWrite => (ImageAction::Write, false, false),
            Op::ImageQuerySize | Op::ImageQuerySizeLod => (ImageAction::QuerySize, false, false),
            Op::ImageQueryLevels => (ImageAction::QueryLevels, false, false),
            Op::ImageQuerySamples => (ImageAction::QuerySamples, false, false),
            Op::ImageQueryLod => (ImageAction::QueryLod, false, false),
            _ => return None,
        };
        Some(ImageOpcode { action, has_reference, is_projective })
    }

    fn uses_sampler(self) -> bool {
        matches!(self.action, ImageAction::Sample | ImageAction::Gather { .. } | ImageAction::QueryLod)
    }
}

/// Gives the instruction that does what a sparse one does, but has no residency code.
fn without_residency(op: Op) -> Option<Op> {
    Some(match op {
        Op::ImageSparseSampleImplicitLod => Op::ImageSampleImplicitLod,
        Op::ImageSparseSampleExplicitLod => Op::ImageSampleExplicitLod,
        Op::ImageSparseSampleDrefImplicitLod => Op::ImageSampleDrefImplicitLod,
        Op::ImageSparseSampleDrefExplicitLod => Op::ImageSampleDrefExplicitLod,
        Op::ImageSparseFetch => Op::ImageFetch,
        Op::ImageSparseGather => Op::ImageGather,
        Op::ImageSparseDrefGather => Op::ImageDrefGather,
        Op::ImageSparseRead => Op::ImageRead,
        _ => return None,
    })
}

pub fn is_image_instruction(op: Op) -> bool {
    matches!(
        op,
        Op::ImageSparseTexelsResident
            | Op::SampledImage
            | Op::Image
            | Op::ImageTexelPointer
            | Op::UntypedImageTexelPointerEXT
    ) || ImageOpcode::of(op).is_some()
}

/// The type that a shader has for the components of an image's texels.
fn component_type(ty: ImageType) -> Type {
    if ty.is_64_bit { Type::I64 } else { ty.texel }
}

/// How many coordinates an image has, without its layer.
fn dimensions(ty: ImageType) -> Checked<usize> {
    match ty.dim {
        Dim::Dim1D | Dim::DimBuffer => Ok(1),
        Dim::Dim2D | Dim::DimSubpassData => Ok(2),
        Dim::Dim3D | Dim::DimCube => Ok(3),
        _ => Err(UNSUPPORTED),
    }
}

/// The first `count` of some scalars, which must have that many.
fn first<'b, const N: usize>(scalars: &[Val<'b>], count: usize) -> Checked<[Option<Val<'b>>; N]> {
    let scalars = scalars.get(..count).ok_or("a vector has too few components")?;
    Ok(std::array::from_fn(|index| scalars.get(index).copied()))
}

impl<'b> Translator<'_, 'b> {
    pub(super) fn image_instruction(&mut self, instruction: SpirvInstruction) -> Checked {
        if let Some(form) = ImageOpcode::of(instruction.op) {
            return self.image_operation(instruction, form);
        }
        let [_, id, image] = leading(instruction.words)?;
        let image = match instruction.op {
            Op::ImageTexelPointer | Op::UntypedImageTexelPointerEXT => {
                return self.texel_pointer(instruction);
            }
            Op::ImageSparseTexelsResident => {
                let code = self
                    .word(image, Reading::Signed)?
                    .filter(|code| code.ty() == Type::I32)
                    .ok_or(MISMATCH)?;
                return self.define(instruction, &[code.eq(0)]);
            }
            Op::SampledImage => match self.values.item(instruction.word(3)?)? {
                Item::Sampler(sampler) => ImageHandle { sampler, ..self.image(image)? },
                // A combined image sampler's descriptor serves as a sampler too.
                Item::Image(combined) => ImageHandle { sampler: combined.sampler, ..self.image(image)? },
                _ => return Err(MISMATCH),
            },
            _ => self.image(image)?,
        };
        self.values.define(id, Item::Image(Rc::new(image)))
    }

    fn image(&mut self, id: Id) -> Checked<ImageHandle<'b>> {
        if let Item::Image(image) = self.values.item(id)? { Ok(*image) } else { Err(MISMATCH) }
    }

    /// Fetches an operand that is a scalar or a vector of `F32` or `I32`.
    fn words(&mut self, id: Id, reading: Reading) -> Checked<Scalars<'b>> {
        let (scalar, scalars) = self.values.numbers(id, reading)?;
        require(scalar.bits <= 32, UNSUPPORTED)?;
        Ok(scalars)
    }

    fn word(&mut self, id: Id, reading: Reading) -> Checked<Option<Val<'b>>> {
        Ok(self.words(id, reading)?.first().copied())
    }

    fn image_operation(&mut self, instruction: SpirvInstruction, form: ImageOpcode) -> Checked {
        let words = instruction.words_from(if form.action == ImageAction::Write { 0 } else { 2 })?;
        let mut words = words.iter().copied();
        let mut next = || words.next().ok_or("it has too few operands");
        let image = self.image(next()?)?;
        let can_sample =
            !image.ty.multisampled && !matches!(image.ty.dim, Dim::DimBuffer | Dim::DimSubpassData);
        require(can_sample && !image.ty.is_64_bit || !form.uses_sampler(), MISMATCH)?;
        let mut operation = ImageOperation {
            action: form.action,
            image_type: image.ty,
            image: image.descriptor,
            sampler: form.uses_sampler().then_some(image.sampler),
            operands: ImageOperands::default(),
        };

        let mut divisor = None;
        match instruction.op {
            Op::ImageQuerySizeLod => operation.operands.lod = self.word(next()?, Reading::Signed)?,
            Op::ImageQuerySize | Op::ImageQueryLevels | Op::ImageQuerySamples => {}
            _ => divisor = self.coordinates(&mut operation, form, next()?)?,
        }
        if form.has_reference {
            let reference = self.word(next()?, Reading::Single)?;
            operation.operands.reference = reference.map(|value| divisor.map_or(value, |q| value / q));
        } else if matches!(instruction.op, Op::ImageGather | Op::ImageSparseGather) {
            operation.action = ImageAction::Gather { component: self.module.integer(next()?)?.min(3) as u8 };
        } else if form.action == ImageAction::Write {
            let texel = self.values.object(next()?)?;
            let scalar =
                texel.ty.scalar.filter(|scalar| scalar.ir() == component_type(image.ty)).ok_or(MISMATCH)?;
            operation.operands.texel = std::array::from_fn(|index| match image.ty.is_64_bit {
                true => {
                    texel.first().filter(|_| index < 2).map(|&value| (value >> (32 * index as u32)).narrow())
                }
                false => Some(scalar.export(*texel.get(index)?)),
            });
        }
        let offsets = self.optional_operands(&mut operation, form, words)?;

        if form.action == ImageAction::Write {
            require(operation.image_type.storage && image.ty.dim != Dim::DimSubpassData, MISMATCH)?;
            self.write_externally(|translator| translator.resources.image(&operation));
            return Ok(());
        }
        let code =
            without_residency(instruction.op).map(|_| self.residency_code(operation, offsets.as_ref()));
        let mut components: Scalars = match offsets {
            // Each offset names the texel that a gather gives last.
            Some(offsets) => (offsets.chunks(2))
                .map(|offset| {
                    operation.operands.offset = [Some(offset[0]), Some(offset[1]), None];
                    self.resources.image(&operation)[3]
                })
                .collect(),
            None => self.resources.image(&operation).into(),
        };
        if image.ty.storage {
            self.polling.note_read(&components, false);
        }
        if image.ty.is_64_bit && form.action == ImageAction::Read {
            let [low, high, zero, alpha] = [0, 1, 2, 3].map(|index| components[index].widen());
            components = Scalars::from_slice(&[low | (high << 32), zero, zero, alpha]);
        }
        let count = self.module.ty(instruction.word(0)?)?.scalars as usize;
        self.define_normalized(instruction, code.into_iter().chain(components).take(count).collect())
    }

    /// Gives the residency code of an operation that reads texels, with the four offsets of a gather if it has them.
    fn residency_code(
        &mut self,
        mut operation: ImageOperation<'b>,
        offsets: Option<&Scalars<'b>>,
    ) -> Val<'b> {
        operation.action = ImageAction::Residency(match operation.action {
            ImageAction::Sample => TexelAccess::Sample,
            ImageAction::Read => TexelAccess::Read,
            _ => TexelAccess::Gather,
        });
        let Some(offsets) = offsets else { return self.resources.image(&operation)[0] };
        offsets.chunks(2).fold(self.builder.int(0), |code, offset| {
            operation.operands.offset = [Some(offset[0]), Some(offset[1]), None];
            code | self.resources.image(&operation)[0] & GATHERED_LAST
        })
    }

    /// Sets an operation's coordinates, and gives what a projection divided them by.
    fn coordinates(
        &mut self,
        operation: &mut ImageOperation<'b>,
        form: ImageOpcode,
        id: Id,
    ) -> Checked<Option<Val<'b>>> {
        let ty = operation.image_type;
        let mut given =
            self.words(id, if form.uses_sampler() { Reading::Single } else { Reading::Signed })?;
        // The third integer coordinate of a cube array counts faces and layers together.
        let is_face = ty.dim == Dim::DimCube && !form.uses_sampler();
        let has_layer = ty.arrayed && !is_face && form.action != ImageAction::QueryLod;
        let count = dimensions(ty)? + usize::from(has_layer);
        let divisor = form.is_projective.then(|| given.get(count).copied().ok_or(MISMATCH)).transpose()?;
        if let Some(divisor) = divisor {
            given[..count].iter_mut().for_each(|coordinate| *coordinate = *coordinate / divisor);
        }
        operation.operands.coordinates = first(&given, count)?;

        if ty.dim == Dim::DimSubpassData {
            require(self.module.model == Model::Fragment, UNSUPPORTED)?;
            let [x, y] = self.stage.input_pixel();
            let layer =
                self.stage.load_input(Slot::BuiltIn { name: BuiltIn::Layer, element: 0 }, None, Type::I32);
            operation.operands.coordinates = [Some(x), Some(y), Some(layer), None];
            operation.image_type = ImageType { arrayed: true, ..ty };
        }
        Ok(divisor)
    }

    /// Reads the mask of image operands and what follows it. Gives the four offsets of a gather, if any.
    fn optional_operands(
        &mut self,
        operation: &mut ImageOperation<'b>,
        form: ImageOpcode,
        mut words: impl Iterator<Item = u32>,
    ) -> Checked<Option<Scalars<'b>>> {
        let mask = Mask::from_bits_truncate(words.next().unwrap_or(0));
        let mut next = || words.next().ok_or("it has too few operands");
        let (operands, dimensions) = (&mut operation.operands, dimensions(operation.image_type)?);
        let mut offsets = None;
        // Operands come in the order of their bits. Those of the memory model are last, and change nothing.
        for operand in mask.iter() {
            match operand {
                Mask::BIAS => operands.bias = self.word(next()?, Reading::Single)?,
                Mask::LOD if form.uses_sampler() => operands.lod = self.word(next()?, Reading::Single)?,
                Mask::LOD => operands.lod = self.word(next()?, Reading::Signed)?,
                Mask::GRAD => {
                    for gradient in &mut operands.gradients {
                        *gradient = first(&self.words(next()?, Reading::Single)?, dimensions)?;
                    }
                }
                Mask::CONST_OFFSET | Mask::OFFSET => {
                    operands.offset = first(&self.words(next()?, Reading::Signed)?, dimensions)?;
                }
                Mask::CONST_OFFSETS => {
                    let pairs = self.values.object(next()?)?;
                    let are_integers = pairs.iter().all(|offset| offset.ty() == Type::I32);
                    require(pairs.len() == 8 && are_integers && dimensions == 2, MISMATCH)?;
                    offsets = Some(Scalars::from_slice(&pairs));
                }
                Mask::SAMPLE => operands.sample = self.word(next()?, Reading::Signed)?,
                Mask::MIN_LOD => operands.min_lod = self.word(next()?, Reading::Single)?,
                _ => {}
            }
        }
        let is_implicit = operands.lod.is_none() && operands.gradients[0][0].is_none();
        if form.action == ImageAction::Sample && is_implicit && !self.module.has_derivatives() {
            operands.lod = Some(self.builder.float(0.0));
        }
        Ok(offsets)
    }

    fn texel_pointer(&mut self, instruction: SpirvInstruction) -> Checked {
        let ([ty, id], is_untyped) = (leading(instruction.words)?, instruction.op != Op::ImageTexelPointer);
        let [image, coordinate, sample] = leading(instruction.words_from(2 + usize::from(is_untyped))?)?;
        let pointer = self.pointer(image)?;
        let image_type = if is_untyped { self.module.ty(instruction.word(2)?)? } else { pointer.ty };
        let (Some(image), &TypeKind::Image(image_type)) = (pointer.descriptor(), &image_type.kind) else {
            return Err(MISMATCH);
        };
        let form = ImageOpcode { action: ImageAction::Read, has_reference: false, is_projective: false };
        let operands = ImageOperands::default();
        let mut operation =
            ImageOperation { action: form.action, image_type, image, sampler: None, operands };
        self.coordinates(&mut operation, form, coordinate)?;
        if image_type.multisampled {
            operation.operands.sample = self.word(sample, Reading::Signed)?;
        }
        let ty = self.module.ty(ty)?.pointee()?;
        require(
            ty.is_unknown()
                || ty.scalars == 1
                    && ty.scalar.is_some_and(|scalar| scalar.ir() == component_type(image_type)),
            MISMATCH,
        )?;
        let (memory, offset) = self.resources.texel_pointer(&operation);
        let mut address = ShaderAddress::new(memory, MemoryLayout::EXPLICIT, Sharing::External);
        address.variable_offset = Some(offset);
        self.define_pointer(id, Pointer { ty, place: PointerPlace::Memory(address) })
    }
}
