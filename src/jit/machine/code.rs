//! Machine code over virtual registers: what the lowering writes and the allocator reads.
//!
//! It is one list of instructions in the order of the source. Jumps go forward, but for the one that closes a
//! loop, and they carry values to their label's parameters. A virtual register has one definition unless
//! it is `mutable`. Whatever sets the flags stands just before what reads them.

use std::cell::{Cell, RefCell};
use std::num::NonZeroU32;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::layout;
use super::target::{Allocatable, Registers, Target};
use crate::jit::frame::Status;

/// A kind of register. Values move between classes only by instructions that the target selects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    General,
    Vector,
    Mask,
}

/// A virtual register, which stands for one physical register of its class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Virtual(NonZeroU32);

impl Virtual {
    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

pub type Virtuals = SmallVec<[Virtual; 4]>;

/// Where a value is when it is in no register: a spill slot, or something that it can be made from again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ValueBacking {
    /// The allocator picks the slot when it first needs one. Every other backing holds its value from the start.
    SpillSlot,
    /// The value is at this offset in the frame.
    Frame(i32),
    /// The value is at this offset in the constant pool, which comes before the code.
    Pool(i32),
    /// The value is the address of this offset in the constant pool.
    PoolAddress(i32),
    /// The value is this entry of the address table.
    Table(u32),
    Immediate(u64),
    Zero,
}

/// What the allocator knows of a virtual register.
#[derive(Clone, Copy, Debug)]
pub struct Description {
    pub class: Class,
    pub backing: ValueBacking,
    /// The size of the value in its backing. A vector of four bytes has them in every lane.
    pub bytes: u8,
    pub mutable: bool,
    /// The value is the broadcast of constant memory here, which an instruction may read for itself.
    pub origin: Option<Address>,
}

/// The address `base + index * scale + displacement`. A target that lacks this mode computes it in steps.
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

/// What an instruction does besides giving its result, which decides whether it can be dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Pure,
    SetsFlags,
    ReadsFlags,
    Effect,
}

/// A label of the machine code: an index into [`Listing::parameters`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BranchTarget(pub u32);

/// A machine instruction. All but `Operation` mean the same on every target.
pub enum MachineInst<T: Target> {
    Operation(T::Operation),
    Copy {
        to: Virtual,
        from: Virtual,
    },
    Jump {
        condition: Option<T::Condition>,
        target: BranchTarget,
        arguments: Virtuals,
    },
    /// No instruction runs on into a label. The code from a cold label to the next one is put out of line.
    Label {
        target: BranchTarget,
        cold: bool,
    },
    Loop {
        target: BranchTarget,
        initial: Virtuals,
    },
    EndLoop,
    /// Calls a [`crate::jit::ir::HostFunction`] through the address table. Its elements are in the frame.
    Call {
        entry: u32,
        context: Virtual,
        elements: i32,
        active: Virtual,
    },
    Exit(Status),
    Nothing,
}

impl<T: Target> MachineInst<T> {
    #[inline]
    pub fn for_each_use(&self, mut visit: impl FnMut(Virtual)) {
        match self {
            MachineInst::Operation(operation) => operation.for_each_use(visit),
            MachineInst::Copy { from, .. } => visit(*from),
            MachineInst::Jump { arguments: all, .. } | MachineInst::Loop { initial: all, .. } => {
                all.iter().copied().for_each(visit)
            }
            MachineInst::Call { context, active, .. } => [*context, *active].into_iter().for_each(visit),
            MachineInst::Label { .. }
            | MachineInst::EndLoop
            | MachineInst::Exit(_)
            | MachineInst::Nothing => {}
        }
    }
}

/// The machine instructions of a whole function, with their registers and constants.
pub struct Listing<T: Target> {
    pub insts: Vec<MachineInst<T>>,
    pub virtuals: Vec<Description>,
    /// The parameters of each target.
    pub parameters: Vec<Virtuals>,
    pub pool: Vec<u8>,
}

type ConstantKey = (Class, SmallVec<[u32; 4]>);

/// Writes a [`Listing`]. Its methods take `&self`, so that calls can nest as expressions do.
pub struct Code<T: Target> {
    pub isa: T,
    listing: RefCell<Listing<T>>,
    jumped_to: RefCell<Vec<bool>>,
    constants: RefCell<FxHashMap<ConstantKey, Virtual>>,
    reachable: Cell<bool>,
    cold: Cell<bool>,
}

impl<T: Target> Code<T> {
    pub fn new(isa: T, expected_insts: usize) -> Self {
        let (insts, virtuals) = (Vec::with_capacity(expected_insts), Vec::with_capacity(expected_insts));
        Code {
            isa,
            listing: RefCell::new(Listing { insts, virtuals, parameters: Vec::new(), pool: Vec::new() }),
            jumped_to: RefCell::default(),
            constants: RefCell::default(),
            reachable: Cell::new(true),
            cold: Cell::new(false),
        }
    }

    pub fn finish(self) -> Listing<T> {
        self.listing.into_inner()
    }

    pub fn lanes(&self) -> usize {
        self.isa.lanes() as usize
    }

    /// The size of a word for every lane, which may take several registers.
    pub fn vector_bytes(&self) -> usize {
        4 * self.lanes()
    }

