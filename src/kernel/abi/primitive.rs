//! A primitive as set-up leaves it for the rasterizer and the fragment kernel.

use super::pointer::RawPtr;

/// A linear function of the position relative to [`Primitive::origin`], in pixels.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct PlaneEquation {
    pub dx: f32,
    pub dy: f32,
    pub at_origin: f32,
}

/// A point, a line or a triangle, set up for rasterization.
///
/// Attributes have no planes of their own: the fragment kernel weighs the three vertices. Set-up then costs the
/// same however many attributes there are. The kernel loads 16 bytes at a time, so each plane shares its row with
/// one more word.
#[repr(C, align(64))]
#[derive(Clone, Copy, Default)]
pub struct Primitive {
    pub outline: Outline,
    /// The pixels that may be covered: the least x and y, and then one past the greatest.
    pub bounds: [u16; 4],
    pub depth: PlaneEquation,
    pub flags: PrimitiveFlags,
    /// The draw's index in its segment.
    pub draw: u32,
    pub id: u32,
    /// The records of the vertices. The first has the flat attributes.
    pub vertices: [RawPtr<u32>; 3],
    pub interpolants: Interpolants,
    pub inverse_w: PlaneEquation,
    /// The corner of a pixel at or before every quad of the primitive.
    pub origin: [u16; 2],
}

/// Where a primitive lies: a coverage mask if its shape is [`Shape::Small`], a list of corners if it is
/// [`Shape::ConservativePolygon`], and otherwise three corners.
#[repr(transparent)]
#[derive(Clone, Copy, Default)]
pub struct Outline([[i32; 2]; 3]);

impl Outline {
    /// Which word of an outline a coverage mask takes.
    pub const COVERAGE_MASK_WORD: usize = 0;

    /// The corners are in sub-pixels, and go clockwise on the screen.
    #[inline(always)]
    pub fn of_corners(corners: [[i32; 2]; 3]) -> Self {
        Outline(corners)
    }

    #[inline(always)]
    pub fn corners(&self) -> [[i32; 2]; 3] {
        self.0
    }

    /// Refers to any number of corners, which are in sub-pixels and go clockwise on the screen.
    pub fn of_polygon(corners: &[[i32; 2]]) -> Self {
        Outline([bytemuck::cast(RawPtr::to_slice(corners)), [corners.len() as i32, 0], [0; 2]])
    }

    /// # Safety
    /// The outline comes from [`Outline::of_polygon`], with corners that are still alive.
    pub unsafe fn polygon(&self) -> &[[i32; 2]] {
        let first: RawPtr<[i32; 2]> = bytemuck::cast(self.0[0]);
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts(first.as_ptr(), self.0[1][0] as usize) }
    }

    /// The mask has bit `8 * y + x` for each covered pixel, counted from the corner of the primitive's bounds.
    #[inline(always)]
    pub fn set_coverage_mask(&mut self, mask: u32) {
        self.0.as_flattened_mut()[Self::COVERAGE_MASK_WORD] = mask as i32;
    }

    #[inline(always)]
    pub fn coverage_mask(&self) -> u32 {
        self.0.as_flattened()[Self::COVERAGE_MASK_WORD] as u32
    }
}

/// The two functions that the fragment kernel interpolates a primitive's inputs with.
///
/// In a triangle they are the weights of the second and the third vertex. A point has neither vertex, and keeps its
/// `PointCoord` here. A line has no third vertex, and a smooth one keeps in its place the distance from its middle.
#[repr(transparent)]
#[derive(Clone, Copy, Default)]
pub struct Interpolants([Weight; 2]);

impl Interpolants {
    /// Which of the two is a smooth line's distance. Its `w` is the distance where the line has faded out.
    pub const LINE_DISTANCE: usize = 1;

