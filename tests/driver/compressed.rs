//! Compressed images: what they ask of memory, how large they can be, and every way in which their blocks are written.

use ash::vk::{self, Format, ImageCreateFlags as Create, ImageUsageFlags as Usage};
use harness::{Binding, Commands, Gpu, Image, Options, Pipeline, Shader, image_2d, sampler_info, vulkan};

use crate::support::canvas::full_screen;
use crate::support::{self, BLUE, Color, GREEN, RED, assert_same};

const BC1: Format = Format::BC1_RGB_UNORM_BLOCK;
const GENERAL: vk::ImageLayout = vk::ImageLayout::GENERAL;

/// The BC1 block of one primary colour.
fn block([red, green, blue, _]: Color) -> u64 {
    u64::from(red >> 3) << 11 | u64::from(green >> 2) << 5 | u64::from(blue >> 3)
}

fn gpu() -> Gpu {
    let device_extensions = &[ash::khr::external_memory_fd::NAME, ash::ext::host_image_copy::NAME];
    Gpu::new(Options {
        version: vk::API_VERSION_1_3,
        device_extensions,
        validate: false,
        ..support::options()
    })
}

/// An image with no memory, and what it asks for.
fn unbound(gpu: &Gpu, info: &vk::ImageCreateInfo) -> (Image, u64) {
    let handle = gpu.own(vulkan!(gpu.create_image(info, None)));
    (gpu.adopt(handle, info), vulkan!(gpu.get_image_memory_requirements(handle)).size)
}

fn allocate(gpu: &Gpu, size: u64) -> vk::DeviceMemory {
    gpu.own(vulkan!(gpu.allocate_memory(&vk::MemoryAllocateInfo::default().allocation_size(size), None)))
}

fn bound(gpu: &Gpu, info: &vk::ImageCreateInfo, memory: vk::DeviceMemory) -> Image {
    let (image, _) = unbound(gpu, info);
    vulkan!(gpu.bind_image_memory(image.handle, memory, 0)).unwrap();
    image
}

/// Samples one level of an image at some places: x and y in texels, and the layer.
struct Reader {
    pipeline: Pipeline,
    colors: harness::Buffer,
    count: u32,
}

impl Reader {
    fn new(gpu: &Gpu, image: &Image, level: u32, places: &[[u32; 3]]) -> Self {
        let view = gpu.view(image, |view| view.view_type(vk::ImageViewType::TYPE_2D_ARRAY));
        let shader = Shader::compute(&format!(
            "layout(binding = 0) uniform sampler2DArray image;
            layout(binding = 1) buffer Places {{ int places[]; }};
            layout(binding = 2) buffer Colors {{ uint colors[]; }};
            void main() {{
                uint i = gl_WorkGroupID.x;
                ivec3 place = ivec3(places[3 * i], places[3 * i + 1], places[3 * i + 2]);
                vec3 centre = vec3((place.xy + 0.5) / textureSize(image, {level}).xy, place.z);
                uint fetched = packUnorm4x8(texelFetch(image, place, {level}));
                colors[i] = fetched == packUnorm4x8(textureLod(image, centre, {level})) ? fetched : 1;
            }}"
        ));
        let colors = gpu.buffer(&vec![0_u32; places.len()]);
        let texture =
            Binding::texture(&Image { view, ..*image }, gpu.sampler(&sampler_info(vk::Filter::LINEAR)));
        let set = gpu.set(&[texture, Binding::storage(gpu.buffer(places)), Binding::storage(colors)]);
        Reader { pipeline: gpu.compute(shader, &[set]), colors, count: places.len() as u32 }
    }

    /// The colours after some commands, with only a global barrier between.
    fn after(&self, gpu: &Gpu, write: impl FnOnce(&Commands)) -> Vec<Color> {
        gpu.run(|commands| {
            write(commands);
            commands.barrier();
            commands.bind(&self.pipeline);
            commands.dispatch([self.count, 1, 1]);
        });
        gpu.read(self.colors)
    }
}

/// Copies one block of a colour into a level, at a texel and a layer.
fn copy_block(commands: &Commands, image: &Image, level: u32, [x, y, layer]: [u32; 3], color: Color) {
    let region = vk::BufferImageCopy::default()
        .image_subresource(image.level(level).base_array_layer(layer).layer_count(1))
        .image_offset(vk::Offset3D { x: x as i32, y: y as i32, z: 0 })
        .image_extent(vk::Extent3D { width: 4, height: 4, depth: 1 });
    let source = commands.gpu.buffer(&[block(color)]).handle;
    vulkan!(commands.gpu.cmd_copy_buffer_to_image(commands.handle, source, image.handle, GENERAL, &[region]));
}

