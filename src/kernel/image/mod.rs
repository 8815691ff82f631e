//! Image operations: the specification's chapter of that name, as IR.
//!
//! The code is specialised on the keys of a view and a sampler. Where a shader picks its descriptors at run time
//! it calls the same code out of line, through [`Routines`], and so gets the same bytes.

mod access;
mod cube;
mod filter;
mod footprint;
mod inline_cache;
mod routine;
mod sample;
mod ycbcr;

use std::mem::offset_of;

use spirv::Dim;

use super::AbiStruct;
use super::texel::{self, Color};
use crate::format::Format;
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::resource::{ImageDescriptor, SamplerKey, Swizzle, ViewKey};
use crate::spirv::environment::{ImageAction, ImageOperands, ImageOperation, ImageType};

pub(super) use access::{atomic_texel, nearest_words};
pub(super) use filter::between_four;
pub use inline_cache::{InlineCache, InlineCaches};
pub use routine::Routines;
pub(super) use sample::sample;

/// The extent and the layout of an image, as a descriptor gives them. Its address is uniform.
#[derive(Clone, Copy)]
struct Geometry<'b> {
    descriptor: AbiStruct<'b>,
    image_type: ImageType,
    /// Zero, but for the chroma of a multi-planar view.
    plane: usize,
}

/// One mip level, which may differ by lane.
#[derive(Clone, Copy)]
struct Level<'b> {
    /// The width, the height, and the slices or layers.
    extent: [Val<'b>; 3],
    offset: Val<'b>,
    row_pitch: Val<'b>,
    layer_pitch: Val<'b>,
}

impl<'b> Geometry<'b> {
    fn new(descriptor: Val<'b>, image_type: ImageType) -> Self {
        Geometry { descriptor: AbiStruct(descriptor), image_type, plane: 0 }
    }

    fn builder(self) -> &'b Builder {
        self.descriptor.0.builder()
    }

    /// How many coordinates address a texel of one layer.
    fn axes(self) -> usize {
        match self.image_type.dim {
            Dim::Dim1D | Dim::DimBuffer => 1,
            Dim::Dim3D => 3,
            _ => 2,
        }
    }

    fn is_cube(self) -> bool {
        self.image_type.dim == Dim::DimCube
    }

    fn levels(self) -> Val<'b> {
        self.descriptor.int(offset_of!(ImageDescriptor, levels))
    }

    fn level(self, index: Val<'b>) -> Level<'b> {
        let fields = [
            offset_of!(ImageDescriptor, width),
            offset_of!(ImageDescriptor, height),
            offset_of!(ImageDescriptor, depth),
        ];
        let table = |field| self.descriptor.lookup(field, index, Type::I32);
        Level {
            extent: std::array::from_fn(|axis| match self.descriptor.int(fields[axis]) {
                base if axis < self.axes() && index.known() != Some(0) => (base >> index).max(1),
                base => base,
            }),
            offset: table(offset_of!(ImageDescriptor, level_offset)),
            row_pitch: table(offset_of!(ImageDescriptor, row_pitch)),
            layer_pitch: table(offset_of!(ImageDescriptor, layer_pitch)),
        }
    }

    fn base_level(self) -> Level<'b> {
        self.level(self.builder().int(0))
    }

    fn memory(self) -> Memory<'b> {
        Memory::of_application(
            self.descriptor.address(ImageDescriptor::address_field(self.plane)),
            self.descriptor.int(offset_of!(ImageDescriptor, size)),
            if self.image_type.storage { Stability::Mutable } else { Stability::Constant },
        )
    }
}

/// An image view that is not null.
#[derive(Clone, Copy)]
pub(super) struct View<'b> {
    geometry: Geometry<'b>,
    key: ViewKey,
    format: &'static Format,
}

impl<'b> View<'b> {
    pub fn new(descriptor: Val<'b>, key: ViewKey, image_type: ImageType) -> Option<Self> {
        Some(View { geometry: Geometry::new(descriptor, image_type), key, format: key.format()? })
    }

