//! Choosing between all workers and one, for work whose atomics may contend.
//!
//! A locked update costs several times a plain one, and far more when other cores keep taking its cache line. One thread that
//! has the memory to itself needs no lock. Which is sooner done depends on the addresses and the machine, so both are timed.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Instant;

/// A trial takes one item in so many for each thread that it has, of those that there are.
const TRIAL_SHARE: u64 = 8;
/// The slower way is tried again after so many times, since the addresses may have changed.
const RETRIAL_PERIOD: u32 = 16;

/// How long an item of some recurring work last took in each way.
#[derive(Default)]
pub struct ContentionEstimate {
    /// The nanoseconds for one item when they are shared, and on one thread. Zero is unknown.
    nanoseconds: [AtomicU32; 2],
    times: AtomicU32,
}

impl ContentionEstimate {
    /// Calls `work` with ranges that cover so many items in order, and tells it whether to keep each to one of the `threads`. A
    /// thread takes `run` items at a time. There is no trial if that would be most of them.
    pub fn run(&self, items: u64, threads: u64, run: u64, mut work: impl FnMut(Range<u64>, bool)) {
        let mut timed = |range: Range<u64>, is_alone: bool| {
            let (start, count) = (Instant::now(), range.end - range.start);
            work(range, is_alone);
            let each = (start.elapsed().as_nanos() as u64 / count.max(1)).clamp(1, u32::MAX.into());
            self.nanoseconds[usize::from(is_alone)].store(each as u32, Ordering::Relaxed);
        };
        let known = || self.nanoseconds.each_ref().map(|each| each.load(Ordering::Relaxed));
        let is_sooner_alone = || matches!(known(), [shared, alone] if (1..shared).contains(&alone));
        // The first trials meet cold caches, so the second time has one too.
        let is_due = self.times.fetch_add(1, Ordering::Relaxed) % RETRIAL_PERIOD == 1;
        let (each, mut next, slower) = ((items / (TRIAL_SHARE * threads)).max(run), 0, !is_sooner_alone());
        for (is_alone, trial) in [(false, each * threads), (true, each)] {
            if (known()[usize::from(is_alone)] == 0 || is_due && is_alone == slower)
                && 4 * each * threads <= items
            {
                timed(next..next + trial, is_alone);
                next += trial;
            }
        }
        timed(next..items, is_sooner_alone());
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering;

    use super::ContentionEstimate;

    fn ranges(estimate: &ContentionEstimate, items: u64) -> Vec<(u64, u64, bool)> {
        let mut ranges = Vec::new();
        estimate.run(items, 2, 2, |range, is_alone| ranges.push((range.start, range.end, is_alone)));
        ranges
    }

    #[test]
    fn each_way_is_tried_on_a_few_items_and_the_sooner_takes_the_rest() {
        let first = ranges(&ContentionEstimate::default(), 160);
        assert!(matches!(first[..], [(0, 20, false), (20, 30, true), (30, 160, _)]));
        assert_eq!(ranges(&ContentionEstimate::default(), 15), [(0, 15, false)]);
        for (nanoseconds, is_alone) in [([9, 5], true), ([5, 9], false)] {
            let estimate = ContentionEstimate { nanoseconds: nanoseconds.map(Into::into), times: 2.into() };
            assert_eq!(ranges(&estimate, 160), [(0, 160, is_alone)]);
            estimate
                .nanoseconds
                .iter()
                .zip(nanoseconds)
                .for_each(|(held, each)| held.store(each, Ordering::Relaxed));
            estimate.times.store(17, Ordering::Relaxed);
            assert_eq!(ranges(&estimate, 160)[0], (0, if is_alone { 20 } else { 10 }, !is_alone));
        }
    }
}
