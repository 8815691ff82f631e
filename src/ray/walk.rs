//! Walking one tree with one ray, nearest box first.
//!
//! A walk keeps, for each level, the block and the set of its entries that are still to be visited. It tests them again when it
//! comes back, since the ray may have become shorter. So its state is a few words, and nothing is ever sorted.
//!
//! A step is one long chain of dependent instructions. It has no branch that a sound tree makes hard to predict, so the
//! processor overlaps the steps of several rays.

use std::hint::select_unpredictable;

use super::layout::{BOX_ROWS, LABEL_WORDS, Link, Structure};
use super::query::{LaneColumn, MAX_PENDING};
use crate::simd::{LaneMask, Simd, Vector};

/// A ray in the space of one tree.
#[derive(Clone, Copy, Default)]
pub struct Ray {
    pub origin: [f32; 3],
    pub direction: [f32; 3],
    /// The reciprocal of each component of the direction, which may be infinite.
    pub inverse: [f32; 3],
}

impl Ray {
    /// Gives `None` for a ray that hits nothing, because it is not finite or has no direction.
    #[inline(always)]
    pub fn new(origin: [f32; 3], direction @ [x, y, z]: [f32; 3]) -> Option<Self> {
        let length = x.abs() + y.abs() + z.abs();
        let is_sound =
            (length > 0.0) & (length + origin[0].abs() + origin[1].abs() + origin[2].abs()).is_finite();
        is_sound.then_some(Self { origin, direction, inverse: [1.0 / x, 1.0 / y, 1.0 / z] })
    }
}

/// A block whose words have been checked to lie in its structure, with the entries of it that a link names.
#[derive(Clone, Copy)]
pub struct BlockView<'a, S: Simd, const ROWS: usize> {
    simd: S,
    words: &'a [u32],
    count: usize,
    entries: S::Mask,
}

impl<'a, S: Simd, const ROWS: usize> BlockView<'a, S, ROWS> {
    #[inline(always)]
    pub fn new(simd: S, structure: &'a [u32], link: Link) -> Option<Self> {
        let words = structure.get(link.range(ROWS))?;
        Some(Self { simd, words, count: link.count(), entries: simd.mask(link.entries()) })
    }

    /// Loads a row, with zeros for the entries that the link does not name.
    ///
    /// # Safety
    /// The row is below `ROWS`.
    #[inline(always)]
    pub unsafe fn row(&self, row: usize) -> S::Vector {
        // SAFETY: the block has `count` words for each row, and the mask has no lane at or above that.
        unsafe { self.simd.load_where(self.entries, self.words.as_ptr().add(row * self.count).cast()) }
    }

    #[inline(always)]
    pub fn label(&self, entry: usize) -> [u32; 2] {
        let place = ROWS * self.count + LABEL_WORDS * entry;
        let label = &self.words[place..place + LABEL_WORDS];
        [label[0], label[1]]
    }

    /// Gives an entry's float in a row.
    #[inline(always)]
    pub fn float(&self, row: usize, entry: usize) -> f32 {
        f32::from_bits(self.words[row * self.count + entry])
    }

    /// The address of an entry's word in the first row.
    #[inline(always)]
    pub fn address(&self, entry: usize) -> u64 {
        self.words.as_ptr().wrapping_add(entry) as u64
    }
}

/// The entries of a block whose boxes a ray meets, and the index of the one that it enters first.
#[derive(Clone, Copy, Default)]
pub struct BoxesMet {
    entries: u16,
    nearest: u16,
}

/// One ray's way through one tree.
#[derive(Clone, Copy, Default)]
pub struct Walk<'a> {
    pub words: &'a [u32],
    pub ray: Ray,
    /// The row of the side of a box that the ray enters by along each axis, and of the one that it leaves by.
    rows: [[u8; 2]; 3],
    /// The block that the ray has come to, or the label of the box in a leaf that it has met.
    pub link: Link,
    /// The blocks to come back to, from the second place on. The first is always [`Link::END`], and the last is written and
    /// never counted, so neither pushing nor popping needs a branch.
    pending: [Link; MAX_PENDING + 2],
    depth: usize,
    /// The steps that are left. A sound tree needs fewer than it has words, and a damaged one may have a cycle.
    fuel: usize,
}

impl<'a> Walk<'a> {
    /// A ray leaves a box this many times as far as was computed, which covers the rounding of this test and of the triangle's.
    const SLACK: f32 = 1.0 + 16.0 * f32::EPSILON;

