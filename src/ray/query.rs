//! The words of a ray query, which compiled code and traversal share.
//!
//! A query is a local of [`WORDS`] elements, so each word is a *row* with a lane for each invocation. The constants here are
//! the indices of rows. All zeros is a query that has ended with no hit.

use super::layout::MAX_NODE_DEPTH;

pub const ORIGIN: u32 = 0;
pub const DIRECTION: u32 = ORIGIN + 3;
pub const T_MIN: u32 = DIRECTION + 3;
/// The `RayFlags` of SPIR-V.
pub const FLAGS: u32 = T_MIN + 1;
pub const CULL_MASK: u32 = FLAGS + 1;
/// The halves of the address of the top-level structure.
pub const STRUCTURE: u32 = CULL_MASK + 1;
/// One of the values in [`phase`].
pub const PHASE: u32 = STRUCTURE + 2;
/// The first row of the committed [`hit`]. Until there is one, its distance is the end of the ray.
pub const COMMITTED: u32 = PHASE + 1;
/// The first row of the candidate [`hit`].
pub const CANDIDATE: u32 = COMMITTED + hit::WORDS;
/// One if the candidate is opaque, and otherwise zero.
pub const IS_OPAQUE: u32 = CANDIDATE + hit::WORDS;
/// The first rows of the walks of the two levels, while they wait at a candidate.
pub(super) const TOP_WALK: u32 = IS_OPAQUE + 1;
pub(super) const BOTTOM_WALK: u32 = TOP_WALK + WALK_WORDS;
pub const WORDS: u32 = BOTTOM_WALK + WALK_WORDS;

/// The most blocks that a walk has to come back to: a node of each level, and a leaf.
pub(super) const MAX_PENDING: usize = MAX_NODE_DEPTH + 1;
/// A walk is the number of those blocks, and a link to each.
const WALK_WORDS: u32 = 1 + 2 * MAX_PENDING as u32;

/// How far a query has come.
pub mod phase {
    pub const ENDED: u32 = 0;
    pub const NEW: u32 = 1;
    pub const AT_CANDIDATE: u32 = 2;
}

/// The rows of an intersection, counted from its first.
pub mod hit {
    /// The intersection's type as `RayQueryCommittedIntersectionType` numbers it: none, [`TRIANGLE`] or [`GENERATED`].
    pub const TYPE: u32 = 0;
    pub const T: u32 = 1;
    pub const PRIMITIVE: u32 = 2;
    pub const GEOMETRY: u32 = 3;
    pub const INSTANCE: u32 = 4;
    pub const CUSTOM_INDEX: u32 = 5;
    /// The instance's offset into the shader binding table.
    pub const RECORD_OFFSET: u32 = 6;
    /// The `HitKindKHR`, which for a triangle is [`FRONT_FACE`] or [`BACK_FACE`].
    pub const KIND: u32 = 7;
    /// The halves of the address of the instance's record.
    pub const INSTANCE_ADDRESS: u32 = 8;
    /// The halves of the address of a triangle's first coordinate.
    pub const VERTICES: u32 = 10;
    /// The bytes from each of a triangle's nine coordinates to the next. It is zero for any other hit.
    pub const VERTEX_PITCH: u32 = 12;
    /// The hit attributes. A triangle has two, which are its barycentric coordinates.
    pub const ATTRIBUTES: u32 = 13;
    /// Each scalar takes a word, so this is room for the limit's bytes in 16-bit scalars.
    pub const ATTRIBUTE_WORDS: u32 = crate::device::limits::MAX_HIT_ATTRIBUTE_BYTES / 2;
    pub const WORDS: u32 = ATTRIBUTES + ATTRIBUTE_WORDS;

    pub const TRIANGLE: u32 = 1;
    /// The type of a hit on procedural geometry, and of a candidate box.
    pub const GENERATED: u32 = 2;
    pub const FRONT_FACE: u32 = 0xfe;
    pub const BACK_FACE: u32 = 0xff;
}

/// One invocation's words of a local, which a host function has been given.
#[derive(Clone, Copy)]
pub struct LaneColumn {
    first: *mut u32,
    lanes: usize,
}

impl LaneColumn {
    /// # Safety
    /// `rows` is a local of so many `lanes`, which has every row that is used through the column or a copy of it. It
    /// outlives those uses, and no other thread uses it meanwhile.
    #[inline(always)]
    pub unsafe fn new(rows: *mut u32, lanes: usize, lane: usize) -> Self {
        Self { first: rows.wrapping_add(lane), lanes }
    }

    /// The address of the word in the first row.
    pub fn address(self) -> u64 {
        self.first as u64
    }

    #[inline(always)]
    pub fn get(self, row: u32) -> u32 {
        // SAFETY: the maker of the column vouches for the row.
        unsafe { self.first.add(row as usize * self.lanes).read() }
    }

    #[inline(always)]
    pub fn set(self, row: u32, word: u32) {
        // SAFETY: the maker of the column vouches for the row.
        unsafe { self.first.add(row as usize * self.lanes).write(word) }
    }

    #[inline(always)]
    pub fn float(self, row: u32) -> f32 {
        f32::from_bits(self.get(row))
    }

    #[inline(always)]
    pub fn vector(self, row: u32) -> [f32; 3] {
        [self.float(row), self.float(row + 1), self.float(row + 2)]
    }

    /// Reads two rows as the low and the high half of one number.
    #[inline(always)]
    pub fn wide(self, row: u32) -> u64 {
        u64::from(self.get(row + 1)) << 32 | u64::from(self.get(row))
    }

    #[inline(always)]
    pub fn set_wide(self, row: u32, value: u64) {
        self.set(row, value as u32);
        self.set(row + 1, (value >> 32) as u32);
    }
}

/// Yields the index of each set bit, from the lowest up.
#[inline(always)]
pub fn each_lane(mut mask: u32) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lane
    })
}
