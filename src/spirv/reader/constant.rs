//! Constants, with specialization applied.
//!
//! `OpSpecConstantOp` runs the translator's own operations on a builder, which folds them.

use spirv::{Decoration, Op};

use crate::jit::{self, Builder};
use crate::spirv::module::types::{ScalarClass, SpirvType};
use crate::spirv::module::{Constant, Module};
use crate::spirv::operation;
use crate::spirv::values::{Scalars, ValueTable};
use crate::spirv::words::error::{Checked, UNSUPPORTED};
use crate::spirv::words::instruction::{SpirvInstruction, literal};

/// Reads an instruction that declares a constant, and adds what that takes to `work`.
pub fn read(
    module: &Module,
    instruction: SpirvInstruction,
    specialization: &[(u32, Vec<u8>)],
    work: &mut usize,
) -> Checked<Constant> {
    let ty = module.shared_type(instruction.word(0)?)?;
    let (id, operands) = (instruction.word(1)?, instruction.words_from(2)?);
    let spec_id = module.annotations.of(id).get(Decoration::SpecId);
    let given = specialization
        .iter()
        .find(|(id, _)| Some(*id) == spec_id)
        .map(|(_, bytes)| bytes.iter().take(8).rev().fold(0, |high, &byte| (high << 8) | u64::from(byte)));

    let builder = Builder::dry_run();
    let mut values = ValueTable::for_constants(module, &builder, *work);
    let scalars = match instruction.op {
        Op::ConstantNull | Op::Undef => values.zeros(&ty)?,
        Op::ConstantTrue | Op::SpecConstantTrue => from_bits(&builder, &ty, given.unwrap_or(1))?,
        Op::ConstantFalse | Op::SpecConstantFalse => from_bits(&builder, &ty, given.unwrap_or(0))?,
        Op::Constant | Op::SpecConstant => from_bits(&builder, &ty, given.unwrap_or(literal(operands)))?,
        Op::ConstantSizeOfEXT => {
            from_bits(&builder, &ty, module.ty(instruction.word(2)?)?.descriptor_bytes()?.into())?
        }
        Op::SpecConstantOp => {
            let op = Op::from_u32(instruction.word(2)?).ok_or(UNSUPPORTED)?;
            let words = [&instruction.words[..2], &operands[1..]].concat();
            operation::compute(&mut values, SpirvInstruction { op, words: &words })?
        }
        Op::ConstantCompositeReplicateEXT | Op::SpecConstantCompositeReplicateEXT => {
            let op = Op::CompositeConstructReplicateEXT;
            operation::compute(&mut values, SpirvInstruction { op, ..instruction })?
        }
        _ => operation::compute(&mut values, SpirvInstruction { op: Op::CompositeConstruct, ..instruction })?,
    };
    ty.check(&scalars)?;
    values.spend(ty.parts as usize)?;
    *work = values.work();
    let bits = scalars.iter().map(|scalar| scalar.known()).collect::<Option<_>>().ok_or(UNSUPPORTED)?;
    Ok(Constant { ty, bits })
}

fn from_bits<'b>(builder: &'b Builder, ty: &SpirvType, bits: u64) -> Checked<Scalars<'b>> {
    let scalar = ty.scalar.ok_or("its type is not a scalar")?;
    let value = match (scalar.class, scalar.bits) {
        (ScalarClass::Bool, _) => builder.bool(bits != 0),
        (_, 64) => scalar.decode(builder.constant(jit::Type::I64, bits)),
        (_, width) => scalar.decode(builder.int(bits as u32 & (u32::MAX >> (32 - width)))),
    };
    Ok(Scalars::from_slice(&[value]))
}
