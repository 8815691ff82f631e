//! What loads and stores share: where an access goes, and how it is held to its limit.

use super::{Lowering, VectorPair};
use crate::jit::ir::{Binary, Compare, Value};
use crate::jit::machine::code::{Address, BranchTarget, Virtual};
use crate::jit::machine::lower::access::{AccessPlan, Check, NEAR, SaturatingOffset};
use crate::jit::x86::opcodes::{self as x, Condition};

impl Lowering<'_> {
    /// An address on which all active lanes agree.
    pub fn pointer(&self, value: Value) -> Address {
        let (base, displacement) = self.split(Binary::Add, value);
        Address::at(self.first(base)).plus(displacement)
    }

    /// The first lane's offset, for an access with distances.
    pub fn first_offset(&self, plan: &AccessPlan) -> Virtual {
        let Some(offset) = plan.saturating else { return self.scalar(plan.offset) };
        self.scaled(
            offset,
            self.associative_scalars(
                Binary::UMin,
                false,
                self.scalar(offset.index),
                self.general(offset.max.into()),
            ),
        )
    }

    fn scaled(&self, SaturatingOffset { scale, constant, .. }: SaturatingOffset, index: Virtual) -> Virtual {
        let product = self.op(x::IMUL_IMMEDIATE.of(false), (index, scale as i32));
        if constant == 0 {
            product
        } else {
            self.op(x::LEA.of(false), Address::at(product).plus(constant as i32))
        }
    }

    /// The first lane's address, for an access with a stride. That lane must be in range.
    pub fn first_address(&self, plan: &AccessPlan) -> Address {
        let (base, displacement) = self.split(Binary::Add, plan.base);
        let address = Address::at(self.held_scalar(base)).plus(displacement);
        let (term, constant) = self.split(Binary::Add, plan.offset);
        match self.function.constant(plan.offset) {
            Some(offset) if offset < NEAR => address.plus(offset as i32),
            _ if plan.saturating.is_some() => address.indexed(self.wrapping_offset(plan), 1),
            _ if u64::from(self.divergence.bound(term)) < NEAR => {
                address.plus(constant).indexed(self.scalar(term), 1)
            }
            _ => address.indexed(self.scalar(plan.offset), 1),
        }
    }

    /// Gives the first lane's address where later lanes may be in range although the first lane's offset has wrapped below zero.
    pub fn first_address_or_before(&self, plan: &AccessPlan) -> Address {
        Address::at(self.scalar(plan.base)).indexed(self.op(x::MOVSXD, self.wrapping_offset(plan)), 1)
    }

    /// The first lane's offset as its neighbours' distances count from it: wrapped, and not saturated.
    fn wrapping_offset(&self, plan: &AccessPlan) -> Virtual {
        plan.saturating
            .map_or_else(|| self.scalar(plan.offset), |offset| self.scaled(offset, self.scalar(offset.index)))
    }

    /// Sets the flags, and gives the condition under which `bytes` from the first lane's offset overrun.
    pub fn overruns(&self, plan: &AccessPlan, bytes: i32) -> Condition {
        match [plan.offset, plan.limit].map(|value| self.function.constant(value)) {
            [_, Some(limit)] => {
                let first_bad = (limit as i32 - (bytes - 1)).max(0);
                self.set_flags(x::CMP_IMMEDIATE.of(false), (self.first_offset(plan), first_bad));
                Condition::AboveOrEqual
            }
            [Some(offset), _] if offset < NEAR => {
                self.set_flags(x::CMP_IMMEDIATE.of(false), (self.scalar(plan.limit), offset as i32 + bytes));
                Condition::Below
            }
            _ => {
                let end = self.op(x::LEA.of(true), Address::at(self.first_offset(plan)).plus(bytes));
                self.set_flags(x::CMP.of(true), (end, self.scalar(plan.limit)));
                Condition::Above
            }
        }
    }

    /// The address of a uniform access, or what `spare` gives if it is out of range.
    pub fn address_or(&self, plan: &AccessPlan, spare: impl FnOnce() -> Virtual) -> Address {
        if plan.check != Check::Needed {
            return self.first_address(plan);
        }
        let (address, spare) = (self.op(x::LEA.of(true), self.first_address(plan)), spare());
        Address::at(self.choose(self.overruns(plan, plan.size), spare, address))
    }

    /// Jumps if a strided access needs a check and any lane, active or not, fails it.
    pub fn branch_if_any_overruns(&self, plan: &AccessPlan, stride: i32, target: BranchTarget) {
        if plan.check == Check::Needed {
            self.branch(self.overruns(plan, stride * (self.lanes() as i32 - 1) + plan.size), target, &[]);
        }
    }

    /// Jumps if an access with distances needs a check and any lane, active or not, fails it. `end` is how far past the
    /// first lane's offset the access reaches.
    pub fn branch_unless_inside(&self, plan: &AccessPlan, end: i32, target: BranchTarget) {
        let start = plan.distances.into_iter().flatten().min().unwrap_or(0);
        if plan.check == Check::Needed {
            if start < 0 {
                self.set_flags(x::CMP_IMMEDIATE.of(false), (self.scalar(plan.offset), -start));
                self.branch(Condition::Below, target, &[]);
            }
            self.branch(self.overruns(plan, end), target, &[]);
        }
    }

    /// Gives the offsets of the lanes. Affine ones are made here, so that only the rare path pays for them.
    pub fn offsets(&self, plan: &AccessPlan) -> Virtual {
        match plan.distances {
            Some(_) if plan.saturating.is_none() && !self.is_uniform(plan.offset) => {
                self.spread(plan.offset, self.scalar(plan.offset))
            }
            _ => self.vector(plan.offset),
        }
    }

    /// The lanes that are active and in range.
    pub fn allowed(&self, plan: &AccessPlan, offsets: Virtual) -> Option<Virtual> {
        if plan.check != Check::Needed {
            return self.active();
        }
        let first_bad = match self.function.constant(plan.limit) {
            Some(limit) => self.splat((limit as u32).saturating_sub(plan.size as u32 - 1)),
            None => {
                let shifted = self.op(x::PSUBD, (self.vector(plan.limit), self.splat(plan.size as u32 - 1)));
                self.op(x::PMAXSD, (shifted, self.splat(0)))
            }
        };
        Some(self.restrict(self.compare(Compare::ULt, offsets, first_bad, false), self.active()))
    }

    /// Each lane's whole address, as halves.
    pub fn addresses(&self, plan: &AccessPlan, offsets: Virtual) -> VectorPair {
        self.on_both(x::PADDQ, self.halves(plan.base), self.interleave([offsets, self.splat(0)]))
    }

    /// The address of all the quads as one vector, if they follow each other.
    pub fn joined_quads(&self, quads: &[Value]) -> Option<Address> {
        let (base, start) = self.split(Binary::Add, quads[0]);
        let follows =
            |(&quad, index): (&Value, i32)| self.split(Binary::Add, quad) == (base, start + 16 * index);
        quads.iter().zip(0..).all(follows).then(|| self.pointer(quads[0]))
    }
}
