//! Ray tracing pipelines.

use ash::khr::ray_tracing_maintenance1;
use ash::vk::{self, ShaderStageFlags as Stage};
use bytemuck::Zeroable;
use fastrand::Rng;
use harness::{
    Binding, Buffer, Gpu, Instance, Options, RayPipeline, RayShaders, Set, Shader, Structure, extensions,
    vulkan,
};

use crate::support::rays::{BINDINGS, FAR, Hit, Reference, alone, random_rays, ray_options, soup};
use crate::support::{assert_same, in_child, on_every_instruction_set};

fn gpu() -> Gpu {
    Gpu::new(ray_options(&[extensions::RAY_PIPELINE, extensions::RAY_MAINTENANCE]))
}

fn unvalidated_gpu() -> Gpu {
    Gpu::new(Options { validate: false, ..ray_options(&[extensions::RAY_GROUP_HANDLES]) })
}

/// Compiles a shader that has a scene, an array of results, the word of its record, and its invocation's number as `ID`.
fn shader(stage: Stage, source: &str) -> Shader {
    let preamble = "
        layout(binding = 0) uniform accelerationStructureEXT scene;
        layout(binding = 1) buffer Results { uint results[]; };
        layout(shaderRecordEXT) buffer Record { uint record; };
        #define ID ((gl_LaunchIDEXT.z * gl_LaunchSizeEXT.y + gl_LaunchIDEXT.y) * gl_LaunchSizeEXT.x + gl_LaunchIDEXT.x)
    ";
    Shader::with_rays(stage, &format!("{preamble}{source}"))
}

fn bindings(gpu: &Gpu, scene: &Structure, results: usize) -> (Set, Buffer) {
    let buffer = gpu.buffer(&vec![0_u32; results]);
    (gpu.set(&[Binding::structure(scene.handle), Binding::storage(buffer)]), buffer)
}

/// Launches a pipeline that has one result for each invocation.
fn launch(gpu: &Gpu, scene: &Structure, shaders: &RayShaders, size: [u32; 3]) -> Vec<u32> {
    let (set, results) = bindings(gpu, scene, size.iter().product::<u32>() as usize);
    let pipeline = gpu.ray_pipeline(shaders, &[set]);
    gpu.run(|commands| commands.trace(&pipeline, size));
    gpu.read(results)
}

/// Walls across the z axis at 1, 2 and so on, which are the primitives of one geometry.
fn walls(gpu: &Gpu, count: u32) -> Structure {
    let wall = |index| [[-1.0, -1.0], [3.0, -1.0], [-1.0, 3.0]].map(|[x, y]| [x, y, index as f32 + 1.0]);
    alone(
        gpu,
        &gpu.structure(&[gpu.triangles(&(0..count).flat_map(wall).collect::<Vec<_>>(), &[]).translucent()]),
    )
}

