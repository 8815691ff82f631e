//! Query pools. The executor counts elsewhere, and publishes each result here once it is final.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use ash::vk;

/// Occlusion queries or timestamps: each has one value.
pub struct QueryPool {
    queries: Vec<Query>,
}

#[derive(Default)]
struct Query {
    value: AtomicU64,
    available: AtomicBool,
}

/// How results are written to the application's memory.
#[derive(Clone, Copy)]
pub struct ResultLayout {
    pub stride: u64,
    pub flags: vk::QueryResultFlags,
}

impl QueryPool {
    pub fn new(count: u32) -> Result<Self, vk::Result> {
        let mut queries = Vec::new();
        queries.try_reserve_exact(count as usize).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        queries.resize_with(count as usize, Query::default);
        Ok(Self { queries })
    }

    /// The part of a range that the pool has.
    fn select(&self, range: Range<u32>) -> &[Query] {
        let end = self.queries.len().min(range.end as usize);
        &self.queries[end.min(range.start as usize)..end]
    }

    pub fn reset(&self, range: Range<u32>) {
        self.select(range).iter().for_each(|query| query.available.store(false, Ordering::Release));
    }

    /// Makes a result available. Waiters see it after the next `Runtime::notify`.
    pub fn publish(&self, index: u32, value: u64) {
        if let Some(query) = self.queries.get(index as usize) {
            query.value.store(value, Ordering::Relaxed);
            query.available.store(true, Ordering::Release);
        }
    }

    pub fn are_available(&self, range: Range<u32>) -> bool {
        self.select(range).iter().all(|query| query.available.load(Ordering::Acquire))
    }

    /// Gives `write` the offset and the bytes of each number that is due. Returns whether every query was
    /// available.
    pub fn write_results(
        &self,
        range: Range<u32>,
        layout: ResultLayout,
        mut write: impl FnMut(u64, &[u8]),
    ) -> bool {
        let has = |flag| layout.flags.contains(flag);
        let mut all_available = true;
        for (index, query) in (0..).zip(self.select(range)) {
            let offset = layout.stride.saturating_mul(index);
            let mut write_number = |position: u64, number: u64| {
                if has(vk::QueryResultFlags::TYPE_64) {
                    write(offset.saturating_add(8 * position), &number.to_ne_bytes());
                } else {
                    write(offset.saturating_add(4 * position), &(number as u32).to_ne_bytes());
                }
            };
            let available = query.available.load(Ordering::Acquire);
            if available {
                write_number(0, query.value.load(Ordering::Relaxed));
            } else if has(vk::QueryResultFlags::PARTIAL) {
                write_number(0, 0);
            }
            if has(vk::QueryResultFlags::WITH_AVAILABILITY) {
                write_number(1, available.into());
            }
            all_available &= available;
        }
        all_available
    }
}

/// The nanoseconds of the system's monotonic clock.
pub fn timestamp() -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a local.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

#[cfg(test)]
mod tests {
    use ash::vk::QueryResultFlags as Flags;

    use super::{QueryPool, ResultLayout};

    /// Two queries, of which the second is available, over words that start as 9.
    fn results(flags: Flags) -> [u32; 4] {
        let pool = QueryPool::new(2).unwrap();
        pool.publish(0, 4);
        pool.publish(1, (1 << 32) + 5);
        pool.reset(0..1);
        let mut words = [9; 4];
        let all_available = pool.write_results(0..2, ResultLayout { stride: 8, flags }, |offset, bytes| {
            bytemuck::bytes_of_mut(&mut words)[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        });
        assert!(!all_available);
        words
    }

    #[test]
    fn an_unavailable_result_is_written_only_if_a_partial_one_will_do() {
        assert_eq!(results(Flags::empty()), [9, 9, 5, 9]);
        assert_eq!(results(Flags::WITH_AVAILABILITY), [9, 0, 5, 1]);
        assert_eq!(results(Flags::PARTIAL | Flags::TYPE_64), [0, 0, 5, 1]);
    }
}
