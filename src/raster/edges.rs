//! Edge functions, in exact integers.

use crate::device::limits::SUB_PIXEL_BITS;
use crate::kernel::abi::Primitive;
use crate::pipeline::state::Estimate;

/// The function `dx * x + dy * y + constant` of a position in sub-pixels. It is negative only outside the edge.
#[derive(Clone, Copy)]
pub struct EdgeFunction {
    pub dx: i32,
    pub dy: i32,
    constant: i64,
}

impl EdgeFunction {
    #[inline(always)]
    fn new(from: [i32; 2], to: [i32; 2]) -> Self {
        let (dx, dy) = (from[1] - to[1], to[0] - from[0]);
        // A sample that lies exactly on an edge belongs to the primitive if that is a left edge or a top one.
        let owns_ties = (dx > 0) | (dx == 0) & (dy > 0);
        let constant = -(i64::from(dx) * i64::from(from[0]) + i64::from(dy) * i64::from(from[1]))
            - i64::from(!owns_ties);
        EdgeFunction { dx, dy, constant }
    }

    /// Makes a function of a pixel's first corner, which is negative only where the edge keeps the estimate from
    /// covering that pixel. It is the plain function at the pixel's best corner, or for an underestimate at its worst.
    #[inline(always)]
    pub fn conservative(from: [i32; 2], to: [i32; 2], estimate: Estimate) -> Self {
        let (dx, dy) = (from[1] - to[1], to[0] - from[0]);
        let [x, y] = [i64::from(dx), i64::from(dy)];
        let reach = match estimate {
            Estimate::Over { extra } => {
                ((x.max(0) + y.max(0)) << SUB_PIXEL_BITS) + (x.abs() + y.abs()) * i64::from(extra)
            }
            Estimate::Under => ((x.min(0) + y.min(0)) << SUB_PIXEL_BITS) - 1,
        };
        EdgeFunction { dx, dy, constant: reach - x * i64::from(from[0]) - y * i64::from(from[1]) }
    }

    /// Gives three edges for a triangle, four for a parallelogram, or two for a band: from the second corner to the third,
    /// and the one opposite.
    #[inline(always)]
    pub fn all<const EDGES: usize>(primitive: &Primitive) -> [EdgeFunction; EDGES] {
        let [a, b, c] = primitive.outline.corners();
        let corners = [a, b, c, [a[0] + c[0] - b[0], a[1] + c[1] - b[1]]];
        let mut edges = [EdgeFunction { dx: 0, dy: 0, constant: 0 }; EDGES];
        for (index, edge) in edges.iter_mut().enumerate() {
            *edge = match EDGES {
                2 => EdgeFunction::new(corners[2 * index + 1], corners[(2 * index + 2) % 4]),
                _ => EdgeFunction::new(corners[index], corners[(index + 1) % EDGES]),
            };
        }
        edges
    }

    #[inline(always)]
    pub fn at(self, [x, y]: [i32; 2]) -> i64 {
        i64::from(self.dx) * i64::from(x) + i64::from(self.dy) * i64::from(y) + self.constant
    }

    /// The value at a sample of a tile's first pixel, scaled so that one pixel further adds `dx` or `dy`.
    ///
    /// Steps are whole pixels, so dropping the low bits changes no sign. The guard band keeps `dx` and `dy` under
    /// 2^23, so no walk across a tile adds as much as 2^30: clamping to that changes no sign either, and leaves room
    /// in 32 bits.
    #[inline(always)]
    pub fn start(self, sample: [i32; 2]) -> i32 {
        (self.at(sample) >> SUB_PIXEL_BITS).clamp(-1 << 30, (1 << 30) - 1) as i32
    }

    /// Says whether a square lies wholly outside the edge. Its corner and its size are in sub-pixels. An edge of no
    /// length, which an overestimated triangle may have, excludes nothing.
    pub fn excludes(self, [x, y]: [i32; 2], size: i32) -> bool {
        self.at([x + if self.dx > 0 { size } else { 0 }, y + if self.dy > 0 { size } else { 0 }]) < 0
            && (self.dx, self.dy) != (0, 0)
    }
}
