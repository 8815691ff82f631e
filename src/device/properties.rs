//! Who the device is, its queue family, and the properties of its versions and extensions.

use std::ffi::{c_char, c_void};

use crate::device::Hidden;
use crate::device::extensions::API_VERSION;
use crate::device::limits::{
    self, MAX_DESCRIPTORS_IN_SET, MAX_INLINE_BLOCK_BYTES, MAX_INLINE_BLOCKS, MAX_MESH_OUTPUTS,
    MAX_MESH_WORKGROUPS, MAX_SHARED_MEMORY_BYTES, MAX_TASK_PAYLOAD_BYTES,
    MAX_TRANSFORM_FEEDBACK_VERTEX_BYTES, MAX_VIEWS, MAX_WORKGROUP_COUNT, MAX_WORKGROUP_INVOCATIONS,
    SUBGROUP_SIZE,
};
use crate::registry::extensions;
use crate::registry::vk::{self, TaggedStructure};

/// The vendor ID is zero, because Khronos assigns IDs only to the drivers that it has approved.
pub const VENDOR_ID: u32 = 0;
pub const DEVICE_ID: u32 = 0;

/// The identity of this build, from `build.rs`.
pub const PIPELINE_CACHE_UUID: [u8; vk::UUID_SIZE] = uuid(env!("LAPILLI_BUILD_ID"));

/// The UUID of shader binaries never changes, which promises that every release opens those of every earlier one.
const SHADER_BINARY_UUID: [u8; vk::UUID_SIZE] = uuid("lapilli shaders");

/// The version of the format in which shader binaries are written.
pub const SHADER_BINARY_VERSION: u32 = 2;

const fn uuid(text: &str) -> [u8; vk::UUID_SIZE] {
    let mut uuid = [0; vk::UUID_SIZE];
    uuid.split_at_mut(text.len()).0.copy_from_slice(text.as_bytes());
    uuid
}

/// The bytes of the outputs of a mesh workgroup.
const MESH_OUTPUT_BYTES: u32 = 32 << 10;

/// Describes the only queue family. It has one queue, since every queue would share the same workers.
pub fn queue_family() -> vk::QueueFamilyProperties {
    vk::QueueFamilyProperties {
        queue_flags: vk::QueueFlags::GRAPHICS
            | vk::QueueFlags::COMPUTE
            | vk::QueueFlags::TRANSFER
            | vk::QueueFlags::SPARSE_BINDING,
        queue_count: 1,
        timestamp_valid_bits: u64::BITS,
        min_image_transfer_granularity: vk::Extent3D { width: 1, height: 1, depth: 1 },
    }
}

/// The queue's threads run at the priority of the process.
pub const GLOBAL_PRIORITIES: [vk::QueueGlobalPriorityKHR; 1] = [vk::QueueGlobalPriorityKHR::MEDIUM];

pub fn core() -> vk::PhysicalDeviceProperties {
    let [major, minor, patch] =
        [env!("CARGO_PKG_VERSION_MAJOR"), env!("CARGO_PKG_VERSION_MINOR"), env!("CARGO_PKG_VERSION_PATCH")]
            .map(|number| number.parse().expect("Cargo's versions are numbers"));
    let properties = vk::PhysicalDeviceProperties {
        api_version: API_VERSION,
        driver_version: vk::make_api_version(0, major, minor, patch),
        vendor_id: VENDOR_ID,
        device_id: DEVICE_ID,
        device_type: vk::PhysicalDeviceType::CPU,
        pipeline_cache_uuid: PIPELINE_CACHE_UUID,
        limits: limits::limits(),
        sparse_properties: vk::PhysicalDeviceSparseProperties::default()
            .residency_standard2_d_block_shape(true)
            .residency_standard2_d_multisample_block_shape(true)
            .residency_standard3_d_block_shape(true),
        ..Default::default()
    };
    properties.device_name(c"Lapilli").expect("the name fits")
}

fn text<const N: usize>(text: &str) -> [c_char; N] {
    std::array::from_fn(|index| text.as_bytes().get(index).map_or(0, |&byte| byte as c_char))
}

const SUBGROUP_STAGES: vk::ShaderStageFlags = vk::ShaderStageFlags::from_raw(
    vk::ShaderStageFlags::COMPUTE.as_raw()
        | vk::ShaderStageFlags::ALL_GRAPHICS.as_raw()
        | vk::ShaderStageFlags::TASK_EXT.as_raw()
        | vk::ShaderStageFlags::MESH_EXT.as_raw(),
);

/// The six stages of a ray tracing pipeline.
pub const RAY_STAGES: vk::ShaderStageFlags = vk::ShaderStageFlags::from_raw(
    vk::ShaderStageFlags::RAYGEN_KHR.as_raw()
        | vk::ShaderStageFlags::INTERSECTION_KHR.as_raw()
        | vk::ShaderStageFlags::ANY_HIT_KHR.as_raw()
        | vk::ShaderStageFlags::CLOSEST_HIT_KHR.as_raw()
        | vk::ShaderStageFlags::MISS_KHR.as_raw()
        | vk::ShaderStageFlags::CALLABLE_KHR.as_raw(),
);

/// Generated commands can use and bind every stage but cluster culling. Those of ray tracing have no shader objects.
const GENERATED_STAGES: vk::ShaderStageFlags = SUBGROUP_STAGES;

