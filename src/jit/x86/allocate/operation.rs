//! Allocates one instruction. A value that is in no register is read from its home where the instruction
//! allows it, and the operands are ordered so that it does.

use super::Allocator;
use super::moves::Place;
use crate::jit::x86::code::{Home, Operation, Source, Variant, Virtual};
use crate::jit::x86::encode::{Argument, FRAME};
use crate::jit::x86::form::{ByIsa, Field, Form, Opcode};

/// A spilled value that is wanted again within so many steps is worth a free register.
const SOON: u32 = 24;

impl Allocator<'_> {
    fn in_register(&self, source: Source) -> bool {
        matches!(source, Source::Register(register) if self.real_of[register.index()].is_some())
    }

    fn can_overwrite(&self, source: Source) -> bool {
        self.in_register(source) && matches!(source, Source::Register(register) if self.dies(register))
    }

    /// How much a source belongs in the last place, which may be memory.
    fn prefers_memory(&self, source: Source) -> u32 {
        match source {
            Source::Register(_) if self.in_register(source) => 0,
            Source::Register(register) => 1 + u32::from(self.virtuals[register.index()].bytes == 4),
            _ => 3,
        }
    }

    /// Picks the form of `a * b + c`, and gives its sources in that form's order.
    fn fuse(&self, forms: &[&'static ByIsa; 3], [a, b, c]: [Source; 3]) -> (&'static Form, [Source; 3]) {
        let choices =
            [(2, [c, a, b]), (2, [c, b, a]), (1, [a, b, c]), (1, [b, a, c]), (0, [a, c, b]), (0, [b, c, a])];
        let cost = |[first, second, _]: [Source; 3]| match (first, second) {
            (Source::Register(_), Source::Register(_)) => {
                u32::from(!self.can_overwrite(first)) + 2 * u32::from(!self.in_register(second))
            }
            _ => u32::MAX,
        };
        let (form, sources) = choices.into_iter().min_by_key(|choice| cost(choice.1)).unwrap_or(choices[0]);
        (forms[form].form(self.isa), sources)
    }

    /// The value as a memory operand, if it is better so.
    fn fold(&mut self, register: Virtual, field: Field) -> Option<Argument> {
        let description = self.virtuals[register.index()];
        let broadcast = field.memory > description.bytes;
        if field.memory == 0 || self.real_of[register.index()].is_some() {
            return None;
        }
        let is_wanted_soon = self.next_use[register.index()] - self.position < SOON;
        let has_room = (self.file(description.class) & !self.state.occupied & !self.locked).count_ones() > 1;
        if if broadcast { field.broadcast != description.bytes } else { is_wanted_soon && has_room } {
            return None;
        }
        match self.home(register) {
            Place::Home(Home::Pool(offset), _) => Some(Argument::Pool { offset, broadcast }),
            Place::Home(Home::Frame(displacement), _) => {
                Some(Argument::Memory { base: FRAME, index: None, scale: 1, displacement, broadcast })
            }
            _ => None,
        }
    }

    pub(super) fn operation(&mut self, operation: &Operation) {
        let [a, b, c] = operation.sources;
        let (form, sources, tied) = match operation.variant {
            Variant::Plain(form) if form.commutes && self.prefers_memory(a) > self.prefers_memory(b) => {
                (form, [b, a, c], false)
            }
            Variant::Plain(form) => (form, [a, b, c], false),
            Variant::Tied(form) if form.commutes && self.can_overwrite(b) => (form, [b, a, c], true),
            Variant::Tied(form) => (form, [a, b, c], true),
            Variant::Fused(forms) => {
                let (form, sources) = self.fuse(forms, [a, b, c]);
                (form, sources, true)
            }
        };
        let first_field = usize::from(operation.result.is_some() && !tied);
        let mut has_memory =
            sources.iter().any(|source| matches!(source, Source::Memory | Source::Broadcast));
        let mut arguments = [Argument::None; 4];
        let mask = operation.mask.map(|mask| self.load(mask));
        for (at, &source) in (first_field..).zip(&sources).skip(tied.into()) {
            arguments[at] = match source {
                Source::None => break,
                Source::Immediate(bits) => Argument::Immediate(bits.into()),
                Source::Memory | Source::Broadcast => Argument::Memory {
                    base: operation.address.base.map_or(FRAME, |base| self.load(base)),
                    index: operation.address.index.map(|index| self.load(index)),
                    scale: operation.address.scale,
                    displacement: operation.address.displacement,
                    broadcast: source == Source::Broadcast,
                },
                Source::Register(register) => {
                    let folded = if has_memory { None } else { self.fold(register, form.fields[at]) };
                    has_memory |= folded.is_some();
                    folded.unwrap_or_else(|| Argument::Register(self.load(register)))
                }
            };
        }
        if let Some(result) = operation.result {
            let real = match (sources[0], self.real_of[result.index()]) {
                (Source::Register(overwritten), _) if tied => self.take_copy(overwritten, result),
                (_, Some(real)) => real,
                (_, None) => {
                    // The sources are read before the result is written, so it may take the register of any.
                    operation.for_each_use(|source| {
                        if self.dies(source) {
                            self.release(source);
                        }
                    });
                    self.locked = 0;
                    self.make_room(result)
                }
            };
            self.bind(real, result, true);
            arguments[0] = Argument::Register(real);
        }
        self.out.emit_masked(form, &arguments, mask, operation.zeroing);
    }
}
