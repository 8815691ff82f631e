//! One table that describes every format.
//!
//! A [`Format`] is plain data: where each channel lies in a texel and what its bits mean. Everything else
//! derives from it: the feature flags, the packing of clear colours, and the code that the kernels generate.

mod encode;
mod features;
mod table;
mod ycbcr;

use ash::vk;

pub use features::{can_be_viewed, features, features2};
pub use ycbcr::PLANES;

/// Every aspect that names one plane.
pub const ASPECTS: [vk::ImageAspectFlags; 6] = [
    vk::ImageAspectFlags::COLOR,
    vk::ImageAspectFlags::DEPTH,
    vk::ImageAspectFlags::STENCIL,
    PLANES[0],
    PLANES[1],
    PLANES[2],
];

/// Where one channel lies in a little-endian texel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Channel {
    /// The channel's lowest bit.
    pub offset: u8,
    pub bits: u8,
}

/// What a channel's bits mean: the specification's numeric format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Numeric {
    Unorm,
    Snorm,
    Uscaled,
    Sscaled,
    Uint,
    Sint,
    Sfloat,
    /// Five bits of exponent above the mantissa, and no sign.
    Ufloat,
    /// Red, green and blue follow the sRGB curve. Alpha is `Unorm`.
    Srgb,
    /// The channels are mantissas, and the texel's top five bits are their exponent.
    SharedExponent,
}

impl Numeric {
    /// Whether shaders see integers.
    pub const fn is_integer(self) -> bool {
        matches!(self, Self::Uint | Self::Sint)
    }
}

/// How an image of a format lies in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Color,
    /// Depth and stencil are separate planes, each in a format of one channel.
    DepthStencil {
        depth: Option<vk::Format>,
        stencil: bool,
    },
    /// Samplers read a copy of the image in the format `decoded`.
    Compressed {
        decoded: vk::Format,
    },
    /// Samplers read it through a conversion. Its chroma may have half the width, and half the height.
    Ycbcr {
        arrangement: ycbcr::Arrangement,
        halved: [bool; 2],
    },
}

/// The description of a format.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Format {
    pub vk: vk::Format,
    /// The size of a texel, or of a compressed block.
    pub bytes: u32,
    /// The width and height of a block, in texels.
    pub block: [u32; 2],
    /// Red, green, blue and alpha. Depth or stencil is red. The channels of a compressed format have no bits.
    pub channels: [Option<Channel>; 4],
    pub numeric: Numeric,
    pub kind: Kind,
}

/// Describes a format, or returns `None` for one that the driver does not know.
pub fn describe(format: vk::Format) -> Option<&'static Format> {
    position(format).map(|index| &table::FORMATS[index])
}

/// Every format that the driver knows.
pub fn all() -> &'static [Format] {
    table::FORMATS
}

/// The colour format that carries the bits of a depth or stencil plane of `bytes` a texel.
pub fn unsigned_integer(bytes: u32) -> &'static Format {
    known(match bytes {
        1 => vk::Format::R8_UINT,
        2 => vk::Format::R16_UINT,
        _ => vk::Format::R32_UINT,
    })
}

fn position(format: vk::Format) -> Option<usize> {
    table::FORMATS.binary_search_by_key(&format, |row| row.vk).ok()
}

/// Describes a format that the table itself names.
fn known(format: vk::Format) -> &'static Format {
    describe(format).expect("the table has a row for every format that it names")
}

impl Format {
    /// The format's place in [`all`], which fits a key where the values of extension formats do not.
    pub fn index(&self) -> usize {
        position(self.vk).expect("every description comes from the table")
    }

    /// The aspects that an image of this format has.
    pub fn aspects(&self) -> vk::ImageAspectFlags {
        match self.kind {
            Kind::DepthStencil { depth: Some(_), stencil: true } => {
                vk::ImageAspectFlags::DEPTH | vk::ImageAspectFlags::STENCIL
            }
            Kind::DepthStencil { depth: Some(_), stencil: false } => vk::ImageAspectFlags::DEPTH,
            Kind::DepthStencil { depth: None, .. } => vk::ImageAspectFlags::STENCIL,
            Kind::Ycbcr { .. } if self.is_multi_planar() => {
                self.parts().iter().fold(vk::ImageAspectFlags::empty(), |all, part| all | PLANES[part.plane])
            }
            Kind::Color | Kind::Compressed { .. } | Kind::Ycbcr { .. } => vk::ImageAspectFlags::COLOR,
        }
    }

