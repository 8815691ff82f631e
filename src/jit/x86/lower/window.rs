//! Loads whose lanes turn out to lie together, though analysis could not tell.
//!
//! Clamps, remainders and indices from memory hide that most offsets are consecutive or equal. So each half of the lanes
//! is tested against a *window* of one vector, from its first lane on. If all are inside, two plain loads and a
//! permutation do the work of a gather, at a fifth of its cost.

use super::Lowering;
use crate::jit::ir::Owner;
use crate::jit::machine::code::{BranchTarget, Virtual, Virtuals};
use crate::jit::machine::lower::access::{AccessPlan, Check};
use crate::jit::x86::opcodes::{self as x, Condition};

/// Shaders walk several rows of a buffer at once, which the processor's own prefetcher does not follow.
const PREFETCH_DISTANCE: i32 = 2048;

impl Lowering<'_> {
    /// Only a limit can say that a whole window may be read.
    pub fn suits_windows(&self, plan: &AccessPlan) -> bool {
        let has_room =
            self.function.constant(plan.limit).is_none_or(|limit| limit >= self.vector_bytes() as u64);
        plan.may_cluster && plan.check != Check::Waived && has_room
    }

    /// Jumps if some of these bits are set in one of the lanes of a mask.
    pub fn branch_if_any_bits(
        &self,
        vector: Virtual,
        bits: u32,
        among: Option<Virtual>,
        target: BranchTarget,
    ) {
        if self.is_avx512() {
            let test = self.plain(x::PTESTMD, (vector, self.splat(bits)));
            let found = self.define(among.map_or(test, |among| test.masked(among)));
            self.set_flags(x::MASK_TEST, (found, found));
        } else {
            self.set_flags(x::PTEST, (self.restrict(vector, among), self.splat(bits)));
        }
        self.branch(Condition::NotEqual, target, &[]);
    }

    /// Gives the words of a load, or jumps if an active lane lies outside its window.
    pub fn load_from_windows(&self, plan: &AccessPlan, owner: Owner, miss: BranchTarget) -> Virtuals {
        let (bytes, half) = (self.vector_bytes() as u32, self.lanes() as u32 / 2);
        let last_start = match self.function.constant(plan.limit) {
            Some(limit) => self.splat(limit as u32 - bytes),
            None => {
                self.set_flags(x::CMP_IMMEDIATE.of(false), (self.scalar(plan.limit), bytes as i32));
                self.branch(Condition::Below, miss, &[]);
                self.op(x::PSUBD, (self.vector(plan.limit), self.splat(bytes)))
            }
        };
        let offsets = self.vector(plan.offset);
        let mut starts = self.op(x::PERMD, (self.pattern(|lane| lane / half * half), offsets));
        // Workgroup memory is where neighbours exchange values, so there a half's first lane need not be its lowest.
        if owner == Owner::Driver {
            starts = self.op(x::PAND, (starts, self.splat(!(bytes / 2 - 1))));
        }
        starts = self.op(x::PMINUD, (starts, last_start));
        let base = self.pointer(plan.base);
        let windows = [starts, self.op(x::EXTRACT_HALF, (starts, 1))]
            .map(|starts| base.indexed(self.op(x::FIRST_WORD, starts), 1));
        if owner == Owner::Application {
            windows.into_iter().for_each(|window| self.effect(x::PREFETCH, window.plus(PREFETCH_DISTANCE)));
        }
        let distances = self.op(x::PSUBD, (offsets, starts));
        self.branch_if_any_bits(
            distances,
            !(bytes - (plan.size as u32).next_power_of_two()),
            self.active(),
            miss,
        );

        let [first, second] = windows.map(|window| self.op(x::LOAD_VECTOR, window));
        let indices = self.op(x::PSRLD, (distances, 2));
        let pick = |word: u32| {
            if self.is_avx512() {
                let indices =
                    self.op(x::PADDD, (indices, self.pattern(|lane| word + lane / half * 2 * half)));
                return self.tied(x::PERMT2D, (first, indices, second));
            }
            let indices = if word == 0 { indices } else { self.op(x::PADDD, (indices, self.splat(word))) };
            let [low, high] = [first, second].map(|window| self.op(x::PERMD, (indices, window)));
            self.op(x::BLEND_WORDS, (low, high, 0xf0))
        };
        if plan.size < 4 {
            let bits = self.op(x::PAND, (self.op(x::PSLLD, (distances, 3)), self.splat(24)));
            return [self.narrowed(plan, self.op(x::PSRLVD, (pick(0), bits)))][..].into();
        }
        (0..plan.words() as u32).map(pick).collect()
    }
}
