//! Machine code over virtual registers: what the lowering writes and the allocator reads.
//!
//! It is one list of steps in the order of the source. Jumps go forward, but for the one that closes a
//! loop, and they carry values to their label's parameters. A virtual register has one definition unless
//! it is `mutable`. Whatever sets the flags stands just before what reads them.

use std::cell::{Cell, RefCell};
use std::num::NonZeroU32;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::form::{ByIsa, Class, Form, Opcode};
use super::opcodes::Condition;
use crate::jit::Isa;
use crate::jit::frame::Status;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Virtual(NonZeroU32);

impl Virtual {
    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

pub type Virtuals = SmallVec<[Virtual; 4]>;

/// Where a value is when it is in no register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Home {
    /// A slot that the allocator picks when it first needs one. All others hold their value from the start.
    Spill,
    Frame(i32),
    /// In the constants that come before the code.
    Pool(i32),
    PoolAddress(i32),
    Immediate(u64),
    Zero,
}

#[derive(Clone, Copy, Debug)]
pub struct Description {
    pub class: Class,
    pub home: Home,
    /// Its size at home. A vector of four bytes has them in every lane.
    pub bytes: u8,
    pub mutable: bool,
    /// It is the broadcast of constant memory here, which an instruction may read for itself.
    pub origin: Option<Address>,
}

#[derive(Clone, Copy, Debug)]
pub struct Address {
    /// `None` is the frame.
    pub base: Option<Virtual>,
    pub index: Option<Virtual>,
    pub scale: u8,
    pub displacement: i32,
}

impl Address {
    pub fn frame(displacement: usize) -> Self {
        Address { base: None, index: None, scale: 1, displacement: displacement as i32 }
    }

    pub fn at(base: Virtual) -> Self {
        Address { base: Some(base), ..Address::frame(0) }
    }

    pub fn plus(self, bytes: i32) -> Self {
        Address { displacement: self.displacement + bytes, ..self }
    }

