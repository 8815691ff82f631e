//! The chapter "Pipelines".
//!
//! Machine code is made by the workers, at the latest when a draw or a dispatch executes. No creation waits for a compile,
//! then, and none gives `VK_PIPELINE_COMPILE_REQUIRED`.

use std::ffi::c_void;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ash::vk;

use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::shaders::stage_code;
use crate::api::{Result, chain, pipeline_state};
use crate::command::{GraphicsPipeline, Pipeline};
use crate::device::Features;
use crate::device::limits::MAX_WORKGROUP_COUNT;
use crate::diagnostic::about;
use crate::pipeline::state::Subsets;
use crate::{compute, draw};

handles!(vk::Pipeline => Pipeline);

type CreateFlags = vk::PipelineCreateFlags2KHR;

/// What the kinds of `Vk*PipelineCreateInfo` have in common.
trait CreateInfo {
    fn flags_and_chain(&self) -> (vk::PipelineCreateFlags, *const c_void);

    unsafe fn pipeline(&self, device: vk::Device, flags: CreateFlags) -> Result<Pipeline>;
}

impl CreateInfo for vk::ComputePipelineCreateInfo<'_> {
    fn flags_and_chain(&self) -> (vk::PipelineCreateFlags, *const c_void) {
        (self.flags, self.p_next)
    }

    unsafe fn pipeline(&self, device: vk::Device, _flags: CreateFlags) -> Result<Pipeline> {
        let (features, code) = (features(device, self.p_next, &self.stage), stage_code(&self.stage)?);
        let compiler = &device.object().compiler;
        let shader =
            about(self.stage.module.name(), || compiler.shader(&code, self.layout.object(), &features))?;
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

    unsafe fn pipeline(&self, device: vk::Device, flags: CreateFlags) -> Result<Pipeline> {
        let libraries = chain::find::<vk::PipelineLibraryCreateInfoKHR<'_>>(self.p_next)
            .map_or(&[][..], |info| array(info.p_libraries, info.library_count));
        let subsets = match chain::find::<vk::GraphicsPipelineLibraryCreateInfoEXT<'_>>(self.p_next) {
            Some(library) => library.flags,
            None if flags.contains(CreateFlags::LIBRARY) || !libraries.is_empty() => Subsets::empty(),
            None => !Subsets::empty(),
        };

        let (compiler, mut pipeline) = (&device.object().compiler, GraphicsPipeline::default());
        for library in libraries {
            if let Pipeline::Graphics(library) = library.object() {
                pipeline.link(library);
            }
        }
        // Each shader keeps the layout that it was created with. A set's memory depends on no other set, so
        // independent sets need nothing more.
        for stage in stages(self, subsets) {
            let mut code = stage_code(stage)?;
            if flags.contains(CreateFlags::VIEW_INDEX_FROM_DEVICE_INDEX) {
                code.take_view_index_from_device_index();
            }
            let features = features(device, self.p_next, stage);
            let shader =
                about(stage.module.name(), || compiler.shader(&code, self.layout.object(), &features))?;
            pipeline.shaders.set(stage.stage, Some(shader));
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

/// Picks the stages that belong to `subsets`. If no shader does, the array is ignored.
unsafe fn stages<'a>(
    info: &vk::GraphicsPipelineCreateInfo<'a>,
    subsets: Subsets,
) -> impl Iterator<Item = &'a vk::PipelineShaderStageCreateInfo<'a>> + use<'a> {
    let has_shaders = subsets.intersects(Subsets::PRE_RASTERIZATION_SHADERS | Subsets::FRAGMENT_SHADER);
    array(info.p_stages, if has_shaders { info.stage_count } else { 0 }).iter().filter(move |each| {
        subsets.contains(match each.stage {
            vk::ShaderStageFlags::FRAGMENT => Subsets::FRAGMENT_SHADER,
            _ => Subsets::PRE_RASTERIZATION_SHADERS,
        })
    })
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
unsafe fn create_all(
    device: vk::Device,
    infos: &[impl CreateInfo],
    callbacks: *const vk::AllocationCallbacks<'_>,
    handles: *mut vk::Pipeline,
) -> Result {
    handles.write_bytes(0, infos.len());
    let mut result = Ok(());
    for (index, info) in infos.iter().enumerate() {
        let (flags, next) = info.flags_and_chain();
        let flags = chain::find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>(next)
            .map_or(CreateFlags::from_raw(flags.as_raw().into()), |info| info.flags);
        let start = Instant::now();
        let created = (info.pipeline(device, flags))
            .and_then(|pipeline| device.create(callbacks, pipeline, handles.add(index)));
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
        command_buffer.object_mut().bind_pipeline(pipeline.object());
    }
);
