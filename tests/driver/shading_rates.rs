//! Fragment shading rates, against the specification's equations for the rate and the coverage of each fragment.

use std::collections::HashSet;

use ash::vk::{self, FragmentShadingRateCombinerOpKHR as Combiner, SampleCountFlags as Samples};
use fastrand::Rng;
use harness::extensions::{CONSERVATIVE, DYNAMIC_RENDERING, ORDERED_ACCESS, SHADING_RATE};
use harness::{ALPHA_BLEND, Binding, Commands, Gpu, Graphics, Image, OPAQUE, Pipeline, Shader, Target};
use harness::{Options, command, depth_test, image_2d, vulkan};

use crate::support::canvas::{Canvas, Vertex, flat, flat_fragment, full_screen, shaded};
use crate::support::geometry::{Point, centre, covers, rect_2d};
use crate::support::query::Query;
use crate::support::{
    CLEAR, RED, assert_same, gpu_with, in_child, numbered, on_every_instruction_set, options_with, rendering,
};

const SIZE: u32 = 128;

/// The width and the height of a fragment.
type Size = [u32; 2];

const COARSE: [Size; 6] = [[4, 4], [4, 2], [2, 4], [2, 2], [2, 1], [1, 2]];

fn decoded(code: u32) -> Size {
    [1 << (code >> 2), 1 << (code & 3)]
}

/// Picks the rate that one sample has for a size: of those within it, the largest and then the squarest.
fn clamped(size: Size) -> Size {
    let within = COARSE.into_iter().filter(|rate| rate[0] <= size[0] && rate[1] <= size[1]);
    within.max_by_key(|rate| (rate[0] * rate[1], u32::MAX - rate[0] - rate[1])).unwrap_or([1, 1])
}

fn combined(combiner: Combiner, first: Size, second: Size) -> Size {
    let [a, b] = [first, second].map(clamped);
    let all = |axis: usize| [a[axis], b[axis], a[axis].min(b[axis]), a[axis].max(b[axis]), a[axis] * b[axis]];
    clamped([0, 1].map(|axis| all(axis)[combiner.as_raw() as usize]))
}

/// Makes a pipeline that has one rate built in.
fn with_rate(gpu: &Gpu, target: &Target, graphics: &Graphics, [width, height]: Size) -> Pipeline {
    gpu.graphics_with(target, graphics, |info| {
        let mut rate = vk::PipelineFragmentShadingRateStateCreateInfoKHR::default()
            .fragment_size(vk::Extent2D { width, height });
        gpu.create_graphics(graphics.cache, &info.push_next(&mut rate))
    })
}

fn paint(canvas: &Canvas, graphics: &Graphics, size: Size, vertices: &[Vertex]) {
    let pipeline = with_rate(&canvas.gpu, &canvas.target, graphics, size);
    canvas.render(|commands| canvas.draw(commands, &pipeline, vertices));
}

fn random_triangle(random: &mut Rng) -> [Point; 3] {
    let (centre, reach) = ([(); 2].map(|()| random.i32(0..SIZE as i32)), random.choice([3, 12, 90]).unwrap());
    [(); 3].map(|()| centre.map(|axis| axis as f32 + random.i32(-16 * reach..16 * reach) as f32 / 16.0))
}

#[test]
fn the_rates_are_listed_from_the_largest_with_their_sample_counts() {
    let gpu = gpu_with(&[SHADING_RATE]);
    let functions = ash::khr::fragment_shading_rate::Instance::new(&gpu.entry, &gpu.instance);
    let (list, mut count) = (functions.fp().get_physical_device_fragment_shading_rates_khr, 8);
    let mut rates = [vk::PhysicalDeviceFragmentShadingRateKHR::default(); 8];
    assert_eq!(vulkan!(list(gpu.physical, &mut count, rates.as_mut_ptr())), vk::Result::SUCCESS);
    let found = rates.map(|it| (it.fragment_size.width, it.fragment_size.height, it.sample_counts.as_raw()));
    let expected = [(4, 4, 3), (4, 2, 7), (2, 4, 7), (2, 2, 15), (2, 1, 15), (1, 2, 15), (1, 1, !0)];
    assert_eq!(found[..count as usize], expected);
}

