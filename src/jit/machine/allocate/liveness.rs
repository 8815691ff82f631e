//! When each virtual register is live, and when it is next wanted.
//!
//! Control flow is structured, so a register is live from its first mention to its last. The end of a
//! loop counts as a mention of all that the loop uses from before it.

use crate::jit::machine::code::{Listing, MachineInst, Role, ValueBacking, Virtual};
use crate::jit::machine::target::{Allocatable, Target};

pub const NEVER: u32 = u32::MAX;

/// Blanks the instructions whose results nothing uses. The lowering counts on this, and writes each value in
/// every form that might be wanted.
pub fn remove_unused<T: Target>(listing: &mut Listing<T>) {
    let mut used = vec![false; listing.virtuals.len()];
    let mut flags_used = false;
    for inst in listing.insts.iter_mut().rev() {
        let needed = match inst {
            MachineInst::Operation(operation) => {
                let needed = match operation.role() {
                    Role::Effect => true,
                    Role::SetsFlags => std::mem::take(&mut flags_used),
                    Role::Pure | Role::ReadsFlags => {
                        operation.result().is_some_and(|result| used[result.index()])
                    }
                };
                flags_used |= needed && operation.role() == Role::ReadsFlags;
                needed
            }
            MachineInst::Copy { to, .. } => used[to.index()],
            MachineInst::Jump { condition: Some(_), .. } => {
                flags_used = true;
                true
            }
            _ => true,
        };
        if needed {
            inst.for_each_use(|register| used[register.index()] = true);
        } else {
            *inst = MachineInst::Nothing;
        }
    }
}

/// The live range of a virtual register.
#[derive(Clone, Copy, Default)]
pub struct Life {
    /// Positions count instructions from one. A register that holds its value from the start starts at zero.
    pub start: u32,
    pub end: u32,
    /// The count of its uses, where those in loops count for more.
    pub weight: u32,
}

impl Life {
    /// Whether it was made before a label, and is wanted after it.
    pub fn crosses(self, position: u32) -> bool {
        self.start < position && position < self.end
    }
}

/// What a loop asks of the registers.
#[derive(Default)]
pub struct LoopPressure {
    start: u32,
    cold: bool,
    /// The registers from before the loop that it uses.
    pub outside: Vec<Virtual>,
    /// The greatest number of registers of each class that the loop's own values need at once.
    pub need: [i32; 3],
    /// The loop holds another, which may take all the registers.
    pub has_loop: bool,
    /// The loop holds a call or a barrier, which takes all the registers.
    pub has_call: bool,
}

pub struct Liveness {
    pub lives: Vec<Life>,
    /// The registers that each instruction mentions, and the position where each is next mentioned.
    mentions: Vec<(Virtual, u32)>,
    /// Where each instruction's mentions start, and then their count.
    firsts: Vec<u32>,
    /// The position of each register's first mention.
    pub first_mention: Vec<u32>,
    /// The loops, in the order in which they start.
    pub loops: Vec<LoopPressure>,
}

impl Liveness {
    pub fn new<T: Target>(listing: &Listing<T>) -> Self {
        let mut liveness = Liveness {
            lives: vec![Life::default(); listing.virtuals.len()],
            mentions: Vec::with_capacity(3 * listing.insts.len()),
            firsts: Vec::with_capacity(listing.insts.len() + 1),
            first_mention: vec![NEVER; listing.virtuals.len()],
            loops: Vec::new(),
        };
        liveness.find_mentions(listing);
        liveness.link_mentions();
        liveness.measure_loops(listing);
        liveness
    }

    pub fn mentions(&self, position: u32) -> &[(Virtual, u32)] {
        &self.mentions[self.firsts[position as usize - 1] as usize..self.firsts[position as usize] as usize]
    }

