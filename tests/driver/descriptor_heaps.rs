//! Descriptor heaps, which shaders reach directly or through mappings of their bindings.

use std::ptr;

use harness::extensions::{DESCRIPTOR_HEAP, EXPLICIT_WORKGROUP_LAYOUT, SHADER_OBJECT, UNTYPED_POINTERS};
use harness::{Buffer, Commands, Gpu, Image, Shader, image_2d, sampler_info, vulkan};

use crate::shader_binaries::STORED;
use crate::support::canvas::{Canvas, full_screen};
use crate::support::compute_objects::ComputeObject;
use crate::support::newer::vk::{DescriptorMappingSourceEXT as Source, DescriptorType};
use crate::support::newer::{address, call, next, range, structure, vk};
use crate::support::{BLUE, Color, GREEN, RED, WHITE, gpu_with};
use crate::untyped_pointers::assemble;

type Mapping = vk::DescriptorSetAndBindingMappingEXT<'static>;

fn gpu() -> Gpu {
    gpu_with(&[DESCRIPTOR_HEAP, EXPLICIT_WORKGROUP_LAYOUT, SHADER_OBJECT, UNTYPED_POINTERS])
}

/// Maps one binding of set 0. `fill` sets the members of the source that are not zero.
fn mapping(
    binding: u32,
    source: Source,
    fill: impl FnOnce(&mut vk::DescriptorMappingSourceDataEXT<'static>),
) -> Mapping {
    let resource_mask = vk::SpirvResourceTypeFlagsEXT::ALL_EXT;
    let mut mapping: Mapping = structure!(DescriptorSetAndBindingMappingEXT {
        first_binding: binding,
        binding_count: 1,
        resource_mask,
        source
    });
    fill(&mut mapping.source_data);
    mapping
}

fn at_offset(binding: u32, offset: u32) -> Mapping {
    mapping(binding, Source::HEAP_WITH_CONSTANT_OFFSET_EXT, |data| data.constant_offset.heap_offset = offset)
}

fn list(mappings: &[Mapping]) -> vk::ShaderDescriptorSetAndBindingMappingInfoEXT<'static> {
    structure!(ShaderDescriptorSetAndBindingMappingInfoEXT {
        mapping_count: mappings.len() as u32,
        p_mappings: mappings.as_ptr()
    })
}

fn heap_flag() -> vk::PipelineCreateFlags2CreateInfoKHR<'static> {
    vk::PipelineCreateFlags2CreateInfoKHR::default().flags(vk::PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT)
}

fn object_info() -> vk::ShaderCreateInfoEXT<'static> {
    vk::ShaderCreateInfoEXT::default().flags(vk::SHADER_CREATE_DESCRIPTOR_HEAP_BIT_EXT)
}

/// The bytes of a heap, before they go into a buffer.
struct HeapBytes<'a>(&'a Gpu, [u32; 64]);

impl HeapBytes<'_> {
    fn place(&mut self, offset: usize, ty: DescriptorType) -> vk::HostAddressRangeEXT {
        let size = match ty {
            DescriptorType::SAMPLER => 32,
            DescriptorType::SAMPLED_IMAGE => 64,
            _ => 16,
        };
        vk::HostAddressRangeEXT { address: self.1[offset / 4..][..size / 4].as_mut_ptr().cast(), size }
    }

    fn resource(&mut self, offset: usize, ty: DescriptorType, data: vk::ResourceDescriptorDataEXT) {
        let (info, place) = (structure!(ResourceDescriptorInfoEXT { ty, data }), self.place(offset, ty));
        let result =
            call!(self.0, vkWriteResourceDescriptorsEXT(self.0.handle(), 1_u32, &info, &place) -> vk::Result);
        assert_eq!(result, vk::Result::SUCCESS);
    }

    fn buffer(&mut self, offset: usize, ty: DescriptorType, buffer: Buffer) {
        self.resource(offset, ty, vk::ResourceDescriptorDataEXT { p_address_range: &range(self.0, buffer) });
    }

    fn image(&mut self, offset: usize, image: &Image) {
        let view = vk::ImageViewCreateInfo::default().view_type(vk::ImageViewType::TYPE_2D);
        let view = view.image(image.handle).format(image.format).subresource_range(image.range);
        let info = structure!(ImageDescriptorInfoEXT { p_view: &view, layout: vk::ImageLayout::GENERAL });
        self.resource(
            offset,
            DescriptorType::SAMPLED_IMAGE,
            vk::ResourceDescriptorDataEXT { p_image: &info },
        );
    }

    fn sampler(&mut self, offset: usize, info: &vk::SamplerCreateInfo) {
        let place = self.place(offset, DescriptorType::SAMPLER);
        let result =
            call!(self.0, vkWriteSamplerDescriptorsEXT(self.0.handle(), 1_u32, info, &place) -> vk::Result);
        assert_eq!(result, vk::Result::SUCCESS);
    }

    fn finish(&self) -> vk::BindHeapInfoEXT<'static> {
        let buffer = self.0.buffer_for(vk::BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT, &self.1);
        structure!(BindHeapInfoEXT { heap_range: range(self.0, buffer) })
    }
}