#[test]
fn scattered_rays_reach_the_shaders_of_their_records_with_the_hits_of_a_brute_force_search() {
    on_every_instruction_set(|| {
        const MATERIALS: u32 = 12;
        let (gpu, mut random, mut reference) = (gpu(), Rng::with_seed(1), Reference::default());
        let meshes = [soup(&mut random, 100, 0.3), soup(&mut random, 100, 0.3)];
        let [first, second] = [0, 1].map(|index| gpu.triangles(meshes[index].as_flattened(), &[]));
        let mesh = gpu.structure(&[first, second.translucent()]);
        let instance = |index: u32| {
            let instance = Instance::at(&mesh, [index as f32 * 0.4 - 1.0, 0.0, 0.0]);
            (0..)
                .zip(&meshes)
                .for_each(|(geometry, mesh)| reference.add(mesh, instance.rows, [index, geometry]));
            Instance { record_offset: 2 * index, ..instance }
        };
        let scene = gpu.structure(&[gpu.instances(&(0..MATERIALS / 2).map(instance).collect::<Vec<_>>())]);
        let compile = |stage, source: &str| Shader::with_rays(stage, &format!("{BINDINGS}{source}"));
        let generation = format!(
            "layout(location = 0) rayPayloadEXT Hit hit;
            void main() {{
                uint id = gl_LaunchIDEXT.y * gl_LaunchSizeEXT.x + gl_LaunchIDEXT.x;
                hit = Hit(0, 0, 0, 0, 0, 0, 0, id);
                traceRayEXT(scene, 0, 255, 0, 1, 0, rays[id].origin, 0, rays[id].direction, {FAR}, 0);
                hits[id] = hit;
            }}"
        );
        let miss = "layout(location = 0) rayPayloadInEXT Hit hit; void main() { hit.t = gl_RayTmaxEXT; }";
        let closest = "
            layout(constant_id = 0) const uint MATERIAL = 0;
            layout(location = 0) rayPayloadInEXT Hit hit;
            layout(shaderRecordEXT) buffer Record { uint record; };
            hitAttributeEXT vec2 weights;
            void main() {
                uint is_front = uint(gl_HitKindEXT == gl_HitKindFrontFacingTriangleEXT);
                uint tag = hit.candidates + 1000 * MATERIAL + 100000 * record;
                hit = Hit(gl_HitTEXT, weights.x, weights.y, is_front, gl_InstanceID, gl_GeometryIndexEXT, gl_PrimitiveID, tag);
            }";
        let any = compile(
            Stage::ANY_HIT_KHR,
            "void main() { if (gl_PrimitiveID % 2 == 1) ignoreIntersectionEXT; }",
        );
        let group =
            |material| vec![compile(Stage::CLOSEST_HIT_KHR, closest).specialized(&[material]), any.clone()];
        let shaders = RayShaders {
            generation: vec![compile(Stage::RAYGEN_KHR, &generation)],
            miss: vec![compile(Stage::MISS_KHR, miss)],
            hit: (0..MATERIALS).map(group).collect(),
            ..Default::default()
        };
        let rays = random_rays(&mut random, 37 * 21, 1.5);
        let hits = gpu.buffer(&vec![Hit::zeroed(); rays.len()]);
        let set = gpu.set(&[
            Binding::structure(scene.handle),
            Binding::storage(gpu.buffer(&rays)),
            Binding::storage(hits),
        ]);
        let pipeline = gpu.ray_pipeline(&shaders, &[set]);
        gpu.run(|commands| commands.trace(&pipeline, [37, 21, 1]));
        let hits = gpu.read::<Hit>(hits);
        reference.check_where(&rays, &hits, |_, hit| hit.indices[1] == 0 || hit.indices[2] % 2 == 0);
        for (id, hit) in (0..).zip(hits) {
            assert_eq!(hit.candidates, id + 101_000 * (2 * hit.indices[0] + hit.indices[1]));
        }
    });
}

#[test]
fn rays_recurse_to_the_limit_and_each_level_keeps_its_own_values() {
    on_every_instruction_set(|| {
        let gpu = gpu();
        let generation = "
            layout(location = 0) rayPayloadEXT uint sum;
            void main() {
                traceRayEXT(scene, 0, 255, 0, 0, 0, vec3(0, 0, ID % 31), 0.5, vec3(0, 0, 1), 99, 0);
                results[ID] = sum;
            }";
        let closest = "
            layout(location = 0) rayPayloadInEXT uint sum;
            layout(location = 1) rayPayloadEXT uint inner;
            void main() {
                vec3 here = gl_WorldRayOriginEXT + gl_HitTEXT * gl_WorldRayDirectionEXT;
                uint own = gl_PrimitiveID + ID;
                traceRayEXT(scene, 0, 255, 0, 0, ID % 2, here, 0.5, vec3(0, 0, 1), 99, 1);
                sum = 3 * inner + own;
            }";
        let miss = shader(
            Stage::MISS_KHR,
            "layout(location = 0) rayPayloadInEXT uint sum; void main() { sum = 7 + record; }",
        );
        let shaders = RayShaders {
            generation: vec![shader(Stage::RAYGEN_KHR, generation)],
            miss: vec![miss; 2],
            hit: vec![vec![shader(Stage::CLOSEST_HIT_KHR, closest)]],
            max_recursion: 31,
            ..Default::default()
        };
        let expected = |id: u32| match id % 31 {
            30 => 7,
            first => (first..30)
                .rfold(7 + id % 2, |inner: u32, wall| inner.wrapping_mul(3).wrapping_add(wall + id)),
        };
        let expected: Vec<_> = (0..5 * 7 * 3).map(expected).collect();
        assert_same(&launch(&gpu, &walls(&gpu, 30), &shaders, [5, 7, 3]), &expected, "sums");
    });
}

