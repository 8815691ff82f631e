//! Addresses and descriptors that one process captures, and that another gets again.

use std::env;

use ash::prelude::VkResult;
use harness::extensions::{DESCRIPTOR_BUFFER, DESCRIPTOR_HEAP};
use harness::{Binding, Gpu, Image, vulkan};

use crate::support::newer::{call, next, structure, vk};
use crate::support::{dispatch, gpu_with, in_child};

/// Allocates memory for capture, or with an address for replay, and gives its opaque address.
fn allocate(gpu: &Gpu, size: u64, opaque: u64) -> VkResult<(vk::DeviceMemory, u64)> {
    let flags =
        vk::MemoryAllocateFlags::DEVICE_ADDRESS | vk::MemoryAllocateFlags::DEVICE_ADDRESS_CAPTURE_REPLAY;
    let mut flags = vk::MemoryAllocateFlagsInfo::default().flags(flags);
    let mut asked = vk::MemoryOpaqueCaptureAddressAllocateInfo::default().opaque_capture_address(opaque);
    let info =
        vk::MemoryAllocateInfo::default().allocation_size(size).push_next(&mut flags).push_next(&mut asked);
    let memory = gpu.own(Ok(vulkan!(gpu.allocate_memory(&info, None))?));
    let info = vk::DeviceMemoryOpaqueCaptureAddressInfo::default().memory(memory);
    let functions = ash::khr::buffer_device_address::Device::new(&gpu.instance, gpu);
    Ok((memory, vulkan!(functions.get_device_memory_opaque_capture_address(&info))))
}

/// Makes a compressed image of two levels with these opaque values of its memory, itself and its view, or else with
/// zeros. It samples the image, and prints the values that it has, and then the descriptor.
fn sample_and_describe([of_memory, of_image, of_view]: [u64; 3]) {
    let gpu = &gpu_with(&[DESCRIPTOR_BUFFER]);
    let api = ash::ext::descriptor_buffer::Device::new(&gpu.instance, gpu);
    let data = |opaque: &u64| vk::OpaqueCaptureDescriptorDataCreateInfoEXT {
        opaque_capture_descriptor_data: std::ptr::from_ref(opaque).cast(),
        ..Default::default()
    };
    let (mut image_data, mut view_data) = (data(&of_image), data(&of_view));
    let mut info = harness::image_2d(vk::Format::BC1_RGB_UNORM_BLOCK, [8, 4], vk::ImageUsageFlags::SAMPLED)
        .flags(vk::ImageCreateFlags::DESCRIPTOR_BUFFER_CAPTURE_REPLAY_EXT)
        .mip_levels(2);
    if of_memory != 0 {
        info = info.push_next(&mut image_data);
    }
    let image = gpu.adopt(gpu.own(vulkan!(gpu.create_image(&info, None))), &info);
    let mut opaque = [[0_u8; 8]; 2];
    let asked = vk::ImageCaptureDescriptorDataInfoEXT::default().image(image.handle);
    vulkan!(api.get_image_opaque_capture_descriptor_data(&asked, &mut opaque[0])).unwrap();
    let (memory, address) =
        allocate(gpu, vulkan!(gpu.get_image_memory_requirements(image.handle)).size, of_memory).unwrap();
    vulkan!(gpu.bind_image_memory(image.handle, memory, 0)).unwrap();
    let mut info = vk::ImageViewCreateInfo::default()
        .flags(vk::ImageViewCreateFlags::DESCRIPTOR_BUFFER_CAPTURE_REPLAY_EXT)
        .image(image.handle)
        .view_type(vk::ImageViewType::TYPE_2D)
        .format(image.format)
        .subresource_range(image.range);
    if of_memory != 0 {
        info = info.push_next(&mut view_data);
    }
    let image = Image { view: gpu.own(vulkan!(gpu.create_image_view(&info, None))), ..image };
    let asked = vk::ImageViewCaptureDescriptorDataInfoEXT::default().image_view(image.view);
    vulkan!(api.get_image_view_opaque_capture_descriptor_data(&asked, &mut opaque[1])).unwrap();

    gpu.run(|commands| {
        commands.transition(image.handle, image.range, vk::ImageLayout::UNDEFINED, vk::ImageLayout::GENERAL)
    });
    gpu.upload(&image, 1, &[0xf800_u64]);
    let (result, sampler) = (gpu.buffer(&[0_u32]), gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST)));
    let source = "layout(binding = 0) buffer Result { uint result; };
        layout(binding = 1) uniform sampler2D picture;
        void main() { result = packUnorm4x8(textureLod(picture, vec2(0.5), 1)); }";
    dispatch(gpu, source, &[Binding::storage(result), Binding::texture(&image, sampler)], [1; 3]);
    assert_eq!(gpu.read::<u32>(result), [0xff00_00ff]);

    let (view, mut descriptor) = (vk::DescriptorImageInfo::default().image_view(image.view), [0; 256]);
    let info = vk::DescriptorGetInfoEXT::default().ty(vk::DescriptorType::SAMPLED_IMAGE);
    vulkan!(
        api.get_descriptor(&info.data(vk::DescriptorDataEXT { p_sampled_image: &view }), &mut descriptor)
    );
    let [of_image, of_view] = opaque.map(u64::from_ne_bytes);
    println!("{address} {of_image} {of_view}\n{descriptor:?}");
}

