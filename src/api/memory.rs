//! The chapter "Memory Allocation".

use std::ffi::c_void;

use ash::vk;

use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, chain, external};
use crate::resource::{DeviceMemory, Placement, sparse};

handles!(vk::DeviceMemory => DeviceMemory);

/// Reads what an allocation asks of its address.
unsafe fn placement(next: *const c_void) -> Placement {
    let is_captured = chain::find::<vk::MemoryAllocateFlagsInfo<'_>>(next)
        .is_some_and(|info| info.flags.contains(vk::MemoryAllocateFlags::DEVICE_ADDRESS_CAPTURE_REPLAY));
    let asked = chain::find::<vk::MemoryOpaqueCaptureAddressAllocateInfo<'_>>(next);
    match is_captured {
        true => Placement::of_opaque_address(asked.map_or(0, |info| info.opaque_capture_address)),
        false => Placement::Anywhere,
    }
}

/// Gives the application the device's own address of the memory, unless it chooses the address or may keep it.
unsafe fn map(device: vk::Device, info: &vk::MemoryMapInfoKHR<'_>, data: *mut *mut c_void) -> Result {
    let (memory, offset) = (info.memory.object_mut(), info.offset);
    let size = if info.size == vk::WHOLE_SIZE { memory.size().saturating_sub(offset) } else { info.size };
    let address = if info.flags.contains(vk::MemoryMapFlags::PLACED_EXT) {
        let placed = chain::find::<vk::MemoryMapPlacedInfoEXT<'_>>(info.p_next);
        let target = placed.map(|placed| placed.p_placed_address as usize).filter(|&target| target != 0);
        target.and_then(|target| memory.map_alias(offset, size, Some(target)))
    } else if device.object().runtime.features.memory_unmap_reserve && memory.can_be_aliased() {
        memory.map_alias(offset, size, None)
    } else {
        memory.map(offset, size)
    };
    data.write(address.ok_or(vk::Result::ERROR_MEMORY_MAP_FAILED)? as *mut c_void);
    Ok(())
}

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

    /// New memory is always zero. A priority changes nothing, since there is no slower memory to move an allocation to.
    fn vkAllocateMemory(
        device: vk::Device,
        info: *const vk::MemoryAllocateInfo<'_>,
        allocator: *const vk::AllocationCallbacks<'_>,
        memory: *mut vk::DeviceMemory,
    ) -> Result {
        let (space, next, size) = (&device.object().address_space, (*info).p_next, (*info).allocation_size);
        let (features, placement) = (&device.object().runtime.features, placement(next));
        let can_be_aliased = features.memory_map_placed
            || features.memory_unmap_reserve
            || (*info).memory_type_index == DeviceMemory::SHARED_TYPE;
        // Larger memory has whole pages anyway, which a sparse bind needs.
        let is_one_block = features.sparse_binding && size == sparse::BLOCK_BYTES;
        if let Some(import) = chain::find::<vk::ImportMemoryFdInfoKHR<'_>>(next)
            && !import.handle_type.is_empty()
        {
            let is_opaque = import.handle_type == vk::ExternalMemoryHandleTypeFlags::OPAQUE_FD;
            return external::import(import.fd, is_opaque, |file| {
                device.create(allocator, DeviceMemory::import(space, file, size, placement)?, memory)
            });
        }
        let host = chain::find::<vk::ImportMemoryHostPointerInfoEXT<'_>>(next);
        let export = chain::find::<vk::ExportMemoryAllocateInfo<'_>>(next);
        let object = match (host, export) {
            (Some(host), _) if !host.handle_type.is_empty() => {
                external::check_host_pointer(host.handle_type, host.p_host_pointer)?;
                DeviceMemory::of_host(space, host.p_host_pointer.cast(), size)?
            }
            (_, Some(export)) if !export.handle_types.is_empty() => {
                DeviceMemory::exportable(space, size, placement)?
            }
            _ if can_be_aliased || is_one_block || placement != Placement::Anywhere => {
                DeviceMemory::allocate_pages(space, size, placement, can_be_aliased)?
            }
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
        device: vk::Device,
        memory: vk::DeviceMemory,
        offset: vk::DeviceSize,
        size: vk::DeviceSize,
        _flags: vk::MemoryMapFlags,
        data: *mut *mut c_void,
    ) -> Result {
        map(device, &vk::MemoryMapInfoKHR { memory, offset, size, ..Default::default() }, data)
    }

    fn vkUnmapMemory(_device: vk::Device, memory: vk::DeviceMemory) {
        _ = memory.object_mut().unmap_alias(false);
    }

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
        map(device, &*info, data)
    }

    fn vkUnmapMemory2(_device: vk::Device, info: *const vk::MemoryUnmapInfoKHR<'_>) -> Result {
        (*info).memory.object_mut().unmap_alias((*info).flags.contains(vk::MemoryUnmapFlagsKHR::RESERVE_EXT))
    }

    fn vkGetBufferDeviceAddress(
        _device: vk::Device,
        info: *const vk::BufferDeviceAddressInfo<'_>,
    ) -> vk::DeviceAddress {
        (*info).buffer.object().range(0, vk::WHOLE_SIZE).0
    }

    /// Only a sparse buffer needs anything of its own to be replayed. Any other has the address of its memory.
    fn vkGetBufferOpaqueCaptureAddress(
        _device: vk::Device,
        info: *const vk::BufferDeviceAddressInfo<'_>,
    ) -> u64 {
        (*info).buffer.object().opaque_address()
    }

    fn vkGetDeviceMemoryOpaqueCaptureAddress(
        _device: vk::Device,
        info: *const vk::DeviceMemoryOpaqueCaptureAddressInfo<'_>,
    ) -> u64 {
        (*info).memory.object().address(0, 0).unwrap_or(0)
    }
);
