//! Sampling and storage images.

use ash::vk::{self, Filter, Format, ImageUsageFlags as Usage};
use harness::{Binding, Buffer, Gpu, Graphics, Image, Shader, image_2d, sampler_info, vulkan};

use crate::support::canvas::{Canvas, flat_fragment, full_screen};
use crate::support::geometry::centre;
use crate::support::{self, BLUE, CLEAR, Color, RED, WHITE, assert_same, numbered, to_floats, to_levels};

const RGBA8: Format = Format::R8G8B8A8_UNORM;

/// An RGBA8 image whose texels are [`numbered`] through its rows and layers.
pub fn numbered_image(gpu: &Gpu, info: vk::ImageCreateInfo) -> Image {
    let image = gpu.image(&info);
    let count = info.extent.width * info.extent.height * info.extent.depth * info.array_layers;
    gpu.upload(&image, 0, &Vec::from_iter((0..count).map(numbered)));
    image
}

pub fn sampled(size: [u32; 2]) -> vk::ImageCreateInfo<'static> {
    image_2d(RGBA8, size, Usage::SAMPLED)
}

/// Fills the canvas with an expression of `image`, which has this GLSL type, and of the centre `pixel`.
pub fn show(canvas: &Canvas, kind: &str, image: &Image, sampler: vk::SamplerCreateInfo, expression: &str) {
    let graphics = full_screen(&format!(
        "layout(binding = 0) uniform {kind} image;
        layout(location = 0) out vec4 result;
        void main() {{
            vec2 pixel = gl_FragCoord.xy;
            result = {expression};
        }}"
    ));
    let sets = vec![canvas.gpu.set(&[Binding::texture(image, canvas.gpu.sampler(&sampler))])];
    canvas.fill(&Graphics { sets, ..graphics });
}

pub fn mix(from: Color, to: Color, share: f32) -> Color {
    let (from, to) = (to_floats(from), to_floats(to));
    to_levels([0, 1, 2, 3].map(|channel| from[channel] + share * (to[channel] - from[channel])))
}

#[test]
fn each_address_mode_wraps_both_filters() {
    use vk::SamplerAddressMode as Mode;
    let canvas = Canvas::new(64);
    let image = numbered_image(&canvas.gpu, sampled([5, 3]));
    for mode in [Mode::REPEAT, Mode::MIRRORED_REPEAT, Mode::CLAMP_TO_EDGE, Mode::CLAMP_TO_BORDER] {
        let wrap = |i: i32, size: i32| match mode {
            Mode::REPEAT => Some(i.rem_euclid(size)),
            Mode::MIRRORED_REPEAT => Some(i.rem_euclid(2 * size).min((-1 - i).rem_euclid(2 * size))),
            Mode::CLAMP_TO_EDGE => Some(i.clamp(0, size - 1)),
            _ => (0..size).contains(&i).then_some(i),
        };
        let texel = |u: f32, v: f32| {
            let place = wrap(u.floor() as i32, 5).zip(wrap(v.floor() as i32, 3));
            place.map_or(WHITE, |(i, j)| numbered((5 * j + i) as u32))
        };
        for filter in [Filter::NEAREST, Filter::LINEAR] {
            println!("{mode:?}, {filter:?}");
            let sampler = sampler_info(filter).address_mode_u(mode).address_mode_v(mode);
            let sampler = sampler.border_color(vk::BorderColor::FLOAT_OPAQUE_WHITE);
            show(&canvas, "sampler2D", &image, sampler, "texture(image, (pixel / 4.0 - 6.0) / vec2(5, 3))");
            canvas.expect_near(if filter == Filter::LINEAR { 3 } else { 0 }, |x, y| {
                let [u, v] = centre(x, y).map(|pixels| pixels / 4.0 - 6.0);
                let row = |v| mix(texel(u - 0.5, v), texel(u + 0.5, v), (u - 0.5).rem_euclid(1.0));
                if filter == Filter::LINEAR {
                    mix(row(v - 0.5), row(v + 0.5), (v - 0.5).rem_euclid(1.0))
                } else {
                    texel(u, v)
                }
            });
        }
    }
}

