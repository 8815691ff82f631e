//! The version and the extensions on offer. Offering another is one more row here.

use std::ffi::CStr;

use ash::{amd, arm, ext, google, huawei, khr, nv, vk};

use crate::device::registry as newer;

/// The version of Vulkan that the device implements. `icd.json` repeats it for the loader.
pub const API_VERSION: u32 = vk::make_api_version(0, 1, 4, 303);

/// The registry's name for each minor version of Vulkan 1.
const VERSIONS: [&str; 5] =
    ["VK_VERSION_1_0", "VK_VERSION_1_1", "VK_VERSION_1_2", "VK_VERSION_1_3", "VK_VERSION_1_4"];

macro_rules! extensions {
    ($($author:ident::$extension:ident),* $(,)?) => {
        &[$(Extension { name: $author::$extension::NAME, revision: $author::$extension::SPEC_VERSION }),*]
    };
}

/// The name of an extension, written as in the tables here: `extension_name!(ext::mesh_shader)`.
macro_rules! extension_name {
    (newer::$extension:ident) => {
        $crate::device::registry::$extension::NAME
    };
    ($author:ident::$extension:ident) => {
        ash::$author::$extension::NAME
    };
}
pub(super) use extension_name;

pub const INSTANCE: &[Extension] = extensions![
    khr::device_group_creation,
    khr::external_fence_capabilities,
    khr::external_memory_capabilities,
    khr::external_semaphore_capabilities,
    khr::get_physical_device_properties2,
    khr::get_surface_capabilities2,
    khr::surface,
    khr::wayland_surface,
    khr::xcb_surface,
    khr::xlib_surface,
    ext::debug_utils,
    ext::headless_surface,
    ext::surface_maintenance1,
    newer::surface_maintenance1,
];

