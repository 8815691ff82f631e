//! Polygon modes, wide and stippled lines, large points, and the ways to treat depth at the near and far planes.

use ash::vk::{self, LineRasterizationModeEXT as LineMode, PrimitiveTopology as Topology};
use harness::extensions::{DEPTH_CLIP_CONTROL, DEPTH_CLIP_ENABLE, FILL_RECTANGLE, LINE_RASTERIZATION};
use harness::{Graphics, Shader, depth_test};

use crate::support::canvas::{Canvas, flat, flat_fragment, shaded};
use crate::support::geometry::{Point, centre, within};
use crate::support::{CLEAR, RED, WHITE, gpu_with, numbered, to_levels};

fn with_mode(polygon_mode: vk::PolygonMode, graphics: Graphics) -> Graphics {
    let rasterization = graphics.rasterization.polygon_mode(polygon_mode).cull_mode(vk::CullModeFlags::BACK);
    Graphics { rasterization, ..graphics }
}

#[test]
fn line_and_point_modes_draw_the_edges_and_corners_of_triangles_that_are_not_culled() {
    let canvas = Canvas::using(&[], 16);
    let (front, back) = ([[2, 2], [2, 12], [12, 2]], [[14, 14], [8, 14], [14, 8]]);
    let vertices =
        canvas.numbered_vertices(&Vec::from_iter(front.iter().chain(&back).map(|&[x, y]| centre(x, y))));

    canvas.paint(&with_mode(vk::PolygonMode::LINE, flat()), &vertices);
    canvas.expect(|x, y| {
        let on_edge = within([2, 2, 13, 13], x, y) && (x == 2 || y == 2 || x + y == 14);
        (!front.contains(&[x, y])).then_some(if on_edge { numbered(0) } else { CLEAR })
    });
    let white = shaded(flat_fragment("vec4(1)"));
    canvas.paint(&with_mode(vk::PolygonMode::POINT, white), &vertices);
    canvas.expect(|x, y| if front.contains(&[x, y]) { WHITE } else { CLEAR });
}

#[test]
fn fill_rectangle_covers_the_bounding_box_and_extrapolates_inputs() {
    let canvas = Canvas::using(&[FILL_RECTANGLE], 128);
    let graphics = shaded(Shader::fragment(
        "layout(location = 0) in vec4 color;
        layout(location = 0) out vec4 result;
        void main() { result = color; }",
    ));
    // The second faces away, and the third reaches beyond the target.
    let triangles: [[Point; 3]; 3] = [
        [[10.0, 20.0], [40.0, 90.0], [100.0, 5.0]],
        [[0.0, 95.0], [50.0, 95.0], [0.0, 120.0]],
        [[110.0, 100.0], [120.0, 150.0], [160.0, 110.0]],
    ];
    let color = |[x, y]: Point| [x / 256.0, y / 256.0, 0.0, 1.0];
    let vertices =
        triangles.as_flattened().iter().map(|&point| [canvas.vertex(point, 0.5, CLEAR)[0], color(point)]);
    canvas.paint(&with_mode(vk::PolygonMode::FILL_RECTANGLE_NV, graphics), &Vec::from_iter(vertices));
    canvas.expect_near(1, |x, y| match within([10, 5, 100, 90], x, y) {
        true => Some(to_levels(color(centre(x, y)))),
        // A triangle that needs clipping may be culled instead.
        false => (!within([110, 100, 128, 128], x, y)).then_some(CLEAR),
    });
}

#[test]
fn a_large_point_is_a_square_with_point_coordinates() {
    let canvas = Canvas::using(&[], 128);
    let vertex = Shader::vertex("void main() { gl_Position = vec4(0.125, 0, 0, 1); gl_PointSize = 40.0; }");
    let fragment = Shader::fragment(
        "layout(location = 0) out vec4 result; void main() { result = vec4(gl_PointCoord, 0, 1); }",
    );
    canvas.fill(&Graphics { topology: Topology::POINT_LIST, ..Graphics::new([vertex, fragment]) });
    canvas.expect_near(1, |x, y| match (within([52, 44, 92, 84], x, y), centre(x, y)) {
        (true, [x, y]) => to_levels([(x - 52.0) / 40.0, (y - 44.0) / 40.0, 0.0, 1.0]),
        (false, _) => CLEAR,
    });
}

fn line_state(mode: LineMode) -> vk::PipelineRasterizationLineStateCreateInfoEXT<'static> {
    vk::PipelineRasterizationLineStateCreateInfoEXT::default().line_rasterization_mode(mode)
}

