//! Work that the driver overlaps: stretches of draws that several workers gather, passes whose front ends run ahead,
//! and transfers.

use std::collections::HashSet;

use ash::vk;
use fastrand::Rng;
use harness::{
    Binding, Commands, Gpu, Graphics, Shader, Target, TargetOptions, VertexBuffer, image_2d, vulkan,
};

use crate::support::canvas::{Canvas, flat, full_screen};
use crate::support::geometry::{rect_2d, within};
use crate::support::query::Query;
use crate::support::{Color, NUMBERED, assert_same, gpu, in_child, numbered, to_floats, unvalidated_gpu};

const SIZE: u32 = 128;

fn with_few_and_many_workers(body: fn()) {
    for threads in ["2", "3", "9"] {
        in_child(&[("LAPILLI_THREADS", threads)], body);
    }
}

/// Draws a square of 4 by 4 pixels for each instance, in the colour of a number. Its corner is pushed, and moved by
/// `FirstInstance`. The number is the sum of a second range of push constants, a vertex attribute and `added`.
fn squares(added: u32) -> Graphics<'static> {
    let vertex = format!(
        "layout(push_constant) uniform Pushed {{ uvec2 corner; uint number; }};
        layout(location = 0) in float bound;
        layout(location = 0) flat out vec4 color;
        {NUMBERED}
        void main() {{
            uvec2 moved = corner + uvec2(gl_InstanceIndex % {SIZE}, gl_InstanceIndex / {SIZE} % {SIZE});
            gl_Position = vec4(vec2(moved + 4 * uvec2(gl_VertexIndex & 1, gl_VertexIndex >> 1)) * 2 / {SIZE} - 1, 0, 1);
            color = numbered(number + uint(bound) + {added});
        }}"
    );
    Graphics {
        vertex_buffers: vec![VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[1])],
        topology: vk::PrimitiveTopology::TRIANGLE_STRIP,
        dynamic: vec![vk::DynamicState::SCISSOR],
        ..Graphics::new([Shader::vertex(&vertex), flat().shaders[1].clone()])
    }
}

/// The picture and the count of samples that a sequence of squares must give.
struct Painter {
    pixels: Vec<Color>,
    samples: u64,
    scissor_width: u32,
}

impl Painter {
    fn new() -> Self {
        Painter { pixels: vec![[0; 4]; (SIZE * SIZE) as usize], samples: 0, scissor_width: SIZE }
    }

    fn square(&mut self, [left, top]: [u32; 2], instance: u32, number: u32) {
        let [left, top] = [left + instance % SIZE, top + instance / SIZE % SIZE];
        for y in top..SIZE.min(top + 4) {
            for x in left..self.scissor_width.min(left + 4) {
                self.pixels[(y * SIZE + x) as usize] = numbered(number);
                self.samples += 1;
            }
        }
    }

    fn scissor(&mut self, commands: &Commands, width: u32) {
        vulkan!(commands.gpu.cmd_set_scissor(
            commands.handle,
            0,
            &[vk::Extent2D { width, height: SIZE }.into()]
        ));
        self.scissor_width = width;
    }
}

