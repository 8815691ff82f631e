//! Control flow. What all active lanes do together is a real jump, and the rest is masks.
//!
//! Lanes wait at the ends of *masked* scopes: the arms of a divergent `if`, and divergent blocks. Lanes
//! that jump to such a block blend their values into its results. Whenever no lane is left, a real jump
//! goes to the end of the nearest masked scope, so that loads, calls and loops always have a lane.

use smallvec::SmallVec;

use super::Lowering;
use super::lockstep::Masks;
use crate::jit::ir::{Label, MAX_VECTORS, Node, Op, Type, Unary, Value, jump_to, walk};
use crate::jit::machine::code::{Address, BranchTarget, Class, MachineInst, Virtual, Virtuals};
use crate::jit::machine::layout;
use crate::jit::machine::target::{Registers, Select, WordVectors};

/// Code that costs no more than this is run with no lane, which is cheaper than a branch that may miss.
const CHEAP: u32 = 12;

/// The divergent blocks that some lanes have jumped to.
type Departures = SmallVec<[Label; 2]>;

/// A region that is being lowered.
#[derive(Default)]
pub struct MaskScope {
    label: Option<Label>,
    /// The end of the scope, if it is masked.
    end: Option<BranchTarget>,
    /// The divergent blocks that lanes have left it for, while other lanes went on.
    departures: Departures,
}

/// What a jump to a label becomes.
pub enum Landing<'f, T: Select> {
    /// The jump is real. A loop that loses lanes takes the mask as its last parameter.
    Direct { target: BranchTarget, parameters: &'f [Value], takes_mask: bool },
    /// The lanes add themselves to those that have arrived, and blend their values into the results.
    Masked { arrived: Masks<T>, results: Vec<Blended<T>> },
}

/// The vectors of one value, for each vector of the function that has its own.
type AllWords<T> = SmallVec<[WordVectors<T>; MAX_VECTORS]>;

/// A result of a divergent block.
pub struct Blended<T: Select> {
    registers: AllWords<T>,
    is_written: bool,
    /// A value from before the block that the registers start with, so that jumps need not give it.
    preset: Option<Value>,
}

/// The registers in which the parameter of a block or a loop travels.
enum Carrier<T: Select> {
    Scalar(Virtual),
    Words(AllWords<T>),
}

fn parts<V: Registers>(vectors: &[V]) -> impl Iterator<Item = Virtual> {
    vectors.iter().flat_map(V::parts).copied()
}

/// Lists the registers of some parameters, as their label takes them.
fn flatten<T: Select>(carriers: &[Carrier<T>]) -> Virtuals {
    let mut registers = Virtuals::new();
    for carrier in carriers {
        match carrier {
            Carrier::Scalar(scalar) => registers.push(*scalar),
            Carrier::Words(all) => registers.extend(all.iter().flat_map(|words| parts(words))),
        }
    }
    registers
}

