//! Finds loads that one wider load can serve, and pairs of stores that one wider store can.
//!
//! Shaders read `a[i]` and `a[i + 1]`, or the members of a structure, one by one. Where the offset differs by lane, each
//! costs about as much as sixteen bytes would. Where it is uniform, each costs less than its range check.

use smallvec::SmallVec;

use super::Lowering;
use crate::jit::Effort;
use crate::jit::ir::{Access, Binary, Instruction, Node, Op, Stability, Value};
use crate::jit::machine::target::Select;

/// The most bytes that one access has.
const MAX_BYTES: u32 = 16;

/// How many nodes ahead a sibling is looked for.
const MAX_LOOKAHEAD: usize = 96;

/// One of a group of loads that differ only in a constant of their offsets. No two overlap, and none crosses a word.
#[derive(Clone, Copy)]
pub struct Sibling {
    pub load: Value,
    /// The bytes from the first load of the group to this one.
    pub distance: u32,
    pub bytes: u32,
}

pub type Siblings = SmallVec<[Sibling; 4]>;

impl<T: Select> Lowering<'_, T> {
    /// Parts an offset into a term, unless it is constant, and a constant.
    fn term_and_constant(&self, offset: Value) -> (Option<Value>, u32) {
        let instruction = &self.function[offset];
        match instruction.op {
            Op::Constant(bits) => (None, bits as u32),
            Op::Binary(Binary::Add) => match self.function.constant(instruction.operands[1]) {
                Some(bits) => (Some(instruction.operands[0]), bits as u32),
                None => (Some(offset), 0),
            },
            _ => (Some(offset), 0),
        }
    }

    /// Whether the next access after a store of two words is another, of the two words that follow in each lane, and the
    /// lanes lie at known distances that keep them all apart.
    pub(super) fn is_first_of_pair(&self, first: Value, following: &[Node]) -> bool {
        let Instruction {
            op: op @ Op::Store(access @ Access { bytes: 4, count: 2, .. }), ref operands, ..
        } = self.function[first]
        else {
            return false;
        };
        if self.effort < Effort::Full || self.vectors() > 1 {
            return false;
        }
        let is_arithmetic = |node: &&Node| matches!(node, Node::Instruction(value) if self.function[*value].op.is_lane_wise());
        let Some(&Node::Instruction(second)) =
            following.iter().take(MAX_LOOKAHEAD).find(|node| !is_arithmetic(node))
        else {
            return false;
        };
        let (second, (term, start)) = (&self.function[second], self.term_and_constant(operands[1]));
        let follows = second.op == op
            && [0, 2].iter().all(|&index| second.operands[index] == operands[index])
            && self.term_and_constant(second.operands[1]) == (term, start.wrapping_add(8));
        let are_apart = |all: [i32; 16]| {
            (1..self.lanes())
                .all(|lane| all[..lane].iter().all(|other| other.abs_diff(all[lane]) >= MAX_BYTES))
        };
        follows && self.plan(operands, access).distances.is_some_and(are_apart)
    }

    /// Gives a load and the siblings among the nodes that follow it, or nothing if it has none.
    pub(super) fn find_siblings(&self, first: Value, following: &[Node]) -> Siblings {
        let mut group = Siblings::new();
        let Op::Load(Access { bytes: bytes @ ..=4, count: 1, is_clustered: true }, stability, owner) =
            self.function[first].op
        else {
            return group;
        };
        let [base, offset, limit] = self.function[first].operands[..] else { return group };
        if self.effort < Effort::Full || !self.is_uniform(base) || !self.is_uniform(limit) {
            return group;
        }
        let ((term, start), mut taken) = (self.term_and_constant(offset), (1u32 << bytes) - 1);
        group.push(Sibling { load: first, distance: 0, bytes: bytes.into() });
        for node in following.iter().take(MAX_LOOKAHEAD) {
            let &Node::Instruction(load) = node else { break };
            let instruction = &self.function[load];
            if instruction.op.has_effect() && stability == Stability::Mutable {
                break;
            }
            let Op::Load(Access { bytes: bytes @ ..=4, count: 1, .. }, its_stability, its_owner) =
                instruction.op
            else {
                continue;
            };
            let ((its_term, its_start), bytes) =
                (self.term_and_constant(instruction.operands[1]), u32::from(bytes));
            let distance = its_start.wrapping_sub(start);
            let is_alike =
                (instruction.operands[0], its_term, instruction.operands[2], its_stability, its_owner)
                    == (base, term, limit, stability, owner);
            let fits = distance < MAX_BYTES && distance % 4 + bytes <= 4;
            if is_alike
                && fits
                && taken & ((1 << bytes) - 1) << distance == 0
                && self.element(load, 0).is_none()
            {
                taken |= ((1 << bytes) - 1) << distance;
                group.push(Sibling { load, distance, bytes });
            }
        }
        if group.len() < 2 { Siblings::new() } else { group }
    }
}
