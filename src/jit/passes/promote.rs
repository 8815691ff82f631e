//! Turns locals with constant indices, and values that are used after their region, into parameters.
//!
//! Both are *variables* here. A survey numbers the nodes and notes where each variable is declared,
//! written and last read. A construct then carries just the variables that are declared before it,
//! written in it and read later, so the rewrite is one walk with no fixed point.

use std::ops::Range;

use rustc_hash::FxHashMap;
use thin_vec::thin_vec;

use super::Editor;
use crate::jit::ir::{Convert, Function, Label, Local, Node, Op, Region, Type, Value, Values, jump_to, walk};

/// Says whether each local can be promoted, or `None` if it is unused.
fn promotable(function: &Function) -> Vec<Option<bool>> {
    let mut verdicts = vec![None; function.locals.len()];
    walk(&function.body, &mut |node| {
        let &Node::Instruction(value) = node else { return };
        let (Local(local), fits) = match function[value].op {
            Op::Get(local) | Op::Set(local) => {
                (local, function.constant(function[value].operands[0]).is_some())
            }
            Op::Call(_, local) => (local, false),
            _ => return,
        };
        *verdicts[local as usize].get_or_insert(true) &= fits;
    });
    verdicts
}

pub fn has_work(function: &Function) -> bool {
    promotable(function).contains(&Some(true))
}

pub fn run(editor: &mut Editor) {
    let function = &editor.function;
    let values = function.instructions.len();
    let mut surveyor = Surveyor {
        function,
        declared: vec![0; function.locals.len()],
        elements: FxHashMap::default(),
        definitions: vec![(0, 0); values],
        regions: Vec::new(),
        loops: Vec::new(),
        position: 0,
        survey: Survey {
            promoted: promotable(function).iter().map(|verdict| verdict.unwrap_or(true)).collect(),
            accessed: vec![None; values],
            escaping: vec![None; values],
            jumps: vec![0; function.labels as usize],
            ..Survey::default()
        },
    };
    surveyor.region(&function.body);
    let mut survey = surveyor.survey;
    survey.writes.sort_unstable();
    let mut rewriter = Rewriter {
        current: vec![None; survey.variables.len()],
        seen: vec![false; survey.variables.len()],
        replacements: (0..values as u32).map(Value).collect(),
        targets: (0..function.labels).map(|label| (Label(label), Vec::new())).collect(),
        trail: Vec::new(),
        constructs: 0,
        survey,
        editor,
    };
    let body = std::mem::take(&mut rewriter.editor.function.body);
    rewriter.editor.function.body = rewriter.region(body, None);
}

struct PromotedVariable {
    ty: Type,
    declared: u32,
    last_read: u32,
    /// The outermost loop round the last read that the variable outlives: it may be read until that ends.
    read_in_loop: Option<usize>,
}

#[derive(Default)]
struct Survey {
    promoted: Vec<bool>,
    variables: Vec<PromotedVariable>,
    /// The variable of each `Get` and `Set` that is promoted and in range.
    accessed: Vec<Option<u32>>,
    /// The variable of each value that is used after its region.
    escaping: Vec<Option<u32>>,
    /// The position and the variable of each write.
    writes: Vec<(u32, u32)>,
    /// The positions of each `If`, `Block` and `Loop`, in the order in which they start.
    spans: Vec<Range<u32>>,
    jumps: Vec<u32>,
}

struct Surveyor<'f> {
    function: &'f Function,
    survey: Survey,
    position: u32,
    /// The position of each local's latest declaration.
    declared: Vec<u32>,
    /// Variables by declaration, index and integer type: a float shares one with its bits.
    elements: FxHashMap<(u32, u64, Type), u32>,
    /// The position of each value, and the depth of its region.
    definitions: Vec<(u32, u32)>,
    /// Where each open region starts.
    regions: Vec<u32>,
    /// The open loops, as indices of spans.
    loops: Vec<usize>,
}

