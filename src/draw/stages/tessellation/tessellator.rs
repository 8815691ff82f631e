//! The tessellator: the points and the primitives of one patch, from its levels.
//!
//! A domain is filled with rings. Each ring is walked with the interior on its left, and each of its sides is stitched to
//! the same side of the ring within, so every triangle comes out turning the same way.

use smallvec::SmallVec;

use super::spacing::{Levels, ONE, SubdividedEdge};
use crate::kernel::abi::padded;
use crate::pipeline::{Domain, TessellationMode};

/// The points along one side of a ring, with both its corners.
type Side = SmallVec<[u32; 68]>;

/// The points and the primitives that the tessellator makes of one set of levels.
#[derive(Default)]
pub struct Pattern {
    /// The u of each point, and the v, padded to whole vectors.
    pub coordinates: [Vec<f32>; 2],
    pub points: usize,
    /// The points of each primitive.
    pub slots: Vec<u32>,
}

impl Pattern {
    pub fn generate(&mut self, mode: TessellationMode, levels: &Levels) {
        self.coordinates.iter_mut().for_each(Vec::clear);
        self.slots.clear();
        match mode.domain {
            Domain::Triangles => self.triangles(levels),
            Domain::Quads => self.quads(levels),
            Domain::Isolines => self.isolines(levels),
        }
        self.points = self.coordinates[0].len();
        self.coordinates.iter_mut().for_each(|axis| axis.resize(padded(self.points), 0.0));
        if mode.points {
            self.slots.clear();
            self.slots.extend(0..self.points as u32);
        } else if mode.corners() == 3 && !mode.positive_area {
            self.slots.chunks_mut(3).for_each(|triangle| triangle.swap(1, 2));
        }
        // A kernel may read a whole vector from the last slot.
        self.slots.reserve(padded(1));
    }

    fn point(&mut self, position: [u32; 2]) -> u32 {
        self.coordinates
            .iter_mut()
            .zip(position)
            .for_each(|(axis, fixed)| axis.push(fixed as f32 / ONE as f32));
        self.coordinates[0].len() as u32 - 1
    }

    /// Adds the points of a ring. `position` gives each point of each side, but for the last, which starts the next side.
    fn ring<const SIDES: usize>(
        &mut self,
        segments: [u32; SIDES],
        position: impl Fn(usize, u32) -> [u32; 2],
    ) -> [Side; SIDES] {
        let mut sides: [Side; SIDES] = std::array::from_fn(|side| {
            (0..segments[side]).map(|step| self.point(position(side, step))).collect()
        });
        (0..SIDES).for_each(|side| sides[side].push(sides[(side + 1) % SIDES][0]));
        sides
    }

    /// Fills the strip between two parallel sides, always taking the segment whose middle comes first. A tie
    /// goes to the inner one, which the conformance suite expects.
    fn stitch(&mut self, outer: &[u32], inner: &[u32]) {
        let (outer_segments, inner_segments) = (outer.len() - 1, inner.len() - 1);
        let (mut o, mut i) = (0, 0);
        while o < outer_segments || i < inner_segments {
            // The inner side is about two segments shorter than its own level.
            if i == inner_segments
                || o < outer_segments && (2 * o + 1) * (inner_segments + 2) < (2 * i + 3) * outer_segments
            {
                self.slots.extend([outer[o], outer[o + 1], inner[i]]);
                o += 1;
            } else {
                self.slots.extend([inner[i], outer[o], inner[i + 1]]);
                i += 1;
            }
        }
    }

    fn triangles(&mut self, levels: &Levels) {
        // The sides run along w = 0 from u = 1, then along u = 0, then along v = 0. `depth` is half the distance inward.
        let position = |side: usize, along: u32, depth: u32| {
            let mut barycentric = [ONE - along - depth, along - depth, 2 * depth];
            barycentric.rotate_right(side);
            [barycentric[0], barycentric[1]]
        };
        let edges = [2, 0, 1].map(|index| levels.outer[index]);
        let mut ring = self.ring(edges.map(|edge| edge.segments), |side, step| {
            position(side, edges[side].position(step), 0)
        });

        let inner = levels.inner[0];
        for depth in 1..=inner.segments / 2 {
            let within = match inner.segments - 2 * depth {
                0 => [self.point([ONE / 3; 2]); 3].map(|centre| Side::from_slice(&[centre])),
                segments => {
                    // A multiple of three, so that the corners are symmetric.
                    let corner = inner.position(depth) / 3 * 3;
                    self.ring([segments; 3], |side, step| {
                        position(
                            side,
                            if step == 0 { corner } else { inner.position(depth + step) },
                            corner / 3,
                        )
                    })
                }
            };
            (0..3).for_each(|side| self.stitch(&ring[side], &within[side]));
            ring = within;
        }
        if inner.segments % 2 == 1 {
            self.slots.extend(ring.map(|side| side[0]));
        }
    }