/// A pass of one colour attachment, with a shading rate attachment whose texels stand for so many pixels each way.
fn pass_with_rates(gpu: &Gpu, color: &Image, rates: &Image, texel: u32) -> Target {
    let layout = vk::ImageLayout::GENERAL;
    let kinds = [(color, vk::AttachmentLoadOp::CLEAR), (rates, vk::AttachmentLoadOp::LOAD)];
    let attachments = kinds.map(|(image, load)| {
        let description = vk::AttachmentDescription2::default().format(image.format).samples(Samples::TYPE_1);
        description.load_op(load).initial_layout(layout).final_layout(layout)
    });
    let references = [0, 1].map(|index| vk::AttachmentReference2::default().attachment(index).layout(layout));
    let mut attached = vk::FragmentShadingRateAttachmentInfoKHR::default()
        .fragment_shading_rate_attachment(&references[1])
        .shading_rate_attachment_texel_size(vk::Extent2D { width: texel, height: texel });
    let subpasses =
        [vk::SubpassDescription2::default().color_attachments(&references[..1]).push_next(&mut attached)];
    let info = vk::RenderPassCreateInfo2::default().attachments(&attachments).subpasses(&subpasses);
    let pass = gpu.own(vulkan!(
        ash::khr::create_renderpass2::Device::new(&gpu.instance, gpu).create_render_pass2(&info, None)
    ));
    let views = [color.view, rates.view];
    let info = vk::FramebufferCreateInfo::default().render_pass(pass).attachments(&views);
    Target {
        pass,
        framebuffer: gpu.own(vulkan!(gpu.create_framebuffer(&info.width(SIZE).height(SIZE).layers(1), None))),
        attachments: vec![*color],
        clear_values: vec![vk::ClearValue::default()],
        area: rect_2d([0, 0, SIZE, SIZE]),
        samples: Samples::TYPE_1,
    }
}

/// One draw of triangles, each with the code of its own rate.
struct RatedDraw {
    size: Size,
    combiners: [Combiner; 2],
    triangles: Vec<([Point; 3], u32)>,
}

/// Gives what [`reporting`] leaves in each pixel, and the number of fragments.
fn expected_reports(draws: &[RatedDraw], codes: &[u8], texel: u32) -> (Vec<[u32; 4]>, usize) {
    let (mut pixels, mut fragments) = (vec![[0; 4]; (SIZE * SIZE) as usize], HashSet::new());
    let triangles =
        draws.iter().flat_map(|draw| draw.triangles.iter().map(move |&triangle| (draw, triangle)));
    for (number, (draw, (triangle, code))) in (1..).zip(triangles) {
        let is_covered = |x, y| covers(triangle, centre(x, y));
        for [x, y] in
            (0..SIZE * SIZE).map(|pixel| [pixel % SIZE, pixel / SIZE]).filter(|&[x, y]| is_covered(x, y))
        {
            let attached = decoded(codes[(y / texel * (SIZE / texel) + x / texel) as usize].into());
            let [width, height] =
                combined(draw.combiners[1], combined(draw.combiners[0], draw.size, decoded(code)), attached);
            let [left, top] = [x - x % width, y - y % height];
            let mask = (0..width * height).fold(0, |mask, pixel| {
                mask << 1 | u32::from(is_covered(left + pixel % width, top + pixel / width))
            });
            let sizes = width.ilog2() << 2 | height.ilog2() | width << 8 | height << 16;
            pixels[(y * SIZE + x) as usize] =
                [(2 * left + width) | (2 * top + height) << 16, sizes, mask, number];
            fragments.insert((number, left, top));
        }
    }
    (pixels, fragments.len())
}

