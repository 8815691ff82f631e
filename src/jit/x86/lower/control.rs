//! Control flow. What all active lanes do together is a real jump, and the rest is masks.
//!
//! Lanes wait at the ends of *masked* scopes: the arms of a divergent `if`, and divergent blocks. Lanes
//! that jump to such a block blend their values into its results. Whenever no lane is left, a real jump
//! goes to the end of the nearest masked scope, so that loads, calls and loops always have a lane.

use smallvec::SmallVec;

use super::Lowering;
use crate::jit::ir::{Label, Node, Op, Type, Unary, Value, jump_to, walk};
use crate::jit::x86::code::{Address, Operation, Step, Target, Virtual, Virtuals};
use crate::jit::x86::form::Class;
use crate::jit::x86::layout;
use crate::jit::x86::opcodes::{self as x, Condition};

/// Code that costs no more than this is run with no lane, which is cheaper than a branch that may miss.
const CHEAP: u32 = 12;

type Labels = SmallVec<[Label; 2]>;

#[derive(Default)]
pub struct Scope {
    label: Option<Label>,
    /// Of a masked scope.
    end: Option<Target>,
    /// The divergent blocks that lanes have left it for, while other lanes went on.
    departures: Labels,
}

pub enum Destination<'f> {
    /// A loop that loses lanes takes the mask as its last parameter.
    Direct {
        target: Target,
        parameters: &'f [Value],
        takes_mask: bool,
    },
    Masked {
        arrived: Virtual,
        results: Vec<Blended>,
    },
}

/// A result of a divergent block.
pub struct Blended {
    registers: Virtuals,
    is_written: bool,
    /// A value from before the block that the registers start with, so that jumps need not give it.
    preset: Option<Value>,
}

impl<'f> Lowering<'f> {
    /// Lowers nodes, and says whether any lane may reach their end.
    pub fn region(&mut self, nodes: &'f [Node]) -> bool {
        nodes.iter().enumerate().all(|(index, node)| {
            if self.may_be_empty && self.cost(&nodes[index..], CHEAP).is_none() {
                self.skip_if_empty();
            }
            let continues = match node {
                Node::Instruction(value) => {
                    self.instruction(*value);
                    true
                }
                Node::If { condition, then, otherwise } if self.is_uniform(*condition) => {
                    self.uniform_if(*condition, then, otherwise)
                }
                Node::If { condition, then, otherwise } => self.divergent_if(*condition, then, otherwise),
                Node::Block { label, results, body } if self.divergence.is_divergent(*label) => {
                    self.divergent_block(*label, results, body);
                    true
                }
                Node::Block { label, results, body } => {
                    self.uniform_block(*label, results, body);
                    true
                }
                Node::Loop { label, parameters, initial, polled, body } => {
                    self.repeat(*label, parameters, initial, *polled, body);
                    false
                }
                Node::Jump { target, arguments } => {
                    self.leave(*target, arguments);
                    false
                }
            };
            continues && self.is_reachable()
        })
    }

    /// What is left of a budget after nodes that are harmless with no lane active.
    fn cost(&self, nodes: &[Node], budget: u32) -> Option<u32> {
        nodes.iter().try_fold(budget, |budget, node| match node {
            Node::Instruction(value) => {
                budget.checked_sub(self.function[*value].op.speculation_cost()?.max(1))
            }
            Node::If { condition, then, otherwise } if !self.is_uniform(*condition) => {
                self.cost(otherwise, self.cost(then, budget.checked_sub(1)?)?)
            }
            // A branch would save a few blends, and miss whenever a lane leaves.
            Node::Jump { target, arguments } if self.is_masked(*target) => {
                budget.checked_sub(arguments.len() as u32 / 2)
            }
            _ => None,
        })
    }

    fn is_masked(&self, label: Label) -> bool {
        matches!(self.destinations[label.0 as usize], Some(Destination::Masked { .. }))
    }

