//! The version and the extensions on offer.
//!
//! Offering another extension is one more row here. `scripts/registry` reads the rows, and generates the extension's
//! revision, dependencies, structures and command names.

use std::ffi::CStr;

use ash::vk;

use crate::registry::{self, Extension};

/// The version of Vulkan that the device implements. `icd.json` repeats it for the loader.
pub const API_VERSION: u32 = vk::make_api_version(0, 1, 4, 360);

/// The registry's name for each minor version of Vulkan 1.
const VERSIONS: [&str; 5] =
    ["VK_VERSION_1_0", "VK_VERSION_1_1", "VK_VERSION_1_2", "VK_VERSION_1_3", "VK_VERSION_1_4"];

macro_rules! extensions {
    ($($extension:ident,)*) => {
        &[$(registry::extensions::$extension),*]
    };
}

/// The instance extensions, in the order in which they are enumerated.
pub const INSTANCE: &[Extension] = extensions![
    VK_KHR_device_group_creation,
    VK_KHR_external_fence_capabilities,
    VK_KHR_external_memory_capabilities,
    VK_KHR_external_semaphore_capabilities,
    VK_KHR_get_physical_device_properties2,
    VK_KHR_get_surface_capabilities2,
    VK_KHR_surface,
    VK_KHR_wayland_surface,
    VK_KHR_xcb_surface,
    VK_KHR_xlib_surface,
    VK_EXT_debug_utils,
    VK_EXT_headless_surface,
    VK_EXT_surface_maintenance1,
    VK_KHR_surface_maintenance1,
    VK_KHR_surface_protected_capabilities,
    VK_EXT_swapchain_colorspace,
];

