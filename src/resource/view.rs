//! Image views. A view works out its descriptor and its attachment subresources once, when it is created.

use std::sync::Arc;

use ash::vk::{self, ImageAspectFlags as Aspect};
use smallvec::SmallVec;

use super::address::DeviceAddress;
use super::address_space::Placement;
use super::descriptor::{ImageDescriptor, MAX_RANGE, Swizzle, ViewKey, ViewType};
use super::image::Image;
use super::layout::{LevelTable, LevelTables, PlaneDescriptor, Subresource, ViewResidency};
use super::sparse::SparseImage;
use crate::format::{self, Format};

const ASPECTS: [Aspect; 3] = [Aspect::COLOR, Aspect::DEPTH, Aspect::STENCIL];

/// A `VkImageView`.
#[derive(Clone)]
pub struct ImageView {
    /// The attachment that the view gives for each of [`ASPECTS`].
    subresources: [Option<Subresource>; 3],
    descriptor: ImageDescriptor,
    /// The descriptor points into these.
    level_tables: Option<Arc<LevelTables>>,
    /// Whether shaders may read the image while it is an attachment.
    pub feeds_back: bool,
    first_layer: u32,
    /// The first of the slices that it shows as a storage image, their count, and the table of levels that goes with them.
    slices: Option<([u32; 2], DeviceAddress)>,
    residency: Option<ViewResidency>,
}

impl ImageView {
    /// Makes a view. `min_lod` counts from the image's first level. The placement is that of its table of levels, if it has one.
    pub fn new(
        image: &Image,
        info: &vk::ImageViewCreateInfo<'_>,
        min_lod: f32,
        placement: Placement,
    ) -> Result<Self, vk::Result> {
        let format = format::describe(info.format).ok_or(vk::Result::ERROR_FORMAT_NOT_SUPPORTED)?;
        let vk::ImageSubresourceRange { base_mip_level: level, base_array_layer: first_layer, .. } =
            info.subresource_range;
        let subresources = ASPECTS.map(|aspect| {
            narrow(image.subresource(aspect_of_image(aspect, info), level), format.plane(aspect)?, info)
        });
        let (mut descriptor, residency) = (ImageDescriptor::default(), residency(image, format, info));
        if let Some((described, levels)) = describe(image, format, info) {
            descriptor = described;
            if let Some(tables) =
                image.level_tables().filter(|_| described.key.is_mipmapped() || residency.is_some())
            {
                let min_lod =
                    if described.key.is_mipmapped() { (min_lod - level as f32).max(0.0) } else { 0.0 };
                descriptor.key = described.key.with_min_lod(min_lod > 0.0);
                descriptor.planes[0].min_lod = min_lod;
                let slot = image.table_slot(&levels[0], level, first_layer, described.key.is_large());
                let table = LevelTable {
                    residency: residency.unwrap_or_default(),
                    ..LevelTable::new(&levels, described.key)
                };
                descriptor.level_table = tables.store(table, slot, placement)?;
            }
        }
        Ok(Self {
            subresources,
            feeds_back: image.feeds_back,
            descriptor,
            level_tables: image.level_tables().cloned(),
            first_layer,
            slices: None,
            residency,
        })
    }

    /// The address that places the view in a replay, which is zero if it needs none.
    pub fn opaque_address(&self) -> u64 {
        self.descriptor.level_table.0
    }

    /// Narrows a 3D view of one level, where it serves as a storage image.
    pub fn sliced(self, info: Option<&vk::ImageViewSlicedCreateInfoEXT<'_>>) -> Result<Self, vk::Result> {
        let Some(info) = info else { return Ok(self) };
        let mut level_table = self.descriptor.level_table;
        if let Some((residency, tables)) = self.residency.zip(self.level_tables.as_ref()) {
            let residency = ViewResidency { first_layer: info.slice_offset, ..residency };
            level_table =
                tables.store(LevelTable { residency, ..LevelTable::default() }, 0, Placement::Anywhere)?;
        }
        Ok(Self { slices: Some(([info.slice_offset, info.slice_count], level_table)), ..self })
    }

    /// The view's base level and layers, in its format. An attachment has every aspect of its image, whichever the
    /// view names.
    pub fn subresource(&self, aspect: Aspect) -> Option<Subresource> {
        self.subresources[ASPECTS.iter().position(|&candidate| candidate == aspect)?]
    }

    /// Gives a descriptor of which a heap needs only the start. That of a multi-planar view is null, but has the address of
    /// the whole one in the place of a table of levels.
    pub fn heap_descriptor(
        &self,
        descriptor_type: vk::DescriptorType,
    ) -> Result<ImageDescriptor, vk::Result> {
        let descriptor = self.descriptor(descriptor_type);
        if !descriptor.key.format().is_some_and(Format::is_multi_planar) {
            return Ok(descriptor);
        }
        let whole = self
            .level_tables
            .as_ref()
            .map(|tables| tables.store_descriptor(&descriptor, self.first_layer))
            .transpose()?;
        Ok(ImageDescriptor { level_table: whole.unwrap_or_default(), ..ImageDescriptor::default() })
    }

