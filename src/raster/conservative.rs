//! Conservative rasterization: which whole pixels of a tile a convex primitive touches, or contains.
//!
//! Both are exact. A convex shape touches a square if their boxes meet and none of its edges has the whole square
//! outside, so the bounds from set-up keep a sharp corner from reaching too far.

use smallvec::SmallVec;

use super::coverage::{
    BLOCKS_PER_ROW, EarlyDepthTest, IN_COLUMNS, IN_ROWS, PIXEL_X, PIXEL_Y, RasterArea, classify_row, position,
};
use super::edges::EdgeFunction;
use super::mask::BlockMask;
use super::planes::BLOCKS_PER_PLANE;
use super::{SamplePattern, intersect};
use crate::device::limits::SUB_PIXEL_BITS;
use crate::kernel::abi::{Primitive, Quad, Shape};
use crate::kernel::tile::{BLOCK_SIZE, TILE_SIZE};
use crate::pipeline::state::Estimate;
use crate::simd::{LaneMask, Simd, Unrolled, Vector};

/// The edges of one primitive in one tile, each with its [start](EdgeFunction::start) at the tile's first pixel.
#[derive(Default)]
pub struct ConservativeEdges(SmallVec<[(EdgeFunction, i32); 8]>);

impl ConservativeEdges {
    /// Takes the edges of a primitive, in the tile whose first pixel is `origin`.
    ///
    /// # Safety
    /// The records of the primitive's segment are alive.
    #[inline(always)]
    pub unsafe fn set(&mut self, primitive: &Primitive, estimate: Estimate, origin: [u32; 2]) {
        let [a, b, c] = primitive.outline.corners();
        let own = [a, b, c, [0, 1].each(|axis| a[axis].wrapping_add(c[axis]).wrapping_sub(b[axis]))];
        let corners = match primitive.flags.shape {
            // SAFETY: set-up keeps the corners of such a shape among the records.
            Shape::ConservativePolygon => unsafe { primitive.outline.polygon() },
            Shape::ConservativeParallelogram => &own,
            _ => &own[..3],
        };
        self.0.clear();
        let mut from = corners[corners.len() - 1];
        for &to in corners {
            let edge = EdgeFunction::conservative(from, to, estimate);
            self.0.push((edge, edge.start(origin.each(|pixel| (pixel << SUB_PIXEL_BITS) as i32))));
            from = to;
        }
    }

    /// Classifies the row of blocks at `y`. It gives the blocks that may have a covered pixel, and then those that have no other.
    #[inline(always)]
    fn classify<S: Simd>(&self, simd: S, y: u32) -> (u16, u16) {
        let (mut touched, mut whole) = (u16::MAX, u16::MAX);
        for &(edge, start) in &self.0 {
            let (by_edge, within_edge) = classify_row::<S, 1>(simd, &[edge], &[[start]], y as i32);
            (touched, whole) = (touched & by_edge, whole & within_edge);
        }
        (touched, whole)
    }

    /// Gives the pixels that the edges leave covered, in the block that starts at a pixel of the tile.
    #[inline(always)]
    fn pixels<S: Simd>(&self, simd: S, [x, y]: [u32; 2]) -> u16 {
        let across = simd.load(&PIXEL_X).add(simd.splat(x as i32));
        let down = simd.load(&PIXEL_Y).add(simd.splat(y as i32));
        let mut outside = simd.splat(0);
        for &(EdgeFunction { dx, dy, .. }, start) in &self.0 {
            outside =
                outside.or(simd.splat(dx).mul(across).add(simd.splat(dy).mul(down)).add(simd.splat(start)));
        }
        !outside.negative().bits()
    }

    /// Gives a bit for each pixel that the edges leave covered, in the quad that starts at a pixel of the tile.
    fn quad(&self, [x, y]: [u8; 2]) -> u16 {
        let mut outside = [0; 4];
        for &(EdgeFunction { dx, dy, .. }, start) in &self.0 {
            let first = start + dx * i32::from(x) + dy * i32::from(y);
            outside.iter_mut().zip([0, dx, dy, dx + dy]).for_each(|(signs, step)| *signs |= first + step);
        }
        (0..4).map(|pixel| u16::from(outside[pixel] >= 0) << pixel).sum()
    }
}

