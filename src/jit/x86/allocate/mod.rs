//! Gives virtual registers real ones in one pass over the listing, and writes the machine code as it goes.
//!
//! When a register is needed, the value that is wanted furthest ahead gives up its own. A value that is
//! in no register is at its home, so the whole state is what each register holds and whether that is
//! newer than the home. [`edges`] makes states agree where control flow meets.

mod edges;
mod liveness;
mod moves;
mod operation;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use iced_x86::{Code, IcedError};

use super::code::{Description, Home, Listing, Step, Virtual, Virtuals};
use super::encode::{
    Argument, FIRST_MASK, FIRST_VECTOR, FRAME, Mark, Output, RAX, RDI, RDX, REGISTERS, RSI, RSP, Real,
};
use super::form::Class;
use super::{layout, opcodes as x};
use crate::jit::Isa;
use crate::jit::frame::{LINE, Status};
use edges::Meeting;
use liveness::{Liveness, NEVER};
use moves::{Move, Place};

/// The registers that a function must give back as it found them.
const PRESERVED: [Real; 6] = [FRAME, 5, 12, 13, 14, 15];

pub struct Allocated {
    pub bytes: Vec<u8>,
    pub entry: usize,
    pub frame_size: usize,
}

/// `frame_size` is that of the frame without spills.
pub fn run(mut listing: Listing, isa: Isa, frame_size: usize) -> Result<Allocated, IcedError> {
    liveness::remove_unused(&mut listing);
    let mut liveness = Liveness::new(&listing);
    let Listing { steps, virtuals, parameters, pool } = listing;
    let mut allocator = Allocator {
        isa,
        out: Output::new(pool),
        state: State { held: [None; REGISTERS], occupied: 0, dirty: 0 },
        real_of: vec![None; virtuals.len()],
        next_use: std::mem::take(&mut liveness.first_mention),
        hints: vec![None; virtuals.len()],
        meetings: parameters.iter().map(|_| Meeting::default()).collect(),
        liveness: &liveness,
        parameters: &parameters,
        virtuals,
        position: 0,
        locked: 0,
        open_loops: Vec::new(),
        loops_started: 0,
        slots: Default::default(),
        frame_size,
    };
    allocator.find_hints(&steps);
    allocator.enter(steps.iter().any(|step| matches!(step, Step::Exit(status) if status.resumes())));
    steps.iter().for_each(|step| allocator.step(step));
    let frame_size = allocator.frame_size.next_multiple_of(LINE);
    allocator.out.finish().map(|(bytes, entry)| Allocated { bytes, entry, frame_size })
}

/// A set of real registers.
type Reals = u64;

fn members(mut set: Reals) -> impl Iterator<Item = Real> {
    std::iter::from_fn(move || {
        let real = (set != 0).then(|| set.trailing_zeros() as Real);
        set &= set.wrapping_sub(1);
        real
    })
}

#[derive(Clone)]
struct State {
    held: [Option<Virtual>; REGISTERS],
    occupied: Reals,
    /// The registers whose values are not at home too.
    dirty: Reals,
}

impl State {
    fn put(&mut self, real: Real, register: Virtual, dirty: bool) {
        self.held[usize::from(real)] = Some(register);
        self.occupied |= 1 << real;
        self.dirty = self.dirty & !(1 << real) | Reals::from(dirty) << real;
    }

    fn clear(&mut self, real: Real) {
        self.held[usize::from(real)] = None;
        self.occupied &= !(1 << real);
        self.dirty &= !(1 << real);
    }

    fn is_dirty(&self, real: Real) -> bool {
        self.dirty >> real & 1 != 0
    }

    fn contents(&self, among: Reals) -> impl Iterator<Item = (Real, Virtual)> {
        members(self.occupied & among).filter_map(|real| Some((real, self.held[usize::from(real)]?)))
    }

    fn find(&self, register: Virtual) -> Option<Real> {
        self.held.iter().position(|&held| held == Some(register)).map(|real| real as Real)
    }
}

/// What the head of a loop holds in registers.
struct Head {
    state: State,
    parameters: Reals,
}

struct Allocator<'a> {
    isa: Isa,
    out: Output,
    liveness: &'a Liveness,
    parameters: &'a [Virtuals],
    virtuals: Vec<Description>,
    position: u32,
    state: State,
    /// The inverse of `state`.
    real_of: Vec<Option<Real>>,
    next_use: Vec<u32>,
    /// The loop parameter that a value becomes, whose register it had better take.
    hints: Vec<Option<Virtual>>,
    /// The registers of the step under way.
    locked: Reals,
    meetings: Vec<Meeting>,
    open_loops: Vec<Head>,
    loops_started: usize,
    /// For each size, the slots, by the position from which each is free.
    slots: [BinaryHeap<Reverse<(u32, i32)>>; 7],
    frame_size: usize,
}

