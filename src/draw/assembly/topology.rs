//! Primitive assembly: the equations of the specification's "Primitive Topologies", and primitive restart.
//!
//! A draw is a sequence of *runs*, which restart indices separate. The equations apply to each run.

use std::ops::Range;

use ash::vk::{self, PrimitiveTopology};

use crate::device::limits::MAX_PATCH_SIZE;

/// A primitive topology, with the size of a patch if it is a patch list.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Topology {
    PointList,
    LineList,
    LineStrip,
    TriangleList,
    TriangleStrip,
    TriangleFan,
    LineListWithAdjacency,
    LineStripWithAdjacency,
    TriangleListWithAdjacency,
    TriangleStripWithAdjacency,
    PatchList(u32),
}

impl Topology {
    pub fn new(topology: PrimitiveTopology, patch_control_points: u32) -> Option<Self> {
        Some(match topology {
            PrimitiveTopology::POINT_LIST => Self::PointList,
            PrimitiveTopology::LINE_LIST => Self::LineList,
            PrimitiveTopology::LINE_STRIP => Self::LineStrip,
            PrimitiveTopology::TRIANGLE_LIST => Self::TriangleList,
            PrimitiveTopology::TRIANGLE_STRIP => Self::TriangleStrip,
            PrimitiveTopology::TRIANGLE_FAN => Self::TriangleFan,
            PrimitiveTopology::LINE_LIST_WITH_ADJACENCY => Self::LineListWithAdjacency,
            PrimitiveTopology::LINE_STRIP_WITH_ADJACENCY => Self::LineStripWithAdjacency,
            PrimitiveTopology::TRIANGLE_LIST_WITH_ADJACENCY => Self::TriangleListWithAdjacency,
            PrimitiveTopology::TRIANGLE_STRIP_WITH_ADJACENCY => Self::TriangleStripWithAdjacency,
            PrimitiveTopology::PATCH_LIST if (1..=MAX_PATCH_SIZE).contains(&patch_control_points) => {
                Self::PatchList(patch_control_points)
            }
            _ => return None,
        })
    }

    /// How many vertices a primitive has.
    pub fn size(self) -> u32 {
        match self {
            Self::PointList => 1,
            Self::LineList | Self::LineStrip => 2,
            Self::TriangleList | Self::TriangleStrip | Self::TriangleFan => 3,
            Self::LineListWithAdjacency | Self::LineStripWithAdjacency => 4,
            Self::TriangleListWithAdjacency | Self::TriangleStripWithAdjacency => 6,
            Self::PatchList(points) => points,
        }
    }

    /// Says which vertices of a primitive with adjacency are the line or the triangle itself.
    pub fn without_adjacency(self) -> Option<&'static [usize]> {
        match self {
            Self::LineListWithAdjacency | Self::LineStripWithAdjacency => Some(&[1, 2]),
            Self::TriangleListWithAdjacency | Self::TriangleStripWithAdjacency => Some(&[0, 2, 4]),
            _ => None,
        }
    }

    pub fn is_line_strip(self) -> bool {
        matches!(self, Self::LineStrip | Self::LineStripWithAdjacency)
    }

    /// How many more vertices each primitive after the first takes.
    fn step(self) -> u32 {
        match self {
            Self::LineStrip | Self::TriangleStrip | Self::TriangleFan | Self::LineStripWithAdjacency => 1,
            Self::TriangleStripWithAdjacency => 2,
            list => list.size(),
        }
    }

    /// Whether the primitives are the vertices as they come, with none shared.
    pub fn is_list(self) -> bool {
        self.step() == self.size()
    }

    /// The whole primitives in a run of `vertices`. An incomplete one is dropped.
    pub fn primitive_count(self, vertices: u32) -> u32 {
        vertices.checked_sub(self.size()).map_or(0, |rest| rest / self.step() + 1)
    }

    /// The vertices of primitive `i` of a run of `n`. Among those that are not adjacent vertices, the provoking one
    /// comes first or last, as the mode says.
    #[inline(always)]
    pub fn primitive(self, i: u32, n: u32, mode: vk::ProvokingVertexModeEXT, mut vertex: impl FnMut(u32)) {
        let last = mode == vk::ProvokingVertexModeEXT::LAST_VERTEX;
        let mut emit = |vertices: &[u32]| vertices.iter().copied().for_each(&mut vertex);
        match self {
            Self::LineStrip => emit(&[i, i + 1]),
            Self::TriangleStrip if last => emit(&[i + i % 2, i + 1 - i % 2, i + 2]),
            Self::TriangleStrip => emit(&[i, i + 1 + i % 2, i + 2 - i % 2]),
            Self::TriangleFan if last => emit(&[0, i + 1, i + 2]),
            Self::TriangleFan => emit(&[i + 1, i + 2, 0]),
            Self::LineStripWithAdjacency => emit(&[i, i + 1, i + 2, i + 3]),
            Self::TriangleStripWithAdjacency => {
                let behind = if i == 0 { 1 } else { 2 * i - 2 };
                let ahead = if i == n - 1 { 2 * i + 5 } else { 2 * i + 6 };
                match (i % 2, last) {
                    (0, _) => emit(&[2 * i, behind, 2 * i + 2, ahead, 2 * i + 4, 2 * i + 3]),
                    (_, false) => emit(&[2 * i, 2 * i + 3, 2 * i + 4, ahead, 2 * i + 2, behind]),
                    (_, true) => emit(&[2 * i + 2, behind, 2 * i, 2 * i + 3, 2 * i + 4, ahead]),
                }
            }
            list => (0..list.size()).for_each(|corner| emit(&[list.size() * i + corner])),
        }
    }

    /// Appends what `place` makes of each vertex of some primitives. They have `SIZE` vertices, and no adjacency.
    #[inline(always)]
    pub fn list<const SIZE: usize>(
        self,
        primitives: Range<u32>,
        mode: vk::ProvokingVertexModeEXT,
        place: impl Fn(u32) -> u32,
        list: &mut Vec<u32>,
    ) {
        list.extend(primitives.flat_map(|i| {
            let (mut vertices, mut corner) = ([0; SIZE], 0);
            self.primitive(i, i + 1, mode, |vertex| (vertices[corner], corner) = (place(vertex), corner + 1));
            vertices
        }));
    }
}

