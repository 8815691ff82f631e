//! The specification's rules for primitives, in the plainest form, to work out what a draw must give.

use ash::vk::{self, PrimitiveTopology as Topology, ProvokingVertexModeEXT as Provoking};

/// All but patches, which mean nothing without tessellation.
pub const TOPOLOGIES: [Topology; 10] = [
    Topology::POINT_LIST,
    Topology::LINE_LIST,
    Topology::LINE_STRIP,
    Topology::TRIANGLE_LIST,
    Topology::TRIANGLE_STRIP,
    Topology::TRIANGLE_FAN,
    Topology::LINE_LIST_WITH_ADJACENCY,
    Topology::LINE_STRIP_WITH_ADJACENCY,
    Topology::TRIANGLE_LIST_WITH_ADJACENCY,
    Topology::TRIANGLE_STRIP_WITH_ADJACENCY,
];

/// The plain list of the same class.
pub fn list_of(topology: Topology) -> Topology {
    match equation(topology, 0, 1).len() {
        1 => Topology::POINT_LIST,
        2 | 4 => Topology::LINE_LIST,
        _ => Topology::TRIANGLE_LIST,
    }
}

/// The vertices of primitive `i`, in a draw of `count` vertices.
fn equation(topology: Topology, i: usize, count: usize) -> Vec<usize> {
    match topology {
        Topology::POINT_LIST => vec![i],
        Topology::LINE_LIST => vec![2 * i, 2 * i + 1],
        Topology::LINE_STRIP => vec![i, i + 1],
        Topology::TRIANGLE_LIST => vec![3 * i, 3 * i + 1, 3 * i + 2],
        Topology::TRIANGLE_STRIP => vec![i, i + 1 + i % 2, i + 2 - i % 2],
        Topology::TRIANGLE_FAN => vec![i + 1, i + 2, 0],
        Topology::LINE_LIST_WITH_ADJACENCY => (4 * i..4 * i + 4).collect(),
        Topology::LINE_STRIP_WITH_ADJACENCY => (i..i + 4).collect(),
        Topology::TRIANGLE_LIST_WITH_ADJACENCY => (6 * i..6 * i + 6).collect(),
        Topology::TRIANGLE_STRIP_WITH_ADJACENCY => {
            let last = i + 1 == count.saturating_sub(4) / 2;
            let steps = match (i, i % 2, last) {
                (0, _, true) => [0, 1, 2, 5, 4, 3],
                (0, _, false) => [0, 1, 2, 6, 4, 3],
                (_, 1, false) => [0, 3, 4, 6, 2, -2],
                (_, _, false) => [0, -2, 2, 6, 4, 3],
                (_, 1, true) => [0, 3, 4, 5, 2, -2],
                (_, _, true) => [0, -2, 2, 5, 4, 3],
            };
            steps.map(|step| (2 * i).wrapping_add_signed(step)).into()
        }
        _ => panic!("no equation for {topology:?}"),
    }
}

/// The vertices of each complete primitive, adjacent ones included, in the order of its equation.
pub fn primitives<T: Copy>(topology: Topology, vertices: &[T]) -> Vec<Vec<T>> {
    let primitive = |i| equation(topology, i, vertices.len()).into_iter();
    (0..).map_while(|i| primitive(i).map(|index| vertices.get(index).copied()).collect()).collect()
}

/// The corners of each primitive, in its winding order, with the provoking vertex first or last.
pub fn corners<T: Copy>(topology: Topology, provoking: Provoking, vertices: &[T]) -> Vec<Vec<T>> {
    let corners = |primitive: Vec<usize>| {
        let mut corners = match primitive[..] {
            [_, from, to, _] => vec![from, to],
            [a, _, b, _, c, _] => vec![a, b, c],
            _ => primitive,
        };
        // In every topology, the last vertex is the corner that the draw reaches last.
        while provoking == Provoking::LAST_VERTEX && corners.last() != corners.iter().max() {
            corners.rotate_right(1);
        }
        corners.into_iter().map(|place| vertices[place]).collect()
    };
    primitives(topology, &Vec::from_iter(0..vertices.len())).into_iter().map(corners).collect()
}

pub fn provoking_state(
    mode: Provoking,
) -> vk::PipelineRasterizationProvokingVertexStateCreateInfoEXT<'static> {
    vk::PipelineRasterizationProvokingVertexStateCreateInfoEXT::default().provoking_vertex_mode(mode)
}

/// In pixels, with y downwards.
pub type Point = [f32; 2];

/// Twice the signed area: positive for a counter-clockwise triangle, and exact on a sub-pixel grid.
pub fn area(triangle: [Point; 3]) -> f64 {
    let [a, b, c] = triangle.map(|point| point.map(f64::from));
    (c[0] - a[0]) * (b[1] - a[1]) - (b[0] - a[0]) * (c[1] - a[1])
}

/// Whether a sample is inside a triangle, or on its top or left edge.
pub fn covers([a, b, c]: [Point; 3], sample: Point) -> bool {
    let [b, c] = if area([a, b, c]) < 0.0 { [c, b] } else { [b, c] };
    [[a, b], [b, c], [c, a]].into_iter().all(|[from, to]| {
        // Counter-clockwise, a left edge runs down and a top edge runs left.
        let top_left = to[1] > from[1] || (to[1] == from[1] && to[0] < from[0]);
        let side = area([from, to, sample]);
        side > 0.0 || (side == 0.0 && top_left)
    })
}

pub fn centre(x: u32, y: u32) -> Point {
    [x as f32 + 0.5, y as f32 + 0.5]
}

/// Whether a pixel is between a rectangle's left, top, right and bottom edges.
pub fn within([left, top, right, bottom]: [u32; 4], x: u32, y: u32) -> bool {
    (left..right).contains(&x) && (top..bottom).contains(&y)
}

pub fn rect_2d([left, top, right, bottom]: [u32; 4]) -> vk::Rect2D {
    let offset = vk::Offset2D { x: left as i32, y: top as i32 };
    vk::Rect2D { offset, extent: vk::Extent2D { width: right - left, height: bottom - top } }
}
