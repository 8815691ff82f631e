//! Random programs: nested control flow over variables, arrays, memory, calls and barriers. [`super::hazards`]
//! adds the accesses that must not be made.

use fastrand::Rng;

use super::{Signature, TYPES, apply, assert_agreement, interesting, observed, rounds, signatures};
use crate::jit::ir::{Atomic, Binary, Contention, Convert, Label, Local};
use crate::jit::{Builder, Memory, Owner, Stability, Type, Val, Variable};

/// The memory has three parts of this size, constant, mutable and padding, and then the results.
const PART: u32 = 1024;
const INSTANCES: u32 = 2;
const MAX_VARIABLES: u32 = 40;

/// Mixes the context and the lane into the first element, with the second.
unsafe extern "C" fn host(context: u64, elements: *mut u32, active: u32) {
    let lanes = context as usize & 31;
    // SAFETY: the generator passes a local of two elements, and the lane count in the context.
    let elements = unsafe { std::slice::from_raw_parts_mut(elements, 2 * lanes) };
    for lane in (0..lanes).filter(|lane| active >> lane & 1 != 0) {
        elements[lane] =
            elements[lane].rotate_left(3) ^ elements[lanes + lane] ^ active ^ (context >> 5) as u32;
    }
}

pub(super) struct Generator<'b> {
    pub builder: &'b Builder,
    pub rng: Rng,
    signatures: &'b [Signature],
    /// The values that every active lane has computed.
    values: Vec<Val<'b>>,
    variables: Vec<Variable<'b>>,
    arrays: Vec<(Local, u32, Type)>,
    /// Whatever is made in passing is mixed in here.
    pub digest: Variable<'b>,
    labels: Vec<Label>,
    /// How often in ten a new value may depend on the lane.
    variety: u32,
    statements: u32,
}

impl<'b> Generator<'b> {
    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn ty(&mut self) -> Type {
        if self.rng.u32(..3) == 0 { self.pick(&TYPES) } else { self.pick(&[Type::I32, Type::F32]) }
    }

    pub fn is_varying(&mut self) -> bool {
        self.rng.u32(..10) < self.variety
    }

