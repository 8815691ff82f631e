//! Acceleration structures, and ray tracing pipelines with their shader binding tables.

use ash::khr::{acceleration_structure, ray_tracing_pipeline};
use ash::vk::{self, BufferUsageFlags as Usage};
use bytemuck::Pod;

use crate::{Buffer, Commands, Gpu, Pipeline, Set, Shader, vulkan};

/// One geometry of a structure, and its number of primitives.
#[derive(Clone, Copy)]
pub struct Geometry {
    pub info: vk::AccelerationStructureGeometryKHR<'static>,
    pub count: u32,
    /// The buffer of the vertices, the boxes or the instances, which may be rewritten for an update.
    pub buffer: Buffer,
}

impl Geometry {
    /// Makes the geometry one whose hits are candidates. It starts as opaque.
    pub fn translucent(mut self) -> Self {
        self.info.flags = vk::GeometryFlagsKHR::NO_DUPLICATE_ANY_HIT_INVOCATION;
        self
    }
}

/// One instance of a bottom-level structure.
#[derive(Clone, Copy)]
pub struct Instance {
    pub rows: [[f32; 4]; 3],
    pub custom_index: u32,
    pub mask: u8,
    pub record_offset: u32,
    pub flags: vk::GeometryInstanceFlagsKHR,
    pub structure: u64,
}

impl Instance {
    /// Places a structure, with no rotation and visible to every ray.
    pub fn at(structure: &Structure, [x, y, z]: [f32; 3]) -> Self {
        let (rows, flags) =
            ([[1.0, 0.0, 0.0, x], [0.0, 1.0, 0.0, y], [0.0, 0.0, 1.0, z]], Default::default());
        Self { rows, custom_index: 0, mask: 0xff, record_offset: 0, flags, structure: structure.address }
    }

    /// The words of its `VkAccelerationStructureInstanceKHR`.
    pub fn words(&self) -> [u32; 16] {
        let mut words = [0; 16];
        words[..12].copy_from_slice(bytemuck::cast_slice(&self.rows));
        words[12] = self.custom_index | u32::from(self.mask) << 24;
        words[13] = self.record_offset | self.flags.as_raw() << 24;
        [words[14], words[15]] = bytemuck::cast(self.structure);
        words
    }
}

/// An acceleration structure, which has all of its buffer.
#[derive(Clone, Copy)]
pub struct Structure {
    pub handle: vk::AccelerationStructureKHR,
    pub buffer: Buffer,
    pub address: u64,
    pub level: vk::AccelerationStructureTypeKHR,
}

/// All that building or updating a structure takes.
pub struct Build {
    pub structure: Structure,
    geometries: Vec<vk::AccelerationStructureGeometryKHR<'static>>,
    ranges: Vec<vk::AccelerationStructureBuildRangeInfoKHR>,
    scratch: u64,
}

fn build_info<'a>(
    level: vk::AccelerationStructureTypeKHR,
    geometries: &'a [vk::AccelerationStructureGeometryKHR<'a>],
) -> vk::AccelerationStructureBuildGeometryInfoKHR<'a> {
    use vk::BuildAccelerationStructureFlagsKHR as Flags;
    let flags = Flags::ALLOW_UPDATE | Flags::ALLOW_COMPACTION | Flags::PREFER_FAST_TRACE;
    vk::AccelerationStructureBuildGeometryInfoKHR::default().ty(level).flags(flags).geometries(geometries)
}

/// The shaders of a ray tracing pipeline. Each has a record, whose data is one word: its index in its table.
#[derive(Clone, Default)]
pub struct RayShaders {
    pub generation: Vec<Shader>,
    pub miss: Vec<Shader>,
    /// The shaders of each hit group.
    pub hit: Vec<Vec<Shader>>,
    pub callable: Vec<Shader>,
    pub max_recursion: u32,
}

