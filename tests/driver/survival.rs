//! Programs that break the rules, on a device with no feature asked for. Each is a process of its own.

use ash::vk;
use harness::{Binding, Gpu, Graphics, Options, Set, Shader, image_2d, vulkan};

use crate::support::canvas::{Canvas, flat};
use crate::support::{self, CLEAR, GREEN, RED, assert_same, dispatch, in_child};

const GUARD: u32 = 0xdead_beef;
const FAR: [u32; 8] = [64, 65, 4096, 100_000, 0x1fff_ffff, 0x4000_0000, 0x8000_0000, u32::MAX];

fn bare_gpu() -> Gpu {
    support::select_driver();
    Gpu::new(Options::default())
}

/// Runs `body` with each of [`FAR`] as `far`, both varying and uniform, and gives the bits of all the `result`s.
fn with_far_indices(gpu: &Gpu, declarations: &str, body: &str, mut bindings: Vec<Binding>) -> u32 {
    let (results, number) = (gpu.buffer(&[0_u32]), bindings.len());
    bindings.extend([Binding::storage(gpu.buffer(&FAR)), Binding::storage(results)]);
    let source = format!(
        "layout(local_size_x = 8) in;
        {declarations}
        layout(binding = {number}) readonly buffer Indices {{ int indices[]; }};
        layout(binding = {number} + 1) buffer Results {{ uint results; }};
        void try_index(int far) {{ uint result = 0; {body} atomicOr(results, result); }}
        void main() {{ try_index(indices[gl_LocalInvocationIndex]); try_index(indices[gl_WorkGroupID.x]); }}"
    );
    dispatch(gpu, &source, &bindings, [8, 1, 1]);
    gpu.read(results)[0]
}

#[test]
fn a_buffer_and_an_image_keep_what_is_far_out_of_range_to_themselves() {
    in_child(&[], || {
        let gpu = &bare_gpu();
        let data = gpu.buffer(&[&[GUARD; 64][..], &[0; 64], &[GUARD; 8192]].concat());
        let layers =
            gpu.image(&image_2d(vk::Format::R32_UINT, [8; 2], vk::ImageUsageFlags::STORAGE).array_layers(3));
        gpu.upload(&layers, 0, &[[GUARD; 64], [0; 64], [GUARD; 64]]);
        let view =
            gpu.view(&layers, |view| view.subresource_range(layers.range.base_array_layer(1).layer_count(1)));
        let read = with_far_indices(
            gpu,
            "layout(binding = 0) buffer Words { uint words[]; };
            layout(binding = 1, r32ui) uniform uimage2D picture;",
            "result = words[far] | imageLoad(picture, ivec2(far, 0)).x | imageLoad(picture, ivec2(0, far)).x;
            words[far] = 1;
            imageStore(picture, ivec2(far, 0), uvec4(1));
            imageAtomicExchange(picture, ivec2(0, far), 1);",
            vec![
                Binding::range(vk::DescriptorType::STORAGE_BUFFER, data, 256, 256),
                Binding::views(vk::DescriptorType::STORAGE_IMAGE, &[(view, vk::Sampler::null())]),
            ],
        );
        assert!(read <= 1, "{read:x}");
        for words in [gpu.read::<u32>(data), gpu.download(&layers, 0)] {
            assert!(words[..64].iter().chain(&words[128..]).all(|&word| word == GUARD));
        }
    });
}

#[test]
fn local_shared_and_descriptor_arrays_do_too() {
    in_child(&[], || {
        let gpu = &bare_gpu();
        let buffer = vk::DescriptorBufferInfo::default().buffer(gpu.buffer(&[1_u32]).handle).range(4);
        let image = gpu.image(&image_2d(vk::Format::R32_UINT, [1; 2], vk::ImageUsageFlags::STORAGE));
        gpu.upload(&image, 0, &[1_u32]);
        let read = with_far_indices(
            gpu,
            "layout(binding = 0) buffer Word { uint word; } buffers[2];
            layout(binding = 1, r32ui) uniform uimage2D pictures[2];
            shared uint ours[64];",
            "uint own[64];
            own[far] = ours[far] = buffers[far].word = 1;
            imageStore(pictures[far], ivec2(0), uvec4(1));
            result = own[far + 1] | ours[far + 1] | buffers[far].word | imageLoad(pictures[far], ivec2(0)).x;",
            vec![
                Binding::Buffers(vk::DescriptorType::STORAGE_BUFFER, vec![buffer; 2]),
                Binding::views(vk::DescriptorType::STORAGE_IMAGE, &[(image.view, vk::Sampler::null()); 2]),
            ],
        );
        assert!(read <= 1, "{read:x}");
    });
}

