//! Conservative rasterization, against a reference that clips each primitive to each pixel.

use ash::vk::{self, ConservativeRasterizationModeEXT as Mode, PrimitiveTopology as Topology};
use harness::extensions::{CONSERVATIVE, DYNAMIC_STATE_3};
use harness::{Graphics, OPAQUE, Shader, command, depth_test};

use crate::support::canvas::{Canvas, Vertex, flat, shaded};
use crate::support::geometry::{Point, within};
use crate::support::{BLUE, CLEAR, Color, GREEN, RED, gpu_with, on_every_instruction_set};

const SIZE: u32 = 128;

/// The modes that the tests go through, each with its extra size.
const ESTIMATES: [(Mode, f32); 4] = [
    (Mode::OVERESTIMATE, 0.0),
    (Mode::OVERESTIMATE, 0.25),
    (Mode::OVERESTIMATE, 4.0),
    (Mode::UNDERESTIMATE, 0.0),
];

fn state(mode: Mode, extra: f32) -> vk::PipelineRasterizationConservativeStateCreateInfoEXT<'static> {
    vk::PipelineRasterizationConservativeStateCreateInfoEXT::default()
        .conservative_rasterization_mode(mode)
        .extra_primitive_overestimation_size(extra)
}

/// Says whether anything is left of a polygon that is clipped to a pixel, with `extra` more on each side.
fn touches(polygon: &[Point], pixel: [u32; 2], extra: f32) -> bool {
    let mut left = Vec::from_iter(polygon.iter().map(|point| point.map(f64::from)));
    for (axis, sign) in [(0, -1.0), (0, 1.0), (1, -1.0), (1, 1.0)] {
        // The last term lets a polygon that only touches survive the rounding of its crossings.
        let inside =
            |at: [f64; 2]| 0.5 + f64::from(extra) - sign * (at[axis] - f64::from(pixel[axis]) - 0.5) + 1e-9;
        let mut kept = Vec::new();
        for (index, &from) in left.iter().enumerate() {
            let to = left[(index + 1) % left.len()];
            kept.extend((inside(from) >= 0.0).then_some(from));
            if (inside(from) >= 0.0) != (inside(to) >= 0.0) {
                let along = inside(from) / (inside(from) - inside(to));
                kept.push([0, 1].map(|axis| from[axis] + along * (to[axis] - from[axis])));
            }
        }
        left = kept;
    }
    !left.is_empty()
}

/// Says whether all four corners of a pixel lie strictly on one side of every edge of a convex polygon.
fn contains(polygon: &[Point], [x, y]: [u32; 2]) -> bool {
    let sides = [[x, y], [x + 1, y], [x, y + 1], [x + 1, y + 1]].into_iter().flat_map(|corner| {
        (0..polygon.len()).map(move |index| {
            let corner = corner.map(|axis| axis as f32);
            crate::support::geometry::area([polygon[index], polygon[(index + 1) % polygon.len()], corner])
        })
    });
    sides.clone().all(|side| side > 0.0) || sides.clone().all(|side| side < 0.0)
}

/// Draws with blending that counts each pixel's fragments in red, and the fully covered ones in green.
fn counting() -> Graphics<'static> {
    let fragment = "#extension GL_NV_conservative_raster_underestimation : require
        layout(location = 0) out vec4 result;
        void main() { result = vec4(1, gl_FragFullyCoveredNV, 0, 0) / 255; }";
    let sum = OPAQUE
        .blend_enable(true)
        .src_color_blend_factor(vk::BlendFactor::ONE)
        .dst_color_blend_factor(vk::BlendFactor::ONE);
    Graphics { blend: vec![sum], ..shaded(Shader::fragment(fragment)) }
}

