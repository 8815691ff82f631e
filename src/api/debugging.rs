//! The chapter "Debugging".
//!
//! An object's name goes into the lines that the driver writes about it. Tags and labels are for tools, which are
//! layers. Messengers hear only what the application submits: the driver's own lines often come from its threads,
//! where no callback may be called.

use ash::vk::{self, ObjectType};

use crate::api::Result;
use crate::api::arguments::{collect, reserve};
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles, set_name};

/// The objects that a message can be about. The handles of some others are the loader's, not ours.
const NAMED: [ObjectType; 4] =
    [ObjectType::BUFFER, ObjectType::COMMAND_BUFFER, ObjectType::IMAGE, ObjectType::SHADER_MODULE];

handles!(vk::DebugUtilsMessengerEXT => vk::DebugUtilsMessengerCreateInfoEXT<'static>);

/// Copies the name that the application gives an object. An empty name counts as none.
unsafe fn name(info: &vk::DebugUtilsObjectNameInfoEXT<'_>) -> Option<Box<str>> {
    info.object_name_as_c_str().filter(|name| !name.is_empty()).map(|name| name.to_string_lossy().into())
}

/// Lists the names that the application has given to any of these command buffers.
pub unsafe fn names(handles: impl Iterator<Item = vk::CommandBuffer>) -> Option<String> {
    let names = handles.filter_map(|handle| handle.name()).map(str::to_owned);
    names.reduce(|list, name| list + ", " + &name)
}

commands!(
    fn vkSetDebugUtilsObjectNameEXT(
        _device: vk::Device,
        info: *const vk::DebugUtilsObjectNameInfoEXT<'_>,
    ) -> Result {
        if NAMED.contains(&(*info).object_type) && (*info).object_handle != 0 {
            set_name((*info).object_handle, name(&*info));
        }
        Ok(())
    }

    fn vkSetDebugUtilsObjectTagEXT(
        _device: vk::Device,
        _info: *const vk::DebugUtilsObjectTagInfoEXT<'_>,
    ) -> Result {
        Ok(())
    }

    fn vkQueueBeginDebugUtilsLabelEXT(_queue: vk::Queue, _label: *const vk::DebugUtilsLabelEXT<'_>) {}

    fn vkQueueEndDebugUtilsLabelEXT(_queue: vk::Queue) {}

    fn vkQueueInsertDebugUtilsLabelEXT(_queue: vk::Queue, _label: *const vk::DebugUtilsLabelEXT<'_>) {}

    fn vkCmdBeginDebugUtilsLabelEXT(_buffer: vk::CommandBuffer, _label: *const vk::DebugUtilsLabelEXT<'_>) {}

    fn vkCmdEndDebugUtilsLabelEXT(_buffer: vk::CommandBuffer) {}

    fn vkCmdInsertDebugUtilsLabelEXT(_buffer: vk::CommandBuffer, _label: *const vk::DebugUtilsLabelEXT<'_>) {}

    fn vkCreateDebugUtilsMessengerEXT(
        instance: vk::Instance,
        info: *const vk::DebugUtilsMessengerCreateInfoEXT<'static>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::DebugUtilsMessengerEXT,
    ) -> Result {
        let mut messengers = instance.object().messengers.lock();
        reserve(&mut messengers, 1)?;
        instance.create(callbacks, *info, handle)?;
        messengers.push(*handle);
        Ok(())
    }

    fn vkDestroyDebugUtilsMessengerEXT(
        instance: vk::Instance,
        messenger: vk::DebugUtilsMessengerEXT,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        instance.object().messengers.lock().retain(|&other| other != messenger);
        instance.destroy(callbacks, messenger);
    }

    fn vkSubmitDebugUtilsMessageEXT(
        instance: vk::Instance,
        severity: vk::DebugUtilsMessageSeverityFlagsEXT,
        types: vk::DebugUtilsMessageTypeFlagsEXT,
        data: *const vk::DebugUtilsMessengerCallbackDataEXT<'_>,
    ) {
        let messengers = collect(instance.object().messengers.lock().iter().map(|each| *each.object()));
        for messenger in messengers.unwrap_or_default() {
            if messenger.message_severity.intersects(severity)
                && messenger.message_type.intersects(types)
                && let Some(callback) = messenger.pfn_user_callback
            {
                callback(severity, types, data, messenger.p_user_data);
            }
        }
    }
);
