//! The kernels of the two tessellation shaders.
//!
//! The control kernel has one output vertex in each lane, and runs as a group of instances. Its second argument is a
//! [`ControlCall`]. The evaluation kernel has the points of one patch in its lanes, so all that it reads of the patch is
//! uniform. Its second argument is an [`EvaluationCall`].

use std::mem::offset_of;

use spirv::BuiltIn;

use super::abi::{ControlCall, EvaluationCall, INSTANCE_ARGUMENT, StageArgs};
use super::outputs::{Emitted, Outputs, for_each_vertex};
use super::primitives::{Consumed, InputPrimitive};
use super::varyings::{Component, Varyings};
use super::{AbiStruct, Context, argument};
use crate::jit::ir::Function;
use crate::jit::{Builder, Memory, Stability, Type, Val};
use crate::spirv::environment::{Slot, Stage};

/// A patch as the control shader leaves it: a record of what is per patch, and then one for each vertex. The first
/// record has no position, so its head holds the four outer levels and the two inner ones.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PatchLayout {
    pub per_patch: Varyings,
    pub per_vertex: Varyings,
    pub vertices: u32,
}

impl PatchLayout {
    /// Gives the size of a patch, in bytes.
    pub fn size(&self) -> u32 {
        self.per_patch.stride() + self.vertices * self.per_vertex.stride()
    }

    /// Gives the lanes that a patch takes. It never straddles two vectors unless it fills them, so a barrier in it is
    /// never met by half of it.
    pub fn lanes(&self) -> u32 {
        self.vertices.next_power_of_two()
    }

    fn offset<'b>(&self, builder: &'b Builder, slot: Slot, vertex: Option<Val<'b>>) -> Option<Val<'b>> {
        let Some(vertex) = vertex else {
            let word = match slot {
                Slot::BuiltIn { name: BuiltIn::TessLevelOuter, element: element @ ..4 } => element,
                Slot::BuiltIn { name: BuiltIn::TessLevelInner, element: element @ ..2 } => 4 + element,
                Slot::BuiltIn { .. } => return None,
                Slot::User { .. } => self.per_patch.word(Component::of(slot)?)?,
                Slot::Barycentric { .. } => return None,
            };
            return Some(builder.int(4 * word));
        };
        let word = self.per_vertex.word(Component::of(slot)?)?;
        Some(
            vertex.unsigned_min(self.vertices - 1) * self.per_vertex.stride()
                + (self.per_patch.stride() + 4 * word),
        )
    }
}

/// The state that a tessellation control kernel is specialised on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ControlKey {
    pub consumed: Consumed,
    pub patch: PatchLayout,
}

/// The state that a tessellation evaluation kernel is specialised on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct EvaluationKey {
    pub patch: PatchLayout,
    /// The domain is a triangle, whose points have a third coordinate.
    pub barycentric: bool,
    pub emitted: Emitted,
}

pub fn build_control(context: Context<'_>, key: &ControlKey, lanes: u32) -> Function {
    let builder = Builder::new("tessellation control", lanes);
    let call = AbiStruct(argument(&builder, offset_of!(StageArgs, call)));
    let lane = builder.argument(INSTANCE_ARGUMENT as _).narrow() * lanes + builder.lane_index();
    let inputs = AbiStruct(call.0 + offset_of!(ControlCall, primitives));
    let mut stage = ControlStage {
        key,
        primitive: InputPrimitive {
            consumed: key.consumed,
            inputs,
            index: lane >> key.patch.lanes().ilog2(),
        },
        invocation: lane & (key.patch.lanes() - 1),
        patches: Memory::unchecked(call.address(offset_of!(ControlCall, patches)), Stability::Mutable),
    };
    builder.when(stage.primitive.exists() & stage.invocation.below(key.patch.vertices), || {
        context.emit(&builder, &mut stage)
    });
    builder.finish()
}

struct ControlStage<'a, 'b> {
    key: &'a ControlKey,
    primitive: InputPrimitive<'b>,
    invocation: Val<'b>,
    patches: Memory<'b>,
}

impl<'b> ControlStage<'_, 'b> {
    fn output(&self, slot: Slot, vertex: Option<Val<'b>>) -> Option<Val<'b>> {
        Some(
            self.primitive.index * self.key.patch.size()
                + self.key.patch.offset(self.invocation.builder(), slot, vertex)?,
        )
    }
}

