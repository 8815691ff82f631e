//! The shape in which the renderer and the transfer commands see an image.

use std::ops::Range;

use ash::vk;

use super::Pitches;
use crate::format::Format;

/// One mip level of one aspect of an image, over a range of layers. The slices of a 3D image count as layers.
///
/// A subresource borrows nothing: the application keeps the memory alive for as long as commands use it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Subresource {
    pub base: *mut u8,
    /// The format of this plane alone.
    pub format: &'static Format,
    /// The width and the height count texels, also where the format is compressed.
    pub width: u32,
    pub height: u32,
    pub layers: u32,
    pub samples: u32,
    pub pitches: Pitches,
    /// Whether a buffer, or an image at other addresses, may show its texels. That holds for linear and for sparse images.
    pub may_have_alias: bool,
}

// SAFETY: a subresource only names memory. Whoever follows `base` answers for ordering the accesses.
unsafe impl Send for Subresource {}
// SAFETY: as above.
unsafe impl Sync for Subresource {}

impl Subresource {
    /// The part of a range of layers that the subresource has, which makes `VK_REMAINING_ARRAY_LAYERS` an ordinary count.
    pub fn with_layers(self, first: u32, count: u32) -> Self {
        let first = first.min(self.layers);
        Self { base: self.texel(0, 0, first, 0), layers: count.min(self.layers - first), ..self }
    }

    /// The address of a texel. In a compressed format `x` and `y` count blocks.
    #[inline(always)]
    pub fn texel(&self, x: u32, y: u32, layer: u32, sample: u32) -> *mut u8 {
        let byte = u64::from(x) * u64::from(self.format.bytes);
        self.base.wrapping_add(self.pitches.offset([byte, y.into(), layer.into()], sample.into()) as usize)
    }

    /// The bytes that one layer takes, with its padding.
    pub fn layer_bytes(&self) -> u64 {
        self.pitches.layer
    }

    /// Whether a column has the same alignment, to a multiple of `bytes`, in every row, layer and sample.
    pub fn keeps_alignment(&self, bytes: u64) -> bool {
        let Pitches { row, layer, sample } = self.pitches;
        [row, layer, sample].iter().all(|pitch| pitch.is_multiple_of(bytes))
    }

    /// The rows that have a byte among some addresses, counted on through the layers. The subresource has one sample.
    pub fn rows_among(&self, addresses: &Range<u64>) -> Range<usize> {
        let whole = self.addresses();
        let [start, end] =
            [addresses.start, addresses.end].map(|at| at.clamp(whole.start, whole.end) - whole.start);
        if start < end {
            (start / self.pitches.row) as usize..end.div_ceil(self.pitches.row) as usize
        } else {
            0..0
        }
    }

    /// Describes the subresource to an application or a window system, in memory that starts at the address `memory`.
    pub fn describe(&self, memory: u64) -> vk::SubresourceLayout {
        vk::SubresourceLayout {
            offset: self.base as u64 - memory,
            size: self.pitches.layer * u64::from(self.layers),
            row_pitch: self.pitches.row,
            array_pitch: self.pitches.layer,
            depth_pitch: self.pitches.layer,
        }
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
