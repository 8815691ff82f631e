//! Primitive assembly: the equations of the specification's "Primitive Topologies", and primitive restart.
//!
//! A draw is a sequence of *runs*, which restart indices separate. The equations apply to each run.

use std::ops::Range;

use ash::vk::{self, PrimitiveTopology};

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Topology {
    PointList,
    LineList,
    LineStrip,
    TriangleList,
    TriangleStrip,
    TriangleFan,
}

impl Topology {
    pub fn new(topology: PrimitiveTopology) -> Option<Self> {
        Some(match topology {
            PrimitiveTopology::POINT_LIST => Self::PointList,
            PrimitiveTopology::LINE_LIST => Self::LineList,
            PrimitiveTopology::LINE_STRIP => Self::LineStrip,
            PrimitiveTopology::TRIANGLE_LIST => Self::TriangleList,
            PrimitiveTopology::TRIANGLE_STRIP => Self::TriangleStrip,
            PrimitiveTopology::TRIANGLE_FAN => Self::TriangleFan,
            _ => return None,
        })
    }

    /// How many vertices a primitive has.
    pub fn size(self) -> u32 {
        match self {
            Self::PointList => 1,
            Self::LineList | Self::LineStrip => 2,
            Self::TriangleList | Self::TriangleStrip | Self::TriangleFan => 3,
        }
    }

    /// How many more vertices each primitive after the first takes.
    fn step(self) -> u32 {
        match self {
            Self::LineStrip | Self::TriangleStrip | Self::TriangleFan => 1,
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

    /// The vertices of primitive `i` of a run. The provoking vertex comes first or last, as the mode says.
    #[inline]
    pub fn primitive(self, i: u32, mode: vk::ProvokingVertexModeEXT, mut vertex: impl FnMut(u32)) {
        let last = mode == vk::ProvokingVertexModeEXT::LAST_VERTEX;
        let mut emit = |vertices: &[u32]| vertices.iter().copied().for_each(&mut vertex);
        match self {
            Self::PointList => emit(&[i]),
            Self::LineList => emit(&[2 * i, 2 * i + 1]),
            Self::LineStrip => emit(&[i, i + 1]),
            Self::TriangleList => emit(&[3 * i, 3 * i + 1, 3 * i + 2]),
            Self::TriangleStrip if last => emit(&[i + i % 2, i + 1 - i % 2, i + 2]),
            Self::TriangleStrip => emit(&[i, i + 1 + i % 2, i + 2 - i % 2]),
            Self::TriangleFan if last => emit(&[0, i + 1, i + 2]),
            Self::TriangleFan => emit(&[i + 1, i + 2, 0]),
        }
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

impl Cursor {
    /// Moves over at most `wanted` primitives of a draw of `count` vertices, and says how many there were.
    ///
    /// `find_restart` gives the first restart index among some positions. `visit` is given the start of each run that
    /// is met, and the primitives of it that are passed.
    pub fn advance(
        &mut self,
        topology: Topology,
        count: u32,
        wanted: u32,
        find_restart: impl Fn(Range<u32>) -> Option<u32>,
        mut visit: impl FnMut(u32, Range<u32>),
    ) -> u32 {
        let mut found = 0;
        while found < wanted && self.run_start < count {
            // The search goes no further than these primitives need, so a long run is not read again for each batch.
            let position = |primitive: u64| {
                (u64::from(self.run_start) + primitive * u64::from(topology.step())).min(count.into()) as u32
            };
            let from = position(self.primitive.into());
            let limit = position(u64::from(self.primitive) + u64::from(wanted - found))
                .saturating_add(topology.size())
                .min(count);
            let end = find_restart(from..limit).unwrap_or(limit);

            let taken = (topology.primitive_count(end - self.run_start) - self.primitive).min(wanted - found);
            visit(self.run_start, self.primitive..self.primitive + taken);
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

    use super::{Cursor, Topology};

    /// The positions of all vertices of all primitives, assembled `batch` primitives at a time.
    fn assemble(topology: Topology, mode: Mode, restarts: &[bool], batch: u32) -> Vec<u32> {
        let (mut cursor, mut positions) = (Cursor::default(), Vec::new());
        let find = |mut range: std::ops::Range<u32>| range.find(|&position| restarts[position as usize]);
        let mut visit = |start, primitives: std::ops::Range<u32>| {
            primitives.for_each(|i| topology.primitive(i, mode, |vertex| positions.push(start + vertex)));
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
    fn batch_edges_and_restarts_give_what_separate_draws_of_each_run_give() {
        let mut random = fastrand::Rng::with_seed(2);
        let topologies: Vec<_> =
            (0..11).filter_map(|raw| Topology::new(PrimitiveTopology::from_raw(raw))).collect();
        for _ in 0..3000 {
            let (topology, mode) =
                (random.choice(&topologies).copied().unwrap(), Mode::from_raw(random.i32(0..2)));
            let rarity = random.u32(2..40);
            let restarts: Vec<bool> = (0..random.u32(0..120)).map(|_| random.u32(..rarity) == 0).collect();

            let (mut expected, mut start) = (Vec::new(), 0);
            for run in restarts.split(|&restart| restart).map(|run| run.len() as u32) {
                (0..topology.primitive_count(run))
                    .for_each(|i| topology.primitive(i, mode, |vertex| expected.push(start + vertex)));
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
