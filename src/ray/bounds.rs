//! Axis-aligned boxes.

use bytemuck::{Pod, Zeroable};

/// A box. Each corner has a fourth lane that means nothing, so that its arithmetic is that of one short vector.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Aabb {
    pub low: [f32; 4],
    pub high: [f32; 4],
}

/// Gives the lesser of each pair of lanes, and that of `b` where either is a NaN.
#[inline(always)]
fn least(a: [f32; 4], b: [f32; 4]) -> [f32; 4] {
    std::array::from_fn(|lane| if a[lane] < b[lane] { a[lane] } else { b[lane] })
}

/// Gives the greater of each pair of lanes, and that of `b` where either is a NaN.
#[inline(always)]
fn greatest(a: [f32; 4], b: [f32; 4]) -> [f32; 4] {
    std::array::from_fn(|lane| if a[lane] > b[lane] { a[lane] } else { b[lane] })
}

impl Aabb {
    /// The box that holds nothing, and that no ray hits.
    pub const EMPTY: Self = Self { low: [f32::INFINITY; 4], high: [f32::NEG_INFINITY; 4] };

    #[inline(always)]
    pub fn new([x, y, z]: [f32; 3], high: [f32; 3]) -> Self {
        Self { low: [x, y, z, 0.0], high: [high[0], high[1], high[2], 0.0] }
    }

    #[inline(always)]
    pub fn of_point(point: [f32; 4]) -> Self {
        Self { low: point, high: point }
    }

    #[inline(always)]
    pub fn of_triangle([a, b, c]: [[f32; 3]; 3]) -> Self {
        Self::new(a, a).union(Self::new(b, b)).union(Self::new(c, c))
    }

    /// Gives the box round both. A NaN in `other` is passed over.
    #[inline(always)]
    pub fn union(self, other: Self) -> Self {
        Self { low: least(other.low, self.low), high: greatest(other.high, self.high) }
    }

    /// Whether a side has a negative length, or one that is a NaN.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        !(0..3).all(|axis| self.low[axis] <= self.high[axis])
    }

    /// Gives twice the centre.
    #[inline(always)]
    pub fn centroid(&self) -> [f32; 4] {
        std::array::from_fn(|lane| self.low[lane] + self.high[lane])
    }

    #[inline(always)]
    pub fn extent(&self) -> [f32; 4] {
        std::array::from_fn(|lane| self.high[lane] - self.low[lane])
    }

    /// Gives half the area of the surface, which the chance that a ray hits the box is proportional to.
    #[inline(always)]
    pub fn half_area(&self) -> f32 {
        let [x, y, z, _] = self.extent();
        x * (y + z) + y * z
    }

    /// Moves every coordinate into `-limit..=limit`. A NaN becomes one of the ends.
    #[inline(always)]
    pub fn clamped(self, limit: f32) -> Self {
        let clamp = |corner| least(greatest(corner, [-limit; 4]), [limit; 4]);
        Self { low: clamp(self.low), high: clamp(self.high) }
    }

    /// Grows the box by more than the rounding errors of a test of what it holds.
    ///
    /// The error of a vertex in ray space is proportional to its distance from the ray's origin, which is at most that of
    /// the hit plus the size of the box. The walk allows for the first part, and this for the second.
    #[inline]
    pub fn padded(self) -> Self {
        if self.is_empty() {
            return Self::EMPTY;
        }
        let finite = self.clamped(f32::MAX);
        let [x, y, z, _] = finite.extent();
        let margin = 8.0 * f32::EPSILON * x.max(y).max(z);
        Self {
            low: finite.low.map(|low| low - (margin + low.abs() * f32::EPSILON)),
            high: finite.high.map(|high| high + (margin + high.abs() * f32::EPSILON)),
        }
    }

    /// Gives a box round this one's image under the rows of an affine matrix, with a margin for the rounding of a ray that
    /// is taken the other way.
    pub fn transformed(self, rows: &[[f32; 4]; 3]) -> Self {
        let (finite, mut image) = (self.clamped(f32::MAX), Self::new([0.0; 3], [0.0; 3]));
        for (axis, row) in rows.iter().enumerate() {
            let translation = f64::from(row[3]);
            let (mut low, mut high, mut magnitude) = (translation, translation, translation.abs());
            for (column, &factor) in row[..3].iter().enumerate() {
                let [a, b] =
                    [finite.low, finite.high].map(|corner| f64::from(factor) * f64::from(corner[column]));
                (low, high, magnitude) = (low + a.min(b), high + a.max(b), magnitude + a.abs().max(b.abs()));
            }
            let margin = 8.0 * f64::from(f32::EPSILON) * magnitude;
            (image.low[axis], image.high[axis]) = ((low - margin) as f32, (high + margin) as f32);
        }
        image
    }
}
