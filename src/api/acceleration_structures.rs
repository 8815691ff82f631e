//! The chapter "Acceleration Structures".

use std::ffi::c_void;
use std::ops::Range;

use crate::api::Result;
use crate::api::arguments::{array, collect, try_collect};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::command::{Command, StructureCommand};
use crate::diagnostic::report;
use crate::format;
use crate::ray::{
    self, BuildRange, BuildSizes, GeometryData, GeometryInput, PrimitiveKind, StructureBuild, StructureCopy,
    StructureProperty, TriangleData,
};
use crate::registry::vk;
use crate::resource::BufferDescriptor;

/// A `VkAccelerationStructureKHR`, which is only a range of memory. Its buffer may get that memory later.
pub struct StructureObject {
    /// The buffer that `offset` counts from. If it is null, the offset is an address.
    buffer: vk::Buffer,
    offset: u64,
    size: u64,
}

handles!(vk::AccelerationStructureKHR => StructureObject);

type BuildInfo<'a> = vk::AccelerationStructureBuildGeometryInfoKHR<'a>;

/// Gives the addresses of a structure, which are none for a null handle.
unsafe fn range(structure: vk::AccelerationStructureKHR) -> Range<u64> {
    let Some(&StructureObject { buffer, offset, size }) = structure.optional() else { return 0..0 };
    let (address, size) = buffer.optional().map_or((offset, size), |buffer| buffer.range(offset, size));
    address..address.saturating_add(size)
}

/// Describes the structure at an address. Traversal checks the address, so a shader reads nothing else.
pub fn descriptor_at(address: u64) -> BufferDescriptor {
    BufferDescriptor { address, ..BufferDescriptor::default() }
}

pub unsafe fn descriptor(structure: vk::AccelerationStructureKHR) -> BufferDescriptor {
    descriptor_at(range(structure).start)
}

unsafe fn geometries<'a>(
    info: &BuildInfo<'a>,
) -> impl Iterator<Item = &'a vk::AccelerationStructureGeometryKHR<'a>> + use<'a> {
    let (list, pointers) = (info.p_geometries, info.pp_geometries);
    (0..info.geometry_count as usize)
        .map(move |index| if list.is_null() { &**pointers.add(index) } else { &*list.add(index) })
}

unsafe fn geometry_data(geometry: &vk::AccelerationStructureGeometryKHR<'_>) -> GeometryData {
    match geometry.geometry_type {
        vk::GeometryTypeKHR::AABBS => {
            let boxes = geometry.geometry.aabbs;
            GeometryData::Boxes { address: boxes.data.device_address, stride: boxes.stride }
        }
        vk::GeometryTypeKHR::INSTANCES => {
            let instances = geometry.geometry.instances;
            let are_pointers = instances.array_of_pointers != vk::FALSE;
            GeometryData::Instances { address: instances.data.device_address, are_pointers }
        }
        _ => {
            let triangles = geometry.geometry.triangles;
            GeometryData::Triangles(TriangleData {
                format: format::describe(triangles.vertex_format),
                vertices: triangles.vertex_data.device_address,
                stride: triangles.vertex_stride,
                max_vertex: triangles.max_vertex,
                indices: triangles.index_data.device_address,
                index_bytes: match triangles.index_type {
                    vk::IndexType::NONE_KHR => 0,
                    vk::IndexType::UINT8_KHR => 1,
                    vk::IndexType::UINT16 => 2,
                    _ => 4,
                },
                transform: triangles.transform_data.device_address,
            })
        }
    }
}

/// All the geometries of a structure have one type.
unsafe fn primitive_kind(info: &BuildInfo<'_>) -> PrimitiveKind {
    match geometries(info).next() {
        Some(first) => geometry_data(first).kind(),
        None if info.ty == vk::AccelerationStructureTypeKHR::TOP_LEVEL => PrimitiveKind::Instances,
        None => PrimitiveKind::Triangles,
    }
}

