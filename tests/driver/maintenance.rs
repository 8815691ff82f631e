//! The small promises of maintenance extensions, zeroed memory and clamped depth.

use harness::extensions::{
    COPY_COMMANDS_2, DEPTH_CLAMP_ZERO_ONE, DYNAMIC_RENDERING, MAINTENANCE_9, MAINTENANCE_10, ZERO_INITIALIZE,
};
use harness::{Binding, Graphics, Image, Target, command, depth_test, image_2d, vulkan};

use crate::support::canvas::{Canvas, flat, full_screen};
use crate::support::newer::{call, next, structure, vk};
use crate::support::rendering::{self, attached};
use crate::support::{CLEAR, RED, dispatch, gpu_with};

#[test]
fn a_compressed_image_that_starts_as_zeros_is_sampled_as_blocks_of_zeros() {
    let gpu = &gpu_with(&[ZERO_INITIALIZE]);
    let info = image_2d(vk::Format::BC1_RGBA_UNORM_BLOCK, [8; 2], vk::ImageUsageFlags::SAMPLED)
        .initial_layout(vk::IMAGE_LAYOUT_ZERO_INITIALIZED_EXT);
    let image = gpu.adopt(gpu.own(vulkan!(gpu.create_image(&info, None))), &info);
    let mut zeroed =
        vk::MemoryAllocateFlagsInfo::default().flags(vk::MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT);
    let size = vulkan!(gpu.get_image_memory_requirements(image.handle)).size;
    let allocation = vk::MemoryAllocateInfo::default().allocation_size(size).push_next(&mut zeroed);
    vulkan!(gpu.bind_image_memory(image.handle, gpu.own(gpu.allocate_memory(&allocation, None)), 0)).unwrap();
    gpu.run(|commands| {
        commands.transition(image.handle, image.range, info.initial_layout, vk::ImageLayout::GENERAL)
    });
    let image = Image { view: gpu.view(&image, |view| view), ..image };
    let (result, sampler) = (gpu.buffer(&[0_u32]), gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST)));
    let source = "layout(binding = 0) buffer Result { uint result; };
        layout(binding = 1) uniform sampler2D picture;
        void main() { result = packUnorm4x8(texelFetch(picture, ivec2(5), 0)); }";
    dispatch(gpu, source, &[Binding::storage(result), Binding::texture(&image, sampler)], [1; 3]);
    assert_eq!(gpu.read::<u32>(result), [0xff00_0000]);
}

#[test]
fn the_depth_of_a_fragment_is_clamped_to_zero_and_one() {
    let canvas = Canvas::on(gpu_with(&[DEPTH_CLAMP_ZERO_ONE]), 2, |target| {
        target.depth = Some(vk::Format::D32_SFLOAT)
    });
    let graphics = full_screen("void main() { gl_FragDepth = gl_FragCoord.x < 1 ? -3.0 : 3.0; }");
    canvas.fill(&Graphics { depth_stencil: depth_test(vk::CompareOp::LESS_OR_EQUAL), ..graphics });
    assert_eq!(canvas.gpu.download::<f32>(&canvas.target.attachments[1], 0), [0.0, 1.0, 0.0, 1.0]);
}

#[test]
fn an_attribute_that_is_not_described_reads_as_the_property_says() {
    let canvas = Canvas::on(gpu_with(&[MAINTENANCE_9]), 2, |target| target.clear = [1.0; 4]);
    let mut properties = structure!(PhysicalDeviceMaintenance9PropertiesKHR {
        default_vertex_attribute_value: vk::DefaultVertexAttributeValueKHR(-1)
    });
    let mut all =
        vk::PhysicalDeviceProperties2 { p_next: (&raw mut properties).cast(), ..Default::default() };
    vulkan!(canvas.gpu.instance.get_physical_device_properties2(canvas.gpu.physical, &mut all));
    assert_eq!(
        properties.default_vertex_attribute_value,
        vk::DefaultVertexAttributeValueKHR::ZERO_ZERO_ZERO_ZERO_KHR
    );
    let mut graphics = flat();
    graphics.vertex_buffers[0].attributes.pop();
    canvas.paint(&graphics, &canvas.everything(0.0, RED));
    canvas.expect(|_, _| CLEAR);
}

