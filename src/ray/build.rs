//! Building and updating a structure. All that a build works on lies in the application's scratch memory.

use std::ops::Range;
use std::sync::atomic::AtomicU32;

use bytemuck::Zeroable;
use rayon::prelude::{
    IndexedParallelIterator, IntoParallelRefMutIterator, ParallelIterator, ParallelSliceMut,
};

use super::collapse::{NodeWriter, max_node_words};
use super::copy::{StructureCopy, invalidate};
use super::fit::Fitter;
use super::input::{BuildRange, GeometryInput, GeometryReader, InputArray};
use super::layout::{HEADER_WORDS, InstanceRecord, PrimitiveKind, Structure, StructureHeader, writable};
use super::split::{self, BinaryNode, LabelledBox};
use crate::device::limits::MAX_STRUCTURE_PRIMITIVES;
use crate::host_memory::{OutOfMemory, TryGrow};
use crate::resource::AddressSpace;

/// A worker reads so many primitives at a time.
const CHUNK: usize = 2048;
const BOX_WORDS: usize = size_of::<LabelledBox>() / 4;
const SCRATCH_WORDS: usize = BOX_WORDS + size_of::<BinaryNode>() / 4;

/// The bytes that a build needs, whatever its primitives are.
pub struct BuildSizes {
    pub structure: u64,
    pub scratch: u64,
    pub update_scratch: u64,
}

impl BuildSizes {
    pub fn new(kind: PrimitiveKind, primitives: u64) -> Self {
        /// No size is less, since an application makes a buffer of each.
        const MIN_BYTES: u64 = 16;
        let primitives = primitives.min(MAX_STRUCTURE_PRIMITIVES) as usize;
        Self {
            structure: 4 * max_words(kind, primitives) as u64,
            scratch: MIN_BYTES.max(4 * (primitives * SCRATCH_WORDS) as u64),
            update_scratch: MIN_BYTES,
        }
    }
}

fn max_words(kind: PrimitiveKind, primitives: usize) -> usize {
    kind.first_leaf(primitives) + primitives * kind.entry_words() + max_node_words(primitives)
}

/// One `VkAccelerationStructureBuildGeometryInfoKHR`, with its ranges.
pub struct StructureBuild {
    pub kind: PrimitiveKind,
    pub destination: Range<u64>,
    /// The address of the structure that is updated, if this is an update.
    pub source: Option<u64>,
    pub scratch: u64,
    pub geometries: Vec<GeometryInput>,
    /// The address and the stride of the geometries' ranges, if the build is indirect.
    pub indirect: Option<(u64, u32)>,
}

impl StructureBuild {
    /// Runs the build, on the pool that it is called from. One that lacks the memory that it is promised leaves a structure
    /// that every ray misses.
    ///
    /// # Safety
    /// The memory that the build names stays alive. Nothing else uses what it writes, and nothing writes what it reads.
    pub unsafe fn run(&self, space: &AddressSpace) -> Result<(), OutOfMemory> {
        let (mut geometries, mut primitives) = (Vec::new(), 0);
        geometries.try_make_room(self.geometries.len())?;
        // SAFETY: the caller's promise covers each of these steps.
        unsafe {
            for (index, mut input) in self.geometries.iter().copied().enumerate() {
                if let Some((address, stride)) = self.indirect {
                    let range = InputArray::new(space, address, 0)
                        .read::<BuildRange>(index as u64 * u64::from(stride));
                    input.range = range.unwrap_or_default();
                }
                geometries.push(GeometryReader::new(space, input, index, primitives));
                primitives += input.range.primitive_count as usize;
            }
            let outcome = match self.source {
                _ if primitives as u64 > MAX_STRUCTURE_PRIMITIVES => Err("it has too many primitives"),
                Some(source) => self.update(space, source, &geometries),
                None => self.build(space, &geometries, primitives),
            };
            outcome.unwrap_or_else(|why| invalidate(space, &self.destination, why));
        }
        Ok(())
    }

