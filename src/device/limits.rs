//! The device's limits. Each is a promise: once released, it may only grow.
//!
//! Those that size the driver's own arrays or enter its arithmetic are constants.

use ash::vk;

/// The largest side of a 1D, 2D or cube image, of a framebuffer and of a viewport.
pub const MAX_IMAGE_DIMENSION: u32 = 16384;
pub const MAX_IMAGE_DIMENSION_3D: u32 = 4096;
/// The most layers that an image or a framebuffer can have.
pub const MAX_LAYERS: u32 = 2048;
pub const MAX_TEXEL_BUFFER_ELEMENTS: u32 = 1 << 27;
/// The alignment of the offset of a texel, uniform or storage buffer.
pub const BUFFER_OFFSET_ALIGNMENT: u64 = 16;
/// The largest size of a buffer or an allocation. A 47-bit address space has no room for more.
pub const MAX_BUFFER_BYTES: u64 = 1 << 47;
/// The most addresses that sparse resources are promised, and that one of them may have.
pub const SPARSE_ADDRESS_SPACE_BYTES: u64 = 1 << 40;
pub const MEMORY_MAP_ALIGNMENT: usize = 64;
pub const MAX_SAMPLES: usize = 8;
pub const SAMPLE_COUNTS: vk::SampleCountFlags = vk::SampleCountFlags::from_raw(1 | 2 | 4 | 8);
/// A single sample stays at the centre of its pixel, where set-up finds the coverage of small primitives.
pub const SAMPLE_LOCATION_SAMPLE_COUNTS: vk::SampleCountFlags = vk::SampleCountFlags::from_raw(2 | 4 | 8);
/// Every pixel has the same sample locations.
pub const SAMPLE_LOCATION_GRID: vk::Extent2D = vk::Extent2D { width: 1, height: 1 };
pub const STORAGE_IMAGE_SAMPLE_COUNTS: vk::SampleCountFlags = SAMPLE_COUNTS;

pub const MAX_BOUND_SETS: usize = 8;
pub const MAX_DESCRIPTOR_BUFFERS: usize = 32;
pub const MAX_PUSH_CONSTANT_BYTES: usize = 256;

pub const MAX_VERTEX_ATTRIBUTES: usize = 32;
pub const MAX_VERTEX_BINDINGS: usize = 32;
pub const MAX_VARYING_COMPONENTS: usize = 128;
pub const MAX_CLIP_AND_CULL_DISTANCES: usize = 8;
pub const MAX_COLOR_ATTACHMENTS: usize = 8;
/// The number of viewports, and of scissors.
pub const VIEWPORT_SLOTS: usize = 16;

pub const MAX_TESSELLATION_LEVEL: u32 = 64;
pub const MAX_PATCH_SIZE: u32 = 32;
pub const MAX_PATCH_COMPONENTS: u32 = MAX_VARYING_COMPONENTS as u32;
pub const MAX_GEOMETRY_INVOCATIONS: u32 = 32;
pub const MAX_GEOMETRY_VERTICES: u32 = 1024;
pub const MAX_STREAMS: usize = 4;
pub const MAX_TRANSFORM_FEEDBACK_BUFFERS: usize = 4;
/// The most bytes of transform feedback that one vertex has in one buffer or stream, and the largest stride.
pub const MAX_TRANSFORM_FEEDBACK_VERTEX_BYTES: u32 = 2048;
pub const MAX_VIEWS: u32 = 32;
/// The most vertices, and the most primitives, that a mesh workgroup can output.
pub const MAX_MESH_OUTPUTS: u32 = 256;
pub const MAX_TASK_PAYLOAD_BYTES: u32 = 16 << 10;
/// The most task or mesh workgroups that one draw, or one task workgroup, can launch.
pub const MAX_MESH_WORKGROUPS: u32 = 1 << 22;
/// The lanes of the narrowest vector. It is the same on every processor, so that results are too.
pub const SUBGROUP_SIZE: u32 = 8;

