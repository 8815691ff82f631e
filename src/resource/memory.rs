//! Device memory, which is the process's own: always mapped and always coherent.
//!
//! Its two types differ only in their pages. Those of the second are shared, so that sparse resources can map them.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ash::vk;

use super::address_space::{AddressSpace, MemoryBlock, Placement};
use super::allocation::ALIGNMENT;
use super::heap::{self, Reservation};
use super::shared;
use super::sparse::{BLOCK_BYTES, ImagePages};
use super::watch::MemoryState;
use crate::device::limits::STRUCTURE_ALIGNMENT;
use crate::diagnostic::report;
use crate::os::pages::{self, Pages};
use crate::os::shared_file::{BorrowedHandle, OwnedHandle, SharedFile};

/// The bytes that stay readable after the end of an image, since a filter loads each texel together with the next.
pub const SLACK: usize = 64;

const FULL: vk::Result = vk::Result::ERROR_OUT_OF_DEVICE_MEMORY;

/// A `VkDeviceMemory`.
pub struct DeviceMemory {
    block: MemoryBlock,
    /// The file that the block shows, if the memory is exportable or was imported from a handle.
    file: Option<SharedFile>,
    size: u64,
    /// Whether the block has shared pages, which can be mapped at a second address.
    can_be_aliased: bool,
    /// The second address at which the application has the memory mapped, if it has.
    alias: Option<Pages>,
    /// Imported memory was counted where it was allocated.
    _reservation: Option<Reservation>,
    state: Arc<MemoryState>,
}

impl Drop for DeviceMemory {
    fn drop(&mut self) {
        *self.state.is_freed.write() = true;
        if self.state.has_shared_pages.load(Ordering::Relaxed) {
            self.block.note_shared();
        }
    }
}

/// The place in some memory from which on a sparse resource is bound. It may outlive the memory.
#[derive(Clone)]
pub struct BoundMemory {
    state: Arc<MemoryState>,
    pub(super) address: u64,
    /// The addresses of all the memory's pages.
    pages: Range<usize>,
}

impl PartialEq for BoundMemory {
    fn eq(&self, other: &Self) -> bool {
        self.address == other.address && Arc::ptr_eq(&self.state, &other.state)
    }
}

impl BoundMemory {
    pub(super) fn after(&self, bytes: u64) -> Self {
        Self { address: self.address + bytes, ..self.clone() }
    }

    pub(super) fn is_freed(&self) -> bool {
        *self.state.is_freed.read_recursive()
    }

    pub(super) fn image_pages(&self) -> &ImagePages {
        &self.state.image_pages
    }

    /// Maps the memory from this place on over some pages, unless it has been freed. Memory of the first type is made
    /// shared for that, since some programs bind it whatever a resource asks for.
    ///
    /// # Safety
    /// The target is no longer than the range that was bound, rounded up to pages. It holds nothing that is still needed, and
    /// the device is not using the memory.
    pub(super) unsafe fn show_at(&self, target: Range<usize>) -> io::Result<()> {
        let (is_freed, start) = (self.state.is_freed.read_recursive(), self.address as usize);
        if *is_freed {
            return Ok(());
        }
        // SAFETY: the lock keeps the pages the memory's own, and the caller answers for the rest.
        unsafe {
            if !self.state.has_shared_pages.swap(true, Ordering::Relaxed) {
                pages::make_shared(self.pages.clone())?;
            }
            Pages::alias(start..start + target.len(), Some(target.start)).map(std::mem::forget)
        }
    }
}

impl DeviceMemory {
    /// The index of the memory type whose pages are shared.
    pub const SHARED_TYPE: u32 = 1;

    /// The heap and the memory types.
    pub fn properties() -> vk::PhysicalDeviceMemoryProperties {
        let heap = vk::MemoryHeap { size: heap::size(), flags: vk::MemoryHeapFlags::DEVICE_LOCAL };
        let property_flags = vk::MemoryPropertyFlags::DEVICE_LOCAL
            | vk::MemoryPropertyFlags::HOST_VISIBLE
            | vk::MemoryPropertyFlags::HOST_COHERENT
            | vk::MemoryPropertyFlags::HOST_CACHED;
        vk::PhysicalDeviceMemoryProperties::default()
            .memory_heaps(&[heap])
            .memory_types(&[vk::MemoryType { property_flags, heap_index: 0 }; 2])
    }

