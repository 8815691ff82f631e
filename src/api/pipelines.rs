//! The chapter "Pipelines".
//!
//! Machine code is made by the workers, at the latest when a draw or a dispatch executes. No creation waits for a compile,
//! then, and none gives `VK_PIPELINE_COMPILE_REQUIRED`.

use std::ffi::c_void;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::api::arguments::{array, try_collect};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::shaders::stage_code;
use crate::api::{Result, chain, mappings, pipeline_state};
use crate::command::{GraphicsPipeline, Pipeline};
use crate::device::Features;
use crate::device::limits::MAX_WORKGROUP_COUNT;
use crate::diagnostic::{about, report};
use crate::pipeline::stage_binary::StageBinary;
use crate::pipeline::state::Subsets;
use crate::pipeline::{Shader, ShaderCode};
use crate::registry::vk;
use crate::{compute, draw};

/// A `VkPipeline`.
pub struct PipelineObject {
    pub pipeline: Pipeline,
    /// The binary of each stage that the pipeline was created with, if it captures its data.
    pub binaries: Vec<Arc<StageBinary>>,
}

handles!(vk::Pipeline => PipelineObject);

type CreateFlags = vk::PipelineCreateFlags2KHR;

/// What the kinds of `Vk*PipelineCreateInfo` have in common.
pub trait CreateInfo {
    fn flags_and_chain(&self) -> (vk::PipelineCreateFlags, *const c_void);

    /// Yields the stages that the pipeline brings itself, and not through a library.
    unsafe fn stages(&self) -> impl Iterator<Item = &vk::PipelineShaderStageCreateInfo<'_>>;

    /// Makes the pipeline, given the code of each of its [stages](Self::stages).
    unsafe fn pipeline(&self, device: vk::Device, codes: Vec<ShaderCode<'_>>) -> Result<Pipeline>;

    unsafe fn wide_flags(&self) -> CreateFlags {
        let (flags, next) = self.flags_and_chain();
        chain::find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>(next)
            .map_or(CreateFlags::from_raw(flags.as_raw().into()), |info| info.flags)
    }

    /// Gives the code of each stage, which is in the pipeline's binaries if it is created from those.
    unsafe fn codes<'a>(&self) -> Result<Vec<ShaderCode<'a>>> {
        let binaries = chain::find::<vk::PipelineBinaryInfoKHR<'_>>(self.flags_and_chain().1)
            .map_or(&[][..], |info| array(info.p_pipeline_binaries, info.binary_count));
        try_collect(self.stages().enumerate().map(|(index, stage)| {
            match binaries.get(index).and_then(|binary| binary.optional()) {
                Some(binary) => binary.code(stage.stage),
                None if binaries.is_empty() => stage_code(stage),
                None => {
                    report!("a pipeline is given no binary for its {:?} stage", stage.stage);
                    Err(vk::Result::ERROR_UNKNOWN)
                }
            }
        }))
    }

    unsafe fn object(&self, device: vk::Device) -> Result<PipelineObject> {
        let (codes, is_captured) =
            (self.codes()?, self.wide_flags().contains(vk::PIPELINE_CREATE_2_CAPTURE_DATA_BIT_KHR));
        let captured = codes.iter().filter(|_| is_captured);
        let binaries = try_collect(captured.map(|code| StageBinary::new(code).map(Arc::new)))?;
        Ok(PipelineObject { pipeline: self.pipeline(device, codes)?, binaries })
    }
}

/// Gives the code of each stage of the pipeline whose description is in a chain.
pub unsafe fn codes<'a>(first: *const c_void) -> Result<Vec<ShaderCode<'a>>> {
    if let Some(rays) = chain::find::<vk::RayTracingPipelineCreateInfoKHR<'_>>(first) {
        return rays.codes();
    }
    match chain::find::<vk::ComputePipelineCreateInfo<'_>>(first) {
        Some(compute) => compute.codes(),
        None => {
            chain::find::<vk::GraphicsPipelineCreateInfo<'_>>(first).ok_or(vk::Result::ERROR_UNKNOWN)?.codes()
        }
    }
}

