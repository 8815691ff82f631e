//! Gathering: turning the commands of a pass into draws and batches, while other threads start on those.
//!
//! The `tracker` follows what is bound, and `prepare` links it. A `gatherer` makes jobs and pieces of each draw, and packs
//! the pieces. `pass` has the gatherer of the replaying thread, and `stretches` those of the workers. `launch` runs the
//! shaders that make more draws, and `clear` gathers clears. `forecast` links a draw ahead of its time, so that its kernels
//! can be compiled early.

mod bound;
mod clear;
mod forecast;
mod gatherer;
mod launch;
mod pass;
mod prepare;
mod state_cache;
mod stretches;
mod tracker;

pub use bound::ActiveQueries;
pub use forecast::{DrawForecast, guess_kernels};
pub use gatherer::mixes_instances;
pub use pass::PassGatherer;
pub use stretches::{DrawAllowance, StretchGatherer};
pub use tracker::{ShaderEffects, StateTracker};