    pub fn register_at(&self, class: Class, backing: ValueBacking, bytes: usize) -> Virtual {
        let virtuals = &mut self.listing.borrow_mut().virtuals;
        virtuals.push(Description { class, backing, bytes: bytes as u8, mutable: false, origin: None });
        Virtual(NonZeroU32::MIN.saturating_add(virtuals.len() as u32 - 1))
    }

    pub fn register(&self, class: Class) -> Virtual {
        let bytes = if class == Class::Vector { self.vector_bytes() / T::Vector::COUNT } else { 8 };
        self.register_at(class, ValueBacking::SpillSlot, bytes)
    }

    /// Makes the new registers of a vector or a mask.
    pub fn registers(&self, class: Class) -> T::Vector {
        T::Vector::from_fn(|| self.register(class))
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

    pub fn push(&self, inst: MachineInst<T>) {
        if matches!(
            inst,
            MachineInst::Jump { condition: None, .. }
                | MachineInst::Exit(Status::Finished | Status::Cancelled)
        ) {
            self.reachable.set(false);
        }
        self.listing.borrow_mut().insts.push(inst);
    }

    pub fn copy(&self, from: Virtual) -> Virtual {
        let to = self.register(self.describe(from, |from| from.class));
        self.push(MachineInst::Copy { to, from });
        to
    }

    pub fn branch_target(&self, parameters: &[Virtual]) -> BranchTarget {
        self.jumped_to.borrow_mut().push(false);
        let all = &mut self.listing.borrow_mut().parameters;
        all.push(parameters.into());
        BranchTarget(all.len() as u32 - 1)
    }

    fn edge(&self, condition: Option<T::Condition>, target: BranchTarget, arguments: &[Virtual]) {
        self.jumped_to.borrow_mut()[target.0 as usize] = true;
        self.push(MachineInst::Jump { condition, target, arguments: arguments.into() });
    }

    pub fn jump(&self, target: BranchTarget, arguments: &[Virtual]) {
        if self.reachable.get() {
            self.edge(None, target, arguments);
        }
    }

    pub fn branch(&self, condition: T::Condition, target: BranchTarget, arguments: &[Virtual]) {
        self.edge(Some(condition), target, arguments);
    }

    /// Places a target that is jumped to from above. Code that runs on into it gives no arguments.
    pub fn bind(&self, target: BranchTarget) {
        if self.jumped_to.borrow()[target.0 as usize] {
            self.jump(target, &[]);
            self.push(MachineInst::Label { target, cold: self.cold.get() });
            self.reachable.set(true);
        }
    }

    /// Places a target and what `build` writes after it, out of line.
    pub fn bind_cold(&self, target: BranchTarget, build: impl FnOnce()) {
        let was_cold = self.cold.replace(true);
        self.bind(target);
        build();
        self.cold.set(was_cold);
    }

    pub fn is_reachable(&self) -> bool {
        self.reachable.get()
    }

    pub fn is_jumped_to(&self, target: BranchTarget) -> bool {
        self.jumped_to.borrow()[target.0 as usize]
    }

    /// A constant in a general register.
    pub fn general(&self, bits: u64) -> Virtual {
        let key = [bits as u32, (bits >> 32) as u32];
        self.constant(Class::General, &key, || {
            self.register_at(Class::General, ValueBacking::Immediate(bits), 8)
        })
    }

    /// An entry of the address table, in a general register.
    pub fn table_entry(&self, entry: u32) -> Virtual {
        let make = || self.register_at(Class::General, ValueBacking::Table(entry), 8);
        self.constant(Class::General, &[entry, 0, 0], make)
    }

    /// The eight bytes at an offset in the frame's header, in a general register.
    pub fn header_field(&self, offset: usize) -> Virtual {
        let make = || self.register_at(Class::General, ValueBacking::Frame(offset as i32), 8);
        self.constant(Class::General, &[offset as u32], make)
    }

    /// The address of 16 zero bytes, which a load that is out of range reads.
    pub fn zeros(&self) -> Virtual {
        let make = || self.register_at(Class::General, ValueBacking::PoolAddress(self.pool(&[0; 4])), 8);
        self.constant(Class::General, &[], make)
    }

    /// The address of a slot of the frame where a word of every lane is put, to be taken a lane at a time.
    pub fn staged(&self, slot: usize) -> Address {
        debug_assert!(slot < layout::STAGE_VECTORS);
        Address::frame(layout::STAGE + slot * self.vector_bytes())
    }

    /// The vectors that `usual` gives, or else `rare` from out of line, if `usual` jumps to its target.
    pub fn usually(
        &self,
        usual: impl FnOnce(BranchTarget) -> Virtuals,
        rare: impl FnOnce() -> Virtuals,
    ) -> Virtuals {
        let otherwise = self.branch_target(&[]);
        let given = usual(otherwise);
        if !self.is_jumped_to(otherwise) {
            return given;
        }
        let results: Virtuals = given.iter().map(|_| self.register(Class::Vector)).collect();
        let done = self.branch_target(&results);
        self.jump(done, &given);
        self.bind_cold(otherwise, || self.jump(done, &rare()));
        self.bind(done);
        results
    }
}
