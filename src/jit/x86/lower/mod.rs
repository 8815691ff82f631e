//! Picks machine instructions for the IR, once for both vector widths.

mod address;
mod atomic;
mod half;
mod lanes;
mod load;
mod local;
mod octets;
mod overread;
mod patterned;
mod primitives;
mod rows;
mod scalar;
mod siblings;
mod store;
mod vector;
mod wide;
mod window;

use super::operation::Operation;
use super::{X86, opcodes as x};
use crate::jit::ir::{Convert, Instruction, Op, Type, Value};
use crate::jit::machine::code::{Address, Code, Virtual, Virtuals};
use crate::jit::machine::lower;
use crate::jit::machine::target::Select;
use x::Condition;

type Lowering<'f> = lower::Lowering<'f, X86>;
type Forms = lower::Forms<X86>;

/// Two vectors that hold 64 bits a lane.
type VectorPair = [Virtual; 2];

const DEFINED: &str = "a value is lowered before its uses, in each form that its shape allows";

impl Lowering<'_> {
    /// The first lane of a value that is affine.
    fn scalar(&self, value: Value) -> Virtual {
        match self.reload(value) {
            Some(address) => self.op(x::LOAD.of(self.ty(value).is_wide()), address),
            None => self.held_scalar(value),
        }
    }

    /// The first lane of a value that is affine, never read again from memory.
    fn held_scalar(&self, value: Value) -> Virtual {
        match self.leaf_scalar(value) {
            Some(leaf) => leaf,
            None if self.ty(value) == Type::F32 => self.op(x::FIRST_WORD, self.vector(value)),
            None => self.forms(value).scalar.expect(DEFINED),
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

    /// The vector of an affine `I32`, from its first lane.
    fn spread(&self, value: Value, first: Virtual) -> Virtual {
        match self.divergence.distances(value).filter(|_| !self.is_uniform(value)) {
            Some(distances) => {
                self.op(x::PADDD, (self.broadcast(first), self.pattern(|lane| distances[lane as usize])))
            }
            None => self.broadcast(first),
        }
    }

    fn forms_of_scalar(&self, value: Value, scalar: Virtual) -> Forms {
        let vector = match self.ty(value) {
            Type::I64 | Type::F64 => None,
            Type::Bool => Some(self.mask_of_bool(scalar)),
            Type::I32 | Type::F32 => Some(self.spread(value, scalar)),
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

    /// Derives the forms from a mask, from one vector, or from the low and the high words.
    fn forms_of_words(&self, value: Value, words: &[Virtual]) -> Forms {
        match *words {
            [low, high] => self.forms_of_pairs(value, [low, high], self.interleave([low, high])),
            _ => self.forms_of_vector(value, words[0]),
        }
    }

    fn lane_wise(&self, value: Value) -> Forms {
        let Instruction { op, ty, ref operands } = self.function[value];
        if let (Op::Convert(Convert::Bitcast), Some(address)) = (op, self.reload(operands[0])) {
            return Forms { reload: Some(address), ..self.read_uniform(value, address) };
        }
        if let Some(lanes) = self.divergence.constant_lanes(value) {
            let vector = self.pattern(|lane| lanes[lane as usize]);
            return Forms {
                scalar: Some(self.general(lanes[0].into())),
                vector: Some(vector),
                ..Forms::default()
            };
        }
        match self.divergence.is_affine(value).then(|| self.scalar_operation(value)).flatten() {
            Some(scalar) if self.is_uniform(value) => self.forms_of_scalar(value, scalar),
            scalar if ty.is_wide() || self.ty(operands[0]).is_wide() => {
                let forms = self.wide_operation(value);
                Forms { scalar: scalar.or(forms.scalar), ..forms }
            }
            None => self.forms_of_vector(value, self.vector_operation(value)),
            scalar => Forms { scalar, vector: Some(self.vector_operation(value)), ..Forms::default() },
        }
    }
}

impl Select for X86 {
    /// The low words and the high words, and the same value as its [`wide`] halves.
    type Wide = (VectorPair, VectorPair);

    #[inline]
    fn instruction(this: &mut Lowering<'_>, value: Value) -> Option<Forms> {
        let Instruction { op, ref operands, .. } = this.function[value];
        if !op.has_result() {
            match op {
                Op::Store(access) => match this.waiting_store.take() {
                    Some(first) => this.store_pair([&this.function[first].operands, operands], access),
                    None => this.store(operands, access),
                },
                Op::StoreQuads(displacement) => {
                    this.store_quads(operands[0], this.own_addresses(&operands[1..]), displacement)
                }
                Op::StoreOctets(bytes) => {
                    this.store_octets(operands[0], this.own_addresses(&operands[1..]), bytes)
                }
                Op::Declare(local) => this.declare(local),
                Op::Set(local) => this.set(local, operands[0], operands[1]),
                Op::Prefetch => this.effect(x::PREFETCH_OUTER, this.pointer(operands[0])),
                Op::Fence => this.effect(x::MFENCE, ()),
                _ => unreachable!("{op:?} is the same on every target"),
            }
            return None;
        }
        Some(match op {
            Op::Load(access, stability, owner) => {
                if let Some(group) = this.load_siblings(value, access, stability, owner) {
                    group[1..].iter().for_each(|&(sibling, forms)| this.add_element(sibling, 0, forms));
                    return Some(group[0].1);
                }
                let elements = this.load(value, access, stability, owner);
                (1..access.count)
                    .for_each(|index| this.add_element(value, index, elements[usize::from(index)]));
                elements[0]
            }
            Op::LoadQuads(displacement, _) => {
                this.forms_of_vector(value, this.load_quads(this.own_addresses(operands), displacement))
            }
            Op::LoadRows(shape) => {
                this.forms_of_vector(value, this.load_rows(operands[0], &operands[1..], shape))
            }
            Op::Permute => this.forms_of_vector(value, this.permute(operands[0], &operands[1..])),
            Op::LeastPair => this.forms_of_vector(value, this.least_pair(operands[0])),
            Op::Atomic(atomic, contention) => this.atomic(value, atomic, contention),
            Op::Get(local) => this.get(value, local, operands[0]),
            Op::QuadSwizzle(pattern) => this.forms_of_vector(value, this.quad_swizzle(operands[0], pattern)),
            Op::Shuffle => this.forms_of_vector(value, this.shuffle(operands[0], operands[1])),
            Op::Ballot => this.forms_of_scalar(value, this.ballot(operands[0])),
            Op::First => this.forms_of_scalar(value, this.first(operands[0])),
            Op::Last => this.forms_of_scalar(value, this.last(operands[0])),
            Op::OctetShuffle(pattern) => this.forms_of_vector(value, this.octet_shuffle(operands, pattern)),
            Op::LoadOctets(bytes) => this.forms_of_vector(
                value,
                this.load_octets(this.own_addresses(operands), bytes, this.ty(value)),
            ),
            _ => this.lane_wise(value),
        })
    }

    fn scalar(this: &Lowering<'_>, value: Value) -> Virtual {
        this.scalar(value)
    }

    fn first(this: &Lowering<'_>, value: Value) -> Virtual {
        this.first(value)
    }

    fn words(this: &Lowering<'_>, value: Value) -> Virtuals {
        this.words(value)
    }

    fn forms_of_scalar(this: &Lowering<'_>, value: Value, scalar: Virtual) -> Forms {
        this.forms_of_scalar(value, scalar)
    }

    fn forms_of_words(this: &Lowering<'_>, value: Value, words: &[Virtual]) -> Forms {
        this.forms_of_words(value, words)
    }

    fn test(this: &Lowering<'_>, condition: Value) -> Condition {
        this.test(condition)
    }

    fn test_empty(code: &Code<X86>, masks: &[Virtual]) -> Condition {
        let operands = match *masks {
            // `kortest` unites its operands, where `vtestps` intersects them.
            [first, second] if code.is_avx512() => (first, second),
            [first, second] => [code.op(x::MASK_OR, (first, second)); 2].into(),
            _ => (masks[0], masks[0]),
        };
        code.set_flags(x::MASK_TEST, operands);
        Condition::Equal
    }

    fn test_word(code: &Code<X86>, address: Address) -> Condition {
        code.set_flags(x::CMP_IMMEDIATE.of(false), (address, 0));
        Condition::NotEqual
    }

    fn mark_uniform(code: &Code<X86>, vector: Virtual) {
        code.mark_uniform(vector);
    }

    fn zero(code: &Code<X86>) -> Virtual {
        code.splat(0)
    }

    fn constant_mask(code: &Code<X86>, set: bool) -> Virtual {
        code.constant_mask(set)
    }

    fn restrict(code: &Code<X86>, mask: Virtual, among: Option<Virtual>) -> Virtual {
        code.restrict(mask, among)
    }

    fn exclude(code: &Code<X86>, mask: Virtual, among: Option<Virtual>) -> Virtual {
        code.exclude(mask, among)
    }

    fn mask_bits(code: &Code<X86>, mask: Option<Virtual>) -> Virtual {
        code.mask_bits(mask)
    }

    fn unite_into(code: &Code<X86>, to: Virtual, mask: Virtual) {
        code.define(Operation { result: Some(to), ..code.plain(x::MASK_OR, (to, mask)) });
    }

    fn blend_into(code: &Code<X86>, to: Virtual, from: Virtual, lanes: Virtual, is_mask: bool) {
        let blend = if is_mask { code.blend_masks(lanes, from, to) } else { code.blend(lanes, from, to) };
        code.define(Operation { result: Some(to), ..blend });
    }
}
