//! What the device offers, and what a logical device runs on.
//!
//! The offer is four tables: [`extensions`], [`features`], [`limits`] and [`properties`]. The API layer
//! derives its answers from them.

mod affinity;
mod condvar;
mod contention;
pub mod cooperative_matrices;
#[cfg(test)]
mod document;
pub mod extensions;
pub mod features;
mod fork;
pub mod helpers;
mod hidden;
pub mod job_graph;
pub mod limits;
mod poller;
pub mod properties;
mod runtime;
mod settings;
mod stack;
mod threads;
mod watchdog;

pub use affinity::Processors;
pub use condvar::Condvar;
pub use contention::ContentionEstimate;
pub use features::Features;
pub use fork::{MAX_UNSHARED, WorkEstimate};
pub use hidden::Hidden;
pub use poller::Poller;
pub use runtime::Runtime;
pub use settings::Settings;
pub use stack::with_large_stack;
pub use threads::{Workers, spawn};
pub use watchdog::Watchdog;
