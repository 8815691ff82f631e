//! Coverage masks, sample locations, and the samples that an invocation stands for.

use std::mem::offset_of;

use super::{FragmentKey, Quads};
use crate::jit::{Builder, Val};
use crate::kernel::abi::StateData;
use crate::kernel::tile::{packed_locations, standard_locations};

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
}

/// The places where the samples of a pixel lie.
#[derive(Clone, Copy)]
pub struct Locations<'b> {
    samples: u32,
    pub is_custom: bool,
    packed: [Val<'b>; 2],
}

impl<'b> Locations<'b> {
    pub fn new(quads: &Quads<'b>, key: &FragmentKey) -> Self {
        let samples = key.layout.samples;
        let packed = match key.custom_locations {
            true => [0, 4].map(|axis| quads.state.int(offset_of!(StateData, sample_locations) + axis)),
            false => packed_locations(standard_locations(samples)).map(|word| quads.builder.int(word)),
        };
        Locations { samples, is_custom: key.custom_locations, packed }
    }

    pub fn of(self, sample: Val<'b>) -> [Val<'b>; 2] {
        if self.samples == 1 {
            return [sample.builder().float(0.5); 2];
        }
        self.packed.map(|word| (word >> (sample << 2) & 15).to_float() * (1.0 / 16.0))
    }

    /// A place inside both the pixel and the primitive: the first covered sample, or the centre if every sample is
    /// covered. Custom locations need not surround the centre, so they always give a sample.
    pub fn centroid(self, covered: Coverage<'b>) -> [Val<'b>; 2] {
        let (builder, samples) = (covered.0.builder(), self.samples);
        let takes_sample = match self.is_custom {
            true => covered.is_covered(),
            false => covered.is_covered() & covered.0.ne(Coverage::whole(builder, samples).0),
        };
        let first = (1..samples).rev().fold(builder.int(samples - 1), |later, next| {
            covered.has(builder.int(next - 1)).select(builder.int(next - 1), later)
        });
        self.of(first).map(|axis| takes_sample.select(axis, 0.5))
    }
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
