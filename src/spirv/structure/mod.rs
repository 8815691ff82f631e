//! Turns a function's graph of blocks into a tree of the IR's own constructs.
//!
//! The tree follows the dominator tree. A block with one way in stands where the branch to it stood. A
//! block with several, a *follower*, stands after its dominator's branches, which are wrapped in a
//! construct that a jump leaves. That one rule covers merges, breaks, continues and cases that fall through.
//! A jump to where control would go anyway is left out, so a plain `if` has none.

mod graph;

use spirv::Op;

use crate::spirv::module::Module;
use crate::spirv::module::function::{Block, BlockIndex, Step, Target};
use crate::spirv::words::error::{Checked, Fault, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::limits;
pub use graph::UNSTRUCTURED;
use graph::{Exit, Graph};

pub const TOO_DEEP: Fault = "control flow and calls nest too deeply";

pub fn is_terminator(op: Op) -> bool {
    matches!(op, Op::Branch | Op::BranchConditional | Op::Switch | Op::Return | Op::ReturnValue)
        || matches!(op, Op::Kill | Op::TerminateInvocation | Op::EmitMeshTasksEXT | Op::Unreachable)
}

/// Gives a function's body, and numbers its blocks from `first_number`.
pub fn build(module: &Module, blocks: &mut [Block], first_number: u32) -> Checked<Vec<Step>> {
    require((1..=limits::BLOCKS).contains(&blocks.len()), "the function has no blocks, or too many")?;
    let graph = Graph::new(module, blocks, first_number)?;
    let mut tree = Tree { graph: &graph, blocks, is_jumped_to: vec![false; blocks.len()] };
    let mut body = Vec::new();
    tree.sequence(Some(0), Context { next: Some(Target::FunctionEnd), depth: 0 }, &mut body)?;
    Ok(body)
}

#[derive(Clone, Copy)]
struct Context {
    /// Where control goes from the end of the steps being built, if it may reach their end.
    next: Option<Target>,
    depth: usize,
}

impl Context {
    fn before(self, follower: BlockIndex) -> Context {
        Context { next: Some(Target::Follower(follower)), ..self }
    }

    fn deeper(self, levels: usize) -> Context {
        Context { depth: self.depth + levels, ..self }
    }
}

/// The block that goes on where some steps end. It is handed back so that a long chain needs no recursion.
type Rest = Option<BlockIndex>;

struct Tree<'a> {
    graph: &'a Graph,
    blocks: &'a [Block],
    is_jumped_to: Vec<bool>,
}

