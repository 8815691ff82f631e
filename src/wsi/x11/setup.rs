//! Reads the description of its screens that an X server sends when a client connects.
//!
//! The offsets are those of "Connection Setup" in the encoding of the X protocol. The server uses the client's
//! byte order.

const HEADER: usize = 40;
const PIXMAP_FORMAT: usize = 8;
const SCREEN: usize = 40;
const DEPTH: usize = 8;
const VISUAL: usize = 24;

const LSB_FIRST: u8 = 0;
const RED_GREEN_BLUE: [u32; 3] = [0xff_0000, 0xff00, 0xff];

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

/// The depth of a visual, if its pixels are the bytes blue, green, red, and alpha or padding.
pub fn presentable_depth(mut setup: &[u8], visual: u32) -> Option<u8> {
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
                let has_32_bits = formats.chunks(PIXMAP_FORMAT).any(|format| format[..2] == [depth, 32]);
                let masks = [8, 12, 16].map(|at| read_u32(found, at));
                return (has_32_bits && masks == RED_GREEN_BLUE && byte_order == LSB_FIRST).then_some(depth);
            }
        }
    }
    None
}
