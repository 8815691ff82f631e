//! Reads an element of a local again where it is used, if the last read is far behind.
//!
//! A matrix is read whole, and has more elements than there are registers. Left so, each would go from the local to a spill
//! slot and from there to its use. A shuffle of one operand is likewise done again, since that costs no more than loading it.
//! This must be the last pass but for dead code, since numbering values would undo it.

use super::Editor;
use crate::jit::divergence::Divergence;
use crate::jit::ir::{Local, Node, Op, Region, Value, walk};

/// A value that was made or used within so many instructions is likely to be in a register still.
const NEAR: u32 = 12;

pub fn run(editor: &mut Editor) {
    let function = &editor.function;
    let mut pass = Rematerializer {
        divergence: Divergence::new(function),
        repeatable: vec![None; function.instructions.len()],
        versions: vec![0; function.locals.len()],
        position: 0,
        editor,
    };
    let body = std::mem::take(&mut pass.editor.function.body);
    pass.editor.function.body = pass.region(body);
}

/// What is known of an instruction that can be done again.
#[derive(Clone, Copy)]
struct Repeatable {
    /// The local that the instruction reads, if any, with the version that it saw.
    source: Option<(Local, u32)>,
    /// The instruction's first operand, as it was before this pass.
    operand: Value,
    /// The latest copy, and the position where it was last made or used.
    latest: (Value, u32),
}

struct Rematerializer<'e> {
    editor: &'e mut Editor,
    divergence: Divergence,
    repeatable: Vec<Option<Repeatable>>,
    /// A number for each local, which changes wherever the local may.
    versions: Vec<u32>,
    /// The count of instructions so far. It leaps at each end of a region, so no copy is used in another.
    position: u32,
}

impl Rematerializer<'_> {
    fn note_write(&mut self, value: Value) {
        if let Op::Declare(local) | Op::Set(local) | Op::Call(_, local) = self.editor.function[value].op {
            self.versions[local.0 as usize] += 1;
        }
    }

    /// Gives a value that equals this one and is near, which it may append to the region.
    fn near(&mut self, value: Value, out: &mut Region) -> Value {
        let Some(known) = self.repeatable[value.0 as usize] else { return value };
        let (mut copy, used) = known.latest;
        if self.position - used > NEAR {
            let operand = match known.source {
                Some((local, version)) if self.versions[local.0 as usize] != version => return value,
                Some(_) => known.operand,
                None => self.near(known.operand, out),
            };
            copy =
                self.editor.add(self.editor.function[value].op, self.editor.function[value].ty, &[operand]);
            out.push(Node::Instruction(copy));
        }
        self.repeatable[value.0 as usize] = Some(Repeatable { latest: (copy, self.position), ..known });
        copy
    }

    fn instruction(&mut self, value: Value, out: &mut Region) {
        self.position += 1;
        let instruction = self.editor.function[value].clone();
        let operands = instruction.operands.iter().map(|&operand| self.near(operand, out)).collect();
        self.editor.function[value].operands = operands;
        out.push(Node::Instruction(value));
        self.note_write(value);
        let (source, operand) = match (instruction.op, &instruction.operands[..]) {
            (Op::Get(local), &[index]) if self.divergence.is_uniform(index) => {
                (Some((local, self.versions[local.0 as usize])), index)
            }
            // Copying a whole chain of shuffles for each use could take quadratic time.
            (Op::OctetShuffle(_), &[operand])
                if !matches!(self.editor.function[operand].op, Op::OctetShuffle(_)) =>
            {
                (None, operand)
            }
            _ => return,
        };
        self.repeatable[value.0 as usize] =
            Some(Repeatable { source, operand, latest: (value, self.position) });
    }

    fn region(&mut self, region: Region) -> Region {
        let mut out = Region::with_capacity(region.len());
        self.position += NEAR;
        for mut node in region {
            match &mut node {
                Node::Instruction(value) => {
                    self.instruction(*value, &mut out);
                    continue;
                }
                Node::If { then, otherwise, .. } => {
                    *then = self.region(std::mem::take(then));
                    *otherwise = self.region(std::mem::take(otherwise));
                }
                Node::Block { body, .. } => *body = self.region(std::mem::take(body)),
                Node::Loop { body, .. } => {
                    // A later iteration sees what an earlier one wrote anywhere in the body.
                    walk(body, &mut |node| {
                        node.definitions().iter().for_each(|&value| self.note_write(value))
                    });
                    *body = self.region(std::mem::take(body));
                }
                Node::Jump { .. } => {}
            }
            out.push(node);
        }
        self.position += NEAR;
        out
    }
}
