//! Set-up: culling and clipping shaded primitives, finding their bounds and plane equations, and binning them.
//!
//! Filled triangles go through a kernel a vector at a time, in `triangles`. All else goes one by one through
//! `rasterization`.

mod clip;
mod conservative;
mod lines;
mod planes;
mod points;
mod rasterization;
mod rebase;
#[cfg(test)]
mod tests;
mod triangles;

pub use rasterization::Rasterizer;
pub use triangles::BulkSetup;
