//! The chapter "Synchronization and Cache Control".
//!
//! Memory is coherent and images have one layout, so all that is left of a dependency is its order. The exception is
//! a compressed image that is acquired from outside the device, or whose blocks start as zeros: its barrier brings the
//! decoded copy up to date.

use std::sync::Arc;
use std::time::Duration;

use crate::api::arguments::{array, collect};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles};
use crate::api::{Result, chain};
use crate::command::Command;
use crate::registry::vk;
use crate::resource::sync::{self, Event, Fence, Needed, Semaphore};

handles!(vk::Fence => Fence, vk::Semaphore => Semaphore, vk::Event => Arc<Event>);

unsafe fn image_barrier(
    command_buffer: vk::CommandBuffer,
    image: vk::Image,
    source_family: u32,
    old_layout: vk::ImageLayout,
    range: &vk::ImageSubresourceRange,
) {
    if matches!(source_family, vk::QUEUE_FAMILY_EXTERNAL | vk::QUEUE_FAMILY_FOREIGN_EXT)
        || old_layout == vk::IMAGE_LAYOUT_ZERO_INITIALIZED_EXT
    {
        command_buffer.object_mut().acquire_image(image.object(), range);
    }
}

unsafe fn image_barriers(command_buffer: vk::CommandBuffer, dependency: &vk::DependencyInfo<'_>) {
    for barrier in array(dependency.p_image_memory_barriers, dependency.image_memory_barrier_count) {
        image_barrier(
            command_buffer,
            barrier.image,
            barrier.src_queue_family_index,
            barrier.old_layout,
            &barrier.subresource_range,
        );
    }
}