    /// # Safety
    /// The conditions are those of [`StructureBuild::run`].
    unsafe fn build(
        &self,
        space: &AddressSpace,
        geometries: &[GeometryReader<'_>],
        primitives: usize,
    ) -> Result<(), &'static str> {
        // SAFETY: the caller's promise.
        let words = unsafe { writable(space, &self.destination, max_words(self.kind, primitives)) };
        let words = words.ok_or("it is smaller than its build needs")?;
        let scratch = match primitives * SCRATCH_WORDS {
            0 => &mut [],
            // SAFETY: the caller's promise.
            length => unsafe { writable(space, &(self.scratch..u64::MAX), length) }
                .ok_or("its scratch memory is not the device's, or is not aligned")?,
        };
        let (boxes, nodes) = scratch.split_at_mut(primitives * BOX_WORDS);
        let boxes = active_boxes(geometries, bytemuck::cast_slice_mut(boxes));
        let binary = &mut bytemuck::cast_slice_mut::<_, BinaryNode>(nodes)[..boxes.len()];
        let binary_root = split::sort(boxes, binary);

        let (first_leaf, entry_words) = (self.kind.first_leaf(primitives), self.kind.entry_words());
        let end = first_leaf + boxes.len() * entry_words;
        let mut writer = NodeWriter { binary, words, first_leaf, entry_words, end };
        let root = writer.write_tree(binary_root);
        let header = StructureHeader {
            kind: self.kind as u32,
            primitives: primitives as u32,
            words: writer.end as u64,
            root,
            ..StructureHeader::zeroed()
        };
        self.finish(&mut words[..header.words as usize], header, geometries, Some(boxes));
        Ok(())
    }

    /// # Safety
    /// The conditions are those of [`StructureBuild::run`].
    unsafe fn update(
        &self,
        space: &AddressSpace,
        source: u64,
        geometries: &[GeometryReader<'_>],
    ) -> Result<(), &'static str> {
        // SAFETY: the caller's promise. The header is copied before any word is written.
        unsafe {
            let structure = Structure::open(space, source).filter(|structure| structure.kind == self.kind);
            let (header, length) = structure
                .map(|structure| (*structure.header(), structure.words.len()))
                .ok_or("the source of its update is no structure of its kind")?;
            if source != self.destination.start {
                StructureCopy::Duplicate { source, destination: self.destination.clone() }.run(space);
            }
            let words = writable(space, &self.destination, length).ok_or("it is smaller than its source")?;
            self.finish(words, header, geometries, None);
        }
        Ok(())
    }

    /// Writes all that follows from the geometry: the records of instances, the leaves, the boxes and the header.
    fn finish(
        &self,
        words: &mut [u32],
        mut header: StructureHeader,
        geometries: &[GeometryReader<'_>],
        sorted: Option<&[LabelledBox]>,
    ) {
        let first_leaf = self.kind.first_leaf(header.primitives as usize);
        if let (Some(records), [instances, ..]) = (words.get_mut(HEADER_WORDS..first_leaf), geometries) {
            let records = bytemuck::cast_slice_mut::<_, InstanceRecord>(records).par_iter_mut();
            records.with_min_len(CHUNK).enumerate().for_each(|(index, record)| {
                *record = instances.instance(index as u32).map_or(Zeroable::zeroed(), |it| it.record());
            });
        }
        // SAFETY: an atomic word has the layout of a plain one, and the words are borrowed uniquely.
        let shared = unsafe { &*(std::ptr::from_mut(words) as *const [AtomicU32]) };
        let sorted = sorted.map(|boxes| (first_leaf, boxes));
        header.bounds = Fitter { words: shared, kind: self.kind, geometries, sorted }.fit_tree(header.root);
        words[..HEADER_WORDS].copy_from_slice(bytemuck::cast_slice(&[header]));
    }
}

/// Reads the box of every primitive, and gives those that are active.
fn active_boxes<'a>(
    geometries: &[GeometryReader<'_>],
    boxes: &'a mut [LabelledBox],
) -> &'a mut [LabelledBox] {
    let read_chunk = |(chunk, boxes): (usize, &mut [LabelledBox])| {
        let (start, mut are_all_active) = (chunk * CHUNK, true);
        let mut rest = &geometries[geometries.partition_point(|geometry| geometry.first <= start) - 1..];
        for (index, place) in (start..).zip(boxes) {
            while index - rest[0].first >= rest[0].count() as usize {
                rest = &rest[1..];
            }
            let label = [(index - rest[0].first) as u32, rest[0].label];
            let bounds = rest[0].bounds(label[0]);
            are_all_active &= bounds.is_some();
            *place = bounds.map_or(LabelledBox::INACTIVE, |bounds| LabelledBox::new(bounds, label));
        }
        are_all_active
    };
    if boxes.par_chunks_mut(CHUNK).enumerate().map(read_chunk).reduce(|| true, |a, b| a & b) {
        return boxes;
    }
    let mut active = 0;
    for index in 0..boxes.len() {
        boxes[active] = boxes[index];
        active += usize::from(boxes[active].is_active());
    }
    &mut boxes[..active]
}
