//! Sparse images: their blocks and mip tails, aliasing, and the residency codes of shaders.

use ash::vk::{self, Format, ImageCreateFlags as Create, ImageUsageFlags as Usage};
use harness::{Binding, Gpu, Image, Options, image_2d, sampler_info, vulkan};

use crate::support::sparse::{self, BLOCK, blocks, run_of};
use crate::support::{assert_same, dispatch, in_child, on_every_instruction_set, process_bytes};

const NONE: vk::DeviceMemory = vk::DeviceMemory::null();
const GENERAL: vk::ImageLayout = vk::ImageLayout::GENERAL;

/// A partially resident image in the general layout, with no view.
struct Tiled<'a> {
    gpu: &'a Gpu,
    image: Image,
    needed: vk::MemoryRequirements,
    layout: vk::SparseImageMemoryRequirements,
}

impl<'a> Tiled<'a> {
    fn new(gpu: &'a Gpu, info: vk::ImageCreateInfo) -> Self {
        let info = info.flags(Create::SPARSE_BINDING | Create::SPARSE_RESIDENCY | Create::SPARSE_ALIASED);
        let image = gpu.adopt(gpu.own(vulkan!(gpu.create_image(&info, None))), &info);
        gpu.run(|commands| {
            commands.transition(image.handle, image.range, vk::ImageLayout::UNDEFINED, GENERAL)
        });
        let layout = vulkan!(gpu.get_image_sparse_memory_requirements(image.handle))[0];
        Self { gpu, image, needed: vulkan!(gpu.get_image_memory_requirements(image.handle)), layout }
    }

    fn memory(&self, count: u64) -> vk::DeviceMemory {
        blocks(self.gpu, count, self.needed.memory_type_bits)
    }

    /// Binds the block at a place, which counts blocks, in a level and a layer.
    fn bind(
        &self,
        [level, layer]: [u32; 2],
        [x, y, z]: [u32; 3],
        memory: vk::DeviceMemory,
        memory_block: u64,
    ) {
        let (block, whole) =
            (self.layout.format_properties.image_granularity, self.image.level_extent(level));
        let [x, y, z] = [x * block.width, y * block.height, z * block.depth];
        let binds = [vk::SparseImageMemoryBind::default()
            .subresource(vk::ImageSubresource {
                aspect_mask: self.image.range.aspect_mask,
                mip_level: level,
                array_layer: layer,
            })
            .offset(vk::Offset3D { x: x as i32, y: y as i32, z: z as i32 })
            .extent(vk::Extent3D {
                width: block.width.min(whole.width - x),
                height: block.height.min(whole.height - y),
                depth: block.depth.min(whole.depth - z),
            })
            .memory(memory)
            .memory_offset(memory_block * BLOCK)];
        let lists = [vk::SparseImageMemoryBindInfo::default().image(self.image.handle).binds(&binds)];
        sparse::bind(self.gpu, vk::BindSparseInfo::default().image_binds(&lists)).unwrap();
    }

    fn bind_tail(&self, layer: u64, memory: vk::DeviceMemory, memory_block: u64) {
        let first = (self.layout.image_mip_tail_offset + layer * self.layout.image_mip_tail_stride) / BLOCK;
        bind_opaque(
            self.gpu,
            &self.image,
            &[run_of(first, self.layout.image_mip_tail_size / BLOCK, memory, memory_block)],
        );
    }

    fn texture(
        &self,
        view_type: vk::ImageViewType,
        range: vk::ImageSubresourceRange,
        sampler: &vk::SamplerCreateInfo,
    ) -> Binding {
        let view = self.gpu.view(&self.image, |view| view.view_type(view_type).subresource_range(range));
        Binding::texture(&Image { view, ..self.image }, self.gpu.sampler(sampler))
    }
}

fn bind_opaque(gpu: &Gpu, image: &Image, binds: &[vk::SparseMemoryBind]) {
    let lists = [vk::SparseImageOpaqueMemoryBindInfo::default().image(image.handle).binds(binds)];
    sparse::bind(gpu, vk::BindSparseInfo::default().image_opaque_binds(&lists)).unwrap();
}

