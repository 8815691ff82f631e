//! The renderer's memory: bounded whatever a draw turns into, independent of earlier frames, and given back.
//!
//! Each test runs in a process of its own, and measures what is resident there.

use std::time::{Duration, Instant};

use ash::vk::{self, PrimitiveTopology as Topology, QueryPipelineStatisticFlags as Statistic};
use harness::{Commands, Gpu, Graphics, Shader, Target, command, vulkan};

use crate::support::amplification::{Amplified, MESH_HEADER, canvas};
use crate::support::canvas::Canvas;
use crate::support::capture::{bind_feedback, feedback, feedback_buffer};
use crate::support::query::Query;
use crate::support::{CLEAR, WHITE, assert_same, in_child, page_faults, process_bytes, unvalidated_gpu};

const MIB: u64 = 1 << 20;
/// With small attachments: a segment of 16 MiB, 88 MiB for the batches under way, and the threads' own memory.
const BUDGET: u64 = 128 * MIB;
/// The width and the height of the largest framebuffer.
const LARGEST: u32 = 16384;

/// Runs `body` alone, with a few threads, and with so many that batches are suspended all the time.
fn with_few_and_many_threads(body: fn()) {
    for threads in ["1", "3", "32"] {
        println!("{threads} threads: {}", in_child(&[("LAPILLI_THREADS", threads)], body).stdout);
    }
}

#[track_caller]
fn within_budget(work: impl FnOnce()) {
    let before = process_bytes("VmRSS");
    work();
    let growth = process_bytes("VmHWM").saturating_sub(before);
    print!("{} MiB ", growth / MIB);
    assert!(growth < BUDGET, "the process grew by {} MiB", growth / MIB);
}

/// Renders a draw inside the budget, and checks it. `around` may record commands before and after it.
fn render(canvas: &Canvas, work: &Amplified, around: impl FnOnce(&Commands, &dyn Fn())) {
    let (pipeline, passed) =
        (canvas.pipeline(&work.graphics), Query::new(&canvas.gpu, vk::QueryType::OCCLUSION));
    within_budget(|| {
        canvas.render(|commands| {
            commands.bind(&pipeline);
            passed.around(commands, || around(commands, &|| (work.draw)(commands)));
        })
    });
    work.check(canvas, &passed);
}

#[test]
fn patches_with_many_varyings_stay_in_order_and_in_budget() {
    with_few_and_many_threads(|| {
        let canvas = canvas();
        let statistics = Query::statistics(
            &canvas.gpu,
            Statistic::TESSELLATION_CONTROL_SHADER_PATCHES
                | Statistic::TESSELLATION_EVALUATION_SHADER_INVOCATIONS,
        );
        render(&canvas, &Amplified::wide_patches(70), |commands, draw| statistics.around(commands, draw));
        assert_eq!(statistics.result(&canvas.gpu), [70, 70 * 65 * 65]);
    });
}

#[test]
fn tessellation_into_a_geometry_shader_stays_in_order_and_in_budget() {
    with_few_and_many_threads(|| {
        let canvas = canvas();
        let statistics = Query::statistics(
            &canvas.gpu,
            Statistic::GEOMETRY_SHADER_INVOCATIONS
                | Statistic::GEOMETRY_SHADER_PRIMITIVES
                | Statistic::CLIPPING_PRIMITIVES,
        );
        render(&canvas, &Amplified::patches_into_geometry(2), |commands, draw| {
            statistics.around(commands, draw)
        });
        assert_eq!(statistics.result(&canvas.gpu), [2 * 8192 * 32, 2 * 8192 * 128, 2 * 8192 * 128]);
    });
}

#[test]
fn transform_feedback_of_suspended_batches_is_in_order() {
    with_few_and_many_threads(|| {
        let (canvas, work) = (canvas(), Amplified::geometry(50));
        let (gpu, room) = (&canvas.gpu, work.points - 1000);
        let buffer = feedback_buffer(gpu, room as usize);
        let written = Query::of_stream(gpu, vk::QueryType::TRANSFORM_FEEDBACK_STREAM_EXT, 0);
        let statistics = Query::statistics(
            gpu,
            Statistic::INPUT_ASSEMBLY_PRIMITIVES | Statistic::VERTEX_SHADER_INVOCATIONS,
        );
        render(&canvas, &work, |commands, draw| {
            bind_feedback(commands, 0, buffer, 0, vk::WHOLE_SIZE);
            statistics.around(commands, || written.around(commands, || feedback(commands, None, None, draw)));
        });
        assert_same(&gpu.read::<u32>(buffer), &Vec::from_iter(0..room), "the captured numbers");
        assert_eq!(written.result(gpu), [room.into(), work.points.into()]);
        assert_eq!(statistics.result(gpu), [250, 250]);
    });
}

