//! The chapter "Synchronization and Cache Control".

use std::sync::Arc;

use ash::vk;

use crate::api::entry::commands;
use crate::api::handle::handles;
use crate::resource::sync::{Event, Fence, Semaphore};

handles!(vk::Fence => Fence, vk::Semaphore => Semaphore, vk::Event => Arc<Event>);

commands!();
