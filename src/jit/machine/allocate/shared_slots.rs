//! Gives a loop's parameter one spill slot with its first value and its next, where their lives are apart.
//!
//! A loop that carries more values than there are registers then updates them in place, and copies none at its ends.

use rustc_hash::FxHashMap;

use super::liveness::Life;
use crate::jit::machine::code::{Class, Listing, MachineInst, ValueBacking, Virtual};
use crate::jit::machine::target::Target;

#[derive(Default)]
pub struct SharedSlots {
    /// The earliest value of each slot, by the index of each later one.
    owners: FxHashMap<usize, Virtual>,
    /// The last position at which each slot may be read or written, by the index of its owner.
    kept_until: FxHashMap<usize, u32>,
}

impl SharedSlots {
    pub fn new<T: Target>(listing: &Listing<T>, lives: &[Life]) -> Self {
        let (mut slots, mut is_loop) = (SharedSlots::default(), vec![false; listing.parameters.len()]);
        // An argument may share with its parameter only if the jump is its last use.
        let may_share = |argument: Virtual, parameter: Virtual, position: u32| {
            let [from, to] = [argument, parameter].map(|register| listing.virtuals[register.index()]);
            (from.class, from.backing, from.bytes, from.mutable)
                == (Class::Vector, ValueBacking::SpillSlot, to.bytes, false)
                && lives[argument.index()].end == position
        };
        for (inst, position) in listing.insts.iter().zip(1..) {
            match inst {
                MachineInst::Loop { target, initial } => {
                    is_loop[target.0 as usize] = true;
                    for (&first, &parameter) in initial.iter().zip(&listing.parameters[target.0 as usize]) {
                        let (owner, kept_until) = slots.owner(first);
                        // Of the parameters that start with one value, only one can take its slot.
                        if may_share(first, parameter, position) && kept_until <= position {
                            slots.owners.insert(parameter.index(), owner);
                            slots.keep(owner, lives[parameter.index()].end.max(position + 1));
                        }
                    }
                }
                MachineInst::Jump { target, arguments, .. } if is_loop[target.0 as usize] => {
                    for (&next, &parameter) in arguments.iter().zip(&listing.parameters[target.0 as usize]) {
                        let (owner, _) = slots.owner(parameter);
                        let shares = may_share(next, parameter, position)
                            && lives[parameter.index()].end < lives[next.index()].start
                            && !slots.owners.contains_key(&next.index());
                        if shares {
                            slots.owners.insert(next.index(), owner);
                        }
                        if shares || owner != parameter {
                            slots.keep(owner, position);
                        }
                    }
                }
                _ => {}
            }
        }
        slots
    }

    fn keep(&mut self, owner: Virtual, position: u32) {
        let kept_until = self.kept_until.entry(owner.index()).or_default();
        *kept_until = position.max(*kept_until);
    }

    /// Gives the value whose slot a register takes, and a position up to which that slot must be kept.
    pub fn owner(&self, register: Virtual) -> (Virtual, u32) {
        let owner = self.owners.get(&register.index()).copied().unwrap_or(register);
        (owner, self.kept_until.get(&owner.index()).copied().unwrap_or(0))
    }
}
