//! Stores.
//!
//! Scatters, and AVX2's masked stores, are slower than a loop over the lanes on some processors. So the
//! usual case is tested for and done with plain stores, and whatever is scattered goes a lane at a time.

use super::Lowering;
use crate::jit::ir::{Access, Value};
use crate::jit::machine::code::{Address, BranchTarget, Virtual, Virtuals};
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
            (_, Some(0)) => self.store_scattered(plan, &words),
            (4 | 8 | 16, _) | (2, Some(2)) if plan.distances.is_some() => {
                self.store_usually(plan, &words, |rare| self.store_unless_partial(plan, &words, rare))
            }
            (2 | 4 | 8 | 16, None) if plan.may_cluster => self.store_clustered(plan, &words),
            _ => self.store_scattered(plan, &words),
        }
    }

    /// Does two stores of two words as one of four, or each by itself where some lane is not active or not in range.
    pub fn store_pair(&self, stores: [&[Value]; 2], access: Access) {
        let words: Virtuals =
            stores.iter().flat_map(|store| &store[3..]).map(|&word| self.vector(word)).collect();
        let plan = &self.plan(stores[0], Access { count: 4, ..access });
        let usual = |rare| {
            self.store_unless_partial(plan, &words, rare);
            Virtuals::new()
        };
        self.usually(usual, || {
            for (store, words) in stores.into_iter().zip(words.chunks(2)) {
                self.store_scattered(&self.plan(store, access), words);
            }
            Virtuals::new()
        });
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
            self.branch_unless_full(self.active().filter(|_| !self.is_avx512()), rare);
            match self.active().filter(|_| self.is_avx512()) {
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

    /// Stores each lane at its distance from an address, from the lowest lane on. Lanes that follow each other go together.
    fn store_all_lanes(&self, address: Address, size: i32, distances: &[i32], words: &[Virtual]) {
        let at = |lane: usize| address.plus(distances[lane]);
        let in_runs = |lanes: usize| {
            distances.chunks(lanes).all(|run| run.windows(2).all(|pair| pair[1] - pair[0] == size))
        };
        let one_by_one = |staged: &dyn Fn(usize) -> Address| {
            for lane in 0..self.lanes() {
                self.effect(x::STORE.of(size == 8), (at(lane), self.op(x::LOAD.of(size == 8), staged(lane))));
            }
        };
        match *words {
            [word] if size == 2 => self.effect(x::STORE_HALF, (address, self.pack_shorts(word, 0))),
            [word] if in_runs(self.lanes()) => self.effect(x::STORE_VECTOR, (address, word)),
            [word] if in_runs(4) => {
                (0..self.lanes() / 4).for_each(|quad| self.store_quad(at(4 * quad), word, quad))
            }
            [word] => {
                let staged = self.stage_words(0, word);
                one_by_one(&|lane| staged.plus(4 * lane as i32));
            }
            [low, high] if in_runs(2) => {
                let pairs = self.interleave([low, high]);
                (0..self.lanes())
                    .step_by(2)
                    .for_each(|lane| self.store_quad(at(lane), pairs[lane / 2 % 2], lane / 4));
            }
            [low, high] => {
                let pairs = self.interleave([low, high]);
                let staged = [0, 1].map(|half| self.stage_words(half, pairs[half]));
                one_by_one(&|lane| staged[lane / 2 % 2].plus(8 * (lane / 4 * 2 + lane % 2) as i32));
            }
            _ => {
                let rows = self.transpose([0, 1, 2, 3].map(|index| words[index]));
                (0..self.lanes()).for_each(|lane| self.store_quad(at(lane), rows[lane % 4], lane / 4));
            }
        }
    }

    /// Stores in the way that `usual` does, or lane by lane if it jumps.
    fn store_usually(&self, plan: &AccessPlan, words: &[Virtual], usual: impl FnOnce(BranchTarget)) {
        let usual = |rare| {
            usual(rare);
            Virtuals::new()
        };
        self.usually(usual, || {
            self.store_scattered(plan, words);
            Virtuals::new()
        });
    }

    /// Stores lanes that lie at known distances, or jumps if any is not active or not in range.
    fn store_unless_partial(&self, plan: &AccessPlan, words: &[Virtual], rare: BranchTarget) {
        let distances = &plan.distances.unwrap_or_default()[..self.lanes()];
        self.branch_unless_inside(plan, distances.iter().max().unwrap_or(&0) + plan.size, rare);
        self.branch_unless_full(self.active(), rare);
        self.store_all_lanes(self.first_address(plan), plan.size, distances, words);
    }

    /// Tests whether the lanes are consecutive, though analysis could not tell.
    fn store_clustered(&self, plan: &AccessPlan, words: &[Virtual]) {
        self.store_usually(plan, words, |rare| {
            let offsets = self.offsets(plan);
            let (allowed, can_mask) = (self.allowed(plan, offsets), plan.size == 4 && self.is_avx512());
            let expected = self
                .op(x::PADDD, (self.op(x::BROADCAST, offsets), self.pattern(|lane| lane * plan.size as u32)));
            self.branch_if_any_bits(self.op(x::PXOR, (offsets, expected)), u32::MAX, allowed, rare);
            let address =
                self.pointer(plan.base).indexed(self.op(x::MOVSXD, self.op(x::FIRST_WORD, offsets)), 1);
            if can_mask {
                return self.store_masked(address, words[0], allowed);
            }
            self.branch_unless_full(allowed, rare);
            let distances: [i32; 16] = std::array::from_fn(|lane| lane as i32 * plan.size);
            self.store_all_lanes(address, plan.size, &distances[..self.lanes()], words);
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
            self.stage_words(slot, vector);
        }
        let store_lane = |staged: &dyn Fn(usize) -> Address| {
            let read = |slot| self.op(x::LOAD.of(false), staged(slot));
            let low = read(words.len());
            let address = base.map_or_else(
                || Address::at(self.join_words(low, read(words.len() + 1))),
                |base| base.indexed(low, 1),
            );
            for slot in 0..words.len() {
                self.effect(store_form(plan.size.min(4)), (address.plus(4 * slot as i32), read(slot)));
            }
        };
        let (some, done) = (self.branch_target(&[]), self.branch_target(&[]));
        // A whole vector of single words takes half the time without the loop.
        if plan.may_cluster && words.len() == 1 {
            self.branch_unless_full(mask, some);
            (0..self.lanes() as i32).for_each(|lane| store_lane(&|slot| self.staged(slot).plus(4 * lane)));
            if mask.is_none() {
                return;
            }
            self.jump(done, &[]);
            self.bind(some);
        }
        self.each_lane(mask, |lane| store_lane(&|slot| self.staged(slot).indexed(lane, 4)));
        self.bind(done);
    }

    pub fn store_quads(&self, value: Value, quads: &[Value], displacement: i32) {
        let vector = self.vector(value);
        if let Some(address) = self.joined_quads(quads) {
            return self.store_blended(address.plus(displacement), vector, self.active());
        }
        for (quad, &pointer) in quads.iter().enumerate() {
            let address = self.pointer(pointer).plus(displacement);
            let part =
                |vector| if quad == 0 { vector } else { self.op(x::EXTRACT_QUAD, (vector, quad as i32)) };
            match self.active() {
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
