//! Partially resident images, which keep their texels at addresses of their own.
//!
//! The memory that a block is bound to is never touched, and so costs nothing: it only names the block's contents. Those
//! lie in the rows of the one image that has the block. While no image has it, or several do, a copy is kept aside, and
//! each barrier compares the several with that copy to pass on what one of them has written.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering};

use ash::vk;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::BLOCK_BYTES;
use super::grid::{BlockGrid, ResidencyTable, TexelBox};
use crate::host_memory::{self, OutOfMemory, TryGrow};
use crate::os::pages;
use crate::resource::image::Image;
use crate::resource::memory::{BoundMemory, DeviceMemory};
use crate::resource::{AddressSpace, MemoryBlock, Placement};

/// The blocks of memory that are bound in several places. Every change of an image's bindings holds this lock.
static ALIASED: Mutex<Vec<BoundMemory>> = Mutex::new(Vec::new());
/// The length of [`ALIASED`], which is zero in most programs.
static ALIASED_COUNT: AtomicUsize = AtomicUsize::new(0);

/// What follows a change of some texels of an image. It refreshes the decoded copy of a compressed one.
pub type OnLoad<'a> = &'a dyn Fn(&Image, TexelBox);

/// The blocks of one memory that images have been bound to, by their addresses.
#[derive(Default)]
pub struct ImagePages(Mutex<FxHashMap<u64, ImagePage>>);

#[derive(Default)]
struct ImagePage {
    /// Each image that has the block, with its number there.
    holders: Vec<(Arc<BlockStore>, u32)>,
    /// The contents, unless exactly one image has them. It is empty while they are zeros.
    copy: Vec<u8>,
}

impl ImagePage {
    /// Copies the contents from the holder with this index.
    fn save(&mut self, holder: usize) -> Result<(), OutOfMemory> {
        self.copy.try_lengthen(BLOCK_BYTES as usize, 0)?;
        let (store, block) = &self.holders[holder];
        store.for_each_run(*block, |run, offset| self.copy[offset..][..run.len()].copy_from_slice(run));
        Ok(())
    }

    fn differs(&self, holder: usize) -> bool {
        let ((store, block), mut differs) = (&self.holders[holder], false);
        store.for_each_run(*block, |run, offset| {
            differs = differs || *run != self.contents()[offset..][..run.len()]
        });
        differs
    }

    /// Copies the contents to the holder with this index. Pages that would not change are not touched.
    fn load(&self, holder: usize, on_load: OnLoad<'_>) {
        let (store, block) = &self.holders[holder];
        store.for_each_run(*block, |run, offset| {
            let contents = &self.contents()[offset..][..run.len()];
            if run != contents {
                run.copy_from_slice(contents);
            }
        });
        store.grid(*block).boxes(*block).into_iter().for_each(|texels| on_load(&store.image, texels));
    }

    fn contents(&self) -> &[u8] {
        static ZEROS: [u8; BLOCK_BYTES as usize] = [0; _];
        if self.copy.is_empty() { &ZEROS } else { &self.copy }
    }
}

/// The texels of an image, and which of its blocks are bound.
struct BlockStore {
    /// The image, bound to `_texels`.
    image: Image,
    _texels: DeviceMemory,
    grids: SmallVec<[BlockGrid; 2]>,
    /// A [`ResidencyTable`] for each grid, and then the flags that they point to.
    tables: MemoryBlock,
    bound: Mutex<FxHashMap<u32, BoundMemory>>,
}

impl BlockStore {
    fn grid(&self, block: u32) -> &BlockGrid {
        self.grids.iter().find(|grid| grid.blocks.contains(&block)).expect("a bind is cut to its image")
    }

    fn for_each_run(&self, block: u32, mut visit: impl FnMut(&mut [u8], usize)) {
        self.grid(block).for_each_run(block, |run, offset| {
            // SAFETY: the run lies in the store's own memory. Callers hold the lock on bindings, and run between commands.
            visit(
                unsafe {
                    std::slice::from_raw_parts_mut(run.start as *mut u8, (run.end - run.start) as usize)
                },
                offset,
            );
        });
    }

    fn flags(&self) -> *mut u8 {
        self.tables.base().wrapping_add(self.grids.len() * size_of::<ResidencyTable>())
    }

