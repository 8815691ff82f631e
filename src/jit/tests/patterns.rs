//! Patterns of accesses and of loops that have code of their own, and that random programs seldom make.

use fastrand::Rng;

use super::assert_agreement;
use crate::jit::{Memory, Stability, Type, Val};

/// Results are written from this offset on.
const RESULTS: u32 = 2048;

fn random_memory() -> Vec<u64> {
    let rng = &mut Rng::with_seed(1);
    Vec::from_iter((0..2048).map(|_| rng.u64(..)))
}

#[test]
fn two_stores_of_neighbouring_words_are_each_checked_and_ordered() {
    // Lanes that are 8 or 12 bytes apart collide, and the limits cut the last lanes' pairs in every way.
    for (stride, limit) in
        [(16, 4096), (32, 4096), (8, 4096), (12, 4096), (16, 120), (16, 124), (16, 248), (40, 295)]
    {
        assert_agreement(&format!("pairs {stride} apart in {limit}"), &random_memory(), 1, |builder| {
            let (lane, zero) = (builder.lane_index(), builder.argument(2).narrow() - 3);
            let store = |start: u32| {
                let memory = Memory::of_driver(builder.argument(0) + start, zero + limit, Stability::Mutable);
                for pair in 0..3_u32 {
                    memory.store(lane * stride + zero + 8 * pair, &[lane + 100 * pair, lane * (pair + 7)]);
                }
            };
            store(0);
            builder.when(lane.ne(5), || store(8192));
        });
    }
}

#[test]
fn narrow_loads_from_a_block_for_each_quad_agree_with_the_interpreter() {
    // The steps within a quad fit a window or do not, and the limits lie inside the last quad's.
    for (step, limit) in [(0, 2000), (4, 2000), (5, 2000), (3, 985), (4, 991), (4, 992), (1, 9)] {
        assert_agreement(&format!("steps of {step} in {limit}"), &random_memory(), 1, |builder| {
            let (lane, zero) = (builder.lane_index(), builder.argument(2).narrow() - 3);
            let blocks = Memory::of_application(builder.argument(0), zero + limit, Stability::Mutable);
            let (blocks, results) =
                (Memory { is_clustered: true, ..blocks }, Memory::unchecked(blocks.base, Stability::Mutable));
            let offset = (lane >> 2) * (zero + 326) + (lane & 3) * step;
            let record = |row: u32, value| results.store(lane * 4 + (RESULTS + 64 * row), &[value]);
            record(0, blocks.load_narrow(offset, 1));
            record(1, blocks.load_narrow(offset, 2));
            builder.when(lane.ne(4), || {
                record(2, blocks.load_narrow(offset, 2) << 16 | blocks.load_narrow(offset + 2, 2))
            });
        });
    }
}

#[test]
fn a_loop_may_carry_more_values_than_there_are_registers() {
    const COUNT: usize = 80;
    // Each next value follows from its own, or from a neighbour's that is therefore wanted for longer.
    for neighbour in [0, 1, COUNT - 1] {
        assert_agreement(&format!("carrying with {neighbour}"), &random_memory(), 2, |builder| {
            let memory = Memory::unchecked(builder.argument(0), Stability::Mutable);
            let lane = builder.lane_index() + builder.vector_start() + builder.argument(3).narrow() * 32;
            let sums = Vec::from_iter(
                (0..COUNT).map(|index| builder.variable(memory.load(lane * 4 + 8 * index, Type::I32))),
            );
            let update = |round| {
                let old = Vec::from_iter(sums.iter().map(|sum| sum.get()));
                for (index, sum) in sums.iter().enumerate() {
                    let mixed = old[index] + old[(index + neighbour) % COUNT];
                    sum.set((0..4).fold(mixed, |sum: Val, _| sum * 33 + round));
                }
            };
            // Two parameters start with one value.
            sums[1].set(sums[0].get());
            let three = builder.argument(2).narrow();
            builder.count(builder.int(0), three, 1, |round| {
                builder.barrier();
                builder.when(round.eq(1), || update(round));
                builder.count(round, three, 1, update);
                let kept = sums[5].get();
                builder.count(round, three, 1, update);
                sums[7].set(kept);
            });
            let digest = sums.iter().fold(builder.int(0), |digest, sum| digest * 31 + sum.get());
            memory.store(lane * 4 + RESULTS, &[digest]);
        });
    }
}
