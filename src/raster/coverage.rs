//! Which samples of a tile a primitive covers, a block of four by four pixels at a time, and the early depth test.

use std::ops::Range;

use ash::vk;

use super::edges::EdgeFunction;
use super::hierarchical_z::HierarchicalZ;
use super::mask::BlockMask;
use super::planes::BLOCKS_PER_PLANE;
use super::{Bounds, SamplePattern, intersect};
use crate::device::limits::{MAX_SAMPLES, SUB_PIXEL_BITS};
use crate::kernel::abi::{PlaneEquation, Primitive};
use crate::kernel::tile::{BLOCK_SIZE, PIXEL_CENTRE, TILE_SIZE};
use crate::pipeline::EarlyDepth;
use crate::simd::{LaneArray, LaneMask, Simd, Unrolled, Vector};

pub const BLOCKS_PER_ROW: u32 = TILE_SIZE / BLOCK_SIZE;

/// A primitive that is fewer pixels wide than this has each block in its bounds tested, with no coarse step.
const NARROW: u16 = 14;

pub const PIXEL_X: LaneArray = [0, 1, 0, 1, 2, 3, 2, 3, 0, 1, 0, 1, 2, 3, 2, 3];
pub const PIXEL_Y: LaneArray = [0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 3, 3];
const BLOCK_X: LaneArray = [0, 4, 8, 12, 16, 20, 24, 28, 32, 36, 40, 44, 48, 52, 56, 60];
/// For each pixel of a block, the shift that takes its bit in rows of eight to the sign.
const SMALL_TO_SIGN: LaneArray = [31, 30, 23, 22, 29, 28, 21, 20, 15, 14, 7, 6, 13, 12, 5, 4];
/// For each set of four columns, and of four rows, the pixels of a block that lie in them.
pub const IN_COLUMNS: [u16; 16] = pixels_in(PIXEL_X);
pub const IN_ROWS: [u16; 16] = pixels_in(PIXEL_Y);

const fn pixels_in(lines: LaneArray) -> [u16; 16] {
    let (mut table, mut entry) = ([0; 16], 0);
    while entry < 16 * 16 {
        let (set, pixel) = (entry / 16, entry % 16);
        table[set] |= ((set >> lines[pixel] & 1) << pixel) as u16;
        entry += 1;
    }
    table
}

/// The pixels that a primitive is rasterized in, which are some rows of a tile.
#[derive(Clone, Copy)]
pub struct RasterArea {
    /// The tile's first pixel.
    pub origin: [u32; 2],
    /// The first row and the one after the last, counted from the origin. They lie between blocks.
    pub rows: [u32; 2],
}

/// A depth test, as one mask for each outcome of the comparison. A mask is full if its outcome fails the test.
#[derive(Clone, Copy)]
pub struct DepthRule<S: Simd> {
    less: S::Mask,
    equal: S::Mask,
    greater: S::Mask,
    write: bool,
    scale: Option<f32>,
}

impl<S: Simd> DepthRule<S> {
    #[inline(always)]
    pub fn new(simd: S, test: EarlyDepth, scale: Option<f32>) -> Self {
        // The number of a comparison is the union of these three.
        let [less, equal, greater] = [vk::CompareOp::LESS, vk::CompareOp::EQUAL, vk::CompareOp::GREATER]
            .each(|outcome| if test.compare.as_raw() & outcome.as_raw() != 0 { 0 } else { -1 });
        let (less, equal, greater) =
            (simd.splat(less).negative(), simd.splat(equal).negative(), simd.splat(greater).negative());
        DepthRule { less, equal, greater, write: test.write, scale }
    }
}

/// The early depth test of one primitive.
pub struct EarlyDepthTest<'a, S: Simd> {
    pub rule: &'a DepthRule<S>,
    pub range: [f32; 2],
    pub bias_steps: f32,
    /// The blocks of the tile's depth planes, starting with those of the first sample.
    pub planes: &'a mut [LaneArray],
    /// The tile's hierarchical Z, if it was built for the direction of this test.
    pub hierarchical_z: Option<&'a mut HierarchicalZ>,
}

