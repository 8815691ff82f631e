//! The extended instructions of `GLSL.std.450`, but for those that take a pointer.

use std::f64::consts::PI;

use spirv::{GlslStd450Op as Glsl, Op};

use super::convert::bitcast;
use super::linear::{determinant, dot, inverse};
use super::{FamilyResult, PureInstruction};
use crate::jit::ir::{Binary, Convert, Unary};
use crate::jit::{Type, Val, math};
use crate::spirv::module::types::{Scalar, ScalarClass};
use crate::spirv::values::Reading::{Float, Signed, Single, Unsigned};
use crate::spirv::values::{Scalars, ValueTable};
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::leading;

pub fn compute<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> FamilyResult<'b> {
    if operation.op != Op::ExtInst {
        return Ok(None);
    }
    let [set, number] = leading(operation.operands)?;
    let op = Glsl::from_u32(number).filter(|_| values.module.is_glsl(set)).ok_or(UNSUPPORTED)?;
    let ids = &operation.operands[2..];
    let operation = PureInstruction { operands: ids, ..operation };
    if let Some(function) = elementary(op) {
        return values.map(ids, Single, |[x]| function(x)).map(Some);
    }
    let min = |x, y| operation.controls.extreme(Binary::FMin, x, y);
    let max = |x, y| operation.controls.extreme(Binary::FMax, x, y);
    let scalars = match op {
        Glsl::Round | Glsl::RoundEven => values.map(ids, Float, |[x]| x.round_even()),
        Glsl::Trunc => values.map(ids, Float, |[x]| x.unary(Unary::Trunc)),
        Glsl::Floor => values.map(ids, Float, |[x]| x.floor()),
        Glsl::Ceil => values.map(ids, Float, |[x]| x.unary(Unary::Ceil)),
        Glsl::Fract => values.map(ids, Float, |[x]| x - x.floor()),
        Glsl::FAbs => values.map(ids, Float, |[x]| x.abs()),
        Glsl::SAbs => values.map(ids, Signed, |[x]| x.abs()),
        Glsl::FSign => values.map(ids, Float, |[x]| x.gt(0).select(x.like(1), x.lt(0).select(x.like(-1), 0))),
        Glsl::SSign => values.map(ids, Signed, |[x]| x.clamp(-1, 1)),
        Glsl::Radians | Glsl::Degrees => {
            // The factor has the precision of the operand's own type.
            let factor = if op == Glsl::Radians { PI / 180.0 } else { 180.0 / PI };
            let scalar = operation.result.scalar_of(ScalarClass::Float)?;
            require(values.alike::<1>(ids, Float)?[0][0].ty() == scalar.ir(), MISMATCH)?;
            values.map(ids, Float, |[x]| x * scalar.promote(scalar.normalize(x.like(factor))))
        }
        Glsl::Atan2 => values.map(ids, Single, |[y, x]| math::atan2(y, x)),
        Glsl::Pow => values.map(ids, Single, |[x, y]| math::pow(x, y)),
        Glsl::Sqrt => values.map(ids, Float, |[x]| x.sqrt()),
        Glsl::InverseSqrt => values.map(ids, Float, |[x]| x.like(1) / x.sqrt()),

        Glsl::FMin => values.map(ids, Float, |[x, y]| min(x, y)),
        Glsl::FMax => values.map(ids, Float, |[x, y]| max(x, y)),
        Glsl::FClamp => values.map(ids, Float, |[x, low, high]| min(max(x, low), high)),
        Glsl::NMin => values.map(ids, Float, |[x, y]| of_numbers(min, x, y)),
        Glsl::NMax => values.map(ids, Float, |[x, y]| of_numbers(max, x, y)),
        Glsl::NClamp => {
            values.map(ids, Float, |[x, low, high]| of_numbers(min, of_numbers(max, x, low), high))
        }
        Glsl::SMin => values.map(ids, Signed, |[x, y]| x.min(y)),
        Glsl::SMax => values.map(ids, Signed, |[x, y]| x.max(y)),
        Glsl::SClamp => values.map(ids, Signed, |[x, low, high]| x.clamp(low, high)),
        Glsl::UMin => values.map(ids, Unsigned, |[x, y]| x.unsigned_min(y)),
        Glsl::UMax => values.map(ids, Unsigned, |[x, y]| x.binary(Binary::UMax, y)),
        Glsl::UClamp => {
            values.map(ids, Unsigned, |[x, low, high]| x.binary(Binary::UMax, low).unsigned_min(high))
        }

        // This form is exact at both ends.
        Glsl::FMix => values.map(ids, Float, |[x, y, a]| operation.multiply_add(y, a, x * (a.like(1) - a))),
        Glsl::Step => values.map(ids, Float, |[edge, x]| x.lt(edge).select(x.like(0), 1)),
        Glsl::SmoothStep => values.map(ids, Float, |[low, high, x]| {
            let t = ((x - low) / (high - low)).clamp(0, 1);
            t * t * t.fma(-2, 3)
        }),
        Glsl::Fma => values.map(ids, Float, |[a, b, c]| a.fma(b, c)),
        Glsl::ModfStruct | Glsl::FrexpStruct => {
            split(values, op, ids).map(|parts| parts.into_iter().flatten().collect())
        }
        Glsl::Ldexp => {
            let [x, exponent] = leading(ids)?;
            let ((_, x), (_, exponents)) = (values.numbers(x, Float)?, values.numbers(exponent, Signed)?);
            let word = |wide: Val<'b>| wide.clamp(i32::MIN, i32::MAX).narrow();
            let exponents = exponents.into_iter().map(|any| if any.ty().is_wide() { word(any) } else { any });
            Ok(x.into_iter().zip(exponents).map(|(x, exponent)| math::ldexp(x, exponent)).collect())
        }

        Glsl::FindILsb | Glsl::FindSMsb | Glsl::FindUMsb => {
            let [words] = values.alike(ids, if op == Glsl::FindSMsb { Signed } else { Unsigned })?;
            require(words[0].ty() == Type::I32, MISMATCH)?;
            let isolate = |x: Val<'b>| match op {
                Glsl::FindILsb => x & -x,
                Glsl::FindSMsb => x ^ x.sar(31),
                _ => x,
            };
            Ok(words.into_iter().map(|x| x.like(31) - isolate(x).unary(Unary::LeadingZeros)).collect())
        }
        Glsl::Determinant | Glsl::MatrixInverse => {
            let ((_, size), [matrix]) = (values.matrix(leading::<1>(ids)?[0])?, values.alike(ids, Float)?);
            require(matrix.len() == size * size, MISMATCH)?;
            Ok(match op {
                Glsl::Determinant => Scalars::from_slice(&[determinant(operation, &matrix, size)]),
                _ => inverse(operation, &matrix, size),
            })
        }
        _ => match Packing::of(op) {
            Some((packing, true)) => packing.pack(values, ids),
            Some((packing, false)) => packing.unpack(values, ids),
            None => geometric(values, op, operation),
        },
    };
    scalars.map(Some)
}