#[test]
fn each_draw_of_a_long_run_has_its_own_state_and_its_place_in_primitive_order() {
    with_few_and_many_workers(|| {
        let canvas = Canvas::on(unvalidated_gpu(), SIZE, |_| {});
        let (gpu, random) = (&canvas.gpu, &mut Rng::with_seed(3));
        let pipelines = [0, 1000].map(|added| (canvas.pipeline(&squares(added)), added));
        let buffers = [0, 20_000].map(|added| (gpu.buffer(&[added as f32; 4]), added));
        let indirect = gpu.buffer(&[[4_u32, 1, 0, 7], [4, 0, 0, 0], [4, 1, 0, 300]]);
        let (passed, mut painter) = (Query::new(gpu, vk::QueryType::OCCLUSION), Painter::new());
        let mut record = |commands: &Commands| {
            let ([mut pipeline, mut buffer], mut number, mut corner) = ([0; 2], 0_u32, [0; 2]);
            // There are more draws than one segment takes, and in the middle more changes than one round does.
            for draw in 0..70_000 {
                let mut changes = |one_in| draw == 0 || random.u32(..one_in) == 0;
                if changes(if (30_000..40_000).contains(&draw) { 1 } else { 700 }) {
                    pipeline ^= 1;
                    commands.bind(&pipelines[pipeline].0);
                }
                if changes(900) {
                    buffer ^= 1;
                    commands.bind_vertices(0, buffers[buffer].0);
                }
                if changes(1100) {
                    painter.scissor(commands, SIZE - draw % 50);
                }
                if changes(40) {
                    let (layout, stages) = (pipelines[0].0.layout, pipelines[0].0.stages);
                    number = draw;
                    vulkan!(gpu.cmd_push_constants(
                        commands.handle,
                        layout,
                        stages,
                        8,
                        &number.to_ne_bytes()
                    ));
                }
                // The squares move up as the run goes on, so that every part of it shows in the picture.
                if changes(2) {
                    corner = [
                        random.u32(..SIZE),
                        (SIZE - 1 - draw * SIZE / 70_000).saturating_sub(random.u32(..2)),
                    ];
                    commands.push(&pipelines[0].0, &corner);
                }
                let sum = number + pipelines[pipeline].1 + buffers[buffer].1;
                if draw % 500 == 499 {
                    vulkan!(gpu.cmd_draw_indirect(commands.handle, indirect.handle, 0, 3, 16));
                    [7, 300].into_iter().for_each(|instance| painter.square(corner, instance, sum));
                } else {
                    commands.draw(0..4, 0..1);
                    painter.square(corner, 0, sum);
                }
            }
        };
        gpu.run(|commands| {
            passed.reset(commands);
            commands.pass(&canvas.target, || passed.around(commands, || record(commands)));
        });
        assert_same(&gpu.pixels(&canvas.target), &painter.pixels, "pixels");
        assert_eq!(passed.result(gpu), [painter.samples]);
    });
}

#[test]
fn the_draws_of_a_long_indirect_command_keep_their_order_around_one_too_large_for_a_stretch() {
    with_few_and_many_workers(|| {
        let canvas = Canvas::on(unvalidated_gpu(), SIZE, |_| {});
        let (gpu, random, mut painter) = (&canvas.gpu, &mut Rng::with_seed(4), Painter::new());
        // Each draw takes its colour from its first vertex.
        let shader = Shader::vertex(&format!(
            "layout(location = 0) flat out vec4 color;
            {NUMBERED}
            void main() {{
                uvec2 moved = uvec2(gl_InstanceIndex % {SIZE}, gl_InstanceIndex / {SIZE} % {SIZE});
                uvec2 corner = uvec2(gl_VertexIndex & 1, gl_VertexIndex >> 1 & 1);
                gl_Position = vec4(vec2(moved + 4 * corner) * 2 / {SIZE} - 1, 0, 1);
                color = numbered(gl_VertexIndex / 4);
            }}"
        ));
        let mut graphics = Graphics { vertex_buffers: Vec::new(), ..squares(0) };
        graphics.shaders[0] = shader;
        let pipeline = canvas.pipeline(&graphics);
        let draws = Vec::from_iter((0..3000).map(|number| match number {
            // One vertex makes no triangle, however many instances it has.
            1700 => [1, 1 << 23, 0, 0],
            _ => [4, 1, 4 * number, random.u32(..SIZE * SIZE)],
        }));
        let indirect = gpu.buffer(&draws);
        canvas.render(|commands| {
            commands.bind(&pipeline);
            painter.scissor(commands, SIZE);
            vulkan!(gpu.cmd_draw_indirect(commands.handle, indirect.handle, 0, draws.len() as u32, 16));
        });
        for &[_, _, first, instance] in draws.iter().filter(|draw| draw[0] == 4) {
            painter.square([0; 2], instance, first / 4);
        }
        assert_same(&gpu.pixels(&canvas.target), &painter.pixels, "pixels");
    });
}

/// A target of one layer that can also be sampled.
fn sampled_target(gpu: &Gpu) -> Target {
    let usage = vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::SAMPLED;
    target_of(gpu, gpu.image(&image_2d(vk::Format::R8G8B8A8_UNORM, [SIZE; 2], usage)))
}

fn target_of(gpu: &Gpu, image: harness::Image) -> Target {
    let attachments = [harness::attachment(image.format, vk::SampleCountFlags::TYPE_1)];
    let colors = [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::GENERAL }];
    let subpasses = [vk::SubpassDescription::default().color_attachments(&colors)];
    gpu.custom_target(
        &vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses),
        &[image],
    )
}

