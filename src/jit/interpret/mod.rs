//! The interpreter, which runs on any processor and is the oracle for the back ends.
//!
//! It uses no analysis: every value has a word for each lane, and is written only in the active lanes.
//! That is also what lets it run a function as built, where a value may be used after its region.
//! The tree of regions is laid out as a list of steps on masks, so that all the state of an instance is
//! a step number and its frame.

mod instruction;

use std::sync::atomic::Ordering;

use super::frame::{Header, LINE, Status};
use super::ir::{Function, Label, Node, Op, Value};
pub use instruction::update_atomically;

/// A step of the interpreter. Each `usize` names a mask in the frame. The first are the labels': the lanes that have jumped there.
enum Bytecode {
    Instruction(Value),
    /// Parks the lanes where the condition fails.
    Split(Value, usize),
    /// Exchanges the active lanes with parked ones.
    Swap(usize),
    /// Adds parked lanes to the active ones.
    Join(usize),
    Clear(usize),
    /// Moves the active lanes to a mask.
    Park(usize),
    /// Gives values to parameters, all at once.
    Assign(Vec<(Value, Value)>),
    /// Goes on at `to` if no lane is active.
    Skip {
        to: usize,
    },
    /// Goes back to `to` if any lane is active.
    Repeat {
        to: usize,
        polled: bool,
    },
}

pub struct Interpreter {
    function: Function,
    steps: Vec<Bytecode>,
    masks: usize,
    /// Where each local starts among the frame's elements, and then their total. Each vector has a part of
    /// a local, with the low halves of its elements first, and then the high halves.
    local_starts: Vec<usize>,
    /// The count of further elements that the loads before each instruction have, and then their total.
    /// The frame keeps those elements after the values.
    element_rows: Vec<usize>,
}

/// A running instance: views of its frame.
struct RunningInstance<'a> {
    function: &'a Function,
    local_starts: &'a [usize],
    element_rows: &'a [usize],
    arguments: [u64; 4],
    active: u32,
    values: &'a mut [u64],
    elements: &'a mut [u32],
}

impl Interpreter {
    pub fn new(mut function: Function) -> Self {
        let mut local_starts = vec![0];
        for &length in &function.locals {
            local_starts.push(
                local_starts[local_starts.len() - 1] + 2 * length as usize * function.all_lanes() as usize,
            );
        }
        let mut element_rows = vec![0];
        for instruction in &function.instructions {
            let further = if let Op::Load(access, ..) = instruction.op { access.count - 1 } else { 0 };
            element_rows.push(element_rows[element_rows.len() - 1] + usize::from(further));
        }
        let body = std::mem::take(&mut function.body);
        let labels = function.labels as usize;
        let mut interpreter =
            Interpreter { function, steps: Vec::new(), masks: labels, local_starts, element_rows };
        interpreter.lay_out(&body, &mut vec![&[][..]; labels]);
        interpreter
    }

    fn new_mask(&mut self) -> usize {
        self.masks += 1;
        self.masks - 1
    }

    fn assign(&mut self, parameters: &[Value], values: &[Value]) {
        if !parameters.is_empty() {
            self.steps
                .push(Bytecode::Assign(parameters.iter().copied().zip(values.iter().copied()).collect()));
        }
    }

    fn lay_out<'f>(&mut self, region: &'f [Node], parameters_of: &mut [&'f [Value]]) {
        let skip = self.steps.len();
        self.steps.push(Bytecode::Skip { to: 0 });
        for node in region {
            match node {
                Node::Instruction(value) => self.steps.push(Bytecode::Instruction(*value)),
                Node::If { condition, then, otherwise } => {
                    let parked = self.new_mask();
                    self.steps.push(Bytecode::Split(*condition, parked));
                    self.lay_out(then, parameters_of);
                    self.steps.push(Bytecode::Swap(parked));
                    self.lay_out(otherwise, parameters_of);
                    self.steps.push(Bytecode::Join(parked));
                }
                &Node::Block { label: Label(label), ref results, ref body } => {
                    parameters_of[label as usize] = results;
                    self.steps.push(Bytecode::Clear(label as usize));
                    self.lay_out(body, parameters_of);
                    self.steps.push(Bytecode::Join(label as usize));
                }
                &Node::Loop { label: Label(label), ref parameters, ref initial, polled, ref body } => {
                    let (again, left) = (label as usize, self.new_mask());
                    parameters_of[again] = parameters;
                    self.assign(parameters, initial);
                    self.steps.extend([Bytecode::Clear(left), Bytecode::Clear(again)]);
                    let to = self.steps.len();
                    self.lay_out(body, parameters_of);
                    self.steps.extend([
                        Bytecode::Park(left),
                        Bytecode::Swap(again),
                        Bytecode::Repeat { to, polled },
                    ]);
                    self.steps.push(Bytecode::Join(left));
                }
                Node::Jump { target, arguments } => {
                    self.assign(parameters_of[target.0 as usize], arguments);
                    self.steps.push(Bytecode::Park(target.0 as usize));
                }
            }
        }
        self.steps[skip] = Bytecode::Skip { to: self.steps.len() };
    }

