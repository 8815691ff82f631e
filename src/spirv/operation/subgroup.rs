//! Subgroup operations.
//!
//! A subgroup is [`SUBGROUP_SIZE`] consecutive lanes on every vector width, so a wide vector holds several and
//! results do not depend on the processor. An inactive lane computes nothing and so can relay nothing. Scans
//! therefore follow links from each active lane to the one before it, and double their reach at each step.

use spirv::{BuiltIn, GroupOperation, Op, Scope};

use super::{FamilyResult, PureInstruction};
use crate::device::limits::SUBGROUP_SIZE;
use crate::jit::ir::{Binary, Unary};
use crate::jit::{Builder, Type, Val};
use crate::spirv::values::Reading::{Bool, Float, Signed, Unsigned};
use crate::spirv::values::{Reading, Scalars, ValueTable};
use crate::spirv::words::error::{Checked, MISMATCH, UNSUPPORTED, require};
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::leading;

/// A bit for each invocation of a subgroup.
const EVERYONE: u32 = (1 << SUBGROUP_SIZE) - 1;

/// A lane's place in an aligned run of lanes: a subgroup, a cluster or a quad.
#[derive(Clone, Copy)]
struct LaneGroup<'b> {
    size: u32,
    /// The lane of the group's first invocation.
    start: Val<'b>,
    /// The lane's own index in the group.
    id: Val<'b>,
}

impl<'b> LaneGroup<'b> {
    fn new(builder: &'b Builder, size: u32) -> Self {
        let lane = builder.lane_index();
        // A constant start keeps votes uniform, and the branches on them too.
        match size == builder.all_lanes() {
            true => LaneGroup { size, start: builder.int(0), id: lane },
            false => LaneGroup { size, start: lane & !(size - 1), id: lane & (size - 1) },
        }
    }

    /// Gives a bit for each of the group's active invocations where the condition holds.
    fn ballot(self, condition: Val<'b>) -> Val<'b> {
        (condition.ballot() >> (self.start + self.id.builder().vector_start())) & ((1u32 << self.size) - 1)
    }

    fn active(self) -> Val<'b> {
        self.ballot(self.id.builder().bool(true))
    }

