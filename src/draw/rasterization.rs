//! The specification's points, line segments and polygons, each turned into the shapes that the back end fills.
//!
//! A point is a square, and a line is a parallelogram whose ends are parallel to its minor axis.

use ash::vk;

use super::clip::Clipper;
use super::setup::{self, Corner};
use super::state::{DrawState, SUB_PIXELS};
use super::vertices::{Vertex, Vertices};
use crate::device::limits::{LINE_WIDTH_RANGE, POINT_SIZE_RANGE, VIEWPORT_SLOTS};
use crate::kernel::abi::{Flags, Plane, Primitive, Weight, outcode};
use crate::kernel::varyings::Component;
use crate::raster::Bins;

pub struct Rasterizer<'a> {
    pub state: &'a DrawState,
    /// The draw's index in its segment.
    pub draw: u32,
    pub bins: &'a mut Bins,
}

/// A primitive as it was assembled. One clipped primitive may become several shapes.
#[derive(Clone, Copy)]
struct Source<'a> {
    /// The provoking one first. A point or a line repeats it.
    vertices: [Vertex<'a>; 3],
    id: u32,
    layer: u32,
    viewport: usize,
    back_facing: bool,
    depth_bias: f32,
}

impl Source<'_> {
    #[inline(always)]
    fn corners(&self) -> [Corner; 3] {
        [0, 1, 2].map(|index| Corner {
            window: self.vertices[index].head().window,
            weights: [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]][index],
        })
    }

    fn needs_clipping(&self) -> bool {
        self.vertices.iter().fold(0, |any, vertex| any | vertex.outcode) & outcode::CLIPPED != 0
    }
}

