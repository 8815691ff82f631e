//! Points: squares of one depth.

use super::planes;
use super::planes::ScreenCorner;
use super::rasterization::{Rasterizer, SourcePrimitive, half_size};
use crate::device::limits::POINT_SIZE_RANGE;
use crate::draw::shared::SUB_PIXELS;
use crate::kernel::abi::{Interpolants, Outline, PlaneEquation, Primitive, Shape, WindowPosition};
use crate::kernel::tile::BLOCK_SIZE;
use crate::kernel::varyings::Component;
use crate::simd::Unrolled;

#[inline(always)]
fn half_point_size(source: &SourcePrimitive<'_>, vertex: usize) -> i32 {
    half_size(source.vertices[vertex].float(Component::POINT_SIZE).unwrap_or(1.0), POINT_SIZE_RANGE)
}

/// Three corners of a square, clockwise, from its centre.
#[inline(always)]
pub fn square(half: i32) -> [[i32; 2]; 3] {
    [[-half, -half], [half, -half], [half, half]]
}

impl Rasterizer<'_> {
    /// A point that is a primitive of its own. Only its `PointCoord` changes across it.
    #[inline(always)]
    pub fn point(&mut self, source: &SourcePrimitive<'_>) {
        let WindowPosition { xy, z, inverse_w } = source.vertices[0].head().window;
        let half = half_point_size(source, 0);
        let corners = square(half).each(|[x, y]| [xy[0] + x, xy[1] + y]);
        let Some(bounds) = planes::bounds(self.state, source.scissor, corners) else { return };
        let level = |at_origin| PlaneEquation { dx: 0.0, dy: 0.0, at_origin };
        // The sum turns a depth of minus zero into zero, as the bias of other primitives does.
        let (depth, inverse_w) = (level(z + 0.0), level(inverse_w));
        let mut primitive = Primitive {
            outline: Outline::of_corners(corners),
            depth,
            inverse_w,
            ..self.without_planes(source, bounds, self.state.parallelogram)
        };

        let step = SUB_PIXELS / (2 * half) as f32;
        let [x, y] = [0, 1]
            .each(|axis| (f32::from(primitive.origin[axis]) - corners[0][axis] as f32 / SUB_PIXELS) * step);
        primitive.interpolants = Interpolants::of_point_coord([
            PlaneEquation { dx: step, ..level(x) },
            PlaneEquation { dy: step, ..level(y) },
        ]);

        // With one sample to a pixel, it covers just its bounds.
        let [width, height] = [0, 1].each(|axis| u32::from(bounds[axis + 2] - bounds[axis]));
        if width.max(height) <= BLOCK_SIZE && self.state.sample_reach[0] == self.state.sample_reach[1] {
            primitive.flags.shape = Shape::Small;
            primitive.outline.set_coverage_mask(((1 << width) - 1) * (0x0101_0101 >> (32 - 8 * height)));
        }
        self.bins.add(primitive);
    }

    /// A corner of a polygon, which has that corner's attributes.
    pub fn corner_point(&mut self, source: &SourcePrimitive<'_>, centre: ScreenCorner) {
        let vertex = centre.weights.iter().position(|&weight| weight > 0.5).map_or(0, |index| index + 1);
        let corners = square(half_point_size(source, vertex)).each(|by| centre.moved(by));
        if let Some(primitive) = self.parallelogram(source, corners) {
            self.bins.add(primitive);
        }
    }
}
