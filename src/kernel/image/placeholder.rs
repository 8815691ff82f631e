//! Views of a few texels of one colour, which engines bind wherever a material has no texture.

use ash::vk::SamplerAddressMode as Mode;
use smallvec::SmallVec;

use super::FastPaths;
use super::filter::Filter;
use crate::format::Numeric;
use crate::jit::ir::RowShape;
use crate::jit::{Stability, Val};

/// A placeholder is at most so many texels wide and high.
const MAX_SIZE: u32 = 4;
const TEXEL_BYTES: u32 = 4;

/// Tests whether a view is a placeholder, if it is of a kind that may be one. Gives the answer, which is uniform, and the word of
/// its texels. A filter then gives that texel's colour at every point.
pub fn test<'b>(Filter { view, sampler, reference }: Filter<'b>) -> Option<[Val<'b>; 2]> {
    let (layout, memory) = (view.layout, view.layout.memory());
    let is_plain = layout.axes() == 2
        && !layout.is_cube()
        && !layout.image_type.arrayed
        && !view.key.is_mipmapped()
        && !view.key.is_large();
    let may_be_one = view.fast_paths > FastPaths::None
        && is_plain
        && view.format.bytes == TEXEL_BYTES
        && matches!(view.format.numeric, Numeric::Unorm | Numeric::Srgb)
        && memory.stability == Stability::Constant
        && reference.is_none()
        && !sampler.key.address_modes()[..2].contains(&Mode::CLAMP_TO_BORDER);
    if !may_be_one {
        return None;
    }
    let (builder, level) = (layout.builder(), layout.base_level());
    let ([width, height, _], zero) = (level.extent, builder.int(0));
    let row = |y: u32| level.rows().row((height - 1).min(y), zero, None).texel(zero, TEXEL_BYTES);
    let is_small =
        width.max(height).le(MAX_SIZE) & (row(MAX_SIZE - 1) + MAX_SIZE * TEXEL_BYTES).le(memory.size);
    let found = builder.either(is_small, 2, |is_small| {
        if !is_small {
            return [builder.bool(false), zero][..].into();
        }
        let (first, per_vector) = (memory.load(zero, zero.ty()), builder.lanes() / MAX_SIZE);
        let differences = (0..MAX_SIZE).step_by(per_vector as usize).fold(zero, |bits, top| {
            let rows: SmallVec<[_; 4]> = (top..top + per_vector).map(|y| [memory.base, row(y)]).collect();
            let shape = RowShape { columns: MAX_SIZE as u8, bytes: TEXEL_BYTES as u8, word: 0 };
            bits | builder.load_rows(&rows, shape, None) ^ first
        });
        let is_padding = (builder.lane_index() & (MAX_SIZE - 1)).ge(width);
        [(differences.eq(0) | is_padding).holds_everywhere(), first][..].into()
    });
    Some([found[0], found[1]])
}
