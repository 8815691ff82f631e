//! The geometry kernel: one invocation of one input primitive in each lane.
//!
//! Its second argument is a [`GeometryCall`]. Lanes are in primitive order, with the invocations of a primitive together.

use std::mem::offset_of;

use spirv::BuiltIn;

use super::abi::{Emission, GeometryCall, PrimitiveInputs, StageArgs};
use super::outputs::{Emitted, Outputs};
use super::primitives::{Consumed, InputPrimitive};
use super::{AbiStruct, Context, argument};
use crate::jit::ir::{Binary, Function};
use crate::jit::{Builder, Memory, Stability, Type, Val, Variable};
use crate::spirv::environment::{Slot, Stage};

/// The state that a geometry kernel is specialised on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct GeometryKey {
    pub consumed: Consumed,
    pub emitted: Emitted,
    pub invocations: u32,
    /// The greatest number of vertices that one invocation emits, in all streams together.
    pub max_vertices: u32,
}

pub fn build(context: Context<'_>, key: &GeometryKey, lanes: u32) -> Function {
    let builder = Builder::new("geometry", lanes);
    let call = AbiStruct(argument(&builder, offset_of!(StageArgs, call)));
    let inputs = AbiStruct(call.0 + offset_of!(GeometryCall, primitives));
    let end = inputs.int(offset_of!(PrimitiveInputs, count)) * key.invocations;
    builder.count(builder.int(0), end, lanes, |first| {
        let lane = first + builder.lane_index();
        let primitive = InputPrimitive {
            consumed: key.consumed,
            inputs,
            index: lane.binary(Binary::UDiv, key.invocations),
        };
        builder.when(lane.below(end), || {
            let [emitted, open_strips] = [(); 2].map(|()| builder.variable(builder.int(0)));
            let mut stage = GeometryStage {
                key,
                call,
                lane,
                primitive,
                outputs: Outputs::new(&builder),
                emitted,
                open_strips,
            };
            context.emit(&builder, &mut stage);
            stage.array(offset_of!(GeometryCall, counts)).store(lane << 2, &[emitted.get()]);
        });
    });
    builder.finish()
}

struct GeometryStage<'a, 'b> {
    key: &'a GeometryKey,
    call: AbiStruct<'b>,
    lane: Val<'b>,
    primitive: InputPrimitive<'b>,
    outputs: Outputs<'b>,
    emitted: Variable<'b>,
    /// A bit for each stream whose strip has begun.
    open_strips: Variable<'b>,
}

impl<'b> GeometryStage<'_, 'b> {
    fn array(&self, field: usize) -> Memory<'b> {
        Memory::unchecked(self.call.address(field), Stability::Mutable)
    }
}

impl<'b> Stage<'b> for GeometryStage<'_, 'b> {
    fn load_input(&mut self, slot: Slot, vertex: Option<Val<'b>>, ty: Type) -> Val<'b> {
        let value = match (slot, vertex) {
            (_, Some(vertex)) => self.primitive.load(slot, vertex),
            (Slot::BuiltIn { name: BuiltIn::PrimitiveId, .. }, _) => Some(self.primitive.id()),
            (Slot::BuiltIn { name: BuiltIn::InvocationId, .. }, _) => {
                Some(self.lane.binary(Binary::URem, self.key.invocations))
            }
            (Slot::BuiltIn { name, .. }, _) => super::draw_parameter(self.lane.builder(), name),
            _ => None,
        };
        super::input(self.lane.builder(), value, ty)
    }

    fn load_output(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Option<Val<'b>> {
        self.outputs.load(slot, ty)
    }

    fn store_output(&mut self, slot: Slot, _: Option<Val<'b>>, value: Val<'b>) {
        self.outputs.store(slot, value);
    }

    fn emit_vertex(&mut self, stream: u32) {
        let (key, count, open) = (self.key, self.emitted.get(), self.open_strips.get());
        let bit = count.like(1) << stream;
        self.lane.builder().when(count.below(key.max_vertices), || {
            let vertex = self.lane * key.max_vertices + count;
            self.outputs.write(
                key.emitted,
                self.array(offset_of!(GeometryCall, records)),
                vertex * key.emitted.varyings.stride(),
            );
            let emission = [self.outputs.outcode(key.emitted), count.like(stream), open & bit, count.like(0)];
            self.array(offset_of!(GeometryCall, emissions)).store(vertex * size_of::<Emission>(), &emission);
            self.emitted.set(count + 1);
            self.open_strips.set(open | bit);
        });
    }

    fn end_primitive(&mut self, stream: u32) {
        self.open_strips.set(self.open_strips.get() & !(self.lane.like(1) << stream));
    }
}
