//! The geometry and the rays of the ray tracing scenes. They are made on the host, so every driver and Embree get the same.

use std::array;

use fastrand::Rng;

use crate::assets::{self, between};

/// The rays of a scene fill a square of this side.
pub const SIDE: u32 = 1024;
const EYE: [f32; 3] = [0.0, 0.0, 6.5];
/// No ray goes further.
pub const FAR: f32 = 20.0;

/// An origin and a direction, each with a word of padding.
pub type Ray = [[f32; 4]; 2];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RayKind {
    /// From the eye, through each pixel.
    Primary,
    /// From what the eye sees towards a light, ending at the first hit.
    Shadow,
    /// From what the eye sees, in a random direction.
    Scattered,
}

/// The distance of the boulder's surface from its centre, along a unit vector.
fn radius([x, y, z]: [f32; 3], phase: f32) -> f32 {
    1.0 + 0.1 * (7.0 * x + phase).sin() * (6.0 * y).sin() * (8.0 * z).cos()
        + 0.015 * (41.0 * x * y + 29.0 * z).sin()
}

/// The vertices and the indices of a bumpy sphere of `2 * slices * stacks` triangles. Its bumps move with `phase`.
pub fn boulder([slices, stacks]: [u32; 2], phase: f32) -> (Vec<[f32; 3]>, Vec<u32>) {
    let (vertices, indices) = assets::sphere(slices, stacks);
    let place = |&[x, y, z, ..]: &assets::Vertex| [x, y, z].map(|along| along * radius([x, y, z], phase));
    (vertices.iter().map(place).collect(), indices)
}

/// The centres of the 16 boulders, which stand in a square and overlap.
pub fn centres() -> [[f32; 3]; 16] {
    array::from_fn(|index| {
        [(index % 4) as f32 * 1.7 - 2.55, (index / 4) as f32 * 1.7 - 2.55, (index * 5 % 3) as f32 * -0.7]
    })
}

fn dot(a: [f32; 3], b: [f32; 3]) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// A point just above the boulder that the eye sees along a unit vector, and the direction from that boulder's centre.
fn seen(direction: [f32; 3]) -> Option<[[f32; 3]; 2]> {
    let entry = |centre: [f32; 3]| {
        let offset = array::from_fn(|axis| centre[axis] - EYE[axis]);
        let along = dot(offset, direction);
        let t = along - (1.0 - dot(offset, offset) + along * along).sqrt();
        t.is_finite().then_some((t, centre))
    };
    let (t, centre) = centres().into_iter().filter_map(entry).min_by(|a, b| a.0.total_cmp(&b.0))?;
    let normal = array::from_fn(|axis| EYE[axis] + t * direction[axis] - centre[axis]);
    let height = radius(normal, 0.0) + 0.005;
    Some([array::from_fn(|axis| centre[axis] + normal[axis] * height), normal])
}

/// One ray for each pixel, row by row. A pixel that sees no boulder keeps its primary ray.
pub fn rays(kind: RayKind) -> Vec<Ray> {
    let mut random = Rng::with_seed(16);
    let unit = |vector: [f32; 3]| vector.map(|along| along / dot(vector, vector).sqrt());
    let ray = |index: u32| {
        let [x, y] = [index % SIDE, index / SIDE].map(|pixel| (pixel as f32 + 0.5) / SIDE as f32 - 0.5);
        let view = unit([x, -y, -1.0]);
        let (origin, direction) = match (kind, seen(view)) {
            (RayKind::Shadow, Some([point, _])) => (point, unit([0.7, 0.5, 0.5])),
            (RayKind::Scattered, Some([point, normal])) => {
                let spread = unit(array::from_fn(|_| between(&mut random, -1.0, 1.0)));
                (point, unit(array::from_fn(|axis| 1.01 * normal[axis] + spread[axis])))
            }
            _ => (EYE, view),
        };
        [origin, direction].map(|[x, y, z]| [x, y, z, 0.0])
    };
    (0..SIDE * SIDE).map(ray).collect()
}
