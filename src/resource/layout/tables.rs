//! The layout of a view in the form that compiled code reads.

use std::collections::hash_map::Entry;
use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use ash::vk;
use bytemuck::{Pod, Zeroable, bytes_of};
use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Subresource;
use crate::host_memory::{OutOfMemory, TryGrow};
use crate::resource::{AddressSpace, DeviceAddress, ImageDescriptor, MemoryBlock, Placement, ViewKey};

/// The base level of one plane of a view. Its pitches count the [unit](ViewKey::pitch_unit) of the view's key.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct PlaneDescriptor {
    /// The address of the view's first layer.
    pub address: u64,
    pub row_pitch: u32,
    pub layer_pitch: u32,
    pub sample_pitch: u32,
    /// The view's `minLod`, counted from its base level, if its key [says so](ViewKey::has_min_lod).
    pub min_lod: f32,
}

impl PlaneDescriptor {
    pub fn new(subresource: &Subresource, key: ViewKey) -> Self {
        let units = |bytes: u64| (bytes / u64::from(key.pitch_unit())) as u32;
        Self {
            address: subresource.base as u64,
            row_pitch: units(subresource.pitches.row),
            layer_pitch: units(subresource.pitches.layer),
            sample_pitch: units(subresource.pitches.sample),
            min_lod: 0.0,
        }
    }
}

/// The places of the levels of a mipmapped view, in the [unit](ViewKey::pitch_unit) of its key. Each column is as long
/// as the widest vector, so that looking it up for every lane is one permutation.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct LevelTable {
    /// The distance from the view's first layer in its base level to that layer in each level.
    pub offset: [u32; LevelTable::ROWS],
    pub row_pitch: [u32; LevelTable::ROWS],
    pub layer_pitch: [u32; LevelTable::ROWS],
    pub residency: ViewResidency,
}

/// Where a view lies among the blocks of a partially resident image. Such a view has a table even if it has one level.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct ViewResidency {
    /// The address of the aspect's [`crate::resource::sparse::ResidencyTable`], or zero for any other image.
    pub table: u64,
    pub first_level: u32,
    /// The first layer, or the first slice of a 3D image.
    pub first_layer: u32,
    /// The extent of a block, in the view's texels.
    pub block: [u32; 3],
    pub _pad: u32,
}

impl LevelTable {
    pub const ROWS: usize = 16;

    pub fn new(levels: &[Subresource], key: ViewKey) -> Self {
        let mut table = Self::default();
        for (index, subresource) in levels.iter().enumerate() {
            let level = PlaneDescriptor::new(subresource, key);
            table.offset[index] =
                ((level.address - levels[0].base as u64) / u64::from(key.pitch_unit())) as u32;
            (table.row_pitch[index], table.layer_pitch[index]) = (level.row_pitch, level.layer_pitch);
        }
        table
    }
}

/// The tables of one image's views, in the device's memory. They belong to the image, so that a descriptor stays
/// whole after its view is destroyed, as it does on a GPU.
pub struct LevelTables {
    space: Arc<AddressSpace>,
    stored: Mutex<FxHashMap<(LevelTable, Placement), MemoryBlock>>,
    /// The descriptors of multi-planar views, which are too large for a heap.
    descriptors: Mutex<Vec<MemoryBlock>>,
    /// The memory of an image for capture and replay, which takes the place of both lists.
    slots: Option<TableSlots>,
}

/// Memory in which the address of what a view stores follows from the view alone, whichever views came before it.
#[derive(Clone)]
pub struct TableSlots {
    pub block: Arc<MemoryBlock>,
    /// The place of the slots in the block.
    pub bytes: Range<usize>,
}

impl TableSlots {
    /// The number of slots that the multi-planar views with one first layer are hashed to.
    pub const PER_LAYER: usize = 1024;

    /// Fills a slot that is empty. It fails if the slot holds another value.
    ///
    /// # Safety
    /// No other thread fills a slot meanwhile.
    unsafe fn fill<T: Pod>(&self, index: usize, value: &T) -> Result<DeviceAddress, vk::Result> {
        const TAKEN: vk::Result = vk::Result::ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS;
        if index >= self.bytes.len() / size_of::<T>() {
            return Err(TAKEN);
        }
        let slot = self.block.base().wrapping_add(self.bytes.start + index * size_of::<T>()).cast::<T>();
        // SAFETY: the slot lies in the block, and nothing else reads it before it has been filled.
        unsafe {
            match bytes_of(&slot.read_unaligned()) {
                held if held == bytes_of(value) => {}
                held if held.iter().all(|&byte| byte == 0) => slot.write_unaligned(*value),
                _ => return Err(TAKEN),
            }
        }
        Ok(DeviceAddress(slot as u64))
    }
}

impl LevelTables {
    pub fn new(space: &Arc<AddressSpace>, slots: Option<TableSlots>) -> Arc<Self> {
        Arc::new(Self {
            space: space.clone(),
            stored: Mutex::default(),
            descriptors: Mutex::default(),
            slots,
        })
    }

    /// Gives the address of a copy of the descriptor of a view that starts at `layer`. Equal descriptors share one.
    pub fn store_descriptor(
        &self,
        descriptor: &ImageDescriptor,
        layer: u32,
    ) -> Result<DeviceAddress, vk::Result> {
        let mut descriptors = self.descriptors.lock();
        if let Some(slots) = &self.slots {
            let hash = FxBuildHasher.hash_one((descriptor.key, descriptor.depth)) as usize;
            let index = layer as usize * TableSlots::PER_LAYER + hash % TableSlots::PER_LAYER;
            // SAFETY: a multi-planar image stores nothing but descriptors, and their lock is held.
            return unsafe { slots.fill(index, descriptor) };
        }
        // SAFETY: each block is aligned, and holds a descriptor.
        let read = |block: &MemoryBlock| unsafe { block.base().cast::<ImageDescriptor>().read() };
        if let Some(block) = descriptors.iter().find(|block| bytes_of(&read(block)) == bytes_of(descriptor)) {
            return Ok(block.address());
        }
        let block = self.space.allocate(size_of::<ImageDescriptor>())?;
        // SAFETY: the block is new, aligned, and as large as a descriptor.
        unsafe { block.base().cast::<ImageDescriptor>().write(*descriptor) };
        let address = block.address();
        descriptors.try_push(block)?;
        Ok(address)
    }

    /// Gives the address of a copy of a table. Equal tables share one. Only equal tables have the same `slot`.
    pub fn store(
        &self,
        table: LevelTable,
        slot: usize,
        placement: Placement,
    ) -> Result<DeviceAddress, vk::Result> {
        let mut stored = self.stored.lock();
        if let Some(slots) = &self.slots {
            // SAFETY: an image of one plane stores nothing but tables, and their lock is held.
            return unsafe { slots.fill(slot, &table) };
        }
        if let Some(captured) = stored.get(&(table, Placement::Captured))
            && placement == Placement::Replayed(captured.address())
        {
            return Ok(captured.address());
        }
        stored.try_reserve(1).map_err(|_| OutOfMemory)?;
        match stored.entry((table, placement)) {
            Entry::Occupied(entry) => Ok(entry.get().address()),
            Entry::Vacant(entry) => {
                let block = match placement {
                    Placement::Anywhere => self.space.allocate(size_of::<LevelTable>())?,
                    _ => self.space.allocate_pages(size_of::<LevelTable>(), placement)?,
                };
                // SAFETY: the block is new, aligned, and as large as a table.
                unsafe { block.base().cast::<LevelTable>().write(table) };
                Ok(entry.insert(block).address())
            }
        }
    }
}