    /// The offset of a texel from the start of the view: `I64` if the view is large, and otherwise `I32`. `row` is a sum
    /// of the descriptor's offsets and pitches.
    fn offset(self, row: Val<'b>, x: Val<'b>) -> Val<'b> {
        let column = x * self.format.bytes;
        if self.key.is_large() {
            row.widen() * ImageDescriptor::LARGE_UNIT + column.widen()
        } else {
            row + column
        }
    }

    fn swizzle(self, color: Color<'b>) -> Color<'b> {
        let [zero, .., one] = texel::missing(self.geometry.builder(), color[0].ty());
        self.key.swizzle().map(|source| match source {
            Swizzle::Zero => zero,
            Swizzle::One => one,
            channel => color[channel as usize],
        })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Sampler<'b> {
    descriptor: AbiStruct<'b>,
    key: SamplerKey,
}

impl<'b> Sampler<'b> {
    pub fn new(descriptor: Val<'b>, key: SamplerKey) -> Self {
        Sampler { descriptor: AbiStruct(descriptor), key }
    }
}

pub(super) fn result_type(action: ImageAction, image_type: ImageType) -> Type {
    match action {
        ImageAction::QuerySize | ImageAction::QueryLevels | ImageAction::QuerySamples => Type::I32,
        ImageAction::QueryLod => Type::F32,
        _ => image_type.texel,
    }
}

/// Takes the derivatives that an implicit level of detail needs, while the lanes of each quad are still together.
/// A quad shares them, so that it reads one level.
pub(super) fn with_explicit_gradients<'b>(operation: &ImageOperation<'b>) -> ImageOperands<'b> {
    let mut operands = operation.operands;
    let implicit = operands.lod.is_none() && operands.gradients[0][0].is_none();
    if implicit && matches!(operation.action, ImageAction::Sample | ImageAction::QueryLod) {
        for (gradient, neighbour) in operands.gradients.iter_mut().zip([1, 2]) {
            *gradient = std::array::from_fn(|axis| {
                let coordinate = operands.coordinates[axis]?;
                Some(coordinate.quad_swizzle([neighbour; 4]) - coordinate.quad_swizzle([0; 4]))
            });
        }
    }
    operands
}

/// Emits an operation. A null view reads as zeros and ignores writes.
pub(super) fn perform<'b>(
    builder: &'b Builder,
    action: ImageAction,
    image_type: ImageType,
    view: Option<View<'b>>,
    sampler: Option<Sampler<'b>>,
    operands: &ImageOperands<'b>,
) -> Color<'b> {
    let ty = result_type(action, image_type);
    let zeros = [builder.constant(ty, 0); 4];
    let Some(view) = view else { return zeros };
    let result = match (action, sampler) {
        // No valid shader asks for these, and the texels of such a view do not lie as they expect.
        (ImageAction::Gather { .. } | ImageAction::Read | ImageAction::Write, _)
            if view.format.is_ycbcr() =>
        {
            zeros
        }
        (ImageAction::Sample, Some(sampler)) => sample::sample(view, sampler, operands),
        (ImageAction::Gather { component }, Some(sampler)) => {
            sample::gather(view, sampler, operands, component)
        }
        (ImageAction::QueryLod, Some(sampler)) => sample::query_lod(view, sampler, operands),
        (ImageAction::Read, _) => access::read(view, operands),
        (ImageAction::Write, _) => {
            access::write(view, operands);
            zeros
        }
        (ImageAction::QuerySize, _) => access::size(view.geometry, operands.lod),
        (ImageAction::QueryLevels, _) => [view.geometry.levels(); 4],
        (ImageAction::QuerySamples, _) => [builder.int(view.key.samples()); 4],
        (_, None) => zeros,
    };
    result.map(|component| component.bitcast(ty))
}
