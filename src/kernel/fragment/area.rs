//! The fragment area of a fragment that has several pixels, and the coverage indices of its samples.

use std::mem::offset_of;

use super::coverage::Locations;
use crate::jit::ir::Unary;
use crate::jit::{Builder, Val};
use crate::kernel::abi::{FragmentArgs, TileHead};
use crate::kernel::{AbiStruct, argument};

/// The size that all the fragments of one call have.
#[derive(Clone, Copy)]
pub struct FragmentSize<'b> {
    /// The logarithms of the width and the height, which are uniform.
    pub logarithms: [Val<'b>; 2],
    /// The samples in each pixel.
    samples: u32,
}

impl<'b> FragmentSize<'b> {
    pub fn load(builder: &'b Builder, samples: u32) -> Self {
        let head = AbiStruct(argument(builder, offset_of!(FragmentArgs, tile)));
        let logarithms = [0, 4].map(|axis| head.int(offset_of!(TileHead, fragment_logarithms) + axis));
        FragmentSize { logarithms, samples }
    }

    fn sides(self) -> [Val<'b>; 2] {
        self.logarithms.map(|logarithm| logarithm.like(1) << logarithm)
    }

    pub fn pixels(self) -> Val<'b> {
        self.sides()[0] << self.logarithms[1]
    }

    /// The value of `ShadingRateKHR`.
    pub fn code(self) -> Val<'b> {
        self.logarithms[0] << 2 | self.logarithms[1]
    }

    /// The centre of a fragment, from its corner.
    pub fn centre(self) -> [Val<'b>; 2] {
        self.sides().map(|side| side.to_float() * 0.5)
    }

    /// The x and the y of the item with this index, in rows that are as long as a fragment is wide.
    pub fn in_rows(self, index: Val<'b>) -> [Val<'b>; 2] {
        [index & (self.sides()[0] - 1), index >> self.logarithms[0]]
    }

    /// The coverage index of the first sample of a pixel. The last pixel of a fragment has the first indices.
    pub fn first_index(self, pixel: [Val<'b>; 2]) -> Val<'b> {
        let [x, y] = [0, 1].map(|axis| pixel[axis] & (self.sides()[axis] - 1));
        (self.pixels() - 1 - x - (y << self.logarithms[0])) * self.samples
    }

    /// The pixel that has a coverage index, counted from the fragment's corner. Indices past the last begin again.
    fn pixel_of(self, index: Val<'b>) -> [Val<'b>; 2] {
        self.in_rows(!(index >> self.samples.ilog2()) & (self.pixels() - 1))
    }

    /// The place of the sample that has a coverage index, from the fragment's corner.
    pub fn place_of(self, index: Val<'b>, locations: Locations<'b>) -> [Val<'b>; 2] {
        let (pixel, in_pixel) = (self.pixel_of(index), locations.of(index & (self.samples - 1)));
        [0, 1].map(|axis| pixel[axis].to_float() + in_pixel[axis])
    }
}

/// The fragment of several pixels in each lane.
#[derive(Clone, Copy)]
pub struct FragmentArea<'b> {
    pub size: FragmentSize<'b>,
    /// The samples that are covered before any test, as a `SampleMask`.
    pub mask: Val<'b>,
}

impl<'b> FragmentArea<'b> {
    fn first_covered(self) -> Val<'b> {
        (!self.mask & (self.mask - 1)).unary(Unary::CountOnes)
    }

    /// A place inside both the fragment and the primitive: the centre if every sample is covered, and otherwise a covered
    /// sample. The samples of several pixels need not surround the centre if their locations are custom.
    pub fn centroid(self, locations: Locations<'b>) -> [Val<'b>; 2] {
        let whole = self.mask.like(u32::MAX) >> (self.mask.like(32) - self.size.pixels() * self.size.samples);
        let takes_sample = match locations.is_custom {
            true => self.mask.ne(0),
            false => self.mask.ne(0) & self.mask.ne(whole),
        };
        let (sample, centre) = (self.size.place_of(self.first_covered(), locations), self.size.centre());
        [0, 1].map(|axis| takes_sample.select(sample[axis], centre[axis]))
    }
}
