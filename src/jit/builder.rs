//! Builds a [`Function`]: constants, control flow, locals and memory.
//!
//! Operations on constants are folded at once, so a generator can ask whether a value is known.

use std::cell::RefCell;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::evaluate;
use super::ir::{
    Access, Atomic, Contention, Function, HostFunction, Instruction, Label, Local, MAX_VECTORS, Node, Op,
    Operands, Owner, Region, RowShape, Stability, Type, UNCHECKED, Value, Values,
};
use super::value::{Operand, Val};

/// Collects the instructions of one function. Its methods take `&self`, so that calls nest as expressions do.
pub struct Builder(RefCell<Unfinished>);

struct Unfinished {
    /// The function so far. Its body is the innermost open region.
    function: Function,
    /// The values that stand in no region.
    constants: FxHashMap<(u64, Type), Value>,
    other_leaves: Vec<Value>,
    /// A dry run has one value that every instruction gives, and counts the instructions that it did not keep.
    dry_run: Option<(Value, usize)>,
    /// The declarations that go before the whole body.
    preamble: Region,
}

impl Unfinished {
    #[inline]
    fn add(&mut self, op: Op, ty: Type, operands: Operands) -> Value {
        self.function.instructions.push(Instruction { op, ty, operands });
        Value(self.function.instructions.len() as u32 - 1)
    }
}

impl Builder {
    pub fn new(name: impl Into<String>, lanes: u32) -> Self {
        Builder::with_room(name.into(), lanes, 512)
    }

    fn with_room(name: String, lanes: u32, instructions: usize) -> Self {
        let function = Function {
            name,
            lanes,
            vectors: 1,
            instructions: Vec::with_capacity(instructions),
            locals: Vec::new(),
            tables: Vec::new(),
            addresses: Vec::new(),
            labels: 0,
            body: Region::new(),
        };
        let (constants, other_leaves, preamble) = Default::default();
        Builder(RefCell::new(Unfinished { function, constants, other_leaves, dry_run: None, preamble }))
    }

    /// Makes the function run so many vectors in lockstep.
    pub fn with_vectors(mut self, vectors: u32) -> Self {
        self.0.get_mut().function.vectors = vectors;
        self
    }

    /// Makes a builder for a generator that is run only for what it finds out. Constants fold, and nothing is kept.
    pub fn dry_run() -> Self {
        let mut builder = Builder::with_room(String::new(), 8, 8);
        let unfinished = builder.0.get_mut();
        unfinished.dry_run = Some((unfinished.add(Op::Parameter, Type::Bool, Operands::new()), 0));
        builder
    }

    pub fn finish(self) -> Function {
        let Unfinished { mut function, preamble, .. } = self.0.into_inner();
        function.body.splice(..0, preamble);
        function
    }

    pub fn lanes(&self) -> u32 {
        self.0.borrow().function.lanes
    }

    /// The number of lanes in all the vectors together.
    pub fn all_lanes(&self) -> u32 {
        self.0.borrow().function.all_lanes()
    }

    /// How many instructions there are so far.
    pub fn size(&self) -> usize {
        let Unfinished { function, dry_run, .. } = &*self.0.borrow();
        function.instructions.len() + dry_run.map_or(0, |(_, dropped)| dropped)
    }

