//! Values that are a uniform part plus a constant for each lane.
//!
//! The lane index is one, and so is most of what follows from a workgroup's shape: `x` and `y` in a tile, and the places
//! in workgroup memory that they pick. An access at such an offset needs no gather, and only one range check.

use rustc_hash::FxHashMap;

use crate::jit::evaluate;
use crate::jit::ir::{Binary, Type};

/// A word for each lane. Those past the function's lanes repeat the first.
pub type LaneWords = [u32; 16];

/// The constants of an `I64` stay below this, so that they cannot wrap as words.
const MAX_WIDE_CONSTANT: u32 = 1 << 24;

/// The value `uniform + constants[lane]`, wrapping. Only an integer has constants that are not zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Affine {
    /// An index into [`LaneConstants`]. It is zero if the value is uniform.
    constants: u32,
    /// How many low bits of the uniform part of an `I32` are zero. At 32 the value is its constants.
    zeros: u32,
}

impl Affine {
    pub fn uniform(zeros: u32) -> Self {
        Affine { constants: 0, zeros: zeros.min(32) }
    }

    pub fn is_uniform(self) -> bool {
        self.constants == 0
    }

    pub fn is_constant(self) -> bool {
        self.zeros == 32
    }
}

/// An operand of an operation, with its bits if it is a constant of the IR.
pub type AffineOperand = (Affine, Option<u64>);

/// The distinct lists of constants that one function's values have.
pub struct LaneConstants {
    lanes: usize,
    lists: Vec<LaneWords>,
    indices: FxHashMap<LaneWords, u32>,
}

impl LaneConstants {
    pub fn new(lanes: u32) -> Self {
        LaneConstants { lanes: lanes as usize, lists: vec![[0; 16]], indices: FxHashMap::default() }
    }

    pub fn of(&self, value: Affine) -> &LaneWords {
        &self.lists[value.constants as usize]
    }

    pub fn make(&mut self, zeros: u32, constant: impl Fn(usize) -> u32) -> Affine {
        let words: LaneWords = std::array::from_fn(|lane| constant(if lane < self.lanes { lane } else { 0 }));
        if words.iter().all(|&word| word == words[0]) {
            return Affine::uniform(zeros.min(words[0].trailing_zeros()));
        }
        let constants = *self.indices.entry(words).or_insert_with(|| {
            self.lists.push(words);
            self.lists.len() as u32 - 1
        });
        Affine { constants, zeros: zeros.min(32) }
    }

    /// What is true of a value that is one of two, the same one in every lane.
    pub fn meet(&self, a: Affine, b: Affine) -> Option<Affine> {
        let (first, second) = (self.of(a), self.of(b));
        let shift = second[0].wrapping_sub(first[0]);
        let is_parallel =
            a.constants == b.constants || (0..16).all(|lane| second[lane].wrapping_sub(first[lane]) == shift);
        is_parallel.then(|| Affine { zeros: a.zeros.min(b.zeros).min(shift.trailing_zeros()), ..a })
    }

    /// Parts a value into a uniform part and constants that share no bit, if it can. Gives the zeros of the first.
    fn disjoint(&self, value: Affine) -> Option<(u32, LaneWords)> {
        let words = self.of(value);
        let differing = words.iter().fold(0, |bits, word| bits | word ^ words[0]);
        let low = u32::MAX.checked_shr(differing.leading_zeros()).unwrap_or(0);
        let zeros = value.zeros.min((words[0] & !low).trailing_zeros());
        (low.count_ones() <= zeros).then(|| (zeros, words.map(|word| word & low)))
    }

