//! The intermediate representation: typed SSA over scalars, with structured control flow.
//!
//! A function describes one invocation. It runs [`Function::vectors`] vectors of [`Function::lanes`] invocations at once, one a
//! lane. The vectors are in lockstep, so lanes are counted through all of them unless an operation says otherwise.
//! Control flow decides which lanes are *active*; only they have effects, and only their values count.
//! A value is *uniform* when all active lanes are known to agree on it. That is found by analysis, and is
//! never declared.
//!
//! Every operation is total and exact: for any operands it has one result, the same on every back end
//! (but for the sign and payload of a NaN). [`super::evaluate`] is the definition of the lane-wise ones.
//! Integers of 8 and 16 bits travel in `I32`, and halves in `F32`.

use std::sync::Arc;

use smallvec::SmallVec;
use thin_vec::ThinVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Bool,
    I32,
    F32,
    I64,
    F64,
}

impl Type {
    pub fn is_float(self) -> bool {
        matches!(self, Type::F32 | Type::F64)
    }

    pub fn is_wide(self) -> bool {
        matches!(self, Type::I64 | Type::F64)
    }

    /// The type that holds the same bits and is not a float.
    pub fn bits(self) -> Type {
        match self {
            Type::F32 => Type::I32,
            Type::F64 => Type::I64,
            _ => self,
        }
    }
}

/// The result of an instruction: an index into [`Function::instructions`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(pub u32);

/// Names a [`Node::Block`] or a [`Node::Loop`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Label(pub u32);

/// A mutable array of scalars that each lane has to itself: an index into [`Function::locals`].
///
/// An element is read with the type that it was written with. Locals that are only ever indexed by
/// constants become SSA values; the others live in scratch memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Local(pub u32);

/// Operations whose result has the type of their operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    /// Inverts a boolean, or every bit of an integer.
    Not,
    /// Counts the set bits of an `I32`.
    CountOnes,
    /// Counts the zeros above the highest set bit of an `I32`.
    LeadingZeros,
    /// Byte `i` of the result is byte `pattern[i]` of the `I32` operand, or zero from 4 up.
    ShuffleBytes([u8; 4]),
    FNeg,
    FAbs,
    Sqrt,
    Floor,
    Ceil,
    Trunc,
    RoundEven,
}

/// Operations on two operands of the result's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    UMulHigh,
    SMulHigh,
    /// Division by zero gives zero, as does its remainder. The least integer by -1 wraps.
    UDiv,
    SDiv,
    URem,
    SRem,
    /// The bitwise operations take booleans too.
    And,
    Or,
    Xor,
    /// A shift's count is taken modulo the width.
    Shl,
    Shr,
    Sar,
    UMin,
    UMax,
    SMin,
    SMax,
    /// The `Pair` operations see an `I32` as two 16-bit integers. They filter 8-bit texels.
    PairAdd,
    PairSub,
    PairMul,
    /// The high half of each unsigned product.
    PairMulHigh,
    /// The sum of the two signed products, in 32 bits.
    PairDot,
    FAdd,
    FSub,
    FMul,
    FDiv,
    /// `if a < b { a } else { b }`, so a NaN gives the second operand.
    FMin,
    /// `if a > b { a } else { b }`.
    FMax,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Compare {
    Eq,
    Ne,
    ULt,
    ULe,
    SLt,
    SLe,
    FEq,
    /// The negation of `FEq`, and so true of a NaN.
    FNe,
    FLt,
    FLe,
}

/// Operations from the operand's type to the instruction's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Convert {
    /// Keeps the bits, between an integer and a float of one width.
    Bitcast,
    /// Widens an `I32` to an `I64`.
    ZeroExtend,
    SignExtend,
    /// Keeps the low half of an `I64`.
    Truncate,
    /// Converts any integer to any float, rounding to nearest even.
    SignedToFloat,
    UnsignedToFloat,
    /// Converts a float to an integer, toward zero. A NaN or a value out of range gives the least integer.
    FloatToSigned,
    /// Converts an `F32` to an `I32` like `FloatToSigned`, but to nearest even.
    FloatToSignedNearest,
    /// Converts a float to an integer, toward zero. A NaN or a value out of range gives the greatest integer.
    FloatToUnsigned,
    /// Converts between `F32` and `F64`.
    FloatToFloat,
    /// Converts the half in the low bits of an `I32` to `F32`.
    HalfToFloat,
    /// Converts an `F32` to a half, rounding to nearest even, zero-extended to `I32`.
    FloatToHalf,
    /// Widens a half as `HalfToFloat` does, but keeps every bit of a NaN, so that a signalling one stays so.
    WidenHalf,
    /// Rounds to a half as `FloatToHalf` does, but gives back every bit of a NaN that `WidenHalf` made.
    NarrowHalf,
}

