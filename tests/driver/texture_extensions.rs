//! The optional ways to sample and to view an image.

use ash::vk::{self, Filter, Format, ImageUsageFlags as Usage};
use harness::extensions::{IMAGE_ATOMIC_INT64, MIN_LOD, NON_SEAMLESS_CUBE, SLICED_VIEW};
use harness::{Binding, Gpu, Graphics, Image, Options, image_2d, sampler_info, vulkan};

use crate::support::canvas::{Canvas, flat_fragment, full_screen, shaded};
use crate::support::{self, CLEAR, WHITE, numbered};
use crate::textures::{mix, numbered_image, sampled, show};

#[test]
fn a_cube_with_seams_wraps_each_face_by_the_address_modes() {
    use vk::SamplerAddressMode as Mode;
    let canvas = Canvas::using(&[NON_SEAMLESS_CUBE], 4);
    let image = numbered_image(
        &canvas.gpu,
        sampled([4, 4]).array_layers(6).flags(vk::ImageCreateFlags::CUBE_COMPATIBLE),
    );
    for mode in [Mode::CLAMP_TO_EDGE, Mode::REPEAT, Mode::CLAMP_TO_BORDER] {
        let sampler = sampler_info(Filter::LINEAR).flags(vk::SamplerCreateFlags::NON_SEAMLESS_CUBE_MAP_EXT);
        // This is the right edge of +z.
        let expression = "texture(image, vec3(1, 1 - pixel.y / 2, 1))";
        show(&canvas, "samplerCube", &image, sampler.address_mode_u(mode), expression);
        canvas.expect_near(2, |_, y| {
            let [first, last] = [0, 3].map(|x| numbered(16 * 4 + 4 * y + x));
            match mode {
                Mode::CLAMP_TO_EDGE => last,
                Mode::REPEAT => mix(last, first, 0.5),
                _ => mix(last, CLEAR, 0.5),
            }
        });
    }
}

#[test]
fn anisotropy_keeps_the_stripes_that_run_along_the_long_axis() {
    let options = support::options();
    let gpu = Gpu::new(Options { features: options.features.sampler_anisotropy(true), ..options });
    let canvas = Canvas::on(gpu, 4, |_| {});
    let (image, grey) = (canvas.gpu.image(&sampled([32, 32]).mip_levels(6)), mix(CLEAR, WHITE, 0.5));
    // Every other column is white in every other row, and the smaller levels show nothing of that.
    let texel = |i: u32| if i.is_multiple_of(2) && (i / 32).is_multiple_of(2) { WHITE } else { CLEAR };
    canvas.gpu.upload(&image, 0, &Vec::from_iter((0..1024).map(texel)));
    for level in 1..6 {
        canvas.gpu.upload(&image, level, &vec![numbered(0); 1024 >> (2 * level)]);
    }
    let (sampler, expression) = (sampler_info(Filter::LINEAR), "texture(image, pixel * vec2(1, 8) / 32)");
    show(&canvas, "sampler2D", &image, sampler, expression);
    canvas.expect_near(1, |_, _| numbered(0));
    show(&canvas, "sampler2D", &image, sampler.anisotropy_enable(true).max_anisotropy(16.0), expression);
    canvas.expect_near(1, |x, _| if x % 2 == 0 { grey } else { CLEAR });
}

#[test]
fn the_anisotropic_probes_of_a_cube_cross_its_edges() {
    let options = support::options();
    let gpu = Gpu::new(Options { features: options.features.sampler_anisotropy(true), ..options });
    let canvas = Canvas::on(gpu, 4, |_| {});
    let image = canvas
        .gpu
        .image(&sampled([32, 32]).array_layers(6).mip_levels(6).flags(vk::ImageCreateFlags::CUBE_COMPATIBLE));
    // Only the largest level of +z is white.
    for level in 0..6 {
        let faces =
            (0..6).map(|face| vec![if (face, level) == (4, 0) { WHITE } else { CLEAR }; 1024 >> (2 * level)]);
        canvas.gpu.upload(&image, level, &Vec::from_iter(faces.flatten()));
    }
    // The footprint is about eight texels by one, in the middle of +z or across its edge with +x.
    let expression =
        "textureGrad(image, vec3(pixel.x < 2 ? 0 : 1, 0, 1), vec3(0.47, 0, 0), vec3(0, 0.05, 0))";
    let sampler = sampler_info(Filter::NEAREST);
    show(&canvas, "samplerCube", &image, sampler, expression);
    canvas.expect(|_, _| CLEAR);
    show(&canvas, "samplerCube", &image, sampler.anisotropy_enable(true).max_anisotropy(16.0), expression);
    canvas.expect_near(1, |x, _| if x < 2 { WHITE } else { mix(CLEAR, WHITE, 0.5) });
}

