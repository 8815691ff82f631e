//! The specification's rules for primitives, in the plainest form, to work out what a draw must give.

use ash::vk::{self, PrimitiveTopology as Topology};

pub const TOPOLOGIES: [Topology; 6] = [
    Topology::POINT_LIST,
    Topology::LINE_LIST,
    Topology::LINE_STRIP,
    Topology::TRIANGLE_LIST,
    Topology::TRIANGLE_STRIP,
    Topology::TRIANGLE_FAN,
];

/// The list topology of the same class.
pub fn list_of(topology: Topology) -> Topology {
    match topology {
        Topology::LINE_STRIP => Topology::LINE_LIST,
        Topology::TRIANGLE_STRIP | Topology::TRIANGLE_FAN => Topology::TRIANGLE_LIST,
        list => list,
    }
}

/// The vertices of each complete primitive, the provoking vertex first.
pub fn primitives<T: Copy>(topology: Topology, vertices: &[T]) -> Vec<Vec<T>> {
    let equation = |i: usize| match topology {
        Topology::POINT_LIST => vec![i],
        Topology::LINE_LIST => vec![2 * i, 2 * i + 1],
        Topology::LINE_STRIP => vec![i, i + 1],
        Topology::TRIANGLE_LIST => vec![3 * i, 3 * i + 1, 3 * i + 2],
        Topology::TRIANGLE_STRIP => vec![i, i + 1 + i % 2, i + 2 - i % 2],
        Topology::TRIANGLE_FAN => vec![i + 1, i + 2, 0],
        _ => panic!("no equation for {topology:?}"),
    };
    (0..).map_while(|i| equation(i).into_iter().map(|index| vertices.get(index).copied()).collect()).collect()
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
