//! Draws, and the buffers that they read.

use ash::vk;
use bytemuck::Pod;

use crate::device::limits::{MAX_TRANSFORM_FEEDBACK_BUFFERS, MAX_VERTEX_BINDINGS};
use crate::resource::{AddressSpace, Buffer, DeviceAddress};

/// What every command that draws vertices lowers to.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct Draw {
    pub indexed: bool,
    /// The number of indices if the draw is indexed, and otherwise the number of vertices.
    pub count: u32,
    pub instance_count: u32,
    /// The first index if the draw is indexed, and otherwise the first vertex.
    pub first: u32,
    /// What is added to each index. It is zero unless the draw is indexed.
    pub vertex_offset: i32,
    pub first_instance: u32,
    pub draw_index: u32,
}

impl Draw {
    /// Takes the members of a `VkDrawIndirectCommand`, which are also the parameters of `vkCmdDraw`.
    pub fn new([count, instance_count, first, first_instance]: [u32; 4]) -> Self {
        Self { count, instance_count, first, first_instance, ..Self::default() }
    }

    /// Takes the members of a `VkDrawIndexedIndirectCommand`.
    pub fn new_indexed([count, instance_count, first, vertex_offset, first_instance]: [u32; 5]) -> Self {
        let draw = Self::new([count, instance_count, first, first_instance]);
        Self { indexed: true, vertex_offset: vertex_offset as i32, ..draw }
    }
}

/// A draw of workgroups: of a task or mesh shader, or of a cluster culling shader.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct GroupDraw {
    /// The size of the grid, which includes the workgroups before `first`.
    pub count: [u32; 3],
    /// The index of the first workgroup that runs. It is zero except in the draws of `VK_NV_mesh_shader`.
    pub first: u32,
    pub draw_index: u32,
}

impl GroupDraw {
    /// Takes the members of a `VkDrawMeshTasksIndirectCommandEXT`.
    pub fn new(count: [u32; 3]) -> Self {
        Self { count, ..Self::default() }
    }

    /// Takes the members of a `VkDrawMeshTasksIndirectCommandNV`.
    pub fn new_in_row([task_count, first]: [u32; 2]) -> Self {
        Self { count: [first.saturating_add(task_count), 1, 1], first, draw_index: 0 }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum AnyDraw {
    Vertices(Draw),
    Mesh(GroupDraw),
    Clusters(GroupDraw),
}

/// The structure that an indirect draw finds in its buffer.
#[derive(Clone, Copy)]
pub enum DrawKind {
    Plain,
    Indexed,
    Mesh,
    /// A `VkDrawMeshTasksIndirectCommandNV`.
    MeshRow,
    Clusters,
}

impl DrawKind {
    /// Reads the draw at an offset in a buffer, if it lies inside.
    ///
    /// # Safety
    ///
    /// The memory of the buffer is alive.
    #[inline]
    pub unsafe fn read(self, buffer: BufferRange, offset: u64, draw_index: u32) -> Option<AnyDraw> {
        let vertices = |draw| AnyDraw::Vertices(Draw { draw_index, ..draw });
        let groups = |draw| GroupDraw { draw_index, ..draw };
        // SAFETY: the caller's promise.
        Some(unsafe {
            match self {
                Self::Plain => vertices(Draw::new(buffer.read(offset)?)),
                Self::Indexed => vertices(Draw::new_indexed(buffer.read(offset)?)),
                Self::Mesh => AnyDraw::Mesh(groups(GroupDraw::new(buffer.read(offset)?))),
                Self::MeshRow => AnyDraw::Mesh(groups(GroupDraw::new_in_row(buffer.read(offset)?))),
                Self::Clusters => AnyDraw::Clusters(groups(GroupDraw::new(buffer.read(offset)?))),
            }
        })
    }
}

/// Draws whose parameters are read from a buffer when the command executes.
#[derive(Clone, Copy)]
pub struct IndirectDraws {
    pub kind: DrawKind,
    pub parameters: BufferRange,
    /// Where the number of draws stands, if in a buffer. It is clamped to `max_count`.
    pub count: Option<BufferRange>,
    pub max_count: u32,
    pub stride: u64,
}

impl IndirectDraws {
    /// Reads the draws in buffer order. They end where the buffer does.
    ///
    /// # Safety
    ///
    /// The memory of the buffers is alive for as long as the iterator is used.
    pub unsafe fn read(self) -> impl Iterator<Item = AnyDraw> + Clone {
        // SAFETY: the caller's promise.
        let count = self.count.map_or(u32::MAX, |count| unsafe { count.read(0) }.unwrap_or(0));
        (0..count.min(self.max_count)).map_while(move |draw_index| {
            // SAFETY: the caller's promise.
            unsafe {
                self.kind.read(self.parameters, self.stride.saturating_mul(draw_index.into()), draw_index)
            }
        })
    }
}

/// A draw of as many vertices as transform feedback has captured.
#[derive(Clone, Copy)]
pub struct ByteCountDraw {
    pub instance_count: u32,
    pub first_instance: u32,
    pub counter: BufferRange,
    pub counter_offset: u32,
    pub vertex_stride: u32,
}

impl ByteCountDraw {
    /// Reads the counter, and gives the draw that it stands for.
    ///
    /// # Safety
    ///
    /// The memory of the counter buffer is alive.
    pub unsafe fn read(&self) -> Draw {
        // SAFETY: the caller's promise.
        let bytes: u32 = unsafe { self.counter.read(0) }.unwrap_or(0);
        let count = bytes.saturating_sub(self.counter_offset).checked_div(self.vertex_stride).unwrap_or(0);
        Draw::new([count, self.instance_count, 0, self.first_instance])
    }
}

/// A buffer range for each binding of transform feedback.
pub type TransformFeedbackBuffers = [BufferRange; MAX_TRANSFORM_FEEDBACK_BUFFERS];

/// Bytes of a buffer, which is how recorded commands hold one. The default is empty.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct BufferRange {
    pub address: u64,
    pub size: u64,
}

impl BufferRange {
    /// Takes a buffer from an offset to its end.
    pub fn new(buffer: &Buffer, offset: u64) -> Self {
        Self::sized(buffer, offset, vk::WHOLE_SIZE)
    }

