//! The chapter "Formats", with the queries of image capabilities.

use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::api::{Result, capabilities, chain};
use crate::registry::{extensions, vk};
use crate::{format, resource};

fn format_properties(format: vk::Format) -> vk::FormatProperties {
    format::describe(format).map(format::features).unwrap_or_default()
}

/// Says what can be done with the external memory that a query names, or gives `None` if it names no handle type.
unsafe fn external_memory(
    info: &vk::PhysicalDeviceImageFormatInfo2<'_>,
) -> Option<vk::ExternalMemoryProperties> {
    let handle_type = chain::find::<vk::PhysicalDeviceExternalImageFormatInfo<'_>>(info.p_next)?.handle_type;
    // A partially resident image keeps its texels apart from its memory, where no other process finds them.
    if info.flags.contains(vk::ImageCreateFlags::SPARSE_RESIDENCY) {
        return (!handle_type.is_empty())
            .then(|| vk::ExternalMemoryProperties::default().compatible_handle_types(handle_type));
    }
    // An image brings its own slack, but only after its last plane.
    let is_host_safe =
        !info.flags.intersects(vk::ImageCreateFlags::DISJOINT | vk::ImageCreateFlags::SPARSE_BINDING);
    (!handle_type.is_empty()).then(|| capabilities::external_memory(handle_type, is_host_safe))
}

/// Answers a query about a kind of image. The limits of an unsupported kind are all zero.
unsafe fn write_capabilities(
    info: &vk::PhysicalDeviceImageFormatInfo2<'_>,
    properties: *mut vk::ImageFormatProperties,
) -> Result {
    let has_memory = external_memory(info).is_none_or(|memory| !memory.external_memory_features.is_empty());
    let stencil = chain::find::<vk::ImageStencilUsageCreateInfo<'_>>(info.p_next);
    let usage = stencil.map_or(info.usage, |stencil| info.usage | stencil.stencil_usage);
    let capabilities = resource::image_capabilities(&info.usage(usage)).filter(|_| has_memory);
    properties.write(capabilities.unwrap_or_default());
    capabilities.map(drop).ok_or(vk::Result::ERROR_FORMAT_NOT_SUPPORTED)
}

commands!(
    fn vkGetPhysicalDeviceFormatProperties(
        _physical_device: vk::PhysicalDevice,
        format: vk::Format,
        properties: *mut vk::FormatProperties,
    ) {
        properties.write(format_properties(format));
    }

    fn vkGetPhysicalDeviceFormatProperties2(
        physical_device: vk::PhysicalDevice,
        format: vk::Format,
        properties: *mut vk::FormatProperties2<'_>,
    ) {
        (*properties).format_properties = format_properties(format);
        if let Some(resolve) =
            chain::find_mut::<vk::SubpassResolvePerformanceQueryEXT<'_>>((*properties).p_next)
        {
            resolve.optimal = vk::TRUE;
        }
        if let Some(wide) = chain::find_mut::<vk::FormatProperties3<'_>>((*properties).p_next) {
            let features = format::describe(format).map(format::features2).unwrap_or_default();
            *wide = vk::FormatProperties3 { p_next: wide.p_next, ..features };
            if !physical_device.object().hidden.contains(extensions::VK_KHR_copy_memory_indirect.name) {
                for features in [&mut wide.linear_tiling_features, &mut wide.optimal_tiling_features] {
                    if features.contains(vk::FormatFeatureFlags2::TRANSFER_DST) {
                        *features |= vk::FORMAT_FEATURE_2_COPY_IMAGE_INDIRECT_DST_BIT_KHR;
                    }
                }
            }
        }
    }

    fn vkGetPhysicalDeviceImageFormatProperties(
        _physical_device: vk::PhysicalDevice,
        format: vk::Format,
        ty: vk::ImageType,
        tiling: vk::ImageTiling,
        usage: vk::ImageUsageFlags,
        flags: vk::ImageCreateFlags,
        properties: *mut vk::ImageFormatProperties,
    ) -> Result {
        let info =
            vk::PhysicalDeviceImageFormatInfo2 { format, ty, tiling, usage, flags, ..Default::default() };
        write_capabilities(&info, properties)
    }

    fn vkGetPhysicalDeviceImageFormatProperties2(
        _physical_device: vk::PhysicalDevice,
        info: *const vk::PhysicalDeviceImageFormatInfo2<'_>,
        properties: *mut vk::ImageFormatProperties2<'_>,
    ) -> Result {
        if let Some(external) = chain::find_mut::<vk::ExternalImageFormatProperties<'_>>((*properties).p_next)
        {
            external.external_memory_properties = external_memory(&*info).unwrap_or_default();
        }
        let chain = (*properties).p_next;
        if let Some(ycbcr) = chain::find_mut::<vk::SamplerYcbcrConversionImageFormatProperties<'_>>(chain) {
            ycbcr.combined_image_sampler_descriptor_count = 1;
        }
        if let Some(host) = chain::find_mut::<vk::HostImageCopyDevicePerformanceQueryEXT<'_>>(chain) {
            (host.optimal_device_access, host.identical_memory_layout) = (vk::TRUE, vk::TRUE);
        }
        write_capabilities(&*info, &raw mut (*properties).image_format_properties)
    }
);