/// A fragment shader that takes milliseconds over a target, so that whatever did not wait for it would come first.
fn slow_fragment(declarations: &str, body: &str) -> String {
    format!(
        "{declarations}
        layout(location = 0) out vec4 result;
        void main() {{
            uint state = uint(gl_FragCoord.x);
            for (int step = 0; step < 2000; step++) state = state * 1664525 + 1013904223 | 1;
            if (state == 0) discard;
            {body}
        }}"
    )
}

/// Fills a target with a colour that the vertex shader works out, over so many instances that other workers start on them.
fn colored_by_vertices(declarations: &str, color: &str) -> Graphics<'static> {
    let vertex = format!(
        "{declarations}
        layout(location = 0) flat out vec4 color;
        void main() {{
            gl_Position = vec4(vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1) * 4 - 1, 0, 1);
            if (gl_InstanceIndex != 0) gl_Position = vec4(0);
            color = {color};
        }}"
    );
    Graphics::new([Shader::vertex(&vertex), flat().shaders[1].clone()])
}

/// Records a pass of one [`full_screen`] draw with so many instances, and a barrier.
fn fill(commands: &Commands, target: &Target, graphics: &Graphics, instances: u32) {
    let pipeline = commands.gpu.graphics(target, graphics);
    commands.pass(target, || {
        commands.bind(&pipeline);
        commands.draw(0..3, 0..instances);
    });
    commands.barrier();
}

fn assert_filled(gpu: &Gpu, target: &Target, color: Color) {
    assert_same(&gpu.pixels(target), &[color; (SIZE * SIZE) as usize], "pixels");
}

#[test]
fn each_pass_of_a_chain_sees_the_last_in_its_fragment_or_its_vertex_shader() {
    with_few_and_many_workers(|| {
        let gpu = &gpu();
        let (targets, sampler) = ([(); 2].map(|()| sampled_target(gpu)), gpu.sampler(&Default::default()));
        let last = "layout(binding = 0) uniform sampler2D last;";
        let next = format!("texelFetch(last, ivec2({SIZE} - 1), 0) + 3.0 / 255");
        gpu.run(|commands| {
            fill(commands, &targets[0], &full_screen(&slow_fragment("", "result = vec4(1.0 / 255);")), 1);
            for pass in 1..=14 {
                let sets = vec![gpu.set(&[Binding::texture(&targets[1 - pass % 2].attachments[0], sampler)])];
                let (graphics, instances) = match pass {
                    2 | 9 | 10 => (colored_by_vertices(last, &next), 5000),
                    _ => (full_screen(&slow_fragment(last, &format!("result = {next};"))), 1),
                };
                fill(commands, &targets[pass % 2], &Graphics { sets, ..graphics }, instances);
            }
        });
        assert_filled(gpu, &targets[0], [1 + 14 * 3; 4]);
    });
}

#[test]
fn a_vertex_shader_sees_the_buffer_that_the_last_pass_wrote_and_does_not_change_what_that_reads() {
    with_few_and_many_workers(|| {
        let features = crate::support::options().features.vertex_pipeline_stores_and_atomics(true);
        let gpu = &Gpu::new(harness::Options { features, ..crate::support::options() });
        let targets = [(); 4].map(|()| gpu.target(&TargetOptions::new([SIZE; 2])));
        let sets = vec![gpu.set(&[Binding::storage(gpu.buffer(&[0_u32]))])];
        let [counted, read] = ["", "readonly"]
            .map(|access| format!("layout(binding = 0) {access} buffer B {{ uint count; }};"));
        let color = "vec4(count / 1024) / 255";
        let passes = [
            (full_screen(&slow_fragment(&counted, "atomicAdd(count, 1); result = vec4(0);")), 1),
            (colored_by_vertices(&read, color), 5000),
            (full_screen(&slow_fragment(&read, &format!("result = {color};"))), 1),
            (colored_by_vertices(&counted, "vec4(atomicAnd(count, 0) & 0)"), 5000),
        ];
        gpu.run(|commands| {
            for (target, (graphics, instances)) in targets.iter().zip(passes) {
                fill(commands, target, &Graphics { sets: sets.clone(), ..graphics }, instances);
            }
        });
        targets[1..3].iter().for_each(|target| assert_filled(gpu, target, [(SIZE * SIZE / 1024) as u8; 4]));
    });
}