fn elementary(op: Glsl) -> Option<for<'b> fn(Val<'b>) -> Val<'b>> {
    Some(match op {
        Glsl::Sin => math::sin,
        Glsl::Cos => math::cos,
        Glsl::Tan => math::tan,
        Glsl::Asin => math::asin,
        Glsl::Acos => math::acos,
        Glsl::Atan => math::atan,
        Glsl::Sinh => math::sinh,
        Glsl::Cosh => math::cosh,
        Glsl::Tanh => math::tanh,
        Glsl::Asinh => math::asinh,
        Glsl::Acosh => math::acosh,
        Glsl::Atanh => math::atanh,
        Glsl::Exp => math::exp,
        Glsl::Log => math::log,
        Glsl::Exp2 => math::exp2,
        Glsl::Log2 => math::log2,
        _ => return None,
    })
}

/// A minimum or a maximum that is a NaN only if both operands are.
fn of_numbers<'b>(extreme: impl Fn(Val<'b>, Val<'b>) -> Val<'b>, x: Val<'b>, y: Val<'b>) -> Val<'b> {
    y.ne(y).select(x, extreme(x, y))
}

/// The two results of `Modf` or `Frexp`, in either of their forms.
pub fn split<'b>(values: &mut ValueTable<'_, 'b>, op: Glsl, ids: &[Id]) -> Checked<[Scalars<'b>; 2]> {
    let [operand] = values.alike(ids, Float)?;
    let parts = operand.into_iter().map(|x| {
        if matches!(op, Glsl::Frexp | Glsl::FrexpStruct) {
            return math::frexp(x);
        }
        // Both parts have the operand's sign, and the fraction of an infinity is zero.
        let whole = x.unary(Unary::Trunc);
        let fraction = x.eq(whole).select(x.like(0), x - whole);
        ((fraction.bits() | (x.bits() & x.like(-0.0).bits())).bitcast(x.ty()), whole)
    });
    Ok(parts.unzip().into())
}