    /// The result of an operation on two values of `I32`, if it is affine and its first lane can be computed alone.
    pub fn binary(
        &mut self,
        op: Binary,
        (a, a_bits): AffineOperand,
        (b, b_bits): AffineOperand,
    ) -> Option<Affine> {
        use Binary::{
            Add, And, Mul, Or, SMax, SMin, SMulHigh, Sar, Shl, Shr, Sub, UMax, UMin, UMulHigh, Xor,
        };
        let (constant, count) = (b_bits.map(|bits| bits as u32), b_bits.map(|bits| bits as u32 % 32));
        if a.is_uniform() && b.is_uniform() {
            return Some(Affine::uniform(match op {
                Add | Sub | Or | Xor => a.zeros.min(b.zeros),
                Mul => a.zeros + b.zeros,
                And => a.zeros.max(b.zeros),
                Shl => a.zeros + count.unwrap_or(0),
                Shr | Sar => count.map_or(0, |count| a.zeros.saturating_sub(count)),
                _ => 0,
            }));
        }
        let (left, right) = (*self.of(a), *self.of(b));
        let exactly = |value: Affine, words, bits: Option<u64>| {
            bits.map(|bits| [bits as u32; 16]).or(value.is_constant().then_some(words))
        };
        if let (Some(left), Some(right)) = (exactly(a, left, a_bits), exactly(b, right, b_bits))
            && matches!(
                op,
                Add | Sub
                    | Mul
                    | UMulHigh
                    | SMulHigh
                    | And
                    | Or
                    | Xor
                    | Shl
                    | Shr
                    | Sar
                    | UMin
                    | UMax
                    | SMin
                    | SMax
            )
        {
            return Some(self.make(32, |lane| {
                evaluate::binary(op, Type::I32, left[lane].into(), right[lane].into()) as u32
            }));
        }
        Some(match op {
            Add | Sub if b.is_uniform() => Affine { zeros: a.zeros.min(b.zeros), ..a },
            Add => self.make(a.zeros.min(b.zeros), |lane| left[lane].wrapping_add(right[lane])),
            Sub => self.make(a.zeros.min(b.zeros), |lane| left[lane].wrapping_sub(right[lane])),
            Mul | And | Or | Xor if a.is_uniform() => return self.binary(op, (b, b_bits), (a, a_bits)),
            Mul | Shl => {
                let factor = if op == Mul { constant? } else { 1 << count? };
                self.make(a.zeros + factor.trailing_zeros(), |lane| left[lane].wrapping_mul(factor))
            }
            Shr | Sar => {
                let ((zeros, low), count) = (self.disjoint(a)?, count?);
                if low.iter().any(|&word| word > i32::MAX as u32) {
                    return None;
                }
                self.make(zeros.saturating_sub(count), |lane| low[lane] >> count)
            }
            And | Or | Xor if b.is_uniform() => {
                let (zeros, low) = self.disjoint(a)?;
                let lane_bits = u32::MAX.checked_shr(32 - zeros).unwrap_or(0);
                // The other operand's bits among the constants' must be known.
                let (known, rest_zeros) = match constant {
                    Some(bits) => (bits & lane_bits, (bits & !lane_bits).trailing_zeros()),
                    None if low.iter().all(|&word| u64::from(word) >> b.zeros == 0) => (0, b.zeros),
                    None => return None,
                };
                let zeros = if op == And { zeros.max(rest_zeros) } else { zeros.min(rest_zeros) };
                self.make(zeros, |lane| {
                    evaluate::binary(op, Type::I32, low[lane].into(), known.into()) as u32
                })
            }
            _ => return None,
        })
    }

    /// An `I32` as an `I64`, with either sign, if its lanes cannot wrap apart.
    pub fn extend(&mut self, value: Affine) -> Option<Affine> {
        let (_, low) = self.disjoint(value)?;
        self.wide(|lane| low[lane].into())
    }

    /// The result of an operation on two values of `I64`, if it is affine.
    pub fn wide_binary(&mut self, op: Binary, a: Affine, (b, bits): AffineOperand) -> Option<Affine> {
        let (left, right) = (self.of(a).map(u64::from), self.of(b).map(u64::from));
        let factor = match op {
            Binary::Add => return self.wide(|lane| left[lane] + right[lane]),
            Binary::Mul => bits?,
            Binary::Shl => 1 << (bits? % 64),
            _ => return None,
        };
        self.wide(|lane| left[lane].saturating_mul(factor))
    }

    fn wide(&mut self, constant: impl Fn(usize) -> u64) -> Option<Affine> {
        (0..16)
            .all(|lane| constant(lane) < MAX_WIDE_CONSTANT.into())
            .then(|| self.make(0, |lane| constant(lane) as u32))
    }
}
