//! Line segments: the parallelograms of the default mode, rectangles, Bresenham lines, smooth lines and stipple.

use ash::vk::LineRasterizationModeKHR as Mode;

use super::planes;
use super::planes::ScreenCorner;
use super::rasterization::{Rasterizer, SourcePrimitive, half_size};
use crate::device::limits::{LINE_WIDTH_RANGE, SUB_PIXEL_BITS};
use crate::draw::shared::SUB_PIXELS;
use crate::kernel::abi::{Outline, PlaneEquation, Primitive, Shape};
use crate::pipeline::state::LineStipple;
use crate::simd::Unrolled;

const PIXEL: i32 = 1 << SUB_PIXEL_BITS;

/// A line segment on the screen.
struct LineSegment {
    ends: [ScreenCorner; 2],
    /// The vector from the first end to the second, in sub-pixels.
    delta: [i32; 2],
    /// The major axis, along which the segment changes more.
    major: usize,
}

impl LineSegment {
    /// The corners that give a line its attributes, for a shape that reaches `across` to each side.
    fn corners(&self, [x, y]: [i32; 2]) -> [ScreenCorner; 3] {
        [self.ends[0].moved([-x, -y]), self.ends[0].moved([x, y]), self.ends[1].moved([x, y])]
    }

    fn along_minor(&self, distance: i32) -> [i32; 2] {
        if self.major == 0 { [0, distance] } else { [distance, 0] }
    }
}

