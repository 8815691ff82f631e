//! `LAPILLI_HANG_SECONDS`: loses the device when one call of a kernel, which is one group of invocations, never ends.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use parking_lot::{Condvar, Mutex};

use crate::device::{Runtime, spawn};

/// The watchdog counts its looks, not the time, so that a process that was stopped for a while is not a hang.
const LOOKS: u32 = 8;

/// Counts one worker's entries to kernels and its exits, so it is odd inside one.
#[derive(Default)]
struct Pulse(CachePadded<AtomicU64>);

/// The pulse of each worker.
pub struct Pulses(Box<[Pulse]>);

impl Pulses {
    pub fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| Pulse::default()).collect())
    }

    /// Calls a kernel under the watchdog's eye.
    #[inline(always)]
    pub fn watch<T>(&self, kernel: impl FnOnce() -> T) -> T {
        let pulse = rayon::current_thread_index().and_then(|worker| self.0.get(worker));
        // Only its worker writes a pulse.
        let beat =
            || pulse.map(|Pulse(count)| count.store(count.load(Ordering::Relaxed) + 1, Ordering::Relaxed));
        beat();
        let outcome = kernel();
        beat();
        outcome
    }
}

/// A thread that looks at the pulses while there is work, until it is dropped.
pub struct Watchdog {
    orders: Arc<(Mutex<Orders>, Condvar)>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Orders {
    is_busy: bool,
    /// It found no work at its last look, and waits with no timer.
    is_asleep: bool,
    is_stopped: bool,
}

impl Watchdog {
    pub fn start(runtime: Arc<Runtime>, limit: Duration) -> io::Result<Self> {
        let orders = Arc::<(Mutex<Orders>, Condvar)>::default();
        let heard = Arc::clone(&orders);
        let thread = spawn("lapilli-watchdog".into(), move || {
            // For each worker, its count at the latest look, and the looks since that changed.
            let mut seen = vec![(0, 0); runtime.pulses.0.len()];
            while wait_for_next_look(&heard, limit / LOOKS) {
                for (Pulse(pulse), (last, looks)) in runtime.pulses.0.iter().zip(&mut seen) {
                    let count = pulse.load(Ordering::Relaxed);
                    (*last, *looks) = (count, if count == *last && count % 2 == 1 { *looks + 1 } else { 0 });
                    if *looks >= LOOKS {
                        return runtime
                            .lose(&format!("a shader has run for {limit:?} (LAPILLI_HANG_SECONDS)"));
                    }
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
    changed.wait_while_for(&mut orders, |orders| !orders.is_stopped, interval).timed_out()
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
