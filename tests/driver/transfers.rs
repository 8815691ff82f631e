//! Copies, blits and clears.

use ash::vk::{self, Filter, Format};
use harness::{Gpu, Image, image_2d, vulkan};

use crate::support::geometry::within;
use crate::support::{self, CLEAR, Color, assert_picture, assert_same, numbered};

const GENERAL: vk::ImageLayout = vk::ImageLayout::GENERAL;
const RGBA8: Format = Format::R8G8B8A8_UNORM;

fn plain(format: Format, size: [u32; 2]) -> vk::ImageCreateInfo<'static> {
    image_2d(format, size, vk::ImageUsageFlags::empty())
}

fn filled(gpu: &Gpu, [width, height]: [u32; 2], texel: impl Fn(u32) -> Color) -> Image {
    let image = gpu.image(&plain(RGBA8, [width, height]));
    gpu.upload(&image, 0, &Vec::from_iter((0..width * height).map(texel)));
    image
}

fn offset(x: i32, y: i32) -> vk::Offset3D {
    vk::Offset3D { x, y, z: 0 }
}

fn extent(width: u32, height: u32) -> vk::Extent3D {
    vk::Extent3D { width, height, depth: 1 }
}

/// Blits between boxes that are given as a level and two corners.
fn blit(gpu: &Gpu, filter: Filter, boxes: [(&Image, u32, [i32; 4]); 2]) {
    let [(source, from, src_offsets), (destination, to, dst_offsets)] =
        boxes.map(|(image, level, [x0, y0, x1, y1])| {
            (image.handle, image.level(level), [offset(x0, y0), offset(x1, y1).z(1)])
        });
    let regions = [vk::ImageBlit { src_subresource: from, src_offsets, dst_subresource: to, dst_offsets }];
    gpu.run(|commands| {
        vulkan!(gpu.cmd_blit_image(commands.handle, source, GENERAL, destination, GENERAL, &regions, filter))
    });
}

#[test]
fn buffers_are_filled_updated_and_copied_in_order() {
    let gpu = support::gpu();
    let (source, destination) = (gpu.buffer(&Vec::from_iter(100..120u8)), gpu.buffer(&[0u8; 18]));
    gpu.run(|commands| {
        // A fill to the end stops at the last whole word.
        vulkan!(gpu.cmd_fill_buffer(commands.handle, destination.handle, 4, vk::WHOLE_SIZE, 0x0403_0201));
        vulkan!(gpu.cmd_update_buffer(commands.handle, source.handle, 8, &[50, 51, 52, 53]));
        commands.barrier();
        let regions = [(7, 1, 4), (19, 9, 1)].map(|(src_offset, dst_offset, size)| vk::BufferCopy {
            src_offset,
            dst_offset,
            size,
        });
        vulkan!(gpu.cmd_copy_buffer(commands.handle, source.handle, destination.handle, &regions));
    });
    assert_eq!(gpu.read::<u8>(destination), [0, 107, 50, 51, 52, 2, 3, 4, 1, 119, 3, 4, 1, 2, 3, 4, 0, 0]);
}

#[test]
fn copies_with_buffers_follow_the_row_length_and_the_offsets() {
    let gpu = support::gpu();
    let image = filled(&gpu, [20, 10], |_| CLEAR);
    let (source, destination) =
        (gpu.buffer(&Vec::from_iter((0..100).map(numbered))), gpu.buffer(&[CLEAR; 100]));
    let region = vk::BufferImageCopy::default()
        .buffer_offset(12)
        .buffer_row_length(9)
        .image_subresource(image.level(0));
    let regions = [region.image_offset(offset(11, 2)).image_extent(extent(7, 5))];
    gpu.run(|commands| {
        vulkan!(gpu.cmd_copy_buffer_to_image(
            commands.handle,
            source.handle,
            image.handle,
            GENERAL,
            &regions
        ));
        commands.barrier();
        vulkan!(gpu.cmd_copy_image_to_buffer(
            commands.handle,
            image.handle,
            GENERAL,
            destination.handle,
            &regions
        ));
    });
    assert_picture(&gpu.download(&image, 0), 20, 0, |x, y| match within([11, 2, 18, 7], x, y) {
        true => numbered(3 + 9 * (y - 2) + x - 11),
        false => CLEAR,
    });
    let expected =
        (0..100).map(|i| if (3..48).contains(&i) && (i - 3) % 9 < 7 { numbered(i) } else { CLEAR });
    assert_same(&gpu.read(destination), &Vec::from_iter(expected), "buffer");
}

