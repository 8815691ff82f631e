//! Moves each instruction out of as many loops as its operands allow.
//!
//! Arithmetic is total, and a uniform load of constant memory may be done early, so both leave
//! branches too. What is hoisted and finds no register costs only a memory operand.

use crate::jit::divergence::Divergence;
use crate::jit::ir::{Function, Node, Op, Region, Stability, Type, Value};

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
    };
    hoister.region(&mut body);
    function.body = body;
}

struct Hoister<'f> {
    function: &'f Function,
    divergence: Divergence,
    /// How many loops are round each value.
    depths: Vec<u32>,
    /// The addresses that may come from the zero which promotion gives to a value never computed.
    doubtful: Vec<bool>,
    /// For each open loop, what goes just before it.
    hoisted: Vec<Region>,
}

impl Hoister<'_> {
    /// Finds an instruction its place, and says whether that is where it stands.
    fn stays(&mut self, value: Value) -> bool {
        let (instruction, here) = (&self.function[value], self.hoisted.len() as u32);
        let operands = || instruction.operands.iter().map(|operand| operand.0 as usize);
        let may_be_null = instruction.op == Op::Select
            && instruction.operands.iter().any(|&operand| self.function.constant(operand) == Some(0));
        let doubtful = operands().any(|operand| self.doubtful[operand]);
        self.doubtful[value.0 as usize] = instruction.ty == Type::I64 && (doubtful || may_be_null);
        let can_move = match instruction.op {
            Op::Load(_, Stability::Constant) => self.divergence.is_uniform(value) && !doubtful,
            op => op.is_lane_wise() || matches!(op, Op::Element(_)),
        };
        let depth =
            if can_move { operands().map(|operand| self.depths[operand]).max().unwrap_or(0) } else { here };
        self.depths[value.0 as usize] = depth;
        if depth < here {
            self.hoisted[depth as usize].push(Node::Instruction(value));
        }
        depth == here
    }

    fn region(&mut self, region: &mut Region) {
        let mut before_loop = Region::new();
        region.retain_mut(|node| {
            match node {
                Node::Instruction(value) => return self.stays(*value),
                Node::If { then, otherwise, .. } => {
                    self.region(then);
                    self.region(otherwise);
                }
                Node::Block { results, body, .. } => {
                    self.region(body);
                    for &result in &*results {
                        self.depths[result.0 as usize] = self.hoisted.len() as u32;
                        self.doubtful[result.0 as usize] = self.function[result].ty == Type::I64;
                    }
                }
                Node::Loop { parameters, body, .. } => {
                    self.hoisted.push(Region::new());
                    for parameter in parameters {
                        self.depths[parameter.0 as usize] = self.hoisted.len() as u32;
                    }
                    self.region(body);
                    before_loop = self.hoisted.pop().unwrap_or_default();
                }
                Node::Jump { .. } => {}
            }
            true
        });
        // A simplified region has nothing after a loop.
        if !before_loop.is_empty() {
            region.splice(region.len() - 1..region.len() - 1, before_loop);
        }
    }
}
