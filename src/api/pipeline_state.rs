//! Flattens a `VkGraphicsPipelineCreateInfo` into groups of state.
//!
//! Where the specification says that a pointer is ignored it may be garbage, so it is never followed.

use ash::vk;

use crate::api::arguments::array;
use crate::api::handle::Handle;
use crate::device::limits::{MAX_COLOR_ATTACHMENTS, MAX_VERTEX_ATTRIBUTES, MAX_VERTEX_BINDINGS};
use crate::pipeline::Shaders;
use crate::pipeline::state::{
    BlendEquation, BlendFunction, ColorBlend, DepthBias, DepthStencil, DynamicStates, GraphicsState,
    InputAssembly, Multisample, Rasterization, StencilFace, StencilOps, Tessellation, VertexAttribute,
    VertexInput, Viewport, overwrite,
};

pub unsafe fn read(
    info: &vk::GraphicsPipelineCreateInfo<'_>,
    shaders: &Shaders,
) -> (GraphicsState, DynamicStates) {
    let dynamic = group(true, info.p_dynamic_state, |info| {
        array(info.p_dynamic_states, info.dynamic_state_count).iter().copied().collect::<DynamicStates>()
    });
    let rasterization = group(true, info.p_rasterization_state, rasterization);
    let rasterizes =
        !rasterization.rasterizer_discard || dynamic.contains(vk::DynamicState::RASTERIZER_DISCARD_ENABLE);
    let subpass = info.render_pass.object().subpass(info.subpass as usize);
    let has_depth_stencil = rasterizes && subpass.depth_stencil.is_some();
    let has_color = rasterizes && subpass.colors.iter().any(Option::is_some);
    let has_static_input = !dynamic.contains(vk::DynamicState::VERTEX_INPUT_EXT);
    let state = GraphicsState {
        vertex_input: group(has_static_input, info.p_vertex_input_state, |info| vertex_input(info)),
        input_assembly: group(true, info.p_input_assembly_state, input_assembly),
        tessellation: group(shaders.tessellation_control.is_some(), info.p_tessellation_state, tessellation),
        viewport: group(rasterizes, info.p_viewport_state, |info| viewport(info, dynamic)),
        rasterization,
        multisample: group(rasterizes, info.p_multisample_state, |info| multisample(info)),
        depth_stencil: group(has_depth_stencil, info.p_depth_stencil_state, depth_stencil),
        color_blend: group(has_color, info.p_color_blend_state, |info| color_blend(info)),
    };
    (state, dynamic)
}

/// One group of state, which keeps its default if it is not used or not given.
unsafe fn group<Info, T: Default>(is_used: bool, info: *const Info, read: impl FnOnce(&Info) -> T) -> T {
    if is_used { info.as_ref().map(read).unwrap_or_default() } else { T::default() }
}

unsafe fn vertex_input(info: &vk::PipelineVertexInputStateCreateInfo<'_>) -> VertexInput {
    let bindings = array(info.p_vertex_binding_descriptions, info.vertex_binding_description_count);
    let attributes = array(info.p_vertex_attribute_descriptions, info.vertex_attribute_description_count);
    let binding = |number: usize| {
        bindings.iter().find(|binding| binding.binding as usize == number && number < MAX_VERTEX_BINDINGS)
    };
    let strides = std::array::from_fn(|number| binding(number).map_or(0, |binding| binding.stride));
    let attribute = |location| {
        let &vk::VertexInputAttributeDescription { binding: number, format, offset, .. } =
            attributes.iter().find(|attribute| attribute.location == location)?;
        let input_rate = binding(number as usize)?.input_rate;
        Some(VertexAttribute { location, binding: number, format, offset, input_rate, divisor: 1 })
    };
    VertexInput { attributes: (0..MAX_VERTEX_ATTRIBUTES as u32).filter_map(attribute).collect(), strides }
}

fn input_assembly(info: &vk::PipelineInputAssemblyStateCreateInfo<'_>) -> InputAssembly {
    InputAssembly { topology: info.topology, primitive_restart: info.primitive_restart_enable != vk::FALSE }
}

