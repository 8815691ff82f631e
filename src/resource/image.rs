//! Images.
//!
//! An image is a sequence of planes: colour, depth and then stencil, or those of a multi-planar format.
//! [`super::layout`] arranges each. Views and commands copy what they need and never point back at the image.
//!
//! Samplers read a compressed image from a decoded copy, which lies in the driver's own memory. Copies to the image
//! refresh it, and [`super::watch`] covers the other ways to write blocks.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use ash::vk;
use smallvec::SmallVec;

use super::address_space::{AddressSpace, MemoryBlock, Placement};
use super::allocation::ALIGNMENT;
use super::descriptor::ImageDescriptor;
use super::layout::{LevelTable, LevelTables, Padding, PlaneLayout, Subresource, TableSlots};
use super::memory::{DeviceMemory, SLACK};
use super::sparse::{self, BlockGrid, MappedRange, ResidentImage, SparseImage};
use super::watch::Watch;
use crate::format::{self, Format};
use crate::registry::vk::IMAGE_LAYOUT_ZERO_INITIALIZED_EXT;

#[derive(Clone, Copy, PartialEq)]
enum Contents {
    Aspect(vk::ImageAspectFlags),
    /// The blocks, decoded as this compressed format.
    Decoded(&'static Format),
}

#[derive(Clone, Copy)]
struct Plane {
    contents: Contents,
    layout: PlaneLayout,
    /// The address of the memory that it is bound to, which is zero until then.
    memory: u64,
    offset: u64,
}

impl Plane {
    fn is_decoded(&self) -> bool {
        matches!(self.contents, Contents::Decoded(_))
    }
}

/// A word for each level of a compressed image, which a shader sets when it writes blocks there.
type WrittenWords = [AtomicU32; Image::MAX_LEVELS];

/// A `VkImage`.
#[derive(Clone)]
pub struct Image {
    pub image_type: vk::ImageType,
    pub format: &'static Format,
    pub extent: vk::Extent3D,
    pub levels: u32,
    pub layers: u32,
    pub samples: u32,
    /// Whether shaders may read it while it is an attachment.
    pub feeds_back: bool,
    tiling: vk::ImageTiling,
    planes: SmallVec<[Plane; 3]>,
    /// The bytes of the planes that lie in the application's memory.
    size: u64,
    /// The bytes of the decoded copies.
    decoded_size: u64,
    /// The memory of the decoded copies and of the [words that mark writes](Self::written), at the latest once the image is bound.
    decoded: Option<Arc<MemoryBlock>>,
    /// The room for the tables of its views, if it was created for capture and replay and has any.
    table_slots: Option<TableSlots>,
    /// The tables of its views, once an image of several levels or of a multi-planar format is bound.
    level_tables: Option<Arc<LevelTables>>,
    /// The watch that a bound compressed image has, if more than a copy to it can write its blocks.
    watch: Option<Arc<Watch>>,
    /// Whether shaders or renderings can write it through a view that has a texel for each block.
    has_writable_blocks: bool,
    /// Whether its memory may hold its texels already, or get them through another image.
    may_alias: bool,
    /// Whether each plane is bound to memory of its own.
    is_disjoint: bool,
    /// Whether the host may copy to it.
    pub(super) has_host_transfers: bool,
    flags: vk::ImageCreateFlags,
    sparse: Option<SparseImage>,
}

impl Image {
    /// `maxResourceSize`. It lets compiled code hold the offset of any texel in a signed 32-bit lane.
    pub const MAX_SIZE: u64 = 1 << 31;

    /// The most levels that a descriptor has room for.
    pub const MAX_LEVELS: usize = 15;

    pub fn new(info: &vk::ImageCreateInfo<'_>) -> Result<Self, vk::Result> {
        let format = format::describe(info.format).ok_or(vk::Result::ERROR_FORMAT_NOT_SUPPORTED)?;
        // Padding only buys speed, so an image that would be too large with it goes without. Blocks are not sampled.
        let layouts = [!format.is_compressed(), false].into_iter();
        layouts
            .map(|is_padded| Self::lay_out(info, format, is_padded))
            .find(|image| image.size <= Self::MAX_SIZE)
            .ok_or(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)
    }