    /// A bit for each invocation before this one.
    fn before(self) -> Val<'b> {
        (self.id.like(1) << self.id) - 1
    }

    /// The bits of [`Self::before`], and this invocation's.
    fn so_far(self) -> Val<'b> {
        (self.id.like(2) << self.id) - 1
    }

    /// The value in an invocation, whose id is taken modulo the size.
    fn read(self, value: Val<'b>, id: Val<'b>) -> Val<'b> {
        let lane = self.start + (id & (self.size - 1));
        by_words(value, |word| word.shuffle(lane))
    }

    fn read_first(self, value: Val<'b>) -> Val<'b> {
        match self.start.known() {
            Some(_) => by_words(value, Val::first),
            None => self.read(value, lowest_bit(self.active())),
        }
    }

    /// The id of the last active invocation before this one, or -1.
    fn previous(self) -> Val<'b> {
        highest_bit(self.active() & self.before())
    }

    /// Combines the values of the active invocations, in every one of them.
    fn reduce(self, values: &[Val<'b>], op: Binary) -> Scalars<'b> {
        let by_scan = |value| self.read(self.inclusive_scan(value, op), highest_bit(self.active()));
        if matches!(op, Binary::FMin | Binary::FMax) {
            return values.iter().copied().map(by_scan).collect();
        }
        // With every invocation active, exchanging with partners pairs the values just as the scan does.
        let (builder, steps) = (self.id.builder(), self.size.ilog2());
        let exchange = |value, step: u32| {
            combine(op, by_words(value, |word| word.shuffle(builder.lane_index() ^ (1u32 << step))), value)
        };
        let results = Vec::from_iter(values.iter().map(|&value| builder.variable(value)));
        builder.branch(self.active().ne((1u32 << self.size) - 1).any(), |has_gaps| {
            for (result, &value) in results.iter().zip(values) {
                result.set(if has_gaps { by_scan(value) } else { (0..steps).fold(value, exchange) });
            }
        });
        results.into_iter().map(|result| result.get()).collect()
    }

    fn inclusive_scan(self, mut value: Val<'b>, op: Binary) -> Val<'b> {
        let mut link = self.previous();
        for _ in 0..self.size.ilog2() {
            let is_linked = link.ge(0);
            value = is_linked.select(combine(op, self.read(value, link), value), value);
            link = is_linked.select(self.read(link, link), link);
        }
        value
    }
}

/// Moves a value of any type between lanes, given a way to move 32 bits.
fn by_words<'b>(value: Val<'b>, carry: impl Fn(Val<'b>) -> Val<'b>) -> Val<'b> {
    match value.ty() {
        Type::Bool => carry(value.select(value.builder().int(1), 0)).ne(0),
        Type::I32 | Type::F32 => carry(value),
        Type::I64 | Type::F64 => {
            let [low, high] = [value.bits(), value.bits() >> 32].map(|half| carry(half.narrow()).widen());
            (low | (high << 32)).bitcast(value.ty())
        }
    }
}

/// Gives the index of the highest bit that is set, or -1 for zero.
fn highest_bit(bits: Val<'_>) -> Val<'_> {
    bits.like(31) - bits.unary(Unary::LeadingZeros)
}

fn lowest_bit(bits: Val<'_>) -> Val<'_> {
    highest_bit(bits & -bits)
}

fn combine<'b>(op: Binary, earlier: Val<'b>, later: Val<'b>) -> Val<'b> {
    let result = earlier.binary(op, later);
    // The least and the greatest pass over a NaN.
    if matches!(op, Binary::FMin | Binary::FMax) { later.ne(later).select(earlier, result) } else { result }
}

/// An element of a built-in input that follows from the lane alone.
pub fn built_in(builder: &Builder, name: BuiltIn, element: u32) -> Option<Val<'_>> {
    let group = || LaneGroup::new(builder, SUBGROUP_SIZE);
    let mask = match name {
        BuiltIn::SubgroupSize => return Some(builder.int(SUBGROUP_SIZE)),
        BuiltIn::SubgroupLocalInvocationId => return Some(group().id),
        BuiltIn::SubgroupEqMask => builder.int(1) << group().id,
        BuiltIn::SubgroupLtMask => group().before(),
        BuiltIn::SubgroupLeMask => group().so_far(),
        BuiltIn::SubgroupGtMask => group().so_far() ^ EVERYONE,
        BuiltIn::SubgroupGeMask => group().before() ^ EVERYONE,
        _ => return None,
    };
    Some(if element == 0 { mask } else { builder.int(0) })
}

/// The core instruction for one of `SPV_KHR_shader_ballot` or `SPV_KHR_subgroup_vote`, which have no scope.
fn with_scope(op: Op) -> Option<Op> {
    Some(match op {
        Op::SubgroupBallotKHR => Op::GroupNonUniformBallot,
        Op::SubgroupFirstInvocationKHR => Op::GroupNonUniformBroadcastFirst,
        Op::SubgroupReadInvocationKHR => Op::GroupNonUniformBroadcast,
        Op::SubgroupAllKHR => Op::GroupNonUniformAll,
        Op::SubgroupAnyKHR => Op::GroupNonUniformAny,
        Op::SubgroupAllEqualKHR => Op::GroupNonUniformAllEqual,
        _ => return None,
    })
}

pub(super) fn compute<'b>(values: &mut ValueTable<'_, 'b>, operation: PureInstruction) -> FamilyResult<'b> {
    if let Op::GroupNonUniformQuadAllKHR | Op::GroupNonUniformQuadAnyKHR = operation.op {
        let is_all = operation.op == Op::GroupNonUniformQuadAllKHR;
        let op = if is_all { Op::GroupNonUniformAll } else { Op::GroupNonUniformAny };
        let verdict = vote(values, LaneGroup::new(values.builder, 4), op, operation.operands)?;
        return Ok(Some(Scalars::from_slice(&[verdict])));
    }
    let (op, ids) = match with_scope(operation.op) {
        Some(op) => (op, operation.operands),
        None => {
            let op = operation.op;
            let core = Op::GroupNonUniformElect as u32..=Op::GroupNonUniformQuadSwap as u32;
            if !core.contains(&(op as u32)) && op != Op::GroupNonUniformRotateKHR {
                return Ok(None);
            }
            let [scope] = leading(operation.operands)?;
            require(values.module.integer(scope)? == Scope::Subgroup as u32, UNSUPPORTED)?;
            (op, &operation.operands[1..])
        }
    };
    let group = LaneGroup::new(values.builder, SUBGROUP_SIZE);
    let scalars = match op {
        Op::GroupNonUniformBallot => {
            let mask = group.ballot(values.scalar(leading::<1>(ids)?[0], Type::Bool)?);
            Ok(Scalars::from_buf([mask, mask.like(0), mask.like(0), mask.like(0)]))
        }
        Op::GroupNonUniformBroadcastFirst => {
            Ok(values.object(leading::<1>(ids)?[0])?.iter().map(|&value| group.read_first(value)).collect())
        }
        Op::GroupNonUniformBroadcast
        | Op::GroupNonUniformShuffle
        | Op::GroupNonUniformShuffleXor
        | Op::GroupNonUniformShuffleUp
        | Op::GroupNonUniformShuffleDown
        | Op::GroupNonUniformQuadBroadcast
        | Op::GroupNonUniformQuadSwap => shuffle(values, group, op, ids),
        Op::GroupNonUniformRotateKHR => {
            let cluster = ids.get(2).map_or(Ok(group), |&size| cluster(values, size))?;
            shuffle(values, cluster, Op::GroupNonUniformShuffleDown, ids)
        }
        _ => match arithmetic(op) {
            Some((op, reading)) => scan(values, op, reading, ids),
            None => vote(values, group, op, ids).map(|scalar| Scalars::from_slice(&[scalar])),
        },
    };
    scalars.map(Some)
}

/// A cluster of a constant size. One that is too large is undefined only if it is reached.
fn cluster<'b>(values: &ValueTable<'_, 'b>, size: Id) -> Checked<LaneGroup<'b>> {
    let size = values.module.integer(size)?.min(SUBGROUP_SIZE);
    require(size.is_power_of_two(), "its cluster size is not a power of two")?;
    Ok(LaneGroup::new(values.builder, size))
}

/// Emits a vote, or an operation on a ballot.
fn vote<'b>(values: &mut ValueTable<'_, 'b>, group: LaneGroup<'b>, op: Op, ids: &[Id]) -> Checked<Val<'b>> {
    if op == Op::GroupNonUniformElect {
        return Ok((group.active() & group.before()).eq(0));
    }
    let [first] = leading(ids)?;
    let mut ballot = |id| match *values.object(id)? {
        [word, _, _, _] if word.ty() == Type::I32 => Ok(word & EVERYONE),
        _ => Err(MISMATCH),
    };
    Ok(match op {
        Op::GroupNonUniformAll => group.ballot(!values.scalar(first, Type::Bool)?).eq(0),
        Op::GroupNonUniformAny => group.ballot(values.scalar(first, Type::Bool)?).ne(0),
        Op::GroupNonUniformAllEqual => {
            let object = values.object(first)?;
            let scalar = object.ty.scalar.ok_or(MISMATCH)?;
            let differs = |value: Val<'b>| match value.ty() {
                Type::Bool => value ^ group.read_first(value),
                _ => value.ne(group.read_first(value)),
            };
            let any = object.iter().map(|&value| differs(scalar.promote(value))).reduce(|a, b| a | b);
            group.ballot(any.ok_or(MISMATCH)?).eq(0)
        }
        Op::GroupNonUniformInverseBallot => ((ballot(first)? >> group.id) & 1).ne(0),
        Op::GroupNonUniformBallotBitExtract => {
            ((ballot(first)? >> values.index(leading::<2>(ids)?[1])?) & 1).ne(0)
        }
        Op::GroupNonUniformBallotFindLSB => lowest_bit(ballot(first)?),
        Op::GroupNonUniformBallotFindMSB => highest_bit(ballot(first)?),
        Op::GroupNonUniformBallotBitCount => {
            let bits = ballot(leading::<2>(ids)?[1])?;
            let counted = match GroupOperation::from_u32(first) {
                Some(GroupOperation::Reduce) => bits,
                Some(GroupOperation::InclusiveScan) => bits & group.so_far(),
                Some(GroupOperation::ExclusiveScan) => bits & group.before(),
                _ => return Err(UNSUPPORTED),
            };
            counted.unary(Unary::CountOnes)
        }
        _ => return Err(UNSUPPORTED),
    })
}

