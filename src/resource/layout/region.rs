//! The one shape in which copies and fills see buffers, host memory and images.

use std::ops::Range;

use ash::vk;

use super::{Pitches, Subresource};
use crate::format::Format;

/// A box of bytes in memory: layers of rows.
#[derive(Clone, Copy, Debug)]
pub struct MemoryRegion {
    pub address: u64,
    /// The bytes in a row, the rows in a layer, and the layers.
    pub extent: [u64; 3],
    pub pitches: Pitches,
}

impl MemoryRegion {
    /// The address of a byte, by its place in its row, its row and its layer.
    #[inline(always)]
    pub fn at(&self, place: [u64; 3]) -> *mut u8 {
        (self.address + self.pitches.offset(place, 0)) as *mut u8
    }

    /// The addresses from the first byte to the end of the last.
    pub fn addresses(&self) -> Range<u64> {
        let [bytes, rows, layers] = self.extent;
        if self.extent.contains(&0) {
            0..0
        } else {
            self.address..self.at([bytes, rows - 1, layers - 1]) as u64
        }
    }

    /// Takes an address and a size as one row.
    pub fn of_bytes((address, size): (u64, u64)) -> Self {
        Self { address, extent: [size, 1, 1], pitches: Pitches::default() }
    }

    /// The part of a box that lies in one sample of a subresource. The box is measured in blocks.
    pub fn of_subresource(subresource: &Subresource, sample: u32, first: [u32; 3], count: [u32; 3]) -> Self {
        let blocks = subresource.blocks();
        let [columns, rows, layers] =
            std::array::from_fn(|axis| u64::from(count[axis].min(blocks[axis].saturating_sub(first[axis]))));
        Self {
            address: subresource.texel(first[0], first[1], first[2], sample) as u64,
            extent: [columns * u64::from(subresource.format.bytes), rows, layers],
            pitches: subresource.pitches,
        }
    }

    /// Lays out a box of `extent` by the specification's "Buffer and Image Addressing", from an address on. The
    /// result is `None` if the box is empty, or needs more than `size` bytes.
    pub fn of_texels(
        (address, size): (u64, u64),
        copy: &vk::BufferImageCopy,
        format: &Format,
        extent: [u64; 3],
    ) -> Option<Self> {
        let columns = copy.buffer_row_length.max(copy.image_extent.width).div_ceil(format.block[0]);
        let rows = copy.buffer_image_height.max(copy.image_extent.height).div_ceil(format.block[1]);
        let pitches = Pitches::of_rows(u64::from(columns) * u64::from(format.bytes), rows, 1);
        let last_layer = extent[2].checked_sub(1)?.checked_mul(pitches.layer)?;
        let reach = last_layer.checked_add(pitches.offset([extent[0], extent[1].checked_sub(1)?, 0], 0))?;
        (reach <= size).then_some(Self { address, extent, pitches })
    }
}
