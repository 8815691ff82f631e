//! The words of an acceleration structure.
//!
//! A structure is a [`StructureHeader`], an [`InstanceRecord`] for each instance, the leaves, and the nodes in depth-first
//! order. It holds no address of its own, so a copy of its words is a structure too.
//!
//! A node or a leaf is a *block* of 1 to 16 entries, with no padding. A block of `n` entries has rows of `n` floats and
//! then `n` labels of two words:
//!
//! | Block | Rows | Label |
//! | --- | --- | --- |
//! | Node | The low x, y and z of each child's box, and then the high ones | A [`Link`] to the child |
//! | Leaf of triangles | The x, y and z of each of three vertices | The primitive's index, and the geometry's with [`OPAQUE`] |
//! | Leaf of boxes | As a node's | As a triangle's |
//! | Leaf of instances | As a node's | The instance's index, and its mask |
//!
//! The words lie in the application's memory, where anything may stand. So whoever reads them checks every offset.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::bounds::Aabb;
use crate::resource::{AddressSpace, DeviceAddress};

/// The most entries of a block, which are the lanes of a vector.
pub const WIDTH: usize = 16;
/// The most nodes on the way from the root to a leaf.
pub const MAX_NODE_DEPTH: usize = 10;
pub const BOX_ROWS: usize = 6;
pub const TRIANGLE_ROWS: usize = 9;
pub const LABEL_WORDS: usize = 2;
/// The words of one entry of a node.
pub const NODE_ENTRY_WORDS: usize = BOX_ROWS + LABEL_WORDS;
pub const HEADER_WORDS: usize = size_of::<StructureHeader>() / 4;
pub const RECORD_WORDS: usize = size_of::<InstanceRecord>() / 4;
/// The bit beside a geometry's index which says that it has `VK_GEOMETRY_OPAQUE_BIT_KHR`.
pub const OPAQUE: u32 = 1 << 31;

/// What the leaves of a structure hold. The discriminant is the structure's first word, which zeros do not pass for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u32)]
pub enum PrimitiveKind {
    Triangles = u32::from_le_bytes(*b"Ltri"),
    Boxes = u32::from_le_bytes(*b"Lbox"),
    Instances = u32::from_le_bytes(*b"Lins"),
}

impl PrimitiveKind {
    /// The rows of floats in a leaf.
    #[inline(always)]
    pub(super) fn rows(self) -> usize {
        if self == Self::Triangles { TRIANGLE_ROWS } else { BOX_ROWS }
    }

    /// The words of one entry of a leaf.
    pub(super) fn entry_words(self) -> usize {
        self.rows() + LABEL_WORDS
    }

    /// The offset of the first leaf, in a structure that is given so many primitives.
    pub(super) fn first_leaf(self, primitives: usize) -> usize {
        HEADER_WORDS + if self == Self::Instances { primitives * RECORD_WORDS } else { 0 }
    }
}

/// Names a block, and a set of its entries. From the lowest bit up it has the set, the number of entries less one, a bit
/// for a leaf, and the offset in words.
#[repr(transparent)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Link(pub u64);

impl Link {
    const LEAF: u64 = 1 << 20;
    const OFFSET_SHIFT: u32 = 24;
    /// What a walk comes to when it has nothing left to visit. No sound structure holds it.
    pub const END: Self = Self(1 << 21);

    #[inline(always)]
    pub fn is_end(self) -> bool {
        self.0 == Self::END.0
    }

    /// Names all the entries of a block that has at least one.
    pub fn new(offset: usize, count: usize, is_leaf: bool) -> Self {
        let shape = (count as u64 - 1) << WIDTH | ((1 << count) - 1);
        Self((offset as u64) << Self::OFFSET_SHIFT | if is_leaf { Self::LEAF } else { 0 } | shape)
    }

    #[inline(always)]
    pub fn from_words([low, high]: [u32; 2]) -> Self {
        Self(u64::from(high) << 32 | u64::from(low))
    }

    #[inline(always)]
    pub fn words(self) -> [u32; 2] {
        [self.0 as u32, (self.0 >> 32) as u32]
    }

    #[inline(always)]
    pub fn offset(self) -> usize {
        (self.0 >> Self::OFFSET_SHIFT) as usize
    }

    #[inline(always)]
    pub fn count(self) -> usize {
        (self.0 >> WIDTH) as usize % WIDTH + 1
    }

    #[inline(always)]
    pub fn is_leaf(self) -> bool {
        self.0 & Self::LEAF != 0
    }