/// Gives whether each of some sparse operations, which write `texel`, finds its texels resident.
fn resident(gpu: &Gpu, declaration: &str, binding: Binding, operations: &[&str]) -> Vec<bool> {
    let results = gpu.buffer(&vec![2_u32; operations.len()]);
    let statement =
        |(index, operation)| format!("results[{index}] = uint(sparseTexelsResidentARB({operation}));\n");
    let source = format!(
        "#version 450
        #extension GL_ARB_sparse_texture2 : require
        layout(binding = 0) {declaration};
        layout(binding = 1) buffer Results {{ uint results[]; }};
        void main() {{ vec4 texel; {} }}",
        String::from_iter(operations.iter().enumerate().map(statement))
    );
    dispatch(gpu, &source, &[binding, Binding::storage(results)], [1; 3]);
    gpu.read::<u32>(results).into_iter().map(|result| [false, true][result as usize]).collect()
}

#[test]
fn texels_follow_their_memory_from_block_to_block() {
    let gpu = &sparse::gpu();
    let tiled = Tiled::new(gpu, image_2d(Format::R32_UINT, [300, 256], Usage::SAMPLED).mip_levels(4));
    assert_eq!(
        tiled.layout.format_properties.image_granularity,
        vk::Extent3D { width: 128, height: 128, depth: 1 }
    );
    assert_eq!((tiled.layout.image_mip_tail_first_lod, tiled.needed.size), (2, 9 * BLOCK));
    let memory = tiled.memory(9);
    bind_opaque(gpu, &tiled.image, &[run_of(0, 9, memory, 0)]);
    gpu.upload(&tiled.image, 0, &Vec::from_iter(1..=300 * 256_u32));
    gpu.upload(&tiled.image, 3, &Vec::from_iter(0..37 * 32_u32));

    // The first block of the second row moves to the last of the first, of which 44 columns lie in the image.
    tiled.bind([0, 0], [0, 1, 0], NONE, 0);
    tiled.bind([0, 0], [2, 0, 0], memory, 3);
    let texel = |index: u32| match (index % 300, index / 300) {
        (..128, 128..) => 0,
        (x @ 256.., y @ ..128) => (y + 128) * 300 + x - 256 + 1,
        _ => index + 1,
    };
    assert_same(
        &gpu.download(&tiled.image, 0),
        &Vec::from_iter((0..300 * 256).map(texel)),
        "the first level",
    );
    tiled.bind_tail(0, NONE, 0);
    tiled.bind_tail(0, memory, 8);
    assert_same(&gpu.download(&tiled.image, 3), &Vec::from_iter(0..37 * 32_u32), "the mip tail");
}

#[test]
fn a_write_is_seen_at_each_alias_after_a_barrier() {
    let gpu = &sparse::gpu();
    let [first, second] =
        [128, 256].map(|width| Tiled::new(gpu, image_2d(Format::R32_UINT, [width, 128], Usage::SAMPLED)));
    let (memory, texels) = (first.memory(1), gpu.buffer(&[0_u32; 2]));
    first.bind([0, 0], [0; 3], memory, 0);
    gpu.upload(&first.image, 0, &Vec::from_iter(0..128 * 128_u32));
    [0, 1].into_iter().for_each(|x| second.bind([0, 0], [x, 0, 0], memory, 0));
    let twice = Vec::from_iter((0..256 * 128_u32).map(|index| index / 256 * 128 + index % 128));
    assert_same(&gpu.download(&second.image, 0), &twice, "the later alias");
    gpu.run(|commands| {
        for (index, (written, read)) in [(&first, &second), (&second, &first)].into_iter().enumerate() {
            let (color, one) = (
                vk::ClearColorValue { uint32: [7 + index as u32; 4] },
                vk::Extent3D { width: 1, height: 1, depth: 1 },
            );
            vulkan!(gpu.cmd_clear_color_image(
                commands.handle,
                written.image.handle,
                GENERAL,
                &color,
                &[written.image.range]
            ));
            commands.barrier();
            let region = vk::BufferImageCopy::default()
                .buffer_offset(4 * index as u64)
                .image_subresource(read.image.level(0));
            vulkan!(gpu.cmd_copy_image_to_buffer(
                commands.handle,
                read.image.handle,
                GENERAL,
                texels.handle,
                &[region.image_extent(one)]
            ));
            commands.barrier();
        }
    });
    assert_eq!(gpu.read::<u32>(texels), [7, 8]);
}