#[test]
fn a_resolve_command_combines_depth_and_stencil_in_each_mode_and_at_its_offsets() {
    use vk::{ImageAspectFlags as Aspect, ResolveModeFlags as Mode};
    let Canvas { gpu, target, .. } = &Canvas::using(&[COPY_COMMANDS_2, DYNAMIC_RENDERING, MAINTENANCE_10], 2);
    let (samples, format) = (vk::SampleCountFlags::TYPE_4, vk::Format::D32_SFLOAT_S8_UINT);
    let info = image_2d(format, [2; 2], vk::ImageUsageFlags::DEPTH_STENCIL_ATTACHMENT);
    let (image, resolved) = (gpu.image(&info.samples(samples)), gpu.image(&info));
    let formats = vk::PipelineRenderingCreateInfo::default()
        .depth_attachment_format(format)
        .stencil_attachment_format(format);
    let attachment = attached(&image, vk::AttachmentLoadOp::CLEAR);
    let info = vk::RenderingInfo::default().render_area(target.area).layer_count(1);
    gpu.run(|commands| {
        command!(commands, khr::dynamic_rendering::cmd_begin_rendering_khr(&info.depth_attachment(&attachment).stencil_attachment(&attachment)));
        for (mask, depth, reference) in [(1, 0.5, 7), (2, 0.125, 200), (4, 0.875, 3), (8, 0.25, 9)] {
            let face = vk::StencilOpState::default().compare_op(vk::CompareOp::ALWAYS).pass_op(vk::StencilOp::REPLACE);
            let face = face.write_mask(255).reference(reference);
            let graphics = Graphics {
                depth_stencil: depth_test(vk::CompareOp::ALWAYS).stencil_test_enable(true).front(face).back(face),
                blend: Vec::new(),
                ..full_screen(&format!("void main() {{ gl_SampleMask[0] = gl_FragCoord.x < 1 ? 0 : {mask}; gl_FragDepth = {depth}; }}"))
            };
            commands.bind(&rendering::pipeline(gpu, &Target { samples, ..target.clone() }, &graphics, formats));
            commands.draw(0..3, 0..1);
        }
        call!(gpu, vkCmdEndRendering2KHR(commands.handle, &structure!(RenderingEndInfoKHR {})));
    });
    let regions = [vk::ImageResolve2::default()
        .src_subresource(image.level(0))
        .src_offset(vk::Offset3D { x: 1, y: 0, z: 0 })
        .dst_subresource(resolved.level(0))
        .dst_offset(vk::Offset3D { x: 0, y: 1, z: 0 })
        .extent(vk::Extent3D { width: 1, height: 1, depth: 1 })];
    for (resolve_mode, depth, stencil_resolve_mode, stencil) in [
        (Mode::SAMPLE_ZERO, 0.5, Mode::MAX, 200),
        (Mode::MIN, 0.125, Mode::SAMPLE_ZERO, 7),
        (Mode::MAX, 0.875, Mode::MIN, 3),
        (Mode::AVERAGE, 0.4375, Mode::MAX, 200),
    ] {
        let modes = structure!(ResolveImageModeInfoKHR { resolve_mode, stencil_resolve_mode });
        let info = vk::ResolveImageInfo2 { p_next: next(&modes), ..Default::default() };
        let info = info.src_image(image.handle).dst_image(resolved.handle).regions(&regions);
        let info = info.src_image_layout(vk::ImageLayout::GENERAL).dst_image_layout(vk::ImageLayout::GENERAL);
        gpu.run(|commands| command!(commands, khr::copy_commands2::cmd_resolve_image2_khr(&info)));
        assert_eq!(gpu.download::<f32>(&resolved.aspect(Aspect::DEPTH), 0), [0.0, 0.0, depth, 0.0]);
        assert_eq!(gpu.download::<u8>(&resolved.aspect(Aspect::STENCIL), 0), [0, 0, stencil, 0]);
    }
}