    fn lay_out(info: &vk::ImageCreateInfo<'_>, format: &'static Format, is_padded: bool) -> Self {
        let has_block_views = info.flags.contains(vk::ImageCreateFlags::BLOCK_TEXEL_VIEW_COMPATIBLE);
        let mut image = Self {
            image_type: info.image_type,
            format,
            extent: info.extent,
            levels: info.mip_levels.clamp(1, Self::MAX_LEVELS as u32),
            layers: info.array_layers.max(1),
            samples: info.samples.as_raw().max(1),
            has_writable_blocks: has_block_views
                && info
                    .usage
                    .intersects(vk::ImageUsageFlags::STORAGE | vk::ImageUsageFlags::COLOR_ATTACHMENT),
            may_alias: info.flags.contains(vk::ImageCreateFlags::ALIAS)
                || info.tiling == vk::ImageTiling::LINEAR
                || info.initial_layout == vk::ImageLayout::PREINITIALIZED
                // A render pass can take such an image out of its first layout with no barrier.
                || info.initial_layout == IMAGE_LAYOUT_ZERO_INITIALIZED_EXT && has_block_views,
            feeds_back: info.usage.intersects(
                vk::ImageUsageFlags::INPUT_ATTACHMENT | vk::ImageUsageFlags::ATTACHMENT_FEEDBACK_LOOP_EXT,
            ),
            tiling: info.tiling,
            planes: SmallVec::new(),
            size: 0,
            decoded_size: 0,
            decoded: None,
            table_slots: None,
            level_tables: None,
            watch: None,
            is_disjoint: format.is_multi_planar() && info.flags.contains(vk::ImageCreateFlags::DISJOINT),
            has_host_transfers: info.usage.contains(vk::ImageUsageFlags::HOST_TRANSFER_EXT),
            flags: info.flags,
            sparse: None,
        };
        for aspect in format::ASPECTS {
            if let Some(plane) = format.plane(aspect) {
                image.add_plane(
                    Contents::Aspect(aspect),
                    plane,
                    format.part(aspect).map_or([false; 2], |part| part.halved),
                    is_padded,
                );
            }
        }
        if format.is_compressed() {
            let mutable = info.flags.contains(vk::ImageCreateFlags::MUTABLE_FORMAT);
            for reading in [Some(format), format.other_reading().filter(|_| mutable)].into_iter().flatten() {
                image.add_plane(Contents::Decoded(reading), reading.decoded(), [false; 2], true);
            }
        }
        image
    }

    fn add_plane(&mut self, contents: Contents, format: &'static Format, halved: [bool; 2], is_padded: bool) {
        let padding = match (is_padded, self.tiling) {
            (false, _) => Padding::None,
            (true, vk::ImageTiling::LINEAR) => Padding::Aligned,
            (true, _) => Padding::Skewed,
        };
        let array_layers = (!self.is_3d()).then_some(self.layers);
        let layout =
            PlaneLayout { format, extent: self.extent, array_layers, samples: self.samples, halved, padding };
        let mut plane = Plane { contents, layout, memory: 0, offset: 0 };
        let bytes = layout.size_of_levels(self.levels);
        let total = if plane.is_decoded() { &mut self.decoded_size } else { &mut self.size };
        plane.offset = if self.is_disjoint { 0 } else { *total };
        *total = total.saturating_add(bytes);
        self.planes.push(plane);
    }

    /// Makes the image bring its own [`SLACK`], for memory that has none.
    pub fn include_slack(&mut self) {
        self.size += SLACK as u64;
    }

    pub fn is_3d(&self) -> bool {
        self.image_type == vk::ImageType::TYPE_3D
    }

    pub fn memory_requirements(&self) -> vk::MemoryRequirements {
        if self.is_partially_resident() {
            let blocks = BlockGrid::of(self).last().map_or(0, |grid| grid.blocks.end);
            sparse::requirements(u64::from(blocks) * sparse::BLOCK_BYTES)
        } else if self.flags.contains(vk::ImageCreateFlags::SPARSE_BINDING) {
            sparse::requirements(self.size)
        } else {
            DeviceMemory::requirements(self.size)
        }
    }

    pub fn is_partially_resident(&self) -> bool {
        self.flags.contains(vk::ImageCreateFlags::SPARSE_RESIDENCY)
    }

    pub fn sparse(&self) -> Option<&SparseImage> {
        self.sparse.as_ref()
    }