    pub fn descriptor(&self, descriptor_type: vk::DescriptorType) -> ImageDescriptor {
        match self.slices.zip(self.subresource(Aspect::COLOR)) {
            Some((([first, count], level_table), whole))
                if descriptor_type == vk::DescriptorType::STORAGE_IMAGE =>
            {
                let ImageDescriptor { planes, size, depth, .. } =
                    ImageDescriptor::of_subresource(&whole.with_layers(first, count), self.descriptor.key);
                ImageDescriptor {
                    planes,
                    size: size.min(self.descriptor.size),
                    depth,
                    level_table,
                    ..self.descriptor
                }
            }
            _ => self.descriptor,
        }
    }
}

/// Locates a view among the blocks of its image, if that is partially resident.
fn residency(image: &Image, format: &Format, info: &vk::ImageViewCreateInfo<'_>) -> Option<ViewResidency> {
    let (SparseImage::Resident(resident), range) = (image.sparse()?, &info.subresource_range) else {
        return None;
    };
    let (grid, table) = resident.table(range.aspect_mask)?;
    let [width, height, depth] = grid.shape;
    Some(ViewResidency {
        table,
        first_level: range.base_mip_level,
        first_layer: range.base_array_layer,
        block: [width * format.block[0], height * format.block[1], depth],
        _pad: 0,
    })
}

/// The colour of a view of one plane is that plane.
fn aspect_of_image(aspect: Aspect, info: &vk::ImageViewCreateInfo<'_>) -> Aspect {
    let mask = info.subresource_range.aspect_mask;
    if format::PLANES.contains(&mask) { mask } else { aspect }
}

/// The view's layers of a subresource, read as `format`. `None` if no texel is left or the sizes of the texels differ.
fn narrow(
    subresource: Subresource,
    format: &'static Format,
    info: &vk::ImageViewCreateInfo<'_>,
) -> Option<Subresource> {
    let range = &info.subresource_range;
    let subresource = match info.view_type {
        vk::ImageViewType::TYPE_3D => subresource,
        _ => subresource.with_layers(range.base_array_layer, range.layer_count),
    };
    let has_blocks = format.block != [1, 1];
    let compatible =
        format.bytes == subresource.format.bytes && (format.block == subresource.format.block || !has_blocks);
    // An uncompressed view of a compressed image has a texel for each block.
    let [width, height, _] =
        if has_blocks { [subresource.width, subresource.height, 0] } else { subresource.blocks() };
    (compatible && subresource.layers > 0).then_some(Subresource { format, width, height, ..subresource })
}

/// What shaders see through a view, if anything: a descriptor with no table of levels yet, and the image's levels from the
/// view's first on.
fn describe(
    image: &Image,
    format: &'static Format,
    info: &vk::ImageViewCreateInfo<'_>,
) -> Option<(ImageDescriptor, SmallVec<[Subresource; Image::MAX_LEVELS]>)> {
    let range = &info.subresource_range;
    let named = format::ASPECTS.into_iter().find(|&aspect| range.aspect_mask.contains(aspect))?;
    let (aspect, plane) = match named {
        _ if format.is_multi_planar() => (Aspect::PLANE_0, format.plane(Aspect::PLANE_0)?),
        _ if format::PLANES.contains(&named) => (named, format),
        _ => (named, format.plane(named)?.in_words()),
    };
    let level_subresource = |index: u32| {
        let level = range.base_mip_level.checked_add(index)?;
        let subresource = if format.is_compressed() {
            image.decoded_subresource(format, level)?
        } else {
            image.subresource(aspect, level)
        };
        narrow(subresource, plane.decoded(), info)
    };

    let levels: SmallVec<[Subresource; Image::MAX_LEVELS]> =
        (0..image.levels).map_while(level_subresource).collect();
    let shown = &levels[..levels.len().min(range.level_count as usize)];
    let (base, reach) = (shown.first()?, shown.last()?.addresses().end - shown[0].base as u64);
    let (sampled, channels) = if format.is_multi_planar() { (format, format) } else { (base.format, plane) };
    let swizzle = Swizzle::resolve(info.components, channels);
    let is_mipmapped = shown.len() > 1 && !format.is_multi_planar();
    let key = ViewKey::new(sampled, ViewType::of(info.view_type)?, swizzle, base.samples, is_mipmapped);
    let mut descriptor = ImageDescriptor {
        size: reach.min(MAX_RANGE) as u32,
        levels: if is_mipmapped { shown.len() as u32 } else { 1 },
        ..ImageDescriptor::of_subresource(base, key.with_large(format.is_compressed() && reach > MAX_RANGE))
    };
    for part in format.parts().iter().skip(1).filter(|_| format.is_multi_planar()) {
        let subresource = image.subresource(format::PLANES[part.plane], range.base_mip_level);
        let subresource = narrow(subresource, part.format, info).filter(|_| format == image.format)?;
        descriptor.planes[part.plane] = PlaneDescriptor::new(&subresource, key);
    }
    if let Some(watch) = image.watch().filter(|_| !format.is_compressed()) {
        descriptor.watch(watch.written(range.base_mip_level)?);
    }
    Some((descriptor, levels))
}

