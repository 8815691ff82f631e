//! Sleeping on a word of memory until another thread wakes it.

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

/// Who may wake a sleeper. The sleeper and the waker must say the same.
#[derive(Clone, Copy)]
pub enum Visibility {
    /// Only the threads of this process may wake the sleeper, which costs the kernel less.
    Process = libc::FUTEX_PRIVATE_FLAG as isize,
    /// Any process that maps the word may wake the sleeper.
    System = 0,
}

/// Sleeps if `word` still holds `seen`, until it is woken or the timeout has passed. It may also return for no reason.
pub fn wait(word: &AtomicU32, visibility: Visibility, seen: u32, timeout: Option<Duration>) {
    let timeout =
        timeout.map(|left| libc::timespec { tv_sec: left.as_secs() as _, tv_nsec: left.subsec_nanos() as _ });
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the word is borrowed, and the timeout is null or a local.
    unsafe {
        libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAIT | visibility as i32, seen, timeout)
    };
}

/// Wakes one of the threads that sleep on `word`.
pub fn wake_one(word: &AtomicU32, visibility: Visibility) {
    wake(word, visibility, 1);
}

/// Wakes every thread that sleeps on `word`.
pub fn wake_all(word: &AtomicU32, visibility: Visibility) {
    wake(word, visibility, i32::MAX);
}

fn wake(word: &AtomicU32, visibility: Visibility, count: i32) {
    // SAFETY: the word is borrowed.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE | visibility as i32, count) };
}
