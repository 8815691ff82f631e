//! Code that no invocation runs has no effect, so its descriptors and addresses may lead anywhere.

use std::sync::atomic::{AtomicBool, Ordering};

use ash::vk::{self, DescriptorType as Type, ImageUsageFlags as Usage};
use harness::extensions::DESCRIPTOR_BUFFER;
use harness::{Binding, Gpu, Graphics, Options, Set, Shader, image_2d, sampler_info, vulkan};

use crate::support::canvas::{Canvas, full_screen};
use crate::support::guarded::{self, Guarded};
use crate::support::{self, WHITE, assert_same, on_every_instruction_set};

const RESOURCES: &str = "
    #extension GL_EXT_buffer_reference : require
    layout(binding = 0) uniform sampler2D textures[2];
    layout(binding = 1) uniform Uniforms { vec4 tint; float table[4]; } uniforms[2];
    layout(binding = 2) readonly buffer Storage { float values[]; } storage[2];
    layout(binding = 3) uniform samplerBuffer texels;
    layout(binding = 4, rgba8) readonly uniform image2D pictures[2];
    layout(buffer_reference) readonly buffer Pointed { float value; };
    layout(push_constant) uniform Constants { Pointed pointer; int count; int slot; };";

/// Each is a `float` that takes a load from memory that is gone. `lane` differs between invocations.
const ACCESSES: [&str; 14] = [
    "texelFetch(textures[1], ivec2(slot), 0).x",
    "texelFetch(textures[slot], ivec2(0), 0).x",
    "textureLod(textures[1], vec2(0.5), 0).x",
    "textureLod(textures[slot], vec2(lane), 0).x",
    "textureGather(textures[0], vec2(0.5)).x",
    "uniforms[1].tint.x",
    "uniforms[slot].table[slot]",
    "uniforms[0].table[lane & 3]",
    "storage[1].values[0]",
    "storage[slot].values[slot]",
    "texelFetch(texels, slot).x",
    "imageLoad(pictures[1], ivec2(0)).x",
    "pointer.value",
    "Pointed(pointer).value + uniforms[0].tint.y",
];

/// Each adds `ACCESS` to `sum` only if `count` is not zero.
const GUARDS: [&str; 7] = [
    "if (count != 0) sum += ACCESS;",
    "if (count * lane != 0) sum += ACCESS;",
    "sum += count > 0 ? ACCESS : 0.0;",
    "for (int i = 0; i < count; i++) sum += ACCESS;",
    "for (int i = 0; i <= slot; i++) { if (count == 0) continue; sum += ACCESS; }",
    "for (int i = 0; i <= slot; i++) for (int k = 0; k < count * lane; k++) sum += ACCESS;",
    "do { if (count == 0) break; sum += ACCESS; } while (sum < 0.0);",
];

/// A function `float unreached(int lane)`, of random accesses behind random guards. It gives one.
fn random_function(random: &mut fastrand::Rng) -> String {
    let mut accesses = ACCESSES;
    random.shuffle(&mut accesses);
    let guard = |access| GUARDS[random.usize(..GUARDS.len())].replace("ACCESS", access);
    let body = accesses.map(guard).concat();
    format!(
        "{RESOURCES}
        float unreached(int lane) {{
            float sum = 1.0;
            {body}
            if (count == 0) return sum;
            return {};
        }}",
        accesses[0]
    )
}

/// A set whose descriptors are all of memory that is gone.
fn stale_set(gpu: &Gpu) -> Set {
    let memory = Guarded::new(gpu, 1 << 16);
    let image =
        memory.image(gpu, image_2d(vk::Format::R8G8B8A8_UNORM, [8, 8], Usage::SAMPLED | Usage::STORAGE));
    let views = [(image.view, gpu.sampler(&sampler_info(vk::Filter::LINEAR))); 2];
    let range = memory.buffer(gpu, &[0_u8; 256]);
    let texels =
        vk::BufferViewCreateInfo::default().buffer(range.buffer).format(vk::Format::R32_SFLOAT).range(256);
    let set = gpu.set(&[
        Binding::views(Type::COMBINED_IMAGE_SAMPLER, &views),
        Binding::Buffers(Type::UNIFORM_BUFFER, vec![range; 2]),
        Binding::Buffers(Type::STORAGE_BUFFER, vec![range; 2]),
        Binding::Texels(
            Type::UNIFORM_TEXEL_BUFFER,
            vec![gpu.own(vulkan!(gpu.create_buffer_view(&texels, None)))],
        ),
        Binding::views(Type::STORAGE_IMAGE, &views),
    ]);
    memory.revoke();
    set
}

