//! Device extensions, with the others that each one needs and the features that it brings.

use std::ffi::{CStr, c_void};
use std::ptr;

use ash::vk::{self, StructureType};

use crate::vulkan;

/// A device extension on top of Vulkan 1.1.
pub struct Extension {
    pub name: &'static CStr,
    features: Option<StructureType>,
    needs: &'static [&'static Extension],
}

macro_rules! extensions {
    ($($constant:ident = $vendor:ident::$name:ident $(, $features:ident)? $(: $($need:ident),+)?;)*) => {$(
        pub const $constant: &Extension = &Extension {
            name: ash::$vendor::$name::NAME,
            features: [$(Some(StructureType::$features),)? None][0],
            needs: &[$($($need),+)?],
        };
    )*};
}

extensions! {
    ACCELERATION_STRUCTURE = khr::acceleration_structure, PHYSICAL_DEVICE_ACCELERATION_STRUCTURE_FEATURES_KHR:
        DEFERRED_OPERATIONS, DESCRIPTOR_INDEXING, DEVICE_ADDRESS;
    ADVANCED_BLEND = ext::blend_operation_advanced, PHYSICAL_DEVICE_BLEND_OPERATION_ADVANCED_FEATURES_EXT;
    AMD_DRAW_INDIRECT_COUNT = amd::draw_indirect_count;
    ATOMIC_FLOAT = ext::shader_atomic_float, PHYSICAL_DEVICE_SHADER_ATOMIC_FLOAT_FEATURES_EXT;
    ATOMIC_FLOAT_2 = ext::shader_atomic_float2, PHYSICAL_DEVICE_SHADER_ATOMIC_FLOAT_2_FEATURES_EXT: ATOMIC_FLOAT;
    ATOMIC_INT64 = khr::shader_atomic_int64, PHYSICAL_DEVICE_SHADER_ATOMIC_INT64_FEATURES;
    BARYCENTRIC = khr::fragment_shader_barycentric, PHYSICAL_DEVICE_FRAGMENT_SHADER_BARYCENTRIC_FEATURES_KHR;
    CLUSTER_CULLING = huawei::cluster_culling_shader, PHYSICAL_DEVICE_CLUSTER_CULLING_SHADER_FEATURES_HUAWEI;
    CONDITIONAL_RENDERING = ext::conditional_rendering, PHYSICAL_DEVICE_CONDITIONAL_RENDERING_FEATURES_EXT;
    CONSERVATIVE = ext::conservative_rasterization;
    COOPERATIVE_MATRIX = khr::cooperative_matrix, PHYSICAL_DEVICE_COOPERATIVE_MATRIX_FEATURES_KHR;
    COPY_COMMANDS_2 = khr::copy_commands2;
    DEFERRED_OPERATIONS = khr::deferred_host_operations;
    DEPTH_BIAS_CONTROL = ext::depth_bias_control, PHYSICAL_DEVICE_DEPTH_BIAS_CONTROL_FEATURES_EXT;
    DEPTH_CLIP_CONTROL = ext::depth_clip_control, PHYSICAL_DEVICE_DEPTH_CLIP_CONTROL_FEATURES_EXT;
    DEPTH_CLIP_ENABLE = ext::depth_clip_enable, PHYSICAL_DEVICE_DEPTH_CLIP_ENABLE_FEATURES_EXT;
    DEPTH_STENCIL_RESOLVE = khr::depth_stencil_resolve: RENDER_PASS_2;
    DEPTH_RANGE_UNRESTRICTED = ext::depth_range_unrestricted;
    DESCRIPTOR_BUFFER = ext::descriptor_buffer, PHYSICAL_DEVICE_DESCRIPTOR_BUFFER_FEATURES_EXT: DESCRIPTOR_INDEXING, DEVICE_ADDRESS, SYNCHRONIZATION_2;
    DESCRIPTOR_INDEXING = ext::descriptor_indexing, PHYSICAL_DEVICE_DESCRIPTOR_INDEXING_FEATURES;
    DEVICE_ADDRESS = khr::buffer_device_address, PHYSICAL_DEVICE_BUFFER_DEVICE_ADDRESS_FEATURES;
    DIVISOR = ext::vertex_attribute_divisor, PHYSICAL_DEVICE_VERTEX_ATTRIBUTE_DIVISOR_FEATURES_EXT;
    DRAW_INDIRECT_COUNT = khr::draw_indirect_count;
    DRAW_PARAMETERS = khr::shader_draw_parameters, PHYSICAL_DEVICE_SHADER_DRAW_PARAMETERS_FEATURES;
    DYNAMIC_RENDERING = khr::dynamic_rendering, PHYSICAL_DEVICE_DYNAMIC_RENDERING_FEATURES: DEPTH_STENCIL_RESOLVE;
    DYNAMIC_STATE = ext::extended_dynamic_state, PHYSICAL_DEVICE_EXTENDED_DYNAMIC_STATE_FEATURES_EXT;
    DYNAMIC_STATE_2 = ext::extended_dynamic_state2, PHYSICAL_DEVICE_EXTENDED_DYNAMIC_STATE_2_FEATURES_EXT;
    DYNAMIC_STATE_3 = ext::extended_dynamic_state3, PHYSICAL_DEVICE_EXTENDED_DYNAMIC_STATE_3_FEATURES_EXT;
    DYNAMIC_VERTEX_INPUT = ext::vertex_input_dynamic_state, PHYSICAL_DEVICE_VERTEX_INPUT_DYNAMIC_STATE_FEATURES_EXT;
    EXPLICIT_WORKGROUP_LAYOUT = khr::workgroup_memory_explicit_layout, PHYSICAL_DEVICE_WORKGROUP_MEMORY_EXPLICIT_LAYOUT_FEATURES_KHR;
    FILL_RECTANGLE = nv::fill_rectangle;
    FLOAT_CONTROLS = khr::shader_float_controls;
    GRAPHICS_LIBRARY = ext::graphics_pipeline_library, PHYSICAL_DEVICE_GRAPHICS_PIPELINE_LIBRARY_FEATURES_EXT: LIBRARY;
    HDR_METADATA = ext::hdr_metadata: SWAPCHAIN;
    IMAGE_ATOMIC_INT64 = ext::shader_image_atomic_int64, PHYSICAL_DEVICE_SHADER_IMAGE_ATOMIC_INT64_FEATURES_EXT: ATOMIC_INT64;
    INDEX_TYPE_UINT8 = ext::index_type_uint8, PHYSICAL_DEVICE_INDEX_TYPE_UINT8_FEATURES_EXT;
    INLINE_UNIFORM_BLOCK = ext::inline_uniform_block, PHYSICAL_DEVICE_INLINE_UNIFORM_BLOCK_FEATURES;
    INTERLOCK = ext::fragment_shader_interlock, PHYSICAL_DEVICE_FRAGMENT_SHADER_INTERLOCK_FEATURES_EXT;
    LIBRARY = khr::pipeline_library;
    LINE_RASTERIZATION = ext::line_rasterization, PHYSICAL_DEVICE_LINE_RASTERIZATION_FEATURES_EXT;
    LIST_RESTART = ext::primitive_topology_list_restart, PHYSICAL_DEVICE_PRIMITIVE_TOPOLOGY_LIST_RESTART_FEATURES_EXT;
    LOCAL_READ = khr::dynamic_rendering_local_read, PHYSICAL_DEVICE_DYNAMIC_RENDERING_LOCAL_READ_FEATURES_KHR: DYNAMIC_RENDERING;
    MAINTENANCE_5 = khr::maintenance5, PHYSICAL_DEVICE_MAINTENANCE_5_FEATURES_KHR: DYNAMIC_RENDERING;
    MAINTENANCE_6 = khr::maintenance6, PHYSICAL_DEVICE_MAINTENANCE_6_FEATURES_KHR;
    MAP_MEMORY_2 = khr::map_memory2;
    MAP_PLACED = ext::map_memory_placed, PHYSICAL_DEVICE_MAP_MEMORY_PLACED_FEATURES_EXT: MAP_MEMORY_2;
    MESH_SHADER = ext::mesh_shader, PHYSICAL_DEVICE_MESH_SHADER_FEATURES_EXT: SPIRV_1_4, MULTIVIEW;
    MIN_LOD = ext::image_view_min_lod, PHYSICAL_DEVICE_IMAGE_VIEW_MIN_LOD_FEATURES_EXT;
    MULTI_DRAW = ext::multi_draw, PHYSICAL_DEVICE_MULTI_DRAW_FEATURES_EXT;
    MULTIVIEW = khr::multiview, PHYSICAL_DEVICE_MULTIVIEW_FEATURES;
    MUTABLE_DESCRIPTOR = ext::mutable_descriptor_type, PHYSICAL_DEVICE_MUTABLE_DESCRIPTOR_TYPE_FEATURES_EXT;
    NV_MESH_SHADER = nv::mesh_shader, PHYSICAL_DEVICE_MESH_SHADER_FEATURES_NV: MULTIVIEW;
    ORDERED_ACCESS = ext::rasterization_order_attachment_access, PHYSICAL_DEVICE_RASTERIZATION_ORDER_ATTACHMENT_ACCESS_FEATURES_EXT;
    POST_DEPTH_COVERAGE = ext::post_depth_coverage;
    NON_SEAMLESS_CUBE = ext::non_seamless_cube_map, PHYSICAL_DEVICE_NON_SEAMLESS_CUBE_MAP_FEATURES_EXT;
    PRIMITIVES_GENERATED = ext::primitives_generated_query, PHYSICAL_DEVICE_PRIMITIVES_GENERATED_QUERY_FEATURES_EXT: TRANSFORM_FEEDBACK;
    PRIVATE_DATA = ext::private_data, PHYSICAL_DEVICE_PRIVATE_DATA_FEATURES;
    PROVOKING_VERTEX = ext::provoking_vertex, PHYSICAL_DEVICE_PROVOKING_VERTEX_FEATURES_EXT;
    PUSH_DESCRIPTOR = khr::push_descriptor;
    RAY_GROUP_HANDLES = ext::pipeline_library_group_handles, PHYSICAL_DEVICE_PIPELINE_LIBRARY_GROUP_HANDLES_FEATURES_EXT:
        RAY_PIPELINE, LIBRARY;
    RAY_MAINTENANCE = khr::ray_tracing_maintenance1, PHYSICAL_DEVICE_RAY_TRACING_MAINTENANCE_1_FEATURES_KHR: ACCELERATION_STRUCTURE;
    RAY_PIPELINE = khr::ray_tracing_pipeline, PHYSICAL_DEVICE_RAY_TRACING_PIPELINE_FEATURES_KHR: ACCELERATION_STRUCTURE, SPIRV_1_4;
    RAY_POSITIONS = khr::ray_tracing_position_fetch, PHYSICAL_DEVICE_RAY_TRACING_POSITION_FETCH_FEATURES_KHR: ACCELERATION_STRUCTURE;
    RAY_QUERY = khr::ray_query, PHYSICAL_DEVICE_RAY_QUERY_FEATURES_KHR: ACCELERATION_STRUCTURE, SPIRV_1_4;
    RENDER_TO_SINGLE_SAMPLED = ext::multisampled_render_to_single_sampled, PHYSICAL_DEVICE_MULTISAMPLED_RENDER_TO_SINGLE_SAMPLED_FEATURES_EXT: DYNAMIC_RENDERING;
    RENDER_PASS_2 = khr::create_renderpass2;
    ROBUSTNESS_2 = ext::robustness2, PHYSICAL_DEVICE_ROBUSTNESS_2_FEATURES_EXT;
    SAMPLE_LOCATIONS = ext::sample_locations;
    SHADER_CLOCK = khr::shader_clock, PHYSICAL_DEVICE_SHADER_CLOCK_FEATURES_KHR;
    SHADER_OBJECT = ext::shader_object, PHYSICAL_DEVICE_SHADER_OBJECT_FEATURES_EXT: DYNAMIC_RENDERING;
    SHADING_RATE = khr::fragment_shading_rate, PHYSICAL_DEVICE_FRAGMENT_SHADING_RATE_FEATURES_KHR: RENDER_PASS_2;
    SLICED_VIEW = ext::image_sliced_view_of_3d, PHYSICAL_DEVICE_IMAGE_SLICED_VIEW_OF_3D_FEATURES_EXT;
    SPIRV_1_4 = khr::spirv_1_4: FLOAT_CONTROLS;
    STENCIL_EXPORT = ext::shader_stencil_export;
    SWAPCHAIN = khr::swapchain;
    SYNCHRONIZATION_2 = khr::synchronization2, PHYSICAL_DEVICE_SYNCHRONIZATION_2_FEATURES;
    TIMELINE_SEMAPHORE = khr::timeline_semaphore, PHYSICAL_DEVICE_TIMELINE_SEMAPHORE_FEATURES;
    TRANSFORM_FEEDBACK = ext::transform_feedback, PHYSICAL_DEVICE_TRANSFORM_FEEDBACK_FEATURES_EXT;
    YCBCR = khr::sampler_ycbcr_conversion, PHYSICAL_DEVICE_SAMPLER_YCBCR_CONVERSION_FEATURES;
    YCBCR_444 = ext::ycbcr_2plane_444_formats, PHYSICAL_DEVICE_YCBCR_2_PLANE_444_FORMATS_FEATURES_EXT: YCBCR;
    YCBCR_ARRAYS = ext::ycbcr_image_arrays, PHYSICAL_DEVICE_YCBCR_IMAGE_ARRAYS_FEATURES_EXT: YCBCR;
}

