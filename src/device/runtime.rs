//! What the threads of one logical device share.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use ash::vk;
use parking_lot::Mutex;

use crate::device::watchdog::Heartbeats;
use crate::device::{Condvar, Features, Poller, Settings, Workers, job_graph};
use crate::diagnostic::{self, report};

/// A wait polls for this long before it sleeps, which is enough for a worker to wake and run a small submission.
const WAIT_POLL_LIMIT: Duration = Duration::from_micros(50);

/// The settings, threads and health of a logical device.
///
/// Every wait of the device, for a fence, a semaphore, an event or a query, sleeps on the one condition
/// variable here. Waiting for any of several objects is then no special case, and losing the device wakes
/// everybody.
pub struct Runtime {
    pub settings: Settings,
    /// The features that the application enabled.
    pub features: Features,
    pub workers: Workers,
    /// A word that is not zero once the device is lost. Compiled loops poll it as their cancel flag.
    pub lost: AtomicU32,
    pub heartbeats: Heartbeats,
    /// The application's names for the command buffers that are running, for the line that reports a loss.
    pub running: Mutex<Option<String>>,
    progress: Condvar,
    /// The poller of every wait that the application makes for the device.
    pub poller: Poller,
    /// How many calls of `execute` are under way. Its lock is also that of `progress`.
    executing: Mutex<usize>,
    /// The ID of the process in which the device has threads, or zero before the first.
    process: AtomicU32,
}

impl Runtime {
    /// Starts no thread: the workers start when they first have work.
    pub fn new(settings: Settings, features: Features) -> Self {
        Self {
            workers: Workers::new(settings.threads),
            heartbeats: Heartbeats::new(settings.threads),
            running: Mutex::new(None),
            settings,
            features,
            lost: AtomicU32::new(0),
            progress: Condvar::default(),
            poller: Poller::new(if settings.disabled.polling { Duration::ZERO } else { WAIT_POLL_LIMIT }),
            executing: Mutex::new(0),
            process: AtomicU32::new(0),
        }
    }

    /// Ties the device to this process. Call it before starting a thread for the device.
    pub fn claim_for_process(&self) {
        self.process.store(std::process::id(), Ordering::Relaxed);
    }

    /// Whether this process is a forked child of the one that has the device's threads.
    ///
    /// Those threads do not exist here, and the locks that they held stay locked. So nothing may wait for them, take
    /// their locks or free what they own: the device is lost, and is left for the end of the process to free.
    pub fn is_inherited(&self) -> bool {
        let process = self.process.load(Ordering::Relaxed);
        process != 0 && process != std::process::id()
    }

    /// Whether the device has workers in this process, so that giving them a task starts no thread.
    pub fn has_workers(&self) -> bool {
        self.process.load(Ordering::Relaxed) == std::process::id() && self.workers.are_started()
    }

    /// Whether a call of [`Runtime::execute`] is under way.
    pub fn is_executing(&self) -> bool {
        *self.executing.lock() != 0
    }

    pub fn is_lost(&self) -> bool {
        self.lost.load(Ordering::Acquire) != 0
    }

    /// Says whether work may go on, which it may not once the device is lost. If small allocations have used up the
    /// process's memory, this is what loses it.
    #[inline]
    pub fn is_running(&self) -> bool {
        if crate::host_memory::check().is_err() {
            self.lose("there is no memory left for a submission");
        }
        !self.is_lost()
    }

    /// What the application is told. It hears of a loss only once the workers have stopped, since it may
    /// then free the memory that they use.
    pub fn status(&self) -> Result<(), vk::Result> {
        if self.is_inherited() || (self.is_lost() && *self.executing.lock() == 0) {
            Err(vk::Result::ERROR_DEVICE_LOST)
        } else {
            Ok(())
        }
    }

    /// Runs work on the workers, and on the calling thread if that is one. Fails if the device is lost, before it or during it.
    pub fn execute<T: Send>(&self, work: impl FnOnce() -> T + Send) -> Result<T, vk::Result> {
        let pool = self.workers.pool()?;
        match self.executing.lock() {
            _ if self.is_lost() => return Err(vk::Result::ERROR_DEVICE_LOST),
            mut executing => *executing += 1,
        }
        // rayon carries the panic of a worker here, once the rest of the work has stopped.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            pool.install(|| job_graph::record(self.settings.dumps_jobs, work))
        }));
        *self.executing.lock() -= 1;
        match outcome {
            Ok(value) if !self.is_lost() => Ok(value),
            _ => {
                self.lose("an internal error stopped a worker");
                Err(vk::Result::ERROR_DEVICE_LOST)
            }
        }
    }

    /// Loses the device for good, and ends every wait. Only the first cause is reported.
    pub fn lose(&self, cause: &str) {
        if self.lost.swap(1, Ordering::AcqRel) == 0 {
            diagnostic::about(self.running.lock().as_deref(), || report!("the device is lost: {cause}"));
        }
        self.notify();
    }

    /// Makes every waiter look at its condition again. Call it after changing what one may wait for.
    pub fn notify(&self) {
        if self.is_inherited() {
            return;
        }
        // Taking the lock keeps this from falling between a waiter's look and its sleep.
        drop(self.executing.lock());
        self.progress.notify_all();
    }

    /// Sleeps until `condition` holds. Fails with `TIMEOUT` or `ERROR_DEVICE_LOST`.
    pub fn wait(&self, timeout: Duration, mut condition: impl FnMut() -> bool) -> Result<(), vk::Result> {
        if self.is_inherited() {
            return if condition() { Ok(()) } else { Err(vk::Result::ERROR_DEVICE_LOST) };
        }
        let deadline = Instant::now().checked_add(timeout);
        self.poller.poll(timeout, &mut condition);
        let mut guard = self.executing.lock();
        loop {
            let holds = condition();
            match deadline {
                _ if self.is_lost() && *guard == 0 => return Err(vk::Result::ERROR_DEVICE_LOST),
                _ if holds => return Ok(()),
                Some(deadline) if Instant::now() >= deadline => return Err(vk::Result::TIMEOUT),
                _ => self.progress.wait(&mut guard, deadline),
            }
        }
    }
}
