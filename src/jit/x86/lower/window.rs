//! Loads whose lanes turn out to lie together, though analysis could not tell.
//!
//! Clamps, remainders and indices from memory hide that most offsets are consecutive or equal. So each half of the lanes
//! is tested against a *window* of one vector, from its first lane on. If all are inside, two plain loads and a
//! permutation do the work of a gather, at a fifth of its cost.

use super::Lowering;
use crate::jit::frame::LINE;
use crate::jit::ir::{Compare, Owner};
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

    /// Gives the last offset at which a window of so many bytes is in range, or jumps if there is none.
    fn last_start(&self, plan: &AccessPlan, bytes: u32, miss: BranchTarget) -> Virtual {
        if let Some(limit) = self.function.constant(plan.limit) {
            return self.splat(limit as u32 - bytes);
        }
        self.set_flags(x::CMP_IMMEDIATE.of(false), (self.scalar(plan.limit), bytes as i32));
        self.branch(Condition::Below, miss, &[]);
        self.op(x::PSUBD, (self.vector(plan.limit), self.splat(bytes)))
    }

    /// Gives the one word of a load from a window of 16 bytes for each quad, or jumps if an active lane lies outside its own.
    pub fn load_from_quad_windows(&self, plan: &AccessPlan, miss: BranchTarget) -> Virtuals {
        const BYTES: u32 = 16;
        let (last_start, offsets) = (self.last_start(plan, BYTES, miss), self.vector(plan.offset));
        let starts = self.op(x::PMINUD, (self.op(x::PERMILPS, (offsets, 0)), last_start));
        let distances = self.op(x::PSUBD, (offsets, starts));
        let outside = self.compare(Compare::ULt, self.splat(BYTES - plan.size as u32), distances, true);
        let outside = self.restrict(outside, self.active());
        self.set_flags(x::MASK_TEST, (outside, outside));
        self.branch(Condition::NotEqual, miss, &[]);

        let (base, staged) = (self.pointer(plan.base), self.stage_words(0, starts));
        let windows =
            [0, 1, 2, 3].map(|quad| base.indexed(self.op(x::LOAD.of(false), staged.plus(16 * quad)), 1));
        // Each quad is likely to be walking along a row of its own.
        windows.into_iter().for_each(|window| self.effect(x::PREFETCH, window.plus(LINE as i32)));
        let firsts = self.op(x::PSHUFB, (distances, self.pattern(|lane| lane % 4 * 0x0404_0404)));
        let bytes = self.op(x::PADDD, (firsts, self.splat(0x0302_0100)));
        let word = self.op(x::PSHUFB, (self.load_each_quad(|quad| windows[quad]), bytes));
        [self.narrowed(plan, word)][..].into()
    }

    /// Gives the words of a load, or jumps if an active lane lies outside its window.
    pub fn load_from_windows(&self, plan: &AccessPlan, owner: Owner, miss: BranchTarget) -> Virtuals {
        let (bytes, half) = (self.vector_bytes() as u32, self.lanes() as u32 / 2);
        let last_start = self.last_start(plan, bytes, miss);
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
