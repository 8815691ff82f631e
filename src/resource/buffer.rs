//! Buffers and buffer views.

use std::sync::Arc;

use ash::vk;

use super::descriptor::{BufferDescriptor, ImageDescriptor, MAX_RANGE, ViewKey};
use super::memory::DeviceMemory;
use super::sparse::{self, MappedRange};
use super::{AddressSpace, Placement};
use crate::device::limits::{MAX_BUFFER_BYTES, STRUCTURE_ALIGNMENT};
use crate::format::Format;

/// A `VkBuffer`.
pub struct Buffer {
    size: u64,
    /// The address of the first byte, which is zero until memory is bound.
    address: u64,
    sparse: Option<Arc<MappedRange>>,
    holds_structures: bool,
}

impl Buffer {
    pub fn new(size: u64, holds_structures: bool) -> Result<Self, vk::Result> {
        if size > MAX_BUFFER_BYTES {
            return Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
        }
        Ok(Self { size, address: 0, sparse: None, holds_structures })
    }

    /// Gives the requirements of a buffer, in which acceleration structures may lie or not.
    pub fn requirements(size: u64, holds_structures: bool) -> vk::MemoryRequirements {
        let plain = DeviceMemory::requirements(size);
        if holds_structures { plain.alignment(STRUCTURE_ALIGNMENT as u64) } else { plain }
    }

    /// Gives the buffer addresses of its own, at which memory can be bound sparsely.
    pub fn make_sparse(&mut self, space: &Arc<AddressSpace>, placement: Placement) -> Result<(), vk::Result> {
        let range = MappedRange::new(space, self.size, placement)?;
        self.bind(&range.addresses, 0)?;
        self.sparse = Some(range);
        Ok(())
    }

    pub fn sparse(&self) -> Option<&Arc<MappedRange>> {
        self.sparse.as_ref()
    }

    /// The address that [`Self::make_sparse`] must be given in a replay, which is zero if the buffer is not sparse.
    pub fn opaque_address(&self) -> u64 {
        self.sparse.as_ref().map_or(0, |_| self.address)
    }

    pub fn memory_requirements(&self) -> vk::MemoryRequirements {
        if self.sparse.is_some() {
            sparse::requirements(self.size)
        } else {
            Self::requirements(self.size, self.holds_structures)
        }
    }

    pub fn bind(&mut self, memory: &DeviceMemory, offset: u64) -> Result<(), vk::Result> {
        self.address = memory.place("a buffer", offset, self.size)?;
        Ok(())
    }

    /// The address and the size of the part of a range that lies in the buffer, which makes `VK_WHOLE_SIZE` an
    /// ordinary size. A buffer with no memory is empty.
    pub fn range(&self, offset: u64, size: u64) -> (u64, u64) {
        if self.address == 0 {
            return (0, 0);
        }
        let offset = offset.min(self.size);
        (self.address + offset, size.min(self.size - offset))
    }

    pub fn descriptor(&self, offset: u64, range: u64) -> BufferDescriptor {
        let (address, size) = self.range(offset, range.min(MAX_RANGE));
        let (_, reach) = self.range(offset, u32::MAX.into());
        BufferDescriptor { address, size: size as u32, reach: reach as u32 }
    }
}

/// A `VkBufferView`: to shaders, an image of one row.
pub struct BufferView {
    descriptor: ImageDescriptor,
}

impl BufferView {
    pub fn new(buffer: &Buffer, format: &'static Format, offset: u64, range: u64) -> Self {
        Self::of(buffer.descriptor(offset, range), format)
    }

    pub fn of(BufferDescriptor { address, size, .. }: BufferDescriptor, format: &'static Format) -> Self {
        let width = size / format.bytes;
        let mut descriptor = ImageDescriptor {
            size: width * format.bytes,
            key: ViewKey::texel_buffer(format.in_words()),
            width,
            height: 1,
            depth: 1,
            levels: 1,
            ..ImageDescriptor::default()
        };
        descriptor.planes[0].address = address;
        Self { descriptor }
    }

    pub fn descriptor(&self) -> &ImageDescriptor {
        &self.descriptor
    }
}