#[test]
fn indices_vertices_and_indirect_arguments_past_their_buffers_draw_nothing() {
    in_child(&[], || {
        let canvas = Canvas::on(bare_gpu(), 16, |_| {});
        let (gpu, pipeline) = (&canvas.gpu, canvas.pipeline(&flat()));
        canvas.render(|commands| {
            canvas.draw(commands, &pipeline, &canvas.everything(0.0, GREEN));
            commands.bind_vertices(0, gpu.buffer(&[canvas.vertex([3.0; 2], 0.0, RED)]));
            commands.draw(0x7fff_0000..0x7fff_3000, 0..1);
            commands.bind_indices(gpu.buffer(&FAR), vk::IndexType::UINT32);
            commands.draw_indexed(0..30_000, -7, 0..1);
            commands.draw_indexed(0xf000_0000..0xf000_0030, 0, 0..1);
            let arguments = gpu.buffer(&[3_u32, 1, 0x4000_0000, 0]).handle;
            vulkan!(gpu.cmd_draw_indirect(commands.handle, arguments, 0, 1000, 1 << 20));
            vulkan!(gpu.cmd_draw_indexed_indirect(commands.handle, arguments, 1 << 40, 1, 20));
        });
        canvas.expect(|_, _| GREEN);
    });
}

#[test]
fn a_descriptor_that_was_never_written_is_null() {
    in_child(&[], || {
        use vk::DescriptorType as Type;
        let gpu = &bare_gpu();
        let kinds = [Type::STORAGE_BUFFER, Type::COMBINED_IMAGE_SAMPLER, Type::UNIFORM_TEXEL_BUFFER];
        let binding = vk::DescriptorSetLayoutBinding::default()
            .descriptor_count(1)
            .stage_flags(vk::ShaderStageFlags::COMPUTE);
        let bindings =
            [0, 1, 2].map(|number| binding.binding(number).descriptor_type(kinds[number as usize]));
        let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        let layouts = [gpu.own(vulkan!(gpu.create_descriptor_set_layout(&info, None)))];
        let sizes = kinds.map(|ty| vk::DescriptorPoolSize { ty, descriptor_count: 1 });
        let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
        let pool = gpu.own(vulkan!(gpu.create_descriptor_pool(&info, None)));
        let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts);
        let empty =
            Set { handle: vulkan!(gpu.allocate_descriptor_sets(&info)).unwrap()[0], layout: layouts[0] };

        let results = gpu.buffer(&[9.0_f32; 3]);
        let shader = Shader::compute(
            "layout(binding = 0) buffer Word { float word; };
            layout(binding = 1) uniform sampler2D picture;
            layout(binding = 2) uniform samplerBuffer texels;
            layout(set = 1, binding = 0) buffer Results { vec3 results; };
            void main() {
                results = vec3(word, textureLod(picture, vec2(0.5), 0).x, texelFetch(texels, 0).x);
                word = 1;
            }",
        );
        let pipeline = gpu.compute(shader, &[empty, gpu.set(&[Binding::storage(results)])]);
        gpu.run(|commands| {
            commands.bind(&pipeline);
            commands.dispatch([1; 3]);
        });
        assert_eq!(gpu.read::<f32>(results), [0.0; 3]);
    });
}

#[test]
fn impossible_divisions_raise_no_signal() {
    in_child(&[], || {
        let gpu = &bare_gpu();
        let pairs = gpu.buffer(&[[7, 0, 0, 0], [i32::MIN, -1, 0, 0], [i32::MIN, 0, 0, 0], [45, 7, 0, 0]]);
        let source = "
            layout(local_size_x = 4) in;
            layout(binding = 0) buffer Pairs { ivec4 pairs[]; };
            int divide(ivec4 pair) { return pair.x / pair.y + pair.x % pair.y + int(uint(pair.x) / uint(pair.y)); }
            void main() {
                pairs[gl_LocalInvocationIndex].z = divide(pairs[gl_LocalInvocationIndex]);
                pairs[gl_WorkGroupID.x].w = divide(pairs[gl_WorkGroupID.x]);
            }";
        dispatch(gpu, source, &[Binding::storage(pairs)], [4, 1, 1]);
        assert_eq!(gpu.read::<[i32; 4]>(pairs)[3], [45, 7, 15, 15]);
    });
}