fn subgroup_operations() -> vk::SubgroupFeatureFlags {
    vk::SubgroupFeatureFlags::BASIC
        | vk::SubgroupFeatureFlags::VOTE
        | vk::SubgroupFeatureFlags::ARITHMETIC
        | vk::SubgroupFeatureFlags::BALLOT
        | vk::SubgroupFeatureFlags::SHUFFLE
        | vk::SubgroupFeatureFlags::SHUFFLE_RELATIVE
        | vk::SubgroupFeatureFlags::CLUSTERED
        | vk::SubgroupFeatureFlags::QUAD
        | vk::SubgroupFeatureFlags::ROTATE_KHR
        | vk::SubgroupFeatureFlags::ROTATE_CLUSTERED_KHR
}

fn stencil_resolve_modes() -> vk::ResolveModeFlags {
    vk::ResolveModeFlags::SAMPLE_ZERO | vk::ResolveModeFlags::MIN | vk::ResolveModeFlags::MAX
}

/// An image's memory is the same in every layout, so the host can copy from and to any of them.
pub const HOST_COPY_LAYOUTS: &[vk::ImageLayout] = &[
    vk::ImageLayout::GENERAL,
    vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL,
    vk::ImageLayout::DEPTH_STENCIL_ATTACHMENT_OPTIMAL,
    vk::ImageLayout::DEPTH_STENCIL_READ_ONLY_OPTIMAL,
    vk::ImageLayout::SHADER_READ_ONLY_OPTIMAL,
    vk::ImageLayout::TRANSFER_SRC_OPTIMAL,
    vk::ImageLayout::TRANSFER_DST_OPTIMAL,
    vk::ImageLayout::DEPTH_READ_ONLY_STENCIL_ATTACHMENT_OPTIMAL,
    vk::ImageLayout::DEPTH_ATTACHMENT_STENCIL_READ_ONLY_OPTIMAL,
    vk::ImageLayout::DEPTH_ATTACHMENT_OPTIMAL,
    vk::ImageLayout::DEPTH_READ_ONLY_OPTIMAL,
    vk::ImageLayout::STENCIL_ATTACHMENT_OPTIMAL,
    vk::ImageLayout::STENCIL_READ_ONLY_OPTIMAL,
    vk::ImageLayout::READ_ONLY_OPTIMAL,
    vk::ImageLayout::ATTACHMENT_OPTIMAL,
    vk::ImageLayout::PREINITIALIZED,
    vk::ImageLayout::PRESENT_SRC_KHR,
    vk::ImageLayout::RENDERING_LOCAL_READ_KHR,
    vk::ImageLayout::ATTACHMENT_FEEDBACK_LOOP_OPTIMAL_EXT,
];

