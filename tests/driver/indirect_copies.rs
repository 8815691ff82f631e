//! Copies whose regions the device reads from memory.

use harness::extensions::COPY_INDIRECT;
use harness::{Binding, Buffer, Commands, Gpu, Image};

use crate::support::newer::{address, call, strided, structure, vk};
use crate::support::{dispatch, gpu_with};

const LOCAL: vk::AddressCopyFlagsKHR = vk::AddressCopyFlagsKHR::DEVICE_LOCAL_KHR;

fn copy(commands: &Commands, regions: Buffer, stride: u64, copy_count: u32) {
    let copy_address_range = strided(commands.gpu, regions, stride);
    let info = structure!(CopyMemoryIndirectInfoKHR {
        src_copy_flags: LOCAL,
        dst_copy_flags: LOCAL,
        copy_count,
        copy_address_range
    });
    call!(commands.gpu, vkCmdCopyMemoryIndirectKHR(commands.handle, &info));
}

/// Copies to the first level and layer of an image. A region is an address, a row length, an offset and an extent.
fn copy_to_image(gpu: &Gpu, image: &Image, regions: &[(u64, u32, [i32; 2], [u32; 2])]) {
    let words = |&(source, row_length, [x, y], [width, height]): &(u64, u32, [i32; 2], [u32; 2])| {
        [
            source as u32,
            (source >> 32) as u32,
            row_length,
            0,
            1,
            0,
            0,
            1,
            x as u32,
            y as u32,
            0,
            width,
            height,
            1,
        ]
    };
    let layers = vec![image.level(0); regions.len()];
    let info = structure!(CopyMemoryToImageIndirectInfoKHR {
        src_copy_flags: LOCAL,
        copy_count: regions.len() as u32,
        copy_address_range: strided(gpu, gpu.buffer(&Vec::from_iter(regions.iter().map(words))), 56),
        dst_image: image.handle,
        dst_image_layout: vk::ImageLayout::GENERAL,
        p_image_subresources: layers.as_ptr(),
    });
    gpu.run(|commands| call!(gpu, vkCmdCopyMemoryToImageIndirectKHR(commands.handle, &info)));
}

#[test]
fn the_regions_are_read_when_the_command_executes() {
    let gpu = &gpu_with(&[COPY_INDIRECT]);
    let (source, destination) = (gpu.buffer(&[1_u32, 2, 3, 4]), gpu.buffer(&[0_u32; 5]));
    let (from, to) = (address(gpu, source), address(gpu, destination));
    let (staged, regions) =
        (gpu.buffer(&[[from, to + 12, 8, 9], [from + 12, to, 4, 9]]), gpu.buffer(&[0_u64; 8]));
    gpu.run(|commands| {
        let whole = vk::BufferCopy::default().size(64);
        harness::vulkan!(gpu.cmd_copy_buffer(commands.handle, staged.handle, regions.handle, &[whole]));
        commands.barrier();
        copy(commands, regions, 32, 2);
    });
    assert_eq!(gpu.read::<u32>(destination), [4, 0, 0, 1, 2]);
}

#[test]
fn a_region_outside_the_devices_memory_copies_nothing() {
    let gpu = &gpu_with(&[COPY_INDIRECT]);
    let (buffer, host) = (gpu.buffer(&[1_u32, 2]), Box::new(5_u32));
    let (ours, theirs) = (address(gpu, buffer), std::ptr::from_ref(&*host) as u64);
    let wild =
        [[ours, theirs, 4], [theirs, ours, 4], [0, ours, 4], [u64::MAX, ours, u64::MAX], [ours, ours + 4, 4]];
    gpu.run(|commands| copy(commands, gpu.buffer(&wild), 24, u32::MAX));
    assert_eq!((gpu.read::<u32>(buffer), *std::hint::black_box(host)), (vec![1, 1], 5));
}

#[test]
fn a_copy_to_an_image_keeps_to_the_image_and_to_the_devices_memory() {
    let gpu = &gpu_with(&[COPY_INDIRECT]);
    let image = gpu.image(&harness::image_2d(vk::Format::R8_UINT, [4, 3], Default::default()));
    let (source, host) = (address(gpu, gpu.buffer(&[1_u8, 2, 3, 4, 5, 6, 7, 8])), [9_u8; 12]);
    let regions = [
        (source, 4, [1, 0], [2, 2]),
        (source + 6, 0, [3, 2], [100, 100]),
        (source, 0, [-1, 0], [4, 3]),
        (source, u32::MAX, [0, 0], [4, 3]),
        (host.as_ptr() as u64, 0, [0, 0], [4, 3]),
        (u64::MAX - 3, 0, [0, 0], [4, 3]),
    ];
    copy_to_image(gpu, &image, &regions);
    assert_eq!(gpu.download::<u8>(&image, 0), [0, 1, 2, 0, 0, 5, 6, 0, 0, 0, 0, 7]);
}

#[test]
fn compressed_blocks_can_be_sampled_after_the_copy() {
    let gpu = &gpu_with(&[COPY_INDIRECT]);
    let image =
        gpu.image(&harness::image_2d(vk::Format::BC1_RGB_UNORM_BLOCK, [8, 4], vk::ImageUsageFlags::SAMPLED));
    copy_to_image(gpu, &image, &[(address(gpu, gpu.buffer(&[0x07e0_u64])), 0, [4, 0], [4, 4])]);
    let (result, sampler) = (gpu.buffer(&[0_u32]), gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST)));
    let source = "layout(binding = 0) buffer Result { uint result; };
        layout(binding = 1) uniform sampler2D picture;
        void main() { result = packUnorm4x8(texelFetch(picture, ivec2(5, 1), 0)); }";
    dispatch(gpu, source, &[Binding::storage(result), Binding::texture(&image, sampler)], [1; 3]);
    assert_eq!(gpu.read::<u32>(result), [0xff00_ff00]);
}
