//! Patches, and how the tessellator divides each domain.
//!
//! The specification fixes the points on a domain's edges and the number inside, but not which triangles
//! join them. So the triangles are checked by their number, their winding and the area that they cover.

use std::collections::BTreeSet;

use ash::vk::{self, PrimitiveTopology as Topology, TessellationDomainOrigin as Origin};
use harness::extensions::{DYNAMIC_STATE_2, LIST_RESTART, TRANSFORM_FEEDBACK};
use harness::{Graphics, Shader, VertexBuffer, command};

use crate::support::assert_same;
use crate::support::canvas::Canvas;
use crate::support::capture::{RECORD, index_shader, unrasterized};
use crate::support::geometry::area;

/// The four outer levels, then the two inner ones.
type Levels = [f32; 6];
type Coordinate = [f32; 3];

const SPACINGS: [&str; 3] = ["equal_spacing", "fractional_even_spacing", "fractional_odd_spacing"];
const LEVELS: [Levels; 6] = [
    [1.0; 6],
    [4.0; 6],
    [1.0, 2.5, 7.0, 3.2, 5.5, 2.0],
    [3.0, 1.0, 0.2, 6.0, 1.0, -4.0],
    [1.0, 1.0, 1.0, 1.0, 3.0, 8.7],
    [63.0, 1.0, 17.3, 1000.0, 21.0, 9.0],
];
const TOLERANCE: f32 = 1e-3;

/// The coordinates that each patch gives, under the `layout` of an evaluation shader.
fn tessellate(canvas: &Canvas, layout: &str, origin: Origin, patches: &[Levels]) -> Vec<Vec<Coordinate>> {
    let vertex = Shader::vertex(
        "layout(location = 0) in vec4 outer;
        layout(location = 1) in vec2 inner;
        layout(location = 0) out mat2x4 levels;
        void main() { levels = mat2x4(outer, inner.xyxy); }",
    );
    let control = Shader::control(
        "layout(vertices = 1) out;
        layout(location = 0) in mat2x4 levels[];
        void main() {
            for (int i = 0; i < 4; i++) gl_TessLevelOuter[i] = levels[0][0][i];
            for (int i = 0; i < 2; i++) gl_TessLevelInner[i] = levels[0][1][i];
        }",
    );
    let evaluation = Shader::evaluation(&format!(
        "layout({layout}) in; {RECORD}
        void main() {{ record = uvec4(floatBitsToUint(gl_TessCoord), gl_PrimitiveID); }}"
    ));
    let graphics = Graphics {
        vertex_buffers: vec![VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[4, 2])],
        patch_control_points: 1,
        domain_origin: Some(origin),
        ..unrasterized(Topology::PATCH_LIST, [vertex, control, evaluation])
    };
    let records = canvas.capture(&graphics, |commands| {
        commands.bind_vertices(0, canvas.gpu.buffer(patches));
        commands.draw(0..patches.len() as u32, 0..1);
    });
    assert!(records.is_sorted_by_key(|record| record[3]), "patches are out of order");
    let mut coordinates = vec![Vec::new(); patches.len()];
    for [u, v, w, patch] in records {
        coordinates[patch as usize].push([u, v, w].map(f32::from_bits));
    }
    coordinates
}

/// A level after clamping, and the number of segments that it rounds to.
fn rounded(spacing: &str, level: f32) -> (f32, usize) {
    let (least, most, step) = match spacing {
        "equal_spacing" => (1, 64, 1),
        "fractional_even_spacing" => (2, 64, 2),
        _ => (1, 63, 2),
    };
    let level = level.clamp(least as f32, most as f32);
    let segments = (least..).step_by(step).find(|&segments| segments as f32 >= level).unwrap();
    (if step == 1 { segments as f32 } else { level }, segments)
}