/// What may happen to memory while the function runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stability {
    /// Nothing writes it, so a load is a pure function of its operands, and may be done again.
    Constant,
    /// Stores and barriers may change it.
    Mutable,
}

/// Whose memory a load reads, which decides what may be read that the function does not ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Owner {
    /// The memory is padded: a back end may read, and ignore, up to 64 bytes past the end of a load. A uniform load
    /// of constant memory may be done where no lane reaches it, so its address must be readable wherever its operands
    /// are defined. An address that comes from a choice between an address and zero is exempt.
    Driver,
    /// The memory may be gone unless a lane reaches a load from it, and its end may be the end of a mapping. Nothing
    /// is read but the range of a checked load that a lane reaches, and the pages that an unchecked load asks for.
    Application,
}

/// The shape of a memory access: `count` consecutive elements of `bytes` bytes.
///
/// An access has the operands `base` (`I64`), `offset` (`I32`, unsigned) and `limit` (`I32`, at most
/// `i32::MAX`), each of which may differ by lane. A lane is in range when `offset + bytes * count <= limit`,
/// with no wrapping. Out of range, it reads zeros and writes nothing. The limit `i32::MAX`, as a constant,
/// marks memory that need not be checked. If that is constant, its offset zero must be in range too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    /// An element has 1 or 2 bytes (zero-extended to `I32`, with a count of one), or the size of its type.
    pub bytes: u8,
    /// An access has from 1 to 4 elements, and 16 bytes at most.
    pub count: u8,
    /// A hint that neighbouring lanes often have offsets near each other, even where analysis cannot tell.
    pub is_clustered: bool,
}

/// The shape of an [`Op::LoadRows`]: rows of `columns` consecutive elements, as many as give every lane one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RowShape {
    /// A row has 4 or 8 elements.
    pub columns: u8,
    /// An element has 1 or 2 bytes (zero-extended), 4, 8 or 16.
    pub bytes: u8,
    /// Which of its words an element gives.
    pub word: u8,
}

/// The number of lanes in an *octet*. A vector is one or two of them.
///
/// The operations on octets do not ask which lanes are active. Where one runs, all the lanes of an octet should be active, or
/// none. Otherwise their results are unspecified, though they still reach no other memory than that of their operands.
pub const OCTET: usize = 8;

/// The `limit` of an access that is known to be in range.
pub const UNCHECKED: u32 = i32::MAX as u32;

/// Sequentially consistent read-modify-write operations, done in lane order. An address that is not
/// aligned to the type counts as out of range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Atomic {
    /// Stores the operation's result on the old value and the operand. `FMin` and `FMax` pass over a NaN.
    Update(Binary),
    Exchange,
    /// Stores the operand if the old value is the expected one, which is a further operand.
    CompareExchange,
}

/// Which threads may use an atomic's memory at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Contention {
    OwnThread,
    AnyThread,
}

