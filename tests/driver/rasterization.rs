//! Which pixels a triangle covers, and what is interpolated for them.

use ash::vk;
use fastrand::Rng;
use harness::{Graphics, Shader, vulkan};

use crate::support::canvas::{Canvas, flat, full_screen, shaded};
use crate::support::geometry::{Point, centre, covers, rect_2d, within};
use crate::support::{CLEAR, GREEN, RED, WHITE, numbered, to_floats, to_levels};

#[test]
fn a_centre_on_an_edge_belongs_to_a_top_or_left_edge() {
    let canvas = Canvas::new(8);
    let corners = [centre(1, 1), centre(1, 5), centre(5, 1), centre(5, 1), centre(1, 5), centre(5, 5)];
    let colors = [RED, RED, RED, GREEN, GREEN, GREEN];
    let vertices: Vec<_> = (0..6).map(|i| canvas.vertex(corners[i], 0.0, colors[i])).collect();
    canvas.paint(&flat(), &vertices);
    canvas.expect(|x, y| match within([1, 1, 5, 5], x, y) {
        true if x + y < 6 => RED,
        true => GREEN,
        false => CLEAR,
    });
}

#[test]
fn random_triangles_cover_exactly_the_centres_that_the_rule_gives() {
    let canvas = Canvas::new(128);
    let mut random = Rng::with_seed(2);
    // Large ones go first, under the rest. Half-pixel corners put many centres on edges.
    let mut triangle = |number: usize| -> [Point; 3] {
        let (reach, steps) = ([128, 40, 10, 3][number / 30], [2, 256][number % 2]);
        let origin = [(); 2].map(|()| random.i32(0..=128 - reach) as f32);
        [(); 3].map(|()| origin.map(|start| start + random.i32(0..=reach * steps) as f32 / steps as f32))
    };
    let triangles: Vec<_> = (0..120).map(&mut triangle).collect();
    let vertices =
        (0..).zip(&triangles).flat_map(|(i, corners)| corners.map(|at| canvas.vertex(at, 0.0, numbered(i))));
    canvas.paint(&flat(), &vertices.collect::<Vec<_>>());
    canvas.expect(|x, y| {
        let top = triangles.iter().rposition(|&triangle| covers(triangle, centre(x, y)));
        top.map_or(CLEAR, |number| numbered(number as u32))
    });
}

#[test]
fn a_mesh_covers_each_pixel_once_even_where_it_is_clipped() {
    let canvas = Canvas::new(128);
    let mut random = Rng::with_seed(3);
    // A jittered grid in perspective, whose outer ring is far beyond any guard band.
    let lines: Vec<f32> =
        [-90_000.0].into_iter().chain((0..15u8).map(|i| f32::from(i) * 9.0)).chain([70_000.0]).collect();
    let mut corner = |index: usize| {
        let point = [lines[index % 17], lines[index / 17]].map(|pixels| pixels + 4.0 * random.f32());
        let ([position, color], w) = (canvas.vertex(point, 0.5, [1; 4]), 0.5 + 3.0 * random.f32());
        [position.map(|coordinate| coordinate * w), color]
    };
    let grid: Vec<_> = (0..17 * 17).map(&mut corner).collect();
    let cells = (0..16).flat_map(|row| (0..16).map(move |column| row * 17 + column));
    let vertices: Vec<_> =
        cells.flat_map(|cell| [0, 17, 1, 1, 17, 18].map(|step| grid[cell + step])).collect();

    let one = vk::BlendFactor::ONE;
    let add = harness::ALPHA_BLEND
        .src_color_blend_factor(one)
        .dst_color_blend_factor(one)
        .dst_alpha_blend_factor(one);
    canvas.paint(&Graphics { blend: vec![add], ..flat() }, &vertices);
    canvas.expect(|_, _| [1; 4]);
}

#[test]
fn inputs_are_interpolated_in_perspective_unless_they_opt_out() {
    let canvas = Canvas::new(64);
    // The right edge is three times as far away as the left.
    let vertices = canvas.everything(0.5, CLEAR).map(|[position, _]| match position[0] > 0.0 {
        true => [position.map(|coordinate| 3.0 * coordinate), [1.0; 4]],
        false => [position, [0.0; 4]],
    });
    for qualifier in ["smooth", "noperspective"] {
        let fragment = Shader::fragment(&format!(
            "layout(location = 0) {qualifier} in vec4 color;
            layout(location = 0) out vec4 result;
            void main() {{ result = vec4(color.r, gl_FragCoord.w, gl_FragCoord.xy / 64.0); }}"
        ));
        canvas.paint(&shaded(fragment), &vertices);
        canvas.expect_near(1, |x, y| {
            let [across, down] = centre(x, y).map(|pixels| pixels / 64.0);
            let inverse_w = 1.0 - across + across / 3.0;
            let value = if qualifier == "smooth" { across / 3.0 / inverse_w } else { across };
            to_levels([value, inverse_w, across, down])
        });
    }
}

#[test]
fn derivatives_hold_beside_discarded_and_uncovered_pixels() {
    let canvas = Canvas::new(16);
    let fragment = Shader::fragment(
        "layout(location = 0) out vec4 result;
        void main() {
            float value = 3.0 * gl_FragCoord.x + 7.0 * gl_FragCoord.y;
            result = vec4(dFdx(value), dFdy(value), fwidth(value), 255) / 255.0;
            if (int(gl_FragCoord.x) == 6) discard;
        }",
    );
    canvas.paint(&shaded(fragment), &canvas.rectangle([3, 5, 11, 6], 0.0, WHITE));
    canvas.expect(|x, y| if within([3, 5, 11, 6], x, y) && x != 6 { [3, 7, 10, 255] } else { CLEAR });
}

#[test]
fn the_viewport_and_the_scissor_change_between_draws() {
    let canvas = Canvas::new(128);
    let mut graphics = full_screen(
        "layout(push_constant) uniform Constants { vec4 color; };
        layout(location = 0) out vec4 result;
        void main() { result = color; }",
    );
    graphics.dynamic = vec![vk::DynamicState::VIEWPORT, vk::DynamicState::SCISSOR];
    let pipeline = canvas.pipeline(&graphics);
    let draws = [([5, 9, 100, 70], [20, 0, 128, 65], RED), ([0, 0, 128, 128], [63, 61, 67, 127], GREEN)];
    canvas.render(|commands| {
        commands.bind(&pipeline);
        for (viewport, scissor, color) in draws {
            let [x, y, right, bottom] = viewport.map(|pixels| pixels as f32);
            let viewport =
                vk::Viewport { x, y, width: right - x, height: bottom - y, min_depth: 0.0, max_depth: 1.0 };
            vulkan!(canvas.gpu.cmd_set_viewport(commands.handle, 0, &[viewport]));
            vulkan!(canvas.gpu.cmd_set_scissor(commands.handle, 0, &[rect_2d(scissor)]));
            commands.push(&pipeline, &to_floats(color));
            commands.draw(0..3, 0..1);
        }
    });
    canvas.expect(|x, y| {
        let top =
            draws.iter().rfind(|&&(viewport, scissor, _)| within(viewport, x, y) && within(scissor, x, y));
        top.map_or(CLEAR, |&(.., color)| color)
    });
}
