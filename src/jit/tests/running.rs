//! What the interpreter cannot vouch for, held to values worked out here.

use std::sync::atomic::AtomicU32;

use super::available;
use crate::jit::ir::{Node, Op, walk};
use crate::jit::{
    Builder, CompiledFunction, Isa, Memory, Options, RunOutcome, Scratch, Stability, Type, compile, passes,
};

fn program(isa: Isa, build: impl FnOnce(&Builder, Memory<'_>)) -> CompiledFunction {
    let builder = Builder::new("test", isa.lanes());
    build(&builder, Memory::unchecked(builder.argument(0), Stability::Mutable));
    compile(builder.finish(), &Options { isa, ..Options::default() })
}

fn run(program: &CompiledFunction, vectors: u32, cancel: u32) -> (RunOutcome, [u32; 160]) {
    let mut words = [0; 160];
    let (arguments, cancel) = ([words.as_mut_ptr() as u64, 0, 0], &AtomicU32::new(cancel));
    // SAFETY: these tests' functions stay inside the words.
    (unsafe { program.run_group(arguments, vectors, &mut Scratch::default(), cancel) }, words)
}

#[test]
fn each_lane_leaves_a_loop_with_its_own_count() {
    for isa in available() {
        let collatz = program(isa, |builder, memory| {
            let (number, steps) =
                (builder.variable(builder.lane_index() + 1), builder.variable(builder.int(0)));
            builder.repeat(true, |again| {
                builder.when(number.get().ne(1), || {
                    let odd = (number.get() & 1).ne(0);
                    builder.branch(odd, |odd| {
                        number.set(if odd { number.get() * 3 + 1 } else { number.get() / 2 })
                    });
                    steps.set(steps.get() + 1);
                    builder.jump(again);
                });
            });
            memory.store(builder.lane_index() * 4, &[steps.get()]);
        });
        assert_eq!(run(&collatz, 1, 0).1[..8], [0, 1, 7, 2, 5, 8, 16, 3], "{isa:?}");
    }
}

#[test]
fn a_barrier_lets_every_vector_write_before_any_reads() {
    for isa in available() {
        let reverse = program(isa, |builder, memory| {
            let index = builder.argument(3).narrow() * builder.lanes() + builder.lane_index();
            memory.store(index * 4, &[index * index]);
            builder.barrier();
            memory.store(index * 4 + 256, &[memory.load((builder.int(63) - index) * 4, Type::I32) + index]);
        });
        let expected: Vec<u32> = (0..64).map(|index| (63 - index) * (63 - index) + index).collect();
        assert_eq!(run(&reverse, 64 / isa.lanes(), 0).1[64..128], expected, "{isa:?}");
    }
}

#[test]
fn a_barrier_holds_while_other_vectors_yield() {
    for isa in available() {
        // The vectors take their turns at a counter from the last to the first, and then all read it.
        let relay = program(isa, |builder, memory| {
            let vector = builder.argument(3).narrow();
            builder.repeat(true, |again| {
                builder.yield_turn();
                builder.jump_if((memory.load(0, Type::I32) + vector).ne(4), again);
            });
            memory.store(0, &[builder.int(5) - vector]);
            builder.barrier();
            memory.store(vector * 4 + 4, &[memory.load(0, Type::I32)]);
        });
        assert_eq!(run(&relay, 5, 0).1[..7], [5, 5, 5, 5, 5, 5, 0], "{isa:?}");
    }
}

#[test]
fn an_endless_loop_ends_when_cancelled() {
    for isa in available() {
        let endless = program(isa, |builder, _| builder.repeat(true, |again| builder.jump(again)));
        assert_eq!(run(&endless, 2, 1).0, RunOutcome::Cancelled, "{isa:?}");
    }
}

#[test]
fn a_large_array_needs_no_stack() {
    let on_a_small_stack = || {
        for isa in available() {
            let large = program(isa, |builder, memory| {
                let (array, last) = (builder.local(1 << 15), memory.load(0, Type::I32) + ((1 << 15) - 1));
                builder.set(array, last - builder.lane_index(), builder.lane_index() + 7);
                memory.store(builder.lane_index() * 4, &[builder.get(array, last - 1, Type::I32)]);
            });
            assert_eq!(run(&large, 1, 0).1[..3], [0, 8, 0], "{isa:?}");
        }
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(on_a_small_stack).unwrap().join().unwrap();
}

#[test]
fn frames_that_cannot_be_had_are_out_of_memory() {
    for isa in available() {
        let huge = program(isa, |builder, memory| {
            let (array, index) = (builder.local(1 << 20), memory.load(0, Type::I32));
            builder.barrier();
            memory.store(0, &[builder.get(array, index, Type::I32)]);
        });
        assert_eq!(run(&huge, u32::MAX, 0).0, RunOutcome::OutOfMemory, "{isa:?}");
    }
}

#[test]
fn a_short_loop_over_an_array_becomes_straight_code() {
    let builder = Builder::new("test", 16);
    let (memory, array) = (Memory::unchecked(builder.argument(0), Stability::Mutable), builder.local(4));
    builder.count(builder.int(0), builder.int(4), 1, |index| builder.set(array, index, index * 10));
    memory.store(0, &[builder.get(array, 3, Type::I32)]);
    let function = passes::run(builder.finish(), super::Effort::Full);
    let mut nodes = Vec::new();
    walk(&function.body, &mut |node| nodes.push(node));
    let [Node::Instruction(store)] = nodes[..] else { panic!("{function}") };
    assert!(matches!(function[*store].op, Op::Store(_)));
    assert_eq!(function.constant(function[*store].operands[3]), Some(30));
}
