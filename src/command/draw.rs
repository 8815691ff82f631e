//! Draws, and the buffers that they read.

use ash::vk;
use bytemuck::Pod;

use crate::device::limits::MAX_VERTEX_BINDINGS;
use crate::resource::Buffer;

/// What every drawing command lowers to.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct Draw {
    pub indexed: bool,
    /// Of indices if the draw is indexed, and otherwise of vertices.
    pub count: u32,
    pub instance_count: u32,
    /// The first index if the draw is indexed, and otherwise the first vertex.
    pub first: u32,
    /// Zero unless the draw is indexed.
    pub vertex_offset: i32,
    pub first_instance: u32,
    pub draw_index: u32,
}

impl Draw {
    /// From the members of a `VkDrawIndirectCommand`, which are also the parameters of `vkCmdDraw`.
    pub fn new([count, instance_count, first, first_instance]: [u32; 4]) -> Self {
        Self { count, instance_count, first, first_instance, ..Self::default() }
    }

    /// From the members of a `VkDrawIndexedIndirectCommand`.
    pub fn new_indexed([count, instance_count, first, vertex_offset, first_instance]: [u32; 5]) -> Self {
        let draw = Self::new([count, instance_count, first, first_instance]);
        Self { indexed: true, vertex_offset: vertex_offset as i32, ..draw }
    }
}

/// A draw of workgroups: of a task or mesh shader, or of a cluster culling shader.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct GroupDraw {
    pub count: [u32; 3],
    pub draw_index: u32,
}

/// Draws whose parameters are read from a buffer when the command executes.
#[derive(Clone, Copy)]
pub struct IndirectDraws {
    pub indexed: bool,
    pub parameters: BufferRange,
    pub count: u32,
    pub stride: u32,
}

impl IndirectDraws {
    /// The draws in buffer order. They end where the buffer does.
    ///
    /// # Safety
    ///
    /// As for [`BufferRange::read`], for as long as the iterator is used.
    pub unsafe fn read(self) -> impl Iterator<Item = Draw> {
        (0..self.count).map_while(move |draw_index| {
            let offset = u64::from(draw_index) * u64::from(self.stride);
            // SAFETY: the caller's promise.
            let draw = unsafe {
                if self.indexed {
                    Draw::new_indexed(self.parameters.read(offset)?)
                } else {
                    Draw::new(self.parameters.read(offset)?)
                }
            };
            Some(Draw { draw_index, ..draw })
        })
    }
}

/// Bytes of a buffer, which is how recorded commands hold one. The default is empty.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct BufferRange {
    pub address: u64,
    pub size: u64,
}

impl BufferRange {
    /// From an offset to the end of a buffer.
    pub fn new(buffer: &Buffer, offset: u64) -> Self {
        Self::sized(buffer, offset, vk::WHOLE_SIZE)
    }

    /// The part of a range that lies in a buffer.
    pub fn sized(buffer: &Buffer, offset: u64, size: u64) -> Self {
        let (address, size) = buffer.range(offset, size);
        Self { address, size }
    }

    /// The address of `size` bytes at `offset`, if all are inside the range.
    fn locate(self, offset: u64, size: usize) -> Option<*mut u8> {
        (offset.checked_add(size as u64)? <= self.size).then(|| (self.address + offset) as *mut u8)
    }

    /// The value at `offset`, if it is inside the range.
    ///
    /// # Safety
    ///
    /// The buffer's memory is alive, as it is while a command buffer that names it executes.
    pub unsafe fn read<T: Pod>(self, offset: u64) -> Option<T> {
        // SAFETY: the bytes are inside live memory, and any bytes are a `T`.
        self.locate(offset, size_of::<T>()).map(|place| unsafe { place.cast::<T>().read_unaligned() })
    }

    /// Writes bytes at `offset`, if they fit inside the range.
    ///
    /// # Safety
    ///
    /// As for [`BufferRange::read`].
    pub unsafe fn write(self, offset: u64, bytes: &[u8]) {
        if let Some(place) = self.locate(offset, bytes.len()) {
            // SAFETY: the destination is inside live memory.
            unsafe { place.copy_from(bytes.as_ptr(), bytes.len()) };
        }
    }
}

/// The buffers that are bound for draws.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct Inputs {
    pub index_buffer: BufferRange,
    pub index_type: vk::IndexType,
    pub vertex_buffers: [BufferRange; MAX_VERTEX_BINDINGS],
}

#[cfg(test)]
mod tests {
    use super::{BufferRange, IndirectDraws};

    #[test]
    fn indirect_draws_are_numbered_and_end_with_their_buffer() {
        let words: [u32; 15] = [3, 1, 0, -2_i32 as u32, 0, 99, 6, 2, 3, 4, 5, 99, 9, 9, 9];
        let parameters = BufferRange { address: words.as_ptr() as u64, size: size_of_val(&words) as u64 };
        let draws = IndirectDraws { indexed: true, parameters, count: u32::MAX, stride: 24 };
        // SAFETY: `words` outlives the iterator.
        let read = unsafe { draws.read() }.map(|draw| (draw.draw_index, draw.count, draw.vertex_offset));
        assert_eq!(read.collect::<Vec<_>>(), [(0, 3, -2), (1, 6, 4)]);
    }
}