impl Rasterizer<'_> {
    /// `slots` has `size` vertices for each primitive, in the order that assembly gives.
    pub fn draw(&mut self, vertices: &Vertices<'_>, slots: &[u32], size: u32, first_id: u32) {
        let last = self.state.rasterization.provoking_vertex == vk::ProvokingVertexModeEXT::LAST_VERTEX;
        let ids = first_id..;
        match size {
            1 => {
                for (&slot, id) in slots.iter().zip(ids) {
                    if let Some(source) =
                        self.source(vertices, [slot; 3], id).filter(|source| !source.needs_clipping())
                    {
                        self.point(&source, source.corners()[0], true);
                    }
                }
            }
            2 => {
                for (&[start, end], id) in slots.as_chunks().0.iter().zip(ids) {
                    let (slots, order) =
                        if last { ([end, start, end], [1, 0]) } else { ([start, end, start], [0, 1]) };
                    match self.source(vertices, slots, id) {
                        Some(source) if source.needs_clipping() => {
                            if let [start, end] = self.clipper(&source).clip(&order)[..] {
                                self.line(&source, start, end);
                            }
                        }
                        Some(source) => {
                            self.line(&source, source.corners()[order[0]], source.corners()[order[1]])
                        }
                        None => {}
                    }
                }
            }
            _ => {
                for (&[a, b, c], id) in slots.as_chunks().0.iter().zip(ids) {
                    // Rotating keeps the winding.
                    if let Some(source) = self.source(vertices, if last { [c, a, b] } else { [a, b, c] }, id)
                    {
                        self.triangle(source);
                    }
                }
            }
        }
    }

    /// `None` if the primitive lies wholly outside one plane, or in a layer that does not exist.
    #[inline(always)]
    fn source<'a>(&self, vertices: &'a Vertices<'_>, slots: [u32; 3], id: u32) -> Option<Source<'a>> {
        let vertices = [vertices.get(slots[0]), vertices.get(slots[1]), vertices.get(slots[2])];
        let layer = vertices[0].word(Component::LAYER).unwrap_or(0);
        let viewport = vertices[0].word(Component::VIEWPORT_INDEX).unwrap_or(0) as usize % VIEWPORT_SLOTS;
        let outside = vertices[0].outcode & vertices[1].outcode & vertices[2].outcode != 0;
        (!outside && layer < self.state.layers).then_some(Source {
            vertices,
            id,
            layer,
            viewport,
            back_facing: false,
            depth_bias: 0.0,
        })
    }

    fn clipper<'a>(&'a self, source: &Source<'a>) -> Clipper<'a> {
        Clipper { state: self.state, viewport: source.viewport, vertices: source.vertices }
    }

    /// Decides which way a polygon faces, and whether it survives culling. One with no area faces back.
    #[inline(always)]
    fn orient(&self, source: &mut Source<'_>, area: i64) -> bool {
        let state = &self.state.rasterization;
        source.back_facing = if state.front_face == vk::FrontFace::CLOCKWISE { area <= 0 } else { area >= 0 };
        !state.cull_mode.contains(if source.back_facing {
            vk::CullModeFlags::BACK
        } else {
            vk::CullModeFlags::FRONT
        })
    }

    #[inline(always)]
    fn triangle(&mut self, mut source: Source<'_>) {
        let state = &self.state.rasterization;
        if source.needs_clipping() || state.polygon_mode != vk::PolygonMode::FILL {
            return self.polygon(source);
        }
        let corners = source.corners();
        let positions = corners.map(|corner| corner.window.xy);
        let area = setup::area(positions);
        if area == 0 || !self.orient(&mut source, area) {
            return;
        }
        let Some(bounds) = setup::bounds(self.state, source.viewport, positions) else { return };
        if state.depth_bias_enable {
            source.depth_bias = setup::depth_bias(self.state, &corners, area);
        }
        self.bins.add(self.primitive(&source, &corners, area, bounds, false));
    }

    #[inline(never)]
    fn polygon(&mut self, mut source: Source<'_>) {
        let polygon = self.clipper(&source).clip(&[0, 1, 2]);
        let fan = (2..polygon.len()).map(|last| {
            let corners = [polygon[0], polygon[last - 1], polygon[last]];
            (corners, setup::area(corners.map(|corner| corner.window.xy)))
        });
        let total = fan.clone().map(|(_, area)| area).sum();
        let Some((largest, largest_area)) = fan.clone().max_by_key(|(_, area)| area.abs()) else { return };
        if !self.orient(&mut source, total) {
            return;
        }
        if self.state.rasterization.depth_bias_enable {
            source.depth_bias = setup::depth_bias(self.state, &largest, largest_area);
        }
        match self.state.rasterization.polygon_mode {
            vk::PolygonMode::POINT => polygon.iter().for_each(|&corner| self.point(&source, corner, false)),
            vk::PolygonMode::LINE => {
                (0..polygon.len()).for_each(|start| {
                    self.line(&source, polygon[start], polygon[(start + 1) % polygon.len()])
                });
            }
            // Snapping may have flattened or flipped a sliver of the fan.
            _ => {
                for (corners, area) in fan.filter(|(_, area)| area.signum() * total.signum() > 0) {
                    if let Some(bounds) =
                        setup::bounds(self.state, source.viewport, corners.map(|corner| corner.window.xy))
                    {
                        self.bins.add(self.primitive(&source, &corners, area, bounds, false));
                    }
                }
            }
        }
    }

    fn line(&mut self, source: &Source<'_>, start: Corner, end: Corner) {
        let half = half_size(self.state.rasterization.line_width, LINE_WIDTH_RANGE);
        let [across, down] = [0, 1].map(|axis| (end.window.xy[axis] - start.window.xy[axis]).abs());
        let [x, y] = if across >= down { [0, half] } else { [half, 0] };
        if let Some(primitive) =
            self.parallelogram(source, [start.moved([-x, -y]), start.moved([x, y]), end.moved([x, y])])
        {
            self.bins.add(primitive);
        }
    }

    /// A point that is a primitive of its own has a `PointCoord`. One that is a corner of a polygon has that corner's
    /// attributes instead.
    fn point(&mut self, source: &Source<'_>, centre: Corner, is_primitive: bool) {
        let vertex = centre.weights.iter().position(|&weight| weight > 0.5).map_or(0, |index| index + 1);
        let half =
            half_size(source.vertices[vertex].float(Component::POINT_SIZE).unwrap_or(1.0), POINT_SIZE_RANGE);
        let corners = [[-half, -half], [half, -half], [half, half]].map(|by| centre.moved(by));
        let Some(mut primitive) = self.parallelogram(source, corners) else { return };
        if is_primitive {
            let step = SUB_PIXELS / (2 * half) as f32;
            let at_origin = |axis: usize| {
                (f32::from(primitive.origin[axis]) - corners[0].window.xy[axis] as f32 / SUB_PIXELS) * step
            };
            let planes = [
                Plane { dx: step, dy: 0.0, at_origin: at_origin(0) },
                Plane { dx: 0.0, dy: step, at_origin: at_origin(1) },
            ];
            primitive.weights = planes.map(|over_w| Weight { over_w, w: 1.0 });
        }
        self.bins.add(primitive);
    }

    #[inline(always)]
    fn parallelogram(&self, source: &Source<'_>, corners: [Corner; 3]) -> Option<Primitive> {
        let [a, b, c] = corners.map(|corner| corner.window.xy);
        let area = setup::area([a, b, c]);
        let bounds = setup::bounds(
            self.state,
            source.viewport,
            [a, b, c, [0, 1].map(|axis| a[axis] + c[axis] - b[axis])],
        )?;
        (area != 0).then(|| self.primitive(source, &corners, area, bounds, true))
    }

    #[inline(always)]
    fn primitive(
        &self,
        source: &Source<'_>,
        corners: &[Corner; 3],
        area: i64,
        bounds: [u16; 4],
        parallelogram: bool,
    ) -> Primitive {
        let target = (source.layer | (source.viewport as u32) << Flags::LAYER_BITS) as u16;
        let mut primitive = Primitive {
            bounds,
            flags: Flags { back_facing: source.back_facing, parallelogram, target },
            draw: self.draw,
            id: source.id,
            vertices: source.vertices.map(Vertex::address),
            weights: [1, 2].map(|index| Weight {
                w: source.vertices[index].head().position[3],
                over_w: Plane::default(),
            }),
            ..Primitive::default()
        };
        setup::set_up(&mut primitive, corners, area, source.depth_bias);
        primitive
    }
}

/// Half of a width or a size, in sub-pixels. A NaN gives the least.
fn half_size(size: f32, [least, greatest]: [f32; 2]) -> i32 {
    (if size >= least { size.min(greatest) } else { least } * (SUB_PIXELS / 2.0) + 0.5) as i32
}
