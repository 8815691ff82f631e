//! Resources whose last byte is the last of a mapping, as imported host memory may be.

use ash::vk::{self, DescriptorType as Type, Format, ImageUsageFlags as Usage};
use harness::{Binding, Graphics, Shader, VertexBuffer, image_2d, sampler_info, vulkan};

use crate::shader_features::glsl;
use crate::support::canvas::Canvas;
use crate::support::guarded::{self, Guarded};
use crate::support::{assert_same, on_every_instruction_set};

/// The elements of each array.
const COUNT: usize = 64;

/// Bytes that differ from their neighbours.
fn pattern(length: usize) -> Vec<u8> {
    (0..length).map(|index| (index * 7 % 101) as u8).collect()
}

/// The sum of the little-endian numbers, of `width` bytes each, that an element is made of.
fn sum(element: &[u8], width: usize) -> u32 {
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |high: u32, &byte| high << 8 | u32::from(byte));
    element.chunks(width).map(number).fold(0, u32::wrapping_add)
}

#[test]
fn every_width_and_pattern_of_load_stops_at_the_end_of_a_buffer() {
    on_every_instruction_set(|| {
        let gpu = guarded::gpu();
        let memory = Guarded::new(&gpu, 1);
        let types = [
            ("uint8_t", 1, 1),
            ("u8vec3", 1, 3),
            ("uint16_t", 2, 1),
            ("uint", 4, 1),
            ("uvec2", 4, 2),
            ("uvec3", 4, 3),
        ];
        for (ty, width, components) in types {
            let bytes = pattern(COUNT * width * components);
            let range = memory.buffer(&gpu, &bytes);
            let shader = glsl(&format!(
                "layout(local_size_x = {COUNT}) in;
                layout(binding = 0, scalar) readonly buffer Data {{ {ty} data[]; }};
                layout(binding = 1) buffer Sums {{ uint sums[]; }};
                layout(binding = 2, scalar) readonly buffer Several {{ {ty} data[]; }} several[2];
                layout(buffer_reference, scalar, buffer_reference_align = {width}) buffer Pointed {{ {ty} data[]; }};
                layout(push_constant) uniform Constants {{ Pointed pointer; uint last; }};
                uint sum({ty} element) {{
                    uint total = 0;
                    for (int i = 0; i < {components}; i++) total += {};
                    return total;
                }}
                void main() {{
                    uint i = gl_LocalInvocationIndex, scattered = i * 37 % {COUNT}, total = 0;
                    total += sum(data[i]) + sum(data[scattered]) + sum(data[last]) + sum(data[i | 1]);
                    total += sum(pointer.data[i]) + sum(pointer.data[scattered]);
                    total += sum(Pointed(uint64_t(pointer) + i * {}).data[0]);
                    total += sum(several[nonuniformEXT(i & 1)].data[i]);
                    if (i % 3 == 0) total += sum(data[i]) + sum(pointer.data[i]);
                    sums[i] = total;
                }}",
                if components == 1 { "element" } else { "element[i]" },
                width * components,
            ));
            let sums = gpu.buffer(&[0_u32; COUNT]);
            let data = |count| Binding::Buffers(Type::STORAGE_BUFFER, vec![range; count]);
            let pipeline = gpu.compute(shader, &[gpu.set(&[data(1), Binding::storage(sums), data(2)])]);
            gpu.run(|commands| {
                commands.bind(&pipeline);
                commands.push(&pipeline, &[guarded::address(&gpu, range), COUNT as u64 - 1]);
                commands.dispatch([1; 3]);
            });
            let at = |index: usize| sum(bytes.chunks(width * components).nth(index).unwrap(), width);
            let expected = (0..COUNT).map(|i| {
                let (own, scattered) = (if i % 3 == 0 { 6 } else { 4 }, i * 37 % COUNT);
                let terms = [at(i).wrapping_mul(own), at(scattered), at(scattered), at(COUNT - 1), at(i | 1)];
                terms.into_iter().fold(0, u32::wrapping_add)
            });
            assert_same(&gpu.read::<u32>(sums), &Vec::from_iter(expected), ty);
        }
    });
}

/// Each with the bytes of a channel, and the channels.
const FORMATS: [(Format, usize, usize); 8] = [
    (Format::R8_UINT, 1, 1),
    (Format::R8G8_UINT, 1, 2),
    (Format::R8G8B8_UINT, 1, 3),
    (Format::R16_UINT, 2, 1),
    (Format::R16G16B16_UINT, 2, 3),
    (Format::R32_UINT, 4, 1),
    (Format::R32G32_UINT, 4, 2),
    (Format::R32G32B32_UINT, 4, 3),
];