    fn value_words(&self) -> usize {
        let instructions = self.function.instructions.len();
        (instructions + self.element_rows[instructions]) * self.function.all_lanes() as usize
    }

    /// The masks, one more for the active lanes at a barrier, and the locals.
    fn half_words(&self) -> usize {
        self.masks + 1 + self.local_starts[self.function.locals.len()]
    }

    pub fn frame_size(&self) -> usize {
        (size_of::<Header>() + 8 * self.value_words() + 4 * self.half_words()).next_multiple_of(LINE)
    }

    /// Runs an instance to its next barrier, its next yield or its end.
    ///
    /// # Safety
    /// `frame` has [`Self::frame_size`] bytes and a valid header, and the function's accesses are sound.
    pub unsafe fn take_turn(&self, frame: *mut Header) -> Status {
        // SAFETY: the three parts follow each other inside the frame, which is this instance's alone.
        let (header, values, rest, cancel) = unsafe {
            let values = frame.add(1).cast::<u64>();
            let rest = values.add(self.value_words()).cast::<u32>();
            (
                &mut *frame,
                std::slice::from_raw_parts_mut(values, self.value_words()),
                std::slice::from_raw_parts_mut(rest, self.half_words()),
                &*(*frame).cancel,
            )
        };
        let (masks, elements) = rest.split_at_mut(self.masks + 1);
        let Interpreter { function, local_starts, element_rows, .. } = self;
        let mut next = header.resume;
        let active = if next == 0 { u32::MAX >> (32 - function.all_lanes()) } else { masks[self.masks] };
        let mut instance = RunningInstance {
            function,
            local_starts,
            element_rows,
            arguments: header.arguments,
            active,
            values,
            elements,
        };
        while let Some(step) = self.steps.get(next) {
            next += 1;
            match *step {
                Bytecode::Instruction(_) if instance.active == 0 => {}
                Bytecode::Instruction(value) if matches!(function[value].op, Op::Barrier | Op::Yield) => {
                    (header.resume, masks[self.masks]) = (next, instance.active);
                    return if function[value].op == Op::Yield { Status::Ready } else { Status::AtBarrier };
                }
                // SAFETY: the caller vouches for the function's accesses.
                Bytecode::Instruction(value) => unsafe { instance.execute(value) },
                Bytecode::Split(condition, parked) => {
                    let taken = instance.ballot(condition);
                    (masks[parked], instance.active) = (instance.active & !taken, taken);
                }
                Bytecode::Swap(parked) => std::mem::swap(&mut instance.active, &mut masks[parked]),
                Bytecode::Join(parked) => instance.active |= masks[parked],
                Bytecode::Clear(parked) => masks[parked] = 0,
                Bytecode::Park(parked) => masks[parked] |= std::mem::take(&mut instance.active),
                Bytecode::Assign(ref moves) => instance.assign(moves),
                Bytecode::Skip { to } if instance.active == 0 => next = to,
                Bytecode::Repeat { to, polled } if instance.active != 0 => {
                    if polled && cancel.load(Ordering::Relaxed) != 0 {
                        return Status::Cancelled;
                    }
                    next = to;
                }
                Bytecode::Skip { .. } | Bytecode::Repeat { .. } => {}
            }
        }
        Status::Finished
    }
}
