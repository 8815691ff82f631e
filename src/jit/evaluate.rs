//! The meaning of each lane-wise operation, on zero-extended bits.
//!
//! The interpreter and the constant folder both call this, and the back ends are tested against it.

use half::f16;

use super::ir::{Binary, Compare, Convert, Op, Type, Unary};

/// Evaluates `op` for one lane, or gives `None` if it is not lane-wise. `from` is the type of the first
/// operand, `to` the result's, and unused operands are ignored.
#[inline]
pub fn lane(op: Op, from: Type, to: Type, [a, b, c]: [u64; 3]) -> Option<u64> {
    Some(match op {
        Op::Unary(op) => unary(op, to, a),
        Op::Binary(op) => binary(op, to, a, b),
        Op::Compare(op) => compare(op, from, a, b).into(),
        Op::Convert(op) => convert(op, from, to, a),
        Op::Fma if to == Type::F32 => single(a).mul_add(single(b), single(c)).to_bits().into(),
        Op::Fma => float(to, a).mul_add(float(to, b), float(to, c)).to_bits(),
        Op::Select if a != 0 => b,
        Op::Select => c,
        _ => return None,
    })
}

fn width(ty: Type) -> u32 {
    match ty {
        Type::Bool => 1,
        Type::I32 | Type::F32 => 32,
        Type::I64 | Type::F64 => 64,
    }
}

/// The value of `ty` with every bit set.
pub fn all_ones(ty: Type) -> u64 {
    u64::MAX >> (64 - width(ty))
}

fn sign_bit(ty: Type) -> u64 {
    1 << (width(ty) - 1)
}

fn signed(ty: Type, bits: u64) -> i64 {
    if ty.is_wide() { bits as i64 } else { (bits as i32).into() }
}

fn single(bits: u64) -> f32 {
    f32::from_bits(bits as u32)
}

// Singles are computed as doubles. A double has more than twice their precision, so rounding twice
// gives what rounding once does for each operation here. `Fma` is the exception, and has its own case.
fn float(ty: Type, bits: u64) -> f64 {
    if ty.is_wide() { f64::from_bits(bits) } else { single(bits).into() }
}

/// The bits of the float of type `ty` that is nearest to `value`.
pub fn float_bits(ty: Type, value: f64) -> u64 {
    if ty.is_wide() { value.to_bits() } else { (value as f32).to_bits().into() }
}

#[inline]
pub fn unary(op: Unary, ty: Type, a: u64) -> u64 {
    match op {
        Unary::Not => a ^ all_ones(ty),
        Unary::CountOnes => a.count_ones().into(),
        Unary::LeadingZeros => (a as u32).leading_zeros().into(),
        Unary::ShuffleBytes(pattern) => {
            u32::from_le_bytes(pattern.map(|byte| if byte < 4 { (a >> (8 * byte)) as u8 } else { 0 })).into()
        }
        Unary::FNeg => a ^ sign_bit(ty),
        Unary::FAbs => a & !sign_bit(ty),
        Unary::Sqrt => float_bits(ty, float(ty, a).sqrt()),
        Unary::Floor => float_bits(ty, float(ty, a).floor()),
        Unary::Ceil => float_bits(ty, float(ty, a).ceil()),
        Unary::Trunc => float_bits(ty, float(ty, a).trunc()),
        Unary::RoundEven => float_bits(ty, float(ty, a).round_ties_even()),
    }
}

