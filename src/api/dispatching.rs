//! The chapter "Dispatching Commands".

use crate::api::addresses;
use crate::api::entry::commands;
use crate::api::handle::Handle;
use crate::command::{BufferRange, Command};
use crate::registry::vk;

commands!(
    fn vkCmdDispatch(command_buffer: vk::CommandBuffer, x: u32, y: u32, z: u32) {
        command_buffer.object_mut().record(Command::Dispatch { base: [0; 3], count: [x, y, z] });
    }

    fn vkCmdDispatchIndirect(command_buffer: vk::CommandBuffer, buffer: vk::Buffer, offset: vk::DeviceSize) {
        command_buffer
            .object_mut()
            .record(Command::DispatchIndirect(BufferRange::new(buffer.object(), offset)));
    }

    fn vkCmdDispatchBase(
        command_buffer: vk::CommandBuffer,
        base_x: u32,
        base_y: u32,
        base_z: u32,
        x: u32,
        y: u32,
        z: u32,
    ) {
        command_buffer
            .object_mut()
            .record(Command::Dispatch { base: [base_x, base_y, base_z], count: [x, y, z] });
    }

    fn vkCmdDispatchIndirect2KHR(
        command_buffer: vk::CommandBuffer,
        info: *const vk::DispatchIndirect2InfoKHR<'_>,
    ) {
        let parameters = addresses::range(command_buffer, &(*info).address_range);
        command_buffer.object_mut().record(Command::DispatchIndirect(parameters));
    }
);