    fn leaf(&self, op: Op, ty: Type) -> Val<'_> {
        let unfinished = &mut *self.0.borrow_mut();
        let known = unfinished.other_leaves.iter().copied().find(|&leaf| unfinished.function[leaf].op == op);
        let value = known.unwrap_or_else(|| {
            let value = unfinished.add(op, ty, Operands::new());
            unfinished.other_leaves.push(value);
            value
        });
        Val::new(self, value, ty, false)
    }

    pub fn constant(&self, ty: Type, bits: u64) -> Val<'_> {
        let (unfinished, bits) = (&mut *self.0.borrow_mut(), bits & evaluate::all_ones(ty));
        let value = unfinished.constants.get(&(bits, ty)).copied().unwrap_or_else(|| {
            let value = unfinished.add(Op::Constant(bits), ty, Operands::new());
            unfinished.constants.insert((bits, ty), value);
            value
        });
        Val::new(self, value, ty, true)
    }

    pub fn bool(&self, value: bool) -> Val<'_> {
        self.constant(Type::Bool, value.into())
    }

    pub fn int(&self, value: u32) -> Val<'_> {
        self.constant(Type::I32, value.into())
    }

    pub fn float(&self, value: f32) -> Val<'_> {
        self.constant(Type::F32, value.to_bits().into())
    }

    pub fn argument(&self, index: u8) -> Val<'_> {
        self.leaf(Op::Argument(index), Type::I64)
    }

    /// The index of an address in the function's address table.
    fn table_entry(&self, address: u64) -> u32 {
        let addresses = &mut self.0.borrow_mut().function.addresses;
        let known = addresses.iter().position(|&known| known == address);
        known.unwrap_or_else(|| {
            addresses.push(address);
            addresses.len() - 1
        }) as u32
    }

    /// The address of something in this process, which must outlive every run of the compiled function.
    pub fn host_address<T>(&self, object: &T) -> Val<'_> {
        self.leaf(Op::HostAddress(self.table_entry(std::ptr::from_ref(object) as u64)), Type::I64)
    }

    pub fn lane_index(&self) -> Val<'_> {
        self.leaf(Op::LaneIndex, Type::I32)
    }

    /// Gives each vector the value that `build` makes from its index.
    pub fn per_vector<'b>(&'b self, build: impl FnMut(u32) -> Val<'b>) -> Val<'b> {
        let vectors = self.0.borrow().function.vectors;
        match SmallVec::<[Val; MAX_VECTORS]>::from_iter((0..vectors).map(build))[..] {
            [only] => only,
            ref values => self.emit(Op::PerVector, values[0].ty(), values),
        }
    }

    /// The place of a vector's first lane in a ballot.
    pub fn vector_start(&self) -> Val<'_> {
        self.per_vector(|vector| self.int(vector * self.lanes()))
    }

    pub(super) fn known(&self, value: Value) -> Option<u64> {
        self.0.borrow().function.constant(value)
    }

    /// Appends an instruction to the open region, unless it folds.
    pub fn emit<'b>(&'b self, op: Op, ty: Type, operands: &[Val<'b>]) -> Val<'b> {
        if let Some(folded) = self.fold(op, ty, operands) {
            return folded;
        }
        let unfinished = &mut *self.0.borrow_mut();
        if let Some((value, dropped)) = &mut unfinished.dry_run {
            *dropped += 1;
            return Val::new(self, *value, ty, false);
        }
        let first: [Value; 4] = std::array::from_fn(|index| operands.get(index).map_or(Value(0), Val::id));
        let operands = match operands.len() {
            count if count <= first.len() => Operands::from_buf_and_len(first, count),
            _ => operands.iter().map(Val::id).collect(),
        };
        let value = unfinished.add(op, ty, operands);
        unfinished.function.body.push(Node::Instruction(value));
        Val::new(self, value, ty, false)
    }

    fn fold<'b>(&'b self, op: Op, ty: Type, operands: &[Val<'b>]) -> Option<Val<'b>> {
        if op == Op::Select {
            return operands[0].known().map(|condition| operands[if condition != 0 { 1 } else { 2 }]);
        }
        let mut bits = [0; 3];
        for (bits, operand) in bits.iter_mut().zip(operands) {
            *bits = operand.known()?;
        }
        evaluate::lane(op, operands.first()?.ty(), ty, bits).map(|bits| self.constant(ty, bits))
    }

    /// Collects what `build` emits, apart from the open region. Whatever follows a jump is dropped.
    fn region<R>(&self, build: impl FnOnce() -> R) -> (Region, R) {
        let outer = std::mem::take(&mut self.0.borrow_mut().function.body);
        let result = build();
        let mut inner = std::mem::replace(&mut self.0.borrow_mut().function.body, outer);
        if let Some(jump) = inner.iter().position(|node| matches!(node, Node::Jump { .. })) {
            inner.truncate(jump + 1);
        }
        (inner, result)
    }

    fn push(&self, node: Node) {
        let unfinished = &mut *self.0.borrow_mut();
        if unfinished.dry_run.is_none() {
            unfinished.function.body.push(node);
        }
    }

    fn label(&self) -> Label {
        let function = &mut self.0.borrow_mut().function;
        function.labels += 1;
        Label(function.labels - 1)
    }

    /// Calls `build(true)` for the lanes where the condition holds, then `build(false)` for the others.
    pub fn branch(&self, condition: Val<'_>, mut build: impl FnMut(bool)) {
        let (then, ()) = self.region(|| build(true));
        let (otherwise, ()) = self.region(|| build(false));
        self.push(Node::If { condition: condition.id(), then, otherwise });
    }

    /// Branches like [`Builder::branch`], and gives each lane the values of its arm. Each arm gives `count` of them.
    pub fn either<'b>(
        &'b self,
        condition: Val<'b>,
        count: usize,
        mut build: impl FnMut(bool) -> SmallVec<[Val<'b>; 4]>,
    ) -> SmallVec<[Val<'b>; 4]> {
        let (results, mut arms) = (self.local(count as u32), [SmallVec::new(), SmallVec::new()]);
        self.branch(condition, |holds| {
            let values = build(holds);
            values.iter().enumerate().for_each(|(index, &value)| self.set(results, index, value));
            arms[usize::from(holds)] = values;
        });
        let join = |(index, (first, second)): (usize, (&Val<'b>, &Val<'b>))| match first.id() == second.id() {
            true => *first,
            false => self.get(results, index, first.ty()),
        };
        arms[0].iter().zip(&arms[1]).enumerate().map(join).collect()
    }

    pub fn when<R>(&self, condition: Val<'_>, build: impl FnOnce() -> R) -> R {
        let (then, result) = self.region(build);
        self.push(Node::If { condition: condition.id(), then, otherwise: Region::new() });
        result
    }

    /// A region that a jump to its label leaves.
    pub fn block<R>(&self, build: impl FnOnce(Label) -> R) -> R {
        let label = self.label();
        let (body, result) = self.region(|| build(label));
        self.push(Node::Block { label, results: Values::new(), body });
        result
    }

    /// A region that a jump to its label runs again. A loop that might not end must be `polled`.
    pub fn repeat<R>(&self, polled: bool, build: impl FnOnce(Label) -> R) -> R {
        let label = self.label();
        let (body, result) = self.region(|| build(label));
        self.push(Node::Loop { label, parameters: Values::new(), initial: Values::new(), polled, body });
        result
    }

    pub fn jump(&self, target: Label) {
        self.push(Node::Jump { target, arguments: Values::new() });
    }

    pub fn jump_if(&self, condition: Val<'_>, target: Label) {
        self.when(condition, || self.jump(target));
    }

    /// Runs `build` for `start`, `start + step` and so on, below `end`, and at least once.
    pub fn count<'b>(&'b self, start: Val<'b>, end: Val<'b>, step: u32, build: impl FnOnce(Val<'b>)) {
        let counter = self.variable(start);
        self.repeat(false, |again| {
            let index = counter.get();
            build(index);
            counter.set(index + step);
            self.jump_if(counter.get().below(end), again);
        });
    }

    /// Declares an array of zeros that lives to the end of the open region.
    pub fn local(&self, length: u32) -> Local {
        let local = {
            let locals = &mut self.0.borrow_mut().function.locals;
            locals.push(length);
            Local(locals.len() as u32 - 1)
        };
        self.emit(Op::Declare(local), Type::Bool, &[]);
        local
    }

    /// Declares an array that lives through the whole function, and so is cleared once and not each time that it is used.
    pub fn lasting_local(&self, length: u32) -> Local {
        let (mut declaration, local) = self.region(|| self.local(length));
        self.0.borrow_mut().preamble.append(&mut declaration);
        local
    }

    pub fn get<'b>(&'b self, local: Local, index: impl Operand<'b>, ty: Type) -> Val<'b> {
        self.emit(Op::Get(local), ty, &[index.to_val(self, Type::I32)])
    }

    pub fn set<'b>(&'b self, local: Local, index: impl Operand<'b>, value: Val<'b>) {
        self.emit(Op::Set(local), value.ty(), &[index.to_val(self, Type::I32), value]);
    }

    pub fn variable<'b>(&'b self, initial: Val<'b>) -> Variable<'b> {
        let variable = Variable { builder: self, local: self.local(1), ty: initial.ty() };
        variable.set(initial);
        variable
    }

    pub fn load_quads<'b>(&'b self, quads: &[Val<'b>], offset: usize, ty: Type, how: Stability) -> Val<'b> {
        self.emit(Op::LoadQuads(offset as i32, how), ty, quads)
    }

    /// Each row is an address and an offset, as [`Op::LoadRows`] has them.
    pub fn load_rows<'b>(
        &'b self,
        rows: &[[Val<'b>; 2]],
        shape: RowShape,
        prefetch: Option<Val<'b>>,
    ) -> Val<'b> {
        let distance = prefetch.unwrap_or(self.constant(Type::I64, 0));
        let operands: SmallVec<[Val; 9]> = [distance].iter().chain(rows.as_flattened()).copied().collect();
        self.emit(Op::LoadRows(shape), Type::I32, &operands)
    }

    pub fn store_quads<'b>(&'b self, quads: &[Val<'b>], offset: usize, value: Val<'b>) {
        let operands: SmallVec<[Val; 5]> = [value].iter().chain(quads).copied().collect();
        self.emit(Op::StoreQuads(offset as i32), value.ty(), &operands);
    }

    pub fn load_octets<'b>(&'b self, octets: &[Val<'b>], bytes: u8, ty: Type) -> Val<'b> {
        self.emit(Op::LoadOctets(bytes), ty, octets)
    }

    pub fn store_octets<'b>(&'b self, octets: &[Val<'b>], bytes: u8, value: Val<'b>) {
        let operands: SmallVec<[Val; 5]> = [value].iter().chain(octets).copied().collect();
        self.emit(Op::StoreOctets(bytes), value.ty(), &operands);
    }

    pub fn call<'b>(&'b self, function: HostFunction, context: Val<'b>, elements: Local) {
        self.emit(Op::Call(self.table_entry(function as usize as u64), elements), Type::Bool, &[context]);
    }

    pub fn barrier(&self) {
        self.emit(Op::Barrier, Type::Bool, &[]);
    }

    pub fn yield_turn(&self) {
        self.emit(Op::Yield, Type::Bool, &[]);
    }

    pub fn prefetch<'b>(&'b self, address: Val<'b>) {
        self.emit(Op::Prefetch, Type::Bool, &[address]);
    }

    pub fn fence(&self) {
        self.emit(Op::Fence, Type::Bool, &[]);
    }
}

