//! `LAPILLI_HANG_SECONDS`: loses the device when one call of a kernel, which is one group of invocations, never ends.
//!
//! It counts the time for which a worker ran, not the time that passed. So a process that is stopped, however often,
//! or a worker that a debugger holds, is not a hang.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use crate::device::{Condvar, Processors, Runtime, spawn};

/// How often the watchdog looks at the workers within the limit.
const LOOKS: u32 = 8;

/// Counts one worker's entries to kernels and its exits, so it is odd inside one.
#[derive(Default)]
struct Heartbeat(CachePadded<AtomicU64>);

/// The heartbeat of each worker.
pub struct Heartbeats(Box<[Heartbeat]>);

impl Heartbeats {
    pub fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| Heartbeat::default()).collect())
    }

    /// Calls a kernel under the watchdog's eye.
    #[inline(always)]
    pub fn watch<T>(&self, kernel: impl FnOnce() -> T) -> T {
        let heartbeat = rayon::current_thread_index().and_then(|worker| self.0.get(worker));
        // Only its worker writes a heartbeat.
        let beat = || {
            heartbeat
                .map(|Heartbeat(count)| count.store(count.load(Ordering::Relaxed) + 1, Ordering::Relaxed))
        };
        beat();
        let outcome = kernel();
        beat();
        outcome
    }
}

/// What the watchdog knew of one worker at its latest look.
#[derive(Clone, Copy, Default)]
struct Observation {
    count: u64,
    /// The worker's processor time.
    clock: Option<Duration>,
    /// The processor time since the look before, if one call of a kernel has lasted from then.
    step: Option<Duration>,
    /// How long the call under way has run.
    running: Duration,
}

/// Looks at every worker, `interval` or more after the last look, and says how long the longest call has run.
fn look(
    runtime: &Runtime,
    observations: &mut [Observation],
    interval: Duration,
    processors: usize,
) -> Duration {
    for (worker, (Heartbeat(heartbeat), seen)) in
        runtime.heartbeats.0.iter().zip(&mut *observations).enumerate()
    {
        let count = heartbeat.load(Ordering::Relaxed);
        let is_inside = count % 2 == 1;
        let clock = is_inside.then(|| runtime.workers.processor_time(worker)).flatten();
        let step = clock.zip(seen.clock).map_or(interval, |(now, before)| now.saturating_sub(before));
        *seen =
            Observation { count, clock, step: (is_inside && count == seen.count).then_some(step), ..*seen };
    }
    // More workers than processors take turns, and waiting for a turn counts as running.
    let busy = observations.iter().filter(|seen| seen.step.is_some()).count();
    let turns = (busy as f64 / processors as f64).max(1.0);
    for seen in &mut *observations {
        seen.running =
            seen.step.map_or(Duration::ZERO, |step| seen.running + step.mul_f64(turns).min(interval));
    }
    observations.iter().map(|seen| seen.running).max().unwrap_or_default()
}

/// A thread that looks at the heartbeats while there is work, until it is dropped.
pub struct Watchdog {
    orders: Arc<(Mutex<Orders>, Condvar)>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Orders {
    is_busy: bool,
    /// Whether the watchdog found no work at its last look, and waits with no timer.
    is_asleep: bool,
    is_stopped: bool,
}

impl Watchdog {
    pub fn start(runtime: Arc<Runtime>, limit: Duration) -> io::Result<Self> {
        let orders = Arc::<(Mutex<Orders>, Condvar)>::default();
        let heard = Arc::clone(&orders);
        let thread = spawn("lapilli-watchdog".into(), move || {
            let mut observations = vec![Observation::default(); runtime.heartbeats.0.len()];
            let (interval, processors) = (limit / LOOKS, Processors::of_process().parallelism());
            while wait_for_next_look(&heard, interval) {
                if look(&runtime, &mut observations, interval, processors) >= limit {
                    return runtime.lose(&format!("a shader has run for {limit:?} (LAPILLI_HANG_SECONDS)"));
                }
            }
        })?;
        Ok(Self { orders, thread: Some(thread) })
    }

    /// Says whether kernels may be running from now on.
    pub fn set_busy(&self, is_busy: bool) {
        let mut orders = self.orders.0.lock();
        orders.is_busy = is_busy;
        if is_busy && std::mem::take(&mut orders.is_asleep) {
            self.orders.1.notify_one();
        }
    }
}

/// Says whether there is to be one.
fn wait_for_next_look((orders, changed): &(Mutex<Orders>, Condvar), interval: Duration) -> bool {
    let mut orders = orders.lock();
    orders.is_asleep = !orders.is_busy;
    changed.wait_while(&mut orders, |orders| orders.is_asleep && !orders.is_stopped);
    changed.wait_while_for(&mut orders, |orders| !orders.is_stopped, interval)
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.orders.0.lock().is_stopped = true;
        self.orders.1.notify_one();
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}