#[cfg(test)]
mod tests {
    use ash::vk::{self, Format, ImageAspectFlags as Aspect};

    use super::{ImageView, LevelTable};
    use crate::resource::{AddressSpace, DeviceMemory, Image};

    const SAMPLED: vk::DescriptorType = vk::DescriptorType::SAMPLED_IMAGE;

    /// An image of four levels and five layers, with its memory.
    fn image(format: Format) -> (Image, DeviceMemory) {
        let info = vk::ImageCreateInfo::default()
            .flags(vk::ImageCreateFlags::MUTABLE_FORMAT)
            .image_type(vk::ImageType::TYPE_2D)
            .format(format)
            .extent(vk::Extent3D { width: 40, height: 24, depth: 1 })
            .mip_levels(4)
            .array_layers(5);
        let mut image = Image::new(&info).unwrap();
        let memory =
            DeviceMemory::allocate(&AddressSpace::new().unwrap(), image.memory_requirements().size).unwrap();
        image.bind(&memory, 0).unwrap();
        (image, memory)
    }

    /// A view of everything from level 1 and layer 2 on.
    fn view(image: &Image, format: Format, aspect_mask: Aspect) -> ImageView {
        let range = vk::ImageSubresourceRange {
            aspect_mask,
            base_mip_level: 1,
            level_count: vk::REMAINING_MIP_LEVELS,
            base_array_layer: 2,
            layer_count: vk::REMAINING_ARRAY_LAYERS,
        };
        let info = vk::ImageViewCreateInfo::default().view_type(vk::ImageViewType::TYPE_2D_ARRAY);
        ImageView::new(image, &info.format(format).subresource_range(range), 0.0, Default::default()).unwrap()
    }

    #[test]
    fn a_descriptor_locates_the_first_layer_of_each_level_of_its_aspect() {
        let (image, memory) = image(Format::D24_UNORM_S8_UINT);
        let view = view(&image, Format::D24_UNORM_S8_UINT, Aspect::STENCIL);
        let descriptor = view.descriptor(SAMPLED);
        assert_eq!(
            [descriptor.width, descriptor.height, descriptor.depth, descriptor.levels],
            [20, 12, 3, 3]
        );
        assert_eq!(descriptor.key.format().unwrap().vk, Format::S8_UINT);
        // SAFETY: the view keeps its table alive.
        let table = unsafe { *(descriptor.level_table.0 as *const LevelTable) };
        for level in 0..3 {
            let expected = image.subresource(Aspect::STENCIL, level + 1).texel(0, 0, 2, 0) as u64;
            assert_eq!(descriptor.planes[0].address + u64::from(table.offset[level as usize]), expected);
        }
        assert_eq!(
            Some(descriptor.planes[0].address + u64::from(descriptor.size)),
            memory.address(memory.size(), 0)
        );
        assert_eq!(
            view.subresource(Aspect::DEPTH),
            Some(image.subresource(Aspect::DEPTH, 1).with_layers(2, 3))
        );
    }

    #[test]
    fn views_of_either_sign_read_their_own_decoded_copy() {
        let (image, _memory) = image(Format::BC4_UNORM_BLOCK);
        for (reading, copy) in image.decoded_copies(1) {
            let descriptor = view(&image, reading.vk, Aspect::COLOR).descriptor(SAMPLED);
            assert_eq!(
                (descriptor.planes[0].address, descriptor.key.format()),
                (copy.texel(0, 0, 2, 0) as u64, Some(copy.format))
            );
        }
        assert_eq!(image.decoded_copies(1).count(), 2);
    }

    #[test]
    fn an_uncompressed_view_of_a_compressed_image_sees_its_blocks() {
        let (image, _memory) = image(Format::BC1_RGB_UNORM_BLOCK);
        let descriptor = view(&image, Format::R32G32_UINT, Aspect::COLOR).descriptor(SAMPLED);
        let blocks = image.subresource(Aspect::COLOR, 1).texel(0, 0, 2, 0) as u64;
        assert_eq!((descriptor.planes[0].address, descriptor.width, descriptor.height), (blocks, 5, 3));
    }

    #[test]
    fn a_view_with_wider_texels_than_its_image_is_null() {
        let (image, _memory) = image(Format::R8_UNORM);
        let view = view(&image, Format::R32_UINT, Aspect::COLOR);
        assert_eq!((view.subresource(Aspect::COLOR), view.descriptor(SAMPLED).size), (None, 0));
    }
}
