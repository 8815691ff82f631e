//! A device with sparse resources, and memory to bind to them.

use ash::prelude::VkResult;
use ash::vk;
use harness::{Gpu, Options, vulkan};

pub const BLOCK: u64 = 64 << 10;

pub fn options<'a>() -> Options<'a> {
    let features = (super::options().features)
        .sampler_anisotropy(true)
        .shader_image_gather_extended(true)
        .shader_resource_residency(true)
        .sparse_binding(true)
        .sparse_residency_aliased(true)
        .sparse_residency_buffer(true)
        .sparse_residency_image2_d(true)
        .sparse_residency_image3_d(true);
    Options { features, ..super::options() }
}

pub fn gpu() -> Gpu {
    Gpu::new(options())
}

/// Allocates so many blocks, of the first type among some.
pub fn blocks(gpu: &Gpu, count: u64, memory_type_bits: u32) -> vk::DeviceMemory {
    let info = vk::MemoryAllocateInfo::default()
        .allocation_size(count * BLOCK)
        .memory_type_index(memory_type_bits.trailing_zeros());
    gpu.own(vulkan!(gpu.allocate_memory(&info, None)))
}

/// Describes an opaque bind in blocks.
pub fn run_of(first: u64, count: u64, memory: vk::DeviceMemory, memory_block: u64) -> vk::SparseMemoryBind {
    vk::SparseMemoryBind::default()
        .resource_offset(first * BLOCK)
        .size(count * BLOCK)
        .memory(memory)
        .memory_offset(memory_block * BLOCK)
}

/// Submits some binds, and waits for them.
pub fn bind(gpu: &Gpu, info: vk::BindSparseInfo) -> VkResult<()> {
    let fence = gpu.fence();
    vulkan!(gpu.queue_bind_sparse(gpu.queue, &[info], fence)).map(|()| gpu.wait(fence))
}
