//! Sharing work among the workers only where that repays the fork and the join.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::job_graph;

/// One thread does this much work sooner than several can fork, pass its cache lines around, and join.
pub const MAX_UNSHARED: Duration = Duration::from_micros(12);
/// The time that a thread loses to the fork and the join whenever it takes part in shared work.
const SHARING_COST: Duration = Duration::from_micros(2);

/// How long an item of some recurring work took the last time. Until there was a last time, it is taken to be long.
#[derive(Default)]
pub struct WorkEstimate {
    /// The nanoseconds for one item, or zero if they are not known.
    nanoseconds: AtomicU32,
}

impl WorkEstimate {
    /// Gives the time that one thread would take over so many items.
    pub fn of(&self, items: u64) -> Duration {
        match self.nanoseconds.load(Ordering::Relaxed) {
            0 => Duration::MAX,
            each => Duration::from_nanos(items.saturating_mul(each.into())),
        }
    }

    /// Calls `work` on up to `threads` workers of the pool that this is called from, or on the caller alone if the items are
    /// expected to be quick. `work` claims some of the items at a time, until there are none or its argument says to stop.
    ///
    /// A caller that finds the items slower than expected shares the rest.
    pub fn share(&self, items: u64, threads: u64, work: impl Fn(&mut dyn FnMut() -> bool) + Sync) {
        let (mut is_shared, mut busy) = (threads > 1 && self.of(items) > MAX_UNSHARED, Duration::ZERO);
        if !is_shared {
            let (start, mut claims) = (Instant::now(), 0_u32);
            work(&mut || {
                // Reading the clock takes as long as a quick claim does.
                let looks = threads > 1 && (claims == 1 || claims % 8 == 4);
                claims = claims.wrapping_add(1);
                is_shared = looks && start.elapsed() > 2 * MAX_UNSHARED;
                !is_shared
            });
            busy = start.elapsed();
        }
        if is_shared {
            let timed = |phase: job_graph::Phase| {
                let start = Instant::now();
                phase.enter(|| work(&mut || true));
                start.elapsed().saturating_sub(SHARING_COST)
            };
            busy += job_graph::phase("workgroups", |phase| {
                (0..threads).into_par_iter().map(|_| timed(phase)).sum::<Duration>()
            });
        }
        let each = (busy.as_nanos() as u64 / items.max(1)).clamp(1, u32::MAX.into());
        self.nanoseconds.store(each as u32, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};

    use super::{MAX_UNSHARED, WorkEstimate};

    #[test]
    fn work_that_is_slower_than_expected_is_shared_after_all_and_each_item_is_done_once() {
        let estimate = WorkEstimate { nanoseconds: 1.into() };
        let [calls, next, done] = [0; 3].map(AtomicU32::new);
        rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap().install(|| {
            estimate.share(10, 3, |may_go_on| {
                calls.fetch_add(1, Ordering::Relaxed);
                while may_go_on() && next.fetch_add(1, Ordering::Relaxed) < 10 {
                    std::thread::sleep(3 * MAX_UNSHARED);
                    done.fetch_add(1, Ordering::Relaxed);
                }
            })
        });
        assert_eq!([calls, done].map(AtomicU32::into_inner), [4, 10]);
        assert!(estimate.of(1) >= 3 * MAX_UNSHARED);
    }
}
