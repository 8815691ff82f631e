//! Flattens a `VkGraphicsPipelineCreateInfo` into groups of state.
//!
//! Where the specification says that a pointer is ignored it may be garbage, so it is never followed.

use ash::vk;

use crate::api::arguments::array;
use crate::api::chain;
use crate::api::handle::Handle;
use crate::command::{AttachmentFormats, GraphicsPipeline};
use crate::device::limits::{MAX_COLOR_ATTACHMENTS, MAX_VERTEX_ATTRIBUTES, MAX_VERTEX_BINDINGS};
use crate::kernel::tile::SampleLocations;
use crate::pipeline::state::{
    AdvancedBlend, BlendEquation, BlendFunction, ColorBlend, DepthBias, DepthBiasUnit, DepthStencil,
    DynamicStates, GraphicsState, InputAssembly, LineStipple, Multisample, Rasterization, StencilFace,
    StencilOps, Subsets, Tessellation, VertexAttribute, VertexInput, Viewport, overwrite,
};
use crate::pipeline::{PipelineRate, ShadingRate};

/// Adds the state of `subsets` to a pipeline that already has its shaders and its libraries.
pub unsafe fn read(
    info: &vk::GraphicsPipelineCreateInfo<'_>,
    subsets: Subsets,
    pipeline: &mut GraphicsPipeline,
) {
    let dynamic = group(!subsets.is_empty(), info.p_dynamic_state, |info| {
        array(info.p_dynamic_states, info.dynamic_state_count).iter().copied().collect::<DynamicStates>()
    });
    let mut state = GraphicsState::default();

    // This subset decides which of the others are needed.
    if subsets.contains(Subsets::PRE_RASTERIZATION_SHADERS) {
        state.rasterization = group(true, info.p_rasterization_state, |info| rasterization(info));
        // A library of the fragment shader has this state too, and must agree.
        let rate: vk::PipelineFragmentShadingRateStateCreateInfoKHR<'_> = or_default(info.p_next);
        state.rasterization.shading_rate =
            PipelineRate { rate: ShadingRate::of_size(rate.fragment_size), combiners: rate.combiner_ops };
        pipeline.add_state(&state, dynamic | DynamicStates::outside(Subsets::PRE_RASTERIZATION_SHADERS));
        let tessellates = pipeline.shaders.tessellation_control.is_some();
        state.tessellation = group(tessellates, info.p_tessellation_state, |info| tessellation(info));
        state.viewport = group(pipeline.rasterizes(), info.p_viewport_state, |info| viewport(info, dynamic));
    }
    let subsets = subsets & pipeline.needed_subsets();

    if subsets.contains(Subsets::VERTEX_INPUT_INTERFACE) {
        let is_static = !dynamic.contains(vk::DynamicState::VERTEX_INPUT_EXT);
        state.vertex_input = group(is_static, info.p_vertex_input_state, |info| static_vertex_input(info));
        state.input_assembly = group(true, info.p_input_assembly_state, input_assembly);
    }
    if subsets.intersects(Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT_INTERFACE) {
        let has_output = subsets.contains(Subsets::FRAGMENT_OUTPUT_INTERFACE);
        let (has_color, has_depth_stencil) = attachments(info, has_output);
        let has_tests = has_depth_stencil && subsets.contains(Subsets::FRAGMENT_SHADER);
        state.multisample = group(true, info.p_multisample_state, |info| multisample(info, dynamic));
        state.depth_stencil = group(has_tests, info.p_depth_stencil_state, depth_stencil);
        state.color_blend =
            group(has_color && has_output, info.p_color_blend_state, |info| color_blend(info, dynamic));
        // These structures have flags for nothing else.
        state.reads_in_order = group(has_tests, info.p_depth_stencil_state, |info| !info.flags.is_empty())
            || group(has_color && has_output, info.p_color_blend_state, |info| !info.flags.is_empty());
    }
    pipeline.add_state(&state, dynamic | DynamicStates::outside(subsets));
    // A library may have brought a subset that turns out not to be needed.
    pipeline.dynamic = pipeline.dynamic | DynamicStates::outside(pipeline.needed_subsets());
}