/// Defines [`report`] from a table of properties.
///
/// Each structure has a row for each of its members. The structure of a version comes with the rows that it alone
/// has, and the structures whose members it repeats. The structure of an extension comes after that extension.
macro_rules! properties {
    (
        $(version $version:ident { $($own:ident: $own_value:expr,)* } with {
            $($part:ident { $($shared:ident: $shared_value:expr),+ $(,)? })*
        })*
        core { $($core:ident { $($member:ident: $core_value:expr),+ $(,)? })* }
        extensions { $($extension:ident => $structure:ident { $($property:ident: $value:expr),+ $(,)? })* }
    ) => {
        /// Fills in one structure of a chain, except for its arrays. One that the table does not name is left alone,
        /// and so is that of a hidden extension.
        ///
        /// # Safety
        ///
        /// `address` is that of a writable structure of the type `structure`.
        pub unsafe fn report(structure: vk::StructureType, address: *mut c_void, hidden: &Hidden) {
            $(
                $(property!(structure, address, vk::$version<'_>, $own, $own_value);)*
                $($(
                    property!(structure, address, vk::$version<'_>, $shared, $shared_value);
                    property!(structure, address, vk::$part<'_>, $shared, $shared_value);
                )+)*
            )*
            $($(property!(structure, address, vk::$core<'_>, $member, $core_value);)+)*
            $(if !hidden.contains(extensions::$extension.name) {
                $(property!(structure, address, vk::$structure<'_>, $property, $value);)+
            })*
        }
    };
}

macro_rules! property {
    ($tag:ident, $address:ident, $structure:ty, $property:ident, $value:expr) => {
        if $tag == <$structure>::STRUCTURE_TYPE {
            let value = $value;
            // SAFETY: the structure has this type.
            unsafe { (*$address.cast::<$structure>()).$property = value };
        }
    };
}

properties! {
    version PhysicalDeviceVulkan11Properties {
        subgroup_size: SUBGROUP_SIZE,
        subgroup_supported_stages: SUBGROUP_STAGES,
        subgroup_supported_operations: subgroup_operations(),
        subgroup_quad_operations_in_all_stages: vk::TRUE,
    } with {
        PhysicalDeviceIDProperties {
            device_uuid: uuid("lapilli"),
            driver_uuid: PIPELINE_CACHE_UUID,
            device_luid: [0; vk::LUID_SIZE],
            device_node_mask: 0,
            device_luid_valid: vk::FALSE,
        }
        PhysicalDeviceMaintenance3Properties {
            max_per_set_descriptors: MAX_DESCRIPTORS_IN_SET,
            max_memory_allocation_size: limits::MAX_BUFFER_BYTES,
        }
        PhysicalDeviceMultiviewProperties {
            max_multiview_view_count: MAX_VIEWS,
            max_multiview_instance_index: u32::MAX,
        }
        PhysicalDevicePointClippingProperties {
            point_clipping_behavior: vk::PointClippingBehavior::ALL_CLIP_PLANES,
        }
        PhysicalDeviceProtectedMemoryProperties { protected_no_fault: vk::FALSE }
    }
    version PhysicalDeviceVulkan12Properties {
        framebuffer_integer_color_sample_counts: limits::SAMPLE_COUNTS,
    } with {
        PhysicalDeviceDepthStencilResolveProperties {
            supported_depth_resolve_modes: stencil_resolve_modes() | vk::ResolveModeFlags::AVERAGE,
            supported_stencil_resolve_modes: stencil_resolve_modes(),
            independent_resolve_none: vk::TRUE,
            independent_resolve: vk::TRUE,
        }
        PhysicalDeviceDescriptorIndexingProperties {
            max_update_after_bind_descriptors_in_all_pools: u32::MAX,
            shader_uniform_buffer_array_non_uniform_indexing_native: vk::TRUE,
            shader_sampled_image_array_non_uniform_indexing_native: vk::FALSE,
            shader_storage_buffer_array_non_uniform_indexing_native: vk::TRUE,
            shader_storage_image_array_non_uniform_indexing_native: vk::FALSE,
            shader_input_attachment_array_non_uniform_indexing_native: vk::FALSE,
            robust_buffer_access_update_after_bind: vk::TRUE,
            quad_divergent_implicit_lod: vk::FALSE,
            max_per_stage_descriptor_update_after_bind_samplers: MAX_DESCRIPTORS_IN_SET,
            max_per_stage_descriptor_update_after_bind_uniform_buffers: MAX_DESCRIPTORS_IN_SET,
            max_per_stage_descriptor_update_after_bind_storage_buffers: MAX_DESCRIPTORS_IN_SET,
            max_per_stage_descriptor_update_after_bind_sampled_images: MAX_DESCRIPTORS_IN_SET,
            max_per_stage_descriptor_update_after_bind_storage_images: MAX_DESCRIPTORS_IN_SET,
            max_per_stage_descriptor_update_after_bind_input_attachments: limits::MAX_INPUT_ATTACHMENTS,
            max_per_stage_update_after_bind_resources: MAX_DESCRIPTORS_IN_SET,
            max_descriptor_set_update_after_bind_samplers: MAX_DESCRIPTORS_IN_SET,
            max_descriptor_set_update_after_bind_uniform_buffers: MAX_DESCRIPTORS_IN_SET,
            max_descriptor_set_update_after_bind_uniform_buffers_dynamic: limits::MAX_DYNAMIC_BUFFERS,
            max_descriptor_set_update_after_bind_storage_buffers: MAX_DESCRIPTORS_IN_SET,
            max_descriptor_set_update_after_bind_storage_buffers_dynamic: limits::MAX_DYNAMIC_BUFFERS,
            max_descriptor_set_update_after_bind_sampled_images: MAX_DESCRIPTORS_IN_SET,
            max_descriptor_set_update_after_bind_storage_images: MAX_DESCRIPTORS_IN_SET,
            max_descriptor_set_update_after_bind_input_attachments: limits::MAX_INPUT_ATTACHMENTS,
        }
        PhysicalDeviceDriverProperties {
            driver_id: vk::DriverId::from_raw(0),
            driver_name: text("Lapilli"),
            driver_info: text(env!("CARGO_PKG_VERSION")),
            conformance_version: vk::ConformanceVersion::default(),
        }
        // Arithmetic is IEEE 754's in its default mode.
        PhysicalDeviceFloatControlsProperties {
            denorm_behavior_independence: vk::ShaderFloatControlsIndependence::ALL,
            rounding_mode_independence: vk::ShaderFloatControlsIndependence::ALL,
            shader_signed_zero_inf_nan_preserve_float16: vk::TRUE,
            shader_signed_zero_inf_nan_preserve_float32: vk::TRUE,
            shader_signed_zero_inf_nan_preserve_float64: vk::TRUE,
            shader_denorm_preserve_float16: vk::TRUE,
            shader_denorm_preserve_float32: vk::TRUE,
            shader_denorm_preserve_float64: vk::TRUE,
            shader_denorm_flush_to_zero_float16: vk::FALSE,
            shader_denorm_flush_to_zero_float32: vk::FALSE,
            shader_denorm_flush_to_zero_float64: vk::FALSE,
            shader_rounding_mode_rte_float16: vk::TRUE,
            shader_rounding_mode_rte_float32: vk::TRUE,
            shader_rounding_mode_rte_float64: vk::TRUE,
            shader_rounding_mode_rtz_float16: vk::FALSE,
            shader_rounding_mode_rtz_float32: vk::FALSE,
            shader_rounding_mode_rtz_float64: vk::FALSE,
        }
        PhysicalDeviceSamplerFilterMinmaxProperties {
            filter_minmax_single_component_formats: vk::TRUE,
            filter_minmax_image_component_mapping: vk::TRUE,
        }
        PhysicalDeviceTimelineSemaphoreProperties { max_timeline_semaphore_value_difference: u64::MAX }
    }
    version PhysicalDeviceVulkan13Properties {
        max_inline_uniform_total_size: MAX_INLINE_BLOCKS * MAX_INLINE_BLOCK_BYTES,
    } with {
        PhysicalDeviceInlineUniformBlockProperties {
            max_inline_uniform_block_size: MAX_INLINE_BLOCK_BYTES,
            max_per_stage_descriptor_inline_uniform_blocks: MAX_INLINE_BLOCKS,
            max_per_stage_descriptor_update_after_bind_inline_uniform_blocks: MAX_INLINE_BLOCKS,
            max_descriptor_set_inline_uniform_blocks: MAX_INLINE_BLOCKS,
            max_descriptor_set_update_after_bind_inline_uniform_blocks: MAX_INLINE_BLOCKS,
        }
        PhysicalDeviceMaintenance4Properties { max_buffer_size: limits::MAX_BUFFER_BYTES }
        PhysicalDeviceShaderIntegerDotProductProperties {
            integer_dot_product8_bit_unsigned_accelerated: vk::FALSE,
            integer_dot_product8_bit_signed_accelerated: vk::FALSE,
            integer_dot_product8_bit_mixed_signedness_accelerated: vk::FALSE,
            integer_dot_product4x8_bit_packed_unsigned_accelerated: vk::FALSE,
            integer_dot_product4x8_bit_packed_signed_accelerated: vk::FALSE,
            integer_dot_product4x8_bit_packed_mixed_signedness_accelerated: vk::FALSE,
            integer_dot_product16_bit_unsigned_accelerated: vk::FALSE,
            integer_dot_product16_bit_signed_accelerated: vk::FALSE,
            integer_dot_product16_bit_mixed_signedness_accelerated: vk::FALSE,
            integer_dot_product32_bit_unsigned_accelerated: vk::FALSE,
            integer_dot_product32_bit_signed_accelerated: vk::FALSE,
            integer_dot_product32_bit_mixed_signedness_accelerated: vk::FALSE,
            integer_dot_product64_bit_unsigned_accelerated: vk::FALSE,
            integer_dot_product64_bit_signed_accelerated: vk::FALSE,
            integer_dot_product64_bit_mixed_signedness_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating8_bit_unsigned_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating8_bit_signed_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating8_bit_mixed_signedness_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating4x8_bit_packed_unsigned_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating4x8_bit_packed_signed_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating4x8_bit_packed_mixed_signedness_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating16_bit_unsigned_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating16_bit_signed_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating16_bit_mixed_signedness_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating32_bit_unsigned_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating32_bit_signed_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating32_bit_mixed_signedness_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating64_bit_unsigned_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating64_bit_signed_accelerated: vk::FALSE,
            integer_dot_product_accumulating_saturating64_bit_mixed_signedness_accelerated: vk::FALSE,
        }
        PhysicalDeviceSubgroupSizeControlProperties {
            min_subgroup_size: SUBGROUP_SIZE,
            max_subgroup_size: SUBGROUP_SIZE,
            max_compute_workgroup_subgroups: MAX_WORKGROUP_INVOCATIONS / SUBGROUP_SIZE,
            required_subgroup_size_stages: SUBGROUP_STAGES,
        }
        PhysicalDeviceTexelBufferAlignmentProperties {
            storage_texel_buffer_offset_alignment_bytes: limits::BUFFER_OFFSET_ALIGNMENT,
            storage_texel_buffer_offset_single_texel_alignment: vk::TRUE,
            uniform_texel_buffer_offset_alignment_bytes: limits::BUFFER_OFFSET_ALIGNMENT,
            uniform_texel_buffer_offset_single_texel_alignment: vk::TRUE,
        }
    }
    version PhysicalDeviceVulkan14Properties {
        dynamic_rendering_local_read_depth_stencil_attachments: vk::TRUE,
        dynamic_rendering_local_read_multisampled_attachments: vk::TRUE,
    } with {
        PhysicalDeviceHostImageCopyPropertiesEXT {
            optimal_tiling_layout_uuid: PIPELINE_CACHE_UUID,
            identical_memory_type_requirements: vk::TRUE,
        }
        PhysicalDeviceLineRasterizationPropertiesKHR { line_sub_pixel_precision_bits: limits::SUB_PIXEL_BITS }
        PhysicalDeviceMaintenance5PropertiesKHR {
            early_fragment_multisample_coverage_after_sample_counting: vk::FALSE,
            early_fragment_sample_mask_test_before_sample_counting: vk::TRUE,
            depth_stencil_swizzle_one_support: vk::TRUE,
            polygon_mode_point_size: vk::TRUE,
            non_strict_single_pixel_wide_lines_use_parallelogram: vk::TRUE,
            non_strict_wide_lines_use_parallelogram: vk::TRUE,
        }
        PhysicalDeviceMaintenance6PropertiesKHR {
            block_texel_view_compatible_multiple_layers: vk::TRUE,
            max_combined_image_sampler_descriptor_count: 1,
            fragment_shading_rate_clamp_combiner_inputs: vk::TRUE,
        }
        PhysicalDevicePipelineRobustnessPropertiesEXT {
            default_robustness_storage_buffers: vk::PipelineRobustnessBufferBehaviorEXT::ROBUST_BUFFER_ACCESS,
            default_robustness_uniform_buffers: vk::PipelineRobustnessBufferBehaviorEXT::ROBUST_BUFFER_ACCESS,
            default_robustness_vertex_inputs: vk::PipelineRobustnessBufferBehaviorEXT::ROBUST_BUFFER_ACCESS,
            default_robustness_images: vk::PipelineRobustnessImageBehaviorEXT::ROBUST_IMAGE_ACCESS,
        }
        PhysicalDevicePushDescriptorPropertiesKHR { max_push_descriptors: limits::MAX_PUSH_DESCRIPTORS }
        PhysicalDeviceVertexAttributeDivisorPropertiesKHR {
            max_vertex_attrib_divisor: u32::MAX,
            supports_non_zero_first_instance: vk::TRUE,
        }
    }
    core {
        PhysicalDeviceProperties2 { properties: core() }
        PhysicalDeviceSubgroupProperties {
            subgroup_size: SUBGROUP_SIZE,
            supported_stages: SUBGROUP_STAGES,
            supported_operations: subgroup_operations(),
            quad_operations_in_all_stages: vk::TRUE,
        }
    }
    extensions {
        VK_HUAWEI_cluster_culling_shader => PhysicalDeviceClusterCullingShaderPropertiesHUAWEI {
            max_work_group_count: [MAX_WORKGROUP_COUNT + 1, 1, 1],
            max_work_group_size: [MAX_WORKGROUP_INVOCATIONS, 1, 1],
            max_output_cluster_count: MAX_WORKGROUP_INVOCATIONS,
            indirect_buffer_offset_alignment: 4,
        }
        VK_KHR_compute_shader_derivatives => PhysicalDeviceComputeShaderDerivativesPropertiesKHR {
            mesh_and_task_shader_derivatives: vk::TRUE,
        }
        VK_KHR_cooperative_matrix => PhysicalDeviceCooperativeMatrixPropertiesKHR {
            cooperative_matrix_supported_stages: vk::ShaderStageFlags::COMPUTE,
        }
        VK_KHR_copy_memory_indirect => PhysicalDeviceCopyMemoryIndirectPropertiesNV {
            supported_queues: queue_family().queue_flags & !vk::QueueFlags::SPARSE_BINDING,
        }
        VK_EXT_blend_operation_advanced => PhysicalDeviceBlendOperationAdvancedPropertiesEXT {
            advanced_blend_max_color_attachments: limits::MAX_COLOR_ATTACHMENTS as u32,
            advanced_blend_independent_blend: vk::TRUE,
            advanced_blend_non_premultiplied_src_color: vk::TRUE,
            advanced_blend_non_premultiplied_dst_color: vk::TRUE,
            advanced_blend_correlated_overlap: vk::TRUE,
            advanced_blend_all_operations: vk::TRUE,
        }
        VK_EXT_conservative_rasterization => PhysicalDeviceConservativeRasterizationPropertiesEXT {
            primitive_overestimation_size: 0.0,
            max_extra_primitive_overestimation_size: limits::MAX_EXTRA_OVERESTIMATION,
            extra_primitive_overestimation_size_granularity: 1.0 / (1 << limits::SUB_PIXEL_BITS) as f32,
            primitive_underestimation: vk::TRUE,
            conservative_point_and_line_rasterization: vk::TRUE,
            degenerate_triangles_rasterized: vk::TRUE,
            degenerate_lines_rasterized: vk::TRUE,
            fully_covered_fragment_shader_input_variable: vk::TRUE,
            conservative_rasterization_post_depth_coverage: vk::TRUE,
        }
        VK_EXT_custom_border_color => PhysicalDeviceCustomBorderColorPropertiesEXT {
            max_custom_border_color_samplers: limits::MAX_SAMPLERS,
        }
        VK_EXT_descriptor_buffer => PhysicalDeviceDescriptorBufferPropertiesEXT {
            combined_image_sampler_descriptor_single_array: vk::TRUE,
            bufferless_push_descriptors: vk::TRUE,
            allow_sampler_image_view_post_submit_creation: vk::TRUE,
            descriptor_buffer_offset_alignment: limits::BUFFER_OFFSET_ALIGNMENT,
            max_descriptor_buffer_bindings: limits::MAX_DESCRIPTOR_BUFFERS as u32,
            max_resource_descriptor_buffer_bindings: limits::MAX_DESCRIPTOR_BUFFERS as u32,
            max_sampler_descriptor_buffer_bindings: limits::MAX_DESCRIPTOR_BUFFERS as u32,
            max_embedded_immutable_sampler_bindings: limits::MAX_BOUND_SETS as u32,
            max_embedded_immutable_samplers: limits::MAX_SAMPLERS,
            buffer_capture_replay_descriptor_data_size: size_of::<vk::DeviceAddress>(),
            image_capture_replay_descriptor_data_size: size_of::<vk::DeviceAddress>(),
            image_view_capture_replay_descriptor_data_size: size_of::<vk::DeviceAddress>(),
            sampler_capture_replay_descriptor_data_size: 0,
            acceleration_structure_capture_replay_descriptor_data_size: 0,
            sampler_descriptor_size: limits::SAMPLER_DESCRIPTOR_BYTES,
            combined_image_sampler_descriptor_size: limits::VIEW_DESCRIPTOR_BYTES,
            sampled_image_descriptor_size: limits::VIEW_DESCRIPTOR_BYTES,
            storage_image_descriptor_size: limits::VIEW_DESCRIPTOR_BYTES,
            uniform_texel_buffer_descriptor_size: limits::VIEW_DESCRIPTOR_BYTES,
            robust_uniform_texel_buffer_descriptor_size: limits::VIEW_DESCRIPTOR_BYTES,
            storage_texel_buffer_descriptor_size: limits::VIEW_DESCRIPTOR_BYTES,
            robust_storage_texel_buffer_descriptor_size: limits::VIEW_DESCRIPTOR_BYTES,
            uniform_buffer_descriptor_size: limits::BUFFER_DESCRIPTOR_BYTES,
            robust_uniform_buffer_descriptor_size: limits::BUFFER_DESCRIPTOR_BYTES,
            storage_buffer_descriptor_size: limits::BUFFER_DESCRIPTOR_BYTES,
            robust_storage_buffer_descriptor_size: limits::BUFFER_DESCRIPTOR_BYTES,
            input_attachment_descriptor_size: limits::VIEW_DESCRIPTOR_BYTES,
            acceleration_structure_descriptor_size: limits::BUFFER_DESCRIPTOR_BYTES,
            max_sampler_descriptor_buffer_range: i32::MAX as u64,
            max_resource_descriptor_buffer_range: i32::MAX as u64,
            sampler_descriptor_buffer_address_space_size: limits::MAX_BUFFER_BYTES,
            resource_descriptor_buffer_address_space_size: limits::MAX_BUFFER_BYTES,
            descriptor_buffer_address_space_size: limits::MAX_BUFFER_BYTES,
        }
        VK_KHR_acceleration_structure => PhysicalDeviceAccelerationStructurePropertiesKHR {
            max_geometry_count: (1 << 24) - 1,
            max_instance_count: (1 << 24) - 1,
            max_primitive_count: limits::MAX_STRUCTURE_PRIMITIVES,
            max_per_stage_descriptor_acceleration_structures: limits::MAX_DESCRIPTORS,
            max_per_stage_descriptor_update_after_bind_acceleration_structures: MAX_DESCRIPTORS_IN_SET,
            max_descriptor_set_acceleration_structures: limits::MAX_DESCRIPTORS,
            max_descriptor_set_update_after_bind_acceleration_structures: MAX_DESCRIPTORS_IN_SET,
            min_acceleration_structure_scratch_offset_alignment: 8,
        }
        VK_KHR_ray_tracing_pipeline => PhysicalDeviceRayTracingPipelinePropertiesKHR {
            shader_group_handle_size: limits::GROUP_HANDLE_BYTES,
            max_ray_recursion_depth: 31,
            max_shader_group_stride: 1 << 14,
            shader_group_base_alignment: 32,
            shader_group_handle_capture_replay_size: 0,
            max_ray_dispatch_invocation_count: limits::MAX_RAY_INVOCATIONS,
            shader_group_handle_alignment: 16,
            max_ray_hit_attribute_size: limits::MAX_HIT_ATTRIBUTE_BYTES,
        }
        VK_EXT_descriptor_heap => PhysicalDeviceDescriptorHeapPropertiesEXT {
            sampler_heap_alignment: limits::HEAP_ALIGNMENT.into(),
            resource_heap_alignment: limits::HEAP_ALIGNMENT.into(),
            max_sampler_heap_size: u64::from(limits::MAX_SAMPLERS * limits::HEAP_SAMPLER_BYTES),
            max_resource_heap_size: limits::MAX_HEAP_BYTES,
            min_sampler_heap_reserved_range: 0,
            min_sampler_heap_reserved_range_with_embedded: 0,
            min_resource_heap_reserved_range: 0,
            sampler_descriptor_size: limits::HEAP_SAMPLER_BYTES.into(),
            image_descriptor_size: limits::HEAP_IMAGE_BYTES.into(),
            buffer_descriptor_size: limits::BUFFER_DESCRIPTOR_BYTES as u64,
            sampler_descriptor_alignment: limits::HEAP_ALIGNMENT.into(),
            image_descriptor_alignment: limits::HEAP_ALIGNMENT.into(),
            buffer_descriptor_alignment: limits::HEAP_ALIGNMENT.into(),
            max_push_data_size: limits::MAX_PUSH_CONSTANT_BYTES as u64,
            image_capture_replay_opaque_data_size: size_of::<vk::DeviceAddress>(),
            max_descriptor_heap_embedded_samplers: limits::MAX_SAMPLERS,
            sampler_ycbcr_conversion_count: 1,
            sparse_descriptor_heaps: vk::TRUE,
            protected_descriptor_heaps: vk::FALSE,
        }
        VK_EXT_device_generated_commands => PhysicalDeviceDeviceGeneratedCommandsPropertiesEXT {
            max_indirect_pipeline_count: limits::MAX_EXECUTION_SET_ENTRIES,
            max_indirect_shader_object_count: limits::MAX_EXECUTION_SET_ENTRIES,
            max_indirect_sequence_count: 1 << 24,
            max_indirect_commands_token_count: 128,
            max_indirect_commands_token_offset: u16::MAX.into(),
            max_indirect_commands_indirect_stride: 1 << 16,
            supported_indirect_commands_input_modes: vk::IndirectCommandsInputModeFlagsEXT(
                vk::IndirectCommandsInputModeFlagsEXT::VULKAN_INDEX_BUFFER_EXT.0
                    | vk::IndirectCommandsInputModeFlagsEXT::DXGI_INDEX_BUFFER_EXT.0,
            ),
            supported_indirect_commands_shader_stages: GENERATED_STAGES | RAY_STAGES,
            supported_indirect_commands_shader_stages_pipeline_binding: GENERATED_STAGES | RAY_STAGES,
            supported_indirect_commands_shader_stages_shader_binding: GENERATED_STAGES,
            device_generated_commands_transform_feedback: vk::TRUE,
            device_generated_commands_multi_draw_indirect_count: vk::TRUE,
        }
        VK_EXT_extended_dynamic_state3 => PhysicalDeviceExtendedDynamicState3PropertiesEXT {
            dynamic_primitive_topology_unrestricted: vk::TRUE,
        }
        VK_EXT_external_memory_host => PhysicalDeviceExternalMemoryHostPropertiesEXT {
            min_imported_host_pointer_alignment: 4096,
        }
        VK_KHR_fragment_shader_barycentric => PhysicalDeviceFragmentShaderBarycentricPropertiesKHR {
            tri_strip_vertex_order_independent_of_provoking_vertex: vk::FALSE,
        }
        VK_KHR_fragment_shading_rate => PhysicalDeviceFragmentShadingRatePropertiesKHR {
            min_fragment_shading_rate_attachment_texel_size: limits::square(limits::RATE_TEXEL_SIZES[0]),
            max_fragment_shading_rate_attachment_texel_size: limits::square(limits::RATE_TEXEL_SIZES[1]),
            max_fragment_shading_rate_attachment_texel_size_aspect_ratio: 1,
            primitive_fragment_shading_rate_with_multiple_viewports: vk::TRUE,
            layered_shading_rate_attachments: vk::TRUE,
            fragment_shading_rate_non_trivial_combiner_ops: vk::TRUE,
            max_fragment_size: limits::square(limits::MAX_FRAGMENT_SIZE),
            max_fragment_size_aspect_ratio: 2,
            max_fragment_shading_rate_coverage_samples: limits::MAX_FRAGMENT_SAMPLES,
            max_fragment_shading_rate_rasterization_samples: vk::SampleCountFlags::TYPE_8,
            fragment_shading_rate_with_shader_depth_stencil_writes: vk::TRUE,
            fragment_shading_rate_with_sample_mask: vk::TRUE,
            fragment_shading_rate_with_shader_sample_mask: vk::TRUE,
            fragment_shading_rate_with_conservative_rasterization: vk::TRUE,
            fragment_shading_rate_with_fragment_shader_interlock: vk::TRUE,
            fragment_shading_rate_with_custom_sample_locations: vk::TRUE,
            fragment_shading_rate_strict_multiply_combiner: vk::TRUE,
        }
        VK_EXT_graphics_pipeline_library => PhysicalDeviceGraphicsPipelineLibraryPropertiesEXT {
            graphics_pipeline_library_fast_linking: vk::TRUE,
            graphics_pipeline_library_independent_interpolation_decoration: vk::TRUE,
        }
        VK_KHR_maintenance7 => PhysicalDeviceLayeredApiPropertiesListKHR { layered_api_count: 0 }
        VK_EXT_legacy_vertex_attributes => PhysicalDeviceLegacyVertexAttributesPropertiesEXT {
            native_unaligned_performance: vk::TRUE,
        }
        VK_KHR_maintenance7 => PhysicalDeviceMaintenance7PropertiesKHR {
            robust_fragment_shading_rate_attachment_access: vk::TRUE,
            separate_depth_stencil_attachment_access: vk::TRUE,
            max_descriptor_set_total_uniform_buffers_dynamic: limits::MAX_DYNAMIC_BUFFERS,
            max_descriptor_set_total_storage_buffers_dynamic: limits::MAX_DYNAMIC_BUFFERS,
            max_descriptor_set_total_buffers_dynamic: 2 * limits::MAX_DYNAMIC_BUFFERS,
            max_descriptor_set_update_after_bind_total_uniform_buffers_dynamic: limits::MAX_DYNAMIC_BUFFERS,
            max_descriptor_set_update_after_bind_total_storage_buffers_dynamic: limits::MAX_DYNAMIC_BUFFERS,
            max_descriptor_set_update_after_bind_total_buffers_dynamic: 2 * limits::MAX_DYNAMIC_BUFFERS,
        }
        VK_KHR_maintenance9 => PhysicalDeviceMaintenance9PropertiesKHR {
            image2_d_view_of3_d_sparse: vk::TRUE,
            default_vertex_attribute_value: vk::DefaultVertexAttributeValueKHR::ZERO_ZERO_ZERO_ZERO_KHR,
        }
        VK_KHR_maintenance10 => PhysicalDeviceMaintenance10PropertiesKHR {
            rgba4_opaque_black_swizzled: vk::TRUE,
            resolve_srgb_format_applies_transfer_function: vk::TRUE,
            resolve_srgb_format_supports_transfer_function_control: vk::TRUE,
        }
        VK_EXT_map_memory_placed => PhysicalDeviceMapMemoryPlacedPropertiesEXT {
            min_placed_memory_map_alignment: crate::os::pages::page_bytes() as u64,
        }
        VK_EXT_mesh_shader => PhysicalDeviceMeshShaderPropertiesEXT {
            max_task_work_group_total_count: MAX_MESH_WORKGROUPS,
            max_task_work_group_count: [MAX_WORKGROUP_COUNT + 1; 3],
            max_task_work_group_invocations: MAX_WORKGROUP_INVOCATIONS,
            max_task_work_group_size: [MAX_WORKGROUP_INVOCATIONS; 3],
            max_task_payload_size: MAX_TASK_PAYLOAD_BYTES,
            max_task_shared_memory_size: MAX_SHARED_MEMORY_BYTES,
            max_task_payload_and_shared_memory_size: MAX_TASK_PAYLOAD_BYTES + MAX_SHARED_MEMORY_BYTES,
            max_mesh_work_group_total_count: MAX_MESH_WORKGROUPS,
            max_mesh_work_group_count: [MAX_WORKGROUP_COUNT + 1; 3],
            max_mesh_work_group_invocations: MAX_WORKGROUP_INVOCATIONS,
            max_mesh_work_group_size: [MAX_WORKGROUP_INVOCATIONS; 3],
            max_mesh_shared_memory_size: MAX_SHARED_MEMORY_BYTES,
            max_mesh_payload_and_shared_memory_size: MAX_TASK_PAYLOAD_BYTES + MAX_SHARED_MEMORY_BYTES,
            max_mesh_output_memory_size: MESH_OUTPUT_BYTES,
            max_mesh_payload_and_output_memory_size: MAX_TASK_PAYLOAD_BYTES + MESH_OUTPUT_BYTES,
            max_mesh_output_components: limits::MAX_VARYING_COMPONENTS as u32,
            max_mesh_output_vertices: MAX_MESH_OUTPUTS,
            max_mesh_output_primitives: MAX_MESH_OUTPUTS,
            max_mesh_output_layers: limits::MAX_LAYERS,
            max_mesh_multiview_view_count: MAX_VIEWS,
            mesh_output_per_vertex_granularity: 1,
            mesh_output_per_primitive_granularity: 1,
            max_preferred_task_work_group_invocations: 64,
            max_preferred_mesh_work_group_invocations: 128,
            prefers_local_invocation_vertex_output: vk::TRUE,
            prefers_local_invocation_primitive_output: vk::TRUE,
            prefers_compact_vertex_output: vk::TRUE,
            prefers_compact_primitive_output: vk::TRUE,
        }
        VK_NV_mesh_shader => PhysicalDeviceMeshShaderPropertiesNV {
            max_draw_mesh_tasks_count: MAX_WORKGROUP_COUNT,
            max_task_work_group_invocations: MAX_WORKGROUP_INVOCATIONS,
            max_task_work_group_size: [MAX_WORKGROUP_INVOCATIONS, 1, 1],
            max_task_total_memory_size: MAX_SHARED_MEMORY_BYTES,
            max_task_output_count: MAX_WORKGROUP_COUNT,
            max_mesh_work_group_invocations: MAX_WORKGROUP_INVOCATIONS,
            max_mesh_work_group_size: [MAX_WORKGROUP_INVOCATIONS, 1, 1],
            max_mesh_total_memory_size: MAX_SHARED_MEMORY_BYTES,
            max_mesh_output_vertices: MAX_MESH_OUTPUTS,
            max_mesh_output_primitives: MAX_MESH_OUTPUTS,
            max_mesh_multiview_view_count: MAX_VIEWS,
            mesh_output_per_vertex_granularity: 1,
            mesh_output_per_primitive_granularity: 1,
        }
        VK_EXT_multi_draw => PhysicalDeviceMultiDrawPropertiesEXT { max_multi_draw_count: 1 << 20 }
        VK_EXT_nested_command_buffer => PhysicalDeviceNestedCommandBufferPropertiesEXT {
            max_command_buffer_nesting_level: 256,
        }
        VK_KHR_pipeline_binary => PhysicalDevicePipelineBinaryPropertiesKHR {
            pipeline_binary_internal_cache: vk::FALSE,
            pipeline_binary_internal_cache_control: vk::FALSE,
            pipeline_binary_prefers_internal_cache: vk::FALSE,
            pipeline_binary_precompiled_internal_cache: vk::FALSE,
            pipeline_binary_compressed_data: vk::FALSE,
        }
        VK_EXT_provoking_vertex => PhysicalDeviceProvokingVertexPropertiesEXT {
            provoking_vertex_mode_per_pipeline: vk::TRUE,
            transform_feedback_preserves_triangle_fan_provoking_vertex: vk::TRUE,
        }
        VK_EXT_robustness2 => PhysicalDeviceRobustness2PropertiesEXT {
            robust_storage_buffer_access_size_alignment: 1,
            robust_uniform_buffer_access_size_alignment: 1,
        }
        VK_EXT_sample_locations => PhysicalDeviceSampleLocationsPropertiesEXT {
            sample_location_sample_counts: limits::SAMPLE_LOCATION_SAMPLE_COUNTS,
            max_sample_location_grid_size: limits::SAMPLE_LOCATION_GRID,
            sample_location_coordinate_range: [0.0, 15.0 / 16.0],
            sample_location_sub_pixel_bits: 4,
            variable_sample_locations: vk::TRUE,
        }
        VK_EXT_shader_object => PhysicalDeviceShaderObjectPropertiesEXT {
            shader_binary_uuid: SHADER_BINARY_UUID,
            shader_binary_version: SHADER_BINARY_VERSION,
        }
        VK_EXT_transform_feedback => PhysicalDeviceTransformFeedbackPropertiesEXT {
            max_transform_feedback_streams: limits::MAX_STREAMS as u32,
            max_transform_feedback_buffers: limits::MAX_TRANSFORM_FEEDBACK_BUFFERS as u32,
            // A counter buffer holds a byte offset in 32 bits.
            max_transform_feedback_buffer_size: u32::MAX.into(),
            max_transform_feedback_stream_data_size: MAX_TRANSFORM_FEEDBACK_VERTEX_BYTES,
            max_transform_feedback_buffer_data_size: MAX_TRANSFORM_FEEDBACK_VERTEX_BYTES,
            max_transform_feedback_buffer_data_stride: MAX_TRANSFORM_FEEDBACK_VERTEX_BYTES,
            transform_feedback_queries: vk::TRUE,
            transform_feedback_streams_lines_triangles: vk::TRUE,
            transform_feedback_rasterization_stream_select: vk::TRUE,
            transform_feedback_draw: vk::TRUE,
        }
        VK_EXT_vertex_attribute_divisor => PhysicalDeviceVertexAttributeDivisorPropertiesEXT {
            max_vertex_attrib_divisor: u32::MAX,
        }
    }
}
