//! Accesses whose lanes lie at constant but uneven distances from the first, as those of a tile in workgroup memory do.
//!
//! Such lanes often share a few addresses. Those are loaded once, in *chunks* that fill one or two vectors, and a constant
//! permutation deals the words out.

use smallvec::SmallVec;

use super::Lowering;
use crate::jit::ir::Owner;
use crate::jit::machine::code::{Address, BranchTarget, Virtual, Virtuals};
use crate::jit::machine::lower::access::{AccessPlan, Check};
use crate::jit::x86::opcodes as x;

/// Ranges of one size that hold all that the lanes of a load read.
struct Chunks {
    bytes: i32,
    /// The distance of each from the first lane's address, in rising order.
    starts: SmallVec<[i32; 8]>,
}

impl Chunks {
    /// Covers the lanes with as few chunks as there can be, if they fit in `max_bytes` together.
    fn cover(distances: &[i32], size: i32, bytes: i32, max_bytes: i32) -> Option<Self> {
        let mut sorted = SmallVec::<[i32; 16]>::from_slice(distances);
        sorted.sort_unstable();
        let mut starts = SmallVec::<[i32; 8]>::new();
        for distance in sorted {
            if starts.last().is_none_or(|start| distance + size > start + bytes) {
                starts.push(distance);
            }
        }
        (starts.len() as i32 * bytes <= max_bytes).then_some(Chunks { bytes, starts })
    }

    /// The index of the word at a distance, with the chunks laid end to end.
    fn word(&self, distance: i32, size: i32) -> u32 {
        let chunk = self.starts.partition_point(|&start| start + self.bytes < distance + size);
        (chunk as i32 * self.bytes + distance - self.starts[chunk]) as u32 / 4
    }
}

impl Lowering<'_> {
    /// Gives the words of a load, or jumps if some lane, active or not, cannot be read so.
    pub fn load_patterned(
        &self,
        plan: &AccessPlan,
        distances: &[i32],
        owner: Owner,
        rare: BranchTarget,
    ) -> Virtuals {
        let (vector, last) = (self.vector_bytes() as i32, distances.iter().copied().max().unwrap_or(0));
        // A chunk reads more than was asked for, which needs padding or a limit.
        let may_chunk = plan.size >= 4
            && distances.iter().all(|distance| distance % 4 == 0)
            && (owner == Owner::Driver || plan.check == Check::Needed);
        let covers =
            [vector, vector / 2, 16].map(|bytes| Chunks::cover(distances, plan.size, bytes, 2 * vector));
        let cost = |chunks: &Chunks| {
            chunks.starts.len()
                + usize::from(chunks.starts.len() as i32 * chunks.bytes > vector) * plan.words()
        };
        let chunks = covers.into_iter().flatten().min_by_key(cost).filter(|_| may_chunk);
        let end = match &chunks {
            Some(chunks) if owner == Owner::Application => {
                chunks.starts[chunks.starts.len() - 1] + chunks.bytes
            }
            _ => last + plan.overread.unwrap_or(plan.size),
        };
        self.branch_unless_inside(plan, end, rare);
        if plan.check == Check::Waived {
            self.branch_if_any_overreads(plan, rare);
            self.branch_unless_full(self.active(), rare);
        }
        let address = self.first_address(plan);
        let Some(chunks) = chunks else {
            return self.load_each_lane(plan, |lane| address.plus(distances[lane]));
        };

        let groups = chunks.starts.chunks((vector / chunks.bytes) as usize);
        let vectors: Virtuals =
            groups.map(|starts| self.load_chunks(address, starts, chunks.bytes)).collect();
        let deal = |word: u32| {
            let index = |lane: u32| chunks.word(distances[lane as usize], plan.size) + word;
            match vectors[..] {
                [first, second] if self.is_avx512() => {
                    self.tied(x::PERMT2D, (first, self.pattern(index), second))
                }
                [first, second] => {
                    let [low, high] =
                        [first, second].map(|vector| self.op(x::PERMD, (self.pattern(index), vector)));
                    self.op(
                        x::BLEND_WORDS,
                        (low, high, (0..8).map(|lane| (index(lane) / 8) << lane).sum::<u32>() as i32),
                    )
                }
                _ => self.op(x::PERMD, (self.pattern(index), vectors[0])),
            }
        };
        (0..plan.words() as u32).map(deal).collect()
    }

    /// Lays chunks end to end in one vector.
    fn load_chunks(&self, address: Address, starts: &[i32], bytes: i32) -> Virtual {
        let at = |index: usize| address.plus(starts[index]);
        match starts.len() {
            _ if bytes == self.vector_bytes() as i32 => self.op(x::LOAD_VECTOR, at(0)),
            1 => self.op(if bytes == 16 { x::LOAD_QUAD } else { x::LOAD_HALF }, at(0)),
            2 if bytes == 16 => self.op(x::JOIN_QUADS, (self.op(x::LOAD_QUAD, at(0)), at(1), 1)),
            count => {
                let (low, high) = starts.split_at(count.div_ceil(2).next_power_of_two());
                let high = if bytes == 16 {
                    self.load_chunks(address, high, bytes)
                } else {
                    self.op(x::LOAD_HALF, at(1))
                };
                self.op(x::INSERT_HALF, (self.load_chunks(address, low, bytes), high, 1))
            }
        }
    }
}
