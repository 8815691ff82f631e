//! The `vkCmdSet*` commands from vertex input to rasterization, which the specification spreads over the chapters
//! of the pipeline's stages.

use ash::vk;

use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::api::pipeline_state::{depth_bias_unit, vertex_input};
use crate::pipeline::state::{DepthBias, DepthBiasUnit, GraphicsState, LineStipple, VertexInput, overwrite};
use crate::pipeline::{PipelineRate, ShadingRate};

pub unsafe fn set(
    command_buffer: vk::CommandBuffer,
    change: impl Fn(&mut GraphicsState) + Copy + Sync + 'static,
) {
    command_buffer.object_mut().set_state(change);
}

/// Sets the elements of an array of state from `first` on.
pub unsafe fn set_each<T: Copy + Sync + 'static>(
    command_buffer: vk::CommandBuffer,
    first: u32,
    values: impl IntoIterator<Item = T>,
    slots: impl Fn(&mut GraphicsState) -> &mut [T] + Copy + Sync + 'static,
) {
    for (value, slot) in values.into_iter().zip(first..) {
        set(command_buffer, move |state| overwrite(slots(state), slot, &[value]));
    }
}

unsafe fn set_depth_bias(command_buffer: vk::CommandBuffer, bias: DepthBias, unit: DepthBiasUnit) {
    set(command_buffer, move |state| {
        (state.rasterization.depth_bias, state.rasterization.depth_bias_unit) = (bias, unit)
    });
}