fn push(commands: &Commands, words: &[u32]) {
    let data = vk::HostAddressRangeConstEXT { address: words.as_ptr().cast(), size: size_of_val(words) };
    call!(commands.gpu, vkCmdPushDataEXT(commands.handle, &structure!(PushDataInfoEXT { data })));
}

fn halves(address: u64) -> [u32; 2] {
    bytemuck::cast(address)
}

/// Dispatches a shader as a pipeline, as an object, and as an object from that one's binary. Gives the first word of
/// `output` after each.
fn dispatch_each_way(
    gpu: &Gpu,
    shader: &Shader,
    mappings: &[Mapping],
    output: Buffer,
    set_up: impl Fn(&Commands),
) -> [u32; 3] {
    let (list, mut flag) = (list(mappings), heap_flag());
    let module = gpu.own(vulkan!(
        gpu.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&shader.code), None)
    ));
    let stage = vk::PipelineShaderStageCreateInfo { p_next: next(&list), ..Default::default() };
    let stage = stage.stage(shader.stage).module(module).name(c"main");
    let info = vk::ComputePipelineCreateInfo::default().stage(stage).push_next(&mut flag);
    let pipeline =
        gpu.own(Ok(
            vulkan!(gpu.create_compute_pipelines(vk::PipelineCache::null(), &[info], None)).unwrap()[0]
        ));
    let info = vk::ShaderCreateInfoEXT { p_next: next(&list), ..object_info() };
    let object =
        ComputeObject::new(gpu, info, vk::ShaderCodeTypeEXT::SPIRV, bytemuck::cast_slice(&shader.code));
    let reopened = ComputeObject::new(gpu, object_info(), vk::ShaderCodeTypeEXT::BINARY, &object.binary());
    [None, Some(object), Some(reopened)].map(|object| {
        gpu.write(output, &[u32::MAX]);
        gpu.run(|commands| {
            match &object {
                Some(object) => object.bind(commands),
                None => {
                    vulkan!(gpu.cmd_bind_pipeline(commands.handle, vk::PipelineBindPoint::COMPUTE, pipeline))
                }
            }
            set_up(commands);
            commands.dispatch([1; 3]);
        });
        gpu.read(output)[0]
    })
}

fn copying_shader() -> Shader {
    Shader::compute(
        "layout(binding = 0) buffer Output { uint result; };
        layout(binding = 7) uniform Input { uint value; };
        void main() { result = value; }",
    )
}

/// Maps a binding to the descriptor that the first word of the push data counts to.
fn pushed_index(binding: u32) -> Mapping {
    mapping(binding, Source::HEAP_WITH_PUSH_INDEX_EXT, |data| data.push_index.heap_index_stride = 16)
}

#[test]
fn every_source_of_a_mapping_leads_to_its_buffer() {
    let gpu = &gpu();
    let (output, mut heap) = (gpu.buffer(&[0_u32]), HeapBytes(gpu, [0; 64]));
    heap.buffer(0, DescriptorType::STORAGE_BUFFER, output);
    for index in 1..5 {
        heap.buffer(16 * index, DescriptorType::UNIFORM_BUFFER, gpu.buffer(&[10 * index as u32]));
    }
    heap.1[48] = 50;
    let [near, far] = [70_u32, 80].map(|value| address(gpu, gpu.buffer(&[value])));
    let (heap, table) = (heap.finish(), address(gpu, gpu.buffer(&[[4, 3], halves(far)])));
    let pushed = [[2, 64], halves(table), halves(near), [0, 0], [60, 0]];
    let cases = [
        at_offset(7, 16),
        pushed_index(7),
        mapping(7, Source::HEAP_WITH_INDIRECT_INDEX_EXT, |data| {
            (data.indirect_index.push_offset, data.indirect_index.address_offset) = (8, 4);
            data.indirect_index.heap_index_stride = 16;
        }),
        mapping(7, Source::HEAP_WITH_INDIRECT_INDEX_ARRAY_EXT, |data| {
            (data.indirect_index_array.push_offset, data.indirect_index_array.heap_index_stride) = (8, 16);
        }),
        mapping(7, Source::RESOURCE_HEAP_DATA_EXT, |data| {
            (data.heap_data.heap_offset, data.heap_data.push_offset) = (128, 4)
        }),
        mapping(7, Source::PUSH_DATA_EXT, |data| data.push_data_offset = 32),
        mapping(7, Source::PUSH_ADDRESS_EXT, |data| data.push_address_offset = 16),
        mapping(7, Source::INDIRECT_ADDRESS_EXT, |data| {
            (data.indirect_address.push_offset, data.indirect_address.address_offset) = (8, 8);
        }),
    ];
    for (case, number) in cases.into_iter().zip(1..) {
        let found = dispatch_each_way(gpu, &copying_shader(), &[at_offset(0, 0), case], output, |commands| {
            call!(gpu, vkCmdBindResourceHeapEXT(commands.handle, &heap));
            push(commands, pushed.as_flattened());
        });
        assert_eq!(found, [10 * number; 3]);
    }
}

