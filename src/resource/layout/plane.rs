//! The sizes and the places of the mip levels of one plane.

use ash::vk;

use super::{Pitches, Subresource};
use crate::format::Format;
use crate::resource::allocation::ALIGNMENT;

/// Rows whose pitch is a multiple of this compete for the same few sets of the cache.
const ALIASING_PITCH: u64 = 1024;

/// What follows the texels of each row.
#[derive(Clone, Copy, PartialEq)]
pub enum Padding {
    None,
    /// Rows start on cache lines.
    Aligned,
    /// Rows start on cache lines, and their pitch is no multiple of [`ALIASING_PITCH`].
    Skewed,
}

/// All that decides where the texels of one plane lie, relative to its start.
#[derive(Clone, Copy)]
pub struct PlaneLayout {
    pub format: &'static Format,
    /// The extent of the whole image's first level.
    pub extent: vk::Extent3D,
    /// The image's array layers, or `None` if it is 3D and its slices take their place.
    pub array_layers: Option<u32>,
    pub samples: u32,
    /// Whether the plane has half of the image's width, and half of its height.
    pub halved: [bool; 2],
    pub padding: Padding,
}

impl PlaneLayout {
    /// The bytes of the first `count` levels. It saturates, so that an absurd image is merely too large.
    pub fn size_of_levels(&self, count: u32) -> u64 {
        let size = |level: Subresource| level.pitches.layer.saturating_mul(level.layers.into());
        (0..count).map(|level| size(self.level_at(0, level))).fold(0, u64::saturating_add)
    }

    /// Locates a level of a plane that starts at `address`.
    pub fn level(&self, address: u64, level: u32) -> Subresource {
        self.level_at(address + self.size_of_levels(level), level)
    }

    fn level_at(&self, address: u64, level: u32) -> Subresource {
        let (format, shrink) = (self.format, |size: u32| (size >> level).max(1));
        let side = |size, axis: usize| shrink(size).div_ceil(1 + u32::from(self.halved[axis]));
        let (width, height) = (side(self.extent.width, 0), side(self.extent.height, 1));
        let row_bytes = u64::from(width.div_ceil(format.block[0])) * u64::from(format.bytes);
        let aligned = row_bytes.next_multiple_of(ALIGNMENT as u64);
        let row_pitch = match self.padding {
            Padding::None => row_bytes,
            Padding::Skewed if aligned.is_multiple_of(ALIASING_PITCH) => aligned + ALIGNMENT as u64,
            Padding::Aligned | Padding::Skewed => aligned,
        };
        Subresource {
            base: address as *mut u8,
            format,
            width,
            height,
            layers: self.array_layers.unwrap_or(shrink(self.extent.depth)),
            samples: self.samples,
            may_have_alias: false,
            pitches: Pitches::of_rows(row_pitch, height.div_ceil(format.block[1]), self.samples),
        }
    }
}
