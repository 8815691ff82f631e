//! Which images can be created, and how large: the specification's "Additional Image Capabilities".

use ash::vk::{self, FormatFeatureFlags as Feature, ImageCreateFlags as Create, ImageUsageFlags as Usage};

use super::image::Image;
use super::sparse::block_shape;
use crate::device::limits;
use crate::format::{self, Format, Kind};
use crate::registry::vk::IMAGE_CREATE_ALIAS_SINGLE_LAYER_DESCRIPTOR_BIT_KHR;

const ATTACHMENT: Feature =
    Feature::from_raw(Feature::COLOR_ATTACHMENT.as_raw() | Feature::DEPTH_STENCIL_ATTACHMENT.as_raw());

/// The format features that allow each usage. Any one of them is enough.
const USAGES: [(Usage, Feature); 11] = [
    (Usage::TRANSFER_SRC, Feature::TRANSFER_SRC),
    (Usage::TRANSFER_DST, Feature::TRANSFER_DST),
    (Usage::HOST_TRANSFER_EXT, Feature::TRANSFER_DST),
    (Usage::SAMPLED, Feature::SAMPLED_IMAGE),
    (Usage::STORAGE, Feature::STORAGE_IMAGE),
    (Usage::COLOR_ATTACHMENT, Feature::COLOR_ATTACHMENT),
    (Usage::DEPTH_STENCIL_ATTACHMENT, Feature::DEPTH_STENCIL_ATTACHMENT),
    (Usage::TRANSIENT_ATTACHMENT, ATTACHMENT),
    (Usage::INPUT_ATTACHMENT, ATTACHMENT),
    (Usage::ATTACHMENT_FEEDBACK_LOOP_EXT, ATTACHMENT),
    (Usage::FRAGMENT_SHADING_RATE_ATTACHMENT_KHR, Feature::FRAGMENT_SHADING_RATE_ATTACHMENT_KHR),
];

/// Whether an image of one format can have a view of another.
fn can_view(image: &Format, view: &Format, flags: Create) -> bool {
    let has_color_views = image.kind == Kind::Color || flags.contains(Create::BLOCK_TEXEL_VIEW_COMPATIBLE);
    let fits = if image.is_multi_planar() {
        image.parts().iter().any(|plane| plane.format.bytes == view.bytes)
    } else {
        has_color_views && view.bytes == image.bytes
    };
    view == image || flags.contains(Create::MUTABLE_FORMAT) && view.kind == Kind::Color && fits
}

/// The limits of a kind of image, or `None` if there can be no such image.
pub fn image_capabilities(
    info: &vk::PhysicalDeviceImageFormatInfo2<'_>,
) -> Option<vk::ImageFormatProperties> {
    let format = format::describe(info.format)?;
    let is_2d = info.ty == vk::ImageType::TYPE_2D;
    let features_of = |format| match info.tiling {
        vk::ImageTiling::OPTIMAL => format::features(format).optimal_tiling_features,
        vk::ImageTiling::LINEAR => format::features(format).linear_tiling_features,
        _ => Feature::empty(),
    };
    let features = features_of(format);
    let mut usable = features;
    if info.flags.contains(Create::EXTENDED_USAGE) {
        let views = format::all().iter().filter(|view| can_view(format, view, info.flags));
        views.for_each(|view| usable |= features_of(view));
    }
    let usages = USAGES.into_iter().filter(|&(_, needed)| usable.intersects(needed));
    let usages = usages.fold(Usage::empty(), |all, (usage, _)| all | usage);
    let is_optimal = info.tiling == vk::ImageTiling::OPTIMAL;
    let mut flags = Create::MUTABLE_FORMAT
        | Create::ALIAS
        | Create::EXTENDED_USAGE
        | Create::CUBE_COMPATIBLE
        | Create::TYPE_2D_ARRAY_COMPATIBLE
        | Create::TYPE_2D_VIEW_COMPATIBLE_EXT
        | Create::MULTISAMPLED_RENDER_TO_SINGLE_SAMPLED_EXT
        | Create::SAMPLE_LOCATIONS_COMPATIBLE_DEPTH_EXT
        | Create::DESCRIPTOR_BUFFER_CAPTURE_REPLAY_EXT
        | IMAGE_CREATE_ALIAS_SINGLE_LAYER_DESCRIPTOR_BIT_KHR;
    if format.is_compressed() {
        flags |= Create::BLOCK_TEXEL_VIEW_COMPATIBLE;
    }
    if format.is_multi_planar() {
        flags |= Create::DISJOINT;
    }
    // The addresses of a sparse image are not captured, and it has one range of them for all its planes.
    if !info.flags.intersects(Create::DISJOINT | Create::DESCRIPTOR_BUFFER_CAPTURE_REPLAY_EXT) {
        flags |= Create::SPARSE_BINDING | Create::SPARSE_ALIASED;
        let has_blocks = format::ASPECTS
            .iter()
            .filter_map(|&aspect| format.plane(aspect))
            .all(|plane| block_shape(plane, false, 1).is_some());
        if is_optimal && info.ty != vk::ImageType::TYPE_1D && has_blocks && !format.is_ycbcr() {
            flags |= Create::SPARSE_RESIDENCY;
        }
    }
    if features.is_empty() || !usages.contains(info.usage) || !flags.contains(info.flags) {
        return None;
    }

    let (side, side_3d) = (limits::MAX_IMAGE_DIMENSION, limits::MAX_IMAGE_DIMENSION_3D);
    let ([width, height, depth], layers) = match (info.ty, format.kind) {
        (vk::ImageType::TYPE_1D, Kind::Color | Kind::DepthStencil { .. } | Kind::Ycbcr { .. }) => {
            ([side, 1, 1], limits::MAX_LAYERS)
        }
        (vk::ImageType::TYPE_2D, _) => ([side, side, 1], limits::MAX_LAYERS),
        (vk::ImageType::TYPE_3D, _) => ([side_3d; 3], 1),
        _ => return None,
    };
    let can_multisample = is_optimal
        && is_2d
        && features.intersects(ATTACHMENT)
        && !info.flags.contains(Create::CUBE_COMPATIBLE);
    let sample_counts = match (can_multisample, info.usage.contains(Usage::STORAGE)) {
        (true, false) => limits::SAMPLE_COUNTS,
        (true, true) => limits::STORAGE_IMAGE_SAMPLE_COUNTS,
        (false, _) => vk::SampleCountFlags::TYPE_1,
    };
    Some(vk::ImageFormatProperties {
        max_extent: vk::Extent3D { width, height, depth },
        max_mip_levels: if format.is_ycbcr() { 1 } else { width.ilog2() + 1 },
        max_array_layers: layers,
        sample_counts,
        max_resource_size: Image::MAX_SIZE,
    })
}

