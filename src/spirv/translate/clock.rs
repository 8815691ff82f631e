//! `OpReadClockKHR`. Every scope reads the clock of timestamp queries.

use super::Translator;
use crate::jit::Type;
use crate::resource::query::timestamp;
use crate::spirv::words::error::Checked;
use crate::spirv::words::instruction::SpirvInstruction;

impl Translator<'_, '_> {
    pub(super) fn read_clock(&mut self, instruction: SpirvInstruction) -> Checked {
        let builder = self.builder;
        let halves = builder.local(2);
        builder.call(read, builder.constant(Type::I64, builder.lanes().into()), halves);
        let [low, high] = [0, 1].map(|half| builder.get(halves, half, Type::I32));
        match self.module.ty(instruction.word(0)?)?.scalars {
            1 => self.define(instruction, &[low.widen() | (high.widen() << 32)]),
            _ => self.define(instruction, &[low, high]),
        }
    }
}

/// # Safety
/// `halves` is a local of two elements, each of so many `lanes`.
unsafe extern "C" fn read(lanes: u64, halves: *mut u32, _active: u32) {
    // SAFETY: the caller's promise.
    let halves = unsafe { std::slice::from_raw_parts_mut(halves, 2 * lanes as usize) };
    let (time, (low, high)) = (timestamp(), halves.split_at_mut(lanes as usize));
    low.fill(time as u32);
    high.fill((time >> 32) as u32);
}
