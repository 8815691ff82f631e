//! The structures and the commands of extensions that are newer than ash.

use std::ffi::CString;
use std::ptr;

use crate::{Buffer, Gpu, looking_up, vulkan};
pub use crate::{call, structure};

/// The types of `ash::vk`, and those that are generated from Khronos's registry.
#[path = "../../../src/registry/vk.rs"]
pub mod vk;

/// Makes a structure that has its tag, the given members, and zeros in all the others.
#[macro_export]
macro_rules! structure {
    ($name:ident { $($member:ident $(: $value:expr)?),* $(,)? }) => {
        $crate::newer::vk::$name { $($member $(: $value)?,)* ..$crate::newer::tagged() }
    };
}

/// Calls a command of the device by its name: `call!(gpu, vkName(handle, 1_u32) -> vk::Result)`. Its type is that of the
/// arguments, so a number needs its suffix.
#[macro_export]
macro_rules! call {
    ($gpu:expr, $name:ident($($argument:expr),* $(,)?) $(-> $result:ty)?) => {{
        let address = $crate::newer::command(&$gpu, stringify!($name));
        let function: unsafe extern "system" fn($($crate::inferred!($argument)),*) $(-> $result)? =
            $crate::vulkan!(std::mem::transmute(address));
        $crate::vulkan!(function($($argument),*))
    }};
}

#[doc(hidden)]
#[macro_export]
macro_rules! inferred {
    ($argument:expr) => {
        _
    };
}

pub fn tagged<T: vk::TaggedStructure>() -> T {
    // SAFETY: all zeros is a value of every member, and the tag comes first.
    unsafe {
        let mut structure: T = std::mem::zeroed();
        ptr::from_mut(&mut structure).cast::<vk::StructureType>().write(T::STRUCTURE_TYPE);
        structure
    }
}

/// Gives a structure's address as the `pNext` of another.
pub fn next<T>(structure: &T) -> *const std::ffi::c_void {
    ptr::from_ref(structure).cast()
}

pub fn command(gpu: &Gpu, name: &str) -> unsafe extern "system" fn() {
    let symbol = CString::new(name).unwrap();
    let found = looking_up(|| vulkan!(gpu.instance.get_device_proc_addr(gpu.handle(), symbol.as_ptr())));
    found.unwrap_or_else(|| panic!("the device has no {name}"))
}

pub fn address(gpu: &Gpu, buffer: Buffer) -> vk::DeviceAddress {
    let info = vk::BufferDeviceAddressInfo::default().buffer(buffer.handle);
    let functions = looking_up(|| ash::khr::buffer_device_address::Device::new(&gpu.instance, gpu));
    vulkan!(functions.get_buffer_device_address(&info))
}

pub fn range(gpu: &Gpu, buffer: Buffer) -> vk::DeviceAddressRangeKHR {
    vk::DeviceAddressRangeKHR { address: address(gpu, buffer), size: buffer.size as u64 }
}

pub fn strided(gpu: &Gpu, buffer: Buffer, stride: u64) -> vk::StridedDeviceAddressRangeKHR {
    vk::StridedDeviceAddressRangeKHR { address: address(gpu, buffer), size: buffer.size as u64, stride }
}