#[test]
fn the_level_follows_derivatives_bias_clamps_and_the_view() {
    let canvas = Canvas::new(8);
    let image = canvas.gpu.image(&sampled([64, 32]).mip_levels(7));
    for level in 0..7 {
        let vk::Extent3D { width, height, .. } = image.level_extent(level);
        canvas.gpu.upload(&image, level, &vec![numbered(level); (width * height) as usize]);
    }
    let (nearest, linear) = (sampler_info(Filter::NEAREST), sampler_info(Filter::LINEAR));
    let cases = [
        (nearest, "texture(image, pixel / 128.0)", numbered(0)),
        (nearest, "texture(image, pixel * vec2(4, 1) / 64.0)", numbered(2)),
        (nearest, "texture(image, pixel.yx * vec2(1, 8) / 32.0)", numbered(3)),
        (nearest, "texture(image, pixel / 16.0, 1.0)", numbered(3)),
        (nearest.mip_lod_bias(-1.0), "texture(image, pixel / 16.0)", numbered(1)),
        (nearest.max_lod(1.0), "texture(image, pixel / 4.0)", numbered(1)),
        (nearest.min_lod(4.0), "texture(image, pixel / 64.0)", numbered(4)),
        (nearest, "textureGrad(image, pixel, vec2(0.5, 0), vec2(0))", numbered(5)),
        (nearest, "textureLod(image, pixel, 40.0)", numbered(6)),
        (linear, "textureLod(image, pixel, 2.25)", mix(numbered(2), numbered(3), 0.25)),
        (nearest, "texelFetch(image, ivec2(3, 1), 4)", numbered(4)),
        (nearest, "vec4(textureSize(image, 2), textureQueryLevels(image), 0) / 255.0", [16, 8, 7, 0]),
    ];
    for (sampler, expression, expected) in cases {
        println!("{expression}");
        show(&canvas, "sampler2D", &image, sampler, expression);
        canvas.expect_near(1, |_, _| expected);
    }

    show(&canvas, "sampler2D", &image, nearest, "textureLod(image, pixel, floor(pixel.x))");
    canvas.expect(|x, _| numbered(x.min(6)));

    let view =
        canvas.gpu.view(&image, |view| view.subresource_range(image.range.base_mip_level(2).level_count(3)));
    show(&canvas, "sampler2D", &Image { view, ..image }, nearest, "textureLod(image, pixel, floor(pixel.x))");
    canvas.expect(|x, _| numbered(2 + x.min(2)));
}

#[test]
fn an_array_rounds_and_clamps_its_layer() {
    let canvas = Canvas::new(8);
    let image = numbered_image(&canvas.gpu, sampled([8, 1]).array_layers(5));
    let expression = "texture(image, vec3(pixel.x / 8.0, 0.5, pixel.y - 1.75))";
    show(&canvas, "sampler2DArray", &image, sampler_info(Filter::NEAREST), expression);
    canvas.expect(|x, y| numbered(8 * y.saturating_sub(1).min(4) + x));
}

#[test]
fn a_3d_image_filters_between_its_slices() {
    let canvas = Canvas::new(4);
    let extent = vk::Extent3D { width: 4, height: 4, depth: 4 };
    let image =
        numbered_image(&canvas.gpu, sampled([4, 4]).image_type(vk::ImageType::TYPE_3D).extent(extent));
    show(
        &canvas,
        "sampler3D",
        &image,
        sampler_info(Filter::LINEAR),
        "texture(image, vec3(pixel, 1.75) / 4.0)",
    );
    canvas.expect_near(2, |x, y| mix(numbered(16 + 4 * y + x), numbered(32 + 4 * y + x), 0.25));
}

