//! Values under construction, with operators, so that a generator reads like arithmetic.
//!
//! An operator picks the integer or the float operation from its left operand, and a literal on the right
//! takes that operand's type. Integers are signed unless the method's name says otherwise; `>>` is logical.

use super::builder::Builder;
use super::evaluate;
use super::ir::{Binary, Compare, Convert, OCTET, Op, Type, Unary, Value};

#[derive(Clone, Copy)]
pub struct Val<'b> {
    builder: &'b Builder,
    id: Value,
    ty: Type,
    is_constant: bool,
}

/// A value, or a literal that can become one of a given type.
pub trait Operand<'b>: Copy {
    fn to_val(self, builder: &'b Builder, ty: Type) -> Val<'b>;
}

impl<'b> Operand<'b> for Val<'b> {
    fn to_val(self, _: &'b Builder, ty: Type) -> Val<'b> {
        debug_assert_eq!(self.ty, ty);
        self
    }
}

macro_rules! literal_operands {
    ($($literal:ty),*) => {$(
        impl<'b> Operand<'b> for $literal {
            fn to_val(self, builder: &'b Builder, ty: Type) -> Val<'b> {
                let bits = if ty.is_float() { evaluate::float_bits(ty, self as f64) } else { self as u64 };
                builder.constant(ty, bits)
            }
        }
    )*};
}
literal_operands!(i32, u32, u64, usize, f32, f64);

impl<'b> Val<'b> {
    pub(super) fn new(builder: &'b Builder, id: Value, ty: Type, is_constant: bool) -> Self {
        Val { builder, id, ty, is_constant }
    }

    pub fn builder(self) -> &'b Builder {
        self.builder
    }

    pub fn id(&self) -> Value {
        self.id
    }

    pub fn ty(self) -> Type {
        self.ty
    }

    /// The value's bits, if it is a constant.
    pub fn known(self) -> Option<u64> {
        self.is_constant.then(|| self.builder.known(self.id))?
    }

    /// `other` as a value of this one's type.
    pub fn like(self, other: impl Operand<'b>) -> Self {
        other.to_val(self.builder, self.ty)
    }

    pub fn unary(self, op: Unary) -> Self {
        self.builder.emit(Op::Unary(op), self.ty, &[self])
    }

    pub fn binary(self, op: Binary, other: impl Operand<'b>) -> Self {
        self.builder.emit(Op::Binary(op), self.ty, &[self, self.like(other)])
    }

    pub fn compare(self, op: Compare, other: impl Operand<'b>) -> Self {
        self.builder.emit(Op::Compare(op), Type::Bool, &[self, self.like(other)])
    }

    pub fn convert(self, op: Convert, to: Type) -> Self {
        self.builder.emit(Op::Convert(op), to, &[self])
    }

    fn by_type<T>(self, integer: T, float: T) -> T {
        if self.ty.is_float() { float } else { integer }
    }

    /// `self * factor + addend`, rounded once.
    pub fn fma(self, factor: impl Operand<'b>, addend: impl Operand<'b>) -> Self {
        self.builder.emit(Op::Fma, self.ty, &[self, self.like(factor), self.like(addend)])
    }

    /// Gives `if self { if_true } else { if_false }`, where `self` is a boolean.
    pub fn select(self, if_true: Self, if_false: impl Operand<'b>) -> Self {
        self.builder.emit(Op::Select, if_true.ty, &[self, if_true, if_true.like(if_false)])
    }

    pub fn min(self, other: impl Operand<'b>) -> Self {
        self.binary(self.by_type(Binary::SMin, Binary::FMin), other)
    }

    pub fn max(self, other: impl Operand<'b>) -> Self {
        self.binary(self.by_type(Binary::SMax, Binary::FMax), other)
    }

    /// A NaN gives `low`.
    pub fn clamp(self, low: impl Operand<'b>, high: impl Operand<'b>) -> Self {
        self.max(low).min(high)
    }

    pub fn unsigned_min(self, other: impl Operand<'b>) -> Self {
        self.binary(Binary::UMin, other)
    }

    pub fn abs(self) -> Self {
        if self.ty.is_float() { self.unary(Unary::FAbs) } else { self.max(-self) }
    }

    pub fn sqrt(self) -> Self {
        self.unary(Unary::Sqrt)
    }

    pub fn floor(self) -> Self {
        self.unary(Unary::Floor)
    }

    pub fn round_even(self) -> Self {
        self.unary(Unary::RoundEven)
    }

    /// The arithmetic shift to the right.
    pub fn sar(self, count: impl Operand<'b>) -> Self {
        self.binary(Binary::Sar, count)
    }

    pub fn eq(self, other: impl Operand<'b>) -> Self {
        self.compare(self.by_type(Compare::Eq, Compare::FEq), other)
    }

    pub fn ne(self, other: impl Operand<'b>) -> Self {
        self.compare(self.by_type(Compare::Ne, Compare::FNe), other)
    }

    pub fn lt(self, other: impl Operand<'b>) -> Self {
        self.compare(self.by_type(Compare::SLt, Compare::FLt), other)
    }

    pub fn le(self, other: impl Operand<'b>) -> Self {
        self.compare(self.by_type(Compare::SLe, Compare::FLe), other)
    }

    pub fn gt(self, other: impl Operand<'b>) -> Self {
        self.like(other).lt(self)
    }

    pub fn ge(self, other: impl Operand<'b>) -> Self {
        self.like(other).le(self)
    }

    /// The unsigned `<`.
    pub fn below(self, other: impl Operand<'b>) -> Self {
        self.compare(Compare::ULt, other)
    }

    /// Gives the same bits as another type of the same width.
    pub fn bitcast(self, to: Type) -> Self {
        if self.ty == to { self } else { self.convert(Convert::Bitcast, to) }
    }

    /// Gives the same bits as an integer.
    pub fn bits(self) -> Self {
        self.bitcast(if self.ty.is_wide() { Type::I64 } else { Type::I32 })
    }

    /// A signed integer as the nearest `F32`.
    pub fn to_float(self) -> Self {
        self.convert(Convert::SignedToFloat, Type::F32)
    }

    /// A float as `I32`, toward zero.
    pub fn to_int(self) -> Self {
        self.convert(Convert::FloatToSigned, Type::I32)
    }

    /// An `F32` as the nearest `I32`.
    pub fn to_nearest_int(self) -> Self {
        self.convert(Convert::FloatToSignedNearest, Type::I32)
    }

    /// An unsigned `I32` as `I64`.
    pub fn widen(self) -> Self {
        self.convert(Convert::ZeroExtend, Type::I64)
    }

    /// The low half of an `I64`.
    pub fn narrow(self) -> Self {
        self.convert(Convert::Truncate, Type::I32)
    }

    pub fn quad_swizzle(self, pattern: [u8; 4]) -> Self {
        self.builder.emit(Op::QuadSwizzle(pattern), self.ty, &[self])
    }

    pub fn shuffle(self, lane: Self) -> Self {
        self.builder.emit(Op::Shuffle, self.ty, &[self, lane])
    }

    pub fn ballot(self) -> Self {
        self.builder.emit(Op::Ballot, Type::I32, &[self])
    }

    /// Whether a boolean holds in any active lane. The answer is uniform.
    pub fn any(self) -> Self {
        self.ballot().ne(0)
    }

    /// Whether every lane is active, and a boolean holds in each. The answer is uniform.
    pub fn holds_everywhere(self) -> Self {
        self.ballot().eq(u32::MAX >> (32 - self.builder.all_lanes()))
    }

    pub fn least_pair(self) -> Self {
        self.builder.emit(Op::LeastPair, Type::I32, &[self])
    }

    /// Gives the element with this index among those of one or two results of [`Builder::load_rows`].
    pub fn permute(self, rows: &[Self]) -> Self {
        let operands: smallvec::SmallVec<[Val; 3]> = [self].iter().chain(rows).copied().collect();
        self.builder.emit(Op::Permute, Type::I32, &operands)
    }

    pub fn first(self) -> Self {
        self.builder.emit(Op::First, self.ty, &[self])
    }

    pub fn last(self) -> Self {
        self.builder.emit(Op::Last, self.ty, &[self])
    }

    /// Gives lane `i` of each octet what its lane `i ^ bits` has.
    pub fn exchange(self, bits: usize) -> Self {
        let pattern = std::array::from_fn(|lane| (lane ^ bits) as u8);
        if bits == 0 { self } else { self.builder.emit(Op::OctetShuffle(pattern), self.ty, &[self]) }
    }

    /// Picks each lane of each octet by an index that counts through that octet of `self` and then of `other`.
    pub fn octet_shuffle(self, other: Self, pattern: [u8; OCTET]) -> Self {
        self.builder.emit(Op::OctetShuffle(pattern), self.ty, &[self, other])
    }
}

macro_rules! operators {
    ($($name:ident $method:ident: $integer:ident, $float:ident;)*) => {$(
        impl<'b, Other: Operand<'b>> std::ops::$name<Other> for Val<'b> {
            type Output = Self;

            fn $method(self, other: Other) -> Self {
                self.binary(self.by_type(Binary::$integer, Binary::$float), other)
            }
        }
    )*};
}

operators! {
    Add add: Add, FAdd;
    Sub sub: Sub, FSub;
    Mul mul: Mul, FMul;
    Div div: SDiv, FDiv;
    BitAnd bitand: And, And;
    BitOr bitor: Or, Or;
    BitXor bitxor: Xor, Xor;
    Shl shl: Shl, Shl;
    Shr shr: Shr, Shr;
}

impl std::ops::Neg for Val<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        if self.ty.is_float() { self.unary(Unary::FNeg) } else { self.like(0) - self }
    }
}

impl std::ops::Not for Val<'_> {
    type Output = Self;

    fn not(self) -> Self {
        self.unary(Unary::Not)
    }
}