/// The greatest width and height of a fragment, in pixels. A fragment lies within one block of a tile.
pub const MAX_FRAGMENT_SIZE: u32 = 4;
/// The most samples in a fragment, which are the bits of one `SampleMask`.
pub const MAX_FRAGMENT_SAMPLES: u32 = u32::BITS;
/// The least and the greatest side of the square that one texel of a shading rate attachment stands for. A quad of the
/// largest fragments lies within the least.
pub const RATE_TEXEL_SIZES: [u32; 2] = [2 * MAX_FRAGMENT_SIZE, 32];

pub const fn square(side: u32) -> vk::Extent2D {
    vk::Extent2D { width: side, height: side }
}

pub const SUB_PIXEL_BITS: u32 = 8;
pub const SUB_TEXEL_BITS: u32 = 8;
pub const MIPMAP_BITS: u32 = 8;
pub const POINT_SIZE_RANGE: [f32; 2] = [1.0, 256.0];
pub const LINE_WIDTH_RANGE: [f32; 2] = [1.0, 256.0];
/// Half of a size falls on the sub-pixel grid.
pub const POINT_AND_LINE_GRANULARITY: f32 = 2.0 / (1 << SUB_PIXEL_BITS) as f32;
/// The most pixels that conservative rasterization adds at each edge of a primitive.
pub const MAX_EXTRA_OVERESTIMATION: f32 = 4.0;
pub const INTERPOLATION_OFFSET_BITS: u32 = 4;
pub const INTERPOLATION_OFFSET_RANGE: [f32; 2] = [-0.5, 0.5 - 1.0 / (1 << INTERPOLATION_OFFSET_BITS) as f32];
pub const MAX_ANISOTROPY: f32 = 16.0;
pub const MAX_LOD_BIAS: f32 = 16.0;

pub const MAX_WORKGROUP_INVOCATIONS: u32 = 1024;
pub const MAX_WORKGROUP_COUNT: u32 = 65535;
pub const MAX_SHARED_MEMORY_BYTES: u32 = 32 << 10;

/// Sets are plain memory, so nothing but the size of that memory bounds the descriptors of a kind.
pub const MAX_DESCRIPTORS: u32 = MAX_DESCRIPTORS_IN_SET;
/// The size of a sampler's descriptor in a descriptor buffer.
pub const SAMPLER_DESCRIPTOR_BYTES: usize = 40;
/// The size of a buffer's descriptor in a descriptor buffer.
pub const BUFFER_DESCRIPTOR_BYTES: usize = 16;
/// The size of every descriptor that has a view, in a descriptor buffer.
pub const VIEW_DESCRIPTOR_BYTES: usize = 256;
/// The size of a sampler's descriptor in a heap.
pub const HEAP_SAMPLER_BYTES: u32 = 32;
/// The size of the descriptor of an image or a texel buffer in a heap.
pub const HEAP_IMAGE_BYTES: u32 = 64;
/// The alignment of a heap, and of every descriptor in it.
pub const HEAP_ALIGNMENT: u32 = 16;
pub const MAX_HEAP_BYTES: u64 = 1 << 30;
/// The most pipelines or shader objects in an indirect execution set.
pub const MAX_EXECUTION_SET_ENTRIES: u32 = 1 << 20;
/// The most descriptors that one set can have, of all types together.
pub const MAX_DESCRIPTORS_IN_SET: u32 = 1 << 20;
/// The alignment that the specification gives the address of an acceleration structure.
pub const STRUCTURE_ALIGNMENT: usize = 256;
pub const MAX_STRUCTURE_PRIMITIVES: u64 = (1 << 29) - 1;
pub const MAX_HIT_ATTRIBUTE_BYTES: u32 = 32;
/// The size of the handle that starts each record of a shader binding table.
pub const GROUP_HANDLE_BYTES: u32 = 32;
pub const MAX_RAY_INVOCATIONS: u32 = 1 << 30;
pub const MAX_PUSH_DESCRIPTORS: u32 = 32;
pub const MAX_INLINE_BLOCKS: u32 = 64;
pub const MAX_INLINE_BLOCK_BYTES: u32 = 1 << 20;
pub const MAX_SAMPLERS: u32 = 1 << 20;
pub const MAX_DYNAMIC_BUFFERS: u32 = MAX_DESCRIPTORS / 2;
pub const MAX_INPUT_ATTACHMENTS: u32 = MAX_DESCRIPTORS;