#[test]
fn a_compressed_block_is_sampled_wherever_it_is_bound() {
    let gpu = &sparse::gpu();
    let info = image_2d(Format::BC1_RGB_UNORM_BLOCK, [1024, 256], Usage::SAMPLED);
    let tiled = Tiled::new(gpu, info);
    let opaque =
        gpu.adopt(gpu.own(vulkan!(gpu.create_image(&info.flags(Create::SPARSE_BINDING), None))), &info);
    assert_eq!(vulkan!(gpu.get_image_memory_requirements(opaque.handle)).size, 2 * BLOCK);
    let (memory, colors) = (tiled.memory(4), gpu.buffer(&[0_u32; 2]));
    bind_opaque(gpu, &opaque, &[run_of(0, 2, memory, 0)]);
    bind_opaque(gpu, &tiled.image, &[run_of(0, 2, memory, 2)]);
    gpu.run(|commands| commands.transition(opaque.handle, opaque.range, vk::ImageLayout::UNDEFINED, GENERAL));
    let corners = |image: &Image| {
        let source = "layout(binding = 0) uniform sampler2D picture;
            layout(binding = 1) buffer Colors { uint colors[]; };
            void main() { colors[gl_WorkGroupID.x] = packUnorm4x8(texelFetch(picture, ivec2(1023, 255) * int(gl_WorkGroupID.x), 0)); }";
        let image = Image { view: gpu.view(image, |view| view), ..*image };
        dispatch(
            gpu,
            source,
            &[
                Binding::texture(&image, gpu.sampler(&sampler_info(vk::Filter::NEAREST))),
                Binding::storage(colors),
            ],
            [2, 1, 1],
        );
        gpu.read::<u32>(colors)
    };
    let (red, blue) = (0xff00_00ff, 0xffff_0000);
    let halves =
        Vec::from_iter((0..256 * 64).map(|index| if index % 256 < 128 { 0xf800_u64 } else { 0x001f }));
    for image in [&opaque, &tiled.image] {
        gpu.upload(image, 0, &halves);
        assert_eq!(corners(image), [red, blue]);
    }
    bind_opaque(gpu, &tiled.image, &[run_of(0, 1, memory, 3), run_of(1, 1, memory, 2)]);
    assert_eq!(corners(&tiled.image), [blue, red]);
}

#[test]
fn a_residency_code_tells_of_every_texel_that_an_operation_uses() {
    on_every_instruction_set(|| {
        let gpu = &sparse::gpu();
        let info = image_2d(Format::R8G8B8A8_UNORM, [512; 2], Usage::SAMPLED).mip_levels(5).array_layers(3);
        let tiled = Tiled::new(gpu, info);
        let memory = tiled.memory(4);
        // The view starts at level 1 and layer 1. It has the left half of that level, and the mip tail of its second layer.
        tiled.bind([1, 1], [0, 0, 0], memory, 0);
        tiled.bind([1, 1], [0, 1, 0], memory, 1);
        tiled.bind_tail(2, memory, 2);
        let range = tiled.image.range.base_mip_level(1).level_count(4).base_array_layer(1).layer_count(2);
        let sampler =
            sampler_info(vk::Filter::LINEAR).address_mode_u(vk::SamplerAddressMode::CLAMP_TO_BORDER);
        let cases = [
            ("sparseTexelFetchARB(t, ivec3(127, 255, 0), 0, texel)", true),
            ("sparseTexelFetchARB(t, ivec3(128, 0, 0), 0, texel)", false),
            ("sparseTexelFetchARB(t, ivec3(0, 0, 1), 0, texel)", false),
            ("sparseTexelFetchARB(t, ivec3(0), 1, texel)", false),
            ("sparseTexelFetchARB(t, ivec3(0), 2, texel)", false),
            ("sparseTexelFetchARB(t, ivec3(31, 31, 1), 3, texel)", true),
            ("sparseTextureLodARB(t, vec3(127.5 / 256, 0.5, 0), 0, texel)", true),
            ("sparseTextureLodARB(t, vec3(127.6 / 256, 0.5, 0), 0, texel)", false),
            ("sparseTextureLodARB(t, vec3(2, 0.5, 0), 0, texel)", true),
            ("sparseTextureLodARB(t, vec3(0.2, 0.5, 0), 0.1, texel)", false),
            ("sparseTextureLodARB(t, vec3(0.2, 0.5, 1), 2.5, texel)", true),
            ("sparseTextureLodOffsetARB(t, vec3(125.5 / 256, 0.5, 0), 0, ivec2(3, 0), texel)", false),
            ("sparseTextureGatherARB(t, vec3(126.5 / 256, 0.5, 0), texel)", true),
            ("sparseTextureGatherARB(t, vec3(127.5 / 256, 0.5, 0), texel)", false),
            (
                "sparseTextureGatherOffsetsARB(t, vec3(126.5 / 256, 0.5, 0), ivec2[](ivec2(1), ivec2(0), ivec2(0), ivec2(0)), texel)",
                true,
            ),
            (
                "sparseTextureGatherOffsetsARB(t, vec3(126.5 / 256, 0.5, 0), ivec2[](ivec2(0), ivec2(2), ivec2(0), ivec2(0)), texel)",
                false,
            ),
        ];
        let texture = |sampler| tiled.texture(vk::ImageViewType::TYPE_2D_ARRAY, range, &sampler);
        assert_eq!(
            resident(gpu, "uniform sampler2DArray t", texture(sampler), &cases.map(|case| case.0)),
            cases.map(|case| case.1)
        );

        // Anisotropic probes lie along the longer gradient.
        let stretched = ["vec2(0, 8.0 / 256), vec2(0.5 / 256, 0)", "vec2(8.0 / 256, 0), vec2(0, 0.5 / 256)"]
            .map(|gradients| {
                format!("sparseTextureGradARB(t, vec3(126.5 / 256, 0.5, 0), {gradients}, texel)")
            });
        let anisotropic = texture(sampler.anisotropy_enable(true).max_anisotropy(16.0));
        assert_eq!(
            resident(gpu, "uniform sampler2DArray t", anisotropic, &[&stretched[0], &stretched[1]]),
            [true, false]
        );
    });
}