impl Tree<'_> {
    /// Appends a block and all that it dominates.
    fn sequence(&mut self, mut rest: Rest, context: Context, steps: &mut Vec<Step>) -> Checked {
        require(context.depth <= limits::NESTING, TOO_DEEP)?;
        while let Some(block) = rest {
            rest = if self.graph.is_loop[block] {
                self.repeated(block, context, steps)?
            } else {
                self.followed(block, &self.graph.followers[block], context, steps)?
            };
        }
        Ok(())
    }

    fn repeated(&mut self, header: BlockIndex, context: Context, steps: &mut Vec<Step>) -> Checked<Rest> {
        let mut inside = self.graph.followers[header].clone();
        let merge = self.graph.merges[header].filter(|merge| inside.contains(merge));
        inside.retain(|&follower| Some(follower) != merge);

        let context = merge.map_or(context, |merge| context.before(merge)).deeper(1);
        let (start, mut body) = (steps.len(), Vec::new());
        let rest = self.followed(header, &inside, context, &mut body)?;
        self.sequence(rest, context, &mut body)?;
        steps.push(Step::Construct(Target::Header(header), body));
        if let Some(merge) = merge {
            self.wrap(merge, start, steps);
        }
        Ok(merge)
    }

    /// Appends a block, its branches, and all its followers but the last.
    fn followed(
        &mut self,
        block: BlockIndex,
        followers: &[BlockIndex],
        context: Context,
        steps: &mut Vec<Step>,
    ) -> Checked<Rest> {
        steps.push(Step::Code(block));
        let Some(&first) = followers.first() else {
            return self.exit(block, context, steps);
        };
        let (start, context) = (steps.len(), context.deeper(followers.len() - 1));
        let mut rest = self.exit(block, context.before(first), steps)?;
        for &follower in followers {
            self.sequence(rest, context.before(follower).deeper(1), steps)?;
            self.wrap(follower, start, steps);
            rest = Some(follower);
        }
        Ok(rest)
    }

    /// Wraps the steps from `start` in the construct that a follower comes after, if a jump needs it.
    fn wrap(&self, follower: BlockIndex, start: usize, steps: &mut Vec<Step>) {
        if self.is_jumped_to[follower] {
            let body = steps.split_off(start);
            steps.push(Step::Construct(Target::Follower(follower), body));
        }
    }

    fn exit(&mut self, from: BlockIndex, context: Context, steps: &mut Vec<Step>) -> Checked<Rest> {
        match self.graph.exits[from] {
            Exit::Branch(to) => return Ok(self.branch(from, to, context, steps)),
            Exit::Conditional(condition, targets) => {
                return self.conditional(from, condition, targets, context, steps);
            }
            Exit::Switch { selector, ref cases, default } => {
                for case in cases {
                    let body = self.arm(from, case.target, Context { next: None, ..context })?;
                    steps.push(Step::Case { from, selector, literals: case.literals.clone(), body });
                }
                return Ok(self.branch(from, default, context, steps));
            }
            Exit::Return(value) => {
                steps.extend(value.map(|value| Step::Result { from, value }));
                self.jump(Target::FunctionEnd, context, steps);
            }
            Exit::Kill => steps.extend([Step::Demote, Step::Jump(Target::ShaderEnd)]),
            Exit::EmitMeshTasks => {
                steps.extend([Step::EmitMeshTasks { from }, Step::Jump(Target::ShaderEnd)])
            }
            Exit::Unreachable => steps.push(Step::Jump(Target::ShaderEnd)),
        }
        Ok(None)
    }

    fn conditional(
        &mut self,
        from: BlockIndex,
        condition: Id,
        targets: [BlockIndex; 2],
        context: Context,
        steps: &mut Vec<Step>,
    ) -> Checked<Rest> {
        // If one side only jumps away, the other goes on after the `If`, and not inside it.
        let leaves = |to| self.target(from, to).is_some_and(|target| Some(target) != context.next);
        let staying = targets.iter().position(|&to| leaves(to)).map(|leaving| targets[1 - leaving]);
        let mut arms = [Vec::new(), Vec::new()];
        for (arm, to) in arms.iter_mut().zip(targets).filter(|&(_, to)| Some(to) != staying) {
            *arm = self.arm(from, to, context)?;
        }
        let [then, otherwise] = arms;
        steps.push(Step::If { from, condition, then, otherwise });
        Ok(staying.and_then(|to| self.branch(from, to, context, steps)))
    }

    fn arm(&mut self, from: BlockIndex, to: BlockIndex, context: Context) -> Checked<Vec<Step>> {
        let mut steps = Vec::new();
        let rest = self.branch(from, to, context, &mut steps);
        self.sequence(rest, context.deeper(1), &mut steps)?;
        Ok(steps)
    }

    /// Where an edge jumps, unless its block stands in its place.
    fn target(&self, from: BlockIndex, to: BlockIndex) -> Option<Target> {
        if self.graph.leads_back(from, to) {
            Some(Target::Header(to))
        } else {
            self.graph.is_follower[to].then_some(Target::Follower(to))
        }
    }

    fn branch(&mut self, from: BlockIndex, to: BlockIndex, context: Context, steps: &mut Vec<Step>) -> Rest {
        if !self.blocks[to].phis.is_empty() {
            steps.push(Step::Edge { from, to });
        }
        let Some(target) = self.target(from, to) else { return Some(to) };
        self.jump(target, context, steps);
        None
    }

    fn jump(&mut self, target: Target, context: Context, steps: &mut Vec<Step>) {
        if context.next != Some(target) {
            if let Target::Follower(follower) = target {
                self.is_jumped_to[follower] = true;
            }
            steps.push(Step::Jump(target));
        }
    }
}