impl<'f, T: Select> Lowering<'f, T> {
    /// Lowers nodes, and says whether any lane may reach their end.
    pub(super) fn region(&mut self, nodes: &'f [Node]) -> bool {
        let mut lowered = 0;
        nodes.iter().enumerate().all(|(index, node)| {
            if index < lowered {
                return true;
            }
            if self.may_be_empty && self.cost(&nodes[index..], CHEAP).is_none() {
                self.skip_if_empty();
            }
            let continues = match node {
                Node::Instruction(_) => {
                    lowered = index + self.take_turns(&nodes[index..]);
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
                // In lockstep the results seldom have registers, so each blend is a load and a store too.
                let blends = arguments.len() as u32;
                budget.checked_sub(if self.vectors() > 1 { 3 * blends } else { blends / 2 })
            }
            _ => None,
        })
    }

    fn is_masked(&self, label: Label) -> bool {
        matches!(self.landings[label.0 as usize], Some(Landing::Masked { .. }))
    }

    fn skip_if_empty(&mut self) {
        if let Some((masks, end)) = self.masks.zip(self.scopes.iter().rev().find_map(|scope| scope.end)) {
            self.branch(T::test_empty(self, &masks[..self.vectors()]), end, &[]);
        }
        self.may_be_empty = false;
    }

    /// Lowers a region in a scope of its own, and gives back the mask that it started with.
    fn scoped(&mut self, scope: MaskScope, body: &'f [Node]) -> (bool, Departures) {
        let entry = (self.masks, self.may_be_empty);
        self.scopes.push(scope);
        let continues = self.region(body);
        (self.masks, self.may_be_empty) = entry;
        let MaskScope { label, mut departures, .. } = self.scopes.pop().unwrap_or_default();
        departures.retain(|departure| Some(*departure) != label);
        (continues, departures)
    }

    fn note_departure(scope: Option<&mut MaskScope>, label: Label) {
        if let Some(scope) = scope.filter(|scope| !scope.departures.contains(&label)) {
            scope.departures.push(label);
        }
    }

    /// After a construct, takes the lanes that have left it for good out of the mask.
    fn go_on_without(&mut self, departures: &[Label]) {
        for &label in departures {
            Self::note_departure(self.scopes.last_mut(), label);
            if let (Some(Landing::Masked { arrived, .. }), true) =
                (&self.landings[label.0 as usize], self.is_reachable())
            {
                let others = self.each_mask(|vector| T::exclude(self, arrived[vector], self.active()));
                (self.masks, self.may_be_empty) = (Some(others), true);
            }
        }
    }

    fn uniform_if(&mut self, condition: Value, then: &'f [Node], otherwise: &'f [Node]) -> bool {
        if let ([Node::Jump { target, arguments }], []) = (then, otherwise)
            && let Some((target, arguments)) = self.direct_edge(*target, arguments)
        {
            self.branch(T::test(self, condition), target, &arguments);
            return true;
        }
        let (second, end) = (self.branch_target(&[]), self.branch_target(&[]));
        self.branch(!T::test(self, condition), second, &[]);
        let (_, mut departures) = self.scoped(MaskScope::default(), then);
        if !otherwise.is_empty() {
            self.jump(end, &[]);
        }
        self.bind(second);
        departures.extend(self.scoped(MaskScope::default(), otherwise).1);
        self.bind(end);
        self.go_on_without(&departures);
        true
    }

    fn arm(&mut self, masks: Masks<T>, body: &'f [Node]) -> (bool, Departures) {
        if body.is_empty() {
            return (true, Departures::new());
        }
        let (entry, end) = ((self.masks, self.may_be_empty), self.branch_target(&[]));
        (self.masks, self.may_be_empty) = (Some(masks), true);
        let outcome = self.scoped(MaskScope { end: Some(end), ..MaskScope::default() }, body);
        self.bind(end);
        (self.masks, self.may_be_empty) = entry;
        outcome
    }

    fn divergent_if(&mut self, condition: Value, then: &'f [Node], otherwise: &'f [Node]) -> bool {
        let negated = self.function[condition].op == Op::Unary(Unary::Not);
        let tested = if negated { self.function[condition].operands[0] } else { condition };
        let mask = |this: &Self, holds: bool| {
            let keep = if holds != negated { T::restrict } else { T::exclude };
            this.each_mask(|_| keep(this, T::words(this, tested)[0], this.active()))
        };
        let (then_continues, mut departures) = self.arm(mask(self, true), then);
        let others = mask(self, false);
        let (otherwise_continues, more) = self.arm(others, otherwise);
        let only_others = !then_continues && more.is_empty();
        departures.extend(more);
        self.go_on_without(&departures);
        if only_others {
            (self.masks, self.may_be_empty) = (Some(others), true);
        }
        then_continues || otherwise_continues
    }

    /// Makes new registers for every lane of a value.
    fn new_words(&self, value: Value) -> AllWords<T> {
        let ty = self.ty(value);
        let class = if ty == Type::Bool { self.isa.mask_class() } else { Class::Vector };
        self.in_vectors(self.copies(value), |_| {
            (0..=u8::from(ty.is_wide())).map(|_| self.registers(class)).collect()
        })
    }

    fn new_masks(&self) -> Masks<T> {
        self.each_mask(|_| self.registers(self.isa.mask_class()))
    }

    fn travels_as_scalar(&self, parameter: Value) -> bool {
        self.ty(parameter) != Type::F32 && self.divergence.is_affine(parameter)
    }

    /// Makes new registers for the form in which a parameter travels.
    fn carrier(&self, parameter: Value) -> Carrier<T> {
        if self.travels_as_scalar(parameter) {
            return Carrier::Scalar(self.register(Class::General));
        }
        let words = self.new_words(parameter);
        if self.is_uniform(parameter) {
            T::mark_uniform(self, words[0][0]);
        }
        Carrier::Words(words)
    }

    fn carry(&self, parameters: &[Value], arguments: &[Value]) -> Virtuals {
        let mut registers = Virtuals::new();
        for (&parameter, &argument) in parameters.iter().zip(arguments) {
            match self.travels_as_scalar(parameter) {
                true => registers.push(T::scalar(self, argument)),
                false => {
                    _ = self.in_vectors(self.copies(parameter), |_| {
                        registers.extend(parts(&T::words(self, argument)))
                    })
                }
            }
        }
        registers
    }

    fn receive(&mut self, parameter: Value, carrier: &Carrier<T>) {
        let all = self.in_vectors(self.copies(parameter), |vector| match carrier {
            Carrier::Scalar(scalar) => T::forms_of_scalar(self, parameter, *scalar),
            Carrier::Words(words) => T::forms_of_words(self, parameter, &words[vector]),
        });
        for (vector, forms) in all.into_iter().enumerate().rev() {
            self.vector.set(vector);
            self.define_value(parameter, forms);
        }
    }

    fn direct_edge(&self, label: Label, arguments: &[Value]) -> Option<(BranchTarget, Virtuals)> {
        let Some(Landing::Direct { target, parameters, takes_mask }) = self.landings[label.0 as usize] else {
            return None;
        };
        let mut arguments = self.carry(parameters, arguments);
        if takes_mask {
            arguments.extend(parts(&self.each_vector(|_| self.active_mask())));
        }
        Some((target, arguments))
    }

    fn active_mask(&self) -> T::Vector {
        self.active().unwrap_or_else(|| T::constant_mask(self, true))
    }

    fn uniform_block(&mut self, label: Label, results: &'f [Value], body: &'f [Node]) {
        let carriers: Vec<_> = results.iter().map(|&result| self.carrier(result)).collect();
        let target = self.branch_target(&flatten(&carriers));
        self.landings[label.0 as usize] =
            Some(Landing::Direct { target, parameters: results, takes_mask: false });
        let (_, departures) = self.scoped(MaskScope::default(), body);
        self.bind(target);
        if self.is_reachable() {
            results.iter().zip(&carriers).for_each(|(&result, carrier)| self.receive(result, carrier));
        }
        self.go_on_without(&departures);
    }

    fn make_mutable(&self, vectors: &[T::Vector]) {
        parts(vectors).for_each(|register| self.describe(register, |register| register.mutable = true));
    }

    fn copy_vectors(&self, to: &[T::Vector], from: &[T::Vector]) {
        parts(to).zip(parts(from)).for_each(|(to, from)| self.push(MachineInst::Copy { to, from }));
    }

    /// Writes every lane of a result. `words` gives those of the vector under way.
    fn overwrite(&self, result: &mut Blended<T>, words: impl Fn() -> WordVectors<T>) {
        self.each_vector(|vector| self.copy_vectors(&result.registers[vector], &words()));
        result.is_written = true;
    }

    fn divergent_block(&mut self, label: Label, results: &'f [Value], body: &'f [Node]) {
        let last = jump_to(label, body).unwrap_or_default();
        let prepare = |(index, &result): (usize, &Value)| {
            let registers = self.new_words(result);
            registers.iter().for_each(|words| self.make_mutable(words));
            let preset = last.get(index).copied().filter(|&value| self.is_defined(value));
            let mut result = Blended { registers, is_written: false, preset };
            preset.inspect(|&preset| self.overwrite(&mut result, || T::words(self, preset)));
            result
        };
        let blended = results.iter().enumerate().map(prepare).collect();
        let (arrived, end) = (self.new_masks(), self.branch_target(&[]));
        self.make_mutable(&arrived);
        self.each_vector(|vector| self.copy_vectors(&[arrived[vector]], &[T::constant_mask(self, false)]));
        self.landings[label.0 as usize] = Some(Landing::Masked { arrived, results: blended });
        let (_, departures) =
            self.scoped(MaskScope { label: Some(label), end: Some(end), ..MaskScope::default() }, body);
        self.bind(end);
        if let (Some(Landing::Masked { results: blended, .. }), true) =
            (self.landings[label.0 as usize].take(), self.is_reachable())
        {
            results
                .iter()
                .zip(blended)
                .for_each(|(&result, blended)| self.receive(result, &Carrier::Words(blended.registers)));
        }
        self.go_on_without(&departures);
    }

    fn is_defined(&self, value: Value) -> bool {
        let forms = self.forms(value);
        self.function[value].op.is_leaf()
            || forms.scalar.is_some()
            || forms.vector.is_some()
            || forms.wide.is_some()
    }

    /// Results that a loop blends into must exist before it.
    fn start_results_of_jumps_in(&mut self, body: &[Node]) {
        let mut landings = std::mem::take(&mut self.landings);
        walk(body, &mut |node| {
            let Node::Jump { target, .. } = node else { return };
            let Some(Landing::Masked { results, .. }) = &mut landings[target.0 as usize] else {
                return;
            };
            for result in results.iter_mut().filter(|result| !result.is_written) {
                let is_mask = self
                    .describe(result.registers[0][0].parts()[0], |register| register.class == Class::Mask);
                let zero = if is_mask { T::constant_mask(self, false) } else { T::zero(self) };
                self.overwrite(result, || [zero; 2][..].into());
            }
        });
        self.landings = landings;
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
        let carriers: Vec<_> = parameters.iter().map(|&parameter| self.carrier(parameter)).collect();
        let masks = self.divergence.is_divergent(label).then(|| self.new_masks());
        let mut registers = flatten(&carriers);
        registers.extend(masks.iter().flat_map(|masks| parts(&masks[..self.vectors()])));
        let target = self.branch_target(&registers);
        self.landings[label.0 as usize] =
            Some(Landing::Direct { target, parameters, takes_mask: masks.is_some() });
        let initial = self.direct_edge(label, initial).map(|edge| edge.1).unwrap_or_default();
        self.push(MachineInst::Loop { target, initial });
        self.depth += 1;
        self.masks = masks.or(self.masks);
        parameters.iter().zip(&carriers).for_each(|(&parameter, carrier)| self.receive(parameter, carrier));
        if polled {
            let flag = Address::at(self.header_field(layout::CANCEL));
            self.branch(T::test_word(self, flag), self.cancelled, &[]);
        }
        let (_, departures) = self.scoped(MaskScope::default(), body);
        self.depth -= 1;
        self.push(MachineInst::EndLoop);
        self.go_on_without(&departures);
    }

    fn leave(&mut self, label: Label, arguments: &[Value]) {
        if let Some((target, arguments)) = self.direct_edge(label, arguments) {
            return self.jump(target, &arguments);
        }
        let mut landing = self.landings[label.0 as usize].take();
        if let Some(Landing::Masked { arrived, results }) = &mut landing {
            for (result, &argument) in results.iter_mut().zip(arguments) {
                self.give(result, argument);
            }
            self.each_vector(|vector| T::unite_into(self, arrived[vector], self.active_mask()));
        }
        self.landings[label.0 as usize] = landing;
        let Some(nearest) = self.scopes.iter().rposition(|scope| scope.end.is_some()) else { return };
        Self::note_departure(self.scopes.get_mut(nearest), label);
        if let Some(end) = self.scopes[nearest].end.filter(|_| nearest + 1 < self.scopes.len()) {
            self.jump(end, &[]);
        }
    }

    /// The first jump may write every lane: those that come later blend theirs in.
    fn give(&self, result: &mut Blended<T>, argument: Value) {
        if result.preset == Some(argument) {
            return;
        }
        let Some(masks) = self.masks.filter(|_| result.is_written) else {
            return self.overwrite(result, || T::words(self, argument));
        };
        self.each_vector(|vector| {
            for (&to, &from) in result.registers[vector].iter().zip(&T::words(self, argument)) {
                T::blend_into(self, to, from, masks[vector], self.ty(argument) == Type::Bool);
            }
        });
    }
}
