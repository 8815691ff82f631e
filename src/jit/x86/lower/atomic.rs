//! Atomics.
//!
//! Those on 32-bit integers are a loop over the lanes, with no lock where the memory is the thread's own. Lanes that
//! share an address are combined first, so that a counter costs one update for a whole vector. Whatever needs a
//! compare-and-swap is left to Rust.

use super::{Forms, Lowering};
use crate::jit::ir::{Access, Atomic, Binary, Contention, Type, Value};
use crate::jit::machine::code::{Address, Class, Role, Virtual, Virtuals};
use crate::jit::machine::lower::access::AccessPlan;
use crate::jit::machine::target::Target;
use crate::jit::x86::form::ByIsa;
use crate::jit::x86::opcodes::{self as x, Condition};
use crate::jit::x86::operation::{FormChoice, Operation};

/// An operation that is associative, as a vector instruction, and the operand that changes nothing.
fn associative(op: Binary) -> Option<(&'static ByIsa, u32)> {
    Some(match op {
        Binary::Add => (x::PADDD, 0),
        Binary::And => (x::PAND, u32::MAX),
        Binary::Or => (x::POR, 0),
        Binary::Xor => (x::PXOR, 0),
        Binary::UMin => (x::PMINUD, u32::MAX),
        Binary::UMax => (x::PMAXUD, 0),
        Binary::SMin => (x::PMINSD, i32::MAX as u32),
        Binary::SMax => (x::PMAXSD, i32::MIN as u32),
        _ => return None,
    })
}

/// An update that is done in line.
#[derive(Clone, Copy)]
struct Update {
    op: Binary,
    contention: Contention,
    instruction: &'static ByIsa,
    neutral: u32,
}

impl Update {
    fn new(atomic: Atomic, contention: Contention) -> Option<Self> {
        let Atomic::Update(op) = atomic else { return None };
        let op = if op == Binary::Sub { Binary::Add } else { op };
        let (instruction, neutral) = associative(op)?;
        (op == Binary::Add || contention == Contention::OwnThread).then_some(Update {
            op,
            contention,
            instruction,
            neutral,
        })
    }
}

impl Lowering<'_> {
    pub fn atomic(&self, value: Value, atomic: Atomic, contention: Contention) -> Forms {
        let (operands, ty) = (&self.function[value].operands, self.ty(value));
        let plan = &self.plan(
            operands,
            Access { bytes: if ty.is_wide() { 8 } else { 4 }, count: 1, is_clustered: false },
        );
        let offsets = self.offsets(plan);
        let allowed = self.allowed(plan, offsets);
        let in_line =
            Update::new(atomic, contention).filter(|_| ty == Type::I32 && self.is_uniform(plan.base));
        let Some(update) = in_line else {
            let mut staged = vec![Virtuals::from_slice(&self.separate(self.addresses(plan, offsets)))];
            staged.extend(operands[3..].iter().map(|&operand| self.words(operand)));
            return self.forms_of_words(value, &self.ask_host(value, &staged, allowed));
        };

        let low_words = self.op(x::PADDD, (self.broadcast(self.scalar(plan.base)), offsets));
        let is_aligned = self.op(x::PCMPEQD, (self.op(x::PAND, (low_words, self.splat(3))), self.splat(0)));
        let mask = self.restrict(is_aligned, allowed);
        let operand = match atomic {
            Atomic::Update(Binary::Sub) => self.op(x::PSUBD, (self.splat(0), self.vector(operands[3]))),
            _ => self.vector(operands[3]),
        };
        let old = match plan.stride {
            Some(0) => self.update_together(update, plan, operand, mask),
            _ => self.update_in_turn(update, plan, [offsets, operand], mask),
        };
        self.forms_of_vector(value, self.select(mask, old, self.splat(0)))
    }

    /// Updates one word with a general register, and gives the old value.
    fn update_word(&self, update: Update, address: Address, operand: Virtual) -> Virtual {
        if update.contention == Contention::AnyThread {
            let add = self.operation(FormChoice::Tied(x::LOCK_XADD), (operand, address));
            return self.define(Operation { role: Role::Effect, ..add });
        }
        let old = self.op(x::LOAD.of(false), address);
        let new = self.associative_scalars(update.op, false, old, operand);
        self.effect(x::STORE.of(false), (address, new));
        old
    }

    fn update_in_turn(
        &self,
        update: Update,
        plan: &AccessPlan,
        vectors: [Virtual; 2],
        mask: Virtual,
    ) -> Virtual {
        let base = self.pointer(plan.base);
        let [offsets, words] = [0, 1].map(|slot| self.stage(slot, vectors[slot]));
        self.each_lane(Some(mask), |lane| {
            let [offset, operand] =
                [offsets, words].map(|all| self.op(x::LOAD.of(false), all.indexed(lane, 4)));
            let old = self.update_word(update, base.indexed(offset, 1), operand);
            self.effect(x::STORE.of(false), (words.indexed(lane, 4), old));
        });
        self.op(x::LOAD_VECTOR, words)
    }

    /// Each lane's old value is that of the memory, joined with the operands of the lanes before it.
    fn update_together(&self, update: Update, plan: &AccessPlan, operand: Virtual, mask: Virtual) -> Virtual {
        let (neutral, lanes) = (self.splat(update.neutral), self.isa.lanes());
        let shifted = |vector, distance: u32| {
            let moved = self.op(x::PERMD, (self.pattern(|lane| lane.saturating_sub(distance)), vector));
            let has_source = self.pattern(|lane| if lane < distance { 0 } else { u32::MAX });
            self.select(self.mask_of_vector(has_source), moved, neutral)
        };
        let join = |so_far, step: u32| self.op(update.instruction, (so_far, shifted(so_far, 1u32 << step)));
        let running = (0..lanes.ilog2()).fold(self.select(mask, operand, neutral), join);
        let total = self.op(x::FIRST_WORD, self.op(x::PERMD, (self.splat(lanes - 1), running)));

        let (bits, old) = (self.mask_bits(Some(mask)), self.register(Class::General));
        let done = self.branch_target(&[old]);
        self.set_flags(x::TEST.of(false), (bits, bits));
        self.branch(Condition::Equal, done, &[bits]);
        self.jump(done, &[self.update_word(update, self.first_address(plan), total)]);
        self.bind(done);
        self.op(update.instruction, (self.broadcast(old), shifted(running, 1)))
    }
}
