//! The rows. They follow the order of `VkFormat`, which the look-up relies on.

use ash::vk;

use super::Numeric::{Sfloat, SharedExponent, Sint, Snorm, Srgb, Sscaled, Ufloat, Uint, Unorm, Uscaled};
use super::ycbcr::Arrangement::{self, Bgrg, Gbgr, Rgba, ThreePlanes, TwoPlanes};
use super::{Channel, Format, Kind, Numeric};

/// How the channels lie in a texel, which the formats of one family share.
#[derive(Clone, Copy)]
struct Layout {
    bytes: u32,
    block: [u32; 2],
    channels: [Option<Channel>; 4],
    kind: Kind,
}

/// Channels named from the least significant bit up. Any letter outside `RGBA` is a field that is no channel.
const fn fields(letters: &[u8], widths: &[u8]) -> Layout {
    let mut channels = [None; 4];
    let (mut field, mut offset) = (0, 0);
    while field < letters.len() {
        let channel = Some(Channel { offset: offset as u8, bits: widths[field] });
        match letters[field] {
            b'R' => channels[0] = channel,
            b'G' => channels[1] = channel,
            b'B' => channels[2] = channel,
            b'A' => channels[3] = channel,
            _ => {}
        }
        offset += widths[field] as u32;
        field += 1;
    }
    Layout { bytes: offset / 8, block: [1, 1], channels, kind: Kind::Color }
}

/// Channels of one width, in the order of their addresses.
const fn array(letters: &[u8], bits: u8) -> Layout {
    fields(letters, &[bits; 4])
}

/// A format with depth, which is `bits` wide in a plane of the format `plane`.
const fn depth(plane: vk::Format, bits: u8, bytes: u32, stencil: bool) -> Layout {
    Layout { bytes, kind: Kind::DepthStencil { depth: Some(plane), stencil }, ..array(b"R", bits) }
}

const STENCIL: Layout = Layout { kind: Kind::DepthStencil { depth: None, stencil: true }, ..array(b"R", 8) };

const fn compressed(letters: &[u8], block: [u32; 2], bytes: u32, decoded: vk::Format) -> Layout {
    Layout { bytes, block, kind: Kind::Compressed { decoded }, ..array(letters, 0) }
}

/// Channels that each fill the top of a byte, or of two.
const fn padded(letters: &[u8], bits: u8) -> Layout {
    let width = bits.next_multiple_of(8);
    let (mut layout, mut index) = (array(letters, width), 0);
    while index < layout.channels.len() {
        if let Some(Channel { offset, .. }) = layout.channels[index] {
            layout.channels[index] = Some(Channel { offset: offset + width - bits, bits });
        }
        index += 1;
    }
    layout
}

/// The layout of a Y′CbCr format. `sampling` is the number in the format's name, such as 420.
const fn ycbcr(arrangement: Arrangement, sampling: u32, bits: u8) -> Layout {
    let kind = Kind::Ycbcr { arrangement, halved: [sampling != 444, sampling == 420] };
    match arrangement {
        Rgba => Layout { kind, ..padded(b"RGBA", bits) },
        Gbgr => Layout { kind, block: [2, 1], ..padded(b"GB-R", bits) },
        Bgrg => Layout { kind, block: [2, 1], ..padded(b"BGR-", bits) },
        TwoPlanes | ThreePlanes => Layout { kind, ..padded(b"GBR", bits) },
    }
}

const fn row(vk: vk::Format, numeric: Numeric, layout: Layout) -> Format {
    let kind = match (layout.kind, numeric) {
        (Kind::Compressed { .. }, Srgb) => Kind::Compressed { decoded: vk::Format::R8G8B8A8_SRGB },
        (kind, _) => kind,
    };
    Format { vk, numeric, bytes: layout.bytes, block: layout.block, channels: layout.channels, kind }
}