fn shuffle<'b>(
    values: &mut ValueTable<'_, 'b>,
    group: LaneGroup<'b>,
    op: Op,
    ids: &[Id],
) -> Checked<Scalars<'b>> {
    let [value, operand] = leading(ids)?;
    let (value, operand) = (values.object(value)?, values.index(operand)?);
    let source = match op {
        Op::GroupNonUniformShuffleXor => group.id ^ operand,
        Op::GroupNonUniformShuffleUp => group.id - operand,
        Op::GroupNonUniformShuffleDown => group.id + operand,
        Op::GroupNonUniformQuadBroadcast => (group.id & !3) | (operand & 3),
        // The directions are horizontal, vertical and diagonal.
        Op::GroupNonUniformQuadSwap => group.id ^ (operand + 1),
        _ => operand,
    };
    Ok(value.iter().map(|&scalar| group.read(scalar, source)).collect())
}

fn arithmetic(op: Op) -> Option<(Binary, Reading)> {
    Some(match op {
        Op::GroupNonUniformIAdd => (Binary::Add, Unsigned),
        Op::GroupNonUniformFAdd => (Binary::FAdd, Float),
        Op::GroupNonUniformIMul => (Binary::Mul, Unsigned),
        Op::GroupNonUniformFMul => (Binary::FMul, Float),
        Op::GroupNonUniformSMin => (Binary::SMin, Signed),
        Op::GroupNonUniformUMin => (Binary::UMin, Unsigned),
        Op::GroupNonUniformFMin => (Binary::FMin, Float),
        Op::GroupNonUniformSMax => (Binary::SMax, Signed),
        Op::GroupNonUniformUMax => (Binary::UMax, Unsigned),
        Op::GroupNonUniformFMax => (Binary::FMax, Float),
        Op::GroupNonUniformBitwiseAnd => (Binary::And, Unsigned),
        Op::GroupNonUniformBitwiseOr => (Binary::Or, Unsigned),
        Op::GroupNonUniformBitwiseXor => (Binary::Xor, Unsigned),
        Op::GroupNonUniformLogicalAnd => (Binary::And, Bool),
        Op::GroupNonUniformLogicalOr => (Binary::Or, Bool),
        Op::GroupNonUniformLogicalXor => (Binary::Xor, Bool),
        _ => return None,
    })
}

