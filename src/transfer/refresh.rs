//! Brings the decoded copies of [watched](Watch) images up to date, after whatever may have written their blocks.

use std::ops::Range;
use std::sync::atomic::Ordering;

use ash::vk::ImageAspectFlags as Aspect;
use parking_lot::Mutex;
use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};
use smallvec::SmallVec;

use super::decode::{TASK_BLOCKS, decode_row};
use crate::resource::{MemoryRegion, Watch};

/// Keeps apart the threads that refresh the same row, as a host copy and a queue may. Each row has one by its index.
static ROW_LOCKS: [Mutex<()>; 61] = [const { Mutex::new(()) }; _];

/// Follows a write to some addresses.
pub fn after_write(addresses: Range<u64>) {
    for watch in Watch::find(|watch| watch.overlaps(&addresses)) {
        refresh(&watch, &addresses);
    }
}

/// Follows shaders, which mark the levels whose blocks they write.
pub fn after_shaders() {
    let marks =
        |watch: &Watch, level| watch.written(level).is_some_and(|word| word.load(Ordering::Relaxed) != 0);
    for watch in Watch::find(|watch| (0..watch.image.levels).any(|level| marks(watch, level))) {
        for level in 0..watch.image.levels {
            if watch.written(level).is_some_and(|word| word.swap(0, Ordering::AcqRel) != 0) {
                after_write(watch.image.subresource(Aspect::COLOR, level).addresses());
            }
        }
    }
}

/// Follows a submission or a wait for an event, which make the writes of the host and of other processes visible.
pub fn after_host() {
    for watch in Watch::find(Watch::may_have_changed_unseen) {
        refresh(&watch, &watch.blocks);
    }
}

fn refresh(watch: &Watch, addresses: &Range<u64>) {
    watch.while_bound(|| (0..watch.image.levels).for_each(|level| refresh_level(watch, level, addresses)));
}

/// Decodes the changed blocks of the rows that lie in `addresses`. The first time, it decodes all of the level.
fn refresh_level(watch: &Watch, level: u32, addresses: &Range<u64>) {
    let subresource = watch.image.subresource(Aspect::COLOR, level);
    if subresource.rows_among(addresses).is_empty() {
        return;
    }
    let is_first = !watch.is_decoded(level);
    let indices = subresource.rows_among(if is_first { &watch.blocks } else { addresses });
    let [columns, rows, _] = subresource.blocks();
    let block_bytes = subresource.format.bytes as usize;
    let copies: SmallVec<[_; 2]> = (watch.image.decoded_copies(level))
        .map(|(format, texels)| (format, MemoryRegion::of_subresource(&texels, 0, [0; 3], [u32::MAX; 3])))
        .collect();

    let refresh_row = |index: usize| {
        let (row, layer) = (index as u32 % rows, index as u32 / rows);
        let (blocks, length) = (subresource.texel(0, row, layer, 0), columns as usize * block_bytes);
        let _lock = ROW_LOCKS[index % ROW_LOCKS.len()].lock();
        // SAFETY: the row lies in the image, whose memory is bound. The lock makes its snapshot this thread's alone.
        let (blocks, snapshot) = unsafe {
            (
                std::slice::from_raw_parts(blocks, length),
                std::slice::from_raw_parts_mut(watch.snapshot_of(blocks), length),
            )
        };
        if !is_first && blocks == snapshot {
            return;
        }
        let differs = |(block, kept): (&[u8], &[u8])| is_first || block != kept;
        let pairs = || blocks.chunks(block_bytes).zip(snapshot.chunks(block_bytes));
        let (Some(first), Some(last)) = (pairs().position(differs), pairs().rposition(differs)) else {
            return;
        };
        // What is decoded is the snapshot, so the two agree even if the host is writing the row.
        let changed = first * block_bytes..(last + 1) * block_bytes;
        snapshot[changed.clone()].copy_from_slice(&blocks[changed.clone()]);
        for (format, texels) in &copies {
            let place = [first as u64, row.into(), layer.into()];
            // SAFETY: the blocks lie in this level, and the lock covers their texels too.
            unsafe { decode_row(format, &snapshot[changed.clone()], texels, place) };
        }
    };
    indices.into_par_iter().with_min_len(TASK_BLOCKS.div_ceil(columns.into()) as usize).for_each(refresh_row);
    watch.set_decoded(level);
}
