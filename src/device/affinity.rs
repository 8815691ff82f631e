//! The processors that the process may use, as opposed to those of the thread that calls the driver.
//!
//! Linux keeps an affinity mask for each thread and none for a process, and a new thread inherits its creator's. An
//! application that pins its render thread would thus pin every worker beside it. The process's set is taken to be
//! the union of its threads' masks, which `taskset` narrows and the pinning of one thread does not.
//!
//! A process whose only thread pins itself looks just like one under `taskset`, so the set is also remembered from
//! the first instance on. While workers run they hold the set themselves, and `taskset --all-tasks` overrides it.

use std::fs;
use std::num::NonZero;
use std::thread;

use parking_lot::Mutex;

use crate::device::signals::with_signals_blocked;
use crate::host_memory::thread_builder;

/// The most processors that Linux can be built for.
const MAX_PROCESSORS: usize = 8192;

/// The stack of the thread that counts the processors. The C library takes the application's thread-local data from it.
const COUNTING_STACK_BYTES: usize = 2 << 20;

/// The ID that stands for the calling thread.
const THIS_THREAD: libc::pid_t = 0;

/// An affinity mask. It is empty if the system does not tell.
#[derive(Clone, Copy, PartialEq)]
pub struct Processors([libc::c_ulong; MAX_PROCESSORS / libc::c_ulong::BITS as usize]);

/// What earlier calls of [`Processors::of_process`] found.
struct History {
    /// The process that it is about. A forked child starts afresh.
    process: u32,
    processors: Processors,
    /// The number of live [`Holder`]s.
    holders: usize,
}

static HISTORY: Mutex<History> = Mutex::new(History { process: 0, processors: Processors::NONE, holders: 0 });

impl Processors {
    const NONE: Self = Self([0; _]);

    /// Finds the process's set, and remembers it in case the threads are pinned later.
    pub fn of_process() -> Self {
        let process = std::process::id();
        let mut found = Self::of_thread(THIS_THREAD).union(Self::of_thread(process as libc::pid_t));
        let threads = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        for thread in threads.filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
            let wider = found.union(Self::of_thread(thread));
            if wider != found && !is_background(thread) {
                found = wider;
            }
        }
        let mut history = HISTORY.lock();
        if history.process != process {
            *history = History { process, processors: Self::NONE, holders: 0 };
        }
        history.processors = if history.holders == 0 { found.union(history.processors) } else { found };
        history.processors
    }

    fn of_thread(thread: libc::pid_t) -> Self {
        let mut mask = Self::NONE;
        // SAFETY: the size is that of the array. A failure leaves it empty.
        unsafe { libc::sched_getaffinity(thread, size_of::<Self>(), mask.0.as_mut_ptr().cast()) };
        mask
    }

    fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    /// Lets the calling thread run on these processors, as far as its cgroup's cpuset allows.
    pub fn adopt(&self) {
        if *self != Self::of_thread(THIS_THREAD) {
            // SAFETY: the size is that of the array. A failure leaves the thread where it was.
            unsafe { libc::sched_setaffinity(THIS_THREAD, size_of::<Self>(), self.0.as_ptr().cast()) };
        }
    }

    /// How many threads can run at once on these processors, within the cgroup's quota.
    pub fn parallelism(&self) -> usize {
        let count = || thread::available_parallelism().map_or(1, NonZero::get);
        if *self == Self::of_thread(THIS_THREAD) {
            return count();
        }
        // The standard library answers for the thread that asks, and the caller's mask is not ours to change.
        thread::scope(|scope| {
            let asker = with_signals_blocked(|| {
                thread_builder(COUNTING_STACK_BYTES)?.name("lapilli-count".into()).spawn_scoped(scope, || {
                    self.adopt();
                    count()
                })
            });
            asker.ok().and_then(|asker| asker.join().ok()).unwrap_or_else(count)
        })
    }
}

/// Whether a thread is one that may have widened its own mask past `taskset`'s: a library's thread of low priority,
/// or a worker of the kernel's `io_uring`.
fn is_background(thread: libc::pid_t) -> bool {
    // SAFETY: the call takes only a value.
    let policy = unsafe { libc::sched_getscheduler(thread) } & !libc::SCHED_RESET_ON_FORK;
    matches!(policy, libc::SCHED_BATCH | libc::SCHED_IDLE)
        || fs::read(format!("/proc/self/task/{thread}/comm")).is_ok_and(|name| name.starts_with(b"iou-"))
}

/// Stands for running threads that have adopted the process's set. Drop it before they end.
pub struct Holder(());

impl Holder {
    pub fn new() -> Self {
        HISTORY.lock().holders += 1;
        Self(())
    }
}

impl Drop for Holder {
    fn drop(&mut self) {
        Processors::of_process();
        let mut history = HISTORY.lock();
        history.holders = history.holders.saturating_sub(1);
    }
}
