//! Each promise of `VK_KHR_maintenance11`. `separate_stages.rs` has its independent sets.

use harness::extensions::{DEPTH_CLIP_ENABLE, DYNAMIC_STATE_3, MAINTENANCE_11};
use harness::{Binding, Graphics, Image, command, image_2d, vulkan};

use crate::support::canvas::{Canvas, flat};
use crate::support::newer::{structure, vk};
use crate::support::{CLEAR, RED, dispatch, gpu_with};

#[test]
fn a_view_of_one_layer_serves_a_shader_whether_or_not_that_expects_an_array() {
    use vk::ImageViewType as View;
    let gpu = &gpu_with(&[MAINTENANCE_11]);
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST));
    let usage = vk::ImageUsageFlags::SAMPLED | vk::ImageUsageFlags::STORAGE;
    for (image_type, view_type, name, place, far) in [
        (vk::ImageType::TYPE_1D, View::TYPE_1D, "1DArray", "ivec2(1, 0)", "vec2(0.7, 5)"),
        (vk::ImageType::TYPE_1D, View::TYPE_1D_ARRAY, "1D", "1", "0.7"),
        (vk::ImageType::TYPE_2D, View::TYPE_2D, "2DArray", "ivec3(1, 0, 0)", "vec3(0.7, 0.5, 5)"),
        (vk::ImageType::TYPE_2D, View::TYPE_2D_ARRAY, "2D", "ivec2(1, 0)", "vec2(0.7, 0.5)"),
    ] {
        let info = image_2d(vk::Format::R32_UINT, [2, 1], usage).image_type(image_type).array_layers(3);
        let image =
            gpu.image_without_view(&info.flags(vk::IMAGE_CREATE_ALIAS_SINGLE_LAYER_DESCRIPTOR_BIT_KHR));
        gpu.upload(&image, 0, &[1_u32, 2, 3, 4, 5, 6]);
        let range = image.range.base_array_layer(1).layer_count(1);
        let image = Image {
            view: gpu.view(&image, |view| view.view_type(view_type).subresource_range(range)),
            ..image
        };
        let source = format!(
            "layout(binding = 0) uniform usampler{name} sampled;
            layout(binding = 1, r32ui) uniform uimage{name} stored;
            void main() {{
                uint sum = 100 * textureLod(sampled, {far}, 0).x + 10 * texelFetch(sampled, {place}, 0).x;
                imageAtomicAdd(stored, {place} * 0, sum + imageLoad(stored, {place}).x);
            }}"
        );
        let bindings =
            [Binding::texture(&image, sampler), Binding::image(vk::DescriptorType::STORAGE_IMAGE, &image)];
        dispatch(gpu, &source, &bindings, [1; 3]);
        assert_eq!(gpu.download::<u32>(&image, 0), [1, 2, 447, 4, 5, 6], "{name}");
    }
}

#[test]
fn a_view_of_one_layer_has_one_layer_and_all_its_levels_for_every_operation() {
    let gpu = &gpu_with(&[MAINTENANCE_11]);
    let (format, usage, flags) = (
        vk::Format::R32_UINT,
        vk::ImageUsageFlags::SAMPLED,
        vk::IMAGE_CREATE_ALIAS_SINGLE_LAYER_DESCRIPTOR_BIT_KHR,
    );
    let (ty, tiling) = (vk::ImageType::TYPE_2D, vk::ImageTiling::OPTIMAL);
    _ = vulkan!(gpu.instance.get_physical_device_image_format_properties(
        gpu.physical,
        format,
        ty,
        tiling,
        usage,
        flags
    ))
    .unwrap();
    let image =
        gpu.image_without_view(&image_2d(format, [2; 2], usage).flags(flags).mip_levels(2).array_layers(3));
    gpu.upload(&image, 0, &Vec::from_iter(0..12_u32));
    gpu.upload(&image, 1, &[20_u32, 21, 22]);
    let (sampler, range) = (
        gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST)),
        image.range.base_array_layer(1).layer_count(1),
    );
    let views = [vk::ImageViewType::TYPE_2D, vk::ImageViewType::TYPE_2D_ARRAY].map(|view_type| {
        (gpu.view(&image, |view| view.view_type(view_type).subresource_range(range)), sampler)
    });
    let results = gpu.buffer(&[[0_u32; 16]; 2]);
    // The index is not constant, so these operations run out of line.
    let source = "layout(binding = 0) uniform usampler2D plain[2];
        layout(binding = 1) uniform usampler2DArray arrayed[2];
        layout(binding = 2) buffer Results { uvec4 results[]; };
        void main() {
            uint i = gl_WorkGroupID.x;
            results[4 * i] = textureGather(plain[i], vec2(0.5));
            results[4 * i + 1] = textureGather(arrayed[i], vec3(0.5, 0.5, 2));
            results[4 * i + 2] = uvec4(textureSize(arrayed[i], 0), textureQueryLevels(plain[i]));
            results[4 * i + 3] = uvec4(
                textureLod(plain[i], vec2(0.5), 1).x,
                textureLod(arrayed[i], vec3(0.5, 0.5, -1), 1).x,
                texelFetch(arrayed[i], ivec3(0), 1).x,
                textureSize(plain[i], 1).x);
        }";
    let textures = || Binding::views(vk::DescriptorType::COMBINED_IMAGE_SAMPLER, &views);
    dispatch(gpu, source, &[textures(), textures(), Binding::storage(results)], [2, 1, 1]);
    assert_eq!(
        gpu.read::<[[u32; 4]; 4]>(results),
        [[[6, 7, 5, 4], [6, 7, 5, 4], [2, 2, 1, 2], [21, 21, 21, 1]]; 2]
    );
}

