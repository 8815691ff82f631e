//! The features on offer, and the structures that report and enable them.

use std::ffi::c_void;
use std::mem::offset_of;

use ash::vk::{self, TaggedStructure};

/// After the members of `VkPhysicalDeviceFeatures`, a feature is one row that names every structure that
/// has it: `multiview: true in PhysicalDeviceMultiviewFeatures, PhysicalDeviceVulkan11Features;`.
/// A structure that is named must have a row for each of its members, offered or not.
macro_rules! features {
    (
        core { $($core:ident: $core_offered:literal,)* }
        $($feature:ident: $offered:literal in $($structure:ident),+;)*
    ) => {
        /// A set of features.
        #[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
        pub struct Features {
            $(pub $core: bool,)*
            $(pub $feature: bool,)*
        }

        const MEMBERS: &[Member] = &[
            $(Member {
                structure: vk::PhysicalDeviceFeatures2::STRUCTURE_TYPE,
                offset: offset_of!(vk::PhysicalDeviceFeatures2<'_>, features.$core),
                offered: $core_offered,
                enable: |features| features.$core = true,
            },)*
            $($(Member {
                structure: vk::$structure::STRUCTURE_TYPE,
                offset: offset_of!(vk::$structure<'_>, $feature),
                offered: $offered,
                enable: |features| features.$feature = true,
            },)+)*
        ];
    };
}

features! {
    core {
        robust_buffer_access: true,
        full_draw_index_uint32: true,
        image_cube_array: true,
        independent_blend: true,
        geometry_shader: false,
        tessellation_shader: false,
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
        multi_viewport: false,
        sampler_anisotropy: true,
        texture_compression_etc2: false,
        texture_compression_astc_ldr: false,
        texture_compression_bc: true,
        occlusion_query_precise: true,
        pipeline_statistics_query: false,
        vertex_pipeline_stores_and_atomics: true,
        fragment_stores_and_atomics: true,
        shader_tessellation_and_geometry_point_size: false,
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
        inherited_queries: false,
    }
    protected_memory: false in PhysicalDeviceProtectedMemoryFeatures;
    shader_draw_parameters: true in PhysicalDeviceShaderDrawParametersFeatures;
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