    /// Tells shaders whether a block is bound. A mip tail counts as bound once all of it is.
    fn update_flag(&self, block: u32) {
        let (blocks, bound) =
            (self.grid(block).tail_around(block).unwrap_or(block..block + 1), self.bound.lock());
        // SAFETY: there is a flag for each block.
        let flag = unsafe { AtomicU8::from_ptr(self.flags().add(blocks.start as usize)) };
        flag.store(blocks.into_iter().all(|block| bound.contains_key(&block)).into(), Ordering::Relaxed);
    }

    /// Zeroes a block, and gives the system the pages that hold nothing but zeros then.
    fn clear(&self, block: u32) {
        let page = pages::page_bytes();
        self.for_each_run(block, |run, _| {
            if run.iter().any(|&byte| byte != 0) {
                run.fill(0);
            }
        });
        // The host may be copying to the neighbouring blocks.
        if self.image.has_host_transfers {
            return;
        }
        let mut done = 0;
        self.grid(block).for_each_run(block, |run, _| {
            for start in ((run.start as usize / page * page).max(done)..run.end as usize).step_by(page) {
                done = start + page;
                // SAFETY: the store's memory is whole private pages, and nothing else uses it between commands.
                unsafe {
                    if std::slice::from_raw_parts(start as *const u64, page / 8).iter().all(|&word| word == 0)
                    {
                        _ = pages::discard(start..done);
                    }
                }
            }
        });
    }

    /// Takes a block's memory away, if it has any. The contents stay with the memory if they `are_kept`.
    fn release(&self, block: u32, are_kept: bool, aliased: &mut Vec<BoundMemory>) -> Result<(), OutOfMemory> {
        let Some(memory) = self.bound.lock().remove(&block) else { return Ok(()) };
        let mut pages = memory.image_pages().0.lock();
        let page = pages.get_mut(&memory.address).expect("a bound block has a page");
        let is_own = |(store, number): &(Arc<Self>, u32)| std::ptr::eq(&**store, self) && *number == block;
        let holder = page.holders.iter().position(is_own).expect("a page lists its holders");
        let outcome = match page.holders.len() {
            1 if are_kept && !memory.is_freed() && page.differs(holder) => page.save(holder),
            _ => Ok(()),
        };
        page.holders.swap_remove(holder);
        match page.holders.len() {
            0 if page.copy.is_empty() => _ = pages.remove(&memory.address),
            1 => {
                page.copy = Vec::new();
                aliased.iter().rposition(|other| *other == memory).map(|index| aliased.swap_remove(index));
            }
            _ => {}
        }
        outcome
    }

    /// Gives memory to a block that has none.
    fn acquire(
        self: &Arc<Self>,
        block: u32,
        memory: BoundMemory,
        aliased: &mut Vec<BoundMemory>,
        on_load: OnLoad<'_>,
    ) -> Result<(), OutOfMemory> {
        let (mut pages, mut bound) = (memory.image_pages().0.lock(), self.bound.lock());
        pages.try_reserve(1).and(bound.try_reserve(1)).map_err(|_| OutOfMemory)?;
        let page = pages.entry(memory.address).or_default();
        page.holders.try_reserve(1).map_err(|_| OutOfMemory)?;
        if page.holders.len() == 1 {
            page.save(0)?;
            aliased.try_push(memory.clone())?;
        }
        page.holders.push((self.clone(), block));
        bound.insert(block, memory.clone());
        page.load(page.holders.len() - 1, on_load);
        if page.holders.len() == 1 {
            page.copy = Vec::new();
        }
        Ok(())
    }
}

/// What a partially resident image has in the place of memory. Its blocks are unbound when it is dropped.
pub struct ResidentImage {
    store: Arc<BlockStore>,
    /// Whether another image may take over the contents of its blocks.
    is_aliased: bool,
}