#[test]
fn an_intersection_shader_hears_what_the_any_hit_shader_makes_of_each_report() {
    on_every_instruction_set(|| {
        let gpu = gpu();
        let scene = alone(&gpu, &gpu.structure(&[gpu.boxes(&[[[-1.0; 3], [9.0; 3]]]).translucent()]));
        let generation = "
            layout(location = 0) rayPayloadEXT uint word;
            void main() {
                word = 0;
                traceRayEXT(scene, 0, 255, 0, 0, 0, vec3(0), 0, vec3(0, 0, 1), 99, 0);
                results[ID] |= word;
            }";
        // It reports hits at 4, 3, 2 and 1, and then one that is behind any of those.
        let intersection = "
            hitAttributeEXT uvec2 attributes;
            void main() {
                for (uint step = 0; step < 5; step++) {
                    attributes = uvec2(step, 5 + step);
                    if (reportIntersectionEXT(step < 4 ? 4 - step : 100, step)) results[ID] |= 1 << step;
                }
            }";
        let any = "
            layout(location = 0) rayPayloadInEXT uint word;
            hitAttributeEXT uvec2 attributes;
            void main() {
                word += 1 << 8;
                uint choice = ID >> 2 * attributes.x & 3;
                if (choice == 1 || choice == 2) ignoreIntersectionEXT;
                if (choice == 3) terminateRayEXT;
            }";
        let closest = "
            layout(location = 0) rayPayloadInEXT uint word;
            hitAttributeEXT uvec2 attributes;
            void main() { word |= attributes.y << 12 | gl_HitKindEXT << 16 | uint(gl_HitTEXT) << 20; }";
        let stages = [
            (Stage::INTERSECTION_KHR, intersection),
            (Stage::ANY_HIT_KHR, any),
            (Stage::CLOSEST_HIT_KHR, closest),
        ];
        let shaders = RayShaders {
            generation: vec![shader(Stage::RAYGEN_KHR, generation)],
            miss: vec![shader(Stage::MISS_KHR, "void main() {}")],
            hit: vec![stages.map(|(stage, source)| shader(stage, source)).into()],
            ..Default::default()
        };
        let expected = |id: u32| {
            let (mut word, mut closest) = (0, 0);
            for (step, choice) in (0..4).map(|step| (step, id >> (2 * step) & 3)) {
                word += 1 << 8 | u32::from(choice == 0) << step;
                if choice % 3 == 0 {
                    closest = (5 + step) << 12 | step << 16 | (4 - step) << 20;
                }
                if choice == 3 {
                    break;
                }
            }
            word | closest
        };
        assert_same(
            &launch(&gpu, &scene, &shaders, [256, 1, 1]),
            &(0..256).map(expected).collect::<Vec<_>>(),
            "words",
        );
    });
}