    pub fn indexed(self, index: Virtual, scale: u8) -> Self {
        Address { index: Some(index), scale, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    None,
    Register(Virtual),
    /// The operation's address.
    Memory,
    /// Four bytes at the operation's address, in every lane.
    Broadcast,
    Immediate(i32),
}

#[derive(Clone, Copy)]
pub enum Variant {
    Plain(&'static Form),
    /// The first source is overwritten by the result, and has no field of its own.
    Tied(&'static Form),
    /// `a * b + c` in the forms 132, 213 and 231. The allocator picks which source to overwrite.
    Fused(&'static [&'static ByIsa; 3]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Pure,
    SetsFlags,
    ReadsFlags,
    Effect,
}

#[derive(Clone, Copy)]
pub struct Operation {
    pub variant: Variant,
    pub role: Role,
    pub result: Option<Virtual>,
    pub sources: [Source; 3],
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

    fn with(mut self, index: usize, operand: impl Operand) -> Self {
        self.sources[index] = operand.source(&mut self.address);
        self
    }

    #[inline]
    pub fn for_each_use(&self, mut visit: impl FnMut(Virtual)) {
        for source in self.sources {
            if let Source::Register(register) = source {
                visit(register);
            }
        }
        for register in [self.address.base, self.address.index, self.mask] {
            register.map(&mut visit);
        }
    }
}

pub trait Operand {
    fn source(self, address: &mut Address) -> Source;
}

impl Operand for Virtual {
    fn source(self, _: &mut Address) -> Source {
        Source::Register(self)
    }
}

impl Operand for i32 {
    fn source(self, _: &mut Address) -> Source {
        Source::Immediate(self)
    }
}

impl Operand for Address {
    fn source(self, address: &mut Address) -> Source {
        *address = self;
        Source::Memory
    }
}

/// No operand, one, or a tuple of them.
pub trait Operands {
    fn fill(self, operation: Operation) -> Operation;
}

impl Operands for () {
    fn fill(self, operation: Operation) -> Operation {
        operation
    }
}

impl<A: Operand> Operands for A {
    fn fill(self, operation: Operation) -> Operation {
        operation.with(0, self)
    }
}

impl<A: Operand, B: Operand> Operands for (A, B) {
    fn fill(self, operation: Operation) -> Operation {
        operation.with(0, self.0).with(1, self.1)
    }
}

impl<A: Operand, B: Operand, C: Operand> Operands for (A, B, C) {
    fn fill(self, operation: Operation) -> Operation {
        operation.with(0, self.0).with(1, self.1).with(2, self.2)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target(pub u32);

pub enum Step {
    Operation(Operation),
    Copy {
        to: Virtual,
        from: Virtual,
    },
    Jump {
        condition: Option<Condition>,
        target: Target,
        arguments: Virtuals,
    },
    /// No step runs on into a label. The code from a cold label to the next one is put out of line.
    Label {
        target: Target,
        cold: bool,
    },
    Loop {
        target: Target,
        initial: Virtuals,
    },
    EndLoop,
    /// Calls a [`crate::jit::ir::HostFunction`], whose elements are in the frame.
    Call {
        function: usize,
        context: Virtual,
        elements: i32,
        active: Virtual,
    },
    Exit(Status),
    Nothing,
}

impl Step {
    #[inline]
    pub fn for_each_use(&self, mut visit: impl FnMut(Virtual)) {
        match self {
            Step::Operation(operation) => operation.for_each_use(visit),
            Step::Copy { from, .. } => visit(*from),
            Step::Jump { arguments: all, .. } | Step::Loop { initial: all, .. } => {
                all.iter().copied().for_each(visit)
            }
            Step::Call { context, active, .. } => [*context, *active].into_iter().for_each(visit),
            Step::Label { .. } | Step::EndLoop | Step::Exit(_) | Step::Nothing => {}
        }
    }
}

#[derive(Default)]
pub struct Listing {
    pub steps: Vec<Step>,
    pub virtuals: Vec<Description>,
    /// The parameters of each target.
    pub parameters: Vec<Virtuals>,
    pub pool: Vec<u8>,
}

type ConstantKey = (Class, SmallVec<[u32; 4]>);

/// Writes a [`Listing`]. Its methods take `&self`, so that calls can nest as expressions do.
pub struct Code {
    pub isa: Isa,
    listing: RefCell<Listing>,
    jumped_to: RefCell<Vec<bool>>,
    constants: RefCell<FxHashMap<ConstantKey, Virtual>>,
    reachable: Cell<bool>,
    cold: Cell<bool>,
}

impl Code {
    pub fn new(isa: Isa, expected_steps: usize) -> Self {
        let (steps, virtuals) = (Vec::with_capacity(expected_steps), Vec::with_capacity(expected_steps));
        Code {
            isa,
            listing: RefCell::new(Listing { steps, virtuals, ..Listing::default() }),
            jumped_to: RefCell::default(),
            constants: RefCell::default(),
            reachable: Cell::new(true),
            cold: Cell::new(false),
        }
    }

    pub fn finish(self) -> Listing {
        self.listing.into_inner()
    }

    pub fn is_avx512(&self) -> bool {
        self.isa == Isa::Avx512
    }

    pub fn lanes(&self) -> usize {
        self.isa.lanes() as usize
    }

    pub fn vector_bytes(&self) -> usize {
        4 * self.lanes()
    }

    pub fn register_at(&self, class: Class, home: Home, bytes: usize) -> Virtual {
        let virtuals = &mut self.listing.borrow_mut().virtuals;
        virtuals.push(Description { class, home, bytes: bytes as u8, mutable: false, origin: None });
        Virtual(NonZeroU32::MIN.saturating_add(virtuals.len() as u32 - 1))
    }

    pub fn register(&self, class: Class) -> Virtual {
        self.register_at(class, Home::Spill, if class == Class::Vector { self.vector_bytes() } else { 8 })
    }

    pub fn describe<R>(&self, register: Virtual, access: impl FnOnce(&mut Description) -> R) -> R {
        access(&mut self.listing.borrow_mut().virtuals[register.index()])
    }

    /// The one register of its class that has this key, made by `make` the first time.
    pub fn constant(&self, class: Class, key: &[u32], make: impl FnOnce() -> Virtual) -> Virtual {
        let key = (class, key.into());
        let known = self.constants.borrow().get(&key).copied();
        known.unwrap_or_else(|| {
            let register = make();
            self.constants.borrow_mut().insert(key, register);
            register
        })
    }

    /// Adds words to the pool, aligned to their size, and gives their offset.
    pub fn pool(&self, words: &[u32]) -> i32 {
        let pool = &mut self.listing.borrow_mut().pool;
        let offset = pool.len().next_multiple_of(size_of_val(words));
        pool.resize(offset, 0);
        pool.extend_from_slice(bytemuck::cast_slice(words));
        offset as i32
    }

    pub fn push(&self, step: Step) {
        if matches!(
            step,
            Step::Jump { condition: None, .. } | Step::Exit(Status::Finished | Status::Cancelled)
        ) {
            self.reachable.set(false);
        }
        self.listing.borrow_mut().steps.push(step);
    }

    pub fn operation(&self, variant: Variant, operands: impl Operands) -> Operation {
        let (sources, address) = ([Source::None; 3], Address::frame(0));
        operands.fill(Operation {
            variant,
            role: Role::Pure,
            result: None,
            sources,
            address,
            mask: None,
            zeroing: false,
        })
    }

    pub fn plain(&self, opcode: impl Opcode, operands: impl Operands) -> Operation {
        self.operation(Variant::Plain(opcode.form(self.isa)), operands)
    }

    /// Appends an operation, and gives its result, which is a new register unless it has one.
    pub fn define(&self, mut operation: Operation) -> Virtual {
        let (class, readers) = match operation.variant {
            Variant::Plain(form) if form.commutes => (form.fields[0].class(), 0..2),
            Variant::Plain(form) => {
                let reader = form.fields[1..].iter().position(|field| field.broadcast == 4);
                (form.fields[0].class(), reader.map_or(0..0, |reader| reader..reader + 1))
            }
            Variant::Tied(form) => (form.fields[0].class(), 0..0),
            Variant::Fused(_) => (Class::Vector, 0..3),
        };
        if self.is_avx512() && operation.sources.iter().all(|&source| source != Source::Memory) {
            self.fold_broadcast(&mut operation, readers);
        }
        let result = *operation.result.get_or_insert_with(|| self.register(class));
        self.push(Step::Operation(operation));
        result
    }

    fn fold_broadcast(&self, operation: &mut Operation, readers: std::ops::Range<usize>) {
        for index in readers.rev() {
            let Source::Register(source) = operation.sources[index] else { continue };
            let Some(origin) = self.describe(source, |source| source.origin) else { continue };
            if matches!(operation.variant, Variant::Plain(form) if form.commutes && form.fields[2].broadcast != 4)
            {
                return;
            }
            (operation.sources[index], operation.address) = (Source::Broadcast, origin);
            return;
        }
    }

    pub fn op(&self, opcode: impl Opcode, operands: impl Operands) -> Virtual {
        self.define(self.plain(opcode, operands))
    }

    /// An instruction that overwrites its first operand, which here stays as it is.
    pub fn tied(&self, opcode: impl Opcode, operands: impl Operands) -> Virtual {
        self.define(self.operation(Variant::Tied(opcode.form(self.isa)), operands))
    }

    pub fn perform(&self, operation: Operation) {
        self.push(Step::Operation(Operation { role: Role::Effect, ..operation }));
    }

    pub fn effect(&self, opcode: impl Opcode, operands: impl Operands) {
        self.perform(self.plain(opcode, operands));
    }

    pub fn set_flags(&self, opcode: impl Opcode, operands: impl Operands) {
        self.push(Step::Operation(Operation { role: Role::SetsFlags, ..self.plain(opcode, operands) }));
    }

    /// Of general registers: `if condition { if_true } else { if_false }`.
    pub fn choose(&self, condition: Condition, if_true: Virtual, if_false: Virtual) -> Virtual {
        let operation = self.operation(Variant::Tied(condition.conditional_move()), (if_false, if_true));
        self.define(Operation { role: Role::ReadsFlags, ..operation })
    }

    pub fn copy(&self, from: Virtual) -> Virtual {
        let to = self.register(self.describe(from, |from| from.class));
        self.push(Step::Copy { to, from });
        to
    }

    pub fn target(&self, parameters: &[Virtual]) -> Target {
        self.jumped_to.borrow_mut().push(false);
        let all = &mut self.listing.borrow_mut().parameters;
        all.push(parameters.into());
        Target(all.len() as u32 - 1)
    }

    fn edge(&self, condition: Option<Condition>, target: Target, arguments: &[Virtual]) {
        self.jumped_to.borrow_mut()[target.0 as usize] = true;
        self.push(Step::Jump { condition, target, arguments: arguments.into() });
    }

    pub fn jump(&self, target: Target, arguments: &[Virtual]) {
        if self.reachable.get() {
            self.edge(None, target, arguments);
        }
    }

    pub fn branch(&self, condition: Condition, target: Target, arguments: &[Virtual]) {
        self.edge(Some(condition), target, arguments);
    }

    /// Places a target that is jumped to from above. Code that runs on into it gives no arguments.
    pub fn bind(&self, target: Target) {
        if self.jumped_to.borrow()[target.0 as usize] {
            self.jump(target, &[]);
            self.push(Step::Label { target, cold: self.cold.get() });
            self.reachable.set(true);
        }
    }

    /// Places a target and what `build` writes after it, out of line.
    pub fn bind_cold(&self, target: Target, build: impl FnOnce()) {
        let was_cold = self.cold.replace(true);
        self.bind(target);
        build();
        self.cold.set(was_cold);
    }

    pub fn is_reachable(&self) -> bool {
        self.reachable.get()
    }

    pub fn is_jumped_to(&self, target: Target) -> bool {
        self.jumped_to.borrow()[target.0 as usize]
    }
}
