//! The section "Pipeline Binaries".

use std::ffi::c_void;
use std::sync::Arc;

use crate::api::arguments::array;
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, pipelines};
use crate::pipeline::stage_binary::{BinaryKey, StageBinary, key_of};
use crate::registry::vk;

handles!(vk::PipelineBinaryKHR => Arc<StageBinary>);

fn write_key(key: BinaryKey, output: &mut vk::PipelineBinaryKeyKHR<'_>) {
    output.key_size = key.len() as u32;
    output.key = std::array::from_fn(|index| key.get(index).copied().unwrap_or(0));
}

unsafe fn restore(
    key: &vk::PipelineBinaryKeyKHR<'_>,
    data: &vk::PipelineBinaryDataKHR,
) -> Result<Arc<StageBinary>> {
    let stored = if data.data_size == 0 {
        &[]
    } else {
        std::slice::from_raw_parts(data.p_data.cast(), data.data_size)
    };
    StageBinary::restore(key.key.get(..key.key_size as usize).unwrap_or_default(), stored).map(Arc::new)
}

commands!(
    /// Tries every binary. One that fails gets a null handle, and the first failure is the result.
    fn vkCreatePipelineBinariesKHR(
        device: vk::Device,
        info: *const vk::PipelineBinaryCreateInfoKHR<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        output: *mut vk::PipelineBinaryHandlesInfoKHR<'_>,
    ) -> Result {
        let (stored, pipeline, output) =
            ((*info).p_keys_and_data_info.as_ref(), (*info).pipeline.optional(), &mut *output);
        let total = match (stored, pipeline) {
            (Some(stored), _) => stored.binary_count,
            (None, Some(pipeline)) => pipeline.binaries.len() as u32,
            // There is no internal cache to find a description in.
            (None, None) => {
                output.pipeline_binary_count = 0;
                return Err(vk::PIPELINE_BINARY_MISSING_KHR);
            }
        };
        if output.p_pipeline_binaries.is_null() {
            output.pipeline_binary_count = total;
            return Ok(());
        }
        output.pipeline_binary_count = output.pipeline_binary_count.min(total);
        let mut result = Ok(());
        for index in 0..output.pipeline_binary_count as usize {
            let binary = match stored {
                Some(stored) => restore(
                    &array(stored.p_pipeline_binary_keys, total)[index],
                    &array(stored.p_pipeline_binary_data, total)[index],
                ),
                None => Ok((*info).pipeline.object().binaries[index].clone()),
            };
            let handle = output.p_pipeline_binaries.add(index);
            handle.write_bytes(0, 1);
            result = result.and(binary.and_then(|binary| device.create(callbacks, binary, handle)));
        }
        result.and(if output.pipeline_binary_count < total { Err(vk::Result::INCOMPLETE) } else { Ok(()) })
    }

    fn vkDestroyPipelineBinaryKHR(
        device: vk::Device,
        binary: vk::PipelineBinaryKHR,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, binary);
    }

    /// A pipeline's binaries hold nothing but the code of its stages, so nothing else enters its key.
    fn vkGetPipelineKeyKHR(
        _device: vk::Device,
        info: *const vk::PipelineCreateInfoKHR<'_>,
        output: *mut vk::PipelineBinaryKeyKHR<'_>,
    ) -> Result {
        let key = match info.as_ref() {
            Some(info) => key_of(&pipelines::codes(info.header.p_next.cast())?),
            None => key_of(&()),
        };
        write_key(key, &mut *output);
        Ok(())
    }

    fn vkGetPipelineBinaryDataKHR(
        _device: vk::Device,
        info: *const vk::PipelineBinaryDataInfoKHR<'_>,
        key: *mut vk::PipelineBinaryKeyKHR<'_>,
        size: *mut usize,
        data: *mut c_void,
    ) -> Result {
        let binary = (*info).pipeline_binary.object();
        let has_room = data.is_null() || *size >= binary.data().len();
        size.write(binary.data().len());
        if !has_room {
            return Err(vk::ERROR_NOT_ENOUGH_SPACE_KHR);
        }
        if !data.is_null() {
            data.cast::<u8>().copy_from(binary.data().as_ptr(), *size);
        }
        write_key(binary.key(), &mut *key);
        Ok(())
    }

    fn vkReleaseCapturedPipelineDataKHR(
        _device: vk::Device,
        info: *const vk::ReleaseCapturedPipelineDataInfoKHR<'_>,
        _callbacks: *const vk::AllocationCallbacks<'_>,
    ) -> Result {
        (*info).pipeline.object_mut().binaries = Vec::new();
        Ok(())
    }
);
