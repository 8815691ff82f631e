//! Keeps loads from reading past the end of the application's memory.
//!
//! The quick way to load one, two or twelve bytes in each lane reads four or sixteen. A test sends the few vectors
//! where that could be too many to a loop over the lanes, which reads just what was asked for.

use super::Lowering;
use crate::jit::ir::Compare;
use crate::jit::machine::code::{Address, BranchTarget, Virtual, Virtuals};
use crate::jit::machine::lower::access::{AccessPlan, Check};
use crate::jit::x86::opcodes::{self as x, Condition};

/// The size of the smallest page. Larger ones end where one of these would.
const PAGE: u32 = 4096;

impl Lowering<'_> {
    /// The words that `quickly` loads, unless its overread may leave the memory.
    pub fn without_overreading(&self, plan: &AccessPlan, quickly: impl FnOnce() -> Virtuals) -> Virtuals {
        let usual = |rare| {
            self.branch_if_any_overreads(plan, rare);
            quickly()
        };
        self.usually(usual, || self.load_exactly(plan, self.offsets(plan)))
    }

    /// Jumps if the overread of an active lane passes the limit or, where there is none, enters another page.
    pub fn branch_if_any_overreads(&self, plan: &AccessPlan, target: BranchTarget) {
        let Some(read) = plan.overread else { return };
        let offsets = self.offsets(plan);
        // The bytes between the end of the load and the end of what is safe to read.
        let room = match plan.check {
            Check::Waived => {
                let low_words = self.op(x::PADDD, (self.words(plan.base)[0], offsets));
                let last = self.op(x::PADDD, (low_words, self.splat(plan.size as u32 - 1)));
                self.op(x::PANDN, (last, self.splat(PAGE - 1)))
            }
            _ => {
                let ends = self.op(x::PADDD, (offsets, self.splat(plan.size as u32)));
                self.op(x::PSUBD, (self.vector(plan.limit), ends))
            }
        };
        let max_room = self.splat((read - plan.size) as u32 - 1);
        let cramped = self.restrict(self.compare(Compare::ULe, room, max_room, false), self.active());
        self.set_flags(x::MASK_TEST, (cramped, cramped));
        self.branch(Condition::NotEqual, target, &[]);
    }

    /// Loads a lane at a time, and no byte more than the access has.
    pub fn load_exactly(&self, plan: &AccessPlan, offsets: Virtual) -> Virtuals {
        let words = plan.words();
        let mask = self.allowed(plan, offsets);
        let halves = self.separate(self.addresses(plan, offsets));
        let vectors = std::iter::repeat_n(self.splat(0), words).chain(halves);
        vectors.enumerate().for_each(|(slot, vector)| _ = self.stage(slot, vector));
        self.each_lane(mask, |lane| {
            let staged = |slot| self.staged(slot).indexed(lane, 4);
            let [low, high] = [words, words + 1].map(|slot| self.op(x::LOAD.of(false), staged(slot)));
            let address = Address::at(self.join_words(low, high));
            for slot in 0..words {
                let word = match plan.size {
                    1 => self.op(x::LOAD_BYTE, address),
                    2 => self.op(x::LOAD_SHORT, address),
                    _ => self.op(x::LOAD.of(false), address.plus(4 * slot as i32)),
                };
                self.effect(x::STORE.of(false), (staged(slot), word));
            }
        });
        (0..words).map(|slot| self.op(x::LOAD_VECTOR, self.staged(slot))).collect()
    }
}
