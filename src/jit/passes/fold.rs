//! Algebraic identities. A constant operand goes to the right, and a constant term moves outward,
//! where it meets others and ends in an address's displacement.

use super::simplify::Simplifier;
use crate::jit::evaluate::{self, all_ones, float_bits};
use crate::jit::ir::{Binary, Compare, Convert, Op, Type, Unary, Value};

fn commutes(op: Op) -> bool {
    use Binary::{
        Add, And, FAdd, FMul, Mul, Or, PairAdd, PairDot, PairMul, PairMulHigh, SMax, SMin, SMulHigh, UMax,
        UMin, UMulHigh, Xor,
    };
    matches!(
        op,
        Op::Binary(Add | Mul | UMulHigh | SMulHigh | And | Or | Xor | UMin | UMax | SMin | SMax)
            | Op::Binary(PairAdd | PairMul | PairMulHigh | PairDot | FAdd | FMul)
            | Op::Compare(Compare::Eq | Compare::Ne | Compare::FEq | Compare::FNe)
            | Op::Fma
    )
}

fn quiets_nans(op: Op) -> bool {
    matches!(op, Op::Fma | Op::Binary(Binary::FAdd | Binary::FSub | Binary::FMul | Binary::FDiv))
}

impl Simplifier<'_> {
    /// A simpler value that equals the instruction, whose operands are simplified already.
    pub fn fold(&mut self, value: Value) -> Option<Value> {
        let function = &self.editor.function;
        let (op, ty, given) = (function[value].op, function[value].ty, &function[value].operands);
        if !op.is_lane_wise() {
            let passes_through = match op {
                Op::First | Op::Last | Op::QuadSwizzle(_) => true,
                Op::OctetShuffle(_) => given.first() == given.last(),
                _ => false,
            };
            return given.first().copied().filter(|&operand| passes_through && self.known(operand).is_some());
        }
        let [mut a, mut b, mut c] = [0, 1, 2].map(|index| given[index.min(given.len() - 1)]);
        let known = [a, b, c].map(|operand| function.constant(operand));
        if let [Some(x), Some(y), Some(z)] = known {
            let bits = evaluate::lane(op, function[a].ty, ty, [x, y, z])?;
            return Some(self.constant(ty, bits));
        }
        if quiets_nans(op) {
            [a, b, c] = self.widen_plainly(value);
        }
        if commutes(op) && (known[0].is_some(), a) > (known[1].is_some(), b) {
            self.editor.function[value].operands.swap(0, 1);
            (a, b) = (b, a);
        }
        match op {
            Op::Unary(op) => self.fold_unary(op, ty, a),
            Op::Binary(op) if ty.is_float() => self.fold_float(op, ty, a, b),
            Op::Binary(op) => match self.known(b) {
                Some(bits) => self.fold_with_constant(op, ty, a, bits),
                None => self.fold_integer(op, ty, a, b),
            },
            Op::Compare(op) => self.fold_compare(op, a, b),
            Op::Convert(op) => self.fold_convert(op, ty, a),
            Op::Fma if self.is_float(b, 1.0) => Some(self.binary(Binary::FAdd, a, c)),
            Op::Fma if self.is_float(c, -0.0) => Some(self.binary(Binary::FMul, a, b)),
            Op::Select => self.fold_select(ty, a, b, c),
            _ => None,
        }
    }

    /// Arithmetic quiets every NaN, so the halves among its operands take the cheaper conversion. Gives the operands.
    fn widen_plainly(&mut self, value: Value) -> [Value; 3] {
        let count = self.editor.function[value].operands.len();
        for index in 0..count {
            if let Some(half) =
                self.made_by(Op::Convert(Convert::WidenHalf), self.editor.function[value].operands[index])
            {
                self.editor.function[value].operands[index] =
                    self.emit(Op::Convert(Convert::HalfToFloat), Type::F32, &[half]);
            }
        }
        [0, 1, 2].map(|index| self.editor.function[value].operands[index.min(count - 1)])
    }

    fn known(&self, value: Value) -> Option<u64> {
        self.editor.function.constant(value)
    }

    fn ty(&self, value: Value) -> Type {
        self.editor.function[value].ty
    }

    fn is_float(&self, value: Value, number: f64) -> bool {
        self.known(value) == Some(float_bits(self.ty(value), number))
    }

    fn is_positive(&self, value: Value) -> bool {
        self.bound(value) <= i32::MAX as u32
    }

    /// Whether a float is known to lie from zero to the bound of another.
    fn is_within(&self, value: Value, limit: Value) -> bool {
        self.bound(value) <= self.bound(limit) && self.bound(limit) <= f32::INFINITY.to_bits()
    }

    /// The first operand of a value that `op` made.
    fn made_by(&self, op: Op, value: Value) -> Option<Value> {
        let instruction = &self.editor.function[value];
        (instruction.op == op).then(|| instruction.operands[0])
    }

    /// The operands of a value that `op` made from a constant.
    fn made_with_constant(&self, op: Binary, value: Value) -> Option<(Value, u64)> {
        let first = self.made_by(Op::Binary(op), value)?;
        Some((first, self.known(self.editor.function[value].operands[1])?))
    }

    fn unary(&mut self, op: Unary, a: Value) -> Value {
        self.emit(Op::Unary(op), self.ty(a), &[a])
    }

    fn binary(&mut self, op: Binary, a: Value, b: Value) -> Value {
        self.emit(Op::Binary(op), self.ty(a), &[a, b])
    }

    fn with_constant(&mut self, op: Binary, a: Value, bits: u64) -> Value {
        let b = self.constant(self.ty(a), bits);
        self.binary(op, a, b)
    }

    fn fold_unary(&mut self, op: Unary, ty: Type, a: Value) -> Option<Value> {
        let inner = &self.editor.function[a];
        match (op, inner.op) {
            (Unary::Not, Op::Unary(Unary::Not)) | (Unary::FNeg, Op::Unary(Unary::FNeg)) => {
                Some(inner.operands[0])
            }
            (Unary::FAbs, Op::Unary(Unary::FAbs | Unary::FNeg)) => Some(self.unary(op, inner.operands[0])),
            (Unary::ShuffleBytes([0, 1, 2, 3]), _) => Some(a),
            (Unary::Not, Op::Compare(compare)) => {
                let opposite = match compare {
                    Compare::Eq => Compare::Ne,
                    Compare::Ne => Compare::Eq,
                    Compare::ULt => Compare::ULe,
                    Compare::ULe => Compare::ULt,
                    Compare::SLt => Compare::SLe,
                    Compare::SLe => Compare::SLt,
                    Compare::FEq => Compare::FNe,
                    Compare::FNe => Compare::FEq,
                    Compare::FLt | Compare::FLe => return None,
                };
                Some(self.emit(Op::Compare(opposite), ty, &[inner.operands[1], inner.operands[0]]))
            }
            _ => None,
        }
    }

    fn fold_float(&mut self, op: Binary, ty: Type, a: Value, b: Value) -> Option<Value> {
        let negated = |value| self.made_by(Op::Unary(Unary::FNeg), value);
        match (op, negated(a), negated(b)) {
            (Binary::FAdd, ..) if self.is_float(b, -0.0) => Some(a),
            (Binary::FSub, ..) if self.is_float(b, 0.0) => Some(a),
            (Binary::FMul, ..) if self.is_float(b, 1.0) => Some(a),
            (Binary::FMax, ..) if self.is_float(b, 0.0) && self.bound(a) <= f32::INFINITY.to_bits() => {
                Some(a)
            }
            (Binary::FMin, ..) if self.known(b).is_some() && self.is_within(a, b) => Some(a),
            (Binary::FAdd, _, Some(b)) => Some(self.binary(Binary::FSub, a, b)),
            (Binary::FAdd, Some(a), _) => Some(self.binary(Binary::FSub, b, a)),
            (Binary::FSub, _, Some(b)) => Some(self.binary(Binary::FAdd, a, b)),
            (Binary::FDiv, ..) if ty == Type::F32 => {
                // The reciprocal of a power of two is exact.
                let divisor = f32::from_bits(self.known(b)? as u32);
                let exact = divisor.to_bits().trailing_zeros() >= 23 && divisor.recip().is_normal();
                exact.then(|| self.with_constant(Binary::FMul, a, divisor.recip().to_bits().into()))
            }
            _ => None,
        }
    }

    fn fold_integer(&mut self, op: Binary, ty: Type, a: Value, b: Value) -> Option<Value> {
        match op {
            Binary::And | Binary::Or | Binary::UMin | Binary::UMax | Binary::SMin | Binary::SMax
                if a == b =>
            {
                Some(a)
            }
            Binary::Sub | Binary::Xor if a == b => Some(self.constant(ty, 0)),
            Binary::Add => {
                let split = |term, other| Some((self.made_with_constant(Binary::Add, term)?, other));
                let ((term, bits), other) = split(a, b).or(split(b, a))?;
                let sum = self.binary(Binary::Add, term, other);
                Some(self.with_constant(Binary::Add, sum, bits))
            }
            _ => None,
        }
    }

    fn fold_with_constant(&mut self, op: Binary, ty: Type, a: Value, bits: u64) -> Option<Value> {
        let (ones, width) = (all_ones(ty), u64::from(all_ones(ty).count_ones()));
        let bound = if ty == Type::I32 { self.bound(a).into() } else { ones };
        let is_shift = matches!(op, Binary::Shl | Binary::Shr | Binary::Sar);
        let both_positive = self.is_positive(a) && bits <= i32::MAX as u64;
        let wanted = match op {
            Binary::And => bits,
            Binary::Shl if bits < width => ones >> bits,
            _ => ones,
        };
        if let Some(simpler) =
            (ty == Type::I32 && wanted != ones).then(|| self.with_only(a, wanted as u32, 3)).flatten()
        {
            return Some(self.with_constant(op, simpler, bits));
        }
        let (op, a, bits) = match op {
            _ if is_shift && bits >= width => (op, a, bits % width),
            _ if is_shift && bits == 0 => return Some(a),
            Binary::Add | Binary::Or | Binary::Xor | Binary::UMax if bits == 0 => return Some(a),
            Binary::Mul
            | Binary::And
            | Binary::UMin
            | Binary::UDiv
            | Binary::SDiv
            | Binary::URem
            | Binary::SRem
                if bits == 0 =>
            {
                return Some(self.constant(ty, 0));
            }
            Binary::Shr if bound >> bits == 0 => return Some(self.constant(ty, 0)),
            Binary::Or if bits == ones => return Some(self.constant(ty, ones)),
            Binary::Xor if bits == ones => return Some(self.unary(Unary::Not, a)),
            Binary::And if bound == 0 || (u64::MAX >> bound.leading_zeros()) & !bits == 0 => return Some(a),
            Binary::And
                if self.made_with_constant(Binary::Shl, a).is_some_and(|(_, count)| bits >> count == 0) =>
            {
                return Some(self.constant(ty, 0));
            }
            Binary::And
                if ty == Type::I32 && (!bits as u32).checked_shr(self.low_zeros(a, 4)).unwrap_or(0) == 0 =>
            {
                return Some(a);
            }
            Binary::Shl
                if self.made_with_constant(Binary::Shr, a).is_some_and(|(_, count)| count == bits) =>
            {
                (Binary::And, self.editor.function[a].operands[0], ones << bits)
            }
            Binary::UMin if bound <= bits => return Some(a),
            Binary::SMax if both_positive && bits == 0 => return Some(a),
            Binary::SMin if both_positive => (Binary::UMin, a, bits),
            Binary::SDiv if both_positive => (Binary::UDiv, a, bits),
            Binary::SRem if both_positive => (Binary::URem, a, bits),
            Binary::Sar if both_positive => (Binary::Shr, a, bits),
            Binary::Sub => (Binary::Add, a, bits.wrapping_neg()),
            Binary::Mul if bits.is_power_of_two() => (Binary::Shl, a, bits.ilog2().into()),
            Binary::UDiv if bits.is_power_of_two() => (Binary::Shr, a, bits.ilog2().into()),
            Binary::URem if bits.is_power_of_two() => (Binary::And, a, bits - 1),
            Binary::UDiv => return Some(self.divide_unsigned(a, bits)),
            Binary::SDiv => {
                return Some(self.divide_signed(a, (bits << (64 - width)) as i64 >> (64 - width)));
            }
            Binary::URem | Binary::SRem => {
                let quotient =
                    self.with_constant(if op == Binary::URem { Binary::UDiv } else { Binary::SDiv }, a, bits);
                let product = self.with_constant(Binary::Mul, quotient, bits);
                return Some(self.binary(Binary::Sub, a, product));
            }
            _ => match (op, self.made_with_constant(op, a)) {
                (Binary::Add | Binary::Mul | Binary::And | Binary::Or | Binary::Xor, Some((a, inner))) => {
                    (op, a, evaluate::binary(op, ty, inner, bits))
                }
                (_, Some((a, inner))) if is_shift && inner + bits < width => (op, a, inner + bits),
                (Binary::Mul | Binary::Shl, _) => {
                    let (term, addend) = self.made_with_constant(Binary::Add, a)?;
                    (Binary::Add, self.with_constant(op, term, bits), evaluate::binary(op, ty, addend, bits))
                }
                _ => return None,
            },
        };
        Some(self.with_constant(op, a, bits))
    }

    /// How many low bits of an `I32` are sure to be zero. Byte offsets are often divided into words and multiplied back.
    fn low_zeros(&self, value: Value, depth: u32) -> u32 {
        let instruction = &self.editor.function[value];
        let of = |index: usize| self.low_zeros(instruction.operands[index], depth - 1);
        match instruction.op {
            Op::Constant(bits) => (bits as u32).trailing_zeros(),
            _ if depth == 0 => 0,
            Op::Binary(Binary::Add | Binary::Sub | Binary::Or) => of(0).min(of(1)),
            Op::Binary(Binary::And) => of(0).max(of(1)),
            Op::Binary(Binary::Mul) => of(0) + of(1),
            Op::Binary(Binary::Shl) => {
                of(0) + self.known(instruction.operands[1]).map_or(0, |count| count as u32 % 32)
            }
            _ => 0,
        }
    }

    /// A value that is made in fewer steps than an `I32`, and has the same `wanted` bits. Unpacking bytes and shorts leaves
    /// masks and sign extensions that the next step undoes.
    fn with_only(&mut self, value: Value, wanted: u32, depth: u32) -> Option<Value> {
        let Op::Binary(op @ (Binary::And | Binary::Shr | Binary::Sar)) = self.editor.function[value].op
        else {
            return None;
        };
        let (a, bits) = self.made_with_constant(op, value).filter(|_| depth > 0)?;
        if op == Binary::And {
            return (wanted & !(bits as u32) == 0).then_some(a);
        }
        if bits >= 32 || wanted.leading_zeros() < bits as u32 {
            return None;
        }
        match self.made_with_constant(Binary::Shl, a) {
            Some((inner, count)) if count == bits => Some(inner),
            _ => {
                self.with_only(a, wanted << bits, depth - 1).map(|a| self.with_constant(Binary::Shr, a, bits))
            }
        }
    }

    /// Multiplies by the reciprocal, rounded up. Where a word of it is too short, an add gives one more bit.
    fn divide_unsigned(&mut self, a: Value, divisor: u64) -> Value {
        let (width, shift) = (all_ones(self.ty(a)).count_ones(), u64::from(divisor.ilog2()));
        let (scale, divisor) = (1u128 << (u64::from(width) + shift), u128::from(divisor));
        let bound = if width == 32 { self.bound(a).into() } else { u128::from(u64::MAX) };
        let factor = scale.div_ceil(divisor);
        let scaled = if (factor * divisor - scale) * bound < scale {
            self.with_constant(Binary::UMulHigh, a, factor as u64)
        } else {
            let factor = 2 * (scale / divisor) + (2 * (scale % divisor)).div_ceil(divisor);
            let high = self.with_constant(Binary::UMulHigh, a, factor as u64);
            let rest = self.binary(Binary::Sub, a, high);
            let half = self.with_constant(Binary::Shr, rest, 1);
            self.binary(Binary::Add, half, high)
        };
        self.with_constant(Binary::Shr, scaled, shift)
    }

    /// Divides the magnitudes, and puts the sign back.
    fn divide_signed(&mut self, a: Value, divisor: i64) -> Value {
        let sign = self.with_constant(Binary::Sar, a, u64::from(all_ones(self.ty(a)).count_ones() - 1));
        let flipped = self.binary(Binary::Xor, a, sign);
        let magnitude = self.binary(Binary::Sub, flipped, sign);
        let quotient = self.with_constant(Binary::UDiv, magnitude, divisor.unsigned_abs());
        let flipped = self.binary(Binary::Xor, quotient, sign);
        if divisor < 0 {
            self.binary(Binary::Sub, sign, flipped)
        } else {
            self.binary(Binary::Sub, flipped, sign)
        }
    }

    fn fold_compare(&mut self, op: Compare, a: Value, b: Value) -> Option<Value> {
        let ty = self.ty(a);
        if ty == Type::Bool && matches!(op, Compare::Eq | Compare::Ne) {
            let differ = self.binary(Binary::Xor, a, b);
            return Some(if op == Compare::Ne { differ } else { self.unary(Unary::Not, differ) });
        }
        if a == b && !ty.is_float() {
            return Some(self.constant(Type::Bool, evaluate::compare(op, ty, 0, 0).into()));
        }
        // Against a constant, the answer is known if it is the same at both ends of the other's range.
        let ends = match (self.known(a), self.known(b)) {
            _ if ty != Type::I32 || !self.is_positive(a) || !self.is_positive(b) => return None,
            (None, Some(b)) => [(0, b), (self.bound(a).into(), b)],
            (Some(a), None) => [(a, 0), (a, self.bound(b).into())],
            _ => return None,
        };
        let [low, high] = ends.map(|(a, b)| evaluate::compare(op, ty, a, b));
        let is_order = !matches!(op, Compare::Eq | Compare::Ne);
        (is_order && low == high).then(|| self.constant(Type::Bool, low.into()))
    }

    fn fold_convert(&mut self, op: Convert, ty: Type, a: Value) -> Option<Value> {
        let inner = &self.editor.function[a];
        match (op, inner.op) {
            (Convert::Bitcast, _) if inner.ty == ty => Some(a),
            (Convert::Bitcast, Op::Convert(Convert::Bitcast))
            | (Convert::Truncate, Op::Convert(Convert::ZeroExtend | Convert::SignExtend)) => {
                Some(inner.operands[0])
            }
            (Convert::NarrowHalf, Op::Convert(Convert::WidenHalf)) => {
                Some(self.with_constant(Binary::And, inner.operands[0], 0xffff))
            }
            (Convert::NarrowHalf | Convert::FloatToHalf, Op::Convert(Convert::HalfToFloat)) => {
                let half = inner.operands[0];
                self.made_by(Op::Convert(Convert::FloatToHalf), half).map(|_| half)
            }
            (Convert::NarrowHalf, inner_op) if quiets_nans(inner_op) => {
                Some(self.emit(Op::Convert(Convert::FloatToHalf), ty, &[a]))
            }
            (Convert::HalfToFloat, Op::Convert(Convert::FloatToHalf)) => {
                let widened = |op| self.made_by(Op::Convert(op), inner.operands[0]);
                let half = widened(Convert::WidenHalf).or(widened(Convert::HalfToFloat))?;
                Some(self.emit(Op::Convert(op), ty, &[half]))
            }
            (Convert::UnsignedToFloat, _) if self.is_positive(a) => {
                Some(self.emit(Op::Convert(Convert::SignedToFloat), ty, &[a]))
            }
            (Convert::FloatToSigned, Op::Unary(Unary::Trunc)) => {
                Some(self.emit(Op::Convert(op), ty, &[inner.operands[0]]))
            }
            _ => None,
        }
    }

    fn fold_select(&mut self, ty: Type, condition: Value, a: Value, b: Value) -> Option<Value> {
        if let Some(known) = self.known(condition) {
            return Some(if known != 0 { a } else { b });
        }
        if a == b {
            return Some(a);
        }
        if let Some(opposite) = self.made_by(Op::Unary(Unary::Not), condition) {
            return Some(self.emit(Op::Select, ty, &[opposite, b, a]));
        }
        let (op, negate, other) = match (self.known(a), self.known(b)) {
            _ if ty != Type::Bool => return None,
            (_, Some(0)) => (Binary::And, false, a),
            (Some(1), _) => (Binary::Or, false, b),
            (Some(_), _) => (Binary::And, true, b),
            (_, Some(_)) => (Binary::Or, true, a),
            _ => return None,
        };
        let condition = if negate { self.unary(Unary::Not, condition) } else { condition };
        Some(self.binary(op, condition, other))
    }
}
