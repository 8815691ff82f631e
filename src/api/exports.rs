//! The loader's interface. The library exports these functions, and the commands of `exported_commands.rs`.
//!
//! cbindgen writes the C header from the two files alone, so the types go by their C names.

use std::ffi::{CStr, c_char};

use ash::vk::{Instance as VkInstance, PFN_vkVoidFunction, Result as VkResult};

use crate::api::entry::{DispatchLevel, function, guard};
use crate::api::initialization::{instance_command, vkGetInstanceProcAddr};

/// The oldest version of the loader's interface that the driver accepts.
///
/// From version 5 the loader checks `apiVersion` itself, and lets the driver create its own surfaces.
const OLDEST_INTERFACE: u32 = 5;
const NEWEST_INTERFACE: u32 = 7;

/// Agrees on a version of the loader's interface, from 5 to 7.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vk_icdNegotiateLoaderICDInterfaceVersion(version: *mut u32) -> VkResult {
    if *version < OLDEST_INTERFACE {
        return VkResult::ERROR_INCOMPATIBLE_DRIVER;
    }
    *version = NEWEST_INTERFACE.min(*version);
    VkResult::SUCCESS
}

/// Finds any command, and the other two functions of the loader's interface.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vk_icdGetInstanceProcAddr(
    instance: VkInstance,
    name: *const c_char,
) -> PFN_vkVoidFunction {
    match CStr::from_ptr(name).to_bytes() {
        b"vk_icdNegotiateLoaderICDInterfaceVersion" => {
            function(vk_icdNegotiateLoaderICDInterfaceVersion as _)
        }
        b"vk_icdGetPhysicalDeviceProcAddr" => function(vk_icdGetPhysicalDeviceProcAddr as _),
        _ => vkGetInstanceProcAddr(instance, name),
    }
}

/// Finds a command whose first parameter is a physical device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vk_icdGetPhysicalDeviceProcAddr(
    instance: VkInstance,
    name: *const c_char,
) -> PFN_vkVoidFunction {
    guard(instance, || {
        function(
            instance_command(instance, name)
                .filter(|command| command.level == DispatchLevel::PhysicalDevice)?
                .address,
        )
    })
}
