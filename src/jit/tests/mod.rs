//! Holds the passes and the back ends to the interpreter, which runs each function as it was built.

mod hazards;
mod octets;
mod operations;
mod patterns;
mod programs;
mod running;

use std::sync::atomic::AtomicU32;

use fastrand::Rng;

use super::ir::{Binary, Compare, Convert, Op, Unary};
use super::{
    Builder, CompiledFunction, Effort, Isa, Options, RunOutcome, Scratch, Type, Val, compile, evaluate,
};

const INTEGERS: [Type; 2] = [Type::I32, Type::I64];
const FLOATS: [Type; 2] = [Type::F32, Type::F64];
const TYPES: [Type; 5] = [Type::Bool, Type::I32, Type::F32, Type::I64, Type::F64];

/// The tests run `LAPILLI_TEST_ROUNDS` times as many seeds, if it is set.
fn rounds() -> u64 {
    std::env::var("LAPILLI_TEST_ROUNDS").ok().and_then(|rounds| rounds.parse().ok()).unwrap_or(1)
}

fn available() -> impl Iterator<Item = Isa> {
    Isa::ALL.into_iter().filter(|isa| isa.is_available())
}

/// Runs a function, whose first argument is the memory, in every way, and compares what it leaves there.
fn assert_agreement(name: &str, memory: &[u64], instances: u32, build: impl Fn(&Builder)) {
    let scratch = &mut Scratch::default();
    let mut run = |program: CompiledFunction| {
        let mut memory = memory.to_vec();
        let arguments = [memory.as_mut_ptr() as u64, 0x1234_5678_9abc_def0, 3];
        // SAFETY: the tests' functions stay inside the memory, and leave its end as padding.
        let outcome = unsafe { program.run_group(arguments, instances, scratch, &AtomicU32::new(0)) };
        assert_eq!(outcome, RunOutcome::Finished);
        memory
    };
    let mut expected = Vec::new();
    for (isa, vectors) in available().flat_map(|isa| [(isa, 1), (isa, 2)]) {
        let (builder, shape) =
            (Builder::new(name, isa.lanes()).with_vectors(vectors), (isa.lanes(), vectors));
        build(&builder);
        let function = builder.finish();
        if !expected.iter().any(|(known, _)| *known == shape) {
            expected.push((shape, run(CompiledFunction::interpreted(function.clone()))));
        }
        let (_, expected) = expected.iter().find(|(known, _)| *known == shape).unwrap();
        for effort in [Effort::Least, Effort::Quick, Effort::Full] {
            let options = Options { isa, effort, ..Options::default() };
            let program = compile(function.clone(), &options);
            assert_eq!(program.is_interpreted(), isa == Isa::Interpreter, "{name}");
            let found = run(program);
            if let Some(at) = (0..found.len()).find(|&at| found[at] != expected[at]) {
                compile(
                    function,
                    &Options { dump: super::Dump { ir: true, code: true, symbols: false }, ..options },
                );
                panic!(
                    "{name}, {vectors} vectors, {options:?}: {:#x} for {:#x} at byte {}",
                    found[at],
                    expected[at],
                    8 * at
                );
            }
        }
    }
}

/// Bits of a type, most often at or beside an edge.
fn interesting(rng: &mut Rng, ty: Type) -> u64 {
    let power = 1u64 << [rng.u32(..64), 31, 32, 63, rng.u32(..8)][rng.usize(..5)];
    let special = [0.0, 0.5, 1.0, 1.5, 2.5, 65504.0, 65520.0, 6e-8, 1e-40, 1e-310, f64::INFINITY, f64::NAN];
    let sign = if rng.bool() { -1.0 } else { 1.0 };
    let nudge = rng.i64(-1..=1) * i64::from(rng.bool());
    let bits = match (ty.is_float(), rng.u32(..5)) {
        (_, 0) => rng.u64(..),
        (true, 1) => evaluate::float_bits(ty, sign * rng.f64() * 100.0),
        (true, 2) => evaluate::float_bits(ty, sign * power as f64).wrapping_add_signed(nudge),
        (true, _) => evaluate::float_bits(ty, sign * special[rng.usize(..special.len())]),
        (false, 1) => rng.u64(..) >> rng.u32(..64),
        (false, 2) => rng.i64(-9..40) as u64,
        (false, 3) => nudge as u64,
        (false, _) => power.wrapping_add_signed(nudge),
    };
    bits & evaluate::all_ones(ty)
}