/// The identity of an operation on values like this one, which have so many bits.
fn identity(op: Binary, value: Val<'_>, bits: u32) -> Val<'_> {
    match op {
        Binary::Mul | Binary::FMul => value.like(1),
        Binary::And | Binary::UMin => value.like(u64::MAX),
        Binary::SMin => value.like((1u64 << (bits - 1)) - 1),
        Binary::SMax => value.like(u64::MAX << (bits - 1)),
        Binary::FMin => value.like(f64::INFINITY),
        Binary::FMax => value.like(f64::NEG_INFINITY),
        _ => value.like(0),
    }
}

/// Emits a reduction or a scan.
fn scan<'b>(
    values: &mut ValueTable<'_, 'b>,
    op: Binary,
    reading: Reading,
    ids: &[Id],
) -> Checked<Scalars<'b>> {
    let [kind, value] = leading(ids)?;
    let kind = GroupOperation::from_u32(kind).ok_or(UNSUPPORTED)?;
    let group = match kind {
        GroupOperation::Reduce | GroupOperation::InclusiveScan | GroupOperation::ExclusiveScan => {
            LaneGroup::new(values.builder, SUBGROUP_SIZE)
        }
        GroupOperation::ClusteredReduce => cluster(values, leading::<3>(ids)?[2])?,
        _ => return Err(UNSUPPORTED),
    };
    let (scalar, operands) = values.numbers(value, reading)?;
    if matches!(kind, GroupOperation::Reduce | GroupOperation::ClusteredReduce) {
        return Ok(group.reduce(&operands, op));
    }
    let result = |value| {
        let inclusive = group.inclusive_scan(value, op);
        if kind == GroupOperation::InclusiveScan {
            return inclusive;
        }
        let previous = group.previous();
        previous.ge(0).select(group.read(inclusive, previous), identity(op, value, scalar.bits))
    };
    Ok(operands.into_iter().map(result).collect())
}
