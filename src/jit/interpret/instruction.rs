//! What each instruction does to the active lanes.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering, fence};

use smallvec::SmallVec;

use super::RunningInstance;
use crate::jit::evaluate;
use crate::jit::ir::{
    Access, Atomic, Binary, Compare, Convert, HostFunction, Instruction, Local, MAX_VECTORS, OCTET, Op, Type,
    UNCHECKED, Value,
};

const MAX_LANES: usize = 32;

type Lanes = [u64; MAX_LANES];

fn lanes_of(mask: u32) -> impl Iterator<Item = usize> {
    (0..MAX_LANES - mask.leading_zeros() as usize).filter(move |lane| mask >> lane & 1 != 0)
}

impl RunningInstance<'_> {
    fn read(&self, value: Value, lane: usize) -> u64 {
        match self.function[value].op {
            Op::Constant(bits) => bits,
            Op::Argument(index) => self.arguments[usize::from(index)],
            Op::HostAddress(entry) => self.function.addresses[entry as usize],
            Op::LaneIndex => (lane % self.function.lanes as usize) as u64,
            _ => self.values[value.0 as usize * self.function.all_lanes() as usize + lane],
        }
    }

    fn read_first(&self, value: Value) -> u64 {
        self.read(value, self.active.trailing_zeros() as usize)
    }

    fn write(&mut self, value: Value, mut bits: impl FnMut(&Self, usize) -> u64) {
        for lane in lanes_of(self.active) {
            self.values[value.0 as usize * self.function.all_lanes() as usize + lane] = bits(self, lane);
        }
    }

    fn is_active(&self, lane: usize) -> bool {
        self.active >> lane & 1 != 0
    }

    /// The first lane of the vector that a lane is in.
    fn vector_start(&self, lane: usize) -> usize {
        lane & !(self.function.lanes as usize - 1)
    }

    /// The active lanes of the vector that a lane is in.
    fn active_beside(&self, lane: usize) -> u32 {
        self.active & ((1 << self.function.lanes) - 1) << self.vector_start(lane)
    }

    /// The first active lane of each vector that has one.
    fn leaders(&self) -> SmallVec<[usize; MAX_VECTORS]> {
        lanes_of(self.active)
            .filter(|&lane| self.active_beside(lane).trailing_zeros() as usize == lane)
            .collect()
    }

    pub(super) fn ballot(&self, condition: Value) -> u32 {
        lanes_of(self.active).filter(|&lane| self.read(condition, lane) != 0).map(|lane| 1 << lane).sum()
    }

    pub(super) fn assign(&mut self, moves: &[(Value, Value)]) {
        let read_all =
            |value| std::array::from_fn(|lane| if self.is_active(lane) { self.read(value, lane) } else { 0 });
        let sources: SmallVec<[Lanes; 8]> = moves.iter().map(|&(_, source)| read_all(source)).collect();
        for (&(parameter, _), source) in moves.iter().zip(&sources) {
            self.write(parameter, |_, lane| source[lane]);
        }
    }

    /// The part of a local that belongs to the vector which a lane is in.
    fn local_range(&self, local: Local, lane: usize) -> std::ops::Range<usize> {
        let rows = 2 * self.function.locals[local.0 as usize] as usize;
        let start = self.local_starts[local.0 as usize] + rows * self.vector_start(lane);
        start..start + rows * self.function.lanes as usize
    }

    /// Where the two halves of a lane's element are, if its index is in range.
    fn element(&self, local: Local, index: Value, lane: usize) -> Option<[usize; 2]> {
        let (range, index) = (self.local_range(local, lane), self.read(index, lane));
        let low =
            range.start + index as usize * self.function.lanes as usize + lane - self.vector_start(lane);
        (index < self.function.locals[local.0 as usize].into()).then_some([low, low + range.len() / 2])
    }

    /// A lane's address, if `size` bytes there are in range.
    fn address(&self, operands: &[Value], size: u8, lane: usize) -> Option<*mut u8> {
        let [base, offset, limit] = [0, 1, 2].map(|index| self.read(operands[index], lane));
        debug_assert!(limit <= UNCHECKED.into());
        (offset + u64::from(size) <= limit).then_some(base.wrapping_add(offset) as *mut u8)
    }

    fn quad_address(&self, quads: &[Value], displacement: i32, lane: usize) -> *mut u8 {
        let address = self.read_first(quads[lane / 4]).wrapping_add_signed(displacement.into());
        (address as *mut u8).wrapping_add(lane % 4 * 4)
    }

    fn octet_address(&self, octets: &[Value], bytes: u8, lane: usize) -> *mut u8 {
        (self.read_first(octets[lane / OCTET]) as *mut u8).wrapping_add(lane % OCTET * usize::from(bytes))
    }

    /// # Safety
    /// Some lane is active, and the instruction's accesses in range, or its host function, are sound.
    pub(super) unsafe fn execute(&mut self, value: Value) {
        let function = self.function;
        let Instruction { op, ty, ref operands } = function[value];
        match op {
            Op::Unary(_) | Op::Binary(_) | Op::Compare(_) | Op::Convert(_) | Op::Fma | Op::Select => {
                let from = function[operands[0]].ty;
                self.write(value, |this, lane| {
                    let bits = [0, 1, 2].map(|index| operands.get(index).map_or(0, |&v| this.read(v, lane)));
                    evaluate::lane(op, from, ty, bits).unwrap_or(0)
                });
            }
            Op::QuadSwizzle(pattern) => self.write(value, |this, lane| {
                let other = lane & !3 | usize::from(pattern[lane % 4]);
                this.read(operands[0], if this.is_active(other) { other } else { lane })
            }),
            Op::Shuffle => self.write(value, |this, lane| {
                let other =
                    this.vector_start(lane) + this.read(operands[1], lane) as usize % function.lanes as usize;
                if this.is_active(other) { this.read(operands[0], other) } else { 0 }
            }),
            Op::Ballot => {
                let ballot = self.ballot(operands[0]);
                self.write(value, |_, _| ballot.into());
            }
            Op::First => self.write(value, |this, _| this.read_first(operands[0])),
            Op::Last => self.write(value, |this, _| this.read(operands[0], this.active.ilog2() as usize)),
            Op::OctetShuffle(pattern) => self.write(value, |this, lane| {
                let index = usize::from(pattern[lane % OCTET]);
                let other = lane - lane % OCTET + index % OCTET;
                if this.is_active(other) { this.read(operands[index / OCTET], other) } else { 0 }
            }),
            Op::LeastPair => self.write(value, |this, lane| {
                let least = |shift: u32| {
                    let halves =
                        lanes_of(this.active_beside(lane)).map(|lane| this.read(operands[0], lane) >> shift);
                    halves.fold(0xffff, |least, half| (half & 0xffff).min(least))
                };
                least(0) | least(16) << 16
            }),
            Op::PerVector => {
                self.write(value, |this, lane| this.read(operands[lane / function.lanes as usize], lane))
            }
            Op::LoadRows(shape) => {
                let columns = usize::from(shape.columns);
                for leader in self.leaders() {
                    let first = value.0 as usize * function.all_lanes() as usize + self.vector_start(leader);
                    for lane in 0..function.lanes as usize {
                        let [row, start] =
                            [1, 2].map(|part| self.read(operands[part + lane / columns * 2], leader));
                        let offset = lane % columns * usize::from(shape.bytes) + 4 * usize::from(shape.word);
                        // SAFETY: the caller promises that the whole of each row can be read.
                        self.values[first + lane] =
                            unsafe { load(((row + start) as *const u8).add(offset), shape.bytes.min(4)) };
                    }
                }
            }
            Op::Permute => self.write(value, |this, lane| {
                let (index, lanes) = (this.read(operands[0], lane) as usize, function.lanes as usize);
                this.read(
                    operands[1 + index / lanes % (operands.len() - 1)],
                    this.vector_start(lane) + index % lanes,
                )
            }),
            Op::Declare(local) => {
                for lane in lanes_of(self.active) {
                    let (range, column) = (self.local_range(local, lane), lane - self.vector_start(lane));
                    range.step_by(function.lanes as usize).for_each(|row| self.elements[row + column] = 0);
                }
            }
            Op::Get(local) => self.write(value, |this, lane| {
                let halves = this.element(local, operands[0], lane).map(|at| at.map(|at| this.elements[at]));
                halves.map_or(0, |[low, high]| {
                    (u64::from(high) << 32 | u64::from(low)) & evaluate::all_ones(ty)
                })
            }),
            Op::Set(local) => {
                for lane in lanes_of(self.active) {
                    if let Some([low, high]) = self.element(local, operands[0], lane) {
                        let bits = self.read(operands[1], lane);
                        (self.elements[low], self.elements[high]) = (bits as u32, (bits >> 32) as u32);
                    }
                }
            }
            Op::Fence => fence(Ordering::SeqCst),
            Op::Call(entry, local) => {
                let (context, address) = (self.read_first(operands[0]), function.addresses[entry as usize]);
                for leader in self.leaders() {
                    let (range, active) = (
                        self.local_range(local, leader),
                        self.active_beside(leader) >> self.vector_start(leader),
                    );
                    // SAFETY: the builder made the entry from a `HostFunction`, which the caller vouches for.
                    unsafe {
                        let host = std::mem::transmute::<usize, HostFunction>(address as usize);
                        host(context, self.elements[range].as_mut_ptr(), active);
                    }
                }
            }
            Op::Load(..)
            | Op::Store(_)
            | Op::Atomic(..)
            | Op::LoadQuads(..)
            | Op::StoreQuads(_)
            | Op::LoadOctets(_)
            | Op::StoreOctets(_) => {
                // SAFETY: the caller's promise.
                unsafe { self.access_memory(value) }
            }
            Op::Element(index) => {
                let load = operands[0].0 as usize;
                let row = self.function.instructions.len() + self.element_rows[load] + usize::from(index) - 1;
                self.write(value, |this, lane| this.values[row * function.all_lanes() as usize + lane]);
            }
            Op::Constant(_)
            | Op::Argument(_)
            | Op::HostAddress(_)
            | Op::LaneIndex
            | Op::Parameter
            | Op::Prefetch
            | Op::Barrier
            | Op::Yield => {}
        }
    }

    /// # Safety
    /// The addresses that are in range are valid.
    unsafe fn access_memory(&mut self, value: Value) {
        let function = self.function;
        let Instruction { op, ty, ref operands } = function[value];
        for lane in lanes_of(self.active) {
            let at = |row: usize| row * function.all_lanes() as usize + lane;
            // SAFETY: each address has passed its range check, or is a quad's or an octet's.
            unsafe {
                match op {
                    Op::Load(Access { bytes, count, .. }, ..) => {
                        let address = self.address(operands, bytes * count, lane);
                        let further = function.instructions.len() + self.element_rows[value.0 as usize];
                        for index in 0..usize::from(count) {
                            let row = if index == 0 { value.0 as usize } else { further + index - 1 };
                            self.values[at(row)] = address
                                .map_or(0, |address| load(address.add(index * usize::from(bytes)), bytes));
                        }
                    }
                    Op::Store(Access { bytes, count, .. }) => {
                        let Some(address) = self.address(operands, bytes * count, lane) else { continue };
                        for (index, &element) in operands[3..].iter().enumerate() {
                            store(address.add(index * usize::from(bytes)), bytes, self.read(element, lane));
                        }
                    }
                    Op::Atomic(atomic, _) => {
                        fence(Ordering::SeqCst);
                        let operand = self.read(operands[3], lane);
                        let expected = operands.get(4).map_or(0, |&expected| self.read(expected, lane));
                        let address = self.address(operands, if ty.is_wide() { 8 } else { 4 }, lane);
                        self.values[at(value.0 as usize)] = address
                            .map_or(0, |address| update_atomically(address, atomic, ty, operand, expected));
                    }
                    Op::LoadQuads(displacement, _) => {
                        self.values[at(value.0 as usize)] =
                            load(self.quad_address(operands, displacement, lane), 4);
                    }
                    Op::StoreQuads(displacement) => {
                        store(
                            self.quad_address(&operands[1..], displacement, lane),
                            4,
                            self.read(operands[0], lane),
                        );
                    }
                    Op::LoadOctets(bytes) => {
                        let bits = load(self.octet_address(operands, bytes, lane), bytes);
                        self.values[at(value.0 as usize)] = match (bytes, ty) {
                            (2, Type::F32) => {
                                let widen = Op::Convert(Convert::HalfToFloat);
                                evaluate::lane(widen, Type::I32, ty, [bits; 3]).unwrap_or(0)
                            }
                            _ => bits,
                        };
                    }
                    Op::StoreOctets(bytes) => {
                        store(
                            self.octet_address(&operands[1..], bytes, lane),
                            bytes,
                            self.read(operands[0], lane),
                        );
                    }
                    _ => {}
                }
            }
        }
    }
}

