//! The attachments of the pass that is being rendered, as tiles.

use ash::vk;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::strips::Strip;
use super::{Bounds, TileId, bounds_of, intersect, is_empty};
use crate::command::{Attachment, Load, RateAttachment, Rendering};
use crate::device::limits::{MAX_IMAGE_DIMENSION, MAX_LAYERS};
use crate::host_memory::{OutOfMemory, TryGrow, try_collect};
use crate::kernel::tile::{ATTACHMENTS, DEPTH, ResolveKey, STENCIL, TILE_SIZE, TileLayout, sample_count};
use crate::pipeline::{Compiler, KernelFor};

/// The attachments of a render pass, and what its tiles keep from one segment to the next.
#[derive(Default)]
pub struct TiledFramebuffer {
    pub attachments: [Option<Attachment>; ATTACHMENTS],
    /// The shading rates are read from memory, and have no place in a tile.
    pub rate_attachment: Option<RateAttachment>,
    pub layout: TileLayout,
    /// The render area, cut to every attachment.
    pub area: Bounds,
    pub layers: u32,
    /// The layers that a multiview pass renders. It is zero in any other pass.
    pub view_mask: u32,
    /// The resolve kernel of each attachment that is resolved to something other than its first sample.
    pub(super) resolve_kernels: [Option<KernelFor<ResolveKey>>; ATTACHMENTS],
    /// A bit for each tile, which is set if an earlier segment has stored it. The others still wait for their load
    /// operations.
    begun: Vec<u64>,
    /// The samples that are kept between segments, by tile and attachment, where the image has room for only one.
    pub(super) spilled: Mutex<FxHashMap<(TileId, usize), Vec<u32>>>,
}

impl TiledFramebuffer {
    pub fn new(rendering: &Rendering, compiler: &Compiler) -> Self {
        let mut attachments = [None; ATTACHMENTS];
        attachments[..DEPTH].copy_from_slice(&rendering.colors);
        (attachments[DEPTH], attachments[STENCIL]) = (rendering.depth, rendering.stencil);
        let present = || attachments.iter().flatten();

        let mut area = intersect(bounds_of(rendering.area), [0, 0, MAX_IMAGE_DIMENSION, MAX_IMAGE_DIMENSION]);
        let view_mask = rendering.view_mask;
        let mut layers = view_mask.checked_ilog2().map_or(rendering.layers.min(MAX_LAYERS), |last| last + 1);
        for subresource in
            present().flat_map(|attachment| [Some(attachment.subresource), attachment.resolve]).flatten()
        {
            area = intersect(area, [0, 0, subresource.width, subresource.height]);
            layers = layers.min(subresource.layers);
        }
        let samples = sample_count(match rendering.implicit_samples {
            0 => present().map(|attachment| attachment.subresource.samples).min().unwrap_or(1),
            implicit => implicit,
        });
        let formats = attachments.map(|attachment| {
            attachment.map_or(vk::Format::UNDEFINED, |attachment| attachment.subresource.format.vk)
        });
        let resolve_kernels = attachments.map(|attachment| {
            let Attachment { subresource, resolve, resolve_mode: mode, skips_transfer_function, .. } =
                attachment?;
            let format = if skips_transfer_function {
                subresource.format.without_transfer_function()
            } else {
                subresource.format
            };
            let combines = match mode {
                vk::ResolveModeFlags::AVERAGE => !subresource.format.numeric.is_integer(),
                _ => matches!(mode, vk::ResolveModeFlags::MIN | vk::ResolveModeFlags::MAX),
            };
            (combines && (resolve.is_some() || subresource.samples < samples))
                .then(|| compiler.fixed(ResolveKey { format, samples, mode }))
        });
        TiledFramebuffer {
            attachments,
            rate_attachment: rendering.rate_attachment,
            layout: TileLayout { samples, formats },
            area,
            layers,
            view_mask,
            resolve_kernels,
            begun: Vec::new(),
            spilled: Mutex::default(),
        }
    }

    pub fn has_attachments(&self) -> bool {
        self.attachments.iter().any(Option::is_some)
    }

    pub fn has_implicit_samples(&self) -> bool {
        self.attachments
            .iter()
            .flatten()
            .any(|attachment| attachment.subresource.samples < self.layout.samples)
    }