#[test]
fn another_process_replays_the_same_addresses_and_descriptors() {
    let run = |opaque: &str| {
        let body = || {
            let given = env::var("OPAQUE").unwrap();
            let mut numbers = given.split(' ').map(|number| number.parse().unwrap());
            sample_and_describe([(); 3].map(|()| numbers.next().unwrap()));
        };
        in_child(&[("OPAQUE", opaque)], body).stdout
    };
    let captured = run("0 0 0");
    assert_eq!(run(captured.lines().next().unwrap()), captured);
    assert_ne!(run("0 0 0"), captured);
}

/// Makes a mipmapped image with these opaque values of its memory and itself, or else with zeros. It prints the values
/// that the image has, and then the heap descriptors of some views and samplers, which a replay writes in another order.
fn describe_for_heaps([of_memory, of_image]: [u64; 2]) {
    let gpu = &gpu_with(&[DESCRIPTOR_HEAP]);
    let data = vk::HostAddressRangeConstEXT { address: (&raw const of_image).cast(), size: 8 };
    let replayed = structure!(OpaqueCaptureDataCreateInfoEXT { p_data: &data });
    let mut info = harness::image_2d(vk::Format::R8_UNORM, [16; 2], vk::ImageUsageFlags::SAMPLED)
        .flags(vk::IMAGE_CREATE_DESCRIPTOR_HEAP_CAPTURE_REPLAY_BIT_EXT)
        .mip_levels(4)
        .array_layers(3);
    if of_memory != 0 {
        info.p_next = next(&replayed);
    }
    let (image, mut opaque) = (gpu.adopt(gpu.own(vulkan!(gpu.create_image(&info, None))), &info), 0_u64);
    let (memory, address) =
        allocate(gpu, vulkan!(gpu.get_image_memory_requirements(image.handle)).size, of_memory).unwrap();
    vulkan!(gpu.bind_image_memory(image.handle, memory, 0)).unwrap();
    let mut place = vk::HostAddressRangeEXT { address: (&raw mut opaque).cast(), size: 8 };
    let result = call!(gpu, vkGetImageOpaqueCaptureDataEXT(gpu.handle(), 1_u32, &image.handle, &mut place) -> vk::Result);
    assert_eq!(result, vk::Result::SUCCESS);

    let (mut order, mut descriptors) = (Vec::from_iter(0..9), [[[0_u64; 8]; 2]; 9]);
    if of_memory != 0 {
        order.reverse();
    }
    for number in order {
        let [of_view, of_sampler] = descriptors[number as usize]
            .each_mut()
            .map(|bytes| vk::HostAddressRangeEXT { address: bytes.as_mut_ptr().cast(), size: 64 });
        let range =
            image.range.base_mip_level(number % 3).level_count(2).base_array_layer(number / 3).layer_count(1);
        let view = vk::ImageViewCreateInfo::default().view_type(vk::ImageViewType::TYPE_2D);
        let view = view.image(image.handle).format(image.format).subresource_range(range);
        let view = structure!(ImageDescriptorInfoEXT { p_view: &view, layout: vk::ImageLayout::GENERAL });
        let (ty, data) =
            (vk::DescriptorType::SAMPLED_IMAGE, vk::ResourceDescriptorDataEXT { p_image: &view });
        let (view, sampler) = (
            structure!(ResourceDescriptorInfoEXT { ty, data }),
            harness::sampler_info(vk::Filter::LINEAR).min_lod(number as f32),
        );
        let results = [
            call!(gpu, vkWriteResourceDescriptorsEXT(gpu.handle(), 1_u32, &view, &of_view) -> vk::Result),
            call!(gpu, vkWriteSamplerDescriptorsEXT(gpu.handle(), 1_u32, &sampler, &of_sampler) -> vk::Result),
        ];
        assert_eq!(results, [vk::Result::SUCCESS; 2]);
    }
    println!("{address} {opaque}\n{descriptors:?}");
}

#[test]
fn another_process_writes_the_same_heap_descriptors_in_any_order() {
    let run = |opaque: &str| {
        let body = || {
            let given = env::var("OPAQUE").unwrap();
            let mut numbers = given.split(' ').map(|number| number.parse().unwrap());
            describe_for_heaps([(); 2].map(|()| numbers.next().unwrap()));
        };
        in_child(&[("OPAQUE", opaque)], body).stdout
    };
    let captured = run("0 0");
    assert_eq!(run(captured.lines().next().unwrap()), captured);
    assert_ne!(run("0 0"), captured);
}

#[test]
fn an_address_that_is_taken_or_absurd_is_refused_and_its_memory_is_left_alone() {
    let gpu = &gpu_with(&[DESCRIPTOR_BUFFER]);
    let (memory, taken) = allocate(gpu, 4, 0).unwrap();
    let mapped = vulkan!(gpu.map_memory(memory, 0, 4, Default::default())).unwrap().cast::<u32>();
    // SAFETY: four bytes are mapped there.
    unsafe { mapped.write(7) };
    for opaque in [taken, taken + 64, 1, u64::MAX << 21] {
        assert_eq!(allocate(gpu, 4, opaque), Err(vk::Result::ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS));
    }
    // SAFETY: they still are.
    assert_eq!(unsafe { mapped.read() }, 7);
}
