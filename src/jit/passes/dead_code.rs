//! Removes whatever no effect depends on: values, parameters, writes to unread locals, whole regions.
//!
//! Values, constructs and locals are the vertices of one graph of needs. Whatever is needed needs the
//! construct round it, an `if` needs its condition, and a label needs every jump to it.

use crate::jit::ir::{Function, Label, Local, Node, Op, Region, Value, Values};

pub fn run(function: &mut Function) {
    let values = function.instructions.len() as u32;
    let first_if = values + function.labels + function.locals.len() as u32;
    let mut graph = Graph {
        function,
        latest: vec![NONE; first_if as usize + 1],
        needs: Vec::with_capacity(values as usize * 2),
        parameters: vec![&[]; function.labels as usize],
        wanted: Vec::new(),
    };
    graph.region(&function.body, first_if);
    let needed = graph.search();
    let mut sweeper =
        Sweeper { needed, values, last_if: first_if, kept: vec![Vec::new(); function.labels as usize] };
    sweeper.region(&mut function.body);
}

const NONE: u32 = u32::MAX;

/// The vertices are the values, the labels, the locals, the function itself, and each `if` in order.
struct Graph<'f> {
    function: &'f Function,
    /// The head of each vertex's list in `needs`. An instruction's operands are not listed.
    latest: Vec<u32>,
    /// A vertex, and the next entry.
    needs: Vec<(u32, u32)>,
    parameters: Vec<&'f [Value]>,
    wanted: Vec<u32>,
}

impl<'f> Graph<'f> {
    fn need(&mut self, vertex: u32, needed: u32) {
        self.needs.push((needed, self.latest[vertex as usize]));
        self.latest[vertex as usize] = self.needs.len() as u32 - 1;
    }

    fn label(&self, label: Label) -> u32 {
        self.function.instructions.len() as u32 + label.0
    }

    fn local(&self, local: Local) -> u32 {
        self.label(Label(self.function.labels)) + local.0
    }

    fn pass(&mut self, label: Label, arguments: &[Value]) {
        for (parameter, argument) in self.parameters[label.0 as usize].iter().zip(arguments) {
            self.need(parameter.0, argument.0);
        }
    }

    fn labelled(&mut self, label: Label, parameters: &'f [Value], body: &'f Region, parent: u32) {
        let vertex = self.label(label);
        self.need(vertex, parent);
        parameters.iter().for_each(|parameter| self.need(parameter.0, vertex));
        self.parameters[label.0 as usize] = parameters;
        self.region(body, vertex);
    }

    fn region(&mut self, region: &'f Region, parent: u32) {
        for node in region {
            match *node {
                Node::Instruction(value) => {
                    self.need(value.0, parent);
                    let op = self.function[value].op;
                    match op {
                        Op::Declare(local) | Op::Set(local) => self.need(self.local(local), value.0),
                        Op::Get(local) | Op::Call(_, local) => self.need(value.0, self.local(local)),
                        _ => {}
                    }
                    if op.has_effect() && !matches!(op, Op::Declare(_) | Op::Set(_)) {
                        self.wanted.push(value.0);
                    }
                }
                Node::If { condition, ref then, ref otherwise } => {
                    let vertex = self.latest.len() as u32;
                    self.latest.push(NONE);
                    self.need(vertex, parent);
                    self.need(vertex, condition.0);
                    self.region(then, vertex);
                    self.region(otherwise, vertex);
                }
                Node::Block { label, ref results, ref body } => self.labelled(label, results, body, parent),
                Node::Loop { label, ref parameters, ref initial, polled, ref body } => {
                    self.labelled(label, parameters, body, parent);
                    self.pass(label, initial);
                    // Never ending is an effect.
                    self.wanted.extend(polled.then_some(self.label(label)));
                }
                Node::Jump { target, ref arguments } => {
                    self.need(self.label(target), parent);
                    self.pass(target, arguments);
                }
            }
        }
    }

    /// Most needs point to lower vertices, so one sweep downward meets them in the order of their memory.
    fn search(self) -> Vec<bool> {
        let (mut needed, mut passed) = (vec![false; self.latest.len()], Vec::new());
        self.wanted.iter().for_each(|&vertex| needed[vertex as usize] = true);
        for front in (0..self.latest.len()).rev() {
            let mut next = needed[front].then_some(front);
            while let Some(vertex) = next {
                let mut mark = |other: u32| {
                    if !std::mem::replace(&mut needed[other as usize], true) && other as usize > front {
                        passed.push(other as usize);
                    }
                };
                if let Some(instruction) = self.function.instructions.get(vertex) {
                    instruction.operands.iter().for_each(|operand| mark(operand.0));
                }
                let mut entry = self.latest[vertex];
                while let Some(&(other, following)) = self.needs.get(entry as usize) {
                    mark(other);
                    entry = following;
                }
                next = passed.pop();
            }
        }
        needed
    }
}

struct Sweeper {
    needed: Vec<bool>,
    values: u32,
    last_if: u32,
    /// Which parameters each label keeps.
    kept: Vec<Vec<bool>>,
}

impl Sweeper {
    fn drop_arguments(&self, label: Label, arguments: &mut Values) {
        let mut kept = self.kept[label.0 as usize].iter();
        arguments.retain(|_| kept.next() == Some(&true));
    }

    fn labelled(&mut self, label: Label, parameters: &mut Values, body: &mut Region) -> bool {
        self.kept[label.0 as usize] = parameters.iter().map(|value| self.needed[value.0 as usize]).collect();
        self.drop_arguments(label, parameters);
        self.region(body);
        self.needed[(self.values + label.0) as usize]
    }

    fn region(&mut self, region: &mut Region) {
        region.retain_mut(|node| match node {
            Node::Instruction(value) => self.needed[value.0 as usize],
            Node::If { then, otherwise, .. } => {
                self.last_if += 1;
                let needed = self.needed[self.last_if as usize];
                self.region(then);
                self.region(otherwise);
                needed
            }
            Node::Block { label, results, body } => self.labelled(*label, results, body),
            Node::Loop { label, parameters, initial, body, .. } => {
                let needed = self.labelled(*label, parameters, body);
                self.drop_arguments(*label, initial);
                needed
            }
            Node::Jump { target, arguments } => {
                self.drop_arguments(*target, arguments);
                true
            }
        });
    }
}
