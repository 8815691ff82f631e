//! Walks a function in normal form, and has the target pick machine instructions for it.
//!
//! A value may have several *forms*. One that is affine has its first lane in a general
//! register, and every value has a vector or a mask. All forms are written where the value is defined,
//! which puts a broadcast outside the loops that use it, and those that nothing uses are then dropped.

pub mod access;
mod control;
mod lockstep;
pub mod siblings;

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;

use super::Refusal;
use super::code::{Address, BranchTarget, Class, Code, Listing, MachineInst, ValueBacking, Virtual};
use super::host::{self, Request, Requests};
use super::layout::{self, LocalArray};
use super::target::Select;
use crate::jit::Effort;
use crate::jit::divergence::Divergence;
use crate::jit::frame::Status;
use crate::jit::ir::{Function, HostFunction, Instruction, Local, MAX_VECTORS, Node, Op, Type, Value};
use control::{Landing, MaskScope};
use lockstep::Masks;
use siblings::Siblings;

/// A function as machine instructions over virtual registers.
pub(super) struct Lowered<T: Select> {
    pub listing: Listing<T>,
    /// The function's own address table, then [`host::serve`], then each of the requests.
    pub addresses: Vec<u64>,
    pub requests: Requests,
    /// The size of the frame without spill slots.
    pub frame_size: usize,
}

pub(super) fn run<T: Select>(isa: T, function: &Function, effort: Effort) -> Result<Lowered<T>, Refusal> {
    let (arrays, frame_size) = layout::place_locals(function)?;
    let code = Code::new(isa, function.instructions.len() * function.vectors as usize);
    let mut lowering = Lowering {
        function,
        effort,
        divergence: Divergence::new(function),
        forms: vec![Forms::default(); function.instructions.len() * function.vectors as usize],
        elements: Default::default(),
        siblings: Siblings::new(),
        waiting_store: None,
        arrays,
        requests: RefCell::default(),
        masks: None,
        vector: Cell::new(0),
        may_be_empty: false,
        depth: 0,
        scopes: Vec::new(),
        landings: (0..function.labels).map(|_| None).collect(),
        cancelled: code.branch_target(&[]),
        code,
    };
    lowering.region(&function.body);
    let Lowering { code, requests, cancelled, .. } = lowering;
    code.push(MachineInst::Exit(Status::Finished));
    if code.is_jumped_to(cancelled) {
        code.bind_cold(cancelled, || code.push(MachineInst::Exit(Status::Cancelled)));
    }
    let (requests, mut addresses) = (requests.into_inner(), function.addresses.clone());
    addresses.push(host::serve as HostFunction as usize as u64);
    addresses.extend(requests.iter().map(|request| std::ptr::from_ref(request) as u64));
    Ok(Lowered { listing: code.finish(), addresses, requests, frame_size })
}

/// The registers in which a value can be had.
#[derive(Clone, Copy)]
pub struct Forms<T: Select> {
    /// The first lane, zero-extended, in a general register. An `F32` has none.
    pub scalar: Option<Virtual>,
    /// A vector of 32-bit lanes, or a mask.
    pub vector: Option<T::Vector>,
    /// The vectors of a varying 64-bit value.
    pub wide: Option<T::Wide>,
    /// Constant memory that holds the value. Outside inner loops, reading that again beats keeping a register.
    pub reload: Option<Address>,
    /// How many loops are round the value's definition.
    pub depth: u16,
}

impl<T: Select> Default for Forms<T> {
    fn default() -> Self {
        Forms { scalar: None, vector: None, wide: None, reload: None, depth: 0 }
    }
}

/// The state of the walk. A target adds its instruction selection to this type as methods.
pub struct Lowering<'f, T: Select> {
    pub function: &'f Function,
    pub effort: Effort,
    pub divergence: Divergence,
    /// The group that the load under way is the first of, if it has siblings.
    pub siblings: Siblings,
    /// The store that waits to be done together with the next one, which writes the words that follow its own.
    pub waiting_store: Option<Value>,
    /// How many loops are open.
    pub depth: u16,
    code: Code<T>,
    /// The forms of each value in each vector. An affine value has only the first.
    forms: Vec<Forms<T>>,
    /// For each vector, the forms of each load's further elements, and as element zero those of its siblings.
    elements: [FxHashMap<(Value, u8), Forms<T>>; MAX_VECTORS],
    arrays: Vec<LocalArray>,
    /// The active lanes of each vector. `None` is all of them.
    masks: Option<Masks<T>>,
    /// The index of the vector under way.
    vector: Cell<usize>,
    requests: RefCell<Requests>,
    /// No branch has yet made sure that some lane is active.
    may_be_empty: bool,
    scopes: Vec<MaskScope>,
    /// What a jump to each open label does.
    landings: Vec<Option<Landing<'f, T>>>,
    cancelled: BranchTarget,
}