commands!(
    fn vkCmdSetVertexInputEXT(
        command_buffer: vk::CommandBuffer,
        binding_count: u32,
        bindings: *const vk::VertexInputBindingDescription2EXT<'_>,
        attribute_count: u32,
        attributes: *const vk::VertexInputAttributeDescription2EXT<'_>,
    ) {
        let binding =
            |number| array(bindings, binding_count).iter().find(|each| each.binding == number).copied();
        let attribute = |location| {
            let &vk::VertexInputAttributeDescription2EXT { binding, format, offset, .. } =
                array(attributes, attribute_count).iter().find(|each| each.location == location)?;
            Some(vk::VertexInputAttributeDescription { location, binding, format, offset })
        };
        let VertexInput { attributes, strides } = vertex_input(binding, attribute);
        set(command_buffer, move |state| {
            state.vertex_input = VertexInput { strides, ..VertexInput::default() }
        });
        for attribute in attributes {
            set(command_buffer, move |state| state.vertex_input.attributes.push(attribute));
        }
    }

    fn vkCmdSetPrimitiveTopology(command_buffer: vk::CommandBuffer, topology: vk::PrimitiveTopology) {
        set(command_buffer, move |state| state.input_assembly.topology = topology);
    }

    fn vkCmdSetPrimitiveRestartEnable(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.input_assembly.primitive_restart = enable != vk::FALSE);
    }

    fn vkCmdSetPatchControlPointsEXT(command_buffer: vk::CommandBuffer, count: u32) {
        set(command_buffer, move |state| state.tessellation.patch_control_points = count);
    }

    fn vkCmdSetTessellationDomainOriginEXT(
        command_buffer: vk::CommandBuffer,
        origin: vk::TessellationDomainOrigin,
    ) {
        set(command_buffer, move |state| state.tessellation.domain_origin = origin);
    }

    fn vkCmdSetViewport(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        viewports: *const vk::Viewport,
    ) {
        let viewports = array(viewports, count).iter().copied();
        set_each(command_buffer, first, viewports, |state| &mut state.viewport.viewports);
    }

    fn vkCmdSetViewportWithCount(
        command_buffer: vk::CommandBuffer,
        count: u32,
        viewports: *const vk::Viewport,
    ) {
        set(command_buffer, move |state| state.viewport.viewport_count = count);
        vkCmdSetViewport(command_buffer, 0, count, viewports);
    }

    fn vkCmdSetScissor(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        scissors: *const vk::Rect2D,
    ) {
        let scissors = array(scissors, count).iter().copied();
        set_each(command_buffer, first, scissors, |state| &mut state.viewport.scissors);
    }

    fn vkCmdSetScissorWithCount(command_buffer: vk::CommandBuffer, count: u32, scissors: *const vk::Rect2D) {
        set(command_buffer, move |state| state.viewport.scissor_count = count);
        vkCmdSetScissor(command_buffer, 0, count, scissors);
    }

    fn vkCmdSetDepthClipNegativeOneToOneEXT(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.viewport.depth_clip_negative_one_to_one = enable != vk::FALSE);
    }

    fn vkCmdSetDepthClampEnableEXT(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.rasterization.depth_clamp = enable != vk::FALSE);
    }

    fn vkCmdSetDepthClipEnableEXT(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.rasterization.depth_clip = Some(enable != vk::FALSE));
    }

    fn vkCmdSetRasterizerDiscardEnable(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.rasterization.rasterizer_discard = enable != vk::FALSE);
    }

    fn vkCmdSetRasterizationStreamEXT(command_buffer: vk::CommandBuffer, stream: u32) {
        set(command_buffer, move |state| state.rasterization.stream = stream);
    }

    fn vkCmdSetProvokingVertexModeEXT(command_buffer: vk::CommandBuffer, mode: vk::ProvokingVertexModeEXT) {
        set(command_buffer, move |state| state.rasterization.provoking_vertex = mode);
    }

    fn vkCmdSetPolygonModeEXT(command_buffer: vk::CommandBuffer, mode: vk::PolygonMode) {
        set(command_buffer, move |state| state.rasterization.polygon_mode = mode);
    }

    fn vkCmdSetCullMode(command_buffer: vk::CommandBuffer, mode: vk::CullModeFlags) {
        set(command_buffer, move |state| state.rasterization.cull_mode = mode);
    }

    fn vkCmdSetFrontFace(command_buffer: vk::CommandBuffer, front_face: vk::FrontFace) {
        set(command_buffer, move |state| state.rasterization.front_face = front_face);
    }

    fn vkCmdSetDepthBiasEnable(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.rasterization.depth_bias_enable = enable != vk::FALSE);
    }

    fn vkCmdSetDepthBias(
        command_buffer: vk::CommandBuffer,
        constant_factor: f32,
        clamp: f32,
        slope_factor: f32,
    ) {
        set_depth_bias(
            command_buffer,
            DepthBias { constant_factor, clamp, slope_factor },
            DepthBiasUnit::default(),
        );
    }

    fn vkCmdSetDepthBias2EXT(command_buffer: vk::CommandBuffer, info: *const vk::DepthBiasInfoEXT<'_>) {
        let bias = DepthBias {
            constant_factor: (*info).depth_bias_constant_factor,
            clamp: (*info).depth_bias_clamp,
            slope_factor: (*info).depth_bias_slope_factor,
        };
        set_depth_bias(command_buffer, bias, depth_bias_unit((*info).p_next));
    }

    fn vkCmdSetConservativeRasterizationModeEXT(
        command_buffer: vk::CommandBuffer,
        mode: vk::ConservativeRasterizationModeEXT,
    ) {
        set(command_buffer, move |state| state.rasterization.conservative_mode = mode);
    }

    fn vkCmdSetExtraPrimitiveOverestimationSizeEXT(command_buffer: vk::CommandBuffer, size: f32) {
        set(command_buffer, move |state| state.rasterization.extra_overestimation = size);
    }

    fn vkCmdSetFragmentShadingRateKHR(
        command_buffer: vk::CommandBuffer,
        size: *const vk::Extent2D,
        combiners: *const [vk::FragmentShadingRateCombinerOpKHR; 2],
    ) {
        let rate = PipelineRate { rate: ShadingRate::of_size(*size), combiners: *combiners };
        set(command_buffer, move |state| state.rasterization.shading_rate = rate);
    }

    fn vkCmdSetLineWidth(command_buffer: vk::CommandBuffer, width: f32) {
        set(command_buffer, move |state| state.rasterization.line_width = width);
    }

    fn vkCmdSetLineRasterizationModeEXT(
        command_buffer: vk::CommandBuffer,
        mode: vk::LineRasterizationModeKHR,
    ) {
        set(command_buffer, move |state| state.rasterization.line_mode = mode);
    }

    fn vkCmdSetLineStippleEnableEXT(command_buffer: vk::CommandBuffer, enable: vk::Bool32) {
        set(command_buffer, move |state| state.rasterization.line_stipple_enable = enable != vk::FALSE);
    }

    fn vkCmdSetLineStipple(command_buffer: vk::CommandBuffer, factor: u32, pattern: u16) {
        set(command_buffer, move |state| state.rasterization.line_stipple = LineStipple { factor, pattern });
    }
);
