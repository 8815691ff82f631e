//! Linux, through the C library and the files of `/proc` and `/sys`.

pub mod affinity;
pub mod clock;
pub mod futex;
pub mod memory_limits;
pub mod pages;
pub mod perf_map;
pub mod shared_file;
pub mod signals;
pub mod sync_file;
pub mod thread;

/// The process's soft limit on a resource, or `u64::MAX` if it has none.
fn soft_limit(resource: libc::__rlimit_resource_t) -> u64 {
    let mut limit = libc::rlimit64 { rlim_cur: u64::MAX, rlim_max: u64::MAX };
    // SAFETY: the result is a local.
    unsafe { libc::getrlimit64(resource, &mut limit) };
    limit.rlim_cur
}
