//! Textured quads that change their texture with each draw, through descriptor sets or through a heap.

use std::ffi::c_void;

use harness::extensions::DESCRIPTOR_HEAP;
use harness::newer::{self, call, next, structure, vk};
use harness::{ALPHA_BLEND, Binding, Gpu, Graphics, Image, Options, vulkan};

use super::pixels::{quad, sprites};
use super::{Measurement, Stage, shaders};
use crate::assets::{self, Mesh};
use crate::settings::Settings;

/// How many quads there are, and how many pixels each has on a side.
pub type Quads = (u32, u32);
/// The cost of these is that of changing descriptors.
pub const SMALL: Quads = (20_000, 16);
/// The cost of these is that of sampling.
pub const LARGE: Quads = (64, 512);

const TEXTURES: usize = 16;
/// The bytes from one descriptor in a heap to the next. The specification lets none of these kinds be larger.
const STRIDE: usize = 64;

pub fn heap_options() -> Options<'static> {
    Options { version: vk::API_VERSION_1_1, extensions: &[DESCRIPTOR_HEAP], ..Options::default() }
}

fn set_up(settings: &Settings, options: Options) -> (Stage, Mesh, Graphics<'static>, [Image; TEXTURES]) {
    let stage = Stage::with(options, settings.size, vk::SampleCountFlags::TYPE_1);
    let (quad, layout) = quad(&stage);
    let graphics = Graphics::new(shaders!("textured", "textured"));
    let textures = std::array::from_fn(|seed| assets::texture(&stage.gpu, 256, 9, seed as u64));
    (stage, quad, Graphics { vertex_buffers: vec![layout], blend: vec![ALPHA_BLEND], ..graphics }, textures)
}

/// Each draw binds the set of its texture.
pub fn sets(settings: &Settings, (count, side): Quads) -> Measurement {
    let (stage, quad, graphics, textures) = set_up(settings, Options::default());
    let (gpu, sprites) = (&stage.gpu, sprites(settings, count, side));
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR));
    let sets = textures.map(|texture| gpu.set(&[Binding::texture(&texture, sampler)]));
    let pipeline = gpu.graphics(&stage.target, &Graphics { sets: vec![sets[0]], ..graphics });
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        quad.bind(commands);
        for (sprite, set) in sprites.iter().zip(sets.iter().cycle()) {
            let (point, layout) = (pipeline.bind_point, pipeline.layout);
            vulkan!(gpu.cmd_bind_descriptor_sets(commands.handle, point, layout, 0, &[set.handle], &[]));
            commands.push(&pipeline, sprite);
            commands.draw_indexed(0..quad.index_count, 0, 0..1);
        }
    })
}

/// Makes a heap of `count` descriptors, each of which `write` puts in its place, with a reserved range after them.
fn heap(
    gpu: &Gpu,
    count: usize,
    reserved: u64,
    write: impl Fn(usize, &vk::HostAddressRangeEXT) -> vk::Result,
) -> vk::BindHeapInfoEXT<'static> {
    let mut bytes = vec![0_u8; count * STRIDE + reserved as usize];
    for (index, place) in bytes.chunks_mut(STRIDE).take(count).enumerate() {
        write(index, &vk::HostAddressRangeEXT { address: place.as_mut_ptr().cast(), size: STRIDE })
            .result()
            .unwrap();
    }
    structure!(BindHeapInfoEXT {
        heap_range: newer::range(gpu, gpu.buffer_for(vk::BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT, &bytes)),
        reserved_range_offset: (count * STRIDE) as u64,
        reserved_range_size: reserved,
    })
}

