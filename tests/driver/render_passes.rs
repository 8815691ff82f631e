//! Attachments, subpasses and secondary command buffers.

use ash::vk::{self, Format, ImageUsageFlags as Usage};
use harness::{Binding, Gpu, Graphics, Image, OPAQUE, Target, attachment, image_2d, vulkan};

use crate::support::canvas::{Canvas, flat, full_screen};
use crate::support::geometry::{rect_2d, within};
use crate::support::{self, BLUE, CLEAR, GREEN, RED, assert_same, numbered, to_floats};

const ONE: vk::SampleCountFlags = vk::SampleCountFlags::TYPE_1;
const RGBA8: Format = Format::R8G8B8A8_UNORM;

fn reference(attachment: u32) -> vk::AttachmentReference {
    vk::AttachmentReference { attachment, layout: vk::ImageLayout::GENERAL }
}

/// A pass of one subpass that draws to all of `images`.
fn color_target(gpu: &Gpu, images: &[Image], load: vk::AttachmentLoadOp) -> Target {
    let attachments: Vec<_> =
        images.iter().map(|image| attachment(image.format, ONE).load_op(load)).collect();
    let colors: Vec<_> = (0..images.len() as u32).map(reference).collect();
    let subpasses = [vk::SubpassDescription::default().color_attachments(&colors)];
    gpu.custom_target(
        &vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses),
        images,
    )
}

#[test]
fn a_pass_loads_what_is_there_and_clears_only_its_area() {
    let canvas = Canvas::new(128);
    let (gpu, image) = (&canvas.gpu, canvas.target.attachments[0]);
    gpu.upload(&image, 0, &Vec::from_iter((0..128 * 128).map(numbered)));

    let (cleared, drawn) = ([13, 7, 101, 70], [60, 50, 70, 120]);
    let mut clearing = Target { area: rect_2d(cleared), ..canvas.target.clone() };
    clearing.clear_values[0].color = vk::ClearColorValue { float32: to_floats(BLUE) };
    gpu.render(&clearing, |_| {});
    let pipeline = canvas.pipeline(&flat());
    let loading = color_target(gpu, &[image], vk::AttachmentLoadOp::LOAD);
    gpu.render(&loading, |commands| canvas.draw(commands, &pipeline, &canvas.rectangle(drawn, 0.0, RED)));

    canvas.expect(|x, y| match (within(drawn, x, y), within(cleared, x, y)) {
        (true, _) => RED,
        (_, true) => BLUE,
        _ => numbered(128 * y + x),
    });
}

#[test]
fn attachments_too_large_for_the_caches_are_stored_whole_and_only_in_the_area() {
    let gpu = support::gpu();
    let formats = [Format::R32_UINT, Format::R32G32_UINT, Format::R32G32B32A32_UINT];
    let images = formats.map(|format| gpu.image(&image_2d(format, [1100, 1000], Usage::COLOR_ATTACHMENT)));
    let whole = color_target(&gpu, &images, vk::AttachmentLoadOp::CLEAR);
    let graphics = full_screen(
        "layout(location = 0) out uvec4 results[3];
        void main() {
            uint pixel = 1100 * uint(gl_FragCoord.y) + uint(gl_FragCoord.x);
            results[0] = results[1] = results[2] = 4 * pixel + uvec4(1, 2, 3, 4);
        }",
    );
    let area = [12, 5, 203, 131];
    let viewports = vec![rect_2d(area)];
    let pipeline = gpu.graphics(&whole, &Graphics { blend: vec![OPAQUE; 3], viewports, ..graphics });
    gpu.render(&whole, |_| {});
    gpu.render(&Target { area: rect_2d(area), ..whole.clone() }, |commands| {
        commands.bind(&pipeline);
        commands.draw(0..3, 0..1);
    });
    let found = [
        gpu.download::<[u32; 1]>(&images[0], 0).concat(),
        gpu.download::<[u32; 2]>(&images[1], 0).concat(),
        gpu.download::<[u32; 4]>(&images[2], 0).concat(),
    ];
    for (found, words) in found.iter().zip([1, 2, 4]) {
        let word = |index: u32| {
            let pixel = index / words;
            if within(area, pixel % 1100, pixel / 1100) { 4 * pixel + index % words + 1 } else { 0 }
        };
        assert_same(found, &Vec::from_iter((0..1100 * 1000 * words).map(word)), &format!("{words} words"));
    }
}

