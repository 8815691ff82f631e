//! The chapters "Shaders" and "Pipelines".

use std::ffi::{CStr, c_void};
use std::sync::Arc;

use ash::vk;

use crate::api::arguments::{array, collect, try_collect};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, pipeline_state};
use crate::command::{Command, GraphicsPipeline, Pipeline};
use crate::device::properties::{DEVICE_ID, PIPELINE_CACHE_UUID, VENDOR_ID};
use crate::device::with_default_float_mode;
use crate::pipeline::{Shader, Shaders};

/// The words of a module. They are read when a pipeline names an entry point and its specialisation.
pub struct ShaderModule(Vec<u32>);

/// Compiling is cheap, so a cache holds nothing. Its data is a header, and initial data is never read.
pub struct PipelineCache;

handles!(vk::ShaderModule => ShaderModule, vk::Pipeline => Pipeline, vk::PipelineCache => PipelineCache);

/// A `VkPipelineCacheHeaderVersionOne`, which is little-endian on every machine.
fn cache_header() -> Vec<u8> {
    let size = size_of::<vk::PipelineCacheHeaderVersionOne>() as u32;
    let words = [size, vk::PipelineCacheHeaderVersion::ONE.as_raw() as u32, VENDOR_ID, DEVICE_ID];
    words.into_iter().flat_map(u32::to_le_bytes).chain(PIPELINE_CACHE_UUID).collect()
}

/// The ID and the bytes of each constant. One that lies outside the data keeps its default.
unsafe fn specialization(info: Option<&vk::SpecializationInfo<'_>>) -> Result<Vec<(u32, Vec<u8>)>> {
    let Some(info) = info.filter(|info| info.data_size > 0) else { return Ok(Vec::new()) };
    let data = std::slice::from_raw_parts(info.p_data.cast::<u8>(), info.data_size);
    try_collect(array(info.p_map_entries, info.map_entry_count).iter().filter_map(|entry| {
        let bytes = data.get(entry.offset as usize..)?.get(..entry.size)?;
        Some(collect(bytes.iter().copied()).map(|bytes| (entry.constant_id, bytes)))
    }))
}

unsafe fn shader(
    info: &vk::PipelineShaderStageCreateInfo<'_>,
    layout: vk::PipelineLayout,
) -> Result<Arc<Shader>> {
    let entry = CStr::from_ptr(info.p_name).to_string_lossy();
    let specialization = specialization(info.p_specialization_info.as_ref())?;
    let (code, layout) = (&info.module.object().0, layout.object());
    with_default_float_mode(|| Shader::new(info.stage, code, &entry, &specialization, layout, &Default::default()))
}

unsafe fn graphics_pipeline(info: &vk::GraphicsPipelineCreateInfo<'_>) -> Result<Pipeline> {
    let stage = |stage| {
        let found = array(info.p_stages, info.stage_count).iter().find(|each| each.stage == stage);
        found.map(|found| shader(found, info.layout)).transpose()
    };
    let shaders = Shaders {
        vertex: stage(vk::ShaderStageFlags::VERTEX)?,
        tessellation_control: stage(vk::ShaderStageFlags::TESSELLATION_CONTROL)?,
        tessellation_evaluation: stage(vk::ShaderStageFlags::TESSELLATION_EVALUATION)?,
        geometry: stage(vk::ShaderStageFlags::GEOMETRY)?,
        fragment: stage(vk::ShaderStageFlags::FRAGMENT)?,
        ..Shaders::default()
    };
    let (state, dynamic) = pipeline_state::read(info, &shaders);
    Ok(Pipeline::Graphics(Arc::new(GraphicsPipeline { shaders, state, dynamic })))
}

/// Tries every pipeline. One that fails gets a null handle, and the first failure is the result.
unsafe fn create_all(
    device: vk::Device,
    pipelines: impl ExactSizeIterator<Item = Result<Pipeline>>,
    callbacks: *const vk::AllocationCallbacks<'_>,
    handles: *mut vk::Pipeline,
) -> Result {
    handles.write_bytes(0, pipelines.len());
    let mut result = Ok(());
    for (index, pipeline) in pipelines.enumerate() {
        result =
            result.and(pipeline.and_then(|pipeline| device.create(callbacks, pipeline, handles.add(index))));
    }
    result
}

commands!(
    fn vkCreateShaderModule(
        device: vk::Device,
        info: *const vk::ShaderModuleCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::ShaderModule,
    ) -> Result {
        let info = &*info;
        let words =
            (0..info.code_size / size_of::<u32>()).map(|index| info.p_code.add(index).read_unaligned());
        device.create(callbacks, ShaderModule(collect(words)?), handle)
    }

    fn vkDestroyShaderModule(
        device: vk::Device,
        module: vk::ShaderModule,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, module);
    }

    fn vkCreateGraphicsPipelines(
        device: vk::Device,
        _cache: vk::PipelineCache,
        count: u32,
        infos: *const vk::GraphicsPipelineCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handles: *mut vk::Pipeline,
    ) -> Result {
        create_all(device, array(infos, count).iter().map(|info| graphics_pipeline(info)), callbacks, handles)
    }

    fn vkCreateComputePipelines(
        device: vk::Device,
        _cache: vk::PipelineCache,
        count: u32,
        infos: *const vk::ComputePipelineCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handles: *mut vk::Pipeline,
    ) -> Result {
        let pipelines =
            array(infos, count).iter().map(|info| shader(&info.stage, info.layout).map(Pipeline::Compute));
        create_all(device, pipelines, callbacks, handles)
    }

    fn vkDestroyPipeline(
        device: vk::Device,
        pipeline: vk::Pipeline,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, pipeline);
    }

    fn vkCmdBindPipeline(
        command_buffer: vk::CommandBuffer,
        _bind_point: vk::PipelineBindPoint,
        pipeline: vk::Pipeline,
    ) {
        command_buffer.object_mut().record(Command::BindPipeline(pipeline.object().clone()));
    }

    fn vkCreatePipelineCache(
        device: vk::Device,
        _info: *const vk::PipelineCacheCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::PipelineCache,
    ) -> Result {
        device.create(callbacks, PipelineCache, handle)
    }

    fn vkDestroyPipelineCache(
        device: vk::Device,
        cache: vk::PipelineCache,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, cache);
    }

    fn vkMergePipelineCaches(
        _device: vk::Device,
        _destination: vk::PipelineCache,
        _count: u32,
        _sources: *const vk::PipelineCache,
    ) -> Result {
        Ok(())
    }

    fn vkGetPipelineCacheData(
        _device: vk::Device,
        _cache: vk::PipelineCache,
        size: *mut usize,
        data: *mut c_void,
    ) -> Result {
        let header = cache_header();
        if !data.is_null() {
            if *size < header.len() {
                size.write(0);
                return Err(vk::Result::INCOMPLETE);
            }
            data.cast::<u8>().copy_from(header.as_ptr(), header.len());
        }
        size.write(header.len());
        Ok(())
    }
);