#[test]
fn a_view_keeps_shaders_from_the_levels_under_its_min_lod() {
    let canvas = Canvas::using(&[MIN_LOD], 4);
    let (gpu, color) = (&canvas.gpu, |level: u32| [60 * level as u8, 0, 10, 255]);
    let image = gpu.image(&sampled([16, 16]).mip_levels(5));
    (0..5).for_each(|level| gpu.upload(&image, level, &vec![color(level); 256 >> (2 * level)]));
    let mut min_lod = vk::ImageViewMinLodCreateInfoEXT::default().min_lod(2.25);
    let info = vk::ImageViewCreateInfo::default()
        .image(image.handle)
        .view_type(vk::ImageViewType::TYPE_2D)
        .format(image.format);
    let info = info.subresource_range(image.range.base_mip_level(1).level_count(4)).push_next(&mut min_lod);
    let image = Image { view: gpu.own(vulkan!(gpu.create_image_view(&info, None))), ..image };
    let sampler = sampler_info(Filter::LINEAR).mipmap_mode(vk::SamplerMipmapMode::LINEAR);

    show(&canvas, "sampler2D", &image, sampler, "textureLod(image, vec2(0.5), floor(pixel.x))");
    canvas.expect_near(1, |x, _| if x < 2 { mix(color(2), color(3), 0.25) } else { color(x + 1) });
    show(&canvas, "sampler2D", &image, sampler, "vec4(texelFetch(image, ivec2(0), int(pixel.x)).rgb, 1)");
    canvas.expect(|x, _| if x == 0 { [0, 0, 0, 255] } else { color(x + 1) });
    show(&canvas, "sampler2D", &image, sampler, "textureGather(image, vec2(0.5))");
    canvas.expect(|_, _| CLEAR);
}

#[test]
fn a_shader_sets_its_own_least_level_and_offsets() {
    let options = support::options();
    let features = options.features.shader_resource_min_lod(true).shader_image_gather_extended(true);
    let canvas = Canvas::on(Gpu::new(Options { features, ..options }), 4, |_| {});
    let image = canvas.gpu.image(&sampled([4, 4]).mip_levels(3));
    for level in 0..3 {
        canvas.gpu.upload(
            &image,
            level,
            &Vec::from_iter((0..16 >> (2 * level)).map(|i| numbered(16 * level + i))),
        );
    }
    let sampler = sampler_info(Filter::NEAREST);
    let graphics = full_screen(
        "#extension GL_ARB_sparse_texture_clamp : require
        layout(binding = 0) uniform sampler2D image;
        layout(location = 0) out vec4 result;
        void main() { result = textureClampARB(image, gl_FragCoord.xy / 4, floor(gl_FragCoord.x)); }",
    );
    let sets = vec![canvas.gpu.set(&[Binding::texture(&image, canvas.gpu.sampler(&sampler))])];
    canvas.fill(&Graphics { sets, ..graphics });
    canvas.expect(|x, y| numbered([4 * y, 16 + y / 2 * 2, 32, 32][x as usize]));

    show(&canvas, "sampler2D", &image, sampler, "textureGatherOffset(image, vec2(0.25), ivec2(pixel)).wwww");
    canvas.expect(|x, y| [numbered(4 * y + x)[0]; 4]);
}