/// A place between two primitives of a draw. Assembly can start from any such place, and gives the same result.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct Cursor {
    /// The position of the first vertex of the current run.
    run_start: u32,
    /// The next primitive, counted from the start of the run.
    primitive: u32,
}

/// The part of a run that a cursor has passed.
pub struct VertexRun {
    /// The position of its first vertex.
    pub start: u32,
    pub primitives: Range<u32>,
    /// How many primitives the run has, or if it goes on, at least one more than were passed.
    pub known: u32,
}

impl Cursor {
    /// Moves over at most `wanted` primitives of a draw of `count` vertices, and says how many there were.
    ///
    /// `find_restart` gives the first restart index among some positions. `visit` is given each run that is met.
    pub fn advance(
        &mut self,
        topology: Topology,
        count: u32,
        wanted: u32,
        find_restart: impl Fn(Range<u32>) -> Option<u32>,
        mut visit: impl FnMut(VertexRun),
    ) -> u32 {
        let mut found = 0;
        while found < wanted && self.run_start < count {
            // The search goes no further than one primitive past these, so a long run is not read again for each batch.
            let position = |primitive: u64| {
                (u64::from(self.run_start) + primitive * u64::from(topology.step())).min(count.into()) as u32
            };
            let from = position(self.primitive.into());
            let limit = position(u64::from(self.primitive) + u64::from(wanted - found))
                .saturating_add(topology.size())
                .min(count);
            let end = find_restart(from..limit).unwrap_or(limit);

            let known = topology.primitive_count(end - self.run_start);
            let taken = (known - self.primitive).min(wanted - found);
            visit(VertexRun {
                start: self.run_start,
                primitives: self.primitive..self.primitive + taken,
                known,
            });
            found += taken;
            self.primitive += taken;
            if found < wanted {
                *self = Cursor { run_start: end.saturating_add(1), primitive: 0 };
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use ash::vk::{PrimitiveTopology, ProvokingVertexModeEXT as Mode};

    use super::{Cursor, Topology, VertexRun};

    /// The positions of all vertices of all primitives, assembled `batch` primitives at a time.
    fn assemble(topology: Topology, mode: Mode, restarts: &[bool], batch: u32) -> Vec<u32> {
        let (mut cursor, mut positions) = (Cursor::default(), Vec::new());
        let find = |mut range: std::ops::Range<u32>| range.find(|&position| restarts[position as usize]);
        let mut visit = |VertexRun { start, primitives, known }| {
            primitives
                .for_each(|i| topology.primitive(i, known, mode, |vertex| positions.push(start + vertex)));
        };
        while cursor.advance(topology, restarts.len() as u32, batch, find, &mut visit) == batch {}
        positions
    }

    #[test]
    fn strips_keep_their_winding_and_fans_their_hub() {
        let (first, last, plain) = (Mode::FIRST_VERTEX, Mode::LAST_VERTEX, [false; 4]);
        assert_eq!(assemble(Topology::TriangleStrip, first, &plain, 9), [0, 1, 2, 1, 3, 2]);
        assert_eq!(assemble(Topology::TriangleStrip, last, &plain, 9), [0, 1, 2, 2, 1, 3]);
        assert_eq!(assemble(Topology::TriangleFan, first, &plain, 9), [1, 2, 0, 2, 3, 0]);
        assert_eq!(assemble(Topology::TriangleFan, last, &plain, 9), [0, 1, 2, 0, 2, 3]);
    }

    #[test]
    fn a_strip_with_adjacency_has_special_ends() {
        let strip = |vertices| {
            assemble(Topology::TriangleStripWithAdjacency, Mode::FIRST_VERTEX, &vec![false; vertices], 1)
        };
        let (first, odd) = ([0, 1, 2, 6, 4, 3], [2, 5, 6, 8, 4, 0]);
        assert_eq!(strip(7), [0, 1, 2, 5, 4, 3]);
        assert_eq!(strip(8), [first, [2, 5, 6, 7, 4, 0]].concat());
        assert_eq!(strip(10), [first, odd, [4, 2, 6, 9, 8, 7]].concat());
    }

    #[test]
    fn batch_edges_and_restarts_give_what_separate_draws_of_each_run_give() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..5000 {
            let topology =
                Topology::new(PrimitiveTopology::from_raw(random.i32(0..11)), random.u32(1..9)).unwrap();
            let (mode, rarity) = (Mode::from_raw(random.i32(0..2)), random.u32(2..40));
            let restarts: Vec<bool> = (0..random.u32(0..120)).map(|_| random.u32(..rarity) == 0).collect();

            let (mut expected, mut start) = (Vec::new(), 0);
            for run in restarts.split(|&restart| restart).map(|run| run.len() as u32) {
                let n = topology.primitive_count(run);
                (0..n).for_each(|i| topology.primitive(i, n, mode, |vertex| expected.push(start + vertex)));
                start += run + 1;
            }
            assert_eq!(
                assemble(topology, mode, &restarts, random.u32(1..12)),
                expected,
                "{topology:?} {restarts:?}"
            );
        }
    }
}
