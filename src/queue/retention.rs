//! When a queue gives its renderer's memory back to the system.
//!
//! Fresh pages cost more than the work that fills them, so memory stays for as long as submissions keep needing it. It
//! goes after a few that need much less, or after a second. If it is then soon needed again, the queue waits for twice as
//! many the next time, so a frame of one heavy submission and many light ones settles down.

use std::time::{Duration, Instant};

/// Up to this many bytes are never worth giving back.
const KEPT_BYTES: usize = 4 << 20;
/// A submission is light if the heaviest needed this many times as much.
const LIGHT_RATIO: usize = 4;
const MIN_PATIENCE: u32 = 4;
const LINGER: Duration = Duration::from_secs(1);

pub struct Retention {
    /// The peak in bytes that a submission has needed since memory was last given back.
    high_water: usize,
    /// When the last submission that was not light ended, and how many light ones have followed it.
    last_needed: Instant,
    light_submissions: u32,
    /// The number of light submissions after which the memory is given back.
    patience: u32,
    /// When memory was given back, until much is needed again.
    released: Option<Instant>,
}

impl Retention {
    pub fn new(now: Instant) -> Self {
        Retention {
            high_water: 0,
            last_needed: now,
            light_submissions: 0,
            patience: MIN_PATIENCE,
            released: None,
        }
    }

    /// Notes a submission that has just needed so many bytes.
    pub fn note(&mut self, needed: usize, now: Instant) {
        self.high_water = self.high_water.max(needed);
        if needed * LIGHT_RATIO < self.high_water {
            self.light_submissions = self.light_submissions.saturating_add(1);
            return;
        }
        (self.last_needed, self.light_submissions) = (now, 0);
        if let Some(released) = self.released.take_if(|_| needed > KEPT_BYTES) {
            let was_hasty = now - released < LINGER;
            self.patience = if was_hasty { self.patience.saturating_mul(2) } else { MIN_PATIENCE };
        }
    }

    /// Says when the memory is to go if nothing needs it before, or `None` if there is too little to care about.
    pub fn deadline(&self) -> Option<Instant> {
        (self.high_water > KEPT_BYTES).then(|| self.last_needed + LINGER)
    }

    /// Says whether the memory is to go now, and if so takes it that it does.
    pub fn release(&mut self, now: Instant) -> bool {
        let is_due = self
            .deadline()
            .is_some_and(|deadline| now >= deadline || self.light_submissions >= self.patience);
        if is_due {
            // Only an early release can turn out to have been hasty.
            let is_early = self.light_submissions >= self.patience;
            let patience = if is_early { self.patience } else { MIN_PATIENCE };
            *self = Retention { patience, released: is_early.then_some(now), ..Retention::new(now) };
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::{LINGER, Retention};

    const HEAVY: usize = 50 << 20;

    /// Submits once a millisecond, and gives the submissions after which memory was given back.
    fn releases(needs: impl IntoIterator<Item = usize>) -> Vec<u64> {
        let start = Instant::now();
        let mut retention = Retention::new(start);
        let released = (0..).zip(needs).filter(|&(index, needed)| {
            let now = start + Duration::from_millis(index);
            retention.note(needed, now);
            retention.release(now)
        });
        released.map(|(index, _)| index).collect()
    }

    #[test]
    fn memory_goes_once_after_a_heavy_submission_and_never_while_it_is_needed() {
        assert_eq!(releases([HEAVY].into_iter().chain([1000; 5000])), [4]);
        assert_eq!(releases([HEAVY, HEAVY / 2, 0].repeat(2000)), []);
    }

    #[test]
    fn frames_of_one_heavy_submission_and_many_light_ones_settle_down() {
        let frames = (0..5000).map(|index| if index % 20 == 0 { HEAVY } else { 0 });
        assert_eq!(releases(frames.chain([0; 100])), [4, 28, 56, 4980 + 32]);
    }

    #[test]
    fn only_a_queue_that_holds_much_has_a_deadline() {
        let start = Instant::now();
        let mut retention = Retention::new(start);
        retention.note(1000, start);
        assert_eq!(retention.deadline(), None);
        retention.note(HEAVY, start);
        assert_eq!(retention.deadline(), Some(start + LINGER));
        assert!(!retention.release(start) && retention.release(start + LINGER));
        assert_eq!(retention.deadline(), None);
    }
}