/// Checks that these positions cut the edge from 0 to 1 as `level` asks.
#[track_caller]
fn assert_spacing(mut positions: Vec<f32>, spacing: &str, level: f32, what: &str) {
    positions.sort_by(f32::total_cmp);
    positions.dedup();
    let (level, segments) = rounded(spacing, level);
    assert_eq!(positions.len(), segments + 1, "{what}: {positions:?}");
    assert_eq!([positions[0], positions[segments]], [0.0, 1.0], "{what}");
    let mirrored =
        positions.iter().zip(positions.iter().rev()).all(|(near, far)| (near + far - 1.0).abs() < TOLERANCE);
    assert!(mirrored, "{what}: {positions:?} is not symmetrical");

    // All but two segments are of one length. Those two are shorter, unless the level needs no rounding.
    let mut lengths = Vec::from_iter(positions.windows(2).map(|pair| pair[1] - pair[0]));
    lengths.sort_by(f32::total_cmp);
    let shorter = if level == segments as f32 { 0 } else { 2 };
    assert!(
        lengths[shorter..].iter().all(|length| lengths[segments - 1] - length < TOLERANCE),
        "{what}: {lengths:?}"
    );
}

/// The numbers of points on the boundary of a triangle or a quad, and inside it.
fn point_counts(domain: &str, spacing: &str, levels: Levels) -> (usize, usize) {
    let (edges, inner) = if domain == "quads" { (4, &levels[4..]) } else { (3, &levels[4..5]) };
    let boundary = levels[..edges].iter().map(|&level| rounded(spacing, level).1).sum();
    if boundary == edges && inner.iter().all(|&level| rounded(spacing, level).1 == 1) {
        return (boundary, 0);
    }
    // Once anything is divided, an inner level of 1 counts as a little more.
    let inner = Vec::from_iter(inner.iter().map(|level| rounded(spacing, level.max(1.01)).1));
    let inside = match inner[..] {
        [across, down] => (across - 1) * (down - 1),
        _ => (0..=inner[0] - 2).rev().step_by(2).map(|ring| (3 * ring).max(1)).sum(),
    };
    (boundary, inside)
}

fn distinct(points: &[Coordinate]) -> BTreeSet<[u32; 3]> {
    points.iter().map(|point| point.map(f32::to_bits)).collect()
}

#[test]
fn triangles_and_quads_are_covered_once_with_each_edge_at_its_own_level() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    // The coordinate that is constant along each edge, and its value.
    let triangle = ("triangles", &[(0, 0.0), (1, 0.0), (2, 0.0)][..], 1.0);
    let quad = ("quads", &[(0, 0.0), (1, 0.0), (0, 1.0), (1, 1.0)][..], 2.0);
    for (domain, edges, twice_the_area) in [triangle, quad] {
        for spacing in SPACINGS {
            let patches = tessellate(&canvas, &format!("{domain}, {spacing}"), Origin::UPPER_LEFT, &LEVELS);
            for (levels, points) in LEVELS.into_iter().zip(patches) {
                let what = format!("{domain}, {spacing}, {levels:?}");
                for (&(axis, value), level) in edges.iter().zip(levels) {
                    let along =
                        points.iter().filter(|point| point[axis] == value).map(|point| point[(axis + 1) % 2]);
                    assert_spacing(along.collect(), spacing, level, &what);
                }
                let (boundary, inside) = point_counts(domain, spacing, levels);
                assert_eq!(points.len(), 3 * (boundary + 2 * inside - 2), "{what}: corners");
                let areas = points
                    .as_chunks::<3>()
                    .0
                    .iter()
                    .map(|corners| area(corners.map(|[u, v, _]| [u, v])).abs());
                assert!((areas.sum::<f64>() - twice_the_area).abs() < 1e-3, "{what}: area");
            }
        }
    }
}

#[test]
fn the_winding_follows_the_shader_and_the_origin() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    for domain in ["triangles", "quads"] {
        for (order, origin, sign) in [
            ("ccw", Origin::UPPER_LEFT, 1.0),
            ("cw", Origin::UPPER_LEFT, -1.0),
            ("ccw", Origin::LOWER_LEFT, -1.0),
            ("cw", Origin::LOWER_LEFT, 1.0),
        ] {
            let points = tessellate(&canvas, &format!("{domain}, {order}"), origin, &LEVELS).concat();
            let wound = |corners: &[Coordinate; 3]| sign * area(corners.map(|[u, v, _]| [u, v])) > 0.0;
            assert!(
                !points.is_empty() && points.as_chunks().0.iter().all(wound),
                "{domain}, {order}, {origin:?}"
            );
        }
    }
}

