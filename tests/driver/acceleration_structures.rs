//! Building, updating, copying and serialising acceleration structures, with good input and with bad.

use ash::vk::{self, CopyAccelerationStructureModeKHR as CopyMode};
use fastrand::Rng;
use harness::{Buffer, Gpu, Instance, Options, Structure, extensions, vulkan};

use crate::support::in_child;
use crate::support::rays::{
    FAR, Ray, Reference, Triangle, alone, cast, query_gpu, random_rays, ray_options, soup,
};

fn unvalidated_gpu() -> Gpu {
    Gpu::new(Options { validate: false, ..ray_options(&[extensions::RAY_QUERY]) })
}

fn mesh(gpu: &Gpu, triangles: &[Triangle]) -> Structure {
    gpu.structure(&[gpu.triangles(triangles.as_flattened(), &[])])
}

#[track_caller]
fn check(gpu: &Gpu, scene: &Structure, triangles: &[Triangle]) {
    let rays = random_rays(&mut Rng::with_seed(9), 300, 1.0);
    Reference::of(triangles).check(&rays, &cast(gpu, scene, &rays));
}

fn property(gpu: &Gpu, structure: &Structure, query_type: vk::QueryType) -> u64 {
    let info = vk::QueryPoolCreateInfo::default().query_type(query_type).query_count(1);
    let (pool, functions, mut value) =
        (gpu.own(vulkan!(gpu.create_query_pool(&info, None))), gpu.structure_functions(), [0]);
    gpu.run(|commands| {
        vulkan!(gpu.cmd_reset_query_pool(commands.handle, pool, 0, 1));
        vulkan!(functions.cmd_write_acceleration_structures_properties(
            commands.handle,
            &[structure.handle],
            query_type,
            pool,
            0
        ));
    });
    vulkan!(gpu.get_query_pool_results(pool, 0, &mut value, vk::QueryResultFlags::TYPE_64)).unwrap();
    value[0]
}

fn serialize(gpu: &Gpu, structure: &Structure) -> Vec<u8> {
    let size = property(gpu, structure, vk::QueryType::ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR);
    let (buffer, device_address) = aligned(gpu, &vec![0; size as usize]);
    let info = vk::CopyAccelerationStructureToMemoryInfoKHR::default()
        .src(structure.handle)
        .mode(CopyMode::SERIALIZE);
    let info = info.dst(vk::DeviceOrHostAddressKHR { device_address });
    gpu.run(|commands| {
        vulkan!(gpu.structure_functions().cmd_copy_acceleration_structure_to_memory(commands.handle, &info))
    });
    gpu.read(buffer)
}

fn deserialize(gpu: &Gpu, level: vk::AccelerationStructureTypeKHR, bytes: &[u8]) -> Structure {
    let structure = gpu.empty_structure(level, bytemuck::pod_read_unaligned(&bytes[40..48]));
    let info = vk::CopyMemoryToAccelerationStructureInfoKHR::default()
        .dst(structure.handle)
        .mode(CopyMode::DESERIALIZE);
    let info = info.src(vk::DeviceOrHostAddressConstKHR { device_address: aligned(gpu, bytes).1 });
    gpu.run(|commands| {
        vulkan!(gpu.structure_functions().cmd_copy_memory_to_acceleration_structure(commands.handle, &info))
    });
    structure
}

/// A buffer whose address suits a serialised structure.
fn aligned(gpu: &Gpu, bytes: &[u8]) -> (Buffer, u64) {
    let (buffer, address) = gpu.addressed(vk::BufferUsageFlags::ACCELERATION_STRUCTURE_STORAGE_KHR, bytes);
    assert_eq!(address % 256, 0);
    (buffer, address)
}

fn erase(gpu: &Gpu, structure: &Structure) {
    gpu.write(structure.buffer, &vec![0_u8; structure.buffer.size]);
}

#[test]
fn an_update_follows_the_geometry_in_place_and_into_another_structure() {
    let (gpu, mut random) = (query_gpu(), Rng::with_seed(1));
    let [before, moved, moved_again] = [(); 3].map(|()| soup(&mut random, 3000, 0.1));
    let geometry = gpu.triangles(before.as_flattened(), &[]);
    let [first, second] = [(); 2].map(|()| gpu.plan_build(&[geometry]));
    let instances = gpu.instances(&[Instance::at(&first.structure, [5.0; 3])]);
    let top = gpu.plan_build(&[instances]);
    gpu.run(|commands| commands.build(&first));
    gpu.run(|commands| commands.build(&top));
    for (triangles, build) in [(&moved, &first), (&moved_again, &second)] {
        gpu.write(geometry.buffer, triangles);
        gpu.write(instances.buffer, &Instance::at(&build.structure, [0.0; 3]).words());
        gpu.run(|commands| commands.build_from(build, first.structure.handle));
        gpu.run(|commands| commands.build_from(&top, top.structure.handle));
        check(&gpu, &top.structure, triangles);
    }
    check(&gpu, &alone(&gpu, &first.structure), &moved);
}