/// # Safety
/// The address has that many readable bytes.
unsafe fn load(address: *const u8, bytes: u8) -> u64 {
    // SAFETY: the caller passes an address with that many readable bytes.
    unsafe {
        match bytes {
            1 => address.read().into(),
            2 => address.cast::<u16>().read_unaligned().into(),
            4 => address.cast::<u32>().read_unaligned().into(),
            _ => address.cast::<u64>().read_unaligned(),
        }
    }
}

/// # Safety
/// The address has that many writable bytes.
unsafe fn store(address: *mut u8, bytes: u8, bits: u64) {
    // SAFETY: the caller passes an address with that many writable bytes.
    unsafe {
        match bytes {
            1 => address.write(bits as u8),
            2 => address.cast::<u16>().write_unaligned(bits as u16),
            4 => address.cast::<u32>().write_unaligned(bits as u32),
            _ => address.cast::<u64>().write_unaligned(bits),
        }
    }
}

/// One lane's atomic operation. It gives the old value. A misaligned address counts as out of range,
/// since a locked access across cache lines may raise a signal.
///
/// An update that changes nothing only reads, so that threads do not take the cache line from each other. The
/// caller's fence comes first, and orders it as a write would be.
///
/// # Safety
/// The address has a writable value of type `ty`.
pub unsafe fn update_atomically(
    address: *mut u8,
    atomic: Atomic,
    ty: Type,
    operand: u64,
    expected: u64,
) -> u64 {
    const ORDER: Ordering = Ordering::SeqCst;
    let updated = |old: u64| match atomic {
        Atomic::Update(Binary::FMin | Binary::FMax)
            if evaluate::compare(Compare::FNe, ty, operand, operand) =>
        {
            None
        }
        Atomic::Update(op) => Some(evaluate::binary(op, ty, old, operand)),
        Atomic::Exchange => Some(operand),
        Atomic::CompareExchange => (old == expected).then_some(operand),
    };
    let new = |old: u64| updated(old).filter(|&new| new != old);
    if !address.addr().is_multiple_of(if ty.is_wide() { 8 } else { 4 }) {
        return 0;
    }
    // SAFETY: the address is valid and aligned.
    unsafe {
        if ty.is_wide() {
            AtomicU64::from_ptr(address.cast()).fetch_update(ORDER, ORDER, new).unwrap_or_else(|old| old)
        } else {
            let new = |old: u32| new(old.into()).map(|new| new as u32);
            AtomicU32::from_ptr(address.cast())
                .fetch_update(ORDER, ORDER, new)
                .unwrap_or_else(|old| old)
                .into()
        }
    }
}