/// Checks that some vertices cover the pixels of some polygons once each, under every estimate.
#[track_caller]
fn check(canvas: &Canvas, graphics: &Graphics, vertices: &[Vertex], polygons: &[Vec<Point>]) {
    for (mode, extra) in ESTIMATES {
        let mut state = state(mode, extra);
        let rasterization = vk::PipelineRasterizationStateCreateInfo { ..graphics.rasterization };
        canvas.paint(
            &Graphics { rasterization: rasterization.push_next(&mut state), ..graphics.clone() },
            vertices,
        );
        let mut expected = vec![CLEAR; (SIZE * SIZE) as usize];
        for polygon in polygons {
            let near = |axis: usize| {
                let places = polygon.iter().map(|point| point[axis]);
                let (least, greatest) = (places.clone().fold(f32::MAX, f32::min), places.fold(0.0, f32::max));
                (least - 6.0) as u32..SIZE.min(greatest as u32 + 6)
            };
            for pixel @ [x, y] in near(1).flat_map(|y| near(0).map(move |x| [x, y])) {
                let (is_inner, counts) = (contains(polygon, pixel), &mut expected[(y * SIZE + x) as usize]);
                counts[0] += u8::from(if mode == Mode::OVERESTIMATE {
                    touches(polygon, pixel, extra)
                } else {
                    is_inner
                });
                counts[1] += u8::from(is_inner);
            }
        }
        canvas.expect(|x, y| expected[(y * SIZE + x) as usize]);
    }
}

#[test]
fn random_triangles_cover_the_pixels_that_they_touch_or_contain() {
    on_every_instruction_set(|| {
        let mut random = fastrand::Rng::with_seed(7);
        // Coarse grids give corners and edges on those of pixels and tiles, and triangles with no area.
        let triangles = Vec::from_iter((0..120).map(|index| {
            let (reach, steps) = ([1, 2, 9, 70][index % 4], [1, 2, 256][index % 3]);
            let centre = [(); 2].map(|()| random.i32(0..SIZE as i32));
            let corner = |_| {
                centre.map(|axis| {
                    axis as f32 + random.i32(-reach * steps..=reach * steps) as f32 / steps as f32
                })
            };
            Vec::from_iter((0..3).map(corner))
        }));
        for samples in [vk::SampleCountFlags::TYPE_1, vk::SampleCountFlags::TYPE_4] {
            let canvas = Canvas::on(gpu_with(&[CONSERVATIVE]), SIZE, |options| options.samples = samples);
            // Few triangles are set up one by one, and many by the kernel.
            for triangles in [&triangles[..8], &triangles] {
                check(&canvas, &counting(), &canvas.numbered_vertices(&triangles.concat()), triangles);
            }
        }
    });
}

#[test]
fn a_clipped_triangle_has_no_inner_edges() {
    let canvas = Canvas::using(&[CONSERVATIVE], SIZE);
    // Each depth plane cuts one edge in half, and takes a quarter from the edge that crosses both.
    let vertices = [([8.0, 8.0], -0.5), ([120.0, 24.0], 0.5), ([40.0, 120.0], 1.5)];
    let left = vec![[64.0, 16.0], [120.0, 24.0], [80.0, 72.0], [32.0, 92.0], [16.0, 36.0]];
    check(&canvas, &counting(), &vertices.map(|(point, depth)| canvas.vertex(point, depth, RED)), &[left]);
}

#[test]
fn lines_are_rectangles_and_points_are_squares() {
    let canvas = Canvas::using(&[CONSERVATIVE], SIZE);
    let square = |[x, y]: Point, half: f32| {
        vec![[x - half, y - half], [x + half, y - half], [x + half, y + half], [x - half, y + half]]
    };
    // The first line goes along (4, 3), so half of its width is (-1.5, 2). The last one has no length.
    let ends = [[10.25, 20.0], [90.25, 80.0], [63.0, 100.0], [63.0, 120.5], [110.0, 10.5], [110.0, 10.5]];
    let mut rectangles = vec![
        vec![[8.75, 22.0], [11.75, 18.0], [91.75, 78.0], [88.75, 82.0]],
        vec![[60.5, 100.0], [65.5, 100.0], [65.5, 120.5], [60.5, 120.5]],
    ];
    let lines = Graphics {
        topology: Topology::LINE_LIST,
        rasterization: flat().rasterization.line_width(5.0),
        ..counting()
    };
    check(&canvas, &lines, &canvas.numbered_vertices(&ends[..4]), &rectangles);

    let mut over = state(Mode::OVERESTIMATE, 0.0);
    let rasterization = flat().rasterization.line_width(5.0).push_next(&mut over);
    let dot = [canvas.vertex(ends[4], 0.0, RED), canvas.vertex(ends[5], 0.0, GREEN)];
    canvas.paint(&Graphics { topology: Topology::LINE_LIST, rasterization, ..smooth() }, &dot);
    canvas.expect(|x, y| if within([107, 7, 113, 14], x, y) { RED } else { CLEAR });

    let mut points = Graphics { topology: Topology::POINT_LIST, ..counting() };
    points.shaders[0] = Shader::vertex(
        "layout(location = 0) in vec4 position;
        void main() { gl_Position = position; gl_PointSize = 3.5; }",
    );
    let centres = [[20.0, 20.0], [62.25, 65.75], [100.5, 30.125]];
    rectangles = centres.map(|centre| square(centre, 1.75)).into();
    check(&canvas, &points, &canvas.numbered_vertices(&centres), &rectangles);
}

