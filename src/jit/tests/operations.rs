//! Each operation alone, on operands of each shape, with all lanes active and with some.

use fastrand::Rng;

use super::{Signature, TYPES, apply, assert_agreement, interesting, observed, rounds, signatures};
use crate::jit::ir::{Op, RowShape};
use crate::jit::{Builder, Memory, Stability, Type, Val};

/// The bytes of one operand or result: eight a lane.
const ROW: u32 = 128;
const CASES: u32 = 6;
const VARIANTS: u32 = 10;

#[derive(Clone, Copy, PartialEq)]
enum OperandShape {
    Varying,
    Uniform,
    Constant,
    Strided,
    /// Varying, with a known upper bound.
    Bounded,
}

fn operand<'b>(memory: Memory<'b>, row: Val<'b>, ty: Type, shape: OperandShape, rng: &mut Rng) -> Val<'b> {
    let builder = row.builder();
    let load = |offset: Val<'b>| match ty {
        Type::Bool => memory.load(offset, Type::I32).ne(0),
        _ => memory.load(offset, ty),
    };
    let lane = builder.lane_index();
    match shape {
        OperandShape::Constant => builder.constant(ty, interesting(rng, ty)),
        OperandShape::Uniform => load(row),
        OperandShape::Strided if ty == Type::I32 => {
            (load(row) << rng.u32(..7)) + lane * [1, 1, 4, u32::MAX][rng.usize(..4)]
        }
        OperandShape::Bounded if ty == Type::I32 => load(row + lane * 8) >> rng.u32(1..32),
        _ => load(row + lane * 8),
    }
}

fn check(signature: &Signature, seed: u64) {
    let types = &signature.1;
    let rng = &mut Rng::with_seed(seed);
    // A case has a row for each of three operands, and one that says which lanes are active.
    let type_of = |word: u32| types.get((word * 8 / ROW % 4) as usize).copied().unwrap_or(Type::Bool);
    let mut memory: Vec<u64> = (0..CASES * 4 * ROW / 8).map(|word| interesting(rng, type_of(word))).collect();
    let results = 8 * memory.len() as u32;
    memory.resize(((results + CASES * VARIANTS * ROW + ROW) / 8) as usize, 0);
    assert_agreement(&format!("{signature:?} of seed {seed}"), &memory, 1, |builder: &Builder| {
        let rng = &mut Rng::with_seed(seed);
        let memory = Memory::unchecked(builder.argument(0), Stability::Mutable);
        let cases = builder.argument(2).narrow() * (CASES / 3);
        builder.count(builder.int(0), cases, 1, |case| {
            let row = |index: usize| case * (4 * ROW) + index as u32 * ROW;
            for variant in 0..VARIANTS {
                let shapes = [
                    OperandShape::Varying,
                    OperandShape::Uniform,
                    OperandShape::Constant,
                    OperandShape::Strided,
                    OperandShape::Bounded,
                ];
                let active = match variant % 2 {
                    0 => builder.bool(true),
                    _ => operand(memory, row(3), Type::Bool, OperandShape::Varying, rng),
                };
                let mut make = |(index, &ty): (usize, &Type)| {
                    let shape = match variant {
                        0..4 => shapes[variant as usize / 2],
                        4..7 if index == 1 => OperandShape::Constant,
                        _ => shapes[rng.usize(..shapes.len())],
                    };
                    operand(memory, row(index), ty, shape, rng)
                };
                let operands: Vec<_> = types.iter().enumerate().map(&mut make).collect();
                let offset = (case * VARIANTS + variant) * ROW + builder.lane_index() * 8 + results;
                let record = || memory.store(offset, &[observed(apply(signature, &operands))]);
                if active.known().is_some() { record() } else { builder.when(active, record) }
            }
        });
    });
}

#[test]
fn lane_wise_operations_agree_with_the_interpreter() {
    for (signature, index) in signatures().iter().zip(0..) {
        (0..rounds()).for_each(|round| check(signature, 1000 * round + index));
    }
}

#[test]
fn cross_lane_operations_agree_with_the_interpreter() {
    let mut signatures =
        vec![(Op::Ballot, vec![Type::Bool], Type::I32), (Op::LeastPair, vec![Type::I32], Type::I32)];
    signatures.extend(TYPES.map(|ty| (Op::First, vec![ty], ty)));
    signatures.extend(TYPES.map(|ty| (Op::Last, vec![ty], ty)));
    for ty in [Type::I32, Type::F32] {
        signatures.push((Op::Shuffle, vec![ty, Type::I32], ty));
        signatures
            .extend([[1, 0, 3, 2], [2, 2, 0, 1]].map(|pattern| (Op::QuadSwizzle(pattern), vec![ty], ty)));
    }
    for (signature, index) in signatures.iter().zip(0..) {
        (0..rounds()).for_each(|round| check(signature, 1000 * round + index));
    }
}

#[test]
fn rows_and_their_permutations_agree_with_the_interpreter() {
    const RESULTS: u32 = 4096;
    let rng = &mut Rng::with_seed(1);
    let memory = Vec::from_iter((0..(RESULTS + 4 * ROW) / 8).map(|_| rng.u64(..)));
    for (columns, bytes) in
        [4, 8].into_iter().flat_map(|columns| [1, 2, 4, 8, 16u8].map(|bytes| (columns, bytes)))
    {
        for shape in (0..bytes.div_ceil(4)).map(|word| RowShape { columns, bytes, word }) {
            assert_agreement(&format!("{shape:?}"), &memory, 1, |builder: &Builder| {
                let (start, lane) = (builder.argument(0), builder.lane_index());
                let memory = Memory::unchecked(start, Stability::Mutable);
                // The distance to prefetch at leads where there is no memory.
                let tables = [(0, None), (1001, Some(builder.argument(1)))].map(|(first, distance)| {
                    let offset = |row: u32| builder.vector_start() * 3 + row / 2;
                    let rows = (0..builder.lanes() / u32::from(columns))
                        .map(|row| [start + (first + 203 * row), offset(row)]);
                    builder.load_rows(&Vec::from_iter(rows), shape, distance)
                });
                let index = memory.load(lane * 4, Type::I32);
                let record = |row: u32, value| memory.store(lane * 4 + (RESULTS + row * ROW), &[value]);
                record(0, tables[0]);
                builder.when(index.lt(0), || {
                    (1..3).for_each(|count| record(count, index.permute(&tables[..count as usize])))
                });
            });
        }
    }
}
