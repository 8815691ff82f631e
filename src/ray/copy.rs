//! Copying and serialising structures, and their properties.
//!
//! A structure ends with its last node, so a compacted copy is a plain one. A serialised structure is the specification's
//! header, the address of each instance's structure, and the words.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::{IndexedParallelIterator, ParallelIterator, ParallelSlice, ParallelSliceMut};

use super::input::InputArray;
use super::layout::{HEADER_WORDS, InstanceRecord, Link, RECORD_WORDS, Structure, writable};
use crate::device::properties::PIPELINE_CACHE_UUID;
use crate::diagnostic::report;
use crate::resource::{AddressSpace, DeviceAddress};

/// The driver's UUID and that of the layout of structures. Both are the identity of the build.
const VERSION: [[u8; 16]; 2] = [PIPELINE_CACHE_UUID; 2];

/// The header that the specification gives a serialised structure.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct SerializedHeader {
    version: [[u8; 16]; 2],
    serialized_bytes: u64,
    structure_bytes: u64,
    addresses: u64,
}

const SERIALIZED_HEADER_WORDS: usize = size_of::<SerializedHeader>() / 4;

impl SerializedHeader {
    /// Describes a structure, or with `None` one that has no words.
    fn of(structure: Option<Structure<'_>>) -> Self {
        let (structure_bytes, addresses) =
            structure.map_or((0, 0), |it| (size_of_val(it.words) as u64, it.instances().len() as u64));
        let serialized_bytes = size_of::<Self>() as u64 + 8 * addresses + structure_bytes;
        Self { version: VERSION, serialized_bytes, structure_bytes, addresses }
    }
}

/// Says whether this build can deserialise a structure that starts with these bytes.
pub fn is_compatible(version: &[[u8; 16]; 2]) -> bool {
    *version == VERSION
}

/// What a query asks of a structure.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum StructureProperty {
    /// The size, which is also the size after compaction.
    Size,
    SerializedSize,
    BottomLevelPointers,
}

impl StructureProperty {
    /// # Safety
    /// Nothing writes or frees the structure meanwhile.
    pub unsafe fn of(self, space: &AddressSpace, address: u64) -> u64 {
        // SAFETY: the caller's promise.
        let header = SerializedHeader::of(unsafe { Structure::open(space, address) });
        match self {
            Self::Size => header.structure_bytes.max(4 * HEADER_WORDS as u64),
            Self::SerializedSize => header.serialized_bytes,
            Self::BottomLevelPointers => header.addresses,
        }
    }
}

/// Leaves a structure that every ray misses, and says why.
///
/// # Safety
/// Nothing else uses the destination meanwhile.
pub(super) unsafe fn invalidate(space: &AddressSpace, destination: &Range<u64>, why: &str) {
    report!("the acceleration structure at {:#x} is left empty: {why}", destination.start);
    // SAFETY: the caller's promise.
    unsafe { writable(space, destination, 1) }.unwrap_or_default().fill(0);
}

/// A copy to, from or between structures.
pub enum StructureCopy {
    /// Clones or compacts a structure.
    Duplicate {
        source: u64,
        destination: Range<u64>,
    },
    Serialize {
        source: u64,
        destination: u64,
    },
    Deserialize {
        source: u64,
        destination: Range<u64>,
    },
}

/// Copies words, on all workers if they are many.
fn copy_words(destination: &mut [u32], source: &[u32]) {
    const CHUNK: usize = 1 << 16;
    destination
        .par_chunks_mut(CHUNK)
        .zip(source.par_chunks(CHUNK))
        .for_each(|(to, from)| to.copy_from_slice(from));
}

impl StructureCopy {
    /// Runs the copy, on the pool that it is called from.
    ///
    /// # Safety
    /// The source and the destination stay alive and do not overlap. Nothing writes the first or uses the second meanwhile.
    pub unsafe fn run(&self, space: &AddressSpace) {
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                Self::Duplicate { source, destination } => duplicate(space, *source, destination)
                    .unwrap_or_else(|why| invalidate(space, destination, why)),
                Self::Serialize { source, destination } => serialize(space, *source, *destination),
                Self::Deserialize { source, destination } => deserialize(space, *source, destination)
                    .unwrap_or_else(|why| invalidate(space, destination, why)),
            }
        }
    }
}

/// # Safety
/// The conditions are those of [`StructureCopy::run`].
unsafe fn duplicate(space: &AddressSpace, source: u64, destination: &Range<u64>) -> Result<(), &'static str> {
    // SAFETY: the caller's promise.
    unsafe {
        let source = Structure::open(space, source).ok_or("the source of its copy is no structure")?.words;
        copy_words(
            writable(space, destination, source.len()).ok_or("it is smaller than its source")?,
            source,
        );
    }
    Ok(())
}

/// # Safety
/// The conditions are those of [`StructureCopy::run`].
unsafe fn serialize(space: &AddressSpace, source: u64, destination: u64) {
    // SAFETY: the caller's promise.
    let structure = unsafe { Structure::open(space, source) };
    let header = SerializedHeader::of(structure);
    // SAFETY: the caller's promise.
    let Some(words) =
        (unsafe { writable(space, &(destination..u64::MAX), header.serialized_bytes as usize / 4) })
    else {
        return report!(
            "an acceleration structure is not serialised: {destination:#x} is not the device's memory"
        );
    };
    let (start, rest) = words.split_at_mut(SERIALIZED_HEADER_WORDS);
    start.copy_from_slice(bytemuck::cast_slice(&[header]));
    if let Some(structure) = structure {
        let (addresses, body) = rest.split_at_mut(2 * header.addresses as usize);
        for (address, record) in addresses.as_chunks_mut().0.iter_mut().zip(structure.instances()) {
            *address = record.structure;
        }
        copy_words(body, structure.words);
    }
}

/// # Safety
/// The conditions are those of [`StructureCopy::run`].
unsafe fn deserialize(
    space: &AddressSpace,
    source: u64,
    destination: &Range<u64>,
) -> Result<(), &'static str> {
    const DAMAGED: &str = "its serialised form is damaged";
    // SAFETY: the caller's promise.
    let input = unsafe { InputArray::new(space, source, 0) };
    let header = input.read::<SerializedHeader>(0).filter(|header| is_compatible(&header.version));
    let header = header.ok_or("it was not serialised by this build of the driver")?;
    let start = header.addresses.saturating_mul(8).saturating_add(size_of::<SerializedHeader>() as u64);
    if space.reach(DeviceAddress(source), start) != start {
        return Err(DAMAGED);
    }
    // SAFETY: the caller's promise.
    let structure = unsafe { Structure::open(space, source + start) };
    let structure = structure.filter(|it| it.instances().len() as u64 == header.addresses).ok_or(DAMAGED)?;
    // SAFETY: the caller's promise.
    let words = unsafe { writable(space, destination, structure.words.len()) }
        .ok_or("it is smaller than its source")?;
    copy_words(words, structure.words);
    let records = &mut words[HEADER_WORDS..][..structure.instances().len() * RECORD_WORDS];
    for (index, record) in bytemuck::cast_slice_mut::<_, InstanceRecord>(records).iter_mut().enumerate() {
        let address = input.read((size_of::<SerializedHeader>() + 8 * index) as u64);
        record.structure = Link(address.unwrap_or(0)).words();
    }
    Ok(())
}
