//! Fixed-function work, written as IR and compiled into one function with the shader.
//!
//! Each kernel is a function of a *key*, the state that it is specialised on. What may change without a new
//! compilation it reads from the structures in [`abi`].

pub mod abi;
pub mod blit;
pub mod cluster;
pub mod fragment;
pub mod geometry;
mod heaps;
pub mod image;
pub mod mesh;
mod outputs;
mod primitives;
pub mod ray_tracing;
mod resources;
pub mod setup;
pub mod tessellation;
mod texel;
pub mod tile;
pub mod varyings;
pub mod vertex;
pub mod workgroup;

use std::mem::offset_of;

use ash::vk;
use spirv::BuiltIn;

use crate::jit::{Builder, Memory, Stability, Type, Val};
use abi::{DrawData, StageArgs};

pub use outputs::{DepthClip, Emitted};
pub use primitives::Consumed;
pub use resources::{Context, ImageKeys, push_constant_bytes};

/// The field at `offset` in the kernel's structure of [`abi::Arguments`].
fn argument(builder: &Builder, offset: usize) -> Val<'_> {
    builder.argument((offset / size_of::<u64>()) as _)
}

/// The address of one of the structures in [`abi`], or of another of the driver's own, which does not change while a
/// kernel runs.
#[derive(Clone, Copy)]
struct AbiStruct<'b>(Val<'b>);

impl<'b> AbiStruct<'b> {
    fn get(self, offset: usize, ty: Type) -> Val<'b> {
        Memory::unchecked(self.0, Stability::Constant).load(offset, ty)
    }

    fn int(self, offset: usize) -> Val<'b> {
        self.get(offset, Type::I32)
    }

    fn float(self, offset: usize) -> Val<'b> {
        self.get(offset, Type::F32)
    }

    fn address(self, offset: usize) -> Val<'b> {
        self.get(offset, Type::I64)
    }

    /// The structure that a field points to.
    fn follow(self, offset: usize) -> Self {
        AbiStruct(self.address(offset))
    }

    /// An element of a field that is an array of sixteen words. So small a table is looked up in a register.
    fn lookup(self, offset: usize, index: Val<'b>, ty: Type) -> Val<'b> {
        match index.known() {
            Some(index) => self.get(offset + 4 * (index as usize % 16), ty),
            None => {
                let table = Memory::of_driver(self.0 + offset, index.like(64), Stability::Constant);
                table.load((index & 15) << 2, ty)
            }
        }
    }
}

/// `left op right`, for depth tests, stencil tests and depth comparison in samplers.
fn compare<'b>(op: vk::CompareOp, left: Val<'b>, right: Val<'b>) -> Val<'b> {
    match op {
        vk::CompareOp::LESS => left.lt(right),
        vk::CompareOp::EQUAL => left.eq(right),
        vk::CompareOp::LESS_OR_EQUAL => left.le(right),
        vk::CompareOp::GREATER => left.gt(right),
        vk::CompareOp::NOT_EQUAL => left.ne(right),
        vk::CompareOp::GREATER_OR_EQUAL => left.ge(right),
        _ => left.builder().bool(op == vk::CompareOp::ALWAYS),
    }
}

/// An input as the type that the shader asked for. One that the stage does not have is zero.
fn input<'b>(builder: &'b Builder, value: Option<Val<'b>>, ty: Type) -> Val<'b> {
    let fits = |value: &Val<'b>| (value.ty() == Type::Bool) == (ty == Type::Bool);
    value.filter(fits).map_or(builder.constant(ty, 0), |value| value.bitcast(ty))
}

/// The built-in inputs that are the same for a whole draw.
fn draw_parameter(builder: &Builder, name: BuiltIn) -> Option<Val<'_>> {
    let field = match name {
        BuiltIn::BaseVertex => offset_of!(DrawData, base_vertex),
        BuiltIn::BaseInstance => offset_of!(DrawData, base_instance),
        BuiltIn::DrawIndex => offset_of!(DrawData, draw_index),
        BuiltIn::ViewIndex => offset_of!(DrawData, view_index),
        _ => return None,
    };
    Some(AbiStruct(argument(builder, offset_of!(StageArgs, draw))).int(field))
}