#[test]
fn a_sliced_view_is_narrow_only_as_a_storage_image() {
    let gpu = Gpu::new(Options {
        version: vk::API_VERSION_1_1,
        extensions: &[SLICED_VIEW],
        validate: false,
        ..support::options()
    });
    let info = image_2d(Format::R32_UINT, [1, 1], Usage::STORAGE | Usage::SAMPLED);
    let image =
        gpu.image(&info.image_type(vk::ImageType::TYPE_3D).extent(vk::Extent3D { depth: 6, ..info.extent }));
    for (count, expected) in
        [(2, [0, 1, 602, 603, 4, 5]), (vk::REMAINING_3D_SLICES_EXT, [0, 1, 602, 603, 604, 605])]
    {
        gpu.upload(&image, 0, &[0u32, 1, 2, 3, 4, 5]);
        let mut slices = vk::ImageViewSlicedCreateInfoEXT::default().slice_offset(2).slice_count(count);
        let info =
            vk::ImageViewCreateInfo::default().image(image.handle).view_type(vk::ImageViewType::TYPE_3D);
        let info = info.format(image.format).subresource_range(image.range).push_next(&mut slices);
        let sliced = Image { view: gpu.own(vulkan!(gpu.create_image_view(&info, None))), ..image };
        let shader = "
            layout(local_size_x = 6) in;
            layout(binding = 0, r32ui) uniform uimage3D part;
            layout(binding = 1) uniform usampler3D whole;
            void main() {
                ivec3 place = ivec3(0, 0, gl_LocalInvocationIndex);
                if (place.z < imageSize(part).z) imageAtomicAdd(part, place, 100 * textureSize(whole, 0).z);
            }";
        let bindings = [
            Binding::image(vk::DescriptorType::STORAGE_IMAGE, &sliced),
            Binding::texture(&sliced, gpu.sampler(&Default::default())),
        ];
        support::dispatch(&gpu, shader, &bindings, [1; 3]);
        assert_eq!(gpu.download::<u32>(&image, 0), expected);
    }
}

#[test]
fn a_linear_image_has_layers_and_levels() {
    let canvas = Canvas::new(2);
    let image =
        canvas.gpu.image(&sampled([4, 2]).tiling(vk::ImageTiling::LINEAR).array_layers(2).mip_levels(2));
    canvas.gpu.upload(&image, 1, &[0, 1, 2, 3].map(numbered));
    let expression = "texelFetch(image, ivec3(pixel.x, 0, pixel.y), 1)";
    show(&canvas, "sampler2DArray", &image, sampler_info(Filter::NEAREST), expression);
    canvas.expect(|x, y| numbered(2 * y + x));
}

#[test]
fn texels_of_three_floats_are_cleared_and_filtered() {
    let canvas = Canvas::new(4);
    let gpu = &canvas.gpu;
    // It is large enough for the clear to be shared out, in the middle of a row.
    let image = gpu.image(&sampled([301, 100]).format(Format::R32G32B32_SFLOAT));
    let color = vk::ClearColorValue { float32: [0.2, 0.4, 0.6, 0.0] };
    gpu.run(|commands| {
        let layout = vk::ImageLayout::GENERAL;
        vulkan!(gpu.cmd_clear_color_image(commands.handle, image.handle, layout, &color, &[image.range]));
    });
    support::assert_same(&gpu.download(&image, 0), &vec![[0.2f32, 0.4, 0.6]; 30100], "texels");
    show(&canvas, "sampler2D", &image, sampler_info(Filter::LINEAR), "texture(image, pixel / 3.5)");
    canvas.expect(|_, _| [51, 102, 153, 255]);
}

#[test]
fn a_depth_image_may_have_slices() {
    let canvas = Canvas::new(2);
    let info = sampled([2, 1]).format(Format::D16_UNORM).image_type(vk::ImageType::TYPE_3D);
    let image = canvas.gpu.image(&info.extent(vk::Extent3D { depth: 2, ..info.extent }));
    canvas.gpu.upload(&image, 0, &[0u16, 0x0101, 0x0202, 0x0303]);
    show(&canvas, "sampler3D", &image, sampler_info(Filter::NEAREST), "texture(image, pixel.xxy / 2).rrrr");
    canvas.expect(|x, y| [(2 * y + x) as u8; 4]);
}

