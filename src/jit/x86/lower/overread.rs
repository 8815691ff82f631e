//! Keeps loads from reading past the end of the application's memory.
//!
//! The quick way to load one, two or twelve bytes in each lane reads four or sixteen. A test sends the few vectors
//! where that could be too many to a loop over the lanes, which reads just what was asked for.

use super::Lowering;
use super::address::{Check, Reach};
use crate::jit::ir::{Compare, Owner};
use crate::jit::x86::code::{Address, Target, Virtuals};
use crate::jit::x86::opcodes::{self as x, Condition};

/// The size of the smallest page. Larger ones end where one of these would.
const PAGE: u32 = 4096;

impl Reach {
    /// The same access as a load, which must mind its overread if the memory is not padded.
    pub fn in_memory_of(self, owner: Owner) -> Self {
        let read = (self.size as u32).next_power_of_two().max(4) as i32;
        if owner == Owner::Driver {
            return self;
        }
        // A proof of the range does not cover the overread.
        let check = if self.check == Check::Proven && read > self.size { Check::Needed } else { self.check };
        Reach { overread: (read > self.size).then_some(read), check, ..self }
    }
}

impl Lowering<'_> {
    /// The words that `quickly` loads, unless its overread may leave the memory.
    pub fn without_overreading(&self, reach: &Reach, quickly: impl FnOnce() -> Virtuals) -> Virtuals {
        let usual = |rare| {
            self.branch_if_any_overreads(reach, rare);
            quickly()
        };
        self.usually(usual, || self.load_exactly(reach))
    }

    /// Jumps if the overread of an active lane passes the limit or, where there is none, enters another page.
    pub fn branch_if_any_overreads(&self, reach: &Reach, target: Target) {
        let Some(read) = reach.overread else { return };
        let offsets = self.offsets(reach);
        // The bytes between the end of the load and the end of what is safe to read.
        let room = match reach.check {
            Check::Waived => {
                let low_words = self.op(x::PADDD, (self.words(reach.base)[0], offsets));
                let last = self.op(x::PADDD, (low_words, self.splat(reach.size as u32 - 1)));
                self.op(x::PANDN, (last, self.splat(PAGE - 1)))
            }
            _ => {
                let ends = self.op(x::PADDD, (offsets, self.splat(reach.size as u32)));
                self.op(x::PSUBD, (self.vector(reach.limit), ends))
            }
        };
        let most = self.splat((read - reach.size) as u32 - 1);
        let cramped = self.restrict(self.compare(Compare::ULe, room, most, false), self.active);
        self.set_flags(x::MASK_TEST, (cramped, cramped));
        self.branch(Condition::NotEqual, target, &[]);
    }

    /// Loads a lane at a time, and no byte more than the access has.
    pub fn load_exactly(&self, reach: &Reach) -> Virtuals {
        let (offsets, words) = (self.offsets(reach), reach.words());
        let mask = self.allowed(reach, offsets);
        let halves = self.separate(self.addresses(reach, offsets));
        let vectors = std::iter::repeat_n(self.splat(0), words).chain(halves);
        vectors.enumerate().for_each(|(slot, vector)| _ = self.stage(slot, vector));
        self.each_lane(mask, |lane| {
            let staged = |slot| self.staged(slot).indexed(lane, 4);
            let [low, high] = [words, words + 1].map(|slot| self.op(x::LOAD.of(false), staged(slot)));
            let address = Address::at(self.join_words(low, high));
            for slot in 0..words {
                let word = match reach.size {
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