/// Defines the extensions that ash lacks, each by its name and the number of its structure of features.
macro_rules! newer_extensions {
    ($($constant:ident = $name:literal, $features:literal $(: $($need:ident),+)?;)*) => {$(
        pub const $constant: &Extension = &Extension {
            name: $name,
            features: Some(StructureType::from_raw($features)),
            needs: &[$($($need),+)?],
        };
    )*};
}

newer_extensions! {
    ADDRESS_COMMANDS = c"VK_KHR_device_address_commands", 1_000_318_006: DEVICE_ADDRESS, DYNAMIC_STATE, SYNCHRONIZATION_2;
    COPY_INDIRECT = c"VK_KHR_copy_memory_indirect", 1_000_549_000: DEVICE_ADDRESS;
    DEPTH_CLAMP_ZERO_ONE = c"VK_KHR_depth_clamp_zero_one", 1_000_421_000;
    DESCRIPTOR_HEAP = c"VK_EXT_descriptor_heap", 1_000_135_009: DEVICE_ADDRESS, MAINTENANCE_5;
    FIFO_LATEST_READY = c"VK_KHR_present_mode_fifo_latest_ready", 1_000_361_000: SWAPCHAIN;
    GENERATED_COMMANDS = c"VK_EXT_device_generated_commands", 1_000_572_000: DEVICE_ADDRESS, MAINTENANCE_5;
    MAINTENANCE_9 = c"VK_KHR_maintenance9", 1_000_584_000;
    MAINTENANCE_10 = c"VK_KHR_maintenance10", 1_000_630_000;
    MAINTENANCE_11 = c"VK_KHR_maintenance11", 1_000_657_000;
    PIPELINE_BINARY = c"VK_KHR_pipeline_binary", 1_000_483_000: MAINTENANCE_5;
    PRESENT_ID = c"VK_KHR_present_id2", 1_000_479_002: SWAPCHAIN;
    PRESENT_WAIT = c"VK_KHR_present_wait2", 1_000_480_001: PRESENT_ID;
    RENDER_TO_SWAPCHAIN = c"VK_EXT_multisampled_render_to_swapchain", 1_000_616_000: RENDER_TO_SINGLE_SAMPLED, SWAPCHAIN;
    RESTART_INDEX = c"VK_EXT_primitive_restart_index", 1_000_678_000;
    UNTYPED_POINTERS = c"VK_KHR_shader_untyped_pointers", 1_000_387_000;
    ZERO_INITIALIZE = c"VK_EXT_zero_initialize_device_memory", 1_000_620_000;
}

