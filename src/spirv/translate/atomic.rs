//! Atomics and barriers.
//!
//! The IR's atomics are sequentially consistent, which meets every scope and every semantics. A workgroup
//! runs on one thread, so only what other workgroups can see needs a fence.

use spirv::{MemorySemantics, Op, Scope};

use super::Translator;
use crate::jit::ir::{Atomic, Binary, Contention};
use crate::jit::{Memory, Stability};
use crate::spirv::module::types::ScalarClass;
use crate::spirv::values::Scalars;
use crate::spirv::values::address::Sharing;
use crate::spirv::values::pointer::PointerPlace;
use crate::spirv::words::Model;
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED, require};
use crate::spirv::words::instruction::{SpirvInstruction, leading};

/// What an atomic that writes does, and the class of scalar that it needs.
fn update(op: Op) -> Option<(Atomic, Option<ScalarClass>)> {
    let integer = |op| (Atomic::Update(op), Some(ScalarClass::Integer));
    let float = |op| (Atomic::Update(op), Some(ScalarClass::Float));
    Some(match op {
        Op::AtomicStore | Op::AtomicExchange => (Atomic::Exchange, None),
        Op::AtomicCompareExchange => (Atomic::CompareExchange, Some(ScalarClass::Integer)),
        Op::AtomicIAdd | Op::AtomicIIncrement => integer(Binary::Add),
        Op::AtomicISub | Op::AtomicIDecrement => integer(Binary::Sub),
        Op::AtomicSMin => integer(Binary::SMin),
        Op::AtomicUMin => integer(Binary::UMin),
        Op::AtomicSMax => integer(Binary::SMax),
        Op::AtomicUMax => integer(Binary::UMax),
        Op::AtomicAnd => integer(Binary::And),
        Op::AtomicOr => integer(Binary::Or),
        Op::AtomicXor => integer(Binary::Xor),
        Op::AtomicFAddEXT => float(Binary::FAdd),
        Op::AtomicFMinEXT => float(Binary::FMin),
        Op::AtomicFMaxEXT => float(Binary::FMax),
        _ => return None,
    })
}

pub fn is_atomic(op: Op) -> bool {
    op == Op::AtomicLoad || update(op).is_some()
}

impl Translator<'_, '_> {
    pub(super) fn atomic(&mut self, instruction: SpirvInstruction) -> Checked {
        let has_result = instruction.op != Op::AtomicStore;
        // The pointer, the scope, the semantics, and then the values.
        let words = instruction.words_from(if has_result { 2 } else { 0 })?;
        let pointer = self.pointer(leading::<3>(words)?[0])?;
        let (PointerPlace::Memory(address), Some(scalar)) = (&pointer.place, pointer.ty.scalar) else {
            return Err(UNSUPPORTED);
        };
        require(
            pointer.ty.scalars == 1 && !scalar.is_narrow() && scalar.class != ScalarClass::Bool,
            MISMATCH,
        )?;
        let address = &address.settled();
        let (ty, offset) = (scalar.ir(), address.offset());

        let Some((atomic, class)) = update(instruction.op) else {
            // The fence keeps the load from being merged with an earlier one, or leaving a loop.
            self.builder.fence();
            let value = Memory { stability: Stability::Mutable, ..address.memory }.load(offset, ty);
            self.polling.note_read(&[value], true);
            return self.define(instruction, &[value]);
        };
        require(class.is_none_or(|class| class == scalar.class), MISMATCH)?;
        let operands: Scalars = match instruction.op {
            Op::AtomicIIncrement | Op::AtomicIDecrement => {
                Scalars::from_slice(&[self.builder.constant(ty, 1)])
            }
            Op::AtomicCompareExchange => {
                let [_, _, _, _, value, expected] = leading(words)?;
                Scalars::from_slice(&[self.values.scalar(value, ty)?, self.values.scalar(expected, ty)?])
            }
            _ => Scalars::from_slice(&[self.values.scalar(leading::<4>(words)?[3], ty)?]),
        };
        let old = self.builder.variable(self.builder.constant(ty, 0));
        let contention = match address.sharing {
            Sharing::Workgroup => Contention::OwnThread,
            _ => Contention::AnyThread,
        };
        self.write_memory(address, || old.set(address.memory.atomic(atomic, contention, offset, &operands)))?;
        let old = [old.get()];
        self.polling.note_read(&old, true);
        if has_result { self.define(instruction, &old) } else { Ok(()) }
    }

    pub(super) fn barrier(&mut self, instruction: SpirvInstruction) -> Checked {
        let is_control = instruction.op == Op::ControlBarrier;
        let [scope, semantics] = leading(instruction.words_from(is_control.into())?)?;
        let scope = Scope::from_u32(self.module.integer(scope)?);
        let semantics = MemorySemantics::from_bits_truncate(self.module.integer(semantics)?);
        if matches!(scope, Some(Scope::CrossDevice | Scope::Device | Scope::QueueFamily))
            && semantics.intersects(MemorySemantics::UNIFORM_MEMORY | MemorySemantics::IMAGE_MEMORY)
        {
            self.builder.fence();
        }
        let waits_for_workgroup =
            is_control && self.module.integer(instruction.word(0)?)? == Scope::Workgroup as u32;
        self.polling.note_barrier(waits_for_workgroup);
        if waits_for_workgroup {
            let model = self.module.model;
            require(model.has_workgroups() || model == Model::TessellationControl, UNSUPPORTED)?;
            self.findings.has_barrier = true;
            self.builder.barrier();
        }
        Ok(())
    }
}
