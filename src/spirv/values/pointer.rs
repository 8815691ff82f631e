//! Pointers as the translator knows them: a kind of storage, and values that say where in it.

use super::address::Address;
use super::port::Port;
use crate::jit::Val;
use crate::jit::ir::Local;
use crate::spirv::environment::Descriptor;
use crate::spirv::module::types::Type;
use crate::spirv::words::error::{Checked, MISMATCH};
use crate::spirv::words::id_map::Id;

pub struct Pointer<'m, 'b> {
    /// What it points to.
    pub ty: &'m Type,
    pub place: Place<'m, 'b>,
}

impl<'b> Pointer<'_, 'b> {
    pub fn address(&self) -> Checked<Address<'b>> {
        if let Place::Memory(address) = self.place { Ok(address) } else { Err(MISMATCH) }
    }
}

#[derive(Clone)]
pub enum Place<'m, 'b> {
    /// A private or function variable, from this element.
    Local(Local, Val<'b>),
    /// A buffer, the push constants, a workgroup variable or a texel.
    Memory(Address<'b>),
    /// An input or an output.
    Port(Port<'m, 'b>),
    /// Images or samplers.
    Opaque(Descriptor<'b>),
    /// An array of buffers, of this variable.
    Buffers(Descriptor<'b>, Id),
}

/// One step of an access chain.
#[derive(Clone, Copy)]
pub enum Index<'b> {
    Member(u32),
    Element(Val<'b>),
}