    /// Gives the image addresses of its own, at which memory can be bound sparsely.
    pub fn make_sparse(&mut self, space: &Arc<AddressSpace>) -> Result<(), vk::Result> {
        let is_aliased = self.flags.contains(vk::ImageCreateFlags::SPARSE_ALIASED);
        if self.decoded_size > 0 {
            let bytes = self.written_offset() + size_of::<WrittenWords>();
            self.decoded = Some(Arc::new(space.reserve(bytes, Placement::Anywhere)?));
        }
        self.sparse = Some(if self.is_partially_resident() {
            self.may_alias = false;
            SparseImage::Resident(ResidentImage::new(self, space, self.size, is_aliased)?)
        } else {
            // A watch decodes what a bind brings, and what is written at the memory's other addresses.
            let range = MappedRange::new(space, self.size, Placement::Anywhere)?;
            range.addresses.state().is_exposed.store(self.may_alias || is_aliased, Ordering::Relaxed);
            self.may_alias = true;
            self.bind(&range.addresses, 0)?;
            SparseImage::Mapped(range)
        });
        Ok(())
    }

    pub fn bind(&mut self, memory: &DeviceMemory, offset: u64) -> Result<(), vk::Result> {
        let address = memory.place("an image", offset, self.size)?;
        if self.decoded_size > 0 && self.decoded.is_none() {
            let decoded = memory.space().allocate(self.written_offset() + size_of::<WrittenWords>());
            self.decoded = Some(Arc::new(decoded.map_err(|_| vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)?));
        }
        self.place(address);
        self.level_tables =
            self.has_tables().then(|| LevelTables::new(memory.space(), self.table_slots.clone()));
        let may_alias = self.may_alias || memory.is_shared();
        if self.decoded.is_some() && (may_alias || self.has_writable_blocks) {
            self.watch = Some(Watch::new(Self { watch: None, ..self.clone() }, memory, may_alias)?);
        }
        Ok(())
    }

    /// Places the memory of the driver's own that the image's descriptors point to, so that a replay gives the same ones.
    pub fn place_for_replay(
        &mut self,
        space: &Arc<AddressSpace>,
        placement: Placement,
    ) -> Result<(), vk::Result> {
        let has_decoded = self.decoded_size > 0;
        let start = if has_decoded {
            (self.written_offset() + size_of::<WrittenWords>()).next_multiple_of(ALIGNMENT)
        } else {
            0
        };
        let bytes_per_layer = match self.format.is_multi_planar() {
            true => TableSlots::PER_LAYER * size_of::<ImageDescriptor>(),
            false => 2 * self.planes.len() * self.levels as usize * size_of::<LevelTable>(),
        };
        let end = start + if self.has_tables() { self.layers as usize * bytes_per_layer } else { 0 };
        if end > 0 {
            let block = Arc::new(space.allocate_pages(end, placement)?);
            self.decoded = has_decoded.then(|| block.clone());
            self.table_slots = Some(TableSlots { block, bytes: start..end });
        }
        Ok(())
    }

    /// The address that [`Self::place_for_replay`] must be given in a replay, which is zero if the image needs none.
    pub fn opaque_address(&self) -> u64 {
        self.table_slots.as_ref().map_or(0, |slots| slots.block.address().0)
    }

    fn has_tables(&self) -> bool {
        self.levels > 1 || self.format.is_multi_planar() || self.is_partially_resident()
    }

    /// Numbers the tables of levels that views can have, by all that decides what is in one.
    pub(super) fn table_slot(&self, first: &Subresource, level: u32, layer: u32, is_large: bool) -> usize {
        let holds = |plane| self.plane_subresource(plane, level).addresses().contains(&(first.base as u64));
        let kind = 2 * self.planes.iter().position(holds).unwrap_or(0) + usize::from(is_large);
        (kind * self.levels as usize + level as usize) * self.layers as usize + layer as usize
    }

    fn written_offset(&self) -> usize {
        (self.decoded_size as usize + SLACK).next_multiple_of(ALIGNMENT)
    }

    /// The word that a shader sets when it writes the blocks of a level of a compressed image.
    pub(super) fn written(&self, level: u32) -> Option<&AtomicU32> {
        let words = self.decoded.as_ref()?.base().wrapping_add(self.written_offset()).cast::<WrittenWords>();
        // SAFETY: the block ends with the words, which are aligned and only ever accessed atomically.
        unsafe { &*words }.get(level as usize)
    }

    fn place(&mut self, address: u64) {
        let decoded = self.decoded.as_ref().map_or(0, |memory| memory.base() as u64);
        for plane in &mut self.planes {
            plane.memory = if plane.is_decoded() { decoded } else { address };
        }
    }

    /// The addresses of the image's first plane, which holds all the blocks of a compressed image.
    pub(super) fn blocks(&self) -> Range<u64> {
        let plane = &self.planes[0];
        plane.memory..plane.memory + plane.layout.size_of_levels(self.levels)
    }

