//! The operations that read other lanes, and so depend on which are active.

use super::Lowering;
use crate::jit::ir::{Type, Value};
use crate::jit::machine::code::Virtual;
use crate::jit::x86::opcodes::{self as x, Condition};

impl Lowering<'_> {
    pub fn quad_swizzle(&self, value: Value, pattern: [u8; 4]) -> Virtual {
        let own = self.vector(value);
        if self.is_uniform(value) {
            return own;
        }
        let order = pattern.iter().rev().fold(0, |order, &lane| order << 2 | i32::from(lane));
        let other = self.op(x::PERMILPS, (own, order));
        self.active().map_or(other, |active| {
            let other_is_active = self.op(x::PERMILPS, (self.vector_of_mask(active), order));
            self.select(self.mask_of_vector(other_is_active), other, own)
        })
    }

    pub fn shuffle(&self, value: Value, lane: Value) -> Virtual {
        let all = self.vector(value);
        let offered = self.active().map_or(all, |active| self.select(active, all, self.splat(0)));
        self.op(x::PERMD, (self.vector(lane), offered))
    }

    pub fn ballot(&self, condition: Value) -> Virtual {
        let bits = self.each_vector(|_| {
            self.mask_bits(match self.function.constant(condition) {
                Some(1) => self.active(),
                _ => Some(self.restrict(self.vector(condition), self.active())),
            })
        });
        let shifted = |later| self.tied(x::SHL_IMMEDIATE.of(false), (later, self.lanes() as i32));
        let join = |later, earlier| self.tied(x::OR.of(false), (shifted(later), earlier));
        bits.into_iter().rev().reduce(join).expect("a function has a vector")
    }

    /// The value of the first active lane, in a general register.
    pub fn first(&self, value: Value) -> Virtual {
        self.outermost(value, false)
    }

    /// The value of the last active lane, in a general register.
    pub fn last(&self, value: Value) -> Virtual {
        self.outermost(value, true)
    }

    fn outermost(&self, value: Value, is_last: bool) -> Virtual {
        if self.is_uniform(value) {
            return self.scalar(value);
        }
        let mut candidates = self.each_vector(|_| (self.outermost_of_vector(value, is_last), self.active()));
        if !is_last {
            candidates.reverse();
        }
        let choose = |inner, &(outer, active): &(Virtual, Option<Virtual>)| {
            active.map_or(outer, |active| {
                self.set_flags(x::MASK_TEST, (active, active));
                self.choose(Condition::Equal, inner, outer)
            })
        };
        candidates[1..].iter().fold(candidates[0].0, choose)
    }

    /// The value of the first or the last active lane of the vector under way. It means nothing if there is none.
    fn outermost_of_vector(&self, value: Value, is_last: bool) -> Virtual {
        let lane = match self.active().map(|active| self.mask_bits(Some(active))) {
            None => is_last.then(|| self.splat(self.lanes() as u32 - 1)),
            Some(bits) if is_last => {
                Some(self.broadcast(self.tied(x::XOR_IMMEDIATE.of(false), (self.op(x::LZCNT, bits), 31))))
            }
            Some(bits) => Some(self.broadcast(self.op(x::TZCNT, bits))),
        };
        let pick = |word| self.op(x::FIRST_WORD, lane.map_or(word, |lane| self.op(x::PERMD, (lane, word))));
        match self.words(value)[..] {
            [low, high] => self.join_words(pick(low), pick(high)),
            ref mask if self.ty(value) == Type::Bool => {
                self.tied(x::AND_IMMEDIATE.of(false), (pick(self.vector_of_mask(mask[0])), 1))
            }
            ref word => pick(word[0]),
        }
    }

    pub fn join_words(&self, low: Virtual, high: Virtual) -> Virtual {
        self.tied(x::OR.of(true), (self.tied(x::SHL_IMMEDIATE.of(true), (high, 32)), low))
    }
}