#[test]
fn a_vertex_shader_sees_a_linear_attachment_of_the_last_pass_through_a_buffer_on_its_memory() {
    with_few_and_many_workers(|| {
        let gpu = &unvalidated_gpu();
        let info = image_2d(vk::Format::R8G8B8A8_UNORM, [SIZE; 2], vk::ImageUsageFlags::COLOR_ATTACHMENT);
        let info = info.tiling(vk::ImageTiling::LINEAR);
        let handle = gpu.own(vulkan!(gpu.create_image(&info, None)));
        let memory = gpu.memory(vulkan!(gpu.get_image_memory_requirements(handle)), Default::default());
        let mut texels = gpu.buffer(&[0_u32]);
        let buffer = vk::BufferCreateInfo::default().size(4).usage(vk::BufferUsageFlags::STORAGE_BUFFER);
        texels.handle = gpu.own(vulkan!(gpu.create_buffer(&buffer, None)));
        vulkan!(gpu.bind_image_memory(handle, memory, 0).and(gpu.bind_buffer_memory(
            texels.handle,
            memory,
            0
        )))
        .unwrap();
        let image = gpu.adopt(handle, &info);
        let linear = target_of(gpu, harness::Image { view: gpu.view(&image, |view| view), ..image });

        let reader = colored_by_vertices(
            "layout(binding = 0) readonly buffer B { uint texel; };",
            "unpackUnorm4x8(texel)",
        );
        let (sets, target) = (vec![gpu.set(&[Binding::storage(texels)])], sampled_target(gpu));
        gpu.run(|commands| {
            fill(commands, &linear, &full_screen(&slow_fragment("", "result = vec4(7, 8, 9, 10) / 255;")), 1);
            fill(commands, &target, &Graphics { sets, ..reader }, 5000);
        });
        assert_filled(gpu, &target, [7, 8, 9, 10]);
    });
}

#[test]
fn passes_over_parts_of_one_image_keep_their_order_wherever_they_meet() {
    with_few_and_many_workers(|| {
        let (gpu, random) = (&unvalidated_gpu(), &mut Rng::with_seed(5));
        let target = sampled_target(gpu);
        let pushed = "layout(push_constant) uniform Pushed { vec4 color; };";
        let quick =
            format!("{pushed} layout(location = 0) out vec4 result; void main() {{ result = color; }}");
        let pipelines = [slow_fragment(pushed, "result = color;"), quick]
            .map(|it| gpu.graphics(&target, &full_screen(&it)));
        for _ in 0..12 {
            let mut expected = gpu.pixels(&target);
            gpu.run(|commands| {
                for pass in 0..6 {
                    let mut side = || [[0, 64], [64, 128], [0, 70], [70, 128], [60, 128]][random.usize(..5)];
                    let ([left, right], [top, bottom], color) = (side(), side(), numbered(random.u32(..999)));
                    let area = [left, top, right, bottom];
                    commands.pass(&Target { area: rect_2d(area), ..target.clone() }, || {
                        commands.bind(&pipelines[pass % 2]);
                        commands.push(&pipelines[0], &to_floats(color));
                        commands.draw(0..3, 0..1);
                    });
                    commands.barrier();
                    let inside = (0..SIZE * SIZE).filter(|pixel| within(area, pixel % SIZE, pixel / SIZE));
                    inside.for_each(|pixel| expected[pixel as usize] = color);
                }
            });
            assert_same(&gpu.pixels(&target), &expected, "pixels");
        }
    });
}

#[test]
fn queries_count_the_whole_of_passes_that_overlap() {
    with_few_and_many_workers(|| {
        let gpu = &unvalidated_gpu();
        let (target, slow) = (sampled_target(gpu), full_screen(&slow_fragment("", "result = vec4(1);")));
        let [inside, around] = [(); 2].map(|()| Query::new(gpu, vk::QueryType::OCCLUSION));
        let pipeline = gpu.graphics(&target, &slow);
        gpu.run(|commands| {
            [&inside, &around].into_iter().for_each(|query| query.reset(commands));
            fill(commands, &target, &slow, 1);
            commands.pass(&target, || {
                commands.bind(&pipeline);
                inside.around(commands, || commands.draw(0..3, 0..1));
            });
            fill(commands, &target, &slow, 1);
            around.around(commands, || (0..5).for_each(|_| fill(commands, &target, &slow, 1)));
        });
        assert_eq!(
            [inside.result(gpu), around.result(gpu)],
            [1, 5].map(|passes| [u64::from(passes * SIZE * SIZE)])
        );
    });
}

