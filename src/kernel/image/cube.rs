//! Cube maps: face selection, and filtering across the edges of faces.

use crate::jit::{Type, Val};

/// The face that a direction points at.
#[derive(Clone, Copy)]
pub struct Face<'b> {
    /// Whether z is the major axis, and if it is not, whether y is.
    along_z: Val<'b>,
    along_y: Val<'b>,
    /// The sign bit of the major coordinate.
    sign: Val<'b>,
}

fn flip<'b>(value: Val<'b>, sign: Val<'b>) -> Val<'b> {
    (value.bits() ^ sign).bitcast(Type::F32)
}

impl<'b> Face<'b> {
    pub fn of([x, y, z]: [Val<'b>; 3]) -> Self {
        let (along_z, along_y) = (z.abs().ge(x.abs().max(y.abs())), y.abs().ge(x.abs()));
        Face { along_z, along_y, sign: along_z.select(z, along_y.select(y, x)).bits() & i32::MIN }
    }

    /// The face's number, in the order +X, -X, +Y, -Y, +Z, -Z.
    pub fn index(self) -> Val<'b> {
        let sign = self.sign;
        self.along_z.select(sign.like(4), self.along_y.select(sign.like(2), 0)) + (sign >> 31)
    }

    /// The coordinates `sc`, `tc` and `|rc|` of "Cube Map Face Selection". They are linear in the direction, so they serve gradients too.
    fn axes(self, [x, y, z]: [Val<'b>; 3]) -> [Val<'b>; 3] {
        let Face { along_z, along_y, sign } = self;
        [
            along_z.select(flip(x, sign), along_y.select(x, flip(-z, sign))),
            along_z.select(-y, along_y.select(flip(z, sign), -y)),
            flip(along_z.select(z, along_y.select(y, x)), sign),
        ]
    }

    /// The inverse of [`Face::axes`].
    fn direction(self, s: Val<'b>, t: Val<'b>, major: Val<'b>) -> [Val<'b>; 3] {
        let Face { along_z, along_y, sign } = self;
        let major = flip(major, sign);
        [
            along_z.select(flip(s, sign), along_y.select(s, major)),
            along_z.select(-t, along_y.select(major, -t)),
            along_z.select(major, along_y.select(flip(t, sign), flip(-s, sign))),
        ]
    }

    /// Normalised coordinates on the face.
    pub fn coordinates(self, direction: [Val<'b>; 3]) -> [Val<'b>; 2] {
        let [s, t, major] = self.axes(direction);
        [s, t].map(|axis| axis.fma(major.like(0.5) / major, 0.5))
    }

    /// How [`Face::coordinates`] change with the direction.
    pub fn gradient(self, direction: [Val<'b>; 3], change: [Val<'b>; 3]) -> [Val<'b>; 2] {
        let ([s, t, major], [ds, dt, d_major]) = (self.axes(direction), self.axes(change));
        let half_inverse = major.like(0.5) / major;
        let relative = -(d_major + d_major) * half_inverse;
        [s.fma(relative, ds) * half_inverse, t.fma(relative, dt) * half_inverse]
    }

    /// The face and the texel that lie behind a texel at most one step off this face. Past a corner it is one of the
    /// three texels that meet there.
    ///
    /// In half texels from the cube's centre, a face lies at `size` and the centres of its texels at odd or even
    /// numbers below that. Folding a texel over the edge is then exact, however large the cube is.
    pub fn cross_edge(self, texel: [Val<'b>; 2], size: Val<'b>) -> (Val<'b>, [Val<'b>; 2]) {
        let [s, t] = texel.map(|index| (index + index + 1 - size).to_float());
        let last = (size - 1).to_float();
        // A texel on the face stays on it. One that is off it has a coordinate past `size`, which picks the next face.
        let direction = self.direction(s, t, size.to_float());
        let face = Face::of(direction);
        let [s, t, _] = face.axes(direction);
        (face.index(), [s, t].map(|axis| (axis.clamp(-last, last) + last).to_int() >> 1))
    }
}
