//! Finds how each value differs between lanes, and which jumps take only some of the active lanes.
//!
//! It starts from the hope that nothing differs, and walks a function in normal form until that settles.
//! Lanes that leave a loop early take their values out through a block's results, so the loop's own
//! parameters stay uniform for the lanes that remain.

use super::bounds::upper_bound;
use super::ir::{Binary, Function, Instruction, Label, Node, Op, Type, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum LaneShape {
    /// A parameter that nothing has reached yet.
    Unreached,
    /// `base + stride * lane`, wrapping, where the low `zeros` bits of `base` are zero. Only an `I32`
    /// has a stride other than zero.
    Affine {
        stride: u32,
        zeros: u32,
    },
    Varying,
}

const UNIFORM: LaneShape = LaneShape::Affine { stride: 0, zeros: 0 };

impl LaneShape {
    fn meet(self, other: LaneShape) -> LaneShape {
        match (self, other) {
            (LaneShape::Unreached, shape) | (shape, LaneShape::Unreached) => shape,
            (LaneShape::Affine { stride, zeros }, LaneShape::Affine { stride: other, zeros: others })
                if stride == other =>
            {
                LaneShape::Affine { stride, zeros: zeros.min(others) }
            }
            _ => LaneShape::Varying,
        }
    }
}

/// What the analysis has found for each value and each label of one function.
pub struct Divergence {
    shapes: Vec<LaneShape>,
    bounds: Vec<u32>,
    divergent: Vec<bool>,
}

impl Divergence {
    pub fn new(function: &Function) -> Self {
        let leaf = |instruction: &Instruction| match instruction.op {
            Op::Constant(bits) => LaneShape::Affine { stride: 0, zeros: (bits as u32).trailing_zeros() },
            Op::Argument(_) | Op::HostAddress(_) => UNIFORM,
            Op::LaneIndex => LaneShape::Affine { stride: 1, zeros: 32 },
            _ => LaneShape::Unreached,
        };
        let values = (0..function.instructions.len() as u32).map(Value);
        let found = Divergence {
            shapes: function.instructions.iter().map(leaf).collect(),
            bounds: values.map(|value| upper_bound(function, value, |_| u32::MAX)).collect(),
            divergent: vec![false; function.labels as usize],
        };
        let mut analysis = Analysis { function, found, open: Vec::new(), changed: true };
        while std::mem::take(&mut analysis.changed) {
            analysis.region(&function.body);
        }
        analysis.found
    }

    /// How much greater the value is in each lane than in the one before, if that is constant.
    pub fn stride(&self, value: Value) -> Option<u32> {
        match self.shapes[value.0 as usize] {
            LaneShape::Affine { stride, .. } => Some(stride),
            LaneShape::Unreached | LaneShape::Varying => None,
        }
    }

    pub fn is_uniform(&self, value: Value) -> bool {
        self.stride(value) == Some(0)
    }

    /// The greatest that the bits of a 32-bit value can be, as [`upper_bound`] finds it.
    pub fn bound(&self, value: Value) -> u32 {
        self.bounds[value.0 as usize]
    }

    /// Whether lanes may reach the end of a block at different times, or some may leave a loop before others.
    pub fn is_divergent(&self, label: Label) -> bool {
        self.divergent[label.0 as usize]
    }
}

enum Construct<'f> {
    DivergentIf,
    Block(Label, &'f [Value]),
    Loop(Label, &'f [Value]),
}

struct Analysis<'f> {
    function: &'f Function,
    found: Divergence,
    open: Vec<Construct<'f>>,
    /// Something that this walk has already used has changed.
    changed: bool,
}

impl<'f> Analysis<'f> {
    fn shape(&self, value: Value) -> LaneShape {
        self.found.shapes[value.0 as usize]
    }

    /// Says whether any parameter changed.
    fn pass(&mut self, parameters: &[Value], arguments: &[Value]) -> bool {
        let mut changed = false;
        for (&parameter, &argument) in parameters.iter().zip(arguments) {
            let shape = self.shape(parameter).meet(self.shape(argument));
            changed |= std::mem::replace(&mut self.found.shapes[parameter.0 as usize], shape) != shape;
        }
        changed
    }

    fn jump(&mut self, target: Label, arguments: &[Value]) {
        // Whether other lanes may be waiting inside the construct reached so far.
        let mut others_wait = false;
        for index in (0..self.open.len()).rev() {
            match self.open[index] {
                Construct::DivergentIf => others_wait = true,
                Construct::Block(label, results) if label == target => {
                    self.pass(results, arguments);
                    let divergent = &mut self.found.divergent[label.0 as usize];
                    self.changed |= others_wait && !std::mem::replace(divergent, true);
                    return;
                }
                Construct::Loop(label, parameters) if label == target => {
                    self.changed |= self.pass(parameters, arguments);
                    return;
                }
                Construct::Block(label, _) => others_wait |= self.found.is_divergent(label),
                Construct::Loop(label, _) => self.found.divergent[label.0 as usize] |= others_wait,
            }
        }
    }

    fn region(&mut self, region: &'f [Node]) {
        for node in region {
            let depth = self.open.len();
            match node {
                &Node::Instruction(value) => {
                    self.found.shapes[value.0 as usize] = self.instruction(value);
                    self.found.bounds[value.0 as usize] =
                        upper_bound(self.function, value, |v| self.found.bound(v));
                }
                Node::If { condition, then, otherwise } => {
                    self.open.extend((!self.found.is_uniform(*condition)).then_some(Construct::DivergentIf));
                    self.region(then);
                    self.region(otherwise);
                }
                Node::Block { label, results, body } => {
                    self.open.push(Construct::Block(*label, results));
                    self.region(body);
                    for &result in results {
                        if self.found.is_divergent(*label) || self.shape(result) == LaneShape::Unreached {
                            self.found.shapes[result.0 as usize] = LaneShape::Varying;
                        }
                    }
                }
                Node::Loop { label, parameters, initial, body, .. } => {
                    self.pass(parameters, initial);
                    self.open.push(Construct::Loop(*label, parameters));
                    self.region(body);
                }
                Node::Jump { target, arguments } => self.jump(*target, arguments),
            }
            self.open.truncate(depth);
        }
    }

    fn instruction(&self, value: Value) -> LaneShape {
        let instruction = &self.function[value];
        let operands = &instruction.operands[..];
        let special = match instruction.op {
            Op::Ballot | Op::First => Some(UNIFORM),
            Op::Shuffle | Op::Get(_) | Op::Atomic(..) | Op::LoadQuads(..) => Some(LaneShape::Varying),
            Op::Binary(op) if instruction.ty == Type::I32 => self.affine(op, operands[0], operands[1]),
            Op::Select if self.found.is_uniform(operands[0]) => {
                Some(self.shape(operands[1]).meet(self.shape(operands[2])))
            }
            _ => None,
        };
        let all_uniform = || operands.iter().all(|&operand| self.found.is_uniform(operand));
        special.unwrap_or_else(|| if all_uniform() { UNIFORM } else { LaneShape::Varying })
    }

    fn affine(&self, op: Binary, a: Value, b: Value) -> Option<LaneShape> {
        let (LaneShape::Affine { stride, zeros }, LaneShape::Affine { stride: b_stride, zeros: b_zeros }) =
            (self.shape(a), self.shape(b))
        else {
            return None;
        };
        let constant = self.function.constant(b).map(|bits| bits as u32);
        // The low bits that hold all of the lane's part of `a` and none of its base, if there are such.
        let lane_bits =
            stride.checked_mul(self.function.lanes - 1).map(|span| u32::BITS - span.leading_zeros());
        let lane_bits = lane_bits.filter(|&bits| bits <= zeros);
        let (stride, zeros) = match op {
            Binary::Add => (stride.wrapping_add(b_stride), zeros.min(b_zeros)),
            Binary::Sub => (stride.wrapping_sub(b_stride), zeros.min(b_zeros)),
            Binary::Mul if stride == 0 && b_stride == 0 => (0, zeros + b_zeros),
            Binary::Mul => (stride.wrapping_mul(constant?), zeros + b_zeros),
            Binary::Shl => (stride << (constant? % 32), zeros + constant? % 32),
            Binary::Shr | Binary::Sar if lane_bits? <= constant? % 32 => (0, 0),
            Binary::And if b_stride == 0 && lane_bits? <= b_zeros => (0, zeros.max(b_zeros)),
            Binary::And if lane_bits? <= constant?.trailing_ones() => (stride, zeros),
            Binary::Or if b_stride == 0 && lane_bits? <= b_zeros => (stride, zeros.min(b_zeros)),
            Binary::Or if stride == 0 && b_stride != 0 => return self.affine(op, b, a),
            _ => return None,
        };
        Some(LaneShape::Affine { stride, zeros: zeros.min(32) })
    }
}
