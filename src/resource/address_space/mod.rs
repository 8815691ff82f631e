//! The addresses that a device owns, from which all its memory comes.
//!
//! The space is a set of granules that hold nothing but device memory. It takes them from the system as they are
//! needed and reserves nothing, so it fits under `ulimit -v`, and neighbouring granules are one mapping, so many small
//! allocations do not use up the system's limit on those. An address is the process's own, which compiled code follows
//! with no translation.
//!
//! A block that must appear at a second address, or in another process, has shared pages. The others are private pages:
//! those can be huge pages, and no `ulimit -f` applies to them.

mod free_list;
mod granules;
mod recycler;
mod replay;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::address::DeviceAddress;
use super::allocation::ALIGNMENT;
use crate::device::limits::STRUCTURE_ALIGNMENT;
use crate::host_memory::{self, OutOfMemory, TryGrow};
use crate::os::pages;
use crate::os::shared_file::SharedFile;
use free_list::FreeList;
use granules::{GRANULE_BYTES, GranuleTable};
use recycler::Recycler;
pub use replay::Placement;

/// A block of at least this size has whole pages to itself, whose memory returns to the system when it is freed,
/// unless the [`Recycler`] keeps it.
const MIN_PAGED_BYTES: usize = 128 << 10;

/// Free granules stay mapped while no more than this is free, so that a block that comes and goes maps nothing.
const MAX_SPARE_BYTES: usize = 2 * GRANULE_BYTES;

/// The memory of one logical device.
pub struct AddressSpace {
    /// The mapped bytes that no block has. They are all zero.
    free: Mutex<FreeList>,
    /// The freed blocks that still have their pages and their bytes.
    recycler: Mutex<Recycler>,
    granules: GranuleTable,
    /// The ranges of the application's own memory that it has lent to the device. They may overlap.
    imports: RwLock<Vec<Range<usize>>>,
    page_bytes: usize,
}

/// A range of an address space, which is freed when this is dropped. It hands out no reference to its bytes.
pub struct MemoryBlock {
    space: Arc<AddressSpace>,
    range: Range<usize>,
    backing: BlockOrigin,
}

#[derive(Clone, Copy)]
enum BlockOrigin {
    Private,
    Shared,
    /// The block has whole granules to itself, so that its address can be [had again](Placement).
    OwnGranules,
    Application,
}

impl AddressSpace {
    pub fn new() -> Result<Arc<Self>, OutOfMemory> {
        Self::with_page_bytes(pages::page_bytes())
    }

    fn with_page_bytes(page_bytes: usize) -> Result<Arc<Self>, OutOfMemory> {
        let granules = GranuleTable::new().map_err(|_| OutOfMemory)?;
        Ok(Arc::new(Self {
            free: Mutex::default(),
            recycler: Mutex::default(),
            granules,
            imports: RwLock::default(),
            page_bytes,
        }))
    }

    /// Makes a block of zeros. Its pages take memory only once they are touched, unless they are a freed block's.
    /// If its size is a multiple of [`STRUCTURE_ALIGNMENT`], so is its address.
    pub fn allocate(self: &Arc<Self>, bytes: usize) -> Result<MemoryBlock, OutOfMemory> {
        if bytes < MIN_PAGED_BYTES {
            let may_hold_structures = bytes.is_multiple_of(STRUCTURE_ALIGNMENT);
            return self.take(bytes, if may_hold_structures { STRUCTURE_ALIGNMENT } else { ALIGNMENT });
        }
        let bytes = bytes.checked_next_multiple_of(self.page_bytes).ok_or(OutOfMemory)?;
        let recycled = self.recycler.lock().take(bytes);
        match recycled {
            Ok(range) => {
                // SAFETY: the range is mapped, and no block has it.
                unsafe { (range.start as *mut u8).write_bytes(0, bytes) };
                Ok(MemoryBlock { space: self.clone(), range, backing: BlockOrigin::Private })
            }
            Err(evicted) => {
                // SAFETY: the recycler's ranges are private, and no block has them.
                evicted.into_iter().for_each(|range| unsafe { self.zero_and_release(range) });
                self.take(bytes, self.page_bytes)
            }
        }
    }

