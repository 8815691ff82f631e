//! Resolves of depth and stencil, and multisampled rendering to images of one sample.

use ash::vk::{self, AttachmentLoadOp as Load, ImageAspectFlags as Aspect, ResolveModeFlags as Mode};
use harness::extensions::{DYNAMIC_RENDERING, RENDER_TO_SINGLE_SAMPLED};
use harness::{Graphics, Target, depth_test, image_2d};

use crate::support::canvas::{Canvas, flat, full_screen};
use crate::support::rendering::{self, attached};
use crate::support::{BLUE, GREEN, RED, assert_picture, assert_same, average};

const FOUR: vk::SampleCountFlags = vk::SampleCountFlags::TYPE_4;

#[test]
fn depth_and_stencil_resolve_in_each_mode() {
    let Canvas { gpu, target, .. } = &Canvas::using(&[DYNAMIC_RENDERING], 8);
    let (target, format) = (Target { samples: FOUR, ..target.clone() }, vk::Format::D32_SFLOAT_S8_UINT);
    let info = image_2d(format, [8; 2], vk::ImageUsageFlags::DEPTH_STENCIL_ATTACHMENT);
    let (image, resolved) = (gpu.image(&info.samples(FOUR)), gpu.image(&info));
    let formats = vk::PipelineRenderingCreateInfo::default()
        .depth_attachment_format(format)
        .stencil_attachment_format(format);
    let pipelines =
        [(1, 0.5, 7), (2, 0.125, 200), (4, 0.875, 3), (8, 0.25, 9)].map(|(mask, depth, reference)| {
            let face = vk::StencilOpState::default()
                .compare_op(vk::CompareOp::ALWAYS)
                .pass_op(vk::StencilOp::REPLACE)
                .write_mask(255)
                .reference(reference);
            let graphics = Graphics {
                depth_stencil: depth_test(vk::CompareOp::ALWAYS)
                    .stencil_test_enable(true)
                    .front(face)
                    .back(face),
                blend: Vec::new(),
                ..full_screen(&format!(
                    "void main() {{ gl_SampleMask[0] = {mask}; gl_FragDepth = {depth}; }}"
                ))
            };
            rendering::pipeline(gpu, &target, &graphics, formats)
        });
    for (depth_mode, depth, stencil_mode, stencil) in [
        (Mode::SAMPLE_ZERO, 0.5_f32, Mode::MAX, 200_u8),
        (Mode::MIN, 0.125, Mode::SAMPLE_ZERO, 7),
        (Mode::MAX, 0.875, Mode::MIN, 3),
        (Mode::AVERAGE, 0.4375, Mode::MIN, 3),
    ] {
        let attachment = attached(&image, Load::CLEAR)
            .resolve_image_view(resolved.view)
            .resolve_image_layout(vk::ImageLayout::GENERAL);
        let aspects = [depth_mode, stencil_mode].map(|mode| attachment.resolve_mode(mode));
        let info = vk::RenderingInfo::default().depth_attachment(&aspects[0]).stencil_attachment(&aspects[1]);
        rendering::render(gpu, target.area, info, |commands| {
            for pipeline in &pipelines {
                commands.bind(pipeline);
                commands.draw(0..3, 0..1);
            }
        });
        assert_same(&gpu.download(&resolved.aspect(Aspect::DEPTH), 0), &[depth; 64], "depth");
        assert_same(&gpu.download(&resolved.aspect(Aspect::STENCIL), 0), &[stencil; 64], "stencil");
    }
}

/// So many draws end a segment, and the samples must outlive that.
#[test]
fn implicit_samples_start_as_the_pixel_and_last_the_whole_pass() {
    let canvas = Canvas::on(
        harness::Gpu::new(harness::Options {
            version: vk::API_VERSION_1_1,
            extensions: &[RENDER_TO_SINGLE_SAMPLED],
            validate: false,
            ..crate::support::options()
        }),
        8,
        |_| {},
    );
    let (gpu, target) = (&canvas.gpu, Target { samples: FOUR, ..canvas.target.clone() });
    let formats = [vk::Format::R8G8B8A8_UNORM];
    let info = image_2d(formats[0], [8; 2], vk::ImageUsageFlags::COLOR_ATTACHMENT);
    let image = gpu.image(&info.flags(vk::ImageCreateFlags::MULTISAMPLED_RENDER_TO_SINGLE_SAMPLED_EXT));
    gpu.upload(&image, 0, &[BLUE; 64]);
    let [three, one] = [[0b0111], [0b0001]].map(|mask| {
        let mut graphics = flat();
        graphics.multisample = graphics.multisample.sample_mask(&mask);
        let formats = vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&formats);
        rendering::pipeline(gpu, &target, &graphics, formats)
    });
    let colors = [attached(&image, Load::LOAD).resolve_mode(Mode::AVERAGE)];
    let mut implicit = vk::MultisampledRenderToSingleSampledInfoEXT::default()
        .multisampled_render_to_single_sampled_enable(true)
        .rasterization_samples(FOUR);
    let info = vk::RenderingInfo::default().color_attachments(&colors).push_next(&mut implicit);
    rendering::render(gpu, target.area, info, |commands| {
        canvas.draw(commands, &three, &canvas.everything(0.0, RED));
        (0..40_000).for_each(|_| commands.draw(0..2, 0..1));
        canvas.draw(commands, &one, &canvas.everything(0.0, GREEN));
    });
    assert_picture(&gpu.download(&image, 0), 8, 1, |_, _| average([GREEN, RED, RED, BLUE]));
}