    pub(super) fn level_tables(&self) -> Option<&Arc<LevelTables>> {
        self.level_tables.as_ref()
    }

    pub fn watch(&self) -> Option<&Watch> {
        self.watch.as_deref()
    }

    /// The size of a plane that is bound on its own.
    fn disjoint_size(&self, aspect: vk::ImageAspectFlags) -> Option<u64> {
        let plane = self.plane(Contents::Aspect(aspect)).filter(|_| self.is_disjoint)?;
        Some(plane.layout.size_of_levels(self.levels))
    }

    /// The memory requirements of one plane of a disjoint image, and otherwise those of the whole.
    pub fn plane_requirements(&self, aspect: vk::ImageAspectFlags) -> vk::MemoryRequirements {
        self.disjoint_size(aspect).map_or_else(|| self.memory_requirements(), DeviceMemory::requirements)
    }

    /// Binds one plane of a disjoint image, and otherwise the whole.
    pub fn bind_plane(
        &mut self,
        aspect: vk::ImageAspectFlags,
        memory: &DeviceMemory,
        offset: u64,
    ) -> Result<(), vk::Result> {
        let Some(size) = self.disjoint_size(aspect) else { return self.bind(memory, offset) };
        for plane in self.planes.iter_mut().filter(|plane| plane.contents == Contents::Aspect(aspect)) {
            plane.memory = memory.place("a plane of an image", offset, size)?;
        }
        self.level_tables.get_or_insert_with(|| LevelTables::new(memory.space(), self.table_slots.clone()));
        Ok(())
    }

    /// Binds memory that is no [`DeviceMemory`], such as a segment shared with a window system.
    ///
    /// # Safety
    /// `base` must meet the image's memory requirements, with [`SLACK`] more readable bytes, for as
    /// long as the image is used.
    pub unsafe fn bind_external(&mut self, base: *mut u8) {
        self.place(base as u64);
    }

    fn plane(&self, contents: Contents) -> Option<&Plane> {
        self.planes.iter().find(|plane| plane.contents == contents)
    }

    /// Locates a level of a plane. One that the image lacks, or one of an image with no memory, has no layers.
    fn plane_subresource(&self, plane: &Plane, level: u32) -> Subresource {
        let exists = plane.memory != 0 && level < self.levels;
        let subresource = plane.layout.level(plane.memory + plane.offset, level.min(self.levels - 1));
        let may_have_alias = self.tiling != vk::ImageTiling::OPTIMAL
            || self.flags.contains(vk::ImageCreateFlags::SPARSE_BINDING);
        Subresource { layers: if exists { subresource.layers } else { 0 }, may_have_alias, ..subresource }
    }

    /// Every layer of one level of one aspect. The subresource of an aspect that the image lacks has no layers.
    pub fn subresource(&self, aspect: vk::ImageAspectFlags, level: u32) -> Subresource {
        match self.plane(Contents::Aspect(aspect)) {
            Some(plane) => self.plane_subresource(plane, level),
            None => self.plane_subresource(&self.planes[0], level).with_layers(0, 0),
        }
    }

    /// Every layer of one level of one aspect, whether or not the image is bound yet.
    pub(super) fn level_layout(&self, aspect: vk::ImageAspectFlags, level: u32) -> Option<Subresource> {
        self.plane(Contents::Aspect(aspect))
            .map(|plane| plane.layout.level(plane.memory + plane.offset, level))
    }

    /// What samplers and blits read: the decoded copy, if the image is compressed.
    pub fn sampled_subresource(&self, aspect: vk::ImageAspectFlags, level: u32) -> Subresource {
        self.decoded_subresource(self.format, level).unwrap_or_else(|| self.subresource(aspect, level))
    }

    /// The decoded copy that a view of the compressed format `reading` sees.
    pub(super) fn decoded_subresource(&self, reading: &'static Format, level: u32) -> Option<Subresource> {
        // Formats that differ only in the sRGB curve share a copy.
        let plane = self.plane(Contents::Decoded(reading)).or(self.plane(Contents::Decoded(self.format)))?;
        Some(self.plane_subresource(plane, level))
    }

    /// The copies to refresh after blocks of a level are written, each with the format to decode the blocks as.
    pub fn decoded_copies(&self, level: u32) -> impl Iterator<Item = (&'static Format, Subresource)> {
        self.planes.iter().filter_map(move |plane| match plane.contents {
            Contents::Decoded(reading) => Some((reading, self.plane_subresource(plane, level))),
            Contents::Aspect(_) => None,
        })
    }