/// A null pointer, a count of zero, and a slot of one.
const CONSTANTS: [u32; 4] = [0, 0, 0, 1];

#[test]
fn random_compute_shaders_leave_unused_descriptors_and_null_addresses_alone() {
    on_every_instruction_set(|| {
        let gpu = guarded::gpu();
        let (stale, random) = (stale_set(&gpu), &mut fastrand::Rng::with_seed(1));
        for _ in 0..6 {
            let source = random_function(random)
                + "layout(local_size_x = 100) in;
                layout(set = 1, binding = 0, r32f) writeonly uniform image2D results;
                void main() {
                    int lane = int(gl_LocalInvocationIndex);
                    imageStore(results, ivec2(lane, 0), vec4(unreached(lane)));
                }";
            let results = gpu.image(&image_2d(vk::Format::R32_SFLOAT, [100, 1], Usage::STORAGE));
            let sets = [stale, gpu.set(&[Binding::image(Type::STORAGE_IMAGE, &results)])];
            let pipeline = gpu.compute(Shader::compute(&source), &sets);
            gpu.run(|commands| {
                commands.bind(&pipeline);
                commands.push(&pipeline, &CONSTANTS);
                commands.dispatch([1; 3]);
            });
            assert_same(&gpu.download::<f32>(&results, 0), &[1.0; 100], &source);
        }
    });
}

/// The frames are large enough for the fragment kernel to be compiled again, with every pass.
#[test]
fn random_vertex_and_fragment_shaders_leave_unused_descriptors_and_null_addresses_alone() {
    for isa in support::instruction_sets().into_iter().filter(|&isa| isa != "portable") {
        support::in_child(&[("LAPILLI_ISA", isa)], || {
            let canvas = Canvas::on(guarded::gpu(), 1024, |_| {});
            let (stale, random) = (stale_set(&canvas.gpu), &mut fastrand::Rng::with_seed(2));
            for _ in 0..3 {
                let vertex = random_function(random)
                    + "void main() {
                        vec2 corner = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1) * 4 - 1;
                        gl_Position = vec4(corner, 0, unreached(gl_VertexIndex));
                    }";
                let fragment = random_function(random)
                    + "layout(location = 0) out vec4 color;
                    void main() { color = vec4(unreached(int(gl_FragCoord.x))); }";
                let shaders = vec![Shader::vertex(&vertex), Shader::fragment(&fragment)];
                let pipeline = canvas.pipeline(&Graphics { sets: vec![stale], ..Graphics::new(shaders) });
                canvas.render(|commands| {
                    commands.bind(&pipeline);
                    commands.push(&pipeline, &CONSTANTS);
                    commands.draw(0..3, 0..1);
                });
                canvas.expect(|_, _| WHITE);
            }
        });
    }
}

#[test]
fn lanes_with_null_addresses_sit_beside_lanes_that_follow_theirs() {
    on_every_instruction_set(|| {
        let gpu = guarded::gpu();
        let start = guarded::address(&gpu, Guarded::new(&gpu, 1).buffer(&gpu, &[3_u32, 5, 7]));
        let shader = crate::shader_features::glsl(
            "layout(local_size_x = 50) in;
            layout(buffer_reference, scalar, buffer_reference_align = 4) buffer Three { uvec3 words; };
            layout(binding = 0) buffer Values { uint64_t values[]; };
            void main() {
                uint64_t address = values[gl_LocalInvocationIndex];
                uvec3 words = address != 0 ? Three(address).words : uvec3(0);
                values[gl_LocalInvocationIndex] = words.x * words.y * words.z;
            }",
        );
        let pick = |value| Vec::from_iter((0..50).map(|lane| if lane % 3 == 1 { value } else { 0_u64 }));
        assert_same(&crate::shader_features::run(&gpu, shader, &pick(start), 1), &pick(105), "products");
    });
}

