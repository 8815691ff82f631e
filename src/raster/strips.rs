//! Clearing the tiles that nothing is drawn in. Neighbours in a row are filled together, straight in memory.

use super::planes::is_large;
use super::{Bounds, TileId, TiledFramebuffer, intersect};
use crate::command::{Attachment, Load};
use crate::host_memory::{OutOfMemory, try_collect};
use crate::kernel::tile::TILE_SIZE;
use crate::simd::{SimdLevel, StreamingStores, fill_lines};

/// Neighbouring tiles of one row that are only cleared.
#[derive(Clone, Copy)]
pub struct Strip {
    layer: u32,
    bounds: Bounds,
}

impl Strip {
    /// Joins neighbouring tiles into strips. The tiles must come in the order of memory.
    pub fn join(tiles: impl Iterator<Item = TileId>, area: Bounds) -> Result<Vec<Strip>, OutOfMemory> {
        let mut tiles = tiles.peekable();
        try_collect(std::iter::from_fn(|| {
            let first @ TileId { layer, row, column } = tiles.next()?;
            let mut end = column + 1;
            while tiles.next_if_eq(&TileId { column: end, ..first }).is_some() {
                end += 1;
            }
            let sides = [column, row, end, row + 1];
            Some(Strip { layer, bounds: intersect(area, sides.map(|side| side * TILE_SIZE)) })
        }))
    }

    /// Does the load and the store operations of a pass that resolves nothing.
    ///
    /// # Safety
    /// The strip is of this framebuffer, whose memory is alive, and no other thread uses its tiles.
    pub unsafe fn clear(self, framebuffer: &TiledFramebuffer, level: SimdLevel) {
        let series = StreamingStores;
        let [left, top, right, bottom] = self.bounds;
        for attachment in framebuffer.attachments.iter().flatten() {
            let Attachment { subresource, load: Load::Clear(texel), store: true, .. } = attachment else {
                continue;
            };
            let texel = &bytemuck::bytes_of(texel)[..subresource.format.bytes as usize];
            let line: [u8; 64] = std::array::from_fn(|index| texel[index % texel.len()]);
            for (sample, y) in
                (0..subresource.samples).flat_map(|sample| (top..bottom).map(move |y| (sample, y)))
            {
                let (start, length) =
                    (subresource.texel(left, y, self.layer, sample), (right - left) as usize * texel.len());
                // SAFETY: the render area was cut to the subresource, and the caller vouches for the rest.
                let row = unsafe { std::slice::from_raw_parts_mut(start, length) };
                match bytemuck::try_cast_slice_mut::<u8, [u8; 12]>(row) {
                    // The size of every other texel that can be rendered divides that of a line.
                    Ok(texels) if texel.len() == 12 => texels.fill(std::array::from_fn(|index| line[index])),
                    _ => fill_lines(level, row, &line, is_large(subresource).then_some(&series)),
                }
            }
        }
    }
}
