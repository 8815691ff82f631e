//! Ray queries, against a brute-force reference.

use std::array;
use std::f32::consts::{PI, TAU};
use std::hash::{DefaultHasher, Hash, Hasher};

use ash::vk::{self, GeometryInstanceFlagsKHR as InstanceFlags, ShaderStageFlags as Stage};
use fastrand::Rng;
use harness::{Binding, Gpu, Graphics, Instance, Shader, Structure, TargetOptions, extensions};

use crate::support::rays::{
    FAR, Ray, Reference, Triangle, alone, cast, cast_with, point, query_gpu, random_rays, ray_options, soup,
};
use crate::support::{assert_picture, canvas, under_every_setting};

const OPAQUE: u32 = 1;
const NO_OPAQUE: u32 = 2;
const FIRST_HIT: u32 = 4;
const CULL_BACK: u32 = 16;
const CULL_FRONT: u32 = 32;
const CULL_OPAQUE: u32 = 64;
const CULL_NO_OPAQUE: u32 = 128;

/// Forty sheared and mirrored instances of two geometries, of which the second is not opaque.
fn random_scene(gpu: &Gpu, random: &mut Rng, flags: impl Fn(u32) -> InstanceFlags) -> (Structure, Reference) {
    let meshes = [soup(random, 200, 0.25), soup(random, 37, 0.4)];
    let [first, second] = [0, 1].map(|index| gpu.triangles(meshes[index].as_flattened(), &[]));
    let (mesh, mut reference) = (gpu.structure(&[first, second.translucent()]), Reference::default());
    let instance = |index: u32| {
        let rows = array::from_fn(|row| {
            let ([x, y, z], [translation, ..]) = (point(random, 0.3), point(random, 4.0));
            let mut values = [x, y, z, translation];
            values[row] += if random.bool() { 1.0 } else { -1.0 };
            values
        });
        (0..).zip(&meshes).for_each(|(geometry, mesh)| reference.add(mesh, rows, [index, geometry]));
        Instance { rows, mask: 1 << (index % 8), flags: flags(index), ..Instance::at(&mesh, [0.0; 3]) }
    };
    let instances: Vec<_> = (0..40).map(instance).collect();
    (gpu.structure(&[gpu.instances(&instances)]), reference)
}

#[test]
fn random_scenes_give_the_hits_of_a_brute_force_search() {
    let (gpu, mut random) = (query_gpu(), Rng::with_seed(1));
    let (scene, reference) = random_scene(&gpu, &mut random, |_| InstanceFlags::empty());
    let mut rays = random_rays(&mut random, 1000, 4.0);
    // A ray along an axis has infinite reciprocals, of either sign.
    for (index, ray) in rays.iter_mut().take(120).enumerate() {
        ray.direction[index % 3] *= 0.0;
        ray.direction[index / 3 % 3] *= 0.0;
    }
    reference.check(&rays, &cast(&gpu, &scene, &rays));
    for count in [1, 16, 17, 300, 40_000] {
        let triangles = soup(&mut random, count, 3.0 / (count as f32).sqrt());
        let scene = alone(&gpu, &gpu.structure(&[gpu.triangles(triangles.as_flattened(), &[])]));
        let rays = random_rays(&mut random, 200, 1.0);
        Reference::of(&triangles).check(&rays, &cast(&gpu, &scene, &rays));
    }
}

#[test]
fn masks_and_the_flags_of_rays_and_instances_cull_what_they_name() {
    let flags = |instance: u32| {
        use InstanceFlags as Flags;
        [Flags::empty(), Flags::FORCE_OPAQUE, Flags::FORCE_NO_OPAQUE, Flags::TRIANGLE_FACING_CULL_DISABLE]
            [instance as usize % 4]
    };
    let (gpu, mut random) = (query_gpu(), Rng::with_seed(2));
    let (scene, reference) = random_scene(&gpu, &mut random, flags);
    let mut rays = random_rays(&mut random, 1000, 4.0);
    for ray in &mut rays {
        let facing = [0, CULL_BACK, CULL_FRONT][random.usize(..3)];
        ray.flags = facing | [0, OPAQUE, NO_OPAQUE, CULL_OPAQUE, CULL_NO_OPAQUE][random.usize(..5)];
        ray.mask = random.u32(..) | random.u32(..);
    }
    let at_candidate = "if (rayQueryGetIntersectionPrimitiveIndexEXT(query, false) % 3 == 0) rayQueryConfirmIntersectionEXT(query);";
    reference.check_where(&rays, &cast_with(&gpu, &scene, &rays, at_candidate), |ray, hit| {
        let ([instance, geometry, primitive], has) = (hit.indices, |flag| ray.flags & flag != 0);
        let is_opaque = has(OPAQUE)
            || !has(NO_OPAQUE) && [geometry == 0, true, false, geometry == 0][instance as usize % 4];
        ray.mask >> (instance % 8) & 1 != 0
            && (instance % 4 == 3 || !has(if hit.is_front == 1 { CULL_FRONT } else { CULL_BACK }))
            && !has(if is_opaque { CULL_OPAQUE } else { CULL_NO_OPAQUE })
            && (is_opaque || primitive % 3 == 0)
    });
}

