//! Four and eight samples a pixel: coverage, depth, masks and resolves.

use ash::vk;
use fastrand::Rng;
use harness::{Binding, Graphics, Shader, depth_test, image_2d, vulkan};

use crate::support::canvas::{Canvas, Vertex, flat, shaded};
use crate::support::geometry::{Point, covers};
use crate::support::{self, CLEAR, Color, GREEN, RED, WHITE, assert_picture, assert_same, average, numbered};

const FOUR: vk::SampleCountFlags = vk::SampleCountFlags::TYPE_4;
const STANDARD_LOCATIONS: [Point; 4] = [[0.375, 0.125], [0.875, 0.375], [0.125, 0.625], [0.625, 0.875]];

fn multisampled(size: u32) -> Canvas {
    Canvas::with(size, |target| (target.samples, target.depth) = (FOUR, Some(vk::Format::D32_SFLOAT)))
}

/// The colour of each of a pixel's samples, from the colour at any point.
fn samples(x: u32, y: u32, color_at: impl Fn(Point) -> Color) -> [Color; 4] {
    STANDARD_LOCATIONS.map(|[across, down]| color_at([x as f32 + across, y as f32 + down]))
}

/// Random triangles, and the colour that they leave at any point.
fn random_triangles(canvas: &Canvas) -> (Vec<Vertex>, impl Fn(Point) -> Color + use<>) {
    let mut random = Rng::with_seed(4);
    let mut point = |()| [(); 2].map(|()| random.u32(..=canvas.size * 16) as f32 / 16.0);
    let triangles: Vec<[Point; 3]> = (0..12).map(|_| [(); 3].map(&mut point)).collect();
    let vertices =
        (0..).zip(&triangles).flat_map(|(i, corners)| corners.map(|at| canvas.vertex(at, 0.0, numbered(i))));
    (vertices.collect(), move |point| {
        triangles.iter().rposition(|&triangle| covers(triangle, point)).map_or(CLEAR, |i| numbered(i as u32))
    })
}

#[test]
fn a_pass_resolves_coverage_at_the_standard_locations() {
    let canvas = multisampled(128);
    let (vertices, color_at) = random_triangles(&canvas);
    canvas.paint(&flat(), &vertices);
    canvas.expect_near(1, |x, y| average(samples(x, y, &color_at)));
}

#[test]
fn eight_samples_lie_at_their_standard_locations() {
    const SIXTEENTHS: [[u8; 2]; 8] = [[9, 5], [7, 11], [13, 9], [5, 3], [3, 13], [1, 7], [11, 15], [15, 1]];
    let canvas = Canvas::with(128, |target| target.samples = vk::SampleCountFlags::TYPE_8);
    let (vertices, color_at) = random_triangles(&canvas);
    canvas.paint(&flat(), &vertices);
    canvas.expect_near(2, |x, y| {
        let colors = SIXTEENTHS.map(|[across, down]| {
            color_at([x as f32 + f32::from(across) / 16.0, y as f32 + f32::from(down) / 16.0])
        });
        let [first, second] = [0, 1].map(|half| average(colors.as_chunks().0[half]));
        average([first, first, second, second])
    });
}

#[test]
fn stored_samples_can_be_fetched_and_resolved_later() {
    let canvas = Canvas::new(32);
    let gpu = &canvas.gpu;
    let format = vk::Format::R8G8B8A8_UNORM;
    let usage = vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::SAMPLED;
    let image = gpu.image(&image_2d(format, [32; 2], usage).samples(FOUR));
    let attachments = [harness::attachment(format, FOUR)];
    let colors = [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::GENERAL }];
    let subpasses = [vk::SubpassDescription::default().color_attachments(&colors)];
    let info = vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
    let target = harness::Target { samples: FOUR, ..gpu.custom_target(&info, &[image]) };
    let (vertices, color_at) = random_triangles(&canvas);
    let pipeline = gpu.graphics(&target, &flat());
    gpu.render(&target, |commands| canvas.draw(commands, &pipeline, &vertices));

    let fetched = gpu.buffer(&[CLEAR; 32 * 32 * 4]);
    let source = "
        layout(local_size_x = 4, local_size_y = 32) in;
        layout(binding = 0) uniform sampler2DMS picture;
        layout(binding = 1) buffer Samples { uint samples[32][32][4]; };
        void main() {
            ivec3 id = ivec3(gl_GlobalInvocationID);
            samples[id.z][id.y][id.x] = packUnorm4x8(texelFetch(picture, id.yz, id.x));
        }";
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST));
    support::dispatch(
        gpu,
        source,
        &[Binding::texture(&image, sampler), Binding::storage(fetched)],
        [1, 1, 32],
    );
    let expected: Vec<_> = (0..32 * 32).map(|i| samples(i % 32, i / 32, &color_at)).collect();
    assert_same(&gpu.read(fetched), &expected, "samples");

    let (resolved, layout) = (canvas.target.attachments[0], vk::ImageLayout::GENERAL);
    let region =
        vk::ImageResolve::default().src_subresource(image.level(0)).dst_subresource(resolved.level(0));
    let regions = [region.extent(image.extent)];
    gpu.run(|commands| {
        vulkan!(gpu.cmd_resolve_image(
            commands.handle,
            image.handle,
            layout,
            resolved.handle,
            layout,
            &regions
        ))
    });
    assert_picture(&gpu.download(&resolved, 0), 32, 1, |x, y| average(samples(x, y, &color_at)));
}

#[test]
fn depth_is_tested_for_each_sample() {
    let canvas = multisampled(16);
    let slope =
        canvas.everything(0.0, GREEN).map(|[[x, y, ..], color]| [[x, y, (x + 1.0) / 2.0, 1.0], color]);
    // The surfaces cross a quarter of the way into a column of pixels.
    let vertices = [canvas.everything(7.25 / 16.0, RED), slope];
    canvas.paint(&Graphics { depth_stencil: depth_test(vk::CompareOp::LESS), ..flat() }, &vertices.concat());
    canvas.expect_near(1, |x, y| average(samples(x, y, |[x, _]| if x < 7.25 { GREEN } else { RED })));
}

#[test]
fn the_pipelines_and_the_shaders_sample_masks_both_apply() {
    let canvas = multisampled(16);
    let mut graphics = shaded(Shader::fragment(
        "layout(location = 0) out vec4 result;
        void main() {
            gl_SampleMask[0] = int(gl_FragCoord.x);
            result = vec4(1);
        }",
    ));
    graphics.multisample = graphics.multisample.sample_mask(&[0b1011]);
    canvas.paint(&graphics, &canvas.everything(0.0, WHITE));
    canvas.expect_near(1, |x, _| [((x & 0b1011).count_ones() * 255 / 4) as u8; 4]);
}

#[test]
fn alpha_to_coverage_keeps_all_of_an_opaque_fragment_and_none_of_a_clear_one() {
    let canvas = multisampled(16);
    let mut graphics = flat();
    graphics.multisample.alpha_to_coverage_enable = vk::TRUE;
    let halves =
        [canvas.rectangle([0, 0, 8, 16], 0.0, RED), canvas.rectangle([8, 0, 16, 16], 0.0, [0, 255, 0, 0])];
    canvas.paint(&graphics, &halves.concat());
    canvas.expect(|x, _| if x < 8 { RED } else { CLEAR });
}
