//! The section "Shader Objects".
//!
//! Stages are linked when a draw executes, whatever they were created with. A linked shader is therefore the same
//! as an unlinked one, and neither needs to know its next stage.

use std::ffi::c_void;
use std::sync::Arc;

use crate::api::arguments::{array, collect, give_bytes, optional_array};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, mappings, shaders};
use crate::command::{BindPoints, Command};
use crate::pipeline::{Shader, binary};
use crate::registry::vk;
use crate::resource::PipelineLayout;

pub struct ShaderObject {
    pub stage: vk::ShaderStageFlags,
    pub shader: Arc<Shader>,
    binary: Vec<u8>,
}

handles!(vk::ShaderEXT => ShaderObject);

unsafe fn shader_object(device: vk::Device, info: &vk::ShaderCreateInfoEXT<'_>) -> Result<ShaderObject> {
    let code = if info.code_type == vk::ShaderCodeTypeEXT::BINARY {
        let size = info.code_size;
        let bytes = if size == 0 { &[] } else { std::slice::from_raw_parts(info.p_code.cast(), size) };
        binary::open(bytes, info.stage)?
    } else {
        let words = shaders::words(info.p_code.cast(), info.code_size)?;
        shaders::code(info.stage, words.into(), info.p_name, info.p_specialization_info, info.p_next)?
    };
    let layout = if info.flags.contains(vk::SHADER_CREATE_DESCRIPTOR_HEAP_BIT_EXT) {
        mappings::layout(&code.mappings)?
    } else {
        let sets = array(info.p_set_layouts, info.set_layout_count).iter().map(|set| set.optional().cloned());
        Arc::new(PipelineLayout { sets: collect(sets)?, heaps: None })
    };
    let shader = device.object().compiler.shader(&code, &layout, &device.object().runtime.features)?;
    Ok(ShaderObject { stage: info.stage, shader, binary: binary::write(&code)? })
}

commands!(
    /// Tries every shader. One that fails gets a null handle, and the first failure is the result.
    fn vkCreateShadersEXT(
        device: vk::Device,
        count: u32,
        infos: *const vk::ShaderCreateInfoEXT<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handles: *mut vk::ShaderEXT,
    ) -> Result {
        handles.write_bytes(0, count as usize);
        let mut result = Ok(());
        for (index, info) in array(infos, count).iter().enumerate() {
            let object = shader_object(device, info);
            result =
                result.and(object.and_then(|object| device.create(callbacks, object, handles.add(index))));
        }
        result
    }

    fn vkDestroyShaderEXT(
        device: vk::Device,
        shader: vk::ShaderEXT,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, shader);
    }

    fn vkGetShaderBinaryDataEXT(
        _device: vk::Device,
        shader: vk::ShaderEXT,
        size: *mut usize,
        data: *mut c_void,
    ) -> Result {
        give_bytes(&shader.object().binary, size, data)
    }

    fn vkCmdBindShadersEXT(
        command_buffer: vk::CommandBuffer,
        count: u32,
        stages: *const vk::ShaderStageFlags,
        shaders: *const vk::ShaderEXT,
    ) {
        let shaders = optional_array(shaders, count);
        for (index, &stage) in array(stages, count).iter().enumerate() {
            let object = shaders.get(index).and_then(|shader| shader.optional());
            for bind_point in BindPoints::of_stages(stage).iter() {
                let shader = object.map(|object| object.shader.clone());
                command_buffer.object_mut().record(Command::BindShader { bind_point, stage, shader });
            }
        }
    }
);
