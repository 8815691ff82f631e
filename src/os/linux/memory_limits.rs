//! How much memory the process may use: what the machine has, within its control groups and its resource limits.

use std::fs;
use std::path::{Path, PathBuf};

use once_cell::sync::Lazy;

use super::{pages, soft_limit};

/// The files of a control group's memory controller, in one version of the hierarchy.
struct Controller {
    root: &'static str,
    limit: &'static str,
    usage: &'static str,
    /// The rows of `memory.stat` that count cached files, which the kernel drops before it runs out.
    cache: [&'static str; 2],
}

const VERSION_1: Controller = Controller {
    root: "sys/fs/cgroup/memory",
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    cache: ["total_active_file", "total_inactive_file"],
};

const VERSION_2: Controller = Controller {
    root: "sys/fs/cgroup",
    limit: "memory.max",
    usage: "memory.current",
    cache: ["active_file", "inactive_file"],
};

/// A control group that holds this process, and limits its memory to less than the machine has.
struct ControlGroup {
    folder: PathBuf,
    controller: &'static Controller,
    limit: u64,
}

impl ControlGroup {
    /// The bytes that the group's processes can still take.
    fn room(&self) -> Option<u64> {
        let statistics = text(&self.folder.join("memory.stat"));
        let cache: u64 = self.controller.cache.iter().filter_map(|name| row(&statistics, name)).sum();
        let usage: u64 = text(&self.folder.join(self.controller.usage)).trim().parse().ok()?;
        Some(self.limit.saturating_sub(usage.saturating_sub(cache)))
    }
}

/// What bounds the memory of the process, as the files under `root` describe it.
struct MemoryLimits {
    root: PathBuf,
    groups: Vec<ControlGroup>,
    size: u64,
}

static LIMITS: Lazy<MemoryLimits> = Lazy::new(|| MemoryLimits::read(Path::new("/")));

impl MemoryLimits {
    fn read(root: &Path) -> Self {
        let physical = physical_memory();
        let group = |(folder, controller): (PathBuf, &'static Controller)| {
            let folder = root.join(folder);
            // A group with no limit has no file, or "max" or a huge number in it.
            let limit = text(&folder.join(controller.limit)).trim().parse().ok()?;
            (limit < physical).then_some(ControlGroup { folder, controller, limit })
        };
        let groups =
            Vec::from_iter(folders(&text(&root.join("proc/self/cgroup"))).into_iter().filter_map(group));
        let size = groups.iter().map(|group| group.limit).fold(physical, u64::min);
        Self { root: root.into(), groups, size }
    }