/// Says whether a pipeline may have a colour attachment, and whether it may have a depth or stencil attachment.
unsafe fn attachments(info: &vk::GraphicsPipelineCreateInfo<'_>, has_output: bool) -> (bool, bool) {
    if let Some(render_pass) = info.render_pass.optional() {
        let subpass = render_pass.subpass(info.subpass as usize);
        return (subpass.colors.iter().any(Option::is_some), subpass.depth_stencil.is_some());
    }
    // The formats belong to the fragment output subset.
    if !has_output {
        return (true, true);
    }
    let Some(formats) = chain::find::<vk::PipelineRenderingCreateInfo<'_>>(info.p_next) else {
        return (false, false);
    };
    let any = |formats: &[vk::Format]| formats.iter().any(|&format| format != vk::Format::UNDEFINED);
    (
        any(array(formats.p_color_attachment_formats, formats.color_attachment_count)),
        any(&[formats.depth_attachment_format, formats.stencil_attachment_format]),
    )
}

/// Gives the formats that a pipeline with the fragment output subset renders to.
pub unsafe fn attachment_formats(info: &vk::GraphicsPipelineCreateInfo<'_>) -> AttachmentFormats {
    if let Some(render_pass) = info.render_pass.optional() {
        return render_pass.formats(info.subpass as usize);
    }
    let given: vk::PipelineRenderingCreateInfo<'_> = or_default(info.p_next);
    let (depth, stencil) = (given.depth_attachment_format, given.stencil_attachment_format);
    let mut formats = AttachmentFormats { depth, stencil, ..AttachmentFormats::default() };
    overwrite(&mut formats.colors, 0, array(given.p_color_attachment_formats, given.color_attachment_count));
    formats
}

/// Reads one group of state, which keeps its default if it is not used or not given.
unsafe fn group<Info, T: Default>(is_used: bool, info: *const Info, read: impl FnOnce(&Info) -> T) -> T {
    if is_used { info.as_ref().map(read).unwrap_or_default() } else { T::default() }
}

/// Builds the vertex input state from descriptions in their newest form, each found by its number.
pub fn vertex_input<'a>(
    binding: impl Fn(u32) -> Option<vk::VertexInputBindingDescription2EXT<'a>>,
    attribute: impl Fn(u32) -> Option<vk::VertexInputAttributeDescription>,
) -> VertexInput {
    let bindings: [_; MAX_VERTEX_BINDINGS] = std::array::from_fn(|number| binding(number as u32));
    let attribute = |location| {
        let vk::VertexInputAttributeDescription { binding, format, offset, .. } = attribute(location)?;
        let vk::VertexInputBindingDescription2EXT { input_rate, divisor, .. } =
            (*bindings.get(binding as usize)?)?;
        let divisor = if input_rate == vk::VertexInputRate::INSTANCE { divisor } else { 1 };
        Some(VertexAttribute { location, binding, format, offset, input_rate, divisor })
    };
    VertexInput {
        attributes: (0..MAX_VERTEX_ATTRIBUTES as u32).filter_map(attribute).collect(),
        strides: bindings.map(|binding| binding.map_or(0, |binding| binding.stride)),
    }
}

unsafe fn static_vertex_input(info: &vk::PipelineVertexInputStateCreateInfo<'_>) -> VertexInput {
    let bindings = array(info.p_vertex_binding_descriptions, info.vertex_binding_description_count);
    let attributes = array(info.p_vertex_attribute_descriptions, info.vertex_attribute_description_count);
    let divisors = chain::find::<vk::PipelineVertexInputDivisorStateCreateInfoKHR<'_>>(info.p_next)
        .map_or(&[][..], |info| array(info.p_vertex_binding_divisors, info.vertex_binding_divisor_count));
    let binding = |number| {
        let &vk::VertexInputBindingDescription { binding, stride, input_rate } =
            bindings.iter().find(|each| each.binding == number)?;
        let divisor = divisors.iter().find(|each| each.binding == number).map_or(1, |found| found.divisor);
        Some(vk::VertexInputBindingDescription2EXT {
            binding,
            stride,
            input_rate,
            divisor,
            ..Default::default()
        })
    };
    vertex_input(binding, |location| attributes.iter().find(|each| each.location == location).copied())
}

