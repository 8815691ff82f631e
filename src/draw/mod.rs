//! The front end: indices, primitive assembly, the geometry stages, transform feedback, clipping, set-up and binning.
//!
//! The draws of a pass are gathered, and cut into batches of about equal work. A *segment* then runs all its batches
//! in parallel, and after them all its tiles, so threads fork and join twice for a segment and never for a draw.
//!
//! Inside a batch, [`primitives::Primitives`] go from `vertex` through `tessellation` and `geometry`, or from `mesh`,
//! to the `sink`, which counts, captures and rasterizes them.

mod assembly;
mod batch;
mod batch_queue;
mod budget;
mod clip;
mod feedback;
mod geometry;
mod indices;
mod launch;
mod lines;
mod mesh;
mod points;
mod prepare;
mod primitives;
mod rasterization;
mod rebase;
mod renderer;
mod segment;
mod setup;
mod sink;
mod state;
mod state_cache;
mod suspension;
mod tessellation;
mod triangles;
mod vertex;
mod vertex_cache;
mod worker;

pub use renderer::Renderer;
