//! Lapilli: a Vulkan driver that renders on the CPU.

mod diagnostic;
