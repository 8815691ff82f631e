//! Picks the form and the operands of one instruction during allocation. A value that is in no register is read
//! from memory where the instruction allows it, and the operands are ordered so that it does.

use super::X86;
use super::encode::{Argument, FRAME};
use super::form::{ByIsa, InstructionForm, Opcode, OperandField};
use super::operation::{FormChoice, Operation, SourceOperand};
use crate::jit::machine::allocate::{Location, RegisterAllocator};
use crate::jit::machine::code::{ValueBacking, Virtual};

impl RegisterAllocator<'_, X86> {
    fn in_register(&self, source: SourceOperand) -> bool {
        matches!(source, SourceOperand::Register(register) if self.is_loaded(register))
    }

    fn can_overwrite(&self, source: SourceOperand) -> bool {
        self.in_register(source) && matches!(source, SourceOperand::Register(register) if self.dies(register))
    }

    /// How much a source belongs in the last place, which may be memory.
    fn prefers_memory(&self, source: SourceOperand) -> u32 {
        match source {
            SourceOperand::Register(_) if self.in_register(source) => 0,
            SourceOperand::Register(register) => 1 + u32::from(self.description(register).bytes == 4),
            _ => 3,
        }
    }

    /// Picks the form of `a * b + c`, and gives its sources in that form's order.
    fn fuse(
        &self,
        forms: &[&'static ByIsa; 3],
        [a, b, c]: [SourceOperand; 3],
    ) -> (&'static InstructionForm, [SourceOperand; 3]) {
        let choices =
            [(2, [c, a, b]), (2, [c, b, a]), (1, [a, b, c]), (1, [b, a, c]), (0, [a, c, b]), (0, [b, c, a])];
        let cost = |[first, second, _]: [SourceOperand; 3]| match (first, second) {
            (SourceOperand::Register(_), SourceOperand::Register(_)) => {
                u32::from(!self.can_overwrite(first)) + 2 * u32::from(!self.in_register(second))
            }
            _ => u32::MAX,
        };
        let (form, sources) = choices.into_iter().min_by_key(|choice| cost(choice.1)).unwrap_or(choices[0]);
        (forms[form].form(self.out.isa), sources)
    }

    /// The value as a memory operand, if it is better so.
    fn fold(&mut self, register: Virtual, field: OperandField) -> Option<Argument> {
        let description = self.description(register);
        let broadcast = field.memory > description.bytes;
        if field.memory == 0 || self.is_loaded(register) {
            return None;
        }
        if if broadcast { field.broadcast != description.bytes } else { self.is_worth_loading(register) } {
            return None;
        }
        match self.backing(register) {
            Location::Backing(ValueBacking::Pool(offset), _) => Some(Argument::Pool { offset, broadcast }),
            Location::Backing(ValueBacking::Frame(displacement), _) => {
                Some(Argument::Memory { base: FRAME, index: None, scale: 1, displacement, broadcast })
            }
            _ => None,
        }
    }

    pub(super) fn operation(&mut self, operation: &Operation) {
        let [a, b, c] = operation.sources;
        let (form, sources, tied) = match operation.choice {
            FormChoice::Plain(form) if form.commutes && self.prefers_memory(a) > self.prefers_memory(b) => {
                (form, [b, a, c], false)
            }
            FormChoice::Plain(form) => (form, [a, b, c], false),
            FormChoice::Tied(form) if form.commutes && self.can_overwrite(b) => (form, [b, a, c], true),
            FormChoice::Tied(form) => (form, [a, b, c], true),
            FormChoice::Fused(forms) => {
                let (form, sources) = self.fuse(forms, [a, b, c]);
                (form, sources, true)
            }
        };
        let first_field = usize::from(operation.result.is_some() && !tied);
        let mut has_memory =
            sources.iter().any(|source| matches!(source, SourceOperand::Memory | SourceOperand::Broadcast));
        let mut arguments = [Argument::None; 4];
        let mask = operation.mask.map(|mask| self.load(mask));
        for (at, &source) in (first_field..).zip(&sources).skip(tied.into()) {
            arguments[at] = match source {
                SourceOperand::None => break,
                SourceOperand::Immediate(bits) => Argument::Immediate(bits.into()),
                SourceOperand::Memory | SourceOperand::Broadcast => Argument::Memory {
                    base: operation.address.base.map_or(FRAME, |base| self.load(base)),
                    index: operation.address.index.map(|index| self.load(index)),
                    scale: operation.address.scale,
                    displacement: operation.address.displacement,
                    broadcast: source == SourceOperand::Broadcast,
                },
                SourceOperand::Register(register) => {
                    let folded = if has_memory { None } else { self.fold(register, form.fields[at]) };
                    has_memory |= folded.is_some();
                    folded.unwrap_or_else(|| Argument::Register(self.load(register)))
                }
            };
        }
        if let Some(result) = operation.result {
            let overwritten = match sources[0] {
                SourceOperand::Register(register) if tied => Some(register),
                _ => None,
            };
            arguments[0] = Argument::Register(self.place_result(operation, result, overwritten));
        }
        self.out.emit_masked(form, &arguments, mask, operation.zeroing);
    }
}
