//! Cutting the last tiles of a segment into bands, so that many workers finish together.

use super::{TileId, TiledFramebuffer};
use crate::kernel::tile::TILE_SIZE;

/// A tile is cut into so many bands.
const BANDS: usize = 4;
/// So many tiles are cut for each worker.
const CUT_TILES_PER_WORKER: usize = 4;
/// Every band reads all of its tile's bins, which fewer workers than this do not win back.
const MIN_WORKERS: usize = 3;

/// Some rows of a tile, or all of them, which one worker renders.
#[derive(Clone, Copy)]
pub struct TileBand {
    pub tile: TileId,
    /// The first row of pixels and the one after the last, counted from the tile's top. They lie between blocks.
    pub rows: [u32; 2],
}

impl TileBand {
    /// Gives the number of bands that so many workers render some tiles in, and the way to each from its index.
    pub fn cut<'a>(
        tiles: &'a [TileId],
        framebuffer: &TiledFramebuffer,
        workers: usize,
    ) -> (usize, impl Fn(usize) -> Option<TileBand> + use<'a>) {
        // A resolve takes a whole tile, and a single tile is seldom worth a fork.
        let resolves = framebuffer.has_implicit_samples()
            || framebuffer.attachments.iter().flatten().any(|attachment| attachment.resolve.is_some());
        let is_cut = workers >= MIN_WORKERS && tiles.len() > 1 && !resolves;
        let whole =
            if is_cut { tiles.len().saturating_sub(CUT_TILES_PER_WORKER * workers) } else { tiles.len() };
        let band = move |index: usize| match index.checked_sub(whole) {
            None => Some(TileBand { tile: tiles[index], rows: [0, TILE_SIZE] }),
            Some(index) => {
                let rows = [0, 1].map(|end| (index % BANDS + end) as u32 * TILE_SIZE / BANDS as u32);
                Some(TileBand { tile: *tiles.get(whole + index / BANDS)?, rows })
            }
        };
        (whole + BANDS * (tiles.len() - whole), band)
    }

    pub fn is_whole(self) -> bool {
        self.rows == [0, TILE_SIZE]
    }
}
