//! Where an image's texels lie in memory. Nothing outside this module reads a pitch, but for its twin in IR,
//! `kernel::image::addressing`.
//!
//! A plane is a sequence of mip levels, a level of layers, a layer of samples, and a sample of rows.

mod plane;
mod region;
mod subresource;
mod tables;

pub(super) use plane::{Padding, PlaneLayout};
pub use region::MemoryRegion;
pub use subresource::Subresource;
pub use tables::{LevelTable, PlaneDescriptor, ViewResidency};
pub(super) use tables::{LevelTables, TableSlots};

/// The bytes from a texel to its neighbour in the next row, the next layer and the next sample.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pitches {
    row: u64,
    layer: u64,
    sample: u64,
}

impl Pitches {
    /// The pitches of layers that have no gap between them. They saturate, so that an absurd size is merely too large.
    pub fn of_rows(row_bytes: u64, rows: u32, samples: u32) -> Self {
        let sample = row_bytes.saturating_mul(rows.into());
        Self { row: row_bytes, sample, layer: sample.saturating_mul(samples.into()) }
    }

    /// The offset of a byte, from its place in its row, its row, its layer and its sample.
    #[inline(always)]
    fn offset(&self, [byte, row, layer]: [u64; 3], sample: u64) -> u64 {
        byte + row * self.row + layer * self.layer + sample * self.sample
    }
}
