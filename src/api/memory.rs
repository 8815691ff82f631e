//! The chapter "Memory Allocation".

use std::ffi::c_void;

use ash::vk;

use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, chain, external};
use crate::resource::DeviceMemory;

handles!(vk::DeviceMemory => DeviceMemory);

commands!(
    fn vkGetPhysicalDeviceMemoryProperties(
        _physical_device: vk::PhysicalDevice,
        properties: *mut vk::PhysicalDeviceMemoryProperties,
    ) {
        properties.write(DeviceMemory::properties());
    }

    fn vkGetPhysicalDeviceMemoryProperties2(
        physical_device: vk::PhysicalDevice,
        properties: *mut vk::PhysicalDeviceMemoryProperties2<'_>,
    ) {
        (*properties).memory_properties = DeviceMemory::properties();
        if let Some(output) =
            chain::find_mut::<vk::PhysicalDeviceMemoryBudgetPropertiesEXT<'_>>(properties.cast())
            && !physical_device.object().hidden.contains(ash::ext::memory_budget::NAME)
        {
            [output.heap_budget, output.heap_usage] = DeviceMemory::budget();
        }
    }

    /// A priority changes nothing, since there is no slower memory to move an allocation to.
    fn vkAllocateMemory(
        device: vk::Device,
        info: *const vk::MemoryAllocateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        memory: *mut vk::DeviceMemory,
    ) -> Result {
        let (space, next, size) = (&device.object().address_space, (*info).p_next, (*info).allocation_size);
        if let Some(import) = chain::find::<vk::ImportMemoryFdInfoKHR<'_>>(next)
            && !import.handle_type.is_empty()
        {
            let is_opaque = import.handle_type == vk::ExternalMemoryHandleTypeFlags::OPAQUE_FD;
            return external::import(import.fd, is_opaque, |file| {
                device.create(allocator, DeviceMemory::import(space, file, size)?, memory)
            });
        }
        let host = chain::find::<vk::ImportMemoryHostPointerInfoEXT<'_>>(next);
        let export = chain::find::<vk::ExportMemoryAllocateInfo<'_>>(next);
        let object = match (host, export) {
            (Some(host), _) if !host.handle_type.is_empty() => {
                external::check_host_pointer(host.handle_type, host.p_host_pointer)?;
                DeviceMemory::of_host(space, host.p_host_pointer.cast(), size)?
            }
            (_, Some(export)) if !export.handle_types.is_empty() => DeviceMemory::exportable(space, size)?,
            _ => DeviceMemory::allocate(space, size)?,
        };
        device.create(allocator, object, memory)
    }

    /// A priority changes nothing, since there is no slower memory to move an allocation to.
    fn vkSetDeviceMemoryPriorityEXT(_device: vk::Device, _memory: vk::DeviceMemory, _priority: f32) {}

    fn vkFreeMemory(
        device: vk::Device,
        memory: vk::DeviceMemory,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(allocator, memory);
    }

    fn vkMapMemory(
        _device: vk::Device,
        memory: vk::DeviceMemory,
        offset: vk::DeviceSize,
        size: vk::DeviceSize,
        _flags: vk::MemoryMapFlags,
        data: *mut *mut c_void,
    ) -> Result {
        let size = if size == vk::WHOLE_SIZE { 0 } else { size };
        let address = memory.object().map(offset, size).ok_or(vk::Result::ERROR_MEMORY_MAP_FAILED)?;
        data.write(address as *mut c_void);
        Ok(())
    }

    /// Memory is always mapped.
    fn vkUnmapMemory(_device: vk::Device, _memory: vk::DeviceMemory) {}

    /// Memory is always coherent.
    fn vkFlushMappedMemoryRanges(
        _device: vk::Device,
        _count: u32,
        _ranges: *const vk::MappedMemoryRange<'_>,
    ) -> Result {
        Ok(())
    }

    /// Memory is always coherent.
    fn vkInvalidateMappedMemoryRanges(
        _device: vk::Device,
        _count: u32,
        _ranges: *const vk::MappedMemoryRange<'_>,
    ) -> Result {
        Ok(())
    }

    fn vkGetDeviceMemoryCommitment(
        _device: vk::Device,
        memory: vk::DeviceMemory,
        committed: *mut vk::DeviceSize,
    ) {
        committed.write(memory.object().size());
    }

    fn vkMapMemory2(
        device: vk::Device,
        info: *const vk::MemoryMapInfoKHR<'_>,
        data: *mut *mut c_void,
    ) -> Result {
        let info = &*info;
        vkMapMemory(device, info.memory, info.offset, info.size, info.flags, data).result()
    }

    fn vkUnmapMemory2(_device: vk::Device, _info: *const vk::MemoryUnmapInfoKHR<'_>) -> Result {
        Ok(())
    }

    fn vkGetBufferDeviceAddress(
        _device: vk::Device,
        info: *const vk::BufferDeviceAddressInfo<'_>,
    ) -> vk::DeviceAddress {
        (*info).buffer.object().range(0, vk::WHOLE_SIZE).0
    }

    /// Capture and replay are not offered.
    fn vkGetBufferOpaqueCaptureAddress(
        _device: vk::Device,
        _info: *const vk::BufferDeviceAddressInfo<'_>,
    ) -> u64 {
        0
    }

    /// Capture and replay are not offered.
    fn vkGetDeviceMemoryOpaqueCaptureAddress(
        _device: vk::Device,
        _info: *const vk::DeviceMemoryOpaqueCaptureAddressInfo<'_>,
    ) -> u64 {
        0
    }
);
