//! Converts presented images to the pixels of a window or a file that has another layout.

use crate::format::{Channel, Format};

/// How a window system or a file stores one pixel.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct PixelLayout {
    /// The bits of red, green, blue and alpha. Each mask is one run of bits, or empty.
    pub masks: [u32; 4],
    /// The size of a pixel, from 1 to 4.
    pub bytes: usize,
    pub is_big_endian: bool,
}

impl PixelLayout {
    /// Says whether texels of this format are such pixels as they lie in memory. Alpha may fall on padding.
    pub fn matches(&self, format: &Format) -> bool {
        let masks =
            format.channels.map(|channel| channel.map_or(0, |channel| largest(channel) << channel.offset));
        !self.is_big_endian
            && self.bytes == format.bytes as usize
            && self.masks[..3] == masks[..3]
            && [0, masks[3]].contains(&self.masks[3])
    }
}

fn largest(channel: Channel) -> u32 {
    (1 << channel.bits) - 1
}

/// Turns texels of one swapchain format into the pixels of one layout, rounding each channel to the nearest level.
pub struct Converter {
    /// Each channel has its lowest bit in a texel, and a table of the bits of the pixel for each of its values.
    tables: Vec<(u8, Vec<u32>)>,
    layout: PixelLayout,
}

impl Converter {
    /// Builds the tables for a format that has normalised channels in 32 bits, as every format of a swapchain has.
    pub fn new(format: &Format, layout: PixelLayout) -> Self {
        let table = |(channel, mask): (Option<Channel>, u32)| {
            let channel = channel.filter(|_| mask != 0)?;
            let (from, to) = (u64::from(largest(channel)), u64::from(mask >> mask.trailing_zeros()));
            let levels =
                (0..=from).map(|level| (((level * to + from / 2) / from) as u32) << mask.trailing_zeros());
            Some((channel.offset, levels.collect()))
        };
        Self { tables: format.channels.into_iter().zip(layout.masks).filter_map(table).collect(), layout }
    }

    pub fn append(&self, texels: &[u8], pixels: &mut Vec<u8>) {
        let PixelLayout { bytes, is_big_endian, .. } = self.layout;
        for &texel in texels.as_chunks().0 {
            let texel = u32::from_le_bytes(texel) as usize;
            let parts =
                self.tables.iter().map(|(offset, table)| table[(texel >> offset) & (table.len() - 1)]);
            let pixel = parts.fold(0, |pixel, part| pixel | part);
            let ordered = if is_big_endian { pixel.swap_bytes() >> (32 - 8 * bytes) } else { pixel };
            pixels.extend(ordered.to_le_bytes().into_iter().take(bytes));
        }
    }
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::{Converter, PixelLayout};
    use crate::format::describe;

    #[test]
    fn a_server_of_the_other_byte_order_gets_the_high_byte_first() {
        let format = describe(vk::Format::B8G8R8A8_UNORM).unwrap();
        let cases: [([u32; 4], &[u8]); 3] = [
            ([0xff_0000, 0xff00, 0xff, 0xff00_0000], &[0x40, 0xff, 0x00, 0x08]),
            ([0xff_0000, 0xff00, 0xff, 0], &[0xff, 0x00, 0x08]),
            ([0xf800, 0x7e0, 0x1f, 0], &[0xf8, 0x01]),
        ];
        for (masks, expected) in cases {
            let (layout, mut pixels) =
                (PixelLayout { masks, bytes: expected.len(), is_big_endian: true }, vec![]);
            Converter::new(format, layout).append(&[0x08, 0x00, 0xff, 0x40], &mut pixels);
            assert_eq!((&pixels[..], layout.matches(format)), (expected, false));
        }
    }
}
