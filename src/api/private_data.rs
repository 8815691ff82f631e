//! The chapter "Private Data".
//!
//! A slot holds the values, so destroying an object need not visit the slots. A value that an object leaves behind is
//! told from that of the handle's next owner by the serial number.

use ash::vk;
use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use crate::api::Result;
use crate::api::entry::commands;
use crate::api::handle::{Handle, Parent, handles, serial_number};

pub struct PrivateData {
    owner: u64,
    data: u64,
}

handles!(vk::PrivateDataSlot => RwLock<FxHashMap<u64, PrivateData>>);

commands!(
    fn vkCreatePrivateDataSlot(
        device: vk::Device,
        _info: *const vk::PrivateDataSlotCreateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::PrivateDataSlot,
    ) -> Result {
        device.create(callbacks, RwLock::default(), handle)
    }

    fn vkDestroyPrivateDataSlot(
        device: vk::Device,
        slot: vk::PrivateDataSlot,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, slot);
    }

    fn vkSetPrivateData(
        _device: vk::Device,
        _object_type: vk::ObjectType,
        object: u64,
        slot: vk::PrivateDataSlot,
        data: u64,
    ) -> Result {
        let mut entries = slot.object().write();
        crate::host_memory::check()?;
        entries.try_reserve(1).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        entries.insert(object, PrivateData { owner: serial_number(object), data });
        Ok(())
    }

    fn vkGetPrivateData(
        _device: vk::Device,
        _object_type: vk::ObjectType,
        object: u64,
        slot: vk::PrivateDataSlot,
        data: *mut u64,
    ) {
        let entries = slot.object().read();
        let entry = entries.get(&object).filter(|entry| entry.owner == serial_number(object));
        data.write(entry.map_or(0, |entry| entry.data));
    }
);
