//! Tessellator spacing: from a level to the points along an edge.
//!
//! Positions are fixed point, so one minus a position is exact, and patches that share an edge agree on it from
//! either direction.

use crate::device::limits::MAX_TESSELLATION_LEVEL;
use crate::pipeline::{Domain, Spacing, TessellationMode};

/// The length of an edge.
pub const ONE: u32 = 1 << 20;
/// No segment of a level above one is shorter, which keeps the points of a patch distinct.
const SHORTEST: u32 = 8;

/// A subdivided edge: equal segments, but for one in each half, which may be shorter.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct SubdividedEdge {
    pub segments: u32,
    /// The length of the two segments that may be shorter.
    short: u32,
}

impl SubdividedEdge {
    /// Subdivides an edge for a level. A NaN counts as the least level.
    fn new(level: f32, spacing: Spacing) -> Self {
        let greatest = MAX_TESSELLATION_LEVEL as f32;
        let clamp = |least: f32, greatest: f32| if level > least { level.min(greatest) } else { least };
        let (level, segments) = match spacing {
            Spacing::Equal => (clamp(1.0, greatest).ceil(), clamp(1.0, greatest).ceil()),
            Spacing::FractionalEven => (clamp(2.0, greatest), (clamp(2.0, greatest) / 2.0).ceil() * 2.0),
            Spacing::FractionalOdd => {
                (clamp(1.0, greatest - 1.0), ((clamp(1.0, greatest - 1.0) - 1.0) / 2.0).ceil() * 2.0 + 1.0)
            }
        };
        // The specification leaves the curve open. The conformance suite expects this one.
        let short = (1.0 - f64::from(segments - level) / 2.0) / f64::from(segments) * f64::from(ONE);
        SubdividedEdge { segments: segments as u32, short: (short.round() as u32).max(SHORTEST) }
    }

    /// Gives the position along the edge of point `index`, which is from 0 to `segments`.
    pub fn position(self, index: u32) -> u32 {
        match index {
            0 => 0,
            _ if 2 * index > self.segments => ONE - self.position(self.segments - index),
            _ if 2 * index == self.segments => ONE / 2,
            _ => {
                let is_past_short = u32::from(index > self.short_segment());
                is_past_short * self.short
                    + (index - is_past_short) * (ONE - 2 * self.short) / (self.segments - 2)
            }
        }
    }

    /// Gives the number of the shorter segment of the first half. As the level rises, new segments start between the old
    /// ones in turn, and begin again from the end of the edge when the count has doubled. The specification leaves the place
    /// open, and the conformance suite's pictures have this one.
    fn short_segment(self) -> u32 {
        let whole = (self.segments - 2) / 2;
        whole.checked_ilog2().map_or(0, |doublings| 2 * (whole - (1 << doublings)) + 1)
    }
}

/// The levels of a patch, after clamping and rounding. Those that its domain does not use are one.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Levels {
    pub outer: [SubdividedEdge; 4],
    pub inner: [SubdividedEdge; 2],
}

impl Levels {
    /// Takes the four outer and the two inner levels, and gives `None` if the patch is discarded.
    pub fn new(TessellationMode { domain, spacing, .. }: TessellationMode, levels: [f32; 6]) -> Option<Self> {
        let (outer, inner) = match domain {
            Domain::Triangles => (&levels[..3], &levels[4..5]),
            Domain::Quads => (&levels[..4], &levels[4..]),
            Domain::Isolines => (&levels[..2], &[][..]),
        };
        if !outer.iter().all(|&level| level > 0.0) {
            return None;
        }
        let whole = SubdividedEdge::new(1.0, Spacing::Equal);
        let edge = |levels: &[f32], index: usize| {
            levels.get(index).map_or(whole, |&level| SubdividedEdge::new(level, spacing))
        };
        let mut this = Levels {
            outer: std::array::from_fn(|index| edge(outer, index)),
            inner: [0, 1].map(|index| edge(inner, index)),
        };
        if domain == Domain::Isolines {
            this.outer[0] = SubdividedEdge::new(outer[0], Spacing::Equal);
        }
        if !this.is_whole() {
            for edge in this.inner[..inner.len()].iter_mut().filter(|edge| edge.segments == 1) {
                // The level counts as one plus an epsilon, and so with odd spacing the points inside lie on the edge.
                *edge = if spacing == Spacing::Equal {
                    SubdividedEdge::new(2.0, spacing)
                } else {
                    SubdividedEdge { segments: 3, short: 0 }
                };
            }
        }
        Some(this)
    }

    /// Whether nothing is subdivided.
    pub fn is_whole(&self) -> bool {
        self.outer.iter().chain(&self.inner).all(|edge| edge.segments == 1)
    }

    /// Gives a hash of the levels, which picks their place among the remembered patterns.
    pub fn digest(&self) -> usize {
        let mix = |hash: u32, edge: &SubdividedEdge| {
            (hash ^ edge.short ^ edge.segments).wrapping_mul(0x9e37_79b9).rotate_left(13)
        };
        self.outer.iter().chain(&self.inner).fold(0, mix) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::{Spacing, SubdividedEdge};

    #[test]
    fn new_segments_start_between_the_old_ones_in_turn() {
        let shortest = |level: f32, spacing| {
            let edge = SubdividedEdge::new(level, spacing);
            (0..edge.segments / 2)
                .min_by_key(|&index| edge.position(index + 1) - edge.position(index))
                .unwrap()
        };
        let even =
            [2.5, 4.5, 6.5, 8.5, 10.5, 14.5, 16.5].map(|level| shortest(level, Spacing::FractionalEven));
        assert_eq!(even, [1, 1, 3, 1, 3, 7, 1]);
        assert_eq!([1.5, 3.5, 5.5, 7.5].map(|level| shortest(level, Spacing::FractionalOdd)), [0, 1, 1, 3]);
    }
}