#[test]
fn clears_inside_a_pass_keep_their_place_among_the_draws() {
    let canvas = Canvas::with(128, |target| target.depth = Some(Format::D16_UNORM));
    let pipeline =
        canvas.pipeline(&Graphics { depth_stencil: harness::depth_test(vk::CompareOp::LESS), ..flat() });
    let (color_area, depth_area) = ([10, 20, 90, 75], [50, 0, 70, 128]);
    canvas.render(|commands| {
        let clear = |aspect_mask, clear_value, area| {
            let what = vk::ClearAttachment { aspect_mask, color_attachment: 0, clear_value };
            let area = vk::ClearRect { rect: rect_2d(area), base_array_layer: 0, layer_count: 1 };
            vulkan!(canvas.gpu.cmd_clear_attachments(commands.handle, &[what], &[area]));
        };
        canvas.draw(commands, &pipeline, &canvas.everything(0.25, RED));
        clear(
            vk::ImageAspectFlags::COLOR,
            vk::ClearValue { color: vk::ClearColorValue { float32: to_floats(BLUE) } },
            color_area,
        );
        clear(vk::ImageAspectFlags::DEPTH, canvas.target.clear_values[1], depth_area);
        canvas.draw(commands, &pipeline, &canvas.everything(0.5, GREEN));
    });
    canvas.expect(|x, y| match (within(depth_area, x, y), within(color_area, x, y)) {
        (true, _) => GREEN,
        (_, true) => BLUE,
        _ => RED,
    });
}

#[test]
fn attachments_of_several_formats_and_an_odd_size_each_get_their_output() {
    let gpu = support::gpu();
    let formats = [Format::R5G6B5_UNORM_PACK16, Format::R32G32_SINT, Format::R16_SFLOAT, Format::R8_UINT];
    let images = formats.map(|format| gpu.image(&image_2d(format, [67, 5], Usage::COLOR_ATTACHMENT)));
    let target = color_target(&gpu, &images, vk::AttachmentLoadOp::DONT_CARE);
    let graphics = full_screen(
        "layout(location = 0) out vec4 bits;
        layout(location = 1) out ivec2 place;
        layout(location = 2) out float half_float;
        layout(location = 3) out uint byte;
        void main() {
            bits = vec4(2.0, 21.0 / 63.0, -1.0, 1.0);
            place = -ivec2(gl_FragCoord.xy);
            half_float = -2.5;
            byte = uint(gl_FragCoord.x) + 100;
        }",
    );
    let pipeline = gpu.graphics(&target, &Graphics { blend: vec![OPAQUE; 4], ..graphics });
    gpu.render(&target, |commands| {
        commands.bind(&pipeline);
        commands.draw(0..3, 0..1);
    });
    let pixels = || 0..67 * 5i32;
    assert_same(&gpu.download(&images[0], 0), &[31u16 << 11 | 21 << 5; 67 * 5], "packed");
    assert_same(
        &gpu.download(&images[1], 0),
        &Vec::from_iter(pixels().map(|i| [-(i % 67), -(i / 67)])),
        "signed",
    );
    assert_same(&gpu.download(&images[2], 0), &[0xc100u16; 67 * 5], "half");
    assert_same(
        &gpu.download(&images[3], 0),
        &Vec::from_iter(pixels().map(|i| (i % 67 + 100) as u8)),
        "byte",
    );
}

