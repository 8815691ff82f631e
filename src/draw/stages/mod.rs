//! The geometry stages, as one thread runs a batch through them.
//!
//! Primitives go from `vertex` through `tessellation` and `geometry`, or from `mesh`, to the `sink`, which counts them,
//! captures them for transform feedback, and hands them to set-up.

mod geometry;
mod kernels;
mod mesh;
mod sink;
mod suspension;
mod tessellation;
mod transform_feedback;
mod vertex;
mod worker;

pub use sink::Products;
pub use suspension::Stop;
pub use transform_feedback::TransformFeedback;
pub use worker::FrontWorker;
