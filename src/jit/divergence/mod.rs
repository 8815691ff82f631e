//! Finds how each value differs between lanes, and which jumps take only some of the active lanes.
//!
//! It starts from the hope that nothing differs, and walks a function in normal form until that settles.
//! Lanes that leave a loop early take their values out through a block's results, so the loop's own
//! parameters stay uniform for the lanes that remain.

mod affine;

use super::bounds::upper_bound;
use super::ir::{Convert, Function, Instruction, Label, Node, Op, Type, Value};
pub use affine::LaneWords;
use affine::{Affine, LaneConstants};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum LaneShape {
    /// A parameter that nothing has reached yet.
    Unreached,
    Affine(Affine),
    Varying,
}

/// What the analysis has found for each value and each label of one function.
pub struct Divergence {
    shapes: Vec<LaneShape>,
    constants: LaneConstants,
    bounds: Vec<u32>,
    divergent: Vec<bool>,
}

impl Divergence {
    pub fn new(function: &Function) -> Self {
        let mut constants = LaneConstants::new(function.lanes);
        let lane_index = constants.make(32, |lane| lane as u32);
        let leaf = |instruction: &Instruction| match instruction.op {
            Op::Constant(bits) => LaneShape::Affine(Affine::uniform((bits as u32).trailing_zeros())),
            Op::Argument(_) | Op::HostAddress(_) => LaneShape::Affine(Affine::uniform(0)),
            Op::LaneIndex => LaneShape::Affine(lane_index),
            _ => LaneShape::Unreached,
        };
        let values = (0..function.instructions.len() as u32).map(Value);
        let found = Divergence {
            shapes: function.instructions.iter().map(leaf).collect(),
            constants,
            bounds: values.map(|value| upper_bound(function, value, |_| u32::MAX)).collect(),
            divergent: vec![false; function.labels as usize],
        };
        let mut analysis = Analysis { function, found, open: Vec::new(), changed: true };
        while std::mem::take(&mut analysis.changed) {
            analysis.region(&function.body);
        }
        analysis.found
    }

    fn affine(&self, value: Value) -> Option<Affine> {
        match self.shapes[value.0 as usize] {
            LaneShape::Affine(affine) => Some(affine),
            LaneShape::Unreached | LaneShape::Varying => None,
        }
    }

    /// Whether every lane of a value follows from the first by a constant, as those of a uniform value do. It is then
    /// the same in every vector.
    pub fn is_affine(&self, value: Value) -> bool {
        self.affine(value).is_some()
    }

    pub fn is_uniform(&self, value: Value) -> bool {
        self.affine(value).is_some_and(Affine::is_uniform)
    }

    /// How much greater an affine value is in each lane than in the first, wrapping.
    pub fn distances(&self, value: Value) -> Option<LaneWords> {
        let words = self.constants.of(self.affine(value)?);
        Some(words.map(|word| word.wrapping_sub(words[0])))
    }

    /// The lanes of an `I32` that follows from the lane index and constants alone, and is not uniform.
    pub fn constant_lanes(&self, value: Value) -> Option<&LaneWords> {
        self.affine(value)
            .filter(|affine| affine.is_constant() && !affine.is_uniform())
            .map(|affine| self.constants.of(affine))
    }

    fn meet(&self, a: LaneShape, b: LaneShape) -> LaneShape {
        match (a, b) {
            (LaneShape::Unreached, shape) | (shape, LaneShape::Unreached) => shape,
            (LaneShape::Affine(a), LaneShape::Affine(b)) => {
                self.constants.meet(a, b).map_or(LaneShape::Varying, LaneShape::Affine)
            }
            _ => LaneShape::Varying,
        }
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
            let shape = match self.found.meet(self.shape(parameter), self.shape(argument)) {
                // A parameter of 64 bits travels in a general register only if it is uniform.
                LaneShape::Affine(affine)
                    if !affine.is_uniform() && self.function[parameter].ty.is_wide() =>
                {
                    LaneShape::Varying
                }
                shape => shape,
            };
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

    fn instruction(&mut self, value: Value) -> LaneShape {
        let (function, found) = (self.function, &mut self.found);
        let Instruction { op, ty, ref operands } = function[value];
        let operand =
            |index: usize| Some((found.affine(operands[index])?, function.constant(operands[index])));
        let all_uniform = operands.iter().all(|&operand| found.is_uniform(operand));
        let affine = match op {
            Op::OctetShuffle(_) | Op::LoadOctets(_) => None,
            Op::Ballot | Op::First | Op::Last => Some(Affine::uniform(0)),
            Op::Shuffle | Op::Get(_) | Op::Atomic(..) | Op::LoadQuads(..) => None,
            Op::LeastPair | Op::PerVector | Op::LoadRows(_) | Op::Permute => None,
            Op::Binary(op) if ty == Type::I32 => {
                operand(0).zip(operand(1)).and_then(|(a, b)| found.constants.binary(op, a, b))
            }
            Op::Select if found.is_uniform(operands[0]) => {
                let [a, b] = [1, 2].map(|index| found.shapes[operands[index].0 as usize]);
                return found.meet(a, b);
            }
            _ if all_uniform => Some(Affine::uniform(0)),
            Op::Binary(op) if ty == Type::I64 => {
                operand(0).zip(operand(1)).and_then(|((a, _), b)| found.constants.wide_binary(op, a, b))
            }
            Op::Convert(Convert::ZeroExtend | Convert::SignExtend) => {
                operand(0).and_then(|(a, _)| found.constants.extend(a))
            }
            _ => None,
        };
        affine.map_or(LaneShape::Varying, LaneShape::Affine)
    }
}
