//! Gives virtual registers physical ones in one pass over the listing, and writes the machine code as it goes.
//!
//! When a register is needed, the value that is wanted furthest ahead gives up its own. A value that is in no
//! register is in its spill slot or other [`ValueBacking`], so the whole state is what each register holds and whether
//! that is newer than the backing. [`edges`] makes the assignments agree at join points.

mod edges;
mod liveness;
mod moves;
mod operands;
mod shared_slots;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::code::{Class, Description, Listing, MachineInst, ValueBacking, Virtual, Virtuals};
use super::emitter::Emitter;
use super::target::Encode;
use crate::jit::frame::{LINE, Status};
use edges::JoinPoint;
use liveness::{Liveness, NEVER};
pub use moves::{Location, Move};
use shared_slots::SharedSlots;

/// The bytes of a function, which are the same wherever they are put.
pub struct Assembled {
    pub bytes: Vec<u8>,
    /// The offset of the first instruction.
    pub entry: usize,
    pub frame_size: usize,
}

/// Allocates and encodes a function whose frame has `frame_size` bytes without its spill slots.
pub fn run<T: Encode>(isa: T, mut listing: Listing<T>, frame_size: usize) -> Result<Assembled, String> {
    liveness::remove_unused(&mut listing);
    let mut liveness = Liveness::new(&listing);
    let shared_slots = SharedSlots::new(&listing, &liveness.lives);
    let Listing { insts, virtuals, parameters, pool } = listing;
    let mut allocator = RegisterAllocator {
        out: Emitter::new(isa, pool),
        state: Assignment { held: [None; MAX_REGISTERS], occupied: 0, dirty: 0 },
        physical_of: vec![None; virtuals.len()],
        next_use: std::mem::take(&mut liveness.first_mention),
        hints: vec![None; virtuals.len()],
        shared_slots,
        join_points: parameters.iter().map(|_| JoinPoint::default()).collect(),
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
    allocator.find_hints(&insts);
    T::enter(
        &mut allocator.out,
        insts.iter().any(|inst| matches!(inst, MachineInst::Exit(status) if status.resumes())),
    );
    insts.iter().for_each(|inst| allocator.inst(inst));
    let frame_size = allocator.frame_size.next_multiple_of(LINE);
    allocator.out.finish().map(|(bytes, entry)| Assembled { bytes, entry, frame_size })
}

/// A physical register. The target numbers those of all classes together, below [`MAX_REGISTERS`].
pub type Physical = u8;

const MAX_REGISTERS: usize = RegisterSet::BITS as usize;

/// A set of physical registers, with a bit for each.
pub type RegisterSet = u64;

fn members(mut set: RegisterSet) -> impl Iterator<Item = Physical> {
    std::iter::from_fn(move || {
        let physical = (set != 0).then(|| set.trailing_zeros() as Physical);
        set &= set.wrapping_sub(1);
        physical
    })
}

/// The virtual register that each physical one holds at one point of the code.
#[derive(Clone)]
struct Assignment {
    held: [Option<Virtual>; MAX_REGISTERS],
    occupied: RegisterSet,
    /// The registers whose values are not in their backing too.
    dirty: RegisterSet,
}

impl Assignment {
    fn put(&mut self, physical: Physical, register: Virtual, dirty: bool) {
        self.held[usize::from(physical)] = Some(register);
        self.occupied |= 1 << physical;
        self.dirty = self.dirty & !(1 << physical) | RegisterSet::from(dirty) << physical;
    }

    fn clear(&mut self, physical: Physical) {
        self.held[usize::from(physical)] = None;
        self.occupied &= !(1 << physical);
        self.dirty &= !(1 << physical);
    }

    fn is_dirty(&self, physical: Physical) -> bool {
        self.dirty >> physical & 1 != 0
    }

    fn contents(&self, among: RegisterSet) -> impl Iterator<Item = (Physical, Virtual)> {
        members(self.occupied & among)
            .filter_map(|physical| Some((physical, self.held[usize::from(physical)]?)))
    }

    fn find(&self, register: Virtual) -> Option<Physical> {
        self.held.iter().position(|&held| held == Some(register)).map(|physical| physical as Physical)
    }
}

/// What the head of a loop holds in registers.
struct Head {
    state: Assignment,
    parameters: RegisterSet,
}

/// The state of the pass. A target adds its choice of operands to this type as methods.
pub struct RegisterAllocator<'a, T: Encode> {
    pub out: Emitter<T>,
    liveness: &'a Liveness,
    parameters: &'a [Virtuals],
    virtuals: Vec<Description>,
    position: u32,
    state: Assignment,
    /// The physical register of each virtual one, which is the inverse of `state`.
    physical_of: Vec<Option<Physical>>,
    next_use: Vec<u32>,
    /// The loop parameter that a value becomes, whose register it had better take.
    hints: Vec<Option<Virtual>>,
    shared_slots: SharedSlots,
    /// The registers of the instruction under way.
    locked: RegisterSet,
    join_points: Vec<JoinPoint>,
    open_loops: Vec<Head>,
    loops_started: usize,
    /// The spill slots of each size, by the position from which each is free.
    slots: [BinaryHeap<Reverse<(u32, i32)>>; 7],
    frame_size: usize,
}

