//! Loads, from the cheapest: one for all lanes, whole vectors, one for each lane, and gathers.
//!
//! A gather costs a cycle or more for each element, so it fetches two words as one element, and three
//! or four are left to plain loads and a transpose. AVX2's gathers are slower than plain loads on most
//! processors, and are used only where short code matters more.

use smallvec::SmallVec;

use super::{Forms, Lowering};
use crate::jit::Effort;
use crate::jit::ir::{Access, Binary, Owner, Stability, Type, Value};
use crate::jit::machine::code::{Address, Virtual, Virtuals};
use crate::jit::machine::lower::access::{AccessPlan, Check};
use crate::jit::machine::target::Target;
use crate::jit::x86::form::{ByIsa, Opcode};
use crate::jit::x86::opcodes::{self as x, Condition};
use crate::jit::x86::operation::FormChoice;

impl Lowering<'_> {
    /// The forms of each element.
    pub fn load(
        &self,
        value: Value,
        access: Access,
        stability: Stability,
        owner: Owner,
    ) -> SmallVec<[Forms; 4]> {
        let plan = &self.plan(&self.function[value].operands, access).in_memory_of(owner);
        if plan.stride == Some(0) {
            return self.load_uniform(value, plan, access, stability);
        }
        let words = self.load_words_of(plan, stability, owner);
        words
            .chunks(words.len() / usize::from(access.count))
            .map(|words| self.forms_of_words(value, words))
            .collect()
    }

    /// Gives the words of a load whose address differs by lane.
    pub fn load_words_of(&self, plan: &AccessPlan, stability: Stability, owner: Owner) -> Virtuals {
        if let Some(stride) = plan.stride {
            return self.load_strided(plan, stride);
        }
        if let Some(word) = self.look_up(plan, owner) {
            return [word][..].into();
        }
        let apart = || {
            self.without_overreading(plan, || {
                self.load_plainly(plan, stability).unwrap_or_else(|| self.load_scattered(plan))
            })
        };
        if let Some(distances) = &plan.distances {
            self.usually(|rare| self.load_patterned(plan, &distances[..self.lanes()], owner, rare), apart)
        } else if self.suits_windows(plan) {
            let by_quads = || match self.is_avx512() && plan.is_narrow && plan.size <= 4 {
                true => self.usually(|miss| self.load_from_quad_windows(plan, miss), apart),
                false => apart(),
            };
            self.usually(|miss| self.load_from_windows(plan, owner, miss), by_quads)
        } else {
            apart()
        }
    }

    /// The forms of a uniform element of 4 or 8 bytes.
    pub fn read_uniform(&self, value: Value, address: Address) -> Forms {
        let ty = self.ty(value);
        Forms {
            scalar: (ty != Type::F32).then(|| self.op(x::LOAD.of(ty.is_wide()), address)),
            vector: (!ty.is_wide()).then(|| self.mark_uniform(self.op(x::BROADCAST, address))),
            ..Forms::default()
        }
    }

    fn load_uniform(
        &self,
        value: Value,
        plan: &AccessPlan,
        access: Access,
        stability: Stability,
    ) -> SmallVec<[Forms; 4]> {
        let first = self.address_or(plan, || self.zeros());
        let can_reload =
            stability == Stability::Constant && plan.check != Check::Needed && first.index.is_none();
        let element = |index: u8| match (access.bytes, first.plus((index * access.bytes).into())) {
            (1, address) => self.forms_of_scalar(value, self.op(x::LOAD_BYTE, address)),
            (2, address) => self.forms_of_scalar(value, self.op(x::LOAD_SHORT, address)),
            (_, address) => {
                Forms { reload: can_reload.then_some(address), ..self.read_uniform(value, address) }
            }
        };
        (0..access.count).map(element).collect()
    }

    fn load_strided(&self, plan: &AccessPlan, stride: i32) -> Virtuals {
        let masked = || {
            let address = self.first_address_or_before(plan);
            let vector = match self.allowed(plan, self.offsets(plan)) {
                Some(mask) if self.is_avx512() => {
                    self.define(self.plain(x::LOAD_VECTOR, address).zeroing(mask))
                }
                Some(mask) => self.op(x::MASKED_LOAD, (mask, address)),
                None => self.op(x::LOAD_VECTOR, address),
            };
            Virtuals::from_slice(&[vector])
        };
        if (plan.size, stride) == (4, 4) && plan.check == Check::Waived {
            return masked();
        }
        // Whole vectors are loaded and sorted where that takes fewer instructions, and the gaps may be read too.
        let has_gaps = plan.size < stride;
        let is_dense = matches!(stride, 4 | 8) || stride == 16 && (self.is_avx512() || plan.size <= 4);
        let in_vectors = plan.size <= stride && is_dense && (!has_gaps || plan.check == Check::Needed);
        let is_packed = plan.size == stride && plan.size < 4;
        let whole = |rare| {
            match plan.overread.filter(|_| !is_packed) {
                _ if in_vectors => {
                    self.branch_if_any_overruns(&AccessPlan { size: stride, ..*plan }, stride, rare)
                }
                Some(size) if plan.check == Check::Needed => {
                    self.branch_if_any_overruns(&AccessPlan { size, ..*plan }, stride, rare)
                }
                Some(_) => self.branch_if_any_overreads(plan, rare),
                None => self.branch_if_any_overruns(plan, stride, rare),
            }
            self.branch_unless_full(self.active().filter(|_| plan.check == Check::Waived), rare);
            let address = self.first_address(plan);
            match plan.size {
                1 if is_packed => [self.op(x::PMOVZXBD, address)][..].into(),
                2 if is_packed => [self.op(x::PMOVZXWD, address)][..].into(),
                _ if in_vectors => self.load_interleaved(address, stride)[..plan.words()]
                    .iter()
                    .map(|&word| self.narrowed(plan, word))
                    .collect(),
                _ => self.load_each_lane(plan, |lane| address.plus(lane as i32 * stride)),
            }
        };
        self.usually(whole, || match plan.overread {
            _ if (plan.size, stride) == (4, 4) => masked(),
            Some(_) => self.load_exactly(plan, self.offsets(plan)),
            None => self.load_scattered(plan),
        })
    }

    /// Gives every word of lanes that follow each other with a stride of one, two or four words.
    fn load_interleaved(&self, address: Address, stride: i32) -> Virtuals {
        let vector = |index| self.op(x::LOAD_VECTOR, address.plus(index * self.vector_bytes() as i32));
        let pair = |first| self.separate_in_order([vector(first), vector(first + 1)]);
        match stride {
            4 => [vector(0)][..].into(),
            8 => pair(0)[..].into(),
            _ => {
                let (low, high) = (pair(0), pair(2));
                let [[first, third], [second, fourth]] =
                    [0, 1].map(|odd| self.separate_in_order([low[odd], high[odd]]));
                [first, second, third, fourth].into()
            }
        }
    }

    /// A table of up to 16 words is loaded whole, and permuted.
    fn look_up(&self, plan: &AccessPlan, owner: Owner) -> Option<Virtual> {
        let (index, shift) = self.split(Binary::Shl, plan.offset);
        if plan.check != Check::Proven || plan.size != 4 || shift != 2 || self.divergence.bound(index) >= 16 {
            return None;
        }
        if owner == Owner::Application && self.function.constant(plan.limit) < Some(64) {
            return None;
        }
        let (table, indices) = (self.pointer(plan.base), self.vector(index));
        let first = self.op(x::PERMD, (indices, table));
        if self.divergence.bound(index) < self.isa.lanes() {
            return Some(first);
        }
        let second = self.op(x::PERMD, (indices, table.plus(self.vector_bytes() as i32)));
        Some(self.select(self.op(x::PCMPGTD, (indices, self.splat(self.isa.lanes() - 1))), second, first))
    }

    /// Plain loads, each of a lane's size rounded up to a word, and of 16 bytes where that is 12.
    pub fn load_each_lane(&self, plan: &AccessPlan, address: impl Fn(usize) -> Address) -> Virtuals {
        match plan.words() {
            1 => [self.narrowed(plan, self.load_words(address))][..].into(),
            2 => self.load_pairs(address),
            words => {
                let rows = [0, 1, 2, 3].map(|row| self.load_each_quad(|quad| address(4 * quad + row)));
                self.transpose(rows)[..words].into()
            }
        }
    }

    fn load_pairs(&self, address: impl Fn(usize) -> Address) -> Virtuals {
        let two =
            |lane| self.op(x::LOAD_HIGH_PAIR, (self.op(x::LOAD_LOW_PAIR, address(lane)), address(lane + 1)));
        let half = |first: usize| {
            self.join_quads(|quad| {
                self.op(x::JOIN_QUADS, (two(4 * quad + first), two(4 * quad + 4 + first), 1))
            })
        };
        self.separate([half(0), half(2)])[..].into()
    }

    fn load_words(&self, address: impl Fn(usize) -> Address) -> Virtual {
        let four = |first: usize| {
            let insert =
                |vector, lane| self.op(x::INSERT_WORD, (vector, address(first + lane), 16 * lane as i32));
            (1..4).fold(self.op(x::MOVD, address(first)), insert)
        };
        self.join_quads(|quad| self.op(x::JOIN_QUADS, (four(4 * quad), four(4 * quad + 4), 1)))
    }

    /// Stages the offsets from a uniform base, and gives the way to each lane's address.
    fn lane_addresses(&self, base: Address, offsets: Virtual) -> impl Fn(usize) -> Address {
        let staged = self.stage_words(0, offsets);
        move |lane| base.indexed(self.op(x::LOAD.of(false), staged.plus(4 * lane as i32)), 1)
    }

    /// A plain load for each lane, if that is best. Those that must not read are sent to the start of the memory.
    fn load_plainly(&self, plan: &AccessPlan, stability: Stability) -> Option<Virtuals> {
        let is_masked = plan.check == Check::Needed || plan.check == Check::Waived && self.active().is_some();
        let has_start = !is_masked || plan.check == Check::Needed || stability == Stability::Constant;
        let beats_gathers =
            !self.is_avx512() && (self.effort == Effort::Full || plan.words() == 2 && !is_masked);
        if !(self.is_uniform(plan.base) && self.is_uniform(plan.limit) && has_start)
            || plan.words() <= 2 && !beats_gathers
        {
            return None;
        }
        let (mut base, mut offsets) = (self.pointer(plan.base), self.offsets(plan));
        let mask = self.allowed(plan, offsets).filter(|_| is_masked);
        let clear = |vector| mask.map_or(vector, |mask| self.select(mask, vector, self.splat(0)));
        offsets = clear(offsets);
        if plan.check == Check::Needed {
            let (start, zeros) = (self.op(x::LEA.of(true), base), self.zeros());
            self.set_flags(
                x::CMP_IMMEDIATE.of(false),
                (self.scalar(plan.limit), plan.overread.unwrap_or(plan.size)),
            );
            base = Address::at(self.choose(Condition::Below, zeros, start));
        }
        let words = self.load_each_lane(plan, self.lane_addresses(base, offsets));
        Some(
            words
                .into_iter()
                .map(|word| if plan.check == Check::Needed { clear(word) } else { word })
                .collect(),
        )
    }

    /// Drops the bytes of a word that lie past the access.
    pub fn narrowed(&self, plan: &AccessPlan, word: Virtual) -> Virtual {
        if plan.size < 4 { self.op(x::PAND, (word, self.splat((1 << (8 * plan.size)) - 1))) } else { word }
    }

    fn load_scattered(&self, plan: &AccessPlan) -> Virtuals {
        let offsets = self.offsets(plan);
        let mask = self.allowed(plan, offsets).filter(|_| plan.check != Check::Proven);
        match self.is_uniform(plan.base) {
            true if plan.words() <= 2 => self.load_gathered(plan, offsets, mask),
            _ => {
                // As distances from the zeros, the addresses of lanes that must not read are simply cleared.
                let zeros = self.zeros();
                let mut distances =
                    self.on_both(x::PSUBQ, self.addresses(plan, offsets), [self.broadcast_wide(zeros); 2]);
                if let Some(mask) = mask {
                    distances =
                        self.on_both(x::PAND, distances, self.interleave([self.vector_of_mask(mask); 2]));
                }
                let staged = [0, 1].map(|half| self.stage_words(half, distances[half]));
                self.load_each_lane(plan, |lane| {
                    let distance = staged[lane % 4 / 2].plus(8 * (lane / 4 * 2 + lane % 2) as i32);
                    Address::at(zeros).indexed(self.op(x::LOAD.of(true), distance), 1)
                })
            }
        }
    }

    fn load_gathered(&self, plan: &AccessPlan, offsets: Virtual, mask: Option<Virtual>) -> Virtuals {
        // A gather's indices are signed, so one that wraps below zero before the constant is added is right.
        let (term, constant) = self.split(Binary::Add, plan.offset);
        let (indices, scale, constant) = match self.split(Binary::Shl, term) {
            _ if plan.distances.is_some() => (offsets, 1, 0),
            (index, shift @ 1..=3) if self.divergence.bound(index) < 1 << 28 => {
                (self.vector(index), 1 << shift, constant)
            }
            _ => (self.vector(term), 1, constant),
        };
        let base = self.pointer(plan.base).plus(constant);
        if plan.words() == 1 {
            return [self.narrowed(plan, self.gather(x::GATHER, base.indexed(indices, scale), mask))][..]
                .into();
        }
        let upper = |vector| self.op(x::EXTRACT_HALF, (vector, 1));
        let half = |second: bool| {
            let mask = mask.map(|mask| match (self.is_avx512(), second) {
                (true, false) => mask,
                (true, true) => self.op(x::KSHIFTR, (mask, 8)),
                (false, _) => self.op(x::PMOVSXDQ, if second { upper(mask) } else { mask }),
            });
            self.gather(
                x::GATHER_WIDE,
                base.indexed(if second { upper(indices) } else { indices }, scale),
                mask,
            )
        };
        self.separate_in_order([half(false), half(true)])[..].into()
    }

    /// A gather destroys its mask, and its registers must differ, so it is given copies.
    pub fn gather(&self, opcode: &'static ByIsa, address: Address, mask: Option<Virtual>) -> Virtual {
        let choice = FormChoice::Tied(opcode.form(self.isa));
        let (zeros, mask) =
            (self.copy(self.splat(0)), self.copy(mask.unwrap_or_else(|| self.constant_mask(true))));
        self.define(match self.is_avx512() {
            true => self.operation(choice, (zeros, address)).masked(mask),
            false => self.operation(choice, (zeros, address, mask)),
        })
    }

    pub fn load_quads(&self, quads: &[Value], displacement: i32) -> Virtual {
        match self.joined_quads(quads) {
            Some(address) => self.op(x::LOAD_VECTOR, address.plus(displacement)),
            None => self.load_each_quad(|quad| self.pointer(quads[quad]).plus(displacement)),
        }
    }
}