/// Reads one build. An indirect one has no `ranges`.
unsafe fn build(
    info: &BuildInfo<'_>,
    ranges: &[BuildRange],
    indirect: Option<(u64, u32)>,
) -> Result<StructureBuild> {
    let is_update = info.mode == vk::BuildAccelerationStructureModeKHR::UPDATE;
    Ok(StructureBuild {
        kind: primitive_kind(info),
        destination: range(info.dst_acceleration_structure),
        source: is_update.then(|| range(info.src_acceleration_structure).start),
        scratch: info.scratch_data.device_address,
        geometries: collect(geometries(info).enumerate().map(|(index, geometry)| GeometryInput {
            data: geometry_data(geometry),
            is_opaque: geometry.flags.contains(vk::GeometryFlagsKHR::OPAQUE),
            range: ranges.get(index).copied().unwrap_or_default(),
        }))?,
        indirect,
    })
}

unsafe fn record(command_buffer: vk::CommandBuffer, command: Result<StructureCommand>) {
    match command {
        Ok(command) => command_buffer.object_mut().record(Command::Structures(Box::new(command))),
        Err(error) => command_buffer.object_mut().fail(error),
    }
}

fn without_host_commands() -> Result {
    report!("the device does not have accelerationStructureHostCommands");
    Err(vk::Result::ERROR_FEATURE_NOT_PRESENT)
}

