//! The device's threads.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use ash::vk;
use once_cell::sync::OnceCell;
use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::device::Condvar;
use crate::device::affinity::{Holder, Processors};
use crate::diagnostic::report;
use crate::host_memory::thread_builder;
use crate::os;
use crate::os::float_mode::with_default_float_mode;
use crate::os::signals::with_signals_blocked;

/// Workers run the compiler, which recurses over the nesting of a shader. Untouched pages cost nothing.
pub(super) const STACK_BYTES: usize = 16 << 20;

/// The addresses that a worker takes: its stack, and the heap that the C library reserves for each thread.
const WORKER_MAPPED_BYTES: u64 = STACK_BYTES as u64 + (64 << 20);

/// The number of workers unless a setting gives one: one for each processor, as long as they take no more than a
/// quarter of the addresses that `ulimit -v` allows.
pub(super) fn default_worker_count() -> usize {
    let affordable = os::memory_limits::max_mapped_bytes() / 4 / WORKER_MAPPED_BYTES;
    Processors::of_process().parallelism().min(affordable.max(1) as usize)
}

/// Starts a thread that takes none of the application's signals, and that has neither the affinity nor the
/// floating-point mode of the calling thread.
///
/// It returns once the thread runs. By then the C library has allocated its thread-local data, which ends the process if
/// the application has taken the last of the memory.
pub fn spawn(name: String, body: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    let has_begun = Arc::<(Mutex<bool>, Condvar)>::default();
    let told = has_begun.clone();
    let thread = spawn_on(Processors::of_process(), name, move || {
        *told.0.lock() = true;
        told.1.notify_one();
        body()
    })?;
    has_begun.1.wait_while(&mut has_begun.0.lock(), |has_begun| !*has_begun);
    Ok(thread)
}

fn spawn_on(
    processors: Processors,
    name: String,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    with_signals_blocked(|| {
        thread_builder(STACK_BYTES)?.name(name).spawn(move || {
            processors.adopt();
            with_default_float_mode(body)
        })
    })
}

/// A pool of threads that starts on first use, and is joined when dropped.
pub struct Workers {
    count: usize,
    started: OnceCell<Started>,
    /// The number of detached tasks that are not over, and the condition that it has fallen to zero.
    detached: Arc<(Mutex<usize>, Condvar)>,
}

struct Started {
    /// The pool, which is `None` if the system refused a thread.
    pool: Option<(Holder, ThreadPool)>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    pub fn new(count: usize) -> Self {
        Self { count, started: OnceCell::new(), detached: Arc::default() }
    }

    /// The pool. Inside its `install`, rayon's functions use these workers and never the global pool.
    pub fn pool(&self) -> Result<&ThreadPool, vk::Result> {
        let started = self.started.get_or_init(|| {
            let (processors, mut threads) = (Processors::of_process(), Vec::new());
            let pool = ThreadPoolBuilder::new()
                .num_threads(self.count)
                .spawn_handler(|worker| {
                    threads
                        .push(spawn_on(processors, format!("lapilli-{}", worker.index()), || worker.run())?);
                    Ok(())
                })
                .build()
                .inspect_err(|error| report!("cannot start {} worker threads: {error}", self.count));
            let hold = |pool: ThreadPool| {
                // Once a worker answers, it has adopted the set and has its thread-local data.
                pool.broadcast(|_| ());
                (Holder::new(), pool)
            };
            Started { pool: pool.ok().map(hold), threads }
        });
        started.pool.as_ref().map(|(_, pool)| pool).ok_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)
    }

    pub fn are_started(&self) -> bool {
        self.started.get().is_some_and(|started| started.pool.is_some())
    }

    /// Gives a task to the workers, which have started, and does not wait for it. A panic ends only the task.
    ///
    /// A worker cannot join itself, so whoever owns the workers calls [`Workers::wait_for_detached`] before it lets go of
    /// anything that a task shares.
    pub fn detach(&self, task: impl FnOnce() + Send + 'static) {
        let pool = self.pool().expect("the workers have started");
        let detached = self.detached.clone();
        *detached.0.lock() += 1;
        pool.spawn(move || {
            _ = catch_unwind(AssertUnwindSafe(task));
            *detached.0.lock() -= 1;
            detached.1.notify_all();
        });
    }

    /// Waits until every detached task is over, and has dropped what it held.
    pub fn wait_for_detached(&self) {
        self.detached.1.wait_while(&mut self.detached.0.lock(), |count| *count != 0);
    }

    /// How long a worker has run on a processor, if it has started and the system tells.
    pub fn processor_time(&self, worker: usize) -> Option<Duration> {
        let started = self.started.get().filter(|started| started.pool.is_some())?;
        os::thread::processor_time(started.threads.get(worker)?)
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        let Some(Started { pool, threads }) = self.started.take() else { return };
        // Dropping a pool only asks its threads to end, and the library may be unloaded next.
        drop(pool);
        for thread in threads {
            _ = thread.join();
        }
    }
}
