//! The version and the extensions on offer. Offering another is one more row here.

use std::ffi::CStr;

use ash::{amd, ext, huawei, khr, nv, vk};

/// The version of Vulkan that the device implements. `icd.json` repeats it for the loader.
pub const API_VERSION: u32 = vk::make_api_version(0, 1, 1, vk::HEADER_VERSION);

/// The registry's name for each minor version of Vulkan 1.
const VERSIONS: [&str; 5] =
    ["VK_VERSION_1_0", "VK_VERSION_1_1", "VK_VERSION_1_2", "VK_VERSION_1_3", "VK_VERSION_1_4"];

macro_rules! extensions {
    ($($author:ident::$extension:ident),* $(,)?) => {
        &[$(Extension { name: $author::$extension::NAME, revision: $author::$extension::SPEC_VERSION }),*]
    };
}

pub const INSTANCE: &[Extension] = extensions![
    khr::device_group_creation,
    khr::external_fence_capabilities,
    khr::external_memory_capabilities,
    khr::external_semaphore_capabilities,
    khr::get_physical_device_properties2,
    khr::surface,
    khr::xcb_surface,
    khr::xlib_surface,
];

pub const DEVICE: &[Extension] = extensions![
    khr::bind_memory2,
    khr::copy_commands2,
    khr::create_renderpass2,
    khr::dedicated_allocation,
    khr::depth_stencil_resolve,
    khr::descriptor_update_template,
    khr::device_group,
    khr::draw_indirect_count,
    khr::dynamic_rendering,
    khr::external_fence,
    khr::external_memory,
    khr::external_semaphore,
    khr::format_feature_flags2,
    khr::get_memory_requirements2,
    khr::image_format_list,
    khr::imageless_framebuffer,
    khr::index_type_uint8,
    khr::line_rasterization,
    khr::load_store_op_none,
    khr::maintenance1,
    khr::maintenance2,
    khr::maintenance3,
    khr::maintenance4,
    khr::maintenance5,
    khr::maintenance6,
    khr::multiview,
    khr::pipeline_library,
    khr::relaxed_block_layout,
    khr::sampler_mirror_clamp_to_edge,
    khr::separate_depth_stencil_layouts,
    khr::shader_draw_parameters,
    khr::shader_float_controls,
    khr::spirv_1_4,
    khr::storage_buffer_storage_class,
    khr::swapchain,
    khr::synchronization2,
    khr::vertex_attribute_divisor,
    newer::robustness2,
    ext::color_write_enable,
    ext::conditional_rendering,
    ext::depth_clip_control,
    ext::depth_clip_enable,
    ext::dynamic_rendering_unused_attachments,
    ext::extended_dynamic_state,
    ext::extended_dynamic_state2,
    ext::extended_dynamic_state3,
    ext::graphics_pipeline_library,
    ext::host_query_reset,
    ext::image_robustness,
    ext::index_type_uint8,
    ext::line_rasterization,
    ext::load_store_op_none,
    ext::mesh_shader,
    ext::multi_draw,
    ext::nested_command_buffer,
    ext::pipeline_creation_cache_control,
    ext::pipeline_creation_feedback,
    ext::primitive_topology_list_restart,
    ext::primitives_generated_query,
    ext::provoking_vertex,
    ext::robustness2,
    ext::shader_object,
    ext::shader_viewport_index_layer,
    ext::transform_feedback,
    ext::vertex_attribute_divisor,
    ext::vertex_input_dynamic_state,
    amd::draw_indirect_count,
    huawei::cluster_culling_shader,
    nv::fill_rectangle,
];

/// `VK_EXT_shader_object` also provides every command of these.
const SHADER_OBJECT_STATE: &[Extension] = extensions![
    ext::extended_dynamic_state,
    ext::extended_dynamic_state2,
    ext::extended_dynamic_state3,
    ext::vertex_input_dynamic_state,
];

/// Extensions that are newer than `ash`'s registry.
mod newer {
    /// It shares its structures with `VK_EXT_robustness2`.
    pub mod robustness2 {
        pub const NAME: &std::ffi::CStr = c"VK_KHR_robustness2";
        pub const SPEC_VERSION: u32 = 1;
    }
}

pub struct Extension {
    name: &'static CStr,
    revision: u32,
}

impl Extension {
    pub fn properties(&self) -> vk::ExtensionProperties {
        vk::ExtensionProperties::default()
            .spec_version(self.revision)
            .extension_name(self.name)
            .expect("the registry's names fit")
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.name.to_bytes() == name.as_bytes()
    }
}

pub fn is_device_extension(name: &str) -> bool {
    DEVICE.iter().any(|extension| extension.is_named(name))
}

/// The extensions that an instance or a device was created with.
pub struct Enabled(Vec<&'static Extension>);

impl Enabled {
    pub fn new<'a>(
        offered: &'static [Extension],
        names: impl Iterator<Item = &'a CStr> + Clone,
    ) -> Result<Self, vk::Result> {
        if names.clone().any(|name| offered.iter().all(|extension| extension.name != name)) {
            return Err(vk::Result::ERROR_EXTENSION_NOT_PRESENT);
        }
        Ok(Self(
            offered.iter().filter(|extension| names.clone().any(|name| name == extension.name)).collect(),
        ))
    }

    /// Whether the commands of a version or an extension, by its name in the registry, may be called.
    pub fn provides(&self, provider: &str) -> bool {
        VERSIONS[..=vk::api_version_minor(API_VERSION) as usize].contains(&provider)
            || self.0.iter().any(|extension| extension.is_named(provider))
            || (SHADER_OBJECT_STATE.iter().any(|extension| extension.is_named(provider))
                && self.provides("VK_EXT_shader_object"))
    }
}
