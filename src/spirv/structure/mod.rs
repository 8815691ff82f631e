//! Turns a function's graph of blocks into a tree of the IR's own constructs.
//!
//! The tree follows the dominator tree. A block with one way in stands where the branch to it stood. A
//! block with several, a *follower*, stands after its dominator's branches, which are wrapped in a
//! construct that a jump leaves. That one rule covers merges, breaks, continues and cases that fall through.
//! A jump to where control would go anyway is left out, so a plain `if` has none.

mod graph;

use spirv::Op;

use crate::spirv::module::Module;
use crate::spirv::module::function::{BasicBlock, BlockIndex, JumpTarget, Statement};
use crate::spirv::words::error::{Checked, Fault, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::limits;
pub use graph::UNSTRUCTURED;
use graph::{ControlFlowGraph, Exit};

pub const TOO_DEEP: Fault = "control flow and calls nest too deeply";

pub fn is_terminator(op: Op) -> bool {
    matches!(op, Op::Branch | Op::BranchConditional | Op::Switch | Op::Return | Op::ReturnValue)
        || matches!(op, Op::Kill | Op::TerminateInvocation | Op::EmitMeshTasksEXT | Op::Unreachable)
        || matches!(op, Op::IgnoreIntersectionKHR | Op::TerminateRayKHR)
}

/// Gives a function's body, and numbers its blocks from `first_number`.
pub fn build(module: &Module, blocks: &mut [BasicBlock], first_number: u32) -> Checked<Vec<Statement>> {
    require((1..=limits::BLOCKS).contains(&blocks.len()), "the function has no blocks, or too many")?;
    let graph = ControlFlowGraph::new(module, blocks, first_number)?;
    let mut tree = Tree { graph: &graph, blocks, is_jumped_to: vec![false; blocks.len()] };
    let mut body = Vec::new();
    tree.sequence(Some(0), Nesting { next: Some(JumpTarget::FunctionEnd), depth: 0 }, &mut body)?;
    Ok(body)
}

/// What surrounds the statements that are being built.
#[derive(Clone, Copy)]
struct Nesting {
    /// Where control goes from the end of the statements being built, if it may reach their end.
    next: Option<JumpTarget>,
    depth: usize,
}

impl Nesting {
    fn before(self, follower: BlockIndex) -> Nesting {
        Nesting { next: Some(JumpTarget::Follower(follower)), ..self }
    }

    fn deeper(self, levels: usize) -> Nesting {
        Nesting { depth: self.depth + levels, ..self }
    }
}

/// The block that goes on where some statements end. It is handed back so that a long chain needs no recursion.
type Rest = Option<BlockIndex>;

/// The state of building one function's tree.
struct Tree<'a> {
    graph: &'a ControlFlowGraph,
    blocks: &'a [BasicBlock],
    is_jumped_to: Vec<bool>,
}