#[test]
fn a_cube_orients_each_face_and_filters_across_its_seams() {
    let canvas = Canvas::new(4);
    let image = numbered_image(
        &canvas.gpu,
        sampled([4, 4]).array_layers(6).flags(vk::ImageCreateFlags::CUBE_COMPATIBLE),
    );
    let directions = ["1, -t, -s", "-1, -t, s", "s, 1, t", "s, -1, -t", "s, -t, 1", "-s, -t, -1"];
    for (face, direction) in (0..).zip(directions) {
        let direction =
            direction.replace('t', "T").replace('s', "(pixel.x / 2 - 1)").replace('T', "(pixel.y / 2 - 1)");
        show(
            &canvas,
            "samplerCube",
            &image,
            sampler_info(Filter::NEAREST),
            &format!("texture(image, 3 * vec3({direction}))"),
        );
        canvas.expect(|x, y| numbered(16 * face + 4 * y + x));
    }
    // The right edge of +z meets the left edge of +x.
    show(
        &canvas,
        "samplerCube",
        &image,
        sampler_info(Filter::LINEAR),
        "texture(image, vec3(1, 1 - pixel.y / 2, 1))",
    );
    canvas.expect_near(2, |_, y| mix(numbered(16 * 4 + 4 * y + 3), numbered(4 * y), 0.5));
}

#[test]
fn gathers_and_offsets_pick_their_texels() {
    let canvas = Canvas::new(8);
    let image = numbered_image(&canvas.gpu, sampled([8, 8]));
    let texel = |x, y| numbered(y % 8 * 8 + x % 8);
    let sampler = sampler_info(Filter::NEAREST);
    show(&canvas, "sampler2D", &image, sampler, "textureGather(image, (pixel + 0.5) / 8.0, 1)");
    canvas.expect(|x, y| {
        [texel(x, y + 1), texel(x + 1, y + 1), texel(x + 1, y), texel(x, y)].map(|color| color[1])
    });
    show(&canvas, "sampler2D", &image, sampler, "textureOffset(image, pixel / 8.0, ivec2(-3, 2))");
    canvas.expect(|x, y| texel(x + 5, y + 2));
}

#[test]
fn views_swizzle_and_formats_convert() {
    let canvas = Canvas::new(1);
    let cases: [(Format, &[u8], Color); 6] = [
        (Format::R8_UNORM, &[77], [77, 0, 0, 255]),
        (Format::R8G8B8A8_SRGB, &[188, 0, 255, 188], [128, 0, 255, 188]),
        (Format::B4G4R4A4_UNORM_PACK16, &[0x34, 0x12], [0x33, 0x22, 0x11, 0x44]),
        (Format::R16G16_SFLOAT, &[0, 0x34, 0, 0x3a], [64, 191, 0, 255]),
        (
            Format::B10G11R11_UFLOAT_PACK32,
            &u32::to_le_bytes(13 << 6 | 15 << 17 | 12 << 27),
            [64, 255, 32, 255],
        ),
        (
            Format::E5B9G9R9_UFLOAT_PACK32,
            &u32::to_le_bytes(128 | 384 << 9 | 64 << 18 | 15 << 27),
            [64, 191, 32, 255],
        ),
    ];
    use vk::ComponentSwizzle as Swizzle;
    let components =
        vk::ComponentMapping { r: Swizzle::A, g: Swizzle::R, b: Swizzle::IDENTITY, a: Swizzle::G };
    for (format, bytes, [red, green, blue, alpha]) in cases {
        println!("{format:?}");
        let image = canvas.gpu.image(&sampled([1, 1]).format(format));
        canvas.gpu.upload(&image, 0, bytes);
        let view = canvas.gpu.view(&image, |view| view.components(components));
        show(
            &canvas,
            "sampler2D",
            &Image { view, ..image },
            sampler_info(Filter::LINEAR),
            "texture(image, pixel)",
        );
        canvas.expect_near(1, |_, _| [alpha, red, blue, green]);
    }
}