fn paint_lines(
    canvas: &Canvas,
    topology: Topology,
    width: f32,
    mut state: vk::PipelineRasterizationLineStateCreateInfoEXT,
    points: &[Point],
) {
    let rasterization = flat().rasterization.line_width(width).push_next(&mut state);
    let vertices = Vec::from_iter(points.iter().map(|&point| canvas.vertex(point, 0.0, RED)));
    canvas.paint(&Graphics { topology, rasterization, ..flat() }, &vertices);
}

/// How far a pixel's centre is inside the rectangle around a line; negative outside.
fn depth_inside([from, to]: [Point; 2], width: f32, x: u32, y: u32) -> f32 {
    let ([x, y], [dx, dy]) = (centre(x, y), [to[0] - from[0], to[1] - from[1]]);
    let (x, y, length) = (x - from[0], y - from[1], dx.hypot(dy));
    let (along, across) = ((x * dx + y * dy) / length, (x * dy - y * dx) / length);
    (width / 2.0 - across.abs()).min(along).min(length - along)
}

#[test]
fn a_rectangular_line_covers_its_rectangle_and_a_smooth_one_fades_at_the_edge() {
    let canvas = Canvas::using(&[LINE_RASTERIZATION], 128);
    let line = [[20.25, 100.5], [110.0, 33.75]];
    paint_lines(&canvas, Topology::LINE_LIST, 7.0, line_state(LineMode::RECTANGULAR), &line);
    canvas.expect(|x, y| {
        let inside = depth_inside(line, 7.0, x, y);
        (inside.abs() > 0.05).then_some(if inside > 0.0 { RED } else { CLEAR })
    });

    paint_lines(&canvas, Topology::LINE_LIST, 7.0, line_state(LineMode::RECTANGULAR_SMOOTH), &line);
    canvas.expect(|x, y| {
        let inside = depth_inside(line, 7.0, x, y);
        (inside.abs() > 1.5).then_some(if inside > 0.0 { RED } else { CLEAR })
    });
    let alphas =
        Vec::from_iter(canvas.gpu.pixels(&canvas.target).iter().map(|pixel| f32::from(pixel[3]) / 255.0));
    let (covered, area) = (alphas.iter().sum::<f32>(), 7.0 * 89.75f32.hypot(66.75));
    assert!((covered / area - 1.0).abs() < 0.05, "alpha adds up to {covered}, not {area}");
    assert!(alphas.iter().filter(|alpha| (0.1..0.9).contains(*alpha)).count() > 100, "the edges are hard");
}

#[test]
fn a_bresenham_line_has_one_column_of_its_width_for_each_step_but_the_last() {
    let canvas = Canvas::using(&[LINE_RASTERIZATION], 128);
    // A slope of a third passes through no boundary between rows at a pixel's centre.
    for (width, steep) in [(1, false), (3, false), (1, true), (5, true)] {
        let turn = |x, y| if steep { (y, x) } else { (x, y) };
        let ends = [turn(10, 50), turn(100, 80)].map(|(x, y)| centre(x, y));
        paint_lines(&canvas, Topology::LINE_LIST, width as f32, line_state(LineMode::BRESENHAM), &ends);
        canvas.expect(|x, y| {
            let (major, minor) = turn(x, y);
            if (10..100).contains(&major) && minor.abs_diff(50 + (major - 9) / 3) <= width / 2 {
                RED
            } else {
                CLEAR
            }
        });
    }
}

#[test]
fn the_stipple_runs_on_along_a_strip_and_starts_again_with_each_line_of_a_list() {
    let canvas = Canvas::using(&[LINE_RASTERIZATION], 128);
    let (factor, pattern) = (3, 0b1100_1010_0011_1101);
    for (mode, start) in [(LineMode::BRESENHAM, 0.5), (LineMode::RECTANGULAR, 0.0)] {
        let state = line_state(mode)
            .stippled_line_enable(true)
            .line_stipple_factor(factor)
            .line_stipple_pattern(pattern);
        for (topology, ends) in
            [(Topology::LINE_STRIP, &[4u8, 41, 120][..]), (Topology::LINE_LIST, &[4, 41, 41, 120])]
        {
            println!("{mode:?}, {topology:?}");
            paint_lines(
                &canvas,
                topology,
                1.0,
                state,
                &Vec::from_iter(ends.iter().map(|&x| [f32::from(x) + start, 9.5])),
            );
            canvas.expect(|x, y| {
                let first = if topology == Topology::LINE_LIST && x >= 41 { 41 } else { 4 };
                if within([4, 9, 120, 10], x, y) && pattern >> ((x - first) / factor % 16) & 1 == 1 {
                    RED
                } else {
                    CLEAR
                }
            });
        }
    }
}

