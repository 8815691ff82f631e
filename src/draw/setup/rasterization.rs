//! The specification's points, line segments and polygons, each turned into the shapes that the back end fills.

use ash::vk;

use super::clip::{ClippedCorner, Clipper};
use super::planes;
use super::planes::ScreenCorner;
use crate::device::limits::VIEWPORT_SLOTS;
use crate::draw::shared::{DrawState, Primitives, RecordArena, SUB_PIXELS, Vertex, Vertices};
use crate::kernel::abi::{Interpolants, Outline, Primitive, PrimitiveFlags, SetupCall, Shape, outcode};
use crate::kernel::tile::BLOCK_SIZE;
use crate::kernel::varyings::Component;
use crate::raster::{Bins, Bounds};
use crate::simd::{Simd, SimdLevel, Unrolled, Vectorized};

/// Sets up the primitives of one draw and one view, and adds them to a worker's bins.
pub struct Rasterizer<'a> {
    pub state: &'a DrawState,
    pub scissors: &'a [Bounds],
    /// The draw's index in its segment.
    pub draw: u32,
    pub view: u32,
    pub bins: &'a mut Bins,
    /// The memory for the records of the vertices that clipping makes.
    pub records: RecordArena<'a>,
    /// How many primitives were not wholly outside one plane.
    pub survivors: usize,
    /// The stipple counter `s` of "Line Stipple" after the last line, for a strip that goes on from there.
    pub stipple_counter: f64,
}

/// A primitive as it was assembled. One clipped primitive may become several shapes.
#[derive(Clone, Copy)]
pub struct SourcePrimitive<'a> {
    /// The vertices, with the provoking one first. A point or a line repeats it.
    pub vertices: [Vertex<'a>; 3],
    id: u32,
    layer: u32,
    viewport: usize,
    pub scissor: Bounds,
    back_facing: bool,
    depth_bias: f32,
}

impl SourcePrimitive<'_> {
    #[inline(always)]
    fn corners(&self) -> [ScreenCorner; 3] {
        [0, 1, 2].each(|index| ScreenCorner {
            window: self.vertices[index].head().window,
            weights: [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]][index],
        })
    }

    fn needs_clipping(&self) -> bool {
        self.vertices.iter().fold(0, |any, vertex| any | vertex.outcode) & outcode::CLIPPED != 0
    }

    /// Says whether the first vertex is over [`SetupCall::DEEP`] times as far as another.
    #[inline(always)]
    fn is_deep(&self) -> bool {
        let [first, second, third] = self.vertices.each(|vertex| vertex.head().window.inverse_w);
        second.max(third) > first * SetupCall::DEEP
    }
}

impl Vectorized<&Primitives<'_>> for Rasterizer<'_> {
    type Output = usize;

    const MAX_REGISTER_BITS: u32 = 256;

    /// This is plain Rust, of which the optimiser puts the four planes of a primitive in one vector.
    #[inline(always)]
    fn run<S: Simd>(&mut self, _: S, primitives: &Primitives<'_>) -> usize {
        self.draw_each(primitives)
    }
}

