//! Moves between registers and backings, one at a time or many as if at once. None changes the flags.

use super::{Physical, RegisterAllocator, RegisterSet, members};
use crate::jit::frame::LINE;
use crate::jit::machine::code::{Class, ValueBacking};
use crate::jit::machine::layout;
use crate::jit::machine::target::{Encode, Registers};

/// Where a value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    Register(Physical),
    /// The value is in no register, and has this size in bytes.
    Backing(ValueBacking, u8),
}

#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub class: Class,
    pub from: Location,
    pub to: Location,
}

impl<T: Encode> RegisterAllocator<'_, T> {
    /// Writes a move of which one end is a register.
    pub(super) fn transfer(&mut self, transfer: Move) {
        T::transfer(&mut self.out, transfer);
    }

    fn swap_line(&self, line: usize) -> Location {
        Location::Backing(
            ValueBacking::Frame((layout::SWAP + line * LINE) as i32),
            4 * self.out.isa.lanes() as u8 / T::Vector::COUNT as u8,
        )
    }

    /// Writes any move. With no register at either end it goes through a register that is not busy, or borrows one.
    fn transfer_any(&mut self, Move { class, from, to }: Move, busy: RegisterSet) {
        if matches!(from, Location::Register(_)) || matches!(to, Location::Register(_)) {
            return self.transfer(Move { class, from, to });
        }
        let free = members(self.file(class) & !busy).next();
        let between = Location::Register(free.unwrap_or(self.file(class).trailing_zeros() as Physical));
        let saved = self.swap_line(1);
        let steps = [(between, saved), (from, between), (between, to), (saved, between)];
        for &(from, to) in if free.is_some() { &steps[1..3] } else { &steps } {
            self.transfer(Move { class, from, to });
        }
    }

    /// Makes moves to distinct places as if at once. It keeps the `busy` registers that they do not write.
    pub(super) fn transfer_all(&mut self, moves: &mut Vec<Move>, mut busy: RegisterSet) {
        for place in moves.iter().flat_map(|each| [each.from, each.to]) {
            if let Location::Register(physical) = place {
                busy |= 1 << physical;
            }
        }
        moves.retain(|each| each.from != each.to);
        while let Some(&Move { class, from, .. }) = moves.first() {
            let before = moves.len();
            let mut index = 0;
            while let Some(&next) = moves.get(index) {
                if moves.iter().any(|other| other.from == next.to) {
                    index += 1;
                } else {
                    self.transfer_any(moves.swap_remove(index), busy);
                }
            }
            if moves.len() == before {
                // Only cycles are left. Setting one value aside undoes the whole of its cycle.
                let free = members(self.file(class) & !busy).next();
                let aside = free.map_or(self.swap_line(0), Location::Register);
                self.transfer_any(Move { class, from, to: aside }, busy);
                busy |= free.map_or(0, |physical| 1 << physical);
                moves[0].from = aside;
            }
        }
    }
}
