//! `LAPILLI_HANG_SECONDS`: loses the device when one call of a kernel, which is one group of invocations, never ends.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::device::{Runtime, spawn};

/// The watchdog counts its looks, not the time, so that a process that was stopped for a while is not a hang.
const LOOKS: u32 = 8;

/// Counts one worker's entries to kernels and its exits, so it is odd inside one.
#[repr(align(64))]
#[derive(Default)]
struct Pulse(AtomicU64);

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

/// A thread that looks at the pulses until it is dropped.
pub struct Watchdog {
    stop: Arc<(Mutex<bool>, Condvar)>,
    thread: Option<JoinHandle<()>>,
}

impl Watchdog {
    pub fn start(runtime: Arc<Runtime>, limit: Duration) -> io::Result<Self> {
        let stop = Arc::new((Mutex::new(false), Condvar::new()));
        let heard = Arc::clone(&stop);
        let thread = spawn("lapilli-watchdog".into(), move || {
            let (is_stopped, stopping) = &*heard;
            // For each worker, its count at the latest look, and the looks since that changed.
            let mut seen = vec![(0, 0); runtime.pulses.0.len()];
            while stopping.wait_while_for(&mut is_stopped.lock(), |stop| !*stop, limit / LOOKS).timed_out() {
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
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        *self.stop.0.lock() = true;
        self.stop.1.notify_one();
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}
