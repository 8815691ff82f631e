//! The formats that need a Y′CbCr conversion. Green is luma, and blue and red are chroma.
//!
//! Each is read as up to three images of ordinary formats, its [`YcbcrPart`]s.

use ash::vk;
use smallvec::{SmallVec, smallvec};

use super::{Format, Kind, known};

/// The aspects of a multi-planar image, in order.
pub const PLANES: [vk::ImageAspectFlags; 3] =
    [vk::ImageAspectFlags::PLANE_0, vk::ImageAspectFlags::PLANE_1, vk::ImageAspectFlags::PLANE_2];

/// The way that the components of a Y′CbCr format are spread over texels and planes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arrangement {
    Rgba,
    /// A block is two texels, which share their chroma.
    Gbgr,
    Bgrg,
    /// Green, and then blue with red.
    TwoPlanes,
    ThreePlanes,
}

/// A plane, or the luma or the chroma of a plane that interleaves them.
#[derive(Clone, Copy)]
pub struct YcbcrPart {
    pub plane: usize,
    pub format: &'static Format,
    /// Whether it has half of the image's width, and half of its height.
    pub halved: [bool; 2],
    /// The component that each channel of `format` gives.
    pub components: &'static [Option<usize>],
}

impl Format {
    pub fn is_ycbcr(&self) -> bool {
        matches!(self.kind, Kind::Ycbcr { .. })
    }

    pub fn is_multi_planar(&self) -> bool {
        matches!(
            self.kind,
            Kind::Ycbcr { arrangement: Arrangement::TwoPlanes | Arrangement::ThreePlanes, .. }
        )
    }

    /// The width of the first channel, which in a Y′CbCr format is that of all.
    pub fn bit_depth(&self) -> u8 {
        self.channels[0].map_or(0, |channel| channel.bits)
    }

    /// The parts of a Y′CbCr format, which are its planes if it has several. Other formats have none.
    pub fn parts(&self) -> SmallVec<[YcbcrPart; 3]> {
        const R: Option<usize> = Some(0);
        const G: Option<usize> = Some(1);
        const B: Option<usize> = Some(2);
        const A: Option<usize> = Some(3);
        let Kind::Ycbcr { arrangement, halved } = self.kind else { return SmallVec::new() };
        let chroma = |plane, components: &'static [_]| YcbcrPart {
            plane,
            format: ordinary(self.bit_depth(), components.len()),
            halved,
            components,
        };
        let luma = |components| YcbcrPart { halved: [false; 2], ..chroma(0, components) };
        match arrangement {
            Arrangement::Rgba => smallvec![luma(&[R, G, B, A])],
            Arrangement::Gbgr => smallvec![luma(&[G, None]), chroma(0, &[None, B, None, R])],
            Arrangement::Bgrg => smallvec![luma(&[None, G]), chroma(0, &[B, None, R, None])],
            Arrangement::TwoPlanes => smallvec![luma(&[G]), chroma(1, &[B, R])],
            Arrangement::ThreePlanes => smallvec![luma(&[G]), chroma(1, &[B]), chroma(2, &[R])],
        }
    }

    /// The plane of a multi-planar format that an aspect names.
    pub fn part(&self, aspect: vk::ImageAspectFlags) -> Option<YcbcrPart> {
        let index = PLANES.iter().position(|&plane| plane == aspect).filter(|_| self.is_multi_planar())?;
        self.parts().get(index).copied()
    }
}

/// The format with one, two or four channels of a width.
fn ordinary(bits: u8, channels: usize) -> &'static Format {
    use vk::Format as Vk;
    let formats = match bits {
        8 => [Vk::R8_UNORM, Vk::R8G8_UNORM, Vk::R8G8B8A8_UNORM],
        10 => [Vk::R10X6_UNORM_PACK16, Vk::R10X6G10X6_UNORM_2PACK16, Vk::R10X6G10X6B10X6A10X6_UNORM_4PACK16],
        12 => [Vk::R12X4_UNORM_PACK16, Vk::R12X4G12X4_UNORM_2PACK16, Vk::R12X4G12X4B12X4A12X4_UNORM_4PACK16],
        _ => [Vk::R16_UNORM, Vk::R16G16_UNORM, Vk::R16G16B16A16_UNORM],
    };
    known(formats[channels / 2])
}

#[cfg(test)]
mod tests {
    use crate::format::all;

    #[test]
    fn rows_agree_with_their_names() {
        for format in all().iter().filter(|format| format.is_ycbcr()) {
            let (name, parts) = (format!("{:?}", format.vk), format.parts());
            let last = parts.last().unwrap();
            assert_eq!(last.halved, [name.contains("_42"), name.contains("_420")], "{name}");
            assert_eq!(
                name.contains(&format!("{}PLANE", last.plane + 1)),
                format.is_multi_planar(),
                "{name}"
            );
            assert!(name[1..].starts_with(&last.format.bit_depth().to_string()), "{name}");
            let first = parts[0].components[0].map_or('B', |component| b"RGBA"[component].into());
            assert!(name.starts_with(first), "{name}");
        }
    }
}