/// Shaders that count their fragments, and write each one's centre, rate, derivatives, coverage and primitive.
fn reporting() -> Graphics<'static> {
    let vertex = "#extension GL_EXT_fragment_shading_rate : require
        layout(location = 0) in vec4 position;
        layout(location = 1) in vec4 tint;
        layout(location = 0) out vec2 place;
        layout(location = 1) out uint number;
        void main() {
            gl_Position = position;
            gl_PrimitiveShadingRateEXT = int(tint.x);
            place = (position.xy + 1) * 64;
            number = uint(tint.y);
        }";
    let fragment = "#extension GL_EXT_fragment_shading_rate : require
        layout(location = 0) in vec2 place;
        layout(location = 1) flat in uint number;
        layout(location = 0) out uvec4 result;
        layout(binding = 0) buffer Count { uint count; };
        void main() {
            uvec2 centre = uvec2(round(gl_FragCoord.xy + place));
            uvec2 steps = uvec2(round(vec2(dFdx(place.x), dFdy(place.y))));
            result = uvec4(centre.x | centre.y << 16, gl_ShadingRateEXT | steps.x << 8 | steps.y << 16, gl_SampleMaskIn[0], number);
            atomicAdd(count, 1);
        }";
    let (shaders, dynamic) = (
        vec![Shader::vertex(vertex), Shader::fragment(fragment)],
        vec![vk::DynamicState::FRAGMENT_SHADING_RATE_KHR],
    );
    Graphics { shaders, dynamic, ..flat() }
}

fn record_draws(commands: &Commands, pipeline: &Pipeline, draws: &[RatedDraw]) {
    let mut number = 0.0;
    commands.bind(pipeline);
    for RatedDraw { size: [width, height], combiners, triangles } in draws {
        let size = vk::Extent2D { width: *width, height: *height };
        command!(commands, khr::fragment_shading_rate::cmd_set_fragment_shading_rate_khr(&size, combiners));
        let vertices = Vec::from_iter(triangles.iter().flat_map(|&(triangle, code)| {
            number += 1.0;
            // Only the provoking vertex has the rate.
            [0, 1, 2].map(|corner| {
                let [x, y] = triangle[corner].map(|axis| axis / 64.0 - 1.0);
                [[x, y, 0.0, 1.0], [if corner == 0 { code as f32 } else { 5.0 }, number, 0.0, 0.0]]
            })
        }));
        commands.bind_vertices(0, commands.gpu.buffer(&vertices));
        commands.draw(0..vertices.len() as u32, 0..1);
    }
}

#[test]
fn random_rates_combine_and_each_fragment_is_shaded_once() {
    on_every_instruction_set(|| {
        let (gpu, mut random) = (&gpu_with(&[SHADING_RATE, DYNAMIC_RENDERING]), Rng::with_seed(11));
        let code = |random: &mut Rng| random.u32(..3) << 2 | random.u32(..3);
        for (texel, is_dynamic) in [(8, false), (8, true), (32, false), (16, true)] {
            let draws = Vec::from_iter((0..25).map(|pair| {
                RatedDraw {
                    size: decoded(code(&mut random)),
                    combiners: [pair / 5, pair % 5].map(Combiner::from_raw),
                    triangles: Vec::from_iter(
                        (0..random.choice([2, 14]).unwrap())
                            .map(|_| (random_triangle(&mut random), code(&mut random))),
                    ),
                }
            }));
            let codes = Vec::from_iter((0..(SIZE / texel).pow(2)).map(|_| code(&mut random) as u8));
            let usage = vk::ImageUsageFlags::FRAGMENT_SHADING_RATE_ATTACHMENT_KHR;
            let rates = gpu.image(&image_2d(vk::Format::R8_UINT, [SIZE / texel; 2], usage));
            gpu.upload(&rates, 0, &codes);
            let formats = [vk::Format::R32G32B32A32_UINT];
            let color = gpu.image(&image_2d(formats[0], [SIZE; 2], vk::ImageUsageFlags::COLOR_ATTACHMENT));
            let (target, count) = (pass_with_rates(gpu, &color, &rates, texel), gpu.buffer(&[0_u32]));
            let graphics = Graphics { sets: vec![gpu.set(&[Binding::storage(count)])], ..reporting() };
            if is_dynamic {
                let pipeline = gpu.graphics_with(&target, &graphics, |info| {
                    let mut formats =
                        vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&formats);
                    let info =
                        info.flags(vk::PipelineCreateFlags::RENDERING_FRAGMENT_SHADING_RATE_ATTACHMENT_KHR);
                    gpu.create_graphics(
                        graphics.cache,
                        &info.render_pass(vk::RenderPass::null()).push_next(&mut formats),
                    )
                });
                let mut attached = vk::RenderingFragmentShadingRateAttachmentInfoKHR::default()
                    .image_view(rates.view)
                    .image_layout(vk::ImageLayout::GENERAL)
                    .shading_rate_attachment_texel_size(vk::Extent2D { width: texel, height: texel });
                let colors = [rendering::attached(&color, vk::AttachmentLoadOp::CLEAR)];
                let info = vk::RenderingInfo::default().color_attachments(&colors).push_next(&mut attached);
                rendering::render(gpu, target.area, info, |commands| {
                    record_draws(commands, &pipeline, &draws)
                });
            } else {
                let pipeline = gpu.graphics(&target, &graphics);
                gpu.render(&target, |commands| record_draws(commands, &pipeline, &draws));
            }
            let (pixels, fragments) = expected_reports(&draws, &codes, texel);
            assert_same(&gpu.download(&color, 0), &pixels, "reports");
            assert_eq!(gpu.read::<u32>(count), [fragments as u32]);
        }
    });
}

