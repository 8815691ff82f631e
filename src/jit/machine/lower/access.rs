//! What the analyses tell of an access to memory, from which a target picks the instructions for it.

use super::Lowering;
use crate::jit::ir::{Access, Binary, Op, Owner, UNCHECKED, Value};
use crate::jit::machine::target::Select;

/// Constants up to this go into displacements, where a few of them can add up without overflow.
pub const NEAR: u64 = 1 << 28;

/// Whether an access must be checked against its limit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Check {
    Needed,
    /// The active lanes are in range.
    Waived,
    /// All lanes are in range, active or not.
    Proven,
}

/// The operands of a load, a store or an atomic, with what is known of them.
#[derive(Clone, Copy)]
pub struct AccessPlan {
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

impl AccessPlan {
    pub fn words(&self) -> usize {
        (self.size as usize).div_ceil(4)
    }

    /// Makes this the plan of a load, which must mind its overread if the memory is not padded.
    pub fn in_memory_of(self, owner: Owner) -> Self {
        let read = (self.size as u32).next_power_of_two().max(4) as i32;
        if owner == Owner::Driver {
            return self;
        }
        // A proof of the range does not cover the overread.
        let check = if self.check == Check::Proven && read > self.size { Check::Needed } else { self.check };
        AccessPlan { overread: (read > self.size).then_some(read), check, ..self }
    }
}

impl<T: Select> Lowering<'_, T> {
    pub fn plan(&self, operands: &[Value], access: Access) -> AccessPlan {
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
        AccessPlan { base, offset, limit, size: size.into(), overread: None, check, stride }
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
}