/// Reads the shader of one stage of a pipeline that has this layout.
pub unsafe fn shader(
    device: vk::Device,
    info: &impl CreateInfo,
    layout: vk::PipelineLayout,
    stage: &vk::PipelineShaderStageCreateInfo<'_>,
    code: &ShaderCode<'_>,
) -> Result<Arc<Shader>> {
    let (_, pipeline_chain) = info.flags_and_chain();
    let features = features(device, pipeline_chain, stage);
    let layout = match info.wide_flags().contains(vk::PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT) {
        true => &mappings::layout(&code.mappings)?,
        false => layout.object(),
    };
    // With binaries the module is ignored, and may have been destroyed.
    let has_binaries = chain::find::<vk::PipelineBinaryInfoKHR<'_>>(pipeline_chain)
        .is_some_and(|info| info.binary_count > 0);
    let name = if has_binaries { None } else { stage.module.name() };
    about(name, || device.object().compiler.shader(code, layout, &features))
}

impl CreateInfo for vk::ComputePipelineCreateInfo<'_> {
    fn flags_and_chain(&self) -> (vk::PipelineCreateFlags, *const c_void) {
        (self.flags, self.p_next)
    }

    unsafe fn stages(&self) -> impl Iterator<Item = &vk::PipelineShaderStageCreateInfo<'_>> {
        std::iter::once(&self.stage)
    }

    unsafe fn pipeline(&self, device: vk::Device, codes: Vec<ShaderCode<'_>>) -> Result<Pipeline> {
        let compiler = &device.object().compiler;
        let shader = shader(device, self, self.layout, &self.stage, &codes[0])?;
        if compiler.takes_guesses() {
            // Most grids are long in x.
            compiler.guess(&shader, compute::key(compiler, &shader, [MAX_WORKGROUP_COUNT, 1, 1]).into());
        }
        Ok(Pipeline::Compute(shader))
    }
}

impl CreateInfo for vk::GraphicsPipelineCreateInfo<'_> {
    fn flags_and_chain(&self) -> (vk::PipelineCreateFlags, *const c_void) {
        (self.flags, self.p_next)
    }

    /// If no shader belongs to the pipeline's own subsets, the array of stages is ignored.
    unsafe fn stages(&self) -> impl Iterator<Item = &vk::PipelineShaderStageCreateInfo<'_>> {
        let subsets = own_subsets(self);
        let has_shaders = subsets.intersects(Subsets::PRE_RASTERIZATION_SHADERS | Subsets::FRAGMENT_SHADER);
        array(self.p_stages, if has_shaders { self.stage_count } else { 0 }).iter().filter(move |each| {
            subsets.contains(match each.stage {
                vk::ShaderStageFlags::FRAGMENT => Subsets::FRAGMENT_SHADER,
                _ => Subsets::PRE_RASTERIZATION_SHADERS,
            })
        })
    }

    unsafe fn pipeline(&self, device: vk::Device, codes: Vec<ShaderCode<'_>>) -> Result<Pipeline> {
        let (flags, subsets) = (self.wide_flags(), own_subsets(self));
        let (compiler, mut pipeline) = (&device.object().compiler, GraphicsPipeline::default());
        for library in libraries(self) {
            if let Pipeline::Graphics(library) = &library.object().pipeline {
                pipeline.link(library);
            }
        }
        // Each shader keeps the layout that it was created with. A set's memory depends on no other set, so
        // independent sets need nothing more.
        for (stage, mut code) in self.stages().zip(codes) {
            if flags.contains(CreateFlags::VIEW_INDEX_FROM_DEVICE_INDEX) {
                code.take_view_index_from_device_index();
            }
            pipeline.shaders.set(stage.stage, Some(shader(device, self, self.layout, stage, &code)?));
        }
        pipeline_state::read(self, subsets, &mut pipeline);
        if !flags.contains(CreateFlags::LIBRARY) && compiler.takes_guesses() {
            let has_output =
                (subsets & pipeline.needed_subsets()).contains(Subsets::FRAGMENT_OUTPUT_INTERFACE);
            let formats = has_output.then(|| pipeline_state::attachment_formats(self));
            draw::guess_kernels(compiler, &pipeline, formats.as_ref());
        }
        Ok(Pipeline::Graphics(Arc::new(pipeline)))
    }
}

