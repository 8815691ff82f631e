//! A function's control-flow graph: the order of its blocks, and which dominates which.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use spirv::Op;

use crate::spirv::module::Module;
use crate::spirv::module::function::{BasicBlock, BlockIndex};
use crate::spirv::words::error::{Checked, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading, literal};

/// The literals of an `OpSwitch` that lead to one block.
pub struct Case {
    pub target: BlockIndex,
    pub literals: Vec<u64>,
}

/// The terminator of a block, with its labels turned into indices.
pub enum Exit {
    Branch(BlockIndex),
    /// A branch to the first block if the condition holds, and else to the second. The two blocks differ.
    Conditional(Id, [BlockIndex; 2]),
    /// A switch, no two of whose targets are the same.
    Switch {
        selector: Id,
        cases: Vec<Case>,
        default: BlockIndex,
    },
    Return(Option<Id>),
    Kill,
    EmitMeshTasks,
    Unreachable,
}

type Successors = SmallVec<[BlockIndex; 4]>;

impl Exit {
    fn successors(&self) -> Successors {
        match self {
            Exit::Branch(target) => Successors::from_slice(&[*target]),
            Exit::Conditional(_, targets) => Successors::from_slice(targets),
            Exit::Switch { cases, default, .. } => {
                cases.iter().map(|case| case.target).chain([*default]).collect()
            }
            Exit::Return(_) | Exit::Kill | Exit::EmitMeshTasks | Exit::Unreachable => Successors::new(),
        }
    }
}

struct BlocksByLabel(FxHashMap<Id, BlockIndex>);

impl BlocksByLabel {
    fn find(&self, label: Id) -> Checked<BlockIndex> {
        self.0.get(&label).copied().ok_or("a branch names no block of its function")
    }

    fn exit(&self, module: &Module, terminator: SpirvInstruction) -> Checked<Exit> {
        Ok(match terminator.op {
            Op::Branch => Exit::Branch(self.find(terminator.word(0)?)?),
            Op::BranchConditional => match leading(terminator.words)? {
                [_, then, otherwise] if then == otherwise => Exit::Branch(self.find(then)?),
                [condition, then, otherwise] => {
                    Exit::Conditional(condition, [self.find(then)?, self.find(otherwise)?])
                }
            },
            Op::Switch => self.switch(module, terminator)?,
            Op::Return => Exit::Return(None),
            Op::ReturnValue => Exit::Return(Some(terminator.word(0)?)),
            Op::Unreachable | Op::IgnoreIntersectionKHR | Op::TerminateRayKHR => Exit::Unreachable,
            Op::EmitMeshTasksEXT => Exit::EmitMeshTasks,
            _ => Exit::Kill,
        })
    }

    fn switch(&self, module: &Module, terminator: SpirvInstruction) -> Checked<Exit> {
        let [selector, default] = leading(terminator.words)?;
        let (default, pairs) = (self.find(default)?, terminator.words_from(2)?);
        let size = if module.is_wide(selector) { 3 } else { 2 };
        let mut cases = FxHashMap::<BlockIndex, Vec<u64>>::default();
        for pair in pairs.chunks_exact(size) {
            cases.entry(self.find(pair[size - 1])?).or_default().push(literal(&pair[..size - 1]));
        }
        cases.remove(&default);
        let mut cases: Vec<Case> =
            cases.into_iter().map(|(target, literals)| Case { target, literals }).collect();
        cases.sort_unstable_by_key(|case| case.target);
        Ok(Exit::Switch { selector, cases, default })
    }
}

/// A function's control-flow graph. Each list has an entry for each block.
pub struct ControlFlowGraph {
    pub exits: Vec<Exit>,
    /// The merge block that each block declares, if it can be reached.
    pub merges: Vec<Option<BlockIndex>>,
    pub is_loop: Vec<bool>,
    /// The followers of each block, in order: the blocks that come after its branches have met again.
    pub followers: Vec<Vec<BlockIndex>>,
    pub is_follower: Vec<bool>,
    /// The position of each block in an order where only the back edges of loops lead backwards.
    rank: Vec<usize>,
}