    /// The format of the plane that holds one aspect.
    pub fn plane(&'static self, aspect: vk::ImageAspectFlags) -> Option<&'static Format> {
        match (self.kind, aspect) {
            _ if self.is_multi_planar() => self.part(aspect).map(|part| part.format),
            (Kind::Color | Kind::Compressed { .. } | Kind::Ycbcr { .. }, vk::ImageAspectFlags::COLOR) => {
                Some(self)
            }
            (Kind::DepthStencil { depth, .. }, vk::ImageAspectFlags::DEPTH) => depth.map(known),
            (Kind::DepthStencil { stencil: true, .. }, vk::ImageAspectFlags::STENCIL) => {
                Some(known(vk::Format::S8_UINT))
            }
            _ => None,
        }
    }

    pub fn is_compressed(&self) -> bool {
        matches!(self.kind, Kind::Compressed { .. })
    }

    /// Whether a texel is one 64-bit integer. No other format of 64-bit channels serves in images.
    pub fn is_64_bit_integer(&self) -> bool {
        matches!(self.vk, vk::Format::R64_UINT | vk::Format::R64_SINT)
    }

    /// The format that a descriptor has for this one. Kernels move a 64-bit integer as its two halves.
    pub fn in_words(&'static self) -> &'static Format {
        if self.is_64_bit_integer() { known(vk::Format::R32G32_UINT) } else { self }
    }

    /// The format that samplers read: this one, unless it is compressed.
    pub fn decoded(&'static self) -> &'static Format {
        match self.kind {
            Kind::Compressed { decoded } => known(decoded),
            _ => self,
        }
    }

    /// The format that reads the same bits with no transfer function: this one, unless it is an sRGB colour.
    pub fn without_transfer_function(&'static self) -> &'static Format {
        let twin = Format { numeric: Numeric::Unorm, ..*self };
        let is_twin = |other: &&Format| Format { vk: self.vk, ..**other } == twin;
        if self.numeric == Numeric::Srgb { all().iter().find(is_twin).unwrap_or(self) } else { self }
    }

    /// The compatible compressed format that decodes the same blocks to other bits, if there is one.
    pub fn other_reading(&self) -> Option<&'static Format> {
        if (vk::Format::ASTC_4X4_UNORM_BLOCK..=vk::Format::ASTC_12X12_SRGB_BLOCK).contains(&self.vk) {
            // Each size has its UNORM format, and then its sRGB one.
            let step = if self.numeric == Numeric::Srgb { -1 } else { 1 };
            return Some(known(vk::Format::from_raw(self.vk.as_raw() + step)));
        }
        table::SIGNED_AND_UNSIGNED.iter().find_map(|pair| {
            let place = pair.iter().position(|&format| format == self.vk)?;
            Some(known(pair[1 - place]))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::{Channel, Kind, all, describe};
    use ash::vk;

    #[test]
    fn every_row_is_found_at_its_index() {
        assert!(all().is_sorted_by(|left, right| left.vk < right.vk));
        for (index, format) in all().iter().enumerate() {
            assert_eq!(describe(format.vk), Some(format));
            assert_eq!(format.index(), index);
        }
        assert_eq!(describe(vk::Format::UNDEFINED), None);
    }

    /// Reads a layout from a name such as `A2R10G10B10_UINT_PACK32`, by the specification's naming rule.
    fn layout_from_name(name: &str) -> (u32, [Option<Channel>; 4]) {
        let components = name.split('_').next().unwrap();
        let letters = components.chars().filter(char::is_ascii_alphabetic);
        let widths = components.split(char::is_alphabetic).skip(1).map(|bits| bits.parse().unwrap());
        let mut fields: Vec<(char, u8)> = letters.zip(widths).collect();
        if name.contains("_PACK") {
            fields.reverse();
        } else if name.contains("PACK") {
            fields.chunks_mut(2).for_each(<[_]>::reverse);
        }
        let (mut channels, mut offset) = ([None; 4], 0);
        for (letter, bits) in fields {
            if let Some(index) = "RGBA".find(letter) {
                channels[index] = Some(Channel { offset: offset as u8, bits });
            }
            offset += u32::from(bits);
        }
        (offset / 8, channels)
    }

    #[test]
    fn colour_rows_agree_with_their_names() {
        for format in all().iter().filter(|format| format.kind == Kind::Color) {
            let name = format!("{:?}", format.vk);
            assert_eq!((format.bytes, format.channels), layout_from_name(&name), "{name}");
            let numeric = format!("{:?}", format.numeric).replace("SharedExponent", "Ufloat").to_uppercase();
            assert_eq!(name.split('_').nth(1), Some(numeric.as_str()));
        }
    }

    #[test]
    fn every_aspect_has_an_uncompressed_plane_to_sample() {
        use vk::ImageAspectFlags as Aspect;
        for format in all().iter().filter(|format| !format.is_ycbcr()) {
            for aspect in [Aspect::COLOR, Aspect::DEPTH, Aspect::STENCIL] {
                let plane = format.plane(aspect);
                assert_eq!(plane.is_some(), format.aspects().contains(aspect));
                assert!(
                    plane.is_none_or(|plane| plane.decoded().block == [1, 1] && plane.aspects() == aspect)
                );
            }
        }
    }
}