impl Rasterizer<'_> {
    /// Draws a line segment. `stipple_counter` is the `s` of "Line Stipple", which runs on along a strip.
    #[inline(always)]
    pub fn line(&mut self, source: &SourcePrimitive<'_>, ends: [ScreenCorner; 2], stipple_counter: &mut f64) {
        let delta = [0, 1].each(|axis| ends[1].window.xy[axis] - ends[0].window.xy[axis]);
        let segment = LineSegment { ends, delta, major: usize::from(delta[0].abs() < delta[1].abs()) };
        let state = &self.state.rasterization;
        let half = half_size(state.line_width, LINE_WIDTH_RANGE);
        match state.line_mode {
            _ if delta == [0, 0] && self.state.keeps_degenerate() => self.degenerate_line(source, ends, half),
            _ if delta == [0, 0] => {}
            Mode::DEFAULT if !state.line_stipple_enable => {
                if let Some(primitive) =
                    self.parallelogram(source, segment.corners(segment.along_minor(half)))
                {
                    self.bins.add(primitive);
                }
            }
            Mode::BRESENHAM => self.bresenham(source, &segment, half, stipple_counter),
            _ => self.rectangle(source, &segment, half, stipple_counter),
        }
    }

    fn stipple(&self) -> Option<LineStipple> {
        self.state.rasterization.line_stipple_enable.then_some(self.state.rasterization.line_stipple)
    }

    fn rectangle(
        &mut self,
        source: &SourcePrimitive<'_>,
        segment: &LineSegment,
        half: i32,
        stipple_counter: &mut f64,
    ) {
        let [dx, dy] = segment.delta.map(f64::from);
        let length = (dx * dx + dy * dy).sqrt();
        let normal = [-dy / length, dx / length];
        // A smooth line fades over one pixel, half of it outside. The edges of a polygon have no plane to spare for that.
        let is_smooth =
            self.state.rasterization.line_mode == Mode::RECTANGULAR_SMOOTH && self.state.corners == 2;
        let reach = f64::from(if is_smooth { half + PIXEL / 2 } else { half });
        let corners = segment.corners(normal.map(|axis| (axis * reach).round() as i32));
        let area = planes::area(corners.each(|corner| corner.window.xy));

        let pixels = length / f64::from(PIXEL);
        dashes(self.stipple(), stipple_counter, pixels, |mut from, mut to| {
            if is_smooth {
                // It fades out over half a pixel past each end.
                from -= if from == 0.0 { 0.5 } else { 0.0 };
                to += if to == pixels { 0.5 } else { 0.0 };
            }
            let slide = |corner: &ScreenCorner, by: f64| {
                corner.moved([dx, dy].each(|axis| (axis * by / pixels).round() as i32)).window.xy
            };
            let shape = [slide(&corners[0], from), slide(&corners[1], from), slide(&corners[1], to)];
            let Some(mut primitive) = self.shaped(source, &corners, area, shape) else { return };
            if is_smooth {
                let start = [0, 1].each(|axis| {
                    f64::from(primitive.origin[axis])
                        - f64::from(segment.ends[0].window.xy[axis]) / f64::from(PIXEL)
                });
                let distance = PlaneEquation {
                    dx: normal[0] as f32,
                    dy: normal[1] as f32,
                    at_origin: (normal[0] * start[0] + normal[1] * start[1]) as f32,
                };
                primitive.interpolants.set_line_distance(distance, reach as f32 / SUB_PIXELS);
            }
            self.bins.add(primitive);
        });
    }

    /// Draws a Bresenham line as a band, which in each column of the diamond-exit rule covers just that rule's pixels.
    fn bresenham(
        &mut self,
        source: &SourcePrimitive<'_>,
        segment: &LineSegment,
        half: i32,
        stipple_counter: &mut f64,
    ) {
        let (major, minor) = (segment.major, 1 - segment.major);
        let half = (2 * half + PIXEL / 2) / PIXEL * (PIXEL / 2);
        let forward = segment.delta[major] > 0;
        // The boundary between columns where a line that ends at a point stops, and one that starts there begins.
        let boundary = |end: &ScreenCorner| {
            let point = [end.window.xy[major], end.window.xy[minor] - (half - PIXEL / 2)];
            let [along, across] = point.map(|axis| (axis & (PIXEL - 1)) - PIXEL / 2);
            // The specification nudges each point toward -x, which decides for those on a diamond's edge.
            let in_diamond = along.abs() + across.abs() < PIXEL / 2 + i32::from([along, across][major] > 0);
            (point[0] >> SUB_PIXEL_BITS) + i32::from(if in_diamond { !forward } else { along > 0 })
        };
        let [start, end] = segment.ends.each_ref().each(boundary);
        let corners = segment.corners(segment.along_minor(half));
        let area = planes::area(corners.each(|corner| corner.window.xy));
        // The columns may reach up to a pixel past the ends.
        let reach = [corners[0], corners[1], corners[2], segment.ends[1].moved(segment.along_minor(-half))]
            .each(|corner| [corner.moved([-PIXEL; 2]).window.xy, corner.moved([PIXEL; 2]).window.xy]);
        let reach: [[i32; 2]; 8] = bytemuck::cast(reach);
        let Some(around) = planes::bounds(self.state, source.scissor, reach) else { return };

        let columns = if forward { end - start } else { start - end };
        dashes(self.stipple(), stipple_counter, columns.max(0).into(), |from, to| {
            let [first, end] = if forward {
                [start + from as i32, start + to as i32]
            } else {
                [start - to as i32, start - from as i32]
            };
            let mut bounds = around;
            [bounds[major], bounds[major + 2]] =
                [first, end].each(|side| side.clamp(around[major].into(), around[major + 2].into()) as u16);
            if bounds[major] < bounds[major + 2] {
                let primitive: Primitive = self.primitive(source, &corners, area, bounds, Shape::Band);
                let [a, b, c, d] = planes::parallelogram(corners.each(|corner| corner.window.xy));
                // A band's sides start at its second and its fourth corner.
                let outline = Outline::of_corners(if area > 0 { [a, b, c] } else { [b, a, d] });
                self.bins.add(Primitive { outline, ..primitive });
            }
        });
    }
}

/// Calls `dash` with each stretch of a line that the pattern leaves, and advances the counter by the line's length.
fn dashes(stipple: Option<LineStipple>, counter: &mut f64, length: f64, mut dash: impl FnMut(f64, f64)) {
    let Some(LineStipple { factor, pattern }) = stipple else { return dash(0.0, length) };
    let (start, factor) = (*counter, f64::from(factor.max(1)));
    let is_set = |step: u32| pattern >> (step % 16) & 1 != 0;
    let distance = |step: u32| (f64::from(step) * factor - start).clamp(0.0, length);
    let (mut step, end) = ((start / factor) as u32, ((start + length) / factor).ceil() as u32);
    while step < end {
        let next = (step..end).find(|&later| is_set(later) != is_set(step)).unwrap_or(end);
        if is_set(step) {
            dash(distance(step), distance(next));
        }
        step = next;
    }
    *counter = (start + length) % (16.0 * factor);
}