pub const DEVICE: &[Extension] = extensions![
    khr::_16bit_storage,
    khr::_8bit_storage,
    khr::bind_memory2,
    khr::buffer_device_address,
    khr::calibrated_timestamps,
    khr::copy_commands2,
    khr::create_renderpass2,
    khr::dedicated_allocation,
    khr::depth_stencil_resolve,
    khr::descriptor_update_template,
    khr::device_group,
    khr::draw_indirect_count,
    khr::driver_properties,
    khr::dynamic_rendering,
    khr::dynamic_rendering_local_read,
    khr::external_fence,
    khr::external_fence_fd,
    khr::external_memory,
    khr::external_memory_fd,
    khr::external_semaphore,
    khr::external_semaphore_fd,
    khr::format_feature_flags2,
    khr::get_memory_requirements2,
    khr::global_priority,
    khr::image_format_list,
    khr::imageless_framebuffer,
    khr::incremental_present,
    khr::index_type_uint8,
    khr::line_rasterization,
    khr::load_store_op_none,
    khr::maintenance1,
    khr::maintenance2,
    khr::maintenance3,
    khr::maintenance4,
    khr::maintenance5,
    khr::maintenance6,
    khr::map_memory2,
    khr::multiview,
    khr::pipeline_library,
    khr::push_descriptor,
    khr::relaxed_block_layout,
    khr::sampler_mirror_clamp_to_edge,
    khr::sampler_ycbcr_conversion,
    khr::separate_depth_stencil_layouts,
    khr::shader_atomic_int64,
    khr::shader_clock,
    khr::shader_draw_parameters,
    khr::shader_expect_assume,
    khr::shader_float16_int8,
    khr::shader_float_controls,
    khr::shader_float_controls2,
    khr::shader_integer_dot_product,
    khr::shader_maximal_reconvergence,
    khr::shader_non_semantic_info,
    khr::shader_quad_control,
    khr::shader_subgroup_extended_types,
    khr::shader_subgroup_rotate,
    khr::shader_subgroup_uniform_control_flow,
    khr::shader_terminate_invocation,
    khr::spirv_1_4,
    khr::storage_buffer_storage_class,
    khr::swapchain,
    khr::swapchain_mutable_format,
    khr::synchronization2,
    khr::timeline_semaphore,
    khr::uniform_buffer_standard_layout,
    khr::variable_pointers,
    khr::vertex_attribute_divisor,
    khr::vulkan_memory_model,
    khr::workgroup_memory_explicit_layout,
    khr::zero_initialize_workgroup_memory,
    ext::_4444_formats,
    ext::attachment_feedback_loop_dynamic_state,
    ext::attachment_feedback_loop_layout,
    ext::border_color_swizzle,
    ext::calibrated_timestamps,
    ext::color_write_enable,
    ext::conditional_rendering,
    ext::custom_border_color,
    ext::depth_clip_control,
    ext::depth_clip_enable,
    ext::depth_range_unrestricted,
    ext::descriptor_buffer,
    ext::descriptor_indexing,
    ext::dynamic_rendering_unused_attachments,
    ext::extended_dynamic_state,
    ext::extended_dynamic_state2,
    ext::extended_dynamic_state3,
    ext::external_memory_host,
    ext::global_priority,
    ext::global_priority_query,
    ext::graphics_pipeline_library,
    ext::host_image_copy,
    ext::host_query_reset,
    ext::image_2d_view_of_3d,
    ext::image_robustness,
    ext::image_sliced_view_of_3d,
    ext::index_type_uint8,
    ext::inline_uniform_block,
    ext::line_rasterization,
    ext::load_store_op_none,
    ext::memory_budget,
    ext::memory_priority,
    ext::mesh_shader,
    ext::multi_draw,
    ext::multisampled_render_to_single_sampled,
    ext::mutable_descriptor_type,
    ext::nested_command_buffer,
    ext::non_seamless_cube_map,
    ext::pageable_device_local_memory,
    ext::pipeline_creation_cache_control,
    ext::pipeline_creation_feedback,
    ext::pipeline_protected_access,
    ext::pipeline_robustness,
    ext::post_depth_coverage,
    ext::primitive_topology_list_restart,
    ext::primitives_generated_query,
    ext::private_data,
    ext::provoking_vertex,
    ext::queue_family_foreign,
    ext::rasterization_order_attachment_access,
    ext::robustness2,
    ext::sampler_filter_minmax,
    ext::scalar_block_layout,
    ext::separate_stencil_usage,
    ext::shader_atomic_float,
    ext::shader_atomic_float2,
    ext::shader_demote_to_helper_invocation,
    ext::shader_object,
    ext::shader_stencil_export,
    ext::shader_subgroup_ballot,
    ext::shader_subgroup_vote,
    ext::shader_viewport_index_layer,
    ext::subgroup_size_control,
    ext::swapchain_maintenance1,
    ext::texel_buffer_alignment,
    ext::tooling_info,
    ext::transform_feedback,
    ext::vertex_attribute_divisor,
    ext::vertex_input_dynamic_state,
    ext::ycbcr_2plane_444_formats,
    ext::ycbcr_image_arrays,
    newer::compute_shader_derivatives,
    newer::internally_synchronized_queues,
    newer::legacy_vertex_attributes,
    newer::maintenance7,
    newer::maintenance8,
    newer::robustness2,
    newer::shader_relaxed_extended_instruction,
    newer::shader_replicated_composites,
    newer::swapchain_maintenance1,
    newer::unified_image_layouts,
    amd::draw_indirect_count,
    arm::rasterization_order_attachment_access,
    google::decorate_string,
    google::hlsl_functionality1,
    google::user_type,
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

pub struct Extension {
    pub name: &'static CStr,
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

/// Whether `name` is the registry's name for `version` or for an earlier one.
pub fn is_version_up_to(version: u32, name: &str) -> bool {
    VERSIONS.iter().take(vk::api_version_minor(version) as usize + 1).any(|&known| known == name)
}

/// Whether some extensions provide the commands of the one named `provider`.
pub fn provide<'a>(mut extensions: impl Iterator<Item = &'a Extension>, provider: &str) -> bool {
    extensions.any(|extension| {
        extension.is_named(provider)
            || (extension.name == ext::shader_object::NAME
                && SHADER_OBJECT_STATE.iter().any(|included| included.is_named(provider)))
    })
}

/// The extensions that an instance or a device was created with.
pub struct Enabled(Vec<&'static Extension>);

impl Enabled {
    pub fn new<'a>(
        offered: impl Iterator<Item = &'static Extension> + Clone,
        names: impl Iterator<Item = &'a CStr> + Clone,
    ) -> Result<Self, vk::Result> {
        if names.clone().any(|name| offered.clone().all(|extension| extension.name != name)) {
            return Err(vk::Result::ERROR_EXTENSION_NOT_PRESENT);
        }
        Ok(Self(offered.filter(|extension| names.clone().any(|name| name == extension.name)).collect()))
    }

    /// Whether the commands of an extension may be called.
    pub fn provides(&self, provider: &str) -> bool {
        provide(self.0.iter().copied(), provider)
    }
}