#[test]
fn each_crossing_is_a_candidate_once_and_the_first_hit_can_end_the_ray() {
    let (gpu, mut random) = (query_gpu(), Rng::with_seed(3));
    let (scene, reference) = random_scene(&gpu, &mut random, |_| InstanceFlags::FORCE_NO_OPAQUE);
    let rays = random_rays(&mut random, 400, 3.0);
    let hasty: Vec<_> = rays.iter().map(|&ray| Ray { flags: FIRST_HIT, ..ray }).collect();
    let (ignoring, first) = (cast_with(&gpu, &scene, &rays, ""), cast(&gpu, &scene, &hasty));
    for (index, crossings) in
        rays.iter().enumerate().filter_map(|(index, ray)| Some((index, reference.crossings(ray)?)))
    {
        assert_eq!((ignoring[index].candidates as usize, ignoring[index].t), (crossings.len(), FAR));
        assert_eq!(first[index].candidates as usize, crossings.len().min(1));
        assert!(crossings.is_empty() || crossings.iter().any(|hit| hit.indices == first[index].indices));
    }
}

/// A closed sphere round a centre. Triangles that meet have the very same vertices.
fn closed_sphere(centre: [f32; 3], radius: f32) -> Vec<Triangle> {
    const STEPS: u32 = 40;
    let vertex = |slice: u32, stack: u32| {
        let (ring, y) = (stack as f32 / STEPS as f32 * PI).sin_cos();
        let (ring, angle) = (
            if stack.is_multiple_of(STEPS) { 0.0 } else { ring },
            (slice % STEPS) as f32 / STEPS as f32 * TAU,
        );
        let unit = [ring * angle.sin(), y, ring * angle.cos()];
        array::from_fn(|axis| centre[axis] + radius * unit[axis])
    };
    let cell = |index: u32| {
        let [a, b, c, d] =
            [0, 1, 2, 3].map(|corner| vertex(index % STEPS + corner % 2, index / STEPS + corner / 2));
        [[a, c, b], [b, c, d]]
    };
    (0..STEPS * STEPS).flat_map(cell).collect()
}

#[test]
fn a_ray_through_an_edge_or_a_vertex_of_a_closed_mesh_hits_it_exactly_once() {
    let (gpu, mut random) = (query_gpu(), Rng::with_seed(4));
    for (centre, radius) in [([0.0; 3], 1.0), ([300.0, -20.0, 7.0], 2.0), ([0.0; 3], 1e-12), ([0.0; 3], 1e12)]
    {
        let sphere = closed_sphere(centre, radius);
        let scene = alone(&gpu, &gpu.structure(&[gpu.triangles(sphere.as_flattened(), &[]).translucent()]));
        let mut rays = Vec::new();
        for &[a, b, _] in &sphere {
            for (along, reach) in [(0.0, 0.0), (0.5, 0.0), (0.0, 0.5), (random.f32(), 0.5)] {
                let offset = point(&mut random, reach * radius);
                let origin: [f32; 3] = array::from_fn(|axis| centre[axis] + offset[axis]);
                rays.push(Ray::new(
                    origin,
                    array::from_fn(|axis| a[axis] + along * (b[axis] - a[axis]) - origin[axis]),
                ));
            }
        }
        for (ray, hit) in rays.iter().zip(cast_with(&gpu, &scene, &rays, "")) {
            assert_eq!(hit.candidates, 1, "{ray:?}");
        }
    }
}

