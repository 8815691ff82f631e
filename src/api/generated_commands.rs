//! The chapter "Device-Generated Commands".

use std::sync::Arc;

use crate::api::Result;
use crate::api::arguments::{array, try_collect};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::command::generated::{CommandsLayout, ExecutionSet, ExecutionSetEntry, GeneratedCommands, Token};
use crate::command::{BindPoints, Command, DrawKind};
use crate::diagnostic::report;
use crate::registry::vk;
use crate::resource::DeviceMemory;

handles!(vk::IndirectCommandsLayoutEXT => Arc<CommandsLayout>, vk::IndirectExecutionSetEXT => Arc<ExecutionSet>);

unsafe fn token(info: &vk::IndirectCommandsLayoutTokenEXT<'_>) -> Result<(u32, Token)> {
    use vk::IndirectCommandsTokenTypeEXT as Type;
    let token = match info.ty {
        Type::EXECUTION_SET_EXT => Token::ExecutionSet(match *info.data.p_execution_set {
            it if it.ty == vk::IndirectExecutionSetInfoTypeEXT::PIPELINES_EXT => 1,
            it => it.shader_stages.as_raw().count_ones(),
        }),
        Type::PUSH_CONSTANT_EXT | Type::PUSH_DATA_EXT => {
            let vk::PushConstantRange { offset, size, .. } = (*info.data.p_push_constant).update_range;
            Token::PushConstants { offset, size }
        }
        Type::SEQUENCE_INDEX_EXT | Type::PUSH_DATA_SEQUENCE_INDEX_EXT => {
            Token::SequenceIndex((*info.data.p_push_constant).update_range.offset)
        }
        Type::INDEX_BUFFER_EXT => Token::IndexBuffer {
            has_dxgi_format: (*info.data.p_index_buffer).mode
                == vk::IndirectCommandsInputModeFlagsEXT::DXGI_INDEX_BUFFER_EXT,
        },
        Type::VERTEX_BUFFER_EXT => Token::VertexBuffer((*info.data.p_vertex_buffer).vertex_binding_unit),
        Type::DRAW_EXT => Token::Draw(DrawKind::Plain),
        Type::DRAW_INDEXED_EXT => Token::Draw(DrawKind::Indexed),
        Type::DRAW_MESH_TASKS_EXT => Token::Draw(DrawKind::Mesh),
        Type::DRAW_MESH_TASKS_NV_EXT => Token::Draw(DrawKind::MeshRow),
        Type::DRAW_COUNT_EXT => Token::DrawCount(DrawKind::Plain),
        Type::DRAW_INDEXED_COUNT_EXT => Token::DrawCount(DrawKind::Indexed),
        Type::DRAW_MESH_TASKS_COUNT_EXT => Token::DrawCount(DrawKind::Mesh),
        Type::DRAW_MESH_TASKS_COUNT_NV_EXT => Token::DrawCount(DrawKind::MeshRow),
        Type::DISPATCH_EXT => Token::Dispatch,
        Type::TRACE_RAYS2_EXT => Token::TraceRays,
        Type(number) => {
            report!("the device cannot generate commands from tokens of type {number}");
            return Err(vk::Result::ERROR_UNKNOWN);
        }
    };
    Ok((info.offset, token))
}

unsafe fn of_pipeline(pipeline: vk::Pipeline) -> ExecutionSetEntry {
    ExecutionSetEntry::Pipeline(pipeline.object().pipeline.clone())
}

unsafe fn of_shader(shader: vk::ShaderEXT) -> ExecutionSetEntry {
    ExecutionSetEntry::Shader(shader.object().stage, shader.object().shader.clone())
}

/// An update cannot return an error, so one that fails loses the device.
unsafe fn update(
    device: vk::Device,
    set: vk::IndirectExecutionSetEXT,
    mut writes: impl Iterator<Item = (u32, ExecutionSetEntry)>,
) {
    if writes.try_for_each(|(index, entry)| set.object().write(index, entry)).is_err() {
        device.object().runtime.lose("there is no memory for an indirect execution set");
    }
}

