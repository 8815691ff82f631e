//! Who the device is, its queue family, and the properties of its extensions.

use std::ffi::c_void;

use ash::vk::{self, TaggedStructure};

use crate::device::extensions::API_VERSION;
use crate::device::limits::{
    self, MAX_FEEDBACK_VERTEX_BYTES, MAX_MESH_OUTPUTS, MAX_MESH_WORKGROUPS, MAX_SHARED_MEMORY_BYTES,
    MAX_TASK_PAYLOAD_BYTES, MAX_VIEWS, MAX_WORKGROUP_COUNT, MAX_WORKGROUP_INVOCATIONS,
};

/// Khronos assigns IDs to the drivers that it has approved.
pub const VENDOR_ID: u32 = 0;
pub const DEVICE_ID: u32 = 0;

/// The identity of this build, from `build.rs`.
pub const PIPELINE_CACHE_UUID: [u8; vk::UUID_SIZE] = uuid(env!("LAPILLI_BUILD_ID"));

/// It never changes, which promises that every release opens the shader binaries of every earlier one.
const SHADER_BINARY_UUID: [u8; vk::UUID_SIZE] = uuid("lapilli shaders");

/// The version of the format in which shader binaries are written.
pub const SHADER_BINARY_VERSION: u32 = 1;

const fn uuid(text: &str) -> [u8; vk::UUID_SIZE] {
    let mut uuid = [0; vk::UUID_SIZE];
    uuid.split_at_mut(text.len()).0.copy_from_slice(text.as_bytes());
    uuid
}

/// The bytes of the outputs of a mesh workgroup.
const MESH_OUTPUT_BYTES: u32 = 32 << 10;

/// The only family. It has one queue, since every queue would share the same workers.
pub fn queue_family() -> vk::QueueFamilyProperties {
    vk::QueueFamilyProperties {
        queue_flags: vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE | vk::QueueFlags::TRANSFER,
        queue_count: 1,
        timestamp_valid_bits: u64::BITS,
        min_image_transfer_granularity: vk::Extent3D { width: 1, height: 1, depth: 1 },
    }
}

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
        ..Default::default()
    };
    properties.device_name(c"Lapilli").expect("the name fits")
}

/// A block for each structure, with a row for each of its members. A row also names any other structure that has
/// the property: `max_multiview_view_count: 32 => PhysicalDeviceVulkan11Properties`.
macro_rules! properties {
    ($($structure:ident { $($property:ident: $value:expr $(=> $other:ident)?),+ $(,)? })*) => {
        /// Fills in one structure of a chain. One that the table does not name is left alone.
        ///
        /// # Safety
        ///
        /// `address` is that of a writable structure of the type `structure`.
        pub unsafe fn report(structure: vk::StructureType, address: *mut c_void) {
            $($(
                property!(structure, address, $structure, $property, $value);
                $(property!(structure, address, $other, $property, $value);)?
            )+)*
        }
    };
}

