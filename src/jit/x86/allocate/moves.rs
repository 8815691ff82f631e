//! Moves between registers and homes, one at a time or many as if at once. None changes the flags.

use super::{Allocator, Reals, members};
use crate::jit::frame::LINE;
use crate::jit::x86::code::Home;
use crate::jit::x86::encode::{Argument, Real};
use crate::jit::x86::form::{Class, Opcode};
use crate::jit::x86::{layout, opcodes as x};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Register(Real),
    /// With its size in bytes.
    Home(Home, u8),
}

#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub class: Class,
    pub from: Place,
    pub to: Place,
}

fn argument(place: Place) -> Argument {
    match place {
        Place::Register(real) => Argument::Register(real),
        Place::Home(Home::Frame(offset), _) => Argument::frame(offset),
        Place::Home(Home::Pool(offset) | Home::PoolAddress(offset), _) => {
            Argument::Pool { offset, broadcast: false }
        }
        Place::Home(Home::Immediate(bits), _) => Argument::Immediate(bits as i64),
        Place::Home(Home::Zero | Home::Spill, _) => Argument::None,
    }
}

impl Allocator<'_> {
    /// One end must be a register.
    pub(super) fn transfer(&mut self, Move { class, from, to }: Move) {
        let form = match (class, from, to) {
            (_, Place::Home(Home::Zero, _), _) => {
                return self.out.emit(x::CLEAR.form(self.isa), &[argument(to); 3]);
            }
            (_, Place::Home(Home::Immediate(bits), _), _) => x::LOAD_IMMEDIATE.of(bits > u32::MAX.into()),
            (_, Place::Home(Home::PoolAddress(_), _), _) => x::LEA.of(true),
            (Class::General, _, Place::Register(_)) => x::LOAD.of(true),
            (Class::General, ..) => x::STORE.of(true),
            (Class::Mask, _, Place::Register(_)) => x::LOAD_MASK,
            (Class::Mask, ..) => x::STORE_MASK,
            (Class::Vector, Place::Home(_, 4), _) => x::BROADCAST.form(self.isa),
            (Class::Vector, _, Place::Home(_, 4)) => x::FIRST_WORD.form(self.isa),
            (Class::Vector, _, Place::Register(_)) => x::LOAD_VECTOR.form(self.isa),
            (Class::Vector, ..) => x::STORE_VECTOR.form(self.isa),
        };
        self.out.emit(form, &[argument(to), argument(from)]);
    }

    fn swap_line(&self, line: usize) -> Place {
        Place::Home(Home::Frame((layout::SWAP + line * LINE) as i32), 4 * self.isa.lanes() as u8)
    }

    /// Any move. From home to home it goes through a register that is not busy, or borrows one.
    fn transfer_any(&mut self, Move { class, from, to }: Move, busy: Reals) {
        if matches!(from, Place::Register(_)) || matches!(to, Place::Register(_)) {
            return self.transfer(Move { class, from, to });
        }
        let free = members(self.file(class) & !busy).next();
        let between = Place::Register(free.unwrap_or(self.file(class).trailing_zeros() as Real));
        let saved = self.swap_line(1);
        let steps = [(between, saved), (from, between), (between, to), (saved, between)];
        for &(from, to) in if free.is_some() { &steps[1..3] } else { &steps } {
            self.transfer(Move { class, from, to });
        }
    }

    /// Makes moves to distinct places as if at once. It keeps the `busy` registers that they do not write.
    pub(super) fn transfer_all(&mut self, moves: &mut Vec<Move>, mut busy: Reals) {
        for place in moves.iter().flat_map(|each| [each.from, each.to]) {
            if let Place::Register(real) = place {
                busy |= 1 << real;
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
                let aside = free.map_or(self.swap_line(0), Place::Register);
                self.transfer_any(Move { class, from, to: aside }, busy);
                busy |= free.map_or(0, |real| 1 << real);
                moves[0].from = aside;
            }
        }
    }
}