#[test]
fn a_descriptor_outside_its_heap_or_without_a_mapping_is_null() {
    let gpu = &gpu();
    let (output, mut heap) = (gpu.buffer(&[0_u32]), HeapBytes(gpu, [0; 64]));
    heap.buffer(0, DescriptorType::STORAGE_BUFFER, output);
    heap.buffer(32, DescriptorType::UNIFORM_BUFFER, gpu.buffer(&[5_u32]));
    let mut heap = heap.finish();
    let run = |heap: &vk::BindHeapInfoEXT, input: Mapping, index: u32| {
        dispatch_each_way(gpu, &copying_shader(), &[at_offset(0, 0), input], output, |commands| {
            call!(gpu, vkCmdBindResourceHeapEXT(commands.handle, heap));
            push(commands, &[index]);
        })
    };
    assert_eq!(run(&heap, pushed_index(7), 2), [5; 3]);
    assert_eq!(run(&heap, pushed_index(8), 2), [0; 3]);
    heap.heap_range.size = 32;
    for index in [2, 1 << 20, u32::MAX] {
        assert_eq!(run(&heap, pushed_index(7), index), [0; 3]);
    }
    assert_eq!(run(&heap, at_offset(7, u32::MAX), 0), [0; 3]);
    assert_eq!(
        run(&heap, mapping(7, Source::PUSH_DATA_EXT, |data| data.push_data_offset = 1 << 30), 0),
        [0; 3]
    );
    heap.heap_range.address = 0x1000;
    assert_eq!(run(&heap, pushed_index(7), 2), [u32::MAX; 3]);
}

#[test]
fn a_draw_samples_with_the_image_and_the_sampler_that_its_mapping_selects() {
    let canvas = Canvas::on(gpu(), 8, |_| {});
    let gpu = &canvas.gpu;
    let (mut resources, mut samplers) = (HeapBytes(gpu, [0; 64]), HeapBytes(gpu, [0; 64]));
    for (offset, texels) in [(0, [RED, GREEN]), (64, [BLUE, WHITE])] {
        let image = gpu.image(&image_2d(vk::Format::R8G8B8A8_UNORM, [2, 1], vk::ImageUsageFlags::SAMPLED));
        gpu.upload(&image, 0, &texels);
        resources.image(offset, &image);
    }
    let clamping = sampler_info(vk::Filter::NEAREST).address_mode_u(vk::SamplerAddressMode::CLAMP_TO_EDGE);
    samplers.sampler(0, &sampler_info(vk::Filter::NEAREST));
    samplers.sampler(32, &clamping);
    let (resources, samplers) = (resources.finish(), samplers.finish());
    let graphics = full_screen(
        "layout(binding = 0) uniform sampler2D picture;
        layout(location = 0) out vec4 color;
        void main() { color = vec4(texture(picture, vec2(1.25, 0.5)).rgb, 1); }",
    );
    let expect = |mapping: Mapping, pushed: u32, color: Color| {
        let (list, mut flag) = (list(std::slice::from_ref(&mapping)), heap_flag());
        let pipeline = gpu.graphics_with(&canvas.target, &graphics, |info| {
            let mut stages = vulkan!(info.p_stages.cast::<[vk::PipelineShaderStageCreateInfo; 2]>().read());
            stages[1].p_next = next(&list);
            let info = info.stages(&stages).layout(vk::PipelineLayout::null()).push_next(&mut flag);
            gpu.create_graphics(vk::PipelineCache::null(), &info)
        });
        canvas.render(|commands| {
            commands.bind(&pipeline);
            call!(gpu, vkCmdBindResourceHeapEXT(commands.handle, &resources));
            call!(gpu, vkCmdBindSamplerHeapEXT(commands.handle, &samplers));
            push(commands, &[pushed]);
            commands.draw(0..3, 0..1);
        });
        canvas.expect(|_, _| color);
    };
    let constant = |image, sampler, embedded| {
        mapping(0, Source::HEAP_WITH_CONSTANT_OFFSET_EXT, |data| {
            (data.constant_offset.heap_offset, data.constant_offset.sampler_heap_offset) = (image, sampler);
            data.constant_offset.p_embedded_sampler = embedded;
        })
    };
    expect(constant(0, 0, ptr::null()), 0, RED);
    expect(constant(64, 32, ptr::null()), 0, WHITE);
    expect(constant(0, 0, &clamping), 0, GREEN);
    expect(constant(256, 0, ptr::null()), 0, [0, 0, 0, 255]);
    for (pushed, color) in [(1, BLUE), (1 << 20, GREEN), (u32::MAX, [0, 0, 0, 255])] {
        let combined = mapping(0, Source::HEAP_WITH_PUSH_INDEX_EXT, |data| {
            (data.push_index.heap_index_stride, data.push_index.sampler_heap_index_stride) = (64, 32);
            data.push_index.use_combined_image_sampler_index = vk::TRUE;
        });
        expect(combined, pushed, color);
    }
}

