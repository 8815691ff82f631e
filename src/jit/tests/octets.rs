//! The operations on octets, and the passes that run only in functions which have them.

use fastrand::Rng;

use super::{assert_agreement, observed, rounds};
use crate::jit::ir::{OCTET, Op};
use crate::jit::{Builder, Memory, Stability, Type, Val};

/// The bytes of a word for each lane of two vectors.
const ROW: u32 = 128;
/// Results are written from this offset on, and random operands lie before it.
const RESULTS: u32 = 1024;

fn random_memory(seed: u64) -> Vec<u64> {
    let rng = &mut Rng::with_seed(seed);
    Vec::from_iter((0..(RESULTS + 64 * ROW) / 8).map(|_| rng.u64(..)))
}

/// Gives the memory, and the index of each lane through all vectors.
fn start(builder: &Builder) -> (Memory<'_>, Val<'_>) {
    (
        Memory::unchecked(builder.argument(0), Stability::Mutable),
        builder.vector_start() + builder.lane_index(),
    )
}

#[test]
fn shuffles_of_octets_agree_with_the_interpreter() {
    let rng = &mut Rng::with_seed(1);
    // These each have an instruction of their own.
    let mut patterns = vec![
        [1, 0, 3, 2, 5, 4, 7, 6],
        [4, 5, 6, 7, 0, 1, 2, 3],
        [0, 8, 1, 9, 4, 12, 5, 13],
        [2, 10, 3, 11, 6, 14, 7, 15],
        [3, 1, 8, 10, 7, 5, 12, 14],
        [12, 13, 14, 15, 0, 1, 2, 3],
        [0, 9, 2, 11, 12, 5, 6, 15],
    ];
    patterns.extend((0..4 * rounds()).map(|round| [(); OCTET].map(|()| rng.u8(..8 << (round % 2)))));
    for pattern in patterns {
        assert_agreement(&format!("{pattern:?}"), &random_memory(2), 1, |builder| {
            let (memory, lane) = start(builder);
            let operands = [0, ROW].map(|row| memory.load(lane * 4 + row, Type::I32));
            let operands = &operands[..1 + usize::from(pattern.iter().any(|&index| index >= 8))];
            let shuffled = || builder.emit(Op::OctetShuffle(pattern), Type::I32, operands);
            memory.store(lane * 4 + RESULTS, &[shuffled()]);
            builder.when((lane & 8).eq(0), || memory.store(lane * 4 + (RESULTS + ROW), &[shuffled()]));
        });
    }
}

#[test]
fn loads_and_stores_of_octets_agree_with_the_interpreter() {
    for (bytes, ty) in [(1, Type::I32), (2, Type::I32), (2, Type::F32), (4, Type::I32), (4, Type::F32)] {
        // The octets have addresses of their own or share one, and each bit of a set says whether one is active.
        for (distance, set) in [(101, 0b1111), (0, 0b1111), (37, 0b0110), (64, 0b1001), (64, 0b1100)] {
            assert_agreement(&format!("{bytes} bytes of {ty:?}"), &random_memory(3), 1, |builder| {
                let (memory, lane) = start(builder);
                let octets = |first: u32, distance: u32| {
                    Vec::from_iter(
                        (0..builder.all_lanes() / 8).map(|octet| memory.base + (first + distance * octet)),
                    )
                };
                builder.when((builder.int(set) >> (lane >> 3) & 1).ne(0), || {
                    let loaded = observed(builder.load_octets(&octets(3, distance), bytes, ty));
                    memory.store(lane * 4 + RESULTS, &[loaded]);
                    builder.store_octets(&octets(RESULTS + ROW + 1, 41), bytes, loaded * 0x0101_0301);
                });
            });
        }
    }
}

#[test]
fn an_element_is_read_again_only_while_its_local_is_unchanged() {
    assert_agreement("rereading", &random_memory(4), 1, |builder| {
        let (memory, lane) = start(builder);
        let (local, three) = (builder.local(32), builder.argument(2).narrow());
        let fill = |salt| {
            builder.count(builder.int(0), three + 29, 1, |index| {
                builder.set(local, index, memory.load(lane * 4 + index * 8, Type::I32) + salt);
            });
        };
        let read =
            || Vec::from_iter((0..32).map(|index| builder.get(local, index, Type::I32).exchange(index % 4)));
        let record = |row, values: &Vec<_>| {
            let digest = values.iter().fold(builder.int(0), |digest, &value: &Val| digest * 33 + value);
            memory.store(lane * 4 + builder.int(ROW) * row + RESULTS, &[digest]);
        };
        fill(three);
        let first = read();
        record(builder.int(0), &first);
        builder.count(builder.int(1), three + 1, 1, |round| {
            let present = read();
            record(round, &first);
            builder.when(round.eq(2), || fill(round));
            record(round + 4, &present);
        });
    });
}