fn tessellation(info: &vk::PipelineTessellationStateCreateInfo<'_>) -> Tessellation {
    Tessellation { patch_control_points: info.patch_control_points, ..Tessellation::default() }
}

unsafe fn viewport(info: &vk::PipelineViewportStateCreateInfo<'_>, dynamic: DynamicStates) -> Viewport {
    let mut state = Viewport {
        viewport_count: info.viewport_count,
        scissor_count: info.scissor_count,
        ..Viewport::default()
    };
    if !dynamic.contains(vk::DynamicState::VIEWPORT) {
        overwrite(&mut state.viewports, 0, array(info.p_viewports, info.viewport_count));
    }
    if !dynamic.contains(vk::DynamicState::SCISSOR) {
        overwrite(&mut state.scissors, 0, array(info.p_scissors, info.scissor_count));
    }
    state
}

fn rasterization(info: &vk::PipelineRasterizationStateCreateInfo<'_>) -> Rasterization {
    Rasterization {
        depth_clamp: info.depth_clamp_enable != vk::FALSE,
        rasterizer_discard: info.rasterizer_discard_enable != vk::FALSE,
        polygon_mode: info.polygon_mode,
        cull_mode: info.cull_mode,
        front_face: info.front_face,
        depth_bias_enable: info.depth_bias_enable != vk::FALSE,
        depth_bias: DepthBias {
            constant_factor: info.depth_bias_constant_factor,
            clamp: info.depth_bias_clamp,
            slope_factor: info.depth_bias_slope_factor,
        },
        line_width: info.line_width,
        ..Rasterization::default()
    }
}

unsafe fn multisample(info: &vk::PipelineMultisampleStateCreateInfo<'_>) -> Multisample {
    Multisample {
        samples: info.rasterization_samples.as_raw(),
        sample_shading: (info.sample_shading_enable != vk::FALSE).then_some(info.min_sample_shading),
        sample_mask: info.p_sample_mask.as_ref().copied().unwrap_or(!0),
        alpha_to_coverage: info.alpha_to_coverage_enable != vk::FALSE,
        alpha_to_one: info.alpha_to_one_enable != vk::FALSE,
    }
}

fn depth_stencil(info: &vk::PipelineDepthStencilStateCreateInfo<'_>) -> DepthStencil {
    let face = |face: vk::StencilOpState| StencilFace {
        ops: StencilOps {
            fail: face.fail_op,
            pass: face.pass_op,
            depth_fail: face.depth_fail_op,
            compare: face.compare_op,
        },
        compare_mask: face.compare_mask as u8,
        write_mask: face.write_mask as u8,
        reference: face.reference as u8,
    };
    DepthStencil {
        depth_test: info.depth_test_enable != vk::FALSE,
        depth_write: info.depth_write_enable != vk::FALSE,
        depth_compare: info.depth_compare_op,
        depth_bounds_test: info.depth_bounds_test_enable != vk::FALSE,
        depth_bounds: [info.min_depth_bounds, info.max_depth_bounds],
        stencil_test: info.stencil_test_enable != vk::FALSE,
        front: face(info.front),
        back: face(info.back),
    }
}

unsafe fn color_blend(info: &vk::PipelineColorBlendStateCreateInfo<'_>) -> ColorBlend {
    let mut attachments = [vk::PipelineColorBlendAttachmentState::default(); MAX_COLOR_ATTACHMENTS];
    overwrite(&mut attachments, 0, array(info.p_attachments, info.attachment_count));
    ColorBlend {
        logic_op_enable: info.logic_op_enable != vk::FALSE,
        logic_op: info.logic_op,
        blend_enables: attachments.map(|attachment| attachment.blend_enable != vk::FALSE),
        equations: attachments.map(|attachment| BlendEquation {
            color: BlendFunction {
                source: attachment.src_color_blend_factor,
                destination: attachment.dst_color_blend_factor,
                op: attachment.color_blend_op,
            },
            alpha: BlendFunction {
                source: attachment.src_alpha_blend_factor,
                destination: attachment.dst_alpha_blend_factor,
                op: attachment.alpha_blend_op,
            },
        }),
        write_masks: attachments.map(|attachment| attachment.color_write_mask),
        constants: info.blend_constants,
        ..ColorBlend::default()
    }
}