    fn skip_if_empty(&mut self) {
        if let Some((active, end)) = self.active.zip(self.scopes.iter().rev().find_map(|scope| scope.end)) {
            self.set_flags(x::MASK_TEST, (active, active));
            self.branch(Condition::Equal, end, &[]);
        }
        self.may_be_empty = false;
    }

    /// Lowers a region in a scope of its own, and gives back the mask that it started with.
    fn scoped(&mut self, scope: Scope, body: &'f [Node]) -> (bool, Labels) {
        let entry = (self.active, self.may_be_empty);
        self.scopes.push(scope);
        let continues = self.region(body);
        (self.active, self.may_be_empty) = entry;
        let Scope { label, mut departures, .. } = self.scopes.pop().unwrap_or_default();
        departures.retain(|departure| Some(*departure) != label);
        (continues, departures)
    }

    fn note_departure(scope: Option<&mut Scope>, label: Label) {
        if let Some(scope) = scope.filter(|scope| !scope.departures.contains(&label)) {
            scope.departures.push(label);
        }
    }

    /// After a construct, takes the lanes that have left it for good out of the mask.
    fn go_on_without(&mut self, departures: &[Label]) {
        for &label in departures {
            Self::note_departure(self.scopes.last_mut(), label);
            if let (Some(Destination::Masked { arrived, .. }), true) =
                (&self.destinations[label.0 as usize], self.is_reachable())
            {
                (self.active, self.may_be_empty) = (Some(self.exclude(*arrived, self.active)), true);
            }
        }
    }

    fn uniform_if(&mut self, condition: Value, then: &'f [Node], otherwise: &'f [Node]) -> bool {
        if let ([Node::Jump { target, arguments }], []) = (then, otherwise)
            && let Some((target, arguments)) = self.direct_edge(*target, arguments)
        {
            self.branch(self.test(condition), target, &arguments);
            return true;
        }
        let (second, end) = (self.target(&[]), self.target(&[]));
        self.branch(!self.test(condition), second, &[]);
        let (_, mut departures) = self.scoped(Scope::default(), then);
        if !otherwise.is_empty() {
            self.jump(end, &[]);
        }
        self.bind(second);
        departures.extend(self.scoped(Scope::default(), otherwise).1);
        self.bind(end);
        self.go_on_without(&departures);
        true
    }

    fn arm(&mut self, mask: Virtual, body: &'f [Node]) -> (bool, Labels) {
        if body.is_empty() {
            return (true, Labels::new());
        }
        let (entry, end) = ((self.active, self.may_be_empty), self.target(&[]));
        (self.active, self.may_be_empty) = (Some(mask), true);
        let outcome = self.scoped(Scope { end: Some(end), ..Scope::default() }, body);
        self.bind(end);
        (self.active, self.may_be_empty) = entry;
        outcome
    }

    fn divergent_if(&mut self, condition: Value, then: &'f [Node], otherwise: &'f [Node]) -> bool {
        let negated = self.function[condition].op == Op::Unary(Unary::Not);
        let tested = self.vector(if negated { self.function[condition].operands[0] } else { condition });
        let mask = |this: &Self, holds: bool| match holds != negated {
            true => this.restrict(tested, this.active),
            false => this.exclude(tested, this.active),
        };
        let (then_continues, mut departures) = self.arm(mask(self, true), then);
        let others = mask(self, false);
        let (otherwise_continues, more) = self.arm(others, otherwise);
        let only_others = !then_continues && more.is_empty();
        departures.extend(more);
        self.go_on_without(&departures);
        if only_others {
            (self.active, self.may_be_empty) = (Some(others), true);
        }
        then_continues || otherwise_continues
    }

    /// New registers for the form in which a parameter travels.
    fn carriers(&self, parameter: Value) -> Virtuals {
        let vector = || self.register(Class::Vector);
        match (self.ty(parameter), self.divergence.stride(parameter)) {
            (Type::F32, Some(_)) => [self.mark_uniform(vector())][..].into(),
            (_, Some(_)) => [self.register(Class::General)][..].into(),
            (Type::Bool, None) => [self.register(self.mask_class())][..].into(),
            (ty, None) => (0..=u8::from(ty.is_wide())).map(|_| vector()).collect(),
        }
    }

