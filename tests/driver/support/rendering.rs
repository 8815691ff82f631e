//! Dynamic rendering, on a device that has the extension.

use ash::vk;
use harness::{Commands, Gpu, Graphics, Image, Pipeline, Target, command};

/// An attachment in the general layout that is stored.
pub fn attached(image: &Image, load: vk::AttachmentLoadOp) -> vk::RenderingAttachmentInfo<'static> {
    vk::RenderingAttachmentInfo::default()
        .image_view(image.view)
        .image_layout(vk::ImageLayout::GENERAL)
        .load_op(load)
}

/// A pipeline with the area and the samples of `target`, for attachments of these formats.
pub fn pipeline(
    gpu: &Gpu,
    target: &Target,
    graphics: &Graphics,
    formats: vk::PipelineRenderingCreateInfo,
) -> Pipeline {
    gpu.graphics_with(target, graphics, |info| {
        let mut formats = formats;
        gpu.create_graphics(graphics.cache, &info.render_pass(vk::RenderPass::null()).push_next(&mut formats))
    })
}

pub fn render(gpu: &Gpu, area: vk::Rect2D, info: vk::RenderingInfo, record: impl FnOnce(&Commands)) {
    gpu.run(|commands| {
        command!(
            commands,
            khr::dynamic_rendering::cmd_begin_rendering_khr(&info.render_area(area).layer_count(1))
        );
        record(commands);
        command!(commands, khr::dynamic_rendering::cmd_end_rendering_khr());
    });
}