#[test]
fn instances_and_tasks_stay_in_order_and_in_budget() {
    with_few_and_many_threads(|| {
        let canvas = canvas();
        render(&canvas, &Amplified::instances(4000), |_, draw| draw());
        render(&canvas, &Amplified::tasks(3000), |_, draw| draw());
    });
}

/// The largest framebuffer, with every layer and no attachments.
fn largest_target(gpu: &Gpu) -> Target {
    let subpasses = [vk::SubpassDescription::default()];
    let pass = gpu.own(vulkan!(
        gpu.create_render_pass(&vk::RenderPassCreateInfo::default().subpasses(&subpasses), None)
    ));
    let info =
        vk::FramebufferCreateInfo::default().render_pass(pass).width(LARGEST).height(LARGEST).layers(2048);
    Target {
        pass,
        framebuffer: gpu.own(vulkan!(gpu.create_framebuffer(&info, None))),
        attachments: Vec::new(),
        clear_values: Vec::new(),
        area: vk::Extent2D { width: LARGEST, height: LARGEST }.into(),
        samples: vk::SampleCountFlags::TYPE_1,
    }
}

/// Draws in the largest framebuffer inside the budget, and gives the number of samples that were covered.
fn cover_largest(gpu: &Gpu, graphics: Graphics, draw: impl FnOnce(&Commands)) -> u64 {
    let target = largest_target(gpu);
    let pipeline = gpu.graphics(&target, &Graphics { blend: Vec::new(), ..graphics });
    let passed = Query::new(gpu, vk::QueryType::OCCLUSION);
    within_budget(|| {
        gpu.render(&target, |commands| {
            commands.bind(&pipeline);
            passed.around(commands, || draw(commands));
        })
    });
    passed.result::<1>(gpu)[0]
}

#[test]
fn lines_down_hundreds_of_the_largest_layers_stay_in_budget() {
    with_few_and_many_threads(|| {
        let mesh = Shader::mesh(&format!(
            "{MESH_HEADER} layout(lines, max_vertices = 2, max_primitives = 50) out;
            void main() {{
                SetMeshOutputsEXT(2, 50);
                for (uint i = 0; i < 2; i++) gl_MeshVerticesEXT[i].gl_Position = vec4(1.0 / {LARGEST}, i * 2.0 - 1, 0, 1);
                for (int i = 0; i < 50; i++) {{
                    gl_PrimitiveLineIndicesEXT[i] = uvec2(0, 1);
                    gl_MeshPrimitivesEXT[i].gl_Layer = 2047 - 6 * (50 * int(gl_WorkGroupID.x) + i);
                }}
            }}"
        ));
        let covered = cover_largest(&canvas().gpu, Graphics::new([mesh]), |commands| {
            command!(commands, ext::mesh_shader::cmd_draw_mesh_tasks_ext(6, 1, 1))
        });
        assert_eq!(covered, 300 * u64::from(LARGEST));
    });
}

#[test]
fn triangles_through_every_row_of_tiles_are_each_drawn_once() {
    with_few_and_many_threads(|| {
        let vertex = Shader::vertex(&format!(
            "void main() {{
                ivec2 corner = ivec2(0x32, 0x16) >> gl_VertexIndex % 6 & 1;
                gl_Position = vec4(vec2(gl_VertexIndex / 6 * 16 + corner.x, corner.y * {LARGEST}) * 2 / {LARGEST} - 1, 0, 1);
            }}"
        ));
        let gpu = &canvas().gpu;
        let survivors = Query::statistics(gpu, Statistic::CLIPPING_PRIMITIVES);
        let covered = cover_largest(gpu, Graphics::new([vertex]), |commands| {
            survivors.around(commands, || commands.draw(0..6 * 600, 0..1))
        });
        assert_eq!((covered, survivors.result(gpu)), (600 * u64::from(LARGEST), [1200]));
    });
}

