//! Operations on integer coordinates, with no sampler: reads, writes, atomics and the size query.

use std::mem::offset_of;

use super::{Geometry, View};
use crate::jit::{Memory, Val};
use crate::kernel::texel::{self, Color};
use crate::resource::ImageDescriptor;
use crate::spirv::environment::{ImageOperands, ImageOperation};

/// The offset of a texel. If any coordinate is out of range, so is the offset.
fn locate<'b>(geometry: Geometry<'b>, operands: &ImageOperands<'b>, bytes: u32, samples: Val<'b>) -> Val<'b> {
    let builder = geometry.builder();
    let zero = builder.int(0);
    let index = operands.lod.unwrap_or(zero);
    let level = geometry.level(index);
    let mut inside =
        if index.known() == Some(0) { builder.bool(true) } else { index.below(geometry.levels()) };
    let mut offset = level.offset;

    // The faces of a cube are layers here.
    let layered = geometry.image_type.arrayed || geometry.is_cube();
    let pitches = [zero.like(bytes), level.row_pitch, level.layer_pitch];
    for (operand, axis) in (0..geometry.axes()).chain(layered.then_some(2)).enumerate() {
        let shift = operands.offset.get(operand).copied().flatten().unwrap_or(zero);
        let coordinate = operands.coordinates[operand].unwrap_or(zero) + shift;
        inside = inside & coordinate.below(level.extent[axis]);
        offset = offset + coordinate * pitches[axis];
    }
    if let Some(mut sample) = operands.sample {
        // A pass may render an attachment of one sample as if it had more, all alike.
        if geometry.image_type.dim == spirv::Dim::DimSubpassData {
            sample = sample & (samples - 1);
        }
        inside = inside & sample.below(samples);
        offset = offset + sample * geometry.descriptor.int(offset_of!(ImageDescriptor, sample_pitch));
    }
    inside.select(offset, i32::MAX)
}

pub fn read<'b>(view: View<'b>, operands: &ImageOperands<'b>) -> Color<'b> {
    let View { geometry, format, key } = view;
    let offset = locate(geometry, operands, format.bytes, geometry.builder().int(key.samples()));
    view.swizzle(texel::decode(format, &texel::load(geometry.memory(), offset, format.bytes)))
}

pub fn write<'b>(View { geometry, format, key }: View<'b>, operands: &ImageOperands<'b>) {
    let offset = locate(geometry, operands, format.bytes, geometry.builder().int(key.samples()));
    let color = operands.texel.map(|component| component.unwrap_or(offset.like(0)));
    texel::store(geometry.memory(), offset, format.bytes, &texel::encode(format, color));
}

/// Where the texel of an atomic operation lies. Only formats of one word have those, so no key is needed.
pub fn atomic_texel<'b>(descriptor: Val<'b>, operation: &ImageOperation<'b>) -> (Memory<'b>, Val<'b>) {
    let geometry = Geometry::new(descriptor, operation.image_type);
    let sample_pitch = geometry.descriptor.int(offset_of!(ImageDescriptor, sample_pitch));
    let samples = geometry.base_level().layer_pitch / sample_pitch.max(1);
    (geometry.memory(), locate(geometry, &operation.operands, 4, samples))
}

pub fn size<'b>(geometry: Geometry<'b>, lod: Option<Val<'b>>) -> Color<'b> {
    let extent = lod.map_or_else(|| geometry.base_level(), |index| geometry.level(index)).extent;
    let layers = if geometry.is_cube() { extent[2] / 6 } else { extent[2] };
    std::array::from_fn(|axis| if axis < geometry.axes() { extent[axis] } else { layers })
}
