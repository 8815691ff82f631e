//! Copies and fills of boxes of bytes.

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use crate::device::job_graph;
use crate::resource::MemoryRegion;

/// Up to so many bytes are not worth waking a worker for. No task has more.
pub const MAX_TASK_BYTES: u64 = 240 << 10;
/// Each task has a multiple of so many bytes. That is a multiple of every texel size, so no task splits a texel.
const TASK_GRAIN: u64 = MAX_TASK_BYTES / 4;

/// Calls `work` with the place and the length of runs that cover a box once. Tasks divide the bytes, not the
/// rows, so that one long row spreads over the workers as well as many short ones do.
fn for_each_run([row_bytes, rows, layers]: [u64; 3], work: impl Fn([u64; 3], usize) + Sync) {
    let total = row_bytes * rows * layers;
    let task_bytes = match total {
        ..=MAX_TASK_BYTES => MAX_TASK_BYTES,
        _ => total
            .div_ceil(rayon::current_num_threads() as u64)
            .next_multiple_of(TASK_GRAIN)
            .min(MAX_TASK_BYTES),
    };
    let task = |index: u64| {
        let start = index * task_bytes;
        let mut left = task_bytes.min(total - start);
        let [mut byte, mut row, mut layer] =
            [start % row_bytes, start / row_bytes % rows, start / row_bytes / rows];
        while left > 0 {
            let length = left.min(row_bytes - byte);
            work([byte, row, layer], length as usize);
            left -= length;
            (byte, row, layer) = if row + 1 < rows { (0, row + 1, layer) } else { (0, 0, layer + 1) };
        }
    };
    match total.div_ceil(task_bytes) {
        0 => {}
        1 => task(0),
        tasks => job_graph::phase("bytes", |phase| {
            (0..tasks).into_par_iter().for_each(|index| phase.job(|| task(index)))
        }),
    }
}

/// Copies as much as both regions have.
///
/// # Safety
/// `source` must be valid to read and `destination` to write.
pub unsafe fn copy(source: &MemoryRegion, destination: &MemoryRegion) {
    let extent = std::array::from_fn(|axis| source.extent[axis].min(destination.extent[axis]));
    // SAFETY: each run lies in both regions.
    for_each_run(extent, |place, length| unsafe {
        destination.at(place).copy_from(source.at(place), length)
    });
}

/// Repeats a texel of `texel_bytes` along each row.
///
/// # Safety
/// `destination` must be valid to write.
pub unsafe fn fill(destination: &MemoryRegion, texel: [u32; 4], texel_bytes: u32) {
    let texel = &bytemuck::bytes_of(&texel)[..texel_bytes as usize];
    // SAFETY: the caller's promise.
    unsafe {
        if texel_bytes == 12 {
            fill_lines::<96>(destination, texel)
        } else {
            fill_lines::<64>(destination, texel)
        }
    }
}

/// A `LINE` of bytes holds whole texels.
unsafe fn fill_lines<const LINE: usize>(destination: &MemoryRegion, texel: &[u8]) {
    let line: [u8; LINE] = std::array::from_fn(|index| texel[index % texel.len()]);
    let is_one_byte = line.iter().all(|&byte| byte == line[0]);
    for_each_run(destination.extent, |place, length| {
        // SAFETY: the run lies in the region, and no other task has any of it.
        let run = unsafe { std::slice::from_raw_parts_mut(destination.at(place), length) };
        if is_one_byte {
            return run.fill(line[0]);
        }
        let (lines, rest) = run.as_chunks_mut();
        lines.fill(line);
        rest.copy_from_slice(&line[..rest.len()]);
    });
}

#[cfg(test)]
mod tests {
    use super::{copy, fill};
    use crate::resource::{MemoryRegion, Pitches};

    /// A box of this extent makes several tasks, whose edges fall inside rows.
    const EXTENT: [u64; 3] = [1000, 201, 3];

    /// The rows from one layer to the next.
    const LAYER_ROWS: u64 = EXTENT[1] + 1;

    fn region(memory: &mut Vec<u8>, row_bytes: u64) -> MemoryRegion {
        memory.resize((row_bytes * LAYER_ROWS * EXTENT[2]) as usize, 0);
        MemoryRegion {
            address: memory.as_mut_ptr() as u64,
            extent: EXTENT,
            pitches: Pitches::of_rows(row_bytes, LAYER_ROWS as u32, 1),
        }
    }

    /// The place of each byte of memory with rows of 1024 bytes, or `None` for padding.
    fn places() -> impl Iterator<Item = Option<[u64; 3]>> {
        (0..1024 * LAYER_ROWS * EXTENT[2]).map(|index| {
            let place = [index % 1024, index / 1024 % LAYER_ROWS, index / 1024 / LAYER_ROWS];
            (place[0] < EXTENT[0] && place[1] < EXTENT[1]).then_some(place)
        })
    }

    #[test]
    fn a_copy_moves_the_box_and_spares_the_padding() {
        let (mut from, mut to) = (Vec::new(), Vec::new());
        let (source, destination) = (region(&mut from, 1001), region(&mut to, 1024));
        fastrand::Rng::with_seed(1).fill(&mut from);
        // SAFETY: the regions lie in the vectors.
        unsafe { copy(&source, &destination) };
        let byte_at = |place| from[(source.at(place) as u64 - source.address) as usize];
        assert!(places().map(|place| place.map_or(0, byte_at)).eq(to));
    }

    #[test]
    fn a_fill_keeps_its_phase_across_tasks() {
        let mut memory = Vec::new();
        let destination = region(&mut memory, 1024);
        // SAFETY: the region lies in the vector.
        unsafe { fill(&destination, [0x0403_0201, 0x0807_0605, 9, 9], 8) };
        assert!(places().map(|place| place.map_or(0, |[byte, ..]| (byte % 8 + 1) as u8)).eq(memory));
    }
}
