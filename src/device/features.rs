//! The features on offer, and the structures that report and enable them.

use std::ffi::{CStr, c_void};
use std::mem::offset_of;

use crate::device::Hidden;
use crate::registry::extensions;
use crate::registry::vk::{self, TaggedStructure};

/// Defines [`Features`], and the table of where each structure keeps each feature.
///
/// Each structure has a row for each of its members, offered or not. First comes `VkPhysicalDeviceFeatures`. Then
/// comes the structure of each version: the rows that it alone has, and the structures whose members it repeats.
/// Then come the structures of extensions, each after its extension, and last those whose members have the names of
/// earlier rows.
///
/// A row that ends in `if` and an extension is hidden with that extension. What the device's version requires has no
/// such ending.
macro_rules! features {
    (
        core { $($core:ident: $core_offered:literal,)* }
        $(version $version:ident {
            $($own:ident: $own_offered:literal $(if $own_need:ident)?,)*
        } with {
            $($part:ident {
                $($shared:ident: $shared_offered:literal $(if $shared_need:ident)?),+ $(,)?
            })*
        })*
        extensions {
            $($extension:ident => $structure:ident {
                $($feature:ident: $offered:literal $(if $other_need:ident)?),+ $(,)?
            })*
        }
        namesakes { $($namesake_extension:ident => $namesake:ident { $($repeated:ident),+ })* }
    ) => {
        /// A set of features.
        #[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
        pub struct Features {
            $(pub $core: bool,)*
            $($(pub $own: bool,)* $($(pub $shared: bool,)+)*)*
            $($(pub $feature: bool,)+)*
            /// Whether `VK_EXT_depth_range_unrestricted` is enabled. That extension has no structure of features.
            pub depth_range_unrestricted: bool,
        }

        const MEMBERS: &[FeatureMember] = &[
            $(member!(vk::PhysicalDeviceFeatures2<'_>, features.$core, $core, $core_offered, []),)*
            $(
                $(member!(vk::$version<'_>, $own, $own, $own_offered, [$($own_need)?]),)*
                $($(
                    member!(vk::$version<'_>, $shared, $shared, $shared_offered, [$($shared_need)?]),
                    member!(vk::$part<'_>, $shared, $shared, $shared_offered, [$($shared_need)?]),
                )+)*
            )*
            $($(member!(
                vk::$structure<'_>, $feature, $feature, $offered,
                [$extension $(, $other_need)?]
            ),)+)*
            $($(member!(vk::$namesake<'_>, $repeated, $repeated, true, [$namesake_extension]),)+)*
        ];
    };
}

macro_rules! member {
    ($structure:ty, $($field:ident).+, $feature:ident, $offered:literal, [$($need:ident),*]) => {
        FeatureMember {
            structure: <$structure>::STRUCTURE_TYPE,
            offset: offset_of!($structure, $($field).+),
            #[cfg(test)]
            name: stringify!($feature),
            offered: $offered,
            needs: &[$(extensions::$need.name),*],
            enable: |features| features.$feature = true,
        }
    };
}

features! {
    core {
        robust_buffer_access: true,
        full_draw_index_uint32: true,
        image_cube_array: true,
        independent_blend: true,
        geometry_shader: true,
        tessellation_shader: true,
        sample_rate_shading: true,
        dual_src_blend: true,
        logic_op: true,
        multi_draw_indirect: true,
        draw_indirect_first_instance: true,
        depth_clamp: true,
        depth_bias_clamp: true,
        fill_mode_non_solid: true,
        depth_bounds: true,
        wide_lines: true,
        large_points: true,
        alpha_to_one: true,
        multi_viewport: true,
        sampler_anisotropy: true,
        texture_compression_etc2: true,
        texture_compression_astc_ldr: true,
        texture_compression_bc: true,
        occlusion_query_precise: true,
        pipeline_statistics_query: true,
        vertex_pipeline_stores_and_atomics: true,
        fragment_stores_and_atomics: true,
        shader_tessellation_and_geometry_point_size: true,
        shader_image_gather_extended: true,
        shader_storage_image_extended_formats: true,
        shader_storage_image_multisample: true,
        shader_storage_image_read_without_format: true,
        shader_storage_image_write_without_format: true,
        shader_uniform_buffer_array_dynamic_indexing: true,
        shader_sampled_image_array_dynamic_indexing: true,
        shader_storage_buffer_array_dynamic_indexing: true,
        shader_storage_image_array_dynamic_indexing: true,
        shader_clip_distance: true,
        shader_cull_distance: true,
        shader_float64: true,
        shader_int64: true,
        shader_int16: true,
        shader_resource_residency: true,
        shader_resource_min_lod: true,
        sparse_binding: true,
        sparse_residency_buffer: true,
        sparse_residency_image2_d: true,
        sparse_residency_image3_d: true,
        sparse_residency2_samples: true,
        sparse_residency4_samples: true,
        sparse_residency8_samples: true,
        sparse_residency16_samples: false,
        sparse_residency_aliased: true,
        variable_multisample_rate: true,
        inherited_queries: true,
    }
    version PhysicalDeviceVulkan11Features {
    } with {
        PhysicalDevice16BitStorageFeatures {
            storage_buffer16_bit_access: true,
            uniform_and_storage_buffer16_bit_access: true if VK_KHR_16bit_storage,
            storage_push_constant16: true if VK_KHR_16bit_storage,
            storage_input_output16: true if VK_KHR_16bit_storage,
        }
        PhysicalDeviceMultiviewFeatures {
            multiview: true,
            multiview_geometry_shader: true if VK_KHR_multiview,
            multiview_tessellation_shader: true if VK_KHR_multiview,
        }
        PhysicalDeviceProtectedMemoryFeatures { protected_memory: false }
        PhysicalDeviceSamplerYcbcrConversionFeatures { sampler_ycbcr_conversion: true }
        PhysicalDeviceShaderDrawParametersFeatures {
            shader_draw_parameters: true if VK_KHR_shader_draw_parameters,
        }
        PhysicalDeviceVariablePointersFeatures {
            variable_pointers_storage_buffer: true,
            variable_pointers: true,
        }
    }
    version PhysicalDeviceVulkan12Features {
        sampler_mirror_clamp_to_edge: true,
        draw_indirect_count: true if VK_KHR_draw_indirect_count,
        descriptor_indexing: true if VK_EXT_descriptor_indexing,
        sampler_filter_minmax: true if VK_EXT_sampler_filter_minmax,
        shader_output_viewport_index: true if VK_EXT_shader_viewport_index_layer,
        shader_output_layer: true if VK_EXT_shader_viewport_index_layer,
        subgroup_broadcast_dynamic_id: true,
    } with {
        PhysicalDevice8BitStorageFeatures {
            storage_buffer8_bit_access: true,
            uniform_and_storage_buffer8_bit_access: true if VK_KHR_8bit_storage,
            storage_push_constant8: true if VK_KHR_8bit_storage,
        }
        PhysicalDeviceBufferDeviceAddressFeatures {
            buffer_device_address: true,
            buffer_device_address_capture_replay: true if VK_KHR_buffer_device_address,
            buffer_device_address_multi_device: false,
        }
        PhysicalDeviceDescriptorIndexingFeatures {
            shader_input_attachment_array_dynamic_indexing: true if VK_EXT_descriptor_indexing,
            shader_uniform_texel_buffer_array_dynamic_indexing: true,
            shader_storage_texel_buffer_array_dynamic_indexing: true,
            shader_uniform_buffer_array_non_uniform_indexing: true if VK_EXT_descriptor_indexing,
            shader_sampled_image_array_non_uniform_indexing: true if VK_EXT_descriptor_indexing,
            shader_storage_buffer_array_non_uniform_indexing: true if VK_EXT_descriptor_indexing,
            shader_storage_image_array_non_uniform_indexing: true if VK_EXT_descriptor_indexing,
            shader_input_attachment_array_non_uniform_indexing: true if VK_EXT_descriptor_indexing,
            shader_uniform_texel_buffer_array_non_uniform_indexing: true if VK_EXT_descriptor_indexing,
            shader_storage_texel_buffer_array_non_uniform_indexing: true if VK_EXT_descriptor_indexing,
            descriptor_binding_uniform_buffer_update_after_bind: true if VK_EXT_descriptor_indexing,
            descriptor_binding_sampled_image_update_after_bind: true if VK_EXT_descriptor_indexing,
            descriptor_binding_storage_image_update_after_bind: true if VK_EXT_descriptor_indexing,
            descriptor_binding_storage_buffer_update_after_bind: true if VK_EXT_descriptor_indexing,
            descriptor_binding_uniform_texel_buffer_update_after_bind: true if VK_EXT_descriptor_indexing,
            descriptor_binding_storage_texel_buffer_update_after_bind: true if VK_EXT_descriptor_indexing,
            descriptor_binding_update_unused_while_pending: true if VK_EXT_descriptor_indexing,
            descriptor_binding_partially_bound: true if VK_EXT_descriptor_indexing,
            descriptor_binding_variable_descriptor_count: true if VK_EXT_descriptor_indexing,
            runtime_descriptor_array: true if VK_EXT_descriptor_indexing,
        }
        PhysicalDeviceHostQueryResetFeatures { host_query_reset: true }
        PhysicalDeviceImagelessFramebufferFeatures { imageless_framebuffer: true }
        PhysicalDeviceScalarBlockLayoutFeatures { scalar_block_layout: true }
        PhysicalDeviceSeparateDepthStencilLayoutsFeatures { separate_depth_stencil_layouts: true }
        PhysicalDeviceShaderAtomicInt64Features {
            shader_buffer_int64_atomics: true if VK_KHR_shader_atomic_int64,
            shader_shared_int64_atomics: true if VK_KHR_shader_atomic_int64,
        }
        PhysicalDeviceShaderFloat16Int8Features {
            shader_float16: true if VK_KHR_shader_float16_int8,
            shader_int8: true,
        }
        PhysicalDeviceShaderSubgroupExtendedTypesFeatures { shader_subgroup_extended_types: true }
        PhysicalDeviceTimelineSemaphoreFeatures { timeline_semaphore: true }
        PhysicalDeviceUniformBufferStandardLayoutFeatures { uniform_buffer_standard_layout: true }
        PhysicalDeviceVulkanMemoryModelFeatures {
            vulkan_memory_model: true,
            vulkan_memory_model_device_scope: true,
            vulkan_memory_model_availability_visibility_chains: true if VK_KHR_vulkan_memory_model,
        }
    }
    version PhysicalDeviceVulkan13Features {
    } with {
        PhysicalDeviceDynamicRenderingFeatures { dynamic_rendering: true }
        PhysicalDeviceImageRobustnessFeatures { robust_image_access: true }
        PhysicalDeviceInlineUniformBlockFeatures {
            inline_uniform_block: true,
            descriptor_binding_inline_uniform_block_update_after_bind: true,
        }
        PhysicalDeviceMaintenance4Features { maintenance4: true }
        PhysicalDevicePipelineCreationCacheControlFeatures { pipeline_creation_cache_control: true }
        PhysicalDevicePrivateDataFeatures { private_data: true }
        PhysicalDeviceShaderDemoteToHelperInvocationFeatures { shader_demote_to_helper_invocation: true }
        PhysicalDeviceShaderIntegerDotProductFeatures { shader_integer_dot_product: true }
        PhysicalDeviceShaderTerminateInvocationFeatures { shader_terminate_invocation: true }
        PhysicalDeviceSubgroupSizeControlFeatures {
            subgroup_size_control: true,
            compute_full_subgroups: true,
        }
        PhysicalDeviceSynchronization2Features { synchronization2: true }
        PhysicalDeviceTextureCompressionASTCHDRFeatures { texture_compression_astc_hdr: false }
        PhysicalDeviceZeroInitializeWorkgroupMemoryFeatures { shader_zero_initialize_workgroup_memory: true }
    }
    version PhysicalDeviceVulkan14Features {
        push_descriptor: true,
    } with {
        PhysicalDeviceDynamicRenderingLocalReadFeaturesKHR { dynamic_rendering_local_read: true }
        PhysicalDeviceGlobalPriorityQueryFeaturesKHR { global_priority_query: true }
        PhysicalDeviceHostImageCopyFeaturesEXT { host_image_copy: true }
        PhysicalDeviceIndexTypeUint8FeaturesKHR { index_type_uint8: true }
        PhysicalDeviceLineRasterizationFeaturesKHR {
            rectangular_lines: true if VK_KHR_line_rasterization,
            bresenham_lines: true,
            smooth_lines: true if VK_KHR_line_rasterization,
            stippled_rectangular_lines: true if VK_KHR_line_rasterization,
            stippled_bresenham_lines: true if VK_KHR_line_rasterization,
            stippled_smooth_lines: true if VK_KHR_line_rasterization,
        }
        PhysicalDeviceMaintenance5FeaturesKHR { maintenance5: true }
        PhysicalDeviceMaintenance6FeaturesKHR { maintenance6: true }
        PhysicalDevicePipelineProtectedAccessFeaturesEXT {
            pipeline_protected_access: true if VK_EXT_pipeline_protected_access,
        }
        PhysicalDevicePipelineRobustnessFeaturesEXT { pipeline_robustness: true }
        PhysicalDeviceShaderExpectAssumeFeaturesKHR { shader_expect_assume: true }
        PhysicalDeviceShaderFloatControls2FeaturesKHR { shader_float_controls2: true }
        PhysicalDeviceShaderSubgroupRotateFeaturesKHR {
            shader_subgroup_rotate: true,
            shader_subgroup_rotate_clustered: true,
        }
        PhysicalDeviceVertexAttributeDivisorFeaturesKHR {
            vertex_attribute_instance_rate_divisor: true,
            vertex_attribute_instance_rate_zero_divisor: true if VK_KHR_vertex_attribute_divisor,
        }
    }
    extensions {
        VK_EXT_4444_formats => PhysicalDevice4444FormatsFeaturesEXT {
            format_a4r4g4b4: true,
            format_a4b4g4r4: true,
        }
        VK_EXT_attachment_feedback_loop_dynamic_state => PhysicalDeviceAttachmentFeedbackLoopDynamicStateFeaturesEXT {
            attachment_feedback_loop_dynamic_state: true,
        }
        VK_EXT_attachment_feedback_loop_layout => PhysicalDeviceAttachmentFeedbackLoopLayoutFeaturesEXT {
            attachment_feedback_loop_layout: true,
        }
        VK_EXT_blend_operation_advanced => PhysicalDeviceBlendOperationAdvancedFeaturesEXT {
            advanced_blend_coherent_operations: true,
        }
        VK_EXT_border_color_swizzle => PhysicalDeviceBorderColorSwizzleFeaturesEXT {
            border_color_swizzle: true,
            border_color_swizzle_from_image: true,
        }
        VK_HUAWEI_cluster_culling_shader => PhysicalDeviceClusterCullingShaderFeaturesHUAWEI {
            clusterculling_shader: true,
            multiview_cluster_culling_shader: true,
        }
        VK_HUAWEI_cluster_culling_shader => PhysicalDeviceClusterCullingShaderVrsFeaturesHUAWEI {
            cluster_shading_rate: false,
        }
        VK_EXT_color_write_enable => PhysicalDeviceColorWriteEnableFeaturesEXT { color_write_enable: true }
        VK_KHR_compute_shader_derivatives => PhysicalDeviceComputeShaderDerivativesFeaturesNV {
            compute_derivative_group_quads: true,
            compute_derivative_group_linear: true,
        }
        VK_KHR_cooperative_matrix => PhysicalDeviceCooperativeMatrixFeaturesKHR {
            cooperative_matrix: true,
            cooperative_matrix_robust_buffer_access: true,
        }
        VK_EXT_conditional_rendering => PhysicalDeviceConditionalRenderingFeaturesEXT {
            conditional_rendering: true,
            inherited_conditional_rendering: true,
        }
        VK_KHR_copy_memory_indirect => PhysicalDeviceCopyMemoryIndirectFeaturesKHR {
            indirect_memory_copy: true,
            indirect_memory_to_image_copy: true,
        }
        VK_EXT_custom_border_color => PhysicalDeviceCustomBorderColorFeaturesEXT {
            custom_border_colors: true,
            custom_border_color_without_format: true,
        }
        VK_EXT_depth_bias_control => PhysicalDeviceDepthBiasControlFeaturesEXT {
            depth_bias_control: true,
            least_representable_value_force_unorm_representation: true,
            float_representation: true,
            depth_bias_exact: true,
        }
        VK_KHR_depth_clamp_zero_one => PhysicalDeviceDepthClampZeroOneFeaturesEXT { depth_clamp_zero_one: true }
        VK_EXT_depth_clip_control => PhysicalDeviceDepthClipControlFeaturesEXT { depth_clip_control: true }
        VK_EXT_depth_clip_enable => PhysicalDeviceDepthClipEnableFeaturesEXT { depth_clip_enable: true }
        VK_EXT_descriptor_buffer => PhysicalDeviceDescriptorBufferFeaturesEXT {
            descriptor_buffer: true,
            descriptor_buffer_capture_replay: true if VK_KHR_buffer_device_address,
            descriptor_buffer_image_layout_ignored: true,
            descriptor_buffer_push_descriptors: true,
        }
        VK_KHR_acceleration_structure => PhysicalDeviceAccelerationStructureFeaturesKHR {
            acceleration_structure: true,
            acceleration_structure_capture_replay: false,
            acceleration_structure_indirect_build: true,
            acceleration_structure_host_commands: false,
            descriptor_binding_acceleration_structure_update_after_bind: true,
        }
        VK_KHR_ray_query => PhysicalDeviceRayQueryFeaturesKHR { ray_query: true }
        VK_KHR_ray_tracing_maintenance1 => PhysicalDeviceRayTracingMaintenance1FeaturesKHR {
            ray_tracing_maintenance1: true,
            ray_tracing_pipeline_trace_rays_indirect2: true if VK_KHR_ray_tracing_pipeline,
        }
        VK_KHR_ray_tracing_pipeline => PhysicalDeviceRayTracingPipelineFeaturesKHR {
            ray_tracing_pipeline: true,
            ray_tracing_pipeline_shader_group_handle_capture_replay: false,
            ray_tracing_pipeline_shader_group_handle_capture_replay_mixed: false,
            ray_tracing_pipeline_trace_rays_indirect: true,
            ray_traversal_primitive_culling: true,
        }
        VK_EXT_pipeline_library_group_handles => PhysicalDevicePipelineLibraryGroupHandlesFeaturesEXT {
            pipeline_library_group_handles: true,
        }
        VK_KHR_ray_tracing_position_fetch => PhysicalDeviceRayTracingPositionFetchFeaturesKHR {
            ray_tracing_position_fetch: true,
        }
        VK_EXT_descriptor_heap => PhysicalDeviceDescriptorHeapFeaturesEXT {
            descriptor_heap: true,
            descriptor_heap_capture_replay: true,
        }
        VK_KHR_device_address_commands => PhysicalDeviceDeviceAddressCommandsFeaturesKHR {
            device_address_commands: true,
        }
        VK_EXT_device_generated_commands => PhysicalDeviceDeviceGeneratedCommandsFeaturesEXT {
            device_generated_commands: true,
            dynamic_generated_pipeline_layout: true,
        }
        VK_EXT_dynamic_rendering_unused_attachments => PhysicalDeviceDynamicRenderingUnusedAttachmentsFeaturesEXT {
            dynamic_rendering_unused_attachments: true,
        }
        VK_EXT_extended_dynamic_state2 => PhysicalDeviceExtendedDynamicState2FeaturesEXT {
            extended_dynamic_state2: true,
            extended_dynamic_state2_logic_op: true,
            extended_dynamic_state2_patch_control_points: true,
        }
        VK_EXT_extended_dynamic_state3 => PhysicalDeviceExtendedDynamicState3FeaturesEXT {
            extended_dynamic_state3_tessellation_domain_origin: true,
            extended_dynamic_state3_depth_clamp_enable: true,
            extended_dynamic_state3_polygon_mode: true,
            extended_dynamic_state3_rasterization_samples: true,
            extended_dynamic_state3_sample_mask: true,
            extended_dynamic_state3_alpha_to_coverage_enable: true,
            extended_dynamic_state3_alpha_to_one_enable: true,
            extended_dynamic_state3_logic_op_enable: true,
            extended_dynamic_state3_color_blend_enable: true,
            extended_dynamic_state3_color_blend_equation: true,
            extended_dynamic_state3_color_write_mask: true,
            extended_dynamic_state3_rasterization_stream: true if VK_EXT_transform_feedback,
            extended_dynamic_state3_conservative_rasterization_mode: true if VK_EXT_conservative_rasterization,
            extended_dynamic_state3_extra_primitive_overestimation_size: true if VK_EXT_conservative_rasterization,
            extended_dynamic_state3_depth_clip_enable: true if VK_EXT_depth_clip_enable,
            extended_dynamic_state3_sample_locations_enable: true if VK_EXT_sample_locations,
            extended_dynamic_state3_color_blend_advanced: true if VK_EXT_blend_operation_advanced,
            extended_dynamic_state3_provoking_vertex_mode: true if VK_EXT_provoking_vertex,
            extended_dynamic_state3_line_rasterization_mode: true,
            extended_dynamic_state3_line_stipple_enable: true if VK_KHR_line_rasterization,
            extended_dynamic_state3_depth_clip_negative_one_to_one: true if VK_EXT_depth_clip_control,
            extended_dynamic_state3_viewport_w_scaling_enable: false,
            extended_dynamic_state3_viewport_swizzle: false,
            extended_dynamic_state3_coverage_to_color_enable: false,
            extended_dynamic_state3_coverage_to_color_location: false,
            extended_dynamic_state3_coverage_modulation_mode: false,
            extended_dynamic_state3_coverage_modulation_table_enable: false,
            extended_dynamic_state3_coverage_modulation_table: false,
            extended_dynamic_state3_coverage_reduction_mode: false,
            extended_dynamic_state3_representative_fragment_test_enable: false,
            extended_dynamic_state3_shading_rate_image_enable: false,
        }
        VK_EXT_extended_dynamic_state => PhysicalDeviceExtendedDynamicStateFeaturesEXT {
            extended_dynamic_state: true,
        }
        VK_KHR_fragment_shader_barycentric => PhysicalDeviceFragmentShaderBarycentricFeaturesKHR {
            fragment_shader_barycentric: true,
        }
        VK_EXT_fragment_shader_interlock => PhysicalDeviceFragmentShaderInterlockFeaturesEXT {
            fragment_shader_sample_interlock: true,
            fragment_shader_pixel_interlock: true,
            fragment_shader_shading_rate_interlock: false,
        }
        VK_KHR_fragment_shading_rate => PhysicalDeviceFragmentShadingRateFeaturesKHR {
            pipeline_fragment_shading_rate: true,
            primitive_fragment_shading_rate: true,
            attachment_fragment_shading_rate: true,
        }
        VK_EXT_graphics_pipeline_library => PhysicalDeviceGraphicsPipelineLibraryFeaturesEXT {
            graphics_pipeline_library: true,
        }
        VK_EXT_image_2d_view_of_3d => PhysicalDeviceImage2DViewOf3DFeaturesEXT {
            image2_d_view_of3_d: true,
            sampler2_d_view_of3_d: true,
        }
        VK_EXT_image_view_min_lod => PhysicalDeviceImageViewMinLodFeaturesEXT { min_lod: true }
        VK_EXT_image_sliced_view_of_3d => PhysicalDeviceImageSlicedViewOf3DFeaturesEXT {
            image_sliced_view_of3_d: true,
        }
        VK_KHR_internally_synchronized_queues => PhysicalDeviceInternallySynchronizedQueuesFeaturesKHR {
            internally_synchronized_queues: true,
        }
        VK_EXT_legacy_vertex_attributes => PhysicalDeviceLegacyVertexAttributesFeaturesEXT {
            legacy_vertex_attributes: true,
        }
        VK_KHR_maintenance7 => PhysicalDeviceMaintenance7FeaturesKHR { maintenance7: true }
        VK_KHR_maintenance8 => PhysicalDeviceMaintenance8FeaturesKHR { maintenance8: true }
        VK_KHR_maintenance9 => PhysicalDeviceMaintenance9FeaturesKHR { maintenance9: true }
        VK_KHR_maintenance10 => PhysicalDeviceMaintenance10FeaturesKHR { maintenance10: true }
        VK_KHR_maintenance11 => PhysicalDeviceMaintenance11FeaturesKHR { maintenance11: true }
        VK_EXT_map_memory_placed => PhysicalDeviceMapMemoryPlacedFeaturesEXT {
            memory_map_placed: true,
            memory_map_range_placed: true,
            memory_unmap_reserve: true,
        }
        VK_EXT_memory_priority => PhysicalDeviceMemoryPriorityFeaturesEXT { memory_priority: true }
        VK_EXT_mesh_shader => PhysicalDeviceMeshShaderFeaturesEXT {
            task_shader: true,
            mesh_shader: true,
            multiview_mesh_shader: true,
            primitive_fragment_shading_rate_mesh_shader: true if VK_KHR_fragment_shading_rate,
            mesh_shader_queries: true,
        }
        VK_EXT_multi_draw => PhysicalDeviceMultiDrawFeaturesEXT { multi_draw: true }
        VK_EXT_multisampled_render_to_single_sampled => PhysicalDeviceMultisampledRenderToSingleSampledFeaturesEXT {
            multisampled_render_to_single_sampled: true,
        }
        VK_EXT_multisampled_render_to_swapchain => PhysicalDeviceMultisampledRenderToSwapchainFeaturesEXT {
            multisampled_render_to_swapchain: true,
        }
        VK_EXT_mutable_descriptor_type => PhysicalDeviceMutableDescriptorTypeFeaturesEXT {
            mutable_descriptor_type: true,
        }
        VK_EXT_nested_command_buffer => PhysicalDeviceNestedCommandBufferFeaturesEXT {
            nested_command_buffer: true,
            nested_command_buffer_rendering: true,
            nested_command_buffer_simultaneous_use: true,
        }
        VK_EXT_non_seamless_cube_map => PhysicalDeviceNonSeamlessCubeMapFeaturesEXT {
            non_seamless_cube_map: true,
        }
        VK_EXT_pageable_device_local_memory => PhysicalDevicePageableDeviceLocalMemoryFeaturesEXT {
            pageable_device_local_memory: true,
        }
        VK_KHR_pipeline_binary => PhysicalDevicePipelineBinaryFeaturesKHR { pipeline_binaries: true }
        VK_KHR_present_id2 => PhysicalDevicePresentId2FeaturesKHR { present_id2: true }
        VK_KHR_present_mode_fifo_latest_ready => PhysicalDevicePresentModeFifoLatestReadyFeaturesKHR {
            present_mode_fifo_latest_ready: true,
        }
        VK_KHR_present_wait2 => PhysicalDevicePresentWait2FeaturesKHR { present_wait2: true }
        VK_EXT_primitive_restart_index => PhysicalDevicePrimitiveRestartIndexFeaturesEXT {
            primitive_restart_index: true,
        }
        VK_EXT_primitive_topology_list_restart => PhysicalDevicePrimitiveTopologyListRestartFeaturesEXT {
            primitive_topology_list_restart: true,
            primitive_topology_patch_list_restart: true,
        }
        VK_EXT_primitives_generated_query => PhysicalDevicePrimitivesGeneratedQueryFeaturesEXT {
            primitives_generated_query: true,
            primitives_generated_query_with_rasterizer_discard: true,
            primitives_generated_query_with_non_zero_streams: true,
        }
        VK_EXT_provoking_vertex => PhysicalDeviceProvokingVertexFeaturesEXT {
            provoking_vertex_last: true,
            transform_feedback_preserves_provoking_vertex: true if VK_EXT_transform_feedback,
        }
        VK_EXT_rasterization_order_attachment_access => PhysicalDeviceRasterizationOrderAttachmentAccessFeaturesEXT {
            rasterization_order_color_attachment_access: true,
            rasterization_order_depth_attachment_access: true,
            rasterization_order_stencil_attachment_access: true,
        }
        VK_EXT_robustness2 => PhysicalDeviceRobustness2FeaturesEXT {
            robust_buffer_access2: true,
            robust_image_access2: true,
            null_descriptor: true,
        }
        VK_EXT_shader_atomic_float2 => PhysicalDeviceShaderAtomicFloat2FeaturesEXT {
            shader_buffer_float16_atomics: false,
            shader_buffer_float16_atomic_add: false,
            shader_buffer_float16_atomic_min_max: false,
            shader_buffer_float32_atomic_min_max: true,
            shader_buffer_float64_atomic_min_max: true,
            shader_shared_float16_atomics: false,
            shader_shared_float16_atomic_add: false,
            shader_shared_float16_atomic_min_max: false,
            shader_shared_float32_atomic_min_max: true,
            shader_shared_float64_atomic_min_max: true,
            shader_image_float32_atomic_min_max: true,
            sparse_image_float32_atomic_min_max: true,
        }
        VK_EXT_shader_atomic_float => PhysicalDeviceShaderAtomicFloatFeaturesEXT {
            shader_buffer_float32_atomics: true,
            shader_buffer_float32_atomic_add: true,
            shader_buffer_float64_atomics: true,
            shader_buffer_float64_atomic_add: true,
            shader_shared_float32_atomics: true,
            shader_shared_float32_atomic_add: true,
            shader_shared_float64_atomics: true,
            shader_shared_float64_atomic_add: true,
            shader_image_float32_atomics: true,
            shader_image_float32_atomic_add: true,
            sparse_image_float32_atomics: true,
            sparse_image_float32_atomic_add: true,
        }
        VK_KHR_shader_clock => PhysicalDeviceShaderClockFeaturesKHR {
            shader_subgroup_clock: true,
            shader_device_clock: true,
        }
        VK_KHR_shader_maximal_reconvergence => PhysicalDeviceShaderMaximalReconvergenceFeaturesKHR {
            shader_maximal_reconvergence: true,
        }
        VK_EXT_shader_image_atomic_int64 => PhysicalDeviceShaderImageAtomicInt64FeaturesEXT {
            shader_image_int64_atomics: true,
            sparse_image_int64_atomics: true,
        }
        VK_EXT_shader_object => PhysicalDeviceShaderObjectFeaturesEXT { shader_object: true }
        VK_KHR_shader_quad_control => PhysicalDeviceShaderQuadControlFeaturesKHR { shader_quad_control: true }
        VK_KHR_shader_relaxed_extended_instruction => PhysicalDeviceShaderRelaxedExtendedInstructionFeaturesKHR {
            shader_relaxed_extended_instruction: true,
        }
        VK_EXT_shader_replicated_composites => PhysicalDeviceShaderReplicatedCompositesFeaturesEXT {
            shader_replicated_composites: true,
        }
        VK_KHR_shader_subgroup_uniform_control_flow => PhysicalDeviceShaderSubgroupUniformControlFlowFeaturesKHR {
            shader_subgroup_uniform_control_flow: true,
        }
        VK_KHR_shader_untyped_pointers => PhysicalDeviceShaderUntypedPointersFeaturesKHR {
            shader_untyped_pointers: true,
        }
        VK_EXT_swapchain_maintenance1 => PhysicalDeviceSwapchainMaintenance1FeaturesEXT {
            swapchain_maintenance1: true,
        }
        VK_EXT_texel_buffer_alignment => PhysicalDeviceTexelBufferAlignmentFeaturesEXT {
            texel_buffer_alignment: true,
        }
        VK_EXT_transform_feedback => PhysicalDeviceTransformFeedbackFeaturesEXT {
            transform_feedback: true,
            geometry_streams: true,
        }
        VK_KHR_unified_image_layouts => PhysicalDeviceUnifiedImageLayoutsFeaturesKHR {
            unified_image_layouts: true,
            unified_image_layouts_video: false,
        }
        VK_EXT_vertex_input_dynamic_state => PhysicalDeviceVertexInputDynamicStateFeaturesEXT {
            vertex_input_dynamic_state: true,
        }
        VK_KHR_workgroup_memory_explicit_layout => PhysicalDeviceWorkgroupMemoryExplicitLayoutFeaturesKHR {
            workgroup_memory_explicit_layout: true,
            workgroup_memory_explicit_layout_scalar_block_layout: true,
            workgroup_memory_explicit_layout8_bit_access: true,
            workgroup_memory_explicit_layout16_bit_access: true,
        }
        VK_EXT_ycbcr_2plane_444_formats => PhysicalDeviceYcbcr2Plane444FormatsFeaturesEXT {
            ycbcr2plane444_formats: true,
        }
        VK_EXT_ycbcr_image_arrays => PhysicalDeviceYcbcrImageArraysFeaturesEXT { ycbcr_image_arrays: true }
        VK_EXT_zero_initialize_device_memory => PhysicalDeviceZeroInitializeDeviceMemoryFeaturesEXT {
            zero_initialize_device_memory: true,
        }
    }
    namesakes {
        VK_NV_mesh_shader => PhysicalDeviceMeshShaderFeaturesNV { task_shader, mesh_shader }
    }
}

/// Where one structure keeps one feature.
struct FeatureMember {
    structure: vk::StructureType,
    offset: usize,
    #[cfg(test)]
    name: &'static str,
    offered: bool,
    /// The feature is hidden with any of these extensions.
    needs: &'static [&'static CStr],
    enable: fn(&mut Features),
}

impl FeatureMember {
    fn is_available(&self, hidden: &Hidden) -> bool {
        self.offered && !self.needs.iter().any(|need| hidden.contains(need))
    }
}

/// Gives the name of each feature, and whether it is offered.
#[cfg(test)]
pub(super) fn all() -> std::collections::BTreeMap<&'static str, bool> {
    MEMBERS.iter().map(|member| (member.name, member.offered)).collect()
}

fn members(structure: vk::StructureType) -> impl Iterator<Item = &'static FeatureMember> {
    MEMBERS.iter().filter(move |member| member.structure == structure)
}

/// Writes what is offered into one structure of a chain. One that the table does not name is left alone.
///
/// # Safety
///
/// `address` is that of a writable structure of the type `structure`.
pub unsafe fn report(structure: vk::StructureType, address: *mut c_void, hidden: &Hidden) {
    for member in members(structure) {
        // SAFETY: the offset is that of a `VkBool32` in this type of structure.
        unsafe {
            address.byte_add(member.offset).cast::<vk::Bool32>().write(member.is_available(hidden).into())
        };
    }
}

impl Features {
    /// Adds what one structure of a chain asks for.
    ///
    /// # Safety
    ///
    /// `address` is that of a structure of the type `structure`.
    pub unsafe fn enable(
        &mut self,
        structure: vk::StructureType,
        address: *const c_void,
        hidden: &Hidden,
    ) -> Result<(), vk::Result> {
        for member in members(structure) {
            // SAFETY: the offset is that of a `VkBool32` in this type of structure.
            match unsafe { address.byte_add(member.offset).cast::<vk::Bool32>().read() } {
                vk::FALSE => {}
                _ if member.is_available(hidden) => (member.enable)(self),
                _ => return Err(vk::Result::ERROR_FEATURE_NOT_PRESENT),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::{Features, Hidden, members};

    fn enable(features: vk::PhysicalDeviceFeatures) -> Result<Features, vk::Result> {
        let structure = vk::PhysicalDeviceFeatures2::default().features(features);
        let mut enabled = Features::default();
        // SAFETY: the tag is the structure's own.
        unsafe { enabled.enable(structure.s_type, (&raw const structure).cast(), &Hidden::default()) }
            .map(|()| enabled)
    }

    #[test]
    fn every_core_feature_has_a_row() {
        let rows = members(vk::StructureType::PHYSICAL_DEVICE_FEATURES_2).count();
        assert_eq!(rows * size_of::<vk::Bool32>(), size_of::<vk::PhysicalDeviceFeatures>());
    }

    #[test]
    fn only_what_is_offered_can_be_enabled() {
        let none = vk::PhysicalDeviceFeatures::default();
        assert_eq!(enable(none.logic_op(true)), Ok(Features { logic_op: true, ..Features::default() }));
        assert_eq!(enable(none.sparse_residency16_samples(true)), Err(vk::Result::ERROR_FEATURE_NOT_PRESENT));
    }
}
