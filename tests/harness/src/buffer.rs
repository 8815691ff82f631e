//! Buffers, each with mapped memory of its own.

use ash::vk;
use bytemuck::Pod;

use crate::{Gpu, vulkan};

#[derive(Clone, Copy)]
pub struct Buffer {
    pub handle: vk::Buffer,
    pub size: usize,
    mapped: *mut u8,
}

impl Gpu {
    /// A buffer that holds `data` and is fit for every use in Vulkan 1.0.
    pub fn buffer<T: Pod>(&self, data: &[T]) -> Buffer {
        use vk::BufferUsageFlags as Usage;
        let transfer = Usage::TRANSFER_SRC | Usage::TRANSFER_DST;
        let texels = Usage::UNIFORM_TEXEL_BUFFER | Usage::STORAGE_TEXEL_BUFFER;
        let draws = Usage::INDEX_BUFFER | Usage::VERTEX_BUFFER | Usage::INDIRECT_BUFFER;
        self.buffer_for(transfer | texels | draws | Usage::UNIFORM_BUFFER | Usage::STORAGE_BUFFER, data)
    }

    pub fn buffer_for<T: Pod>(&self, mut usage: vk::BufferUsageFlags, data: &[T]) -> Buffer {
        if self.has_addresses {
            usage |= vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS;
        }
        let size = size_of_val(data);
        let info = vk::BufferCreateInfo::default().size(size as u64).usage(usage);
        let handle = self.own(vulkan!(self.create_buffer(&info, None)));
        let flags = vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
        let memory = self.memory(vulkan!(self.get_buffer_memory_requirements(handle)), flags);
        vulkan!(self.bind_buffer_memory(handle, memory, 0)).unwrap();
        let mapped = vulkan!(self.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default())).unwrap();
        let buffer = Buffer { handle, size, mapped: mapped.cast() };
        self.write(buffer, data);
        buffer
    }

    /// Replaces the start of one of this `Gpu`'s buffers.
    pub fn write<T: Pod>(&self, buffer: Buffer, data: &[T]) {
        let bytes: &[u8] = bytemuck::cast_slice(data);
        assert!(bytes.len() <= buffer.size);
        // SAFETY: `size` bytes stay mapped for as long as the `Gpu` lives.
        unsafe { buffer.mapped.copy_from(bytes.as_ptr(), bytes.len()) };
    }

    /// The contents of one of this `Gpu`'s buffers.
    pub fn read<T: Pod>(&self, buffer: Buffer) -> Vec<T> {
        // SAFETY: as in `write`.
        let bytes = unsafe { std::slice::from_raw_parts(buffer.mapped, buffer.size) };
        bytemuck::cast_slice(bytes).to_vec()
    }
}