    /// The index of the lane in its vector, or among all.
    fn lane(&mut self) -> Val<'b> {
        self.builder.lane_index() + self.pick(&[self.builder.int(0), self.builder.vector_start()])
    }

    fn fresh(&mut self, ty: Type) -> Val<'b> {
        if self.rng.u32(..4) == 0 {
            return self.builder.constant(ty, interesting(&mut self.rng, ty));
        }
        let constants = Memory::unchecked(self.builder.argument(0), Stability::Constant);
        let offset = self.lane() * (8 * u32::from(self.is_varying())) + 8 * self.rng.u32(..90);
        if ty == Type::Bool {
            (constants.load(offset, Type::I32) & 1).ne(0)
        } else {
            constants.load(offset, ty)
        }
    }

    fn value(&mut self, ty: Type) -> Val<'b> {
        let reach = self.pick(&[2, 8, 64]);
        let known: Vec<_> =
            self.values.iter().rev().filter(|value| value.ty() == ty).take(reach).copied().collect();
        if known.is_empty() || self.rng.u32(..5) == 0 { self.fresh(ty) } else { self.pick(&known) }
    }

    pub fn integer(&mut self) -> Val<'b> {
        let ty = self.ty();
        let bits = observed(self.value(ty));
        if bits.ty().is_wide() { bits.narrow() } else { bits }
    }

    pub fn uniform(&mut self) -> Val<'b> {
        let value = self.integer();
        if self.rng.bool() {
            value.first()
        } else {
            self.builder.argument(3).narrow() * 5 + self.rng.u32(..64)
        }
    }

    pub fn condition(&mut self) -> Val<'b> {
        match self.rng.u32(..8) {
            0 => self.value(Type::Bool),
            1 => !self.value(Type::F32).lt(self.value(Type::F32)),
            2 if self.is_varying() => self.lane().lt(self.integer() & self.pick(&[15, 31])),
            3 => (self.uniform() & 1).eq(0),
            _ => (self.integer() >> self.rng.u32(..3) & self.pick(&[1, 1, 3])).eq(self.rng.u32(..2)),
        }
    }

    fn keep(&mut self, value: Val<'b>) {
        self.values.push(value);
        if self.rng.u32(..3) == 0 {
            let bits = observed(value);
            let word = if bits.ty().is_wide() { (bits ^ (bits >> 32)).narrow() } else { bits };
            self.digest.set(self.digest.get() * 33 + word);
        }
    }

    fn operation(&mut self) {
        let signature = &self.signatures[self.rng.usize(..self.signatures.len())];
        let operands: Vec<_> = signature.1.iter().map(|&ty| self.value(ty)).collect();
        let (lane, float) = (self.builder.lane_index(), self.value(Type::F32));
        let value = match self.rng.u32(..16) {
            0 if self.is_varying() => (self.uniform() << self.rng.u32(..6)) + lane * self.pick(&[1, 2, 4]),
            1 => {
                let op = self.pick(&[
                    Binary::And,
                    Binary::Or,
                    Binary::Shr,
                    Binary::Mul,
                    Binary::Add,
                    Binary::SDiv,
                ]);
                self.value(Type::I32).binary(op, self.pick(&[2, 3, 4, 7, 15, 16, 63, 64, !15]))
            }
            2 => (-float).fma(self.value(Type::F32), if self.rng.bool() { -float } else { float }),
            3 => self.integer().quad_swizzle([1, 0, 3, 2]),
            4 => self.condition().ballot(),
            5 if self.is_varying() => self.integer().shuffle(self.integer()),
            6 => self.bounded_float(),
            7 if self.is_varying() => self.patterned(),
            8 if self.is_varying() => {
                self.patterned().convert(self.pick(&[Convert::SignExtend, Convert::ZeroExtend]), Type::I64)
                    * 12
            }
            _ => apply(signature, &operands),
        };
        self.keep(value);
    }

    /// Arithmetic like that on the local index of a workgroup, whose lanes the compiler may find at constant distances.
    fn patterned(&mut self) -> Val<'b> {
        use Binary::{Add, And, Mul, Or, Sar, Shl, Shr, Sub, UMin, Xor};
        let start = [self.builder.int(0), self.uniform() << self.rng.u32(2..7)];
        let mut values = vec![self.pick(&start) + self.builder.lane_index()];
        for _ in 0..self.rng.u32(1..5) {
            let (last, constant) = (values[values.len() - 1], self.pick(&[1, 2, 3, 4, 7, 8, 17, 31, !3]));
            let others = [last.like(constant), last.like(constant), self.pick(&values), start[1]];
            values.push(
                last.binary(
                    self.pick(&[Add, Sub, Mul, And, Or, Xor, Shl, Shr, Sar, UMin]),
                    self.pick(&others),
                ),
            );
        }
        values[values.len() - 1]
    }

    /// Arithmetic like that of texels and blending, whose clamps the compiler may find needless.
    fn bounded_float(&mut self) -> Val<'b> {
        let numbers = [0.0, -0.0, 1.0, 1.0, 0.5, 1.0 / 255.0, 255.0, -1.0, f32::MAX, f32::INFINITY, f32::NAN];
        let mut value = match self.rng.bool() {
            true => (self.integer() & self.pick(&[1, 0xff, u32::MAX >> 1, u32::MAX])).to_float(),
            false => self.value(Type::F32),
        };
        let mut earlier = value;
        for _ in 0..self.rng.u32(1..7) {
            let other = if self.rng.u32(..4) == 0 { earlier } else { value.like(self.pick(&numbers)) };
            earlier = value;
            value = match self.rng.u32(..8) {
                0 => value + other,
                1 => other - value,
                2 => value * other,
                3 => value.fma(other, earlier),
                4 => value.min(other),
                5 => value.max(other),
                _ => value.clamp(0.0, 1.0),
            };
        }
        value
    }

    /// Somewhere in a part of the memory, for an access of `size` bytes.
    fn place(&mut self, stability: Stability, size: u32) -> (Memory<'b>, Val<'b>) {
        let (builder, lane) = (self.builder, self.builder.lane_index());
        let owner = self.pick(&[Owner::Driver, Owner::Application]);
        let is_clustered = self.rng.u32(..4) != 0;
        let mut base = builder.argument(0) + if stability == Stability::Constant { 0 } else { PART };
        if self.rng.u32(..6) == 0 {
            let steps = [self.integer(), self.patterned() << 3, (self.uniform() << 7) + lane * 4];
            base = base + (self.pick(&steps) & self.pick(&[0x38, 0x3c])).widen();
        }
        if self.rng.u32(..8) == 0 {
            let index = self.integer() & self.pick(&[7, 15, 31]);
            return (
                Memory { base, size: builder.int(self.pick(&[32, 64])), stability, owner, is_clustered },
                index * 4,
            );
        }
        if self.rng.u32(..24) == 0 {
            // As a null descriptor has it.
            let (base, size) =
                (builder.argument(2) - 3, self.uniform() & (size.next_power_of_two() / 2).saturating_sub(1));
            return (Memory { base, size, stability, owner, is_clustered }, self.integer() & 0xfc);
        }
        let is_checked = self.rng.u32(..3) != 0;
        let start = match self.rng.u32(..4) {
            0 => builder.int(4 * self.rng.u32(..64)),
            1 => (self.integer() & 63) << 2,
            2 if is_checked => (self.uniform() & 0x1fc) - self.pick(&[64, 0, 1 << 31]),
            _ => self.uniform() & 0xfc,
        };
        // Of some of these the analysis can tell how the lanes lie, and of others the back end finds out as it runs.
        let lanes = [lane, lane, lane.unsigned_min(self.uniform() | 12), lane >> 2];
        let lanes = [self.pick(&lanes), self.pick(&lanes), self.patterned() & 15];
        let offset =
            start + self.pick(&lanes) * self.pick(&[0, 0, size, size, 32, 4, 8, 16]) + self.pick(&[0, 0, 8]);
        let offset = match self.rng.u32(..5) {
            0 if is_checked => {
                let index = (self.uniform() & 15) - self.pick(&[0, 0, 5, 1 << 30]) + self.pick(&lanes);
                index.unsigned_min((1u32 << 31).div_ceil(size)) * size + self.pick(&[0, 8, 32])
            }
            _ => offset,
        };
        let size = match self.rng.u32(..4) {
            _ if !is_checked => {
                return (Memory { owner, is_clustered, ..Memory::unchecked(base, stability) }, offset);
            }
            0 => builder.int(self.pick(&[0, 3, 100, 300, 900])),
            1 => self.integer() & 0x1ff,
            _ => (self.uniform() & 0x1ff) + self.pick(&[0, 400]),
        };
        (Memory { base, size, stability, owner, is_clustered }, offset)
    }

    fn memory(&mut self) {
        let ty = self.pick(&[Type::I32, Type::I32, Type::F32, Type::F32, Type::I64, Type::F64]);
        let count = if self.rng.bool() { 1 } else { self.rng.usize(1..=if ty.is_wide() { 2 } else { 4 }) };
        let (size, narrow) = (count as u32 * if ty.is_wide() { 8 } else { 4 }, self.pick(&[1, 2]));
        let stability = self.pick(&[Stability::Constant, Stability::Mutable]);
        match self.rng.u32(..13) {
            11.. => {
                let (memory, offset) = self.place(stability, 2);
                let (mut bytes, mut distance) = (self.pick(&[1, 2, 4]), 0);
                for _ in 0..self.rng.u32(2..6) {
                    self.keep(memory.load_narrow(offset + distance, bytes));
                    distance += u32::from(bytes) * self.pick(&[0, 1, 1, 1, 2]);
                    bytes = self.pick(&[bytes, bytes, bytes, 2]);
                }
            }
            0..4 => {
                let (memory, offset) = self.place(stability, size);
                memory.load_vector(offset, ty, count).into_iter().for_each(|value| self.keep(value));
            }
            4..7 => {
                let (memory, offset) = self.place(Stability::Mutable, size);
                memory.store(offset, &(0..count).map(|_| observed(self.value(ty))).collect::<Vec<_>>());
            }
            7 => {
                let (memory, offset) = self.place(stability, narrow.into());
                self.keep(memory.load_narrow(offset, narrow));
                let (memory, offset) = self.place(Stability::Mutable, narrow.into());
                memory.store_narrow(offset, narrow, self.integer());
            }
            8 => {
                use Binary::{Add, And, Or, SMax, SMin, Sub, UMax, UMin, Xor};
                let update =
                    Atomic::Update(self.pick(&[Add, Add, Sub, And, Or, Xor, UMin, UMax, SMin, SMax]));
                let atomic = self.pick(&[update, update, update, Atomic::Exchange, Atomic::CompareExchange]);
                let contention = self.pick(&[Contention::OwnThread, Contention::AnyThread]);
                let (memory, offset) = self.place(Stability::Mutable, 8);
                let offset = offset + self.pick(&[0, 0, 0, 0, 0, 2]);
                let operands = [self.value(ty.bits()), memory.load(offset, ty.bits())];
                self.keep(memory.atomic(
                    atomic,
                    contention,
                    offset,
                    &operands[..1 + usize::from(atomic == Atomic::CompareExchange)],
                ));
            }
            _ => {
                let (start, joined) =
                    (self.builder.argument(0) + (self.uniform() & 0xf0).widen(), self.rng.bool());
                let mut quad = |index| start + if joined { 16 * index } else { 16 * self.rng.u32(..6) };
                let quads: Vec<_> = (0..start.builder().all_lanes() / 4).map(&mut quad).collect();
                self.keep(self.builder.load_quads(&quads, PART as usize + 16, Type::I32, Stability::Mutable));
                self.builder.store_quads(&quads, PART as usize, self.integer());
            }
        }
    }

    fn array(&mut self) {
        if self.arrays.is_empty() || self.rng.u32(..6) == 0 {
            let (length, ty) = (self.pick(&[2, 3, 9, 30]), self.ty());
            self.arrays.push((self.builder.local(length), length, ty));
        }
        let (local, length, ty) = self.pick(&self.arrays.clone());
        for writes in [true, false] {
            let index = match self.rng.u32(..8) {
                0 => self.value(Type::I32),
                1 | 2 => self.integer() & (length.next_power_of_two() - 1),
                3 => self.uniform() & 3,
                _ => self.builder.int(self.rng.u32(..4)),
            };
            if writes {
                self.builder.set(local, index, self.value(ty))
            } else {
                self.keep(self.builder.get(local, index, ty))
            }
        }
    }

    /// Looks up a local of constants, which may be filled in only in part, or only for some lanes.
    fn table(&mut self) {
        let (builder, length, ty) = (self.builder, self.pick(&[3, 15, 16, 40]), self.ty());
        let (local, filled) = (builder.local(length), length - self.pick(&[0, 0, 1]));
        let words = Vec::from_iter((0..filled).map(|_| builder.constant(ty, interesting(&mut self.rng, ty))));
        let fill = || words.iter().zip(0..).for_each(|(&word, index)| builder.set(local, index, word));
        for _ in 0..self.rng.u32(1..3) {
            if self.rng.u32(..4) == 0 {
                builder.when(self.condition(), fill)
            } else {
                fill()
            }
            let index = self.integer() & self.pick(&[7, 15, 63]);
            self.keep(builder.get(local, index, ty));
        }
    }

    fn call(&mut self) {
        let local = self.builder.local(2);
        self.builder.set(local, self.rng.u32(..2), self.integer());
        self.builder.call(host, (self.uniform().widen() << 5) + self.builder.lanes(), local);
        self.keep(self.builder.get(local, 0, Type::I32));
    }

    fn straight(&mut self) {
        let variable = self.pick(&self.variables.clone());
        match self.rng.u32(..52) {
            0..14 => self.operation(),
            14..20 => self.values.push(variable.get()),
            20..28 => variable.set(self.value(variable.get().ty())),
            28..34 => self.memory(),
            34..37 => self.array(),
            37 => self.call(),
            38 => self.builder.barrier(),
            39 => self.builder.fence(),
            40..45 => self.load_at_edge(),
            45..48 => self.skip_invalid_access(),
            48 => self.builder.yield_turn(),
            49 => self.table(),
            50 => {
                let builder = self.builder;
                let value = builder.per_vector(|_| self.integer());
                self.keep(value)
            }
            _ => {
                let least = self.integer().least_pair();
                self.keep(least)
            }
        }
    }

    /// Fills a region, and gives the values of its start, which every lane that enters computes.
    fn region(&mut self, label: Option<Label>) -> Vec<Val<'b>> {
        let (values, arrays, labels) = (self.values.len(), self.arrays.len(), self.labels.len());
        (0..self.rng.u32(..3)).for_each(|_| self.straight());
        let computed = self.values[values..].to_vec();
        self.labels.extend(label);
        (0..self.pick(&[0, 1, 3, 6])).for_each(|_| self.statement());
        if !self.labels.is_empty() && self.rng.u32(..5) == 0 {
            self.builder.jump(self.pick(&self.labels.clone()));
        }
        self.values.truncate(values);
        self.arrays.truncate(arrays);
        self.labels.truncate(labels);
        computed
    }

    fn repeat(&mut self) {
        let builder = self.builder;
        let end = if self.rng.bool() { builder.int(self.rng.u32(..5)) } else { self.integer() & 3 };
        let counter = builder.variable(builder.int(0));
        let computed = match self.rng.u32(..3) {
            0 => builder.block(|exit| {
                builder.repeat(true, |again| {
                    self.values.push(counter.get());
                    builder.jump_if(!counter.get().lt(end), exit);
                    self.labels.push(exit);
                    builder.block(|next| self.region(Some(next)));
                    self.labels.pop();
                    counter.set(counter.get() + 1);
                    builder.jump(again);
                    Vec::new()
                })
            }),
            1 => builder.repeat(false, |again| {
                counter.set(counter.get() + 1);
                builder.when(counter.get().le(end), || {
                    self.region(Some(again));
                    builder.jump_if(self.condition(), again);
                });
                Vec::new()
            }),
            _ => {
                let mut computed = Vec::new();
                builder.count(builder.int(0), end, 1, |index| {
                    self.values.push(index);
                    computed = self.region(None);
                });
                computed
            }
        };
        self.values.extend(computed);
    }

    fn statement(&mut self) {
        let builder = self.builder;
        self.statements = self.statements.saturating_sub(1);
        match self.rng.u32(..14) {
            _ if self.statements == 0 => {}
            0 | 1 => builder.branch(self.condition(), |_| drop(self.region(None))),
            2 => {
                let condition = self.condition();
                let computed = builder.when(condition, || self.region(None));
                builder.when(condition, || computed.iter().for_each(|&value| self.keep(value)));
                self.values.truncate(self.values.len() - computed.len());
            }
            3 => {
                let computed = builder.block(|label| self.region(Some(label)));
                self.values.extend(computed);
            }
            4 | 5 if self.labels.len() < 5 => self.repeat(),
            6 | 7 if !self.labels.is_empty() => {
                builder.jump_if(self.condition(), self.pick(&self.labels.clone()))
            }
            _ => self.straight(),
        }
    }
}

