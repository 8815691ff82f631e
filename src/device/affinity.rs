//! The processors that the process may use, as opposed to those of the thread that calls the driver.
//!
//! Linux keeps an affinity mask for each thread and none for a process, and a new thread inherits its creator's. An
//! application that pins its render thread would thus pin every worker beside it. The process's set is taken to be
//! the union of its threads' masks, which `taskset` narrows and the pinning of one thread does not.
//!
//! A process whose only thread pins itself looks just like one under `taskset`, so the set is also remembered from
//! the first instance on. While workers run they hold the set themselves, and `taskset --all-tasks` overrides it.

use std::num::NonZero;
use std::thread;

use parking_lot::Mutex;

use crate::host_memory::thread_builder;
use crate::os::affinity::AffinityMask;
use crate::os::signals::with_signals_blocked;

/// The stack of the thread that counts the processors. The C library takes the application's thread-local data from it.
const COUNTING_STACK_BYTES: usize = 2 << 20;

/// The processors that the process may use.
#[derive(Clone, Copy)]
pub struct Processors(AffinityMask);

/// What earlier calls of [`Processors::of_process`] found.
struct History {
    /// The process that it is about. A forked child starts afresh.
    process: u32,
    mask: AffinityMask,
    /// The number of live [`Holder`]s.
    holders: usize,
}

static HISTORY: Mutex<History> = Mutex::new(History { process: 0, mask: AffinityMask::EMPTY, holders: 0 });

impl Processors {
    /// Finds the process's set, and remembers it in case the threads are pinned later.
    pub fn of_process() -> Self {
        let (process, found) = (std::process::id(), AffinityMask::of_all_threads());
        let mut history = HISTORY.lock();
        if history.process != process {
            *history = History { process, mask: AffinityMask::EMPTY, holders: 0 };
        }
        history.mask = if history.holders == 0 { found.union(history.mask) } else { found };
        Self(history.mask)
    }

    /// Lets the calling thread run on these processors.
    pub fn adopt(&self) {
        self.0.adopt();
    }

    /// How many threads can run at once on these processors, within the cgroup's quota.
    pub fn parallelism(&self) -> usize {
        let count = || thread::available_parallelism().map_or(1, NonZero::get);
        if self.0 == AffinityMask::of_this_thread() {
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
