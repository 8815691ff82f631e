//! Lowers a function for several vectors in lockstep.
//!
//! The vectors share their control flow and their affine values. Every other instruction is lowered once for each, with that
//! vector's mask. Some lane is active wherever a load or a call stands, but it may be in another vector.

use smallvec::SmallVec;

use super::Lowering;
use crate::jit::ir::{MAX_VECTORS, Node, Op, Value};
use crate::jit::machine::target::{Select, Target};

/// How many instructions one vector runs ahead before it is the next one's turn. A turn's own results need no register
/// during the next.
const TURN: usize = 8;

/// A mask for each vector. Those past the function's vectors repeat the first.
pub type Masks<T> = [<T as Target>::Vector; MAX_VECTORS];

impl<T: Select> Lowering<'_, T> {
    pub fn vectors(&self) -> usize {
        self.function.vectors as usize
    }

    /// The index of the vector under way.
    pub fn vector_index(&self) -> usize {
        self.vector.get()
    }

    /// The active lanes of the vector under way. `None` is all of them.
    pub fn active(&self) -> Option<T::Vector> {
        self.masks.map(|masks| masks[self.vector.get()])
    }

    /// Takes the addresses of all quads or octets, and gives those of the vector that is being lowered.
    pub fn own_addresses<'a>(&self, all: &'a [Value]) -> &'a [Value] {
        let count = all.len() / self.vectors();
        &all[self.vector.get() * count..][..count]
    }

    /// Calls `lower` with the index of each of the first vectors, while that one is under way.
    pub(super) fn in_vectors<R>(
        &self,
        count: usize,
        mut lower: impl FnMut(usize) -> R,
    ) -> SmallVec<[R; MAX_VECTORS]> {
        let outer = self.vector.get();
        let lower = |vector| {
            self.vector.set(vector);
            lower(vector)
        };
        let results = (0..count).map(lower).collect();
        self.vector.set(outer);
        results
    }

    /// Calls `lower` with the index of each vector, while that one is under way.
    pub fn each_vector<R>(&self, lower: impl FnMut(usize) -> R) -> SmallVec<[R; MAX_VECTORS]> {
        self.in_vectors(self.vectors(), lower)
    }

    pub(super) fn each_mask(&self, lower: impl FnMut(usize) -> T::Vector) -> Masks<T> {
        let masks = self.each_vector(lower);
        std::array::from_fn(|vector| masks[vector % masks.len()])
    }

    /// The number of vectors that have forms of their own for a value.
    pub(super) fn copies(&self, value: Value) -> usize {
        if self.divergence.is_affine(value) { 1 } else { self.vectors() }
    }

    /// The place of a value's forms for the vector under way.
    pub(super) fn slot(&self, value: Value) -> usize {
        value.0 as usize * self.vectors() + self.vector.get().min(self.copies(value) - 1)
    }

    /// Lowers the first of some nodes, which is an instruction, and those after it that make up a turn. Says how many that was.
    pub(super) fn take_turns(&mut self, nodes: &[Node]) -> usize {
        let function = self.function;
        let is_free = |node: &&Node| match **node {
            Node::Instruction(value) => {
                !function[value].op.has_effect()
                    && !matches!(function[value].op, Op::Ballot | Op::First | Op::Last)
            }
            _ => false,
        };
        // Where no lane may be active, each instruction is weighed by itself.
        let length =
            if self.may_be_empty { 1 } else { nodes.iter().take(TURN).take_while(is_free).count().max(1) };
        for vector in 0..self.vectors() {
            self.vector.set(vector);
            for (index, &value) in nodes[..length].iter().flat_map(Node::definitions).enumerate() {
                let copies = match function[value].op {
                    Op::Barrier | Op::Yield | Op::Fence | Op::Prefetch => 1,
                    op if op.has_effect() => self.vectors(),
                    _ => self.copies(value),
                };
                if vector < copies {
                    self.instruction(value, &nodes[index + 1..]);
                }
            }
        }
        self.vector.set(0);
        length
    }
}