#[test]
fn a_compacted_copy_is_smaller_and_stands_alone() {
    let (gpu, triangles) = (query_gpu(), soup(&mut Rng::with_seed(2), 3000, 0.1));
    let original = mesh(&gpu, &triangles);
    let size = property(&gpu, &original, vk::QueryType::ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR);
    assert!(size < original.buffer.size as u64 && size < 52 * 3000, "{size} bytes");
    let copy = gpu.empty_structure(original.level, size);
    let info = vk::CopyAccelerationStructureInfoKHR::default()
        .src(original.handle)
        .dst(copy.handle)
        .mode(CopyMode::COMPACT);
    gpu.run(|commands| {
        vulkan!(gpu.structure_functions().cmd_copy_acceleration_structure(commands.handle, &info))
    });
    erase(&gpu, &original);
    check(&gpu, &alone(&gpu, &copy), &triangles);
}

#[test]
fn a_serialised_scene_comes_back_at_new_addresses() {
    let (gpu, triangles) = (query_gpu(), soup(&mut Rng::with_seed(3), 500, 0.2));
    let bottom = mesh(&gpu, &triangles);
    let top = alone(&gpu, &bottom);
    let (bottom_bytes, mut top_bytes) = (serialize(&gpu, &bottom), serialize(&gpu, &top));
    [bottom, top].iter().for_each(|structure| erase(&gpu, structure));
    assert_eq!(top_bytes[48..64], *bytemuck::bytes_of(&[1, bottom.address]));
    top_bytes[56..64].copy_from_slice(&deserialize(&gpu, bottom.level, &bottom_bytes).address.to_ne_bytes());
    check(&gpu, &deserialize(&gpu, top.level, &top_bytes), &triangles);
}

#[test]
fn a_structure_of_another_build_is_incompatible_and_comes_back_empty() {
    let printed = in_child(&[], || {
        let gpu = unvalidated_gpu();
        let bottom = mesh(&gpu, &soup(&mut Rng::with_seed(4), 100, 0.5));
        let mut bytes = serialize(&gpu, &bottom);
        let compatibility = |bytes: &[u8]| {
            let info =
                vk::AccelerationStructureVersionInfoKHR::default().version_data(bytes.first_chunk().unwrap());
            vulkan!(gpu.structure_functions().get_device_acceleration_structure_compatibility(&info))
        };
        assert_eq!(compatibility(&bytes), vk::AccelerationStructureCompatibilityKHR::COMPATIBLE);
        bytes[20] ^= 1;
        assert_eq!(compatibility(&bytes), vk::AccelerationStructureCompatibilityKHR::INCOMPATIBLE);
        let scene = alone(&gpu, &deserialize(&gpu, bottom.level, &bytes));
        assert!(
            cast(&gpu, &scene, &random_rays(&mut Rng::with_seed(4), 100, 1.0)).iter().all(|hit| hit.t == FAR)
        );
    });
    assert!(printed.stderr.contains("not serialised by this build"), "{}", printed.stderr);
}

#[test]
fn indices_narrow_formats_and_a_transform_give_the_same_triangles() {
    let (gpu, mut random) = (query_gpu(), Rng::with_seed(5));
    let vertices: Vec<[i16; 4]> = (0..60).map(|_| std::array::from_fn(|_| random.i16(-32767..))).collect();
    let indices: Vec<u16> = (0..90).map(|index| index / 3 + index % 3 * 11).collect();
    let rows = [[0.0, 0.5, 0.0, 0.25], [1.0, 0.0, 0.0, 0.0], [0.0, 0.0, -1.0, 0.125_f32]];
    let address = |bytes: &[u8]| vk::DeviceOrHostAddressConstKHR { device_address: aligned(&gpu, bytes).1 };
    let mut geometry = gpu.triangles(&[[0.0; 3]; 90], &[]);
    geometry.info.geometry.triangles = vk::AccelerationStructureGeometryTrianglesDataKHR::default()
        .vertex_format(vk::Format::R16G16B16A16_SNORM)
        .vertex_data(address(bytemuck::cast_slice(&vertices)))
        .vertex_stride(8)
        .max_vertex(59)
        .index_type(vk::IndexType::UINT16)
        .index_data(address(bytemuck::cast_slice(&indices)))
        .transform_data(address(bytemuck::bytes_of(&rows)));
    let place = |index: u16| {
        let [x, y, z, _] = vertices[usize::from(index)].map(|value| f32::from(value) / 32767.0);
        [0.5 * y + 0.25, x, 0.125 - z]
    };
    let triangles: Vec<_> =
        indices.as_chunks().0.iter().map(|corners: &[u16; 3]| corners.map(place)).collect();
    check(&gpu, &alone(&gpu, &gpu.structure(&[geometry])), &triangles);
}