fn writable() -> vk::ImageCreateInfo<'static> {
    image_2d(BC1, [32; 2], Usage::SAMPLED | Usage::STORAGE | Usage::COLOR_ATTACHMENT)
        .flags(Create::MUTABLE_FORMAT | Create::BLOCK_TEXEL_VIEW_COMPATIBLE | Create::EXTENDED_USAGE)
        .mip_levels(2)
        .array_layers(2)
}

/// The second level of the second layer, as an image of four by four blocks.
fn block_view(gpu: &Gpu, image: &Image) -> Image {
    let range = image.range.base_mip_level(1).level_count(1).base_array_layer(1).layer_count(1);
    let view = gpu.view(image, |view| view.format(Format::R32G32_UINT).subresource_range(range));
    Image { view, range, extent: vk::Extent3D { width: 4, height: 4, depth: 1 }, ..*image }
}

/// Stores the block of a colour, given as a push constant, in the last column of a [`block_view`].
fn storing(gpu: &Gpu, blocks: &Image) -> Pipeline {
    let shader = Shader::compute(
        "layout(local_size_x = 4) in;
        layout(binding = 0, rg32ui) writeonly uniform uimage2D blocks;
        layout(push_constant) uniform Constants { uvec2 block; };
        void main() { imageStore(blocks, ivec2(3, gl_LocalInvocationIndex), uvec4(block, 0, 0)); }",
    );
    gpu.compute(shader, &[gpu.set(&[Binding::image(vk::DescriptorType::STORAGE_IMAGE, blocks)])])
}

fn store(commands: &Commands, pipeline: &Pipeline, color: Color) {
    commands.bind(pipeline);
    commands.push(pipeline, &block(color));
    commands.dispatch([1; 3]);
}

/// The first and the last texel of the level that a [`block_view`] shows.
const ENDS: [[u32; 3]; 2] = [[0, 0, 1], [15, 15, 1]];

#[test]
fn blocks_that_are_rendered_stored_and_copied_in_turn_are_sampled_after_a_global_barrier() {
    let gpu = &gpu();
    let image = gpu.image_without_view(&writable());
    let (blocks, reader) = (block_view(gpu, &image), Reader::new(gpu, &image, 1, &ENDS));

    let attachments = [harness::attachment(Format::R32G32_UINT, vk::SampleCountFlags::TYPE_1)];
    let colors = [vk::AttachmentReference { attachment: 0, layout: GENERAL }];
    let subpasses = [vk::SubpassDescription::default().color_attachments(&colors)];
    let pass = vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
    let target = gpu.custom_target(&pass, &[blocks]);
    let fragment =
        format!("layout(location = 0) out uvec2 block; void main() {{ block = uvec2({}, 0); }}", block(RED));
    let drawing = gpu.graphics(&target, &full_screen(&fragment));
    let draw = |commands: &Commands| {
        commands.pass(&target, || {
            commands.bind(&drawing);
            commands.draw(0..3, 0..1);
        })
    };
    let storing = storing(gpu, &blocks);

    assert_eq!(reader.after(gpu, draw), [RED, RED]);
    assert_eq!(reader.after(gpu, |commands| store(commands, &storing, GREEN)), [RED, GREEN]);
    assert_eq!(reader.after(gpu, |commands| copy_block(commands, &image, 1, [12, 12, 1], BLUE)), [RED, BLUE]);
    assert_eq!(reader.after(gpu, |commands| store(commands, &storing, GREEN)), [RED, GREEN]);
    // No barrier at all, but the end of a submission.
    gpu.run(draw);
    assert_eq!(reader.after(gpu, |_| {}), [RED, RED]);
}