macro_rules! property {
    ($tag:ident, $address:ident, $structure:ident, $property:ident, $value:expr) => {
        if $tag == vk::$structure::STRUCTURE_TYPE {
            let value = $value;
            // SAFETY: the structure has this type.
            unsafe { (*$address.cast::<vk::$structure<'_>>()).$property = value };
        }
    };
}

properties! {
    PhysicalDeviceProperties2 { properties: core() }
    PhysicalDeviceIDProperties {
        device_uuid: uuid("lapilli"),
        driver_uuid: PIPELINE_CACHE_UUID,
        device_luid: [0; vk::LUID_SIZE],
        device_node_mask: 0,
        device_luid_valid: vk::FALSE,
    }
    PhysicalDeviceMaintenance3Properties {
        max_per_set_descriptors: limits::MAX_DESCRIPTORS_IN_SET,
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
    PhysicalDeviceSubgroupProperties {
        subgroup_size: limits::SUBGROUP_SIZE,
        supported_stages: vk::ShaderStageFlags::COMPUTE
            | vk::ShaderStageFlags::FRAGMENT
            | vk::ShaderStageFlags::TASK_EXT
            | vk::ShaderStageFlags::MESH_EXT,
        supported_operations: vk::SubgroupFeatureFlags::BASIC
            | vk::SubgroupFeatureFlags::VOTE
            | vk::SubgroupFeatureFlags::ARITHMETIC
            | vk::SubgroupFeatureFlags::BALLOT
            | vk::SubgroupFeatureFlags::SHUFFLE
            | vk::SubgroupFeatureFlags::SHUFFLE_RELATIVE
            | vk::SubgroupFeatureFlags::CLUSTERED
            | vk::SubgroupFeatureFlags::QUAD,
        quad_operations_in_all_stages: vk::FALSE,
    }

    PhysicalDeviceDepthStencilResolveProperties {
        supported_depth_resolve_modes: vk::ResolveModeFlags::SAMPLE_ZERO,
        supported_stencil_resolve_modes: vk::ResolveModeFlags::SAMPLE_ZERO,
        independent_resolve_none: vk::TRUE,
        independent_resolve: vk::TRUE,
    }
    // Arithmetic is IEEE 754's in its default mode, and has 32 bits.
    PhysicalDeviceFloatControlsProperties {
        denorm_behavior_independence: vk::ShaderFloatControlsIndependence::ALL,
        rounding_mode_independence: vk::ShaderFloatControlsIndependence::ALL,
        shader_signed_zero_inf_nan_preserve_float16: vk::FALSE,
        shader_signed_zero_inf_nan_preserve_float32: vk::TRUE,
        shader_signed_zero_inf_nan_preserve_float64: vk::FALSE,
        shader_denorm_preserve_float16: vk::FALSE,
        shader_denorm_preserve_float32: vk::TRUE,
        shader_denorm_preserve_float64: vk::FALSE,
        shader_denorm_flush_to_zero_float16: vk::FALSE,
        shader_denorm_flush_to_zero_float32: vk::FALSE,
        shader_denorm_flush_to_zero_float64: vk::FALSE,
        shader_rounding_mode_rte_float16: vk::FALSE,
        shader_rounding_mode_rte_float32: vk::TRUE,
        shader_rounding_mode_rte_float64: vk::FALSE,
        shader_rounding_mode_rtz_float16: vk::FALSE,
        shader_rounding_mode_rtz_float32: vk::FALSE,
        shader_rounding_mode_rtz_float64: vk::FALSE,
    }
    PhysicalDeviceLineRasterizationPropertiesKHR { line_sub_pixel_precision_bits: limits::SUB_PIXEL_BITS }
    PhysicalDeviceMaintenance4Properties { max_buffer_size: limits::MAX_BUFFER_BYTES }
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
        fragment_shading_rate_clamp_combiner_inputs: vk::FALSE,
    }
    PhysicalDeviceVertexAttributeDivisorPropertiesEXT {
        max_vertex_attrib_divisor: u32::MAX => PhysicalDeviceVertexAttributeDivisorPropertiesKHR,
    }
    PhysicalDeviceVertexAttributeDivisorPropertiesKHR { supports_non_zero_first_instance: vk::TRUE }

    PhysicalDeviceClusterCullingShaderPropertiesHUAWEI {
        max_work_group_count: [MAX_WORKGROUP_COUNT + 1, 1, 1],
        max_work_group_size: [MAX_WORKGROUP_INVOCATIONS, 1, 1],
        max_output_cluster_count: MAX_WORKGROUP_INVOCATIONS,
        indirect_buffer_offset_alignment: 4,
    }
    PhysicalDeviceExtendedDynamicState3PropertiesEXT { dynamic_primitive_topology_unrestricted: vk::TRUE }
    PhysicalDeviceGraphicsPipelineLibraryPropertiesEXT {
        graphics_pipeline_library_fast_linking: vk::TRUE,
        graphics_pipeline_library_independent_interpolation_decoration: vk::TRUE,
    }
    PhysicalDeviceMeshShaderPropertiesEXT {
        max_task_work_group_total_count: MAX_MESH_WORKGROUPS,
        max_task_work_group_count: [MAX_WORKGROUP_COUNT; 3],
        max_task_work_group_invocations: MAX_WORKGROUP_INVOCATIONS,
        max_task_work_group_size: [MAX_WORKGROUP_INVOCATIONS; 3],
        max_task_payload_size: MAX_TASK_PAYLOAD_BYTES,
        max_task_shared_memory_size: MAX_SHARED_MEMORY_BYTES,
        max_task_payload_and_shared_memory_size: MAX_TASK_PAYLOAD_BYTES + MAX_SHARED_MEMORY_BYTES,
        max_mesh_work_group_total_count: MAX_MESH_WORKGROUPS,
        max_mesh_work_group_count: [MAX_WORKGROUP_COUNT; 3],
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
    PhysicalDeviceMultiDrawPropertiesEXT { max_multi_draw_count: 1 << 20 }
    PhysicalDeviceNestedCommandBufferPropertiesEXT { max_command_buffer_nesting_level: 256 }
    PhysicalDeviceProvokingVertexPropertiesEXT {
        provoking_vertex_mode_per_pipeline: vk::TRUE,
        transform_feedback_preserves_triangle_fan_provoking_vertex: vk::TRUE,
    }
    PhysicalDeviceRobustness2PropertiesEXT {
        robust_storage_buffer_access_size_alignment: 1,
        robust_uniform_buffer_access_size_alignment: 1,
    }
    PhysicalDeviceShaderObjectPropertiesEXT { shader_binary_uuid: SHADER_BINARY_UUID, shader_binary_version: SHADER_BINARY_VERSION }
    PhysicalDeviceTransformFeedbackPropertiesEXT {
        max_transform_feedback_streams: limits::MAX_STREAMS as u32,
        max_transform_feedback_buffers: limits::MAX_FEEDBACK_BUFFERS as u32,
        // A counter buffer holds a byte offset in 32 bits.
        max_transform_feedback_buffer_size: u32::MAX.into(),
        max_transform_feedback_stream_data_size: MAX_FEEDBACK_VERTEX_BYTES,
        max_transform_feedback_buffer_data_size: MAX_FEEDBACK_VERTEX_BYTES,
        max_transform_feedback_buffer_data_stride: MAX_FEEDBACK_VERTEX_BYTES,
        transform_feedback_queries: vk::TRUE,
        transform_feedback_streams_lines_triangles: vk::TRUE,
        transform_feedback_rasterization_stream_select: vk::TRUE,
        transform_feedback_draw: vk::TRUE,
    }
}
