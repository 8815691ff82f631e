//! The chapter "Ray Tracing", with the section "Ray Tracing Pipelines".

use std::ffi::c_void;
use std::sync::Arc;

use spirv::RayFlags;

use crate::api::Result;
use crate::api::arguments::{array, try_collect};
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::api::pipelines::{self, CreateInfo};
use crate::command::{Command, Pipeline, TableRegion, TraceRays, TraceSource};
use crate::device::limits::GROUP_HANDLE_BYTES;
use crate::pipeline::{RayPipeline, ShaderCode};
use crate::registry::vk;

type Region = vk::StridedDeviceAddressRegionKHR;

impl CreateInfo for vk::RayTracingPipelineCreateInfoKHR<'_> {
    fn flags_and_chain(&self) -> (vk::PipelineCreateFlags, *const c_void) {
        (self.flags, self.p_next)
    }

    unsafe fn stages(&self) -> impl Iterator<Item = &vk::PipelineShaderStageCreateInfo<'_>> {
        array(self.p_stages, self.stage_count).iter()
    }

    unsafe fn pipeline(&self, device: vk::Device, codes: Vec<ShaderCode<'_>>) -> Result<Pipeline> {
        let stages = self.stages().zip(&codes);
        let own = stages.map(|(stage, code)| pipelines::shader(device, self, self.layout, stage, code));
        let libraries =
            self.p_library_info.as_ref().map_or(&[][..], |info| array(info.p_libraries, info.library_count));
        let libraries = libraries.iter().filter_map(|library| match &library.object().pipeline {
            Pipeline::RayTracing(library) => Some(library),
            _ => None,
        });
        let shaders = try_collect(
            own.chain(libraries.clone().flat_map(|library| library.stages.iter().cloned().map(Ok))),
        )?;
        let mut pipeline = RayPipeline::default();
        for group in array(self.p_groups, self.group_count) {
            let indices = [
                group.general_shader,
                group.closest_hit_shader,
                group.any_hit_shader,
                group.intersection_shader,
            ];
            pipeline.add_group(indices.into_iter().filter_map(|index| shaders.get(index as usize)))?;
        }
        for library in libraries {
            pipeline.link(library)?;
        }
        pipeline.stages = shaders;
        for (flag, skipped) in [
            (vk::PipelineCreateFlags2KHR::RAY_TRACING_SKIP_TRIANGLES, RayFlags::SKIP_TRIANGLES_KHR),
            (vk::PipelineCreateFlags2KHR::RAY_TRACING_SKIP_AABBS, RayFlags::SKIP_AAB_BS_KHR),
        ] {
            pipeline.skipped |= if self.wide_flags().contains(flag) { skipped.bits() } else { 0 };
        }
        Ok(Pipeline::RayTracing(Arc::new(pipeline)))
    }
}

unsafe fn command(regions: [*const Region; 4], size: [u32; 3]) -> TraceRays {
    let [generation, miss, hit, callable] = regions.map(|region| {
        let Region { device_address: address, stride, size } = region.as_ref().copied().unwrap_or_default();
        TableRegion { address, size, stride }
    });
    TraceRays { generation: [generation.address, generation.size], miss, hit, callable, size, _pad: 0 }
}

unsafe fn record(command_buffer: vk::CommandBuffer, source: TraceSource) {
    command_buffer.object_mut().record_with(source, |source| Command::TraceRays(source));
}

commands!(
    fn vkCreateRayTracingPipelinesKHR(
        device: vk::Device,
        operation: vk::DeferredOperationKHR,
        _cache: vk::PipelineCache,
        count: u32,
        infos: *const vk::RayTracingPipelineCreateInfoKHR<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handles: *mut vk::Pipeline,
    ) -> Result {
        pipelines::create_all(device, array(infos, count), callbacks, handles)?;
        operation.optional().map_or(Ok(()), |()| Err(vk::Result::OPERATION_NOT_DEFERRED_KHR))
    }

    fn vkGetRayTracingShaderGroupHandlesKHR(
        _device: vk::Device,
        pipeline: vk::Pipeline,
        first: u32,
        count: u32,
        size: usize,
        data: *mut c_void,
    ) -> Result {
        const WORDS: usize = GROUP_HANDLE_BYTES as usize / size_of::<u64>();
        let Pipeline::RayTracing(pipeline) = &pipeline.object().pipeline else {
            return Err(vk::Result::ERROR_UNKNOWN);
        };
        let count = (count as usize).min(size / GROUP_HANDLE_BYTES as usize);
        for (index, &handle) in pipeline.handles().iter().skip(first as usize).take(count).enumerate() {
            let words = std::array::from_fn(|word| if word == 0 { handle } else { 0 });
            data.cast::<[u64; WORDS]>().add(index).write_unaligned(words);
        }
        Ok(())
    }

    /// The device does not have `rayTracingPipelineShaderGroupHandleCaptureReplay`, and such handles have no bytes.
    fn vkGetRayTracingCaptureReplayShaderGroupHandlesKHR(
        _device: vk::Device,
        _pipeline: vk::Pipeline,
        _first: u32,
        _count: u32,
        _size: usize,
        _data: *mut c_void,
    ) -> Result {
        Ok(())
    }

    /// The frames of shaders are the driver's own memory, which grows as they need it. So they take nothing of a pipeline's stack.
    fn vkGetRayTracingShaderGroupStackSizeKHR(
        _device: vk::Device,
        _pipeline: vk::Pipeline,
        _group: u32,
        _shader: vk::ShaderGroupShaderKHR,
    ) -> vk::DeviceSize {
        0
    }

    fn vkCmdSetRayTracingPipelineStackSizeKHR(_command_buffer: vk::CommandBuffer, _size: u32) {}

    fn vkCmdTraceRaysKHR(
        command_buffer: vk::CommandBuffer,
        generation: *const Region,
        miss: *const Region,
        hit: *const Region,
        callable: *const Region,
        width: u32,
        height: u32,
        depth: u32,
    ) {
        record(
            command_buffer,
            TraceSource::Direct(command([generation, miss, hit, callable], [width, height, depth])),
        );
    }

    fn vkCmdTraceRaysIndirectKHR(
        command_buffer: vk::CommandBuffer,
        generation: *const Region,
        miss: *const Region,
        hit: *const Region,
        callable: *const Region,
        address: vk::DeviceAddress,
    ) {
        let size =
            command_buffer.object().range(address, size_of::<vk::TraceRaysIndirectCommandKHR>() as u64);
        record(
            command_buffer,
            TraceSource::IndirectSize(command([generation, miss, hit, callable], [0; 3]), size),
        );
    }

    fn vkCmdTraceRaysIndirect2KHR(command_buffer: vk::CommandBuffer, address: vk::DeviceAddress) {
        let range = command_buffer.object().range(address, size_of::<TraceRays>() as u64);
        record(command_buffer, TraceSource::Indirect(range));
    }
);