#[test]
fn isolines_are_evenly_apart_and_each_is_cut_by_the_spacing() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    for spacing in SPACINGS {
        let patches = tessellate(&canvas, &format!("isolines, {spacing}"), Origin::UPPER_LEFT, &LEVELS);
        for (levels, points) in LEVELS.into_iter().zip(patches) {
            let (what, lines) = (format!("{spacing}, {levels:?}"), rounded("equal_spacing", levels[0]).1);
            assert_eq!(points.len(), 2 * lines * rounded(spacing, levels[1]).1, "{what}: ends");
            for line in 0..lines {
                let on_line =
                    points.iter().filter(|point| (point[1] - line as f32 / lines as f32).abs() < TOLERANCE);
                assert_spacing(on_line.map(|point| point[0]).collect(), spacing, levels[1], &what);
            }
        }
    }
}

#[test]
fn point_mode_gives_each_vertex_once() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    for domain in ["triangles", "quads", "isolines"] {
        let [joined, apart] = ["", ", point_mode"]
            .map(|mode| tessellate(&canvas, &format!("{domain}{mode}"), Origin::UPPER_LEFT, &LEVELS));
        for (joined, apart) in joined.iter().zip(&apart) {
            assert!(!apart.is_empty());
            assert_eq!(
                (distinct(apart), apart.len()),
                (distinct(joined), distinct(joined).len()),
                "{domain}"
            );
        }
    }
}

#[test]
fn a_patch_is_discarded_by_any_outer_level_of_its_domain_that_is_not_positive() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 1);
    let mut patches = [[2.0; 6]; 6];
    for (edge, level) in [0.0, f32::NAN, -1.0, 0.0, 0.0, 0.0].into_iter().enumerate() {
        patches[edge][edge] = level;
    }
    for (domain, edges) in [("isolines", 2), ("triangles", 3), ("quads", 4)] {
        let discarded = Vec::from_iter(
            tessellate(&canvas, domain, Origin::UPPER_LEFT, &patches).iter().map(Vec::is_empty),
        );
        assert_eq!(discarded, Vec::from_iter((0..6).map(|edge| edge < edges)), "{domain}");
    }
}

#[test]
fn patches_of_1_to_32_points_restart_and_share_their_outputs_across_a_barrier() {
    let canvas = Canvas::using(&[TRANSFORM_FEEDBACK, LIST_RESTART, DYNAMIC_STATE_2], 1);
    let control = Shader::control(
        "layout(vertices = 32) out;
        layout(location = 0) in uint index[];
        layout(location = 0) out uint weighted[];
        layout(location = 1) patch out uvec2 summary;
        void main() {
            weighted[gl_InvocationID] = gl_InvocationID < gl_PatchVerticesIn ? index[gl_InvocationID] * (gl_InvocationID + 1) : 0;
            barrier();
            if (gl_InvocationID == 20) {
                summary = uvec2(0, gl_PatchVerticesIn);
                for (int i = 0; i < 32; i++) summary.x += weighted[i];
                gl_TessLevelOuter[0] = gl_TessLevelOuter[1] = 1.0;
            }
        }",
    );
    let evaluation = Shader::evaluation(&format!(
        "layout(isolines) in;
        layout(location = 0) in uint weighted[];
        layout(location = 1) patch in uvec2 summary;
        {RECORD}
        void main() {{ record = uvec4(summary, weighted[summary.y - 1], gl_PatchVerticesIn); }}"
    ));
    let graphics = Graphics {
        primitive_restart: true,
        dynamic: vec![vk::DynamicState::PATCH_CONTROL_POINTS_EXT],
        ..unrasterized(Topology::PATCH_LIST, [index_shader(), control, evaluation])
    };
    let runs = [Vec::from_iter(3..48), Vec::from_iter(100..170)];
    let indices = runs.join(&u32::MAX);
    let found = canvas.capture(&graphics, |commands| {
        commands.bind_indices(canvas.gpu.buffer(&indices), vk::IndexType::UINT32);
        for size in 1..=32 {
            command!(commands, ext::extended_dynamic_state2::cmd_set_patch_control_points_ext(size));
            commands.draw_indexed(0..indices.len() as u32, 0, 0..1);
        }
    });
    let mut expected = Vec::new();
    for size in 1..=32 {
        for patch in runs.iter().flat_map(|run| run.chunks_exact(size as usize)) {
            let sum = (1..).zip(patch).map(|(weight, index)| weight * index).sum();
            expected.extend([[sum, size, size * patch[size as usize - 1], 32]; 2]);
        }
    }
    assert_same(&found, &expected, "both ends of each patch's line");
}