#[test]
fn compressed_blocks_are_decoded() {
    let canvas = Canvas::new(8);
    let decode = |format, blocks: &[u64]| {
        let image = canvas.gpu.image(&sampled([8, 8]).format(format));
        canvas.gpu.upload(&image, 0, blocks);
        show(&canvas, "sampler2D", &image, sampler_info(Filter::NEAREST), "texture(image, pixel / 8.0)");
    };

    // Each row of a block uses the four codes in turn. The order of the endpoints picks the palette.
    let (red_then_blue, blue_then_red) = (0xe4e4_e4e4_001f_f800, 0xe4e4_e4e4_f800_001f);
    decode(Format::BC1_RGBA_UNORM_BLOCK, &[red_then_blue, blue_then_red, blue_then_red, red_then_blue]);
    let opaque = [RED, BLUE, mix(RED, BLUE, 1.0 / 3.0), mix(RED, BLUE, 2.0 / 3.0)];
    let cut_out = [BLUE, RED, mix(RED, BLUE, 0.5), CLEAR];
    canvas.expect_near(2, |x, y| if x / 4 == y / 4 { opaque } else { cut_out }[x as usize % 4]);

    // Alpha runs from 210 to 0, and each pair of rows uses the eight codes in turn.
    let alpha = 0o7654_3210_7654_3210 << 16 | 210;
    decode(Format::BC3_UNORM_BLOCK, &[alpha, red_then_blue].repeat(4));
    canvas.expect_near(2, |x, y| {
        let [red, green, blue, _] = opaque[x as usize % 4];
        [red, green, blue, [210, 0, 180, 150, 120, 90, 60, 30][(y % 2 * 4 + x % 4) as usize]]
    });
}

#[test]
fn depth_comparison_tests_the_reference_against_each_texel() {
    let canvas = Canvas::new(4);
    let image = canvas.gpu.image(&sampled([4, 1]).format(Format::D32_SFLOAT));
    canvas.gpu.upload(&image, 0, &[0f32, 0.25, 0.5, 0.75]);
    for (compare, passes) in
        [(vk::CompareOp::LESS, u32::lt as fn(&u32, &u32) -> bool), (vk::CompareOp::GREATER_OR_EQUAL, u32::ge)]
    {
        let sampler = sampler_info(Filter::NEAREST).compare_enable(true).compare_op(compare);
        show(
            &canvas,
            "sampler2DShadow",
            &image,
            sampler,
            "vec4(texture(image, vec3(pixel / 4, floor(pixel.y) / 4)))",
        );
        canvas.expect(|x, y| if passes(&y, &x) { WHITE } else { CLEAR });
    }
}

#[test]
fn an_array_of_unlike_textures_is_indexed_at_run_time() {
    let canvas = Canvas::new(4);
    let gpu = &canvas.gpu;
    let (nearest, linear) =
        (gpu.sampler(&sampler_info(Filter::NEAREST)), gpu.sampler(&sampler_info(Filter::LINEAR)));
    let (wide, narrow) = (
        numbered_image(gpu, sampled([4, 1])),
        numbered_image(gpu, sampled([2, 1]).format(Format::B8G8R8A8_UNORM)),
    );
    let views = [(wide.view, nearest), (narrow.view, nearest), (wide.view, linear)];
    let sets = vec![gpu.set(&[Binding::views(vk::DescriptorType::COMBINED_IMAGE_SAMPLER, &views)])];
    let graphics = full_screen(
        "layout(binding = 0) uniform sampler2D images[3];
        layout(push_constant) uniform Constants { int index; };
        layout(location = 0) out vec4 result;
        void main() { result = texture(images[index], (gl_FragCoord.xy + 0.25) / 4.0); }",
    );
    let pipeline = canvas.pipeline(&Graphics { sets, ..graphics });
    for index in 0..3u32 {
        canvas.render(|commands| {
            commands.bind(&pipeline);
            commands.push(&pipeline, &index);
            commands.draw(0..3, 0..1);
        });
        canvas.expect_near(2, |x, _| match index {
            0 => numbered(x),
            1 => [2, 1, 0, 3].map(|channel| numbered(x / 2)[channel]),
            _ => mix(numbered(x), numbered((x + 1) % 4), 0.25),
        });
    }
}