#[test]
fn another_thread_may_rewrite_the_descriptors_that_a_draw_does_not_use() {
    support::in_child(&[], || {
        let canvas = Canvas::on(guarded::gpu(), 512, |_| {});
        let (gpu, memory) = (&canvas.gpu, Guarded::new(&canvas.gpu, 1 << 20));
        let sampler = gpu.sampler(&sampler_info(vk::Filter::LINEAR));
        let views = [(vk::Format::R8_UNORM, 2), (vk::Format::R32G32B32A32_SFLOAT, 200)]
            .map(|(format, size)| memory.image(gpu, image_2d(format, [size; 2], Usage::SAMPLED)).view);
        memory.revoke();
        let set = gpu.set(&[Binding::views(Type::COMBINED_IMAGE_SAMPLER, &[(views[0], sampler)])]);
        let graphics = full_screen(
            "layout(binding = 0) uniform sampler2D image;
            layout(location = 0) out vec4 color;
            void main() { color = gl_FragCoord.x < 0 ? textureLod(image, vec2(0.9), 0) : vec4(1); }",
        );
        let pipeline = canvas.pipeline(&Graphics { sets: vec![set], ..graphics });
        let (device, is_over): (&ash::Device, _) = (gpu, AtomicBool::new(false));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for &view in views.iter().cycle().take_while(|_| !is_over.load(Ordering::Relaxed)) {
                    let binding = Binding::views(Type::COMBINED_IMAGE_SAMPLER, &[(view, sampler)]);
                    vulkan!(device.update_descriptor_sets(&[binding.write().dst_set(set.handle)], &[]));
                }
            });
            for _ in 0..8 {
                canvas.render(|commands| {
                    commands.bind(&pipeline);
                    commands.draw(0..3, 0..1);
                });
            }
            is_over.store(true, Ordering::Relaxed);
        });
        canvas.expect(|_, _| WHITE);
    });
}

