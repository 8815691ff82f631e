//! Pointers as the translator knows them: a kind of storage, and values that say where in it.

use super::address::ShaderAddress;
use super::port::Port;
use crate::jit::Val;
use crate::jit::ir::Local;
use crate::spirv::environment::Descriptor;
use crate::spirv::module::types::SpirvType;
use crate::spirv::words::error::{Checked, MISMATCH};
use crate::spirv::words::id_map::Id;

/// A pointer whose kind of storage is known while translating.
pub struct Pointer<'m, 'b> {
    /// The type that the pointer points to.
    pub ty: &'m SpirvType,
    pub place: PointerPlace<'m, 'b>,
}

impl<'b> Pointer<'_, 'b> {
    pub fn address(&self) -> Checked<ShaderAddress<'b>> {
        if let PointerPlace::Memory(address) = self.place { Ok(address) } else { Err(MISMATCH) }
    }
}

/// The storage that a pointer leads into, and where in it.
#[derive(Clone)]
pub enum PointerPlace<'m, 'b> {
    /// A private or function variable, with the element that the pointer starts at.
    Local(Local, Val<'b>),
    /// A buffer, the push constants, a workgroup variable or a texel.
    Memory(ShaderAddress<'b>),
    /// An input or an output.
    Port(Port<'m, 'b>),
    /// An image or a sampler, or an array of them.
    Opaque(Descriptor<'b>),
    /// An array of buffers, with the id of its variable.
    Buffers(Descriptor<'b>, Id),
}

/// One step of an access chain.
#[derive(Clone, Copy)]
pub enum Index<'b> {
    Member(u32),
    Element(Val<'b>),
}