    /// Makes a block that shows all of a file. Every block of that file, in any process, has the same pages.
    pub fn map_file(self: &Arc<Self>, file: &SharedFile) -> Result<MemoryBlock, OutOfMemory> {
        let mut block = self.take(file.size(), self.page_bytes)?;
        block.share(Some(file))?;
        Ok(block)
    }

    /// Counts some of the application's memory as the device's, for as long as the block lives.
    ///
    /// # Safety
    /// The bytes must stay readable and writable for as long as the block is used.
    pub unsafe fn import(self: &Arc<Self>, start: *mut u8, bytes: usize) -> Result<MemoryBlock, OutOfMemory> {
        let range = start as usize..(start as usize).saturating_add(bytes);
        self.imports.write().try_push(range.clone())?;
        Ok(MemoryBlock { space: self.clone(), range, backing: BlockOrigin::Application })
    }

    /// How many of the `max_bytes` from an address on are the device's, and so can be accessed with no harm to the
    /// process. The bytes of a freed block may still be among them.
    pub fn reach(&self, DeviceAddress(address): DeviceAddress, max_bytes: u64) -> u64 {
        let (mut end, wanted) = (address, address.saturating_add(max_bytes));
        while end < wanted && self.granules.contains(end) {
            end = (end + 1).next_multiple_of(GRANULE_BYTES as u64);
        }
        if end < wanted {
            let imports = self.imports.read();
            let around = imports.iter().filter(|range| range.contains(&(address as usize)));
            end = around.map(|range| range.end as u64).fold(end, u64::max);
        }
        end.min(wanted) - address
    }

    /// Makes a private block whose start and length are multiples of `alignment`.
    fn take(self: &Arc<Self>, bytes: usize, alignment: usize) -> Result<MemoryBlock, OutOfMemory> {
        host_memory::check()?;
        let bytes = bytes.max(1).checked_next_multiple_of(alignment).ok_or(OutOfMemory)?;
        let mut free = self.free.lock();
        loop {
            if let Some(range) = free.take(bytes, alignment, ALIGNMENT) {
                return Ok(MemoryBlock { space: self.clone(), range, backing: BlockOrigin::Private });
            }
            free.insert(self.map_granules(bytes.saturating_add(alignment - ALIGNMENT))?);
        }
    }

    fn map_granules(&self, min_bytes: usize) -> Result<Range<usize>, OutOfMemory> {
        let bytes = min_bytes.checked_next_multiple_of(GRANULE_BYTES).ok_or(OutOfMemory)?;
        let start = pages::map_aligned(bytes, GRANULE_BYTES).map_err(|_| OutOfMemory)?;
        self.granules.set(start..start + bytes, true);
        Ok(start..start + bytes)
    }

    /// Takes back the range of a private block, and keeps its pages if they are in memory and likely to be wanted again.
    ///
    /// # Safety
    /// The range is this space's, shows no file, and is used by nothing.
    unsafe fn recycle(&self, range: Range<usize>) {
        let is_kept = self.is_paged(&range)
            && self.recycler.lock().note_freed(range.len())
            && pages::are_mostly_resident(range.clone());
        let evicted = if is_kept { self.recycler.lock().keep(range) } else { [range].into_iter().collect() };
        // SAFETY: the caller's promise, which was also made for each range that the recycler had.
        evicted.into_iter().for_each(|range| unsafe { self.zero_and_release(range) });
    }

    fn is_paged(&self, range: &Range<usize>) -> bool {
        range.len() >= MIN_PAGED_BYTES && (range.start | range.end).is_multiple_of(self.page_bytes)
    }

    /// # Safety
    /// The range meets the conditions of [`AddressSpace::recycle`].
    unsafe fn zero_and_release(&self, range: Range<usize>) {
        // SAFETY: the caller's promise, and only whole pages are discarded.
        unsafe {
            if !self.is_paged(&range) || pages::discard(range.clone()).is_err() {
                (range.start as *mut u8).write_bytes(0, range.len());
            }
        }
        self.release(range);
    }

