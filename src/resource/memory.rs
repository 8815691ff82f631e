//! Device memory, which is the process's own: one type, always mapped and always coherent.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use ash::vk;

use super::allocation::{ALIGNMENT, Allocation};
use super::heap::{self, Reservation};
use super::shared::SharedMemory;
use super::watch::MemoryState;
use crate::diagnostic::report;
use crate::os::shared_file::{BorrowedHandle, OwnedHandle};

/// The bytes that stay readable after the end of an image, since a filter loads each texel together with the next.
pub const SLACK: usize = 64;

/// A `VkDeviceMemory`.
pub struct Memory {
    backing: Backing,
    size: u64,
    /// Imported memory was counted where it was allocated.
    _reservation: Option<Reservation>,
    state: Arc<MemoryState>,
}

impl Drop for Memory {
    fn drop(&mut self) {
        *self.state.is_freed.write() = true;
    }
}

enum Backing {
    Private(Allocation),
    Shared(SharedMemory),
    Host(u64),
}

impl Memory {
    /// The heap and the memory type.
    pub fn properties() -> vk::PhysicalDeviceMemoryProperties {
        let heap = vk::MemoryHeap { size: heap::size(), flags: vk::MemoryHeapFlags::DEVICE_LOCAL };
        let property_flags = vk::MemoryPropertyFlags::DEVICE_LOCAL
            | vk::MemoryPropertyFlags::HOST_VISIBLE
            | vk::MemoryPropertyFlags::HOST_COHERENT
            | vk::MemoryPropertyFlags::HOST_CACHED;
        vk::PhysicalDeviceMemoryProperties::default()
            .memory_heaps(&[heap])
            .memory_types(&[vk::MemoryType { property_flags, heap_index: 0 }])
    }

    /// The budget and the usage of each heap.
    pub fn budget() -> [[u64; vk::MAX_MEMORY_HEAPS]; 2] {
        [heap::budget(), heap::used()]
            .map(|bytes| std::array::from_fn(|heap| if heap == 0 { bytes } else { 0 }))
    }

    /// What a resource of `size` bytes asks of its memory.
    pub fn requirements(size: u64) -> vk::MemoryRequirements {
        vk::MemoryRequirements { size, alignment: ALIGNMENT as u64, memory_type_bits: 1 }
    }

    fn new(backing: Backing, size: u64, _reservation: Option<Reservation>) -> Self {
        let state = Arc::<MemoryState>::default();
        state.is_exposed.store(!matches!(backing, Backing::Private(_)), Ordering::Relaxed);
        Self { backing, size, _reservation, state }
    }

    pub fn allocate(size: u64) -> Result<Self, vk::Result> {
        Self::reserve(size, |bytes| Allocation::zeroed(bytes).map(Backing::Private))
    }

    pub fn exportable(size: u64) -> Result<Self, vk::Result> {
        Self::reserve(size, |bytes| SharedMemory::new(c"lapilli-memory", bytes).ok().map(Backing::Shared))
    }

    fn reserve(size: u64, allocate: impl FnOnce(usize) -> Option<Backing>) -> Result<Self, vk::Result> {
        let reserve = || {
            let reservation = Reservation::new(size)?;
            let backing = allocate(usize::try_from(size).ok()?.checked_add(SLACK)?)?;
            Some(Self::new(backing, size, Some(reservation)))
        };
        reserve().ok_or(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)
    }

    /// The first `size` bytes of what [`Memory::export`] gave.
    pub fn import(descriptor: BorrowedHandle<'_>, size: u64) -> Result<Self, vk::Result> {
        let memory = SharedMemory::import(descriptor)?;
        if size.saturating_add(SLACK as u64) > memory.size() as u64 {
            return Err(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE);
        }
        Ok(Self::new(Backing::Shared(memory), size, None))
    }

    /// The application's own bytes. Nothing is known of those after them, so there is no [`SLACK`].
    ///
    /// # Safety
    /// `size` bytes from `base` must stay readable and writable for as long as the memory is used.
    pub unsafe fn of_host(base: *mut u8, size: u64) -> Self {
        Self::new(Backing::Host(base as u64), size, None)
    }

    pub fn export(&self) -> Result<OwnedHandle, vk::Result> {
        match &self.backing {
            Backing::Shared(memory) => memory.export(),
            _ => Err(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE),
        }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// Whether other processes, or other objects of this one, can have the same bytes at another address.
    pub(super) fn is_shared(&self) -> bool {
        matches!(self.backing, Backing::Shared(_))
    }

    pub(super) fn state(&self) -> &Arc<MemoryState> {
        &self.state
    }

    /// As [`Memory::address`], for the application to read and write.
    pub fn map(&self, offset: u64, size: u64) -> Option<u64> {
        self.state.is_exposed.store(true, Ordering::Relaxed);
        self.address(offset, size)
    }

    /// The address of a range, or `None` if the range reaches outside the memory.
    pub fn address(&self, offset: u64, size: u64) -> Option<u64> {
        let base = match &self.backing {
            Backing::Private(allocation) => allocation.base() as u64,
            Backing::Shared(memory) => memory.base() as u64,
            Backing::Host(address) => *address,
        };
        (offset.checked_add(size)? <= self.size).then(|| base + offset)
    }

    /// The address for a resource of `size` bytes. Every later bounds check relies on this one.
    pub(super) fn place(&self, resource: &str, offset: u64, size: u64) -> Result<u64, vk::Result> {
        self.address(offset, size).ok_or_else(|| {
            report!(
                "{resource} of {size} bytes does not fit at offset {offset} in memory of {} bytes",
                self.size()
            );
            vk::Result::ERROR_OUT_OF_DEVICE_MEMORY
        })
    }
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::Memory;

    #[test]
    fn more_than_the_heap_is_out_of_memory() {
        for size in [Memory::properties().memory_heaps[0].size + 1, 64 << 40, u64::MAX] {
            assert_eq!(Memory::allocate(size).err(), Some(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY));
        }
    }

    #[test]
    fn only_ranges_inside_the_memory_have_an_address() {
        let memory = Memory::allocate(256).unwrap();
        assert_eq!(memory.address(192, 64), memory.address(0, 0).map(|base| base + 192));
        assert_eq!(memory.address(192, 65), None);
        assert_eq!(memory.address(u64::MAX, 2), None);
    }
}