impl Rasterizer<'_> {
    /// Draws primitives until the bins are full, but at least one, and says how many.
    pub fn draw(&mut self, primitives: &Primitives<'_>, simd: SimdLevel) -> usize {
        simd.dispatch(self, primitives)
    }

    #[inline(always)]
    fn draw_each(&mut self, primitives: &Primitives<'_>) -> usize {
        let (vertices, slots) = (&primitives.vertices, primitives.slots);
        let last = self.state.rasterization.provoking_vertex == vk::ProvokingVertexModeEXT::LAST_VERTEX;
        let id = |index: usize| primitives.id(index);
        match primitives.size {
            1 => {
                for (index, &slot) in slots.iter().enumerate() {
                    if self.bins.is_full() && index > 0 {
                        return index;
                    }
                    if let Some(source) =
                        self.source(vertices, [slot; 3], id(index)).filter(|source| !source.needs_clipping())
                    {
                        self.point(&source);
                    }
                }
            }
            2 => {
                for (index, &[start, end]) in slots.as_chunks().0.iter().enumerate() {
                    if self.bins.is_full() && index > 0 {
                        return index;
                    }
                    if primitives.continues.get(index) != Some(&true) {
                        self.stipple_counter = 0.0;
                    }
                    let (slots, order) =
                        if last { ([end, start, end], [1, 0]) } else { ([start, end, start], [0, 1]) };
                    let Some(source) = self.source(vertices, slots, id(index)) else { continue };
                    let mut counter = self.stipple_counter;
                    if source.needs_clipping() || source.is_deep() {
                        self.clipped_line(&source, order, &mut counter);
                    } else {
                        self.line(&source, order.each(|vertex| source.corners()[vertex]), &mut counter);
                    }
                    self.stipple_counter = counter;
                }
            }
            _ => {
                for index in 0..slots.len() / 3 {
                    if self.bins.is_full() && index > 0 {
                        return index;
                    }
                    self.draw_triangle(primitives, index);
                }
            }
        }
        primitives.count() as usize
    }

    #[inline(never)]
    fn clipped_line(&mut self, source: &SourcePrimitive<'_>, order: [usize; 2], stipple_counter: &mut f64) {
        if let [start, end] = self.clipper(source).clip(&order)[..] {
            self.rebased_line(source, [start, end], stipple_counter);
        }
    }

    #[inline(never)]
    fn rebased_line(
        &mut self,
        source: &SourcePrimitive<'_>,
        ends: [ClippedCorner; 2],
        stipple_counter: &mut f64,
    ) {
        let (source, ends) = self.rebase(source, ends);
        self.line(&source, ends, stipple_counter);
    }

    #[inline(never)]
    pub fn draw_clipped(&mut self, primitives: &Primitives<'_>, index: usize) {
        self.draw_triangle(primitives, index);
    }

    #[inline(always)]
    fn draw_triangle(&mut self, primitives: &Primitives<'_>, index: usize) {
        let [a, b, c] = primitives.slots.as_chunks().0[index];
        // Rotating keeps the winding.
        let last = self.state.rasterization.provoking_vertex == vk::ProvokingVertexModeEXT::LAST_VERTEX;
        let slots = if last { [c, a, b] } else { [a, b, c] };
        if let Some(source) = self.source(&primitives.vertices, slots, primitives.id(index)) {
            self.triangle(source);
        }
    }

    /// Looks a primitive up, unless it lies wholly outside one plane, or in a layer or a viewport that does not exist.
    #[inline(always)]
    fn source<'a>(
        &mut self,
        vertices: &'a Vertices<'_>,
        slots: [u32; 3],
        id: u32,
    ) -> Option<SourcePrimitive<'a>> {
        let vertices = [vertices.get(slots[0]), vertices.get(slots[1]), vertices.get(slots[2])];
        if vertices[0].outcode & vertices[1].outcode & vertices[2].outcode != 0 {
            return None;
        }
        self.survivors += 1;
        let id = vertices[0].word(Component::PRIMITIVE_ID).unwrap_or(id);
        let layer = vertices[0].word(Component::LAYER).filter(|_| !self.state.multiview).unwrap_or(self.view);
        let viewport = vertices[0].word(Component::VIEWPORT_INDEX).unwrap_or(0) as usize % VIEWPORT_SLOTS;
        (layer < self.state.layers).then_some(SourcePrimitive {
            vertices,
            id,
            layer,
            viewport,
            scissor: *self.scissors.get(viewport)?,
            back_facing: false,
            depth_bias: 0.0,
        })
    }

    fn clipper<'a>(&'a self, source: &SourcePrimitive<'a>) -> Clipper<'a> {
        Clipper { state: self.state, viewport: source.viewport, vertices: source.vertices }
    }

    /// Decides which way a polygon faces, and whether it survives culling.
    #[inline(always)]
    fn orient(&self, source: &mut SourcePrimitive<'_>, area: i64) -> bool {
        source.back_facing = planes::is_back_facing(self.state, area);
        !planes::is_culled(self.state, source.back_facing)
    }

    #[inline(always)]
    fn triangle(&mut self, mut source: SourcePrimitive<'_>) {
        let state = &self.state.rasterization;
        if source.needs_clipping() || source.is_deep() || state.polygon_mode != vk::PolygonMode::FILL {
            return self.polygon(source);
        }
        let corners = source.corners();
        let positions = corners.each(|corner| corner.window.xy);
        let area = planes::area(positions);
        if area == 0 && self.state.keeps_degenerate() {
            return self.polygon(source);
        }
        if area == 0 || !self.orient(&mut source, area) {
            return;
        }
        let Some(bounds) = planes::bounds(self.state, source.scissor, positions) else { return };
        if state.depth_bias_enable {
            source.depth_bias = planes::depth_bias(self.state, &corners, area);
        }
        self.bins.add(self.primitive(&source, &corners, area, bounds, self.state.triangle));
    }

    #[inline(never)]
    fn polygon(&mut self, mut source: SourcePrimitive<'_>) {
        let polygon = self.clipper(&source).clip(&[0, 1, 2]);
        let fan = (2..polygon.len()).map(|last| {
            let corners = [polygon[0], polygon[last - 1], polygon[last]];
            (corners, planes::area(corners.each(|clipped| clipped.corner.window.xy)))
        });
        let total = fan.clone().map(|(_, area)| area).sum();
        let Some((largest, largest_area)) = fan.clone().max_by_key(|(_, area)| area.abs()) else { return };
        let (largest_clipped, largest) = (largest, largest.each(|clipped| clipped.corner));
        if !self.orient(&mut source, total) {
            return;
        }
        if self.state.rasterization.depth_bias_enable {
            source.depth_bias = planes::depth_bias(self.state, &largest, largest_area);
        }
        match self.state.rasterization.polygon_mode {
            vk::PolygonMode::POINT => {
                let state = self.state;
                let inside = polygon
                    .iter()
                    .map(|clipped| clipped.corner)
                    .filter(|corner| state.is_in_viewport(source.viewport, corner.window.xy));
                inside.for_each(|corner| self.corner_point(&source, corner));
            }
            vk::PolygonMode::LINE => {
                let mut stipple_counter = 0.0;
                for start in 0..polygon.len() {
                    let ends = [polygon[start], polygon[(start + 1) % polygon.len()]];
                    self.rebased_line(&source, ends, &mut stipple_counter);
                }
            }
            // One that needs clipping is culled instead.
            vk::PolygonMode::FILL_RECTANGLE_NV if source.needs_clipping() => {}
            vk::PolygonMode::FILL_RECTANGLE_NV => {
                let [[left, right], [top, bottom]] = [0, 1].each(|axis| {
                    let [a, b, c] = largest.map(|corner| corner.window.xy[axis]);
                    [a.min(b).min(c), a.max(b).max(c)]
                });
                if let Some(primitive) =
                    self.shaped(&source, &largest, total, [[left, top], [right, top], [right, bottom]])
                {
                    self.bins.add(primitive);
                }
            }
            _ if self.state.estimate.is_some() => {
                self.conservative_polygon(&source, &polygon, (total != 0).then_some(largest_clipped))
            }
            // Snapping may have flattened or flipped a sliver of the fan.
            _ => {
                for (corners, area) in fan.filter(|(_, area)| area.signum() * total.signum() > 0) {
                    let positions = corners.each(|clipped| clipped.corner.window.xy);
                    if let Some(bounds) = planes::bounds(self.state, source.scissor, positions) {
                        let (source, corners) = self.rebase(&source, corners);
                        self.bins.add(self.primitive(&source, &corners, area, bounds, Shape::Triangle));
                    }
                }
            }
        }
    }

    #[inline(always)]
    pub fn parallelogram(
        &self,
        source: &SourcePrimitive<'_>,
        corners: [ScreenCorner; 3],
    ) -> Option<Primitive> {
        let shape = corners.each(|corner| corner.window.xy);
        self.shaped(source, &corners, planes::area(shape), shape)
    }

    /// A parallelogram of one shape, with the planes of other corners, whose area is given.
    #[inline(always)]
    pub fn shaped(
        &self,
        source: &SourcePrimitive<'_>,
        corners: &[ScreenCorner; 3],
        area: i64,
        shape: [[i32; 2]; 3],
    ) -> Option<Primitive> {
        let (bounds, shape_area) =
            (planes::bounds(self.state, source.scissor, planes::parallelogram(shape))?, planes::area(shape));
        if area == 0 || shape_area == 0 {
            return None;
        }
        Some(Primitive {
            outline: Outline::of_corners(planes::clockwise(shape, shape_area)),
            ..self.primitive(source, corners, area, bounds, self.state.parallelogram)
        })
    }

    #[inline(always)]
    pub fn primitive(
        &self,
        source: &SourcePrimitive<'_>,
        corners: &[ScreenCorner; 3],
        area: i64,
        bounds: [u16; 4],
        shape: Shape,
    ) -> Primitive {
        let mut primitive = self.without_planes(source, bounds, shape);
        planes::set_up(&mut primitive, corners, area, source.depth_bias);
        primitive
    }

    /// Starts a primitive, with all but its outline and its planes.
    #[inline(always)]
    pub fn without_planes(&self, source: &SourcePrimitive<'_>, bounds: [u16; 4], shape: Shape) -> Primitive {
        let target = (source.layer | (source.viewport as u32) << PrimitiveFlags::LAYER_BITS) as u16;
        Primitive {
            bounds,
            origin: [0, 1].each(|axis| bounds[axis] & !(BLOCK_SIZE as u16 - 1)),
            flags: PrimitiveFlags { back_facing: source.back_facing, shape, target },
            draw: self.draw,
            id: source.id,
            vertices: source.vertices.each(Vertex::record_ptr),
            interpolants: Interpolants::of_vertices(
                [1, 2].each(|index| source.vertices[index].head().position[3]),
            ),
            ..Primitive::default()
        }
    }
}

/// Half of a width or a size, in sub-pixels. A NaN gives the least.
pub fn half_size(size: f32, [least, greatest]: [f32; 2]) -> i32 {
    (if size >= least { size.min(greatest) } else { least } * (SUB_PIXELS / 2.0) + 0.5) as i32
}
