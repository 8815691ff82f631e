//! Pointers into a stage's inputs and outputs.

use smallvec::SmallVec;

use crate::jit::Val;
use crate::spirv::environment::Slot;
use crate::spirv::module::interface::InterfaceSlots;
use crate::spirv::module::types::{Scalar, SpirvType};

/// One of the places that a pointer may lead to.
#[derive(Clone, Copy)]
pub struct Choice<'b> {
    /// The lanes whose pointer leads here, or `None` if all do.
    pub condition: Option<Val<'b>>,
    pub first_slot: u32,
}

/// A part of an input or output variable.
#[derive(Clone)]
pub struct Port<'m, 'b> {
    pub interface: &'m InterfaceSlots,
    pub is_input: bool,
    pub vertex: Option<Val<'b>>,
    /// The places that the pointer may lead to. There is none when a constant index is out of range.
    pub choices: SmallVec<[Choice<'b>; 1]>,
}

impl<'m, 'b> Port<'m, 'b> {
    pub fn new(interface: &'m InterfaceSlots, is_input: bool) -> Self {
        let choices = SmallVec::from_buf([Choice { condition: None, first_slot: 0 }]);
        Port { interface, is_input, vertex: None, choices }
    }

    pub fn lacks_vertex(&self) -> bool {
        self.interface.arrayed && self.vertex.is_none()
    }

    /// The slot and the type of each scalar of a choice.
    pub fn slots(&self, choice: Choice, ty: &SpirvType) -> SmallVec<[(Slot, Scalar); 4]> {
        let mut slots = SmallVec::new();
        ty.for_each_scalar(&mut |scalar| {
            slots.push((self.interface.slots[choice.first_slot as usize + slots.len()], scalar));
        });
        slots
    }
}
