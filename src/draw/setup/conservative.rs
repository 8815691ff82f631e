//! What "Conservative Rasterization" sets up in its own way: clipped polygons, and primitives that have no size.

use smallvec::SmallVec;

use super::clip::ClippedCorner;
use super::planes::{self, ScreenCorner};
use super::points::square;
use super::rasterization::{Rasterizer, SourcePrimitive};
use crate::kernel::abi::{Outline, Primitive, Shape, outcode};

type Hull = SmallVec<[[i32; 2]; 24]>;

impl Rasterizer<'_> {
    /// Draws a polygon as one primitive. As a fan it would cover the pixels on its inner edges twice, or not at all.
    ///
    /// `largest` is the triangle of its corners that gives it its planes. A polygon with no area has none.
    pub fn conservative_polygon(
        &mut self,
        source: &SourcePrimitive<'_>,
        polygon: &[ClippedCorner],
        largest: Option<[ClippedCorner; 3]>,
    ) {
        let hull = convex_hull(polygon.iter().map(|clipped| clipped.corner.window.xy).collect());
        let extremes = [i32::min, i32::max].map(|pick| {
            hull.iter().fold(hull[0], |so_far, corner| [0, 1].map(|axis| pick(so_far[axis], corner[axis])))
        });
        let Some(bounds) = planes::bounds(self.state, source.scissor, extremes) else { return };
        let (source, corners) = match largest {
            Some(largest) => self.rebase(source, largest),
            None if self.state.keeps_degenerate() => {
                // It has the attributes of the provoking vertex, and that one's depth unless clipping took it away.
                let provoking = source.vertices[0];
                let window = match provoking.outcode & outcode::CLIPPED {
                    0 => provoking.head().window,
                    _ => polygon[0].corner.window,
                };
                (*source, square(1).map(|by| ScreenCorner { window, weights: [0.0; 2] }.moved(by)))
            }
            None => return,
        };
        let (outline, shape) = if hull.len() <= 3 {
            (
                Outline::of_corners([0, 1, 2].map(|index| hull[index % hull.len()])),
                Shape::ConservativeTriangle,
            )
        } else {
            let Some(kept) = self.keep_corners(&hull) else { return self.bins.fail() };
            (kept, Shape::ConservativePolygon)
        };
        let area = planes::area(corners.map(|corner| corner.window.xy));
        self.bins.add(Primitive { outline, ..self.primitive(&source, &corners, area, bounds, shape) });
    }

    /// Gives the outline of a copy of some corners, which lasts as long as the records of the segment.
    fn keep_corners(&mut self, corners: &[[i32; 2]]) -> Option<Outline> {
        // The records that follow stay aligned.
        let words = self.records.allocate((2 * corners.len()).next_multiple_of(4)).ok()?;
        self.bins.spend(size_of_val(words));
        let kept = &mut bytemuck::cast_slice_mut(words)[..corners.len()];
        kept.copy_from_slice(corners);
        Some(Outline::of_polygon(kept))
    }

    /// Draws a line of no length as a square of its width, with the attributes of its provoking vertex.
    #[cold]
    pub fn degenerate_line(&mut self, source: &SourcePrimitive<'_>, ends: [ScreenCorner; 2], half: i32) {
        let provoking = ends[usize::from(ends[1].weights == [0.0; 2])];
        if let Some(primitive) = self.parallelogram(source, square(half).map(|by| provoking.moved(by))) {
            self.bins.add(primitive);
        }
    }
}

/// Gives the corners of the convex hull of some points, clockwise on the screen. Snapping can dent a clipped polygon,
/// and the edge of a dent would cut off much of it.
fn convex_hull(mut points: Hull) -> Hull {
    points.sort_unstable();
    points.dedup();
    if points.len() < 3 {
        return points;
    }
    // This is Andrew's monotone chain: one side from left to right, and the other back again.
    let mut hull = Hull::new();
    for _ in 0..2 {
        let start = hull.len();
        for &point in &points {
            while let [.., a, b] = hull[start..]
                && planes::area([a, b, point]) <= 0
            {
                hull.pop();
            }
            hull.push(point);
        }
        hull.pop();
        points.reverse();
    }
    hull
}

#[cfg(test)]
mod tests {
    use super::{Hull, convex_hull};

    #[test]
    fn a_hull_has_no_dents_and_goes_clockwise() {
        let hull = |points: &[[i32; 2]]| convex_hull(Hull::from_slice(points)).to_vec();
        let dented = [[0, 9], [9, 9], [8, 4], [9, 0], [4, 0], [0, 0], [0, 0]];
        assert_eq!(hull(&dented), [[0, 0], [9, 0], [9, 9], [0, 9]]);
        assert_eq!(hull(&[[2, 2], [6, 4], [4, 3]]), [[2, 2], [6, 4]]);
        assert_eq!(hull(&[[5, 5]; 3]), [[5, 5]]);
    }
}