    fn travels_as_scalar(&self, parameter: Value) -> bool {
        self.ty(parameter) != Type::F32 && self.divergence.stride(parameter).is_some()
    }

    fn carry(&self, parameters: &[Value], arguments: &[Value]) -> Virtuals {
        let carry = |(&parameter, &argument): (&Value, &Value)| match self.travels_as_scalar(parameter) {
            true => [self.scalar(argument)][..].into(),
            false => self.words(argument),
        };
        parameters.iter().zip(arguments).flat_map(carry).collect()
    }

    fn receive(&mut self, parameter: Value, registers: &[Virtual]) {
        let forms = match self.travels_as_scalar(parameter) {
            true => self.forms_of_scalar(parameter, registers[0]),
            false => self.forms_of_words(parameter, registers),
        };
        self.define_value(parameter, forms);
    }

    fn direct_edge(&self, label: Label, arguments: &[Value]) -> Option<(Target, Virtuals)> {
        let Some(Destination::Direct { target, parameters, takes_mask }) =
            self.destinations[label.0 as usize]
        else {
            return None;
        };
        let mut arguments = self.carry(parameters, arguments);
        arguments.extend(takes_mask.then(|| self.active_mask()));
        Some((target, arguments))
    }

    pub fn active_mask(&self) -> Virtual {
        self.active.unwrap_or_else(|| self.constant_mask(true))
    }

    fn uniform_block(&mut self, label: Label, results: &'f [Value], body: &'f [Node]) {
        let carriers: Vec<_> = results.iter().map(|&result| self.carriers(result)).collect();
        let target = self.target(&carriers.iter().flatten().copied().collect::<Virtuals>());
        self.destinations[label.0 as usize] =
            Some(Destination::Direct { target, parameters: results, takes_mask: false });
        let (_, departures) = self.scoped(Scope::default(), body);
        self.bind(target);
        if self.is_reachable() {
            results.iter().zip(&carriers).for_each(|(&result, registers)| self.receive(result, registers));
        }
        self.go_on_without(&departures);
    }

    fn make_mutable(&self, register: Virtual) -> Virtual {
        self.describe(register, |register| register.mutable = true);
        register
    }

    fn overwrite(&self, result: &mut Blended, words: &[Virtual]) {
        result.registers.iter().zip(words).for_each(|(&to, &from)| self.push(Step::Copy { to, from }));
        result.is_written = true;
    }

    fn divergent_block(&mut self, label: Label, results: &'f [Value], body: &'f [Node]) {
        let last = jump_to(label, body).unwrap_or_default();
        let prepare = |(index, &result): (usize, &Value)| {
            let registers =
                self.carriers(result).into_iter().map(|register| self.make_mutable(register)).collect();
            let preset = last.get(index).copied().filter(|&value| self.is_defined(value));
            let mut result = Blended { registers, is_written: false, preset };
            preset.inspect(|&preset| self.overwrite(&mut result, &self.words(preset)));
            result
        };
        let blended = results.iter().enumerate().map(prepare).collect();
        let (arrived, end) = (self.make_mutable(self.copy(self.constant_mask(false))), self.target(&[]));
        self.destinations[label.0 as usize] = Some(Destination::Masked { arrived, results: blended });
        let (_, departures) =
            self.scoped(Scope { label: Some(label), end: Some(end), ..Scope::default() }, body);
        self.bind(end);
        if let (Some(Destination::Masked { results: blended, .. }), true) =
            (self.destinations[label.0 as usize].take(), self.is_reachable())
        {
            results
                .iter()
                .zip(blended)
                .for_each(|(&result, blended)| self.receive(result, &blended.registers));
        }
        self.go_on_without(&departures);
    }

