//! The portable executor, and the oracle for the back ends.
//!
//! It uses no analysis: every value has a word for each lane, and is written only in the active lanes.
//! That is also what lets it run a function as built, where a value may be used after its region.
//! The tree of regions is laid out as a list of steps on masks, so that all the state of an instance is
//! a step number and its frame.

mod instruction;

use std::sync::atomic::Ordering;

use super::frame::{Header, LINE, Status};
use super::ir::{Function, Label, Node, Op, Value};
#[cfg(target_arch = "x86_64")]
pub use instruction::update_atomically;

/// Each `usize` names a mask in the frame. The first are the labels': the lanes that have jumped there.
enum Step {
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
    steps: Vec<Step>,
    masks: usize,
    /// Where each local starts among the frame's elements, and then their total. A local has the low
    /// halves of its elements first, and then the high halves.
    local_starts: Vec<usize>,
    /// For each instruction, how many further elements the loads before it have, and then their total.
    /// Those elements are kept after the values.
    element_rows: Vec<usize>,
}

/// A running instance: views of its frame.
struct Instance<'a> {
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
            local_starts
                .push(local_starts[local_starts.len() - 1] + 2 * length as usize * function.lanes as usize);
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
            self.steps.push(Step::Assign(parameters.iter().copied().zip(values.iter().copied()).collect()));
        }
    }

    fn lay_out<'f>(&mut self, region: &'f [Node], parameters_of: &mut [&'f [Value]]) {
        let skip = self.steps.len();
        self.steps.push(Step::Skip { to: 0 });
        for node in region {
            match node {
                Node::Instruction(value) => self.steps.push(Step::Instruction(*value)),
                Node::If { condition, then, otherwise } => {
                    let parked = self.new_mask();
                    self.steps.push(Step::Split(*condition, parked));
                    self.lay_out(then, parameters_of);
                    self.steps.push(Step::Swap(parked));
                    self.lay_out(otherwise, parameters_of);
                    self.steps.push(Step::Join(parked));
                }
                &Node::Block { label: Label(label), ref results, ref body } => {
                    parameters_of[label as usize] = results;
                    self.steps.push(Step::Clear(label as usize));
                    self.lay_out(body, parameters_of);
                    self.steps.push(Step::Join(label as usize));
                }
                &Node::Loop { label: Label(label), ref parameters, ref initial, polled, ref body } => {
                    let (again, left) = (label as usize, self.new_mask());
                    parameters_of[again] = parameters;
                    self.assign(parameters, initial);
                    self.steps.extend([Step::Clear(left), Step::Clear(again)]);
                    let to = self.steps.len();
                    self.lay_out(body, parameters_of);
                    self.steps.extend([Step::Park(left), Step::Swap(again), Step::Repeat { to, polled }]);
                    self.steps.push(Step::Join(left));
                }
                Node::Jump { target, arguments } => {
                    self.assign(parameters_of[target.0 as usize], arguments);
                    self.steps.push(Step::Park(target.0 as usize));
                }
            }
        }
        self.steps[skip] = Step::Skip { to: self.steps.len() };
    }

    fn value_words(&self) -> usize {
        let instructions = self.function.instructions.len();
        (instructions + self.element_rows[instructions]) * self.function.lanes as usize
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
        let active = if next == 0 { (1 << function.lanes) - 1 } else { masks[self.masks] };
        let mut instance = Instance {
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
                Step::Instruction(_) if instance.active == 0 => {}
                Step::Instruction(value) if matches!(function[value].op, Op::Barrier | Op::Yield) => {
                    (header.resume, masks[self.masks]) = (next, instance.active);
                    return if function[value].op == Op::Yield { Status::Ready } else { Status::AtBarrier };
                }
                // SAFETY: the caller vouches for the function's accesses.
                Step::Instruction(value) => unsafe { instance.execute(value) },
                Step::Split(condition, parked) => {
                    let taken = instance.ballot(condition);
                    (masks[parked], instance.active) = (instance.active & !taken, taken);
                }
                Step::Swap(parked) => std::mem::swap(&mut instance.active, &mut masks[parked]),
                Step::Join(parked) => instance.active |= masks[parked],
                Step::Clear(parked) => masks[parked] = 0,
                Step::Park(parked) => masks[parked] |= std::mem::take(&mut instance.active),
                Step::Assign(ref moves) => instance.assign(moves),
                Step::Skip { to } if instance.active == 0 => next = to,
                Step::Repeat { to, polled } if instance.active != 0 => {
                    if polled && cancel.load(Ordering::Relaxed) != 0 {
                        return Status::Cancelled;
                    }
                    next = to;
                }
                Step::Skip { .. } | Step::Repeat { .. } => {}
            }
        }
        Status::Finished
    }
}