#[test]
fn images_of_64_bit_integers_are_cleared_read_written_and_updated_whole() {
    let options = support::options_with(&[IMAGE_ATOMIC_INT64]);
    let gpu = Gpu::new(Options { features: options.features.shader_int64(true), ..options });
    let images = [Format::R64_UINT, Format::R64_SINT]
        .map(|format| gpu.image(&image_2d(format, [5, 2], Usage::STORAGE)));
    const START: u64 = 0x7_ffff_fff0;
    let clear = vk::ClearColorValue { uint32: [START as u32, (START >> 32) as u32, 9, 9] };
    gpu.run(|commands| {
        for image in &images {
            let layout = vk::ImageLayout::GENERAL;
            vulkan!(gpu.cmd_clear_color_image(commands.handle, image.handle, layout, &clear, &[image.range]));
        }
    });
    let shader = "#extension GL_EXT_shader_image_int64 : require
        #extension GL_EXT_shader_explicit_arithmetic_types_int64 : require
        layout(local_size_x = 5) in;
        layout(binding = 0, r64ui) uniform u64image2D sums;
        layout(binding = 1, r64i) uniform i64image2D least;
        void main() {
            int x = int(gl_LocalInvocationID.x), group = int(gl_WorkGroupID.x);
            imageAtomicAdd(sums, ivec2(x, 0), uint64_t(x + 1));
            imageAtomicMin(least, ivec2(x, 0), -(int64_t(group * x) << 33));
            if (group == 0) {
                u64vec4 texel = imageLoad(sums, ivec2(x, 1));
                imageStore(least, ivec2(x, 1), i64vec4(texel.x * x + texel.y + texel.z + texel.w));
            }
        }";
    let bindings = images.each_ref().map(|image| Binding::image(vk::DescriptorType::STORAGE_IMAGE, image));
    support::dispatch(&gpu, shader, &bindings, [1000, 1, 1]);
    let sums = (1..=5).map(|step| START + 1000 * step).chain([START; 5]);
    assert_eq!(gpu.download::<u64>(&images[0], 0), Vec::from_iter(sums));
    let least = (0..5).map(|x| -((999 * x) << 33)).chain((0..5).map(|x| START as i64 * x + 1));
    assert_eq!(gpu.download::<i64>(&images[1], 0), Vec::from_iter(least));
}

#[test]
fn texels_of_three_floats_are_blended_resolved_and_cleared_in_a_pass() {
    for samples in [vk::SampleCountFlags::TYPE_1, vk::SampleCountFlags::TYPE_4] {
        let canvas = Canvas::with(128, |target| {
            (target.color, target.samples, target.clear) =
                (Format::R32G32B32_SFLOAT, samples, [2.0, 4.0, 8.0, 0.0])
        });
        let graphics =
            Graphics { blend: vec![harness::ALPHA_BLEND], ..shaded(flat_fragment("vec4(10, 20, 30, 0.5)")) };
        canvas.paint(&graphics, &canvas.rectangle([3, 5, 42, 30], 0.0, WHITE));
        let is_drawn = |index: u32| (3..42).contains(&(index % 128)) && (5..30).contains(&(index / 128));
        let expected = Vec::from_iter(
            (0..128 * 128).map(|index| if is_drawn(index) { [6.0, 12.0, 19.0] } else { [2.0, 4.0, 8.0] }),
        );
        support::assert_same(
            &canvas.gpu.download::<[f32; 3]>(&canvas.target.attachments[0], 0),
            &expected,
            "the picture",
        );
    }
}

#[test]
fn a_texel_buffer_has_texels_of_three_bytes_or_three_shorts() {
    let gpu = &support::gpu();
    let (buffer, results) = (
        gpu.buffer_for(vk::BufferUsageFlags::UNIFORM_TEXEL_BUFFER, &Vec::from_iter(1..=12_u8)),
        gpu.buffer(&[[0_u32; 4]; 2]),
    );
    let view = |format| {
        let info =
            vk::BufferViewCreateInfo::default().buffer(buffer.handle).format(format).range(vk::WHOLE_SIZE);
        Binding::Texels(
            vk::DescriptorType::UNIFORM_TEXEL_BUFFER,
            vec![gpu.own(vulkan!(gpu.create_buffer_view(&info, None)))],
        )
    };
    let source = "layout(binding = 0) uniform usamplerBuffer bytes;
        layout(binding = 1) uniform usamplerBuffer shorts;
        layout(binding = 2) buffer Results { uvec4 results[]; };
        void main() {
            results[0] = texelFetch(bytes, textureSize(bytes) - 1);
            results[1] = texelFetch(shorts, textureSize(shorts) - 1);
        }";
    support::dispatch(
        gpu,
        source,
        &[view(Format::B8G8R8_UINT), view(Format::R16G16B16_UINT), Binding::storage(results)],
        [1; 3],
    );
    assert_eq!(gpu.read::<[u32; 4]>(results), [[12, 11, 10, 1], [0x0807, 0x0a09, 0x0c0b, 1]]);
}
