//! The front end: indices, primitive assembly, vertex shading, clipping, set-up and binning.
//!
//! The draws of a pass are gathered, and cut into batches of about equal work. A *segment* then runs all its batches
//! in parallel, and after them all its tiles, so threads fork and join twice for a segment and never for a draw.

mod assembly;
mod batch;
mod clip;
mod indices;
mod rasterization;
mod renderer;
mod segment;
mod setup;
mod state;
mod vertices;
mod worker;

pub use renderer::Renderer;
