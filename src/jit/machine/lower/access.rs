//! What the analyses tell of an access to memory, from which a target picks the instructions for it.

use super::Lowering;
use crate::jit::Effort;
use crate::jit::ir::{Access, Binary, Op, Owner, UNCHECKED, Value};
use crate::jit::machine::target::Select;

/// Constants up to this go into displacements, where a few of them can add up without overflow.
pub const NEAR: u64 = 1 << 28;

/// Lanes that lie further than this from the first are not worth one check.
const MAX_DISTANCE: u32 = 1 << 20;

/// Whether an access must be checked against its limit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Check {
    Needed,
    /// The active lanes are in range.
    Waived,
    /// All lanes are in range, active or not.
    Proven,
}

/// The offset `min(index, max) * scale + constant`, where the index is affine and an offset that was held to the maximum
/// is out of every range. So the lanes that are in range lie as if there were no maximum.
#[derive(Clone, Copy)]
pub struct SaturatingOffset {
    pub index: Value,
    pub max: u32,
    pub scale: u32,
    pub constant: u32,
}

/// The operands of a load, a store or an atomic, with what is known of them.
#[derive(Clone, Copy)]
pub struct AccessPlan {
    pub base: Value,
    pub offset: Value,
    pub limit: Value,
    /// The bytes of one lane.
    pub size: i32,
    /// The bytes that a load of one lane by itself may read, where that is more than its size and may be too many.
    pub overread: Option<i32>,
    pub check: Check,
    /// The bytes from the first lane's address to each lane's, if they are constant and small and one check covers all.
    pub distances: Option<[i32; 16]>,
    /// How the offset is made, if it has distances although it is not affine.
    pub saturating: Option<SaturatingOffset>,
    /// The bytes from each lane to the next, if the distances rise evenly.
    pub stride: Option<i32>,
    /// Whether it is worth testing, as the code runs, if the lanes lie together. They then share the base and the limit.
    pub may_cluster: bool,
    /// Whether the elements are bytes or shorts. Those are often packed in small blocks, each of which a few lanes share.
    pub is_narrow: bool,
}

impl AccessPlan {
    pub fn words(&self) -> usize {
        (self.size as usize).div_ceil(4)
    }

    /// Makes this the plan of a load, which must mind its overread if the memory is not padded.
    pub fn in_memory_of(self, owner: Owner) -> Self {
        let read = (self.size as u32).next_power_of_two().max(4) as i32;
        if owner == Owner::Driver {
            return self;
        }
        // A proof of the range does not cover the overread.
        let check = if self.check == Check::Proven && read > self.size { Check::Needed } else { self.check };
        AccessPlan { overread: (read > self.size).then_some(read), check, ..self }
    }
}

impl<T: Select> Lowering<'_, T> {
    pub fn plan(&self, operands: &[Value], access: Access) -> AccessPlan {
        let (base, offset, limit, size) =
            (operands[0], operands[1], operands[2], access.bytes * access.count);
        let check = match self.function.constant(limit) {
            Some(limit) if limit == UNCHECKED.into() => Check::Waived,
            Some(limit)
                if u64::from(self.divergence.bound(offset)) + u64::from(size) <= limit
                    && self.is_uniform(base) =>
            {
                Check::Proven
            }
            _ => Check::Needed,
        };
        let is_shared = self.is_uniform(base) && self.is_uniform(limit);
        let saturating = self.saturating(offset).filter(|_| is_shared && check == Check::Needed);
        let distances = match saturating {
            Some(SaturatingOffset { index, scale, .. }) => self.distances(base, index, scale),
            None => self.distances(base, offset, 1).filter(|_| is_shared || check == Check::Waived),
        };
        let is_even =
            |all: &[i32; 16]| all[1] >= 0 && (0..self.lanes()).all(|lane| all[lane] == all[1] * lane as i32);
        let stride = distances.filter(is_even).map(|all| all[1]);
        let may_cluster =
            access.is_clustered && is_shared && distances.is_none() && self.effort == Effort::Full;
        AccessPlan {
            base,
            offset,
            limit,
            size: size.into(),
            overread: None,
            check,
            distances,
            saturating,
            stride,
            may_cluster,
            is_narrow: access.bytes < 4,
        }
    }

    fn saturating(&self, offset: Value) -> Option<SaturatingOffset> {
        let (product, constant) = self.split(Binary::Add, offset);
        let (held, scale) = match (self.split(Binary::Shl, product), self.split(Binary::Mul, product)) {
            ((held, count @ 1..16), _) => (held, 1 << count),
            (_, (held, factor @ 1..0x1_0000)) => (held, factor as u32),
            _ => return None,
        };
        let (Op::Binary(Binary::UMin), &[index, max]) =
            (self.function[held].op, &self.function[held].operands[..])
        else {
            return None;
        };
        let (max, distances) = (self.function.constant(max)?, self.divergence.distances(index)?);
        let is_out_of_range = (1 << 31..3 << 30).contains(&(max * u64::from(scale)));
        let rises = !self.is_uniform(index)
            && distances.iter().all(|&distance| u64::from(distance) * u64::from(scale) < MAX_DISTANCE.into());
        (is_out_of_range && rises).then_some(SaturatingOffset {
            index,
            max: max as u32,
            scale,
            constant: constant as u32,
        })
    }

    /// The distances of the addresses `base + offset * scale`.
    fn distances(&self, base: Value, offset: Value, scale: u32) -> Option<[i32; 16]> {
        if self.is_uniform(base) && self.is_uniform(offset) {
            return Some([0; 16]);
        }
        let (of_bases, of_offsets) = (self.divergence.distances(base)?, self.divergence.distances(offset)?);
        let sums: [i32; 16] = std::array::from_fn(|lane| {
            of_bases[lane].wrapping_add(of_offsets[lane].wrapping_mul(scale)) as i32
        });
        (sums != [0; 16] && sums.iter().all(|sum| sum.unsigned_abs() < MAX_DISTANCE)).then_some(sums)
    }

    /// A value without the small constant that `op` applied to it, and that constant, or zero.
    pub fn split(&self, op: Binary, value: Value) -> (Value, i32) {
        let instruction = &self.function[value];
        let constant =
            (instruction.op == Op::Binary(op)).then(|| self.function.constant(instruction.operands[1]));
        match constant.flatten() {
            Some(bits) if bits < NEAR => (instruction.operands[0], bits as i32),
            _ => (value, 0),
        }
    }
}