impl<S: Simd> EarlyDepthTest<'_, S> {
    /// Evaluates depth at some positions, in the form that the tile holds. The fragment kernel computes the same bits.
    #[inline(always)]
    fn at(&self, simd: S, plane: PlaneEquation, [x, y]: [S::Vector; 2]) -> S::Vector {
        let depth = simd.splat_float(plane.dx).fma(x, simd.splat_float(plane.at_origin));
        let depth = simd.splat_float(plane.dy).fma(y, depth);
        let depth = match self.rule.scale {
            Some(scale) => depth
                .float_mul(simd.splat_float(scale))
                .round_even()
                .float_add(simd.splat_float(self.bias_steps)),
            None => depth,
        };
        depth.float_max(simd.splat_float(self.range[0])).float_min(simd.splat_float(self.range[1]))
    }

    /// The depth at the nearest corner of some bounds, times `away`. Rounding keeps order, so no sample is nearer.
    #[inline(always)]
    pub fn nearest(&self, simd: S, primitive: &Primitive, bounds: Bounds, away: f32) -> S::Vector {
        let [x, y] = [0, 1].each(|axis| {
            let slope = [primitive.depth.dx, primitive.depth.dy][axis];
            let side = std::hint::select_unpredictable(slope * away < 0.0, bounds[axis + 2], bounds[axis]);
            (side as i32 - i32::from(primitive.origin[axis])) as f32
        });
        self.at(simd, primitive.depth, [simd.splat_float(x), simd.splat_float(y)])
            .float_mul(simd.splat_float(away))
    }

    /// Tests the covered pixels of one block, writes their depth if the rule says so, and gives those that pass.
    #[inline(always)]
    pub fn test(
        &mut self,
        simd: S,
        plane: PlaneEquation,
        place: [S::Vector; 2],
        block: usize,
        covered: S::Mask,
    ) -> S::Mask {
        let (depth, rule) = (self.at(simd, plane, place), self.rule);
        let lanes = &mut self.planes[block];
        let stored = simd.load(lanes);
        let (less, greater) = (depth.float_less(stored), stored.float_less(depth));
        let passed = covered.without(less.choose(rule.less, greater.choose(rule.greater, rule.equal)));
        if rule.write {
            depth.store_where(passed, lanes);
        }
        passed
    }

    /// Tests some blocks of one row in which every sample is covered, and emits each. It gives a bit for each column in
    /// which a sample has passed. `from_origin` is the place of the tile, from the primitive's origin.
    #[inline(always)]
    fn test_run<M: BlockMask>(
        &mut self,
        simd: S,
        primitive: &Primitive,
        from_origin: [i32; 2],
        (row, columns): (u32, Range<u32>),
        locations: &[[u8; 2]],
        emit: &mut impl FnMut(u8, M),
    ) -> u16 {
        // Copies stay in registers, whatever `emit` stores to.
        let (rule, plane) = (*self.rule, primitive.depth);
        let mut this =
            EarlyDepthTest { rule: &rule, planes: &mut *self.planes, hierarchical_z: None, ..*self };
        let mut passed = 0;
        for column in columns {
            let (block, mut mask) = (row * BLOCKS_PER_ROW + column, M::default());
            for (sample, location) in locations.iter().enumerate() {
                let x = position(simd, &PIXEL_X, from_origin[0] + (column * BLOCK_SIZE) as i32, location[0]);
                let y = position(simd, &PIXEL_Y, from_origin[1] + (row * BLOCK_SIZE) as i32, location[1]);
                let block = sample * BLOCKS_PER_PLANE + block as usize;
                mask = mask
                    | M::of_sample(this.test(simd, plane, [x, y], block, simd.mask(u16::MAX)).bits(), sample);
            }
            passed |= u16::from(!mask.is_empty()) << column;
            emit(block as u8, mask);
        }
        passed
    }
}

/// Calls `emit` with the index of each block of the tile and the samples that are covered and pass. It may be given
/// an empty mask, since a branch on that would be mispredicted. The primitive's bounds meet the area.
#[inline(always)]
pub fn rasterize<S: Simd, M: BlockMask, const EDGES: usize>(
    simd: S,
    primitive: &Primitive,
    area: RasterArea,
    samples: SamplePattern,
    depth: Option<EarlyDepthTest<'_, S>>,
    emit: impl FnMut(u8, M),
) {
    // Preparing to classify whole rows costs more than a small primitive does, so the two are compiled apart.
    match primitive.bounds[2] - primitive.bounds[0] {
        ..NARROW => walk::<S, M, EDGES, false>(simd, primitive, area, samples, depth, emit),
        _ => walk::<S, M, EDGES, true>(simd, primitive, area, samples, depth, emit),
    }
}

