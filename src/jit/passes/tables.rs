//! Turns locals that only ever hold one list of constants into read-only data.
//!
//! Compilers copy a constant array into a variable wherever a shader indexes it, and every invocation would fill that
//! copy in for each look-up.

use std::sync::Arc;

use super::Editor;
use crate::jit::ir::{Access, Binary, Node, Op, Owner, Region, Stability, Type, Value, walk};

/// A table ends with a zero for indices out of range, and with the padding that the driver's memory has.
const SPARE_WORDS: usize = 1 + 16;

/// What the writes to one local have shown.
#[derive(Clone, Default)]
struct Candidate {
    words: Vec<u32>,
    is_refused: bool,
    is_read: bool,
    /// How many of the words, from the first on, are sure to have been written at this point of the walk.
    written: usize,
}

pub fn run(editor: &mut Editor) {
    let mut candidates = vec![Candidate::default(); editor.function.locals.len()];
    let mut body = std::mem::take(&mut editor.function.body);
    walk(&body, &mut |node| collect_words(editor, node, &mut candidates));
    let is_table =
        |candidate: &Candidate| candidate.is_read && !candidate.is_refused && !candidate.words.is_empty();
    if candidates.iter().any(is_table) {
        check_order(editor, &body, &mut candidates);
        let mut store = |candidate: &Candidate| {
            let table: Arc<[u32]> = candidate.words.iter().copied().chain([0; SPARE_WORDS]).collect();
            let function = &mut editor.function;
            function.addresses.push(table.as_ptr() as u64);
            function.tables.push(table);
            let address = Op::HostAddress(function.addresses.len() as u32 - 1);
            (editor.add(address, Type::I64, &[]), candidate.words.len() as u64)
        };
        let tables =
            Vec::from_iter(candidates.iter().map(|candidate| is_table(candidate).then(|| store(candidate))));
        rewrite(editor, &mut body, &tables);
    }
    editor.function.body = body;
}

/// Accepts a local whose elements are written with the same constants each time, and first in their order.
fn collect_words(Editor { function, .. }: &Editor, node: &Node, candidates: &mut [Candidate]) {
    let &Node::Instruction(value) = node else { return };
    let (instruction, is_word) = (&function[value], function[value].ty.bits() == Type::I32);
    match instruction.op {
        Op::Get(local) => {
            let candidate = &mut candidates[local.0 as usize];
            (candidate.is_read, candidate.is_refused) = (true, candidate.is_refused || !is_word);
        }
        Op::Call(_, local) => candidates[local.0 as usize].is_refused = true,
        Op::Set(local) => {
            let (candidate, length) = (&mut candidates[local.0 as usize], function.locals[local.0 as usize]);
            let index = function.constant(instruction.operands[0]).filter(|&index| index < length.into());
            match index.zip(function.constant(instruction.operands[1])).filter(|_| is_word) {
                Some((index, bits)) if index as usize == candidate.words.len() => {
                    candidate.words.push(bits as u32)
                }
                Some((index, bits)) if candidate.words.get(index as usize) == Some(&(bits as u32)) => {}
                _ => candidate.is_refused = true,
            }
        }
        _ => {}
    }
}

/// Refuses a local that may be read before all its words have been written.
fn check_order(editor: &Editor, region: &[Node], candidates: &mut [Candidate]) {
    // What a region writes is not sure to have been written after it.
    let mut undo = Vec::new();
    for node in region {
        match node {
            &Node::Instruction(value) => {
                let instruction = &editor.function[value];
                let (Op::Declare(local) | Op::Get(local) | Op::Set(local)) = instruction.op else { continue };
                let candidate = &mut candidates[local.0 as usize];
                match instruction.op {
                    Op::Declare(_) => candidate.written = 0,
                    Op::Get(_) => candidate.is_refused |= candidate.written < candidate.words.len(),
                    _ if editor.function.constant(instruction.operands[0])
                        == Some(candidate.written as u64) =>
                    {
                        undo.push((local, candidate.written));
                        candidate.written += 1;
                    }
                    _ => {}
                }
            }
            Node::If { then, otherwise, .. } => {
                [then, otherwise].into_iter().for_each(|arm| check_order(editor, arm, candidates))
            }
            Node::Block { body, .. } | Node::Loop { body, .. } => check_order(editor, body, candidates),
            Node::Jump { .. } => {}
        }
    }
    for (local, before) in undo {
        let written = &mut candidates[local.0 as usize].written;
        *written = before.min(*written);
    }
}

/// `tables` has the address and the length of each local that has become one.
fn rewrite(editor: &mut Editor, region: &mut Region, tables: &[Option<(Value, u64)>]) {
    for mut node in std::mem::take(region) {
        match &mut node {
            &mut Node::Instruction(value) => {
                if let op @ (Op::Declare(local) | Op::Get(local) | Op::Set(local)) = editor.function[value].op
                    && let Some((address, length)) = tables[local.0 as usize]
                {
                    if op != Op::Get(local) {
                        continue;
                    }
                    let [max, two, limit] =
                        [length, 2, 4 * (length + 1)].map(|bits| editor.constant(Type::I32, bits));
                    let index = editor.add(
                        Op::Binary(Binary::UMin),
                        Type::I32,
                        &[editor.function[value].operands[0], max],
                    );
                    let offset = editor.add(Op::Binary(Binary::Shl), Type::I32, &[index, two]);
                    region.extend([index, offset].map(Node::Instruction));
                    let access = Access { bytes: 4, count: 1, is_clustered: true };
                    editor.function[value].op = Op::Load(access, Stability::Constant, Owner::Driver);
                    editor.function[value].operands = [address, offset, limit][..].into();
                }
            }
            Node::If { then, otherwise, .. } => {
                [then, otherwise].into_iter().for_each(|arm| rewrite(editor, arm, tables))
            }
            Node::Block { body, .. } | Node::Loop { body, .. } => rewrite(editor, body, tables),
            Node::Jump { .. } => {}
        }
        region.push(node);
    }
}