#[test]
fn degenerate_huge_and_identical_triangles_leave_the_others_right() {
    let (gpu, good) = (unvalidated_gpu(), soup(&mut Rng::with_seed(6), 500, 0.2));
    let far = |scale: f32| [[scale, 0.0, 5.0], [scale, scale, 5.0], [scale, 0.0, scale]];
    let mut all = good.clone();
    all.extend([
        [[0.5; 3]; 3],
        [[0.0; 3], [0.5; 3], [0.5; 3]],
        [[f32::NAN; 3]; 3],
        far(f32::MAX),
        far(f32::INFINITY),
    ]);
    all.push([[0.0, f32::NAN, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]);
    // Each of these is so much farther than the last that the heuristic would split them off one by one.
    all.extend((0..2000).map(|step| far(1e4 * 1.04_f32.powi(step))));
    all.extend(vec![far(2e3); 1_000_000]);
    let scene = alone(&gpu, &mesh(&gpu, &all));
    check(&gpu, &scene, &good);
    let [hit] = cast(&gpu, &scene, &[Ray::new([1999.0, 100.0, 100.0], [1.0, 0.0, 0.0])])[..] else {
        unreachable!()
    };
    assert!(hit.t == 1.0 && hit.indices[2] >= 2506, "{hit:?}");
}

#[test]
fn instances_of_nothing_and_rays_that_are_not_finite_miss() {
    let (gpu, triangles) = (unvalidated_gpu(), soup(&mut Rng::with_seed(7), 500, 0.2));
    let good = Instance::at(&mesh(&gpu, &triangles), [0.0; 3]);
    let of = |structure| Instance { structure, ..good };
    let with = |value| Instance { rows: [[value; 4]; 3], ..good };
    let instances = [
        good,
        of(0),
        of(256),
        of(!255),
        of(good.structure + 4),
        with(0.0),
        with(f32::NAN),
        with(f32::INFINITY),
    ];
    let scene = gpu.structure(&[gpu.instances(&instances)]);
    check(&gpu, &scene, &triangles);
    let rays =
        [f32::NAN, f32::INFINITY].map(|bad| [Ray::new([bad; 3], [1.0; 3]), Ray::new([0.0; 3], [bad; 3])]);
    assert!(cast(&gpu, &scene, rays.as_flattened()).iter().all(|hit| hit.t == FAR));
}

#[test]
fn a_damaged_structure_is_traced_updated_and_copied_to_an_end() {
    let (gpu, mut random) = (unvalidated_gpu(), Rng::with_seed(8));
    let triangles = soup(&mut random, 600, 0.2);
    let bottom = gpu.plan_build(&[gpu.triangles(triangles.as_flattened(), &[])]);
    let top = gpu.plan_build(&[gpu.instances(&[Instance::at(&bottom.structure, [0.0; 3]); 20])]);
    let rebuild = || [&bottom, &top].map(|build| gpu.run(|commands| commands.build(build)));
    let rays: Vec<_> = random_rays(&mut random, 64, 1.0);
    for round in 0..60 {
        rebuild();
        let build = [&bottom, &top][round % 2];
        let mut words = gpu.read::<[u32; 2]>(build.structure.buffer);
        let (length, root) = (words[1][0] as usize / 2, words[2]);
        // The last words are links. Making them the root's gives cycles.
        for _ in 0..1 << (round % 9) {
            let place = if random.bool() { random.usize(..length) } else { length - 1 - random.usize(..60) };
            words[place] =
                [root, [random.u32(..), random.u32(..)], [random.u32(..), 0], [!0; 2]][random.usize(..4)];
        }
        gpu.write(build.structure.buffer, &words);
        assert!(cast(&gpu, &top.structure, &rays).iter().all(|hit| hit.t > 0.0 && hit.t <= FAR));
        let (copy, functions) =
            (gpu.empty_structure(build.structure.level, 8 * length as u64), gpu.structure_functions());
        let info =
            vk::CopyAccelerationStructureInfoKHR::default().src(build.structure.handle).dst(copy.handle);
        gpu.run(|commands| {
            commands.build_from(build, build.structure.handle);
            vulkan!(functions.cmd_copy_acceleration_structure(commands.handle, &info));
        });
    }
    rebuild();
    check(&gpu, &alone(&gpu, &bottom.structure), &triangles);
}
