//! Resolves outside a render pass.

use ash::vk;

use super::blit::convert_rows;
use crate::kernel::blit::{BlitRow, Method};
use crate::pipeline::Compiler;
use crate::resource::Subresource;

/// Combines the samples of a box of one subresource into a box of another.
///
/// # Safety
/// The source must be valid to read and the destination to write, and they must not overlap.
pub unsafe fn resolve(
    compiler: &Compiler,
    source: &Subresource,
    destination: &Subresource,
    [source_offset, destination_offset]: [[u32; 3]; 2],
    extent: [u32; 3],
    mode: vk::ResolveModeFlags,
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
    unsafe {
        convert_rows(compiler, source, destination, Method::Resolve(source.samples, mode), region, aim)
    };
}