/// The device extensions, in the order in which they are enumerated.
pub const DEVICE: &[Extension] = extensions![
    VK_KHR_16bit_storage,
    VK_KHR_8bit_storage,
    VK_KHR_bind_memory2,
    VK_KHR_buffer_device_address,
    VK_KHR_calibrated_timestamps,
    VK_KHR_copy_commands2,
    VK_KHR_create_renderpass2,
    VK_KHR_dedicated_allocation,
    VK_KHR_depth_stencil_resolve,
    VK_KHR_descriptor_update_template,
    VK_KHR_device_group,
    VK_KHR_draw_indirect_count,
    VK_KHR_driver_properties,
    VK_KHR_dynamic_rendering,
    VK_KHR_dynamic_rendering_local_read,
    VK_KHR_external_fence,
    VK_KHR_external_fence_fd,
    VK_KHR_external_memory,
    VK_KHR_external_memory_fd,
    VK_KHR_external_semaphore,
    VK_KHR_external_semaphore_fd,
    VK_KHR_format_feature_flags2,
    VK_KHR_fragment_shading_rate,
    VK_KHR_get_memory_requirements2,
    VK_KHR_global_priority,
    VK_KHR_image_format_list,
    VK_KHR_imageless_framebuffer,
    VK_KHR_incremental_present,
    VK_KHR_index_type_uint8,
    VK_KHR_line_rasterization,
    VK_KHR_load_store_op_none,
    VK_KHR_maintenance1,
    VK_KHR_maintenance2,
    VK_KHR_maintenance3,
    VK_KHR_maintenance4,
    VK_KHR_maintenance5,
    VK_KHR_maintenance6,
    VK_KHR_map_memory2,
    VK_KHR_multiview,
    VK_KHR_pipeline_library,
    VK_KHR_push_descriptor,
    VK_KHR_relaxed_block_layout,
    VK_KHR_sampler_mirror_clamp_to_edge,
    VK_KHR_sampler_ycbcr_conversion,
    VK_KHR_separate_depth_stencil_layouts,
    VK_KHR_shader_atomic_int64,
    VK_KHR_shader_clock,
    VK_KHR_shader_draw_parameters,
    VK_KHR_shader_expect_assume,
    VK_KHR_shader_float16_int8,
    VK_KHR_shader_float_controls,
    VK_KHR_shader_float_controls2,
    VK_KHR_shader_integer_dot_product,
    VK_KHR_shader_maximal_reconvergence,
    VK_KHR_shader_non_semantic_info,
    VK_KHR_shader_quad_control,
    VK_KHR_shader_subgroup_extended_types,
    VK_KHR_shader_subgroup_rotate,
    VK_KHR_shader_subgroup_uniform_control_flow,
    VK_KHR_shader_terminate_invocation,
    VK_KHR_spirv_1_4,
    VK_KHR_storage_buffer_storage_class,
    VK_KHR_swapchain,
    VK_KHR_swapchain_mutable_format,
    VK_KHR_synchronization2,
    VK_KHR_timeline_semaphore,
    VK_KHR_uniform_buffer_standard_layout,
    VK_KHR_variable_pointers,
    VK_KHR_vertex_attribute_divisor,
    VK_KHR_vulkan_memory_model,
    VK_KHR_workgroup_memory_explicit_layout,
    VK_KHR_zero_initialize_workgroup_memory,
    VK_EXT_4444_formats,
    VK_EXT_attachment_feedback_loop_dynamic_state,
    VK_EXT_attachment_feedback_loop_layout,
    VK_EXT_border_color_swizzle,
    VK_EXT_calibrated_timestamps,
    VK_EXT_color_write_enable,
    VK_EXT_conditional_rendering,
    VK_EXT_conservative_rasterization,
    VK_EXT_custom_border_color,
    VK_EXT_depth_clip_control,
    VK_EXT_depth_clip_enable,
    VK_EXT_depth_range_unrestricted,
    VK_EXT_descriptor_buffer,
    VK_EXT_descriptor_indexing,
    VK_EXT_dynamic_rendering_unused_attachments,
    VK_EXT_extended_dynamic_state,
    VK_EXT_extended_dynamic_state2,
    VK_EXT_extended_dynamic_state3,
    VK_EXT_external_memory_host,
    VK_EXT_global_priority,
    VK_EXT_global_priority_query,
    VK_EXT_graphics_pipeline_library,
    VK_EXT_host_image_copy,
    VK_EXT_host_query_reset,
    VK_EXT_image_2d_view_of_3d,
    VK_EXT_image_robustness,
    VK_EXT_image_sliced_view_of_3d,
    VK_EXT_index_type_uint8,
    VK_EXT_inline_uniform_block,
    VK_EXT_line_rasterization,
    VK_EXT_load_store_op_none,
    VK_EXT_memory_budget,
    VK_EXT_memory_priority,
    VK_EXT_mesh_shader,
    VK_EXT_multi_draw,
    VK_EXT_multisampled_render_to_single_sampled,
    VK_EXT_mutable_descriptor_type,
    VK_EXT_nested_command_buffer,
    VK_EXT_non_seamless_cube_map,
    VK_EXT_pageable_device_local_memory,
    VK_EXT_pipeline_creation_cache_control,
    VK_EXT_pipeline_creation_feedback,
    VK_EXT_pipeline_protected_access,
    VK_EXT_pipeline_robustness,
    VK_EXT_post_depth_coverage,
    VK_EXT_primitive_topology_list_restart,
    VK_EXT_primitives_generated_query,
    VK_EXT_private_data,
    VK_EXT_provoking_vertex,
    VK_EXT_queue_family_foreign,
    VK_EXT_rasterization_order_attachment_access,
    VK_EXT_robustness2,
    VK_EXT_sampler_filter_minmax,
    VK_EXT_scalar_block_layout,
    VK_EXT_separate_stencil_usage,
    VK_EXT_shader_atomic_float,
    VK_EXT_shader_atomic_float2,
    VK_EXT_shader_demote_to_helper_invocation,
    VK_EXT_shader_object,
    VK_EXT_shader_stencil_export,
    VK_EXT_shader_subgroup_ballot,
    VK_EXT_shader_subgroup_vote,
    VK_EXT_shader_viewport_index_layer,
    VK_EXT_subgroup_size_control,
    VK_EXT_swapchain_maintenance1,
    VK_EXT_texel_buffer_alignment,
    VK_EXT_tooling_info,
    VK_EXT_transform_feedback,
    VK_EXT_vertex_attribute_divisor,
    VK_EXT_vertex_input_dynamic_state,
    VK_EXT_ycbcr_2plane_444_formats,
    VK_EXT_ycbcr_image_arrays,
    VK_KHR_compute_shader_derivatives,
    VK_KHR_cooperative_matrix,
    VK_KHR_internally_synchronized_queues,
    VK_EXT_legacy_vertex_attributes,
    VK_KHR_maintenance7,
    VK_KHR_maintenance8,
    VK_KHR_robustness2,
    VK_KHR_shader_relaxed_extended_instruction,
    VK_EXT_shader_replicated_composites,
    VK_KHR_swapchain_maintenance1,
    VK_KHR_unified_image_layouts,
    VK_KHR_copy_memory_indirect,
    VK_EXT_depth_clamp_zero_one,
    VK_KHR_depth_clamp_zero_one,
    VK_KHR_maintenance9,
    VK_KHR_maintenance10,
    VK_KHR_maintenance11,
    VK_EXT_map_memory_placed,
    VK_KHR_pipeline_binary,
    VK_EXT_zero_initialize_device_memory,
    VK_KHR_device_address_commands,
    VK_EXT_primitive_restart_index,
    VK_EXT_hdr_metadata,
    VK_EXT_multisampled_render_to_swapchain,
    VK_KHR_present_id2,
    VK_KHR_present_mode_fifo_latest_ready,
    VK_KHR_present_wait2,
    VK_EXT_blend_operation_advanced,
    VK_KHR_fragment_shader_barycentric,
    VK_EXT_fragment_shader_interlock,
    VK_EXT_image_view_min_lod,
    VK_EXT_sample_locations,
    VK_EXT_shader_image_atomic_int64,
    VK_EXT_depth_bias_control,
    VK_EXT_descriptor_heap,
    VK_EXT_device_generated_commands,
    VK_KHR_shader_untyped_pointers,
    VK_KHR_acceleration_structure,
    VK_KHR_deferred_host_operations,
    VK_KHR_ray_query,
    VK_KHR_ray_tracing_maintenance1,
    VK_KHR_ray_tracing_pipeline,
    VK_KHR_ray_tracing_position_fetch,
    VK_EXT_pipeline_library_group_handles,
    VK_AMD_draw_indirect_count,
    VK_ARM_rasterization_order_attachment_access,
    VK_GOOGLE_decorate_string,
    VK_GOOGLE_hlsl_functionality1,
    VK_GOOGLE_user_type,
    VK_HUAWEI_cluster_culling_shader,
    VK_NV_fill_rectangle,
    VK_NV_mesh_shader,
];

/// Says whether `name` is the registry's name for `version` or for an earlier one.
pub fn is_version_up_to(version: u32, name: &str) -> bool {
    VERSIONS.iter().take(vk::api_version_minor(version) as usize + 1).any(|&known| known == name)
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

    /// Says whether the extension named `provider` is enabled, so that its commands may be called.
    pub fn provides(&self, provider: &str) -> bool {
        self.0.iter().any(|extension| extension.is_named(provider))
    }
}
