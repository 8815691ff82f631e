//! The one memory heap. It is as large as the memory that this process may really use, so that an application
//! that asks for more gets an error code, not the attention of the kernel's out-of-memory killer.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

/// The bytes that are reserved, over all devices.
static USED: AtomicU64 = AtomicU64::new(0);

/// The heap's size: physical memory, or the control group's limit where that is lower.
pub fn size() -> u64 {
    static SIZE: OnceLock<u64> = OnceLock::new();
    *SIZE
        .get_or_init(|| size_in(&fs::read_to_string("/proc/self/cgroup").unwrap_or_default(), Path::new("/")))
}

fn size_in(membership: &str, root: &Path) -> u64 {
    // A group with no limit has no file, or "max" in it.
    let limit = |file| fs::read_to_string(root.join(file)).ok()?.trim().parse().ok();
    limit_files(membership).into_iter().filter_map(limit).fold(physical_memory(), u64::min)
}

/// The bytes that are reserved now.
pub fn used() -> u64 {
    USED.load(Ordering::Relaxed)
}

fn physical_memory() -> u64 {
    // SAFETY: `sysconf` has no precondition.
    let [pages, page_size] =
        [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    (pages as u64).saturating_mul(page_size as u64)
}

/// The files that may limit a process's memory: those of its groups and their ancestors, in either version of
/// the hierarchy.
fn limit_files(membership: &str) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for line in membership.lines() {
        let mut fields = line.splitn(3, ':').skip(1);
        let (Some(controllers), Some(group)) = (fields.next(), fields.next()) else { continue };
        let (root, file) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => continue,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        files.extend(groups.map(|group| Path::new(root).join(group).join(file)));
    }
    files
}

/// A share of the heap, returned when dropped.
pub struct Reservation(u64);

impl Reservation {
    /// Returns `None` if the heap has less than `bytes` left.
    pub fn new(bytes: u64) -> Option<Self> {
        let add = |used: u64| used.checked_add(bytes).filter(|&total| total <= size());
        USED.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok().map(|_| Self(bytes))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        USED.fetch_sub(self.0, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::PathBuf;

    #[test]
    fn the_heap_is_as_small_as_the_lowest_limit_above_the_process() {
        let root = harness::scratch_folder().join("groups");
        fs::create_dir_all(root.join("sys/fs/cgroup/a/b/c")).unwrap();
        for (group, limit) in [("a", "3000\n"), ("a/b", "5000\n"), ("a/b/c", "max\n")] {
            fs::write(root.join("sys/fs/cgroup").join(group).join("memory.max"), limit).unwrap();
        }
        assert_eq!(super::size_in("0::/a/b/c\n", &root), 3000);
        assert_eq!(super::size_in("0::/elsewhere\n", &root), super::physical_memory());
    }

    #[test]
    fn limits_are_sought_up_to_the_root_of_both_hierarchies() {
        let expected = [
            "sys/fs/cgroup/memory/memory.limit_in_bytes",
            "sys/fs/cgroup/a/b/memory.max",
            "sys/fs/cgroup/a/memory.max",
            "sys/fs/cgroup/memory.max",
        ];
        assert_eq!(super::limit_files("5:cpu:/c\n4:memory:/\n0::/a/b\n"), expected.map(PathBuf::from));
    }
}
