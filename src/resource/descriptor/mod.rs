//! Descriptors: the structures that compiled code reads, and the sets that hold them.
//!
//! A descriptor holds values, never a pointer to an object, because a valid set may name a view that has been
//! destroyed. All zeros is the null descriptor, and sets start that way.

mod form;
mod key;
mod layout;
mod pool;
mod set;

use std::sync::atomic::AtomicU32;

use bytemuck::{Pod, Zeroable};

use super::allocation::ALIGNMENT;
use super::image::Image;
use super::surface::Surface;
use crate::device::limits;

pub use form::Form;
pub use key::{SamplerKey, Swizzle, ViewKey, ViewType};
pub use layout::{Binding, BindingInfo, PipelineLayout, SetLayout};
pub use pool::DescriptorPool;
pub use set::DescriptorSet;

/// The most bytes that a descriptor reaches, so that every offset fits a signed 32-bit lane.
pub const MAX_RANGE: u64 = i32::MAX as u64;

/// A uniform or storage buffer.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct BufferDescriptor {
    pub address: u64,
    pub size: u32,
    /// The bytes from `address` to the end of the buffer, which bound what a dynamic offset can reach.
    pub reach: u32,
}

/// An image view or a texel buffer. Together with a sampler it fills the 256 bytes that a descriptor may have.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct ImageDescriptor {
    /// The first layer of the view's base level.
    pub address: u64,
    /// From `address` to the view's first layer in each of its levels. Kernels load each table as sixteen words, so
    /// none is the last field.
    pub level_offset: [u32; Image::MAX_LEVELS],
    pub row_pitch: [u32; Image::MAX_LEVELS],
    pub layer_pitch: [u32; Image::MAX_LEVELS],
    /// The bytes that can be reached from `address`.
    pub size: u32,
    pub key: ViewKey,
    /// The width of the base level, or the number of elements in a texel buffer.
    pub width: u32,
    pub height: u32,
    /// The slices of a 3D view's base level, or else the layers, counting each face of a cube.
    pub depth: u32,
    pub levels: u32,
    pub sample_pitch: u32,
}

impl ImageDescriptor {
    /// The bytes that each pitch and offset of a [large](ViewKey::is_large) view counts.
    pub const LARGE_UNIT: u32 = ALIGNMENT as u32;

    /// Where a [watched](ViewKey::is_watched) view has the address of the word that writes must set. Such a view has
    /// one level and one plane, so the place of a second plane's address is free.
    pub const WRITTEN_FIELD: usize = Self::address_field(1);

    /// Fills in the tables for one level. The address and the key are set already.
    pub fn set_level(&mut self, index: usize, surface: &Surface) {
        let unit = if self.key.is_large() { Self::LARGE_UNIT } else { 1 };
        self.level_offset[index] = ((surface.base as u64 - self.address) / u64::from(unit)) as u32;
        self.row_pitch[index] = surface.row_pitch / unit;
        self.layer_pitch[index] = surface.layer_pitch / unit;
    }

    /// Watches the view, whose writes then set `written`.
    pub fn watch(&mut self, written: &AtomicU32) {
        (self.key, self.levels) = (self.key.with_watch(), 1);
        self.set_address(1, written.as_ptr() as u64);
    }

    /// Where the address of a plane lies. A multi-planar view has one level, so the first entries of its tables are
    /// for its planes, and later ones are free for the addresses of chroma.
    pub const fn address_field(plane: usize) -> usize {
        match plane {
            0 => std::mem::offset_of!(Self, address),
            _ => std::mem::offset_of!(Self, level_offset) + size_of::<u64>() * (plane + 1),
        }
    }

    pub fn set_address(&mut self, plane: usize, address: u64) {
        bytemuck::cast_mut::<_, [u64; size_of::<Self>() / 8]>(self)[Self::address_field(plane) / 8] = address;
    }
}

/// A sampler.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct SamplerDescriptor {
    pub key: SamplerKey,
    pub lod_bias: f32,
    pub min_lod: f32,
    pub max_lod: f32,
    pub max_anisotropy: f32,
    /// The bits of the border colour, as floats or as integers.
    pub border: [u32; 4],
    pub _pad: u32,
}

/// A descriptor set as it is bound.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
pub struct BoundSet {
    pub address: u64,
    pub size: u32,
    pub _pad: u32,
    /// The address of the set's `u32` dynamic offsets, which the command buffer keeps alive.
    pub dynamic_offsets: u64,
}

/// Everything that a shader can reach at one bind point.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Bindings {
    pub push_constants: [u32; limits::MAX_PUSH_CONSTANT_BYTES / 4],
    pub sets: [BoundSet; limits::MAX_BOUND_SETS],
}

impl Default for Bindings {
    fn default() -> Self {
        Self::zeroed()
    }
}