impl<T: Select> std::ops::Deref for Lowering<'_, T> {
    type Target = Code<T>;

    fn deref(&self) -> &Code<T> {
        &self.code
    }
}

impl<T: Select> Lowering<'_, T> {
    pub fn ty(&self, value: Value) -> Type {
        self.function[value].ty
    }

    pub fn is_uniform(&self, value: Value) -> bool {
        self.divergence.is_uniform(value)
    }

    pub fn forms(&self, value: Value) -> &Forms<T> {
        &self.forms[self.slot(value)]
    }

    /// Enters the forms of a further element of the load under way, or as element zero those of a sibling.
    pub fn add_element(&mut self, load: Value, index: u8, forms: Forms<T>) {
        self.elements[self.vector.get()].insert((load, index), forms);
    }

    fn element(&self, load: Value, index: u8) -> Option<Forms<T>> {
        self.elements[self.vector.get()].get(&(load, index)).copied()
    }

    /// The part of a local that belongs to the vector under way.
    pub fn array(&self, local: Local) -> LocalArray {
        let array = self.arrays[local.0 as usize];
        LocalArray {
            start: array.start + self.vector.get() * array.words * array.rows() * self.vector_bytes(),
            ..array
        }
    }

    /// The constant memory to read a value from again, if that is better here than its register.
    pub fn reload(&self, value: Value) -> Option<Address> {
        self.forms(value).reload.filter(|_| self.forms(value).depth == self.depth)
    }

    /// The first lane of a value that stands in no region, or `None` for any other value.
    pub fn leaf_scalar(&self, value: Value) -> Option<Virtual> {
        Some(match self.function[value].op {
            Op::Constant(bits) => self.general(bits),
            Op::Argument(index) => self.header_field(layout::ARGUMENTS + 8 * usize::from(index)),
            Op::HostAddress(entry) => self.table_entry(entry),
            Op::LaneIndex => self.general(0),
            _ => return None,
        })
    }

    /// Has [`host::serve`] do an instruction for the lanes of a mask. The words of operand `i` must be staged from
    /// slot `2 * i` on, and those of the result are left from slot zero on.
    pub fn call_host(&self, value: Value, mask: Option<T::Vector>) {
        let Instruction { op, ty, ref operands } = self.function[value];
        let mut requests = self.requests.borrow_mut();
        requests.push_back(Request { op, from: self.ty(operands[0]), to: ty, lanes: self.lanes() });
        let entry = self.function.addresses.len() as u32;
        let context = self.register_at(Class::General, ValueBacking::Table(entry + requests.len() as u32), 8);
        let elements = self.staged(0).displacement;
        self.push(MachineInst::Call { entry, context, elements, active: T::mask_bits(self, mask) });
    }

    fn define_value(&mut self, value: Value, forms: Forms<T>) {
        let slot = self.slot(value);
        self.forms[slot] = Forms { depth: self.depth, ..forms };
    }

    /// Lowers an instruction for the vector under way.
    fn instruction(&mut self, value: Value, following: &[Node]) {
        let Instruction { op, ref operands, .. } = self.function[value];
        if let Op::Load(..) = op {
            if let Some(forms) = self.element(value, 0) {
                return self.define_value(value, forms);
            }
            self.siblings = self.find_siblings(value, following);
        }
        if self.waiting_store.is_none() && self.is_first_of_pair(value, following) {
            self.waiting_store = Some(value);
            return;
        }
        let forms = match op {
            Op::Element(index) => self.element(operands[0], index),
            Op::PerVector => {
                Some(T::forms_of_words(self, value, &T::words(self, operands[self.vector.get()])))
            }
            Op::Call(entry, local) => return self.call(entry, operands[0], local),
            Op::Barrier => return self.push(MachineInst::Exit(Status::AtBarrier)),
            Op::Yield => return self.push(MachineInst::Exit(Status::Ready)),
            _ => T::instruction(self, value),
        };
        if let Some(forms) = forms {
            self.define_value(value, forms);
        }
    }

    fn call(&self, entry: u32, context: Value, local: Local) {
        let done = self.branch_target(&[]);
        if let Some(active) = self.active().filter(|_| self.vectors() > 1) {
            self.branch(T::test_empty(self, &[active]), done, &[]);
        }
        let (context, elements) = (T::first(self, context), self.array(local).start as i32);
        self.push(MachineInst::Call { entry, context, elements, active: T::mask_bits(self, self.active()) });
        self.bind(done);
    }
}