    /// Gives a bit for each entry that the link names. None is at or above [`Link::count`], whatever the link's bits are.
    #[inline(always)]
    pub fn entries(self) -> u16 {
        (self.0 as u32 & ((1 << self.count()) - 1)) as u16
    }

    #[inline(always)]
    pub fn with_entries(self, entries: u16) -> Self {
        Self(self.0 >> WIDTH << WIDTH | u64::from(entries))
    }

    /// The words of the block, if it has so many rows.
    #[inline(always)]
    pub fn range(self, rows: usize) -> Range<usize> {
        self.offset()..self.offset() + (rows + LABEL_WORDS) * self.count()
    }
}

/// The start of a structure.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct StructureHeader {
    /// The discriminant of a [`PrimitiveKind`].
    pub kind: u32,
    /// The number of primitives that the build was given, active or not.
    pub primitives: u32,
    /// The length of the structure.
    pub words: u64,
    /// The root, which names no entry if no primitive is active.
    pub root: Link,
    pub bounds: Aabb,
    pub _pad: u64,
}

/// One instance of a top-level structure. Its first 64 bytes are all that a ray needs to enter it.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct InstanceRecord {
    /// The columns of the inverse of the instance's matrix.
    pub world_to_object: [[f32; 3]; 4],
    /// The halves of the address of the bottom-level structure.
    pub structure: [u32; 2],
    /// The custom index in the low 24 bits, and the mask above them.
    pub custom_index_and_mask: u32,
    /// The offset into the shader binding table in the low 24 bits, and the `VkGeometryInstanceFlagsKHR` above them.
    pub record_offset_and_flags: u32,
    /// The columns of the instance's matrix.
    pub object_to_world: [[f32; 3]; 4],
}

/// Gives so many words at an address, if it is aligned for a header and they are all the device's memory.
#[inline]
fn device_words(space: &AddressSpace, address: u64, words: u64) -> Option<*mut [u32]> {
    let bytes = words.checked_mul(4)?;
    let is_usable =
        address != 0 && address.is_multiple_of(8) && space.reach(DeviceAddress(address), bytes) == bytes;
    is_usable.then(|| std::ptr::slice_from_raw_parts_mut(address as *mut u32, words as usize))
}

/// Gives the first words of a range of addresses to write, if it has so many and they are the device's memory.
///
/// # Safety
/// Nothing else uses the words while the result lives.
pub unsafe fn writable<'a>(space: &AddressSpace, range: &Range<u64>, words: usize) -> Option<&'a mut [u32]> {
    let fits = words as u64 <= range.end.saturating_sub(range.start) / 4;
    // SAFETY: the words are mapped and aligned, and the caller has them to itself.
    device_words(space, range.start, words as u64).filter(|_| fits).map(|words| unsafe { &mut *words })
}

/// A structure whose words are all the device's memory. Nothing is known of what they hold past the header.
#[derive(Clone, Copy)]
pub struct Structure<'a> {
    pub kind: PrimitiveKind,
    pub root: Link,
    pub words: &'a [u32],
}

impl<'a> Structure<'a> {
    /// Finds the structure at an address. The result is `None` for a null address, and for one that leads to no structure.
    ///
    /// # Safety
    /// Nothing writes or frees the memory of the structure while the result lives.
    #[inline]
    pub unsafe fn open(space: &AddressSpace, address: u64) -> Option<Self> {
        // SAFETY: the words are mapped and aligned, and any bits are a header.
        let header =
            unsafe { &*device_words(space, address, HEADER_WORDS as u64)?.cast::<StructureHeader>() };
        let kinds = [PrimitiveKind::Triangles, PrimitiveKind::Instances, PrimitiveKind::Boxes];
        let kind = kinds.into_iter().find(|&kind| kind as u32 == header.kind)?;
        // SAFETY: the words are mapped and aligned, and the caller keeps them as they are.
        let words = unsafe { &*device_words(space, address, header.words.max(HEADER_WORDS as u64))? };
        Some(Self { kind, root: header.root, words })
    }

    pub fn header(&self) -> &'a StructureHeader {
        bytemuck::from_bytes(bytemuck::cast_slice(&self.words[..HEADER_WORDS]))
    }

    /// The records of a top-level structure. A bottom-level one has none.
    #[inline]
    pub fn instances(&self) -> &'a [InstanceRecord] {
        let end = self.kind.first_leaf(self.header().primitives as usize);
        bytemuck::cast_slice(self.words.get(HEADER_WORDS..end).unwrap_or_default())
    }
}
