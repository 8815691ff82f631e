//! Emits a function's tree of statements, and inlines the functions that it calls.
//!
//! A phi is a local that each edge sets and that its block reads first, so phis that swap need no care.

use rustc_hash::FxHashMap;
use spirv::Op;

use super::Translator;
use crate::jit::ir::{Label, Local};
use crate::jit::{self, Val};
use crate::spirv::module::function::{BlockIndex, JumpTarget, SpirvFunction, Statement};
use crate::spirv::module::types::{SpirvType, TypeKind};
use crate::spirv::structure::{TOO_DEEP, UNSTRUCTURED};
use crate::spirv::values::{Item, Reading};
use crate::spirv::words::error::{Checked, MISMATCH, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};
use crate::spirv::words::{cluster, limits};

/// One inlined call.
struct InlinedCall<'m, 'b> {
    function: &'m SpirvFunction,
    /// The constructs that are open.
    labels: Vec<(JumpTarget, Label)>,
    /// The local of each phi, by the position of its instruction.
    phis: FxHashMap<usize, Local>,
    /// Holds the result, unless there is only one place that returns it.
    result_local: Option<(Local, &'m SpirvType)>,
    result: Option<Item<'m, 'b>>,
}

impl<'m, 'b> Translator<'m, 'b> {
    /// Inlines a call, and gives the function's result if it has a `result_type`.
    pub(super) fn inline(
        &mut self,
        id: Id,
        arguments: &[Id],
        result_type: Option<&'m SpirvType>,
    ) -> Checked<Option<Item<'m, 'b>>> {
        let outer = (self.values.scope.clone(), self.position);
        let mut call = self.enter(id, arguments, result_type)?;
        self.construct(&mut call, JumpTarget::FunctionEnd, &self.module.function(id)?.body)?;
        (self.values.scope, self.position) = outer;
        self.calls.pop();
        let Some((local, ty)) = call.result_local else { return Ok(call.result) };
        let scalars = self.read_local(local, self.builder.int(0), ty);
        Ok(Some(Item::Object(self.values.make_object(ty, &scalars)?)))
    }

    #[inline(never)]
    fn enter(
        &mut self,
        id: Id,
        arguments: &[Id],
        result_type: Option<&'m SpirvType>,
    ) -> Checked<Box<InlinedCall<'m, 'b>>> {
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
        Ok(Box::new(InlinedCall { function, labels: Vec::new(), phis, result_local, result: None }))
    }

    fn call(&mut self, instruction: SpirvInstruction) -> Checked {
        let [ty, id, function] = leading(instruction.words)?;
        let result_type = Some(self.module.ty(ty)?).filter(|ty| !matches!(ty.kind, TypeKind::Valueless));
        match (self.inline(function, instruction.words_from(3)?, result_type)?, result_type) {
            (Some(result), _) => self.values.define(id, result),
            // Its one return is in a block that cannot be reached.
            (None, Some(ty)) => self.define(instruction, &self.values.zeros(ty)?),
            (None, None) => Ok(()),
        }
    }

    fn region(&mut self, call: &mut InlinedCall<'m, 'b>, statements: &'m [Statement]) -> Checked {
        require(self.depth < limits::NESTING, TOO_DEEP)?;
        self.depth += 1;
        for statement in statements {
            self.statement(call, statement)?;
        }
        self.depth -= 1;
        Ok(())
    }

    fn statement(&mut self, call: &mut InlinedCall<'m, 'b>, statement: &'m Statement) -> Checked {
        match *statement {
            Statement::Code(block) => self.code(call, block),
            Statement::Edge { from, to } => self.edge(call, from, to),
            Statement::If { from, condition, ref then, ref otherwise } => {
                self.at_end_of(call, from);
                let mut outcome = Ok(());
                self.builder.branch(self.values.scalar(condition, jit::Type::Bool)?, |holds| {
                    outcome = outcome.and_then(|()| self.region(call, if holds { then } else { otherwise }));
                });
                outcome
            }
            Statement::Case { from, selector, ref literals, ref body } => {
                self.at_end_of(call, from);
                self.builder.when(self.is_one_of(selector, literals)?, || self.region(call, body))
            }
            Statement::Construct(target, ref body) => self.construct(call, target, body),
            Statement::Jump(target) => self.jump(call, target),
            Statement::Result { from, value } => self.set_result(call, from, value),
            Statement::EmitMeshTasks { from } => {
                self.at_end_of(call, from);
                self.emit_mesh_tasks(call.function.blocks[from].terminator)
            }
            Statement::Demote => {
                self.demote();
                Ok(())
            }
        }
    }

    fn construct(
        &mut self,
        call: &mut InlinedCall<'m, 'b>,
        target: JumpTarget,
        body: &'m [Statement],
    ) -> Checked {
        let mut build = |this: &mut Self, label| {
            call.labels.push((target, label));
            let outcome = this.region(call, body);
            call.labels.pop();
            outcome
        };
        match target {
            JumpTarget::Header(_) => self.repeat(build),
            _ => self.builder.block(|label| build(self, label)),
        }
    }

    fn jump(&mut self, call: &InlinedCall, target: JumpTarget) -> Checked {
        let open = call.labels.iter().rev().find(|(open, _)| *open == target).map(|&(_, label)| label);
        self.builder.jump(if target == JumpTarget::ShaderEnd {
            self.shader_end
        } else {
            open.ok_or(UNSTRUCTURED)?
        });
        Ok(())
    }

    fn at_end_of(&mut self, call: &InlinedCall, block: BlockIndex) {
        let block = &call.function.blocks[block];
        self.values.scope = block.dominates.clone();
        self.position = Some(block.terminator);
    }

    fn code(&mut self, call: &InlinedCall<'m, 'b>, index: BlockIndex) -> Checked {
        let block = &call.function.blocks[index];
        self.values.scope = block.dominates.clone();
        for &position in &block.phis {
            self.read_phi(call, position)?;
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
    fn read_phi(&mut self, call: &InlinedCall, position: usize) -> Checked {
        let phi = self.fetch(position)?;
        let scalars =
            self.read_local(call.phis[&position], self.builder.int(0), self.module.ty(phi.word(0)?)?);
        self.define(phi, &scalars)
    }

    #[inline(never)]
    fn edge(&mut self, call: &InlinedCall, from: BlockIndex, to: BlockIndex) -> Checked {
        self.at_end_of(call, from);
        let blocks = &call.function.blocks;
        for &position in &blocks[to].phis {
            let phi = self.fetch(position)?;
            let pair = phi.words_from(2)?.chunks_exact(2).find(|pair| pair[1] == blocks[from].label);
            let value = self.object(pair.ok_or("it lacks a block that branches to it")?[0])?;
            let ty = self.module.ty(phi.word(0)?)?;
            self.write_local(call.phis[&position], self.builder.int(0), ty, &value)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn set_result(&mut self, call: &mut InlinedCall<'m, 'b>, from: BlockIndex, value: Id) -> Checked {
        self.at_end_of(call, from);
        match call.result_local {
            Some((local, ty)) => {
                let value = self.object(value)?;
                self.write_local(local, self.builder.int(0), ty, &value)
            }
            None => {
                require(call.function.value_returns == 1, MISMATCH)?;
                call.result = Some(self.item(value)?);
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