fn generate(builder: &Builder, signatures: &[Signature], seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let mut generator = Generator {
        builder,
        signatures,
        values: Vec::new(),
        variables: Vec::new(),
        arrays: Vec::new(),
        digest: builder.variable(builder.int(0)),
        labels: Vec::new(),
        variety: [0, 1, 3, 7][rng.usize(..4)],
        statements: rng.u32(5..60),
        rng,
    };
    for _ in 1..generator.pick(&[3, 8, MAX_VARIABLES]) {
        let ty = generator.ty();
        let initial = generator.fresh(ty);
        generator.variables.push(builder.variable(initial));
    }
    while generator.statements > 0 {
        generator.statement();
    }
    let results = Memory::unchecked(builder.argument(0) + 3 * PART, Stability::Mutable);
    let offset = builder.argument(3).narrow() * (256 * MAX_VARIABLES)
        + (builder.lane_index() + builder.vector_start()) * 8;
    for (variable, index) in generator.variables.iter().chain([&generator.digest]).zip(0..) {
        results.store(offset + 256 * index, &[observed(variable.get())]);
    }
}

#[test]
fn random_programs_agree_with_the_interpreter() {
    let signatures = signatures();
    for seed in 0..100 * rounds() {
        let rng = &mut Rng::with_seed(seed);
        let mut word = |_| {
            let ty = TYPES[rng.usize(1..TYPES.len())];
            interesting(rng, ty) | if ty.is_wide() { 0 } else { interesting(rng, ty) << 32 }
        };
        let mut memory: Vec<u64> = (0..2 * PART / 8).map(&mut word).collect();
        memory.resize(((3 * PART + INSTANCES * 256 * MAX_VARIABLES) / 8) as usize, 0);
        assert_agreement(&format!("seed {seed}"), &memory, INSTANCES, |builder| {
            generate(builder, &signatures, seed)
        });
    }
}
