//! The chapter "Queries".

use std::ffi::c_void;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, addresses};
use crate::command::{BufferRange, Command, QueryCopy};
use crate::registry::vk;
use crate::resource::query::{QueryKind, QueryPool, ResultLayout};

handles!(vk::QueryPool => Arc<QueryPool>);

fn range(first: u32, count: u32) -> Range<u32> {
    first..first.saturating_add(count)
}

unsafe fn copy_results(
    command_buffer: vk::CommandBuffer,
    pool: vk::QueryPool,
    queries: Range<u32>,
    copy: QueryCopy,
) {
    let pool = pool.object().clone();
    command_buffer.object_mut().record_with(copy, |copy| Command::CopyQueryResults(pool, queries, copy));
}

commands!(
    fn vkCreateQueryPool(
        device: vk::Device,
        info: *const vk::QueryPoolCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::QueryPool,
    ) -> Result {
        let kind = QueryKind::new((*info).query_type, (*info).pipeline_statistics);
        device.create(callbacks, Arc::new(QueryPool::new(kind, (*info).query_count)?), handle)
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

    fn vkResetQueryPool(_device: vk::Device, pool: vk::QueryPool, first: u32, count: u32) {
        pool.object().reset(range(first, count));
    }

    fn vkCmdBeginQuery(
        command_buffer: vk::CommandBuffer,
        pool: vk::QueryPool,
        query: u32,
        flags: vk::QueryControlFlags,
    ) {
        vkCmdBeginQueryIndexedEXT(command_buffer, pool, query, flags, 0);
    }

    /// Every occlusion query is precise.
    fn vkCmdBeginQueryIndexedEXT(
        command_buffer: vk::CommandBuffer,
        pool: vk::QueryPool,
        query: u32,
        _flags: vk::QueryControlFlags,
        stream: u32,
    ) {
        command_buffer.object_mut().record(Command::BeginQuery {
            pool: pool.object().clone(),
            query,
            stream: stream as u8,
        });
    }

    fn vkCmdEndQuery(command_buffer: vk::CommandBuffer, pool: vk::QueryPool, query: u32) {
        vkCmdEndQueryIndexedEXT(command_buffer, pool, query, 0);
    }

    fn vkCmdEndQueryIndexedEXT(
        command_buffer: vk::CommandBuffer,
        pool: vk::QueryPool,
        query: u32,
        _stream: u32,
    ) {
        command_buffer.object_mut().record(Command::EndQuery(pool.object().clone(), query));
    }

    fn vkCmdWriteTimestamp(
        command_buffer: vk::CommandBuffer,
        _stage: vk::PipelineStageFlags,
        pool: vk::QueryPool,
        query: u32,
    ) {
        vkCmdWriteTimestamp2(command_buffer, vk::PipelineStageFlags2::ALL_COMMANDS, pool, query);
    }

    fn vkCmdWriteTimestamp2(
        command_buffer: vk::CommandBuffer,
        _stage: vk::PipelineStageFlags2,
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
        let destination = BufferRange::new(buffer.object(), offset);
        let copy = QueryCopy { destination, layout: ResultLayout { stride, flags } };
        copy_results(command_buffer, pool, range(first, count), copy);
    }

    fn vkCmdCopyQueryPoolResultsToMemoryKHR(
        command_buffer: vk::CommandBuffer,
        pool: vk::QueryPool,
        first: u32,
        count: u32,
        destination: *const vk::StridedDeviceAddressRangeKHR,
        _destination_flags: vk::AddressCommandFlagsKHR,
        flags: vk::QueryResultFlags,
    ) {
        let layout = ResultLayout { stride: (*destination).stride, flags };
        let copy = QueryCopy { destination: addresses::strided_range(command_buffer, &*destination), layout };
        copy_results(command_buffer, pool, range(first, count), copy);
    }
);
