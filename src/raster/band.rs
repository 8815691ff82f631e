//! Cutting the last tiles of a segment into bands, so that many workers finish together.

use super::{Segment, TileId};
use crate::device::limits::MAX_FRAGMENT_SIZE;
use crate::kernel::tile::TILE_SIZE;

/// A tile is cut into the lesser number of bands, or up to the greater where there would be too few to go round.
const BANDS: [usize; 2] = [4, 16];
/// So many tiles are cut for each worker.
const CUT_TILES_PER_WORKER: usize = 4;
/// Every band reads all of its tile's bins, which fewer workers than this do not win back.
const MIN_WORKERS: usize = 3;
/// Even a single tile is cut if there are at least so many workers, since most would be idle.
const MIN_WORKERS_FOR_ONE_TILE: usize = 16;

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
        segment: Segment<'_>,
        workers: usize,
    ) -> (usize, impl Fn(usize) -> Option<TileBand> + use<'a>) {
        let framebuffer = segment.framebuffer;
        // A resolve takes a whole tile.
        let resolves = framebuffer.has_implicit_samples()
            || framebuffer.attachments.iter().flatten().any(|attachment| attachment.resolve.is_some());
        let is_cut =
            !resolves && workers >= if tiles.len() > 1 { MIN_WORKERS } else { MIN_WORKERS_FOR_ONE_TILE };
        let whole =
            if is_cut { tiles.len().saturating_sub(CUT_TILES_PER_WORKER * workers) } else { tiles.len() };
        let mut bands =
            (BANDS[0] * workers / tiles.len().max(1)).next_power_of_two().clamp(BANDS[0], BANDS[1]);
        // No quad of fragments is cut in two, since a shader could tell which of its lanes had become helpers.
        let coarse_bands = (TILE_SIZE / (2 * MAX_FRAGMENT_SIZE)) as usize;
        let mut shadings = segment.draws.iter().flat_map(|list| list.shadings);
        if bands > coarse_bands && shadings.any(|shading| shading.coarse.is_some()) {
            bands = coarse_bands;
        }
        let band = move |index: usize| match index.checked_sub(whole) {
            None => Some(TileBand { tile: tiles[index], rows: [0, TILE_SIZE] }),
            Some(index) => {
                let rows = [0, 1].map(|end| (index % bands + end) as u32 * TILE_SIZE / bands as u32);
                Some(TileBand { tile: *tiles.get(whole + index / bands)?, rows })
            }
        };
        (whole + bands * (tiles.len() - whole), band)
    }

    pub fn is_whole(self) -> bool {
        self.rows == [0, TILE_SIZE]
    }
}