/// A value as an integer, with all NaNs alike, since their bits are not defined.
fn observed(value: Val<'_>) -> Val<'_> {
    match value.ty() {
        Type::Bool => value.select(value.builder().int(1), 0),
        Type::F32 | Type::F64 => value.eq(value).select(value.bits(), 0x7ff1),
        Type::I32 | Type::I64 => value,
    }
}

/// An operation, the types of its operands, and that of its result.
type Signature = (Op, Vec<Type>, Type);

fn apply<'b>((op, _, ty): &Signature, operands: &[Val<'b>]) -> Val<'b> {
    let result = operands[0].builder().emit(*op, *ty, operands);
    match op {
        Op::Convert(Convert::FloatToHalf | Convert::NarrowHalf) => {
            operands[0].eq(operands[0]).select(result, (result & 0x7fff).min(0x7c01))
        }
        Op::Convert(Convert::Bitcast) if !ty.is_float() => operands[0].eq(operands[0]).select(result, 0),
        _ => result,
    }
}

/// Every lane-wise operation at every type.
fn signatures() -> Vec<Signature> {
    use Binary as B;
    use Type::{Bool, F32, F64, I32, I64};
    let mut all = Vec::new();
    let mut add = |ops: &[Op], types: &[Type], operands: usize| {
        for (&op, &ty) in ops.iter().flat_map(|op| types.iter().map(move |ty| (op, ty))) {
            all.push((op, vec![ty; operands], if matches!(op, Op::Compare(_)) { Bool } else { ty }));
        }
    };
    let shuffles = [[3, 0, 4, 1], [2, 4, 4, 4]].map(Unary::ShuffleBytes);
    add(&[Op::Unary(Unary::Not)], &[Bool, I32, I64], 1);
    add(&[Unary::CountOnes, Unary::LeadingZeros, shuffles[0], shuffles[1]].map(Op::Unary), &[I32], 1);
    add(&[Unary::FNeg, Unary::FAbs, Unary::Sqrt].map(Op::Unary), &FLOATS, 1);
    add(&[Unary::Floor, Unary::Ceil, Unary::Trunc, Unary::RoundEven].map(Op::Unary), &FLOATS, 1);
    add(&[B::And, B::Or, B::Xor].map(Op::Binary), &[Bool, I32, I64], 2);
    add(&[B::Add, B::Sub, B::Mul, B::UMulHigh, B::SMulHigh].map(Op::Binary), &INTEGERS, 2);
    add(&[B::UDiv, B::SDiv, B::URem, B::SRem, B::Shl, B::Shr, B::Sar].map(Op::Binary), &INTEGERS, 2);
    add(&[B::UMin, B::UMax, B::SMin, B::SMax].map(Op::Binary), &INTEGERS, 2);
    add(&[B::PairAdd, B::PairSub, B::PairMul, B::PairMulHigh, B::PairDot].map(Op::Binary), &[I32], 2);
    add(&[B::FAdd, B::FSub, B::FMul, B::FDiv, B::FMin, B::FMax].map(Op::Binary), &FLOATS, 2);
    add(&[Compare::Eq, Compare::Ne].map(Op::Compare), &[Bool, I32, I64], 2);
    add(&[Compare::ULt, Compare::ULe, Compare::SLt, Compare::SLe].map(Op::Compare), &INTEGERS, 2);
    add(&[Compare::FEq, Compare::FNe, Compare::FLt, Compare::FLe].map(Op::Compare), &FLOATS, 2);
    add(&[Op::Fma], &FLOATS, 3);
    all.extend(TYPES.map(|ty| (Op::Select, vec![Bool, ty, ty], ty)));
    let mut conversions = vec![(Convert::ZeroExtend, I32, I64), (Convert::SignExtend, I32, I64)];
    conversions.extend([(Convert::Truncate, I64, I32), (Convert::FloatToSignedNearest, F32, I32)]);
    conversions.extend([(Convert::FloatToFloat, F32, F64), (Convert::FloatToFloat, F64, F32)]);
    conversions.extend([(Convert::HalfToFloat, I32, F32), (Convert::FloatToHalf, F32, I32)]);
    conversions.extend([(Convert::WidenHalf, I32, F32), (Convert::NarrowHalf, F32, I32)]);
    for float in FLOATS {
        conversions
            .extend([(Convert::Bitcast, float, float.bits()), (Convert::Bitcast, float.bits(), float)]);
        for integer in INTEGERS {
            conversions
                .extend([Convert::SignedToFloat, Convert::UnsignedToFloat].map(|op| (op, integer, float)));
            conversions
                .extend([Convert::FloatToSigned, Convert::FloatToUnsigned].map(|op| (op, float, integer)));
        }
    }
    all.extend(conversions.into_iter().map(|(op, from, to)| (Op::Convert(op), vec![from], to)));
    all
}
