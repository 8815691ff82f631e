//! Scaled and converting copies.

use ash::vk;
use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use crate::device::job_graph;
use crate::jit::Scratch;
use crate::kernel::abi::Ptr;
use crate::kernel::blit::{BlitArgs, BlitKey, BlitRow, Method};
use crate::pipeline::Compiler;
use crate::resource::{DeviceAddress, Image, ImageDescriptor, Subresource, ViewKey};

/// Fewer texels than this are not worth another thread.
const TEXELS_PER_TASK: u32 = 1 << 14;

/// Scales a box of one subresource to a box of another. Each box is two opposite corners.
/// The destination's first corner takes its texels from the source's first.
///
/// # Safety
/// The source must be valid to read and the destination to write, and they must not overlap.
pub unsafe fn blit(
    compiler: &Compiler,
    source: &Subresource,
    destination: &Subresource,
    source_box: [[i32; 3]; 2],
    destination_box: [[i32; 3]; 2],
    filter: vk::Filter,
) {
    let length =
        |corners: [[i32; 3]; 2], axis: usize| f64::from(corners[1][axis]) - f64::from(corners[0][axis]);
    let scale = [0, 1, 2].map(|axis| length(source_box, axis) / length(destination_box, axis));
    let to_source = |axis: usize, place: f64| {
        ((place - f64::from(destination_box[0][axis])) * scale[axis] + f64::from(source_box[0][axis])) as f32
    };
    let is_inside =
        |[x, y, _]: [i32; 3]| x.min(y) >= 0 && x as u32 <= source.width && y as u32 <= source.height;
    let halves = scale[..2] == [2.0; 2] && source_box.into_iter().all(is_inside);
    let method = match filter {
        vk::Filter::LINEAR if source.format.numeric.is_integer() => Method::Nearest,
        vk::Filter::LINEAR if scale[2].abs() == 1.0 && halves => Method::Halving,
        vk::Filter::LINEAR if scale[2].abs() == 1.0 => Method::Bilinear,
        vk::Filter::LINEAR => Method::Trilinear,
        _ => Method::Nearest,
    };
    let [near, far] = destination_box.map(|corner| corner.map(|axis| axis.max(0) as u32));
    let region = [0, 1, 2].map(|axis| [near[axis].min(far[axis]), near[axis].max(far[axis])]);
    let aim = |row: &mut BlitRow, [x, y, z]: [u32; 3]| {
        row.start =
            [to_source(0, x.into()), to_source(1, f64::from(y) + 0.5), to_source(2, f64::from(z) + 0.5)];
        row.step = scale[0] as f32;
        let [x, y, z] = row.start.map(|axis| axis as u32);
        let slice = z.min(source.layers - 1);
        match method {
            Method::Bilinear => row.source.planes[0].address = source.texel(0, 0, slice, 0) as u64,
            Method::Halving => row.source.planes[0].address = source.texel(x, y - 1, slice, 0) as u64,
            _ => {}
        }
    };
    // SAFETY: the caller's promise. A slice is clamped, and a halving blit's box lies inside the source.
    unsafe { convert_rows(compiler, source, destination, method, region, aim) };
}

/// Runs the blit kernel on each row of a region of the destination, which is a range along each axis. `aim` is given
/// the row's first texel, and says where in the source it comes from.
///
/// # Safety
/// The source must be valid to read and the destination to write, and they must not overlap.
/// `aim` must leave the row inside the source.
pub(super) unsafe fn convert_rows(
    compiler: &Compiler,
    source: &Subresource,
    destination: &Subresource,
    method: Method,
    region: [[u32; 2]; 3],
    aim: impl Fn(&mut BlitRow, [u32; 3]) + Sync,
) {
    let extent = [destination.width, destination.height, destination.layers];
    let [width, height, depth] =
        [0, 1, 2].map(|axis| region[axis][1].min(extent[axis]).saturating_sub(region[axis][0]));
    if width == 0 || source.layers == 0 {
        return;
    }
    let addresses = source.addresses();
    // Only a decoded copy can be longer than the largest image, and its pitches are whole units.
    let is_large = addresses.end - addresses.start > Image::MAX_SIZE && method != Method::Halving;
    let key = BlitKey { source: source.format, destination: destination.format, method, is_large };
    let kernel = compiler.fixed(key);
    let image = ImageDescriptor::of_subresource(source, ViewKey::default().with_large(is_large));

    let (rows, rows_per_task) = (height * depth, TEXELS_PER_TASK.div_ceil(width));
    let task = |scratch: &mut Scratch, first: u32| {
        let mut row = BlitRow { source: image, width, ..BlitRow::default() };
        for index in first..rows.min(first + rows_per_task) {
            let [x, y, z] = [region[0][0], region[1][0] + index % height, region[2][0] + index / height];
            row.destination = DeviceAddress(destination.texel(x, y, z, 0) as u64);
            aim(&mut row, [x, y, z]);
            // SAFETY: the row was cut to the destination, and the kernel stays inside the source.
            unsafe { kernel.run(compiler, BlitArgs { row: Ptr::new(&row) }, scratch) };
        }
    };
    let firsts = (0..rows).into_par_iter().step_by(rows_per_task as usize);
    job_graph::phase("blit", |phase| {
        firsts.for_each_init(Scratch::default, |scratch, first| phase.job(|| task(scratch, first)))
    });
}