    /// The budget and the usage of each heap.
    pub fn budget() -> [[u64; vk::MAX_MEMORY_HEAPS]; 2] {
        [heap::budget(), heap::used()]
            .map(|bytes| std::array::from_fn(|heap| if heap == 0 { bytes } else { 0 }))
    }

    /// What a resource of `size` bytes asks of its memory.
    pub fn requirements(size: u64) -> vk::MemoryRequirements {
        vk::MemoryRequirements { size, alignment: ALIGNMENT as u64, memory_type_bits: 0b11 }
    }

    fn new(
        block: MemoryBlock,
        file: Option<SharedFile>,
        size: u64,
        reservation: Option<Reservation>,
    ) -> Self {
        let state = Arc::<MemoryState>::default();
        state.is_exposed.store(file.is_some() || reservation.is_none(), Ordering::Relaxed);
        state.has_shared_pages.store(file.is_some(), Ordering::Relaxed);
        Self {
            block,
            can_be_aliased: file.is_some(),
            alias: None,
            file,
            size,
            _reservation: reservation,
            state,
        }
    }

    pub fn allocate(space: &Arc<AddressSpace>, size: u64) -> Result<Self, vk::Result> {
        let reservation = Reservation::new(size).ok_or(FULL)?;
        let block = space
            .allocate((size as usize + SLACK).next_multiple_of(STRUCTURE_ALIGNMENT))
            .map_err(|_| FULL)?;
        Ok(Self::new(block, None, size, Some(reservation)))
    }

    /// Allocates whole pages, at an address for capture and replay or so that they can be [aliased](Self::map_alias).
    pub fn allocate_pages(
        space: &Arc<AddressSpace>,
        size: u64,
        placement: Placement,
        can_be_aliased: bool,
    ) -> Result<Self, vk::Result> {
        let reservation = Reservation::new(size).ok_or(FULL)?;
        let mut block = space.allocate_pages(size as usize + SLACK, placement)?;
        if can_be_aliased {
            block.share(None).map_err(|_| FULL)?;
        }
        let mut memory = Self::new(block, None, size, Some(reservation));
        memory.can_be_aliased = can_be_aliased;
        memory.state.has_shared_pages.store(can_be_aliased, Ordering::Relaxed);
        Ok(memory)
    }

    /// Makes the addresses of a sparse resource, which count against no heap.
    pub(super) fn reserve(
        space: &Arc<AddressSpace>,
        size: u64,
        placement: Placement,
    ) -> Result<Self, vk::Result> {
        let memory = Self::new(space.reserve(size as usize + SLACK, placement)?, None, size, None);
        memory.state.is_exposed.store(false, Ordering::Relaxed);
        Ok(memory)
    }

    pub fn exportable(
        space: &Arc<AddressSpace>,
        size: u64,
        placement: Placement,
    ) -> Result<Self, vk::Result> {
        let reservation = Reservation::new(size).ok_or(FULL)?;
        let file = shared::create_file(c"lapilli-memory", size as usize + SLACK).map_err(|_| FULL)?;
        let mut block = space.allocate_pages(file.size(), placement)?;
        block.share(Some(&file)).map_err(|_| FULL)?;
        Ok(Self::new(block, Some(file), size, Some(reservation)))
    }

    /// Maps the first `size` bytes of what [`DeviceMemory::export`] gave.
    pub fn import(
        space: &Arc<AddressSpace>,
        handle: BorrowedHandle<'_>,
        size: u64,
        placement: Placement,
    ) -> Result<Self, vk::Result> {
        const INVALID: vk::Result = vk::Result::ERROR_INVALID_EXTERNAL_HANDLE;
        let file = shared::import_file(handle)?;
        if size.saturating_add(SLACK as u64) > file.size() as u64 {
            return Err(INVALID);
        }
        let mut block = space.allocate_pages(file.size(), placement)?;
        block.share(Some(&file)).map_err(|_| INVALID)?;
        Ok(Self::new(block, Some(file), size, None))
    }

