//! Lapilli: a Vulkan driver that renders on the CPU.

mod diagnostic;
pub mod jit;
mod spirv;
