//! Imported host memory that ends at a page which nothing may touch, and that can be taken away altogether.

use ash::vk::{self, ExternalMemoryHandleTypeFlags as HandleType};
use bytemuck::Pod;
use harness::{Gpu, Image, vulkan};

/// A multiple of every page size.
const PAGE: usize = 1 << 16;

/// The pages stay mapped until the process ends.
pub struct Guarded {
    start: *mut u8,
    size: usize,
    memory: vk::DeviceMemory,
}

impl Guarded {
    /// At least `bytes`. The device needs `VK_EXT_external_memory_host` and device addresses.
    pub fn new(gpu: &Gpu, bytes: usize) -> Self {
        let (size, flags) = (bytes.next_multiple_of(PAGE), libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: the mapping is new, and the pages that are opened lie inside it.
        let start = unsafe {
            let start = libc::mmap(std::ptr::null_mut(), size + 2 * PAGE, libc::PROT_NONE, flags, -1, 0)
                .byte_add(PAGE);
            assert_eq!(libc::mprotect(start, size, libc::PROT_READ | libc::PROT_WRITE), 0);
            start
        };
        let mut import = vk::ImportMemoryHostPointerInfoEXT::default()
            .handle_type(HandleType::HOST_ALLOCATION_EXT)
            .host_pointer(start);
        let mut flags = vk::MemoryAllocateFlagsInfo::default().flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        let info = vk::MemoryAllocateInfo::default().allocation_size(size as u64);
        let memory =
            gpu.own(vulkan!(gpu.allocate_memory(&info.push_next(&mut import).push_next(&mut flags), None)));
        Guarded { start: start.cast(), size, memory }
    }

    /// A buffer for every use, whose last bytes are `data` and are the memory's last. Gives the range of `data`.
    pub fn buffer<T: Pod>(&self, gpu: &Gpu, data: &[T]) -> vk::DescriptorBufferInfo {
        use vk::BufferUsageFlags as Usage;
        let usage = Usage::from_raw(0x1ff) | Usage::SHADER_DEVICE_ADDRESS;
        let mut external =
            vk::ExternalMemoryBufferCreateInfo::default().handle_types(HandleType::HOST_ALLOCATION_EXT);
        let info =
            vk::BufferCreateInfo::default().size(self.size as u64).usage(usage).push_next(&mut external);
        let buffer = gpu.own(vulkan!(gpu.create_buffer(&info, None)));
        vulkan!(gpu.bind_buffer_memory(buffer, self.memory, 0)).unwrap();
        let bytes: &[u8] = bytemuck::cast_slice(data);
        let offset = self.size - bytes.len();
        // SAFETY: the bytes end where the open pages do.
        unsafe { self.start.add(offset).copy_from(bytes.as_ptr(), bytes.len()) };
        vk::DescriptorBufferInfo { buffer, offset: offset as u64, range: bytes.len() as u64 }
    }

    /// A 2D colour image in the general layout, as near the end of the memory as its requirements allow.
    pub fn image(&self, gpu: &Gpu, info: vk::ImageCreateInfo) -> Image {
        let mut external =
            vk::ExternalMemoryImageCreateInfo::default().handle_types(HandleType::HOST_ALLOCATION_EXT);
        let handle = gpu.own(vulkan!(gpu.create_image(&info.push_next(&mut external), None)));
        let vk::MemoryRequirements { size, alignment, .. } =
            vulkan!(gpu.get_image_memory_requirements(handle));
        let offset = (self.size as u64 - size) / alignment * alignment;
        vulkan!(gpu.bind_image_memory(handle, self.memory, offset)).unwrap();
        let mut image = gpu.adopt(handle, &info);
        gpu.run(|commands| {
            commands.transition(handle, image.range, vk::ImageLayout::UNDEFINED, vk::ImageLayout::GENERAL)
        });
        image.view = gpu.view(&image, |view| view);
        image
    }

    /// Makes any access to the memory end the process, as one to freed memory may.
    pub fn revoke(&self) {
        // SAFETY: these are the pages that `new` opened.
        assert_eq!(unsafe { libc::mprotect(self.start.cast(), self.size, libc::PROT_NONE) }, 0);
    }
}

/// The device address of the start of a range.
pub fn address(gpu: &Gpu, range: vk::DescriptorBufferInfo) -> u64 {
    vulkan!(gpu.get_buffer_device_address(&vk::BufferDeviceAddressInfo::default().buffer(range.buffer)))
        + range.offset
}

/// Vulkan 1.3 with every feature of shaders, and imported memory. The tests' ranges are not aligned as the validation
/// layer wants.
pub fn gpu() -> Gpu {
    let device_extensions = &[ash::ext::external_memory_host::NAME];
    crate::shader_features::gpu(harness::Options {
        device_extensions,
        validate: false,
        ..crate::shader_features::options()
    })
}