#[test]
fn a_pass_takes_its_rates_from_the_pass_that_has_just_drawn_them() {
    in_child(&[("LAPILLI_THREADS", "7")], || {
        let gpu = &gpu_with(&[SHADING_RATE]);
        let usage = vk::ImageUsageFlags::COLOR_ATTACHMENT;
        let rate_usage = usage | vk::ImageUsageFlags::FRAGMENT_SHADING_RATE_ATTACHMENT_KHR;
        let [rates, color] = [(SIZE / 8, rate_usage), (SIZE, usage)]
            .map(|(size, usage)| gpu.image(&image_2d(vk::Format::R8_UINT, [size; 2], usage)));
        let attachments = [harness::attachment(rates.format, Samples::TYPE_1)];
        let references = [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::GENERAL }];
        let subpasses = [vk::SubpassDescription::default().color_attachments(&references)];
        let first = gpu.custom_target(
            &vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses),
            &[rates],
        );
        let second = pass_with_rates(gpu, &color, &rates, 8);
        // Many instances keep the first pass busy for longer than the second.
        let writing = gpu.graphics(
            &first,
            &full_screen(
                "layout(push_constant) uniform Code { uint code; };
            layout(location = 0) out uint result;
            void main() { result = code; }",
            ),
        );
        let reading = full_screen(
            "#extension GL_EXT_fragment_shading_rate : require
            layout(location = 0) out uint result;
            void main() { result = gl_ShadingRateEXT; }",
        );
        let reading = gpu.graphics(
            &second,
            &Graphics { dynamic: vec![vk::DynamicState::FRAGMENT_SHADING_RATE_KHR], ..reading },
        );
        for code in [5_u32, 9, 1, 10, 4, 6] {
            gpu.run(|commands| {
                commands.pass(&first, || {
                    commands.bind(&writing);
                    commands.push(&writing, &code);
                    commands.draw(0..3, 0..5000);
                });
                commands.barrier();
                commands.pass(&second, || {
                    let (size, combiners) =
                        (vk::Extent2D { width: 1, height: 1 }, [Combiner::KEEP, Combiner::REPLACE]);
                    commands.bind(&reading);
                    command!(
                        commands,
                        khr::fragment_shading_rate::cmd_set_fragment_shading_rate_khr(&size, &combiners)
                    );
                    commands.draw(0..3, 0..1);
                });
                // This clears the rates, which must wait until they have been read.
                commands.barrier();
                commands.pass(&first, || {});
            });
            assert_same(&gpu.download(&color, 0), &[code as u8; (SIZE * SIZE) as usize], "rates");
        }
    });
}

