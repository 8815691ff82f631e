//! Polling for a moment before sleeping.
//!
//! Waking a thread takes longer than a small submission does. But polling takes a processor from whoever is awaited if
//! there is none to spare, so a waiter whose polls come to nothing polls ever more seldom.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

/// No more than this many waits in a row go without a poll.
const MAX_SKIPS: u32 = 63;

/// Polls on behalf of one kind of wait, and remembers whether that has been worth it.
pub struct Poller {
    limit: Duration,
    /// The number of waits that are still to go without a poll.
    skips: AtomicU32,
    /// The number of waits that will go without a poll if the next one fails.
    penalty: AtomicU32,
}

impl Poller {
    /// Makes a poller that polls for no longer than `limit` at a time.
    pub fn new(limit: Duration) -> Self {
        Self { limit, skips: AtomicU32::new(0), penalty: AtomicU32::new(0) }
    }

    /// Returns when `condition` holds, or when the caller had better sleep, or after `timeout`.
    pub fn poll(&self, timeout: Duration, mut condition: impl FnMut() -> bool) {
        let limit = self.limit.min(timeout);
        let skip = |skips: u32| skips.checked_sub(1);
        if limit.is_zero()
            || condition()
            || self.skips.fetch_update(Ordering::Relaxed, Ordering::Relaxed, skip).is_ok()
        {
            return;
        }
        let start = Instant::now();
        while start.elapsed() < limit {
            if condition() {
                return self.penalty.store(0, Ordering::Relaxed);
            }
            (0..4).for_each(|_| std::hint::spin_loop());
        }
        let penalty = self.penalty.load(Ordering::Relaxed);
        self.skips.store(penalty, Ordering::Relaxed);
        self.penalty.store((2 * penalty + 1).min(MAX_SKIPS), Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering;
    use std::time::Duration;

    use super::Poller;

    #[test]
    fn polls_that_fail_become_rare_and_one_that_succeeds_restores_them() {
        let poller = Poller::new(Duration::MAX);
        let polls = |_: &u32| {
            let is_due = poller.skips.load(Ordering::Relaxed) == 0;
            poller.poll(Duration::from_nanos(1), || false);
            is_due
        };
        assert_eq!(Vec::from_iter((0..191).filter(polls)), [0, 1, 3, 7, 15, 31, 63, 127]);
        let mut answers = [false, false, true].into_iter();
        poller.poll(Duration::MAX, || answers.next().unwrap());
        assert_eq!(Vec::from_iter((0..4).filter(polls)), [0, 1, 3]);
    }
}