#[test]
fn an_image_copy_moves_bits_to_another_format_level_and_layer() {
    let gpu = support::gpu();
    let source = filled(&gpu, [16, 16], numbered);
    let destination = gpu.image(&plain(Format::R32_UINT, [21, 13]).mip_levels(2).array_layers(3));
    gpu.upload(&destination, 1, &[CLEAR; 10 * 6 * 3]);
    let regions = [vk::ImageCopy {
        src_subresource: source.level(0),
        src_offset: offset(5, 9),
        dst_subresource: destination.level(1).base_array_layer(1).layer_count(1),
        dst_offset: offset(2, 1),
        extent: extent(8, 4),
    }];
    gpu.run(|commands| {
        vulkan!(gpu.cmd_copy_image(
            commands.handle,
            source.handle,
            GENERAL,
            destination.handle,
            GENERAL,
            &regions
        ))
    });
    // The layers come back one below another, six rows each.
    assert_picture(&gpu.download(&destination, 1), 10, 0, |x, y| match within([2, 7, 10, 11], x, y) {
        true => numbered(16 * (y + 2) + x + 3),
        false => CLEAR,
    });
}

#[test]
fn a_nearest_blit_scales_mirrors_and_converts() {
    let gpu = support::gpu();
    let source = filled(&gpu, [8, 8], numbered);
    let destination = gpu.image(&plain(Format::B8G8R8A8_UNORM, [20, 12]));
    gpu.upload(&destination, 0, &[CLEAR; 240]);
    blit(&gpu, Filter::NEAREST, [(&source, 0, [1, 2, 7, 6]), (&destination, 0, [19, 1, 1, 9])]);
    assert_picture(&gpu.download(&destination, 0), 20, 0, |x, y| match within([1, 1, 19, 9], x, y) {
        true => [2, 1, 0, 3].map(|channel| numbered(8 * (2 + (y - 1) / 2) + 1 + (18 - x) / 3)[channel]),
        false => CLEAR,
    });
}

#[test]
fn a_linear_blit_to_the_next_level_averages_four_texels() {
    let gpu = support::gpu();
    let image = gpu.image(&plain(RGBA8, [38, 10]).mip_levels(2));
    gpu.upload(&image, 0, &Vec::from_iter((0..380).map(numbered)));
    blit(&gpu, Filter::LINEAR, [(&image, 0, [0, 0, 38, 10]), (&image, 1, [0, 0, 19, 5])]);
    assert_picture(&gpu.download(&image, 1), 19, 2, |x, y| {
        support::average([0, 1, 38, 39].map(|step| numbered(76 * y + 2 * x + step)))
    });
}

#[test]
fn a_blit_that_halves_gives_the_bytes_of_one_that_also_mirrors() {
    let (gpu, mut random) = (support::gpu(), fastrand::Rng::with_seed(1));
    let formats = [
        (Format::R8_UNORM, 1),
        (Format::R5G6B5_UNORM_PACK16, 2),
        (Format::B8G8R8A8_SRGB, 4),
        (RGBA8, 4),
        (Format::R16G16B16A16_SFLOAT, 8),
        (Format::R32G32B32A32_SFLOAT, 16),
    ];
    for (format, bytes) in formats {
        let [source, straight, mirrored] =
            [[90, 9], [44, 4], [44, 4]].map(|size| gpu.image(&plain(format, size)));
        // No float with such bytes is a NaN.
        gpu.upload(&source, 0, &Vec::from_iter((0..90 * 9 * bytes).map(|_| random.u8(..) & !0x40)));
        for (image, corners) in [(&straight, [1, 1, 44, 4]), (&mirrored, [44, 4, 1, 1])] {
            gpu.upload(image, 0, &vec![0u8; 44 * 4 * bytes]);
            blit(&gpu, Filter::LINEAR, [(&source, 0, [3, 3, 89, 9]), (image, 0, corners)]);
        }
        // There is room for the largest texels, and smaller ones are packed at the start.
        let [straight, mirrored] =
            [straight, mirrored].map(|image| gpu.download::<[u8; 16]>(&image, 0).concat());
        let texel = |all: &[u8], x: usize, y: usize| all[(44 * y + x) * bytes..][..bytes].to_vec();
        assert!(straight.iter().any(|&byte| byte != 0));
        for (x, y) in (1..44).flat_map(|x| (1..4).map(move |y| (x, y))) {
            assert_eq!(texel(&straight, x, y), texel(&mirrored, 44 - x, 4 - y), "{format:?} at {x}, {y}");
        }
    }
}

