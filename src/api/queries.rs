//! The chapter "Queries".

use std::ffi::c_void;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use ash::vk;

use crate::api::Result;
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::command::{BufferRange, Command, QueryCopy};
use crate::resource::query::{QueryPool, ResultLayout};

handles!(vk::QueryPool => Arc<QueryPool>);

fn range(first: u32, count: u32) -> Range<u32> {
    first..first.saturating_add(count)
}

commands!(
    fn vkCreateQueryPool(
        device: vk::Device,
        info: *const vk::QueryPoolCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::QueryPool,
    ) -> Result {
        device.create(callbacks, Arc::new(QueryPool::new((*info).query_count)?), handle)
    }

    fn vkDestroyQueryPool(
        device: vk::Device,
        pool: vk::QueryPool,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, pool);
    }

    fn vkGetQueryPoolResults(
        device: vk::Device,
        pool: vk::QueryPool,
        first: u32,
        count: u32,
        size: usize,
        data: *mut c_void,
        stride: vk::DeviceSize,
        flags: vk::QueryResultFlags,
    ) -> Result {
        let (runtime, pool) = (&device.object().runtime, pool.object());
        runtime.status()?;
        if flags.contains(vk::QueryResultFlags::WAIT) {
            runtime.wait(Duration::MAX, || pool.are_available(range(first, count)))?;
        }
        let destination = BufferRange { address: data as u64, size: size as u64 };
        let write = |offset, bytes: &[u8]| destination.write(offset, bytes);
        let all_available = pool.write_results(range(first, count), ResultLayout { stride, flags }, write);
        if all_available { Ok(()) } else { Err(vk::Result::NOT_READY) }
    }

    fn vkCmdResetQueryPool(command_buffer: vk::CommandBuffer, pool: vk::QueryPool, first: u32, count: u32) {
        command_buffer.object_mut().record(Command::ResetQueries(pool.object().clone(), range(first, count)));
    }

    /// Every occlusion query is precise.
    fn vkCmdBeginQuery(
        command_buffer: vk::CommandBuffer,
        _pool: vk::QueryPool,
        _query: u32,
        _flags: vk::QueryControlFlags,
    ) {
        command_buffer.object_mut().record(Command::BeginOcclusionQuery);
    }

    fn vkCmdEndQuery(command_buffer: vk::CommandBuffer, pool: vk::QueryPool, query: u32) {
        command_buffer.object_mut().record(Command::EndOcclusionQuery(pool.object().clone(), query));
    }

    fn vkCmdWriteTimestamp(
        command_buffer: vk::CommandBuffer,
        _stage: vk::PipelineStageFlags,
        pool: vk::QueryPool,
        query: u32,
    ) {
        command_buffer.object_mut().record(Command::WriteTimestamp(pool.object().clone(), query));
    }

    fn vkCmdCopyQueryPoolResults(
        command_buffer: vk::CommandBuffer,
        pool: vk::QueryPool,
        first: u32,
        count: u32,
        buffer: vk::Buffer,
        offset: vk::DeviceSize,
        stride: vk::DeviceSize,
        flags: vk::QueryResultFlags,
    ) {
        let (pool, queries) = (pool.object().clone(), range(first, count));
        let copy = QueryCopy {
            destination: BufferRange::new(buffer.object(), offset),
            layout: ResultLayout { stride, flags },
        };
        command_buffer.object_mut().record_with(copy, |copy| Command::CopyQueryResults(pool, queries, copy));
    }
);
