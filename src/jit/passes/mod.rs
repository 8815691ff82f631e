//! The passes over the IR, and their order. None changes a floating-point result.
//!
//! [`promote`] puts a function in *normal form*, which every later pass keeps and the back end needs:
//! - A value is used only inside the region that defines it.
//! - A loop is left only by jumps. The one jump to its label is the last node of its body.

mod dead_code;
mod fold;
mod hoist;
mod interleave;
mod promote;
mod simplify;
mod unroll;

use rustc_hash::FxHashMap;

use super::ir::{Function, Instruction, Label, Op, Type, Value};
use super::{Effort, evaluate};

/// Unrolling a loop can give an inner one a constant count.
const UNROLL_ROUNDS: usize = 2;

/// Brings a function as built to normal form, and improves it.
pub fn run(function: Function, effort: Effort) -> Function {
    let mut owner = Editor::new(function);
    let editor = &mut owner;
    promote::run(editor);
    if effort >= Effort::Quick {
        clean_up(editor);
    }
    if effort == Effort::Full {
        for _ in 0..UNROLL_ROUNDS {
            if !unroll::run(editor) {
                break;
            }
            clean_up(editor);
        }
        hoist::run(&mut editor.function);
        simplify::run(editor);
        dead_code::run(&mut editor.function);
        interleave::run(&mut editor.function);
    }
    owner.function
}

fn clean_up(editor: &mut Editor) {
    simplify::run(editor);
    // Folding may have made the last index of a local constant.
    if promote::has_work(&editor.function) {
        promote::run(editor);
        simplify::run(editor);
    }
    dead_code::run(&mut editor.function);
}

/// A function under change. Equal constants stay one value.
struct Editor {
    function: Function,
    constants: FxHashMap<(u64, Type), Value>,
}

impl Editor {
    fn new(function: Function) -> Self {
        let constant = |(instruction, index): (&Instruction, u32)| match instruction.op {
            Op::Constant(bits) => Some(((bits, instruction.ty), Value(index))),
            _ => None,
        };
        Editor { constants: function.instructions.iter().zip(0..).filter_map(constant).collect(), function }
    }

    /// Makes an instruction that stands in no region yet.
    fn add(&mut self, op: Op, ty: Type, operands: &[Value]) -> Value {
        self.function.instructions.push(Instruction { op, ty, operands: operands.into() });
        Value(self.function.instructions.len() as u32 - 1)
    }

    fn constant(&mut self, ty: Type, bits: u64) -> Value {
        let bits = bits & evaluate::all_ones(ty);
        if let Some(&value) = self.constants.get(&(bits, ty)) {
            return value;
        }
        let value = self.add(Op::Constant(bits), ty, &[]);
        self.constants.insert((bits, ty), value);
        value
    }

    fn label(&mut self) -> Label {
        self.function.labels += 1;
        Label(self.function.labels - 1)
    }
}