/// A local of one element.
#[derive(Clone, Copy)]
pub struct Variable<'b> {
    builder: &'b Builder,
    local: Local,
    ty: Type,
}

impl<'b> Variable<'b> {
    pub fn get(self) -> Val<'b> {
        self.builder.get(self.local, 0, self.ty)
    }

    pub fn set(self, value: impl Operand<'b>) {
        self.builder.set(self.local, 0, value.to_val(self.builder, self.ty));
    }
}

/// A range of bytes. Every access through it is checked against its size.
#[derive(Clone, Copy)]
pub struct Memory<'b> {
    pub base: Val<'b>,
    pub size: Val<'b>,
    pub stability: Stability,
    pub owner: Owner,
    /// The hint of [`Access::is_clustered`], for each access.
    pub is_clustered: bool,
}

impl<'b> Memory<'b> {
    /// A range of the driver's own memory.
    pub fn of_driver(base: Val<'b>, size: Val<'b>, stability: Stability) -> Self {
        Memory { base, size, stability, owner: Owner::Driver, is_clustered: false }
    }

    /// A range of the application's memory.
    pub fn of_application(base: Val<'b>, size: Val<'b>, stability: Stability) -> Self {
        Memory { base, size, stability, owner: Owner::Application, is_clustered: false }
    }

