//! Keeps the application's signals off the driver's threads.
//!
//! The kernel gives a signal for the process to any thread that does not block it. An application that blocks
//! `SIGTERM` to read it from a `signalfd` would be killed through a worker, and a handler would run on one.

use std::mem::MaybeUninit;
use std::ptr;

/// The signals that an instruction raises in its own thread. Blocked, they would end the process without calling
/// the application's crash handler, or its handler for a seccomp filter.
const SYNCHRONOUS: [libc::c_int; 6] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGTRAP, libc::SIGSYS];

/// Runs `body` with every asynchronous signal blocked, and then restores the caller's mask. A thread that `body`
/// starts inherits the mask, so it has it from its first instruction.
pub fn with_signals_blocked<T>(body: impl FnOnce() -> T) -> T {
    struct RestoreMask(libc::sigset_t);

    impl Drop for RestoreMask {
        fn drop(&mut self) {
            // SAFETY: the set is the one that `pthread_sigmask` gave.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, ptr::null_mut()) };
        }
    }

    let (mut blocked, mut original) = (MaybeUninit::zeroed(), MaybeUninit::zeroed());
    // SAFETY: both sets are locals, and all zeros is a valid set.
    let _restore = unsafe {
        libc::sigfillset(blocked.as_mut_ptr());
        for signal in SYNCHRONOUS {
            libc::sigdelset(blocked.as_mut_ptr(), signal);
        }
        let has_changed =
            libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), original.as_mut_ptr()) == 0;
        has_changed.then(|| RestoreMask(original.assume_init()))
    };
    body()
}
