//! Emits a function's tree of steps, and inlines the functions that it calls.
//!
//! A phi is a local that each edge sets and that its block reads first, so phis that swap need no care.

use rustc_hash::FxHashMap;
use spirv::Op;

use super::Translator;
use crate::jit::ir::{Label, Local};
use crate::jit::{self, Val};
use crate::spirv::module::function::{BlockIndex, Function, Step, Target};
use crate::spirv::module::types::{Kind, Type};
use crate::spirv::structure::{TOO_DEEP, UNSTRUCTURED};
use crate::spirv::values::{Item, Reading};
use crate::spirv::words::error::{Checked, MISMATCH, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{Instruction, leading};
use crate::spirv::words::{cluster, limits};

/// One inlined call.
struct Frame<'m, 'b> {
    function: &'m Function,
    /// The constructs that are open.
    labels: Vec<(Target, Label)>,
    /// By the position of the instruction.
    phis: FxHashMap<usize, Local>,
    /// Holds the result, unless there is only one place that returns it.
    result_local: Option<(Local, &'m Type)>,
    result: Option<Item<'m, 'b>>,
}

impl<'m, 'b> Translator<'m, 'b> {
    /// Gives the function's result, if it has a `result_type`.
    pub(super) fn inline(
        &mut self,
        id: Id,
        arguments: &[Id],
        result_type: Option<&'m Type>,
    ) -> Checked<Option<Item<'m, 'b>>> {
        let outer = (self.values.scope.clone(), self.position);
        let mut frame = self.enter(id, arguments, result_type)?;
        self.construct(&mut frame, Target::FunctionEnd, &self.module.function(id)?.body)?;
        (self.values.scope, self.position) = outer;
        self.calls.pop();
        let Some((local, ty)) = frame.result_local else { return Ok(frame.result) };
        let scalars = self.read_local(local, self.builder.int(0), ty);
        Ok(Some(Item::Object(self.values.make_object(ty, &scalars)?)))
    }

    #[inline(never)]
    fn enter(
        &mut self,
        id: Id,
        arguments: &[Id],
        result_type: Option<&'m Type>,
    ) -> Checked<Box<Frame<'m, 'b>>> {
        let function = self.module.function(id)?;
        require(!self.calls.contains(&id), "the function is recursive")?;
        require(arguments.len() == function.parameters.len(), "the call has the wrong number of arguments")?;
        self.calls.push(id);
        let arguments = arguments.iter().map(|&id| self.item(id)).collect::<Checked<Vec<_>>>()?;
        self.values.scope = function.blocks[0].dominates.clone();
        for (&parameter, argument) in function.parameters.iter().zip(arguments) {
            self.values.define(parameter, argument)?;
        }
        let result_local = match result_type {
            Some(ty) if function.value_returns != 1 => Some((self.declare(ty)?, ty)),
            _ => None,
        };
        self.values.spend(function.blocks.len())?;
        let mut phis = FxHashMap::default();
        for &position in function.blocks.iter().flat_map(|block| &block.phis) {
            let ty = self.module.ty(self.fetch(position)?.word(0)?)?;
            phis.insert(position, self.declare(ty)?);
        }
        Ok(Box::new(Frame { function, labels: Vec::new(), phis, result_local, result: None }))
    }

    fn call(&mut self, instruction: Instruction) -> Checked {
        let [ty, id, function] = leading(instruction.words)?;
        let result_type = Some(self.module.ty(ty)?).filter(|ty| !matches!(ty.kind, Kind::Valueless));
        match (self.inline(function, instruction.words_from(3)?, result_type)?, result_type) {
            (Some(result), _) => self.values.define(id, result),
            // Its one return is in a block that cannot be reached.
            (None, Some(ty)) => self.define(instruction, &self.values.zeros(ty)?),
            (None, None) => Ok(()),
        }
    }

    fn region(&mut self, frame: &mut Frame<'m, 'b>, steps: &'m [Step]) -> Checked {
        require(self.depth < limits::NESTING, TOO_DEEP)?;
        self.depth += 1;
        for step in steps {
            self.step(frame, step)?;
        }
        self.depth -= 1;
        Ok(())
    }

    fn step(&mut self, frame: &mut Frame<'m, 'b>, step: &'m Step) -> Checked {
        match *step {
            Step::Code(block) => self.code(frame, block),
            Step::Edge { from, to } => self.edge(frame, from, to),
            Step::If { from, condition, ref then, ref otherwise } => {
                self.at_end_of(frame, from);
                let mut outcome = Ok(());
                self.builder.branch(self.values.scalar(condition, jit::Type::Bool)?, |holds| {
                    outcome = outcome.and_then(|()| self.region(frame, if holds { then } else { otherwise }));
                });
                outcome
            }
            Step::Case { from, selector, ref literals, ref body } => {
                self.at_end_of(frame, from);
                self.builder.when(self.is_one_of(selector, literals)?, || self.region(frame, body))
            }
            Step::Construct(target, ref body) => self.construct(frame, target, body),
            Step::Jump(target) => self.jump(frame, target),
            Step::Result { from, value } => self.set_result(frame, from, value),
            Step::EmitMeshTasks { from } => {
                self.at_end_of(frame, from);
                self.emit_mesh_tasks(frame.function.blocks[from].terminator)
            }
            Step::Demote => {
                self.demote();
                Ok(())
            }
        }
    }

    fn construct(&mut self, frame: &mut Frame<'m, 'b>, target: Target, body: &'m [Step]) -> Checked {
        let mut build = |this: &mut Self, label| {
            frame.labels.push((target, label));
            let outcome = this.region(frame, body);
            frame.labels.pop();
            outcome
        };
        match target {
            Target::Header(_) => self.repeat(build),
            _ => self.builder.block(|label| build(self, label)),
        }
    }

    fn jump(&mut self, frame: &Frame, target: Target) -> Checked {
        let open = frame.labels.iter().rev().find(|(open, _)| *open == target).map(|&(_, label)| label);
        self.builder.jump(if target == Target::ShaderEnd {
            self.shader_end
        } else {
            open.ok_or(UNSTRUCTURED)?
        });
        Ok(())
    }

    fn at_end_of(&mut self, frame: &Frame, block: BlockIndex) {
        let block = &frame.function.blocks[block];
        self.values.scope = block.dominates.clone();
        self.position = Some(block.terminator);
    }

    fn code(&mut self, frame: &Frame<'m, 'b>, index: BlockIndex) -> Checked {
        let block = &frame.function.blocks[index];
        self.values.scope = block.dominates.clone();
        for &position in &block.phis {
            self.read_phi(frame, position)?;
        }
        for &position in &block.code {
            if self.module.words[position] == cluster::DISPATCH {
                self.dispatch_cluster(position)?;
                continue;
            }
            let instruction = self.fetch(position)?;
            match instruction.op {
                Op::FunctionCall => self.call(instruction)?,
                // A local lives to the end of its region, and only the first block's is the whole function.
                Op::Variable if index != 0 => return Err("it is not in its function's first block"),
                _ => self.instruction(instruction)?,
            }
        }
        self.position = Some(block.terminator);
        Ok(())
    }

    #[inline(never)]
    fn read_phi(&mut self, frame: &Frame, position: usize) -> Checked {
        let phi = self.fetch(position)?;
        let scalars =
            self.read_local(frame.phis[&position], self.builder.int(0), self.module.ty(phi.word(0)?)?);
        self.define(phi, &scalars)
    }

    #[inline(never)]
    fn edge(&mut self, frame: &Frame, from: BlockIndex, to: BlockIndex) -> Checked {
        self.at_end_of(frame, from);
        let blocks = &frame.function.blocks;
        for &position in &blocks[to].phis {
            let phi = self.fetch(position)?;
            let pair = phi.words_from(2)?.chunks_exact(2).find(|pair| pair[1] == blocks[from].label);
            let value = self.object(pair.ok_or("it lacks a block that branches to it")?[0])?;
            let ty = self.module.ty(phi.word(0)?)?;
            self.write_local(frame.phis[&position], self.builder.int(0), ty, &value)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn set_result(&mut self, frame: &mut Frame<'m, 'b>, from: BlockIndex, value: Id) -> Checked {
        self.at_end_of(frame, from);
        match frame.result_local {
            Some((local, ty)) => {
                let value = self.object(value)?;
                self.write_local(local, self.builder.int(0), ty, &value)
            }
            None => {
                require(frame.function.value_returns == 1, MISMATCH)?;
                frame.result = Some(self.item(value)?);
                Ok(())
            }
        }
    }

    #[inline(never)]
    fn is_one_of(&mut self, selector: Id, literals: &[u64]) -> Checked<Val<'b>> {
        let (scalar, selector) = self.values.numbers(selector, Reading::Unsigned)?;
        self.values.spend(literals.len())?;
        let matches =
            literals.iter().map(|&literal| selector[0].eq(literal & (u64::MAX >> (64 - scalar.bits))));
        matches.reduce(|any, this| any | this).ok_or(MISMATCH)
    }
}
