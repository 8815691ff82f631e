//! At a join point of the control flow, the registers must agree.
//!
//! A label takes the state of the last jump to it from its own section, and the other jumps go by way of
//! the moves that they need. A loop's head is chosen beforehand, so that spills stay outside the loop.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::moves::{Location, Move};
use super::{Assignment, Head, MAX_REGISTERS, RegisterAllocator, RegisterSet, members};
use crate::jit::machine::code::{BranchTarget, Class, MachineInst, Virtual};
use crate::jit::machine::emitter::{Mark, Section};
use crate::jit::machine::target::Encode;

/// A loop's parameter that is still wanted so many instructions after the head is unlikely to keep a register until then.
const LONG_WAIT: u32 = 400;

/// A jump, with where each value is when it is taken.
struct FlowEdge {
    mark: Mark,
    section: Section,
    position: u32,
    state: Assignment,
    arguments: SmallVec<[(Virtual, Location); 4]>,
}

/// What is known of a label before the allocator reaches it, or of a loop's head afterwards.
#[derive(Default)]
pub struct JoinPoint {
    /// The jumps that wait for the label.
    edges: Vec<FlowEdge>,
    /// Where a loop starts, in the code and in the listing.
    head: Option<(Mark, u32)>,
}

impl<T: Encode> RegisterAllocator<'_, T> {
    pub(super) fn find_hints(&mut self, insts: &[MachineInst<T>]) {
        for inst in insts {
            if let MachineInst::Jump { target, arguments, .. } = inst {
                for (argument, &parameter) in arguments.iter().zip(&self.parameters[target.0 as usize]) {
                    self.hints[argument.index()] = Some(parameter);
                }
            }
        }
    }

    fn edge(&mut self, arguments: &[Virtual]) -> FlowEdge {
        FlowEdge {
            mark: self.out.mark(),
            section: self.out.section,
            position: self.position,
            state: self.state.clone(),
            arguments: arguments.iter().map(|&argument| (argument, self.place(argument))).collect(),
        }
    }

    /// The moves that take an edge to the state `to`, of a target at `position`.
    fn moves(&mut self, edge: &FlowEdge, target: BranchTarget, position: u32, to: &Assignment) -> Vec<Move> {
        let (lives, from) = (&self.liveness.lives, &edge.state);
        let mut moves = Vec::new();
        let same = |physical: u8| from.held[usize::from(physical)] == to.held[usize::from(physical)];
        for (physical, register) in from.contents(from.dirty) {
            let kept = if same(physical) { Some(physical) } else { to.find(register) };
            if lives[register.index()].crosses(position) && !kept.is_some_and(|kept| to.is_dirty(kept)) {
                moves.push(Move {
                    class: self.class(register),
                    from: Location::Register(physical),
                    to: self.backing(register),
                });
            }
        }
        // A mutable register that is first written after the edge has nothing to bring.
        let is_older = |register: Virtual| lives[register.index()].start < edge.position.min(position);
        for (physical, register) in
            to.contents(!0).filter(|&(physical, register)| !same(physical) && is_older(register))
        {
            let from = from.find(register).map_or_else(|| self.backing(register), Location::Register);
            moves.push(Move { class: self.class(register), from, to: Location::Register(physical) });
        }
        for (&parameter, &(_, from)) in self.parameters[target.0 as usize].iter().zip(&edge.arguments) {
            let to = to.find(parameter).map_or_else(|| self.backing(parameter), Location::Register);
            moves.push(Move { class: self.class(parameter), from, to });
        }
        moves
    }

    fn conform(&mut self, edge: &FlowEdge, target: BranchTarget, position: u32, to: &Assignment) {
        let mut moves = self.moves(edge, target, position, to);
        self.transfer_all(&mut moves, to.occupied);
    }

    /// Leads the mark of an edge to `label`, by way of its moves if it has any.
    fn route(
        &mut self,
        edge: &FlowEdge,
        target: BranchTarget,
        (label, position): (Mark, u32),
        to: &Assignment,
    ) {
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

    pub(super) fn jump(
        &mut self,
        condition: Option<T::Condition>,
        target: BranchTarget,
        arguments: &[Virtual],
    ) {
        let edge = self.edge(arguments);
        let back = self.join_points[target.0 as usize]
            .head
            .zip(self.open_loops.last().map(|head| head.state.clone()));
        match (condition, back) {
            (None, Some(((label, position), state))) => {
                self.conform(&edge, target, position, &state);
                self.out.jump(label);
            }
            (Some(condition), Some((head, state))) => {
                self.out.branch(condition, edge.mark);
                self.route(&edge, target, head, &state);
            }
            (_, None) => {
                match condition {
                    Some(condition) => self.out.branch(condition, edge.mark),
                    None => self.out.jump(edge.mark),
                }
                self.join_points[target.0 as usize].edges.push(edge);
            }
        }
    }

    /// What an edge has in registers that is wanted here.
    fn surviving(&self, edge: &FlowEdge) -> Assignment {
        let mut state = edge.state.clone();
        for (physical, register) in edge.state.contents(!0) {
            if !self.liveness.lives[register.index()].crosses(self.position) {
                state.clear(physical);
            }
        }
        state
    }

    /// Whether a target's parameters would take every vector register.
    fn is_crowded(&self, target: BranchTarget) -> bool {
        let vectors =
            self.parameters[target.0 as usize].iter().filter(|&&one| self.class(one) == Class::Vector);
        vectors.count() >= self.file(Class::Vector).count_ones() as usize
    }

    /// Gives registers to a target's parameters while there are any: if it can, those of their arguments.
    fn seat_parameters(
        &self,
        state: &mut Assignment,
        edge: &FlowEdge,
        target: BranchTarget,
        is_wanted: impl Fn(Virtual, Location) -> bool,
    ) -> RegisterSet {
        let before = state.occupied;
        let mut unseated = SmallVec::<[Virtual; 8]>::new();
        for (&parameter, &(_, place)) in self.parameters[target.0 as usize].iter().zip(&edge.arguments) {
            match place {
                _ if !is_wanted(parameter, place) => {}
                Location::Register(physical) if state.occupied >> physical & 1 == 0 => {
                    state.put(physical, parameter, true)
                }
                _ => unseated.push(parameter),
            }
        }
        for parameter in unseated {
            if let Some(physical) = members(self.file(self.class(parameter)) & !state.occupied).next() {
                state.put(physical, parameter, true);
            }
        }
        state.occupied & !before
    }

    pub(super) fn label(&mut self, target: BranchTarget, cold: bool) {
        self.out.section = if cold { Section::Cold } else { Section::Hot };
        let mut edges = std::mem::take(&mut self.join_points[target.0 as usize].edges);
        let leader = edges.iter().rposition(|edge| edge.section == self.out.section).unwrap_or(0);
        let mut state = self.surviving(&edges[leader]);
        let is_crowded = self.is_crowded(target);
        self.seat_parameters(&mut state, &edges[leader], target, |_, place| {
            !is_crowded || matches!(place, Location::Register(_))
        });
        for edge in &edges {
            let shared = edge.state.contents(edge.state.dirty & !state.dirty);
            let shared =
                shared.filter(|&(physical, register)| state.held[usize::from(physical)] == Some(register));
            state.dirty |= shared.fold(0, |set, (physical, _)| set | 1 << physical);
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
    pub(super) fn start_loop(&mut self, target: BranchTarget, initial: &[Virtual]) {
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
        let mut state = Assignment { held: [None; MAX_REGISTERS], occupied: 0, dirty: 0 };
        // What is stored now need not be stored in every iteration, should it lose its register.
        let stays_dirty = |register: Virtual, physical: Option<u8>| {
            let is_safe = !measured.has_loop && room[self.class(register) as usize] >= 0;
            self.virtuals[register.index()].mutable
                || is_safe && physical.is_some_and(|physical| surviving.is_dirty(physical))
        };
        wanted.retain(|&register| {
            let physical = self.physical_of[register.index()];
            physical
                .inspect(|&physical| state.put(physical, register, stays_dirty(register, Some(physical))))
                .is_none()
        });
        // Where many parameters share too few registers, one that waits long would only be loaded for the head and then spilled.
        let is_crowded = self.is_crowded(target);
        let parameters = self.seat_parameters(&mut state, &edge, target, |parameter, _| {
            !is_crowded
                || self.class(parameter) != Class::Vector
                || lives[parameter.index()].end - self.position < LONG_WAIT
        });
        for register in wanted {
            if let Some(physical) = members(self.file(self.class(register)) & !state.occupied).next() {
                state.put(physical, register, stays_dirty(register, None));
            }
        }
        self.conform(&edge, target, self.position, &state);
        let label = self.out.mark();
        self.out.place(label);
        self.join_points[target.0 as usize].head = Some((label, self.position));
        self.open_loops.push(Head { state: state.clone(), parameters });
        self.set_state(state);
    }
}
