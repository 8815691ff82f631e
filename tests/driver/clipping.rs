//! The view volume, and the shader's own clip and cull distances.

use ash::vk::PrimitiveTopology as Topology;
use harness::{Graphics, Shader};

use crate::support::canvas::{Canvas, flat, shaded};
use crate::support::geometry::{centre, within};
use crate::support::{BLUE, CLEAR, GREEN, RED, WHITE, to_levels};

fn smooth() -> Graphics<'static> {
    shaded(Shader::fragment(
        "layout(location = 0) in vec4 color;
        layout(location = 0) out vec4 result;
        void main() { result = color; }",
    ))
}

/// Draws in flat colour, with a statement that sets distances from `pixel`, the position on a target of 32.
fn with_distances(statement: &str) -> Graphics<'static> {
    let mut graphics = flat();
    graphics.shaders[0] = Shader::vertex(&format!(
        "layout(location = 0) in vec4 position;
        layout(location = 1) in vec4 tint;
        layout(location = 0) out vec4 color;
        void main() {{
            gl_Position = position;
            gl_PointSize = 1.0;
            color = tint;
            vec2 pixel = (position.xy + 1.0) * 16.0;
            {statement}
        }}"
    ));
    graphics
}

#[test]
fn the_near_and_far_planes_cut_triangles_and_keep_their_colours() {
    let canvas = Canvas::new(32);
    // Depth runs from -0.5 at the left to 1.5 at the right.
    let vertices = canvas
        .everything(0.0, CLEAR)
        .map(|[[x, y, ..], _]| [[x, y, x + 0.5, 1.0], [(x + 1.0) / 2.0, (y + 1.0) / 2.0, 0.0, 1.0]]);
    canvas.paint(&smooth(), &vertices);
    canvas.expect_near(1, |x, y| {
        let [across, down] = centre(x, y).map(|pixels| pixels / 32.0);
        if (8..24).contains(&x) { to_levels([across, down, 0.0, 1.0]) } else { CLEAR }
    });
}

#[test]
fn a_triangle_keeps_its_flat_colour_when_its_provoking_vertex_is_cut_off() {
    let canvas = Canvas::new(32);
    let corners = [([0.0, 0.0], -1.0, GREEN), ([0.0, 64.0], -1.0, RED), ([32.0, 0.0], 1.0, BLUE)];
    canvas.paint(&flat(), &corners.map(|(point, depth, color)| canvas.vertex(point, depth, color)));
    canvas.expect(|x, y| if x >= 16 && 2 * x + y < 63 { GREEN } else { CLEAR });
}

#[test]
fn a_floor_that_runs_behind_the_eye_ends_at_the_horizon() {
    let canvas = Canvas::new(32);
    // One unit below the eye and up to 8 ahead, so its far edge is 1/8 below the middle.
    let corner = |x: f32, ahead: f32| [[x, 1.0, (ahead - 0.5) / 2.0, ahead], [1.0; 4]];
    let vertices = [corner(-50.0, 8.0), corner(50.0, 8.0), corner(-50.0, -3.0), corner(50.0, -3.0)];
    canvas.paint(&Graphics { topology: Topology::TRIANGLE_STRIP, ..flat() }, &vertices);
    canvas.expect(|_, y| if y >= 18 { WHITE } else { CLEAR });
}

#[test]
fn lines_are_cut_and_points_are_dropped_outside_the_depth_range() {
    let canvas = Canvas::new(32);
    let line = [canvas.vertex([0.0, 4.5], -0.5, RED), canvas.vertex([32.0, 4.5], 1.5, GREEN)];
    canvas.paint(&Graphics { topology: Topology::LINE_LIST, ..flat() }, &line);
    // Drawn by the diamond rule, a line may gain or lose a pixel at either end.
    let at_an_end = |x, y| y == 4 && [7, 8, 23, 24].contains(&x);
    canvas.expect(|x, y| (!at_an_end(x, y)).then_some(if within([8, 4, 24, 5], x, y) { RED } else { CLEAR }));

    let points =
        [(1, -0.01), (2, 0.0), (3, 1.0), (4, 1.01)].map(|(x, depth)| canvas.vertex(centre(x, 9), depth, RED));
    canvas.paint(&Graphics { topology: Topology::POINT_LIST, ..flat() }, &points);
    canvas.expect(|x, y| if within([2, 9, 4, 10], x, y) { RED } else { CLEAR });
}

#[test]
fn clip_distances_keep_what_is_inside_them_all() {
    let canvas = Canvas::new(32);
    let graphics = with_distances(
        "gl_ClipDistance[0] = pixel.x - 5.0;
        gl_ClipDistance[1] = 27.0 - pixel.y;
        gl_ClipDistance[2] = 40.5 - pixel.x - pixel.y;",
    );
    let expected = |x, y| if x >= 5 && y < 27 && x + y < 40 { GREEN } else { CLEAR };
    canvas.paint(&graphics, &canvas.everything(0.0, GREEN));
    canvas.expect(expected);

    let points: Vec<_> = (0..1024).map(|i| canvas.vertex(centre(i % 32, i / 32), 0.0, GREEN)).collect();
    canvas.paint(&Graphics { topology: Topology::POINT_LIST, ..graphics }, &points);
    canvas.expect(expected);
}

#[test]
fn a_cull_distance_drops_only_primitives_that_are_wholly_outside() {
    let canvas = Canvas::new(32);
    let vertices = [canvas.rectangle([0, 0, 8, 32], 0.0, RED), canvas.rectangle([10, 0, 20, 32], 0.0, GREEN)];
    canvas.paint(&with_distances("gl_CullDistance[0] = pixel.x - 15.0;"), &vertices.concat());
    canvas.expect(|x, _| if (10..20).contains(&x) { GREEN } else { CLEAR });
}