impl<T: Encode> RegisterAllocator<'_, T> {
    fn file(&self, class: Class) -> RegisterSet {
        self.out.isa.allocatable(class)
    }

    fn class(&self, register: Virtual) -> Class {
        self.virtuals[register.index()].class
    }

    /// Whether the instruction under way is the last to mention a value.
    pub fn dies(&self, register: Virtual) -> bool {
        self.next_use[register.index()] == NEVER
    }

    /// Gives a value's backing, and picks its spill slot if need be. A slot is shared only by values whose whole lives are apart.
    pub fn backing(&mut self, register: Virtual) -> Location {
        let (register, kept_until) = self.shared_slots.owner(register);
        let life = self.liveness.lives[register.index()];
        let description = &mut self.virtuals[register.index()];
        if description.backing == ValueBacking::SpillSlot {
            let (slots, size) =
                (&mut self.slots[description.bytes.ilog2() as usize], usize::from(description.bytes));
            if slots.peek().is_none_or(|&Reverse((free_from, _))| free_from > life.start) {
                self.frame_size = self.frame_size.next_multiple_of(LINE);
                slots.extend((0..LINE).step_by(size).map(|at| Reverse((0, (self.frame_size + at) as i32))));
                self.frame_size += LINE;
            }
            let offset = slots.pop().map_or(0, |Reverse((_, offset))| offset);
            slots.push(Reverse((life.end.max(kept_until) + 1, offset)));
            description.backing = ValueBacking::Frame(offset);
        }
        Location::Backing(description.backing, description.bytes)
    }

    fn place(&mut self, register: Virtual) -> Location {
        self.physical_of[register.index()].map_or_else(|| self.backing(register), Location::Register)
    }

    fn bind(&mut self, physical: Physical, register: Virtual, dirty: bool) {
        self.release(register);
        if let Some(earlier) = self.state.held[usize::from(physical)] {
            self.physical_of[earlier.index()] = None;
        }
        self.state.put(physical, register, dirty);
        self.physical_of[register.index()] = Some(physical);
    }

    fn release(&mut self, register: Virtual) {
        if let Some(physical) = self.physical_of[register.index()].take() {
            self.state.clear(physical);
        }
    }

    fn set_state(&mut self, state: Assignment) {
        self.state.contents(!0).for_each(|(_, register)| self.physical_of[register.index()] = None);
        state
            .contents(!0)
            .for_each(|(physical, register)| self.physical_of[register.index()] = Some(physical));
        self.state = state;
    }

    fn evict(&mut self, physical: Physical) {
        let Some(register) = self.state.held[usize::from(physical)] else { return };
        if self.state.is_dirty(physical) && !self.dies(register) {
            let to = self.backing(register);
            self.transfer(Move { class: self.class(register), from: Location::Register(physical), to });
        }
        self.release(register);
    }

    /// The higher it is, the less it costs to take a register from its value.
    fn idleness(&self, physical: Physical, register: Virtual) -> u64 {
        let distance = u64::from(self.next_use[register.index()] - self.position);
        let needs_no_store = !self.state.is_dirty(physical);
        let is_broadcast = self.virtuals[register.index()].bytes == 4;
        let must_return = self
            .open_loops
            .last()
            .is_some_and(|head| head.state.held[usize::from(physical)] == Some(register));
        (distance << (1 + u32::from(needs_no_store) + 2 * u32::from(is_broadcast))) - u64::from(must_return)
    }

    /// Finds an empty register for a value, and locks it.
    fn make_room(&mut self, register: Virtual) -> Physical {
        let file = self.file(self.class(register)) & !self.locked;
        let free = file & !self.state.occupied;
        let (mut hinted, mut spare) = (0, free);
        if let Some(head) = self.open_loops.last() {
            let parameter = self.hints[register.index()].and_then(|parameter| head.state.find(parameter));
            (hinted, spare) = (parameter.map_or(0, |physical| free & 1 << physical), free & !head.parameters);
        }
        let physical =
            [hinted, spare, free].into_iter().find_map(|set| members(set).next()).unwrap_or_else(|| {
                let victim =
                    self.state.contents(file).max_by_key(|&(physical, held)| self.idleness(physical, held));
                let (physical, _) = victim.expect("a inst has fewer operands than a class has registers");
                self.evict(physical);
                physical
            });
        self.locked |= 1 << physical;
        physical
    }

    /// Brings a value into a register, which stays its own for the instruction under way.
    pub fn load(&mut self, register: Virtual) -> Physical {
        self.physical_of[register.index()].unwrap_or_else(|| {
            let (from, physical) = (self.backing(register), self.make_room(register));
            self.transfer(Move { class: self.class(register), from, to: Location::Register(physical) });
            self.bind(physical, register, false);
            physical
        })
    }

    /// Gives a locked register that holds `from` and may be overwritten by `to`.
    fn take_copy(&mut self, from: Virtual, to: Virtual) -> Physical {
        if let Some(physical) = self.physical_of[from.index()].filter(|_| self.dies(from)) {
            return physical;
        }
        let (from, physical) = (self.place(from), self.make_room(to));
        self.transfer(Move { class: self.class(to), from, to: Location::Register(physical) });
        physical
    }

    fn lock(&mut self, register: Virtual) {
        self.locked |= self.physical_of[register.index()].map_or(0, |physical| 1 << physical);
    }

    fn inst(&mut self, inst: &MachineInst<T>) {
        self.position += 1;
        let mentions = self.liveness.mentions(self.position);
        self.locked = 0;
        for &(register, next) in mentions {
            self.next_use[register.index()] = next;
            self.lock(register);
        }
        match *inst {
            MachineInst::Operation(ref operation) => T::operation(self, operation),
            MachineInst::Copy { to, from } => {
                self.release(to);
                let physical = self.take_copy(from, to);
                self.bind(physical, to, true);
            }
            MachineInst::Jump { condition, target, ref arguments } => self.jump(condition, target, arguments),
            MachineInst::Label { target, cold } => self.label(target, cold),
            MachineInst::Loop { target, ref initial } => self.start_loop(target, initial),
            MachineInst::EndLoop => drop(self.open_loops.pop()),
            MachineInst::Call { entry, context, elements, active } => {
                self.call(entry, context, elements, active)
            }
            MachineInst::Exit(status) => self.exit(status),
            MachineInst::Nothing => {}
        }
        mentions.iter().filter(|&&(_, next)| next == NEVER).for_each(|&(register, _)| self.release(register));
    }

    fn evict_all(&mut self) {
        self.locked = 0;
        members(self.state.occupied).for_each(|physical| self.evict(physical));
    }

    fn call(&mut self, entry: u32, context: Virtual, elements: i32, active: Virtual) {
        let pass =
            |(from, to)| Move { class: Class::General, from: self.place(from), to: Location::Register(to) };
        let mut moves = [context, active].into_iter().zip(T::CALL_ARGUMENTS).map(pass).collect();
        self.evict_all();
        self.transfer_all(&mut moves, 0);
        T::call(&mut self.out, entry, elements);
    }

    /// An instance that will resume leaves all its values in its frame.
    fn exit(&mut self, status: Status) {
        if !status.resumes() {
            return T::exit(&mut self.out, status, None);
        }
        let resume = self.out.mark();
        self.evict_all();
        T::exit(&mut self.out, status, Some(resume));
        self.out.place(resume);
    }
}
