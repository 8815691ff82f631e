//! Operations on integer coordinates, with no sampler: reads, writes, atomics and the size query.

use std::mem::offset_of;

use super::{Geometry, View};
use crate::jit::{Memory, Stability, Type, Val};
use crate::kernel::texel::{self, Color, Words};
use crate::resource::ImageDescriptor;
use crate::spirv::environment::{ImageOperands, ImageOperation};

/// A texel that integer coordinates name.
struct Place<'b> {
    /// The start of its row, in the unit of the descriptor's pitches.
    row: Val<'b>,
    x: Val<'b>,
    /// Whether every coordinate is in range.
    inside: Val<'b>,
}

impl<'b> Place<'b> {
    /// The texel's offset in a view that is not large. If any coordinate is out of range, so is the offset.
    fn checked_offset(&self, bytes: u32) -> Val<'b> {
        self.inside.select(self.row + self.x * bytes, i32::MAX)
    }
}

fn locate<'b>(geometry: Geometry<'b>, operands: &ImageOperands<'b>, samples: Val<'b>) -> Place<'b> {
    let builder = geometry.builder();
    let zero = builder.int(0);
    let index = operands.lod.unwrap_or(zero);
    let level = geometry.level(index);
    let mut inside =
        if index.known() == Some(0) { builder.bool(true) } else { index.below(geometry.levels()) };
    let (mut row, mut x) = (level.offset, zero);

    // The faces of a cube are layers here.
    let layered = geometry.image_type.arrayed || geometry.is_cube();
    for (operand, axis) in (0..geometry.axes()).chain(layered.then_some(2)).enumerate() {
        let shift = operands.offset.get(operand).copied().flatten().unwrap_or(zero);
        let coordinate = operands.coordinates[operand].unwrap_or(zero) + shift;
        inside = inside & coordinate.below(level.extent[axis]);
        match axis {
            0 => x = coordinate,
            _ => row = row + coordinate * [level.row_pitch, level.layer_pitch][axis - 1],
        }
    }
    if let Some(mut sample) = operands.sample {
        // A pass may render an attachment of one sample as if it had more, all alike.
        if geometry.image_type.dim == spirv::Dim::DimSubpassData {
            sample = sample & (samples - 1);
        }
        inside = inside & sample.below(samples);
        row = row + sample * geometry.descriptor.int(offset_of!(ImageDescriptor, sample_pitch));
    }
    Place { row, x, inside }
}

pub fn read<'b>(view: View<'b>, operands: &ImageOperands<'b>) -> Color<'b> {
    let View { geometry, format, key } = view;
    let (place, memory) =
        (locate(geometry, operands, geometry.builder().int(key.samples())), geometry.memory());
    let words = if key.is_large() {
        let base = memory.base + view.offset(place.row, place.x);
        let size = place.inside.select(place.x.like(format.bytes), 0);
        texel::load(Memory { base, size, ..memory }, place.x.like(0), format.bytes)
    } else {
        texel::load(memory, place.checked_offset(format.bytes), format.bytes)
    };
    view.swizzle(texel::decode(format, &words))
}

/// The words of the texel of the base level that is nearest to some coordinates.
pub fn nearest_words<'b>(view: View<'b>, coordinates: [Val<'b>; 3]) -> Words<'b> {
    let (level, memory) = (view.geometry.base_level(), view.geometry.memory());
    let [x, y, z] = [0, 1, 2].map(|axis| coordinates[axis].clamp(0, level.extent[axis] - 1));
    let offset = view.offset(y * level.row_pitch + z * level.layer_pitch, x);
    texel::load(Memory::unchecked_of_application(memory.base, memory.stability), offset, view.format.bytes)
}

pub fn write<'b>(View { geometry, format, key }: View<'b>, operands: &ImageOperands<'b>) {
    let offset =
        locate(geometry, operands, geometry.builder().int(key.samples())).checked_offset(format.bytes);
    let color = operands.texel.map(|component| component.unwrap_or(offset.like(0)));
    texel::store(geometry.memory(), offset, format.bytes, &texel::encode(format, color));
    if key.is_watched() {
        let word = geometry.descriptor.address(ImageDescriptor::WRITTEN_FIELD);
        let written = Memory::unchecked(word, Stability::Mutable);
        // Only the first write changes the word, so that threads do not take its cache line from each other.
        offset.builder().when(written.load(0, Type::I32).eq(0), || written.store(0, &[offset.like(1)]));
    }
}

/// Where the texel of an atomic operation lies. Only formats of one word have those, so no key is needed.
pub fn atomic_texel<'b>(descriptor: Val<'b>, operation: &ImageOperation<'b>) -> (Memory<'b>, Val<'b>) {
    let geometry = Geometry::new(descriptor, operation.image_type);
    let sample_pitch = geometry.descriptor.int(offset_of!(ImageDescriptor, sample_pitch));
    let samples = geometry.base_level().layer_pitch / sample_pitch.max(1);
    (geometry.memory(), locate(geometry, &operation.operands, samples).checked_offset(4))
}

pub fn size<'b>(geometry: Geometry<'b>, lod: Option<Val<'b>>) -> Color<'b> {
    let extent = lod.map_or_else(|| geometry.base_level(), |index| geometry.level(index)).extent;
    let layers = if geometry.is_cube() { extent[2] / 6 } else { extent[2] };
    std::array::from_fn(|axis| if axis < geometry.axes() { extent[axis] } else { layers })
}