#[test]
fn vertices_and_indices_are_fetched_up_to_the_end_of_their_buffers() {
    on_every_instruction_set(|| {
        let canvas = Canvas::on(guarded::gpu(), 4, |_| {});
        let gpu = &canvas.gpu;
        let indices = Guarded::new(gpu, 1).buffer(gpu, &Vec::from_iter((0..COUNT as u16).rev()));
        let memory = Guarded::new(gpu, 1);
        for (format, width, channels) in FORMATS {
            let bytes = pattern(COUNT * width * channels);
            let (vertices, sums) = (memory.buffer(gpu, &bytes), gpu.buffer(&[0_u32; COUNT]));
            let shader = Shader::vertex(
                "layout(location = 0) in uvec3 given;
                layout(binding = 0) buffer Sums { uint sums[]; };
                void main() {
                    sums[gl_VertexIndex] = given.x + given.y + given.z;
                    gl_Position = vec4(0, 0, 0, 1);
                    gl_PointSize = 1;
                }",
            );
            let (stride, rate) = ((width * channels) as u32, vk::VertexInputRate::VERTEX);
            let pipeline = canvas.pipeline(&Graphics {
                vertex_buffers: vec![VertexBuffer { stride, rate, attributes: vec![(format, 0)] }],
                sets: vec![gpu.set(&[Binding::storage(sums)])],
                topology: vk::PrimitiveTopology::POINT_LIST,
                ..Graphics::new([shader])
            });
            canvas.render(|commands| {
                commands.bind(&pipeline);
                vulkan!(gpu.cmd_bind_vertex_buffers(
                    commands.handle,
                    0,
                    &[vertices.buffer],
                    &[vertices.offset]
                ));
                vulkan!(gpu.cmd_bind_index_buffer(
                    commands.handle,
                    indices.buffer,
                    indices.offset,
                    vk::IndexType::UINT16
                ));
                commands.draw_indexed(0..COUNT as u32, 0, 0..1);
            });
            let expected = bytes.chunks(width * channels).map(|element| sum(element, width));
            assert_same(&gpu.read::<u32>(sums), &Vec::from_iter(expected), &format!("{format:?}"));
        }
    });
}

#[test]
fn texel_buffers_are_read_up_to_their_end() {
    on_every_instruction_set(|| {
        let gpu = guarded::gpu();
        let memory = Guarded::new(&gpu, 1);
        for (format, width, channels) in
            FORMATS.into_iter().filter(|&(_, width, channels)| channels < 3 || width == 4)
        {
            let bytes = pattern(COUNT * width * channels);
            let (texels, sums) = (memory.buffer(&gpu, &bytes), gpu.buffer(&[0_u32; COUNT]));
            let info = vk::BufferViewCreateInfo::default().buffer(texels.buffer).format(format);
            let view = gpu
                .own(vulkan!(gpu.create_buffer_view(&info.offset(texels.offset).range(texels.range), None)));
            let source = "
                layout(local_size_x = 64) in;
                layout(binding = 0) uniform usamplerBuffer texels;
                layout(binding = 1) buffer Sums { uint sums[]; };
                void main() {
                    uvec4 texel = texelFetch(texels, int(gl_LocalInvocationIndex));
                    sums[gl_LocalInvocationIndex] = texel.x + texel.y + texel.z;
                }";
            let bindings = [Binding::Texels(Type::UNIFORM_TEXEL_BUFFER, vec![view]), Binding::storage(sums)];
            crate::support::dispatch(&gpu, source, &bindings, [1; 3]);
            let expected = bytes.chunks(width * channels).map(|element| sum(element, width));
            assert_same(&gpu.read::<u32>(sums), &Vec::from_iter(expected), &format!("{format:?}"));
        }
    });
}

#[test]
fn an_image_is_copied_filtered_and_blitted_up_to_its_last_texel() {
    on_every_instruction_set(|| {
        let canvas = Canvas::on(guarded::gpu(), 64, |_| {});
        let gpu = &canvas.gpu;
        let (for_image, for_buffer) = (Guarded::new(gpu, 1 << 17), Guarded::new(gpu, 1));
        for (format, bytes) in
            [(Format::R8_UNORM, 1), (Format::R8G8_UNORM, 2), (Format::R16G16B16A16_UNORM, 8)]
        {
            let image = for_image.image(gpu, image_2d(format, [64; 2], Usage::SAMPLED));
            let (source, layout) =
                (for_buffer.buffer(gpu, &vec![0x33_u8; 64 * 64 * bytes]), vk::ImageLayout::GENERAL);
            let region =
                vk::BufferImageCopy::default().image_subresource(image.level(0)).image_extent(image.extent);
            gpu.run(|commands| {
                let regions = [region.buffer_offset(source.offset)];
                vulkan!(gpu.cmd_copy_buffer_to_image(
                    commands.handle,
                    source.buffer,
                    image.handle,
                    layout,
                    &regions
                ));
            });
            let is_red_right =
                || assert!(gpu.pixels(&canvas.target).iter().all(|pixel| pixel[0] == 0x33), "{format:?}");
            for filter in [vk::Filter::NEAREST, vk::Filter::LINEAR] {
                crate::textures::show(
                    &canvas,
                    "sampler2D",
                    &image,
                    sampler_info(filter),
                    "texture(image, pixel / 63)",
                );
                is_red_right();
                let target = &canvas.target.attachments[0];
                let corners =
                    |first| [vk::Offset3D { x: first, y: first, z: 0 }, vk::Offset3D { x: 64, y: 64, z: 1 }];
                let blit = vk::ImageBlit {
                    src_subresource: image.level(0),
                    src_offsets: corners(61),
                    dst_subresource: target.level(0),
                    dst_offsets: corners(0),
                };
                canvas.render(|_| {});
                gpu.run(|commands| {
                    vulkan!(gpu.cmd_blit_image(
                        commands.handle,
                        image.handle,
                        layout,
                        target.handle,
                        layout,
                        &[blit],
                        filter
                    ))
                });
                is_red_right();
            }
        }
    });
}