#[test]
fn a_storage_volume_has_residency_codes_and_an_ordinary_image_is_resident() {
    let gpu = &sparse::gpu();
    let info = image_2d(Format::R8G8B8A8_UNORM, [64; 2], Usage::STORAGE).image_type(vk::ImageType::TYPE_3D);
    let info = info.extent(info.extent.depth(40));
    let tiled = Tiled::new(gpu, info);
    tiled.bind([0, 0], [1, 0, 2], tiled.memory(1), 0);
    let view = gpu.view(&tiled.image, |view| view.view_type(vk::ImageViewType::TYPE_3D));
    let loads = ["32, 31, 32", "63, 0, 39", "31, 0, 32", "32, 32, 32", "32, 0, 31"]
        .map(|place| format!("sparseImageLoadARB(t, ivec3({place}), texel)"));
    let codes = |image: &Image| {
        let binding = Binding::image(vk::DescriptorType::STORAGE_IMAGE, image);
        resident(gpu, "layout(rgba8) uniform image3D t", binding, &loads.each_ref().map(String::as_str))
    };
    assert_eq!(codes(&Image { view, ..tiled.image }), [true, true, false, false, false]);
    assert_eq!(codes(&gpu.image(&info)), [true; 5]);
}

#[test]
fn a_huge_image_costs_only_its_bound_blocks() {
    in_child(&[], || {
        let gpu = &Gpu::new(Options { validate: false, ..sparse::options() });
        let tiled = Tiled::new(gpu, image_2d(Format::R32_UINT, [16384; 2], Usage::SAMPLED));
        // These are the first sixteen rows of blocks, and 128 MiB.
        let (row, resident_bytes) = (gpu.buffer(&vec![1_u32; 16384 * 128]), || process_bytes("VmRSS"));
        let empty = resident_bytes();
        bind_opaque(gpu, &tiled.image, &[run_of(0, 2048, tiled.memory(2048), 0)]);
        assert!(resident_bytes() < empty + (8 << 20));
        let region = vk::BufferImageCopy::default()
            .image_subresource(tiled.image.level(0))
            .image_extent(tiled.image.extent.height(128));
        gpu.run(|commands| {
            for y in (0..2048).step_by(128) {
                let regions = [region.image_offset(vk::Offset3D { x: 0, y, z: 0 })];
                vulkan!(gpu.cmd_copy_buffer_to_image(
                    commands.handle,
                    row.handle,
                    tiled.image.handle,
                    GENERAL,
                    &regions
                ));
            }
        });
        let full = resident_bytes();
        assert!((empty + (120 << 20)..empty + (140 << 20)).contains(&full));
        // The contents stay with the memory, and are not held twice.
        bind_opaque(gpu, &tiled.image, &[run_of(0, 2048, NONE, 0)]);
        assert!(resident_bytes() < full + (16 << 20));
    });
}