/// Does what [`rasterize`] does, for a [`crate::kernel::abi::Shape::Small`], whose coverage set-up has already found. Such
/// a primitive lies in two by two blocks from its origin.
#[inline(always)]
pub fn rasterize_small<S: Simd, M: BlockMask>(
    simd: S,
    primitive: &Primitive,
    RasterArea { origin, rows }: RasterArea,
    samples: SamplePattern,
    mut depth: Option<EarlyDepthTest<'_, S>>,
    mut emit: impl FnMut(u8, M),
) {
    const BLOCK: u64 = 0x0f0f_0f0f;
    let [left, top] = [0, 1].each(|axis| u32::from(primitive.bounds[axis]) % BLOCK_SIZE);
    let mut pixels = u64::from(primitive.outline.coverage_mask() * (samples.mask & 1)) << (8 * top + left);
    let [x, y] = [0, 1].each(|axis| u32::from(primitive.origin[axis]).wrapping_sub(origin[axis]));
    let (below_top, height) = (y.wrapping_sub(rows[0]), rows[1] - rows[0]);
    if x >= TILE_SIZE - BLOCK_SIZE || below_top >= height - BLOCK_SIZE {
        let inside = |start: u32, size: u32, first: u64| {
            let half = |start: u32, pixels: u64| if start < size { pixels } else { 0 };
            half(start, first) | half(start.wrapping_add(BLOCK_SIZE), !first)
        };
        pixels &= inside(x, TILE_SIZE, BLOCK << 32 | BLOCK) & inside(below_top, height, u32::MAX.into());
    }
    while pixels != 0 {
        let first = pixels.trailing_zeros() & (32 | BLOCK_SIZE);
        let (across, down) = (first & BLOCK_SIZE, first / 8);
        let mut covered =
            simd.splat((pixels >> first) as i32).shift_left(simd.load(&SMALL_TO_SIGN)).negative();
        pixels &= !(BLOCK << first);
        let block = y.wrapping_add(down) / BLOCK_SIZE * BLOCKS_PER_ROW + x.wrapping_add(across) / BLOCK_SIZE;
        if let Some(depth) = &mut depth {
            let place = [
                position(simd, &PIXEL_X, across as i32, PIXEL_CENTRE[0]),
                position(simd, &PIXEL_Y, down as i32, PIXEL_CENTRE[1]),
            ];
            covered = depth.test(simd, primitive.depth, place, block as usize, covered);
        }
        emit(block as u8, M::of_sample(covered.bits(), 0));
    }
}

