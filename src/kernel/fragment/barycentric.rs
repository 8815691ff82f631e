//! The vertices of a primitive as "Barycentric Interpolation" numbers them.

use crate::jit::Val;

/// How the vertices that a shader names lie among those of a [`crate::kernel::abi::Primitive`], whose provoking
/// vertex comes first.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct VertexOrder {
    pub corners: u8,
    pub last_provokes: bool,
}

impl VertexOrder {
    /// The primitive's index of a vertex that the shader names. One that is missing is the last that there is.
    fn place(self, vertex: usize) -> usize {
        let corners = usize::from(self.corners.clamp(1, 3));
        (vertex.min(corners - 1) + usize::from(self.last_provokes)) % corners
    }

    /// Picks one of the values at the primitive's vertices.
    pub fn value<'b>(self, values: [Val<'b>; 3], vertex: Val<'b>) -> Val<'b> {
        let [first, second, third] = [0, 1, 2].map(|vertex| values[self.place(vertex)]);
        vertex.eq(0).select(first, vertex.eq(1).select(second, third))
    }

    /// Gives the weight of a vertex, from the primitive's interpolants. Those of missing vertices are not weights.
    pub fn weight<'b>(self, [second, third]: [Val<'b>; 2], vertex: usize) -> Val<'b> {
        let (zero, one) = (second.like(0.0), second.like(1.0));
        let weights = match self.corners {
            _ if vertex >= self.corners.into() => return zero,
            1 => return one,
            2 => [one - second, second, zero],
            _ => [one - second - third, second, third],
        };
        weights[self.place(vertex)]
    }
}
