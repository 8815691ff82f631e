//! `vkCmdClearAttachments`, which takes its place in primitive order as a rectangle for each layer.

use ash::vk;

use super::gatherer::Gatherer;
use super::tracker::NO_MEMORY;
use crate::command::{ClearAttachment, ClearTarget};
use crate::draw::assembly::Cursor;
use crate::draw::segment::MAX_DRAWS;
use crate::draw::shared::{Piece, Work};
use crate::host_memory::TryGrow;
use crate::kernel::tile::{DEPTH, STENCIL};
use crate::raster::{Job, bounds_of, intersect, is_empty};

impl Gatherer {
    /// Gathers the clear of one rectangle of one attachment, in every view.
    pub fn clear(&mut self, clear: &ClearAttachment, rectangle: &vk::ClearRect) {
        let attachment = match clear.target {
            ClearTarget::Color(index) => Some(index as usize).filter(|&index| index < DEPTH),
            ClearTarget::Depth => Some(DEPTH),
            ClearTarget::Stencil => Some(STENCIL),
        };
        let Some((attachment, format)) =
            attachment.and_then(|index| Some((index, self.segments.framebuffer.layout.format(index)?)))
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
        let bounds = intersect(bounds_of(rectangle.rect), self.segments.framebuffer.area);
        if is_empty(bounds) {
            return;
        }
        if self.segments.gathered.jobs.len() >= MAX_DRAWS {
            self.finish(false);
        }
        let draw = self.segments.gathered.jobs.len() as u32;
        if self.segments.gathered.jobs.try_push(Job::Clear { attachment, texel }).is_err() {
            return self.segments.compiler.runtime.lose(NO_MEMORY);
        }
        for view in self.segments.framebuffer.views() {
            let first = rectangle.base_array_layer.saturating_add(view);
            let instances =
                first..first.saturating_add(rectangle.layer_count).min(self.segments.framebuffer.layers);
            let piece = Piece { draw, cursor: Cursor::default(), primitives: 0..1, instances };
            // SAFETY: a clear points to nothing.
            unsafe { self.push(piece, || Work::Clear(bounds), 1) };
        }
    }
}
