//! Uniform integers and booleans, in general registers. What has no case here is done in a vector.

use super::Lowering;
use crate::jit::ir::{Binary, Compare, Convert, Instruction, Op, Type, Unary, Value};
use crate::jit::machine::code::{Address, Role, Virtual};
use crate::jit::x86::form::BySize;
use crate::jit::x86::opcodes::{self as x, Condition};
use crate::jit::x86::operation::Operation;

impl Lowering<'_> {
    fn immediate(&self, value: Value) -> Option<i32> {
        let bits = self.function.constant(value)?;
        if self.ty(value).is_wide() { (bits as i64).try_into().ok() } else { Some(bits as i32) }
    }

    /// Sets the flags for a comparison of integers.
    fn compare_scalars(&self, op: Compare, a: Value, b: Value) -> Condition {
        let (exchanged, wide) = (self.immediate(a).is_some(), self.ty(a).is_wide());
        let (a, b) = if exchanged { (b, a) } else { (a, b) };
        match self.immediate(b) {
            Some(b) => self.set_flags(x::CMP_IMMEDIATE.of(wide), (self.scalar(a), b)),
            None => self.set_flags(x::CMP.of(wide), (self.scalar(a), self.scalar(b))),
        }
        let conditions = match op {
            Compare::Eq => [Condition::Equal; 2],
            Compare::ULt => [Condition::Below, Condition::Above],
            Compare::ULe => [Condition::BelowOrEqual, Condition::AboveOrEqual],
            Compare::SLt => [Condition::Less, Condition::Greater],
            Compare::SLe => [Condition::LessOrEqual, Condition::GreaterOrEqual],
            _ => [Condition::NotEqual; 2],
        };
        conditions[usize::from(exchanged)]
    }

    /// Sets the flags from a uniform boolean, and gives the condition under which it is true.
    pub fn test(&self, condition: Value) -> Condition {
        let Instruction { op, ref operands, .. } = self.function[condition];
        // From outside the loop, one register for the answer is cheaper than two for the operands.
        let is_near = self.forms(condition).depth == self.depth;
        match op {
            Op::Unary(Unary::Not) => return !self.test(operands[0]),
            Op::Compare(op) if is_near && !self.ty(operands[0]).is_float() => {
                return self.compare_scalars(op, operands[0], operands[1]);
            }
            Op::Compare(_) if is_near => {
                self.set_flags(x::MASK_TEST, (self.vector(condition), self.vector(condition)))
            }
            _ => self.set_flags(x::TEST.of(false), (self.scalar(condition), self.scalar(condition))),
        }
        Condition::NotEqual
    }

    /// The first lane of a lane-wise operation, from the first lanes of its operands.
    pub fn scalar_operation(&self, value: Value) -> Option<Virtual> {
        let Instruction { op, ty, ref operands } = self.function[value];
        if ty == Type::F32 || self.ty(operands[0]) == Type::F32 {
            return None;
        }
        let a = || self.scalar(operands[0]);
        Some(match op {
            Op::Unary(Unary::Not) if ty == Type::Bool => self.tied(x::XOR_IMMEDIATE.of(false), (a(), 1)),
            Op::Unary(Unary::Not) => self.tied(x::NOT.of(ty.is_wide()), a()),
            Op::Unary(Unary::CountOnes) => self.op(x::POPCNT, a()),
            Op::Unary(Unary::LeadingZeros) => self.op(x::LZCNT, a()),
            Op::Binary(op) => self.scalar_binary(op, operands[0], operands[1])?,
            Op::Compare(op) if !self.ty(operands[0]).is_float() => {
                let set = self.plain(self.compare_scalars(op, operands[0], operands[1]).set(), ());
                self.op(x::LOAD_BYTE, self.define(Operation { role: Role::ReadsFlags, ..set }))
            }
            Op::Convert(Convert::Bitcast | Convert::ZeroExtend) => a(),
            Op::Convert(Convert::SignExtend) => self.op(x::MOVSXD, a()),
            Op::Convert(Convert::Truncate) => self.op(x::LOAD.of(false), a()),
            Op::Select => {
                let (if_true, if_false) = (self.scalar(operands[1]), self.scalar(operands[2]));
                self.choose(self.test(operands[0]), if_true, if_false)
            }
            _ => return None,
        })
    }

    /// A sum, a bitwise operation, a minimum or a maximum.
    pub fn associative_scalars(&self, op: Binary, wide: bool, a: Virtual, b: Virtual) -> Virtual {
        let first_if = match op {
            Binary::Add => return self.op(x::LEA.of(wide), Address::at(a).indexed(b, 1)),
            Binary::And => return self.tied(x::AND.of(wide), (a, b)),
            Binary::Or => return self.tied(x::OR.of(wide), (a, b)),
            Binary::Xor => return self.tied(x::XOR.of(wide), (a, b)),
            Binary::UMin => Condition::Below,
            Binary::UMax => Condition::Above,
            Binary::SMin => Condition::Less,
            _ => Condition::Greater,
        };
        self.set_flags(x::CMP.of(wide), (a, b));
        self.choose(first_if, a, b)
    }

    fn scalar_binary(&self, op: Binary, left: Value, right: Value) -> Option<Virtual> {
        let wide = self.ty(left).is_wide();
        let (a, b, immediate) = (|| self.scalar(left), || self.scalar(right), self.immediate(right));
        let bitwise = |by_immediate: &'static BySize| match immediate {
            Some(b) => self.tied(by_immediate.of(wide), (a(), b)),
            None => self.associative_scalars(op, wide, a(), b()),
        };
        let shift = |by_register: &'static BySize, by_immediate: &'static BySize| match immediate {
            Some(count) => self.tied(by_immediate.of(wide), (a(), count & 63)),
            None => self.op(by_register.of(wide), (a(), b())),
        };
        let high_half =
            |a, b| self.tied(x::SHR_IMMEDIATE.of(true), (self.tied(x::IMUL.of(true), (a, b)), 32));
        Some(match (op, immediate) {
            (Binary::Add, _) if self.function[left].op == Op::LaneIndex => b(),
            (Binary::Add, _) if self.function[right].op == Op::LaneIndex => a(),
            (Binary::Add, Some(b)) => self.op(x::LEA.of(wide), Address::at(a()).plus(b)),
            (Binary::Sub, _) => self.tied(x::SUB.of(wide), (a(), b())),
            (Binary::Mul, Some(b)) => self.op(x::IMUL_IMMEDIATE.of(wide), (a(), b)),
            (Binary::Mul, None) => self.tied(x::IMUL.of(wide), (a(), b())),
            (Binary::UMulHigh, _) if !wide => high_half(a(), b()),
            (Binary::SMulHigh, _) if !wide => high_half(self.op(x::MOVSXD, a()), self.op(x::MOVSXD, b())),
            (Binary::And, _) => bitwise(x::AND_IMMEDIATE),
            (Binary::Or, _) => bitwise(x::OR_IMMEDIATE),
            (Binary::Xor, _) => bitwise(x::XOR_IMMEDIATE),
            (Binary::Shl, _) => shift(x::SHLX, x::SHL_IMMEDIATE),
            (Binary::Shr, _) => shift(x::SHRX, x::SHR_IMMEDIATE),
            (Binary::Sar, _) => shift(x::SARX, x::SAR_IMMEDIATE),
            (Binary::Add | Binary::UMin | Binary::UMax | Binary::SMin | Binary::SMax, _) => {
                self.associative_scalars(op, wide, a(), b())
            }
            _ => return None,
        })
    }
}