#[test]
fn depth_is_clipped_or_clamped_and_may_start_at_minus_one() {
    let gpu = gpu_with(&[DEPTH_CLIP_CONTROL, DEPTH_CLIP_ENABLE]);
    let canvas = Canvas::on(gpu, 16, |target| target.depth = Some(vk::Format::D32_SFLOAT));
    // From -2 at the left edge to 2 at the right.
    let vertices = canvas.everything(0.0, RED).map(|[[x, y, _, w], color]| [[x, y, 2.0 * x, w], color]);
    for (clamp, clip, depth_negative_one_to_one) in [
        (false, None, false),
        (true, None, false),
        (true, Some(true), false),
        (false, None, true),
        (true, Some(false), true),
    ] {
        println!("clamp {clamp}, clip {clip:?}, from minus one {depth_negative_one_to_one}");
        let clipped = clip.unwrap_or(!clamp);
        let mut state =
            vk::PipelineRasterizationDepthClipStateCreateInfoEXT::default().depth_clip_enable(clipped);
        let mut rasterization = flat().rasterization.depth_clamp_enable(clamp);
        if clip.is_some() {
            rasterization = rasterization.push_next(&mut state);
        }
        let depth_stencil = depth_test(vk::CompareOp::ALWAYS);
        canvas.paint(
            &Graphics { rasterization, depth_stencil, depth_negative_one_to_one, ..flat() },
            &vertices,
        );

        let depth = |x: u32| {
            let z = (x as f32 + 0.5) / 4.0 - 2.0;
            let depth = if depth_negative_one_to_one { (z + 1.0) / 2.0 } else { z };
            (!clipped || (0.0..=1.0).contains(&depth)).then_some(depth.clamp(0.0, 1.0))
        };
        canvas.expect(|x, _| depth(x).map_or(CLEAR, |_| RED));
        let depths = canvas.gpu.download::<f32>(&canvas.target.attachments[1], 0);
        assert!(
            (0..16).all(|x| (depths[x as usize] - depth(x).unwrap_or(1.0)).abs() < 1e-5),
            "{:?}",
            &depths[..16]
        );
    }
}

#[test]
fn a_wide_line_stays_inside_the_viewport() {
    let canvas = Canvas::using(&[], 32);
    let rasterization = flat().rasterization.line_width(40.0);
    let pipeline = canvas.pipeline(&Graphics {
        topology: Topology::LINE_LIST,
        rasterization,
        dynamic: vec![vk::DynamicState::VIEWPORT],
        ..shaded(flat_fragment("vec4(1)"))
    });
    let viewport = vk::Viewport { x: 8.0, y: 8.0, width: 16.0, height: 16.0, min_depth: 0.0, max_depth: 1.0 };
    canvas.render(|commands| {
        harness::vulkan!(canvas.gpu.cmd_set_viewport(commands.handle, 0, &[viewport]));
        canvas.draw(commands, &pipeline, &canvas.numbered_vertices(&[[0.0, 16.0], [32.0, 16.0]]));
    });
    canvas.expect(|x, y| if within([8, 8, 24, 24], x, y) { WHITE } else { CLEAR });
}

#[test]
fn a_smooth_line_fades_at_its_ends_by_the_area_that_it_covers() {
    let canvas = Canvas::using(&[LINE_RASTERIZATION], 16);
    let overlap =
        |pixel: u32, from: f32, to: f32| (to.min(pixel as f32 + 1.0) - from.max(pixel as f32)).max(0.0);
    // The third line is shorter than a pixel, and the last is clipped.
    for [start, end] in [[4.75, 12.25], [11.5, 2.0], [6.25, 6.75], [5.25, 70_000.0]] {
        let line = [[start, 4.75], [end, 4.75]];
        paint_lines(&canvas, Topology::LINE_LIST, 1.0, line_state(LineMode::RECTANGULAR_SMOOTH), &line);
        let alphas = canvas.gpu.pixels(&canvas.target).into_iter().map(|pixel| f32::from(pixel[3]) / 255.0);
        for (index, alpha) in (0..).zip(alphas) {
            let area = overlap(index % 16, start.min(end), start.max(end)) * overlap(index / 16, 4.25, 5.25);
            assert!(
                (alpha - area).abs() < 0.01,
                "from {start} to {end}, pixel {index} has {alpha}, not {area}"
            );
        }
    }
}

#[test]
fn point_mode_draws_no_corner_where_a_triangle_leaves_the_viewport() {
    let canvas = Canvas::using(&[], 16);
    let vertices = canvas.numbered_vertices(&[centre(2, 2), [2.5, 90.0], [90.0, 2.5]]);
    canvas.paint(&with_mode(vk::PolygonMode::POINT, flat()), &vertices);
    canvas.expect(|x, y| if [x, y] == [2, 2] { numbered(0) } else { CLEAR });
}