impl Allocator<'_> {
    fn class(&self, register: Virtual) -> Class {
        self.virtuals[register.index()].class
    }

    fn file(&self, class: Class) -> Reals {
        match class {
            Class::General => 0xffff & !(1 << RSP | 1 << FRAME),
            Class::Vector if self.isa == Isa::Avx512 => 0xffff_ffff << FIRST_VECTOR,
            Class::Vector => 0xffff << FIRST_VECTOR,
            // The first mask register cannot mask.
            Class::Mask => 0xfe << FIRST_MASK,
        }
    }

    fn dies(&self, register: Virtual) -> bool {
        self.next_use[register.index()] == NEVER
    }

    /// A value's home. A slot is shared only by values whose whole lives are apart.
    fn home(&mut self, register: Virtual) -> Place {
        let (description, life) =
            (&mut self.virtuals[register.index()], self.liveness.lives[register.index()]);
        if description.home == Home::Spill {
            let (slots, size) =
                (&mut self.slots[description.bytes.ilog2() as usize], usize::from(description.bytes));
            if slots.peek().is_none_or(|&Reverse((free_from, _))| free_from > life.start) {
                self.frame_size = self.frame_size.next_multiple_of(LINE);
                slots.extend((0..LINE).step_by(size).map(|at| Reverse((0, (self.frame_size + at) as i32))));
                self.frame_size += LINE;
            }
            let offset = slots.pop().map_or(0, |Reverse((_, offset))| offset);
            slots.push(Reverse((life.end + 1, offset)));
            description.home = Home::Frame(offset);
        }
        Place::Home(description.home, description.bytes)
    }

    fn place(&mut self, register: Virtual) -> Place {
        self.real_of[register.index()].map_or_else(|| self.home(register), Place::Register)
    }

    fn bind(&mut self, real: Real, register: Virtual, dirty: bool) {
        self.release(register);
        if let Some(earlier) = self.state.held[usize::from(real)] {
            self.real_of[earlier.index()] = None;
        }
        self.state.put(real, register, dirty);
        self.real_of[register.index()] = Some(real);
    }

    fn release(&mut self, register: Virtual) {
        if let Some(real) = self.real_of[register.index()].take() {
            self.state.clear(real);
        }
    }

    fn set_state(&mut self, state: State) {
        self.state.contents(!0).for_each(|(_, register)| self.real_of[register.index()] = None);
        state.contents(!0).for_each(|(real, register)| self.real_of[register.index()] = Some(real));
        self.state = state;
    }

    fn evict(&mut self, real: Real) {
        let Some(register) = self.state.held[usize::from(real)] else { return };
        if self.state.is_dirty(real) && !self.dies(register) {
            let to = self.home(register);
            self.transfer(Move { class: self.class(register), from: Place::Register(real), to });
        }
        self.release(register);
    }

    /// The higher it is, the less it costs to take a register from its value.
    fn idleness(&self, real: Real, register: Virtual) -> u64 {
        let distance = u64::from(self.next_use[register.index()] - self.position);
        let needs_no_store = !self.state.is_dirty(real);
        let is_broadcast = self.virtuals[register.index()].bytes == 4;
        let must_return =
            self.open_loops.last().is_some_and(|head| head.state.held[usize::from(real)] == Some(register));
        (distance << (1 + u32::from(needs_no_store) + 2 * u32::from(is_broadcast))) - u64::from(must_return)
    }

    /// Finds an empty register for a value, and locks it.
    fn make_room(&mut self, register: Virtual) -> Real {
        let file = self.file(self.class(register)) & !self.locked;
        let free = file & !self.state.occupied;
        let (mut hinted, mut spare) = (0, free);
        if let Some(head) = self.open_loops.last() {
            let parameter = self.hints[register.index()].and_then(|parameter| head.state.find(parameter));
            (hinted, spare) = (parameter.map_or(0, |real| free & 1 << real), free & !head.parameters);
        }
        let real =
            [hinted, spare, free].into_iter().find_map(|set| members(set).next()).unwrap_or_else(|| {
                let victim = self.state.contents(file).max_by_key(|&(real, held)| self.idleness(real, held));
                let (real, _) = victim.expect("a step has fewer operands than a class has registers");
                self.evict(real);
                real
            });
        self.locked |= 1 << real;
        real
    }

    fn load(&mut self, register: Virtual) -> Real {
        self.real_of[register.index()].unwrap_or_else(|| {
            let (from, real) = (self.home(register), self.make_room(register));
            self.transfer(Move { class: self.class(register), from, to: Place::Register(real) });
            self.bind(real, register, false);
            real
        })
    }

    /// Gives a locked register that holds `from` and may be overwritten by `to`.
    fn take_copy(&mut self, from: Virtual, to: Virtual) -> Real {
        if let Some(real) = self.real_of[from.index()].filter(|_| self.dies(from)) {
            return real;
        }
        let (from, real) = (self.place(from), self.make_room(to));
        self.transfer(Move { class: self.class(to), from, to: Place::Register(real) });
        real
    }

    fn lock(&mut self, register: Virtual) {
        self.locked |= self.real_of[register.index()].map_or(0, |real| 1 << real);
    }

    fn step(&mut self, step: &Step) {
        self.position += 1;
        let mentions = self.liveness.mentions(self.position);
        self.locked = 0;
        for &(register, next) in mentions {
            self.next_use[register.index()] = next;
            self.lock(register);
        }
        match *step {
            Step::Operation(ref operation) => self.operation(operation),
            Step::Copy { to, from } => {
                self.release(to);
                let real = self.take_copy(from, to);
                self.bind(real, to, true);
            }
            Step::Jump { condition, target, ref arguments } => self.jump(condition, target, arguments),
            Step::Label { target, cold } => self.label(target, cold),
            Step::Loop { target, ref initial } => self.start_loop(target, initial),
            Step::EndLoop => drop(self.open_loops.pop()),
            Step::Call { function, context, elements, active } => {
                self.call(function, context, elements, active)
            }
            Step::Exit(status) => self.exit(status),
            Step::Nothing => {}
        }
        mentions.iter().filter(|&&(_, next)| next == NEVER).for_each(|&(register, _)| self.release(register));
    }

    fn evict_all(&mut self) {
        self.locked = 0;
        members(self.state.occupied).for_each(|real| self.evict(real));
    }

    fn call(&mut self, function: usize, context: Virtual, elements: i32, active: Virtual) {
        let mut moves = [(context, RDI), (active, RDX)]
            .map(|(from, to)| Move { class: Class::General, from: self.place(from), to: Place::Register(to) })
            .to_vec();
        self.evict_all();
        self.transfer_all(&mut moves, 0);
        self.out.emit(x::LEA.of(true), &[Argument::Register(RSI), Argument::frame(elements)]);
        self.out.emit(
            x::LOAD_IMMEDIATE.of(true),
            &[Argument::Register(RAX), Argument::Immediate(function as i64)],
        );
        self.out.emit(x::VZEROUPPER, &[]);
        self.out.emit(x::CALL, &[Argument::Register(RAX)]);
    }

    /// The function takes its frame and gives a [`Status`]. One more push keeps the stack aligned for calls.
    fn enter(&mut self, resumes: bool) {
        for real in PRESERVED.into_iter().chain([RAX]) {
            self.out.emit(x::PUSH, &[Argument::Register(real)]);
        }
        self.out.emit(x::LOAD.of(true), &[Argument::Register(FRAME), Argument::Register(RDI)]);
        if resumes {
            let (start, rax) = (self.out.mark(), Argument::Register(RAX));
            self.out.emit(x::LOAD.of(true), &[rax, Argument::frame(layout::RESUME as i32)]);
            self.out.emit(x::TEST.of(true), &[rax, rax]);
            self.out.branch(Code::Je_rel32_64, start);
            self.out.emit(x::JUMP, &[rax]);
            self.out.place(start);
        }
    }

    fn exit(&mut self, status: Status) {
        let resume: Option<Mark> = status.resumes().then(|| self.out.mark());
        if let Some(resume) = resume {
            self.evict_all();
            self.out.address_of(x::LEA.of(true), RAX, resume);
            self.out
                .emit(x::STORE.of(true), &[Argument::frame(layout::RESUME as i32), Argument::Register(RAX)]);
        }
        for real in PRESERVED.into_iter().chain([RAX]).rev() {
            self.out.emit(x::POP, &[Argument::Register(real)]);
        }
        self.out.emit(
            x::LOAD_IMMEDIATE.of(false),
            &[Argument::Register(RAX), Argument::Immediate(status as i64)],
        );
        self.out.emit(x::VZEROUPPER, &[]);
        self.out.emit(x::RETURN, &[]);
        if let Some(resume) = resume {
            self.out.place(resume);
        }
    }
}
