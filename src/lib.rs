//! Lapilli: a Vulkan driver that renders on the CPU.
//!
//! The modules are listed from the top of the design to its bottom, and each imports only from those after it.
//! `docs/architecture.md` follows a draw through them.

mod api;

mod wsi;

mod queue;

mod draw;

mod raster;

mod compute;
mod transfer;

mod command;

mod pipeline;
#[cfg(fuzzing)]
pub use pipeline::fuzzing;

mod kernel;

mod spirv;

mod ray;

mod resource;

mod device;

mod registry;

mod format;

pub mod jit;

mod simd;

mod host_memory;

mod os;

mod diagnostic;