/// A ray tracing pipeline, with its ray generation, miss, hit and callable tables.
pub struct RayPipeline {
    pub pipeline: Pipeline,
    pub tables: [vk::StridedDeviceAddressRegionKHR; 4],
}

impl Gpu {
    pub fn structure_functions(&self) -> acceleration_structure::Device {
        acceleration_structure::Device::new(&self.instance, self)
    }

    pub fn ray_functions(&self) -> ray_tracing_pipeline::Device {
        ray_tracing_pipeline::Device::new(&self.instance, self)
    }

    /// A storage buffer that holds `data` and may be the input of a build, with its address. The device is of Vulkan 1.2.
    pub fn addressed<T: Pod>(&self, usage: Usage, data: &[T]) -> (Buffer, u64) {
        let input = Usage::ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_KHR;
        let buffer =
            self.buffer_for(usage | input | Usage::STORAGE_BUFFER | Usage::SHADER_DEVICE_ADDRESS, data);
        let info = vk::BufferDeviceAddressInfo::default().buffer(buffer.handle);
        (buffer, vulkan!(self.get_buffer_device_address(&info)))
    }

    fn geometry<T: Pod>(
        &self,
        (geometry_type, count): (vk::GeometryTypeKHR, usize),
        items: &[T],
        data: impl FnOnce(vk::DeviceOrHostAddressConstKHR) -> vk::AccelerationStructureGeometryDataKHR<'static>,
    ) -> Geometry {
        let (buffer, device_address) = self.addressed(Usage::empty(), items);
        let info = vk::AccelerationStructureGeometryKHR::default()
            .geometry_type(geometry_type)
            .geometry(data(vk::DeviceOrHostAddressConstKHR { device_address }))
            .flags(vk::GeometryFlagsKHR::OPAQUE);
        Geometry { info, count: count as u32, buffer }
    }

    /// Triangles, which take the vertices in order if there are no indices.
    pub fn triangles(&self, vertices: &[[f32; 3]], indices: &[u32]) -> Geometry {
        let mut data = vk::AccelerationStructureGeometryTrianglesDataKHR::default()
            .vertex_format(vk::Format::R32G32B32_SFLOAT)
            .vertex_stride(12)
            .max_vertex(vertices.len() as u32 - 1)
            .index_type(vk::IndexType::NONE_KHR);
        if !indices.is_empty() {
            data.index_type = vk::IndexType::UINT32;
            data.index_data.device_address = self.addressed(Usage::empty(), indices).1;
        }
        let count = if indices.is_empty() { vertices.len() } else { indices.len() } / 3;
        self.geometry((vk::GeometryTypeKHR::TRIANGLES, count), vertices, |address| {
            vk::AccelerationStructureGeometryDataKHR { triangles: data.vertex_data(address) }
        })
    }

    /// Procedural geometry. Each box is its low corner and its high one.
    pub fn boxes(&self, boxes: &[[[f32; 3]; 2]]) -> Geometry {
        self.geometry((vk::GeometryTypeKHR::AABBS, boxes.len()), boxes, |address| {
            let aabbs = vk::AccelerationStructureGeometryAabbsDataKHR::default().data(address).stride(24);
            vk::AccelerationStructureGeometryDataKHR { aabbs }
        })
    }

    pub fn instances(&self, instances: &[Instance]) -> Geometry {
        let words: Vec<_> = instances.iter().map(Instance::words).collect();
        self.geometry((vk::GeometryTypeKHR::INSTANCES, words.len()), &words, |address| {
            let instances = vk::AccelerationStructureGeometryInstancesDataKHR::default().data(address);
            vk::AccelerationStructureGeometryDataKHR { instances }
        })
    }