#[inline]
pub fn binary(op: Binary, ty: Type, a: u64, b: u64) -> u64 {
    let (signed_a, signed_b) = (signed(ty, a), signed(ty, b));
    let count = b as u32 % width(ty);
    let pairs =
        |half: fn(u64, u64) -> u64| (half(a & 0xffff, b & 0xffff) & 0xffff) | (half(a >> 16, b >> 16) << 16);
    let product = |shift: u32| i64::from((a >> shift) as i16) * i64::from((b >> shift) as i16);
    let pick = |first: bool| if first { a } else { b };
    let result = match op {
        Binary::Add => a.wrapping_add(b),
        Binary::Sub => a.wrapping_sub(b),
        Binary::Mul => a.wrapping_mul(b),
        Binary::UMulHigh => ((u128::from(a) * u128::from(b)) >> width(ty)) as u64,
        Binary::SMulHigh => ((i128::from(signed_a) * i128::from(signed_b)) >> width(ty)) as u64,
        Binary::UDiv | Binary::SDiv | Binary::URem | Binary::SRem if b == 0 => 0,
        Binary::UDiv => a / b,
        Binary::SDiv => signed_a.wrapping_div(signed_b) as u64,
        Binary::URem => a % b,
        Binary::SRem => signed_a.wrapping_rem(signed_b) as u64,
        Binary::And => a & b,
        Binary::Or => a | b,
        Binary::Xor => a ^ b,
        Binary::Shl => a << count,
        Binary::Shr => a >> count,
        Binary::Sar => (signed_a >> count) as u64,
        Binary::UMin => a.min(b),
        Binary::UMax => a.max(b),
        Binary::SMin => pick(signed_a < signed_b),
        Binary::SMax => pick(signed_a > signed_b),
        Binary::PairAdd => pairs(u64::wrapping_add),
        Binary::PairSub => pairs(u64::wrapping_sub),
        Binary::PairMul => pairs(u64::wrapping_mul),
        Binary::PairMulHigh => pairs(|a, b| (a * b) >> 16),
        Binary::PairDot => (product(0) + product(16)) as u64,
        Binary::FAdd => float_bits(ty, float(ty, a) + float(ty, b)),
        Binary::FSub => float_bits(ty, float(ty, a) - float(ty, b)),
        Binary::FMul => float_bits(ty, float(ty, a) * float(ty, b)),
        Binary::FDiv => float_bits(ty, float(ty, a) / float(ty, b)),
        Binary::FMin => pick(float(ty, a) < float(ty, b)),
        Binary::FMax => pick(float(ty, a) > float(ty, b)),
    };
    result & all_ones(ty)
}

#[inline]
pub fn compare(op: Compare, ty: Type, a: u64, b: u64) -> bool {
    match op {
        Compare::Eq => a == b,
        Compare::Ne => a != b,
        Compare::ULt => a < b,
        Compare::ULe => a <= b,
        Compare::SLt => signed(ty, a) < signed(ty, b),
        Compare::SLe => signed(ty, a) <= signed(ty, b),
        Compare::FEq => float(ty, a) == float(ty, b),
        Compare::FNe => float(ty, a) != float(ty, b),
        Compare::FLt => float(ty, a) < float(ty, b),
        Compare::FLe => float(ty, a) <= float(ty, b),
    }
}

#[inline]
pub fn convert(op: Convert, from: Type, to: Type, a: u64) -> u64 {
    let half_range = sign_bit(to) as f64;
    let to_signed = |whole: f64| {
        if (-half_range..half_range).contains(&whole) { whole as i64 as u64 } else { sign_bit(to) }
    };
    let result = match op {
        Convert::Bitcast | Convert::ZeroExtend | Convert::Truncate => a,
        Convert::SignExtend => signed(from, a) as u64,
        Convert::SignedToFloat if to.is_wide() => (signed(from, a) as f64).to_bits(),
        Convert::SignedToFloat => (signed(from, a) as f32).to_bits().into(),
        Convert::UnsignedToFloat if to.is_wide() => (a as f64).to_bits(),
        Convert::UnsignedToFloat => (a as f32).to_bits().into(),
        Convert::FloatToSigned => to_signed(float(from, a).trunc()),
        Convert::FloatToSignedNearest => to_signed(float(from, a).round_ties_even()),
        Convert::FloatToUnsigned => {
            let whole = float(from, a).trunc();
            if (0.0..2.0 * half_range).contains(&whole) { whole as u64 } else { u64::MAX }
        }
        Convert::FloatToFloat => float_bits(to, float(from, a)),
        Convert::WidenHalf if a & 0x7c00 == 0x7c00 => (a & 0x8000) << 16 | 0x7f80_0000 | (a & 0x3ff) << 13,
        Convert::NarrowHalf if single(a).is_nan() && a & 0x7f_e000 != 0 => {
            a >> 16 & 0x8000 | a >> 13 & 0x7fff
        }
        Convert::HalfToFloat | Convert::WidenHalf => f16::from_bits(a as u16).to_f32().to_bits().into(),
        Convert::FloatToHalf | Convert::NarrowHalf => f16::from_f32(single(a)).to_bits().into(),
    };
    result & all_ones(to)
}
