//! The watertight test of a ray against triangles, after Woop, Benthin and Wald (2013).
//!
//! Space is sheared so that the ray runs along an axis, and each vertex is projected by itself. Triangles that share an edge then
//! see the same two points, and the sign of an edge function of those is exact. A vector of singles finds the triangles that may
//! be hit, and doubles decide. A ray through an edge or a vertex counts as moved aside by an infinitesimal, so it hits exactly
//! one triangle of a surface.

use super::layout::TRIANGLE_ROWS;
use super::walk::{BlockView, Ray};
use crate::simd::{LaneMask, Simd, Vector};

/// Where a ray crosses a triangle.
pub struct Crossing {
    pub t: f32,
    /// The weights of the second and the third vertex.
    pub barycentrics: [f32; 2],
    pub is_front: bool,
}

/// The transform into the space of a ray.
#[derive(Clone, Copy, Default)]
pub struct Shear {
    /// The axes that become x, y and z. The ray is longest along the last.
    axes: [usize; 3],
    /// The origin of the ray along each of `axes`.
    origin: [f32; 3],
    /// What x and y gain for each unit of z.
    slopes: [f32; 2],
    /// The direction of the ray along z.
    speed: f32,
}

impl Shear {
    #[inline(always)]
    pub fn new(Ray { origin, direction, inverse }: &Ray) -> Self {
        let [a, b, c] = [direction[0].abs(), direction[1].abs(), direction[2].abs()];
        let longest = usize::from((b > a) & (b >= c)) + 2 * usize::from((c > a) & (c > b));
        let axes @ [x, y, z] = [[1, 2, 0], [2, 0, 1], [0, 1, 2]][longest.min(2)];
        Self {
            axes,
            origin: [origin[x], origin[y], origin[z]],
            slopes: [-direction[x] * inverse[z], -direction[y] * inverse[z]],
            speed: direction[z],
        }
    }

    #[inline(always)]
    fn project<S: Simd>(
        &self,
        simd: S,
        leaf: &BlockView<'_, S, TRIANGLE_ROWS>,
        vertex: usize,
    ) -> [S::Vector; 3] {
        let mut point = [simd.splat(0); 3];
        for (axis, coordinate) in point.iter_mut().enumerate() {
            // SAFETY: the vertex and the axis are both below three.
            let row = unsafe { leaf.row(3 * vertex + self.axes[axis]) };
            *coordinate = row.float_sub(simd.splat_float(self.origin[axis]));
        }
        let [x, y, z] = point;
        [z.fma(simd.splat_float(self.slopes[0]), x), z.fma(simd.splat_float(self.slopes[1]), y), z]
    }

    /// Gives one lane of what [`Shear::project`] gives, by the same operations.
    #[inline(always)]
    fn project_one<S: Simd>(
        &self,
        leaf: &BlockView<'_, S, TRIANGLE_ROWS>,
        entry: usize,
        vertex: usize,
    ) -> [f64; 3] {
        let offset = |axis: usize| leaf.float(3 * vertex + self.axes[axis], entry) - self.origin[axis];
        let [x, y, z] = [offset(0), offset(1), offset(2)];
        [z.mul_add(self.slopes[0], x).into(), z.mul_add(self.slopes[1], y).into(), z.into()]
    }

    /// Finds those of some entries of a leaf that the ray's line may cross.
    ///
    /// Rounding keeps the order of the two products of an edge function or makes them equal, so no triangle is lost here.
    #[inline(always)]
    pub fn test<S: Simd>(&self, simd: S, leaf: &BlockView<'_, S, TRIANGLE_ROWS>, entries: u16) -> u16 {
        let [a, b, c] =
            [self.project(simd, leaf, 0), self.project(simd, leaf, 1), self.project(simd, leaf, 2)];
        let (mut negative, mut positive) = (0, 0);
        for [from, to] in [[b, c], [c, a], [a, b]] {
            let (first, second) = (from[0].float_mul(to[1]), from[1].float_mul(to[0]));
            negative |= first.float_less(second).bits();
            positive |= second.float_less(first).bits();
        }
        entries & !(negative & positive)
    }

    /// Decides whether the ray's line crosses one triangle. The distance is a NaN or infinite if the triangle is not finite.
    #[inline(always)]
    pub fn cross<S: Simd>(&self, leaf: &BlockView<'_, S, TRIANGLE_ROWS>, entry: usize) -> Option<Crossing> {
        let [a, b, c] = [
            self.project_one(leaf, entry, 0),
            self.project_one(leaf, entry, 1),
            self.project_one(leaf, entry, 2),
        ];
        let [u, v, w] = [edge_function(b, c), edge_function(c, a), edge_function(a, b)];
        let is_inside = (u > 0.0) & (v > 0.0) & (w > 0.0) | (u < 0.0) & (v < 0.0) & (w < 0.0);
        if !is_inside && !owns_boundary([a, b, c]) {
            return None;
        }
        let area = u + v + w;
        let (scale, signed_area) = (1.0 / area, area * f64::from(self.speed));
        Some(Crossing {
            t: ((u * a[2] + v * b[2] + w * c[2]) / signed_area) as f32,
            barycentrics: [(v * scale).abs() as f32, (w * scale).abs() as f32],
            is_front: signed_area < 0.0,
        })
    }
}

/// Gives twice the signed area between the origin and an edge. Products of singles are exact in doubles, and so is its sign.
#[inline(always)]
fn edge_function(from: [f64; 3], to: [f64; 3]) -> f64 {
    from[0] * to[1] - from[1] * to[0]
}

/// Says whether a triangle holds the point (ε, ε²), for an ε that is as small as need be.
#[cold]
fn owns_boundary([a, b, c]: [[f64; 3]; 3]) -> bool {
    let sides = [[b, c], [c, a], [a, b]].map(|[from, to]| {
        let terms = [edge_function(from, to), from[1] - to[1], to[0] - from[0]];
        terms.into_iter().find(|&term| term != 0.0).unwrap_or(0.0)
    });
    sides.iter().all(|&side| side > 0.0) || sides.iter().all(|&side| side < 0.0)
}
