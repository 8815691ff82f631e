//! The chapter "Devices and Queues".

use std::sync::Arc;

use ash::vk;

use crate::api::entry::commands;
use crate::api::handle::{Allocator, Handle, Parent, handles};
use crate::device::Runtime;
use crate::device::extensions::Enabled;
use crate::queue::Queue;

pub struct Device {
    allocator: Allocator,
    pub instance: vk::Instance,
    pub enabled: Enabled,
    pub runtime: Arc<Runtime>,
    pub queue: vk::Queue,
}

handles!(vk::Device => Device, vk::Queue => Queue);

impl Parent for vk::Device {
    unsafe fn allocator(self) -> Allocator {
        self.object().allocator
    }
}

commands!();
