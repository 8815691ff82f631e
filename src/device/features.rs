//! The features on offer, and the structures that report and enable them.

use std::ffi::c_void;
use std::mem::offset_of;

use ash::vk::{self, TaggedStructure};

/// After the members of `VkPhysicalDeviceFeatures` comes a block for each structure, with a row for each of its
/// members, offered or not. A row also names any other structure that has the feature:
/// `multiview: true in PhysicalDeviceVulkan11Features`.
macro_rules! features {
    (
        core { $($core:ident: $core_offered:literal,)* }
        $($structure:ident { $($feature:ident: $offered:literal $(in $other:ident)?),+ $(,)? })*
    ) => {
        /// A set of features.
        #[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
        pub struct Features {
            $(pub $core: bool,)*
            $($(pub $feature: bool,)+)*
        }

        const MEMBERS: &[Member] = &[
            $(Member {
                structure: vk::PhysicalDeviceFeatures2::STRUCTURE_TYPE,
                offset: offset_of!(vk::PhysicalDeviceFeatures2<'_>, features.$core),
                offered: $core_offered,
                enable: |features| features.$core = true,
            },)*
            $($(
                member!($structure, $feature, $offered),
                $(member!($other, $feature, $offered),)?
            )+)*
        ];
    };
}

macro_rules! member {
    ($structure:ident, $feature:ident, $offered:literal) => {
        Member {
            structure: vk::$structure::STRUCTURE_TYPE,
            offset: offset_of!(vk::$structure<'_>, $feature),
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
        texture_compression_etc2: false,
        texture_compression_astc_ldr: false,
        texture_compression_bc: true,
        occlusion_query_precise: true,
        pipeline_statistics_query: true,
        vertex_pipeline_stores_and_atomics: true,
        fragment_stores_and_atomics: true,
        shader_tessellation_and_geometry_point_size: true,
        shader_image_gather_extended: true,
        shader_storage_image_extended_formats: true,
        shader_storage_image_multisample: false,
        shader_storage_image_read_without_format: false,
        shader_storage_image_write_without_format: false,
        shader_uniform_buffer_array_dynamic_indexing: true,
        shader_sampled_image_array_dynamic_indexing: true,
        shader_storage_buffer_array_dynamic_indexing: true,
        shader_storage_image_array_dynamic_indexing: true,
        shader_clip_distance: true,
        shader_cull_distance: true,
        shader_float64: false,
        shader_int64: false,
        shader_int16: false,
        shader_resource_residency: false,
        shader_resource_min_lod: false,
        sparse_binding: false,
        sparse_residency_buffer: false,
        sparse_residency_image2_d: false,
        sparse_residency_image3_d: false,
        sparse_residency2_samples: false,
        sparse_residency4_samples: false,
        sparse_residency8_samples: false,
        sparse_residency16_samples: false,
        sparse_residency_aliased: false,
        variable_multisample_rate: false,
        inherited_queries: true,
    }
    PhysicalDevice16BitStorageFeatures {
        storage_buffer16_bit_access: false,
        uniform_and_storage_buffer16_bit_access: false,
        storage_push_constant16: false,
        storage_input_output16: false,
    }
    PhysicalDeviceMultiviewFeatures {
        multiview: true,
        multiview_geometry_shader: true,
        multiview_tessellation_shader: true,
    }
    PhysicalDeviceProtectedMemoryFeatures { protected_memory: false }
    PhysicalDeviceSamplerYcbcrConversionFeatures { sampler_ycbcr_conversion: false }
    PhysicalDeviceShaderDrawParametersFeatures { shader_draw_parameters: true }
    PhysicalDeviceVariablePointersFeatures {
        variable_pointers_storage_buffer: false,
        variable_pointers: false,
    }

    PhysicalDeviceDynamicRenderingFeatures { dynamic_rendering: true }
    PhysicalDeviceHostQueryResetFeatures { host_query_reset: true }
    PhysicalDeviceImageRobustnessFeatures { robust_image_access: true }
    PhysicalDeviceImagelessFramebufferFeatures { imageless_framebuffer: true }
    PhysicalDeviceIndexTypeUint8FeaturesKHR { index_type_uint8: true }
    PhysicalDeviceLineRasterizationFeaturesKHR {
        rectangular_lines: true,
        bresenham_lines: true,
        smooth_lines: true,
        stippled_rectangular_lines: true,
        stippled_bresenham_lines: true,
        stippled_smooth_lines: true,
    }
    PhysicalDeviceMaintenance4Features { maintenance4: true }
    PhysicalDeviceMaintenance5FeaturesKHR { maintenance5: true }
    PhysicalDeviceMaintenance6FeaturesKHR { maintenance6: true }
    PhysicalDevicePipelineCreationCacheControlFeatures { pipeline_creation_cache_control: true }
    PhysicalDeviceSeparateDepthStencilLayoutsFeatures { separate_depth_stencil_layouts: true }
    PhysicalDeviceSynchronization2Features { synchronization2: true }
    PhysicalDeviceVertexAttributeDivisorFeaturesKHR {
        vertex_attribute_instance_rate_divisor: true,
        vertex_attribute_instance_rate_zero_divisor: true,
    }

    PhysicalDeviceClusterCullingShaderFeaturesHUAWEI {
        clusterculling_shader: true,
        multiview_cluster_culling_shader: true,
    }
    PhysicalDeviceClusterCullingShaderVrsFeaturesHUAWEI { cluster_shading_rate: false }
    PhysicalDeviceColorWriteEnableFeaturesEXT { color_write_enable: true }
    PhysicalDeviceConditionalRenderingFeaturesEXT {
        conditional_rendering: true,
        inherited_conditional_rendering: true,
    }
    PhysicalDeviceDepthClipControlFeaturesEXT { depth_clip_control: true }
    PhysicalDeviceDepthClipEnableFeaturesEXT { depth_clip_enable: true }
    PhysicalDeviceDynamicRenderingUnusedAttachmentsFeaturesEXT { dynamic_rendering_unused_attachments: true }
    PhysicalDeviceExtendedDynamicStateFeaturesEXT { extended_dynamic_state: true }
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
    PhysicalDeviceGraphicsPipelineLibraryFeaturesEXT { graphics_pipeline_library: true }
    PhysicalDeviceMeshShaderFeaturesEXT {
        task_shader: true,
        mesh_shader: true,
        multiview_mesh_shader: true,
        primitive_fragment_shading_rate_mesh_shader: false,
        mesh_shader_queries: true,
    }
    PhysicalDeviceMultiDrawFeaturesEXT { multi_draw: true }
    PhysicalDeviceNestedCommandBufferFeaturesEXT {
        nested_command_buffer: true,
        nested_command_buffer_rendering: true,
        nested_command_buffer_simultaneous_use: true,
    }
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
    PhysicalDeviceRobustness2FeaturesEXT {
        robust_buffer_access2: true,
        robust_image_access2: true,
        null_descriptor: true,
    }
    PhysicalDeviceShaderObjectFeaturesEXT { shader_object: true }
    PhysicalDeviceTransformFeedbackFeaturesEXT { transform_feedback: true, geometry_streams: true }
    PhysicalDeviceVertexInputDynamicStateFeaturesEXT { vertex_input_dynamic_state: true }
}

/// Where one structure keeps one feature.
struct Member {
    structure: vk::StructureType,
    offset: usize,
    offered: bool,
    enable: fn(&mut Features),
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