impl<'b> Stage<'b> for ControlStage<'_, 'b> {
    fn load_input(&mut self, slot: Slot, vertex: Option<Val<'b>>, ty: Type) -> Val<'b> {
        let builder = self.invocation.builder();
        let value = match (slot, vertex) {
            (_, Some(vertex)) => self.primitive.load(slot, vertex),
            (Slot::BuiltIn { name: BuiltIn::PrimitiveId, .. }, _) => Some(self.primitive.id()),
            (Slot::BuiltIn { name: BuiltIn::InvocationId, .. }, _) => Some(self.invocation),
            (Slot::BuiltIn { name: BuiltIn::PatchVertices, .. }, _) => {
                Some(builder.int(self.key.consumed.size))
            }
            (Slot::BuiltIn { name, .. }, _) => super::draw_parameter(builder, name),
            _ => None,
        };
        super::input(builder, value, ty)
    }

    fn load_output(&mut self, slot: Slot, vertex: Option<Val<'b>>, ty: Type) -> Option<Val<'b>> {
        Some(self.patches.load(self.output(slot, vertex)?, ty))
    }

    fn store_output(&mut self, slot: Slot, vertex: Option<Val<'b>>, value: Val<'b>) {
        if let Some(offset) = self.output(slot, vertex) {
            self.patches.store(offset, &[value]);
        }
    }
}

pub fn build_evaluation(context: Context<'_>, key: &EvaluationKey, lanes: u32) -> Function {
    let builder = Builder::new("tessellation evaluation", lanes);
    let call = AbiStruct(argument(&builder, offset_of!(StageArgs, call)));
    let target = AbiStruct(call.0 + offset_of!(EvaluationCall, outputs));
    for_each_vertex(
        target,
        key.emitted,
        context.program.usage().shows_every_invocation(),
        |point, outputs| {
            let [u, v] = [0, 1].map(|axis| {
                let coordinates = call.address(offset_of!(EvaluationCall, coordinates) + 8 * axis);
                Memory::unchecked(coordinates, Stability::Constant).load(point << 2, Type::F32)
            });
            // The tessellator's coordinates have few enough bits for this to be exact.
            let w = if key.barycentric { u.like(1.0) - u - v } else { u.like(0.0) };
            context.emit(&builder, &mut EvaluationStage { key, call, coordinates: [u, v, w], outputs });
        },
    );
    builder.finish()
}

struct EvaluationStage<'a, 'b> {
    key: &'a EvaluationKey,
    call: AbiStruct<'b>,
    coordinates: [Val<'b>; 3],
    outputs: Outputs<'b>,
}

impl<'b> Stage<'b> for EvaluationStage<'_, 'b> {
    fn load_input(&mut self, slot: Slot, vertex: Option<Val<'b>>, ty: Type) -> Val<'b> {
        let builder = self.call.0.builder();
        let patch =
            Memory::unchecked(self.call.address(offset_of!(EvaluationCall, patch)), Stability::Constant);
        let value = match (self.key.patch.offset(builder, slot, vertex), slot) {
            (Some(offset), _) => Some(patch.load(offset, ty)),
            (_, Slot::BuiltIn { name: BuiltIn::TessCoord, element }) => {
                self.coordinates.get(element as usize).copied()
            }
            (_, Slot::BuiltIn { name: BuiltIn::PrimitiveId, .. }) => {
                Some(self.call.int(offset_of!(EvaluationCall, primitive_id)))
            }
            (_, Slot::BuiltIn { name: BuiltIn::PatchVertices, .. }) => {
                Some(builder.int(self.key.patch.vertices))
            }
            (_, Slot::BuiltIn { name, .. }) => super::draw_parameter(builder, name),
            _ => None,
        };
        super::input(builder, value, ty)
    }

    fn load_output(&mut self, slot: Slot, _: Option<Val<'b>>, ty: Type) -> Option<Val<'b>> {
        self.outputs.load(slot, ty)
    }

    fn store_output(&mut self, slot: Slot, _: Option<Val<'b>>, value: Val<'b>) {
        self.outputs.store(slot, value);
    }
}
