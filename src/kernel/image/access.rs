//! Operations on integer coordinates, with no sampler: reads, writes, atomics and the size query.

use std::mem::offset_of;

use super::{MipLevel, View, ViewLayout, window};
use crate::jit::{Memory, Stability, Type, Val};
use crate::kernel::texel::{self, Color, Words};
use crate::resource::{ImageDescriptor, ViewKey};
use crate::spirv::environment::{ImageOperands, ImageOperation};

/// A texel that integer coordinates name.
struct NamedTexel<'b> {
    offset: Val<'b>,
    /// Whether every coordinate is in range.
    inside: Val<'b>,
}

impl<'b> NamedTexel<'b> {
    /// The texel's offset in a view that is not large. If any coordinate is out of range, so is the offset.
    fn checked_offset(&self) -> Val<'b> {
        self.inside.select(self.offset, i32::MAX)
    }
}

/// Gives the level and the texel that integer coordinates name, and whether those are in range.
pub fn named_texel<'b>(
    layout: ViewLayout<'b>,
    operands: &ImageOperands<'b>,
) -> (MipLevel<'b>, [Val<'b>; 3], Val<'b>) {
    let builder = layout.builder();
    let zero = builder.int(0);
    let index = operands.lod.unwrap_or(zero);
    let level = layout.level(index);
    let mut inside = if index.known() == Some(0) { builder.bool(true) } else { index.below(layout.levels()) };
    if let Some(min_lod) = layout.min_lod() {
        inside = inside & index.ge(min_lod.to_int());
    }
    let mut texel = [zero; 3];

    // The faces of a cube are layers here.
    let layered = layout.image_type.arrayed || layout.is_cube();
    for (operand, axis) in (0..layout.axes()).chain(layered.then_some(2)).enumerate() {
        let shift = operands.offset.get(operand).copied().flatten().unwrap_or(zero);
        let coordinate = operands.coordinates[operand].unwrap_or(zero) + shift;
        inside = inside & coordinate.below(level.extent[axis]);
        texel[axis] = coordinate;
    }
    (level, texel, inside)
}

fn locate<'b>(
    layout: ViewLayout<'b>,
    operands: &ImageOperands<'b>,
    samples: Val<'b>,
    bytes: u32,
) -> NamedTexel<'b> {
    let (level, texel, mut inside) = named_texel(layout, operands);
    let mut sample = operands.sample;
    if let Some(sample) = &mut sample {
        // A pass may render an attachment of one sample as if it had more, all alike.
        if layout.image_type.dim == spirv::Dim::DimSubpassData {
            *sample = *sample & (samples - 1);
        }
        inside = inside & sample.below(samples);
    }
    NamedTexel { offset: level.rows().row(texel[1], texel[2], sample).texel(texel[0], bytes), inside }
}

pub fn read<'b>(view: View<'b>, operands: &ImageOperands<'b>) -> Color<'b> {
    let View { layout, format, key, .. } = view;
    let (place, memory) =
        (locate(layout, operands, layout.builder().int(key.samples()), format.bytes), layout.memory());
    let words = if key.is_large() {
        let zero = layout.builder().int(0);
        let (base, size) = (memory.base + place.offset, place.inside.select(zero.like(format.bytes), 0));
        texel::load(Memory { base, size, ..memory }, zero, format.bytes)
    } else {
        let offset = place.checked_offset();
        window::load_block(view, place.offset, place.inside, || texel::load(memory, offset, format.bytes))
    };
    view.swizzle(texel::decode(format, &words))
}

/// The words of the texel of the base level that is nearest to some coordinates.
pub fn nearest_words<'b>(view: View<'b>, coordinates: [Val<'b>; 3]) -> Words<'b> {
    let (level, memory) = (view.layout.base_level(), view.layout.memory());
    let [x, y, z] = [0, 1, 2].map(|axis| coordinates[axis].clamp(0, level.extent[axis] - 1));
    let offset = level.rows().row(y, z, None).texel(x, view.format.bytes);
    texel::load(Memory::unchecked_of_application(memory.base, memory.stability), offset, view.format.bytes)
}

pub fn write<'b>(View { layout, format, key, .. }: View<'b>, operands: &ImageOperands<'b>) {
    let offset = locate(layout, operands, layout.builder().int(key.samples()), format.bytes).checked_offset();
    let color = operands.texel.map(|component| component.unwrap_or(offset.like(0)));
    texel::store(layout.memory(), offset, format.bytes, &texel::encode(format, color));
    if key.is_watched() {
        let word = layout.descriptor.address(offset_of!(ImageDescriptor, written));
        let written = Memory::unchecked(word, Stability::Mutable);
        // Only the first write changes the word, so that threads do not take its cache line from each other.
        offset.builder().when(written.load(0, Type::I32).eq(0), || written.store(0, &[offset.like(1)]));
    }
}

/// Locates the texel of an atomic operation. Only formats of one component have those, so no key is needed.
pub fn atomic_texel<'b>(descriptor: Val<'b>, operation: &ImageOperation<'b>) -> (Memory<'b>, Val<'b>) {
    let layout = ViewLayout::new(descriptor, ViewKey::default(), operation.image_type);
    let bytes = if operation.image_type.is_64_bit { 8 } else { 4 };
    (layout.memory(), locate(layout, &operation.operands, layout.samples(), bytes).checked_offset())
}

pub fn size<'b>(layout: ViewLayout<'b>, lod: Option<Val<'b>>) -> Color<'b> {
    let extent = lod.map_or_else(|| layout.base_level(), |index| layout.level(index)).extent;
    let layers = if layout.is_cube() { extent[2] / 6 } else { extent[2] };
    std::array::from_fn(|axis| if axis < layout.axes() { extent[axis] } else { layers })
}
