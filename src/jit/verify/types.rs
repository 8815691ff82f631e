//! The types that each operation takes and gives. Every match here is exhaustive, so a new operation needs its rule.

use smallvec::SmallVec;

use crate::jit::evaluate;
use crate::jit::frame::ARGUMENT_COUNT;
use crate::jit::ir::Type::{Bool, F32, I32, I64};
use crate::jit::ir::{
    Access, Atomic, Binary, Compare, Convert, Function, Instruction, OCTET, Op, RowShape, Type, Unary,
};

/// Whether an instruction's operands and result fit its operation. The operands of all but a leaf must exist.
pub fn fit(function: &Function, &Instruction { op, ty, ref operands }: &Instruction) -> bool {
    if op.is_leaf() && !operands.is_empty() {
        return false;
    }
    let types: SmallVec<[Type; 8]> = operands.iter().map(|&operand| function[operand].ty).collect();
    let types = &types[..];
    let are = |types: &[Type], count: usize, ty: Type| types.len() == count && types.iter().all(|&t| t == ty);
    // An access starts with its base, its offset and its limit.
    let accesses =
        |count: u8| types.strip_prefix(&[I64, I32, I32]).is_some_and(|rest| are(rest, count.into(), ty));
    let (is_word, quads) = (ty.bits() == I32, function.all_lanes() as usize / 4);
    match op {
        Op::Constant(bits) => bits <= evaluate::all_ones(ty),
        Op::Argument(index) => ty == I64 && usize::from(index) < ARGUMENT_COUNT,
        Op::HostAddress(_) => ty == I64,
        Op::LaneIndex => ty == I32,
        Op::Unary(op) => types == [ty] && unary(op, ty),
        Op::Binary(op) => types == [ty; 2] && binary(op, ty),
        Op::Compare(op) => ty == Bool && matches!(*types, [a, b] if a == b && compare(op, a)),
        Op::Convert(op) => matches!(*types, [from] if convert(op, from, ty)),
        Op::Fma => types == [ty; 3] && ty.is_float(),
        Op::Select => types == [Bool, ty, ty],
        Op::QuadSwizzle(pattern) => types == [ty] && is_word && pattern.iter().all(|&lane| lane < 4),
        Op::Shuffle => types == [ty, I32] && is_word,
        Op::Ballot => types == [Bool] && ty == I32,
        Op::First | Op::Last => types == [ty],
        Op::OctetShuffle(pattern) => {
            let sources = pattern.iter().fold(1, |sources, &lane| sources.max(usize::from(lane) / OCTET + 1));
            sources <= 2 && are(types, sources, ty) && is_word
        }
        Op::LoadOctets(bytes) => {
            are(types, quads / 2, I64) && matches!((bytes, ty), (1, I32) | (2 | 4, I32 | F32))
        }
        Op::StoreOctets(bytes) => {
            types.strip_prefix(&[ty]).is_some_and(|rest| are(rest, quads / 2, I64))
                && matches!((bytes, ty), (1 | 2 | 4, I32) | (4, F32))
        }
        Op::Get(_) => types == [I32],
        Op::Set(_) => types == [I32, ty],
        Op::Load(access, ..) => accesses(0) && holds(access, ty),
        Op::Element(index) => {
            types == [ty]
                && matches!(function[operands[0]].op, Op::Load(access, ..) if (1..access.count).contains(&index))
        }
        Op::Store(access) => accesses(access.count) && holds(access, ty),
        Op::Atomic(Atomic::Update(op), _) => accesses(1) && ty != Bool && binary(op, ty),
        Op::Atomic(Atomic::Exchange, _) => accesses(1) && ty != Bool,
        Op::Atomic(Atomic::CompareExchange, _) => accesses(2) && ty != Bool,
        Op::LoadQuads(..) => are(types, quads, I64) && is_word,
        Op::StoreQuads(_) => types.strip_prefix(&[ty]).is_some_and(|rest| are(rest, quads, I64)) && is_word,
        Op::LeastPair => types == [I32] && ty == I32,
        Op::PerVector => are(types, function.vectors as usize, ty) && is_word,
        Op::LoadRows(RowShape { columns, bytes, word }) => {
            let is_shape =
                matches!((columns, bytes), (4 | 8, 1 | 2 | 4 | 8 | 16)) && word < bytes.div_ceil(4);
            let rows = [I64, I32].repeat(function.lanes as usize / usize::from(columns).max(1));
            is_shape && types.split_first() == Some((&I64, &rows)) && ty == I32
        }
        Op::Permute => {
            matches!((types, ty), ([I32, _] | [I32, _, _], I32))
                && operands[1..].iter().all(|&rows| matches!(function[rows].op, Op::LoadRows(_)))
        }
        Op::Call(..) | Op::Prefetch => types == [I64],
        Op::Parameter | Op::Declare(_) | Op::Fence | Op::Barrier | Op::Yield => types.is_empty(),
    }
}

