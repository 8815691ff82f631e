//! `LAPILLI_HIDE`: the device extensions that are left out, with those that cannot stay without them.
//!
//! The device keeps its version. So the rows of [`super::features`] and [`super::properties`] name an extension only
//! where that version does not require them.

use std::ffi::CStr;

use crate::device::extensions::{self, Extension, extension_name as name};

/// Each extension on the left depends on the one on its right, and no version of Vulkan stands in for that one.
const DEPENDENCIES: &[[&CStr; 2]] = &[
    [name!(khr::incremental_present), name!(khr::swapchain)],
    [name!(khr::shader_float_controls2), name!(khr::shader_float_controls)],
    [name!(khr::shader_quad_control), name!(khr::shader_maximal_reconvergence)],
    [name!(khr::spirv_1_4), name!(khr::shader_float_controls)],
    [name!(khr::swapchain_mutable_format), name!(khr::swapchain)],
    [name!(ext::attachment_feedback_loop_dynamic_state), name!(ext::attachment_feedback_loop_layout)],
    [name!(ext::border_color_swizzle), name!(ext::custom_border_color)],
    [name!(ext::global_priority_query), name!(ext::global_priority)],
    [name!(ext::graphics_pipeline_library), name!(khr::pipeline_library)],
    [name!(ext::pageable_device_local_memory), name!(ext::memory_priority)],
    [name!(ext::primitives_generated_query), name!(ext::transform_feedback)],
    [name!(ext::shader_atomic_float2), name!(ext::shader_atomic_float)],
    [name!(ext::swapchain_maintenance1), name!(khr::swapchain)],
    [name!(newer::legacy_vertex_attributes), name!(ext::vertex_input_dynamic_state)],
];

/// The two extensions of each pair report the same optional features, so one cannot stay when those go.
const ALIASES: &[[&CStr; 2]] = &[
    [name!(ext::line_rasterization), name!(khr::line_rasterization)],
    [name!(ext::robustness2), name!(newer::robustness2)],
    [name!(ext::swapchain_maintenance1), name!(newer::swapchain_maintenance1)],
    [name!(ext::vertex_attribute_divisor), name!(khr::vertex_attribute_divisor)],
    [name!(arm::rasterization_order_attachment_access), name!(ext::rasterization_order_attachment_access)],
];

/// The device extensions that one instance leaves out. It is closed under [`DEPENDENCIES`] and [`ALIASES`].
#[derive(Default)]
pub struct Hidden(Vec<&'static CStr>);

impl Hidden {
    /// Hides an extension, and whatever has to go with it.
    pub fn insert(&mut self, name: &'static CStr) {
        if self.contains(name) {
            return;
        }
        self.0.push(name);
        let reversed = ALIASES.iter().map(|&[first, second]| [second, first]);
        for [dependent, needed] in DEPENDENCIES.iter().chain(ALIASES).copied().chain(reversed) {
            if needed == name {
                self.insert(dependent);
            }
        }
    }

    pub fn contains(&self, name: &CStr) -> bool {
        self.0.contains(&name)
    }

    /// The device extensions that are still on offer.
    pub fn remaining(&self) -> impl Iterator<Item = &'static Extension> + Clone {
        extensions::DEVICE.iter().filter(|extension| !self.contains(extension.name))
    }
}