#[test]
fn flat_colours_are_tested_and_blended_in_each_sample_whatever_the_rate() {
    let mut random = Rng::with_seed(5);
    for samples in [Samples::TYPE_1, Samples::TYPE_4] {
        let canvas = Canvas::on(gpu_with(&[SHADING_RATE]), SIZE, |options| {
            (options.samples, options.depth) = (samples, Some(vk::Format::D32_SFLOAT_S8_UINT))
        });
        // So many reach the optimised tier.
        let vertices = Vec::from_iter((0..1500).flat_map(|number| {
            let [red, green, blue, _] = numbered(number);
            let near = 1.0 - number as f32 / 1600.0;
            random_triangle(&mut random)
                .map(|point| canvas.vertex(point, near - 0.05 * random.f32(), [red, green, blue, 100]))
        }));
        let face = vk::StencilOpState::default()
            .compare_op(vk::CompareOp::NOT_EQUAL)
            .pass_op(vk::StencilOp::INCREMENT_AND_WRAP);
        let face = face.compare_mask(63).write_mask(255).reference(40);
        let depth = depth_test(vk::CompareOp::LESS);
        let stencil = depth.stencil_test_enable(true).front(face).back(face);
        let discarding = Shader::fragment(
            "layout(location = 0) flat in vec4 color;
            layout(location = 0) out vec4 result;
            void main() { if (color.r < 0.3) discard; result = color; gl_FragDepth = color.g; }",
        );
        let covering = vk::PipelineMultisampleStateCreateInfo::default().alpha_to_coverage_enable(true);
        for graphics in [
            Graphics { depth_stencil: depth, ..flat() },
            Graphics { depth_stencil: stencil, blend: vec![ALPHA_BLEND], ..flat() },
            Graphics { depth_stencil: depth, blend: vec![ALPHA_BLEND], ..shaded(discarding) },
            Graphics { depth_stencil: depth, multisample: covering, ..shaded(flat_fragment("color.rgbg")) },
        ] {
            canvas.paint(&graphics, &vertices);
            let fine = canvas.gpu.pixels(&canvas.target);
            assert!(HashSet::<_>::from_iter(&fine).len() > 15);
            for size in COARSE {
                paint(&canvas, &graphics, size, &vertices);
                assert_same(&canvas.gpu.pixels(&canvas.target), &fine, &format!("{size:?} with {samples:?}"));
            }
        }
    }
}

#[test]
fn the_sample_mask_of_a_shader_reaches_each_sample_by_its_coverage_index() {
    let canvas = Canvas::on(gpu_with(&[SHADING_RATE]), 16, |options| options.samples = Samples::TYPE_4);
    // The last pixel has the lowest bits. Four samples leave room for four by two pixels.
    let masking = Shader::fragment(
        "layout(location = 0) out vec4 result;
        void main() { result = vec4(0.8, 0, 0, 0); gl_SampleMask[0] = 0x0137f0a1; }",
    );
    paint(&canvas, &shaded(masking), [4, 4], &canvas.everything(0.0, RED));
    canvas.expect(|x, y| [51 * [[0, 1, 2, 3], [4, 0, 2, 1]][y as usize % 2][x as usize % 4], 0, 0, 0]);
}

#[test]
fn a_centroid_lies_in_the_covered_part_of_its_fragment() {
    let canvas = Canvas::using(&[SHADING_RATE], 16);
    let fragment = "layout(location = 0) centroid in vec4 color;
        layout(location = 0) out vec4 result;
        void main() { result = color; }";
    // The red of a place is ten times its x. The fragments at both ends have one column each.
    let corners = [[3, 0, 30], [3, 64, 30], [9, 0, 90], [9, 0, 90], [3, 64, 30], [9, 64, 90]];
    let vertices = corners.map(|[x, y, red]| canvas.vertex([x, y].map(f32::from), 0.0, [red, 0, 0, 0]));
    paint(&canvas, &shaded(Shader::fragment(fragment)), [4, 4], &vertices);
    // The second triangle begins to the right of x = 8.6.
    canvas.expect(|x, y| match x {
        _ if y >= 4 => None,
        3 => Some([35, 0, 0, 0]),
        4..8 => Some([60, 0, 0, 0]),
        8 => Some([85, 0, 0, 0]),
        _ => Some(CLEAR),
    });
}

#[test]
fn a_query_counts_fragments_and_sample_shading_makes_them_single_pixels() {
    let options = options_with(&[SHADING_RATE]);
    let gpu = Gpu::new(Options { features: options.features.sample_rate_shading(true), ..options });
    let canvas = Canvas::on(gpu, 16, |_| {});
    let gpu = &canvas.gpu;
    let query = Query::statistics(gpu, vk::QueryPipelineStatisticFlags::FRAGMENT_SHADER_INVOCATIONS);
    let count = |expression: &str, size| {
        let source =
            format!("layout(location = 0) out vec4 result; void main() {{ result = vec4({expression}); }}");
        let graphics = Graphics { viewports: vec![rect_2d([1, 3, 14, 16])], ..full_screen(&source) };
        let pipeline = with_rate(gpu, &canvas.target, &graphics, size);
        gpu.run(|commands| query.reset(commands));
        canvas.render(|commands| {
            commands.bind(&pipeline);
            query.around(commands, || commands.draw(0..3, 0..1));
        });
        query.result::<1>(gpu)[0]
    };
    assert_eq!(COARSE.map(|size| count("1", size)), [4 * 4, 4 * 7, 7 * 4, 7 * 7, 7 * 13, 13 * 7]);
    assert_eq!(count("gl_SampleID", [2, 2]), 13 * 13);
}