/// A Rust function that compiled code calls with a context, a local of 32-bit elements (lane `l` of
/// element `e` is at `e * lanes + l`) and the mask of active lanes. It must not unwind.
pub type HostFunction = unsafe extern "C" fn(context: u64, elements: *mut u32, active: u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// A constant's bits, zero-extended.
    Constant(u64),
    /// One of the call's uniform `I64` arguments.
    Argument(u8),
    /// An entry of [`Function::addresses`], as a uniform `I64`.
    HostAddress(u32),
    /// The lane's index in its own vector.
    LaneIndex,
    /// A block's result or a loop's parameter.
    Parameter,

    Unary(Unary),
    Binary(Binary),
    Compare(Compare),
    Convert(Convert),
    /// `a * b + c`, rounded once.
    Fma,
    /// `[condition, if_true, if_false]`.
    Select,

    /// Lane `i` of each four reads lane `pattern[i]` of the same four, or itself if that one is inactive.
    /// The type has 32 bits.
    QuadSwizzle([u8; 4]),
    /// `[value, lane]`: reads that lane of the same vector, modulo its length, or zero if it is inactive. The type has 32 bits.
    Shuffle,
    /// `[condition]`: a uniform `I32` with a bit for each active lane where the condition holds.
    Ballot,
    /// `[value]`: the value in the first active lane, which is uniform.
    First,
    /// `[value]`: the value in the last active lane, which is uniform.
    Last,
    /// `[first, second]`: lane `i` of each [octet](OCTET) reads lane `pattern[i]` of the same octet, counted through both
    /// operands. The second is absent if no lane reads it. The type has 32 bits.
    OctetShuffle([u8; OCTET]),
    /// `[value]`: an `I32` whose halves are the least low half and the least high half, unsigned, among the active lanes of
    /// the same vector. Inactive lanes get it too, and all ones if their vector has no other.
    LeastPair,
    /// `[value for each vector..]`: each vector takes its own operand. The type has 32 bits.
    PerVector,

    /// Sets every element to zero. A local is used only after this, and inside the region that holds it.
    Declare(Local),
    /// `[index]`. Out of range it reads zero.
    Get(Local),
    /// `[index, value]`. Out of range it does nothing.
    Set(Local),

    /// `[base, offset, limit]`: the access's first element.
    Load(Access, Stability, Owner),
    /// `[load]`: a further element of a load.
    Element(u8),
    /// `[base, offset, limit, elements..]`. Where lanes collide, the highest wins.
    Store(Access),
    /// `[base, offset, limit, operand]`: the old value.
    Atomic(Atomic, Contention),
    /// `[address]`, uniform: hints that the cache line there will be loaded before long. No memory need be there.
    Prefetch,
    /// Orders this thread's loads and stores as other threads see them.
    Fence,
    /// `[address of each quad..]`, all uniform: each four lanes, active or not, read four consecutive
    /// 32-bit elements at their address plus this displacement.
    LoadQuads(i32, Stability),
    /// `[value, address of each quad..]`: the active lanes write, quad after quad. Quads may share an
    /// address. No other thread uses the memory, so inactive lanes may be rewritten with what they hold.
    StoreQuads(i32),
    /// `[address of each octet..]`, all uniform: each [octet](OCTET), active or not, reads eight consecutive elements of so
    /// many bytes. Narrow ones are zero-extended to `I32`, or are halves that become `F32` as in [`Convert::HalfToFloat`].
    LoadOctets(u8),
    /// `[value, address of each octet..]`, all uniform: each active [octet](OCTET) writes the low bytes of its lanes, so many of
    /// each, to consecutive elements.
    StoreOctets(u8),
    /// `[distance, address and offset of each row..]`: the lanes of each vector, active or not, read the elements of the rows
    /// in order, from constant memory. The result is an `I32`. An address is a uniform `I64`. An offset is an unsigned `I32`
    /// that is the same in all lanes of a vector, active or not, as lane-wise arithmetic on [`Op::LeastPair`] is. A uniform
    /// distance other than the constant zero hints that what lies so far past each row will be loaded soon. No memory need
    /// be there.
    LoadRows(RowShape),
    /// `[index, rows..]`: an element of one or two [`Op::LoadRows`] of the same vector, counted through both, modulo their number.
    Permute,

    /// `[context]`, uniform. Calls the [`HostFunction`] at this entry of [`Function::addresses`], which may read and
    /// write the local and any memory that is not constant. It is called for each vector that has an active lane.
    Call(u32, Local),
    /// Lets the other instances of the group run up to their next barrier, or to their end.
    Barrier,
    /// Lets the other instances of the group take a turn. It is no barrier: those that wait at one go on waiting.
    Yield,
}

impl Op {
    /// Whether its value is there from the start of the function, so that it stands in no region.
    pub fn is_leaf(self) -> bool {
        matches!(self, Op::Constant(_) | Op::Argument(_) | Op::HostAddress(_) | Op::LaneIndex)
    }

    /// Whether [`super::evaluate`] defines it.
    pub fn is_lane_wise(self) -> bool {
        matches!(self, Op::Unary(_) | Op::Binary(_) | Op::Compare(_) | Op::Convert(_) | Op::Fma | Op::Select)
    }

    pub fn has_effect(self) -> bool {
        !self.has_result() || matches!(self, Op::Atomic(..))
    }

    /// Roughly how many instructions it is worth, if it is harmless to run where no lane needs it.
    pub fn speculation_cost(self) -> Option<u32> {
        match self {
            Op::Convert(Convert::Bitcast) | Op::PerVector => Some(0),
            Op::Unary(Unary::Sqrt) | Op::Binary(Binary::FDiv) => Some(8),
            Op::Binary(Binary::UDiv | Binary::SDiv | Binary::URem | Binary::SRem) => Some(32),
            _ => self.is_lane_wise().then_some(1),
        }
    }