    /// A structure that has not been built.
    pub fn empty_structure(&self, level: vk::AccelerationStructureTypeKHR, size: u64) -> Structure {
        let functions = self.structure_functions();
        let (buffer, _) =
            self.addressed(Usage::ACCELERATION_STRUCTURE_STORAGE_KHR, &vec![0_u8; size as usize]);
        let info =
            vk::AccelerationStructureCreateInfoKHR::default().buffer(buffer.handle).size(size).ty(level);
        let handle = vulkan!(functions.create_acceleration_structure(&info, None)).unwrap();
        let info = vk::AccelerationStructureDeviceAddressInfoKHR::default().acceleration_structure(handle);
        let address = vulkan!(functions.get_acceleration_structure_device_address(&info));
        self.defer(move |_| vulkan!(functions.destroy_acceleration_structure(handle, None)));
        Structure { handle, buffer, address, level }
    }

    /// Makes the structure and the scratch memory for some geometries.
    pub fn plan_build(&self, given: &[Geometry]) -> Build {
        /// No device asks for a greater alignment of scratch memory.
        const ALIGNMENT: u64 = 256;
        let geometries: Vec<_> = given.iter().map(|geometry| geometry.info).collect();
        let counts: Vec<_> = given.iter().map(|geometry| geometry.count).collect();
        let level = match geometries[0].geometry_type {
            vk::GeometryTypeKHR::INSTANCES => vk::AccelerationStructureTypeKHR::TOP_LEVEL,
            _ => vk::AccelerationStructureTypeKHR::BOTTOM_LEVEL,
        };
        let (mut sizes, on_device) = (Default::default(), vk::AccelerationStructureBuildTypeKHR::DEVICE);
        let (functions, info) = (self.structure_functions(), build_info(level, &geometries));
        vulkan!(functions.get_acceleration_structure_build_sizes(on_device, &info, &counts, &mut sizes));
        let scratch_bytes = sizes.build_scratch_size.max(sizes.update_scratch_size) + ALIGNMENT;
        let (_, scratch) = self.addressed(Usage::empty(), &vec![0_u8; scratch_bytes as usize]);
        let range = |count| vk::AccelerationStructureBuildRangeInfoKHR::default().primitive_count(count);
        Build {
            structure: self.empty_structure(level, sizes.acceleration_structure_size),
            geometries,
            ranges: counts.into_iter().map(range).collect(),
            scratch: scratch.next_multiple_of(ALIGNMENT),
        }
    }

    /// Builds a structure, and waits for it.
    pub fn structure(&self, geometries: &[Geometry]) -> Structure {
        let build = self.plan_build(geometries);
        self.run(|commands| commands.build(&build));
        build.structure
    }

    pub fn ray_pipeline(&self, shaders: &RayShaders, sets: &[Set]) -> RayPipeline {
        self.ray_pipeline_with(shaders, sets, |info| self.create_ray_pipeline(&info))
    }

    pub fn create_ray_pipeline(&self, info: &vk::RayTracingPipelineCreateInfoKHR) -> vk::Pipeline {
        let (operation, cache) = Default::default();
        let created =
            vulkan!(self.ray_functions().create_ray_tracing_pipelines(operation, cache, &[*info], None));
        self.own(Ok(created.expect("cannot create a ray tracing pipeline")[0]))
    }

    /// The handles of a pipeline's first groups.
    pub fn group_handles(&self, pipeline: vk::Pipeline, count: usize) -> Vec<[u32; 8]> {
        let functions = self.ray_functions();
        let bytes =
            vulkan!(functions.get_ray_tracing_shader_group_handles(pipeline, 0, count as u32, 32 * count));
        bytes.unwrap().chunks(32).map(bytemuck::pod_read_unaligned).collect()
    }

