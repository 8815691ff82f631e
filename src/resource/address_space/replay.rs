//! Blocks whose addresses a tool can capture, and ask for again when it replays the program in another process.
//!
//! They lie in a region that the system leaves alone unless it is asked, so their addresses are free in the other process
//! too. Each has whole granules to itself, and so depends on no other block.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ash::vk;
use once_cell::sync::Lazy;

use super::granules::GRANULE_BYTES;
use super::{AddressSpace, BlockOrigin, MemoryBlock};
use crate::host_memory;
use crate::os::pages;
use crate::resource::DeviceAddress;

/// These addresses lie above a sanitizer's shadow memory, and below programs, their heaps and their libraries.
const REGION: Range<usize> = 0x1100_0000_0000..0x2900_0000_0000;

/// The system chooses the address of a captured block after so many places in the region have turned out to be taken.
const MAX_ATTEMPTS: usize = 8;

/// The count of granules from the start of the region to the next captured block of the process. It starts at random, so
/// that the blocks which a tool adds to a replay are unlikely to take the addresses that it will ask for.
static NEXT_GRANULE: Lazy<AtomicUsize> =
    Lazy::new(|| AtomicUsize::new(RandomState::new().hash_one(()) as usize));

/// What is asked of the address of a block.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub enum Placement {
    #[default]
    Anywhere,
    /// The address is one that a later process is likely to have free.
    Captured,
    /// The address is this one, which a captured block had.
    Replayed(DeviceAddress),
}

impl Placement {
    /// Gives the placement of an object for capture and replay. An address of zero asks for none in particular.
    pub fn of_opaque_address(address: u64) -> Self {
        if address == 0 { Self::Captured } else { Self::Replayed(DeviceAddress(address)) }
    }
}

impl AddressSpace {
    /// Makes a block of zeros of which few may ever be touched. Other pages may be mapped over parts of it.
    pub fn reserve(self: &Arc<Self>, bytes: usize, placement: Placement) -> Result<MemoryBlock, vk::Result> {
        const FULL: vk::Result = vk::Result::ERROR_OUT_OF_DEVICE_MEMORY;
        let block = match placement {
            Placement::Anywhere => {
                host_memory::check().map_err(|_| FULL)?;
                let range = self.map_granules(bytes).map_err(|_| FULL)?;
                MemoryBlock { space: self.clone(), range, backing: BlockOrigin::OwnGranules }
            }
            _ => self.allocate_pages(bytes, placement)?,
        };
        pages::avoid_huge_pages(block.range.clone());
        Ok(block)
    }

    /// Makes a block of zeros that has whole pages to itself.
    pub fn allocate_pages(
        self: &Arc<Self>,
        bytes: usize,
        placement: Placement,
    ) -> Result<MemoryBlock, vk::Result> {
        const FULL: vk::Result = vk::Result::ERROR_OUT_OF_DEVICE_MEMORY;
        host_memory::check().map_err(|_| FULL)?;
        let whole = bytes.max(1).checked_next_multiple_of(GRANULE_BYTES).ok_or(FULL)?;
        let map_at = |start: usize| {
            let range = start..start.checked_add(whole).filter(|_| start.is_multiple_of(GRANULE_BYTES))?;
            // A huge page would make a small block take a whole granule of memory.
            pages::map_at(range.clone(), bytes >= GRANULE_BYTES).ok()?;
            self.granules.set(range.clone(), true);
            Some(range)
        };
        let next_start = || {
            let granule = NEXT_GRANULE.fetch_add(whole / GRANULE_BYTES, Ordering::Relaxed);
            REGION.start + granule % (REGION.len() / GRANULE_BYTES) * GRANULE_BYTES
        };
        let range = match placement {
            Placement::Anywhere => return self.take(bytes, self.page_bytes).map_err(|_| FULL),
            Placement::Captured => match (0..MAX_ATTEMPTS).find_map(|_| map_at(next_start())) {
                Some(range) => range,
                None => self.map_granules(whole).map_err(|_| FULL)?,
            },
            Placement::Replayed(DeviceAddress(start)) => {
                map_at(start as usize).ok_or(vk::Result::ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS)?
            }
        };
        Ok(MemoryBlock { space: self.clone(), range, backing: BlockOrigin::OwnGranules })
    }
}