impl Surveyor<'_> {
    fn tick(&mut self) -> u32 {
        self.position += 1;
        self.position
    }

    fn read(&mut self, variable: u32) {
        let Survey { variables, spans, .. } = &mut self.survey;
        let variable = &mut variables[variable as usize];
        variable.last_read = self.position;
        variable.read_in_loop =
            self.loops.iter().copied().find(|&span| spans[span].start > variable.declared);
    }

    fn use_value(&mut self, value: Value) {
        let (defined, depth) = self.definitions[value.0 as usize];
        if depth == 0 || self.regions.get(depth as usize).is_some_and(|&start| start < defined) {
            return;
        }
        let declared = self.regions[self.regions.partition_point(|&start| start < defined) - 1];
        let Survey { variables, escaping, writes, .. } = &mut self.survey;
        let variable = *escaping[value.0 as usize].get_or_insert_with(|| {
            variables.push(PromotedVariable {
                ty: self.function[value].ty,
                declared,
                last_read: 0,
                read_in_loop: None,
            });
            writes.push((defined, variables.len() as u32 - 1));
            variables.len() as u32 - 1
        });
        variables[variable as usize].declared = variables[variable as usize].declared.min(declared);
        self.read(variable);
    }

    fn instruction(&mut self, value: Value) {
        let instruction = &self.function[value];
        instruction.operands.iter().for_each(|&operand| self.use_value(operand));
        self.definitions[value.0 as usize] = (self.position, self.regions.len() as u32 - 1);
        match instruction.op {
            Op::Declare(Local(local)) => self.declared[local as usize] = self.position,
            Op::Get(Local(local)) | Op::Set(Local(local)) if self.survey.promoted[local as usize] => {
                let length = self.function.locals[local as usize].into();
                let index = self.function.constant(instruction.operands[0]);
                let Some(index) = index.filter(|&index| index < length) else { return };
                let (ty, declared) = (instruction.ty, self.declared[local as usize]);
                let variables = &mut self.survey.variables;
                let variable = *self.elements.entry((declared, index, ty.bits())).or_insert_with(|| {
                    variables.push(PromotedVariable { ty, declared, last_read: 0, read_in_loop: None });
                    variables.len() as u32 - 1
                });
                self.survey.accessed[value.0 as usize] = Some(variable);
                match instruction.op {
                    Op::Get(_) => self.read(variable),
                    _ => self.survey.writes.push((self.position, variable)),
                }
            }
            _ => {}
        }
    }

    fn construct(&mut self, regions: &[&Region], is_loop: bool) {
        let span = self.survey.spans.len();
        self.survey.spans.push(self.position..self.position);
        self.loops.extend(is_loop.then_some(span));
        regions.iter().for_each(|region| self.region(region));
        self.loops.pop_if(|_| is_loop);
        self.survey.spans[span].end = self.tick();
    }

    // Parameters, and the values given to them, come from an earlier run, after which nothing escapes.
    fn region(&mut self, region: &Region) {
        let start = self.tick();
        self.regions.push(start);
        for node in region {
            self.tick();
            match node {
                Node::Instruction(value) => self.instruction(*value),
                Node::If { condition, then, otherwise } => {
                    self.use_value(*condition);
                    self.construct(&[then, otherwise], false);
                }
                Node::Block { body, .. } => self.construct(&[body], false),
                Node::Loop { body, .. } => self.construct(&[body], true),
                Node::Jump { target, .. } => self.survey.jumps[target.0 as usize] += 1,
            }
        }
        self.regions.pop();
    }
}

/// Whether a lane may reach the end of a region in normal form.
fn can_end(region: &[Node]) -> bool {
    match region.last() {
        Some(Node::Jump { .. } | Node::Loop { .. }) => false,
        Some(Node::If { then, otherwise, .. }) => can_end(then) || can_end(otherwise),
        _ => true,
    }
}

/// A label to jump to, and the variables that it takes.
type OpenLabel = (Label, Vec<u32>);

