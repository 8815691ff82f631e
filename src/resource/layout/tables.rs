//! The layout of a view in the form that compiled code reads.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use ash::vk;
use bytemuck::{Pod, Zeroable, bytes_of};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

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
    pub _pad: u32,
}

impl PlaneDescriptor {
    pub fn new(subresource: &Subresource, key: ViewKey) -> Self {
        let units = |bytes: u64| (bytes / u64::from(key.pitch_unit())) as u32;
        Self {
            address: subresource.base as u64,
            row_pitch: units(subresource.pitches.row),
            layer_pitch: units(subresource.pitches.layer),
            sample_pitch: units(subresource.pitches.sample),
            _pad: 0,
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
    /// The bits of the view's `minLod`, counted from its base level.
    pub min_lod: u32,
}

impl LevelTable {
    pub const ROWS: usize = 16;

    pub fn new(levels: &[Subresource], key: ViewKey, min_lod: f32) -> Self {
        let mut table = Self { min_lod: min_lod.to_bits(), ..Self::default() };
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
}

impl LevelTables {
    pub fn new(space: &Arc<AddressSpace>) -> Arc<Self> {
        Arc::new(Self { space: space.clone(), stored: Mutex::default(), descriptors: Mutex::default() })
    }

    /// Gives the address of a copy of a descriptor. Equal descriptors share one.
    pub fn store_descriptor(&self, descriptor: &ImageDescriptor) -> Result<DeviceAddress, OutOfMemory> {
        let mut descriptors = self.descriptors.lock();
        // SAFETY: each block is aligned, and holds a descriptor.
        let read = |block: &MemoryBlock| unsafe { block.base().cast::<ImageDescriptor>().read() };
        if let Some(block) = descriptors.iter().find(|block| bytes_of(&read(block)) == bytes_of(descriptor)) {
            return Ok(block.address());
        }
        let block = self.space.allocate(size_of::<ImageDescriptor>())?;
        // SAFETY: the block is new, aligned, and as large as a descriptor.
        unsafe { block.base().cast::<ImageDescriptor>().write(*descriptor) };
        let address = block.address();
        descriptors.try_push(block).map(|()| address)
    }

    /// Gives the address of a copy of a table. Equal tables share one.
    pub fn store(&self, table: LevelTable, placement: Placement) -> Result<DeviceAddress, vk::Result> {
        let mut stored = self.stored.lock();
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