fn input_assembly(info: &vk::PipelineInputAssemblyStateCreateInfo<'_>) -> InputAssembly {
    InputAssembly { topology: info.topology, primitive_restart: info.primitive_restart_enable != vk::FALSE }
}

unsafe fn tessellation(info: &vk::PipelineTessellationStateCreateInfo<'_>) -> Tessellation {
    let origin = chain::find::<vk::PipelineTessellationDomainOriginStateCreateInfo<'_>>(info.p_next);
    Tessellation {
        patch_control_points: info.patch_control_points,
        domain_origin: origin.map_or(vk::TessellationDomainOrigin::UPPER_LEFT, |origin| origin.domain_origin),
    }
}

unsafe fn viewport(info: &vk::PipelineViewportStateCreateInfo<'_>, dynamic: DynamicStates) -> Viewport {
    let control = chain::find::<vk::PipelineViewportDepthClipControlCreateInfoEXT<'_>>(info.p_next);
    let mut state = Viewport {
        viewport_count: info.viewport_count,
        scissor_count: info.scissor_count,
        depth_clip_negative_one_to_one: control
            .is_some_and(|control| control.negative_one_to_one != vk::FALSE),
        ..Viewport::default()
    };
    if !dynamic.contains(vk::DynamicState::VIEWPORT)
        && !dynamic.contains(vk::DynamicState::VIEWPORT_WITH_COUNT)
    {
        overwrite(&mut state.viewports, 0, array(info.p_viewports, info.viewport_count));
    }
    if !dynamic.contains(vk::DynamicState::SCISSOR) && !dynamic.contains(vk::DynamicState::SCISSOR_WITH_COUNT)
    {
        overwrite(&mut state.scissors, 0, array(info.p_scissors, info.scissor_count));
    }
    state
}

unsafe fn rasterization(info: &vk::PipelineRasterizationStateCreateInfo<'_>) -> Rasterization {
    let clip = chain::find::<vk::PipelineRasterizationDepthClipStateCreateInfoEXT<'_>>(info.p_next);
    let provoking: vk::PipelineRasterizationProvokingVertexStateCreateInfoEXT<'_> = or_default(info.p_next);
    let stream: vk::PipelineRasterizationStateStreamCreateInfoEXT<'_> = or_default(info.p_next);
    let line: vk::PipelineRasterizationLineStateCreateInfoKHR<'_> = or_default(info.p_next);
    let conservative: vk::PipelineRasterizationConservativeStateCreateInfoEXT<'_> = or_default(info.p_next);
    Rasterization {
        depth_clamp: info.depth_clamp_enable != vk::FALSE,
        depth_clip: clip.map(|clip| clip.depth_clip_enable != vk::FALSE),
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
        depth_bias_unit: depth_bias_unit(info.p_next),
        line_width: info.line_width,
        provoking_vertex: provoking.provoking_vertex_mode,
        stream: stream.rasterization_stream,
        line_mode: line.line_rasterization_mode,
        line_stipple_enable: line.stippled_line_enable != vk::FALSE,
        line_stipple: LineStipple { factor: line.line_stipple_factor, pattern: line.line_stipple_pattern },
        conservative_mode: conservative.conservative_rasterization_mode,
        extra_overestimation: conservative.extra_primitive_overestimation_size,
        shading_rate: PipelineRate::default(),
    }
}

pub unsafe fn depth_bias_unit(first: *const std::ffi::c_void) -> DepthBiasUnit {
    let info: vk::DepthBiasRepresentationInfoEXT<'_> = or_default(first);
    DepthBiasUnit {
        representation: info.depth_bias_representation,
        is_exact: info.depth_bias_exact != vk::FALSE,
    }
}

/// Copies a structure of a chain whose absence means the same as all zeros.
unsafe fn or_default<T: vk::TaggedStructure + Copy + Default>(first: *const std::ffi::c_void) -> T {
    chain::find(first).copied().unwrap_or_default()
}

