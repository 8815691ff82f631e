//! What loads and stores share: where an access goes, and how it is held to its limit.

use super::{Lowering, Pair};
use crate::jit::ir::{Access, Binary, Compare, Op, UNCHECKED, Value};
use crate::jit::x86::code::{Address, Target, Virtual};
use crate::jit::x86::opcodes::{self as x, Condition};

/// Constants up to this go into displacements, where a few of them can add up without overflow.
const NEAR: u64 = 1 << 28;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Check {
    Needed,
    /// The active lanes are in range.
    Waived,
    /// All lanes are in range, active or not.
    Proven,
}

#[derive(Clone, Copy)]
pub struct Reach {
    pub base: Value,
    pub offset: Value,
    pub limit: Value,
    /// The bytes of one lane.
    pub size: i32,
    /// The bytes that a load of one lane by itself may read, where that is more than its size and may be too many.
    pub overread: Option<i32>,
    pub check: Check,
    /// How far apart the lanes are, if that is constant and small, and they share the base and the limit.
    pub stride: Option<i32>,
}

impl Reach {
    pub fn words(&self) -> usize {
        (self.size as usize).div_ceil(4)
    }
}

impl Lowering<'_> {
    pub fn reach(&self, operands: &[Value], access: Access) -> Reach {
        let (base, offset, limit, size) =
            (operands[0], operands[1], operands[2], access.bytes * access.count);
        let check = match self.function.constant(limit) {
            Some(limit) if limit == UNCHECKED.into() => Check::Waived,
            Some(limit)
                if u64::from(self.divergence.bound(offset)) + u64::from(size) <= limit
                    && self.is_uniform(base) =>
            {
                Check::Proven
            }
            _ => Check::Needed,
        };
        let is_shared = self.is_uniform(base) && self.is_uniform(limit);
        let stride = self.divergence.stride(offset).filter(|&stride| is_shared && stride < 1 << 16);
        let stride = stride.map(|stride| stride as i32);
        Reach { base, offset, limit, size: size.into(), overread: None, check, stride }
    }

    /// A value without the small constant that `op` applied to it, and that constant, or zero.
    pub fn split(&self, op: Binary, value: Value) -> (Value, i32) {
        let instruction = &self.function[value];
        let constant =
            (instruction.op == Op::Binary(op)).then(|| self.function.constant(instruction.operands[1]));
        match constant.flatten() {
            Some(bits) if bits < NEAR => (instruction.operands[0], bits as i32),
            _ => (value, 0),
        }
    }

    /// An address on which all active lanes agree.
    pub fn pointer(&self, value: Value) -> Address {
        let (base, displacement) = self.split(Binary::Add, value);
        Address::at(self.first(base)).plus(displacement)
    }

    /// The first lane's address, for an access with a stride. That lane must be in range.
    pub fn first_address(&self, reach: &Reach) -> Address {
        let (base, displacement) = self.split(Binary::Add, reach.base);
        let address = Address::at(self.held_scalar(base)).plus(displacement);
        let (term, constant) = self.split(Binary::Add, reach.offset);
        match self.function.constant(reach.offset) {
            Some(offset) if offset < NEAR => address.plus(offset as i32),
            _ if u64::from(self.divergence.bound(term)) < NEAR => {
                address.plus(constant).indexed(self.scalar(term), 1)
            }
            _ => address.indexed(self.scalar(reach.offset), 1),
        }
    }

    /// The same where later lanes may be in range although the first lane's offset has wrapped below zero.
    pub fn first_address_or_before(&self, reach: &Reach) -> Address {
        self.pointer(reach.base).indexed(self.op(x::MOVSXD, self.scalar(reach.offset)), 1)
    }

    /// Sets the flags, and gives the condition under which `bytes` from the first lane's offset overrun.
    fn overruns(&self, reach: &Reach, bytes: i32) -> Condition {
        match [reach.offset, reach.limit].map(|value| self.function.constant(value)) {
            [_, Some(limit)] => {
                let first_bad = (limit as i32 - (bytes - 1)).max(0);
                self.set_flags(x::CMP_IMMEDIATE.of(false), (self.scalar(reach.offset), first_bad));
                Condition::AboveOrEqual
            }
            [Some(offset), _] if offset < NEAR => {
                self.set_flags(x::CMP_IMMEDIATE.of(false), (self.scalar(reach.limit), offset as i32 + bytes));
                Condition::Below
            }
            _ => {
                let end = self.op(x::LEA.of(true), Address::at(self.scalar(reach.offset)).plus(bytes));
                self.set_flags(x::CMP.of(true), (end, self.scalar(reach.limit)));
                Condition::Above
            }
        }
    }

    /// The address of a uniform access, or what `spare` gives if it is out of range.
    pub fn address_or(&self, reach: &Reach, spare: impl FnOnce() -> Virtual) -> Address {
        if reach.check != Check::Needed {
            return self.first_address(reach);
        }
        let (address, spare) = (self.op(x::LEA.of(true), self.first_address(reach)), spare());
        Address::at(self.choose(self.overruns(reach, reach.size), spare, address))
    }

    /// Jumps if a strided access needs a check and any lane, active or not, fails it.
    pub fn branch_if_any_overruns(&self, reach: &Reach, stride: i32, target: Target) {
        if reach.check == Check::Needed {
            self.branch(self.overruns(reach, stride * (self.lanes() as i32 - 1) + reach.size), target, &[]);
        }
    }

    /// The offsets. With a stride they are made here, so that only the rare path pays for them.
    pub fn offsets(&self, reach: &Reach) -> Virtual {
        match reach.stride {
            Some(stride @ 1..) => self.strided(self.scalar(reach.offset), stride as u32),
            _ => self.vector(reach.offset),
        }
    }

    /// The lanes that are active and in range.
    pub fn allowed(&self, reach: &Reach, offsets: Virtual) -> Option<Virtual> {
        if reach.check != Check::Needed {
            return self.active;
        }
        let first_bad = match self.function.constant(reach.limit) {
            Some(limit) => self.splat((limit as u32).saturating_sub(reach.size as u32 - 1)),
            None => {
                let shifted =
                    self.op(x::PSUBD, (self.vector(reach.limit), self.splat(reach.size as u32 - 1)));
                self.op(x::PMAXSD, (shifted, self.splat(0)))
            }
        };
        Some(self.restrict(self.compare(Compare::ULt, offsets, first_bad, false), self.active))
    }

    /// Each lane's whole address, as halves.
    pub fn addresses(&self, reach: &Reach, offsets: Virtual) -> Pair {
        self.on_both(x::PADDQ, self.halves(reach.base), self.interleave([offsets, self.splat(0)]))
    }

    /// The address of all the quads as one vector, if they follow each other.
    pub fn joined_quads(&self, quads: &[Value]) -> Option<Address> {
        let (base, start) = self.split(Binary::Add, quads[0]);
        let follows =
            |(&quad, index): (&Value, i32)| self.split(Binary::Add, quad) == (base, start + 16 * index);
        quads.iter().zip(0..).all(follows).then(|| self.pointer(quads[0]))
    }
}