    /// The budget while `reserved` bytes are reserved, under `RLIMIT_AS` and `RLIMIT_DATA` of these values.
    fn budget(&self, reserved: u64, [max_mapped, max_data]: [u64; 2]) -> u64 {
        let status = text(&self.root.join("proc/self/status"));
        let [mapped, data, private, shared, swapped] =
            ["VmSize:", "VmData:", "RssAnon:", "RssShmem:", "VmSwap:"]
                .map(|name| row(&status, name).unwrap_or(0));
        let available = row(&text(&self.root.join("proc/meminfo")), "MemAvailable:");
        let rooms = self.groups.iter().map(ControlGroup::room).chain([available]).flatten();
        let resident_room = rooms.fold(self.size.saturating_sub(private + shared), u64::min);
        // Reserved pages that were never touched will take of that room. They are among the process's untouched pages.
        let untouched = reserved.min(data.saturating_sub(private + swapped));
        let room = resident_room
            .saturating_sub(untouched)
            .min(max_mapped.saturating_sub(mapped))
            .min(max_data.saturating_sub(data));
        (reserved + room).min(self.size).max(1)
    }
}

/// The machine's physical memory, or the control group's limit where that is lower.
pub fn total() -> u64 {
    LIMITS.size
}

/// Estimates the bytes that the process could have in all, of which it has `reserved` already. The application's own
/// memory and that of other processes both lower it.
pub fn budget(reserved: u64) -> u64 {
    LIMITS.budget(reserved, [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(soft_limit))
}

/// The most bytes that the process may map, whether or not it touches them.
pub fn max_mapped_bytes() -> u64 {
    soft_limit(libc::RLIMIT_AS)
}

/// The contents of a file, or nothing if it cannot be read. The name of a process need not be UTF-8.
fn text(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// The bytes in the row of one of the kernel's tables that starts with `name`.
fn row(table: &str, name: &str) -> Option<u64> {
    table.lines().find_map(|line| {
        let mut words = line.split_ascii_whitespace();
        let number: u64 = (words.next()? == name).then(|| words.next())??.parse().ok()?;
        Some(if words.next() == Some("kB") { number << 10 } else { number })
    })
}

fn physical_memory() -> u64 {
    // SAFETY: `sysconf` has no precondition.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    (pages as u64).saturating_mul(pages::page_bytes() as u64)
}

/// The groups that may limit a process's memory: its own and their ancestors, in either version of the hierarchy.
fn folders(membership: &str) -> Vec<(PathBuf, &'static Controller)> {
    let mut folders = Vec::new();
    for line in membership.lines() {
        let mut fields = line.splitn(3, ':').skip(1);
        let (Some(controllers), Some(group)) = (fields.next(), fields.next()) else { continue };
        let controller = match controllers {
            "" => &VERSION_2,
            _ if controllers.split(',').any(|name| name == "memory") => &VERSION_1,
            _ => continue,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        folders.extend(groups.map(|group| (Path::new(controller.root).join(group), controller)));
    }
    folders
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::MemoryLimits;

    const MIB: u64 = 1 << 20;
    const UNLIMITED: [u64; 2] = [u64::MAX; 2];

    /// Reads the limits from a tree that has only these files.
    fn limits(name: &str, files: &[(&str, String)]) -> MemoryLimits {
        let root = harness::scratch_folder().join("limits").join(name);
        _ = fs::remove_dir_all(&root);
        for (path, text) in files {
            fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
            fs::write(root.join(path), text).unwrap();
        }
        MemoryLimits::read(&root)
    }

    fn bytes(mebibytes: u64) -> String {
        format!("{}\n", mebibytes * MIB)
    }

    #[test]
    fn the_heap_is_as_small_as_the_lowest_limit_above_the_process() {
        let size = |membership: &str| {
            let files = [
                ("proc/self/cgroup", membership.into()),
                ("sys/fs/cgroup/a/memory.max", bytes(3)),
                ("sys/fs/cgroup/a/b/memory.max", bytes(5)),
                ("sys/fs/cgroup/a/b/c/memory.max", "max\n".into()),
                ("sys/fs/cgroup/memory/memory.limit_in_bytes", bytes(2)),
            ];
            limits("size", &files).size
        };
        assert_eq!(size("0::/a/b/c\n"), 3 * MIB);
        assert_eq!(size("5:cpu:/c\n4:memory:/d\n0::/a/b\n"), 2 * MIB);
        assert_eq!(size("5:cpu:/a\n0::/elsewhere\n"), super::physical_memory());
    }

    #[test]
    fn the_budget_counts_own_memory_and_counts_device_memory_once() {
        // The application has 100 MiB of its own and has reserved 50, and the group caches 30 MiB of files.
        for touched in [0, 20, 50] {
            let status = format!("VmData:\t{} kB\nRssAnon:\t{} kB\n", 150 << 10, (100 + touched) << 10);
            let files = [
                ("proc/self/cgroup", "0::/a\n".into()),
                ("proc/self/status", status),
                ("sys/fs/cgroup/a/memory.max", bytes(400)),
                ("sys/fs/cgroup/a/memory.current", bytes(130 + touched)),
                (
                    "sys/fs/cgroup/a/memory.stat",
                    format!("active_file {}inactive_file {}", bytes(10), bytes(20)),
                ),
            ];
            assert_eq!(limits("own", &files).budget(50 * MIB, UNLIMITED), 300 * MIB, "{touched} MiB touched");
        }
    }

    #[test]
    fn the_budget_follows_the_fuller_of_the_group_and_the_machine_and_is_never_zero() {
        for (usage, available, expected) in [(350, 90, 50 * MIB), (100, 90, 90 * MIB), (450, 90, 1)] {
            let files = [
                ("proc/self/cgroup", "4:memory:/\n".into()),
                ("proc/meminfo", format!("MemFree: 1 kB\nMemAvailable: {} kB\n", available << 10)),
                ("sys/fs/cgroup/memory/memory.limit_in_bytes", bytes(400)),
                ("sys/fs/cgroup/memory/memory.usage_in_bytes", bytes(usage)),
            ];
            assert_eq!(limits("others", &files).budget(0, UNLIMITED), expected);
        }
    }
}
