//! Memory, buffers, images, samplers, descriptors, queries and synchronisation.
//!
//! Device memory comes from the device's [`AddressSpace`]. A resource's range is checked against its
//! memory once, when it is bound, and everything derived from it afterwards is clamped to the resource.

mod address;
mod address_space;
mod allocation;
mod border_colors;
mod buffer;
mod busy_wait;
mod capabilities;
mod descriptor;
mod heap;
mod image;
mod layout;
mod memory;
pub mod query;
mod sampler;
mod shared;
pub mod sparse;
pub mod sync;
mod tally;
mod timeline;
mod view;
mod watch;

pub use address::DeviceAddress;
pub use address_space::{AddressSpace, MemoryBlock, Placement};
pub use border_colors::BorderColors;
pub use buffer::{Buffer, BufferView};
pub use capabilities::image_capabilities;
pub use descriptor::{
    Binding, BindingInfo, BindingMapping, Bindings, BoundSet, BufferDescriptor, DescriptorHeap,
    DescriptorPool, DescriptorSet, Form, HeapLayout, HeapLocator, ImageDescriptor, MAX_RANGE, MappingSource,
    PipelineLayout, SamplerDescriptor, SamplerKey, SetLayout, Swizzle, ViewKey, ViewType,
};
pub use heap::Reservation;
pub use image::Image;
#[cfg(test)]
pub use layout::Pitches;
pub use layout::{LevelTable, MemoryRegion, PlaneDescriptor, Subresource, ViewResidency};
pub use memory::{DeviceMemory, SLACK};
pub use sampler::{Conversion, Sampler, SamplerDescription, YcbcrConversion};
pub use shared::SharedMemory;
pub use tally::{Counter, Tally};
pub use view::ImageView;
pub use watch::Watch;