    fn quads(&mut self, levels: &Levels) {
        // The sides run along v = 0 from the origin, then along u = 1, v = 1 and u = 0.
        let edges = [1, 2, 3, 0].map(|index| levels.outer[index]);
        let ring = self.ring(edges.map(|edge| edge.segments), |side, step| {
            let along = edges[side].position(step);
            [[along, 0], [ONE, along], [ONE - along, ONE], [0, ONE - along]][side]
        });
        if levels.is_whole() {
            return self.slots.extend([0, 1, 3, 1, 2, 3]);
        }

        let [columns, rows] = levels.inner.map(|edge| edge.segments - 1);
        let first = self.grid(levels.inner, 1..columns + 1, 1..rows + 1);
        let at = |column: u32, row: u32| first + row * columns + column;
        let within: [Side; 4] = [
            (0..columns).map(|column| at(column, 0)).collect(),
            (0..rows).map(|row| at(columns - 1, row)).collect(),
            (0..columns).rev().map(|column| at(column, rows - 1)).collect(),
            (0..rows).rev().map(|row| at(0, row)).collect(),
        ];
        (0..4).for_each(|side| self.stitch(&ring[side], &within[side]));
        for (column, row) in (0..rows - 1).flat_map(|row| (0..columns - 1).map(move |column| (column, row))) {
            let [a, b, c, d] =
                [at(column, row), at(column + 1, row), at(column + 1, row + 1), at(column, row + 1)];
            // Each diagonal points at the centre, so the pattern is symmetric, and no triangle lies wholly on one ring.
            let rising = (2 * column + 2).cmp(&columns) == (2 * row + 2).cmp(&rows) && 2 * row + 2 != rows;
            self.slots.extend(if rising { [a, b, c, a, c, d] } else { [a, b, d, b, c, d] });
        }
    }

    fn isolines(&mut self, levels: &Levels) {
        let [lines, along, ..] = levels.outer;
        self.grid([along, lines], 0..along.segments + 1, 0..lines.segments);
        let starts = (0..lines.segments)
            .flat_map(|line| (0..along.segments).map(move |step| line * (along.segments + 1) + step));
        self.slots.extend(starts.flat_map(|start| [start, start + 1]));
    }

    /// Adds points row by row, and gives the first.
    fn grid(
        &mut self,
        [u, v]: [SubdividedEdge; 2],
        columns: std::ops::Range<u32>,
        rows: std::ops::Range<u32>,
    ) -> u32 {
        let first = self.coordinates[0].len() as u32;
        rows.for_each(|row| {
            columns.clone().for_each(|column| _ = self.point([u.position(column), v.position(row)]))
        });
        first
    }
}

#[cfg(test)]
mod tests {
    use super::{Levels, Pattern};
    use crate::pipeline::{Domain, Spacing, TessellationMode};

    #[test]
    fn no_triangle_of_a_quad_lies_wholly_on_one_ring() {
        let mode = TessellationMode {
            domain: Domain::Quads,
            spacing: Spacing::Equal,
            points: false,
            positive_area: true,
        };
        let mut pattern = Pattern::default();
        pattern.generate(mode, &Levels::new(mode, [8.0; 6]).unwrap());
        let ring = |point: u32| {
            pattern.coordinates.iter().map(|axis| ((axis[point as usize] - 0.5).abs() * 8.0) as u32).max()
        };
        assert!(
            pattern.slots.as_chunks().0.iter().all(|&[a, b, c]| ring(a) != ring(b) || ring(b) != ring(c))
        );
    }

    #[test]
    fn an_inner_level_of_one_with_odd_spacing_makes_no_point_inside() {
        for domain in [Domain::Triangles, Domain::Quads] {
            let mode = TessellationMode {
                domain,
                spacing: Spacing::FractionalOdd,
                points: true,
                positive_area: true,
            };
            let mut pattern = Pattern::default();
            pattern.generate(mode, &Levels::new(mode, [5.0, 5.0, 5.0, 5.0, 1.0, 1.0]).unwrap());
            let [u, v] = &pattern.coordinates;
            assert!(u.iter().zip(v).all(|(&u, &v)| u % 1.0 == 0.0 || v % 1.0 == 0.0 || u + v == 1.0));
        }
    }

    #[test]
    fn triangles_all_turn_one_way_and_cover_the_domain_once() {
        let (mut random, mut pattern) = (fastrand::Rng::with_seed(5), Pattern::default());
        for _ in 0..600 {
            let (domain, whole) = [(Domain::Triangles, 1.0), (Domain::Quads, 2.0)][random.usize(..2)];
            let spacing =
                [Spacing::Equal, Spacing::FractionalEven, Spacing::FractionalOdd][random.usize(..3)];
            let mode = TessellationMode { domain, spacing, points: false, positive_area: true };
            let greatest = [1.0, 4.0, 70.0][random.usize(..3)];
            let levels = [(); 6].map(|()| 0.01 + random.f32() * greatest);
            pattern.generate(mode, &Levels::new(mode, levels).unwrap());

            let areas = pattern.slots.chunks(3).map(|triangle| {
                let [u, v] = pattern
                    .coordinates
                    .each_ref()
                    .map(|axis| [0, 1, 2].map(|corner| f64::from(axis[triangle[corner] as usize])));
                (u[1] - u[0]) * (v[2] - v[0]) - (u[2] - u[0]) * (v[1] - v[0])
            });
            let may_be_flat =
                spacing == Spacing::FractionalOdd && levels[4..].iter().any(|&level| level <= 1.0);
            assert!(
                areas.clone().all(|area| area > 0.0 || may_be_flat && area == 0.0),
                "{mode:?} {levels:?}"
            );
            assert_eq!(areas.sum::<f64>(), whole, "{mode:?} {levels:?}");
        }
    }
}
