//! Finds the functions in which an invocation may wait in a loop for another to write memory.

use rustc_hash::FxHashSet;

use super::ir::{Function, Label, Local, Node, Op, Region, Value};

/// Whether the end of some loop depends on a value that is `polled`: read in a loop from memory that another
/// invocation may write meanwhile. The function is as it was built. The answer errs toward yes.
pub fn may_spin(function: &Function, polled: &[Value]) -> bool {
    let mut search = Search {
        function,
        values: polled.iter().copied().collect(),
        locals: FxHashSet::default(),
        open: Vec::new(),
        polled: polled.iter().copied().collect(),
        changed: true,
        spins: false,
    };
    while std::mem::take(&mut search.changed) && !search.spins {
        search.region(&function.body, false);
    }
    search.spins
}

struct Search<'f> {
    function: &'f Function,
    polled: FxHashSet<Value>,
    /// The values that depend on polled ones.
    values: FxHashSet<Value>,
    /// The locals that depend on polled values.
    locals: FxHashSet<Local>,
    /// The open blocks and loops, innermost last.
    open: Vec<OpenConstruct>,
    changed: bool,
    spins: bool,
}

#[derive(Default)]
struct OpenConstruct {
    label: Option<Label>,
    /// The construct holds a polled value.
    polls: bool,
    /// Polled values decide which lanes jump to it, and so which run the rest of its body.
    is_target: bool,
    /// Polled values decide which lanes jump to it or out of it.
    is_steered: bool,
}

impl Search<'_> {
    /// `is_steered` says that polled values decide which lanes enter the region.
    fn region(&mut self, region: &Region, is_steered: bool) {
        for node in region {
            let is_steered = is_steered || self.open.iter().any(|construct| construct.is_target);
            match node {
                &Node::Instruction(value) => self.instruction(value, is_steered),
                Node::If { condition, then, otherwise } => {
                    let is_steered = is_steered || self.values.contains(condition);
                    self.region(then, is_steered);
                    self.region(otherwise, is_steered);
                }
                &Node::Block { label, ref body, .. } | &Node::Loop { label, ref body, .. } => {
                    self.open.push(OpenConstruct { label: Some(label), ..OpenConstruct::default() });
                    self.region(body, is_steered);
                    let construct = self.open.pop().unwrap_or_default();
                    self.spins |=
                        matches!(node, Node::Loop { .. }) && construct.polls && construct.is_steered;
                }
                &Node::Jump { target, .. } if is_steered => {
                    for construct in self.open.iter_mut().rev() {
                        construct.is_steered = true;
                        if construct.label == Some(target) {
                            construct.is_target = true;
                            break;
                        }
                    }
                }
                Node::Jump { .. } => {}
            }
        }
    }

    fn instruction(&mut self, value: Value, is_steered: bool) {
        if self.polled.contains(&value) {
            self.open.iter_mut().for_each(|construct| construct.polls = true);
        }
        let instruction = &self.function[value];
        let inherits = instruction.operands.iter().any(|operand| self.values.contains(operand));
        self.changed |= match instruction.op {
            Op::Set(local) => (inherits || is_steered) && self.locals.insert(local),
            Op::Get(local) => (inherits || self.locals.contains(&local)) && self.values.insert(value),
            _ => inherits && self.values.insert(value),
        };
    }
}
