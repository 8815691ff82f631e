//! The vertex kernel: vertex fetch, the vertex shader, and the records of a list of vertices.
//!
//! Its arguments are [`StageArgs`] with a [`VertexCall`].

use std::mem::offset_of;

use ash::vk;
use smallvec::SmallVec;
use spirv::BuiltIn;

use super::abi::{DrawData, StageArgs, StateData, VertexBuffer, VertexCall};
use super::outputs::{Emitted, Outputs, for_each_vertex};
use super::{AbiStruct, Context, argument, texel};
use crate::format;
use crate::jit::ir::{Binary, Function};
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::spirv::environment::{Slot, Stage};

/// One location takes at most this many bytes from its attribute.
const LOCATION_BYTES: u32 = 16;

/// An attribute, with the rate of its binding.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct VertexAttribute {
    pub location: u32,
    pub binding: u32,
    pub format: vk::Format,
    pub offset: u32,
    pub input_rate: vk::VertexInputRate,
    /// How many instances share an element, at the instance rate.
    pub divisor: u32,
}

/// The state that a vertex kernel is specialised on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct VertexKey {
    pub attributes: SmallVec<[VertexAttribute; 8]>,
    pub emitted: Emitted,
    /// Small instances share a vector. Otherwise a call runs one instance, and all that follows from it is uniform.
    pub mixes_instances: bool,
}

pub fn build(context: Context<'_>, key: &VertexKey, lanes: u32) -> Function {
    let builder = Builder::new("vertex", lanes);
    let call = AbiStruct(argument(&builder, offset_of!(StageArgs, call)));
    let target = AbiStruct(call.0 + offset_of!(VertexCall, outputs));
    for_each_vertex(
        target,
        key.emitted,
        context.program.usage().shows_every_invocation(),
        |vertex, outputs| {
            let instance = if key.mixes_instances { vertex } else { builder.int(0) };
            let index = |field, element: _| {
                Memory::unchecked(call.address(field), Stability::Constant).load(element, Type::I32)
            };
            let mut stage = VertexStage {
                key,
                draw: AbiStruct(argument(&builder, offset_of!(StageArgs, draw))),
                vertex_index: index(offset_of!(VertexCall, vertex_indices), vertex << 2),
                instance_index: index(offset_of!(VertexCall, instance_indices), instance << 2),
                outputs,
            };
            context.emit(&builder, &mut stage);
        },
    );
    builder.finish()
}

struct VertexStage<'a, 'b> {
    key: &'a VertexKey,
    draw: AbiStruct<'b>,
    vertex_index: Val<'b>,
    instance_index: Val<'b>,
    outputs: Outputs<'b>,
}

impl<'b> VertexStage<'_, 'b> {
    /// The four components of a location. A 64-bit channel is two of them, so its attribute may fill two locations.
    fn fetch(&self, location: u32) -> Option<texel::Color<'b>> {
        let (attribute, format, skipped) = self.key.attributes.iter().find_map(|attribute| {
            let format = format::describe(attribute.format)?;
            let skipped = location.checked_sub(attribute.location)?.checked_mul(LOCATION_BYTES)?;
            (skipped < format.bytes).then_some((attribute, format, skipped))
        })?;
        let (memory, mut offset) = self.locate(attribute);
        if format.bytes > LOCATION_BYTES || matches!(format.bytes, 3 | 6) {
            // It takes several loads, and none may succeed unless all do.
            offset = memory.size.below(offset + format.bytes).select(memory.size, offset);
        }
        let words = texel::load(memory, offset + skipped, (format.bytes - skipped).min(LOCATION_BYTES));
        if format.bit_depth() == 64 {
            return Some(std::array::from_fn(|index| words.get(index).copied().unwrap_or(offset.like(0))));
        }
        Some(texel::decode(format, &words))
    }

    /// An attribute's buffer, and its offset there.
    fn locate(&self, attribute: &VertexAttribute) -> (Memory<'b>, Val<'b>) {
        let binding = attribute.binding as usize;
        let element = match (attribute.input_rate, self.draw.int(offset_of!(DrawData, base_instance))) {
            (vk::VertexInputRate::VERTEX, _) => self.vertex_index,
            _ if attribute.divisor == 1 => self.instance_index,
            // Division by zero gives zero, which is what a divisor of zero means.
            (_, base) => base + (self.instance_index - base).binary(Binary::UDiv, attribute.divisor),
        };
        let buffer = AbiStruct(
            self.draw.address(offset_of!(DrawData, vertex_buffers)) + binding * size_of::<VertexBuffer>(),
        );
        let memory = Memory::of_application(
            buffer.address(offset_of!(VertexBuffer, address)),
            buffer.int(offset_of!(VertexBuffer, size)),
            Stability::Constant,
        );
        let stride =
            self.draw.follow(offset_of!(DrawData, state)).int(offset_of!(StateData, strides) + 4 * binding);
        // An element past the end stays past the end, however far it is: the product cannot wrap.
        let past_the_end = memory.size.binary(Binary::UDiv, stride) + 1;
        (memory, element.unsigned_min(past_the_end) * stride + attribute.offset)
    }
}

impl<'b> Stage<'b> for VertexStage<'_, 'b> {
    fn load_input(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Val<'b> {
        let value = match slot {
            Slot::User { component, .. } => {
                self.fetch(component / 4).map(|color| color[component as usize % 4])
            }
            Slot::BuiltIn { name, .. } => match name {
                BuiltIn::VertexIndex => Some(self.vertex_index),
                BuiltIn::InstanceIndex => Some(self.instance_index),
                _ => super::draw_parameter(self.vertex_index.builder(), name),
            },
            Slot::Barycentric { .. } => None,
        };
        super::input(self.vertex_index.builder(), value, ty)
    }

    fn load_output(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Option<Val<'b>> {
        self.outputs.load(slot, ty)
    }

    fn store_output(&mut self, slot: Slot, _: Option<Val<'b>>, value: Val<'b>) {
        self.outputs.store(slot, value);
    }
}