#[inline(always)]
fn walk<S: Simd, M: BlockMask, const EDGES: usize, const IS_WIDE: bool>(
    simd: S,
    primitive: &Primitive,
    RasterArea { origin, rows }: RasterArea,
    samples: SamplePattern,
    mut depth: Option<EarlyDepthTest<'_, S>>,
    mut emit: impl FnMut(u8, M),
) {
    let tile: Bounds = [origin[0], origin[1] + rows[0], origin[0] + TILE_SIZE, origin[1] + rows[1]];
    let bounds = intersect(primitive.bounds.each(u32::from), tile);
    let [left, top, right, bottom] = [0, 1, 2, 3].each(|side| bounds[side] - origin[side % 2]);
    let between = |first: u32, end: u32| u64::MAX << first & u64::MAX >> (64 - end);
    let (columns, rows) = (between(left, right), between(top, bottom));
    let block_rows = top / BLOCK_SIZE..(bottom - 1) / BLOCK_SIZE + 1;
    let mut reached =
        [between(left / BLOCK_SIZE, (right - 1) / BLOCK_SIZE + 1) as u16; BLOCKS_PER_ROW as usize];
    // A primitive of few samples is quicker to test whole.
    let is_heavy = EDGES == 3 && (IS_WIDE || M::SAMPLES > 1);
    if is_heavy && let Some(depth @ EarlyDepthTest { hierarchical_z: Some(hierarchical_z), .. }) = &depth {
        let (nearest, mut any) = (depth.nearest(simd, primitive, bounds, hierarchical_z.away), 0);
        for row in block_rows.clone() {
            reached[row as usize] &= hierarchical_z.reached_by(simd, row, nearest);
            any |= reached[row as usize];
        }
        if any == 0 {
            return;
        }
    }

    let locations = if M::SAMPLES == 1 { &[PIXEL_CENTRE] } else { &samples.locations[..M::SAMPLES] };
    let edges = EdgeFunction::all::<EDGES>(primitive);
    let mut starts = [[0; EDGES]; MAX_SAMPLES];
    let starts = &mut starts[..M::SAMPLES];
    let mut across_block = [simd.splat(0); EDGES];
    for (index, edge) in edges.iter().enumerate() {
        for (starts, location) in starts.iter_mut().zip(locations) {
            // A band covers all the samples of a pixel whose centre it covers.
            let location = if EDGES == 2 { &PIXEL_CENTRE } else { location };
            let place =
                |axis: usize| (origin[axis] as i32 * 16 + i32::from(location[axis])) << (SUB_PIXEL_BITS - 4);
            starts[index] = edge.start([place(0), place(1)]);
        }
        across_block[index] =
            simd.splat(edge.dx).mul(simd.load(&PIXEL_X)).add(simd.splat(edge.dy).mul(simd.load(&PIXEL_Y)));
    }
    let from_origin = [0, 1].each(|axis| origin[axis] as i32 - i32::from(primitive.origin[axis]));
    let has_all_samples = samples.mask.trailing_ones() as usize >= M::SAMPLES;
    let blocks_before = |column: u32| ((1u32 << column) - 1) as u16;
    let inner_columns = blocks_before(right / BLOCK_SIZE) & !blocks_before(left.div_ceil(BLOCK_SIZE));
    let solid_columns = if has_all_samples { inner_columns } else { 0 };

    for row in block_rows {
        let (y, mut candidates, mut whole, mut passed) = (row * BLOCK_SIZE, reached[row as usize], 0, 0);
        if IS_WIDE {
            let (touched, inside) = classify_row::<S, EDGES>(simd, &edges, starts, y as i32);
            (candidates, whole) = (candidates & touched, inside);
        }
        let in_rows = IN_ROWS[(rows >> y) as usize % 16];
        // Most blocks of a large primitive have every sample covered, and need only the depth test.
        let solid = if in_rows == u16::MAX { candidates & whole & solid_columns } else { 0 };
        while candidates != 0 {
            let column = candidates.trailing_zeros();
            if IS_WIDE && solid >> column & 1 != 0 {
                let run = column..column + (solid >> column).trailing_ones();
                candidates &= (u32::MAX << run.end) as u16;
                let Some(depth) = &mut depth else {
                    run.for_each(|column| emit((row * BLOCKS_PER_ROW + column) as u8, M::all_if(true)));
                    continue;
                };
                passed |= depth.test_run(simd, primitive, from_origin, (row, run), locations, &mut emit);
                continue;
            }
            candidates &= candidates - 1;
            let (x, block) = (column * BLOCK_SIZE, row * BLOCKS_PER_ROW + column);
            let in_bounds = in_rows & IN_COLUMNS[(columns >> x) as usize % 16];
            let mut mask = M::default();
            for sample in 0..M::SAMPLES {
                let mut covered =
                    simd.mask(in_bounds & 0u16.wrapping_sub((samples.mask >> sample & 1) as u16));
                if whole >> column & 1 == 0 {
                    let mut outside = simd.splat(0);
                    for (index, edge) in edges.iter().enumerate() {
                        let at_block = starts[sample][index] + edge.dx * x as i32 + edge.dy * y as i32;
                        outside = outside.or(across_block[index].add(simd.splat(at_block)));
                    }
                    covered = covered.without(outside.negative());
                }
                if let Some(depth) = &mut depth {
                    let (location, block) = (locations[sample], sample * BLOCKS_PER_PLANE + block as usize);
                    let x = position(simd, &PIXEL_X, from_origin[0] + x as i32, location[0]);
                    let y = position(simd, &PIXEL_Y, from_origin[1] + y as i32, location[1]);
                    covered = depth.test(simd, primitive.depth, [x, y], block, covered);
                }
                mask = mask | M::of_sample(covered.bits(), sample);
            }
            passed |= u16::from(!mask.is_empty()) << column;
            emit(block as u8, mask);
        }
        if is_heavy && let Some(EarlyDepthTest { hierarchical_z: Some(hierarchical_z), .. }) = &mut depth {
            hierarchical_z.note_written(row, passed);
        }
    }
}

#[inline(always)]
pub fn position<S: Simd>(simd: S, pixels: &LaneArray, block: i32, sixteenths: u8) -> S::Vector {
    simd.load(pixels)
        .add(simd.splat(block))
        .to_float()
        .float_add(simd.splat_float(f32::from(sixteenths) / 16.0))
}

/// Classifies a row of blocks, one in each lane. It gives the blocks that the primitive may touch, and then the blocks that
/// it covers whole.
#[inline(always)]
pub fn classify_row<S: Simd, const EDGES: usize>(
    simd: S,
    edges: &[EdgeFunction; EDGES],
    starts: &[[i32; EDGES]],
    y: i32,
) -> (u16, u16) {
    let (mut at_best, mut at_worst) = (simd.splat(0), simd.splat(0));
    for (index, &EdgeFunction { dx, dy, .. }) in edges.iter().enumerate() {
        let (min, max) = starts
            .iter()
            .fold((i32::MAX, i32::MIN), |(min, max), at| (min.min(at[index]), max.max(at[index])));
        let (corners, reach) =
            (simd.splat(dx).mul(simd.load(&BLOCK_X)).add(simd.splat(dy * y)), BLOCK_SIZE as i32 - 1);
        at_best = at_best.or(corners.add(simd.splat(max + reach * (dx.max(0) + dy.max(0)))));
        at_worst = at_worst.or(corners.add(simd.splat(min + reach * (dx.min(0) + dy.min(0)))));
    }
    (!at_best.negative().bits(), !at_worst.negative().bits())
}
