//! The chapter "Shaders": modules, and the stages that pipelines make of them.

use std::borrow::Cow;
use std::ffi::{CStr, c_char, c_void};

use ash::vk;

use crate::api::arguments::{array, collect, try_collect};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, chain, mappings};
use crate::pipeline::ShaderCode;

/// The words of a module. They are read when a pipeline names an entry point and its specialisation.
pub struct ShaderModule(Vec<u32>);

handles!(vk::ShaderModule => ShaderModule);

/// Copies SPIR-V that is `size` bytes long.
pub unsafe fn words(first: *const u32, size: usize) -> Result<Vec<u32>> {
    collect((0..size / size_of::<u32>()).map(|index| first.add(index).read_unaligned()))
}

/// Reads the ID and the bytes of each specialisation constant. One that lies outside the data keeps its default.
unsafe fn specialization(info: Option<&vk::SpecializationInfo<'_>>) -> Result<Vec<(u32, Vec<u8>)>> {
    let Some(info) = info.filter(|info| info.data_size > 0) else { return Ok(Vec::new()) };
    let data = std::slice::from_raw_parts(info.p_data.cast::<u8>(), info.data_size);
    try_collect(array(info.p_map_entries, info.map_entry_count).iter().filter_map(|entry| {
        let bytes = data.get(entry.offset as usize..)?.get(..entry.size)?;
        Some(collect(bytes.iter().copied()).map(|bytes| (entry.constant_id, bytes)))
    }))
}

pub unsafe fn code<'a>(
    stage: vk::ShaderStageFlags,
    words: Cow<'a, [u32]>,
    entry: *const c_char,
    constants: *const vk::SpecializationInfo<'_>,
    chain: *const c_void,
) -> Result<ShaderCode<'a>> {
    let entry = CStr::from_ptr(entry).to_string_lossy().into_owned();
    Ok(ShaderCode {
        stage,
        entry,
        specialization: specialization(constants.as_ref())?,
        words,
        mappings: mappings::read(chain)?,
    })
}

/// Finds the code of a pipeline's stage, which is in a module or else in the stage's own chain.
pub unsafe fn stage_code<'a>(info: &vk::PipelineShaderStageCreateInfo<'_>) -> Result<ShaderCode<'a>> {
    let words = match (info.module.optional(), chain::find::<vk::ShaderModuleCreateInfo<'_>>(info.p_next)) {
        (Some(module), _) => Cow::Borrowed(&module.0[..]),
        (None, Some(inline)) => Cow::Owned(words(inline.p_code, inline.code_size)?),
        (None, None) => Cow::default(),
    };
    code(info.stage, words, info.p_name, info.p_specialization_info, info.p_next)
}

commands!(
    fn vkCreateShaderModule(
        device: vk::Device,
        info: *const vk::ShaderModuleCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::ShaderModule,
    ) -> Result {
        device.create(callbacks, ShaderModule(words((*info).p_code, (*info).code_size)?), handle)
    }

    fn vkDestroyShaderModule(
        device: vk::Device,
        module: vk::ShaderModule,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, module);
    }
);
