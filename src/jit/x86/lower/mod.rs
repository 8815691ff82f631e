//! Picks machine instructions for the IR, once for both vector widths.
//!
//! A value may have several *forms*. One that is uniform or strided has its first lane in a general
//! register, and every value has a vector or a mask. All forms are written where the value is defined,
//! which puts a broadcast outside the loops that use it, and those that nothing uses are then dropped.

mod address;
mod atomic;
mod control;
mod lanes;
mod load;
mod local;
mod overread;
mod primitives;
mod scalar;
mod store;
mod vector;
mod wide;

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::code::{Address, Code, Listing, Step, Target, Virtual};
use super::host::Requests;
use super::{layout, opcodes as x};
use crate::jit::divergence::Divergence;
use crate::jit::frame::Status;
use crate::jit::ir::{Convert, Function, Instruction, Op, Type, Value};
use crate::jit::{Effort, Options};
use control::{Destination, Scope};
use local::Array;

pub struct Lowered {
    pub listing: Listing,
    pub requests: Requests,
    /// Without spills.
    pub frame_size: usize,
}

/// Gives `None` if the locals do not fit in a frame.
pub fn run(function: &Function, options: &Options) -> Option<Lowered> {
    let (arrays, frame_size) = local::lay_out(function)?;
    let code = Code::new(options.isa, function.instructions.len());
    let mut lowering = Lowering {
        function,
        effort: options.effort,
        divergence: Divergence::new(function),
        forms: vec![Forms::default(); function.instructions.len()],
        elements: FxHashMap::default(),
        arrays,
        requests: RefCell::default(),
        active: None,
        may_be_empty: false,
        depth: 0,
        scopes: Vec::new(),
        destinations: (0..function.labels).map(|_| None).collect(),
        cancelled: code.target(&[]),
        code,
    };
    lowering.region(&function.body);
    let Lowering { code, requests, cancelled, .. } = lowering;
    code.push(Step::Exit(Status::Finished));
    if code.is_jumped_to(cancelled) {
        code.bind_cold(cancelled, || code.push(Step::Exit(Status::Cancelled)));
    }
    Some(Lowered { listing: code.finish(), requests: requests.into_inner(), frame_size })
}

/// Two vectors that hold 64 bits a lane.
type Pair = [Virtual; 2];

#[derive(Clone, Copy, Default)]
struct Forms {
    /// The first lane, zero-extended, in a general register. An `F32` has none.
    scalar: Option<Virtual>,
    /// A vector of 32-bit lanes, or a mask.
    vector: Option<Virtual>,
    /// The low words and the high words of a varying 64-bit value, and the same as its [`wide`] halves.
    wide: Option<(Pair, Pair)>,
    /// Constant memory that holds it. Outside inner loops, reading that again beats keeping a register.
    reload: Option<Address>,
    /// How many loops are round its definition.
    depth: u16,
}

struct Lowering<'f> {
    function: &'f Function,
    effort: Effort,
    divergence: Divergence,
    code: Code,
    forms: Vec<Forms>,
    /// The further elements of loads.
    elements: FxHashMap<(Value, u8), Forms>,
    arrays: Vec<Array>,
    requests: RefCell<Requests>,
    /// The mask of active lanes. `None` is all of them.
    active: Option<Virtual>,
    /// No branch has yet made sure that some lane is active.
    may_be_empty: bool,
    depth: u16,
    scopes: Vec<Scope>,
    destinations: Vec<Option<Destination<'f>>>,
    cancelled: Target,
}

impl std::ops::Deref for Lowering<'_> {
    type Target = Code;

    fn deref(&self) -> &Code {
        &self.code
    }
}

const DEFINED: &str = "a value is lowered before its uses, in each form that its shape allows";

