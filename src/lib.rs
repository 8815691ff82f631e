//! Lapilli: a Vulkan driver that renders on the CPU.

pub mod device;
mod diagnostic;
pub mod format;
pub mod jit;
pub mod resource;
mod spirv;
