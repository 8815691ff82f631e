//! An x86 instruction over virtual registers, and the methods that append one to the code.

use super::X86;
use super::form::{ByIsa, InstructionForm, Opcode};
use super::opcodes::Condition;
use crate::jit::machine::code::{Address, Class, Code, MachineInst, Role, Virtual};
use crate::jit::machine::target::Allocatable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceOperand {
    None,
    Register(Virtual),
    /// The operation's address.
    Memory,
    /// Four bytes at the operation's address, in every lane.
    Broadcast,
    Immediate(i32),
}

#[derive(Clone, Copy)]
pub enum FormChoice {
    Plain(&'static InstructionForm),
    /// The first source is overwritten by the result, and has no field of its own.
    Tied(&'static InstructionForm),
    /// `a * b + c` in the forms 132, 213 and 231. The allocator picks which source to overwrite.
    Fused(&'static [&'static ByIsa; 3]),
}

/// One x86 instruction. At most one of its sources is memory, at its address.
#[derive(Clone, Copy)]
pub struct Operation {
    pub choice: FormChoice,
    pub role: Role,
    pub result: Option<Virtual>,
    pub sources: [SourceOperand; 3],
    pub address: Address,
    pub mask: Option<Virtual>,
    pub zeroing: bool,
}

impl Operation {
    pub fn masked(self, mask: Virtual) -> Self {
        Operation { mask: Some(mask), ..self }
    }

    pub fn zeroing(self, mask: Virtual) -> Self {
        Operation { zeroing: true, ..self.masked(mask) }
    }

    fn with(mut self, index: usize, operand: impl IntoSource) -> Self {
        self.sources[index] = operand.source(&mut self.address);
        self
    }
}

impl Allocatable for Operation {
    fn role(&self) -> Role {
        self.role
    }

    fn result(&self) -> Option<Virtual> {
        self.result
    }

    #[inline]
    fn for_each_use(&self, mut visit: impl FnMut(Virtual)) {
        for source in self.sources {
            if let SourceOperand::Register(register) = source {
                visit(register);
            }
        }
        for register in [self.address.base, self.address.index, self.mask] {
            register.map(&mut visit);
        }
    }
}

/// What can be a source of an operation: a register, an immediate or an address.
pub trait IntoSource {
    fn source(self, address: &mut Address) -> SourceOperand;
}

impl IntoSource for Virtual {
    fn source(self, _: &mut Address) -> SourceOperand {
        SourceOperand::Register(self)
    }
}

impl IntoSource for i32 {
    fn source(self, _: &mut Address) -> SourceOperand {
        SourceOperand::Immediate(self)
    }
}

impl IntoSource for Address {
    fn source(self, address: &mut Address) -> SourceOperand {
        *address = self;
        SourceOperand::Memory
    }
}

/// No operand, one, or a tuple of them.
pub trait IntoSources {
    fn fill(self, operation: Operation) -> Operation;
}

impl IntoSources for () {
    fn fill(self, operation: Operation) -> Operation {
        operation
    }
}

impl<A: IntoSource> IntoSources for A {
    fn fill(self, operation: Operation) -> Operation {
        operation.with(0, self)
    }
}

impl<A: IntoSource, B: IntoSource> IntoSources for (A, B) {
    fn fill(self, operation: Operation) -> Operation {
        operation.with(0, self.0).with(1, self.1)
    }
}

impl<A: IntoSource, B: IntoSource, C: IntoSource> IntoSources for (A, B, C) {
    fn fill(self, operation: Operation) -> Operation {
        operation.with(0, self.0).with(1, self.1).with(2, self.2)
    }
}

impl Code<X86> {
    pub fn is_avx512(&self) -> bool {
        self.isa == X86::Avx512
    }

    pub fn operation(&self, choice: FormChoice, operands: impl IntoSources) -> Operation {
        let (sources, address) = ([SourceOperand::None; 3], Address::frame(0));
        operands.fill(Operation {
            choice,
            role: Role::Pure,
            result: None,
            sources,
            address,
            mask: None,
            zeroing: false,
        })
    }

    pub fn plain(&self, opcode: impl Opcode, operands: impl IntoSources) -> Operation {
        self.operation(FormChoice::Plain(opcode.form(self.isa)), operands)
    }

    /// Appends an operation, and gives its result, which is a new register unless it has one.
    pub fn define(&self, mut operation: Operation) -> Virtual {
        let (class, readers) = match operation.choice {
            FormChoice::Plain(form) if form.commutes => (form.fields[0].class(), 0..2),
            FormChoice::Plain(form) => {
                let reader = form.fields[1..].iter().position(|field| field.broadcast == 4);
                (form.fields[0].class(), reader.map_or(0..0, |reader| reader..reader + 1))
            }
            FormChoice::Tied(form) => (form.fields[0].class(), 0..0),
            FormChoice::Fused(_) => (Class::Vector, 0..3),
        };
        if self.is_avx512() && operation.sources.iter().all(|&source| source != SourceOperand::Memory) {
            self.fold_broadcast(&mut operation, readers);
        }
        let result = *operation.result.get_or_insert_with(|| self.register(class));
        self.push(MachineInst::Operation(operation));
        result
    }

    fn fold_broadcast(&self, operation: &mut Operation, readers: std::ops::Range<usize>) {
        for index in readers.rev() {
            let SourceOperand::Register(source) = operation.sources[index] else { continue };
            let Some(origin) = self.describe(source, |source| source.origin) else { continue };
            if matches!(operation.choice, FormChoice::Plain(form) if form.commutes && form.fields[2].broadcast != 4)
            {
                return;
            }
            (operation.sources[index], operation.address) = (SourceOperand::Broadcast, origin);
            return;
        }
    }

    pub fn op(&self, opcode: impl Opcode, operands: impl IntoSources) -> Virtual {
        self.define(self.plain(opcode, operands))
    }

    /// Appends an instruction that overwrites its first operand. That virtual register keeps its value.
    pub fn tied(&self, opcode: impl Opcode, operands: impl IntoSources) -> Virtual {
        self.define(self.operation(FormChoice::Tied(opcode.form(self.isa)), operands))
    }

    pub fn perform(&self, operation: Operation) {
        self.push(MachineInst::Operation(Operation { role: Role::Effect, ..operation }));
    }

    pub fn effect(&self, opcode: impl Opcode, operands: impl IntoSources) {
        self.perform(self.plain(opcode, operands));
    }

    pub fn set_flags(&self, opcode: impl Opcode, operands: impl IntoSources) {
        self.push(MachineInst::Operation(Operation {
            role: Role::SetsFlags,
            ..self.plain(opcode, operands)
        }));
    }

    /// Gives `if condition { if_true } else { if_false }`, for general registers.
    pub fn choose(&self, condition: Condition, if_true: Virtual, if_false: Virtual) -> Virtual {
        let operation = self.operation(FormChoice::Tied(condition.conditional_move()), (if_false, if_true));
        self.define(Operation { role: Role::ReadsFlags, ..operation })
    }
}
