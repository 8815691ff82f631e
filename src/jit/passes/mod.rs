//! The passes over the IR, and their order. None changes a floating-point result.
//!
//! [`promote`] puts a function in *normal form*, which every later pass keeps and the back end needs:
//! - A value is used only inside the region that defines it.
//! - A loop is left only by jumps. The one jump to its label is the last node of its body.

mod dead_code;
mod fold;
mod hoist;
mod promote;
mod rematerialize;
mod simplify;
mod tables;
mod uniform_lanes;
mod unroll;

use rustc_hash::FxHashMap;

use super::ir::{Function, Instruction, Label, Op, Type, Value};
use super::verify::{self, Phase};
use super::{Effort, evaluate};

/// Unrolling a loop can give an inner one a constant count.
const UNROLL_ROUNDS: usize = 2;

/// Brings a function as built to normal form, and improves it.
pub fn run(function: Function, effort: Effort) -> Function {
    verify::debug_check(&function, Phase::Built, "building");
    let mut editor = Editor::new(function);
    editor.apply("promote", promote::run);
    if effort >= Effort::Quick {
        clean_up(&mut editor);
    }
    if effort == Effort::Quick {
        editor.apply("tables", tables::run);
    }
    if effort == Effort::Full {
        for _ in 0..UNROLL_ROUNDS {
            if !editor.apply("unroll", unroll::run) {
                break;
            }
            clean_up(&mut editor);
        }
        editor.apply("tables", tables::run);
        // Only the code of cooperative matrices gains from two of the passes, so no other pays for them.
        let has_octets = editor.function.instructions.iter().any(|one| matches!(one.op, Op::OctetShuffle(_)));
        if has_octets {
            editor.apply("uniform lanes", uniform_lanes::run);
        }
        editor.apply("hoist", |editor| hoist::run(&mut editor.function));
        editor.apply("simplify", simplify::run);
        if has_octets {
            editor.apply("rematerialize", rematerialize::run);
        }
        editor.apply("dead code", |editor| dead_code::run(&mut editor.function));
    }
    editor.function
}

fn clean_up(editor: &mut Editor) {
    editor.apply("simplify", simplify::run);
    // Folding may have made the last index of a local constant.
    if promote::has_work(&editor.function) {
        editor.apply("promote", promote::run);
        editor.apply("simplify", simplify::run);
    }
    editor.apply("dead code", |editor| dead_code::run(&mut editor.function));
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

    /// Runs a pass, and verifies what it leaves in tests and debug builds.
    fn apply<R>(&mut self, name: &str, pass: impl FnOnce(&mut Self) -> R) -> R {
        let result = pass(self);
        verify::debug_check(&self.function, Phase::Normal, name);
        result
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
