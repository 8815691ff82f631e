//! The shape in which the renderer and the transfer commands see an image.

use std::ops::Range;

use crate::format::Format;

/// One mip level of one aspect of an image, over a range of layers. The slices of a 3D image count as layers.
///
/// A surface borrows nothing: the application keeps the memory alive for as long as commands use it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Surface {
    pub base: *mut u8,
    /// The format of this plane alone.
    pub format: &'static Format,
    /// In texels, also where the format is compressed.
    pub width: u32,
    pub height: u32,
    pub layers: u32,
    pub samples: u32,
    /// The bytes from one row of texels, or of compressed blocks, to the next.
    pub row_pitch: u32,
    pub layer_pitch: u32,
    /// The bytes from one sample of a texel to the next: each sample is a whole plane inside its layer.
    pub sample_pitch: u32,
}

// SAFETY: a surface only names memory. Whoever follows `base` answers for ordering the accesses.
unsafe impl Send for Surface {}
// SAFETY: as above.
unsafe impl Sync for Surface {}

impl Surface {
    /// The part of a range of layers that the surface has, which makes `VK_REMAINING_ARRAY_LAYERS` an ordinary count.
    pub fn with_layers(self, first: u32, count: u32) -> Self {
        let first = first.min(self.layers);
        Self { base: self.texel(0, 0, first, 0), layers: count.min(self.layers - first), ..self }
    }

    /// The address of a texel. In a compressed format `x` and `y` count blocks.
    pub fn texel(&self, x: u32, y: u32, layer: u32, sample: u32) -> *mut u8 {
        let offset = x as usize * self.format.bytes as usize
            + y as usize * self.row_pitch as usize
            + layer as usize * self.layer_pitch as usize
            + sample as usize * self.sample_pitch as usize;
        self.base.wrapping_add(offset)
    }

    /// The addresses from the first texel to the end of the last layer.
    pub fn addresses(&self) -> Range<u64> {
        self.base as u64..self.texel(0, 0, self.layers, 0) as u64
    }

    /// The width and the height in blocks, and the layers.
    pub fn blocks(&self) -> [u32; 3] {
        [self.width.div_ceil(self.format.block[0]), self.height.div_ceil(self.format.block[1]), self.layers]
    }
}
