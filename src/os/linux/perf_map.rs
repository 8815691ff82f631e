//! The names of compiled functions, for `perf`. It reads them from a file of a fixed name.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Once;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::diagnostic::report;

/// Names a range of code. A number follows the name, and counts the functions in the order that they were compiled.
pub fn add(start: *const u8, length: usize, name: &str) {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    static REPORTED: Once = Once::new();
    let line =
        format!("{:x} {length:x} lapilli {name} {}\n", start.addr(), COUNT.fetch_add(1, Ordering::Relaxed));
    let path = format!("/tmp/perf-{}.map", std::process::id());
    let file = File::options().append(true).create(true).custom_flags(libc::O_NOFOLLOW).open(&path);
    if let Err(error) = file.and_then(|mut file| file.write_all(line.as_bytes())) {
        REPORTED.call_once(|| report!("cannot write {path}: {error}"));
    }
}
