//! Resolves outside a render pass.

use ash::vk::{self, ResolveModeFlags as Mode};
use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use super::blit::convert_rows;
use crate::format::Numeric;
use crate::kernel::blit::{BlitRow, Method};
use crate::pipeline::Compiler;
use crate::resource::Subresource;

/// Averages the samples of a box of one subresource into a box of another.
///
/// # Safety
/// The source must be valid to read and the destination to write, and they must not overlap.
pub unsafe fn resolve(
    compiler: &Compiler,
    source: &Subresource,
    destination: &Subresource,
    source_offset: [u32; 3],
    destination_offset: [u32; 3],
    extent: [u32; 3],
) {
    let source_extent = [source.width, source.height, source.layers];
    let region = [0, 1, 2].map(|axis| {
        let length = extent[axis].min(source_extent[axis].saturating_sub(source_offset[axis]));
        [destination_offset[axis], destination_offset[axis].saturating_add(length)]
    });
    let aim = |row: &mut BlitRow, texel: [u32; 3]| {
        let [x, y, z] = [0, 1, 2].map(|axis| texel[axis] - destination_offset[axis] + source_offset[axis]);
        row.source.planes[0].address = source.texel(x, y, z, 0) as u64;
    };
    // SAFETY: the caller's promise. The region was cut to the source.
    unsafe { convert_rows(compiler, source, destination, Method::Resolve(source.samples), region, aim) };
}

/// Combines the samples of a box of a depth or stencil plane into a box of another plane of its format.
///
/// # Safety
/// Each box lies inside its subresource. The source must be valid to read and the destination to write.
pub unsafe fn resolve_depth_or_stencil(
    source: &Subresource,
    destination: &Subresource,
    source_offset: [u32; 3],
    destination_offset: [u32; 3],
    [width, height, layers]: [u32; 3],
    mode: vk::ResolveModeFlags,
) {
    /// Fewer texels than this are not worth another thread.
    const TEXELS_PER_TASK: u32 = 1 << 14;
    if source.format != destination.format {
        return;
    }
    let rows = (0..height * layers).into_par_iter().with_min_len(TEXELS_PER_TASK.div_ceil(width) as usize);
    rows.for_each(|index| {
        let start = |subresource: &Subresource, [x, y, z]: [u32; 3], sample| {
            subresource.texel(x, y + index % height, z + index / height, sample)
        };
        let row = ResolvedRow {
            source: |sample| start(source, source_offset, sample),
            samples: source.samples,
            destination: start(destination, destination_offset, 0),
            width: width as usize,
            mode,
        };
        // SAFETY: the caller's promise, and each type has the size of a texel.
        unsafe {
            match (source.format.bytes, source.format.numeric) {
                (1, _) => row.combine(|texel: u8| texel.into(), |value| value.round() as u8),
                (2, _) => row.combine(|texel: u16| texel.into(), |value| value.round() as u16),
                (_, Numeric::Unorm) => {
                    row.combine(|texel: u32| (texel & 0xff_ffff).into(), |value| value.round() as u32)
                }
                _ => row.combine(|texel: f32| texel.into(), |value| value as f32),
            }
        }
    });
}

/// One row of a resolve of depth or stencil. `source` gives the start of the row in each sample.
struct ResolvedRow<Source> {
    source: Source,
    samples: u32,
    destination: *mut u8,
    width: usize,
    mode: vk::ResolveModeFlags,
}

impl<Source: Fn(u32) -> *mut u8> ResolvedRow<Source> {
    /// Works in doubles, which hold every texel and the sum of every integer texel's samples exactly.
    ///
    /// # Safety
    /// The rows of the source can be read, and that of the destination written, as `width` values of `Texel`.
    unsafe fn combine<Texel>(&self, widen: impl Fn(Texel) -> f64, narrow: impl Fn(f64) -> Texel) {
        for x in 0..self.width {
            // SAFETY: the caller's promise.
            let read =
                |sample| widen(unsafe { (self.source)(sample).cast::<Texel>().add(x).read_unaligned() });
            let others = (1..self.samples).map(read);
            let value = match self.mode {
                Mode::MIN => others.fold(read(0), f64::min),
                Mode::MAX => others.fold(read(0), f64::max),
                Mode::AVERAGE => (read(0) + others.sum::<f64>()) / f64::from(self.samples),
                _ => read(0),
            };
            // SAFETY: the caller's promise.
            unsafe { self.destination.cast::<Texel>().add(x).write_unaligned(narrow(value)) };
        }
    }
}