    fn find_mentions<T: Target>(&mut self, listing: &Listing<T>) {
        let Liveness { lives, mentions, firsts, loops, .. } = self;
        let (mut open, mut is_cold) = (Vec::<usize>::new(), false);
        for (inst, position) in listing.insts.iter().zip(1..) {
            let first = mentions.len();
            firsts.push(first as u32);
            let mut mention = |register| mentions.push((register, NEVER));
            inst.for_each_use(&mut mention);
            match inst {
                MachineInst::Operation(operation) => operation.result().into_iter().for_each(mention),
                MachineInst::Copy { to, .. } => mention(*to),
                MachineInst::Label { target, .. } | MachineInst::Loop { target, .. } => {
                    listing.parameters[target.0 as usize].iter().copied().for_each(mention);
                }
                MachineInst::EndLoop => {
                    open.pop().iter().flat_map(|&index| &loops[index].outside).copied().for_each(mention)
                }
                _ => {}
            }
            let weight = if is_cold || matches!(inst, MachineInst::EndLoop) {
                0
            } else {
                1 << (3 * open.len().min(6))
            };
            for &(register, _) in &mentions[first..] {
                let life = &mut lives[register.index()];
                if life.end == 0 && listing.virtuals[register.index()].backing == ValueBacking::SpillSlot {
                    life.start = position;
                } else {
                    // What a loop starts with is mentioned at its start, but is not yet used in it.
                    for &index in open.iter().rev() {
                        if life.end > loops[index].start {
                            break;
                        }
                        loops[index].outside.push(register);
                    }
                }
                (life.end, life.weight) = (position, life.weight.saturating_add(weight));
            }
            match inst {
                MachineInst::Label { cold, .. } => is_cold = *cold,
                MachineInst::Loop { target, .. } => {
                    open.push(loops.len());
                    loops.push(LoopPressure { start: position, cold: is_cold, ..LoopPressure::default() });
                    for parameter in &listing.parameters[target.0 as usize] {
                        lives[parameter.index()].end += 1;
                    }
                }
                _ => {}
            }
        }
        firsts.push(mentions.len() as u32);
    }

    fn link_mentions(&mut self) {
        for position in (1..self.firsts.len()).rev() {
            let mentions =
                &mut self.mentions[self.firsts[position - 1] as usize..self.firsts[position] as usize];
            mentions.iter_mut().for_each(|(register, next)| *next = self.first_mention[register.index()]);
            mentions.iter().for_each(|(register, _)| self.first_mention[register.index()] = position as u32);
        }
    }

    fn measure_loops<T: Target>(&mut self, listing: &Listing<T>) {
        if self.loops.is_empty() {
            return;
        }
        let mut changes = vec![[0; 3]; listing.insts.len() + 2];
        for (life, description) in self.lives.iter().zip(&listing.virtuals).filter(|(life, _)| life.start > 0)
        {
            changes[life.start as usize][description.class as usize] += 1;
            changes[life.end as usize][description.class as usize] -= 1;
        }
        // For each open loop: its index, and how many values live through it.
        let mut open: Vec<(usize, [i32; 3])> = Vec::new();
        let (mut live, mut started, mut is_cold) = ([0; 3], 0, false);
        for (inst, change) in listing.insts.iter().zip(&changes[1..]) {
            live = [0, 1, 2].map(|class| live[class] + change[class]);
            match inst {
                MachineInst::Label { cold, .. } => is_cold = *cold,
                MachineInst::Loop { target, .. } => {
                    let mut through = live;
                    for parameter in &listing.parameters[target.0 as usize] {
                        through[listing.virtuals[parameter.index()].class as usize] -= 1;
                    }
                    open.iter()
                        .for_each(|&(index, _)| self.loops[index].has_loop |= !self.loops[started].cold);
                    open.push((started, through));
                    started += 1;
                }
                MachineInst::EndLoop => drop(open.pop()),
                MachineInst::Call { .. } | MachineInst::Exit(_) if !is_cold => {
                    open.iter().for_each(|&(index, _)| self.loops[index].has_call = true);
                }
                _ => {}
            }
            for &(index, through) in &open {
                let measured = &mut self.loops[index];
                if measured.cold || !is_cold {
                    measured.need =
                        [0, 1, 2].map(|class| measured.need[class].max(live[class] - through[class]));
                }
            }
        }
    }
}
