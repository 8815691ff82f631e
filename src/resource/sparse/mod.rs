//! Sparse resources.
//!
//! Each has addresses of its own from its creation on, so its views, descriptors and recorded commands are those of any
//! other resource. Binding changes what lies at those addresses, in one of two ways:
//!
//! - A buffer, or an image without residency, [maps](mapped) the pages of the memory there.
//! - A partially resident image is stored in rows like any other, where a block is no run of pages. It
//!   [keeps its texels itself](resident), and copies a block in or out when its binding changes.

mod grid;
mod mapped;
mod resident;

use std::ops::Range;
use std::sync::Arc;

use ash::vk;

use super::image::Image;
use super::memory::{BoundMemory, DeviceMemory};
pub use grid::{BlockGrid, ResidencyTable, TexelBox, block_shape};
pub use mapped::{MappedRange, count_mappings};
pub(super) use resident::ImagePages;
pub use resident::{ResidentImage, has_aliased_blocks, reconcile_aliases};

/// The size of a sparse block, which is a multiple of every page size.
pub const BLOCK_BYTES: u64 = 64 << 10;

/// What a sparse resource of `size` bytes asks of its memory.
pub fn requirements(size: u64) -> vk::MemoryRequirements {
    vk::MemoryRequirements {
        size: size.checked_next_multiple_of(BLOCK_BYTES).unwrap_or(u64::MAX),
        alignment: BLOCK_BYTES,
        memory_type_bits: 1 << DeviceMemory::SHARED_TYPE,
    }
}

/// The addresses of a sparse image, and what is bound there.
#[derive(Clone)]
pub enum SparseImage {
    Mapped(Arc<MappedRange>),
    Resident(Arc<ResidentImage>),
}

/// One change of a binding. It keeps the resource's addresses alive until the queue has made it.
pub enum SparseBind {
    /// Binds or unbinds some bytes.
    Bytes { resource: Arc<MappedRange>, bytes: Range<u64>, memory: Option<BoundMemory> },
    /// Binds or unbinds blocks that have consecutive numbers.
    Blocks { image: Arc<ResidentImage>, blocks: Range<u32>, memory: Option<BoundMemory> },
}

/// Finds the memory of a bind, which is none for an unbind. It fails if the bytes do not lie in it.
fn bound(memory: Option<&DeviceMemory>, offset: u64, size: u64) -> Result<Option<BoundMemory>, vk::Result> {
    memory.map(|memory| memory.sparse_range(offset, size)).transpose()
}

impl SparseBind {
    /// Converts a `VkSparseMemoryBind`, whose memory is given apart. The range is cut to the resource.
    pub fn of_bytes(
        resource: &Arc<MappedRange>,
        bind: &vk::SparseMemoryBind,
        memory: Option<&DeviceMemory>,
    ) -> Result<Self, vk::Result> {
        let bytes = cut(bind, resource.size());
        let memory = bound(memory, bind.memory_offset, bytes.end - bytes.start)?;
        Ok(Self::Bytes { resource: resource.clone(), bytes, memory })
    }

    /// Converts an opaque bind of an image. The range is cut to the image.
    pub fn of_opaque(
        image: &SparseImage,
        bind: &vk::SparseMemoryBind,
        memory: Option<&DeviceMemory>,
    ) -> Result<Self, vk::Result> {
        let image = match image {
            SparseImage::Mapped(resource) => return Self::of_bytes(resource, bind, memory),
            SparseImage::Resident(image) => image.clone(),
        };
        let bytes = cut(bind, u64::from(image.block_count()) * BLOCK_BYTES);
        let memory = bound(memory, bind.memory_offset, bytes.end - bytes.start)?;
        let blocks = (bytes.start / BLOCK_BYTES) as u32..bytes.end.div_ceil(BLOCK_BYTES) as u32;
        Ok(Self::Blocks { image, blocks, memory })
    }

    /// Converts a bind of a box of texels, to a bind for each row of blocks in each of its aspects.
    pub fn of_box(
        image: &Image,
        bind: &vk::SparseImageMemoryBind,
        memory: Option<&DeviceMemory>,
        mut add: impl FnMut(Self) -> Result<(), vk::Result>,
    ) -> Result<(), vk::Result> {
        let Some(SparseImage::Resident(image)) = image.sparse() else { return Ok(()) };
        let mut offset = bind.memory_offset;
        for grid in image.grids().iter().filter(|grid| bind.subresource.aspect_mask.contains(grid.aspect)) {
            for blocks in grid.rows_of_blocks(bind) {
                let size = blocks.len() as u64 * BLOCK_BYTES;
                add(Self::Blocks { image: image.clone(), blocks, memory: bound(memory, offset, size)? })?;
                offset = offset.saturating_add(size);
            }
        }
        Ok(())
    }
}

/// The part of a bind that lies in a resource of `size` bytes. It starts at a block.
fn cut(bind: &vk::SparseMemoryBind, size: u64) -> Range<u64> {
    let start = bind.resource_offset.min(size) / BLOCK_BYTES * BLOCK_BYTES;
    start..start.saturating_add(bind.size).min(size)
}
