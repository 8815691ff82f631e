//! The `vkCmdSet*` commands of multisampling, and of the chapters "Fragment Operations" and "The Framebuffer".

use ash::vk;

use crate::api::arguments::array;
use crate::api::dynamic_state::{set, set_each};
use crate::api::entry::commands;
use crate::api::pipeline_state::sample_locations;
use crate::pipeline::state::{AdvancedBlend, BlendEquation, BlendFunction, StencilFace, StencilOps};

unsafe fn set_stencil(
    command_buffer: vk::CommandBuffer,
    faces: vk::StencilFaceFlags,
    change: impl Fn(&mut StencilFace) + Copy + Sync + 'static,
) {
    set(command_buffer, move |state| state.depth_stencil.faces_mut(faces).for_each(change));
}

unsafe fn booleans(first: *const vk::Bool32, count: u32) -> impl Iterator<Item = bool> {
    array(first, count).iter().map(|&value| value != vk::FALSE)
}

commands!(
    fn vkCmdSetRasterizationSamplesEXT(command_buffer: vk::CommandBuffer, samples: vk::SampleCountFlags) {
        set(command_buffer, move |state| state.multisample.samples = samples.as_raw());
    }

    fn vkCmdSetSampleMaskEXT(
        command_buffer: vk::CommandBuffer,
        _samples: vk::SampleCountFlags,
        mask: *const vk::SampleMask,
    ) {
        let mask = mask.as_ref().copied().unwrap_or(!0);
        set(command_buffer, move |state| state.multisample.sample_mask = mask);
    }

    fn vkCmdSetSampleLocationsEnableEXT(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.multisample.custom_locations_enable = enable != vk::FALSE);
    }

    fn vkCmdSetSampleLocationsEXT(
        command_buffer: vk::CommandBuffer,
        info: *const vk::SampleLocationsInfoEXT<'_>,
    ) {
        let locations = sample_locations(&*info);
        set(command_buffer, move |state| state.multisample.custom_locations = locations);
    }

    fn vkCmdSetAlphaToCoverageEnableEXT(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.multisample.alpha_to_coverage = enable != vk::FALSE);
    }

    fn vkCmdSetAlphaToOneEnableEXT(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.multisample.alpha_to_one = enable != vk::FALSE);
    }

    fn vkCmdSetDepthBoundsTestEnable(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.depth_stencil.depth_bounds_test = enable != vk::FALSE);
    }

    fn vkCmdSetDepthBounds(command_buffer: vk::CommandBuffer, min: f32, max: f32) {
        set(command_buffer, move |state| state.depth_stencil.depth_bounds = [min, max]);
    }

    fn vkCmdSetStencilTestEnable(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.depth_stencil.stencil_test = enable != vk::FALSE);
    }

    fn vkCmdSetStencilOp(
        command_buffer: vk::CommandBuffer,
        faces: vk::StencilFaceFlags,
        fail: vk::StencilOp,
        pass: vk::StencilOp,
        depth_fail: vk::StencilOp,
        compare: vk::CompareOp,
    ) {
        set_stencil(command_buffer, faces, move |face| {
            face.ops = StencilOps { fail, pass, depth_fail, compare }
        });
    }

    fn vkCmdSetStencilCompareMask(command_buffer: vk::CommandBuffer, faces: vk::StencilFaceFlags, mask: u32) {
        set_stencil(command_buffer, faces, move |face| face.compare_mask = mask as u8);
    }

    fn vkCmdSetStencilWriteMask(command_buffer: vk::CommandBuffer, faces: vk::StencilFaceFlags, mask: u32) {
        set_stencil(command_buffer, faces, move |face| face.write_mask = mask as u8);
    }

    fn vkCmdSetStencilReference(
        command_buffer: vk::CommandBuffer,
        faces: vk::StencilFaceFlags,
        reference: u32,
    ) {
        set_stencil(command_buffer, faces, move |face| face.reference = reference as u8);
    }

    fn vkCmdSetDepthTestEnable(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.depth_stencil.depth_test = enable != vk::FALSE);
    }

    fn vkCmdSetDepthWriteEnable(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.depth_stencil.depth_write = enable != vk::FALSE);
    }

    fn vkCmdSetDepthCompareOp(command_buffer: vk::CommandBuffer, op: vk::CompareOp) {
        set(command_buffer, move |state| state.depth_stencil.depth_compare = op);
    }

    fn vkCmdSetColorBlendEnableEXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        enables: *const vk::Bool32,
    ) {
        set_each(command_buffer, first, booleans(enables, count), |state| {
            &mut state.color_blend.blend_enables
        });
    }

    fn vkCmdSetColorBlendEquationEXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        equations: *const vk::ColorBlendEquationEXT,
    ) {
        let equations = array(equations, count).iter().map(|equation| BlendEquation::Basic {
            color: BlendFunction {
                source: equation.src_color_blend_factor,
                destination: equation.dst_color_blend_factor,
                op: equation.color_blend_op,
            },
            alpha: BlendFunction {
                source: equation.src_alpha_blend_factor,
                destination: equation.dst_alpha_blend_factor,
                op: equation.alpha_blend_op,
            },
        });
        set_each(command_buffer, first, equations, |state| &mut state.color_blend.equations);
    }

    fn vkCmdSetColorBlendAdvancedEXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        blends: *const vk::ColorBlendAdvancedEXT,
    ) {
        let equations = array(blends, count).iter().map(|blend| {
            BlendEquation::Advanced(AdvancedBlend {
                op: blend.advanced_blend_op,
                source_premultiplied: blend.src_premultiplied != vk::FALSE,
                destination_premultiplied: blend.dst_premultiplied != vk::FALSE,
                overlap: blend.blend_overlap,
                clamps_results: blend.clamp_results != vk::FALSE,
            })
        });
        set_each(command_buffer, first, equations, |state| &mut state.color_blend.equations);
    }

    fn vkCmdSetBlendConstants(command_buffer: vk::CommandBuffer, constants: *const [f32; 4]) {
        let constants = *constants;
        set(command_buffer, move |state| state.color_blend.constants = constants);
    }

    fn vkCmdSetLogicOpEnableEXT(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.color_blend.logic_op_enable = enable != vk::FALSE);
    }

    fn vkCmdSetLogicOpEXT(command_buffer: vk::CommandBuffer, op: vk::LogicOp) {
        set(command_buffer, move |state| state.color_blend.logic_op = op);
    }

    fn vkCmdSetColorWriteMaskEXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        masks: *const vk::ColorComponentFlags,
    ) {
        let masks = array(masks, count).iter().copied();
        set_each(command_buffer, first, masks, |state| &mut state.color_blend.write_masks);
    }

    fn vkCmdSetColorWriteEnableEXT(
        command_buffer: vk::CommandBuffer,
        count: u32,
        enables: *const vk::Bool32,
    ) {
        set_each(command_buffer, 0, booleans(enables, count), |state| &mut state.color_blend.write_enables);
    }
);
