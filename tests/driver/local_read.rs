//! Dynamic rendering that reads its own attachments, and sends outputs to other attachments than their own.

use ash::vk;
use harness::extensions::LOCAL_READ;
use harness::{Binding, Graphics, OPAQUE, command};

use crate::support::canvas::{Canvas, full_screen};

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
