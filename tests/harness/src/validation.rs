//! Collects what the Khronos validation layer reports.

use std::ffi::{CStr, c_void};
use std::sync::Mutex;

use ash::ext::debug_utils;
use ash::vk;

use crate::vulkan;

pub(crate) const LAYER: &CStr = c"VK_LAYER_KHRONOS_validation";

type Errors = Mutex<Vec<String>>;

pub(crate) struct Validation {
    functions: debug_utils::Instance,
    messenger: vk::DebugUtilsMessengerEXT,
    /// Boxed, because the messenger holds its address.
    errors: Box<Errors>,
}

impl Validation {
    pub(crate) fn new(entry: &ash::Entry, instance: &ash::Instance) -> Self {
        let functions = debug_utils::Instance::new(entry, instance);
        let errors = Box::<Errors>::default();
        let info = vk::DebugUtilsMessengerCreateInfoEXT::default()
            .message_severity(vk::DebugUtilsMessageSeverityFlagsEXT::ERROR)
            .message_type(vk::DebugUtilsMessageTypeFlagsEXT::VALIDATION)
            .pfn_user_callback(Some(collect))
            .user_data((&raw const *errors).cast_mut().cast());
        let messenger = vulkan!(functions.create_debug_utils_messenger(&info, None)).unwrap();
        Self { functions, messenger, errors }
    }

    /// Stops listening, and returns the errors.
    pub(crate) fn finish(self) -> Vec<String> {
        vulkan!(self.functions.destroy_debug_utils_messenger(self.messenger, None));
        self.errors.into_inner().unwrap()
    }
}

unsafe extern "system" fn collect(
    _: vk::DebugUtilsMessageSeverityFlagsEXT,
    _: vk::DebugUtilsMessageTypeFlagsEXT,
    data: *const vk::DebugUtilsMessengerCallbackDataEXT<'_>,
    errors: *mut c_void,
) -> vk::Bool32 {
    // SAFETY: the layer passes a valid message, and the box outlives the messenger.
    let (message, errors) = unsafe { (CStr::from_ptr((*data).p_message), &*errors.cast::<Errors>()) };
    let message = message.to_string_lossy().into_owned();
    // Printed at once too, in case the misuse crashes the program before anything reads the list.
    eprintln!("{message}");
    errors.lock().unwrap().push(message);
    vk::FALSE
}