/// Each line gives a family's first format, its layout, and the numeric formats of the consecutive values of
/// `VkFormat` that start there.
macro_rules! families {
    ($($first:ident: $layout:expr => $numerics:expr;)*) => {
        &[$((vk::Format::$first, $layout, &$numerics)),*]
    };
}

const PACKED: [Numeric; 6] = [Unorm, Snorm, Uscaled, Sscaled, Uint, Sint];
const BYTES: [Numeric; 7] = [Unorm, Snorm, Uscaled, Sscaled, Uint, Sint, Srgb];
const HALVES: [Numeric; 7] = [Unorm, Snorm, Uscaled, Sscaled, Uint, Sint, Sfloat];
const WORDS: [Numeric; 3] = [Uint, Sint, Sfloat];

const RGBA8: vk::Format = vk::Format::R8G8B8A8_UNORM;
const RGBA16F: vk::Format = vk::Format::R16G16B16A16_SFLOAT;

const FAMILIES: &[(vk::Format, Layout, &[Numeric])] = families! {
    R4G4_UNORM_PACK8: array(b"GR", 4) => [Unorm];
    R4G4B4A4_UNORM_PACK16: array(b"ABGR", 4) => [Unorm];
    B4G4R4A4_UNORM_PACK16: array(b"ARGB", 4) => [Unorm];
    R5G6B5_UNORM_PACK16: fields(b"BGR", &[5, 6, 5]) => [Unorm];
    B5G6R5_UNORM_PACK16: fields(b"RGB", &[5, 6, 5]) => [Unorm];
    R5G5B5A1_UNORM_PACK16: fields(b"ABGR", &[1, 5, 5, 5]) => [Unorm];
    B5G5R5A1_UNORM_PACK16: fields(b"ARGB", &[1, 5, 5, 5]) => [Unorm];
    A1R5G5B5_UNORM_PACK16: fields(b"BGRA", &[5, 5, 5, 1]) => [Unorm];
    R8_UNORM: array(b"R", 8) => BYTES;
    R8G8_UNORM: array(b"RG", 8) => BYTES;
    R8G8B8_UNORM: array(b"RGB", 8) => BYTES;
    B8G8R8_UNORM: array(b"BGR", 8) => BYTES;
    R8G8B8A8_UNORM: array(b"RGBA", 8) => BYTES;
    B8G8R8A8_UNORM: array(b"BGRA", 8) => BYTES;
    A8B8G8R8_UNORM_PACK32: array(b"RGBA", 8) => BYTES;
    A2R10G10B10_UNORM_PACK32: fields(b"BGRA", &[10, 10, 10, 2]) => PACKED;
    A2B10G10R10_UNORM_PACK32: fields(b"RGBA", &[10, 10, 10, 2]) => PACKED;
    R16_UNORM: array(b"R", 16) => HALVES;
    R16G16_UNORM: array(b"RG", 16) => HALVES;
    R16G16B16_UNORM: array(b"RGB", 16) => HALVES;
    R16G16B16A16_UNORM: array(b"RGBA", 16) => HALVES;
    R32_UINT: array(b"R", 32) => WORDS;
    R32G32_UINT: array(b"RG", 32) => WORDS;
    R32G32B32_UINT: array(b"RGB", 32) => WORDS;
    R32G32B32A32_UINT: array(b"RGBA", 32) => WORDS;
    R64_UINT: array(b"R", 64) => WORDS;
    R64G64_UINT: array(b"RG", 64) => WORDS;
    R64G64B64_UINT: array(b"RGB", 64) => WORDS;
    R64G64B64A64_UINT: array(b"RGBA", 64) => WORDS;
    B10G11R11_UFLOAT_PACK32: fields(b"RGB", &[11, 11, 10]) => [Ufloat];
    E5B9G9R9_UFLOAT_PACK32: fields(b"RGBE", &[9, 9, 9, 5]) => [SharedExponent];

    D16_UNORM: depth(vk::Format::D16_UNORM, 16, 2, false) => [Unorm];
    X8_D24_UNORM_PACK32: depth(vk::Format::X8_D24_UNORM_PACK32, 24, 4, false) => [Unorm];
    D32_SFLOAT: depth(vk::Format::D32_SFLOAT, 32, 4, false) => [Sfloat];
    S8_UINT: STENCIL => [Uint];
    D16_UNORM_S8_UINT: depth(vk::Format::D16_UNORM, 16, 3, true) => [Unorm];
    D24_UNORM_S8_UINT: depth(vk::Format::X8_D24_UNORM_PACK32, 24, 4, true) => [Unorm];
    D32_SFLOAT_S8_UINT: depth(vk::Format::D32_SFLOAT, 32, 5, true) => [Sfloat];

    BC1_RGB_UNORM_BLOCK: compressed(b"RGB", [4, 4], 8, RGBA8) => [Unorm, Srgb];
    BC1_RGBA_UNORM_BLOCK: compressed(b"RGBA", [4, 4], 8, RGBA8) => [Unorm, Srgb];
    BC2_UNORM_BLOCK: compressed(b"RGBA", [4, 4], 16, RGBA8) => [Unorm, Srgb];
    BC3_UNORM_BLOCK: compressed(b"RGBA", [4, 4], 16, RGBA8) => [Unorm, Srgb];
    BC4_UNORM_BLOCK: compressed(b"R", [4, 4], 8, vk::Format::R16_UNORM) => [Unorm];
    BC4_SNORM_BLOCK: compressed(b"R", [4, 4], 8, vk::Format::R16_SNORM) => [Snorm];
    BC5_UNORM_BLOCK: compressed(b"RG", [4, 4], 16, vk::Format::R16G16_UNORM) => [Unorm];
    BC5_SNORM_BLOCK: compressed(b"RG", [4, 4], 16, vk::Format::R16G16_SNORM) => [Snorm];
    BC6H_UFLOAT_BLOCK: compressed(b"RGB", [4, 4], 16, RGBA16F) => [Ufloat, Sfloat];
    BC7_UNORM_BLOCK: compressed(b"RGBA", [4, 4], 16, RGBA8) => [Unorm, Srgb];
    ETC2_R8G8B8_UNORM_BLOCK: compressed(b"RGB", [4, 4], 8, RGBA8) => [Unorm, Srgb];
    ETC2_R8G8B8A1_UNORM_BLOCK: compressed(b"RGBA", [4, 4], 8, RGBA8) => [Unorm, Srgb];
    ETC2_R8G8B8A8_UNORM_BLOCK: compressed(b"RGBA", [4, 4], 16, RGBA8) => [Unorm, Srgb];
    EAC_R11_UNORM_BLOCK: compressed(b"R", [4, 4], 8, vk::Format::R16_UNORM) => [Unorm];
    EAC_R11_SNORM_BLOCK: compressed(b"R", [4, 4], 8, vk::Format::R16_SNORM) => [Snorm];
    EAC_R11G11_UNORM_BLOCK: compressed(b"RG", [4, 4], 16, vk::Format::R16G16_UNORM) => [Unorm];
    EAC_R11G11_SNORM_BLOCK: compressed(b"RG", [4, 4], 16, vk::Format::R16G16_SNORM) => [Snorm];
    ASTC_4X4_UNORM_BLOCK: compressed(b"RGBA", [4, 4], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_5X4_UNORM_BLOCK: compressed(b"RGBA", [5, 4], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_5X5_UNORM_BLOCK: compressed(b"RGBA", [5, 5], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_6X5_UNORM_BLOCK: compressed(b"RGBA", [6, 5], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_6X6_UNORM_BLOCK: compressed(b"RGBA", [6, 6], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_8X5_UNORM_BLOCK: compressed(b"RGBA", [8, 5], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_8X6_UNORM_BLOCK: compressed(b"RGBA", [8, 6], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_8X8_UNORM_BLOCK: compressed(b"RGBA", [8, 8], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_10X5_UNORM_BLOCK: compressed(b"RGBA", [10, 5], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_10X6_UNORM_BLOCK: compressed(b"RGBA", [10, 6], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_10X8_UNORM_BLOCK: compressed(b"RGBA", [10, 8], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_10X10_UNORM_BLOCK: compressed(b"RGBA", [10, 10], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_12X10_UNORM_BLOCK: compressed(b"RGBA", [12, 10], 16, RGBA16F) => [Unorm, Srgb];
    ASTC_12X12_UNORM_BLOCK: compressed(b"RGBA", [12, 12], 16, RGBA16F) => [Unorm, Srgb];

    G8B8G8R8_422_UNORM: ycbcr(Gbgr, 422, 8) => [Unorm];
    B8G8R8G8_422_UNORM: ycbcr(Bgrg, 422, 8) => [Unorm];
    G8_B8_R8_3PLANE_420_UNORM: ycbcr(ThreePlanes, 420, 8) => [Unorm];
    G8_B8R8_2PLANE_420_UNORM: ycbcr(TwoPlanes, 420, 8) => [Unorm];
    G8_B8_R8_3PLANE_422_UNORM: ycbcr(ThreePlanes, 422, 8) => [Unorm];
    G8_B8R8_2PLANE_422_UNORM: ycbcr(TwoPlanes, 422, 8) => [Unorm];
    G8_B8_R8_3PLANE_444_UNORM: ycbcr(ThreePlanes, 444, 8) => [Unorm];
    R10X6_UNORM_PACK16: padded(b"R", 10) => [Unorm];
    R10X6G10X6_UNORM_2PACK16: padded(b"RG", 10) => [Unorm];
    R10X6G10X6B10X6A10X6_UNORM_4PACK16: ycbcr(Rgba, 444, 10) => [Unorm];
    G10X6B10X6G10X6R10X6_422_UNORM_4PACK16: ycbcr(Gbgr, 422, 10) => [Unorm];
    B10X6G10X6R10X6G10X6_422_UNORM_4PACK16: ycbcr(Bgrg, 422, 10) => [Unorm];
    G10X6_B10X6_R10X6_3PLANE_420_UNORM_3PACK16: ycbcr(ThreePlanes, 420, 10) => [Unorm];
    G10X6_B10X6R10X6_2PLANE_420_UNORM_3PACK16: ycbcr(TwoPlanes, 420, 10) => [Unorm];
    G10X6_B10X6_R10X6_3PLANE_422_UNORM_3PACK16: ycbcr(ThreePlanes, 422, 10) => [Unorm];
    G10X6_B10X6R10X6_2PLANE_422_UNORM_3PACK16: ycbcr(TwoPlanes, 422, 10) => [Unorm];
    G10X6_B10X6_R10X6_3PLANE_444_UNORM_3PACK16: ycbcr(ThreePlanes, 444, 10) => [Unorm];
    R12X4_UNORM_PACK16: padded(b"R", 12) => [Unorm];
    R12X4G12X4_UNORM_2PACK16: padded(b"RG", 12) => [Unorm];
    R12X4G12X4B12X4A12X4_UNORM_4PACK16: ycbcr(Rgba, 444, 12) => [Unorm];
    G12X4B12X4G12X4R12X4_422_UNORM_4PACK16: ycbcr(Gbgr, 422, 12) => [Unorm];
    B12X4G12X4R12X4G12X4_422_UNORM_4PACK16: ycbcr(Bgrg, 422, 12) => [Unorm];
    G12X4_B12X4_R12X4_3PLANE_420_UNORM_3PACK16: ycbcr(ThreePlanes, 420, 12) => [Unorm];
    G12X4_B12X4R12X4_2PLANE_420_UNORM_3PACK16: ycbcr(TwoPlanes, 420, 12) => [Unorm];
    G12X4_B12X4_R12X4_3PLANE_422_UNORM_3PACK16: ycbcr(ThreePlanes, 422, 12) => [Unorm];
    G12X4_B12X4R12X4_2PLANE_422_UNORM_3PACK16: ycbcr(TwoPlanes, 422, 12) => [Unorm];
    G12X4_B12X4_R12X4_3PLANE_444_UNORM_3PACK16: ycbcr(ThreePlanes, 444, 12) => [Unorm];
    G16B16G16R16_422_UNORM: ycbcr(Gbgr, 422, 16) => [Unorm];
    B16G16R16G16_422_UNORM: ycbcr(Bgrg, 422, 16) => [Unorm];
    G16_B16_R16_3PLANE_420_UNORM: ycbcr(ThreePlanes, 420, 16) => [Unorm];
    G16_B16R16_2PLANE_420_UNORM: ycbcr(TwoPlanes, 420, 16) => [Unorm];
    G16_B16_R16_3PLANE_422_UNORM: ycbcr(ThreePlanes, 422, 16) => [Unorm];
    G16_B16R16_2PLANE_422_UNORM: ycbcr(TwoPlanes, 422, 16) => [Unorm];
    G16_B16_R16_3PLANE_444_UNORM: ycbcr(ThreePlanes, 444, 16) => [Unorm];
    G8_B8R8_2PLANE_444_UNORM: ycbcr(TwoPlanes, 444, 8) => [Unorm];
    G10X6_B10X6R10X6_2PLANE_444_UNORM_3PACK16: ycbcr(TwoPlanes, 444, 10) => [Unorm];
    G12X4_B12X4R12X4_2PLANE_444_UNORM_3PACK16: ycbcr(TwoPlanes, 444, 12) => [Unorm];
    G16_B16R16_2PLANE_444_UNORM: ycbcr(TwoPlanes, 444, 16) => [Unorm];

    A4R4G4B4_UNORM_PACK16: array(b"BGRA", 4) => [Unorm];
    A4B4G4R4_UNORM_PACK16: array(b"RGBA", 4) => [Unorm];
    A1B5G5R5_UNORM_PACK16_KHR: fields(b"RGBA", &[5, 5, 5, 1]) => [Unorm];
    A8_UNORM_KHR: array(b"A", 8) => [Unorm];
};

/// Compressed formats that may view each other's images, although they decode to different bits.
pub const SIGNED_AND_UNSIGNED: [[vk::Format; 2]; 5] = [
    [vk::Format::BC4_SNORM_BLOCK, vk::Format::BC4_UNORM_BLOCK],
    [vk::Format::BC5_SNORM_BLOCK, vk::Format::BC5_UNORM_BLOCK],
    [vk::Format::BC6H_SFLOAT_BLOCK, vk::Format::BC6H_UFLOAT_BLOCK],
    [vk::Format::EAC_R11_SNORM_BLOCK, vk::Format::EAC_R11_UNORM_BLOCK],
    [vk::Format::EAC_R11G11_SNORM_BLOCK, vk::Format::EAC_R11G11_UNORM_BLOCK],
];

const COUNT: usize = {
    let (mut count, mut family) = (0, 0);
    while family < FAMILIES.len() {
        count += FAMILIES[family].2.len();
        family += 1;
    }
    count
};

/// The families, spelled out.
pub static FORMATS: &[Format] = &{
    let mut rows = [const { row(vk::Format::UNDEFINED, Unorm, STENCIL) }; COUNT];
    let (mut next, mut family) = (0, 0);
    while family < FAMILIES.len() {
        let (first, layout, numerics) = FAMILIES[family];
        let mut member = 0;
        while member < numerics.len() {
            rows[next] = row(vk::Format::from_raw(first.as_raw() + member as i32), numerics[member], layout);
            member += 1;
            next += 1;
        }
        family += 1;
    }
    rows
};