fn geometric<'b>(
    values: &mut ValueTable<'_, 'b>,
    op: Glsl,
    operation: PureInstruction,
) -> Checked<Scalars<'b>> {
    let ids = operation.operands;
    let length = |x: &[Val<'b>]| if let [x] = x { x.abs() } else { dot(operation, x, x).sqrt() };
    Ok(match op {
        Glsl::Length => Scalars::from_slice(&[length(&values.alike::<1>(ids, Float)?[0])]),
        Glsl::Distance => Scalars::from_slice(&[length(&values.map(ids, Float, |[a, b]| a - b)?)]),
        Glsl::Normalize => {
            let [x] = values.alike(ids, Float)?;
            let scale = x[0].like(1) / length(&x);
            x.into_iter().map(|x| x * scale).collect()
        }
        Glsl::Cross => {
            let [a, b] = values.alike(ids, Float)?;
            require(a.len() == 3, MISMATCH)?;
            // Unfused, so that the product of parallel vectors is zero.
            [(1, 2), (2, 0), (0, 1)].into_iter().map(|(i, j)| a[i] * b[j] - b[i] * a[j]).collect()
        }
        Glsl::FaceForward => {
            let [normal, incident, reference] = values.alike(ids, Float)?;
            let faces = dot(operation, &reference, &incident).lt(0);
            normal.into_iter().map(|n| faces.select(n, -n)).collect()
        }
        Glsl::Reflect => {
            let [incident, normal] = values.alike(ids, Float)?;
            let scale = dot(operation, &normal, &incident) * -2;
            incident.into_iter().zip(normal).map(|(i, n)| operation.multiply_add(scale, n, i)).collect()
        }
        Glsl::Refract => {
            let [incident, normal] = values.alike(ids, Float)?;
            let (eta, ty) = (values.numbers(leading::<3>(ids)?[2], Float)?.1[0], normal[0].ty());
            let eta = if eta.ty() == ty { eta } else { eta.convert(Convert::FloatToFloat, ty) };
            let (cosine, one) = (dot(operation, &normal, &incident), eta.like(1));
            let k = operation.multiply_add(-(eta * eta), operation.multiply_add(-cosine, cosine, one), one);
            let scale = -operation.multiply_add(eta, cosine, k.sqrt());
            let bent = |(i, n)| k.lt(0).select(k.like(0), operation.multiply_add(scale, n, eta * i));
            incident.into_iter().zip(normal).map(bent).collect()
        }
        _ => return Err(UNSUPPORTED),
    })
}

/// How a vector fits into one scalar.
#[derive(Clone, Copy)]
struct Packing {
    piece: Scalar,
    whole: Scalar,
}

impl Packing {
    /// The packing that an instruction uses, and whether it packs or unpacks.
    fn of(op: Glsl) -> Option<(Packing, bool)> {
        let integer = |bits, signed| Scalar { class: ScalarClass::Integer, bits, signed };
        let float = |bits| Scalar { class: ScalarClass::Float, bits, signed: false };
        let word = integer(32, false);
        [
            (Glsl::PackSnorm4x8, Glsl::UnpackSnorm4x8, integer(8, true), word),
            (Glsl::PackUnorm4x8, Glsl::UnpackUnorm4x8, integer(8, false), word),
            (Glsl::PackSnorm2x16, Glsl::UnpackSnorm2x16, integer(16, true), word),
            (Glsl::PackUnorm2x16, Glsl::UnpackUnorm2x16, integer(16, false), word),
            (Glsl::PackHalf2x16, Glsl::UnpackHalf2x16, float(16), word),
            (Glsl::PackDouble2x32, Glsl::UnpackDouble2x32, word, float(64)),
        ]
        .into_iter()
        .find(|&(pack, unpack, ..)| op == pack || op == unpack)
        .map(|(pack, _, piece, whole)| (Packing { piece, whole }, op == pack))
    }

    /// The integer that stands for 1, if the pieces are normalized.
    fn unit(self) -> Option<u32> {
        let Scalar { class, bits, signed } = self.piece;
        (class == ScalarClass::Integer && bits < 32).then(|| (1 << (bits - u32::from(signed))) - 1)
    }

    fn pack<'b>(self, values: &mut ValueTable<'_, 'b>, ids: &[Id]) -> Checked<Scalars<'b>> {
        let pieces = match self.unit() {
            Some(unit) => values.map(ids, Single, |[x]| {
                let low = if self.piece.signed { -1 } else { 0 };
                self.piece.normalize((x.clamp(low, 1) * unit).to_nearest_int())
            })?,
            None => values.object(leading::<1>(ids)?[0])?.iter().map(|&x| self.piece.normalize(x)).collect(),
        };
        require(pieces.len() <= 4 && pieces.iter().all(|piece| piece.ty() == self.piece.ir()), MISMATCH)?;
        bitcast(&pieces, self.piece, self.whole)
    }

    fn unpack<'b>(self, values: &mut ValueTable<'_, 'b>, ids: &[Id]) -> Checked<Scalars<'b>> {
        let whole = values.scalar(leading::<1>(ids)?[0], self.whole.ir())?;
        let pieces = bitcast(&[whole], self.whole, self.piece)?;
        let Some(unit) = self.unit() else {
            return Ok(pieces.into_iter().map(|piece| self.piece.promote(piece)).collect());
        };
        let fraction = |piece| self.piece.export(piece).to_float() / unit;
        Ok(pieces.into_iter().map(fraction).map(|x| if self.piece.signed { x.max(-1) } else { x }).collect())
    }
}
