//! The section "Transform Feedback" of the chapter "Fixed-Function Vertex Post-Processing".

use ash::vk;

use crate::api::arguments::{array, optional_array};
use crate::api::binding::ranges;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{BufferRange, Command, TransformFeedbackBuffers};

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
);