#[test]
fn a_colour_clear_encodes_its_value_in_the_named_levels_and_layers() {
    let gpu = support::gpu();
    let cases = [
        (
            Format::A2B10G10R10_UNORM_PACK32,
            vk::ClearColorValue { float32: [1.5, -1.0, 1.0, 0.34] },
            0x7ff0_03ffu32,
        ),
        (Format::R16G16_SFLOAT, vk::ClearColorValue { float32: [0.5, -2.5, 9.0, 9.0] }, 0xc100_3800),
        (Format::R8G8B8A8_SINT, vk::ClearColorValue { int32: [-1, 2, -128, 127] }, 0x7f80_02ff),
    ];
    for (format, value, bits) in cases {
        let image = gpu.image(&plain(format, [10, 6]).mip_levels(2).array_layers(2));
        gpu.run(|commands| {
            let clear = |value, range| {
                vulkan!(gpu.cmd_clear_color_image(commands.handle, image.handle, GENERAL, &value, &[range]))
            };
            clear(vk::ClearColorValue::default(), image.range);
            commands.barrier();
            clear(
                value,
                image
                    .range
                    .base_mip_level(1)
                    .level_count(vk::REMAINING_MIP_LEVELS)
                    .base_array_layer(1)
                    .layer_count(1),
            );
        });
        assert_same(&gpu.download(&image, 0), &[0u32; 120], "the first level");
        assert_same(&gpu.download(&image, 1), &[[0; 15], [bits; 15]].concat(), &format!("{format:?}"));
    }
}

#[test]
fn depth_and_stencil_are_cleared_apart() {
    use vk::ImageAspectFlags as Aspect;
    let gpu = support::gpu();
    let image = gpu.image(&plain(Format::D32_SFLOAT_S8_UINT, [9, 4]));
    gpu.run(|commands| {
        for (aspect, depth, stencil) in
            [(Aspect::DEPTH | Aspect::STENCIL, 0.25, 3), (Aspect::STENCIL, 1.0, 200)]
        {
            let (value, ranges) =
                (vk::ClearDepthStencilValue { depth, stencil }, [image.aspect(aspect).range]);
            vulkan!(gpu.cmd_clear_depth_stencil_image(
                commands.handle,
                image.handle,
                GENERAL,
                &value,
                &ranges
            ));
            commands.barrier();
        }
    });
    assert_same(&gpu.download(&image.aspect(Aspect::DEPTH), 0), &[0.25f32; 36], "depth");
    assert_same(&gpu.download(&image.aspect(Aspect::STENCIL), 0), &[200u8; 36], "stencil");
}

#[test]
fn depth_and_stencil_are_copied_to_and_from_colour() {
    use vk::ImageAspectFlags as Aspect;
    let gpu = support::unvalidated_gpu();
    let both = gpu.image(&plain(Format::D32_SFLOAT_S8_UINT, [4, 1]));
    for (aspect, format, bytes) in
        [(Aspect::DEPTH, Format::R32_UINT, 16), (Aspect::STENCIL, Format::R8_UNORM, 4)]
    {
        let [source, destination] = [(); 2].map(|()| gpu.image(&plain(format, [4, 1])));
        let (middle, texels) = (both.aspect(aspect), Vec::from_iter(1..=bytes as u8));
        gpu.upload(&source, 0, &texels);
        for (from, to) in [(source, middle), (middle, destination)] {
            let region = vk::ImageCopy::default().src_subresource(from.level(0)).dst_subresource(to.level(0));
            let regions = [region.extent(extent(4, 1))];
            gpu.run(|commands| {
                vulkan!(gpu.cmd_copy_image(
                    commands.handle,
                    from.handle,
                    GENERAL,
                    to.handle,
                    GENERAL,
                    &regions
                ))
            });
        }
        let found: Vec<u8> = match aspect {
            Aspect::DEPTH => gpu.download::<[u8; 4]>(&destination, 0).concat(),
            _ => gpu.download(&destination, 0),
        };
        assert_eq!(found, texels, "{aspect:?}");
    }
}