    /// Takes back a range of zeros, and gives the system the granules that this leaves unused.
    fn release(&self, range: Range<usize>) {
        let mut free = self.free.lock();
        let joined = free.insert(range);
        let unused = joined.start.next_multiple_of(GRANULE_BYTES)..joined.end / GRANULE_BYTES * GRANULE_BYTES;
        if !unused.is_empty() && free.bytes() > MAX_SPARE_BYTES {
            self.granules.set(unused.clone(), false);
            // SAFETY: the granules are this space's, no block has them, and they leave the list under the same lock.
            match unsafe { pages::unmap(unused.clone()) } {
                Ok(()) => free.cut(joined, &unused),
                Err(_) => self.granules.set(unused, true),
            }
        }
    }
}

impl Drop for AddressSpace {
    fn drop(&mut self) {
        for range in self.recycler.get_mut().shrink_to(0) {
            self.free.get_mut().insert(range);
        }
        // With no block left, the free ranges are whole granules, unless a file could not be detached beside them.
        for range in self.free.get_mut().ranges() {
            let pages =
                range.start.next_multiple_of(self.page_bytes)..range.end / self.page_bytes * self.page_bytes;
            // SAFETY: the pages are this space's, and no block has them.
            _ = unsafe { pages::unmap(pages) };
        }
    }
}

impl MemoryBlock {
    /// Makes a new block of whole pages show a file that is no larger, or else shared pages of zeros.
    pub(super) fn share(&mut self, file: Option<&SharedFile>) -> Result<(), OutOfMemory> {
        assert!(file.is_none_or(|file| file.size() <= self.range.len()));
        match self.backing {
            // A failure may leave the pages unmapped, and dropping a shared block maps them again.
            BlockOrigin::Private => self.backing = BlockOrigin::Shared,
            BlockOrigin::OwnGranules => {}
            BlockOrigin::Shared | BlockOrigin::Application => return Err(OutOfMemory),
        }
        assert!((self.range.start | self.range.end).is_multiple_of(self.space.page_bytes));
        // SAFETY: the pages are the block's own, and there are enough of them for the file.
        let outcome = unsafe {
            match file {
                Some(file) => pages::attach_file(self.range.start, file),
                None => pages::attach_shared(self.range.clone()),
            }
        };
        outcome.map_err(|_| OutOfMemory)
    }

    /// The block's addresses, if they are whole pages of the device's own.
    pub(super) fn whole_pages(&self) -> Option<Range<usize>> {
        let is_whole = (self.range.start | self.range.end).is_multiple_of(self.space.page_bytes);
        (is_whole && !matches!(self.backing, BlockOrigin::Application)).then(|| self.range.clone())
    }

    /// Notes that the block's [whole pages](Self::whole_pages) have been replaced with shared ones.
    pub(super) fn note_shared(&mut self) {
        if let BlockOrigin::Private = self.backing {
            self.backing = BlockOrigin::Shared;
        }
    }

    pub fn address(&self) -> DeviceAddress {
        DeviceAddress(self.range.start as u64)
    }

    pub fn base(&self) -> *mut u8 {
        self.range.start as *mut u8
    }

    pub fn space(&self) -> &Arc<AddressSpace> {
        &self.space
    }
}

impl Drop for MemoryBlock {
    fn drop(&mut self) {
        let range = self.range.clone();
        match self.backing {
            // SAFETY: the bytes are the block's own.
            BlockOrigin::Private => unsafe { self.space.recycle(range) },
            BlockOrigin::OwnGranules => {
                self.space.granules.set(range.clone(), false);
                // SAFETY: the granules are the block's own.
                _ = unsafe { pages::unmap(range) };
            }
            BlockOrigin::Shared => {
                // SAFETY: the pages are the block's own. Those that are still shared are never handed out again.
                if unsafe { pages::detach_file(range.clone()) }.is_ok() {
                    self.space.release(range);
                }
            }
            BlockOrigin::Application => {
                let mut imports = self.space.imports.write();
                if let Some(index) = imports.iter().position(|import| *import == range) {
                    imports.swap_remove(index);
                }
            }
        }
    }
}
