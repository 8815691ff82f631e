//! Gathering: one thread turns the commands of a pass into draws and batches, while others start on those.
//!
//! The `tracker` follows what is bound, and `prepare` links it. The `gatherer` makes jobs and pieces of each draw, and the
//! `batcher` packs the pieces. `launch` runs the shaders that make more draws, and `clear` gathers clears.
//! `forecast` links a draw ahead of its time, so that its kernels can be compiled early.

mod batcher;
mod bound;
mod clear;
mod forecast;
mod gatherer;
mod launch;
mod prepare;
mod state_cache;
mod tracker;

pub use forecast::{DrawForecast, guess_kernels};
pub use gatherer::{Gatherer, mixes_instances};
