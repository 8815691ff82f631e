//! `vkCmdClearAttachments`, which takes its place in primitive order as a rectangle for each layer.

use ash::vk;

use super::pass::PassGatherer;
use crate::command::{ClearAttachment, ClearTarget};
use crate::draw::assembly::Cursor;
use crate::draw::shared::{Piece, Work};
use crate::kernel::tile::{DEPTH, STENCIL};
use crate::raster::{Job, bounds_of, intersect, is_empty};

impl PassGatherer {
    /// Gathers the clear of one rectangle of one attachment, in every view.
    pub fn clear(&mut self, clear: &ClearAttachment, rectangle: &vk::ClearRect) {
        let attachment = match clear.target {
            ClearTarget::Color(index) => Some(index as usize).filter(|&index| index < DEPTH),
            ClearTarget::Depth => Some(DEPTH),
            ClearTarget::Stencil => Some(STENCIL),
        };
        let Some((attachment, format)) = attachment
            .and_then(|index| Some((index, self.outlet.segments.framebuffer.layout.format(index)?)))
        else {
            return;
        };
        // SAFETY: both members are plain numbers, and the target says which one was written.
        let texel = unsafe {
            if attachment < DEPTH {
                format.encode(&clear.value.color)
            } else {
                format.encode_depth_stencil(clear.value.depth_stencil)
            }
        };
        let bounds = intersect(bounds_of(rectangle.rect), self.outlet.segments.framebuffer.area);
        if is_empty(bounds) {
            return;
        }
        if self.gatherer.footprint().is_full() {
            self.finish(false);
        }
        let Some(draw) = self.gatherer.add_job(|| Job::Clear { attachment, texel }) else { return };
        for view in self.outlet.segments.framebuffer.views() {
            let first = rectangle.base_array_layer.saturating_add(view);
            let instances = first
                ..first.saturating_add(rectangle.layer_count).min(self.outlet.segments.framebuffer.layers);
            let piece = Piece { draw, cursor: Cursor::default(), primitives: 0..1, instances };
            // SAFETY: a clear points to nothing.
            unsafe {
                self.gatherer.push(piece, || Work::Clear(bounds), 1, &mut |batch, gathered| {
                    self.outlet.accept(batch, gathered)
                })
            };
        }
    }
}