#[test]
fn a_subpass_reads_the_colour_and_depth_of_the_one_before() {
    let canvas = Canvas::new(128);
    let gpu = &canvas.gpu;
    let color = gpu.image(&image_2d(RGBA8, [128; 2], Usage::COLOR_ATTACHMENT | Usage::INPUT_ATTACHMENT));
    let depth = gpu.image(&image_2d(
        Format::D32_SFLOAT,
        [128; 2],
        Usage::DEPTH_STENCIL_ATTACHMENT | Usage::INPUT_ATTACHMENT,
    ));
    let images = [canvas.target.attachments[0], color, depth];
    // The inputs are never stored, yet they must last from one subpass to the next.
    let mut attachments =
        images.map(|image| attachment(image.format, ONE).store_op(vk::AttachmentStoreOp::DONT_CARE));
    attachments[0].store_op = vk::AttachmentStoreOp::STORE;
    let references = [0, 1, 2].map(reference);
    let subpasses = [
        vk::SubpassDescription::default()
            .color_attachments(&references[1..2])
            .depth_stencil_attachment(&references[2]),
        vk::SubpassDescription::default()
            .color_attachments(&references[..1])
            .input_attachments(&references[1..]),
    ];
    let dependencies = [vk::SubpassDependency {
        src_subpass: 0,
        dst_subpass: 1,
        src_stage_mask: vk::PipelineStageFlags::COLOR_ATTACHMENT_OUTPUT
            | vk::PipelineStageFlags::LATE_FRAGMENT_TESTS,
        dst_stage_mask: vk::PipelineStageFlags::FRAGMENT_SHADER,
        src_access_mask: vk::AccessFlags::COLOR_ATTACHMENT_WRITE
            | vk::AccessFlags::DEPTH_STENCIL_ATTACHMENT_WRITE,
        dst_access_mask: vk::AccessFlags::INPUT_ATTACHMENT_READ,
        dependency_flags: vk::DependencyFlags::BY_REGION,
    }];
    let info = vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
    let mut target = gpu.custom_target(&info.dependencies(&dependencies), &images);
    target.clear_values[1].color = vk::ClearColorValue { float32: to_floats([9, 8, 7, 6]) };

    let first = gpu.graphics(
        &target,
        &Graphics { depth_stencil: harness::depth_test(vk::CompareOp::GREATER), ..flat() },
    );
    let combine = full_screen(
        "layout(input_attachment_index = 0, binding = 0) uniform subpassInput color;
        layout(input_attachment_index = 1, binding = 1) uniform subpassInput depth;
        layout(location = 0) out vec4 result;
        void main() { result = vec4(subpassLoad(color).bgr, subpassLoad(depth).r); }",
    );
    let inputs = [color, depth].map(|image| Binding::image(vk::DescriptorType::INPUT_ATTACHMENT, &image));
    let second = gpu.graphics(&target, &Graphics { sets: vec![gpu.set(&inputs)], subpass: 1, ..combine });
    let area = [30, 11, 99, 77];
    gpu.render(&target, |commands| {
        canvas.draw(commands, &first, &canvas.rectangle(area, 0.4, [10, 20, 30, 40]));
        vulkan!(gpu.cmd_next_subpass(commands.handle, vk::SubpassContents::INLINE));
        commands.bind(&second);
        commands.draw(0..3, 0..1);
    });
    canvas.expect(|x, y| if within(area, x, y) { [30, 20, 10, 102] } else { [7, 8, 9, 0] });
}

#[test]
fn a_later_pass_samples_what_an_earlier_one_drew() {
    let canvas = Canvas::new(128);
    let gpu = &canvas.gpu;
    let image = gpu.image(&image_2d(RGBA8, [128; 2], Usage::COLOR_ATTACHMENT | Usage::SAMPLED));
    let offscreen = color_target(gpu, &[image], vk::AttachmentLoadOp::CLEAR);
    let transpose = full_screen(
        "layout(binding = 0) uniform sampler2D picture;
        layout(location = 0) out vec4 result;
        void main() { result = texelFetch(picture, ivec2(gl_FragCoord.yx), 0); }",
    );
    let sets = vec![gpu.set(&[Binding::texture(&image, gpu.sampler(&Default::default()))])];
    let (first, second) = (canvas.pipeline(&flat()), canvas.pipeline(&Graphics { sets, ..transpose }));
    gpu.run(|commands| {
        commands
            .pass(&offscreen, || canvas.draw(commands, &first, &canvas.rectangle([70, 3, 120, 9], 0.0, RED)));
        commands.barrier();
        commands.pass(&canvas.target, || {
            commands.bind(&second);
            commands.draw(0..3, 0..1);
        });
    });
    canvas.expect(|x, y| if within([3, 70, 9, 120], x, y) { RED } else { CLEAR });
}

#[test]
fn secondary_command_buffers_run_in_order_and_more_than_once() {
    let canvas = Canvas::new(16);
    let gpu = &canvas.gpu;
    let pipeline = canvas.pipeline(&flat());
    let secondary = |area, color| {
        gpu.record_secondary(Some(&canvas.target), |commands| {
            canvas.draw(commands, &pipeline, &canvas.rectangle(area, 0.0, color))
        })
    };
    let (narrow, wide) = (secondary([4, 0, 8, 16], GREEN), secondary([0, 0, 12, 16], RED));
    let buffer = gpu.buffer(&[0u32; 2]);
    let outside = gpu.record_secondary(None, |commands| {
        vulkan!(gpu.cmd_fill_buffer(commands.handle, buffer.handle, 4, 4, 7))
    });
    gpu.run(|commands| {
        vulkan!(gpu.cmd_execute_commands(commands.handle, &[outside]));
        commands.pass_with(vk::SubpassContents::SECONDARY_COMMAND_BUFFERS, &canvas.target, || {
            vulkan!(gpu.cmd_execute_commands(commands.handle, &[narrow, wide, narrow]));
        });
    });
    canvas.expect(|x, _| [RED, GREEN, RED, CLEAR][x as usize / 4]);
    assert_eq!(gpu.read::<u32>(buffer), [0, 7]);
}