/// These extensions and all that they need, each once.
pub(crate) fn with_needs(wanted: &[&'static Extension]) -> Vec<&'static Extension> {
    let mut all = wanted.to_vec();
    all.extend(wanted.iter().flat_map(|extension| with_needs(extension.needs)));
    all.sort_by_key(|extension| extension.name);
    all.dedup_by_key(|extension| extension.name);
    all
}

/// Any structure of features: a header, then nothing but booleans.
#[repr(C)]
pub(crate) struct Features {
    s_type: StructureType,
    p_next: *mut c_void,
    booleans: [vk::Bool32; 64],
}

// SAFETY: it starts with the header of a structure that extends both, and is larger than any of them.
unsafe impl vk::ExtendsDeviceCreateInfo for Features {}
// SAFETY: as above.
unsafe impl vk::ExtendsPhysicalDeviceFeatures2 for Features {}

impl Extension {
    /// All of this extension's features that the device has.
    pub(crate) fn features(&self, instance: &ash::Instance, device: vk::PhysicalDevice) -> Option<Features> {
        let mut features = Features { s_type: self.features?, p_next: ptr::null_mut(), booleans: [0; 64] };
        let mut all = vk::PhysicalDeviceFeatures2::default().push_next(&mut features);
        vulkan!(instance.get_physical_device_features2(device, &mut all));
        Some(features)
    }
}
