//! Interleaves the two sides of each [`Op::Interleave`].
//!
//! A shader is mostly one long chain of dependent instructions, far longer than the processor looks ahead. With two
//! such chains side by side, it has work while either waits for a result or for memory.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::jit::ir::{Function, Label, Node, Op, Region, Stability, Value, walk};

/// How many instructions one side runs ahead before it is the other's turn. A turn's own results need no register
/// during the next.
const TURN: isize = 8;

pub fn run(function: &mut Function) {
    if function.instructions.iter().any(|instruction| instruction.op == Op::Interleave) {
        let mut body = std::mem::take(&mut function.body);
        interleave_in(function, &mut body);
        function.body = body;
    }
}

fn interleave_in(function: &Function, region: &mut Region) {
    for node in region.iter_mut() {
        match node {
            Node::If { then, otherwise, .. } => {
                interleave_in(function, then);
                interleave_in(function, otherwise);
            }
            Node::Block { body, .. } | Node::Loop { body, .. } => interleave_in(function, body),
            Node::Instruction(_) | Node::Jump { .. } => {}
        }
    }
    let is_hint =
        |node: &Node| matches!(*node, Node::Instruction(value) if function[value].op == Op::Interleave);
    while let Some(hint) = region.iter().position(is_hint) {
        let second = region.split_off(hint + 1);
        region.pop();
        *region = interleave(function, std::mem::take(region), second);
    }
}

/// A node, and what limits its moves.
struct Movable {
    node: Node,
    size: usize,
    uses: SmallVec<[Value; 4]>,
    /// The node has an effect, or reads what one may change.
    is_ordered: bool,
    /// Lanes may leave its region through it.
    leaves: bool,
}

impl Movable {
    fn new(function: &Function, node: Node) -> Self {
        let (mut size, mut uses, mut is_ordered, mut leaves) = (0, SmallVec::new(), false, false);
        let mut labels = SmallVec::<[Label; 4]>::new();
        walk(std::slice::from_ref(&node), &mut |inner| {
            size += 1;
            match inner {
                Node::Instruction(value) => {
                    uses.extend_from_slice(&function[*value].operands);
                    is_ordered |= match function[*value].op {
                        Op::Load(_, stability, _) | Op::LoadQuads(_, stability) => {
                            stability == Stability::Mutable
                        }
                        op => op.has_effect() || matches!(op, Op::Get(_)),
                    };
                }
                Node::If { condition, .. } => uses.push(*condition),
                Node::Block { label, .. } => labels.push(*label),
                Node::Loop { label, initial, .. } => {
                    labels.push(*label);
                    uses.extend_from_slice(initial);
                }
                Node::Jump { target, arguments } => {
                    uses.extend_from_slice(arguments);
                    leaves |= !labels.contains(target);
                }
            }
        });
        // Nothing comes after a loop, even one that never ends.
        leaves |= matches!(node, Node::Loop { .. });
        Movable { node, size, uses, is_ordered, leaves }
    }
}

/// Each side keeps its own order. A node of the second goes early only if nothing could tell.
fn interleave(function: &Function, first: Region, second: Region) -> Region {
    let movables =
        |region: Region| Vec::from_iter(region.into_iter().map(|node| Movable::new(function, node)));
    let (first, mut second) = (movables(first), movables(second).into_iter().peekable());
    let mut awaited: FxHashSet<Value> =
        first.iter().flat_map(|movable| movable.node.definitions()).copied().collect();
    let settled = first.iter().rposition(|movable| movable.leaves).unwrap_or(0);

    let (mut merged, mut lead) = (Region::new(), 0);
    for (index, movable) in first.into_iter().enumerate() {
        movable.node.definitions().iter().for_each(|value| _ = awaited.remove(value));
        merged.push(movable.node);
        lead += movable.size as isize;
        if index < settled || lead < TURN {
            continue;
        }
        let is_free = |movable: &Movable| {
            !movable.is_ordered
                && !movable.leaves
                && !movable.uses.iter().any(|value| awaited.contains(value))
        };
        while lead > 0
            && let Some(movable) = second.next_if(is_free)
        {
            merged.push(movable.node);
            lead -= movable.size as isize;
        }
    }
    merged.extend(second.map(|movable| movable.node));
    merged
}