    /// Lets `create` make the pipeline from its whole description, as it sees fit.
    pub fn ray_pipeline_with(
        &self,
        shaders: &RayShaders,
        sets: &[Set],
        create: impl FnOnce(vk::RayTracingPipelineCreateInfoKHR) -> vk::Pipeline,
    ) -> RayPipeline {
        let alone = |list: &[Shader]| list.iter().map(|shader| vec![shader.clone()]).collect::<Vec<_>>();
        let tables =
            [alone(&shaders.generation), alone(&shaders.miss), shaders.hit.clone(), alone(&shaders.callable)];
        let mut indices = 0..;
        let groups: Vec<_> =
            tables.iter().flatten().map(|group| describe_group(group, &mut indices)).collect();
        let stages = tables.concat().concat();
        let pipeline =
            self.pipeline(vk::PipelineBindPoint::RAY_TRACING_KHR, &stages, sets, |stages, layout| {
                let info = vk::RayTracingPipelineCreateInfoKHR::default()
                    .stages(stages)
                    .groups(&groups)
                    .layout(layout);
                Ok(create(info.max_pipeline_ray_recursion_depth(shaders.max_recursion.max(1))))
            });
        let pipeline = pipeline.expect("cannot create a shader module");
        let mut handles = self.group_handles(pipeline.handle, groups.len()).into_iter();
        let tables = tables.map(|table| {
            let records: Vec<_> =
                (0..table.len() as u32).zip(&mut handles).map(|(index, it)| [it, [index; 8]]).collect();
            let size = size_of_val(&records[..]) as u64;
            if size == 0 {
                return Default::default();
            }
            let (_, device_address) = self.addressed(Usage::SHADER_BINDING_TABLE_KHR, &records);
            vk::StridedDeviceAddressRegionKHR { device_address, stride: 64, size }
        });
        RayPipeline { pipeline, tables }
    }
}

/// Describes a group whose shaders have the next indices among the stages of their pipeline.
fn describe_group(
    shaders: &[Shader],
    indices: &mut impl Iterator<Item = u32>,
) -> vk::RayTracingShaderGroupCreateInfoKHR<'static> {
    use vk::{RayTracingShaderGroupTypeKHR as Type, SHADER_UNUSED_KHR as UNUSED, ShaderStageFlags as Stage};
    let none = vk::RayTracingShaderGroupCreateInfoKHR::default().ty(Type::TRIANGLES_HIT_GROUP);
    let none = none
        .general_shader(UNUSED)
        .closest_hit_shader(UNUSED)
        .any_hit_shader(UNUSED)
        .intersection_shader(UNUSED);
    shaders.iter().zip(indices).fold(none, |group, (shader, index)| match shader.stage {
        Stage::CLOSEST_HIT_KHR => group.closest_hit_shader(index),
        Stage::ANY_HIT_KHR => group.any_hit_shader(index),
        Stage::INTERSECTION_KHR => group.intersection_shader(index).ty(Type::PROCEDURAL_HIT_GROUP),
        _ => group.general_shader(index).ty(Type::GENERAL),
    })
}

impl Commands<'_> {
    pub fn build(&self, build: &Build) {
        self.build_from(build, vk::AccelerationStructureKHR::null());
    }

    /// Updates `source` into the build's structure, which may be the same one. With a null source, it builds anew.
    pub fn build_from(&self, build: &Build, source: vk::AccelerationStructureKHR) {
        use vk::BuildAccelerationStructureModeKHR as Mode;
        let info = build_info(build.structure.level, &build.geometries)
            .mode(if source == Default::default() { Mode::BUILD } else { Mode::UPDATE })
            .src_acceleration_structure(source)
            .dst_acceleration_structure(build.structure.handle)
            .scratch_data(vk::DeviceOrHostAddressKHR { device_address: build.scratch });
        let functions = self.gpu.structure_functions();
        vulkan!(functions.cmd_build_acceleration_structures(self.handle, &[info], &[&build.ranges]));
    }

    /// Binds a ray tracing pipeline, and launches it.
    pub fn trace(&self, RayPipeline { pipeline, tables }: &RayPipeline, [x, y, z]: [u32; 3]) {
        let [generation, miss, hit, callable] = tables;
        self.bind(pipeline);
        vulkan!(self.gpu.ray_functions().cmd_trace_rays(
            self.handle,
            generation,
            miss,
            hit,
            callable,
            x,
            y,
            z
        ));
    }
}
