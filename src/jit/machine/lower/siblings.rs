//! Finds loads that one wider load can serve.
//!
//! Shaders read `a[i]` and `a[i + 1]`, or the members of a structure, one by one. Where the offset differs by lane, each
//! costs about as much as sixteen bytes would. Where it is uniform, each costs less than its range check.

use smallvec::SmallVec;

use super::Lowering;
use crate::jit::Effort;
use crate::jit::ir::{Access, Binary, Node, Op, Stability, Value};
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