commands!(
    fn vkCreateAccelerationStructureKHR(
        device: vk::Device,
        info: *const vk::AccelerationStructureCreateInfoKHR<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::AccelerationStructureKHR,
    ) -> Result {
        let vk::AccelerationStructureCreateInfoKHR { buffer, offset, size, .. } = *info;
        device.create(callbacks, StructureObject { buffer, offset, size }, handle)
    }

    fn vkCreateAccelerationStructure2KHR(
        device: vk::Device,
        info: *const vk::AccelerationStructureCreateInfo2KHR<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::AccelerationStructureKHR,
    ) -> Result {
        let vk::DeviceAddressRangeKHR { address, size } = (*info).address_range;
        device.create(
            callbacks,
            StructureObject { buffer: vk::Buffer::null(), offset: address, size },
            handle,
        )
    }

    fn vkDestroyAccelerationStructureKHR(
        device: vk::Device,
        structure: vk::AccelerationStructureKHR,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, structure);
    }

    fn vkGetAccelerationStructureDeviceAddressKHR(
        _device: vk::Device,
        info: *const vk::AccelerationStructureDeviceAddressInfoKHR<'_>,
    ) -> vk::DeviceAddress {
        range((*info).acceleration_structure).start
    }

    /// The descriptor of a structure is its address, so its opaque data has no bytes.
    fn vkGetAccelerationStructureOpaqueCaptureDescriptorDataEXT(
        _device: vk::Device,
        _info: *const c_void,
        _data: *mut c_void,
    ) -> Result {
        Ok(())
    }

    fn vkGetAccelerationStructureBuildSizesKHR(
        _device: vk::Device,
        _build_type: vk::AccelerationStructureBuildTypeKHR,
        info: *const BuildInfo<'_>,
        max_primitive_counts: *const u32,
        output: *mut vk::AccelerationStructureBuildSizesInfoKHR<'_>,
    ) {
        let counts = array(max_primitive_counts, (*info).geometry_count);
        let sizes = BuildSizes::new(primitive_kind(&*info), counts.iter().copied().map(u64::from).sum());
        (*output).acceleration_structure_size = sizes.structure;
        (*output).build_scratch_size = sizes.scratch;
        (*output).update_scratch_size = sizes.update_scratch;
    }

    fn vkCmdBuildAccelerationStructuresKHR(
        command_buffer: vk::CommandBuffer,
        count: u32,
        infos: *const BuildInfo<'_>,
        ranges: *const *const BuildRange,
    ) {
        let pairs = array(infos, count).iter().zip(array(ranges, count));
        let builds = pairs.map(|(info, &ranges)| build(info, array(ranges, info.geometry_count), None));
        record(command_buffer, try_collect(builds).map(StructureCommand::Build));
    }

    fn vkCmdBuildAccelerationStructuresIndirectKHR(
        command_buffer: vk::CommandBuffer,
        count: u32,
        infos: *const BuildInfo<'_>,
        addresses: *const vk::DeviceAddress,
        strides: *const u32,
        _max_primitive_counts: *const *const u32,
    ) {
        let places = array(addresses, count).iter().copied().zip(array(strides, count).iter().copied());
        let builds =
            array(infos, count).iter().zip(places).map(|(info, place)| build(info, &[], Some(place)));
        record(command_buffer, try_collect(builds).map(StructureCommand::Build));
    }

    fn vkCmdCopyAccelerationStructureKHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CopyAccelerationStructureInfoKHR<'_>,
    ) {
        let copy =
            StructureCopy::Duplicate { source: range((*info).src).start, destination: range((*info).dst) };
        record(command_buffer, Ok(StructureCommand::Copy(copy)));
    }

    fn vkCmdCopyAccelerationStructureToMemoryKHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CopyAccelerationStructureToMemoryInfoKHR<'_>,
    ) {
        let (source, destination) = (range((*info).src).start, (*info).dst.device_address);
        record(command_buffer, Ok(StructureCommand::Copy(StructureCopy::Serialize { source, destination })));
    }

    fn vkCmdCopyMemoryToAccelerationStructureKHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CopyMemoryToAccelerationStructureInfoKHR<'_>,
    ) {
        let (source, destination) = ((*info).src.device_address, range((*info).dst));
        record(
            command_buffer,
            Ok(StructureCommand::Copy(StructureCopy::Deserialize { source, destination })),
        );
    }

    fn vkCmdWriteAccelerationStructuresPropertiesKHR(
        command_buffer: vk::CommandBuffer,
        count: u32,
        structures: *const vk::AccelerationStructureKHR,
        query_type: vk::QueryType,
        pool: vk::QueryPool,
        first_query: u32,
    ) {
        let property = match query_type {
            vk::QueryType::ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR => StructureProperty::SerializedSize,
            vk::QueryType::ACCELERATION_STRUCTURE_SERIALIZATION_BOTTOM_LEVEL_POINTERS_KHR => {
                StructureProperty::BottomLevelPointers
            }
            _ => StructureProperty::Size,
        };
        let addresses = collect(array(structures, count).iter().map(|&structure| range(structure).start));
        let pool = pool.object().clone();
        let command =
            |addresses| StructureCommand::WriteProperties { addresses, property, pool, first_query };
        record(command_buffer, addresses.map(command));
    }

    fn vkGetDeviceAccelerationStructureCompatibilityKHR(
        _device: vk::Device,
        info: *const vk::AccelerationStructureVersionInfoKHR<'_>,
        output: *mut vk::AccelerationStructureCompatibilityKHR,
    ) {
        output.write(match ray::is_compatible(&*(*info).p_version_data.cast()) {
            true => vk::AccelerationStructureCompatibilityKHR::COMPATIBLE,
            false => vk::AccelerationStructureCompatibilityKHR::INCOMPATIBLE,
        });
    }

    fn vkBuildAccelerationStructuresKHR(
        _device: vk::Device,
        _operation: vk::DeferredOperationKHR,
        _count: u32,
        _infos: *const c_void,
        _ranges: *const c_void,
    ) -> Result {
        without_host_commands()
    }

    fn vkCopyAccelerationStructureKHR(
        _device: vk::Device,
        _operation: vk::DeferredOperationKHR,
        _info: *const c_void,
    ) -> Result {
        without_host_commands()
    }

    fn vkCopyAccelerationStructureToMemoryKHR(
        _device: vk::Device,
        _operation: vk::DeferredOperationKHR,
        _info: *const c_void,
    ) -> Result {
        without_host_commands()
    }

    fn vkCopyMemoryToAccelerationStructureKHR(
        _device: vk::Device,
        _operation: vk::DeferredOperationKHR,
        _info: *const c_void,
    ) -> Result {
        without_host_commands()
    }

    fn vkWriteAccelerationStructuresPropertiesKHR(
        _device: vk::Device,
        _count: u32,
        _structures: *const vk::AccelerationStructureKHR,
        _query_type: vk::QueryType,
        _size: usize,
        _data: *mut c_void,
        _stride: usize,
    ) -> Result {
        without_host_commands()
    }
);
