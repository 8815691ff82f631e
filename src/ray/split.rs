//! Sorting primitives into a binary tree, by the surface-area heuristic over bins.
//!
//! A leaf is tested in one step whatever it holds, so the cost of a side is its area times the leaves that it needs.
//! Workers share the tree by its halves, and a long range by its chunks. They combine only counts, least values and greatest
//! values, so the tree does not depend on how many they are.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::{ParallelIterator, ParallelSlice};

use super::bounds::Aabb;
use super::layout::{MAX_NODE_DEPTH, WIDTH};

const BINS: usize = 16;
/// A node has room for so many levels of the binary tree.
pub const LEVELS_PER_NODE: u32 = WIDTH.ilog2();
/// The halves of a range of at least so many primitives may go to different workers.
const MIN_FORKED: usize = 1024;
/// A range of at least two such chunks is binned by several workers.
const CHUNK: usize = 1 << 14;
/// Coordinates are clamped to this while sorting, so that no cost overflows.
const MAX_COORDINATE: f32 = 1e13;

/// The box of a primitive, with the two words of its label in the lanes that a box does not use.
#[repr(transparent)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct LabelledBox(Aabb);

impl LabelledBox {
    pub const INACTIVE: Self = Self(Aabb::EMPTY);

    #[inline]
    pub fn new(bounds: Aabb, label: [u32; 2]) -> Self {
        let mut bounds = bounds.clamped(MAX_COORDINATE);
        [bounds.low[3], bounds.high[3]] = label.map(f32::from_bits);
        Self(bounds)
    }

    pub fn is_active(&self) -> bool {
        self.0.low[0].is_finite()
    }

    pub fn label(&self) -> [u32; 2] {
        [self.0.low[3].to_bits(), self.0.high[3].to_bits()]
    }
}

/// A node of the binary tree. It is stored at the index of the first primitive of its second half, which no other shares.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct BinaryNode {
    /// The index of each half's own node, counted from the start of that half. It is zero for a leaf.
    pub halves: [u32; 2],
    pub area: f32,
    /// The most binary nodes on the way to a leaf, with this one.
    pub height: u32,
}

/// Maps centroids to bins, along each axis.
#[derive(Clone, Copy)]
struct BinGrid {
    origin: [f32; 4],
    scale: [f32; 4],
}

impl BinGrid {
    fn new(centroids: Aabb) -> Self {
        let scale = |extent: f32| if extent > 1e-30 { (BINS as f32 - 0.01) / extent } else { 0.0 };
        let ([x, y, z, _], extent) = (centroids.low, centroids.extent());
        // A label reads as a denormal, which some processors multiply slowly. Subtracting one makes it a normal number.
        Self { origin: [x, y, z, 1.0], scale: [scale(extent[0]), scale(extent[1]), scale(extent[2]), 0.0] }
    }

    #[inline(always)]
    fn bin(&self, centroid: f32, axis: usize) -> usize {
        /// Adding this to a small number leaves it, rounded, in the low bits.
        const ROUNDER: f32 = (3 << 22) as f32;
        ((centroid - self.origin[axis]) * self.scale[axis] - 0.5 + ROUNDER).to_bits() as usize % BINS
    }
}

/// The primitives of a range, summed by bin along each axis.
struct BinTotals {
    bounds: [[Aabb; BINS]; 3],
    counts: [[u32; BINS]; 3],
}

impl BinTotals {
    fn of(boxes: &[LabelledBox], grid: &BinGrid) -> Self {
        let mut totals = Self { bounds: [[Aabb::EMPTY; BINS]; 3], counts: [[0; BINS]; 3] };
        for LabelledBox(bounds) in boxes {
            let centroid = bounds.centroid();
            let bins: [usize; 4] = std::array::from_fn(|axis| grid.bin(centroid[axis], axis));
            for (axis, &bin) in bins[..3].iter().enumerate() {
                totals.bounds[axis][bin] = totals.bounds[axis][bin].union(*bounds);
                totals.counts[axis][bin] += 1;
            }
        }
        totals
    }

    fn merge(mut self, other: Self) -> Self {
        let bounds = self.bounds.as_flattened_mut().iter_mut().zip(other.bounds.as_flattened());
        bounds.for_each(|(own, other)| *own = own.union(*other));
        let counts = self.counts.as_flattened_mut().iter_mut().zip(other.counts.as_flattened());
        counts.for_each(|(own, other)| *own += other);
        self
    }

