//! The features on offer, and the structures that report and enable them.

use std::ffi::c_void;
use std::mem::offset_of;

use crate::device::registry::{self as vk, TaggedStructure};

/// Each structure has a row for each of its members, offered or not. First comes `VkPhysicalDeviceFeatures`. Then
/// comes the structure of each version: the rows that it alone has, and the structures whose members it repeats.
macro_rules! features {
    (
        core { $($core:ident: $core_offered:literal,)* }
        $(version $version:ident { $($own:ident: $own_offered:literal,)* } with {
            $($part:ident { $($shared:ident: $shared_offered:literal),+ $(,)? })*
        })*
        extensions { $($structure:ident { $($feature:ident: $offered:literal),+ $(,)? })* }
    ) => {
        /// A set of features.
        #[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
        pub struct Features {
            $(pub $core: bool,)*
            $($(pub $own: bool,)* $($(pub $shared: bool,)+)*)*
            $($(pub $feature: bool,)+)*
            /// The extension has no structure: enabling it is what counts.
            pub depth_range_unrestricted: bool,
        }

        const MEMBERS: &[Member] = &[
            $(member!(vk::PhysicalDeviceFeatures2<'_>, features.$core, $core, $core_offered),)*
            $(
                $(member!(vk::$version<'_>, $own, $own, $own_offered),)*
                $($(
                    member!(vk::$version<'_>, $shared, $shared, $shared_offered),
                    member!(vk::$part<'_>, $shared, $shared, $shared_offered),
                )+)*
            )*
            $($(member!(vk::$structure<'_>, $feature, $feature, $offered),)+)*
        ];
    };
}

macro_rules! member {
    ($structure:ty, $($field:ident).+, $feature:ident, $offered:literal) => {
        Member {
            structure: <$structure>::STRUCTURE_TYPE,
            offset: offset_of!($structure, $($field).+),
            #[cfg(test)]
            name: stringify!($feature),
            offered: $offered,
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
        shader_resource_residency: false,
        shader_resource_min_lod: true,
        sparse_binding: false,
        sparse_residency_buffer: false,
        sparse_residency_image2_d: false,
        sparse_residency_image3_d: false,
        sparse_residency2_samples: false,
        sparse_residency4_samples: false,
        sparse_residency8_samples: false,
        sparse_residency16_samples: false,
        sparse_residency_aliased: false,
        variable_multisample_rate: true,
        inherited_queries: true,
    }
    version PhysicalDeviceVulkan11Features {
    } with {
        PhysicalDevice16BitStorageFeatures {
            storage_buffer16_bit_access: true,
            uniform_and_storage_buffer16_bit_access: true,
            storage_push_constant16: true,
            storage_input_output16: true,
        }
        PhysicalDeviceMultiviewFeatures {
            multiview: true,
            multiview_geometry_shader: true,
            multiview_tessellation_shader: true,
        }
        PhysicalDeviceProtectedMemoryFeatures { protected_memory: false }
        PhysicalDeviceSamplerYcbcrConversionFeatures { sampler_ycbcr_conversion: true }
        PhysicalDeviceShaderDrawParametersFeatures { shader_draw_parameters: true }
        PhysicalDeviceVariablePointersFeatures {
            variable_pointers_storage_buffer: true,
            variable_pointers: true,
        }
    }
    version PhysicalDeviceVulkan12Features {
        sampler_mirror_clamp_to_edge: true,
        draw_indirect_count: true,
        descriptor_indexing: true,
        sampler_filter_minmax: true,
        shader_output_viewport_index: true,
        shader_output_layer: true,
        subgroup_broadcast_dynamic_id: true,
    } with {
        PhysicalDevice8BitStorageFeatures {
            storage_buffer8_bit_access: true,
            uniform_and_storage_buffer8_bit_access: true,
            storage_push_constant8: true,
        }
        PhysicalDeviceBufferDeviceAddressFeatures {
            buffer_device_address: true,
            buffer_device_address_capture_replay: false,
            buffer_device_address_multi_device: false,
        }
        PhysicalDeviceDescriptorIndexingFeatures {
            shader_input_attachment_array_dynamic_indexing: true,
            shader_uniform_texel_buffer_array_dynamic_indexing: true,
            shader_storage_texel_buffer_array_dynamic_indexing: true,
            shader_uniform_buffer_array_non_uniform_indexing: true,
            shader_sampled_image_array_non_uniform_indexing: true,
            shader_storage_buffer_array_non_uniform_indexing: true,
            shader_storage_image_array_non_uniform_indexing: true,
            shader_input_attachment_array_non_uniform_indexing: true,
            shader_uniform_texel_buffer_array_non_uniform_indexing: true,
            shader_storage_texel_buffer_array_non_uniform_indexing: true,
            descriptor_binding_uniform_buffer_update_after_bind: true,
            descriptor_binding_sampled_image_update_after_bind: true,
            descriptor_binding_storage_image_update_after_bind: true,
            descriptor_binding_storage_buffer_update_after_bind: true,
            descriptor_binding_uniform_texel_buffer_update_after_bind: true,
            descriptor_binding_storage_texel_buffer_update_after_bind: true,
            descriptor_binding_update_unused_while_pending: true,
            descriptor_binding_partially_bound: true,
            descriptor_binding_variable_descriptor_count: true,
            runtime_descriptor_array: true,
        }
        PhysicalDeviceHostQueryResetFeatures { host_query_reset: true }
        PhysicalDeviceImagelessFramebufferFeatures { imageless_framebuffer: true }
        PhysicalDeviceScalarBlockLayoutFeatures { scalar_block_layout: true }
        PhysicalDeviceSeparateDepthStencilLayoutsFeatures { separate_depth_stencil_layouts: true }
        PhysicalDeviceShaderAtomicInt64Features {
            shader_buffer_int64_atomics: true,
            shader_shared_int64_atomics: true,
        }
        PhysicalDeviceShaderFloat16Int8Features { shader_float16: true, shader_int8: true }
        PhysicalDeviceShaderSubgroupExtendedTypesFeatures { shader_subgroup_extended_types: true }
        PhysicalDeviceTimelineSemaphoreFeatures { timeline_semaphore: true }
        PhysicalDeviceUniformBufferStandardLayoutFeatures { uniform_buffer_standard_layout: true }
        PhysicalDeviceVulkanMemoryModelFeatures {
            vulkan_memory_model: true,
            vulkan_memory_model_device_scope: true,
            vulkan_memory_model_availability_visibility_chains: true,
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
            rectangular_lines: true,
            bresenham_lines: true,
            smooth_lines: true,
            stippled_rectangular_lines: true,
            stippled_bresenham_lines: true,
            stippled_smooth_lines: true,
        }
        PhysicalDeviceMaintenance5FeaturesKHR { maintenance5: true }
        PhysicalDeviceMaintenance6FeaturesKHR { maintenance6: true }
        PhysicalDevicePipelineProtectedAccessFeaturesEXT { pipeline_protected_access: true }
        PhysicalDevicePipelineRobustnessFeaturesEXT { pipeline_robustness: true }
        PhysicalDeviceShaderExpectAssumeFeaturesKHR { shader_expect_assume: true }
        PhysicalDeviceShaderFloatControls2FeaturesKHR { shader_float_controls2: true }
        PhysicalDeviceShaderSubgroupRotateFeaturesKHR {
            shader_subgroup_rotate: true,
            shader_subgroup_rotate_clustered: true,
        }
        PhysicalDeviceVertexAttributeDivisorFeaturesKHR {
            vertex_attribute_instance_rate_divisor: true,
            vertex_attribute_instance_rate_zero_divisor: true,
        }
    }
    extensions {
        PhysicalDevice4444FormatsFeaturesEXT { format_a4r4g4b4: true, format_a4b4g4r4: true }
        PhysicalDeviceAttachmentFeedbackLoopDynamicStateFeaturesEXT {
            attachment_feedback_loop_dynamic_state: true,
        }
        PhysicalDeviceAttachmentFeedbackLoopLayoutFeaturesEXT { attachment_feedback_loop_layout: true }
        PhysicalDeviceBorderColorSwizzleFeaturesEXT {
            border_color_swizzle: true,
            border_color_swizzle_from_image: true,
        }
        PhysicalDeviceClusterCullingShaderFeaturesHUAWEI {
            clusterculling_shader: true,
            multiview_cluster_culling_shader: true,
        }
        PhysicalDeviceClusterCullingShaderVrsFeaturesHUAWEI { cluster_shading_rate: false }
        PhysicalDeviceColorWriteEnableFeaturesEXT { color_write_enable: true }
        PhysicalDeviceComputeShaderDerivativesFeaturesNV {
            compute_derivative_group_quads: true,
            compute_derivative_group_linear: true,
        }
        PhysicalDeviceConditionalRenderingFeaturesEXT {
            conditional_rendering: true,
            inherited_conditional_rendering: true,
        }
        PhysicalDeviceCustomBorderColorFeaturesEXT {
            custom_border_colors: true,
            custom_border_color_without_format: true,
        }
        PhysicalDeviceDepthClipControlFeaturesEXT { depth_clip_control: true }
        PhysicalDeviceDepthClipEnableFeaturesEXT { depth_clip_enable: true }
        PhysicalDeviceDescriptorBufferFeaturesEXT {
            descriptor_buffer: true,
            descriptor_buffer_capture_replay: false,
            descriptor_buffer_image_layout_ignored: true,
            descriptor_buffer_push_descriptors: true,
        }
        PhysicalDeviceDynamicRenderingUnusedAttachmentsFeaturesEXT { dynamic_rendering_unused_attachments: true }
        PhysicalDeviceExtendedDynamicState2FeaturesEXT {
            extended_dynamic_state2: true,
            extended_dynamic_state2_logic_op: true,
            extended_dynamic_state2_patch_control_points: true,
        }
        PhysicalDeviceExtendedDynamicState3FeaturesEXT {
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
            extended_dynamic_state3_rasterization_stream: true,
            extended_dynamic_state3_conservative_rasterization_mode: false,
            extended_dynamic_state3_extra_primitive_overestimation_size: false,
            extended_dynamic_state3_depth_clip_enable: true,
            extended_dynamic_state3_sample_locations_enable: false,
            extended_dynamic_state3_color_blend_advanced: false,
            extended_dynamic_state3_provoking_vertex_mode: true,
            extended_dynamic_state3_line_rasterization_mode: true,
            extended_dynamic_state3_line_stipple_enable: true,
            extended_dynamic_state3_depth_clip_negative_one_to_one: true,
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
        PhysicalDeviceExtendedDynamicStateFeaturesEXT { extended_dynamic_state: true }
        PhysicalDeviceGraphicsPipelineLibraryFeaturesEXT { graphics_pipeline_library: true }
        PhysicalDeviceImage2DViewOf3DFeaturesEXT { image2_d_view_of3_d: true, sampler2_d_view_of3_d: true }
        PhysicalDeviceImageSlicedViewOf3DFeaturesEXT { image_sliced_view_of3_d: true }
        PhysicalDeviceInternallySynchronizedQueuesFeaturesKHR { internally_synchronized_queues: true }
        PhysicalDeviceLegacyVertexAttributesFeaturesEXT { legacy_vertex_attributes: true }
        PhysicalDeviceMaintenance7FeaturesKHR { maintenance7: true }
        PhysicalDeviceMaintenance8FeaturesKHR { maintenance8: true }
        PhysicalDeviceMemoryPriorityFeaturesEXT { memory_priority: true }
        PhysicalDeviceMeshShaderFeaturesEXT {
            task_shader: true,
            mesh_shader: true,
            multiview_mesh_shader: true,
            primitive_fragment_shading_rate_mesh_shader: false,
            mesh_shader_queries: true,
        }
        PhysicalDeviceMultiDrawFeaturesEXT { multi_draw: true }
        PhysicalDeviceMultisampledRenderToSingleSampledFeaturesEXT {
            multisampled_render_to_single_sampled: true,
        }
        PhysicalDeviceMutableDescriptorTypeFeaturesEXT { mutable_descriptor_type: true }
        PhysicalDeviceNestedCommandBufferFeaturesEXT {
            nested_command_buffer: true,
            nested_command_buffer_rendering: true,
            nested_command_buffer_simultaneous_use: true,
        }
        PhysicalDeviceNonSeamlessCubeMapFeaturesEXT { non_seamless_cube_map: true }
        PhysicalDevicePageableDeviceLocalMemoryFeaturesEXT { pageable_device_local_memory: true }
        PhysicalDevicePrimitiveTopologyListRestartFeaturesEXT {
            primitive_topology_list_restart: true,
            primitive_topology_patch_list_restart: true,
        }
        PhysicalDevicePrimitivesGeneratedQueryFeaturesEXT {
            primitives_generated_query: true,
            primitives_generated_query_with_rasterizer_discard: true,
            primitives_generated_query_with_non_zero_streams: true,
        }
        PhysicalDeviceProvokingVertexFeaturesEXT {
            provoking_vertex_last: true,
            transform_feedback_preserves_provoking_vertex: true,
        }
        PhysicalDeviceRasterizationOrderAttachmentAccessFeaturesEXT {
            rasterization_order_color_attachment_access: true,
            rasterization_order_depth_attachment_access: true,
            rasterization_order_stencil_attachment_access: true,
        }
        PhysicalDeviceRobustness2FeaturesEXT {
            robust_buffer_access2: true,
            robust_image_access2: true,
            null_descriptor: true,
        }
        PhysicalDeviceShaderAtomicFloat2FeaturesEXT {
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
            sparse_image_float32_atomic_min_max: false,
        }
        PhysicalDeviceShaderAtomicFloatFeaturesEXT {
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
            sparse_image_float32_atomics: false,
            sparse_image_float32_atomic_add: false,
        }
        PhysicalDeviceShaderClockFeaturesKHR { shader_subgroup_clock: true, shader_device_clock: true }
        PhysicalDeviceShaderMaximalReconvergenceFeaturesKHR { shader_maximal_reconvergence: true }
        PhysicalDeviceShaderObjectFeaturesEXT { shader_object: true }
        PhysicalDeviceShaderQuadControlFeaturesKHR { shader_quad_control: true }
        PhysicalDeviceShaderRelaxedExtendedInstructionFeaturesKHR {
            shader_relaxed_extended_instruction: true,
        }
        PhysicalDeviceShaderReplicatedCompositesFeaturesEXT { shader_replicated_composites: true }
        PhysicalDeviceShaderSubgroupUniformControlFlowFeaturesKHR { shader_subgroup_uniform_control_flow: true }
        PhysicalDeviceSwapchainMaintenance1FeaturesEXT { swapchain_maintenance1: true }
        PhysicalDeviceTexelBufferAlignmentFeaturesEXT { texel_buffer_alignment: true }
        PhysicalDeviceTransformFeedbackFeaturesEXT { transform_feedback: true, geometry_streams: true }
        PhysicalDeviceUnifiedImageLayoutsFeaturesKHR {
            unified_image_layouts: true,
            unified_image_layouts_video: false,
        }
        PhysicalDeviceVertexInputDynamicStateFeaturesEXT { vertex_input_dynamic_state: true }
        PhysicalDeviceWorkgroupMemoryExplicitLayoutFeaturesKHR {
            workgroup_memory_explicit_layout: true,
            workgroup_memory_explicit_layout_scalar_block_layout: true,
            workgroup_memory_explicit_layout8_bit_access: true,
            workgroup_memory_explicit_layout16_bit_access: true,
        }
        PhysicalDeviceYcbcr2Plane444FormatsFeaturesEXT { ycbcr2plane444_formats: true }
        PhysicalDeviceYcbcrImageArraysFeaturesEXT { ycbcr_image_arrays: true }
    }
}

/// Where one structure keeps one feature.
struct Member {
    structure: vk::StructureType,
    offset: usize,
    #[cfg(test)]
    name: &'static str,
    offered: bool,
    enable: fn(&mut Features),
}

/// The name of each feature, and whether it is offered.
#[cfg(test)]
pub(super) fn all() -> std::collections::BTreeMap<&'static str, bool> {
    MEMBERS.iter().map(|member| (member.name, member.offered)).collect()
}

fn members(structure: vk::StructureType) -> impl Iterator<Item = &'static Member> {
    MEMBERS.iter().filter(move |member| member.structure == structure)
}

/// Writes what is offered into one structure of a chain. One that the table does not name is left alone.
///
/// # Safety
///
/// `address` is that of a writable structure of the type `structure`.
pub unsafe fn report(structure: vk::StructureType, address: *mut c_void) {
    for member in members(structure) {
        // SAFETY: the offset is that of a `VkBool32` in this type of structure.
        unsafe { address.byte_add(member.offset).cast::<vk::Bool32>().write(member.offered.into()) };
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
    ) -> Result<(), vk::Result> {
        for member in members(structure) {
            // SAFETY: the offset is that of a `VkBool32` in this type of structure.
            match unsafe { address.byte_add(member.offset).cast::<vk::Bool32>().read() } {
                vk::FALSE => {}
                _ if member.offered => (member.enable)(self),
                _ => return Err(vk::Result::ERROR_FEATURE_NOT_PRESENT),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::{Features, members};

    fn enable(features: vk::PhysicalDeviceFeatures) -> Result<Features, vk::Result> {
        let structure = vk::PhysicalDeviceFeatures2::default().features(features);
        let mut enabled = Features::default();
        // SAFETY: the tag is the structure's own.
        unsafe { enabled.enable(structure.s_type, (&raw const structure).cast()) }.map(|()| enabled)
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
        assert_eq!(enable(none.sparse_binding(true)), Err(vk::Result::ERROR_FEATURE_NOT_PRESENT));
    }
}