struct Rewriter<'e> {
    editor: &'e mut Editor,
    survey: Survey,
    /// Each variable's value. `None` is zero.
    current: Vec<Option<Value>>,
    /// Earlier values, to restore at the end of a region.
    trail: Vec<(u32, Option<Value>)>,
    replacements: Values,
    /// What a jump to each of the original labels becomes.
    targets: Vec<OpenLabel>,
    constructs: usize,
    seen: Vec<bool>,
}

impl Rewriter<'_> {
    fn write(&mut self, variable: u32, value: Value) {
        self.trail.push((variable, self.current[variable as usize].replace(value)));
    }

    fn read(&mut self, variable: u32) -> Value {
        let ty = self.survey.variables[variable as usize].ty;
        self.current[variable as usize].unwrap_or_else(|| self.editor.constant(ty, 0))
    }

    fn resolve(&mut self, value: Value) -> Value {
        match self.survey.escaping[value.0 as usize] {
            Some(variable) => self.read(variable),
            None => self.replacements[value.0 as usize],
        }
    }

    /// The original values of an edge, then the variables' values.
    fn arguments(&mut self, mut values: Values, variables: &[u32]) -> Values {
        values.iter_mut().for_each(|value| *value = self.resolve(*value));
        values.extend(variables.iter().map(|&variable| self.read(variable)));
        values
    }

    /// Gives each variable a new parameter as its value.
    fn parameters(&mut self, mut values: Values, variables: &[u32]) -> Values {
        for &variable in variables {
            let parameter = self.editor.add(Op::Parameter, self.survey.variables[variable as usize].ty, &[]);
            self.write(variable, parameter);
            values.push(parameter);
        }
        values
    }

    /// The variables from before a span that it writes, and that may be read after `position`.
    fn carried(&mut self, span: &Range<u32>, position: u32) -> Vec<u32> {
        let Survey { writes, variables, spans, .. } = &self.survey;
        let first = writes.partition_point(|&(at, _)| at < span.start);
        let mut carried = Vec::new();
        for &(_, index) in writes[first..].iter().take_while(|&&(at, _)| at < span.end) {
            let variable = &variables[index as usize];
            let until = variable.read_in_loop.map_or(variable.last_read, |span| spans[span].end);
            if variable.declared < span.start && until > position && !self.seen[index as usize] {
                self.seen[index as usize] = true;
                carried.push(index);
            }
        }
        carried.iter().for_each(|&index| self.seen[index as usize] = false);
        carried
    }

    /// The next construct's span, and the variables that come out of it.
    fn next_construct(&mut self) -> (Range<u32>, Vec<u32>) {
        let span = self.survey.spans[self.constructs].clone();
        self.constructs += 1;
        let results = self.carried(&span, span.end);
        (span, results)
    }

    fn cast(&mut self, value: Value, ty: Type, out: &mut Region) -> Value {
        if self.editor.function[value].ty == ty {
            return value;
        }
        let cast = self.editor.add(Op::Convert(Convert::Bitcast), ty, &[value]);
        out.push(Node::Instruction(cast));
        cast
    }

    fn instruction(&mut self, value: Value, out: &mut Region) {
        for index in 0..self.editor.function[value].operands.len() {
            self.editor.function[value].operands[index] =
                self.resolve(self.editor.function[value].operands[index]);
        }
        let (op, ty) = (self.editor.function[value].op, self.editor.function[value].ty);
        let promoted = matches!(op, Op::Declare(Local(local)) | Op::Get(Local(local)) | Op::Set(Local(local))
            if self.survey.promoted[local as usize]);
        match (op, self.survey.accessed[value.0 as usize]) {
            _ if !promoted => out.push(Node::Instruction(value)),
            (Op::Get(_), None) => self.replacements[value.0 as usize] = self.editor.constant(ty, 0),
            (Op::Get(_), Some(variable)) => {
                let held = self.read(variable);
                self.replacements[value.0 as usize] = self.cast(held, ty, out);
            }
            (_, Some(variable)) => {
                let given = self.editor.function[value].operands[1];
                let held = self.cast(given, self.survey.variables[variable as usize].ty, out);
                self.write(variable, held);
            }
            (_, None) => {}
        }
        if let Some(variable) = self.survey.escaping[value.0 as usize] {
            self.write(variable, self.replacements[value.0 as usize]);
        }
    }

    fn undo(&mut self, length: usize) {
        for (variable, value) in self.trail.drain(length..).rev() {
            self.current[variable as usize] = value;
        }
    }

    /// Rewrites a region. Reaching its end becomes a jump to `exit`, if there is one.
    fn region(&mut self, region: Region, exit: Option<&OpenLabel>) -> Region {
        let trail = self.trail.len();
        let mut out = Region::with_capacity(region.len() + 1);
        for node in region {
            match node {
                Node::Instruction(value) => self.instruction(value, &mut out),
                Node::If { condition, then, otherwise } => out.push(self.branch(condition, then, otherwise)),
                Node::Block { label, results, body } => {
                    let exit = (label, self.next_construct().1);
                    self.targets[label.0 as usize] = exit.clone();
                    let body = self.region(body, Some(&exit));
                    out.push(Node::Block { label, results: self.parameters(results, &exit.1), body });
                }
                Node::Loop { label, parameters, initial, polled, body } => {
                    out.push(self.repeat(label, parameters, initial, polled, body));
                }
                Node::Jump { target: Label(label), arguments } => {
                    let (target, variables) =
                        std::mem::replace(&mut self.targets[label as usize], (Label(0), vec![]));
                    out.push(Node::Jump { target, arguments: self.arguments(arguments, &variables) });
                    self.targets[label as usize] = (target, variables);
                }
            }
        }
        if let Some((target, variables)) = exit.filter(|_| can_end(&out)) {
            out.push(Node::Jump { target: *target, arguments: self.arguments(Values::new(), variables) });
        }
        self.undo(trail);
        out
    }

    fn branch(&mut self, condition: Value, then: Region, otherwise: Region) -> Node {
        let condition = self.resolve(condition);
        let (_, variables) = self.next_construct();
        // What only an arm that jumps away has written does not come out at the end.
        let merges = |arm: &Region| arm.last().is_some_and(|last| !last.is_jump());
        let exit = (!variables.is_empty() && (merges(&then) || merges(&otherwise)))
            .then(|| (self.editor.label(), variables));
        let [then, otherwise] = [then, otherwise].map(|arm| self.region(arm, exit.as_ref()));
        let branch = Node::If { condition, then, otherwise };
        match exit {
            Some((label, variables)) => Node::Block {
                label,
                results: self.parameters(Values::new(), &variables),
                body: thin_vec![branch],
            },
            None => branch,
        }
    }

    /// A loop that is not in normal form becomes `block exit { loop { block next { .. }; jump loop } }`.
    fn repeat(&mut self, label: Label, old: Values, initial: Values, polled: bool, body: Region) -> Node {
        let (span, results) = self.next_construct();
        let carried = self.carried(&span, span.start);
        let initial = self.arguments(initial, &carried);
        let trail = self.trail.len();
        let parameters = self.parameters(old, &carried);
        if jump_to(label, &body).is_some() && self.survey.jumps[label.0 as usize] == 1 {
            self.targets[label.0 as usize] = (label, carried);
            let body = self.region(body, None);
            self.undo(trail);
            return Node::Loop { label, parameters, initial, polled, body };
        }
        let (exit, next) = ((self.editor.label(), results), self.editor.label());
        self.targets[label.0 as usize] = (next, carried.clone());
        let body = self.region(body, Some(&exit));
        let arguments = self.parameters(Values::new(), &carried);
        let body = thin_vec![
            Node::Block { label: next, results: arguments.clone(), body },
            Node::Jump { target: label, arguments },
        ];
        self.undo(trail);
        let body = thin_vec![Node::Loop { label, parameters, initial, polled, body }];
        Node::Block { label: exit.0, results: self.parameters(Values::new(), &exit.1), body }
    }
}
