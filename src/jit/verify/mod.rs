//! Checks that a function is well formed. Tests and debug builds run it on the function as built and after
//! every pass, so a mistake is reported by the name of the pass that made it.
//!
//! These invariants always hold. Each has a variant of [`Invariant`].
//!
//! - **Indices.** Every value, label, local and entry of the address table that is named exists.
//! - **Single definition.** A value is defined once. A leaf stands in no region, and the parameters of blocks
//!   and loops are exactly the values whose operation is [`Op::Parameter`].
//! - **Definition before use.** An operand is a leaf, or is the result of an earlier node.
//! - **Types.** The operands and the result of an instruction fit its operation, as [`types`] lists. The
//!   condition of an `if` is a boolean.
//! - **Regions.** A jump is the last node of its region.
//! - **Labels.** A label names one block or loop, and a jump to it is inside that block or loop.
//! - **Arguments.** A jump, or the entry to a loop, gives each parameter one value of its type. No lane reaches
//!   the end of a block that has results.
//! - **Locals.** A local is used only after its declaration, and inside the region that holds the declaration.
//!
//! These hold from the first pass on, in [`Phase::Normal`].
//!
//! - **Scope.** A value is used only inside the region that defines it.
//! - **Loops.** A loop has one jump to its label, which is the last node of its body.
//! - **Uniformity.** [`Divergence`] finds the context of a call and the addresses of quads and rows uniform.
//!
//! All but the last are checked in one walk.

#[cfg(test)]
mod tests;
mod types;

use std::fmt::{self, Display, Formatter};

use super::divergence::Divergence;
use super::ir::{Function, Label, Local, Node, Op, Type, Value, jump_to};

/// How far a function has come, which decides the invariants that it must keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// No pass has run, so a value may be used after its region.
    Built,
    /// The function is in normal form.
    Normal,
}

/// One of the rules that the module's comment lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invariant {
    Indices,
    SingleDefinition,
    DefinitionBeforeUse,
    Types,
    Regions,
    Labels,
    Arguments,
    Locals,
    Scope,
    Loops,
    Uniformity,
}

/// The part of a function that breaks an invariant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Culprit {
    Value(Value),
    Label(Label),
}

/// The first broken invariant that the verifier met.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Violation {
    pub invariant: Invariant,
    culprit: Culprit,
}

impl Display for Violation {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self.culprit {
            Culprit::Value(Value(value)) => write!(out, "v{value}"),
            Culprit::Label(Label(label)) => write!(out, "L{label}"),
        }?;
        write!(out, " breaks the invariant {:?}", self.invariant)
    }
}

fn require(holds: bool, invariant: Invariant, culprit: Culprit) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(Violation { invariant, culprit }) }
}

/// Panics, in tests and debug builds, if `author` has left the function malformed.
#[inline]
pub fn debug_check(function: &Function, phase: Phase, author: &str) {
    if cfg!(any(test, debug_assertions))
        && let Err(violation) = verify(function, phase)
    {
        // Printing a function follows its indices.
        let text = if violation.invariant == Invariant::Indices { "" } else { &function.to_string() };
        panic!("{text}in {:?} after {author}, {violation}", function.name);
    }
}

