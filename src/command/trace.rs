//! The commands that launch a ray tracing pipeline.

use bytemuck::{Pod, Zeroable};

use super::BufferRange;

/// A `VkStridedDeviceAddressRegionKHR`, in the order of the indirect command.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct TableRegion {
    pub address: u64,
    pub size: u64,
    pub stride: u64,
}

/// A `VkTraceRaysIndirectCommand2KHR`, which every such command lowers to.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct TraceRays {
    /// The address and the size of the record of the ray generation shader.
    pub generation: [u64; 2],
    pub miss: TableRegion,
    pub hit: TableRegion,
    pub callable: TableRegion,
    pub size: [u32; 3],
    pub _pad: u32,
}

impl TraceRays {
    /// Reads the command at the start of a range, which need not have the structure's padding.
    ///
    /// # Safety
    /// The memory of the range is alive.
    pub unsafe fn read(range: BufferRange) -> Option<Self> {
        let mut command = Self::default();
        // SAFETY: the caller's promise.
        unsafe {
            range.read_bytes(&mut bytemuck::bytes_of_mut(&mut command)[..std::mem::offset_of!(Self, _pad)])
        }?;
        Some(command)
    }
}

/// A launch, with the parts of it that are read when it executes.
#[derive(Clone, Copy)]
pub enum TraceSource {
    Direct(TraceRays),
    /// The size is in memory.
    IndirectSize(TraceRays, BufferRange),
    Indirect(BufferRange),
}

impl TraceSource {
    /// # Safety
    /// The memory that the command names is alive.
    pub unsafe fn read(&self) -> Option<TraceRays> {
        match *self {
            Self::Direct(command) => Some(command),
            // SAFETY: the caller's promise.
            Self::IndirectSize(command, size) => {
                Some(TraceRays { size: unsafe { size.read(0) }?, ..command })
            }
            // SAFETY: the caller's promise.
            Self::Indirect(range) => unsafe { TraceRays::read(range) },
        }
    }
}
