//! Reads the description of its screens that an X server sends when a client connects.
//!
//! The offsets are those of "Connection Setup" in the encoding of the X protocol. The server uses the client's
//! byte order.

use crate::wsi::pixels::PixelLayout;

const HEADER: usize = 40;
const PIXMAP_FORMAT: usize = 8;
const SCREEN: usize = 40;
const DEPTH: usize = 8;
const VISUAL: usize = 24;

const LSB_FIRST: u8 = 0;
const TRUE_COLOR: u8 = 4;
const DIRECT_COLOR: u8 = 5;

/// How the server wants the images of one visual.
#[derive(Clone, Copy)]
pub struct Visual {
    pub depth: u8,
    pub layout: PixelLayout,
    /// Each row of an image is padded to a multiple of this many bytes: 1, 2 or 4.
    pub row_alignment: usize,
}

pub fn read_u16(bytes: &[u8], at: usize) -> u16 {
    bytemuck::pod_read_unaligned(&bytes[at..at + 2])
}

pub fn read_u32(bytes: &[u8], at: usize) -> u32 {
    bytemuck::pod_read_unaligned(&bytes[at..at + 4])
}

/// The size of the whole setup, from its first bytes.
pub fn length(start: &[u8; 8]) -> usize {
    start.len() + 4 * usize::from(read_u16(start, 6))
}

/// Describes a visual, if its pixels hold their colours and not indices into a palette.
pub fn presentable_visual(mut setup: &[u8], visual: u32) -> Option<Visual> {
    let mut take = |bytes: usize| setup.split_off(..bytes);
    let header = take(HEADER)?;
    let (vendor_length, screens, formats, byte_order) =
        (read_u16(header, 24), header[28], header[29], header[30]);
    take(usize::from(vendor_length).next_multiple_of(4))?;
    let formats = take(usize::from(formats) * PIXMAP_FORMAT)?;
    for _ in 0..screens {
        let depths = take(SCREEN)?[39];
        for _ in 0..depths {
            let entry = take(DEPTH)?;
            let (depth, visuals) = (entry[0], take(usize::from(read_u16(entry, 2)) * VISUAL)?);
            if let Some(found) = visuals.chunks(VISUAL).find(|candidate| read_u32(candidate, 0) == visual) {
                let format = formats.chunks(PIXMAP_FORMAT).find(|format| format[0] == depth)?;
                let (bits, row_bits, class) = (format[1], format[2], found[4]);
                let (TRUE_COLOR | DIRECT_COLOR, 8 | 16 | 24 | 32, 8 | 16 | 32) = (class, bits, row_bits)
                else {
                    return None;
                };
                let [red, green, blue] = [8, 12, 16].map(|at| read_u32(found, at));
                // By the convention of compositing managers, the bits that are left at depth 32 are alpha.
                let alpha = if depth == 32 { !(red | green | blue) } else { 0 };
                let layout = PixelLayout {
                    masks: [red, green, blue, alpha],
                    bytes: usize::from(bits / 8),
                    is_big_endian: byte_order != LSB_FIRST,
                };
                return Some(Visual { depth, layout, row_alignment: usize::from(row_bits / 8) });
            }
        }
    }
    None
}