/// Checks every invariant of the phase.
pub fn verify(function: &Function, phase: Phase) -> Result<(), Violation> {
    let mut verifier = Verifier {
        function,
        phase,
        values: vec![Availability::Undefined; function.instructions.len()],
        labels: vec![LabelState::Unbound; function.labels as usize],
        declarations: vec![0; function.locals.len()],
        must_be_uniform: Vec::new(),
    };
    verifier.leaves()?;
    verifier.region(&function.body)?;
    if phase == Phase::Normal && !verifier.must_be_uniform.is_empty() {
        let divergence = Divergence::new(function);
        for value in verifier.must_be_uniform {
            require(divergence.is_uniform(value), Invariant::Uniformity, Culprit::Value(value))?;
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Availability {
    Undefined,
    Available,
    /// The region that defines the value has ended.
    Ended,
}

#[derive(Clone, Copy)]
enum LabelState<'f> {
    Unbound,
    Open { parameters: &'f [Value], jumps: u32 },
    Closed,
}

struct Verifier<'f> {
    function: &'f Function,
    phase: Phase,
    values: Vec<Availability>,
    labels: Vec<LabelState<'f>>,
    /// How many declarations of each local the open regions hold.
    declarations: Vec<u32>,
    must_be_uniform: Vec<Value>,
}

impl<'f> Verifier<'f> {
    fn leaves(&mut self) -> Result<(), Violation> {
        for (instruction, index) in self.function.instructions.iter().zip(0..) {
            if instruction.op.is_leaf() {
                self.values[index as usize] = Availability::Available;
                self.signature(Value(index))?;
            }
        }
        Ok(())
    }

    fn availability(&self, value: Value) -> Result<Availability, Violation> {
        let missing = Violation { invariant: Invariant::Indices, culprit: Culprit::Value(value) };
        self.values.get(value.0 as usize).copied().ok_or(missing)
    }

    fn define(&mut self, value: Value, as_parameter: bool) -> Result<(), Violation> {
        let is_new = self.availability(value)? == Availability::Undefined;
        let fits = (self.function[value].op == Op::Parameter) == as_parameter;
        self.values[value.0 as usize] = Availability::Available;
        require(is_new && fits, Invariant::SingleDefinition, Culprit::Value(value))
    }

    /// Checks a use of a value, and gives its type.
    fn read(&self, value: Value) -> Result<Type, Violation> {
        let (availability, culprit) = (self.availability(value)?, Culprit::Value(value));
        let is_defined = availability != Availability::Undefined && self.function[value].op.has_result();
        require(is_defined, Invariant::DefinitionBeforeUse, culprit)?;
        require(
            availability == Availability::Available || self.phase == Phase::Built,
            Invariant::Scope,
            culprit,
        )?;
        Ok(self.function[value].ty)
    }

    /// Checks what an instruction's operation names, and its types.
    fn signature(&self, value: Value) -> Result<(), Violation> {
        let (function, culprit) = (self.function, Culprit::Value(value));
        let has_local = |Local(local)| (local as usize) < function.locals.len();
        let has_entry = |entry: u32| (entry as usize) < function.addresses.len();
        let exists = match function[value].op {
            Op::Declare(local) | Op::Get(local) | Op::Set(local) => has_local(local),
            Op::Call(entry, local) => has_entry(entry) && has_local(local),
            Op::HostAddress(entry) => has_entry(entry),
            _ => true,
        };
        require(exists, Invariant::Indices, culprit)?;
        require(types::fit(function, &function[value]), Invariant::Types, culprit)
    }

    fn instruction(&mut self, value: Value) -> Result<(), Violation> {
        self.availability(value)?;
        let instruction = &self.function[value];
        instruction.operands.iter().try_for_each(|&operand| self.read(operand).map(drop))?;
        self.define(value, false)?;
        self.signature(value)?;
        match instruction.op {
            Op::Declare(Local(local)) => self.declarations[local as usize] += 1,
            Op::Get(Local(local)) | Op::Set(Local(local)) | Op::Call(_, Local(local)) => {
                require(self.declarations[local as usize] > 0, Invariant::Locals, Culprit::Value(value))?;
            }
            _ => {}
        }
        if let Op::Call(..)
        | Op::Prefetch
        | Op::LoadQuads(..)
        | Op::StoreQuads(_)
        | Op::LoadRows(_)
        | Op::LoadOctets(_)
        | Op::StoreOctets(_) = instruction.op
        {
            let is_address = |operand: &&Value| self.function[**operand].ty == Type::I64;
            self.must_be_uniform.extend(instruction.operands.iter().filter(is_address));
        }
        Ok(())
    }

    fn label(&mut self, label: Label) -> Result<&mut LabelState<'f>, Violation> {
        let missing = Violation { invariant: Invariant::Indices, culprit: Culprit::Label(label) };
        self.labels.get_mut(label.0 as usize).ok_or(missing)
    }

    fn arguments(&self, label: Label, parameters: &[Value], arguments: &[Value]) -> Result<(), Violation> {
        let culprit = Culprit::Label(label);
        require(parameters.len() == arguments.len(), Invariant::Arguments, culprit)?;
        parameters.iter().zip(arguments).try_for_each(|(&parameter, &argument)| {
            self.availability(parameter)?;
            require(self.read(argument)? == self.function[parameter].ty, Invariant::Arguments, culprit)
        })
    }

    fn jump(&mut self, target: Label, arguments: &[Value]) -> Result<(), Violation> {
        let LabelState::Open { parameters, jumps } = self.label(target)? else {
            return Err(Violation { invariant: Invariant::Labels, culprit: Culprit::Label(target) });
        };
        *jumps += 1;
        let parameters = *parameters;
        self.arguments(target, parameters, arguments)
    }

    /// Checks the body of a block or a loop. Gives whether a lane may reach its end, and the jumps to its label.
    fn labelled(
        &mut self,
        label: Label,
        parameters: &'f [Value],
        body: &'f [Node],
    ) -> Result<(bool, u32), Violation> {
        let before = std::mem::replace(self.label(label)?, LabelState::Open { parameters, jumps: 0 });
        require(matches!(before, LabelState::Unbound), Invariant::Labels, Culprit::Label(label))?;
        let ends = self.region(body)?;
        let after = std::mem::replace(self.label(label)?, LabelState::Closed);
        Ok((ends, if let LabelState::Open { jumps, .. } = after { jumps } else { 0 }))
    }

    /// Checks a node, and says whether a lane may go on after it.
    fn node(&mut self, node: &'f Node) -> Result<bool, Violation> {
        match *node {
            Node::Instruction(value) => self.instruction(value).map(|()| true),
            Node::If { condition, ref then, ref otherwise } => {
                require(self.read(condition)? == Type::Bool, Invariant::Types, Culprit::Value(condition))?;
                Ok(self.region(then)? | self.region(otherwise)?)
            }
            Node::Block { label, ref results, ref body } => {
                let (ends, jumps) = self.labelled(label, results, body)?;
                require(!ends || results.is_empty(), Invariant::Arguments, Culprit::Label(label))?;
                results.iter().try_for_each(|&result| self.define(result, true))?;
                Ok(ends || jumps > 0)
            }
            Node::Loop { label, ref parameters, ref initial, ref body, .. } => {
                self.arguments(label, parameters, initial)?;
                parameters.iter().try_for_each(|&parameter| self.define(parameter, true))?;
                let (ends, jumps) = self.labelled(label, parameters, body)?;
                let is_normal = jumps == 1 && jump_to(label, body).is_some();
                require(is_normal || self.phase == Phase::Built, Invariant::Loops, Culprit::Label(label))?;
                self.end(parameters);
                Ok(ends)
            }
            Node::Jump { target, ref arguments } => self.jump(target, arguments).map(|()| false),
        }
    }

    fn end(&mut self, values: &[Value]) {
        for &value in values {
            self.values[value.0 as usize] = Availability::Ended;
            if let Op::Declare(Local(local)) = self.function[value].op {
                self.declarations[local as usize] -= 1;
            }
        }
    }

    /// Checks a region, and says whether a lane may reach its end.
    fn region(&mut self, region: &'f [Node]) -> Result<bool, Violation> {
        let mut ends = true;
        for (node, count) in region.iter().zip(1..) {
            if let Node::Jump { target, .. } = node {
                require(count == region.len(), Invariant::Regions, Culprit::Label(*target))?;
            }
            ends &= self.node(node)?;
        }
        region.iter().for_each(|node| self.end(node.definitions()));
        Ok(ends)
    }
}
