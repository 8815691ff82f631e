//! The section "Pipeline Cache".

use std::ffi::c_void;

use ash::vk;

use crate::api::Result;
use crate::api::arguments::give_bytes;
use crate::api::entry::commands;
use crate::api::handle::{Parent, handles};
use crate::device::properties::{DEVICE_ID, PIPELINE_CACHE_UUID, VENDOR_ID};

/// Compiling is cheap, so a cache holds nothing. Its data is a header, and initial data is never read.
pub struct PipelineCache;

handles!(vk::PipelineCache => PipelineCache);

/// Builds a `VkPipelineCacheHeaderVersionOne`, which is little-endian on every machine.
fn cache_header() -> Vec<u8> {
    let size = size_of::<vk::PipelineCacheHeaderVersionOne>() as u32;
    let words = [size, vk::PipelineCacheHeaderVersion::ONE.as_raw() as u32, VENDOR_ID, DEVICE_ID];
    words.into_iter().flat_map(u32::to_le_bytes).chain(PIPELINE_CACHE_UUID).collect()
}

commands!(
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
        give_bytes(&cache_header(), size, data)
    }
);