    /// The driver's own memory, where the generator knows that every offset is in range.
    pub fn unchecked(base: Val<'b>, stability: Stability) -> Self {
        Self::of_driver(base, base.builder().int(UNCHECKED), stability)
    }

    /// The application's memory, where the generator or the application vouches for every offset.
    pub fn unchecked_of_application(base: Val<'b>, stability: Stability) -> Self {
        Self::of_application(base, base.builder().int(UNCHECKED), stability)
    }

    fn access(self, bytes: u8, count: usize) -> Access {
        Access { bytes, count: count as u8, is_clustered: self.is_clustered }
    }

    fn emit(self, op: Op, ty: Type, offset: impl Operand<'b>, rest: &[Val<'b>]) -> Val<'b> {
        let builder = self.base.builder();
        let address = [self.base, offset.to_val(builder, Type::I32), self.size];
        let operands: SmallVec<[Val; 7]> = address.iter().chain(rest).copied().collect();
        builder.emit(op, ty, &operands)
    }

    pub fn load(self, offset: impl Operand<'b>, ty: Type) -> Val<'b> {
        self.load_vector(offset, ty, 1)[0]
    }

    /// Loads up to 16 bytes of consecutive elements. All are in range, or none.
    pub fn load_vector(self, offset: impl Operand<'b>, ty: Type, count: usize) -> SmallVec<[Val<'b>; 4]> {
        let first = self.emit(
            Op::Load(self.access(bytes_of(ty), count), self.stability, self.owner),
            ty,
            offset,
            &[],
        );
        let rest = (1..count as u8).map(|index| first.builder().emit(Op::Element(index), ty, &[first]));
        [first].into_iter().chain(rest).collect()
    }

    /// Loads 1, 2 or 4 bytes, zero-extended to `I32`.
    pub fn load_narrow(self, offset: impl Operand<'b>, bytes: u8) -> Val<'b> {
        self.emit(Op::Load(self.access(bytes, 1), self.stability, self.owner), Type::I32, offset, &[])
    }

    /// Stores up to 16 bytes of consecutive elements of one type.
    pub fn store(self, offset: impl Operand<'b>, values: &[Val<'b>]) {
        let ty = values[0].ty();
        self.emit(Op::Store(self.access(bytes_of(ty), values.len())), ty, offset, values);
    }

    /// Stores the low 1, 2 or 4 bytes of an `I32`.
    pub fn store_narrow(self, offset: impl Operand<'b>, bytes: u8, value: Val<'b>) {
        self.emit(Op::Store(self.access(bytes, 1)), Type::I32, offset, &[value]);
    }

    pub fn atomic(
        self,
        op: Atomic,
        contention: Contention,
        offset: impl Operand<'b>,
        operands: &[Val<'b>],
    ) -> Val<'b> {
        self.emit(Op::Atomic(op, contention), operands[0].ty(), offset, operands)
    }
}

fn bytes_of(ty: Type) -> u8 {
    if ty.is_wide() { 8 } else { 4 }
}
