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
        if self.is_uniform(value) {
            return self.scalar(value);
        }
        let firsts = self.each_vector(|_| (self.first_of_vector(value), self.active()));
        let choose = |later, &(first, active): &(Virtual, Option<Virtual>)| {
            active.map_or(first, |active| {
                self.set_flags(x::MASK_TEST, (active, active));
                self.choose(Condition::Equal, later, first)
            })
        };
        let (last, earlier) = firsts.split_last().expect("a function has a vector");
        earlier.iter().rev().fold(last.0, choose)
    }

    /// The value of the first active lane of the vector under way. It means nothing if there is none.
    fn first_of_vector(&self, value: Value) -> Virtual {
        let lane = self.active().map(|_| self.broadcast(self.op(x::TZCNT, self.mask_bits(self.active()))));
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
