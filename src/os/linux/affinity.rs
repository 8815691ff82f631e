//! The processors that threads may run on. Linux keeps a mask for each thread, and none for a process.

use std::fs;

/// The most processors that Linux can be built for.
const MAX_PROCESSORS: usize = 8192;

/// The ID that stands for the calling thread.
const THIS_THREAD: libc::pid_t = 0;

/// A set of processors. It is empty if the system does not tell.
#[derive(Clone, Copy, PartialEq)]
pub struct AffinityMask([libc::c_ulong; MAX_PROCESSORS / libc::c_ulong::BITS as usize]);

impl AffinityMask {
    pub const EMPTY: Self = Self([0; _]);

    /// The union of the masks of the process's threads, which `taskset` narrows and the pinning of one thread does not.
    pub fn of_all_threads() -> Self {
        let mut found = Self::of_this_thread().union(Self::of_thread(std::process::id() as libc::pid_t));
        let threads = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        for thread in threads.filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
            let wider = found.union(Self::of_thread(thread));
            if wider != found && !is_background(thread) {
                found = wider;
            }
        }
        found
    }

    pub fn of_this_thread() -> Self {
        Self::of_thread(THIS_THREAD)
    }

    fn of_thread(thread: libc::pid_t) -> Self {
        let mut mask = Self::EMPTY;
        // SAFETY: the size is that of the array. A failure leaves it empty.
        unsafe { libc::sched_getaffinity(thread, size_of::<Self>(), mask.0.as_mut_ptr().cast()) };
        mask
    }

    pub fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    /// Lets the calling thread run on these processors, as far as its cgroup's cpuset allows.
    pub fn adopt(&self) {
        if *self != Self::of_this_thread() {
            // SAFETY: the size is that of the array. A failure leaves the thread where it was.
            unsafe { libc::sched_setaffinity(THIS_THREAD, size_of::<Self>(), self.0.as_ptr().cast()) };
        }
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