    fn is_defined(&self, value: Value) -> bool {
        let forms = self.forms(value);
        let is_leaf = matches!(self.function[value].op, Op::Constant(_) | Op::Argument(_) | Op::LaneIndex);
        is_leaf || forms.scalar.is_some() || forms.vector.is_some() || forms.wide.is_some()
    }

    /// Results that a loop blends into must exist before it.
    fn start_results_of_jumps_in(&mut self, body: &[Node]) {
        let mut destinations = std::mem::take(&mut self.destinations);
        walk(body, &mut |node| {
            let Node::Jump { target, .. } = node else { return };
            let Some(Destination::Masked { results, .. }) = &mut destinations[target.0 as usize] else {
                return;
            };
            for result in results.iter_mut().filter(|result| !result.is_written) {
                let is_mask = self.describe(result.registers[0], |register| register.class == Class::Mask);
                self.overwrite(result, &[if is_mask { self.constant_mask(false) } else { self.splat(0) }; 2]);
            }
        });
        self.destinations = destinations;
    }

    fn repeat(
        &mut self,
        label: Label,
        parameters: &'f [Value],
        initial: &[Value],
        polled: bool,
        body: &'f [Node],
    ) {
        self.start_results_of_jumps_in(body);
        let carriers: Vec<_> = parameters.iter().map(|&parameter| self.carriers(parameter)).collect();
        let mask = self.divergence.is_divergent(label).then(|| self.register(self.mask_class()));
        let target = self.target(&carriers.iter().flatten().copied().chain(mask).collect::<Virtuals>());
        self.destinations[label.0 as usize] =
            Some(Destination::Direct { target, parameters, takes_mask: mask.is_some() });
        let initial = self.direct_edge(label, initial).map(|edge| edge.1).unwrap_or_default();
        self.push(Step::Loop { target, initial });
        self.depth += 1;
        self.active = mask.or(self.active);
        parameters
            .iter()
            .zip(&carriers)
            .for_each(|(&parameter, registers)| self.receive(parameter, registers));
        if polled {
            self.set_flags(x::CMP_IMMEDIATE.of(false), (Address::at(self.header_field(layout::CANCEL)), 0));
            self.branch(Condition::NotEqual, self.cancelled, &[]);
        }
        let (_, departures) = self.scoped(Scope::default(), body);
        self.depth -= 1;
        self.push(Step::EndLoop);
        self.go_on_without(&departures);
    }

    fn leave(&mut self, label: Label, arguments: &[Value]) {
        if let Some((target, arguments)) = self.direct_edge(label, arguments) {
            return self.jump(target, &arguments);
        }
        let mut destination = self.destinations[label.0 as usize].take();
        if let Some(Destination::Masked { arrived, results }) = &mut destination {
            for (result, &argument) in results.iter_mut().zip(arguments) {
                self.give(result, argument);
            }
            self.define(Operation {
                result: Some(*arrived),
                ..self.plain(x::MASK_OR, (*arrived, self.active_mask()))
            });
        }
        self.destinations[label.0 as usize] = destination;
        let Some(nearest) = self.scopes.iter().rposition(|scope| scope.end.is_some()) else { return };
        Self::note_departure(self.scopes.get_mut(nearest), label);
        if let Some(end) = self.scopes[nearest].end.filter(|_| nearest + 1 < self.scopes.len()) {
            self.jump(end, &[]);
        }
    }

    /// The first jump may write every lane: those that come later blend theirs in.
    fn give(&self, result: &mut Blended, argument: Value) {
        if result.preset == Some(argument) {
            return;
        }
        let words = self.words(argument);
        let Some(active) = self.active.filter(|_| result.is_written) else {
            return self.overwrite(result, &words);
        };
        for (&register, &word) in result.registers.iter().zip(&words) {
            let blend = match self.ty(argument) {
                Type::Bool => self.blend_masks(active, word, register),
                _ => self.blend(active, word, register),
            };
            self.define(Operation { result: Some(register), ..blend });
        }
    }
}
