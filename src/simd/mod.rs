//! Vectors for the driver's own Rust code, and the hints that it gives to the caches.
//!
//! Vector code is written once, as a [`Vectorized`] routine that is generic over [`Simd`]. [`SimdLevel::dispatch`] is the
//! one place that picks an instruction set for it. Each instruction set is one file and one variant of [`SimdLevel`].
//!
//! The level is independent of the compiler's target, so a processor whose shaders are interpreted can still have
//! vectors here.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod cache;
mod fallback;
mod fill;
#[cfg(test)]
mod tests;
mod unrolled;
mod vector;

pub use cache::{StreamingStores, claim_after, claim_before, claim_line, prefetch, prefetch_line};
pub use fill::fill_lines;
pub use unrolled::Unrolled;
pub use vector::{LaneArray, LaneMask, Simd, Vector};

/// A routine that is compiled once for each instruction set.
///
/// The receiver and the input stay separate arguments all the way, so the optimiser knows that they do not alias.
pub trait Vectorized<Input> {
    type Output;

    /// The routine is compiled only for instruction sets whose registers have at most this many bits.
    const MAX_REGISTER_BITS: u32 = u32::MAX;

    /// Does the work. Only what is inlined into the dispatcher gets the instruction set, so this and the hot functions
    /// that it calls must be `#[inline(always)]`, and no closure may use a [`Vector`].
    fn run<S: Simd>(&mut self, simd: S, input: Input) -> Self::Output;
}

/// An instruction set that this processor has. Each variant holds the token that proves it.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum SimdLevel {
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    /// Plain Rust, which runs on every processor.
    Fallback,
}

impl SimdLevel {
    /// Detects the fastest level of this processor.
    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = avx2::Avx2::detect() {
            return avx512::Avx512::detect(avx2).map_or(SimdLevel::Avx2(avx2), SimdLevel::Avx512);
        }
        SimdLevel::Fallback
    }

    /// Gives the fastest level, up to this one, whose registers have at most `bits` bits.
    #[inline(always)]
    pub fn narrowed_to(self, bits: u32) -> Self {
        match (self, bits) {
            #[cfg(target_arch = "x86_64")]
            (SimdLevel::Avx512(_), 512..) | (SimdLevel::Avx2(_), 256..) => self,
            #[cfg(target_arch = "x86_64")]
            (SimdLevel::Avx512(avx512), 256..) => SimdLevel::Avx2(avx512.avx2()),
            _ => SimdLevel::Fallback,
        }
    }

    /// Runs the copy of a routine that was compiled for this level.
    #[inline(always)]
    pub fn dispatch<Input, R: Vectorized<Input>>(self, routine: &mut R, input: Input) -> R::Output {
        match self.narrowed_to(R::MAX_REGISTER_BITS) {
            // The constant condition keeps a copy that can never run from being compiled.
            #[cfg(target_arch = "x86_64")]
            SimdLevel::Avx512(avx512) if const { R::MAX_REGISTER_BITS >= 512 } => {
                avx512.enter(routine, input)
            }
            #[cfg(target_arch = "x86_64")]
            SimdLevel::Avx2(avx2) => avx2.enter(routine, input),
            _ => fallback::Fallback.enter(routine, input),
        }
    }
}
