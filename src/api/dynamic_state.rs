//! The `vkCmdSet*` commands, which the specification spreads over the chapters of the pipeline's stages.

use ash::vk;

use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::pipeline::state::{DepthBias, GraphicsState, StencilFace, overwrite};

unsafe fn set(
    command_buffer: vk::CommandBuffer,
    change: impl Fn(&mut GraphicsState) + Copy + Sync + 'static,
) {
    command_buffer.object_mut().set_state(change);
}

unsafe fn set_stencil(
    command_buffer: vk::CommandBuffer,
    faces: vk::StencilFaceFlags,
    change: impl Fn(&mut StencilFace) + Copy + Sync + 'static,
) {
    set(command_buffer, move |state| state.depth_stencil.faces_mut(faces).for_each(change));
}

commands!(
    fn vkCmdSetViewport(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        viewports: *const vk::Viewport,
    ) {
        for (&viewport, slot) in array(viewports, count).iter().zip(first..) {
            set(command_buffer, move |state| overwrite(&mut state.viewport.viewports, slot, &[viewport]));
        }
    }

    fn vkCmdSetScissor(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        scissors: *const vk::Rect2D,
    ) {
        for (&scissor, slot) in array(scissors, count).iter().zip(first..) {
            set(command_buffer, move |state| overwrite(&mut state.viewport.scissors, slot, &[scissor]));
        }
    }

    fn vkCmdSetLineWidth(command_buffer: vk::CommandBuffer, width: f32) {
        set(command_buffer, move |state| state.rasterization.line_width = width);
    }

    fn vkCmdSetDepthBias(
        command_buffer: vk::CommandBuffer,
        constant_factor: f32,
        clamp: f32,
        slope_factor: f32,
    ) {
        let bias = DepthBias { constant_factor, clamp, slope_factor };
        set(command_buffer, move |state| state.rasterization.depth_bias = bias);
    }

    fn vkCmdSetDepthBounds(command_buffer: vk::CommandBuffer, min: f32, max: f32) {
        set(command_buffer, move |state| state.depth_stencil.depth_bounds = [min, max]);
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

    fn vkCmdSetBlendConstants(command_buffer: vk::CommandBuffer, constants: *const [f32; 4]) {
        let constants = *constants;
        set(command_buffer, move |state| state.color_blend.constants = constants);
    }
);