#[test]
fn a_shader_takes_descriptors_straight_from_the_heap() {
    let gpu = &gpu();
    let shader = assemble(
        "OpDecorate %heap BuiltIn !5123
        OpDecorateId %buffers !5124 %size
        OpMemberDecorateIdEXT %members 0 5125 %size",
        "OpTypeUntypedPointerKHR %constant 0
        OpTypeBufferEXT %buffer 12
        OpConstantSizeOfEXT %uint %size %buffer
        %buffers = OpTypeRuntimeArray %buffer
        %members = OpTypeStruct %buffer
        OpUntypedVariableKHR %constant %heap 0",
        "OpUntypedAccessChainKHR %constant %second %members %heap %zero
        OpUntypedAccessChainKHR %constant %fourth %buffers %heap %three
        OpBufferPointerEXT %pointer %input %second
        OpBufferPointerEXT %pointer %output %fourth
        %value = OpLoad %uint %input
        %sum = OpIAdd %uint %value %size
        OpStore %output %sum",
    );
    let (output, mut heap) = (gpu.buffer(&[0_u32]), HeapBytes(gpu, [0; 64]));
    heap.buffer(16, DescriptorType::STORAGE_BUFFER, gpu.buffer(&[100_u32]));
    heap.buffer(48, DescriptorType::STORAGE_BUFFER, output);
    let heap = heap.finish();
    let bind = |commands: &Commands| call!(gpu, vkCmdBindResourceHeapEXT(commands.handle, &heap));
    assert_eq!(dispatch_each_way(gpu, &shader, &[], output, bind), [116; 3]);
}

#[test]
fn a_stored_binary_brings_its_own_mappings() {
    let gpu = &gpu();
    for binary in &STORED[1..] {
        let buffer = gpu.buffer(&[42_u32]);
        let object = ComputeObject::new(gpu, object_info(), vk::ShaderCodeTypeEXT::BINARY, binary);
        gpu.run(|commands| {
            object.bind(commands);
            push(commands, &halves(address(gpu, buffer)));
            commands.dispatch([1; 3]);
        });
        assert_eq!(gpu.read::<u32>(buffer), [42_001]);
    }
}

#[test]
fn the_index_of_a_border_colour_has_one_owner_at_a_time() {
    let (gpu, color) = (&gpu(), vk::SamplerCustomBorderColorCreateInfoEXT::default());
    let register = |requested: Option<u32>| {
        let (is_requested, mut index) = (u32::from(requested.is_some()), requested.unwrap_or(0));
        call!(gpu, vkRegisterCustomBorderColorEXT(gpu.handle(), &color, is_requested, &mut index) -> vk::Result)
            .result_with_success(index)
    };
    let first = register(None).unwrap();
    assert_ne!(register(None).unwrap(), first);
    for refused in [first, u32::MAX] {
        assert_eq!(register(Some(refused)), Err(vk::Result::ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS));
    }
    call!(gpu, vkUnregisterCustomBorderColorEXT(gpu.handle(), first));
    assert_eq!(register(Some(first)), Ok(first));
}
