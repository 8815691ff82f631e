//! The layouts in which an X server takes images.

use x11rb_protocol::protocol::xproto::{ImageOrder, Setup, VisualClass};

use crate::wsi::pixels::PixelLayout;

/// How the server wants the images of one visual.
#[derive(Clone, Copy)]
pub struct Visual {
    pub depth: u8,
    pub layout: PixelLayout,
    /// Each row of an image is padded to a multiple of this many bytes: 1, 2 or 4.
    pub row_alignment: usize,
}

impl Visual {
    /// Describes the visual `id`, if its pixels hold their colours and not indices into a palette.
    pub fn find(setup: &Setup, id: u32) -> Option<Self> {
        let mut depths = setup.roots.iter().flat_map(|screen| &screen.allowed_depths);
        let (depth, visual) = depths.find_map(|each| {
            Some((each.depth, each.visuals.iter().find(|visual| visual.visual_id == id)?))
        })?;
        let format = setup.pixmap_formats.iter().find(|format| format.depth == depth)?;
        let (VisualClass::TRUE_COLOR | VisualClass::DIRECT_COLOR, 8 | 16 | 24 | 32, 8 | 16 | 32) =
            (visual.class, format.bits_per_pixel, format.scanline_pad)
        else {
            return None;
        };
        let [red, green, blue] = [visual.red_mask, visual.green_mask, visual.blue_mask];
        // By the convention of compositing managers, the bits that are left at depth 32 are alpha.
        let alpha = if depth == 32 { !(red | green | blue) } else { 0 };
        let layout = PixelLayout {
            masks: [red, green, blue, alpha],
            bytes: usize::from(format.bits_per_pixel / 8),
            is_big_endian: setup.image_byte_order != ImageOrder::LSB_FIRST,
        };
        Some(Self { depth, layout, row_alignment: usize::from(format.scanline_pad / 8) })
    }
}