unsafe fn libraries<'a>(info: &vk::GraphicsPipelineCreateInfo<'_>) -> &'a [vk::Pipeline] {
    chain::find::<vk::PipelineLibraryCreateInfoKHR<'_>>(info.p_next)
        .map_or(&[][..], |info| array(info.p_libraries, info.library_count))
}

/// Gives the subsets that a graphics pipeline describes itself, and does not take from its libraries.
unsafe fn own_subsets(info: &vk::GraphicsPipelineCreateInfo<'_>) -> Subsets {
    match chain::find::<vk::GraphicsPipelineLibraryCreateInfoEXT<'_>>(info.p_next) {
        Some(library) => library.flags,
        None if info.wide_flags().contains(CreateFlags::LIBRARY) || !libraries(info).is_empty() => {
            Subsets::empty()
        }
        None => !Subsets::empty(),
    }
}

/// Gives the device's features, with the robustness that a stage or else its pipeline asks for. Only the exact bounds
/// of buffers are a choice: every other access is always as robust as it can be asked to be.
unsafe fn features(
    device: vk::Device,
    pipeline_chain: *const c_void,
    stage: &vk::PipelineShaderStageCreateInfo<'_>,
) -> Features {
    let mut features = device.object().runtime.features;
    let asked =
        chain::find::<vk::PipelineRobustnessCreateInfoEXT<'_>>(stage.p_next).or(chain::find(pipeline_chain));
    features.robust_buffer_access2 |= asked.is_some_and(|asked| {
        [asked.storage_buffers, asked.uniform_buffers]
            .contains(&vk::PipelineRobustnessBufferBehaviorEXT::ROBUST_BUFFER_ACCESS_2)
    });
    features
}

/// Gives the time that the whole pipeline took, and nothing for its stages.
unsafe fn give_creation_feedback(info: &vk::PipelineCreationFeedbackCreateInfo<'_>, duration: Duration) {
    info.p_pipeline_creation_feedback.write(vk::PipelineCreationFeedback {
        flags: vk::PipelineCreationFeedbackFlags::VALID,
        duration: duration.as_nanos() as u64,
    });
    for stage in 0..info.pipeline_stage_creation_feedback_count as usize {
        info.p_pipeline_stage_creation_feedbacks.add(stage).write(vk::PipelineCreationFeedback::default());
    }
}

/// Tries every pipeline, unless one asks otherwise. One that fails or is not tried gets a null handle, and the first
/// failure is the result.
pub unsafe fn create_all(
    device: vk::Device,
    infos: &[impl CreateInfo],
    callbacks: *const vk::AllocationCallbacks<'_>,
    handles: *mut vk::Pipeline,
) -> Result {
    handles.write_bytes(0, infos.len());
    let mut result = Ok(());
    for (index, info) in infos.iter().enumerate() {
        let (flags, (_, next), start) = (info.wide_flags(), info.flags_and_chain(), Instant::now());
        let created =
            info.object(device).and_then(|object| device.create(callbacks, object, handles.add(index)));
        if let Some(feedback) = chain::find(next) {
            give_creation_feedback(feedback, start.elapsed());
        }
        result = result.and(created);
        if created.is_err() && flags.contains(CreateFlags::EARLY_RETURN_ON_FAILURE) {
            break;
        }
    }
    device.object().queue.object().compile_guesses_soon();
    result
}

commands!(
    fn vkCreateGraphicsPipelines(
        device: vk::Device,
        _cache: vk::PipelineCache,
        count: u32,
        infos: *const vk::GraphicsPipelineCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handles: *mut vk::Pipeline,
    ) -> Result {
        create_all(device, array(infos, count), callbacks, handles)
    }

    fn vkCreateComputePipelines(
        device: vk::Device,
        _cache: vk::PipelineCache,
        count: u32,
        infos: *const vk::ComputePipelineCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handles: *mut vk::Pipeline,
    ) -> Result {
        create_all(device, array(infos, count), callbacks, handles)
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
        command_buffer.object_mut().bind_pipeline(&pipeline.object().pipeline);
    }
);