#[test]
fn an_alias_sees_copies_stores_and_host_copies_even_from_before_it_was_made() {
    let (gpu, info) = (&gpu(), writable());
    let info = info.flags(info.flags | Create::ALIAS).usage(info.usage | Usage::HOST_TRANSFER_EXT);
    let memory = allocate(gpu, unbound(gpu, &info).1);
    let first = bound(gpu, &info, memory);
    gpu.run(|commands| {
        commands.transition(first.handle, first.range, vk::ImageLayout::UNDEFINED, GENERAL);
        copy_block(commands, &first, 1, [0, 0, 1], RED);
        copy_block(commands, &first, 1, [12, 12, 1], RED);
    });
    let reader = Reader::new(gpu, &bound(gpu, &info, memory), 1, &ENDS);
    assert_eq!(reader.after(gpu, |_| {}), [RED, RED]);
    assert_eq!(reader.after(gpu, |commands| copy_block(commands, &first, 1, [0, 0, 1], BLUE)), [BLUE, RED]);
    let storing = storing(gpu, &block_view(gpu, &first));
    assert_eq!(reader.after(gpu, |commands| store(commands, &storing, GREEN)), [BLUE, GREEN]);

    let green = block(GREEN);
    let regions = [vk::MemoryToImageCopyEXT::default()
        .host_pointer(std::ptr::from_ref(&green).cast())
        .image_subresource(first.level(1).base_array_layer(1).layer_count(1))
        .image_extent(vk::Extent3D { width: 4, height: 4, depth: 1 })];
    let copy = vk::CopyMemoryToImageInfoEXT::default().dst_image(first.handle).dst_image_layout(GENERAL);
    let host = ash::ext::host_image_copy::Device::new(&gpu.instance, gpu);
    vulkan!(host.copy_memory_to_image(&copy.regions(&regions))).unwrap();
    assert_eq!(reader.after(gpu, |_| {}), [GREEN, GREEN]);

    // Blocks that are all alike mean the same in any layout.
    let mapped = vulkan!(gpu.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default())).unwrap();
    // SAFETY: the memory has the image's size, and the device is idle.
    unsafe {
        std::slice::from_raw_parts_mut(mapped.cast(), unbound(gpu, &info).1 as usize / 8).fill(block(BLUE))
    };
    assert_eq!(reader.after(gpu, |_| {}), [BLUE, BLUE]);
}

#[test]
fn an_image_in_shared_memory_sees_what_another_device_copied() {
    let (writer, gpu, opaque) = (&gpu(), &gpu(), vk::ExternalMemoryHandleTypeFlags::OPAQUE_FD);
    let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(opaque);
    let info = image_2d(BC1, [8; 2], Usage::SAMPLED).push_next(&mut external);
    let allocation = vk::MemoryAllocateInfo::default().allocation_size(unbound(gpu, &info).1);
    let mut export = vk::ExportMemoryAllocateInfo::default().handle_types(opaque);
    let exported = writer.own(vulkan!(writer.allocate_memory(&allocation.push_next(&mut export), None)));
    let files = ash::khr::external_memory_fd::Device::new(&writer.instance, writer);
    let file =
        vulkan!(files.get_memory_fd(&vk::MemoryGetFdInfoKHR::default().memory(exported).handle_type(opaque)));
    let mut import = vk::ImportMemoryFdInfoKHR::default().handle_type(opaque).fd(file.unwrap());
    let imported = gpu.own(vulkan!(gpu.allocate_memory(&allocation.push_next(&mut import), None)));

    let written = bound(writer, &info, exported);
    let reader = Reader::new(gpu, &bound(gpu, &info, imported), 0, &[[7, 7, 0]]);
    for color in [RED, GREEN] {
        writer.run(|commands| copy_block(commands, &written, 0, [4, 4, 0], color));
        assert_eq!(reader.after(gpu, |_| {}), [color]);
    }
}

#[test]
fn an_alias_may_outlive_its_memory() {
    support::in_child(&[], || {
        let (gpu, info) = (&gpu(), image_2d(BC1, [2048; 2], Usage::SAMPLED).flags(Create::ALIAS));
        let allocation = vk::MemoryAllocateInfo::default().allocation_size(unbound(gpu, &info).1);
        let memory = vulkan!(gpu.allocate_memory(&allocation, None)).unwrap();
        bound(gpu, &info, memory);
        vulkan!(gpu.free_memory(memory, None));
        let image = gpu.image(&image_2d(BC1, [4; 2], Usage::SAMPLED));
        let reader = Reader::new(gpu, &image, 0, &[[0; 3]]);
        assert_eq!(reader.after(gpu, |commands| copy_block(commands, &image, 0, [0; 3], RED)), [RED]);
    });
}

