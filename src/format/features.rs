//! What can be done with a format, derived from its description.

use ash::vk::{self, FormatFeatureFlags as Feature, FormatFeatureFlags2 as Feature2};

use super::{Format, Kind, Numeric};

/// The features of a format in images of each tiling, and in buffers.
pub fn features(format: &Format) -> vk::FormatProperties {
    let (optimal_tiling_features, buffer_features) = match format.kind {
        Kind::Color if format.is_64_bit_integer() => (
            Feature::STORAGE_IMAGE
                | Feature::STORAGE_IMAGE_ATOMIC
                | Feature::TRANSFER_SRC
                | Feature::TRANSFER_DST,
            Feature::VERTEX_BUFFER
                | Feature::UNIFORM_TEXEL_BUFFER
                | Feature::STORAGE_TEXEL_BUFFER
                | Feature::STORAGE_TEXEL_BUFFER_ATOMIC,
        ),
        Kind::Color if format.bit_depth() == 64 => (Feature::empty(), Feature::VERTEX_BUFFER),
        Kind::Color => (color_image(format), buffer(format)),
        Kind::Compressed { .. } => (readable(format), Feature::empty()),
        Kind::Ycbcr { .. } => (ycbcr(format), Feature::empty()),
        Kind::DepthStencil { .. } => {
            (readable(format) | Feature::DEPTH_STENCIL_ATTACHMENT | Feature::BLIT_DST, Feature::empty())
        }
    };
    let is_depth_stencil = matches!(format.kind, Kind::DepthStencil { .. });
    let linear_tiling_features = when(!is_depth_stencil, optimal_tiling_features);
    vk::FormatProperties { linear_tiling_features, optimal_tiling_features, buffer_features }
}

/// The features of a format, including those that only `VkFormatFeatureFlags2` has a bit for.
pub fn features2(format: &Format) -> vk::FormatProperties3<'static> {
    let widen = |features: Feature| {
        let mut wide = Feature2::from_raw(features.as_raw().into());
        if features.intersects(Feature::STORAGE_IMAGE | Feature::STORAGE_TEXEL_BUFFER) {
            wide |= Feature2::STORAGE_READ_WITHOUT_FORMAT | Feature2::STORAGE_WRITE_WITHOUT_FORMAT;
        }
        if features.contains(Feature::TRANSFER_DST) {
            wide |= Feature2::HOST_IMAGE_TRANSFER_EXT;
        }
        if features.contains(Feature::SAMPLED_IMAGE) && format.aspects().contains(vk::ImageAspectFlags::DEPTH)
        {
            wide |= Feature2::SAMPLED_IMAGE_DEPTH_COMPARISON;
        }
        wide
    };
    let narrow = features(format);
    vk::FormatProperties3::default()
        .linear_tiling_features(widen(narrow.linear_tiling_features))
        .optimal_tiling_features(widen(narrow.optimal_tiling_features))
        .buffer_features(widen(narrow.buffer_features))
}

/// Whether a descriptor can have the format: shaders never see blocks, nor depth and stencil together.
pub fn can_be_viewed(format: &Format) -> bool {
    match format.kind {
        Kind::Color => format.bit_depth() < 64,
        Kind::Compressed { .. } => false,
        Kind::Ycbcr { .. } => true,
        Kind::DepthStencil { .. } => format.aspects().as_raw().is_power_of_two(),
    }
}

fn when(condition: bool, features: Feature) -> Feature {
    if condition { features } else { Feature::empty() }
}

fn is_scaled(format: &Format) -> bool {
    matches!(format.numeric, Numeric::Uscaled | Numeric::Sscaled)
}

fn is_image_texel(format: &Format) -> bool {
    (format.bytes.is_power_of_two() || format.bytes == 12) && !is_scaled(format)
}

fn is_renderable(format: &Format) -> bool {
    is_image_texel(format) && format.numeric != Numeric::SharedExponent
}

fn is_storable(format: &Format) -> bool {
    is_renderable(format) && format.bytes.is_power_of_two() && format.numeric != Numeric::Srgb
}

/// Whether the vertices of an acceleration structure can have the format.
fn is_position(format: &Format) -> bool {
    matches!(format.numeric, Numeric::Sfloat | Numeric::Snorm | Numeric::Unorm)
        && format.channels[1].is_some_and(|green| green.bits >= 8)
        && format.bytes.is_multiple_of(2)
}

fn has_atomics(format: &Format) -> bool {
    matches!(format.vk, vk::Format::R32_UINT | vk::Format::R32_SINT | vk::Format::R32_SFLOAT)
}

/// What every image offers that needs no conversion.
fn readable(format: &Format) -> Feature {
    Feature::SAMPLED_IMAGE
        | Feature::BLIT_SRC
        | Feature::TRANSFER_SRC
        | Feature::TRANSFER_DST
        | when(
            !format.numeric.is_integer(),
            Feature::SAMPLED_IMAGE_FILTER_LINEAR | Feature::SAMPLED_IMAGE_FILTER_MINMAX,
        )
}

fn ycbcr(format: &Format) -> Feature {
    Feature::SAMPLED_IMAGE
        | Feature::TRANSFER_SRC
        | Feature::TRANSFER_DST
        | Feature::SAMPLED_IMAGE_FILTER_LINEAR
        | Feature::MIDPOINT_CHROMA_SAMPLES
        | Feature::COSITED_CHROMA_SAMPLES
        | Feature::SAMPLED_IMAGE_YCBCR_CONVERSION_LINEAR_FILTER
        | Feature::SAMPLED_IMAGE_YCBCR_CONVERSION_SEPARATE_RECONSTRUCTION_FILTER
        | when(format.is_multi_planar(), Feature::DISJOINT)
}

fn color_image(format: &Format) -> Feature {
    when(is_image_texel(format), readable(format))
        | when(is_renderable(format), Feature::COLOR_ATTACHMENT | Feature::BLIT_DST)
        | when(is_renderable(format) && !format.numeric.is_integer(), Feature::COLOR_ATTACHMENT_BLEND)
        | when(is_storable(format), Feature::STORAGE_IMAGE)
        | when(has_atomics(format), Feature::STORAGE_IMAGE_ATOMIC)
        | when(format.vk == vk::Format::R8_UINT, Feature::FRAGMENT_SHADING_RATE_ATTACHMENT_KHR)
}

fn buffer(format: &Format) -> Feature {
    Feature::VERTEX_BUFFER
        | when(is_position(format), Feature::ACCELERATION_STRUCTURE_VERTEX_BUFFER_KHR)
        | when(!is_scaled(format), Feature::UNIFORM_TEXEL_BUFFER)
        | when(is_storable(format), Feature::STORAGE_TEXEL_BUFFER)
        | when(has_atomics(format), Feature::STORAGE_TEXEL_BUFFER_ATOMIC)
}
