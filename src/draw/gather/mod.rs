//! Gathering: one thread turns the commands of a pass into draws and batches, while others start on those.

pub mod launch;
mod prepare;
mod state_cache;

pub use launch::Launcher;
pub use prepare::{BoundState, Prepared};
pub use state_cache::DrawStateCache;
