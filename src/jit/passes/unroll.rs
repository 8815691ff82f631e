//! Unrolls small loops fully, so that their counters, and the indices made from them, become constants.
//!
//! The count is found by running the loop on the parameters that start as constants, until the
//! condition of some exit is known to hold. So any counter works, whatever its type and step.

use rustc_hash::FxHashMap;

use super::Editor;
use crate::jit::evaluate;
use crate::jit::ir::{Function, Label, Node, Op, Region, Value, Values, jump_to, walk};

const MAX_ITERATIONS: usize = 32;
/// An unrolled loop has at most this many nodes.
const MAX_NODES: usize = 512;
/// The limit on nodes for a loop that indexes a local, which unrolling may turn into registers.
const MAX_NODES_WITH_LOCALS: usize = 2048;
/// One run of the pass adds at most this many nodes to a function.
const MAX_GROWTH: usize = 8192;
/// How deep an expression in the counters may be.
const MAX_DEPTH: u32 = 4;

/// Says whether it unrolled anything.
pub fn run(editor: &mut Editor) -> bool {
    let mut body = std::mem::take(&mut editor.function.body);
    let mut unroller =
        Unroller { editor, budget: MAX_GROWTH, values: FxHashMap::default(), labels: FxHashMap::default() };
    unroller.region(&mut body);
    let changed = unroller.budget < MAX_GROWTH;
    editor.function.body = body;
    changed
}

fn compute(function: &Function, known: &[(Value, u64)], value: Value, depth: u32) -> Option<u64> {
    let instruction = &function[value];
    match instruction.op {
        Op::Constant(bits) => Some(bits),
        Op::Parameter => known.iter().find(|entry| entry.0 == value).map(|entry| entry.1),
        op if op.is_lane_wise() && depth < MAX_DEPTH => {
            let mut bits = [0; 3];
            for (bits, &operand) in bits.iter_mut().zip(&instruction.operands) {
                *bits = compute(function, known, operand, depth + 1)?;
            }
            evaluate::lane(op, function[instruction.operands[0]].ty, instruction.ty, bits)
        }
        _ => None,
    }
}

/// How many whole iterations there are at most, and which node of the body ends the one after them.
fn count(
    function: &Function,
    parameters: &[Value],
    initial: &[Value],
    next: &[Value],
    body: &[Node],
) -> Option<(usize, usize)> {
    let exit = |(index, node): (usize, &Node)| match node {
        Node::If { condition, then, .. } if then.last().is_some_and(Node::is_jump) => {
            Some((index, *condition))
        }
        _ => None,
    };
    let exits: Vec<_> = body.iter().enumerate().filter_map(exit).collect();
    let mut known = Vec::new();
    for iteration in 0..=MAX_ITERATIONS {
        let given = parameters.iter().zip(if iteration == 0 { initial } else { next });
        known = given.filter_map(|(&to, &from)| Some((to, compute(function, &known, from, 0)?))).collect();
        if let Some(exit) = exits.iter().find(|exit| compute(function, &known, exit.1, 0) == Some(1)) {
            return Some((iteration, exit.0));
        }
    }
    None
}

struct Unroller<'e> {
    editor: &'e mut Editor,
    budget: usize,
    /// What the values and labels of the loop are in the copy under way.
    values: FxHashMap<Value, Value>,
    labels: FxHashMap<Label, Label>,
}

impl Unroller<'_> {
    fn region(&mut self, region: &mut Region) {
        for node in region.iter_mut() {
            match node {
                Node::If { then, otherwise, .. } => {
                    self.region(then);
                    self.region(otherwise);
                }
                Node::Block { body, .. } | Node::Loop { body, .. } => self.region(body),
                Node::Instruction(_) | Node::Jump { .. } => {}
            }
        }
        // A simplified region has nothing after a loop.
        if let Some(mut copies) = region.last().and_then(|last| self.unroll(last)) {
            region.pop();
            region.append(&mut copies);
        }
    }

    fn unroll(&mut self, node: &Node) -> Option<Region> {
        let Node::Loop { label, parameters, initial, body, .. } = node else { return None };
        let (function, next) = (&self.editor.function, jump_to(*label, body)?);
        let (iterations, exit) = count(function, parameters, initial, next, body)?;
        let Node::If { then: leaving, .. } = &body[exit] else { return None };
        let (mut size, mut has_local, mut has_loop) = (0, false, false);
        walk(body, &mut |node| {
            size += 1;
            match *node {
                Node::Instruction(value) => {
                    has_local |= matches!(function[value].op, Op::Get(_) | Op::Set(_))
                }
                Node::Loop { .. } => has_loop = true,
                _ => {}
            }
        });
        // Round another loop, the counter costs next to nothing.
        let limit = match (has_local, has_loop) {
            (true, _) => MAX_NODES_WITH_LOCALS,
            (false, true) => size,
            (false, false) => MAX_NODES,
        };
        if iterations * size > limit {
            return None;
        }
        self.budget = self.budget.checked_sub(iterations * size + 1)?;
        self.values.clear();
        self.labels.clear();
        let mut copies = Region::new();
        for iteration in 0..=iterations {
            let given = self.renamed(if iteration == 0 { initial } else { next });
            self.values.extend(parameters.iter().copied().zip(given));
            copies
                .append(&mut self.copy(&body[..if iteration < iterations { body.len() - 1 } else { exit }]));
        }
        copies.append(&mut self.copy(leaving));
        Some(copies)
    }

    fn rename(&self, value: Value) -> Value {
        self.values.get(&value).copied().unwrap_or(value)
    }

    fn renamed(&self, values: &[Value]) -> Values {
        values.iter().map(|&value| self.rename(value)).collect()
    }

    fn copy_value(&mut self, value: Value) -> Value {
        let mut instruction = self.editor.function[value].clone();
        instruction.operands.iter_mut().for_each(|operand| *operand = self.rename(*operand));
        let copy = self.editor.add(instruction.op, instruction.ty, &instruction.operands);
        self.values.insert(value, copy);
        copy
    }

    fn copy_label(&mut self, label: Label, parameters: &[Value]) -> (Label, Values) {
        let copy = self.editor.label();
        self.labels.insert(label, copy);
        (copy, parameters.iter().map(|&parameter| self.copy_value(parameter)).collect())
    }

    fn copy(&mut self, region: &[Node]) -> Region {
        let copy_node = |node: &Node| match node {
            Node::Instruction(value) => Node::Instruction(self.copy_value(*value)),
            Node::If { condition, then, otherwise } => Node::If {
                condition: self.rename(*condition),
                then: self.copy(then),
                otherwise: self.copy(otherwise),
            },
            Node::Block { label, results, body } => {
                let (label, results) = self.copy_label(*label, results);
                Node::Block { label, results, body: self.copy(body) }
            }
            Node::Loop { label, parameters, initial, polled, body } => {
                let (label, parameters) = self.copy_label(*label, parameters);
                Node::Loop {
                    label,
                    parameters,
                    initial: self.renamed(initial),
                    polled: *polled,
                    body: self.copy(body),
                }
            }
            Node::Jump { target, arguments } => Node::Jump {
                target: self.labels.get(target).copied().unwrap_or(*target),
                arguments: self.renamed(arguments),
            },
        };
        region.iter().map(copy_node).collect()
    }
}
