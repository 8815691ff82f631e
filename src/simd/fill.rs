//! Filling memory with a pattern, a cache line at a time.

use super::{LaneArray, Simd, SimdLevel, StreamingStores, Vector, Vectorized};

/// Repeats a line's worth of bytes over some memory. With a series of streaming stores, whole lines pass the caches by.
pub fn fill_lines(level: SimdLevel, memory: &mut [u8], line: &[u8; 64], series: Option<&StreamingStores>) {
    level.dispatch(&mut LineFill { line, series }, memory);
}

struct LineFill<'a> {
    line: &'a [u8; 64],
    series: Option<&'a StreamingStores>,
}

impl Vectorized<&mut [u8]> for LineFill<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, memory: &mut [u8]) {
        let series = self.series.filter(|_| memory.as_ptr().addr().is_multiple_of(StreamingStores::CHUNK));
        let (lines, rest) = memory.as_chunks_mut();
        let vector = simd.load(&bytemuck::cast::<_, LaneArray>(*self.line));
        match series {
            Some(series) => {
                for line in lines {
                    // SAFETY: the line is aligned. Only loads of other threads could miss the store, and they wait for the series.
                    unsafe { vector.stream(series, std::ptr::from_mut(line).cast()) };
                }
            }
            None => lines.fill(*self.line),
        }
        rest.copy_from_slice(&self.line[..rest.len()]);
    }
}