unsafe fn multisample(
    info: &vk::PipelineMultisampleStateCreateInfo<'_>,
    dynamic: DynamicStates,
) -> Multisample {
    let has_mask = !dynamic.contains(vk::DynamicState::SAMPLE_MASK_EXT);
    let placed: vk::PipelineSampleLocationsStateCreateInfoEXT<'_> = or_default(info.p_next);
    let custom_locations_enable = placed.sample_locations_enable != vk::FALSE;
    let has_locations = !dynamic.contains(vk::DynamicState::SAMPLE_LOCATIONS_EXT)
        && (custom_locations_enable || dynamic.contains(vk::DynamicState::SAMPLE_LOCATIONS_ENABLE_EXT));
    Multisample {
        samples: info.rasterization_samples.as_raw(),
        sample_shading: (info.sample_shading_enable != vk::FALSE).then_some(info.min_sample_shading),
        sample_mask: group(has_mask, info.p_sample_mask, |&mask| Some(mask)).unwrap_or(!0),
        alpha_to_coverage: info.alpha_to_coverage_enable != vk::FALSE,
        alpha_to_one: info.alpha_to_one_enable != vk::FALSE,
        custom_locations_enable,
        custom_locations: match has_locations {
            true => sample_locations(&placed.sample_locations_info),
            false => SampleLocations::default(),
        },
    }
}

/// Moves each location to the nearest sixteenth that lies in the pixel.
pub unsafe fn sample_locations(info: &vk::SampleLocationsInfoEXT<'_>) -> SampleLocations {
    let given = array(info.p_sample_locations, info.sample_locations_count);
    std::array::from_fn(|sample| {
        let vk::SampleLocationEXT { x, y } = given.get(sample).copied().unwrap_or_default();
        [x, y].map(|place| ((place * 16.0).round() as u8).min(15))
    })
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

unsafe fn color_blend(
    info: &vk::PipelineColorBlendStateCreateInfo<'_>,
    dynamic: DynamicStates,
) -> ColorBlend {
    const ATTACHMENT_STATES: [vk::DynamicState; 3] = [
        vk::DynamicState::COLOR_BLEND_ENABLE_EXT,
        vk::DynamicState::COLOR_BLEND_EQUATION_EXT,
        vk::DynamicState::COLOR_WRITE_MASK_EXT,
    ];
    let mut attachments = [vk::PipelineColorBlendAttachmentState::default(); MAX_COLOR_ATTACHMENTS];
    if !ATTACHMENT_STATES.iter().all(|&state| dynamic.contains(state)) {
        overwrite(&mut attachments, 0, array(info.p_attachments, info.attachment_count));
    }
    let mut write_enables = [vk::TRUE; MAX_COLOR_ATTACHMENTS];
    if let Some(writes) = chain::find::<vk::PipelineColorWriteCreateInfoEXT<'_>>(info.p_next)
        && !dynamic.contains(vk::DynamicState::COLOR_WRITE_ENABLE_EXT)
    {
        overwrite(&mut write_enables, 0, array(writes.p_color_write_enables, writes.attachment_count));
    }
    let advanced = chain::find(info.p_next);
    ColorBlend {
        logic_op_enable: info.logic_op_enable != vk::FALSE,
        logic_op: info.logic_op,
        blend_enables: attachments.map(|attachment| attachment.blend_enable != vk::FALSE),
        equations: attachments.map(|attachment| blend_equation(&attachment, advanced)),
        write_masks: attachments.map(|attachment| attachment.color_write_mask),
        write_enables: write_enables.map(|enable| enable != vk::FALSE),
        constants: info.blend_constants,
        ..ColorBlend::default()
    }
}

fn blend_equation(
    attachment: &vk::PipelineColorBlendAttachmentState,
    advanced: Option<&vk::PipelineColorBlendAdvancedStateCreateInfoEXT<'_>>,
) -> BlendEquation {
    if AdvancedBlend::is_advanced(attachment.color_blend_op) {
        return BlendEquation::Advanced(AdvancedBlend {
            op: attachment.color_blend_op,
            source_premultiplied: advanced.is_none_or(|info| info.src_premultiplied != vk::FALSE),
            destination_premultiplied: advanced.is_none_or(|info| info.dst_premultiplied != vk::FALSE),
            overlap: advanced.map_or(vk::BlendOverlapEXT::UNCORRELATED, |info| info.blend_overlap),
            clamps_results: false,
        });
    }
    BlendEquation::Basic {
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
    }
}