#[test]
fn positions_that_are_not_numbers_leave_other_primitives_alone() {
    in_child(&[], || {
        use vk::PrimitiveTopology as Topology;
        let canvas = Canvas::on(bare_gpu(), 128, |_| {});
        let mut random = fastrand::Rng::with_seed(3);
        let odd =
            [f32::NAN, f32::INFINITY, -f32::INFINITY, f32::MAX, f32::MIN, 1e30, 1e-40, 0.0, 0.5, -0.5, 1.0];
        let wild =
            Vec::from_iter((0..6000).map(|_| [[(); 4].map(|()| odd[random.usize(..odd.len())]), [0.0; 4]]));
        canvas.render(|commands| {
            for topology in [Topology::POINT_LIST, Topology::LINE_STRIP, Topology::TRIANGLE_STRIP] {
                canvas.draw(commands, &canvas.pipeline(&Graphics { topology, ..flat() }), &wild);
            }
            let mixed = [&wild[..300], &canvas.rectangle([8, 8, 100, 50], 0.0, RED)].concat();
            canvas.draw(commands, &canvas.pipeline(&flat()), &mixed);
        });
        canvas.expect(|x, y| if (8..100).contains(&x) && (8..50).contains(&y) { RED } else { CLEAR });
    });
}

#[test]
fn a_shader_past_a_limit_is_refused_in_one_line() {
    let start = "layout(binding = 0) buffer Value { float value; };";
    let nested = format!("{start} void main() {{ {} value = 1; }}", "if (value++ > 0)".repeat(300));
    let calls = String::from_iter((1..=40).map(|n| format!("void f{n}() {{ f{0}(); f{0}(); }}", n - 1)));
    let doubling = format!("{start} void f0() {{ value *= value; }} {calls} void main() {{ f40(); }}");
    let large = format!("{start} void main() {{ float all[1 << 24]; all[int(value)] = 1; value = all[7]; }}");
    let printed = in_child(&[], || {
        let gpu = bare_gpu();
        for source in [nested, doubling, large] {
            assert!(gpu.try_compute(Shader::compute(&source), &[]).is_err());
        }
    });
    assert_eq!(
        printed.stderr.lines().filter(|line| line.contains("cannot compile")).count(),
        3,
        "{}",
        printed.stderr
    );
}

#[test]
fn a_megabyte_of_locals_runs_for_a_caller_with_a_small_stack() {
    let body = || {
        let gpu = &bare_gpu();
        let values = gpu.buffer(&[3_u32, 200_000, 262_143]);
        let source = "
            layout(local_size_x = 3) in;
            layout(binding = 0) buffer Values { uint values[]; };
            void main() {
                uint all[1 << 18];
                for (uint i = 0; i < all.length(); i++) all[i] = 2 * i + gl_LocalInvocationIndex;
                values[gl_LocalInvocationIndex] = all[values[gl_LocalInvocationIndex]];
            }";
        dispatch(gpu, source, &[Binding::storage(values)], [1; 3]);
        assert_same(&gpu.read(values), &[6_u32, 400_001, 524_288], "values");
    };
    in_child(&[], || std::thread::Builder::new().stack_size(256 << 10).spawn(body).unwrap().join().unwrap());
}

#[test]
fn a_vertex_shader_that_is_stopped_leaves_nothing_to_rasterize() {
    in_child(&[("LAPILLI_HANG_SECONDS", "1")], || {
        let canvas = Canvas::on(bare_gpu(), 16, |_| {});
        let mut graphics = flat();
        graphics.shaders[0] = Shader::vertex(
            "layout(location = 0) in vec4 position;
            layout(location = 0) out vec4 color;
            void main() { for (color = position; color.w > 0; color.x++) {} gl_Position = color; }",
        );
        let (gpu, pipeline) = (&canvas.gpu, canvas.pipeline(&graphics));
        let vertices = [canvas.everything(0.0, RED); 2000].concat();
        let commands = gpu
            .record(|commands| commands.pass(&canvas.target, || canvas.draw(commands, &pipeline, &vertices)));
        gpu.submit(&[commands], vk::Fence::null());
        assert_eq!(vulkan!(gpu.device_wait_idle()), Err(vk::Result::ERROR_DEVICE_LOST));
        std::mem::forget(canvas);
    });
}
