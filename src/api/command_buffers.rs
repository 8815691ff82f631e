//! The chapter "Command Buffers".

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::api::arguments::{array, collect, optional_array, reserve, try_collect};
use crate::api::entry::commands;
use crate::api::handle::{Handle, HostAllocator, Parent, handles};
use crate::api::{Result, chain, debugging, descriptor_heaps};
use crate::command::{CommandBuffer, Recording};
use crate::diagnostic::{self, report};
use crate::queue::Batch;
use crate::registry::vk;
use crate::resource::{AddressSpace, DescriptorHeap};

/// A command pool owns its command buffers. Each of them owns the memory of its commands.
pub struct CommandPool {
    allocator: HostAllocator,
    address_space: Arc<AddressSpace>,
    buffers: FxHashSet<vk::CommandBuffer>,
    /// Command buffers that were freed. New ones take over their memory, because the system's fresh pages cost more
    /// than recording does.
    freed: Vec<CommandBuffer>,
}

const MAX_FREED: usize = 4;

handles!(vk::CommandPool => CommandPool, vk::CommandBuffer => CommandBuffer);

impl CommandPool {
    unsafe fn allocate(&mut self, level: vk::CommandBufferLevel) -> Result<vk::CommandBuffer> {
        self.buffers.try_reserve(1).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        let buffer: vk::CommandBuffer = self
            .allocator
            .create(self.freed.pop().unwrap_or_else(|| CommandBuffer::new(&self.address_space)))?;
        self.buffers.insert(buffer);
        buffer.object_mut().is_secondary = level == vk::CommandBufferLevel::SECONDARY;
        Ok(buffer)
    }

    unsafe fn free(&mut self, buffers: &[vk::CommandBuffer]) {
        for buffer in buffers {
            if self.buffers.remove(buffer) {
                if self.freed.len() < MAX_FREED && self.freed.try_reserve(1).is_ok() {
                    buffer.object_mut().reset();
                    self.freed.push(std::mem::replace(
                        buffer.object_mut(),
                        CommandBuffer::new(&self.address_space),
                    ));
                }
                self.allocator.destroy(*buffer);
            }
        }
    }
}

impl Drop for CommandPool {
    fn drop(&mut self) {
        self.buffers.drain().for_each(|buffer| unsafe { self.allocator.destroy(buffer) });
    }
}

unsafe fn reset(command_buffer: vk::CommandBuffer, release_resources: bool) {
    if release_resources {
        command_buffer.object_mut().release();
    } else {
        command_buffer.object_mut().reset();
    }
}

unsafe fn executable(command_buffer: &vk::CommandBuffer) -> Result<Arc<Recording>> {
    command_buffer.object().executable().ok_or_else(|| {
        diagnostic::about(command_buffer.name(), || {
            report!("a command buffer is used before vkEndCommandBuffer has succeeded on it");
        });
        vk::Result::ERROR_UNKNOWN
    })
}

unsafe fn batch(info: &vk::SubmitInfo<'_>) -> Result<Batch> {
    let values = chain::find::<vk::TimelineSemaphoreSubmitInfo<'_>>(info.p_next).copied().unwrap_or_default();
    // The values may be left out where every semaphore is binary.
    let padded =
        |first, count| optional_array::<u64>(first, count).iter().copied().chain(std::iter::repeat(0));
    let waits = array(info.p_wait_semaphores, info.wait_semaphore_count)
        .iter()
        .zip(padded(values.p_wait_semaphore_values, values.wait_semaphore_value_count));
    let command_buffers = array(info.p_command_buffers, info.command_buffer_count);
    let signals = array(info.p_signal_semaphores, info.signal_semaphore_count)
        .iter()
        .zip(padded(values.p_signal_semaphore_values, values.signal_semaphore_value_count));
    Ok(Batch {
        waits: collect(waits.map(|(semaphore, value)| semaphore.object().wait_point(value)))?,
        command_buffers: try_collect(command_buffers.iter().map(|buffer| executable(buffer)))?,
        names: debugging::names(command_buffers.iter().copied()),
        job: None,
        signals: collect(signals.map(|(semaphore, value)| semaphore.object().signal_point(value)))?,
    })
}

unsafe fn batch2(info: &vk::SubmitInfo2<'_>) -> Result<Batch> {
    let waits = array(info.p_wait_semaphore_infos, info.wait_semaphore_info_count);
    let command_buffers = array(info.p_command_buffer_infos, info.command_buffer_info_count);
    let signals = array(info.p_signal_semaphore_infos, info.signal_semaphore_info_count);
    Ok(Batch {
        waits: collect(waits.iter().map(|wait| wait.semaphore.object().wait_point(wait.value)))?,
        command_buffers: try_collect(command_buffers.iter().map(|each| executable(&each.command_buffer)))?,
        names: debugging::names(command_buffers.iter().map(|each| each.command_buffer)),
        job: None,
        signals: collect(signals.iter().map(|signal| signal.semaphore.object().signal_point(signal.value)))?,
    })
}

