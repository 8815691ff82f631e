//! Compressed images whose blocks can be written by more than a copy to them: through a view of the blocks, through an
//! alias, or by another process.
//!
//! Each such image has a [`Watch`], with a snapshot of the blocks that its decoded copy was made from. Whatever writes
//! memory then asks the watches there to compare, which is far quicker than decoding, so only changed blocks are decoded.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use ash::vk;
use parking_lot::{Mutex, RwLock};
use smallvec::SmallVec;

use super::allocation::Allocation;
use super::image::Image;
use super::memory::DeviceMemory;
use super::sparse::ImagePages;

/// Every watch of the process, since images of two devices may lie in the same imported memory.
static WATCHES: Mutex<Vec<Weak<Watch>>> = Mutex::new(Vec::new());
/// The length of [`WATCHES`], which is zero in most programs.
static COUNT: AtomicUsize = AtomicUsize::new(0);

/// What a watch or a sparse bind must know of its memory, which the application may free before the resource.
#[derive(Default)]
pub(super) struct MemoryState {
    pub is_freed: RwLock<bool>,
    /// The memory is mapped, or another process may have it, so it can change with no command of this device.
    pub is_exposed: AtomicBool,
    /// The memory has shared pages, which can be mapped at a second address.
    pub has_shared_pages: AtomicBool,
    pub image_pages: ImagePages,
}

pub struct Watch {
    pub image: Image,
    /// The addresses of the image's blocks.
    pub blocks: Range<u64>,
    memory: Arc<MemoryState>,
    /// Whether the blocks can be written with no view of this image.
    may_alias: bool,
    /// The blocks as they were last decoded, laid out as in the image.
    snapshot: Allocation,
    /// Whether each level has been decoded whole, so that its snapshot means something.
    decoded: [AtomicBool; Image::MAX_LEVELS],
}

impl Watch {
    pub(super) fn new(image: Image, memory: &DeviceMemory, may_alias: bool) -> Result<Arc<Self>, vk::Result> {
        let blocks = image.blocks();
        let snapshot = Allocation::lazy((blocks.end - blocks.start) as usize)
            .ok_or(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)?;
        let (memory, decoded) = (memory.state().clone(), Default::default());
        let watch = Arc::new(Watch { image, blocks, memory, may_alias, snapshot, decoded });
        let mut watches = WATCHES.lock();
        watches.try_reserve(1).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        watches.push(Arc::downgrade(&watch));
        COUNT.store(watches.len(), Ordering::Relaxed);
        Ok(watch)
    }

    /// The watches that pass a test.
    pub fn find(test: impl Fn(&Watch) -> bool) -> SmallVec<[Arc<Watch>; 4]> {
        if COUNT.load(Ordering::Relaxed) == 0 {
            return SmallVec::new();
        }
        // A watch takes the lock when it is dropped, so none may be dropped while the lock is held.
        let mut found: SmallVec<[Arc<Watch>; 4]> = WATCHES.lock().iter().filter_map(Weak::upgrade).collect();
        found.retain(|watch| test(watch));
        found
    }

    /// Runs `read` unless the image's memory has been freed, and keeps it from being freed meanwhile.
    pub fn while_bound(&self, read: impl FnOnce()) {
        // A worker that waits inside `read` may take up a task that comes here again.
        let is_freed = self.memory.is_freed.read_recursive();
        if !*is_freed {
            read();
        }
    }

    pub fn overlaps(&self, addresses: &Range<u64>) -> bool {
        self.blocks.start < addresses.end && addresses.start < self.blocks.end
    }

    /// Where the snapshot keeps the block at an address.
    pub fn snapshot_of(&self, block: *mut u8) -> *mut u8 {
        self.snapshot.base().wrapping_add((block as u64 - self.blocks.start) as usize)
    }

    pub fn is_decoded(&self, level: u32) -> bool {
        self.decoded[level as usize].load(Ordering::Acquire)
    }

    pub fn set_decoded(&self, level: u32) {
        self.decoded[level as usize].store(true, Ordering::Release);
    }

    /// Whether the blocks may have been written where no command could see it, or before the image was bound.
    pub fn may_have_changed_unseen(&self) -> bool {
        let is_new = || !(0..self.image.levels).all(|level| self.is_decoded(level));
        self.may_alias && (self.memory.is_exposed.load(Ordering::Relaxed) || is_new())
    }

    /// The word that a shader sets when it writes the blocks of a level.
    pub fn written(&self, level: u32) -> Option<&AtomicU32> {
        self.image.written(level)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut watches = WATCHES.lock();
        watches.retain(|watch| watch.strong_count() > 0);
        if watches.is_empty() {
            *watches = Vec::new();
        }
        COUNT.store(watches.len(), Ordering::Relaxed);
    }
}
