//! The table that says which addresses a device has mapped.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::os::pages::{HUGE_PAGE_BYTES, Pages};

/// The unit in which a device takes addresses from the system. It is a multiple of every page size.
pub const GRANULE_BYTES: usize = HUGE_PAGE_BYTES;

/// No supported system gives a process an address with more bits, unless it is asked to.
const ADDRESS_BITS: u32 = 48;

const WORDS: usize = (1 << ADDRESS_BITS) / GRANULE_BYTES / u32::BITS as usize;

/// One bit for each granule of the process's addresses, so that one load checks an address, and one gather a vector of
/// them. Of its 16 MiB, one page is touched for every 64 GiB that the device uses.
pub struct GranuleTable(Pages);

impl GranuleTable {
    pub fn new() -> io::Result<Self> {
        Pages::lazy(WORDS * size_of::<u32>()).map(Self)
    }

    fn word_and_bit(&self, address: u64) -> Option<(&AtomicU32, u32)> {
        // SAFETY: the pages hold so many words, which are only ever accessed atomically.
        let words = unsafe { std::slice::from_raw_parts(self.0.start().cast::<AtomicU32>(), WORDS) };
        let granule = address as usize / GRANULE_BYTES;
        Some((words.get(granule / 32)?, 1 << (granule % 32)))
    }

    pub fn contains(&self, address: u64) -> bool {
        self.word_and_bit(address).is_some_and(|(word, bit)| word.load(Ordering::Acquire) & bit != 0)
    }

    /// Says whether some whole granules are the device's from now on.
    pub fn set(&self, granules: Range<usize>, are_mapped: bool) {
        for (word, bit) in granules.step_by(GRANULE_BYTES).filter_map(|start| self.word_and_bit(start as u64))
        {
            match are_mapped {
                true => word.fetch_or(bit, Ordering::Release),
                false => word.fetch_and(!bit, Ordering::Release),
            };
        }
    }
}