/// A pipeline in which invocation `n` calls callable shader `n % 3`, which gives `n + 1000` times its record's index.
#[test]
fn a_shadow_payload_that_is_declared_as_incoming_leaves_the_callers_alone() {
    let gpu = unvalidated_gpu();
    let generation = "
        layout(location = 0) rayPayloadEXT uvec2 path;
        void main() {
            path = uvec2(500, 0);
            traceRayEXT(scene, gl_RayFlagsOpaqueEXT, 255, 0, 0, 0, vec3(0), 0.5, vec3(0, 0, 1), 99, 0);
            results[ID] = path.x + path.y;
        }";
    let miss = "layout(location = 1) rayPayloadInEXT uint shadowed; void main() { shadowed = 0; }";
    let payloads = [
        "layout(location = 0) rayPayloadInEXT uvec2 path;",
        "layout(location = 1) rayPayloadInEXT uint shadowed;",
    ];
    for ([first, second], last_write, base) in
        [([0, 1], "path.x = 900;", 900), ([1, 0], "path.x = 900;", 900), ([0, 1], "", 500)]
    {
        let closest = format!(
            "{} {}
            void main() {{
                shadowed = 1;
                uint flags = gl_RayFlagsOpaqueEXT | gl_RayFlagsSkipClosestHitShaderEXT;
                traceRayEXT(scene, flags, 255, 0, 0, 0, vec3(0), 0.5, vec3(0, 0, ID % 2 == 0 ? 1 : -1), 99, 1);
                path.y = 10 * shadowed;
                {last_write}
            }}",
            payloads[first], payloads[second]
        );
        let shaders = RayShaders {
            generation: vec![shader(Stage::RAYGEN_KHR, generation)],
            miss: vec![shader(Stage::MISS_KHR, miss)],
            hit: vec![vec![shader(Stage::CLOSEST_HIT_KHR, &closest)]],
            max_recursion: 2,
            ..Default::default()
        };
        assert_eq!(
            launch(&gpu, &walls(&gpu, 1), &shaders, [4, 1, 1]),
            [10, 0, 10, 0].map(|shadow| base + shadow)
        );
    }
}

fn calling_shaders() -> RayShaders {
    let data = "struct Data { uint words[5]; bool is_done; };";
    let generation = "
        layout(location = 0) callableDataEXT Data data;
        void main() {
            data = Data(uint[](ID, ID, ID, ID, ID), false);
            executeCallableEXT(ID % 3, 0);
            if (data.is_done) results[ID] = data.words[ID % 5] + data.words[(ID + 1) % 5] - ID;
        }";
    let callable = "
        layout(location = 0) callableDataInEXT Data data;
        void main() {
            data.words[ID % 5] += 1000 * record;
            data.is_done = true;
        }";
    RayShaders {
        generation: vec![shader(Stage::RAYGEN_KHR, &format!("{data}{generation}"))],
        callable: vec![shader(Stage::CALLABLE_KHR, &format!("{data}{callable}")); 3],
        ..Default::default()
    }
}

fn called(count: u32) -> Vec<u32> {
    (0..count).map(|id| id + 1000 * (id % 3)).collect()
}

#[test]
fn indirect_launches_read_their_size_and_their_tables_when_they_execute() {
    let gpu = gpu();
    let (set, results) = bindings(&gpu, &walls(&gpu, 1), 120);
    let RayPipeline { pipeline, tables } = gpu.ray_pipeline(&calling_shaders(), &[set]);
    let (parameters, address) = gpu.addressed(vk::BufferUsageFlags::INDIRECT_BUFFER, &[0_u64; 13]);
    let of_size = gpu.record(|commands| {
        commands.bind(&pipeline);
        let [generation, miss, hit, callable] = &tables;
        vulkan!(gpu.ray_functions().cmd_trace_rays_indirect(
            commands.handle,
            generation,
            miss,
            hit,
            callable,
            address + 88
        ));
    });
    let of_all = gpu.record(|commands| {
        commands.bind(&pipeline);
        let functions = ray_tracing_maintenance1::Device::new(&gpu.instance, &gpu);
        vulkan!(functions.cmd_trace_rays_indirect2(commands.handle, address));
    });
    let mut words = tables.map(|table| [table.device_address, table.size, table.stride]).concat();
    words.remove(2);
    words.extend([20 | 3 << 32, 2]);
    gpu.write(parameters, &words);
    for commands in [of_size, of_all] {
        gpu.write(results, &[0_u32; 120]);
        let fence = gpu.fence();
        gpu.submit(&[commands], fence);
        gpu.wait(fence);
        assert_same(&gpu.read(results), &called(120), "results");
    }
}

