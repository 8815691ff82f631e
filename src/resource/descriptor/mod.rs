//! Descriptors: the structures that compiled code reads, and the sets that hold them.
//!
//! A descriptor holds values, never a pointer to an object, because a valid set may name a view that has been
//! destroyed. All zeros is the null descriptor, and sets start that way.

mod form;
mod heaps;
mod key;
mod layout;
mod pool;
mod set;

use std::mem::offset_of;
use std::sync::atomic::AtomicU32;

use bytemuck::{Pod, Zeroable};

use super::address::DeviceAddress;
use super::layout::{PlaneDescriptor, Subresource};
use crate::device::limits;

pub use form::Form;
pub use heaps::{BindingMapping, DescriptorHeap, HeapLayout, HeapLocator, MappingSource};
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

/// An image view or a texel buffer. The planes come last, so that a heap can leave out all but the first.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct ImageDescriptor {
    /// The address of the view's [`super::LevelTable`], if it is [mipmapped](ViewKey::is_mipmapped) or its image
    /// is partially resident.
    pub level_table: DeviceAddress,
    /// The address of the word that writes must set, if the view is [watched](ViewKey::is_watched).
    pub written: u64,
    /// The bytes that can be reached from the address of the first plane.
    pub size: u32,
    pub key: ViewKey,
    /// The width of the base level, or the number of elements in a texel buffer.
    pub width: u32,
    pub height: u32,
    /// The slices of a 3D view's base level, or else the layers, counting each face of a cube.
    pub depth: u32,
    pub levels: u32,
    /// The base level of each plane. Only a multi-planar view has more than the first.
    pub planes: [PlaneDescriptor; 3],
}

impl ImageDescriptor {
    /// Describes a view of one level and one plane.
    pub fn of_subresource(subresource: &Subresource, key: ViewKey) -> Self {
        let addresses = subresource.addresses();
        Self {
            planes: [PlaneDescriptor::new(subresource, key), Default::default(), Default::default()],
            size: (addresses.end - addresses.start).min(MAX_RANGE) as u32,
            key,
            width: subresource.width,
            height: subresource.height,
            depth: subresource.layers,
            levels: 1,
            ..Self::default()
        }
    }

    /// Watches the view, whose writes then set `written`.
    pub fn watch(&mut self, written: &AtomicU32) {
        (self.key, self.levels, self.written) = (self.key.with_watch(), 1, written.as_ptr() as u64);
    }

    /// The offset of the field that holds the address of a plane.
    pub const fn address_field(plane: usize) -> usize {
        offset_of!(Self, planes) + plane * size_of::<PlaneDescriptor>() + offset_of!(PlaneDescriptor, address)
    }
}

/// A sampler.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
pub struct SamplerDescriptor {
    pub key: SamplerKey,
    pub lod_bias: f32,
    pub min_lod: f32,
    /// The bits of the greatest level of detail. An [anisotropic](SamplerKey::is_anisotropic) sampler has its greatest
    /// ratio in the place of [the lowest](Self::ANISOTROPY_MASK), so that a descriptor fits a heap.
    pub max_lod: u32,
    /// The bits of the border colour, as floats or as integers.
    pub border: [u32; 4],
}

impl SamplerDescriptor {
    /// The bits of [`Self::max_lod`] that count the steps from a ratio of one to the greatest.
    pub const ANISOTROPY_MASK: u32 = 0xff;
    pub const ANISOTROPY_STEP: f32 = 1.0 / 16.0;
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