/// The kernel is specialised on whatever the bytes seem to say, and the array of variable length ends with the memory.
#[test]
fn unwritten_descriptors_in_a_buffer_may_hold_any_bytes_or_lie_past_its_end() {
    let printed = support::in_child(&[], || {
        let (extensions, device_extensions) = (&[DESCRIPTOR_BUFFER], &[ash::ext::external_memory_host::NAME]);
        let version = vk::API_VERSION_1_2;
        let gpu = &Gpu::new(Options {
            version,
            extensions,
            device_extensions,
            validate: false,
            ..support::options()
        });
        let api = ash::ext::descriptor_buffer::Device::new(&gpu.instance, gpu);
        let binding = |number, ty, count| {
            let binding = vk::DescriptorSetLayoutBinding::default().binding(number).descriptor_type(ty);
            binding.descriptor_count(count).stage_flags(vk::ShaderStageFlags::COMPUTE)
        };
        let bindings = [
            binding(0, Type::COMBINED_IMAGE_SAMPLER, 4),
            binding(1, Type::STORAGE_IMAGE, 1),
            binding(2, Type::UNIFORM_BUFFER, 1000),
        ];
        let partial = vk::DescriptorBindingFlags::PARTIALLY_BOUND;
        let flags = [partial, partial, partial | vk::DescriptorBindingFlags::VARIABLE_DESCRIPTOR_COUNT];
        let mut flags = vk::DescriptorSetLayoutBindingFlagsCreateInfo::default().binding_flags(&flags);
        let info = vk::DescriptorSetLayoutCreateInfo::default()
            .flags(vk::DescriptorSetLayoutCreateFlags::DESCRIPTOR_BUFFER_EXT)
            .bindings(&bindings);
        let set_layout =
            gpu.own(vulkan!(gpu.create_descriptor_set_layout(&info.push_next(&mut flags), None)));
        let ranges =
            [vk::PushConstantRange { stage_flags: vk::ShaderStageFlags::COMPUTE, offset: 0, size: 16 }];
        let layouts = [set_layout];
        let info =
            vk::PipelineLayoutCreateInfo::default().set_layouts(&layouts).push_constant_ranges(&ranges);
        let layout = gpu.own(vulkan!(gpu.create_pipeline_layout(&info, None)));
        let shader = Shader::compute(
            "#extension GL_EXT_buffer_reference : require
            layout(local_size_x = 64) in;
            layout(binding = 0) uniform sampler2D plain[4];
            layout(binding = 0) uniform samplerCubeShadow cubes[4];
            layout(binding = 0) uniform isampler3D volumes[4];
            layout(binding = 1, rgba8) uniform image2D picture;
            layout(binding = 2) uniform Uniforms { float value; } uniforms[1000];
            layout(buffer_reference) buffer Result { float sums[]; };
            layout(push_constant) uniform Constants { Result result; int count; int slot; };
            void main() {
                float sum = 1, x = gl_LocalInvocationIndex;
                for (int i = 0; i < count; i++) {
                    sum += textureGrad(plain[0], vec2(x), vec2(x), vec2(1)).x + textureGather(plain[1], vec2(x)).x;
                    sum += texture(cubes[2], vec4(x)) + texelFetch(volumes[3], ivec3(slot), 0).x;
                    sum += textureLod(volumes[3], vec3(x), x).y + uniforms[slot].value + uniforms[900].value;
                    imageStore(picture, ivec2(x), imageLoad(picture, ivec2(slot)));
                }
                result.sums[gl_LocalInvocationIndex] += sum;
            }",
        );
        let code = vk::ShaderModuleCreateInfo::default().code(&shader.code);
        let module = gpu.own(vulkan!(gpu.create_shader_module(&code, None)));
        let stage =
            vk::PipelineShaderStageCreateInfo::default().stage(shader.stage).module(module).name(c"main");
        let info =
            vk::ComputePipelineCreateInfo::default().flags(vk::PipelineCreateFlags::DESCRIPTOR_BUFFER_EXT);
        let infos = [info.stage(stage).layout(layout)];

        let sums = gpu.buffer_for(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS, &[0.0_f32; 64]);
        let result = guarded::address(gpu, vk::DescriptorBufferInfo::default().buffer(sums.handle));
        let mut bytes =
            vec![0; vulkan!(api.get_descriptor_set_layout_binding_offset(set_layout, 2)) as usize];
        let (memory, mut random) = (Guarded::new(gpu, bytes.len()), fastrand::Rng::with_seed(3));
        for _ in 0..60 {
            random.fill(&mut bytes);
            let bound = vk::DescriptorBufferBindingInfoEXT::default()
                .usage(vk::BufferUsageFlags::RESOURCE_DESCRIPTOR_BUFFER_EXT)
                .address(guarded::address(gpu, memory.buffer(gpu, &bytes)));
            let created = vulkan!(gpu.create_compute_pipelines(vk::PipelineCache::null(), &infos, None));
            let pipeline = gpu.own(Ok(created.unwrap()[0]));
            gpu.run(|commands| {
                let (handle, point) = (commands.handle, vk::PipelineBindPoint::COMPUTE);
                let constants = [result, 999 << 32];
                vulkan!(gpu.cmd_bind_pipeline(handle, point, pipeline));
                vulkan!(api.cmd_bind_descriptor_buffers(handle, &[bound]));
                vulkan!(api.cmd_set_descriptor_buffer_offsets(handle, point, layout, 0, &[0], &[0]));
                vulkan!(gpu.cmd_push_constants(
                    handle,
                    layout,
                    shader.stage,
                    0,
                    bytemuck::bytes_of(&constants)
                ));
                commands.dispatch([1; 3]);
            });
        }
        assert_eq!(gpu.read::<f32>(sums), [60.0; 64]);
    });
    assert_eq!(printed.stderr, "");
}
