//! Passes that read their own attachments, and that send outputs to other attachments than their own.

use ash::vk;
use harness::extensions::{LOCAL_READ, ORDERED_ACCESS};
use harness::{Binding, Graphics, OPAQUE, Target, command, depth_test};

use crate::support::canvas::{Canvas, full_screen};
use crate::support::{assert_same, gpu_with, rendering};

#[test]
fn a_draw_reads_what_an_earlier_one_wrote_through_another_location() {
    let Canvas { gpu, target, .. } = &Canvas::using(&[LOCAL_READ], 8);
    let format = vk::Format::R8G8B8A8_UNORM;
    let usage = vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::INPUT_ATTACHMENT;
    let between = gpu.image(&harness::image_2d(format, [8; 2], usage));
    let first =
        full_screen("layout(location = 0) out vec4 result; void main() { result = vec4(1, 0.2, 0, 1); }");
    let mut second = full_screen(
        "layout(binding = 0, input_attachment_index = 1) uniform subpassInput between;
        layout(location = 1) out vec4 result;
        void main() { result = subpassLoad(between).bgra; }",
    );
    second.sets = vec![gpu.set(&[Binding::image(vk::DescriptorType::INPUT_ATTACHMENT, &between)])];
    let draws = [(first, [vk::ATTACHMENT_UNUSED, 0]), (second, [1, vk::ATTACHMENT_UNUSED])];

    let attachments = [target.attachments[0].view, between.view].map(|view| {
        vk::RenderingAttachmentInfo::default()
            .image_view(view)
            .image_layout(vk::ImageLayout::GENERAL)
            .load_op(vk::AttachmentLoadOp::CLEAR)
    });
    let rendering =
        vk::RenderingInfo::default().render_area(target.area).layer_count(1).color_attachments(&attachments);
    gpu.run(|commands| {
        command!(commands, khr::dynamic_rendering::cmd_begin_rendering_khr(&rendering));
        for (graphics, locations) in draws {
            let locations =
                vk::RenderingAttachmentLocationInfoKHR::default().color_attachment_locations(&locations);
            let graphics = Graphics { blend: vec![OPAQUE; 2], ..graphics };
            commands.bind(&gpu.graphics_with(target, &graphics, |info| {
                let (formats, mut locations) = ([format; 2], locations);
                let mut formats =
                    vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&formats);
                let info = info
                    .render_pass(vk::RenderPass::null())
                    .push_next(&mut formats)
                    .push_next(&mut locations);
                gpu.create_graphics(graphics.cache, &info)
            }));
            command!(
                commands,
                khr::dynamic_rendering_local_read::cmd_set_rendering_attachment_locations_khr(&locations)
            );
            commands.draw(0..3, 0..1);
            commands.barrier();
        }
        command!(commands, khr::dynamic_rendering::cmd_end_rendering_khr());
    });
    assert_eq!(gpu.pixels(target), [[0_u8, 51, 255, 255]; 64]);
}

#[test]
fn the_first_draw_reads_what_the_load_operation_cleared() {
    let Canvas { gpu, target, .. } = &Canvas::using(&[LOCAL_READ], 128);
    let formats = [vk::Format::R8G8B8A8_UNORM];
    let usage = vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::INPUT_ATTACHMENT;
    let image = gpu.image(&harness::image_2d(formats[0], [128; 2], usage));
    let mut graphics = full_screen(
        "layout(binding = 0, input_attachment_index = 0) uniform subpassInput own;
        layout(location = 0) out vec4 result;
        void main() { result = subpassLoad(own).bgra; }",
    );
    graphics.sets = vec![gpu.set(&[Binding::image(vk::DescriptorType::INPUT_ATTACHMENT, &image)])];
    let info = vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&formats);
    let pipeline = rendering::pipeline(gpu, target, &graphics, info);
    let clear = vk::ClearValue { color: vk::ClearColorValue { float32: [1.0, 0.2, 0.0, 1.0] } };
    let colors = [rendering::attached(&image, vk::AttachmentLoadOp::CLEAR).clear_value(clear)];
    rendering::render(
        gpu,
        target.area,
        vk::RenderingInfo::default().color_attachments(&colors),
        |commands| {
            commands.bind(&pipeline);
            commands.draw(0..3, 0..1);
        },
    );
    assert_same(&gpu.download(&image, 0), &[[0_u8, 51, 255, 255]; 128 * 128], "pixels");
}

#[test]
fn ordered_access_sees_the_colour_and_the_depth_of_each_earlier_primitive() {
    use vk::ImageUsageFlags as Usage;
    let gpu = &gpu_with(&[ORDERED_ACCESS]);
    let kinds = [
        (vk::Format::R32G32_UINT, Usage::COLOR_ATTACHMENT),
        (vk::Format::D16_UNORM, Usage::DEPTH_STENCIL_ATTACHMENT),
    ];
    let images = kinds.map(|(format, usage)| {
        gpu.image(&harness::image_2d(format, [70, 3], usage | Usage::INPUT_ATTACHMENT))
    });
    let attachments = kinds.map(|(format, _)| harness::attachment(format, vk::SampleCountFlags::TYPE_1));
    let references =
        [0, 1].map(|attachment| vk::AttachmentReference { attachment, layout: vk::ImageLayout::GENERAL });
    let subpasses = [vk::SubpassDescription::default()
        .flags(
            vk::SubpassDescriptionFlags::RASTERIZATION_ORDER_ATTACHMENT_COLOR_ACCESS_EXT
                | vk::SubpassDescriptionFlags::RASTERIZATION_ORDER_ATTACHMENT_DEPTH_ACCESS_EXT,
        )
        .input_attachments(&references)
        .color_attachments(&references[..1])
        .depth_stencil_attachment(&references[1])];
    let info = vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
    let target: Target = gpu.custom_target(&info, &images);

    let mut graphics = full_screen(
        "layout(binding = 0, input_attachment_index = 0) uniform usubpassInput color;
        layout(binding = 1, input_attachment_index = 1) uniform subpassInput depth;
        layout(location = 0) out uvec2 result;
        void main() {
            uint level = uint(round(subpassLoad(depth).x * 65535));
            result = uvec2(subpassLoad(color).x * 3 + 1, subpassLoad(color).y + level);
            gl_FragDepth = (level + 10) / 65535.0;
        }",
    );
    graphics.sets =
        vec![gpu.set(
            &images.each_ref().map(|image| Binding::image(vk::DescriptorType::INPUT_ATTACHMENT, image)),
        )];
    graphics.depth_stencil = depth_test(vk::CompareOp::ALWAYS)
        .flags(vk::PipelineDepthStencilStateCreateFlags::RASTERIZATION_ORDER_ATTACHMENT_DEPTH_ACCESS_EXT);
    let pipeline = gpu.graphics_with(&target, &graphics, |info| {
        let blend = vk::PipelineColorBlendStateCreateInfo::default()
            .flags(vk::PipelineColorBlendStateCreateFlags::RASTERIZATION_ORDER_ATTACHMENT_ACCESS_EXT)
            .attachments(&[OPAQUE]);
        gpu.create_graphics(graphics.cache, &info.color_blend_state(&blend))
    });
    gpu.render(&target, |commands| {
        commands.bind(&pipeline);
        commands.draw(0..3, 0..5);
    });
    assert_same(&gpu.download(&images[0], 0), &[[121_u32, 10 + 20 + 30 + 40]; 210], "colours");
}