commands!(
    fn vkCreateIndirectCommandsLayoutEXT(
        device: vk::Device,
        info: *const vk::IndirectCommandsLayoutCreateInfoEXT<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::IndirectCommandsLayoutEXT,
    ) -> Result {
        let layout = CommandsLayout {
            tokens: try_collect(array((*info).p_tokens, (*info).token_count).iter().map(|each| token(each)))?,
            stride: (*info).indirect_stride,
            bind_points: BindPoints::of_stages((*info).shader_stages),
        };
        device.create(callbacks, Arc::new(layout), handle)
    }

    fn vkDestroyIndirectCommandsLayoutEXT(
        device: vk::Device,
        layout: vk::IndirectCommandsLayoutEXT,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, layout);
    }

    fn vkCreateIndirectExecutionSetEXT(
        device: vk::Device,
        info: *const vk::IndirectExecutionSetCreateInfoEXT<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::IndirectExecutionSetEXT,
    ) -> Result {
        let set = ExecutionSet::default();
        if (*info).ty == vk::IndirectExecutionSetInfoTypeEXT::PIPELINES_EXT {
            set.write(0, of_pipeline((*(*info).info.p_pipeline_info).initial_pipeline))?;
        } else {
            let shaders = &*(*info).info.p_shader_info;
            for (&shader, index) in array(shaders.p_initial_shaders, shaders.shader_count).iter().zip(0..) {
                set.write(index, of_shader(shader))?;
            }
        }
        device.create(callbacks, Arc::new(set), handle)
    }

    fn vkDestroyIndirectExecutionSetEXT(
        device: vk::Device,
        set: vk::IndirectExecutionSetEXT,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, set);
    }

    fn vkUpdateIndirectExecutionSetPipelineEXT(
        device: vk::Device,
        set: vk::IndirectExecutionSetEXT,
        count: u32,
        writes: *const vk::WriteIndirectExecutionSetPipelineEXT<'_>,
    ) {
        update(
            device,
            set,
            array(writes, count).iter().map(|write| (write.index, of_pipeline(write.pipeline))),
        );
    }

    fn vkUpdateIndirectExecutionSetShaderEXT(
        device: vk::Device,
        set: vk::IndirectExecutionSetEXT,
        count: u32,
        writes: *const vk::WriteIndirectExecutionSetShaderEXT<'_>,
    ) {
        update(device, set, array(writes, count).iter().map(|write| (write.index, of_shader(write.shader))));
    }

    /// Sequences are decoded as they execute, so they need no memory to be preprocessed in.
    fn vkGetGeneratedCommandsMemoryRequirementsEXT(
        _device: vk::Device,
        _info: *const vk::GeneratedCommandsMemoryRequirementsInfoEXT<'_>,
        output: *mut vk::MemoryRequirements2<'_>,
    ) {
        (*output).memory_requirements = DeviceMemory::requirements(0);
    }

    /// The specification lets this step be skipped where it needs no memory.
    fn vkCmdPreprocessGeneratedCommandsEXT(
        _command_buffer: vk::CommandBuffer,
        _info: *const vk::GeneratedCommandsInfoEXT<'_>,
        _state: vk::CommandBuffer,
    ) {
    }

    fn vkCmdExecuteGeneratedCommandsEXT(
        command_buffer: vk::CommandBuffer,
        _is_preprocessed: vk::Bool32,
        info: *const vk::GeneratedCommandsInfoEXT<'_>,
    ) {
        let (command_buffer, info) = (command_buffer.object_mut(), &*info);
        let commands = GeneratedCommands {
            layout: info.indirect_commands_layout.object().clone(),
            execution_set: info.indirect_execution_set.optional().cloned(),
            space: command_buffer.address_space().clone(),
            sequences: command_buffer.range(info.indirect_address, info.indirect_address_size),
            count: (info.sequence_count_address != 0)
                .then(|| command_buffer.range(info.sequence_count_address, 4)),
            max_sequences: info.max_sequence_count,
            max_draws: info.max_draw_count,
        };
        command_buffer.record(Command::ExecuteGenerated(Box::new(commands)));
    }
);
