//! `ash`'s types, and the extensions and structures that are newer than its registry.

use std::ffi::CStr;

pub use ash::vk::*;

macro_rules! extensions {
    ($($module:ident = $name:literal,)*) => {$(
        pub mod $module {
            pub const NAME: &super::CStr = $name;
            pub const SPEC_VERSION: u32 = 1;
        }
    )*};
}

extensions! {
    compute_shader_derivatives = c"VK_KHR_compute_shader_derivatives",
    internally_synchronized_queues = c"VK_KHR_internally_synchronized_queues",
    legacy_vertex_attributes = c"VK_EXT_legacy_vertex_attributes",
    maintenance7 = c"VK_KHR_maintenance7",
    maintenance8 = c"VK_KHR_maintenance8",
    robustness2 = c"VK_KHR_robustness2",
    shader_relaxed_extended_instruction = c"VK_KHR_shader_relaxed_extended_instruction",
    shader_replicated_composites = c"VK_EXT_shader_replicated_composites",
    surface_maintenance1 = c"VK_KHR_surface_maintenance1",
    swapchain_maintenance1 = c"VK_KHR_swapchain_maintenance1",
    unified_image_layouts = c"VK_KHR_unified_image_layouts",
}

macro_rules! structures {
    ($($name:ident = $tag:literal { $($member:ident: $type:ty),+ $(,)? })*) => {$(
        #[repr(C)]
        pub struct $name<'a> {
            header: BaseOutStructure<'a>,
            $(pub $member: $type,)+
        }

        // SAFETY: the layout and the tag are the registry's.
        unsafe impl TaggedStructure for $name<'_> {
            const STRUCTURE_TYPE: StructureType = StructureType::from_raw($tag);
        }
    )*};
}

structures! {
    PhysicalDeviceVulkan14Features = 55 {
        global_priority_query: Bool32,
        shader_subgroup_rotate: Bool32,
        shader_subgroup_rotate_clustered: Bool32,
        shader_float_controls2: Bool32,
        shader_expect_assume: Bool32,
        rectangular_lines: Bool32,
        bresenham_lines: Bool32,
        smooth_lines: Bool32,
        stippled_rectangular_lines: Bool32,
        stippled_bresenham_lines: Bool32,
        stippled_smooth_lines: Bool32,
        vertex_attribute_instance_rate_divisor: Bool32,
        vertex_attribute_instance_rate_zero_divisor: Bool32,
        index_type_uint8: Bool32,
        dynamic_rendering_local_read: Bool32,
        maintenance5: Bool32,
        maintenance6: Bool32,
        pipeline_protected_access: Bool32,
        pipeline_robustness: Bool32,
        host_image_copy: Bool32,
        push_descriptor: Bool32,
    }
    PhysicalDeviceVulkan14Properties = 56 {
        line_sub_pixel_precision_bits: u32,
        max_vertex_attrib_divisor: u32,
        supports_non_zero_first_instance: Bool32,
        max_push_descriptors: u32,
        dynamic_rendering_local_read_depth_stencil_attachments: Bool32,
        dynamic_rendering_local_read_multisampled_attachments: Bool32,
        early_fragment_multisample_coverage_after_sample_counting: Bool32,
        early_fragment_sample_mask_test_before_sample_counting: Bool32,
        depth_stencil_swizzle_one_support: Bool32,
        polygon_mode_point_size: Bool32,
        non_strict_single_pixel_wide_lines_use_parallelogram: Bool32,
        non_strict_wide_lines_use_parallelogram: Bool32,
        block_texel_view_compatible_multiple_layers: Bool32,
        max_combined_image_sampler_descriptor_count: u32,
        fragment_shading_rate_clamp_combiner_inputs: Bool32,
        default_robustness_storage_buffers: PipelineRobustnessBufferBehaviorEXT,
        default_robustness_uniform_buffers: PipelineRobustnessBufferBehaviorEXT,
        default_robustness_vertex_inputs: PipelineRobustnessBufferBehaviorEXT,
        default_robustness_images: PipelineRobustnessImageBehaviorEXT,
        copy_src_layout_count: u32,
        p_copy_src_layouts: *mut ImageLayout,
        copy_dst_layout_count: u32,
        p_copy_dst_layouts: *mut ImageLayout,
        optimal_tiling_layout_uuid: [u8; UUID_SIZE],
        identical_memory_type_requirements: Bool32,
    }
    PhysicalDeviceLegacyVertexAttributesFeaturesEXT = 1_000_495_000 { legacy_vertex_attributes: Bool32 }
    PhysicalDeviceLegacyVertexAttributesPropertiesEXT = 1_000_495_001 { native_unaligned_performance: Bool32 }
    PhysicalDeviceInternallySynchronizedQueuesFeaturesKHR = 1_000_504_000 {
        internally_synchronized_queues: Bool32,
    }
    PhysicalDeviceComputeShaderDerivativesPropertiesKHR = 1_000_511_000 {
        mesh_and_task_shader_derivatives: Bool32,
    }
    PhysicalDeviceUnifiedImageLayoutsFeaturesKHR = 1_000_527_000 {
        unified_image_layouts: Bool32,
        unified_image_layouts_video: Bool32,
    }
    PhysicalDeviceShaderRelaxedExtendedInstructionFeaturesKHR = 1_000_558_000 {
        shader_relaxed_extended_instruction: Bool32,
    }
    PhysicalDeviceMaintenance7FeaturesKHR = 1_000_562_000 { maintenance7: Bool32 }
    PhysicalDeviceMaintenance7PropertiesKHR = 1_000_562_001 {
        robust_fragment_shading_rate_attachment_access: Bool32,
        separate_depth_stencil_attachment_access: Bool32,
        max_descriptor_set_total_uniform_buffers_dynamic: u32,
        max_descriptor_set_total_storage_buffers_dynamic: u32,
        max_descriptor_set_total_buffers_dynamic: u32,
        max_descriptor_set_update_after_bind_total_uniform_buffers_dynamic: u32,
        max_descriptor_set_update_after_bind_total_storage_buffers_dynamic: u32,
        max_descriptor_set_update_after_bind_total_buffers_dynamic: u32,
    }
    PhysicalDeviceLayeredApiPropertiesListKHR = 1_000_562_002 { layered_api_count: u32 }
    PhysicalDeviceShaderReplicatedCompositesFeaturesEXT = 1_000_564_000 { shader_replicated_composites: Bool32 }
    PhysicalDeviceMaintenance8FeaturesKHR = 1_000_574_000 { maintenance8: Bool32 }
}
