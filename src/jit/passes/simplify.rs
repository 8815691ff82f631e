//! Folds instructions, numbers values and tidies control flow, in one walk.
//!
//! Regions are made as small as they can be: a block starts at its first jump, and what an `if` that
//! jumps away leaves to its other arm follows it. A value's region is then nearly all that it dominates,
//! so a table with scopes finds the repeats.

use std::hash::{Hash, Hasher};

use rustc_hash::{FxBuildHasher, FxHashMap, FxHasher};

use super::Editor;
use crate::jit::bounds::upper_bound;
use crate::jit::ir::{
    Instruction, Label, Node, Op, Region, Stability, Type, Unary, Value, Values, jump_to, walk,
};

/// A branch becomes selects if its two arms together cost no more than this.
const SELECT_COST: u32 = 6;

pub fn run(editor: &mut Editor) {
    let values = editor.function.instructions.len();
    let body = std::mem::take(&mut editor.function.body);
    let mut simplifier = Simplifier {
        facts: Vec::with_capacity(values + values / 8),
        table: FxHashMap::with_capacity_and_hasher(values / 2, FxBuildHasher),
        out: Region::with_capacity(body.len()),
        mask_epoch: 0,
        memory_epoch: 0,
        editor,
    };
    simplifier.cover_new_values();
    simplifier.nodes(body);
    editor.function.body = simplifier.out;
}

fn fingerprint(Instruction { op, ty, operands }: &Instruction) -> u32 {
    let mut hasher = FxHasher::default();
    (op, ty).hash(&mut hasher);
    operands.iter().for_each(|operand| hasher.write_u32(operand.0));
    hasher.finish() as u32
}

#[derive(Clone, Copy)]
struct Facts {
    replacement: Value,
    bound: u32,
    epoch: u32,
    /// The value's region has ended.
    hidden: bool,
}

pub struct Simplifier<'e> {
    pub editor: &'e mut Editor,
    facts: Vec<Facts>,
    /// The latest instruction with each hash.
    table: FxHashMap<u32, Value>,
    out: Region,
    /// These change wherever the active lanes may, and wherever memory may.
    mask_epoch: u32,
    memory_epoch: u32,
}