#[test]
fn a_long_stippled_strip_keeps_its_pattern_and_the_budget() {
    const LINES: u32 = 100_001;
    const LENGTH: u32 = 101;
    const FACTOR: u32 = 3;
    const PATTERN: u16 = 0b0001_0101_0101_0111;
    with_few_and_many_threads(|| {
        // The strip goes back and forth along one row, and only its last line is white.
        let vertex = Shader::vertex(&format!(
            "layout(location = 0) out vec4 color;
            void main() {{
                gl_Position = vec4(vec2(gl_VertexIndex % 2 * {LENGTH} + 0.5, 9.5) / 64 - 1, 0, 1);
                color = vec4(gl_VertexIndex == {LINES} - 1);
            }}"
        ));
        let mut stipple = vk::PipelineRasterizationLineStateCreateInfoEXT::default()
            .line_rasterization_mode(vk::LineRasterizationModeEXT::BRESENHAM)
            .stippled_line_enable(true)
            .line_stipple_factor(FACTOR)
            .line_stipple_pattern(PATTERN);
        let graphics = Graphics::new([vertex, crate::support::canvas::flat_fragment("color")]);
        let rasterization = graphics.rasterization.push_next(&mut stipple);
        let canvas = canvas();
        let pipeline =
            canvas.pipeline(&Graphics { topology: Topology::LINE_STRIP, rasterization, ..graphics });
        let passed = Query::new(&canvas.gpu, vk::QueryType::OCCLUSION);
        within_budget(|| {
            canvas.render(|commands| {
                commands.bind(&pipeline);
                passed.around(commands, || commands.draw(0..LINES + 1, 0..2));
            })
        });
        let is_drawn = |fragment: u32| PATTERN >> (fragment / FACTOR % 16) & 1 != 0;
        let drawn = (0..LINES * LENGTH).filter(|&fragment| is_drawn(fragment)).count();
        assert_eq!(passed.result(&canvas.gpu), [2 * drawn as u64]);
        canvas.expect(
            |x, y| if y == 9 && x < LENGTH && is_drawn((LINES - 1) * LENGTH + x) { WHITE } else { CLEAR },
        );
    });
}

/// A canvas of 256 tiles, and a function that submits a frame with so many points in one of them.
fn tile_painter() -> impl Fn(u32, u32) {
    let canvas = Canvas::on(unvalidated_gpu(), 1024, |_| {});
    let vertex = Shader::vertex(
        "void main() {
            ivec2 tile = ivec2(gl_InstanceIndex % 16, gl_InstanceIndex / 16);
            vec2 pixel = 64 * tile + ivec2(gl_VertexIndex, gl_VertexIndex / 64) % 64 + 0.5;
            gl_Position = vec4(pixel / 512 - 1, 0, 1);
            gl_PointSize = 1;
        }",
    );
    let pipeline = canvas.pipeline(&Graphics { topology: Topology::POINT_LIST, ..Graphics::new([vertex]) });
    let passed = Query::new(&canvas.gpu, vk::QueryType::OCCLUSION);
    move |tile, points| {
        canvas.gpu.run(|commands| {
            passed.reset(commands);
            commands.pass(&canvas.target, || {
                commands.bind(&pipeline);
                passed.around(commands, || commands.draw(0..points, tile..tile + 1));
            });
        });
        assert_eq!(passed.result(&canvas.gpu), [points.into()]);
    }
}

#[test]
fn an_object_that_visits_every_tile_neither_gains_memory_nor_takes_fresh_pages() {
    in_child(&[("LAPILLI_THREADS", "2")], || {
        let paint = tile_painter();
        (0..16).for_each(|_| paint(0, 30_000));
        let (resident, faults) = (process_bytes("VmRSS"), page_faults());
        (0..256).for_each(|tile| paint(tile, 30_000));
        let (growth, faults) = (process_bytes("VmRSS").saturating_sub(resident), page_faults() - faults);
        // One frame fills about 1,300 pages.
        assert!(growth < 12 * MIB && faults < 20_000, "{} MiB more, and {faults} page faults", growth / MIB);
    });
}

#[test]
fn memory_goes_back_after_light_frames_and_after_a_pause() {
    in_child(&[("LAPILLI_THREADS", "2")], || {
        let paint = tile_painter();
        (0..2).for_each(|_| paint(0, 2000));
        let light = process_bytes("VmRSS");
        let growth = || process_bytes("VmRSS").saturating_sub(light);

        paint(0, 1_000_000);
        assert!(process_bytes("VmHWM") > light + 12 * MIB, "the heavy frame was not heavy");
        (0..8).for_each(|_| paint(0, 100));
        assert!(growth() < 6 * MIB, "{} MiB stay after light frames", growth() / MIB);

        paint(0, 1_000_000);
        let start = Instant::now();
        while growth() >= 6 * MIB {
            assert!(
                start.elapsed() < Duration::from_secs(30),
                "{} MiB stay on an idle device",
                growth() / MIB
            );
            std::thread::sleep(Duration::from_millis(50));
        }
        paint(255, 1_000_000);
    });
}