#[test]
fn a_fragment_is_fully_covered_only_if_all_its_pixels_are() {
    let canvas = Canvas::using(&[SHADING_RATE, CONSERVATIVE], 32);
    let fragment = "#extension GL_NV_conservative_raster_underestimation : require
        layout(location = 0) out vec4 result;
        void main() { result = vec4(1, gl_FragFullyCoveredNV, 0, 0); }";
    let mut state = vk::PipelineRasterizationConservativeStateCreateInfoEXT::default()
        .conservative_rasterization_mode(vk::ConservativeRasterizationModeEXT::OVERESTIMATE);
    let graphics = Graphics {
        rasterization: flat().rasterization.push_next(&mut state),
        ..shaded(Shader::fragment(fragment))
    };
    paint(&canvas, &graphics, [4, 2], &canvas.numbered_vertices(&[[1.5, 2.5], [300.0, 2.5], [1.5, 300.0]]));
    canvas.expect(|x, y| [255 * u8::from(x >= 1 && y >= 2), 255 * u8::from(x >= 4 && y >= 4), 0, 0]);
}

#[test]
fn a_fragment_reads_an_input_attachment_at_its_first_pixel() {
    let gpu = &gpu_with(&[SHADING_RATE, ORDERED_ACCESS]);
    let (format, usage) =
        (vk::Format::R32_UINT, vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::INPUT_ATTACHMENT);
    // The centres of the last fragments lie outside the image.
    let (image, first) = (gpu.image(&image_2d(format, [69, 5], usage)), |pixel: u32| {
        pixel % 69 / 4 * 4 + pixel / 69 / 4 * 4 * 69
    });
    let attachments = [harness::attachment(format, Samples::TYPE_1).load_op(vk::AttachmentLoadOp::LOAD)];
    let references = [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::GENERAL }];
    let subpasses = [vk::SubpassDescription::default()
        .flags(vk::SubpassDescriptionFlags::RASTERIZATION_ORDER_ATTACHMENT_COLOR_ACCESS_EXT)
        .input_attachments(&references)
        .color_attachments(&references)];
    let target = gpu.custom_target(
        &vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses),
        &[image],
    );
    let mut graphics = full_screen(
        "layout(binding = 0, input_attachment_index = 0) uniform usubpassInput color;
        layout(location = 0) out uint result;
        void main() { result = subpassLoad(color).x * 3 + 1; }",
    );
    graphics.sets = vec![gpu.set(&[Binding::image(vk::DescriptorType::INPUT_ATTACHMENT, &image)])];
    // In order it is read from the tile, and otherwise from memory.
    let in_order = vk::PipelineColorBlendStateCreateFlags::RASTERIZATION_ORDER_ATTACHMENT_ACCESS_EXT;
    for (flags, instances, [factor, term]) in [(in_order, 3, [27, 13]), (Default::default(), 1, [3, 1])] {
        let pipeline = gpu.graphics_with(&target, &graphics, |info| {
            let blend = vk::PipelineColorBlendStateCreateInfo::default().flags(flags).attachments(&[OPAQUE]);
            let mut rate = vk::PipelineFragmentShadingRateStateCreateInfoKHR::default()
                .fragment_size(vk::Extent2D { width: 4, height: 4 });
            gpu.create_graphics(graphics.cache, &info.color_blend_state(&blend).push_next(&mut rate))
        });
        gpu.upload(&image, 0, &Vec::from_iter(0_u32..69 * 5));
        gpu.render(&target, |commands| {
            commands.bind(&pipeline);
            commands.draw(0..3, 0..instances);
        });
        assert_same(
            &gpu.download(&image, 0),
            &Vec::from_iter((0..69 * 5).map(|pixel| first(pixel) * factor + term)),
            "values",
        );
    }
}