#[cfg(test)]
mod tests {
    use ash::vk::{self, Format, ImageUsageFlags as Usage, SampleCountFlags};

    use super::image_capabilities;
    use crate::device::limits;

    fn query(format: Format, usage: Usage) -> vk::PhysicalDeviceImageFormatInfo2<'static> {
        vk::PhysicalDeviceImageFormatInfo2::default().ty(vk::ImageType::TYPE_2D).format(format).usage(usage)
    }

    #[test]
    fn only_optimal_2d_images_of_attachment_formats_multisample() {
        let samples = |info| image_capabilities(&info).unwrap().sample_counts;
        let color = query(Format::R8G8B8A8_UNORM, Usage::SAMPLED);
        assert_eq!(samples(color), limits::SAMPLE_COUNTS);
        assert_eq!(samples(color.format(Format::S8_UINT)), limits::SAMPLE_COUNTS);
        for info in [
            color.tiling(vk::ImageTiling::LINEAR),
            color.ty(vk::ImageType::TYPE_3D),
            color.flags(vk::ImageCreateFlags::CUBE_COMPATIBLE),
            color.format(Format::BC7_UNORM_BLOCK),
        ] {
            assert_eq!(samples(info), SampleCountFlags::TYPE_1, "{info:?}");
        }
    }

    #[test]
    fn linear_images_have_the_shapes_of_optimal_ones() {
        for ty in [vk::ImageType::TYPE_1D, vk::ImageType::TYPE_2D, vk::ImageType::TYPE_3D] {
            let [linear, optimal] = [vk::ImageTiling::LINEAR, vk::ImageTiling::OPTIMAL].map(|tiling| {
                let limits =
                    image_capabilities(&query(Format::R8_UNORM, Usage::SAMPLED).ty(ty).tiling(tiling));
                limits.map(|limits| (limits.max_extent, limits.max_mip_levels, limits.max_array_layers))
            });
            assert!(linear.is_some() && linear == optimal, "{ty:?}");
        }
    }

    #[test]
    fn an_image_needs_a_feature_for_each_usage() {
        for info in [
            query(Format::R8G8B8A8_SRGB, Usage::SAMPLED | Usage::STORAGE),
            query(Format::BC1_RGB_UNORM_BLOCK, Usage::INPUT_ATTACHMENT),
            query(Format::R8G8B8_UNORM, Usage::TRANSFER_DST),
            query(Format::D16_UNORM, Usage::SAMPLED).tiling(vk::ImageTiling::LINEAR),
            query(Format::R32G32B32_UINT, Usage::SAMPLED).flags(vk::ImageCreateFlags::SPARSE_RESIDENCY),
        ] {
            assert!(image_capabilities(&info).is_none(), "{info:?}");
        }
    }
}
