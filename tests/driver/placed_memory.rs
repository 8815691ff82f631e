//! Memory that is mapped at an address of the application's choice, and addresses that stay reserved.

use std::ffi::c_void;
use std::ptr;

use ash::khr::map_memory2;
use ash::prelude::VkResult;
use ash::vk;
use harness::extensions::MAP_PLACED;
use harness::{Gpu, vulkan};

use crate::support::{gpu_with, in_child};

/// A multiple of every size of page.
const PAGE: usize = 64 << 10;

/// Reserves three pages, and gives the one in the middle.
fn reserve() -> *mut u8 {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the system chooses the address.
    let start = unsafe { libc::mmap(ptr::null_mut(), 3 * PAGE, libc::PROT_NONE, flags, -1, 0) };
    start.cast::<u8>().wrapping_add(PAGE)
}

/// The permissions of the mapping that holds an address, if any does.
fn permissions(address: *mut u8) -> Option<String> {
    std::fs::read_to_string("/proc/self/maps").unwrap().lines().find_map(|line| {
        let words = Vec::from_iter(line.split(['-', ' ']));
        let [start, end] = [0, 1].map(|index| usize::from_str_radix(words[index], 16).unwrap());
        (start..end).contains(&address.addr()).then(|| line.split(' ').nth(1).unwrap()[..3].to_owned())
    })
}

/// Two pages of memory, under a buffer.
fn memory(gpu: &Gpu) -> (vk::DeviceMemory, vk::Buffer) {
    let (size, usage) =
        (2 * PAGE as u64, vk::BufferUsageFlags::TRANSFER_SRC | vk::BufferUsageFlags::TRANSFER_DST);
    let memory =
        gpu.own(vulkan!(gpu.allocate_memory(&vk::MemoryAllocateInfo::default().allocation_size(size), None)));
    let buffer =
        gpu.own(vulkan!(gpu.create_buffer(&vk::BufferCreateInfo::default().size(size).usage(usage), None)));
    vulkan!(gpu.bind_buffer_memory(buffer, memory, 0)).unwrap();
    (memory, buffer)
}

fn map_at(gpu: &Gpu, memory: vk::DeviceMemory, offset: usize, address: *mut u8) -> VkResult<*mut c_void> {
    let mut placed = vk::MemoryMapPlacedInfoEXT::default().placed_address(address.cast());
    let info = vk::MemoryMapInfoKHR::default().flags(vk::MemoryMapFlags::PLACED_EXT).memory(memory);
    let info = info.offset(offset as u64).size(PAGE as u64).push_next(&mut placed);
    let (map, mut mapped) =
        (map_memory2::Device::new(&gpu.instance, gpu).fp().map_memory2_khr, ptr::null_mut());
    vulkan!(map(gpu.handle(), &info, &mut mapped)).result_with_success(mapped)
}

fn unmap(gpu: &Gpu, memory: vk::DeviceMemory, flags: vk::MemoryUnmapFlagsKHR) {
    let info = vk::MemoryUnmapInfoKHR::default().memory(memory).flags(flags);
    let unmap = map_memory2::Device::new(&gpu.instance, gpu).fp().unmap_memory2_khr;
    vulkan!(unmap(gpu.handle(), &info)).result().unwrap();
}

#[test]
fn a_placed_range_shows_the_devices_bytes_and_leaves_its_neighbours_alone() {
    // Another test's thread could take the addresses that are given back.
    in_child(&[], || {
        let gpu = &gpu_with(&[MAP_PLACED]);
        let ((memory, buffer), place, copy) = (memory(gpu), reserve(), gpu.buffer(&[0_u32]));
        gpu.run(|commands| vulkan!(gpu.cmd_fill_buffer(commands.handle, buffer, PAGE as u64, 8, 7)));
        assert_eq!(map_at(gpu, memory, PAGE, place), Ok(place.cast()));
        assert_eq!(
            [place.wrapping_sub(1), place.wrapping_add(PAGE)].map(permissions).map(Option::unwrap),
            ["---"; 2]
        );
        // SAFETY: a page is mapped there.
        assert_eq!(unsafe { place.cast::<[u32; 3]>().replace([1, 2, 3]) }, [7, 7, 0]);
        unmap(gpu, memory, vk::MemoryUnmapFlagsKHR::RESERVE_EXT);
        assert_eq!(permissions(place).unwrap(), "---");

        let region = vk::BufferCopy { src_offset: PAGE as u64 + 4, dst_offset: 0, size: 4 };
        gpu.run(|commands| vulkan!(gpu.cmd_copy_buffer(commands.handle, buffer, copy.handle, &[region])));
        assert_eq!(gpu.read::<u32>(copy), [2]);
        assert_eq!(map_at(gpu, memory, 0, place), Ok(place.cast()));
        unmap(gpu, memory, vk::MemoryUnmapFlagsKHR::empty());
        assert_eq!(permissions(place), None);
    });
}

#[test]
fn the_application_may_keep_the_addresses_of_a_plain_mapping() {
    let gpu = &gpu_with(&[MAP_PLACED]);
    let ((memory, buffer), copy) = (memory(gpu), gpu.buffer(&[0_u32]));
    let mapped = vulkan!(gpu.map_memory(memory, 100, 4, Default::default())).unwrap();
    // SAFETY: four bytes are mapped there.
    unsafe { mapped.cast::<u32>().write(42) };
    unmap(gpu, memory, vk::MemoryUnmapFlagsKHR::RESERVE_EXT);
    assert_eq!(permissions(mapped.cast()).unwrap(), "---");
    let region = vk::BufferCopy { src_offset: 100, dst_offset: 0, size: 4 };
    gpu.run(|commands| vulkan!(gpu.cmd_copy_buffer(commands.handle, buffer, copy.handle, &[region])));
    assert_eq!(gpu.read::<u32>(copy), [42]);
}

#[test]
fn a_place_or_a_range_that_cannot_be_had_fails_and_maps_nothing() {
    let gpu = &gpu_with(&[MAP_PLACED]);
    let ((memory, _), place) = (memory(gpu), reserve());
    for (offset, address) in
        [(0, place.wrapping_add(1)), (64, place), (2 * PAGE, place), (0, ptr::null_mut())]
    {
        assert_eq!(map_at(gpu, memory, offset, address), Err(vk::Result::ERROR_MEMORY_MAP_FAILED));
        assert_eq!(permissions(place).unwrap(), "---");
    }
}