/// Draws vertices in colours that are interpolated.
fn smooth() -> Graphics<'static> {
    shaded(Shader::fragment(
        "layout(location = 0) in vec4 color;
        layout(location = 0) out vec4 result;
        void main() { result = color; }",
    ))
}

#[test]
fn a_triangle_with_no_area_faces_back_and_has_the_values_of_its_provoking_vertex() {
    let canvas =
        Canvas::on(gpu_with(&[CONSERVATIVE]), 16, |options| options.depth = Some(vk::Format::D32_SFLOAT));
    let vertices = [([9.5, 3.5], 0.25, RED), ([2.5, 3.5], 0.5, GREEN), ([12.5, 3.5], 0.75, BLUE)]
        .map(|(point, depth, color)| canvas.vertex(point, depth, color));
    for (cull_mode, is_drawn) in [(vk::CullModeFlags::FRONT, true), (vk::CullModeFlags::BACK, false)] {
        let mut state = state(Mode::OVERESTIMATE, 0.0);
        let rasterization = flat().rasterization.cull_mode(cull_mode).push_next(&mut state);
        canvas.paint(
            &Graphics { rasterization, depth_stencil: depth_test(vk::CompareOp::LESS), ..smooth() },
            &vertices,
        );
        let is_covered = |x, y| is_drawn && within([2, 3, 13, 4], x, y);
        canvas.expect(|x, y| if is_covered(x, y) { RED } else { CLEAR });
        let depths =
            Vec::from_iter((0..256).map(|pixel| if is_covered(pixel % 16, pixel / 16) { 0.25 } else { 1.0 }));
        assert_eq!(canvas.gpu.download::<f32>(&canvas.target.attachments[1], 0), depths);
    }
}

#[test]
fn dynamic_estimates_take_part_in_the_depth_test_and_hide_only_what_they_cover() {
    let gpu = gpu_with(&[CONSERVATIVE, DYNAMIC_STATE_3]);
    let canvas = Canvas::on(gpu, SIZE, |options| options.depth = Some(vk::Format::D16_UNORM));
    let dynamic = vec![
        vk::DynamicState::CONSERVATIVE_RASTERIZATION_MODE_EXT,
        vk::DynamicState::EXTRA_PRIMITIVE_OVERESTIMATION_SIZE_EXT,
    ];
    let pipeline =
        canvas.pipeline(&Graphics { dynamic, depth_stencil: depth_test(vk::CompareOp::LESS), ..flat() });
    let triangle = [[10.0, 12.5], [120.25, 40.0], [50.0, 118.0]];
    let draws: [(Mode, f32, f32, Color); 4] = [
        (Mode::OVERESTIMATE, 0.0, 0.5, GREEN),
        (Mode::UNDERESTIMATE, 3.0, 0.25, RED),
        (Mode::OVERESTIMATE, 2.0, 0.75, BLUE),
        (Mode::DISABLED, 4.0, 0.6, BLUE),
    ];
    canvas.render(|commands| {
        for (mode, extra, depth, color) in draws {
            command!(
                commands,
                ext::extended_dynamic_state3::cmd_set_conservative_rasterization_mode_ext(mode)
            );
            command!(
                commands,
                ext::extended_dynamic_state3::cmd_set_extra_primitive_overestimation_size_ext(extra)
            );
            canvas.draw(commands, &pipeline, &triangle.map(|point| canvas.vertex(point, depth, color)));
        }
    });
    canvas.expect(|x, y| match [x, y] {
        pixel if contains(&triangle, pixel) => RED,
        pixel if touches(&triangle, pixel, 0.0) => GREEN,
        pixel if touches(&triangle, pixel, 2.0) => BLUE,
        _ => CLEAR,
    });
}

#[test]
fn no_fragment_is_fully_covered_without_an_estimate() {
    let canvas = Canvas::using(&[CONSERVATIVE], 16);
    canvas.paint(&counting(), &canvas.everything(0.0, RED));
    canvas.expect(|_, _| [1, 0, 0, 0]);
}