fn is_integer(ty: Type) -> bool {
    matches!(ty, I32 | I64)
}

/// Whether an access may have elements of this type.
fn holds(Access { bytes, count, .. }: Access, ty: Type) -> bool {
    match bytes {
        1 | 2 => ty == I32 && count == 1,
        4 => ty.bits() == I32 && (1..=4).contains(&count),
        8 => ty.is_wide() && (1..=2).contains(&count),
        _ => false,
    }
}

fn unary(op: Unary, ty: Type) -> bool {
    use Unary as U;
    match op {
        U::Not => !ty.is_float(),
        U::CountOnes | U::LeadingZeros | U::ShuffleBytes(_) => ty == I32,
        U::FNeg | U::FAbs | U::Sqrt | U::Floor | U::Ceil | U::Trunc | U::RoundEven => ty.is_float(),
    }
}

fn binary(op: Binary, ty: Type) -> bool {
    use Binary as B;
    match op {
        B::And | B::Or | B::Xor => !ty.is_float(),
        B::Add | B::Sub | B::Mul | B::UMulHigh | B::SMulHigh => is_integer(ty),
        B::UDiv | B::SDiv | B::URem | B::SRem | B::Shl | B::Shr | B::Sar => is_integer(ty),
        B::UMin | B::UMax | B::SMin | B::SMax => is_integer(ty),
        B::PairAdd | B::PairSub | B::PairMul | B::PairMulHigh | B::PairDot => ty == I32,
        B::FAdd | B::FSub | B::FMul | B::FDiv | B::FMin | B::FMax => ty.is_float(),
    }
}

fn compare(op: Compare, ty: Type) -> bool {
    match op {
        Compare::Eq | Compare::Ne => !ty.is_float(),
        Compare::ULt | Compare::ULe | Compare::SLt | Compare::SLe => is_integer(ty),
        Compare::FEq | Compare::FNe | Compare::FLt | Compare::FLe => ty.is_float(),
    }
}

fn convert(op: Convert, from: Type, to: Type) -> bool {
    match op {
        Convert::Bitcast => from != to && from.bits() == to.bits(),
        Convert::ZeroExtend | Convert::SignExtend => (from, to) == (I32, I64),
        Convert::Truncate => (from, to) == (I64, I32),
        Convert::SignedToFloat | Convert::UnsignedToFloat => is_integer(from) && to.is_float(),
        Convert::FloatToSigned | Convert::FloatToUnsigned => from.is_float() && is_integer(to),
        Convert::FloatToSignedNearest | Convert::FloatToHalf | Convert::NarrowHalf => {
            (from, to) == (F32, I32)
        }
        Convert::FloatToFloat => from != to && from.is_float() && to.is_float(),
        Convert::HalfToFloat | Convert::WidenHalf => (from, to) == (I32, F32),
    }
}