    pub fn has_result(self) -> bool {
        !matches!(
            self,
            Op::Declare(_)
                | Op::Set(_)
                | Op::Store(_)
                | Op::StoreQuads(_)
                | Op::StoreOctets(_)
                | Op::Prefetch
                | Op::Fence
                | Op::Call(..)
                | Op::Barrier
                | Op::Yield
        )
    }
}

pub type Operands = SmallVec<[Value; 4]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Instruction {
    pub op: Op,
    /// The result's type. It means nothing where there is no result.
    pub ty: Type,
    pub operands: Operands,
}

/// Nodes that run in order. This list and [`Values`] are one word each, which keeps a [`Node`] small.
pub type Region = ThinVec<Node>;
pub type Values = ThinVec<Value>;

/// An instruction, or a piece of structured control flow.
///
/// As built, blocks and loops have no parameters, and a value may be used wherever each lane that
/// arrives has computed it (in this iteration, if one loop holds both), inside its region or after it.
/// The first pass promotes locals and such values to parameters. From then on a value is used only
/// inside the region that defines it.
#[derive(Clone, Debug)]
pub enum Node {
    Instruction(Value),
    If {
        condition: Value,
        then: Region,
        otherwise: Region,
    },
    /// A jump to its label leaves it. So does reaching its end, if it has no results.
    Block {
        label: Label,
        results: Values,
        body: Region,
    },
    /// A jump to its label starts the next iteration, and reaching its end leaves it. A `polled` loop
    /// may be endless: it abandons the whole call once the cancel flag is set.
    Loop {
        label: Label,
        parameters: Values,
        initial: Values,
        polled: bool,
        body: Region,
    },
    /// A jump ends its region.
    Jump {
        target: Label,
        arguments: Values,
    },
}

impl Node {
    pub fn is_jump(&self) -> bool {
        matches!(self, Node::Jump { .. })
    }

    /// The values that it gives to the rest of its region.
    pub fn definitions(&self) -> &[Value] {
        match self {
            Node::Instruction(value) => std::slice::from_ref(value),
            Node::Block { results, .. } => results,
            _ => &[],
        }
    }
}

/// Visits every node of a region and of the regions in it, in order.
pub fn walk<'r>(region: &'r [Node], visit: &mut impl FnMut(&'r Node)) {
    for node in region {
        visit(node);
        match node {
            Node::If { then, otherwise, .. } => {
                walk(then, visit);
                walk(otherwise, visit);
            }
            Node::Block { body, .. } | Node::Loop { body, .. } => walk(body, visit),
            Node::Instruction(_) | Node::Jump { .. } => {}
        }
    }
}

/// The arguments of a region's last node, if it is a jump to `label`.
pub fn jump_to(label: Label, region: &[Node]) -> Option<&[Value]> {
    match region.last() {
        Some(Node::Jump { target, arguments }) if *target == label => Some(arguments),
        _ => None,
    }
}

/// The most vectors that run in lockstep. A ballot has a bit for each of their lanes.
pub const MAX_VECTORS: usize = 2;

/// The code of one invocation. The module `verify` lists what makes it well formed.
#[derive(Clone, Debug)]
pub struct Function {
    /// The name that dumps and profiles show.
    pub name: String,
    /// How many invocations a vector has: 8 or 16. All are active at entry.
    pub lanes: u32,
    /// How many vectors run in lockstep, up to [`MAX_VECTORS`]. A shader is mostly one long chain of dependent instructions,
    /// far longer than the processor looks ahead. With two chains side by side, it has work while either waits.
    pub vectors: u32,
    pub instructions: Vec<Instruction>,
    /// The length of each local.
    pub locals: Vec<u32>,
    /// The address table: the functions and data of the process that the function refers to. Instructions hold
    /// only indices into it, so the machine code is the same wherever they lie.
    pub addresses: Vec<u64>,
    /// Read-only data that the function owns, and that its address table points to.
    pub tables: Vec<Arc<[u32]>>,
    pub labels: u32,
    pub body: Region,
}

impl std::ops::Index<Value> for Function {
    type Output = Instruction;

    fn index(&self, value: Value) -> &Instruction {
        &self.instructions[value.0 as usize]
    }
}

impl std::ops::IndexMut<Value> for Function {
    fn index_mut(&mut self, value: Value) -> &mut Instruction {
        &mut self.instructions[value.0 as usize]
    }
}

impl Function {
    /// The number of lanes in all the vectors together.
    pub fn all_lanes(&self) -> u32 {
        self.lanes * self.vectors
    }

    /// The bits of a value that is a constant.
    pub fn constant(&self, value: Value) -> Option<u64> {
        match self[value].op {
            Op::Constant(bits) => Some(bits),
            _ => None,
        }
    }
}
