//! The section "Transform Feedback" of the chapter "Fixed-Function Vertex Post-Processing".

use crate::api::addresses;
use crate::api::arguments::{array, optional_array};
use crate::api::binding::ranges;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{BufferRange, Command, TransformFeedbackBuffers};
use crate::registry::vk;

/// Gives the counter buffer of each binding. A binding that has none gets an empty range.
unsafe fn counters(
    first: u32,
    count: u32,
    buffers: *const vk::Buffer,
    offsets: *const vk::DeviceSize,
) -> TransformFeedbackBuffers {
    std::array::from_fn(|binding| {
        let counter = binding.checked_sub(first as usize).and_then(|index| {
            let buffer = optional_array(buffers, count).get(index)?.optional()?;
            Some(BufferRange::new(buffer, optional_array(offsets, count).get(index).copied().unwrap_or(0)))
        });
        counter.unwrap_or_default()
    })
}

/// Does the same as [`counters`] for counters that are given by their addresses.
unsafe fn counters_at(
    command_buffer: vk::CommandBuffer,
    first: u32,
    infos: &[vk::BindTransformFeedbackBuffer2InfoEXT<'_>],
) -> TransformFeedbackBuffers {
    std::array::from_fn(|binding| {
        let info = binding.checked_sub(first as usize).and_then(|index| infos.get(index));
        info.map(|info| addresses::range(command_buffer, &info.address_range)).unwrap_or_default()
    })
}

commands!(
    fn vkCmdBindTransformFeedbackBuffersEXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        buffers: *const vk::Buffer,
        offsets: *const vk::DeviceSize,
        sizes: *const vk::DeviceSize,
    ) {
        for (buffer, binding) in ranges(array(buffers, count), offsets, sizes).zip(first..) {
            command_buffer.object_mut().record(Command::BindTransformFeedbackBuffer { binding, buffer });
        }
    }

    fn vkCmdBeginTransformFeedbackEXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        buffers: *const vk::Buffer,
        offsets: *const vk::DeviceSize,
    ) {
        command_buffer.object_mut().record_with(counters(first, count, buffers, offsets), |counters| {
            Command::BeginTransformFeedback(counters)
        });
    }

    fn vkCmdEndTransformFeedbackEXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        buffers: *const vk::Buffer,
        offsets: *const vk::DeviceSize,
    ) {
        command_buffer.object_mut().record_with(counters(first, count, buffers, offsets), |counters| {
            Command::EndTransformFeedback(counters)
        });
    }

    fn vkCmdBindTransformFeedbackBuffers2EXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        infos: *const vk::BindTransformFeedbackBuffer2InfoEXT<'_>,
    ) {
        for (info, binding) in optional_array(infos, count).iter().zip(first..) {
            let buffer = addresses::range(command_buffer, &info.address_range);
            command_buffer.object_mut().record(Command::BindTransformFeedbackBuffer { binding, buffer });
        }
    }

    fn vkCmdBeginTransformFeedback2EXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        infos: *const vk::BindTransformFeedbackBuffer2InfoEXT<'_>,
    ) {
        let counters = counters_at(command_buffer, first, optional_array(infos, count));
        command_buffer
            .object_mut()
            .record_with(counters, |counters| Command::BeginTransformFeedback(counters));
    }

    fn vkCmdEndTransformFeedback2EXT(
        command_buffer: vk::CommandBuffer,
        first: u32,
        count: u32,
        infos: *const vk::BindTransformFeedbackBuffer2InfoEXT<'_>,
    ) {
        let counters = counters_at(command_buffer, first, optional_array(infos, count));
        command_buffer.object_mut().record_with(counters, |counters| Command::EndTransformFeedback(counters));
    }
);