    /// The `ViewIndex` of each view. A pass that is not multiview has one.
    pub fn views(&self) -> impl Iterator<Item = u32> + use<> {
        let mask = self.view_mask.max(1);
        (0..=mask.ilog2()).filter(move |view| mask >> view & 1 != 0)
    }

    /// The columns and the rows of tiles, from the corner of the attachments.
    pub fn grid(&self) -> [u32; 2] {
        [self.area[2], self.area[3]].map(|end| end.div_ceil(TILE_SIZE))
    }

    /// Given the tiles that a segment has primitives in, lists the tiles that it renders and the strips that it only
    /// clears.
    pub fn tiles(
        &self,
        touched: impl Iterator<Item = TileId>,
        is_last: bool,
    ) -> Result<(Vec<TileId>, Vec<Strip>), OutOfMemory> {
        let present = || self.attachments.iter().flatten().filter(|_| is_last && !is_empty(self.area));
        if present().any(|attachment| attachment.resolve.is_some()) {
            return Ok((try_collect(self.all_tiles())?, Vec::new()));
        }
        // Every worker names most tiles again. A bit for each puts them in order, and only those past the bits are sorted.
        let mut seen = [0_u64; 256];
        let has_no_bit = |&tile: &TileId| {
            let (word, bit) = self.bit_of(tile);
            seen.get_mut(word).map(|word| *word |= bit).is_none()
        };
        let mut others = try_collect(touched.filter(has_no_bit))?;
        others.sort_unstable();
        others.dedup();
        let is_touched = |tile: &TileId| {
            let (word, bit) = self.bit_of(*tile);
            seen.get(word).map_or_else(|| others.binary_search(tile).is_ok(), |word| word & bit != 0)
        };
        let marked = (0..).zip(seen).flat_map(|(place, word): (u32, u64)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            rests.take_while(|&rest| rest != 0).map(move |rest| place * u64::BITS + rest.trailing_zeros())
        });
        let tiles = try_collect(marked.map(|index| self.tile_at(index)).chain(others.iter().copied()))?;
        let mut strips = Vec::new();
        if present().any(|attachment| attachment.store && matches!(attachment.load, Load::Clear(_))) {
            let is_idle = |tile: &TileId| !is_touched(tile) && !self.is_begun(*tile);
            strips = Strip::join(self.all_tiles().filter(is_idle), self.area)?;
        }
        Ok((tiles, strips))
    }

    fn all_tiles(&self) -> impl Iterator<Item = TileId> {
        let ([columns, rows], [left, top, ..]) = (self.grid(), self.area.map(|side| side / TILE_SIZE));
        let of_layer = move |layer| {
            (top..rows).flat_map(move |row| (left..columns).map(move |column| TileId { layer, row, column }))
        };
        (0..self.layers)
            .filter(|&layer| self.view_mask == 0 || self.view_mask >> layer & 1 != 0)
            .flat_map(of_layer)
    }

    /// The word of [`TiledFramebuffer::begun`] that has a tile's bit, and that bit.
    fn bit_of(&self, TileId { layer, row, column }: TileId) -> (usize, u64) {
        let [columns, rows] = self.grid();
        let index = (layer * rows + row) * columns + column;
        ((index / u64::BITS) as usize, 1 << (index % u64::BITS))
    }

    /// Gives the tile whose bit has this index.
    fn tile_at(&self, index: u32) -> TileId {
        let [columns, rows] = self.grid();
        TileId { layer: index / columns / rows, row: index / columns % rows, column: index % columns }
    }

    pub(super) fn is_begun(&self, tile: TileId) -> bool {
        let (word, bit) = self.bit_of(tile);
        self.begun.get(word).is_some_and(|word| word & bit != 0)
    }

    /// Notes that a segment, which was not the last, has stored these tiles.
    pub fn mark_begun(&mut self, tiles: &[TileId]) -> Result<(), OutOfMemory> {
        if self.has_attachments() {
            for &tile in tiles {
                let (word, bit) = self.bit_of(tile);
                self.begun.try_lengthen(word + 1, 0)?;
                self.begun[word] |= bit;
            }
        }
        Ok(())
    }

    /// Frees what was kept from one segment to the next, once the pass has ended.
    pub fn forget_tiles(&mut self) {
        (self.begun, self.spilled) = Default::default();
    }
}