#[test]
fn a_group_keeps_its_handle_when_its_library_is_linked() {
    let gpu = unvalidated_gpu();
    let (set, results) = bindings(&gpu, &walls(&gpu, 1), 50);
    let pipeline = gpu.ray_pipeline_with(&calling_shaders(), &[set], |whole| {
        let interface =
            vk::RayTracingPipelineInterfaceCreateInfoKHR::default().max_pipeline_ray_payload_size(24);
        let whole = whole.library_interface(&interface);
        let callables = vk::RayTracingPipelineCreateInfoKHR {
            group_count: 3,
            p_groups: whole.p_groups.wrapping_add(1),
            ..whole
        };
        let libraries = [gpu.create_ray_pipeline(&callables.flags(vk::PipelineCreateFlags::LIBRARY_KHR))];
        let list = vk::PipelineLibraryCreateInfoKHR::default().libraries(&libraries);
        let rest = vk::RayTracingPipelineCreateInfoKHR { stage_count: 1, group_count: 1, ..whole };
        let linked = gpu.create_ray_pipeline(&rest.library_info(&list));
        assert_eq!(gpu.group_handles(linked, 4)[1..], gpu.group_handles(libraries[0], 3));
        linked
    });
    gpu.run(|commands| commands.trace(&pipeline, [50, 1, 1]));
    assert_same(&gpu.read(results), &called(50), "results");
}

#[test]
fn a_record_that_is_out_of_range_or_of_another_stage_runs_nothing() {
    let gpu = unvalidated_gpu();
    let (set, results) = bindings(&gpu, &walls(&gpu, 1), 30);
    let mut pipeline = gpu.ray_pipeline(&calling_shaders(), &[set]);
    let [generation, _, _, callable] = pipeline.tables;
    let first_only: Vec<_> = (0..30).map(|id| if id % 3 == 0 { id } else { 0 }).collect();
    let (far, wild) = (callable.stride(1 << 40), callable.device_address(64));
    for (table, expected) in [(far, first_only), (generation.stride(0), vec![0; 30]), (wild, vec![0; 30])] {
        gpu.write(results, &[0_u32; 30]);
        pipeline.tables[3] = table;
        gpu.run(|commands| commands.trace(&pipeline, [30, 1, 1]));
        assert_same(&gpu.read(results), &expected, "results");
    }
}

#[test]
fn endless_recursion_and_an_endless_callable_lose_the_device() {
    for (body, cause) in
        [("executeCallableEXT(0, 0);", "too deeply"), ("while (data != 1) data += 2;", "has run for")]
    {
        let printed = in_child(&[("LAPILLI_HANG_SECONDS", "1"), ("BODY", body)], || {
            let gpu = unvalidated_gpu();
            let generation = "layout(location = 0) callableDataEXT uint data; void main() { data = 0; executeCallableEXT(0, 0); }";
            let body = std::env::var("BODY").unwrap();
            let callable =
                format!("layout(location = 0) callableDataInEXT uint data; void main() {{ {body} }}");
            let shaders = RayShaders {
                generation: vec![shader(Stage::RAYGEN_KHR, generation)],
                callable: vec![shader(Stage::CALLABLE_KHR, &callable)],
                ..Default::default()
            };
            let (pipeline, fence) =
                (gpu.ray_pipeline(&shaders, &[bindings(&gpu, &walls(&gpu, 1), 1).0]), gpu.fence());
            gpu.submit(&[gpu.record(|commands| commands.trace(&pipeline, [40, 1, 1]))], fence);
            assert_eq!(
                vulkan!(gpu.wait_for_fences(&[fence], true, u64::MAX)),
                Err(vk::Result::ERROR_DEVICE_LOST)
            );
            std::mem::forget(gpu);
        });
        assert!(printed.stderr.contains(cause), "{}", printed.stderr);
    }
}
