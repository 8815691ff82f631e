//! Several loads as one. Each is still checked by itself: where the wide load would leave the range, they are done apart.

use smallvec::SmallVec;

use super::{Forms, Lowering};
use crate::jit::ir::{Access, Owner, Stability, Value};
use crate::jit::machine::code::{Address, Class, Virtual, Virtuals};
use crate::jit::machine::lower::access::{AccessPlan, Check};
use crate::jit::machine::lower::siblings::Sibling;
use crate::jit::x86::opcodes::{self as x, Condition};

impl Lowering<'_> {
    /// Gives the forms of a load and then of its siblings, if it has any that are worth loading with it.
    pub fn load_siblings(
        &self,
        first: Value,
        access: Access,
        stability: Stability,
        owner: Owner,
    ) -> Option<SmallVec<[(Value, Forms); 4]>> {
        let end = self.siblings.iter().map(|sibling| sibling.distance + sibling.bytes).max()?;
        let (operands, count) = (&self.function[first].operands, end.div_ceil(4));
        let plan = self.plan(operands, Access { bytes: 4, count: count as u8, ..access }).in_memory_of(owner);
        let plan = AccessPlan { is_narrow: access.bytes < 4, ..plan };
        if plan.stride == Some(0) {
            let is_worth_it =
                plan.check == Check::Needed && self.siblings.iter().all(|sibling| sibling.bytes == 4);
            return is_worth_it.then(|| self.load_uniform_siblings(&plan));
        }
        // Consecutive lanes take one vector load each anyway, and a word that nothing asks for may lie on no page.
        if plan.stride == Some(access.bytes.into()) || plan.check == Check::Waived && end % 4 != 0 {
            return None;
        }
        let together = |rare| {
            if let Some(distances) = plan.distances.filter(|_| plan.check == Check::Needed) {
                self.branch_unless_inside(&plan, distances.into_iter().max().unwrap_or(0) + plan.size, rare);
                return self.load_words_of(&plan, stability, owner);
            }
            if let Some(allowed) =
                self.allowed(&plan, self.offsets(&plan)).filter(|_| plan.check == Check::Needed)
            {
                let refused = self.exclude(allowed, self.active());
                self.set_flags(x::MASK_TEST, (refused, refused));
                self.branch(Condition::NotEqual, rare, &[]);
            }
            self.load_words_of(&plan, stability, owner)
        };
        let apart = || {
            let mut words = Virtuals::from_elem(self.splat(0), count as usize);
            for &Sibling { distance, bytes, .. } in &self.siblings {
                let offsets = self.op(x::PADDD, (self.offsets(&plan), self.splat(distance)));
                let plan = &AccessPlan { size: bytes as i32, ..plan };
                let loaded = match bytes {
                    4 => self.gather(
                        x::GATHER,
                        self.pointer(plan.base).indexed(offsets, 1),
                        self.allowed(plan, offsets),
                    ),
                    _ => self.op(x::PSLLD, (self.load_exactly(plan, offsets)[0], distance as i32 % 4 * 8)),
                };
                let word = &mut words[distance as usize / 4];
                *word = self.op(x::POR, (*word, loaded));
            }
            words
        };
        let words = self.usually(together, apart);
        let forms = |sibling: &Sibling| {
            self.forms_of_vector(sibling.load, self.extract(words[sibling.distance as usize / 4], sibling))
        };
        Some(self.siblings.iter().map(|sibling| (sibling.load, forms(sibling))).collect())
    }

    /// One check serves all the words. If it fails, those that are in range are copied to the frame, among zeros.
    fn load_uniform_siblings(&self, plan: &AccessPlan) -> SmallVec<[(Value, Forms); 4]> {
        let (source, rare) = (self.register(Class::General), self.branch_target(&[]));
        let done = self.branch_target(&[source]);
        self.branch(self.overruns(plan, plan.size), rare, &[]);
        self.jump(done, &[self.op(x::LEA.of(true), self.first_address(plan))]);
        self.bind_cold(rare, || {
            for distance in self.siblings.iter().map(|sibling| sibling.distance as i32) {
                let offset = self.op(x::LEA.of(false), Address::at(self.scalar(plan.offset)).plus(distance));
                let (address, zeros) =
                    (self.op(x::LEA.of(true), self.pointer(plan.base).indexed(offset, 1)), self.zeros());
                let end = self.op(x::LEA.of(true), Address::at(offset).plus(4));
                self.set_flags(x::CMP.of(true), (end, self.scalar(plan.limit)));
                let word =
                    self.op(x::LOAD.of(false), Address::at(self.choose(Condition::Above, zeros, address)));
                self.effect(x::STORE.of(false), (self.staged(0).plus(distance), word));
            }
            self.jump(done, &[self.op(x::LEA.of(true), self.staged(0))]);
        });
        self.bind(done);
        let forms = |sibling: &Sibling| {
            self.read_uniform(sibling.load, Address::at(source).plus(sibling.distance as i32))
        };
        self.siblings.iter().map(|sibling| (sibling.load, forms(sibling))).collect()
    }

    fn extract(&self, mut word: Virtual, &Sibling { distance, bytes, .. }: &Sibling) -> Virtual {
        if distance % 4 != 0 {
            word = self.op(x::PSRLD, (word, distance as i32 % 4 * 8));
        }
        if distance % 4 + bytes < 4 {
            self.op(x::PAND, (word, self.splat((1 << (8 * bytes)) - 1)))
        } else {
            word
        }
    }
}
