//! The chapter "Deferred Host Operations".
//!
//! No command has enough work on the host to defer: the workers compile. So an operation is always complete.

use ash::vk;

use crate::api::Result;
use crate::api::entry::commands;
use crate::api::handle::{Parent, handles};

handles!(vk::DeferredOperationKHR => ());

commands!(
    fn vkCreateDeferredOperationKHR(
        device: vk::Device,
        callbacks: *const vk::AllocationCallbacks<'_>,
        handle: *mut vk::DeferredOperationKHR,
    ) -> Result {
        device.create(callbacks, (), handle)
    }

    fn vkDestroyDeferredOperationKHR(
        device: vk::Device,
        operation: vk::DeferredOperationKHR,
        callbacks: *const vk::AllocationCallbacks<'_>,
    ) {
        device.destroy(callbacks, operation);
    }

    /// The specification gives a complete operation no concurrency.
    fn vkGetDeferredOperationMaxConcurrencyKHR(
        _device: vk::Device,
        _operation: vk::DeferredOperationKHR,
    ) -> u32 {
        0
    }

    fn vkGetDeferredOperationResultKHR(_device: vk::Device, _operation: vk::DeferredOperationKHR) -> Result {
        Ok(())
    }

    fn vkDeferredOperationJoinKHR(_device: vk::Device, _operation: vk::DeferredOperationKHR) -> Result {
        Ok(())
    }
);
