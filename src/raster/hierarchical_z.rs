//! The coarse depth test: for each block of a tile, a depth that nothing stored there lies beyond.
//!
//! While depth only comes nearer, an old value is still such a depth, so the blocks are measured again only now and then.

use ash::vk;

use super::coverage::BLOCKS_PER_ROW;
use super::planes::BLOCKS_PER_PLANE;
use crate::simd::{LaneArray, LaneMask, Simd, Vector};

const ROWS: usize = BLOCKS_PER_ROW as usize;

/// A bound on the farthest depth in each block of a tile, which rejects whole blocks of a primitive.
pub struct HierarchicalZ {
    /// The sign that makes a farther depth greater: 1 where less is nearer, and -1 where greater is.
    pub away: f32,
    /// The farthest depth of each block times `away`, as the bits of a float.
    farthest: [LaneArray; ROWS],
    /// The blocks that may have come nearer since they were measured.
    written: [u16; ROWS],
}

impl HierarchicalZ {
    /// Makes a hierarchical Z that rejects nothing yet.
    pub fn new(away: f32) -> Self {
        HierarchicalZ { away, farthest: [[f32::INFINITY.to_bits() as i32; _]; _], written: [0; _] }
    }

    /// The `away` of a comparison that fails all that is farther. Such a test never moves depth away.
    pub fn direction(compare: vk::CompareOp) -> Option<f32> {
        match compare {
            vk::CompareOp::LESS | vk::CompareOp::LESS_OR_EQUAL | vk::CompareOp::EQUAL => Some(1.0),
            vk::CompareOp::GREATER | vk::CompareOp::GREATER_OR_EQUAL => Some(-1.0),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn note_written(&mut self, row: u32, blocks: u16) {
        self.written[row as usize % ROWS] |= blocks;
    }

    /// The blocks of a row where a depth, times `away`, may pass.
    #[inline(always)]
    pub fn reached_by<S: Simd>(&self, simd: S, row: u32, depth: S::Vector) -> u16 {
        !simd.load(&self.farthest[row as usize % ROWS]).float_less(depth).bits()
    }

    #[inline(always)]
    pub fn measure<S: Simd>(&mut self, simd: S, planes: &[LaneArray], samples: usize) {
        let away = simd.splat_float(self.away);
        for (row, written) in self.written.iter_mut().enumerate() {
            while *written != 0 {
                let column = written.trailing_zeros() as usize % ROWS;
                *written &= *written - 1;
                let mut farthest = simd.load(&planes[row * ROWS + column]).float_mul(away);
                for sample in 1..samples {
                    let stored = simd.load(&planes[sample * BLOCKS_PER_PLANE + row * ROWS + column]);
                    farthest = farthest.float_max(stored.float_mul(away));
                }
                self.farthest[row][column] = farthest.float_greatest().to_bits() as i32;
            }
        }
    }
}