#[test]
fn a_vertex_shader_samples_a_separate_image_and_sampler() {
    let canvas = Canvas::new(4);
    let gpu = &canvas.gpu;
    let vertex = Shader::vertex(
        "layout(binding = 0) uniform texture2D image;
        layout(binding = 1) uniform sampler nearest;
        layout(location = 0) out vec4 color;
        void main() {
            vec2 uv = (vec2(gl_VertexIndex % 4, gl_VertexIndex / 4) + 0.5) / 4.0;
            color = textureLod(sampler2D(image, nearest), uv, 0);
            gl_Position = vec4(2.0 * uv - 1.0, 0, 1);
            gl_PointSize = 1.0;
        }",
    );
    let set = gpu.set(&[
        Binding::image(vk::DescriptorType::SAMPLED_IMAGE, &numbered_image(gpu, sampled([4, 4]))),
        Binding::views(
            vk::DescriptorType::SAMPLER,
            &[(vk::ImageView::null(), gpu.sampler(&Default::default()))],
        ),
    ]);
    let graphics = Graphics::new([vertex, flat_fragment("color")]);
    let pipeline = canvas.pipeline(&Graphics {
        sets: vec![set],
        topology: vk::PrimitiveTopology::POINT_LIST,
        ..graphics
    });
    canvas.render(|commands| {
        commands.bind(&pipeline);
        commands.draw(0..16, 0..1);
    });
    canvas.expect(|x, y| numbered(4 * y + x));
}

#[test]
fn storage_images_are_loaded_stored_and_updated_atomically() {
    let gpu = support::gpu();
    let source = numbered_image(&gpu, image_2d(RGBA8, [19, 7], Usage::STORAGE));
    let transposed = gpu.image(&image_2d(RGBA8, [7, 19], Usage::STORAGE));
    let sums = gpu.image(&image_2d(Format::R32_UINT, [1, 7], Usage::STORAGE));
    gpu.upload(&sums, 0, &[1000u32; 7]);
    let shader = "
        layout(local_size_x = 8, local_size_y = 8) in;
        layout(binding = 0, rgba8) uniform readonly image2D source;
        layout(binding = 1, rgba8) uniform writeonly image2D transposed;
        layout(binding = 2, r32ui) uniform uimage2D sums;
        void main() {
            ivec2 place = ivec2(gl_GlobalInvocationID.xy);
            if (any(greaterThanEqual(place, imageSize(source)))) return;
            imageStore(transposed, place.yx, imageLoad(source, place));
            imageAtomicAdd(sums, ivec2(0, place.y), place.x * place.y);
        }";
    let bindings =
        [source, transposed, sums].map(|image| Binding::image(vk::DescriptorType::STORAGE_IMAGE, &image));
    support::dispatch(&gpu, shader, &bindings, [3, 1, 1]);
    assert_same(
        &gpu.download(&transposed, 0),
        &Vec::from_iter((0..19 * 7).map(|i| numbered(i % 7 * 19 + i / 7))),
        "texels",
    );
    assert_same(&gpu.download(&sums, 0), &Vec::from_iter((0..7u32).map(|y| 1000 + 171 * y)), "sums");
}

#[test]
fn texel_buffers_convert_their_elements() {
    let gpu = support::gpu();
    let (source, destination) = (gpu.buffer(&Vec::from_iter(-100..100i16)), gpu.buffer(&[[0f32; 4]; 18]));
    let view = |buffer: Buffer, format, offset| {
        let info = vk::BufferViewCreateInfo::default().buffer(buffer.handle).format(format).offset(offset);
        vec![gpu.own(vulkan!(gpu.create_buffer_view(&info.range(vk::WHOLE_SIZE), None)))]
    };
    let bindings = [
        Binding::Texels(vk::DescriptorType::UNIFORM_TEXEL_BUFFER, view(source, Format::R16G16_SINT, 256)),
        Binding::Texels(
            vk::DescriptorType::STORAGE_TEXEL_BUFFER,
            view(destination, Format::R32G32B32A32_SFLOAT, 0),
        ),
    ];
    let shader = "
        layout(local_size_x = 18) in;
        layout(binding = 0) uniform isamplerBuffer source;
        layout(binding = 1, rgba32f) uniform writeonly imageBuffer destination;
        void main() {
            int i = int(gl_LocalInvocationIndex);
            imageStore(destination, i, vec4(texelFetch(source, 2 * i).xyw, textureSize(source)));
        }";
    support::dispatch(&gpu, shader, &bindings, [1; 3]);
    let expected = (0..18u8).map(f32::from).map(|i| [28.0 + 4.0 * i, 29.0 + 4.0 * i, 1.0, 36.0]);
    assert_same(&gpu.read(destination), &Vec::from_iter(expected), "elements");
}
