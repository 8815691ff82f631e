//! Barycentric weights, and the values of inputs at each vertex.

use ash::vk::{self, PrimitiveTopology as Topology, ProvokingVertexModeEXT as Provoking};
use harness::extensions::{BARYCENTRIC, PROVOKING_VERTEX};
use harness::{Binding, Graphics, Shader};

use crate::support::canvas::{Canvas, Vertex, flat};
use crate::support::geometry::{TOPOLOGIES, centre, corners, provoking_state};

const SIZE: u32 = 32;
const FRAGMENTS: usize = (SIZE * SIZE) as usize;

/// What a fragment sees: its weights with perspective and without, and the numbers of its vertices. The last of
/// those is its primitive's number plus one.
type Seen = [[f32; 4]; 3];

/// Draws some positions, and gives the last fragment of each pixel that has one.
fn fragments(
    canvas: &Canvas,
    topology: Topology,
    mode: Provoking,
    positions: &[[f32; 4]],
) -> Vec<([f32; 2], Seen)> {
    let vertex = "layout(location = 0) in vec4 position;
        layout(location = 1) in vec4 tint;
        layout(location = 0) out int number;
        void main() { gl_Position = position; gl_PointSize = 2; number = int(tint.x); }";
    let fragment = format!(
        "#extension GL_EXT_fragment_shader_barycentric : require
        layout(location = 0) pervertexEXT in int number[];
        layout(binding = 0) buffer Seen {{ vec4 seen[][3]; }};
        void main() {{
            int pixel = int(gl_FragCoord.y) * {SIZE} + int(gl_FragCoord.x);
            vec4 numbers = vec4(gl_PrimitiveID + 1);
            for (int step = 0; step < 3; step++) numbers[(pixel + step) % 3] = number[(pixel + step) % 3];
            seen[pixel] = vec4[](gl_BaryCoordEXT.xyzz, gl_BaryCoordNoPerspEXT.xyzz, numbers);
        }}"
    );
    let (seen, mut provoking) = (canvas.gpu.buffer(&[Seen::default(); FRAGMENTS]), provoking_state(mode));
    let graphics = Graphics {
        shaders: vec![Shader::vertex(vertex), Shader::fragment(&fragment)],
        sets: vec![canvas.gpu.set(&[Binding::storage(seen)])],
        rasterization: flat().rasterization.push_next(&mut provoking),
        topology,
        ..flat()
    };
    let vertices: Vec<Vertex> = (0..).zip(positions).map(|(number, &at)| [at, [number as f32; 4]]).collect();
    canvas.paint(&graphics, &vertices);
    let pixels = (0..).map(|pixel| centre(pixel % SIZE, pixel / SIZE));
    pixels.zip(canvas.gpu.read::<Seen>(seen)).filter(|(_, seen)| seen[2][3] != 0.0).collect()
}

/// Checks that both kinds of weight lead back to the pixel, from the vertices that the fragment names.
fn check_weights(pixel: [f32; 2], [perspective, linear, numbers]: Seen, positions: &[[f32; 4]], reach: f32) {
    let vertex = |corner: usize| positions[numbers[corner] as usize];
    let sum = |term: &dyn Fn(usize) -> f32| (0..3).map(term).sum::<f32>();
    for axis in 0..2 {
        let projected =
            sum(&|at| perspective[at] * vertex(at)[axis]) / sum(&|at| perspective[at] * vertex(at)[3]);
        let on_the_screen = sum(&|at| linear[at] * vertex(at)[axis] / vertex(at)[3]);
        for found in [projected, on_the_screen].map(|place| (place + 1.0) * SIZE as f32 / 2.0) {
            assert!(
                (found - pixel[axis]).abs() <= reach,
                "{perspective:?} and {linear:?} at {pixel:?} give {found}"
            );
        }
    }
    assert!((sum(&|at| perspective[at]) - 1.0).abs() < 1e-4, "{perspective:?}");
}

#[test]
fn every_topology_numbers_its_vertices_as_the_table_says() {
    let canvas = Canvas::using(&[BARYCENTRIC, PROVOKING_VERTEX], SIZE);
    let mut random = fastrand::Rng::with_seed(3);
    let positions = Vec::from_iter((0..12).map(|_| {
        let ([x, y], w) = ([(); 2].map(|()| random.i32(-120..120) as f32 / 128.0), random.u32(1..5) as f32);
        [x * w, y * w, 0.5, w]
    }));
    for (topology, mode) in
        TOPOLOGIES.into_iter().flat_map(|it| [(it, Provoking::FIRST_VERTEX), (it, Provoking::LAST_VERTEX)])
    {
        let primitives = corners(topology, mode, &Vec::from_iter((0..12).map(|number| number as f32)));
        let found = fragments(&canvas, topology, mode, &positions);
        assert!(found.len() > 8, "{topology:?} draws too little");
        for (pixel, seen) in found {
            let vertices = &primitives[seen[2][3] as usize - 1];
            let expected = [0, 1, 2].map(|corner| vertices[corner.min(vertices.len() - 1)]);
            assert_eq!(seen[2][..3], expected, "{topology:?}, {mode:?}");
            assert!(seen[0][vertices.len()..3].iter().all(|&weight| weight == 0.0), "{topology:?}: {seen:?}");
            check_weights(pixel, seen, &positions, if vertices.len() == 3 { 0.01 } else { 1.0 });
        }
    }
}

#[test]
fn a_clipped_triangle_keeps_its_own_vertices() {
    let canvas = Canvas::using(&[BARYCENTRIC, PROVOKING_VERTEX], SIZE);
    let positions = [[-1.5, 1.0, 1.0, 2.0], [0.5, -3.0, -2.0, -1.0], [3.0, 2.0, 3.0, 4.0]];
    let found =
        fragments(&canvas, Topology::TRIANGLE_LIST, vk::ProvokingVertexModeEXT::LAST_VERTEX, &positions);
    assert!(found.len() > 100);
    for (pixel, seen) in found {
        assert_eq!(seen[2], [0.0, 1.0, 2.0, 1.0]);
        check_weights(pixel, seen, &positions, 0.05);
    }
}
