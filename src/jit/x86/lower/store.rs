//! Stores.
//!
//! Scatters, and AVX2's masked stores, are slower than a loop over the lanes on some processors. So the
//! usual case is tested for and done with plain stores, and whatever is scattered goes a lane at a time.

use super::Lowering;
use crate::jit::ir::{Access, Value};
use crate::jit::machine::code::{Address, Virtual, Virtuals};
use crate::jit::machine::lower::access::AccessPlan;
use crate::jit::x86::form::InstructionForm;
use crate::jit::x86::opcodes as x;

fn store_form(bytes: i32) -> &'static InstructionForm {
    match bytes {
        1 => x::STORE_BYTE,
        2 => x::STORE_SHORT,
        _ => x::STORE.of(bytes == 8),
    }
}

impl Lowering<'_> {
    pub fn store(&self, operands: &[Value], access: Access) {
        let (plan, elements) = (&self.plan(operands, access), &operands[3..]);
        if plan.stride == Some(0) && elements.iter().all(|&element| self.is_uniform(element)) {
            let address = self.address_or(plan, || self.op(x::LEA.of(true), self.staged(0)));
            for (&element, at) in elements.iter().zip((0..).step_by(access.bytes.into())) {
                self.effect(store_form(access.bytes.into()), (address.plus(at), self.scalar(element)));
            }
            return;
        }
        let words: Virtuals = elements.iter().flat_map(|&element| self.words(element)).collect();
        match (plan.size, plan.stride) {
            (4, Some(4)) => self.store_vector(plan, words[0]),
            (16, Some(stride @ 16..)) => {
                self.store_rows(plan, stride, [0, 1, 2, 3].map(|index| words[index]))
            }
            _ => self.store_scattered(plan, &words),
        }
    }

    fn store_masked(&self, address: Address, vector: Virtual, mask: Option<Virtual>) {
        match mask {
            None => self.effect(x::STORE_VECTOR, (address, vector)),
            Some(mask) if self.is_avx512() => {
                self.perform(self.plain(x::STORE_VECTOR, (address, vector)).masked(mask))
            }
            Some(mask) => self.effect(x::MASKED_STORE, (address, mask, vector)),
        }
    }

    fn store_vector(&self, plan: &AccessPlan, vector: Virtual) {
        let usual = |rare| {
            self.branch_if_any_overruns(plan, 4, rare);
            self.branch_unless_full(self.active.filter(|_| !self.is_avx512()), rare);
            match self.active.filter(|_| self.is_avx512()) {
                None => self.store_masked(self.first_address(plan), vector, None),
                mask => self.store_masked(self.first_address_or_before(plan), vector, mask),
            }
            Virtuals::new()
        };
        self.usually(usual, || {
            self.store_masked(
                self.first_address_or_before(plan),
                vector,
                self.allowed(plan, self.offsets(plan)),
            );
            Virtuals::new()
        });
    }

    fn store_rows(&self, plan: &AccessPlan, stride: i32, words: [Virtual; 4]) {
        let usual = |rare| {
            self.branch_if_any_overruns(plan, stride, rare);
            self.branch_unless_full(self.active, rare);
            let (address, rows) = (self.first_address(plan), self.transpose(words));
            for lane in 0..self.lanes() {
                self.store_quad(address.plus(lane as i32 * stride), rows[lane % 4], lane / 4);
            }
            Virtuals::new()
        };
        self.usually(usual, || {
            self.store_scattered(plan, &words);
            Virtuals::new()
        });
    }

    fn store_scattered(&self, plan: &AccessPlan, words: &[Virtual]) {
        let offsets = self.offsets(plan);
        let mask = self.allowed(plan, offsets);
        let base = self.is_uniform(plan.base).then(|| self.pointer(plan.base));
        let places: Virtuals = match base {
            Some(_) => [offsets][..].into(),
            None => self.separate(self.addresses(plan, offsets))[..].into(),
        };
        for (slot, &vector) in words.iter().chain(&places).enumerate() {
            self.stage(slot, vector);
        }
        self.each_lane(mask, |lane| {
            let read = |slot| self.op(x::LOAD.of(false), self.staged(slot).indexed(lane, 4));
            let low = read(words.len());
            let address = base.map_or_else(
                || Address::at(self.join_words(low, read(words.len() + 1))),
                |base| base.indexed(low, 1),
            );
            for slot in 0..words.len() {
                self.effect(store_form(plan.size.min(4)), (address.plus(4 * slot as i32), read(slot)));
            }
        });
    }

    pub fn store_quads(&self, value: Value, quads: &[Value], displacement: i32) {
        let vector = self.vector(value);
        if let Some(address) = self.joined_quads(quads) {
            return self.store_blended(address.plus(displacement), vector, self.active);
        }
        for (quad, &pointer) in quads.iter().enumerate() {
            let address = self.pointer(pointer).plus(displacement);
            let part =
                |vector| if quad == 0 { vector } else { self.op(x::EXTRACT_QUAD, (vector, quad as i32)) };
            match self.active {
                None => self.store_quad(address, vector, quad),
                Some(active) if self.is_avx512() => {
                    let mask =
                        if quad == 0 { active } else { self.op(x::KSHIFTR, (active, 4 * quad as i32)) };
                    self.perform(self.plain(x::STORE_QUAD, (address, part(vector))).masked(mask));
                }
                Some(active) => {
                    let blended =
                        self.op(x::BLEND_QUAD, (self.op(x::LOAD_QUAD, address), part(vector), part(active)));
                    self.effect(x::STORE_QUAD, (address, blended));
                }
            }
        }
    }
}
