//! Where control flow meets, the registers must agree.
//!
//! A label takes the state of the last jump to it from its own section, and the other jumps go by way of
//! the moves that they need. A loop's head is chosen beforehand, so that spills stay outside the loop.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::moves::{Move, Place};
use super::{Allocator, Head, Reals, State, members};
use crate::jit::x86::code::{Step, Target, Virtual};
use crate::jit::x86::encode::{Mark, REGISTERS, Section};
use crate::jit::x86::form::Class;
use crate::jit::x86::opcodes::Condition;

struct Edge {
    mark: Mark,
    section: Section,
    position: u32,
    state: State,
    arguments: SmallVec<[(Virtual, Place); 4]>,
}

#[derive(Default)]
pub struct Meeting {
    /// The jumps that wait for the label.
    edges: Vec<Edge>,
    /// Of a loop: where it starts, in the code and in the listing.
    head: Option<(Mark, u32)>,
}

impl Allocator<'_> {
    pub(super) fn find_hints(&mut self, steps: &[Step]) {
        for step in steps {
            if let Step::Jump { target, arguments, .. } = step {
                for (argument, &parameter) in arguments.iter().zip(&self.parameters[target.0 as usize]) {
                    self.hints[argument.index()] = Some(parameter);
                }
            }
        }
    }

    fn edge(&mut self, arguments: &[Virtual]) -> Edge {
        Edge {
            mark: self.out.mark(),
            section: self.out.section,
            position: self.position,
            state: self.state.clone(),
            arguments: arguments.iter().map(|&argument| (argument, self.place(argument))).collect(),
        }
    }

    /// The moves that take an edge to the state `to`, of a target at `position`.
    fn moves(&mut self, edge: &Edge, target: Target, position: u32, to: &State) -> Vec<Move> {
        let (lives, from) = (&self.liveness.lives, &edge.state);
        let mut moves = Vec::new();
        let same = |real: u8| from.held[usize::from(real)] == to.held[usize::from(real)];
        for (real, register) in from.contents(from.dirty) {
            let kept = if same(real) { Some(real) } else { to.find(register) };
            if lives[register.index()].crosses(position) && !kept.is_some_and(|kept| to.is_dirty(kept)) {
                moves.push(Move {
                    class: self.class(register),
                    from: Place::Register(real),
                    to: self.home(register),
                });
            }
        }
        // A mutable register that is first written after the edge has nothing to bring.
        let is_older = |register: Virtual| lives[register.index()].start < edge.position.min(position);
        for (real, register) in to.contents(!0).filter(|&(real, register)| !same(real) && is_older(register))
        {
            let from = from.find(register).map_or_else(|| self.home(register), Place::Register);
            moves.push(Move { class: self.class(register), from, to: Place::Register(real) });
        }
        for (&parameter, &(_, from)) in self.parameters[target.0 as usize].iter().zip(&edge.arguments) {
            let to = to.find(parameter).map_or_else(|| self.home(parameter), Place::Register);
            moves.push(Move { class: self.class(parameter), from, to });
        }
        moves
    }

    fn conform(&mut self, edge: &Edge, target: Target, position: u32, to: &State) {
        let mut moves = self.moves(edge, target, position, to);
        self.transfer_all(&mut moves, to.occupied);
    }

    /// Leads the mark of an edge to `label`, by way of its moves if it has any.
    fn route(&mut self, edge: &Edge, target: Target, (label, position): (Mark, u32), to: &State) {
        let mut moves = self.moves(edge, target, position, to);
        if moves.iter().all(|each| each.from == each.to) {
            return self.out.alias(edge.mark, label);
        }
        let section = std::mem::replace(&mut self.out.section, Section::Edges);
        self.out.place(edge.mark);
        self.transfer_all(&mut moves, to.occupied);
        self.out.jump(label);
        self.out.section = section;
    }

    pub(super) fn jump(&mut self, condition: Option<Condition>, target: Target, arguments: &[Virtual]) {
        let edge = self.edge(arguments);
        let back =
            self.meetings[target.0 as usize].head.zip(self.open_loops.last().map(|head| head.state.clone()));
        match (condition, back) {
            (None, Some(((label, position), state))) => {
                self.conform(&edge, target, position, &state);
                self.out.jump(label);
            }
            (Some(condition), Some((head, state))) => {
                self.out.branch(condition.jump(), edge.mark);
                self.route(&edge, target, head, &state);
            }
            (_, None) => {
                match condition {
                    Some(condition) => self.out.branch(condition.jump(), edge.mark),
                    None => self.out.jump(edge.mark),
                }
                self.meetings[target.0 as usize].edges.push(edge);
            }
        }
    }

    /// What an edge has in registers that is wanted here.
    fn surviving(&self, edge: &Edge) -> State {
        let mut state = edge.state.clone();
        for (real, register) in edge.state.contents(!0) {
            if !self.liveness.lives[register.index()].crosses(self.position) {
                state.clear(real);
            }
        }
        state
    }

    /// Gives registers to a target's parameters while there are any: if it can, those of their arguments.
    fn seat_parameters(&self, state: &mut State, edge: &Edge, target: Target) -> Reals {
        let before = state.occupied;
        let mut unseated = SmallVec::<[Virtual; 8]>::new();
        for (&parameter, &(_, place)) in self.parameters[target.0 as usize].iter().zip(&edge.arguments) {
            match place {
                Place::Register(real) if state.occupied >> real & 1 == 0 => state.put(real, parameter, true),
                _ => unseated.push(parameter),
            }
        }
        for parameter in unseated {
            if let Some(real) = members(self.file(self.class(parameter)) & !state.occupied).next() {
                state.put(real, parameter, true);
            }
        }
        state.occupied & !before
    }

    pub(super) fn label(&mut self, target: Target, cold: bool) {
        self.out.section = if cold { Section::Cold } else { Section::Hot };
        let mut edges = std::mem::take(&mut self.meetings[target.0 as usize].edges);
        let leader = edges.iter().rposition(|edge| edge.section == self.out.section).unwrap_or(0);
        let mut state = self.surviving(&edges[leader]);
        self.seat_parameters(&mut state, &edges[leader], target);
        for edge in &edges {
            let shared = edge.state.contents(edge.state.dirty & !state.dirty);
            let shared = shared.filter(|&(real, register)| state.held[usize::from(real)] == Some(register));
            state.dirty |= shared.fold(0, |set, (real, _)| set | 1 << real);
        }
        if self.out.cancel_jump(edges[leader].mark) {
            self.conform(&edges.swap_remove(leader), target, self.position, &state);
        }
        let label = self.out.mark();
        self.out.place(label);
        edges.iter().for_each(|edge| self.route(edge, target, (label, self.position), &state));
        self.set_state(state);
    }

    /// The head keeps, in what room the loop's own values leave, first what the loop uses most and then
    /// what merely lives through it.
    pub(super) fn start_loop(&mut self, target: Target, initial: &[Virtual]) {
        let (lives, measured) = (&self.liveness.lives, &self.liveness.loops[self.loops_started]);
        self.loops_started += 1;
        let edge = self.edge(initial);
        let surviving = self.surviving(&edge);
        let mut wanted = measured.outside.clone();
        wanted.retain(|register| lives[register.index()].weight > 0);
        wanted.sort_by_key(|&register| {
            // A broadcast costs least to leave in memory, and a mutable register most.
            let description = self.virtuals[register.index()];
            let factor = if description.bytes == 4 {
                1
            } else if description.mutable {
                8
            } else {
                2
            };
            Reverse(u64::from(lives[register.index()].weight) * factor)
        });
        let used = wanted.len();
        for (_, register) in surviving.contents(!0) {
            wanted.extend((!wanted[..used].contains(&register)).then_some(register));
        }
        let mut room = [Class::General, Class::Vector, Class::Mask].map(|class| {
            let spare = self.file(class).count_ones() as i32 - measured.need[class as usize] - 1;
            if measured.has_call { 0 } else { spare }
        });
        wanted.retain(|&register| {
            room[self.class(register) as usize] -= 1;
            room[self.class(register) as usize] >= 0
        });
        let mut state = State { held: [None; REGISTERS], occupied: 0, dirty: 0 };
        // What is stored now need not be stored in every iteration, should it lose its register.
        let stays_dirty = |register: Virtual, real: Option<u8>| {
            let is_safe = !measured.has_loop && room[self.class(register) as usize] >= 0;
            self.virtuals[register.index()].mutable
                || is_safe && real.is_some_and(|real| surviving.is_dirty(real))
        };
        wanted.retain(|&register| {
            let real = self.real_of[register.index()];
            real.inspect(|&real| state.put(real, register, stays_dirty(register, Some(real)))).is_none()
        });
        let parameters = self.seat_parameters(&mut state, &edge, target);
        for register in wanted {
            if let Some(real) = members(self.file(self.class(register)) & !state.occupied).next() {
                state.put(real, register, stays_dirty(register, None));
            }
        }
        self.conform(&edge, target, self.position, &state);
        let label = self.out.mark();
        self.out.place(label);
        self.meetings[target.0 as usize].head = Some((label, self.position));
        self.open_loops.push(Head { state: state.clone(), parameters });
        self.set_state(state);
    }
}
