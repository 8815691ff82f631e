//! Image operations: the specification's chapter of that name, as IR.
//!
//! The code is specialised on the keys of a view and a sampler. Where a shader picks its descriptors at run time
//! it calls the same code out of line, through [`Routines`], and so gets the same bytes.

mod access;
mod addressing;
mod cube;
mod filter;
mod footprint;
mod inline_cache;
mod placeholder;
mod residency;
mod routine;
mod sample;
mod window;
mod ycbcr;

use super::AbiStruct;
use super::texel::{self, Color};
use crate::format::Format;
use crate::jit::{Builder, Type, Val};
use crate::resource::{SamplerKey, Swizzle, ViewKey};
use crate::spirv::environment::{ImageAction, ImageOperands, ImageOperation, ImageType, TexelAccess};
use addressing::{MipLevel, ViewLayout};

pub(super) use access::{atomic_texel, nearest_words};
pub(super) use filter::between_four;
pub use inline_cache::{InlineCache, InlineCaches};
pub use routine::Routines;
pub(super) use sample::sample;

/// Which paths for common cases an image operation has beside its general one. They give the same bytes in less time,
/// and take longer to compile. Each variant includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FastPaths {
    None,
    /// A linear filter leaves out the texels that have no weight in any lane.
    ZeroWeights,
    /// The lanes are a block of pixels, so their texels are likely to lie close together, and are loaded as whole rows.
    Windows,
}

/// An image view that is not null.
#[derive(Clone, Copy)]
pub(super) struct View<'b> {
    layout: ViewLayout<'b>,
    key: ViewKey,
    format: &'static Format,
    fast_paths: FastPaths,
}

impl<'b> View<'b> {
    pub fn new(descriptor: Val<'b>, key: ViewKey, image_type: ImageType) -> Option<Self> {
        Some(View {
            layout: ViewLayout::new(descriptor, key, image_type),
            key,
            format: key.format()?,
            fast_paths: FastPaths::None,
        })
    }

    pub fn with(self, fast_paths: FastPaths) -> Self {
        View { fast_paths, ..self }
    }

    /// The offset of a texel in the first layer of the base level, in a view that is not large.
    pub fn base_texel(self, [x, y]: [Val<'b>; 2], sample: Option<Val<'b>>) -> Val<'b> {
        self.layout.base_level().rows().row(y, y.like(0), sample).texel(x, self.format.bytes)
    }

    fn swizzle(self, color: Color<'b>) -> Color<'b> {
        let [zero, .., one] = texel::missing(self.layout.builder(), color[0].ty());
        self.key.swizzle().map(|source| match source {
            Swizzle::Zero => zero,
            Swizzle::One => one,
            channel => color[channel as usize],
        })
    }
}

#[derive(Clone, Copy)]
pub(super) struct BoundSampler<'b> {
    descriptor: AbiStruct<'b>,
    key: SamplerKey,
}

impl<'b> BoundSampler<'b> {
    pub fn new(descriptor: Val<'b>, key: SamplerKey) -> Self {
        BoundSampler { descriptor: AbiStruct(descriptor), key }
    }
}

pub(super) fn result_type(action: ImageAction, image_type: ImageType) -> Type {
    match action {
        ImageAction::QuerySize
        | ImageAction::QueryLevels
        | ImageAction::QuerySamples
        | ImageAction::Residency(_) => Type::I32,
        ImageAction::QueryLod => Type::F32,
        _ => image_type.texel,
    }
}

/// Takes the derivatives that an implicit level of detail needs, while the lanes of each quad are still together.
/// A quad shares them, so that it reads one level.
pub(super) fn with_explicit_gradients<'b>(operation: &ImageOperation<'b>) -> ImageOperands<'b> {
    let mut operands = operation.operands;
    let implicit = operands.lod.is_none() && operands.gradients[0][0].is_none();
    if implicit
        && matches!(
            operation.action,
            ImageAction::Sample | ImageAction::QueryLod | ImageAction::Residency(TexelAccess::Sample)
        )
    {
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
    sampler: Option<BoundSampler<'b>>,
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
        // Only a decoded copy is large, and no valid shader writes one.
        (ImageAction::Write, _) if view.key.is_large() => zeros,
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
        (ImageAction::QuerySize, _) => access::size(view.layout, operands.lod),
        (ImageAction::QueryLevels, _) => [view.layout.levels(); 4],
        (ImageAction::QuerySamples, _) => [builder.int(view.key.samples()); 4],
        (ImageAction::Residency(access), _) => [residency::code(view, sampler, access, operands); 4],
        (_, None) => zeros,
    };
    result.map(|component| component.bitcast(ty))
}