#[test]
fn dynamic_depth_clamping_turns_clipping_off_unless_the_pipeline_sets_that() {
    let canvas = Canvas::using(&[DEPTH_CLIP_ENABLE, DYNAMIC_STATE_3, MAINTENANCE_11], 2);
    for clips in [None, Some(false), Some(true)] {
        let mut state = vk::PipelineRasterizationDepthClipStateCreateInfoEXT::default()
            .depth_clip_enable(clips == Some(true));
        let mut graphics = Graphics { dynamic: vec![vk::DynamicState::DEPTH_CLAMP_ENABLE_EXT], ..flat() };
        if clips.is_some() {
            graphics.rasterization = graphics.rasterization.push_next(&mut state);
        }
        let pipeline = canvas.pipeline(&graphics);
        canvas.render(|commands| {
            for clamps in [0, 1] {
                command!(commands, ext::extended_dynamic_state3::cmd_set_depth_clamp_enable_ext(clamps));
                canvas.draw(commands, &pipeline, &canvas.rectangle([clamps, 0, clamps + 1, 2], 1.5, RED));
            }
        });
        canvas.expect(|x, _| if clips.unwrap_or(x == 0) { CLEAR } else { RED });
    }
}

#[test]
fn concurrent_resources_of_one_family_are_copied_at_any_offset_and_granularity() {
    let gpu = &gpu_with(&[MAINTENANCE_11]);
    let mut optimal = structure!(QueueFamilyOptimalImageTransferGranularityPropertiesKHR {});
    let mut families =
        [vk::QueueFamilyProperties2 { p_next: (&raw mut optimal).cast(), ..Default::default() }];
    vulkan!(gpu.instance.get_physical_device_queue_family_properties2(gpu.physical, &mut families));
    let texel = vk::Extent3D { width: 1, height: 1, depth: 1 };
    assert_eq!(
        [
            families[0].queue_family_properties.min_image_transfer_granularity,
            optimal.optimal_image_transfer_granularity
        ],
        [texel; 2]
    );

    let info = image_2d(vk::Format::R8_UINT, [3, 2], Default::default());
    let image = gpu.image(&info.sharing_mode(vk::SharingMode::CONCURRENT).queue_family_indices(&[0]));
    let (buffer, layout) = (gpu.buffer(&[1_u8, 2, 3, 4, 5, 6, 7, 8]), vk::ImageLayout::GENERAL);
    let region = vk::BufferImageCopy::default().image_subresource(image.level(0));
    let (whole, last) = (
        region.image_extent(image.extent),
        region.image_extent(texel).image_offset(vk::Offset3D { x: 2, y: 1, z: 0 }),
    );
    gpu.run(|commands| {
        vulkan!(gpu.cmd_copy_buffer_to_image(
            commands.handle,
            buffer.handle,
            image.handle,
            layout,
            &[whole.buffer_offset(1)]
        ));
        commands.barrier();
        vulkan!(gpu.cmd_copy_image_to_buffer(
            commands.handle,
            image.handle,
            layout,
            buffer.handle,
            &[last.buffer_offset(3)]
        ));
    });
    assert_eq!(
        (gpu.download::<u8>(&image, 0), gpu.read::<u8>(buffer)),
        (vec![2, 3, 4, 5, 6, 7], vec![1, 2, 3, 7, 5, 6, 7, 8])
    );
}