commands!(
    fn vkCreateFence(
        device: vk::Device,
        info: *const vk::FenceCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::Fence,
    ) -> Result {
        let is_exportable = chain::find::<vk::ExportFenceCreateInfo<'_>>((*info).p_next)
            .is_some_and(|export| export.handle_types.contains(vk::ExternalFenceHandleTypeFlags::OPAQUE_FD));
        let is_signaled = (*info).flags.contains(vk::FenceCreateFlags::SIGNALED);
        device.create(callbacks, Fence::new(is_signaled, is_exportable)?, handle)
    }

    fn vkDestroyFence(device: vk::Device, fence: vk::Fence, callbacks: *const vk::AllocationCallbacks<'_>) {
        device.destroy(callbacks, fence);
    }

    fn vkGetFenceStatus(device: vk::Device, fence: vk::Fence) -> Result {
        if fence.object().query(&device.object().runtime)? { Ok(()) } else { Err(vk::Result::NOT_READY) }
    }

    fn vkResetFences(_device: vk::Device, count: u32, fences: *const vk::Fence) -> Result {
        array(fences, count).iter().for_each(|fence| fence.object().reset());
        Ok(())
    }

    fn vkWaitForFences(
        device: vk::Device,
        count: u32,
        fences: *const vk::Fence,
        wait_all: vk::Bool32,
        timeout: u64,
    ) -> Result {
        let points = collect(array(fences, count).iter().map(|fence| fence.object().point()))?;
        let needed = if wait_all == vk::FALSE { Needed::Any } else { Needed::All };
        sync::wait(&device.object().runtime, &points, needed, Duration::from_nanos(timeout))
    }

    fn vkCreateSemaphore(
        device: vk::Device,
        info: *const vk::SemaphoreCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::Semaphore,
    ) -> Result {
        let is_exportable =
            chain::find::<vk::ExportSemaphoreCreateInfo<'_>>((*info).p_next).is_some_and(|export| {
                export.handle_types.contains(vk::ExternalSemaphoreHandleTypeFlags::OPAQUE_FD)
            });
        let initial_value = chain::find::<vk::SemaphoreTypeCreateInfo<'_>>((*info).p_next)
            .filter(|info| info.semaphore_type == vk::SemaphoreType::TIMELINE)
            .map(|info| info.initial_value);
        device.create(callbacks, Semaphore::new(initial_value, is_exportable)?, handle)
    }

    fn vkGetSemaphoreCounterValue(device: vk::Device, semaphore: vk::Semaphore, value: *mut u64) -> Result {
        value.write(semaphore.object().value());
        device.object().runtime.status()
    }

    fn vkWaitSemaphores(device: vk::Device, info: *const vk::SemaphoreWaitInfo<'_>, timeout: u64) -> Result {
        let info = &*info;
        let (semaphores, values) =
            (array(info.p_semaphores, info.semaphore_count), array(info.p_values, info.semaphore_count));
        let points = collect(
            semaphores.iter().zip(values).map(|(semaphore, &value)| semaphore.object().wait_point(value)),
        )?;
        let needed = if info.flags.contains(vk::SemaphoreWaitFlags::ANY) { Needed::Any } else { Needed::All };
        sync::wait(&device.object().runtime, &points, needed, Duration::from_nanos(timeout))
    }

    fn vkSignalSemaphore(device: vk::Device, info: *const vk::SemaphoreSignalInfo<'_>) -> Result {
        (*info).semaphore.object().signal_point((*info).value).signal(&device.object().runtime);
        Ok(())
    }

    fn vkDestroySemaphore(
        device: vk::Device,
        semaphore: vk::Semaphore,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, semaphore);
    }

    fn vkCreateEvent(
        device: vk::Device,
        _info: *const vk::EventCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::Event,
    ) -> Result {
        device.create(callbacks, Arc::default(), handle)
    }

    fn vkDestroyEvent(device: vk::Device, event: vk::Event, callbacks: *const vk::AllocationCallbacks<'_>) {
        device.destroy(callbacks, event);
    }

    fn vkGetEventStatus(device: vk::Device, event: vk::Event) -> Result {
        device.object().runtime.status()?;
        Err(if event.object().is_set() { vk::Result::EVENT_SET } else { vk::Result::EVENT_RESET })
    }

    fn vkSetEvent(device: vk::Device, event: vk::Event) -> Result {
        event.object().set(true, &device.object().runtime);
        Ok(())
    }

    fn vkResetEvent(device: vk::Device, event: vk::Event) -> Result {
        event.object().set(false, &device.object().runtime);
        Ok(())
    }

    fn vkCmdSetEvent(command_buffer: vk::CommandBuffer, event: vk::Event, _stages: vk::PipelineStageFlags) {
        command_buffer.object_mut().record(Command::SetEvent(event.object().clone(), true));
    }

    fn vkCmdResetEvent(command_buffer: vk::CommandBuffer, event: vk::Event, _stages: vk::PipelineStageFlags) {
        command_buffer.object_mut().record(Command::SetEvent(event.object().clone(), false));
    }

    fn vkCmdWaitEvents(
        command_buffer: vk::CommandBuffer,
        count: u32,
        events: *const vk::Event,
        _source_stages: vk::PipelineStageFlags,
        _destination_stages: vk::PipelineStageFlags,
        _memory_barrier_count: u32,
        _memory_barriers: *const vk::MemoryBarrier<'_>,
        _buffer_barrier_count: u32,
        _buffer_barriers: *const vk::BufferMemoryBarrier<'_>,
        image_barrier_count: u32,
        image_barriers: *const vk::ImageMemoryBarrier<'_>,
    ) {
        for event in array(events, count) {
            command_buffer.object_mut().wait_for_event(event.object());
        }
        for barrier in array(image_barriers, image_barrier_count) {
            image_barrier(
                command_buffer,
                barrier.image,
                barrier.src_queue_family_index,
                barrier.old_layout,
                &barrier.subresource_range,
            );
        }
    }

    fn vkCmdPipelineBarrier(
        command_buffer: vk::CommandBuffer,
        _source_stages: vk::PipelineStageFlags,
        _destination_stages: vk::PipelineStageFlags,
        _flags: vk::DependencyFlags,
        _memory_barrier_count: u32,
        _memory_barriers: *const vk::MemoryBarrier<'_>,
        _buffer_barrier_count: u32,
        _buffer_barriers: *const vk::BufferMemoryBarrier<'_>,
        image_barrier_count: u32,
        image_barriers: *const vk::ImageMemoryBarrier<'_>,
    ) {
        command_buffer.object_mut().record(Command::Barrier);
        for barrier in array(image_barriers, image_barrier_count) {
            image_barrier(
                command_buffer,
                barrier.image,
                barrier.src_queue_family_index,
                barrier.old_layout,
                &barrier.subresource_range,
            );
        }
    }

    /// The dependency is ignored here, because `vkCmdWaitEvents2` is given the same one and carries it out.
    fn vkCmdSetEvent2(
        command_buffer: vk::CommandBuffer,
        event: vk::Event,
        _dependency: *const vk::DependencyInfo<'_>,
    ) {
        command_buffer.object_mut().record(Command::SetEvent(event.object().clone(), true));
    }

    fn vkCmdResetEvent2(
        command_buffer: vk::CommandBuffer,
        event: vk::Event,
        _stages: vk::PipelineStageFlags2,
    ) {
        command_buffer.object_mut().record(Command::SetEvent(event.object().clone(), false));
    }

    fn vkCmdWaitEvents2(
        command_buffer: vk::CommandBuffer,
        count: u32,
        events: *const vk::Event,
        dependencies: *const vk::DependencyInfo<'_>,
    ) {
        for (event, dependency) in array(events, count).iter().zip(array(dependencies, count)) {
            command_buffer.object_mut().wait_for_event(event.object());
            image_barriers(command_buffer, dependency);
        }
    }

    fn vkCmdPipelineBarrier2(command_buffer: vk::CommandBuffer, dependency: *const vk::DependencyInfo<'_>) {
        command_buffer.object_mut().record(Command::Barrier);
        image_barriers(command_buffer, &*dependency);
    }

    fn vkQueueWaitIdle(queue: vk::Queue) -> Result {
        queue.object().wait_idle()
    }

    fn vkDeviceWaitIdle(device: vk::Device) -> Result {
        device.object().queue.object().wait_idle()
    }
);
