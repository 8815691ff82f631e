//! Coverage masks, and the samples that an invocation stands for.

use crate::jit::{Builder, Val};
use crate::kernel::tile::sample_locations;

/// The covered samples of each lane's pixel. Sample `s` is bit `4 * s`, as it comes from the rasterizer, and the bits
/// between mean nothing.
#[derive(Clone, Copy)]
pub struct Coverage<'b>(pub Val<'b>);

const SAMPLE_BITS: u32 = 0x1111_1111;

impl<'b> Coverage<'b> {
    /// Takes each pixel's part from the coverage of a whole quad, which each of its lanes holds.
    pub fn of_quad(quad: Val<'b>) -> Self {
        Coverage(quad >> (quad.builder().lane_index() & 3) & SAMPLE_BITS)
    }

    pub fn whole(builder: &'b Builder, samples: u32) -> Self {
        Coverage(builder.int(SAMPLE_BITS >> (32 - 4 * samples)))
    }

    /// Converts a `SampleMask` to a coverage.
    pub fn of_mask(mask: Val<'b>, samples: u32) -> Self {
        Coverage((0..samples).fold(mask.like(0), |bits, sample| bits | (mask >> sample & 1) << (4 * sample)))
    }

    /// Covers as many samples as the alpha comes nearest to.
    pub fn of_alpha(alpha: Val<'b>, samples: u32) -> Self {
        let count = (alpha.clamp(0.0, 1.0) * samples).to_nearest_int();
        // In two steps, since eight samples would shift by the whole width.
        Coverage((count.like(1) << (count + count) << (count + count)) - 1)
    }

    /// Gives the coverage as a `SampleMask`.
    pub fn mask(self, samples: u32) -> Val<'b> {
        (0..samples).fold(self.0.like(0), |mask, sample| mask | (self.0 >> (4 * sample) & 1) << sample)
    }

    pub fn and(self, other: Self) -> Self {
        Coverage(self.0 & other.0)
    }

    fn bit(sample: Val<'b>) -> Val<'b> {
        sample.like(1) << (sample << 2)
    }

    pub fn only(self, sample: Val<'b>) -> Self {
        Coverage(self.0 & Self::bit(sample))
    }

    pub fn without(self, sample: Val<'b>) -> Self {
        Coverage(self.0 & !Self::bit(sample))
    }

    pub fn has(self, sample: Val<'b>) -> Val<'b> {
        self.only(sample).is_covered()
    }

    pub fn is_covered(self) -> Val<'b> {
        self.0.ne(0)
    }

    /// A place inside both the pixel and the primitive: the centre, or else the first covered sample.
    pub fn centroid(self, samples: u32) -> [Val<'b>; 2] {
        let builder = self.0.builder();
        let partial = self.is_covered() & self.0.ne(Self::whole(builder, samples).0);
        let first = (1..samples).rev().fold(builder.int(samples - 1), |later, next| {
            self.has(builder.int(next - 1)).select(builder.int(next - 1), later)
        });
        location(first, samples).map(|axis| partial.select(axis, 0.5))
    }
}

/// Gives the place where a sample lies in its pixel.
pub fn location(sample: Val<'_>, samples: u32) -> [Val<'_>; 2] {
    if samples == 1 {
        return [sample.builder().float(0.5); 2];
    }
    [0, 1].map(|axis| {
        let table = sample_locations(samples)
            .iter()
            .rev()
            .fold(0, |table, place| table << 4 | u32::from(place[axis]));
        (sample.like(table) >> (sample << 2) & 15).to_float() * (1.0 / 16.0)
    })
}

/// The samples that one invocation of the shader is for.
#[derive(Clone, Copy)]
pub enum Samples<'b> {
    All(u32),
    /// The invocation is for one sample, whose index is uniform.
    One(Val<'b>),
}

impl<'b> Samples<'b> {
    pub fn for_each(self, builder: &'b Builder, body: impl FnOnce(Val<'b>)) {
        match self {
            Samples::One(sample) => body(sample),
            Samples::All(1) => body(builder.int(0)),
            Samples::All(count) => builder.count(builder.int(0), builder.int(count), 1, body),
        }
    }
}