pub(super) unsafe fn submit(
    queue: vk::Queue,
    batches: impl Iterator<Item = Result<Batch>>,
    fence: vk::Fence,
) -> Result {
    let mut batches = try_collect(batches)?;
    if let Some(fence) = fence.optional() {
        match batches.last_mut() {
            Some(Batch { signals, .. }) => {
                reserve(signals, 1)?;
                signals.push(fence.point());
            }
            None => batches.push(Batch { signals: vec![fence.point()], ..Batch::default() }),
        }
    }
    queue.object().submit_all(batches)
}

commands!(
    fn vkCreateCommandPool(
        device: vk::Device,
        _info: *const vk::CommandPoolCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::CommandPool,
    ) -> Result {
        let allocator = device.allocator().overridden_by(callbacks);
        let address_space = device.object().address_space.clone();
        device.create(
            callbacks,
            CommandPool { allocator, address_space, buffers: FxHashSet::default(), freed: Vec::new() },
            handle,
        )
    }

    fn vkDestroyCommandPool(
        device: vk::Device,
        pool: vk::CommandPool,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, pool);
    }

    fn vkTrimCommandPool(_device: vk::Device, pool: vk::CommandPool, _flags: vk::CommandPoolTrimFlags) {
        pool.object_mut().freed.clear();
        pool.object().buffers.iter().for_each(|buffer| buffer.object_mut().trim());
    }

    fn vkResetCommandPool(
        _device: vk::Device,
        pool: vk::CommandPool,
        flags: vk::CommandPoolResetFlags,
    ) -> Result {
        let release_resources = flags.contains(vk::CommandPoolResetFlags::RELEASE_RESOURCES);
        pool.object_mut().freed.retain(|_| !release_resources);
        for &buffer in &pool.object().buffers {
            reset(buffer, release_resources);
        }
        Ok(())
    }

    fn vkAllocateCommandBuffers(
        _device: vk::Device,
        info: *const vk::CommandBufferAllocateInfo<'_>,
        handles: *mut vk::CommandBuffer,
    ) -> Result {
        let (pool, count) = ((*info).command_pool.object_mut(), (*info).command_buffer_count);
        for index in 0..count {
            let buffer = pool.allocate((*info).level).inspect_err(|_| {
                pool.free(array(handles, index));
                handles.write_bytes(0, count as usize);
            })?;
            handles.add(index as usize).write(buffer);
        }
        Ok(())
    }

    fn vkFreeCommandBuffers(
        _device: vk::Device,
        pool: vk::CommandPool,
        count: u32,
        buffers: *const vk::CommandBuffer,
    ) {
        pool.object_mut().free(array(buffers, count));
    }

    fn vkResetCommandBuffer(command_buffer: vk::CommandBuffer, flags: vk::CommandBufferResetFlags) -> Result {
        reset(command_buffer, flags.contains(vk::CommandBufferResetFlags::RELEASE_RESOURCES));
        Ok(())
    }

    /// A secondary command buffer binds the heaps that it inherits, and needs nothing else until it is replayed.
    fn vkBeginCommandBuffer(
        command_buffer: vk::CommandBuffer,
        info: *const vk::CommandBufferBeginInfo<'_>,
    ) -> Result {
        command_buffer.object_mut().reset();
        if command_buffer.object().is_secondary
            && let Some(inherited) = chain::find::<vk::CommandBufferInheritanceDescriptorHeapInfoEXT<'_>>(
                (*info).p_inheritance_info.cast(),
            )
        {
            let heaps = [
                (DescriptorHeap::Resources, inherited.p_resource_heap_bind_info),
                (DescriptorHeap::Samplers, inherited.p_sampler_heap_bind_info),
            ];
            for (heap, info) in heaps.into_iter().filter(|(_, info)| !info.is_null()) {
                descriptor_heaps::bind(command_buffer, heap, &*info);
            }
        }
        Ok(())
    }

    fn vkEndCommandBuffer(command_buffer: vk::CommandBuffer) -> Result {
        command_buffer.object_mut().end()
    }

    fn vkCmdExecuteCommands(
        command_buffer: vk::CommandBuffer,
        count: u32,
        secondaries: *const vk::CommandBuffer,
    ) {
        for secondary in array(secondaries, count) {
            match executable(secondary) {
                Ok(recording) => command_buffer.object_mut().execute(recording),
                Err(error) => command_buffer.object_mut().fail(error),
            }
        }
    }

    fn vkQueueSubmit(
        queue: vk::Queue,
        count: u32,
        infos: *const vk::SubmitInfo<'_>,
        fence: vk::Fence,
    ) -> Result {
        submit(queue, array(infos, count).iter().map(|info| batch(info)), fence)
    }

    fn vkQueueSubmit2(
        queue: vk::Queue,
        count: u32,
        infos: *const vk::SubmitInfo2<'_>,
        fence: vk::Fence,
    ) -> Result {
        submit(queue, array(infos, count).iter().map(|info| batch2(info)), fence)
    }
);
