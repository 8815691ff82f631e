//! Copies whose regions stand in memory, and are lowered to steps only when the command executes.
//!
//! Anything may stand there, so each region is cut to the device's memory and to its image.

use std::sync::Arc;

use crate::command::copy::{self, Step};
use crate::command::{BufferRange, CommandBuffer, Transfer};
use crate::registry::vk;
use crate::resource::{AddressSpace, DeviceAddress, Image, MemoryRegion};

/// An image, and the subresource of it that each copy writes.
type ImageDestination = (Image, Vec<vk::ImageSubresourceLayers>);

/// A `vkCmdCopyMemoryIndirectKHR`, or with an image a `vkCmdCopyMemoryToImageIndirectKHR`.
pub struct IndirectCopies {
    space: Arc<AddressSpace>,
    commands: BufferRange,
    stride: u64,
    count: u32,
    destination: Option<ImageDestination>,
}

impl CommandBuffer {
    pub fn copy_indirectly(
        &mut self,
        range: &vk::StridedDeviceAddressRangeKHR,
        count: u32,
        destination: Option<ImageDestination>,
    ) {
        let (space, commands) = (self.address_space().clone(), self.range(range.address, range.size));
        let copies = IndirectCopies { space, commands, stride: range.stride, count, destination };
        self.record_transfer(Transfer::Indirect(Box::new(copies)));
    }
}

impl IndirectCopies {
    /// Reads the copies in order, and gives `take` the steps of each. They end where their range does.
    ///
    /// # Safety
    ///
    /// The memory of the commands is alive.
    pub unsafe fn for_each_step(&self, may_go_on: impl Fn() -> bool, mut take: impl FnMut(&Step)) {
        for index in (0..self.count).take_while(|_| may_go_on()) {
            let offset = self.stride.saturating_mul(index.into());
            match &self.destination {
                None => {
                    // SAFETY: the caller's promise.
                    let Some([source, destination, size]) =
                        (unsafe { self.commands.read::<[u64; 3]>(offset) })
                    else {
                        return;
                    };
                    let [source, destination] = [source, destination].map(|address| {
                        MemoryRegion::of_bytes((address, self.space.reach(DeviceAddress(address), size)))
                    });
                    take(&Step::Bytes { source, destination });
                }
                Some((image, layers)) => {
                    // SAFETY: the caller's promise.
                    let Some(words) = (unsafe { self.commands.read(offset) }) else { return };
                    self.copy_to_image(image, layers[index as usize], words, &mut take);
                }
            }
        }
    }

    /// Lowers the words of a `VkCopyMemoryToImageIndirectCommandKHR`, unless its source leaves the device's memory.
    fn copy_to_image(
        &self,
        image: &Image,
        image_subresource: vk::ImageSubresourceLayers,
        words: [u32; 14],
        take: impl FnMut(&Step),
    ) {
        let [low, high, buffer_row_length, buffer_image_height, .., x, y, _, width, height, _] = words;
        // In this command the layers of the subresource stand for the slices of a 3D image.
        let vk::ImageSubresourceLayers { base_array_layer, layer_count, .. } = image_subresource;
        let region = vk::BufferImageCopy {
            buffer_offset: 0,
            buffer_row_length,
            buffer_image_height,
            image_subresource,
            image_offset: vk::Offset3D { x: x as i32, y: y as i32, z: base_array_layer as i32 },
            image_extent: vk::Extent3D { width, height, depth: layer_count },
        };
        let address = u64::from(high) << 32 | u64::from(low);
        let steps = copy::memory_to_image((address, u64::MAX - address), image, &region);
        if let Some(Step::Bytes { source, .. }) = steps.first()
            && let size = source.addresses().end.saturating_sub(address)
            && self.space.reach(DeviceAddress(address), size) == size
        {
            steps.iter().for_each(take);
        }
    }
}
