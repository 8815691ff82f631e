//! The bit instructions.

use spirv::Op;

use super::convert::resize;
use super::{FamilyResult, PureInstruction};
use crate::jit::ir::{Binary, Unary};
use crate::jit::{Type, Val};
use crate::spirv::module::types::ScalarClass;
use crate::spirv::values::Reading::{Signed, Unsigned};
use crate::spirv::values::{Reading, Scalars, ValueTable};
use crate::spirv::words::error::{Checked, MISMATCH, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::leading;

pub fn compute<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> FamilyResult<'b> {
    let ids = operation.operands;
    let result = || operation.result.scalar_of(ScalarClass::Integer);
    let scalars = match operation.op {
        Op::BitwiseAnd => values.map(ids, Unsigned, |[a, b]| a & b),
        Op::BitwiseOr => values.map(ids, Unsigned, |[a, b]| a | b),
        Op::BitwiseXor => values.map(ids, Unsigned, |[a, b]| a ^ b),
        Op::Not => values.map(ids, Unsigned, |[a]| !a),
        Op::ShiftLeftLogical => shift(values, ids, Unsigned, Binary::Shl),
        Op::ShiftRightLogical => shift(values, ids, Unsigned, Binary::Shr),
        Op::ShiftRightArithmetic => shift(values, ids, Signed, Binary::Sar),
        Op::BitFieldInsert => {
            let [_, _, offset, count] = leading(ids)?;
            let field = BitField::new(values, offset, count)?;
            values.map(ids, Unsigned, |[base, inserted]| field.insert(base, inserted))
        }
        Op::BitFieldUExtract | Op::BitFieldSExtract => {
            let [_, offset, count] = leading(ids)?;
            let field = BitField::new(values, offset, count)?;
            values.map(ids, Unsigned, |[base]| field.extract(base, operation.op == Op::BitFieldSExtract))
        }
        Op::BitReverse => {
            let bits = result()?.bits;
            values.map(ids, Unsigned, |[a]| match a.ty() {
                Type::I64 => (reverse(a.narrow()).widen() << 32) | reverse((a >> 32).narrow()).widen(),
                _ if bits < 32 => reverse(a) >> (32 - bits),
                _ => reverse(a),
            })
        }
        Op::BitCount => {
            let ty = result()?.ir();
            let count = |word: Val<'b>| word.unary(Unary::CountOnes);
            values.map(ids, Unsigned, |[a]| match a.ty() {
                Type::I64 => resize(count(a.narrow()) + count((a >> 32).narrow()), ty),
                _ => resize(count(a), ty),
            })
        }
        _ => return Ok(None),
    };
    scalars.map(Some)
}

fn shift<'b>(
    values: &mut ValueTable<'_, 'b>,
    ids: &[Id],
    reading: Reading,
    op: Binary,
) -> Checked<Scalars<'b>> {
    let [base, count] = leading(ids)?;
    let ((_, bases), (_, counts)) = (values.numbers(base, reading)?, values.numbers(count, Unsigned)?);
    require(bases.len() == counts.len(), MISMATCH)?;
    Ok(bases.into_iter().zip(counts).map(|(base, count)| base.binary(op, resize(count, base.ty()))).collect())
}

fn reverse(word: Val<'_>) -> Val<'_> {
    let swaps = [(4, 0x0f0f_0f0f), (2, 0x3333_3333), (1, 0x5555_5555)];
    swaps.into_iter().fold(word.unary(Unary::ShuffleBytes([3, 2, 1, 0])), |word, (distance, mask)| {
        ((word >> distance) & mask) | ((word & mask) << distance)
    })
}

/// A run of bits. It may be empty or fill the word, which a shift modulo the width cannot say alone.
struct BitField<'b> {
    offset: Val<'b>,
    count: Val<'b>,
}

impl<'b> BitField<'b> {
    fn new(values: &mut ValueTable<'_, 'b>, offset: Id, count: Id) -> Checked<Self> {
        Ok(BitField { offset: values.index(offset)?, count: values.index(count)? })
    }

    /// Gives as many low bits as the field has, in the type of `base`.
    fn mask(&self, base: Val<'b>) -> Val<'b> {
        self.count.eq(0).select(base.like(0), base.like(u64::MAX) >> -resize(self.count, base.ty()))
    }

    fn insert(&self, base: Val<'b>, inserted: Val<'b>) -> Val<'b> {
        let offset = resize(self.offset, base.ty());
        base ^ ((base ^ (inserted << offset)) & (self.mask(base) << offset))
    }

    fn extract(&self, base: Val<'b>, signed: bool) -> Val<'b> {
        let field = (base >> resize(self.offset, base.ty())) & self.mask(base);
        if !signed {
            return field;
        }
        let unused = -resize(self.count, base.ty());
        (field << unused).sar(unused)
    }
}