    /// Takes the part of a range that lies in a buffer.
    pub fn sized(buffer: &Buffer, offset: u64, size: u64) -> Self {
        let (address, size) = buffer.range(offset, size);
        Self { address, size }
    }

    /// Takes the part of a range of addresses that is the device's memory.
    pub fn at(space: &AddressSpace, address: u64, size: u64) -> Self {
        match space.reach(DeviceAddress(address), size) {
            0 => Self::default(),
            size => Self { address, size },
        }
    }

    /// Takes the range from an offset to its end.
    pub fn after(self, offset: u64) -> Self {
        let offset = offset.min(self.size);
        Self { address: self.address + offset, size: self.size - offset }
    }

    /// Fills `bytes` from the start of the range, if it has so many.
    ///
    /// # Safety
    ///
    /// The buffer's memory is alive.
    pub unsafe fn read_bytes(self, bytes: &mut [u8]) -> Option<()> {
        // SAFETY: the source is inside live memory.
        self.locate(0, bytes.len()).map(|place| unsafe { bytes.as_mut_ptr().copy_from(place, bytes.len()) })
    }

    /// Gives the address of `size` bytes at `offset`, if all are inside the range.
    fn locate(self, offset: u64, size: usize) -> Option<*mut u8> {
        (offset.checked_add(size as u64)? <= self.size).then(|| (self.address + offset) as *mut u8)
    }

    /// Reads the value at `offset`, if it is inside the range.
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
    /// The buffer's memory is alive.
    pub unsafe fn write(self, offset: u64, bytes: &[u8]) {
        if let Some(place) = self.locate(offset, bytes.len()) {
            // SAFETY: the destination is inside live memory.
            unsafe { place.copy_from(bytes.as_ptr(), bytes.len()) };
        }
    }
}

/// The index buffer and the vertex buffers that are bound for draws.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub struct Inputs {
    pub index_buffer: BufferRange,
    pub index_type: vk::IndexType,
    /// The index that restarts primitives, if the application has chosen one since it bound the index buffer.
    pub restart_index: Option<u32>,
    pub vertex_buffers: [BufferRange; MAX_VERTEX_BINDINGS],
}

#[cfg(test)]
mod tests {
    use super::{AnyDraw, BufferRange, ByteCountDraw, Draw, DrawKind, IndirectDraws};

    fn range(words: &[u32]) -> BufferRange {
        BufferRange { address: words.as_ptr() as u64, size: size_of_val(words) as u64 }
    }

    /// Reads from a buffer that has room for two draws and a half.
    fn read(count: Option<&[u32]>, max_count: u32) -> Vec<AnyDraw> {
        let parameters = range(&[3, 1, 0, 0xffff_fffe, 0, 99, 6, 2, 3, 4, 5, 99, 9, 9, 9]);
        let draws = IndirectDraws {
            kind: DrawKind::Indexed,
            parameters,
            count: count.map(range),
            max_count,
            stride: 24,
        };
        // SAFETY: the words are constants, and the count outlives the iterator.
        unsafe { draws.read() }.collect()
    }

    #[test]
    fn indirect_draws_are_numbered_and_end_with_their_buffer() {
        let first = Draw { vertex_offset: -2, ..Draw::new_indexed([3, 1, 0, 0, 0]) };
        let second = Draw { draw_index: 1, ..Draw::new_indexed([6, 2, 3, 4, 5]) };
        assert_eq!(read(None, u32::MAX), [first, second].map(AnyDraw::Vertices));
    }

    #[test]
    fn the_smaller_of_the_count_and_its_maximum_holds() {
        assert_eq!(
            [read(Some(&[7]), 1), read(Some(&[1]), 7), read(Some(&[]), 7)].map(|all| all.len()),
            [1, 1, 0]
        );
    }

    #[test]
    fn a_byte_count_gives_whole_vertices_after_its_offset() {
        let count = |counter_offset| {
            let counter = range(&[100]);
            let draw = ByteCountDraw {
                instance_count: 1,
                first_instance: 0,
                counter,
                counter_offset,
                vertex_stride: 16,
            };
            // SAFETY: the counter is a constant.
            unsafe { draw.read() }.count
        };
        assert_eq!([0, 20, 104].map(count), [6, 5, 0]);
    }
}