impl ControlFlowGraph {
    /// Builds the graph, and fills in [`BasicBlock::dominates`] with numbers from `first_number`.
    pub fn new(module: &Module, blocks: &mut [BasicBlock], first_number: u32) -> Checked<ControlFlowGraph> {
        let labels =
            BlocksByLabel(blocks.iter().enumerate().map(|(index, block)| (block.label, index)).collect());
        let exits = blocks.iter().map(|block| labels.exit(module, module.instruction(block.terminator)?));
        let exits = exits.collect::<Checked<Vec<Exit>>>()?;
        let branches: Vec<Successors> = exits.iter().map(Exit::successors).collect();

        let mut is_reachable = vec![false; blocks.len()];
        reverse_postorder(&branches).into_iter().for_each(|block| is_reachable[block] = true);
        let declared = |label: Option<Id>| labels.find(label?).ok().filter(|&block| is_reachable[block]);

        // An edge from a header to each block that it declares keeps that block out of the branches, even
        // if only one of them leads to it. Lanes then meet again where SPIR-V says that they do.
        let mut edges = branches.clone();
        for (index, block) in blocks.iter().enumerate() {
            let targets = [block.merge, block.continue_target].into_iter().filter_map(declared);
            edges[index].insert_many(0, targets.filter(|&target| target != index));
        }
        let order = reverse_postorder(&edges);
        let mut graph = ControlFlowGraph {
            exits,
            merges: blocks.iter().map(|block| declared(block.merge)).collect(),
            is_loop: vec![false; blocks.len()],
            followers: vec![Vec::new(); blocks.len()],
            is_follower: vec![false; blocks.len()],
            rank: vec![0; blocks.len()],
        };
        order.iter().enumerate().for_each(|(rank, &block)| graph.rank[block] = rank);

        number(blocks, &order, &graph.dominators(&order, &branches)?, first_number);
        let mut is_entered = vec![false; blocks.len()];
        for &from in &order {
            for &to in &edges[from] {
                if graph.leads_back(from, to) {
                    let dominates = blocks[to].dominates.contains(&blocks[from].dominates.start);
                    require(dominates && to != 0, UNSTRUCTURED)?;
                    graph.is_loop[to] = true;
                } else {
                    graph.is_follower[to] |= std::mem::replace(&mut is_entered[to], true);
                }
            }
        }
        let dominators = graph.dominators(&order, &edges)?;
        for &block in order.iter().filter(|&&block| graph.is_follower[block]) {
            graph.followers[dominators[block]].push(block);
        }
        Ok(graph)
    }

    pub fn leads_back(&self, from: BlockIndex, to: BlockIndex) -> bool {
        self.rank[to] <= self.rank[from]
    }

    /// Each block's immediate dominator. Back edges add nothing to it, so one pass is enough.
    fn dominators(&self, order: &[BlockIndex], edges: &[Successors]) -> Checked<Vec<BlockIndex>> {
        const NONE: BlockIndex = BlockIndex::MAX;
        let mut dominators = vec![NONE; edges.len()];
        dominators[0] = 0;
        for &from in order {
            require(dominators[from] != NONE, UNSTRUCTURED)?;
            for &to in edges[from].iter().filter(|&&to| !self.leads_back(from, to)) {
                let mut pair = [from, if dominators[to] == NONE { from } else { dominators[to] }];
                while pair[0] != pair[1] {
                    let later = usize::from(self.rank[pair[1]] > self.rank[pair[0]]);
                    pair[later] = dominators[pair[later]];
                }
                dominators[to] = pair[0];
            }
        }
        Ok(dominators)
    }
}

pub const UNSTRUCTURED: &str = "the function's control flow is not structured";

/// The blocks that the first reaches. A block's first successor comes as late as it can.
fn reverse_postorder(edges: &[Successors]) -> Vec<BlockIndex> {
    let mut is_seen = vec![false; edges.len()];
    is_seen[0] = true;
    let (mut order, mut path) = (Vec::new(), vec![(0, edges[0].iter())]);
    while let Some((block, successors)) = path.last_mut() {
        if let Some(&next) = successors.find(|&&next| !is_seen[next]) {
            is_seen[next] = true;
            path.push((next, edges[next].iter()));
        } else {
            order.push(*block);
            path.pop();
        }
    }
    order.reverse();
    order
}

/// Numbers the dominator tree in preorder, so that a test of dominance is a test of a range.
fn number(blocks: &mut [BasicBlock], order: &[BlockIndex], dominators: &[BlockIndex], first_number: u32) {
    let mut sizes = vec![1; blocks.len()];
    for &block in order[1..].iter().rev() {
        sizes[dominators[block]] += sizes[block];
    }
    let mut next = vec![first_number; blocks.len()];
    for &block in order {
        let start = next[dominators[block]];
        next[dominators[block]] += sizes[block];
        next[block] = start + 1;
        blocks[block].dominates = start..start + sizes[block];
    }
}