    #[inline(always)]
    pub fn start(&mut self, structure: &Structure<'a>, ray: Ray) {
        (self.words, self.link, self.fuel) = (structure.words, structure.root, structure.words.len());
        (self.ray, self.pending[0], self.depth) = (ray, Link::END, 0);
        for (axis, (rows, inverse)) in (0..).zip(self.rows.iter_mut().zip(ray.inverse)) {
            let flip = 3 * u8::from(inverse.is_sign_negative());
            *rows = [axis + flip, axis + 3 - flip];
        }
    }

    /// Comes back to these entries of the present block later, if there are any. Only a damaged tree is too deep for that.
    #[inline(always)]
    pub fn push(&mut self, entries: u16) {
        let depth = self.depth.min(MAX_PENDING);
        self.pending[depth + 1] = self.link.with_entries(entries);
        self.depth = (depth + usize::from(entries != 0)).min(MAX_PENDING);
    }

    /// Goes back to the latest block that is pending, unless the ray `stays` where `link` says.
    #[inline(always)]
    pub fn pop_unless(&mut self, stays: bool, link: Link) {
        self.link = select_unpredictable(stays, link, self.pending[self.depth.min(MAX_PENDING)]);
        self.depth = self.depth.saturating_sub(usize::from(!stays));
    }

    #[inline(always)]
    pub fn pop(&mut self) {
        self.pop_unless(false, Link::END);
    }

    /// Gives the distances at which the ray crosses one side of each box. One that runs in the side's plane gets a NaN.
    #[inline(always)]
    fn crossing<S: Simd>(&self, block: &BlockView<'_, S, BOX_ROWS>, axis: usize, side: usize) -> S::Vector {
        // SAFETY: each row is less than six.
        let sides = unsafe { block.row(self.rows[axis][side].into()) };
        let offsets = sides.float_sub(block.simd.splat_float(self.ray.origin[axis]));
        offsets.float_mul(block.simd.splat_float(self.ray.inverse[axis]))
    }

    /// Tests the boxes of the present block. A block that lies outside the structure has none that the ray meets.
    #[inline(always)]
    pub fn test<S: Simd>(&self, simd: S, t_min: f32, t_max: f32) -> BoxesMet {
        let Some(block) = BlockView::new(simd, self.words, self.link) else { return BoxesMet::default() };
        // A NaN constrains nothing.
        let (mut near, mut far) = (simd.splat_float(t_min), simd.splat_float(t_max));
        for axis in 0..3 {
            near = self.crossing(&block, axis, 0).float_max(near);
            far = self.crossing(&block, axis, 1).float_min(far);
        }
        let met = block.entries.without(far.float_mul(simd.splat_float(Self::SLACK)).float_less(near));
        BoxesMet { entries: met.bits(), nearest: near.least_lane(met) as u16 }
    }

    /// Goes to the nearest box that the ray has met, or else back. It says whether that is a box in a leaf.
    #[inline(always)]
    pub fn advance(&mut self, BoxesMet { entries, nearest }: BoxesMet) -> bool {
        let link = self.link;
        let place = link.offset()
            + BOX_ROWS * link.count()
            + LABEL_WORDS * usize::from(nearest).min(link.count() - 1);
        let (Some(&[low, high]), Some(fuel)) =
            (self.words.get(place..place + LABEL_WORDS), self.fuel.checked_sub(1))
        else {
            self.link = Link::END;
            return false;
        };
        self.fuel = fuel;
        self.push(entries & !(1 << (nearest % 16)));
        self.pop_unless(entries != 0, Link::from_words([low, high]));
        (entries != 0) & link.is_leaf()
    }

    /// Keeps what is pending in the rows of a query from `first` on.
    #[inline(never)]
    pub fn save(&self, query: LaneColumn, first: u32) {
        query.set(first, self.depth as u32);
        for (index, link) in (0..).zip(&self.pending[1..=self.depth]) {
            query.set_wide(first + 1 + 2 * index, link.0);
        }
    }

    /// Takes back what was pending, in a walk that has just been started.
    #[inline(never)]
    pub fn restore(&mut self, query: LaneColumn, first: u32) {
        self.depth = (query.get(first) as usize).min(MAX_PENDING);
        for (index, link) in (0..).zip(&mut self.pending[1..=self.depth]) {
            *link = Link(query.wide(first + 1 + 2 * index));
        }
    }
}