impl ResidentImage {
    /// Binds an image to addresses of its own, where no block is resident yet.
    pub(in crate::resource) fn new(
        image: &mut Image,
        space: &Arc<AddressSpace>,
        size: u64,
        is_aliased: bool,
    ) -> Result<Arc<Self>, vk::Result> {
        let texels = DeviceMemory::reserve(space, size, Placement::Anywhere)?;
        image.bind(&texels, 0)?;
        let grids = BlockGrid::of(image);
        let block_count = grids.last().ok_or(vk::Result::ERROR_FORMAT_NOT_SUPPORTED)?.blocks.end;
        let tables = space.allocate(
            grids.len() * size_of::<ResidencyTable>() + block_count as usize + crate::resource::SLACK,
        )?;
        let store =
            BlockStore { image: image.clone(), _texels: texels, grids, tables, bound: Mutex::default() };
        for (index, grid) in store.grids.iter().enumerate() {
            let table = ResidencyTable { flags: store.flags() as u64, block_count, ..grid.table() };
            // SAFETY: the block is new and aligned, and starts with room for the tables.
            unsafe { store.tables.base().cast::<ResidencyTable>().add(index).write(table) };
        }
        Ok(Arc::new(Self { store: Arc::new(store), is_aliased }))
    }

    pub fn grids(&self) -> &[BlockGrid] {
        &self.store.grids
    }

    pub fn block_count(&self) -> u32 {
        self.grids().last().map_or(0, |grid| grid.blocks.end)
    }

    /// Gives the grid of the first of some aspects that the image has, and the address of its [`ResidencyTable`].
    pub fn table(&self, aspects: vk::ImageAspectFlags) -> Option<(&BlockGrid, u64)> {
        let index = self.grids().iter().position(|grid| aspects.contains(grid.aspect))?;
        Some((
            &self.grids()[index],
            self.store.tables.address().0 + (index * size_of::<ResidencyTable>()) as u64,
        ))
    }

    /// Binds blocks to consecutive blocks of memory, or unbinds them.
    ///
    /// # Safety
    /// The device is using no image that has or gets any of this memory, and their aliases are [reconciled](reconcile_aliases).
    pub unsafe fn bind(
        &self,
        blocks: Range<u32>,
        memory: Option<&BoundMemory>,
        on_load: OnLoad<'_>,
    ) -> Result<(), OutOfMemory> {
        let (store, mut aliased) = (&self.store, ALIASED.lock());
        let outcome = (0..).zip(blocks).try_for_each(|(index, block)| {
            host_memory::check()?;
            let memory = memory.map(|memory| memory.after(index * BLOCK_BYTES));
            if store.bound.lock().get(&block) == memory.as_ref() {
                return Ok(());
            }
            store.release(block, true, &mut aliased)?;
            match memory {
                Some(memory) => store.acquire(block, memory, &mut aliased, on_load)?,
                None => {
                    store.clear(block);
                    store
                        .grid(block)
                        .boxes(block)
                        .into_iter()
                        .for_each(|texels| on_load(&store.image, texels));
                }
            }
            store.update_flag(block);
            Ok(())
        });
        ALIASED_COUNT.store(aliased.len(), Ordering::Relaxed);
        outcome
    }
}

impl Drop for ResidentImage {
    fn drop(&mut self) {
        let mut aliased = ALIASED.lock();
        for block in 0..self.block_count() {
            // If there is no memory for a copy, the next image to have the block finds zeros.
            _ = self.store.release(block, self.is_aliased, &mut aliased);
        }
        if aliased.is_empty() {
            *aliased = Vec::new();
        }
        ALIASED_COUNT.store(aliased.len(), Ordering::Relaxed);
    }
}

/// Says whether any block of memory is bound to images in several places.
pub fn has_aliased_blocks() -> bool {
    ALIASED_COUNT.load(Ordering::Relaxed) != 0
}

/// Passes what has been written to a block on to the other places where its memory is bound.
///
/// # Safety
/// The commands before have ended, and those after have not begun.
pub unsafe fn reconcile_aliases(on_load: OnLoad<'_>) {
    for memory in ALIASED.lock().iter() {
        let mut pages = memory.image_pages().0.lock();
        let page = pages.get_mut(&memory.address).expect("a bound block has a page");
        if let Some(writer) = (0..page.holders.len()).find(|&holder| page.differs(holder))
            && page.save(writer).is_ok()
        {
            (0..page.holders.len())
                .filter(|&holder| holder != writer)
                .for_each(|holder| page.load(holder, on_load));
        }
    }
}
