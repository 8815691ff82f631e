//! Moves each instruction out of as many loops as its operands allow.
//!
//! Arithmetic is total, and a uniform load of the driver's constant memory may be done early, so both leave
//! branches too. A load of the application's memory leaves only the loops that are sure to reach it, or else goes no
//! further than another load of the same range. What is hoisted and finds no register costs only a memory operand.

use crate::jit::divergence::Divergence;
use crate::jit::ir::{Function, Label, Node, Op, Owner, Region, Stability, Type, UNCHECKED, Value};

pub fn run(function: &mut Function) {
    let divergence = Divergence::new(function);
    let mut body = std::mem::take(&mut function.body);
    let values = function.instructions.len();
    let mut hoister = Hoister {
        function,
        divergence,
        depths: vec![0; values],
        doubtful: vec![false; values],
        hoisted: Vec::new(),
        branch_depth: 0,
        departures: Vec::new(),
        reached: Vec::new(),
    };
    hoister.region(&mut body);
    function.body = body;
}

/// A checked range of the application's memory that some lane has loaded from, which shows that it is alive.
struct Reached {
    base: Value,
    limit: Value,
    /// The least depth from which the load is sure to be reached.
    depth: u32,
}

struct Hoister<'f> {
    function: &'f Function,
    divergence: Divergence,
    /// How many loops are round each value.
    depths: Vec<u32>,
    /// The addresses that may come from the zero which promotion gives to a value never computed.
    doubtful: Vec<bool>,
    /// The nodes that go just before each open loop.
    hoisted: Vec<Region>,
    /// How many loops are round the innermost open `if`.
    branch_depth: u32,
    /// The open blocks that lanes may have left, each with how many of the open loops are round the jump.
    departures: Vec<(Label, u32)>,
    /// The ranges that every way here has loaded from.
    reached: Vec<Reached>,
}

impl Hoister<'_> {
    /// The least depth from which every lane that enters the next loop comes here in its first iteration.
    fn certain_depth(&self) -> u32 {
        self.departures.iter().fold(self.branch_depth, |depth, departure| depth.max(departure.1))
    }

    /// The base and the limit of a load, if it is checked and both are uniform.
    fn range(&self, load: Value) -> Option<(Value, Value)> {
        let [base, _, limit] = self.function[load].operands[..] else { return None };
        let is_checked = self.function.constant(limit) != Some(UNCHECKED.into());
        (is_checked && self.divergence.is_uniform(base) && self.divergence.is_uniform(limit))
            .then_some((base, limit))
    }

    /// The least depth at which the memory of a load from the application is known to be alive.
    fn alive_depth(&self, load: Value) -> u32 {
        let range = self.range(load);
        let same = self.reached.iter().filter(|reached| Some((reached.base, reached.limit)) == range);
        same.fold(self.certain_depth(), |depth, reached| depth.min(reached.depth))
    }

    /// Finds an instruction its place, and says whether that is where it stands.
    fn stays(&mut self, value: Value) -> bool {
        let (instruction, here) = (&self.function[value], self.hoisted.len() as u32);
        let operands = || instruction.operands.iter().map(|operand| operand.0 as usize);
        let may_be_null = instruction.op == Op::Select
            && instruction.operands.iter().any(|&operand| self.function.constant(operand) == Some(0));
        let doubtful = operands().any(|operand| self.doubtful[operand]);
        self.doubtful[value.0 as usize] = instruction.ty == Type::I64 && (doubtful || may_be_null);
        let least = match instruction.op {
            Op::Load(_, Stability::Constant, owner) if self.divergence.is_uniform(value) => match owner {
                Owner::Driver if !doubtful => 0,
                Owner::Driver => here,
                Owner::Application => self.alive_depth(value),
            },
            op if op.is_lane_wise() || matches!(op, Op::Element(_) | Op::PerVector) => 0,
            _ => here,
        };
        let depth = operands().map(|operand| self.depths[operand]).fold(least, u32::max);
        self.depths[value.0 as usize] = depth;
        if let Op::Load(_, _, Owner::Application) = instruction.op
            && let Some((base, limit)) = self.range(value)
        {
            let depth = self.certain_depth();
            if !self.reached.iter().any(|known| (known.base, known.limit) == (base, limit)) {
                self.reached.push(Reached { base, limit, depth });
            }
        }
        if depth < here {
            self.hoisted[depth as usize].push(Node::Instruction(value));
        }
        depth == here
    }

    fn region(&mut self, region: &mut Region) {
        let (mut before_loop, reached) = (Region::new(), self.reached.len());
        let here = self.hoisted.len() as u32;
        region.retain_mut(|node| {
            match node {
                Node::Instruction(value) => return self.stays(*value),
                Node::If { then, otherwise, .. } => {
                    let outer = std::mem::replace(&mut self.branch_depth, here);
                    self.region(then);
                    self.region(otherwise);
                    self.branch_depth = outer;
                }
                Node::Block { label, results, body } => {
                    self.region(body);
                    self.departures.retain(|departure| departure.0 != *label);
                    for &result in &*results {
                        self.depths[result.0 as usize] = here;
                        self.doubtful[result.0 as usize] = self.function[result].ty == Type::I64;
                    }
                }
                Node::Loop { label, parameters, body, .. } => {
                    self.hoisted.push(Region::new());
                    for parameter in parameters {
                        self.depths[parameter.0 as usize] = here + 1;
                    }
                    self.region(body);
                    self.departures.retain(|departure| departure.0 != *label);
                    self.departures.iter_mut().for_each(|departure| departure.1 = departure.1.min(here));
                    before_loop = self.hoisted.pop().unwrap_or_default();
                }
                Node::Jump { target, .. } => {
                    if !self.departures.contains(&(*target, here)) {
                        self.departures.push((*target, here));
                    }
                }
            }
            true
        });
        self.reached.truncate(reached);
        // A simplified region has nothing after a loop.
        if !before_loop.is_empty() {
            region.splice(region.len() - 1..region.len() - 1, before_loop);
        }
    }
}
