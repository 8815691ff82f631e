//! "Fragment Shading Rates": the sizes of fragments, and how the three sources of a size combine.

use ash::vk::{self, FragmentShadingRateCombinerOpKHR as Combiner};

use crate::device::limits::{MAX_FRAGMENT_SAMPLES, MAX_FRAGMENT_SIZE};

/// The size of a fragment as SPIR-V encodes it: the logarithm of the height in the low two bits, and that of the width
/// in the next two.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct ShadingRate(u8);

impl ShadingRate {
    const CODES: usize = 16;

    /// Every code, from the widest fragments to the narrowest, and among those from the tallest.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::CODES as u8).rev().map(ShadingRate)
    }

    fn of_logarithms(logarithms: [u32; 2]) -> Self {
        let [across, down] = logarithms.map(|logarithm| logarithm.min(MAX_FRAGMENT_SIZE.ilog2()) as u8);
        ShadingRate(across << 2 | down)
    }

    pub fn of_size(size: vk::Extent2D) -> Self {
        Self::of_logarithms([size.width, size.height].map(|side| side.max(1).ilog2()))
    }

    pub fn code(self) -> u32 {
        self.0.into()
    }

    /// The width and the height, in pixels.
    pub fn size(self) -> [u32; 2] {
        self.logarithms().map(|logarithm| 1 << logarithm)
    }

    pub fn logarithms(self) -> [u32; 2] {
        [self.code() >> 2, self.code() & 3]
    }

    pub fn pixels(self) -> u32 {
        self.size().into_iter().product()
    }

    /// Says whether a fragment has more than one pixel.
    pub fn is_coarse(self) -> bool {
        self.0 != 0
    }

    /// Gives the largest rate within this one that the device has for so many samples. Of two that tie it gives the wider.
    pub fn clamped(self, samples: u32) -> Self {
        let [across, down] = Self::of_logarithms(self.logarithms()).logarithms();
        let mut logarithms = [across.min(down + 1), down.min(across + 1)];
        while samples << (logarithms[0] + logarithms[1]) > MAX_FRAGMENT_SAMPLES && logarithms != [0; 2] {
            logarithms[usize::from(logarithms[1] >= logarithms[0])] -= 1;
        }
        Self::of_logarithms(logarithms)
    }

    fn combined(self, combiner: Combiner, other: Self) -> Self {
        Self::of_logarithms([0, 1].map(|axis| {
            let (own, other) = (self.logarithms()[axis], other.logarithms()[axis]);
            match combiner {
                Combiner::REPLACE => other,
                Combiner::MIN => own.min(other),
                Combiner::MAX => own.max(other),
                Combiner::MUL => own + other,
                _ => own,
            }
        }))
    }
}

/// The "Pipeline Fragment Shading Rate", and how the rate of a primitive and then that of the attachment join it.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct PipelineRate {
    pub rate: ShadingRate,
    pub combiners: [Combiner; 2],
}

/// The final rate of a draw, for each code of a primitive's rate and each of the attachment's.
pub struct RateTable([[ShadingRate; ShadingRate::CODES]; ShadingRate::CODES]);

impl RateTable {
    /// Gives `None` if every fragment is one pixel. `has_sources` says whether primitives have rates, and whether there
    /// is an attachment. A source that is missing gives one pixel.
    pub fn new(pipeline: PipelineRate, has_sources: [bool; 2], samples: u32) -> Option<Box<Self>> {
        let is_used = |source: usize| has_sources[source] && pipeline.combiners[source] != Combiner::KEEP;
        if !pipeline.rate.is_coarse() && !is_used(0) && !is_used(1) {
            return None;
        }
        let join = |so_far: ShadingRate, source: usize, code: usize| {
            let rate = ShadingRate(if has_sources[source] { code as u8 } else { 0 }).clamped(samples);
            so_far.combined(pipeline.combiners[source], rate).clamped(samples)
        };
        let table = RateTable(std::array::from_fn(|primitive| {
            let first = join(pipeline.rate.clamped(samples), 0, primitive);
            std::array::from_fn(|attachment| join(first, 1, attachment))
        }));
        table.0.as_flattened().iter().any(|rate| rate.is_coarse()).then(|| Box::new(table))
    }

    /// Looks a rate up. Only the four low bits of each code count.
    #[inline]
    pub fn get(&self, primitive: u32, attachment: u8) -> ShadingRate {
        self.0[primitive as usize % ShadingRate::CODES][usize::from(attachment) % ShadingRate::CODES]
    }

    /// Says whether no fragment is a single pixel.
    pub fn is_always_coarse(&self) -> bool {
        self.0.as_flattened().iter().all(|rate| rate.is_coarse())
    }
}
