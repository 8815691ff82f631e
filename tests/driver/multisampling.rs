//! Several samples a pixel: coverage, sample locations, depth, masks and resolves.

use ash::vk;
use fastrand::Rng;
use harness::extensions::SAMPLE_LOCATIONS;
use harness::{Binding, Graphics, Shader, command, depth_test, image_2d, vulkan};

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
fn two_samples_lie_at_their_standard_locations() {
    let canvas = Canvas::with(128, |target| target.samples = vk::SampleCountFlags::TYPE_2);
    let (vertices, color_at) = random_triangles(&canvas);
    canvas.paint(&flat(), &vertices);
    canvas.expect_near(1, |x, y| {
        let [first, second] = [0.75, 0.25].map(|offset| color_at([x as f32 + offset, y as f32 + offset]));
        average([first, first, second, second])
    });
}

/// Patterns that reach the sides of the pixel, that lie in one corner, and that have all samples in one place.
const CUSTOM_LOCATIONS: [[Point; 4]; 3] = [
    [[0.0, 0.0], [0.9375, 0.0], [0.0625, 0.9375], [0.5, 0.5625]],
    [[0.875, 0.8125], [0.75, 0.9375], [0.9375, 0.75], [0.8125, 0.875]],
    [[0.25, 0.25]; 4],
];

/// Runs one draw with these sample locations, which come from the pipeline or from a command.
fn paint_at(
    canvas: &Canvas,
    locations: [Point; 4],
    is_dynamic: bool,
    graphics: Graphics,
    vertices: &[Vertex],
) {
    let locations = locations.map(|[x, y]| vk::SampleLocationEXT { x, y });
    let info = vk::SampleLocationsInfoEXT::default()
        .sample_locations_per_pixel(FOUR)
        .sample_location_grid_size(vk::Extent2D { width: 1, height: 1 })
        .sample_locations(&locations);
    let mut state = vk::PipelineSampleLocationsStateCreateInfoEXT::default()
        .sample_locations_enable(true)
        .sample_locations_info(if is_dynamic { Default::default() } else { info });
    let pipeline = canvas.pipeline(&Graphics {
        multisample: graphics.multisample.push_next(&mut state),
        dynamic: Vec::from_iter(is_dynamic.then_some(vk::DynamicState::SAMPLE_LOCATIONS_EXT)),
        ..graphics
    });
    canvas.render(|commands| {
        if is_dynamic {
            command!(commands, ext::sample_locations::cmd_set_sample_locations_ext(&info));
        }
        canvas.draw(commands, &pipeline, vertices);
    });
}

#[test]
fn coverage_follows_custom_sample_locations() {
    let canvas = Canvas::on(support::gpu_with(&[SAMPLE_LOCATIONS]), 64, |target| target.samples = FOUR);
    let mut random = Rng::with_seed(5);
    // Many small triangles take the path that sets up a vector of them at once.
    let triangles = Vec::from_iter((0..200).map(|index| {
        let (size, corner) = (if index < 8 { 500 } else { 48 }, [(); 2].map(|()| random.u32(..500)));
        [(); 3].map(|()| corner.map(|start| (start + random.u32(..size)) as f32 / 16.0))
    }));
    let vertices = Vec::from_iter(
        (0..).zip(&triangles).flat_map(|(i, corners)| corners.map(|at| canvas.vertex(at, 0.0, numbered(i)))),
    );
    let color_at = |point| {
        triangles.iter().rposition(|&triangle| covers(triangle, point)).map_or(CLEAR, |i| numbered(i as u32))
    };
    for (locations, is_dynamic) in CUSTOM_LOCATIONS.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        paint_at(&canvas, locations, is_dynamic, flat(), &vertices);
        canvas.expect_near(1, |x, y| {
            average(locations.map(|[across, down]| color_at([x as f32 + across, y as f32 + down])))
        });
    }
}

#[test]
fn a_shader_sees_custom_sample_locations_in_its_position_and_its_inputs() {
    let gpu = support::options_with(&[SAMPLE_LOCATIONS]);
    let gpu = harness::Gpu::new(harness::Options { features: gpu.features.sample_rate_shading(true), ..gpu });
    let canvas = Canvas::on(gpu, 4, |target| target.samples = FOUR);
    let fragment = "layout(location = 0) sample in vec4 color;
        layout(binding = 0) buffer Seen { vec4 seen[]; };
        void main() {
            uvec2 pixel = uvec2(gl_FragCoord.xy);
            seen[(pixel.y * 4 + pixel.x) * 4 + gl_SampleID] = vec4(gl_SamplePosition, color.xy);
        }";
    let vertices = canvas.everything(0.0, CLEAR).map(|[at, _]| [at, at.map(|axis| (axis + 1.0) * 2.0)]);
    for locations in CUSTOM_LOCATIONS {
        let seen = canvas.gpu.buffer(&[[-1.0_f32; 4]; 64]);
        let sets = vec![canvas.gpu.set(&[Binding::storage(seen)])];
        paint_at(
            &canvas,
            locations,
            true,
            Graphics { sets, ..shaded(Shader::fragment(fragment)) },
            &vertices,
        );
        let expected = Vec::from_iter((0..64).map(|index| {
            let [across, down] = locations[index % 4];
            [across, down, (index / 4 % 4) as f32 + across, (index / 16) as f32 + down]
        }));
        assert_same(&canvas.gpu.read(seen), &expected, "samples");
    }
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