impl Tree<'_> {
    /// Appends a block and all that it dominates.
    fn sequence(&mut self, mut rest: Rest, nesting: Nesting, statements: &mut Vec<Statement>) -> Checked {
        require(nesting.depth <= limits::NESTING, TOO_DEEP)?;
        while let Some(block) = rest {
            rest = if self.graph.is_loop[block] {
                self.repeated(block, nesting, statements)?
            } else {
                self.followed(block, &self.graph.followers[block], nesting, statements)?
            };
        }
        Ok(())
    }

    fn repeated(
        &mut self,
        header: BlockIndex,
        nesting: Nesting,
        statements: &mut Vec<Statement>,
    ) -> Checked<Rest> {
        let mut inside = self.graph.followers[header].clone();
        let merge = self.graph.merges[header].filter(|merge| inside.contains(merge));
        inside.retain(|&follower| Some(follower) != merge);

        let nesting = merge.map_or(nesting, |merge| nesting.before(merge)).deeper(1);
        let (start, mut body) = (statements.len(), Vec::new());
        let rest = self.followed(header, &inside, nesting, &mut body)?;
        self.sequence(rest, nesting, &mut body)?;
        statements.push(Statement::Construct(JumpTarget::Header(header), body));
        if let Some(merge) = merge {
            self.wrap(merge, start, statements);
        }
        Ok(merge)
    }

    /// Appends a block, its branches, and all its followers but the last.
    fn followed(
        &mut self,
        block: BlockIndex,
        followers: &[BlockIndex],
        nesting: Nesting,
        statements: &mut Vec<Statement>,
    ) -> Checked<Rest> {
        statements.push(Statement::Code(block));
        let Some(&first) = followers.first() else {
            return self.exit(block, nesting, statements);
        };
        let (start, nesting) = (statements.len(), nesting.deeper(followers.len() - 1));
        let mut rest = self.exit(block, nesting.before(first), statements)?;
        for &follower in followers {
            self.sequence(rest, nesting.before(follower).deeper(1), statements)?;
            self.wrap(follower, start, statements);
            rest = Some(follower);
        }
        Ok(rest)
    }

    /// Wraps the statements from `start` in the construct that a follower comes after, if a jump needs it.
    fn wrap(&self, follower: BlockIndex, start: usize, statements: &mut Vec<Statement>) {
        if self.is_jumped_to[follower] {
            let body = statements.split_off(start);
            statements.push(Statement::Construct(JumpTarget::Follower(follower), body));
        }
    }

    fn exit(&mut self, from: BlockIndex, nesting: Nesting, statements: &mut Vec<Statement>) -> Checked<Rest> {
        match self.graph.exits[from] {
            Exit::Branch(to) => return Ok(self.branch(from, to, nesting, statements)),
            Exit::Conditional(condition, targets) => {
                return self.conditional(from, condition, targets, nesting, statements);
            }
            Exit::Switch { selector, ref cases, default } => {
                for case in cases {
                    let body = self.arm(from, case.target, Nesting { next: None, ..nesting })?;
                    statements.push(Statement::Case {
                        from,
                        selector,
                        literals: case.literals.clone(),
                        body,
                    });
                }
                return Ok(self.branch(from, default, nesting, statements));
            }
            Exit::Return(value) => {
                statements.extend(value.map(|value| Statement::Result { from, value }));
                self.jump(JumpTarget::FunctionEnd, nesting, statements);
            }
            Exit::Kill => statements.extend([Statement::Demote, Statement::Jump(JumpTarget::ShaderEnd)]),
            Exit::EmitMeshTasks => {
                statements.extend([Statement::EmitMeshTasks { from }, Statement::Jump(JumpTarget::ShaderEnd)])
            }
            Exit::Unreachable => statements.push(Statement::Jump(JumpTarget::ShaderEnd)),
        }
        Ok(None)
    }

    fn conditional(
        &mut self,
        from: BlockIndex,
        condition: Id,
        targets: [BlockIndex; 2],
        nesting: Nesting,
        statements: &mut Vec<Statement>,
    ) -> Checked<Rest> {
        // If one side only jumps away, the other goes on after the `If`, and not inside it.
        let leaves = |to| self.target(from, to).is_some_and(|target| Some(target) != nesting.next);
        let staying = targets.iter().position(|&to| leaves(to)).map(|leaving| targets[1 - leaving]);
        let mut arms = [Vec::new(), Vec::new()];
        for (arm, to) in arms.iter_mut().zip(targets).filter(|&(_, to)| Some(to) != staying) {
            *arm = self.arm(from, to, nesting)?;
        }
        let [then, otherwise] = arms;
        statements.push(Statement::If { from, condition, then, otherwise });
        Ok(staying.and_then(|to| self.branch(from, to, nesting, statements)))
    }

    fn arm(&mut self, from: BlockIndex, to: BlockIndex, nesting: Nesting) -> Checked<Vec<Statement>> {
        let mut statements = Vec::new();
        let rest = self.branch(from, to, nesting, &mut statements);
        self.sequence(rest, nesting.deeper(1), &mut statements)?;
        Ok(statements)
    }

    /// Where an edge jumps, unless its block stands in its place.
    fn target(&self, from: BlockIndex, to: BlockIndex) -> Option<JumpTarget> {
        if self.graph.leads_back(from, to) {
            Some(JumpTarget::Header(to))
        } else {
            self.graph.is_follower[to].then_some(JumpTarget::Follower(to))
        }
    }

    fn branch(
        &mut self,
        from: BlockIndex,
        to: BlockIndex,
        nesting: Nesting,
        statements: &mut Vec<Statement>,
    ) -> Rest {
        if !self.blocks[to].phis.is_empty() {
            statements.push(Statement::Edge { from, to });
        }
        let Some(target) = self.target(from, to) else { return Some(to) };
        self.jump(target, nesting, statements);
        None
    }

    fn jump(&mut self, target: JumpTarget, nesting: Nesting, statements: &mut Vec<Statement>) {
        if nesting.next != Some(target) {
            if let JumpTarget::Follower(follower) = target {
                self.is_jumped_to[follower] = true;
            }
            statements.push(Statement::Jump(target));
        }
    }
}
