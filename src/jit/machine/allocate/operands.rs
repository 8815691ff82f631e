//! What a target asks of the allocator while it writes one instruction: it loads the sources, or reads them from
//! their backings, and then places the result.

use super::{Physical, RegisterAllocator};
use crate::jit::machine::code::{Description, Virtual};
use crate::jit::machine::target::{Allocatable, Encode};

/// A spilled value that is wanted again within so many instructions is worth a free register.
const SOON: u32 = 24;

impl<T: Encode> RegisterAllocator<'_, T> {
    pub fn description(&self, register: Virtual) -> &Description {
        &self.virtuals[register.index()]
    }

    pub fn is_loaded(&self, register: Virtual) -> bool {
        self.physical_of[register.index()].is_some()
    }

    /// Whether a value that could be a memory operand had better have a register.
    pub fn is_worth_loading(&self, register: Virtual) -> bool {
        let free = self.file(self.class(register)) & !self.state.occupied & !self.locked;
        self.next_use[register.index()] - self.position < SOON && free.count_ones() > 1
    }

    /// Picks the register for an operation's result, once its sources are loaded. If the operation overwrites a
    /// source, that is `tied`, and the register holds a copy of it.
    #[inline]
    pub fn place_result(
        &mut self,
        operation: &T::Operation,
        result: Virtual,
        tied: Option<Virtual>,
    ) -> Physical {
        let physical = match (tied, self.physical_of[result.index()]) {
            (Some(overwritten), _) => self.take_copy(overwritten, result),
            (None, Some(physical)) => physical,
            (None, None) => {
                // The sources are read before the result is written, so it may take the register of any.
                operation.for_each_use(|source| {
                    if self.dies(source) {
                        self.release(source);
                    }
                });
                self.locked = 0;
                self.make_room(result)
            }
        };
        self.bind(physical, result, true);
        physical
    }
}
