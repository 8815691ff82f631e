//! Descriptors that lie in the application's own buffers.

use ash::vk::{self, DescriptorSetLayoutCreateFlags as Flags, DescriptorType as Type};
use harness::extensions::{DESCRIPTOR_BUFFER, MUTABLE_DESCRIPTOR};
use harness::{Buffer, Shader, vulkan};

use crate::support::gpu_with;

#[test]
fn a_shader_reads_mutable_descriptors_from_a_buffer_and_an_embedded_sampler() {
    let gpu = &gpu_with(&[DESCRIPTOR_BUFFER, MUTABLE_DESCRIPTOR]);
    let api = ash::ext::descriptor_buffer::Device::new(&gpu.instance, gpu);
    let addresses = ash::khr::buffer_device_address::Device::new(&gpu.instance, gpu);
    let address = |buffer: Buffer| {
        vulkan!(
            addresses
                .get_buffer_device_address(&vk::BufferDeviceAddressInfo::default().buffer(buffer.handle))
        )
    };
    let mut sizes = vk::PhysicalDeviceDescriptorBufferPropertiesEXT::default();
    let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut sizes);
    vulkan!(gpu.instance.get_physical_device_properties2(gpu.physical, &mut properties));

    let binding = vk::DescriptorSetLayoutBinding::default()
        .stage_flags(vk::ShaderStageFlags::COMPUTE)
        .descriptor_count(1);
    let mutable = [0, 1].map(|number| binding.binding(number).descriptor_type(Type::MUTABLE_EXT));
    let lists = [vk::MutableDescriptorTypeListEXT::default()
        .descriptor_types(&[Type::STORAGE_BUFFER, Type::SAMPLED_IMAGE]); 2];
    let mut lists = vk::MutableDescriptorTypeCreateInfoEXT::default().mutable_descriptor_type_lists(&lists);
    let samplers = [gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR))];
    let embedded = [binding.descriptor_type(Type::SAMPLER).immutable_samplers(&samplers)];
    let info = vk::DescriptorSetLayoutCreateInfo::default().flags(Flags::DESCRIPTOR_BUFFER_EXT);
    let layouts = [
        info.bindings(&mutable).push_next(&mut lists),
        info.bindings(&embedded).flags(info.flags | Flags::EMBEDDED_IMMUTABLE_SAMPLERS_EXT),
    ]
    .map(|info| gpu.own(vulkan!(gpu.create_descriptor_set_layout(&info, None))));
    let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&layouts);
    let layout = gpu.own(vulkan!(gpu.create_pipeline_layout(&info, None)));
    let shader = Shader::compute(
        "layout(binding = 0) buffer Result { float result; };
        layout(binding = 1) uniform texture2D picture;
        layout(set = 1, binding = 0) uniform sampler linear;
        void main() { result = textureLod(sampler2D(picture, linear), vec2(0.5), 0).x; }",
    );
    let module = gpu.own(vulkan!(
        gpu.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&shader.code), None)
    ));
    let stage = vk::PipelineShaderStageCreateInfo::default().stage(shader.stage).module(module).name(c"main");
    let info = vk::ComputePipelineCreateInfo::default().flags(vk::PipelineCreateFlags::DESCRIPTOR_BUFFER_EXT);
    let created = vulkan!(gpu.create_compute_pipelines(
        vk::PipelineCache::null(),
        &[info.stage(stage).layout(layout)],
        None
    ));
    let pipeline = gpu.own(Ok(created.unwrap()[0]));

    let addressed = vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS;
    let result = gpu.buffer_for(addressed | vk::BufferUsageFlags::STORAGE_BUFFER, &[0.0_f32]);
    let image = gpu.image(&harness::image_2d(vk::Format::R32_SFLOAT, [2, 1], vk::ImageUsageFlags::SAMPLED));
    gpu.upload(&image, 0, &[3.0_f32, 8.0]);
    let range = vk::DescriptorAddressInfoEXT::default().address(address(result)).range(4);
    let view =
        vk::DescriptorImageInfo::default().image_view(image.view).image_layout(vk::ImageLayout::GENERAL);
    let start = 3 * sizes.descriptor_buffer_offset_alignment;
    let mut bytes = vec![0xff; (start + vulkan!(api.get_descriptor_set_layout_size(layouts[0]))) as usize];
    for (number, ty, data, size) in [
        (
            0,
            Type::STORAGE_BUFFER,
            vk::DescriptorDataEXT { p_storage_buffer: &range },
            sizes.storage_buffer_descriptor_size,
        ),
        (
            1,
            Type::SAMPLED_IMAGE,
            vk::DescriptorDataEXT { p_sampled_image: &view },
            sizes.sampled_image_descriptor_size,
        ),
    ] {
        let offset =
            (start + vulkan!(api.get_descriptor_set_layout_binding_offset(layouts[0], number))) as usize;
        vulkan!(api.get_descriptor(
            &vk::DescriptorGetInfoEXT::default().ty(ty).data(data),
            &mut bytes[offset..][..size]
        ));
    }
    let usage = vk::BufferUsageFlags::RESOURCE_DESCRIPTOR_BUFFER_EXT;
    let bound = vk::DescriptorBufferBindingInfoEXT::default()
        .usage(usage)
        .address(address(gpu.buffer_for(addressed | usage, &bytes)));
    gpu.run(|commands| {
        let point = vk::PipelineBindPoint::COMPUTE;
        vulkan!(gpu.cmd_bind_pipeline(commands.handle, point, pipeline));
        vulkan!(api.cmd_bind_descriptor_buffers(commands.handle, &[bound]));
        vulkan!(api.cmd_set_descriptor_buffer_offsets(commands.handle, point, layout, 0, &[0], &[start]));
        vulkan!(api.cmd_bind_descriptor_buffer_embedded_samplers(commands.handle, point, layout, 1));
        commands.dispatch([1; 3]);
    });
    assert_eq!(gpu.read::<f32>(result), [5.5]);
}