#[test]
fn procedural_spheres_give_the_nearest_of_the_hits_that_are_generated() {
    const RADIUS: f32 = 0.2;
    let centre = |index: u32| [index % 7, index / 7 % 7, index / 49].map(|step| step as f32 - 3.0);
    let boxes: Vec<_> =
        (0..343).map(|index| [-RADIUS, RADIUS].map(|side| centre(index).map(|it| it + side))).collect();
    let gpu = query_gpu();
    let scene = alone(&gpu, &gpu.structure(&[gpu.boxes(&boxes)]));
    let at_candidate = format!(
        "int index = rayQueryGetIntersectionPrimitiveIndexEXT(query, false);
        vec3 offset = vec3(index % 7, index / 7 % 7, index / 49) - 3 - rayQueryGetIntersectionObjectRayOriginEXT(query, false);
        vec3 along = rayQueryGetIntersectionObjectRayDirectionEXT(query, false);
        float t = dot(offset, along) / dot(along, along);
        bool is_nearer = t < rayQueryGetIntersectionTEXT(query, true);
        if (t > 0 && is_nearer && distance(t * along, offset) < {RADIUS}) rayQueryGenerateIntersectionEXT(query, t);"
    );
    let (rays, mut hits) = (random_rays(&mut Rng::with_seed(5), 500, 3.0), 0);
    for (ray, hit) in rays.iter().zip(cast_with(&gpu, &scene, &rays, &at_candidate)) {
        let dot = |a: [f32; 3], b: [f32; 3]| {
            (0..3).map(|axis| f64::from(a[axis]) * f64::from(b[axis])).sum::<f64>()
        };
        let passes = (0..343).filter_map(|index| {
            let offset = array::from_fn(|axis| centre(index)[axis] - ray.origin[axis]);
            let t = dot(offset, ray.direction) / dot(ray.direction, ray.direction);
            let squared = dot(offset, offset) - t * dot(offset, ray.direction);
            (t > 0.0 && squared < f64::from(RADIUS * RADIUS)).then_some((t as f32, index))
        });
        let (t, index) = passes.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((FAR, 0));
        assert!(
            hit.indices[2] == index && (hit.t - t).abs() < 1e-3,
            "{ray:?} gives {hit:?}, not {index} at {t}"
        );
        hits += usize::from(t < FAR);
    }
    assert!(hits > 50);
}

#[test]
fn trees_ties_and_first_hits_are_the_same_under_every_setting() {
    let printed = under_every_setting(|| {
        let (gpu, mut random) = (query_gpu(), Rng::with_seed(6));
        // Each triangle stands twice, and there are enough of them for several workers to bin one range.
        let triangles = soup(&mut random, 18_000, 0.05).repeat(2);
        let mesh = gpu.structure(&[gpu.triangles(triangles.as_flattened(), &[])]);
        let scene = gpu.structure(&[gpu.instances(&[Instance::at(&mesh, [0.1; 3]); 2])]);
        let mut rays = random_rays(&mut random, 300, 1.0);
        rays.iter_mut().for_each(|ray| ray.flags = [0, FIRST_HIT, NO_OPAQUE][random.usize(..3)]);
        let mut hasher = DefaultHasher::new();
        (gpu.read::<u32>(mesh.buffer), bytemuck::cast_slice::<_, u32>(&cast(&gpu, &scene, &rays)))
            .hash(&mut hasher);
        print!("{}", hasher.finish());
    });
    assert!(printed.iter().all(|(_, hash)| *hash == printed[0].1), "{printed:?}");
}

#[test]
fn a_fragment_shader_keeps_an_array_of_queries_apart() {
    let gpu = query_gpu();
    let corner = [[0.0, 0.0, 0.0], [20.5, 0.0, 0.0], [0.0, 20.5, 0.0]];
    let mesh = gpu.structure(&[gpu.triangles(&corner, &[]).translucent()]);
    let place = |(custom_index, x)| Instance { custom_index, ..Instance::at(&mesh, [x, 0.0, 1.0]) };
    let scene = gpu.structure(&[gpu.instances(&[(50, 0.0), (150, 100.0), (250, 205.0)].map(place))]);
    let fragment = "
        layout(binding = 0) uniform accelerationStructureEXT scene;
        layout(location = 0) out vec4 color;
        void main() {
            rayQueryEXT queries[3];
            for (int i = 0; i < 3; i++) {
                vec3 origin = vec3(gl_FragCoord.x + 100 * i, gl_FragCoord.y, 0);
                rayQueryInitializeEXT(queries[i], scene, 0, 255, origin, 0, vec3(0, 0, 1), 9);
            }
            color = vec4(0, 0, 0, 1);
            for (int step = 0; step < 3; step++) {
                int i = (step + int(gl_FragCoord.x)) % 3;
                if (rayQueryProceedEXT(queries[i])) color[i] = rayQueryGetIntersectionInstanceCustomIndexEXT(queries[i], false) / 255.0;
            }
        }";
    let mut graphics = Graphics {
        sets: vec![gpu.set(&[Binding::structure(scene.handle)])],
        ..canvas::full_screen("void main() {}")
    };
    graphics.shaders[1] = Shader::with_rays(Stage::FRAGMENT, fragment);
    let target = gpu.target(&TargetOptions::new([32, 32]));
    let pipeline = gpu.graphics(&target, &graphics);
    gpu.run(|commands| {
        commands.pass(&target, || {
            commands.bind(&pipeline);
            commands.draw(0..3, 0..1);
        });
    });
    assert_picture(&gpu.download(&target.attachments[0], 0), 32, 0, |x, y| {
        let level = |left: u32, level: u8| if x >= left && x - left + y < 20 { level } else { 0 };
        [level(0, 50), level(0, 150), level(5, 250), 255]
    });
}