#[test]
fn a_compressed_image_asks_for_its_blocks_alone() {
    let gpu = &gpu();
    let formats = [(BC1, 4, 8), (Format::BC6H_UFLOAT_BLOCK, 4, 16), (Format::ASTC_12X12_UNORM_BLOCK, 12, 16)];
    for (format, side, bytes) in formats {
        let info = image_2d(format, [1000, 600], Usage::SAMPLED).flags(Create::MUTABLE_FORMAT);
        let blocks = |level: u32| {
            [1000_u64, 600].map(|size| (size >> level).max(1).div_ceil(side)).iter().product::<u64>()
        };
        let expected: u64 = (0..10).map(|level| 3 * bytes * blocks(level)).sum();
        assert_eq!(unbound(gpu, &info.mip_levels(10).array_layers(3)).1, expected, "{format:?}");
    }
}

#[test]
fn any_image_whose_texels_fit_the_largest_resource_can_be_made() {
    let gpu = &gpu();
    let images = [
        (BC1, [16384; 2], 15),
        (Format::ASTC_12X12_UNORM_BLOCK, [16384; 2], 70),
        (Format::R8G8B8A8_UNORM, [16384, 16383], 2),
        (Format::R8_UNORM, [1, 16384], 2048),
        (Format::R8_UNORM, [65, 16000], 2048),
    ];
    for (format, size, layers) in images {
        let (_, needed) = unbound(gpu, &image_2d(format, size, Usage::SAMPLED).array_layers(layers));
        assert!(needed <= 1 << 31, "{format:?}");
    }
}

/// Only the blocks that are written cost memory. The last lies 5 GiB into the decoded copy.
#[test]
fn the_far_end_of_a_huge_image_is_sampled_and_blitted() {
    support::on_every_instruction_set(|| {
        let gpu = &gpu();
        let image =
            gpu.image_without_view(&image_2d(BC1, [8192; 2], Usage::SAMPLED).array_layers(16).mip_levels(2));
        let blocks = [(0, [0, 0, 0], RED), (0, [8188, 8188, 15], GREEN), (1, [4092, 4092, 15], BLUE)];
        for (level, [x, y, layer], color) in blocks {
            let reader = Reader::new(gpu, &image, level, &[[x + 1, y + 2, layer]]);
            assert_eq!(
                reader.after(gpu, |commands| copy_block(commands, &image, level, [x, y, layer], color)),
                [color]
            );
        }

        let copy = gpu.image(&image_2d(Format::R8G8B8A8_UNORM, [1; 2], Usage::SAMPLED).array_layers(16));
        let corners = |first, last| {
            [vk::Offset3D { x: first, y: first, z: 0 }, vk::Offset3D { x: last, y: last, z: 1 }]
        };
        for (filter, first) in
            [(vk::Filter::NEAREST, 8189), (vk::Filter::LINEAR, 8189), (vk::Filter::LINEAR, 8190)]
        {
            let blit = vk::ImageBlit {
                src_subresource: image.level(0),
                src_offsets: corners(first, 8192),
                dst_subresource: copy.level(0),
                dst_offsets: corners(0, 1),
            };
            gpu.upload(&copy, 0, &[RED; 16]);
            gpu.run(|commands| {
                vulkan!(gpu.cmd_blit_image(
                    commands.handle,
                    image.handle,
                    GENERAL,
                    copy.handle,
                    GENERAL,
                    &[blit],
                    filter
                ))
            });
            assert_same(
                &gpu.download::<Color>(&copy, 0)[15..],
                &[GREEN],
                &format!("{filter:?} from {first}"),
            );
        }
    });
}

#[test]
fn a_linear_image_is_sampled_as_the_host_last_wrote_it() {
    let gpu = &gpu();
    let info = image_2d(Format::BC1_RGB_UNORM_BLOCK, [12, 8], Usage::SAMPLED).tiling(vk::ImageTiling::LINEAR);
    let memory = allocate(gpu, unbound(gpu, &info).1);
    let image = bound(gpu, &info, memory);
    let subresource = vk::ImageSubresource::default().aspect_mask(vk::ImageAspectFlags::COLOR);
    let layout = vulkan!(gpu.get_image_subresource_layout(image.handle, subresource));
    let mapped = vulkan!(gpu.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default())).unwrap();
    let reader = Reader::new(gpu, &image, 0, &[[9, 5, 0]]);
    for color in [RED, BLUE] {
        let last_block = mapped.wrapping_byte_add((layout.offset + layout.row_pitch + 16) as usize);
        vulkan!(last_block.cast::<u64>().write(block(color)));
        assert_eq!(reader.after(gpu, |_| {}), [color]);
    }
}