#[test]
fn consecutive_copies_and_fills_give_what_they_would_one_after_another() {
    with_few_and_many_workers(|| {
        const WORDS: usize = 1 << 21;
        let (gpu, random) = (&unvalidated_gpu(), &mut Rng::with_seed(6));
        let mut expected = Vec::from_iter(0..WORDS as u32);
        let buffer = gpu.buffer(&expected);
        gpu.run(|commands| {
            for _ in 0..400 {
                let words = [100, 2000, 20_000, 20_000, 100_000][random.usize(..5)];
                let [from, to] = [(); 2].map(|()| random.usize(..WORDS - words));
                let [src_offset, dst_offset, size] = [from, to, words].map(|words| 4 * words as u64);
                if from.abs_diff(to) < words || from % 4 == 0 {
                    vulkan!(gpu.cmd_fill_buffer(
                        commands.handle,
                        buffer.handle,
                        dst_offset,
                        size,
                        from as u32
                    ));
                    expected[to..][..words].fill(from as u32);
                } else {
                    let region = vk::BufferCopy { src_offset, dst_offset, size };
                    vulkan!(gpu.cmd_copy_buffer(commands.handle, buffer.handle, buffer.handle, &[region]));
                    expected.copy_within(from..from + words, to);
                }
            }
        });
        assert_same(&gpu.read::<u32>(buffer), &expected, "words");
    });
}

/// The name of each job of a printed graph, and the places of the jobs that it waits for.
fn parse_graph(line: &str) -> Vec<(&str, Vec<usize>)> {
    let job = |text| {
        let mut words = str::split(text, ' ');
        (words.next().unwrap(), words.skip(1).map(|place| place.parse().unwrap()).collect())
    };
    line.split("; ").skip(1).map(job).collect()
}

/// Says whether any batch waits for a tile, by however long a path.
fn has_batch_after_tile(jobs: &[(&str, Vec<usize>)]) -> bool {
    let mut found = HashSet::<usize>::from_iter((0..jobs.len()).filter(|&place| jobs[place].0 == "batches"));
    let mut left = Vec::from_iter(found.iter().copied());
    while let Some(place) = left.pop() {
        left.extend(jobs[place].1.iter().filter(|&&earlier| found.insert(earlier)));
    }
    found.into_iter().any(|place| jobs[place].0 == "tiles")
}

#[test]
fn the_job_graph_shows_stretches_bands_and_a_front_end_that_does_not_wait_for_tiles() {
    for disabled in ["", "stretches,run-ahead"] {
        let settings = [("LAPILLI_DUMP", "jobs"), ("LAPILLI_THREADS", "3"), ("LAPILLI_DISABLE", disabled)];
        let printed = in_child(&settings, || {
            let canvas = Canvas::on(unvalidated_gpu(), 256, |_| {});
            let (pipeline, vertices) = (canvas.pipeline(&flat()), canvas.everything(0.5, [9; 4]));
            canvas.gpu.run(|commands| {
                for _ in 0..2 {
                    commands.pass(&canvas.target, || {
                        canvas.draw(commands, &pipeline, &vertices);
                        (0..1000).for_each(|_| commands.draw(0..3, 0..1));
                    });
                    commands.barrier();
                }
            });
        });
        let jobs = parse_graph(printed.stderr.lines().find(|line| line.contains("; tiles")).unwrap());
        let count = |name| jobs.iter().filter(|job| job.0 == name).count();
        // The last twelve of each pass's sixteen tiles are cut into four bands.
        assert_eq!(count("tiles"), 2 * (4 + 12 * 4));
        assert!(count("batches") >= 2 * 8);
        assert_eq!([count("gathering") > 0, !has_batch_after_tile(&jobs)], [disabled.is_empty(); 2]);
    }
}