/// Calls `emit` with the index of each block of the tile and the samples that are covered and pass, as
/// [`super::coverage::rasterize`] does. Each sample has the depth of the primitive's plane at its own location.
#[inline(always)]
pub fn rasterize_conservative<S: Simd, M: BlockMask>(
    simd: S,
    primitive: &Primitive,
    edges: &ConservativeEdges,
    RasterArea { origin, rows }: RasterArea,
    samples: SamplePattern,
    mut depth: Option<EarlyDepthTest<'_, S>>,
    mut emit: impl FnMut(u8, M),
) {
    let tile = [origin[0], origin[1] + rows[0], origin[0] + TILE_SIZE, origin[1] + rows[1]];
    let bounds = intersect(primitive.bounds.each(u32::from), tile);
    let [left, top, right, bottom] = [0, 1, 2, 3].each(|side| bounds[side] - origin[side % 2]);
    let between = |first: u32, end: u32| u64::MAX << first & u64::MAX >> (64 - end);
    let (columns, rows) = (between(left, right), between(top, bottom));
    let block_columns = between(left / BLOCK_SIZE, right.div_ceil(BLOCK_SIZE)) as u16;
    let from_origin = [0, 1].each(|axis| origin[axis] as i32 - i32::from(primitive.origin[axis]));

    for row in top / BLOCK_SIZE..bottom.div_ceil(BLOCK_SIZE) {
        let (y, mut candidates, mut whole, mut passed) = (row * BLOCK_SIZE, block_columns, 0, 0);
        // Testing a few blocks is quicker than classifying them.
        if block_columns.count_ones() > 2 {
            let (touched, inside) = edges.classify(simd, y);
            (candidates, whole) = (candidates & touched, inside);
            if let Some(depth @ EarlyDepthTest { hierarchical_z: Some(hierarchical_z), .. }) = &depth {
                let nearest = depth.nearest(simd, primitive, bounds, hierarchical_z.away);
                candidates &= hierarchical_z.reached_by(simd, row, nearest);
            }
        }
        while candidates != 0 {
            let column = candidates.trailing_zeros();
            candidates &= candidates - 1;
            let (x, block) = (column * BLOCK_SIZE, row * BLOCKS_PER_ROW + column);
            let mut pixels = IN_ROWS[(rows >> y) as usize % 16] & IN_COLUMNS[(columns >> x) as usize % 16];
            if whole >> column & 1 == 0 {
                pixels &= edges.pixels(simd, [x, y]);
            }
            let mut mask = M::default();
            for sample in 0..M::SAMPLES {
                let mut covered = simd.mask(pixels & 0u16.wrapping_sub((samples.mask >> sample & 1) as u16));
                if let Some(depth) = &mut depth {
                    let (location, block) =
                        (samples.locations[sample], sample * BLOCKS_PER_PLANE + block as usize);
                    let x = position(simd, &PIXEL_X, from_origin[0] + x as i32, location[0]);
                    let y = position(simd, &PIXEL_Y, from_origin[1] + y as i32, location[1]);
                    covered = depth.test(simd, primitive.depth, [x, y], block, covered);
                }
                mask = mask | M::of_sample(covered.bits(), sample);
            }
            passed |= u16::from(!mask.is_empty()) << column;
            emit(block as u8, mask);
        }
        if let Some(EarlyDepthTest { hierarchical_z: Some(hierarchical_z), .. }) = &mut depth {
            hierarchical_z.note_written(row, passed);
        }
    }
}

/// Sets the [`Quad::INNER_PIXELS`] of some quads, in the tile whose first pixel is `origin`.
///
/// # Safety
/// The primitives of the quads, and the records of their segment, are alive.
#[inline(never)]
pub unsafe fn mark_inner_pixels(quads: &mut [Quad], origin: [u32; 2]) {
    let mut edges = ConservativeEdges::default();
    for quads in quads.chunk_by_mut(|one, next| one.primitive == next.primitive) {
        // SAFETY: the caller's promise.
        unsafe { edges.set(&*quads[0].primitive.as_ptr(), Estimate::Under, origin) };
        quads.iter_mut().for_each(|quad| quad.offset |= edges.quad(quad.position));
    }
}
