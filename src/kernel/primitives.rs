//! Assembled primitives as the input of a tessellation control or a geometry shader.

use std::mem::offset_of;

use super::AbiStruct;
use super::abi::PrimitiveInputs;
use super::varyings::{Component, Varyings};
use crate::jit::{Memory, Stability, Type, Val};
use crate::spirv::environment::Slot;

/// What a stage knows of its input primitives when it is compiled.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Consumed {
    pub varyings: Varyings,
    /// The vertices in each.
    pub size: u32,
}

/// A word of the record at `offset`. It is loaded with the three around it, since a shader mostly wants those too.
pub fn load_word<'b>(records: Memory<'b>, offset: Val<'b>, word: u32) -> Val<'b> {
    records.load_vector(offset + word / 4 * 16, Type::F32, 4)[word as usize % 4]
}

/// The primitive of each lane.
#[derive(Clone, Copy)]
pub struct InputPrimitive<'b> {
    pub consumed: Consumed,
    /// A [`PrimitiveInputs`].
    pub inputs: AbiStruct<'b>,
    pub index: Val<'b>,
}

impl<'b> InputPrimitive<'b> {
    pub fn exists(self) -> Val<'b> {
        self.index.below(self.inputs.int(offset_of!(PrimitiveInputs, count)))
    }

    pub fn id(self) -> Val<'b> {
        let field = |field| self.inputs.int(field);
        field(offset_of!(PrimitiveInputs, first_id))
            + self.index * field(offset_of!(PrimitiveInputs, id_step))
    }

    pub fn load(self, slot: Slot, vertex: Val<'b>) -> Option<Val<'b>> {
        let Consumed { varyings, size } = self.consumed;
        let array = |field| Memory::unchecked(self.inputs.address(field), Stability::Constant);
        let place = self.index * size + vertex.unsigned_min(size - 1);
        let record = array(offset_of!(PrimitiveInputs, slots)).load(place << 2, Type::I32);
        let word = varyings.word(Component::of(slot)?)?;
        Some(load_word(array(offset_of!(PrimitiveInputs, records)), record * varyings.stride(), word))
    }
}
