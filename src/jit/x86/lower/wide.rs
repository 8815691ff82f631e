//! Lane-wise operations on 64 bits.
//!
//! A value is two vectors in either of two ways. Its *words* are the low 32 bits of every lane and the
//! high 32: masks, memory and locals treat them as any other vector. Its *halves* are whole 64-bit
//! elements, the first two lanes of each quad and the last two: arithmetic uses them. Changing from one
//! to the other takes two shuffles, and those inside a chain of arithmetic are dropped as unused.

use super::primitives::float_predicate;
use super::vector::{SIGN, rounding};
use super::{Forms, Lowering, VectorPair};
use crate::jit::ir::{Binary, Compare, Convert, Instruction, Op, Type, Unary, Value};
use crate::jit::machine::code::{Virtual, Virtuals};
use crate::jit::machine::target::Target;
use crate::jit::x86::form::ByIsa;
use crate::jit::x86::opcodes as x;
use crate::jit::x86::operation::FormChoice;

static FUSED: [&ByIsa; 3] = [x::FMADD132PD, x::FMADD213PD, x::FMADD231PD];

/// From this double up, the low word of a double is its value as an integer.
const WHOLE: f64 = (1u64 << 52) as f64;

impl Lowering<'_> {
    /// The vectors of any value: its mask, its one word or its two.
    pub fn words(&self, value: Value) -> Virtuals {
        if self.ty(value).is_wide() {
            self.two_words(value)[..].into()
        } else {
            [self.vector(value)][..].into()
        }
    }

    fn two_words(&self, value: Value) -> VectorPair {
        match (self.forms(value).wide, self.function.constant(value)) {
            (Some((words, _)), _) => words,
            (_, Some(bits)) => [bits, bits >> 32].map(|word| self.splat(word as u32)),
            _ => {
                let scalar = self.scalar(value);
                [scalar, self.tied(x::SHR_IMMEDIATE.of(true), (scalar, 32))].map(|word| self.broadcast(word))
            }
        }
    }

    pub fn halves(&self, value: Value) -> VectorPair {
        match (self.forms(value).wide, self.function.constant(value)) {
            (Some((_, halves)), _) => halves,
            (_, Some(bits)) => [self.splat_wide(bits); 2],
            _ => [self.broadcast_wide(self.scalar(value)); 2],
        }
    }

    pub fn forms_of_pairs(&self, value: Value, words: VectorPair, halves: VectorPair) -> Forms {
        let scalar = self.is_uniform(value).then(|| self.op(x::FIRST_WIDE, halves[0]));
        Forms { scalar, wide: Some((words, halves)), ..Forms::default() }
    }

    fn forms_of_halves(&self, value: Value, halves: VectorPair) -> Forms {
        self.forms_of_pairs(value, self.separate(halves), halves)
    }

    pub fn on_both(&self, opcode: &'static ByIsa, a: VectorPair, b: VectorPair) -> VectorPair {
        [0, 1].map(|index| self.op(opcode, (a[index], b[index])))
    }

    fn doubles(&self, number: f64) -> VectorPair {
        [self.splat_wide(number.to_bits()); 2]
    }

    fn round(&self, op: Unary, halves: VectorPair) -> VectorPair {
        halves.map(|half| self.op(x::ROUNDPD, (half, rounding(op))))
    }

    fn integer_to_double(&self, signed: bool, integer: Virtual) -> VectorPair {
        let unsigned = if signed { self.op(x::PXOR, (integer, self.splat(SIGN))) } else { integer };
        let biased = self.interleave([unsigned, self.splat((WHOLE.to_bits() >> 32) as u32)]);
        self.on_both(x::SUBPD, biased, self.doubles(WHOLE + if signed { SIGN.into() } else { 0.0 }))
    }

    /// The low 32 bits of a small whole number of either sign.
    fn double_to_integer(&self, whole: VectorPair) -> Virtual {
        self.separate(self.on_both(x::ADDPD, whole, self.doubles(1.5 * WHOLE)))[0]
    }

    /// Divides 32-bit integers. As doubles, their quotient never rounds up to the next whole number.
    pub fn divide(&self, op: Binary, a: Virtual, b: Virtual) -> Virtual {
        let signed = matches!(op, Binary::SDiv | Binary::SRem);
        let exact =
            self.on_both(x::DIVPD, self.integer_to_double(signed, a), self.integer_to_double(signed, b));
        let mut result = self.double_to_integer(self.round(Unary::Trunc, exact));
        if matches!(op, Binary::URem | Binary::SRem) {
            result = self.op(x::PSUBD, (a, self.op(x::PMULLD, (result, b))));
        }
        self.select(self.compare(Compare::Eq, b, self.splat(0), false), self.splat(0), result)
    }

    fn compare_doubles(&self, op: Compare, a: VectorPair, b: VectorPair) -> Virtual {
        let halves = [0, 1].map(|index| {
            let mask = self.op(x::CMPPD, (a[index], b[index], float_predicate(op, false)));
            if self.is_avx512() { self.op(x::PMOVM2Q, mask) } else { mask }
        });
        self.mask_of_vector(self.separate(halves)[0])
    }

    fn compare_wide(&self, op: Compare, a: Value, b: Value) -> Virtual {
        if self.ty(a).is_float() {
            return self.compare_doubles(op, self.halves(a), self.halves(b));
        }
        let (a, b) = (self.two_words(a), self.two_words(b));
        let word = |op, index: usize| self.compare(op, a[index], b[index], false);
        let (high, low) = match op {
            Compare::Eq => return self.op(x::MASK_AND, (word(op, 0), word(op, 1))),
            Compare::Ne => return self.op(x::MASK_OR, (word(op, 0), word(op, 1))),
            Compare::SLt => (Compare::SLt, Compare::ULt),
            Compare::SLe => (Compare::SLt, Compare::ULe),
            _ => (Compare::ULt, op),
        };
        self.op(x::MASK_OR, (word(high, 1), self.op(x::MASK_AND, (word(Compare::Eq, 1), word(low, 0)))))
    }

    fn select_wide(&self, value: Value, mask: Virtual, a: Value, b: Value) -> Forms {
        let (a, b) = (self.two_words(a), self.two_words(b));
        self.forms_of_words(value, &[0, 1].map(|index| self.select(mask, a[index], b[index])))
    }

    pub fn wide_operation(&self, value: Value) -> Forms {
        let Instruction { op, ref operands, .. } = self.function[value];
        let (a, b) = (operands[0], operands[operands.len().min(2) - 1]);
        let halves = match op {
            Op::Unary(Unary::Not) => self.on_both(x::PXOR, self.halves(a), [self.splat(u32::MAX); 2]),
            Op::Unary(Unary::FNeg) => self.on_both(x::PXOR, self.halves(a), self.doubles(-0.0)),
            Op::Unary(Unary::FAbs) => self.on_both(x::PANDN, self.doubles(-0.0), self.halves(a)),
            Op::Unary(Unary::Sqrt) => self.halves(a).map(|half| self.op(x::SQRTPD, half)),
            Op::Unary(op) => self.round(op, self.halves(a)),
            Op::Binary(op) => return self.wide_binary(value, op, a, b),
            Op::Compare(op) => return self.forms_of_vector(value, self.compare_wide(op, a, b)),
            Op::Convert(op) => return self.wide_convert(value, op, a),
            Op::Fma => {
                let [a, b, c] = [a, b, operands[2]].map(|operand| self.halves(operand));
                [0, 1].map(|half| {
                    self.define(self.operation(FormChoice::Fused(&FUSED), (a[half], b[half], c[half])))
                })
            }
            _ => return self.select_wide(value, self.vector(a), b, operands[2]),
        };
        self.forms_of_halves(value, halves)
    }

    fn wide_binary(&self, value: Value, op: Binary, a: Value, b: Value) -> Forms {
        let plain = |opcode| self.on_both(opcode, self.halves(a), self.halves(b));
        let shift = |opcode, a| match self.function.constant(b) {
            Some(count) => self.on_both(opcode, a, [self.splat_wide(count & 63); 2]),
            None => self.on_both(opcode, a, self.on_both(x::PAND, self.halves(b), [self.splat_wide(63); 2])),
        };
        let pick = |op, low, high| self.select_wide(value, self.compare_wide(op, low, high), a, b);
        let halves = match op {
            Binary::Add => plain(x::PADDQ),
            Binary::Sub => plain(x::PSUBQ),
            Binary::And => plain(x::PAND),
            Binary::Or => plain(x::POR),
            Binary::Xor => plain(x::PXOR),
            Binary::FAdd => plain(x::ADDPD),
            Binary::FSub => plain(x::SUBPD),
            Binary::FMul => plain(x::MULPD),
            Binary::FDiv => plain(x::DIVPD),
            Binary::FMin => plain(x::MINPD),
            Binary::FMax => plain(x::MAXPD),
            Binary::Shl => shift(x::PSLLVQ, self.halves(a)),
            Binary::Shr => shift(x::PSRLVQ, self.halves(a)),
            Binary::Sar => {
                let sign = self.interleave([self.op(x::PSRAD, (self.two_words(a)[1], 31)); 2]);
                self.on_both(x::PXOR, shift(x::PSRLVQ, self.on_both(x::PXOR, self.halves(a), sign)), sign)
            }
            Binary::UMin => return pick(Compare::ULt, a, b),
            Binary::UMax => return pick(Compare::ULt, b, a),
            Binary::SMin => return pick(Compare::SLt, a, b),
            Binary::SMax => return pick(Compare::SLt, b, a),
            Binary::Mul if self.is_avx512() => {
                [0, 1].map(|half| self.op(x::PMULLQ, (self.halves(a)[half], self.halves(b)[half])))
            }
            Binary::Mul => {
                let (a, b) = (self.two_words(a), self.two_words(b));
                let [first, second] = self.on_both(x::PMULLD, a, [b[1], b[0]]);
                let carry = self.multiply_high(x::PMULUDQ, a[0], b[0]);
                let high = self.op(x::PADDD, (self.op(x::PADDD, (first, second)), carry));
                return self.forms_of_words(value, &[self.op(x::PMULLD, (a[0], b[0])), high]);
            }
            Binary::UMulHigh => {
                [0, 1].map(|half| self.multiply_high_wide(self.halves(a)[half], self.halves(b)[half]))
            }
            Binary::UDiv | Binary::URem | Binary::SDiv | Binary::SRem => {
                return self.divide_wide(value, op, a, b);
            }
            _ => return self.evaluate_in_host(value),
        };
        self.forms_of_halves(value, halves)
    }

    /// The high 64 bits of each unsigned product, from the four products of words.
    fn multiply_high_wide(&self, a: Virtual, b: Virtual) -> Virtual {
        let (high, add) = (|x| self.op(x::PSRLQ, (x, 32)), |x, y| self.op(x::PADDQ, (x, y)));
        let (product, a_high, b_high) = (|x, y| self.op(x::PMULUDQ, (x, y)), high(a), high(b));
        let middle = add(product(a_high, b), high(product(a, b)));
        let other = add(product(a, b_high), self.op(x::PAND, (middle, self.splat_wide(u32::MAX.into()))));
        add(add(product(a_high, b_high), high(middle)), high(other))
    }

    /// Most 64-bit operands fit in a word, and are divided as words.
    fn divide_wide(&self, value: Value, op: Binary, a: Value, b: Value) -> Forms {
        let ([a_low, a_high], [b_low, b_high]) = (self.two_words(a), self.two_words(b));
        let as_words = |rare| {
            self.branch_if_any_bits(self.op(x::POR, (a_high, b_high)), u32::MAX, self.active(), rare);
            let op = if matches!(op, Binary::UDiv | Binary::SDiv) { Binary::UDiv } else { Binary::URem };
            [self.divide(op, a_low, b_low), self.splat(0)][..].into()
        };
        let operands = [[a_low, a_high][..].into(), [b_low, b_high][..].into()];
        self.forms_of_words(value, &self.usually(as_words, || self.ask_host(value, &operands, None)))
    }

    fn wide_convert(&self, value: Value, op: Convert, a: Value) -> Forms {
        let half = self.isa.lanes() / 2;
        match (op, self.ty(a), self.ty(value)) {
            (Convert::Bitcast, ..) => self.forms_of_pairs(value, self.two_words(a), self.halves(a)),
            (Convert::Truncate, ..) => self.forms_of_vector(value, self.two_words(a)[0]),
            (Convert::ZeroExtend, ..) => self.forms_of_words(value, &[self.vector(a), self.splat(0)]),
            (Convert::SignExtend, ..) => {
                self.forms_of_words(value, &[self.vector(a), self.op(x::PSRAD, (self.vector(a), 31))])
            }
            (_, Type::I32, Type::F64) => self
                .forms_of_halves(value, self.integer_to_double(op == Convert::SignedToFloat, self.vector(a))),
            (_, Type::F64, Type::I32) => {
                let (least, fallback) =
                    if op == Convert::FloatToSigned { (i32::MIN.into(), SIGN) } else { (0.0, u32::MAX) };
                let whole = self.round(Unary::Trunc, self.halves(a));
                let above = self.compare_doubles(Compare::FLe, self.doubles(least), whole);
                let below =
                    self.compare_doubles(Compare::FLe, whole, self.doubles(least + f64::from(u32::MAX)));
                let fits = self.restrict(above, Some(below));
                self.forms_of_vector(
                    value,
                    self.select(fits, self.double_to_integer(whole), self.splat(fallback)),
                )
            }
            (_, Type::F32, Type::F64) => {
                let order = self.pattern(|at| at % half / 2 * 4 + at / half * 2 + at % 2);
                let sorted = self.op(x::PERMD, (order, self.vector(a)));
                let singles = [sorted, self.op(x::EXTRACT_HALF, (sorted, 1))];
                self.forms_of_halves(value, singles.map(|singles| self.op(x::CVTPS2PD, singles)))
            }
            (_, Type::F64, Type::F32) => {
                let [first, second] = self.halves(a).map(|half| self.op(x::CVTPD2PS, half));
                let order = self.pattern(|lane| lane % 4 / 2 * half + lane / 4 * 2 + lane % 2);
                self.forms_of_vector(
                    value,
                    self.op(x::PERMD, (order, self.op(x::INSERT_HALF, (first, second, 1)))),
                )
            }
            (_, Type::I64, to) => {
                // Most such integers fit in a word.
                let [low, high] = self.two_words(a);
                let as_word = |rare| {
                    self.branch_if_any_bits(high, u32::MAX, self.active(), rare);
                    match to {
                        Type::F32 => [self.convert(Convert::UnsignedToFloat, low)][..].into(),
                        _ => self.separate(self.integer_to_double(false, low))[..].into(),
                    }
                };
                self.forms_of_words(
                    value,
                    &self.usually(as_word, || self.ask_host(value, &[[low, high][..].into()], None)),
                )
            }
            _ => self.evaluate_in_host(value),
        }
    }

    fn evaluate_in_host(&self, value: Value) -> Forms {
        let operands: Vec<_> =
            self.function[value].operands.iter().map(|&operand| self.words(operand)).collect();
        self.forms_of_words(value, &self.ask_host(value, &operands, None))
    }

    /// Has Rust do an instruction for the lanes of a mask, on the words of these operands.
    pub fn ask_host(&self, value: Value, operands: &[Virtuals], mask: Option<Virtual>) -> Virtuals {
        for (operand, words) in operands.iter().enumerate() {
            for (index, &word) in words.iter().enumerate() {
                self.stage(2 * operand + index, word);
            }
        }
        self.call_host(value, mask);
        (0..=self.ty(value).is_wide().into()).map(|slot| self.op(x::LOAD_VECTOR, self.staged(slot))).collect()
    }
}