#[test]
fn a_hit_gives_the_vertices_of_its_triangle() {
    // The assembler may be older than the extension, so its capability and its instruction stand as numbers.
    let source = r#"
        OpCapability Shader
        OpCapability RayQueryKHR
        OpCapability !5391
        OpExtension "SPV_KHR_ray_query"
        OpExtension "SPV_KHR_ray_tracing_position_fetch"
        OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main "main" %scene %output
        OpExecutionMode %main LocalSize 1 1 1
        OpDecorate %scene DescriptorSet 0
        OpDecorate %scene Binding 0
        OpDecorate %output DescriptorSet 0
        OpDecorate %output Binding 1
        OpDecorate %triangle ArrayStride 16
        OpDecorate %block Block
        OpMemberDecorate %block 0 Offset 0
        %void = OpTypeVoid
        %function = OpTypeFunction %void
        %bool = OpTypeBool
        %uint = OpTypeInt 32 0
        %float = OpTypeFloat 32
        %vec3 = OpTypeVector %float 3
        %none = OpConstant %uint 0
        %committed = OpConstant %uint 1
        %three = OpConstant %uint 3
        %zero = OpConstant %float 0
        %nine = OpConstant %float 9
        %origin = OpConstantNull %vec3
        %direction = OpConstantComposite %vec3 %zero %zero %nine
        %triangle = OpTypeArray %vec3 %three
        %block = OpTypeStruct %triangle
        %block_pointer = OpTypePointer StorageBuffer %block
        %triangle_pointer = OpTypePointer StorageBuffer %triangle
        %output = OpVariable %block_pointer StorageBuffer
        %structure = OpTypeAccelerationStructureKHR
        %structure_pointer = OpTypePointer UniformConstant %structure
        %scene = OpVariable %structure_pointer UniformConstant
        %query_type = OpTypeRayQueryKHR
        %query_pointer = OpTypePointer Function %query_type
        %main = OpFunction %void None %function
        %entry = OpLabel
        %query = OpVariable %query_pointer Function
        %top = OpLoad %structure %scene
        OpRayQueryInitializeKHR %query %top %none %three %origin %zero %direction %nine
        %more = OpRayQueryProceedKHR %bool %query
        !0x000514dc %triangle %vertices %query %committed
        %place = OpAccessChain %triangle_pointer %output %none
        OpStore %place %vertices
        OpReturn
        OpFunctionEnd"#;
    let gpu = Gpu::new(ray_options(&[extensions::RAY_QUERY, extensions::RAY_POSITIONS]));
    let triangles =
        [7.0, 5.0, 2.0, 6.0, 8.0].map(|z| [[-1.0, -1.5, z], [3.0, -1.25, z + 0.25], [-1.75, 4.0, z + 0.5]]);
    let scene = alone(&gpu, &gpu.structure(&[gpu.triangles(triangles.as_flattened(), &[])]));
    let output = gpu.buffer(&[0_f32; 12]);
    let set = gpu.set(&[Binding::structure(scene.handle), Binding::storage(output)]);
    let pipeline = gpu.compute(Shader::assembly(vk::ShaderStageFlags::COMPUTE, "vulkan1.2", source), &[set]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([1; 3]);
    });
    assert_eq!(gpu.read::<[f32; 4]>(output), triangles[2].map(|[x, y, z]| [x, y, z, 0.0]));
}
