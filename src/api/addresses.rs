//! The ranges of device addresses that commands take in place of buffers.
//!
//! Nothing vouches for an address, so each range is cut to the device's memory when it is recorded. The flags beside a
//! range tell of the kind of memory behind it, of which there is only one.

use crate::api::handle::Handle;
use crate::command::BufferRange;
use crate::registry::vk;

pub unsafe fn range(command_buffer: vk::CommandBuffer, range: &vk::DeviceAddressRangeKHR) -> BufferRange {
    command_buffer.object().range(range.address, range.size)
}

pub unsafe fn strided_range(
    command_buffer: vk::CommandBuffer,
    range: &vk::StridedDeviceAddressRangeKHR,
) -> BufferRange {
    command_buffer.object().range(range.address, range.size)
}