impl Lowering<'_> {
    fn ty(&self, value: Value) -> Type {
        self.function[value].ty
    }

    fn is_uniform(&self, value: Value) -> bool {
        self.divergence.is_uniform(value)
    }

    fn forms(&self, value: Value) -> &Forms {
        &self.forms[value.0 as usize]
    }

    fn reload(&self, value: Value) -> Option<Address> {
        self.forms(value).reload.filter(|_| self.forms(value).depth == self.depth)
    }

    /// The first lane of a value that is uniform or strided.
    fn scalar(&self, value: Value) -> Virtual {
        match self.reload(value) {
            Some(address) => self.op(x::LOAD.of(self.ty(value).is_wide()), address),
            None => self.held_scalar(value),
        }
    }

    /// The same, but never read again from memory.
    fn held_scalar(&self, value: Value) -> Virtual {
        match self.function[value].op {
            Op::Constant(bits) => self.general(bits),
            Op::Argument(index) => self.header_field(layout::ARGUMENTS + 8 * usize::from(index)),
            Op::LaneIndex => self.general(0),
            _ if self.ty(value) == Type::F32 => self.op(x::FIRST_WORD, self.vector(value)),
            _ => self.forms(value).scalar.expect(DEFINED),
        }
    }

    /// A value of 32 bits as a vector, or a boolean as a mask.
    fn vector(&self, value: Value) -> Virtual {
        match (self.function[value].op, self.reload(value)) {
            (Op::Constant(bits), _) if self.ty(value) == Type::Bool => self.constant_mask(bits != 0),
            (Op::Constant(bits), _) => self.splat(bits as u32),
            (Op::LaneIndex, _) => self.pattern(|lane| lane),
            (_, Some(address)) => {
                let vector = self.mark_uniform(self.op(x::BROADCAST, address));
                self.describe(vector, |vector| vector.origin = Some(address));
                vector
            }
            (_, None) => self.forms(value).vector.expect(DEFINED),
        }
    }

    fn strided(&self, first: Virtual, stride: u32) -> Virtual {
        self.op(x::PADDD, (self.broadcast(first), self.pattern(|lane| lane.wrapping_mul(stride))))
    }

    fn forms_of_scalar(&self, value: Value, scalar: Virtual) -> Forms {
        let vector = match (self.ty(value), self.divergence.stride(value)) {
            (Type::I64 | Type::F64, _) => None,
            (Type::Bool, _) => Some(self.mask_of_bool(scalar)),
            (_, Some(stride @ 1..)) => Some(self.strided(scalar, stride)),
            _ => Some(self.broadcast(scalar)),
        };
        Forms { scalar: Some(scalar), vector, ..Forms::default() }
    }

    fn forms_of_vector(&self, value: Value, vector: Virtual) -> Forms {
        let scalar = match self.ty(value) {
            _ if !self.is_uniform(value) => None,
            Type::Bool => Some(self.tied(x::AND_IMMEDIATE.of(false), (self.op(x::MASK_BITS, vector), 1))),
            Type::I32 => Some(self.op(x::FIRST_WORD, self.mark_uniform(vector))),
            _ => {
                self.mark_uniform(vector);
                None
            }
        };
        Forms { scalar, vector: Some(vector), ..Forms::default() }
    }

    /// From a mask, from one vector, or from the low and the high words.
    fn forms_of_words(&self, value: Value, words: &[Virtual]) -> Forms {
        match *words {
            [low, high] => self.forms_of_pairs(value, [low, high], self.interleave([low, high])),
            _ => self.forms_of_vector(value, words[0]),
        }
    }

    fn define_value(&mut self, value: Value, forms: Forms) {
        self.forms[value.0 as usize] = Forms { depth: self.depth, ..forms };
    }

    fn lane_wise(&self, value: Value) -> Forms {
        let Instruction { op, ty, ref operands } = self.function[value];
        if let (Op::Convert(Convert::Bitcast), Some(address)) = (op, self.reload(operands[0])) {
            return Forms { reload: Some(address), ..self.read_uniform(value, address) };
        }
        let stride = self.divergence.stride(value);
        match stride.and_then(|_| self.scalar_operation(value)) {
            Some(scalar) if stride == Some(0) => self.forms_of_scalar(value, scalar),
            _ if ty.is_wide() || self.ty(operands[0]).is_wide() => self.wide_operation(value),
            None => self.forms_of_vector(value, self.vector_operation(value)),
            scalar => Forms { scalar, vector: Some(self.vector_operation(value)), ..Forms::default() },
        }
    }

    fn instruction(&mut self, value: Value) {
        let Instruction { op, ref operands, .. } = self.function[value];
        let forms = match op {
            Op::Load(access, stability, owner) => {
                let elements = self.load(value, access, stability, owner);
                self.elements
                    .extend((1..access.count).map(|index| ((value, index), elements[usize::from(index)])));
                elements[0]
            }
            Op::Element(index) => self.elements[&(operands[0], index)],
            Op::LoadQuads(displacement, _) => {
                self.forms_of_vector(value, self.load_quads(operands, displacement))
            }
            Op::Atomic(atomic, contention) => self.atomic(value, atomic, contention),
            Op::Get(local) => self.get(value, local, operands[0]),
            Op::QuadSwizzle(pattern) => self.forms_of_vector(value, self.quad_swizzle(operands[0], pattern)),
            Op::Shuffle => self.forms_of_vector(value, self.shuffle(operands[0], operands[1])),
            Op::Ballot => self.forms_of_scalar(value, self.ballot(operands[0])),
            Op::First => self.forms_of_scalar(value, self.first(operands[0])),
            Op::Store(access) => return self.store(operands, access),
            Op::StoreQuads(displacement) => {
                return self.store_quads(operands[0], &operands[1..], displacement);
            }
            Op::Declare(local) => return self.declare(local),
            Op::Set(local) => return self.set(local, operands[0], operands[1]),
            Op::Call(function, local) => return self.call(function, operands[0], local),
            Op::Fence => return self.effect(x::MFENCE, ()),
            Op::Interleave => return,
            Op::Barrier => return self.push(Step::Exit(Status::AtBarrier)),
            Op::Yield => return self.push(Step::Exit(Status::Ready)),
            _ => self.lane_wise(value),
        };
        self.define_value(value, forms);
    }
}