    /// Finds the axis and the first bin of the second half of the cheapest split, unless all primitives share their bins.
    fn cheapest(&self) -> Option<(usize, usize)> {
        let cost = |bounds: Aabb, count: u32| bounds.half_area() * count.div_ceil(WIDTH as u32) as f32;
        let (mut best, mut least) = (None, f32::INFINITY);
        for (axis, (bounds, counts)) in self.bounds.iter().zip(&self.counts).enumerate() {
            let (mut after, mut union, mut total) = ([0.0; BINS], Aabb::EMPTY, 0);
            for bin in (0..BINS).rev() {
                (union, total) = (union.union(bounds[bin]), total + counts[bin]);
                after[bin] = cost(union, total);
            }
            let (mut union, mut count) = (Aabb::EMPTY, 0);
            for bin in 1..BINS {
                (union, count) = (union.union(bounds[bin - 1]), count + counts[bin - 1]);
                let sum = cost(union, count) + after[bin];
                if (sum < least) & (count != 0) & (count != total) {
                    (best, least) = (Some((axis, bin)), sum);
                }
            }
        }
        best
    }
}

/// Sums a range, on several workers if it is long.
fn summed<T: Send>(
    boxes: &[LabelledBox],
    sum: impl Fn(&[LabelledBox]) -> T + Send + Sync,
    merge: impl Fn(T, T) -> T + Send + Sync,
) -> T {
    match boxes.len() < 2 * CHUNK {
        true => sum(boxes),
        false => boxes.par_chunks(CHUNK).map(sum).reduce_with(merge).expect("the range is not empty"),
    }
}

fn centroid_bounds(boxes: &[LabelledBox]) -> Aabb {
    boxes.iter().fold(Aabb::EMPTY, |all, one| all.union(Aabb::of_point(one.0.centroid())))
}

/// Moves the primitives before a bin to the front, with no branch to mispredict, and counts them.
fn partition(boxes: &mut [LabelledBox], grid: &BinGrid, axis: usize, bin: usize) -> usize {
    let mut before = 0;
    for index in 0..boxes.len() {
        let Aabb { low, high } = &boxes[index].0;
        let is_before = grid.bin(low[axis] + high[axis], axis) < bin;
        boxes.swap(before, index);
        before += usize::from(is_before);
    }
    before
}

/// Splits a range into equal numbers of leaves, along the longest side of its centroids' box.
fn halve(boxes: &mut [LabelledBox], centroids: Aabb) -> usize {
    let (extent, middle) = (centroids.extent(), boxes.len().div_ceil(2 * WIDTH) * WIDTH);
    let axis = (0..3).max_by(|&a, &b| extent[a].total_cmp(&extent[b])).unwrap_or(0);
    if extent[axis] > 0.0 {
        boxes.select_nth_unstable_by(middle, |a, b| a.0.centroid()[axis].total_cmp(&b.0.centroid()[axis]));
    }
    middle
}

/// Sorts primitives into a tree, and gives the index of its root, or zero if they are one leaf. `nodes` is as long as `boxes`.
pub fn sort(boxes: &mut [LabelledBox], nodes: &mut [BinaryNode]) -> u32 {
    sort_range(boxes, nodes, MAX_NODE_DEPTH as u32 * LEVELS_PER_NODE).0
}

/// Sorts a range into a tree of at most so many levels, and gives the index of its root and its height.
fn sort_range(boxes: &mut [LabelledBox], nodes: &mut [BinaryNode], levels: u32) -> (u32, u32) {
    if boxes.len() <= WIDTH {
        return (0, 0);
    }
    let centroids = summed(boxes, centroid_bounds, Aabb::union);
    let grid = BinGrid::new(centroids);
    let totals = summed(boxes, |chunk| BinTotals::of(chunk, &grid), BinTotals::merge);
    let area = totals.bounds[0].into_iter().fold(Aabb::EMPTY, Aabb::union).half_area();
    // The heuristic may split off a single primitive, so it has a say only while halving would still end in time.
    let has_spare_level = boxes.len().div_ceil(WIDTH) <= 1 << (levels - 1);
    let middle = match totals.cheapest().filter(|_| has_spare_level) {
        Some((axis, bin)) => partition(boxes, &grid, axis, bin).clamp(1, boxes.len() - 1),
        None => halve(boxes, centroids),
    };
    let is_forked = boxes.len() >= MIN_FORKED;
    let ((first, second), (first_nodes, second_nodes)) =
        (boxes.split_at_mut(middle), nodes.split_at_mut(middle));
    let mut sort_first = || sort_range(first, first_nodes, levels - 1);
    let mut sort_second = || sort_range(second, second_nodes, levels - 1);
    let (a, b) = if is_forked { rayon::join(sort_first, sort_second) } else { (sort_first(), sort_second()) };
    let height = 1 + a.1.max(b.1);
    nodes[middle] = BinaryNode { halves: [a.0, b.0], area, height };
    (middle as u32, height)
}
