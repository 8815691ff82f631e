//! Primitive clipping, against the guard band, the depth planes and the clip distances.
//!
//! Only positions are clipped. A new corner remembers the weights of the primitive's own vertices, from which
//! [`super::rebase`] gives it attributes.

use smallvec::SmallVec;

use super::planes::ScreenCorner;
use crate::draw::shared::{DrawState, GUARD_BAND, SUB_PIXELS, Vertex};
use crate::kernel::DepthClip;
use crate::kernel::abi::{WindowPosition, outcode};
use crate::kernel::varyings::Component;

/// What clipping leaves of a primitive.
pub type Polygon = SmallVec<[ClippedCorner; 12]>;

/// A corner of what clipping leaves of a primitive.
#[derive(Clone, Copy)]
pub struct ClippedCorner {
    pub corner: ScreenCorner,
    /// The weights of the primitive's three vertices, in clip space.
    pub weights: [f64; 3],
    pub w: f64,
}

/// A corner in clip space, while its polygon is being clipped.
#[derive(Clone, Copy)]
struct ClipPoint {
    position: [f64; 4],
    weights: [f64; 3],
    /// The vertex of the primitive that this point is, unless clipping made it.
    vertex: Option<usize>,
}

/// One primitive, with the state that decides the planes which it is clipped against.
pub struct Clipper<'a> {
    pub state: &'a DrawState,
    pub viewport: usize,
    pub vertices: [Vertex<'a>; 3],
}

impl Clipper<'_> {
    /// Clips the triangle, or the line between two of its vertices. Nothing is left of one that is not finite.
    pub fn clip(&self, order: &[usize]) -> Polygon {
        let mut points: SmallVec<[ClipPoint; 12]> = order.iter().map(|&vertex| self.point(vertex)).collect();
        if !points.iter().flat_map(|point| point.position).all(f64::is_finite) {
            return Polygon::new();
        }
        let planes =
            self.vertices.iter().fold(0, |planes, vertex| planes | vertex.outcode) & outcode::CLIPPED;
        for plane in (0..u32::BITS).filter(|plane| planes >> plane & 1 != 0) {
            let mut kept = SmallVec::new();
            for (index, &from) in points.iter().enumerate() {
                let to = points[(index + 1) % points.len()];
                let distances = [from, to].map(|point| self.distance(plane, &point));
                if distances.iter().any(|distance| distance.is_nan()) {
                    return Polygon::new();
                }
                kept.extend((distances[0] >= 0.0).then_some(from));
                // A line has one edge. Each crossing is computed from the inside, so triangles that share an edge agree.
                match distances.map(|distance| distance >= 0.0) {
                    _ if order.len() == 2 && index == 1 => {}
                    [true, false] => kept.push(crossing(from, to, distances[0], distances[1])),
                    [false, true] => kept.push(crossing(to, from, distances[1], distances[0])),
                    _ => {}
                }
            }
            points = kept;
        }
        let clipped = |point: &ClipPoint| ClippedCorner {
            corner: self.corner(point),
            weights: point.weights,
            w: point.position[3],
        };
        points.iter().map(clipped).collect()
    }

    fn point(&self, vertex: usize) -> ClipPoint {
        let weights = std::array::from_fn(|index| f64::from(u8::from(index == vertex)));
        ClipPoint {
            position: self.vertices[vertex].head().position.map(f64::from),
            weights,
            vertex: Some(vertex),
        }
    }

    /// Gives a point's distance from the plane that a bit of the outcode stands for. It is negative only outside.
    fn distance(&self, plane: u32, point: &ClipPoint) -> f64 {
        let [.., z, w] = point.position;
        match plane {
            ..outcode::NEAR => {
                let side = (plane - outcode::GUARD_BAND) as usize;
                let beyond =
                    point.position[side / 2] - f64::from(self.state.data.guard_band[side][self.viewport]) * w;
                if side.is_multiple_of(2) { beyond } else { -beyond }
            }
            outcode::NEAR if self.state.depth_clip == DepthClip::NegativeOneToOne => z + w,
            outcode::NEAR => z,
            outcode::FAR => w - z,
            outcode::EYE => w - f64::from(outcode::LEAST_W),
            _ => {
                let component = Component::CLIP_DISTANCE.element(plane - outcode::CLIP_DISTANCES);
                let weighted = self.vertices.iter().zip(point.weights).filter(|&(_, weight)| weight != 0.0);
                weighted
                    .map(|(vertex, weight)| weight * f64::from(vertex.float(component).unwrap_or(0.0)))
                    .sum()
            }
        }
    }

    fn corner(&self, point: &ClipPoint) -> ScreenCorner {
        let weights = [point.weights[1] as f32, point.weights[2] as f32];
        // A vertex that needed no clipping keeps the position that it has in its other primitives.
        if let Some(vertex) = point
            .vertex
            .map(|vertex| self.vertices[vertex])
            .filter(|vertex| vertex.outcode & outcode::CLIPPED == 0)
        {
            return ScreenCorner { window: vertex.head().window, weights };
        }
        let (data, w) = (&self.state.data, point.position[3].max(outcode::LEAST_W.into()));
        let [x, y, z] = [0, 1, 2].map(|axis| {
            point.position[axis] / w * f64::from(data.scale[axis][self.viewport])
                + f64::from(data.offset[axis][self.viewport])
        });
        let [least, greatest] = GUARD_BAND.map(|end| (end * SUB_PIXELS) as i32);
        let xy = [x, y].map(|axis| (axis.round_ties_even() as i32).clamp(least, greatest));
        ScreenCorner { window: WindowPosition { xy, z: z as f32, inverse_w: w.recip() as f32 }, weights }
    }
}

fn crossing(inside: ClipPoint, outside: ClipPoint, near: f64, far: f64) -> ClipPoint {
    let along = near / (near - far);
    let mix = |from: f64, to: f64| from + along * (to - from);
    ClipPoint {
        position: std::array::from_fn(|axis| mix(inside.position[axis], outside.position[axis])),
        weights: std::array::from_fn(|index| mix(inside.weights[index], outside.weights[index])),
        vertex: None,
    }
}