impl Simplifier<'_> {
    fn cover_new_values(&mut self) {
        let function = &self.editor.function;
        for value in (self.facts.len() as u32..function.instructions.len() as u32).map(Value) {
            let is_leaf = function[value].operands.is_empty();
            let bound = if is_leaf { upper_bound(function, value, |_| u32::MAX) } else { u32::MAX };
            self.facts.push(Facts { replacement: value, bound, epoch: 0, hidden: false });
        }
    }

    pub fn constant(&mut self, ty: Type, bits: u64) -> Value {
        let value = self.editor.constant(ty, bits);
        self.cover_new_values();
        value
    }

    /// The greatest that the bits of a 32-bit value can be.
    pub fn bound(&self, value: Value) -> u32 {
        self.facts[value.0 as usize].bound
    }

    /// Appends a new instruction, or gives a value that equals it.
    pub fn emit(&mut self, op: Op, ty: Type, operands: &[Value]) -> Value {
        let value = self.editor.add(op, ty, operands);
        self.cover_new_values();
        self.place(value)
    }

    fn resolve(&self, value: Value) -> Value {
        self.facts[value.0 as usize].replacement
    }

    fn replace(&mut self, value: Value, replacement: Value) {
        self.facts[value.0 as usize].replacement = replacement;
    }

    fn place(&mut self, value: Value) -> Value {
        if let Some(folded) = self.fold(value) {
            return folded;
        }
        let function = &self.editor.function;
        let instruction = &function[value];
        let epoch = match instruction.op {
            // A repeat of this hint is dropped like that of any value.
            Op::Prefetch => self.mask_epoch,
            op if op.has_effect() => {
                self.memory_epoch += 1;
                self.facts[value.0 as usize].hidden = false;
                self.out.push(Node::Instruction(value));
                return value;
            }
            Op::QuadSwizzle(_) | Op::Shuffle | Op::Ballot | Op::First | Op::Last | Op::LeastPair => {
                self.mask_epoch
            }
            Op::LoadOctets(_) => self.memory_epoch,
            Op::Get(_) | Op::Load(_, Stability::Mutable, _) | Op::LoadQuads(_, Stability::Mutable) => {
                self.memory_epoch
            }
            _ => 0,
        };
        let entry = self.table.entry(fingerprint(instruction)).or_insert(value);
        let earlier = self.facts[entry.0 as usize];
        if *entry != value && !earlier.hidden && earlier.epoch == epoch && function[*entry] == *instruction {
            return *entry;
        }
        *entry = value;
        let bound = upper_bound(function, value, |operand| self.bound(operand));
        self.facts[value.0 as usize] = Facts { replacement: value, bound, epoch, hidden: false };
        self.out.push(Node::Instruction(value));
        value
    }

    fn set_hidden(&mut self, region: &[Node], hidden: bool) {
        for value in region.iter().flat_map(Node::definitions) {
            self.facts[value.0 as usize].hidden = hidden;
        }
    }

    /// Simplifies a region apart from the open one, and says whether its end can be reached.
    fn region(&mut self, region: Region) -> (Region, bool) {
        let outer = std::mem::replace(&mut self.out, Region::with_capacity(region.len()));
        self.mask_epoch += 1;
        let continues = self.nodes(region);
        self.mask_epoch += 1;
        let inner = std::mem::replace(&mut self.out, outer);
        self.set_hidden(&inner, true);
        (inner, continues)
    }

    /// Appends nodes to the open region, and says whether their end can be reached.
    fn nodes(&mut self, nodes: Region) -> bool {
        nodes.into_iter().all(|node| match node {
            Node::Instruction(value) => {
                for operand in &mut self.editor.function[value].operands {
                    *operand = self.facts[operand.0 as usize].replacement;
                }
                let placed = self.place(value);
                self.replace(value, placed);
                true
            }
            Node::If { condition, then, otherwise } => self.branch(self.resolve(condition), then, otherwise),
            Node::Block { label, results, body } => self.block(label, results, body),
            Node::Loop { label, parameters, initial, polled, body } => {
                self.repeat(label, parameters, initial, polled, body);
                false
            }
            Node::Jump { target, mut arguments } => {
                arguments.iter_mut().for_each(|argument| *argument = self.resolve(*argument));
                self.out.push(Node::Jump { target, arguments });
                false
            }
        })
    }

    fn not(&mut self, condition: Value) -> Value {
        self.emit(Op::Unary(Unary::Not), Type::Bool, &[condition])
    }

    fn branch(&mut self, condition: Value, then: Region, otherwise: Region) -> bool {
        if let Some(known) = self.editor.function.constant(condition) {
            return self.nodes(if known != 0 { then } else { otherwise });
        }
        // Exchanging the arms is safe when one has no effect to put out of order.
        let only_jumps = matches!(otherwise[..], [Node::Jump { .. }]);
        if (then.is_empty() && !otherwise.is_empty())
            || (only_jumps && !then.last().is_some_and(Node::is_jump))
        {
            let condition = self.not(condition);
            return self.branch(condition, otherwise, then);
        }
        let (then, continues) = self.region(then);
        if !continues {
            self.out.push(Node::If { condition, then, otherwise: Region::new() });
            return self.nodes(otherwise);
        }
        let (otherwise, _) = self.region(otherwise);
        if !then.is_empty() || !otherwise.is_empty() {
            self.out.push(Node::If { condition, then, otherwise });
        }
        true
    }

    fn block(&mut self, label: Label, results: Values, body: Region) -> bool {
        let start = self.out.len();
        if self.nodes(body) {
            self.out.push(Node::Jump { target: label, arguments: Values::new() });
        }
        // For each result, the value that every jump gives it.
        let mut agreed: Vec<Option<Value>> = Vec::new();
        let (mut jumps, mut first) = (0, None);
        for index in start..self.out.len() {
            walk(&self.out[index..=index], &mut |node| match node {
                Node::Jump { target, arguments } if *target == label => {
                    if first.is_none() {
                        (first, agreed) = (Some(index), arguments.iter().copied().map(Some).collect());
                    }
                    jumps += 1;
                    for (agreed, &argument) in agreed.iter_mut().zip(arguments) {
                        agreed.take_if(|agreed| *agreed != argument);
                    }
                }
                _ => {}
            });
        }
        let Some(first) = first else { return false };
        let mut body = self.out.split_off(first);
        self.set_hidden(&body, true);
        let dissolved = jumps == 1 && self.dissolve(label, &mut body);
        if !dissolved && jumps == 2 && self.make_selects(label, &results, &body) {
            return true;
        }
        for (&result, agreed) in results.iter().zip(agreed) {
            let agreed = agreed.filter(|value| !self.facts[value.0 as usize].hidden);
            self.replace(result, agreed.unwrap_or(result));
            self.facts[result.0 as usize].hidden = false;
        }
        if !dissolved {
            self.mask_epoch += 1;
            self.out.push(Node::Block { label, results, body });
        }
        true
    }

    /// Appends the body of a block with one jump, if it can be arranged to end where that jump was.
    fn dissolve(&mut self, label: Label, body: &mut Region) -> bool {
        let (condition, mut then) = match &mut body[..] {
            [Node::Jump { .. }] => return true,
            [Node::If { condition, then, otherwise }, rest @ ..]
                if otherwise.is_empty() && jump_to(label, then).is_some() =>
            {
                // The arms change places, so one must have no effect to put out of order.
                if then.len() > 1 && !matches!(rest, [Node::Jump { .. }]) {
                    return false;
                }
                (*condition, std::mem::take(then))
            }
            _ => return false,
        };
        let condition = self.not(condition);
        self.out.push(Node::If { condition, then: body.split_off(1), otherwise: Region::new() });
        then.pop();
        self.set_hidden(&then, false);
        self.out.append(&mut then);
        self.mask_epoch += 1;
        true
    }

    /// Appends both arms of `if c { ..; jump label }; ..; jump label`, if they are cheap, and selects.
    fn make_selects(&mut self, label: Label, results: &[Value], body: &[Node]) -> bool {
        let [Node::If { condition, then, otherwise }, rest @ ..] = body else { return false };
        let (Some(if_true), Some(if_false)) = (jump_to(label, then), jump_to(label, rest)) else {
            return false;
        };
        let arms = || then[..then.len() - 1].iter().chain(&rest[..rest.len() - 1]);
        let cost = |node: &Node| match *node {
            Node::Instruction(value) => self.editor.function[value].op.speculation_cost(),
            _ => None,
        };
        if !otherwise.is_empty()
            || arms().map(cost).sum::<Option<u32>>().is_none_or(|cost| cost > SELECT_COST)
        {
            return false;
        }
        self.nodes(arms().cloned().collect());
        for ((&result, &if_true), &if_false) in results.iter().zip(if_true).zip(if_false) {
            let operands = [*condition, self.resolve(if_true), self.resolve(if_false)];
            let selected = self.emit(Op::Select, self.editor.function[result].ty, &operands);
            self.replace(result, selected);
        }
        true
    }

    fn repeat(&mut self, label: Label, parameters: Values, mut initial: Values, polled: bool, body: Region) {
        initial.iter_mut().for_each(|value| *value = self.resolve(*value));
        let next = jump_to(label, &body).unwrap_or_default();
        for ((&parameter, &initial), &next) in parameters.iter().zip(&initial).zip(next) {
            if next == parameter || self.resolve(next) == initial {
                self.replace(parameter, initial);
            }
        }
        // The body of a loop that turned out to run once is simplified twice, with the loops in it.
        parameters.iter().for_each(|parameter| self.facts[parameter.0 as usize].hidden = false);
        self.memory_epoch += 1;
        let (body, _) = self.region(body);
        if jump_to(label, &body).is_some() {
            parameters.iter().for_each(|parameter| self.facts[parameter.0 as usize].hidden = true);
            self.out.push(Node::Loop { label, parameters, initial, polled, body });
        } else {
            parameters.iter().zip(initial).for_each(|(&parameter, initial)| self.replace(parameter, initial));
            self.nodes(body);
        }
    }
}