    /// Takes the `w` of the second and the third vertex. Their planes come with [`Interpolants::set_weights`].
    #[inline(always)]
    pub fn of_vertices([second, third]: [f32; 2]) -> Self {
        Interpolants([
            Weight { over_w: PlaneEquation::default(), w: second },
            Weight { over_w: PlaneEquation::default(), w: third },
        ])
    }

    /// Takes the x and the y of a point's `PointCoord`.
    #[inline(always)]
    pub fn of_point_coord([x, y]: [PlaneEquation; 2]) -> Self {
        Interpolants([Weight { over_w: x, w: 1.0 }, Weight { over_w: y, w: 1.0 }])
    }

    /// Sets the [`Weight::over_w`] of the second and the third vertex.
    #[inline(always)]
    pub fn set_weights(&mut self, [second, third]: [PlaneEquation; 2]) {
        (self.0[0].over_w, self.0[1].over_w) = (second, third);
    }

    /// Sets the distance from the middle of a smooth line, and the distance where it has faded out. Both are in pixels.
    #[inline(always)]
    pub fn set_line_distance(&mut self, distance: PlaneEquation, faded: f32) {
        self.0[Self::LINE_DISTANCE] = Weight { over_w: distance, w: faded };
    }

    #[cfg(test)]
    pub fn weights(&self) -> [Weight; 2] {
        self.0
    }
}

/// The barycentric weight of one vertex across a primitive.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Weight {
    /// The vertex's perspective-correct weight, divided by the fragment's w.
    pub over_w: PlaneEquation,
    /// The vertex's own w. Times the plane it gives the weight without perspective.
    pub w: f32,
}

/// The word of a [`Primitive`] that says what it is and where it is drawn.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct PrimitiveFlags {
    pub back_facing: bool,
    pub shape: Shape,
    /// The layer, with the viewport's index above [`PrimitiveFlags::LAYER_BITS`].
    pub target: u16,
}

/// What the [`Outline`] of a primitive stands for.
#[repr(u8)]
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Shape {
    #[default]
    Triangle,
    /// A parallelogram, whose fourth corner is opposite the second.
    Parallelogram,
    /// A Bresenham line: a parallelogram with no ends, which only its bounds cut. It covers whole pixels.
    Band,
    /// A triangle or a point within four by four pixels of one sample. Its outline is a coverage mask.
    Small,
    /// A triangle under conservative rasterization. It may have no area.
    ConservativeTriangle,
    /// A point or a line under conservative rasterization, with the outline of a [`Shape::Parallelogram`].
    ConservativeParallelogram,
    /// What clipping leaves of a triangle under conservative rasterization: a convex polygon, with no inner edges.
    ConservativePolygon,
}

impl PrimitiveFlags {
    pub const LAYER_BITS: u32 = 12;

    pub fn layer(self) -> u32 {
        u32::from(self.target) % (1 << Self::LAYER_BITS)
    }

    pub fn viewport(self) -> usize {
        usize::from(self.target >> Self::LAYER_BITS)
    }
}

/// Two by two pixels of one primitive: four lanes of a fragment kernel.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Quad {
    pub primitive: RawPtr<Primitive>,
    /// The quad's first pixel, counted from the tile's corner.
    pub position: [u8; 2],
    /// The bytes from the start of a plane of the tile to the quad. Its low bits may be [`Quad::INNER_PIXELS`].
    pub offset: u16,
    /// Bit `4 * sample + pixel` is set for each covered sample.
    pub coverage: u32,
}

impl Quad {
    /// These bits of the offset say which pixels lie wholly inside the primitive, where a kernel's key asks for that.
    pub const INNER_PIXELS: u16 = 0xf;
}

/// Blocks of four by four pixels in which one primitive covers every sample.
#[repr(C)]
pub struct BlockList {
    pub primitive: RawPtr<Primitive>,
    /// The index of each block in its tile.
    pub blocks: [u8; 256],
}

const _: () = assert!(size_of::<Primitive>() == 128 && size_of::<Quad>() == 16);
