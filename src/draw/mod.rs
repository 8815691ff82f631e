//! The front end: indices, primitive assembly, the geometry stages, transform feedback, clipping, set-up and binning.
//!
//! The draws of a pass are gathered, and cut into batches of about equal work. A *segment* then runs all its batches
//! in parallel, and after them all its tiles, so threads fork and join twice for a segment and never for a draw.
//!
//! The data goes from `gather` through `assembly` and `stages` to `setup`, and `segment` gives the threads their work.
//! Each module imports only from those that are listed after it.

mod renderer;

mod gather;

mod segment;

mod stages;

mod setup;

mod shared;

mod assembly;

pub use gather::{DrawAllowance, DrawForecast, ShaderEffects, StateTracker, guess_kernels, mixes_instances};
pub use renderer::Renderer;