#[test]
fn an_srgb_resolve_averages_in_linear_light_unless_it_skips_the_transfer_function() {
    let extensions = [COPY_COMMANDS_2, DYNAMIC_RENDERING, MAINTENANCE_10];
    let (color, samples, layout) =
        (vk::Format::B8G8R8A8_SRGB, vk::SampleCountFlags::TYPE_4, vk::ImageLayout::GENERAL);
    let canvas =
        Canvas::on(gpu_with(&extensions), 2, |target| (target.color, target.samples) = (color, samples));
    let (gpu, &[resolved, image]) = (&canvas.gpu, &canvas.target.attachments[..]) else { unreachable!() };
    let graphics = full_screen(
        "layout(location = 0) out vec4 color; void main() { gl_SampleMask[0] = 1; color = vec4(1); }",
    );
    // One sample in four is white. A quarter of the light is level 137, and a quarter of the levels is 64.
    let expect = |skips: bool, way: &str| {
        let level = if skips { 64 } else { 137 };
        assert_eq!(gpu.download::<[u8; 4]>(&resolved, 0), [[level, level, level, 64]; 4], "{way}");
    };
    let formats = [color];
    let pipeline = rendering::pipeline(
        gpu,
        &canvas.target,
        &graphics,
        vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&formats),
    );
    for skips in [true, false] {
        use vk::RenderingAttachmentFlagsKHR as Flags;
        let flags = if skips {
            Flags::RESOLVE_SKIP_TRANSFER_FUNCTION_KHR
        } else {
            Flags::RESOLVE_ENABLE_TRANSFER_FUNCTION_KHR
        };
        let flags = structure!(RenderingAttachmentFlagsInfoKHR { flags });
        let colors = [vk::RenderingAttachmentInfo {
            p_next: next(&flags),
            ..attached(&image, vk::AttachmentLoadOp::CLEAR)
        }
        .resolve_mode(vk::ResolveModeFlags::AVERAGE)
        .resolve_image_view(resolved.view)
        .resolve_image_layout(layout)];
        rendering::render(
            gpu,
            canvas.target.area,
            vk::RenderingInfo::default().color_attachments(&colors),
            |commands| {
                commands.bind(&pipeline);
                commands.draw(0..3, 0..1);
            },
        );
        expect(skips, "a rendering");
    }
    for skips in [true, false] {
        use vk::ResolveImageFlagsKHR as Flags;
        let flags =
            if skips { Flags::SKIP_TRANSFER_FUNCTION_KHR } else { Flags::ENABLE_TRANSFER_FUNCTION_KHR };
        let modes =
            structure!(ResolveImageModeInfoKHR { flags, resolve_mode: vk::ResolveModeFlags::AVERAGE });
        let regions = [vk::ImageResolve2::default()
            .src_subresource(image.level(0))
            .dst_subresource(resolved.level(0))
            .extent(image.extent)];
        let info = vk::ResolveImageInfo2 { p_next: next(&modes), ..Default::default() };
        let info = info
            .src_image(image.handle)
            .src_image_layout(layout)
            .dst_image(resolved.handle)
            .dst_image_layout(layout);
        gpu.run(|commands| {
            command!(commands, khr::copy_commands2::cmd_resolve_image2_khr(&info.regions(&regions)))
        });
        expect(skips, "a command");
    }
    let skipping = vk::ATTACHMENT_DESCRIPTION_RESOLVE_SKIP_TRANSFER_FUNCTION_BIT_KHR;
    let descriptions = [
        harness::attachment(color, vk::SampleCountFlags::TYPE_1).flags(skipping),
        harness::attachment(color, samples),
    ];
    let [resolves, colors] = [0, 1].map(|attachment| [vk::AttachmentReference { attachment, layout }]);
    let subpasses =
        [vk::SubpassDescription::default().color_attachments(&colors).resolve_attachments(&resolves)];
    let info = vk::RenderPassCreateInfo::default().attachments(&descriptions).subpasses(&subpasses);
    let target = Target { samples, ..gpu.custom_target(&info, &[resolved, image]) };
    let pipeline = gpu.graphics(&target, &graphics);
    gpu.render(&target, |commands| {
        commands.bind(&pipeline);
        commands.draw(0..3, 0..1);
    });
    expect(true, "a render pass");
}