pub fn limits() -> vk::PhysicalDeviceLimits {
    vk::PhysicalDeviceLimits {
        max_image_dimension1_d: MAX_IMAGE_DIMENSION,
        max_image_dimension2_d: MAX_IMAGE_DIMENSION,
        max_image_dimension3_d: MAX_IMAGE_DIMENSION_3D,
        max_image_dimension_cube: MAX_IMAGE_DIMENSION,
        max_image_array_layers: MAX_LAYERS,
        max_texel_buffer_elements: MAX_TEXEL_BUFFER_ELEMENTS,
        max_uniform_buffer_range: 65536,
        max_storage_buffer_range: 1 << 30,
        max_push_constants_size: MAX_PUSH_CONSTANT_BYTES as u32,
        max_memory_allocation_count: u32::MAX,
        max_sampler_allocation_count: MAX_SAMPLERS,
        buffer_image_granularity: 1,
        sparse_address_space_size: SPARSE_ADDRESS_SPACE_BYTES,

        max_bound_descriptor_sets: MAX_BOUND_SETS as u32,
        max_per_stage_descriptor_samplers: MAX_DESCRIPTORS,
        max_per_stage_descriptor_uniform_buffers: MAX_DESCRIPTORS,
        max_per_stage_descriptor_storage_buffers: MAX_DESCRIPTORS,
        max_per_stage_descriptor_sampled_images: MAX_DESCRIPTORS,
        max_per_stage_descriptor_storage_images: MAX_DESCRIPTORS,
        max_per_stage_descriptor_input_attachments: MAX_INPUT_ATTACHMENTS,
        max_per_stage_resources: MAX_DESCRIPTORS,
        max_descriptor_set_samplers: MAX_DESCRIPTORS,
        max_descriptor_set_uniform_buffers: MAX_DESCRIPTORS,
        max_descriptor_set_uniform_buffers_dynamic: MAX_DYNAMIC_BUFFERS,
        max_descriptor_set_storage_buffers: MAX_DESCRIPTORS,
        max_descriptor_set_storage_buffers_dynamic: MAX_DYNAMIC_BUFFERS,
        max_descriptor_set_sampled_images: MAX_DESCRIPTORS,
        max_descriptor_set_storage_images: MAX_DESCRIPTORS,
        max_descriptor_set_input_attachments: MAX_INPUT_ATTACHMENTS,

        max_vertex_input_attributes: MAX_VERTEX_ATTRIBUTES as u32,
        max_vertex_input_bindings: MAX_VERTEX_BINDINGS as u32,
        max_vertex_input_attribute_offset: 2047,
        max_vertex_input_binding_stride: 2048,
        max_vertex_output_components: MAX_VARYING_COMPONENTS as u32,
        max_tessellation_generation_level: MAX_TESSELLATION_LEVEL,
        max_tessellation_patch_size: MAX_PATCH_SIZE,
        max_tessellation_control_per_vertex_input_components: MAX_VARYING_COMPONENTS as u32,
        max_tessellation_control_per_vertex_output_components: MAX_VARYING_COMPONENTS as u32,
        max_tessellation_control_per_patch_output_components: MAX_PATCH_COMPONENTS,
        max_tessellation_control_total_output_components: 4096,
        max_tessellation_evaluation_input_components: MAX_VARYING_COMPONENTS as u32,
        max_tessellation_evaluation_output_components: MAX_VARYING_COMPONENTS as u32,
        max_geometry_shader_invocations: MAX_GEOMETRY_INVOCATIONS,
        max_geometry_input_components: MAX_VARYING_COMPONENTS as u32,
        max_geometry_output_components: MAX_VARYING_COMPONENTS as u32,
        max_geometry_output_vertices: MAX_GEOMETRY_VERTICES,
        max_geometry_total_output_components: 1024,
        max_fragment_input_components: MAX_VARYING_COMPONENTS as u32,
        max_fragment_output_attachments: MAX_COLOR_ATTACHMENTS as u32,
        max_fragment_dual_src_attachments: 1,
        max_fragment_combined_output_resources: MAX_DESCRIPTORS,
        max_compute_shared_memory_size: MAX_SHARED_MEMORY_BYTES,
        max_compute_work_group_count: [MAX_WORKGROUP_COUNT; 3],
        max_compute_work_group_invocations: MAX_WORKGROUP_INVOCATIONS,
        max_compute_work_group_size: [MAX_WORKGROUP_INVOCATIONS; 3],

        sub_pixel_precision_bits: SUB_PIXEL_BITS,
        sub_texel_precision_bits: SUB_TEXEL_BITS,
        mipmap_precision_bits: MIPMAP_BITS,
        max_draw_indexed_index_value: u32::MAX,
        max_draw_indirect_count: u32::MAX,
        max_sampler_lod_bias: MAX_LOD_BIAS,
        max_sampler_anisotropy: MAX_ANISOTROPY,
        max_viewports: VIEWPORT_SLOTS as u32,
        max_viewport_dimensions: [MAX_IMAGE_DIMENSION; 2],
        viewport_bounds_range: [-2.0 * MAX_IMAGE_DIMENSION as f32, 2.0 * MAX_IMAGE_DIMENSION as f32 - 1.0],
        viewport_sub_pixel_bits: SUB_PIXEL_BITS,

        min_memory_map_alignment: MEMORY_MAP_ALIGNMENT,
        min_texel_buffer_offset_alignment: BUFFER_OFFSET_ALIGNMENT,
        min_uniform_buffer_offset_alignment: BUFFER_OFFSET_ALIGNMENT,
        min_storage_buffer_offset_alignment: BUFFER_OFFSET_ALIGNMENT,
        min_texel_offset: -32,
        max_texel_offset: 31,
        min_texel_gather_offset: -32,
        max_texel_gather_offset: 31,
        min_interpolation_offset: INTERPOLATION_OFFSET_RANGE[0],
        max_interpolation_offset: INTERPOLATION_OFFSET_RANGE[1],
        sub_pixel_interpolation_offset_bits: INTERPOLATION_OFFSET_BITS,

        max_framebuffer_width: MAX_IMAGE_DIMENSION,
        max_framebuffer_height: MAX_IMAGE_DIMENSION,
        max_framebuffer_layers: MAX_LAYERS,
        framebuffer_color_sample_counts: SAMPLE_COUNTS,
        framebuffer_depth_sample_counts: SAMPLE_COUNTS,
        framebuffer_stencil_sample_counts: SAMPLE_COUNTS,
        framebuffer_no_attachments_sample_counts: SAMPLE_COUNTS,
        max_color_attachments: MAX_COLOR_ATTACHMENTS as u32,
        sampled_image_color_sample_counts: SAMPLE_COUNTS,
        sampled_image_integer_sample_counts: SAMPLE_COUNTS,
        sampled_image_depth_sample_counts: SAMPLE_COUNTS,
        sampled_image_stencil_sample_counts: SAMPLE_COUNTS,
        storage_image_sample_counts: STORAGE_IMAGE_SAMPLE_COUNTS,
        max_sample_mask_words: 1,

        timestamp_compute_and_graphics: vk::TRUE,
        timestamp_period: 1.0,
        max_clip_distances: MAX_CLIP_AND_CULL_DISTANCES as u32,
        max_cull_distances: MAX_CLIP_AND_CULL_DISTANCES as u32,
        max_combined_clip_and_cull_distances: MAX_CLIP_AND_CULL_DISTANCES as u32,
        discrete_queue_priorities: 2,
        point_size_range: POINT_SIZE_RANGE,
        line_width_range: LINE_WIDTH_RANGE,
        point_size_granularity: POINT_AND_LINE_GRANULARITY,
        line_width_granularity: POINT_AND_LINE_GRANULARITY,
        strict_lines: vk::FALSE,
        standard_sample_locations: vk::TRUE,
        optimal_buffer_copy_offset_alignment: 16,
        optimal_buffer_copy_row_pitch_alignment: 16,
        non_coherent_atom_size: 64,
    }
}
