//! The chapter "Command Buffers".

use ash::vk;

use crate::api::entry::commands;
use crate::api::handle::handles;
use crate::command::CommandBuffer;

// A transfer is recorded with `command_buffer.object_mut().record_transfer(transfer)`.
handles!(vk::CommandBuffer => CommandBuffer);

commands!();
