//! Set-up: from three corners on the screen to the bounds and the planes of a [`Primitive`].

use ash::vk;

use crate::device::limits::SUB_PIXEL_BITS;
use crate::draw::shared::{DrawState, SUB_PIXELS};
use crate::kernel::abi::{Outline, PlaneEquation, Primitive, WindowPosition};
use crate::raster::Bounds;
use crate::simd::Unrolled;

/// A corner of a shape on the screen, and where it lies in the primitive that gives the shape its attributes.
#[derive(Clone, Copy)]
pub struct ScreenCorner {
    pub window: WindowPosition,
    /// The weights that the primitive's second and third vertex have at this corner.
    pub weights: [f32; 2],
}

impl ScreenCorner {
    pub fn moved(mut self, by: [i32; 2]) -> Self {
        self.window.xy = [0, 1].each(|axis| self.window.xy[axis] + by[axis]);
        self
    }

    /// The quantities that are linear on the screen: depth, each weight over w, and one over w.
    #[inline(always)]
    fn linear(&self) -> [f64; 4] {
        let WindowPosition { z, inverse_w, .. } = self.window;
        [z, self.weights[0] * inverse_w, self.weights[1] * inverse_w, inverse_w].each(f64::from)
    }
}

/// Twice the area, in sub-pixels. It is positive if the corners go clockwise on the screen.
#[inline(always)]
pub fn area([a, b, c]: [[i32; 2]; 3]) -> i64 {
    i64::from(b[0] - a[0]) * i64::from(c[1] - a[1]) - i64::from(b[1] - a[1]) * i64::from(c[0] - a[0])
}

/// Says whether a polygon of this signed area faces back. One with no area does.
#[inline(always)]
pub fn is_back_facing(state: &DrawState, area: i64) -> bool {
    if state.rasterization.front_face == vk::FrontFace::CLOCKWISE { area <= 0 } else { area >= 0 }
}

#[inline(always)]
pub fn is_culled(state: &DrawState, back_facing: bool) -> bool {
    state.rasterization.cull_mode.contains(if back_facing {
        vk::CullModeFlags::BACK
    } else {
        vk::CullModeFlags::FRONT
    })
}

/// Puts three corners in clockwise order. Reversing keeps the second corner, and so the parallelogram.
#[inline(always)]
pub fn clockwise([a, b, c]: [[i32; 2]; 3], area: i64) -> [[i32; 2]; 3] {
    if area > 0 { [a, b, c] } else { [c, b, a] }
}

/// Gives all four corners of the parallelogram that three span.
#[inline(always)]
pub fn parallelogram([a, b, c]: [[i32; 2]; 3]) -> [[i32; 2]; 4] {
    [a, b, c, [a[0] + c[0] - b[0], a[1] + c[1] - b[1]]]
}

/// The pixels that have a sample inside the box around some points, if the scissor leaves any.
#[inline(always)]
pub fn bounds<const POINTS: usize>(
    state: &DrawState,
    scissor: Bounds,
    points: [[i32; 2]; POINTS],
) -> Option<[u16; 4]> {
    let [first_sample, last_sample] = state.sample_reach;
    let pixel_at_or_after = |position: i32| (position + (1 << SUB_PIXEL_BITS) - 1) >> SUB_PIXEL_BITS;
    let [[left, right], [top, bottom]] = [0, 1].each(|axis| {
        let (least, greatest) = points.iter().fold((i32::MAX, i32::MIN), |(least, greatest), point| {
            (least.min(point[axis]), greatest.max(point[axis]))
        });
        [
            pixel_at_or_after(least - last_sample).max(scissor[axis] as i32),
            pixel_at_or_after(greatest - first_sample).min(scissor[axis + 2] as i32),
        ]
    });
    ((left < right) & (top < bottom)).then_some([left, top, right, bottom].each(|side| side as u16))
}

/// How the linear quantities change from one pixel to the next, in x and in y. The area is not zero.
#[inline(always)]
fn slopes(corners: &[ScreenCorner; 3], area: i64) -> [[f64; 4]; 2] {
    let scale = f64::from(SUB_PIXELS) / area as f64;
    let [first, second, third] = corners.each_ref().each(ScreenCorner::linear);
    let (to_second, to_third) = (edge(corners, 1, scale), edge(corners, 2, scale));
    let changes = [difference(second, first), difference(third, first)];
    [combine(changes, [to_third[1], -to_second[1]]), combine(changes, [-to_third[0], to_second[0]])]
}

// These three are functions and not closures, which the compiler leaves as calls in so large a caller.
#[inline(always)]
fn edge(corners: &[ScreenCorner; 3], to: usize, scale: f64) -> [f64; 2] {
    let ([x, y], [start_x, start_y]) = (corners[to].window.xy, corners[0].window.xy);
    [f64::from(x - start_x) * scale, f64::from(y - start_y) * scale]
}

#[inline(always)]
fn difference(a: [f64; 4], b: [f64; 4]) -> [f64; 4] {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]]
}

#[inline(always)]
fn combine([second, third]: [[f64; 4]; 2], [of_second, of_third]: [f64; 2]) -> [f64; 4] {
    [0, 1, 2, 3].each(
        #[inline(always)]
        |index| second[index] * of_second + third[index] * of_third,
    )
}

/// Fills in the shape and the planes of a primitive whose origin is set. The area is that of the corners.
#[inline(always)]
pub fn set_up(primitive: &mut Primitive, corners: &[ScreenCorner; 3], area: i64, depth_bias: f32) {
    let a = corners[0].window.xy;
    primitive.outline = Outline::of_corners(clockwise(corners.each(|corner| corner.window.xy), area));

    let [in_x, in_y] = slopes(corners, area);
    let [x, y] =
        [0, 1].each(|axis| f64::from(primitive.origin[axis]) - f64::from(a[axis]) / f64::from(SUB_PIXELS));
    let mut first = corners[0].linear();
    first[0] += f64::from(depth_bias);
    let [depth, second, third, inverse_w] = [0, 1, 2, 3].each(
        #[inline(always)]
        |index| PlaneEquation {
            dx: in_x[index] as f32,
            dy: in_y[index] as f32,
            at_origin: (first[index] + in_x[index] * x + in_y[index] * y) as f32,
        },
    );
    (primitive.depth, primitive.inverse_w) = (depth, inverse_w);
    primitive.interpolants.set_weights([second, third]);
}

/// The depth bias `o` of "Depth Bias Computation" for a triangle, less the draw's [whole steps](DrawState::whole_bias_steps).
pub fn depth_bias(state: &DrawState, corners: &[ScreenCorner; 3], area: i64) -> f32 {
    let bias = state.rasterization.depth_bias;
    let slope = if area == 0 {
        0.0
    } else {
        slopes(corners, area).iter().fold(0.0, |greatest: f64, slopes| greatest.max(slopes[0].abs()))
    };
    // In a float it is one unit in the last place of the greatest depth.
    let resolution = state.fixed_depth_resolution().unwrap_or_else(|| {
        let greatest = corners.iter().fold(0.0, |depth: f32, corner| depth.max(corner.window.z.abs()));
        f32::from_bits(greatest.to_bits() & f32::INFINITY.to_bits()) * f32::EPSILON
    });
    let [least, greatest] = state.bias_range();
    (slope as f32 * bias.slope_factor + resolution * bias.constant_factor).max(least).min(greatest)
        - state.data.step_bias
}
