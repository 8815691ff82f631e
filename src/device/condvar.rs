//! A condition variable whose sleepers leave no trace in a forked child.
//!
//! `parking_lot` lists its sleeping threads in one table for the process. A forked child inherits the entries of
//! threads that it does not have, and gives their memory to its own new threads, so a new device there would hang.
//! This one sleeps on a futex, whose sleepers only the kernel lists. Unlike the standard library's, it takes
//! `parking_lot`'s mutex, and a notification with no sleeper makes no system call.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use crate::os::futex::{self, Visibility};

/// A condition variable. Before notifying it, change the condition under the mutex, or take the mutex afterwards.
#[derive(Default)]
pub struct Condvar {
    /// The futex. It counts the notifications that found a sleeper.
    notifications: AtomicU32,
    sleepers: AtomicU32,
}

impl Condvar {
    pub fn notify_one(&self) {
        self.notify(futex::wake_one);
    }

    pub fn notify_all(&self) {
        self.notify(futex::wake_all);
    }

    fn notify(&self, wake: fn(&AtomicU32, Visibility)) {
        // The mutex orders this after the count of every sleeper that missed the change.
        if self.sleepers.load(Ordering::Relaxed) != 0 {
            self.notifications.fetch_add(1, Ordering::Relaxed);
            wake(&self.notifications, Visibility::Process);
        }
    }

    /// Sleeps once with the mutex unlocked, until a notification or the deadline. It may wake with neither.
    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>, deadline: Option<Instant>) {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let seen = self.notifications.load(Ordering::Relaxed);
        self.sleepers.fetch_add(1, Ordering::Relaxed);
        MutexGuard::unlocked(guard, || {
            futex::wait(&self.notifications, Visibility::Process, seen, left);
            self.sleepers.fetch_sub(1, Ordering::Relaxed);
        });
    }

    pub fn wait_while<T>(&self, guard: &mut MutexGuard<'_, T>, condition: impl FnMut(&mut T) -> bool) {
        self.wait_while_before(guard, condition, None);
    }

    /// Sleeps while `condition` holds, and says whether it still held at the deadline.
    pub fn wait_while_until<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: impl FnMut(&mut T) -> bool,
        deadline: Instant,
    ) -> bool {
        self.wait_while_before(guard, condition, Some(deadline))
    }

    /// Sleeps while `condition` holds, and says whether it still held after the timeout.
    pub fn wait_while_for<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: impl FnMut(&mut T) -> bool,
        timeout: Duration,
    ) -> bool {
        self.wait_while_before(guard, condition, Instant::now().checked_add(timeout))
    }

    fn wait_while_before<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: impl FnMut(&mut T) -> bool,
        deadline: Option<Instant>,
    ) -> bool {
        while condition(guard) {
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return true;
            }
            self.wait(guard, deadline);
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use std::thread;
    use std::time::Duration;

    use parking_lot::Mutex;

    use super::Condvar;

    #[test]
    fn threads_that_take_turns_miss_no_notification() {
        const THREADS: u32 = 3;
        let (turn, changed) = (Mutex::new(0), Condvar::default());
        thread::scope(|scope| {
            for thread in 0..THREADS {
                let (turn, changed) = (&turn, &changed);
                scope.spawn(move || {
                    for _ in 0..2000 {
                        let mut turn = turn.lock();
                        let patience = Duration::from_secs(60);
                        assert!(!changed.wait_while_for(
                            &mut turn,
                            |turn| *turn % THREADS != thread,
                            patience
                        ));
                        *turn += 1;
                        drop(turn);
                        changed.notify_all();
                    }
                });
            }
        });
        assert!(changed.wait_while_for(&mut turn.lock(), |turn| *turn == 6000, Duration::from_millis(1)));
    }
}
