//! Sparse resources whose blocks are the pages of their memory, mapped at a second address.
//!
//! An unbound block is private pages, which read as zeros and take no memory until something writes them.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ash::vk;
use parking_lot::Mutex;

use super::{BLOCK_BYTES, SparseBind};
use crate::device::limits::SPARSE_ADDRESS_SPACE_BYTES;
use crate::diagnostic::report;
use crate::host_memory::{self, TryGrow};
use crate::os::pages;
use crate::resource::memory::{BoundMemory, DeviceMemory};
use crate::resource::{AddressSpace, Placement};

/// The mappings that the binds of all the process's resources have added, or will add once their queues reach them.
static MAPPINGS: AtomicUsize = AtomicUsize::new(0);

/// The address of the memory that a byte is bound to, less the byte's offset in the resource. It is the same throughout a
/// mapping, and `None` where nothing is bound.
type Displacement = Option<u64>;

/// The offsets at which one mapping ends and another begins.
#[derive(Default)]
struct Seams(BTreeMap<u64, Displacement>);

impl Seams {
    fn before(&self, offset: u64) -> Displacement {
        self.0.range(..offset).next_back().and_then(|(_, &displacement)| displacement)
    }

    /// Puts other seams in the place of those in a range and at its end, and gives the old ones.
    fn replace(&mut self, bytes: &Range<u64>, seams: Vec<(u64, Displacement)>) -> Vec<(u64, Displacement)> {
        let old = Vec::from_iter(self.0.range(bytes.start..=bytes.end).map(|(&offset, &it)| (offset, it)));
        old.iter().for_each(|(offset, _)| _ = self.0.remove(offset));
        MAPPINGS.fetch_add(seams.len(), Ordering::Relaxed);
        MAPPINGS.fetch_sub(old.len(), Ordering::Relaxed);
        self.0.extend(seams);
        old
    }

    /// Binds a range that is not empty, and gives the seams that [`Self::replace`] needs to undo that.
    fn bind(&mut self, bytes: &Range<u64>, displacement: Displacement) -> Vec<(u64, Displacement)> {
        let (before, after) = (self.before(bytes.start), self.before(bytes.end + 1));
        let start = (before != displacement).then_some((bytes.start, displacement));
        let end = (after != displacement).then_some((bytes.end, after));
        self.replace(bytes, start.into_iter().chain(end).collect())
    }
}

impl Drop for Seams {
    fn drop(&mut self) {
        MAPPINGS.fetch_sub(self.0.len(), Ordering::Relaxed);
    }
}

/// The addresses of a sparse buffer, or of a sparse image that is not partially resident.
pub struct MappedRange {
    pub(in crate::resource) addresses: DeviceMemory,
    /// The seams as they will be after every bind that has been submitted.
    seams: Mutex<Seams>,
}

impl MappedRange {
    pub fn new(space: &Arc<AddressSpace>, size: u64, placement: Placement) -> Result<Arc<Self>, vk::Result> {
        if size > SPARSE_ADDRESS_SPACE_BYTES {
            return Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
        }
        let addresses = DeviceMemory::reserve(space, size.next_multiple_of(BLOCK_BYTES), placement)?;
        Ok(Arc::new(Self { addresses, seams: Mutex::default() }))
    }

    pub fn size(&self) -> u64 {
        self.addresses.size()
    }

    /// Shows some memory in a range of the resource's bytes, or else zeros. It gives the addresses that have changed.
    ///
    /// # Safety
    /// The range starts at a block and lies in the resource, and the device is using neither it nor the memory.
    pub unsafe fn bind(&self, bytes: &Range<u64>, memory: Option<&BoundMemory>) -> io::Result<Range<u64>> {
        let length = (bytes.end - bytes.start).next_multiple_of(pages::page_bytes() as u64);
        let start = self.addresses.address(bytes.start, length).ok_or(io::ErrorKind::InvalidInput)?;
        let target = start as usize..(start + length) as usize;
        // SAFETY: the pages are this resource's own, and the caller vouches for the rest.
        unsafe {
            match memory {
                _ if target.is_empty() => {}
                Some(memory) => memory.show_at(target)?,
                None => pages::replace_with_zeros(target)?,
            }
        }
        Ok(start..start + length)
    }
}

/// Counts the mappings that some binds will make. If those would take more than half of what the system allows a process,
/// it fails and counts none, so that the application still has the rest.
pub fn count_mappings<'a>(binds: impl Iterator<Item = &'a SparseBind>) -> Result<(), vk::Result> {
    let (mut made, limit) = (Vec::new(), pages::max_mappings() / 2);
    let count = || {
        for bind in binds {
            let SparseBind::Bytes { resource, bytes, memory } = bind else { continue };
            let blocks = bytes.start..bytes.end.next_multiple_of(BLOCK_BYTES);
            if blocks.is_empty() {
                continue;
            }
            host_memory::check()?;
            made.try_push((resource, blocks.clone(), Vec::new()))?;
            let displacement = memory.as_ref().map(|memory| memory.address.wrapping_sub(blocks.start));
            made.last_mut().expect("one was just added").2 =
                resource.seams.lock().bind(&blocks, displacement);
            if MAPPINGS.load(Ordering::Relaxed) > limit {
                report!(
                    "sparse binds would take more than {limit} mappings, which is half of vm.max_map_count"
                );
                return Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
            }
        }
        Ok(())
    };
    count().inspect_err(|_| {
        made.into_iter()
            .rev()
            .for_each(|(resource, blocks, old)| _ = resource.seams.lock().replace(&blocks, old));
    })
}

#[cfg(test)]
mod tests {
    use super::Seams;

    #[test]
    fn the_seams_are_where_neighbours_differ_and_a_bind_can_be_undone() {
        let (mut random, mut seams, mut model) = (fastrand::Rng::with_seed(1), Seams::default(), [None; 33]);
        for _ in 0..2000 {
            let start = random.u64(..32);
            let (bytes, displacement) = (start..random.u64(start + 1..=32), random.u64(..4).checked_sub(1));
            let old = seams.bind(&bytes, displacement);
            match random.u8(..4) {
                0 => _ = seams.replace(&bytes, old),
                _ => model[bytes.start as usize..bytes.end as usize].fill(displacement),
            }
            let differs = |&at: &usize| model[at] != at.checked_sub(1).and_then(|before| model[before]);
            let expected = (0..model.len()).filter(differs).map(|at| (at as u64, model[at]));
            assert!(expected.eq(seams.0.clone()));
        }
    }
}
