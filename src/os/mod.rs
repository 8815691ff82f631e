//! What the driver needs of the operating system, and of the processor's control registers.
//!
//! Each system has a folder with the same modules and the same items, and the rest of the driver names no system. The
//! window systems are the exception: they are in `wsi`.

pub mod float_mode;
#[cfg(target_os = "linux")]
mod linux;

#[cfg(target_os = "linux")]
pub use linux::{
    affinity, clock, futex, memory_limits, pages, perf_map, shared_file, signals, sync_file, thread,
};