/// Each draw pushes the index of its texture in the heap.
pub fn heaps(settings: &Settings, (count, side): Quads) -> Measurement {
    let (stage, quad, graphics, textures) = set_up(settings, heap_options());
    let (gpu, sprites) = (&stage.gpu, sprites(settings, count, side));
    let mut limits = structure!(PhysicalDeviceDescriptorHeapPropertiesEXT {});
    let mut all =
        vk::PhysicalDeviceProperties2 { p_next: (&raw mut limits).cast::<c_void>(), ..Default::default() };
    vulkan!(gpu.instance.get_physical_device_properties2(gpu.physical, &mut all));
    let samplers = heap(gpu, 1, limits.min_sampler_heap_reserved_range, |_, place| {
        let info = harness::sampler_info(vk::Filter::LINEAR);
        call!(gpu, vkWriteSamplerDescriptorsEXT(gpu.handle(), 1_u32, &info, place) -> vk::Result)
    });
    let resources = heap(gpu, TEXTURES, limits.min_resource_heap_reserved_range, |index, place| {
        let Image { handle, format, range, .. } = textures[index];
        let view = vk::ImageViewCreateInfo::default().view_type(vk::ImageViewType::TYPE_2D);
        let view = view.image(handle).format(format).subresource_range(range);
        let image = structure!(ImageDescriptorInfoEXT { p_view: &view, layout: vk::ImageLayout::GENERAL });
        let (ty, data) =
            (vk::DescriptorType::SAMPLED_IMAGE, vk::ResourceDescriptorDataEXT { p_image: &image });
        let info = structure!(ResourceDescriptorInfoEXT { ty, data });
        call!(gpu, vkWriteResourceDescriptorsEXT(gpu.handle(), 1_u32, &info, place) -> vk::Result)
    });

    let mut mapping: vk::DescriptorSetAndBindingMappingEXT = structure!(DescriptorSetAndBindingMappingEXT {
        binding_count: 1,
        resource_mask: vk::SpirvResourceTypeFlagsEXT::ALL_EXT,
        source: vk::DescriptorMappingSourceEXT::HEAP_WITH_PUSH_INDEX_EXT,
    });
    mapping.source_data.push_index.push_offset = size_of_val(&sprites[0]) as u32;
    mapping.source_data.push_index.heap_index_stride = STRIDE as u32;
    let mappings =
        structure!(ShaderDescriptorSetAndBindingMappingInfoEXT { mapping_count: 1, p_mappings: &mapping });
    let mut flags =
        vk::PipelineCreateFlags2CreateInfoKHR::default().flags(vk::PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT);
    let pipeline = gpu.graphics_with(&stage.target, &graphics, |info| {
        let mut stages = vulkan!(info.p_stages.cast::<[vk::PipelineShaderStageCreateInfo; 2]>().read());
        stages[1].p_next = next(&mappings);
        let info = info.stages(&stages).layout(vk::PipelineLayout::null()).push_next(&mut flags);
        gpu.create_graphics(vk::PipelineCache::null(), &info)
    });

    let words = |(sprite, index): (&[[f32; 4]; 2], u32)| [bytemuck::cast_slice(sprite), &[index]].concat();
    let pushed = Vec::from_iter(sprites.iter().zip((0..TEXTURES as u32).cycle()).map(words));
    // SAFETY: this is the command's type. It is looked up once, so that a draw costs what it does with sets.
    let push: unsafe extern "system" fn(vk::CommandBuffer, &vk::PushDataInfoEXT) =
        unsafe { std::mem::transmute(newer::command(gpu, "vkCmdPushDataEXT")) };
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        quad.bind(commands);
        call!(gpu, vkCmdBindSamplerHeapEXT(commands.handle, &samplers));
        call!(gpu, vkCmdBindResourceHeapEXT(commands.handle, &resources));
        for words in &pushed {
            let data = vk::HostAddressRangeConstEXT {
                address: words.as_ptr().cast(),
                size: size_of_val(&words[..]),
            };
            vulkan!(push(commands.handle, &structure!(PushDataInfoEXT { data })));
            commands.draw_indexed(0..quad.index_count, 0, 0..1);
        }
    })
}
