//! Who the device is, and its queue family.

use std::ffi::c_void;

use ash::vk::{self, TaggedStructure};

use crate::device::extensions::API_VERSION;
use crate::device::limits::limits;

/// Khronos assigns IDs to the drivers that it has approved.
pub const VENDOR_ID: u32 = 0;
pub const DEVICE_ID: u32 = 0;

/// The name and the version, as text.
pub const PIPELINE_CACHE_UUID: [u8; vk::UUID_SIZE] = {
    let text = concat!("lapilli", env!("CARGO_PKG_VERSION")).as_bytes();
    let mut uuid = [0; vk::UUID_SIZE];
    uuid.split_at_mut(text.len()).0.copy_from_slice(text);
    uuid
};

/// The only family. It has one queue, since every queue would share the same workers.
pub fn queue_family() -> vk::QueueFamilyProperties {
    vk::QueueFamilyProperties {
        queue_flags: vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE | vk::QueueFlags::TRANSFER,
        queue_count: 1,
        timestamp_valid_bits: u64::BITS,
        min_image_transfer_granularity: vk::Extent3D { width: 1, height: 1, depth: 1 },
    }
}

pub fn core() -> vk::PhysicalDeviceProperties {
    let [major, minor, patch] =
        [env!("CARGO_PKG_VERSION_MAJOR"), env!("CARGO_PKG_VERSION_MINOR"), env!("CARGO_PKG_VERSION_PATCH")]
            .map(|number| number.parse().expect("Cargo's versions are numbers"));
    let properties = vk::PhysicalDeviceProperties {
        api_version: API_VERSION,
        driver_version: vk::make_api_version(0, major, minor, patch),
        vendor_id: VENDOR_ID,
        device_id: DEVICE_ID,
        device_type: vk::PhysicalDeviceType::CPU,
        pipeline_cache_uuid: PIPELINE_CACHE_UUID,
        limits: limits(),
        ..Default::default()
    };
    properties.device_name(c"Lapilli").expect("the name fits")
}

/// A property is one row that names every structure that has it.
macro_rules! properties {
    ($($property:ident: $value:expr => $($structure:ident),+;)*) => {
        /// Fills in one structure of a chain. One that the table does not name is left alone.
        ///
        /// # Safety
        ///
        /// `address` is that of a writable structure of the type `structure`.
        pub unsafe fn report(structure: vk::StructureType, address: *mut c_void) {
            $($(if structure == vk::$structure::STRUCTURE_TYPE {
                let value = $value;
                // SAFETY: the structure has this type.
                unsafe { (*address.cast::<vk::$structure<'_>>()).$property = value };
            })+)*
        }
    };
}

properties! {
    properties: core() => PhysicalDeviceProperties2;
}