    /// Borrows the application's own bytes. Nothing is known of those after them, so there is no [`SLACK`].
    ///
    /// # Safety
    /// `size` bytes from `base` must stay readable and writable for as long as the memory is used.
    pub unsafe fn of_host(space: &Arc<AddressSpace>, base: *mut u8, size: u64) -> Result<Self, vk::Result> {
        // SAFETY: the caller's promise.
        Ok(Self::new(unsafe { space.import(base, size as usize) }?, None, size, None))
    }

    pub fn export(&self) -> Result<OwnedHandle, vk::Result> {
        shared::export_file(self.file.as_ref().ok_or(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE)?)
    }

    pub(super) fn space(&self) -> &Arc<AddressSpace> {
        self.block.space()
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// Whether other processes, or other objects of this one, can have the same bytes at another address.
    pub(super) fn is_shared(&self) -> bool {
        self.file.is_some()
    }

    pub(super) fn state(&self) -> &Arc<MemoryState> {
        &self.state
    }

    /// Gives the application the address of a range to read and write, unless the range reaches outside the memory.
    pub fn map(&self, offset: u64, size: u64) -> Option<u64> {
        self.state.is_exposed.store(true, Ordering::Relaxed);
        self.address(offset, size)
    }

    pub fn can_be_aliased(&self) -> bool {
        self.can_be_aliased
    }

    /// Maps the pages of a range at a second address, which is `target` or else any, and gives the address of its first byte.
    ///
    /// # Safety
    /// Whatever lies in those pages at the target is not needed.
    pub unsafe fn map_alias(&mut self, offset: u64, size: u64, target: Option<usize>) -> Option<u64> {
        let (start, page) = (self.map(offset, size)? as usize, pages::page_bytes());
        if !self.can_be_aliased || self.alias.is_some() || target.is_some() && !start.is_multiple_of(page) {
            return None;
        }
        let source = start / page * page..(start + size as usize).next_multiple_of(page);
        // SAFETY: the block has whole shared pages, and the caller answers for the target.
        let alias = self.alias.insert(unsafe { Pages::alias(source, target) }.ok()?);
        Some(alias.start() as u64 + (start % page) as u64)
    }

    /// Undoes [`Self::map_alias`], if that was done. The addresses go back to the system unless they stay reserved.
    pub fn unmap_alias(&mut self, stays_reserved: bool) -> Result<(), vk::Result> {
        if let Some(alias) = self.alias.take().filter(|_| stays_reserved) {
            self.alias = alias.leave_reserved().err();
        }
        if self.alias.is_some() { Err(vk::Result::ERROR_MEMORY_MAP_FAILED) } else { Ok(()) }
    }

    /// The address of a range, or `None` if the range reaches outside the memory.
    pub fn address(&self, offset: u64, size: u64) -> Option<u64> {
        (offset.checked_add(size)? <= self.size).then(|| self.block.address().0 + offset)
    }

    /// Finds the range that a sparse bind names.
    pub(super) fn sparse_range(&self, offset: u64, size: u64) -> Result<BoundMemory, vk::Result> {
        let address = self.place("a sparse bind", offset, size)?;
        let Some(pages) = self.block.whole_pages().filter(|_| offset.is_multiple_of(BLOCK_BYTES)) else {
            report!(
                "a sparse bind needs memory of type {}, at a multiple of {BLOCK_BYTES} bytes",
                Self::SHARED_TYPE
            );
            return Err(FULL);
        };
        Ok(BoundMemory { state: self.state.clone(), address, pages })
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

    use super::{AddressSpace, DeviceMemory};

    #[test]
    fn more_than_the_heap_is_out_of_memory() {
        for size in [DeviceMemory::properties().memory_heaps[0].size + 1, 64 << 40, u64::MAX] {
            assert_eq!(
                DeviceMemory::allocate(&AddressSpace::new().unwrap(), size).err(),
                Some(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)
            );
        }
    }

    #[test]
    fn only_ranges_inside_the_memory_have_an_address() {
        let memory = DeviceMemory::allocate(&AddressSpace::new().unwrap(), 256).unwrap();
        assert_eq!(memory.address(192, 64), memory.address(0, 0).map(|base| base + 192));
        assert_eq!(memory.address(192, 65), None);
        assert_eq!(memory.address(u64::MAX, 2), None);
    }
}
