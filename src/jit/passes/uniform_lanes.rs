//! Drops the choice of a lane from a value that all lanes agree on.
//!
//! What follows from it can then be hoisted, and the back end sees where two octets have one address.

use super::Editor;
use crate::jit::divergence::Divergence;
use crate::jit::ir::{Op, Type, Value};

pub fn run(editor: &mut Editor) {
    let (divergence, count) = (Divergence::new(&editor.function), editor.function.instructions.len());
    let always = editor.constant(Type::Bool, 1);
    for value in (0..count as u32).map(Value) {
        let instruction = &mut editor.function[value];
        if let (Op::First | Op::Last, &[operand]) = (instruction.op, &instruction.operands[..])
            && divergence.is_uniform(operand)
        {
            // The next simplification folds this into the operand itself.
            (instruction.op, instruction.operands) = (Op::Select, [always, operand, operand][..].into());
        }
    }
}