    /// Locates a subresource in memory that starts at address zero. That of a 3D image has all its slices.
    fn unbound_subresource(&self, named: &vk::ImageSubresource) -> Subresource {
        let plane = self.plane(Contents::Aspect(named.aspect_mask)).unwrap_or(&self.planes[0]);
        let level = plane.layout.level(plane.offset, named.mip_level.min(self.levels - 1));
        if self.is_3d() { level } else { level.with_layers(named.array_layer, 1) }
    }

    /// The bytes of a subresource with no padding.
    pub fn packed_size(&self, named: &vk::ImageSubresource) -> u64 {
        let subresource = self.unbound_subresource(named);
        subresource.blocks().map(u64::from).iter().product::<u64>() * u64::from(subresource.format.bytes)
    }

    pub fn subresource_layout(&self, named: &vk::ImageSubresource) -> vk::SubresourceLayout {
        self.unbound_subresource(named).describe(0)
    }
}

#[cfg(test)]
mod tests {
    use ash::vk::{self, ImageAspectFlags as Aspect};

    use super::Image;
    use crate::resource::{AddressSpace, DeviceMemory, Subresource};

    fn info(format: vk::Format, width: u32, height: u32) -> vk::ImageCreateInfo<'static> {
        vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(format)
            .extent(vk::Extent3D { width, height, depth: 1 })
    }

    fn subresources(image: &Image, level: u32) -> Vec<Subresource> {
        let aspects = crate::format::ASPECTS.map(|aspect| image.subresource(aspect, level));
        aspects.into_iter().filter(|subresource| subresource.layers > 0).collect()
    }

    #[test]
    fn the_subresources_of_every_format_tile_the_memory() {
        let mut random = fastrand::Rng::with_seed(1);
        for format in crate::format::all() {
            let mut info = info(format.vk, random.u32(1..70), random.u32(1..70))
                .flags(vk::ImageCreateFlags::MUTABLE_FORMAT)
                .mip_levels(random.u32(1..6));
            if random.bool() {
                (info.image_type, info.extent.depth) = (vk::ImageType::TYPE_3D, random.u32(1..9));
            } else {
                (info.samples, info.array_layers) = (vk::SampleCountFlags::TYPE_4, random.u32(1..4));
            }
            let mut image = Image::new(&info).unwrap();
            let memory =
                DeviceMemory::allocate(&AddressSpace::new().unwrap(), image.memory_requirements().size)
                    .unwrap();
            image.bind(&memory, 0).unwrap();

            let mut all: Vec<_> = (0..image.levels).flat_map(|level| subresources(&image, level)).collect();
            all.sort_by_key(|subresource| subresource.base);
            let mut next = memory.address(0, 0).unwrap();
            for subresource in all {
                let [columns, rows, layers] = subresource.blocks();
                assert_eq!(subresource.base as u64, next);
                let pitch = subresource.describe(0).row_pitch;
                assert!(pitch % 64 == 0 || format.is_compressed());
                assert!(u64::from(columns * subresource.format.bytes) <= pitch);
                next += pitch * u64::from(rows * subresource.samples * layers);
                assert_eq!(subresource.texel(0, rows, layers - 1, subresource.samples - 1) as u64, next);
            }
            assert_eq!(Some(next), memory.address(memory.size(), 0));
        }
    }

    #[test]
    fn only_optimal_rows_avoid_pitches_that_alias() {
        let info = info(vk::Format::R8G8B8A8_UNORM, 256, 4);
        let pitch = |tiling| {
            Image::new(&info.tiling(tiling)).unwrap().subresource_layout(&Default::default()).row_pitch
        };
        assert_eq!((pitch(vk::ImageTiling::OPTIMAL), pitch(vk::ImageTiling::LINEAR)), (1088, 1024));
    }

    #[test]
    fn an_image_past_the_largest_size_is_out_of_memory() {
        for side in [16384, u32::MAX] {
            let info = info(vk::Format::R32G32B32A32_SFLOAT, side, side).array_layers(side);
            assert_eq!(Image::new(&info).err(), Some(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY));
        }
    }

    #[test]
    fn an_image_that_does_not_fit_its_memory_stays_empty() {
        let mut image = Image::new(&info(vk::Format::R8_UNORM, 64, 4)).unwrap();
        assert!(
            image.bind(&DeviceMemory::allocate(&AddressSpace::new().unwrap(), 256).unwrap(), 64).is_err()
        );
        assert_eq!(image.subresource(Aspect::COLOR, 0).layers, 0);
    }
}
