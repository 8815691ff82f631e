//! Copies, lowered to steps that a command buffer records or that the host takes at once.
//!
//! Buffers, host memory and images meet in one shape, the [`MemoryRegion`], so all the copy commands are one.

use ash::vk::{self, ImageAspectFlags as Aspect};
use smallvec::SmallVec;

use crate::format::{self, Format};
use crate::resource::{Image, MemoryRegion};

/// The address where the texels start in a buffer or in host memory, and the bytes that there are from it on.
type Range = (u64, u64);

pub enum Step {
    /// Copies as much as both regions have.
    Bytes { source: MemoryRegion, destination: MemoryRegion },
    /// Refreshes the decoded copy of blocks that were just written.
    Decode { format: &'static Format, blocks: MemoryRegion, texels: MemoryRegion },
    /// Refreshes the watched images that lie in a region.
    Refresh(MemoryRegion),
}

type Steps = SmallVec<[Step; 3]>;

pub(super) fn aspects(mask: Aspect) -> impl Iterator<Item = Aspect> {
    format::ASPECTS.into_iter().filter(move |&aspect| mask.contains(aspect))
}

/// The first block of a box in an image. Its third axis counts slices in a 3D image, and otherwise layers.
pub(super) fn first_block(
    image: &Image,
    layers: &vk::ImageSubresourceLayers,
    offset: vk::Offset3D,
) -> [u32; 3] {
    let [width, height] = image.format.block;
    let layer = if image.is_3d() { offset.z as u32 } else { layers.base_array_layer };
    [offset.x as u32 / width, offset.y as u32 / height, layer]
}

/// The size of a box in blocks, with the axes of [`first_block`].
pub(super) fn block_count(
    image: &Image,
    layers: &vk::ImageSubresourceLayers,
    extent: vk::Extent3D,
) -> [u32; 3] {
    let [width, height] = image.format.block;
    let layers = if image.is_3d() { extent.depth } else { layers.layer_count };
    [extent.width.div_ceil(width), extent.height.div_ceil(height), layers]
}

/// The first layer of a range, and their number. A 3D image has all its slices in any range.
pub(super) fn layer_range(image: &Image, range: &vk::ImageSubresourceRange) -> (u32, u32) {
    if image.is_3d() { (0, u32::MAX) } else { (range.base_array_layer, range.layer_count) }
}

/// The steps that take over an image whose blocks another device or process has written, or that are still zeros.
pub fn acquire(image: &Image, range: &vk::ImageSubresourceRange) -> Steps {
    let (first_layer, layers) = layer_range(image, range);
    let (first, count) = ([0, 0, first_layer], [u32::MAX, u32::MAX, layers]);
    let mut steps = Steps::new();
    for level in (range.base_mip_level..image.levels).take(range.level_count as usize) {
        steps.extend(after_box(image, level, first, count));
    }
    steps
}

/// The steps that follow a change of a box of blocks that no copy has made.
pub fn after_box(image: &Image, level: u32, first: [u32; 3], count: [u32; 3]) -> Steps {
    let blocks = MemoryRegion::of_subresource(&image.subresource(Aspect::COLOR, level), 0, first, count);
    match image.watch() {
        Some(_) => [Step::Refresh(blocks)].into_iter().collect(),
        None => decode(image, level, first, count).collect(),
    }
}

pub fn image_to_image(source: &Image, destination: &Image, copy: &vk::ImageCopy) -> Steps {
    let (from, to) = (&copy.src_subresource, &copy.dst_subresource);
    let source_first = first_block(source, from, copy.src_offset);
    let destination_first = first_block(destination, to, copy.dst_offset);
    let count = block_count(source, from, copy.extent);
    let mut steps = Steps::new();
    for (source_aspect, destination_aspect) in aspects(from.aspect_mask).zip(aspects(to.aspect_mask)) {
        let source = source.subresource(source_aspect, from.mip_level);
        let destination = destination.subresource(destination_aspect, to.mip_level);
        steps.extend((0..source.samples.min(destination.samples)).map(|sample| Step::Bytes {
            source: MemoryRegion::of_subresource(&source, sample, source_first, count),
            destination: MemoryRegion::of_subresource(&destination, sample, destination_first, count),
        }));
    }
    steps.extend(follow_copy(destination, to.mip_level, destination_first, count));
    steps
}

pub fn memory_to_image(memory: Range, image: &Image, copy: &vk::BufferImageCopy) -> Steps {
    let Some((source, destination)) = memory_and_image_regions(memory, image, copy) else {
        return Steps::new();
    };
    let layers = &copy.image_subresource;
    let (first, count) =
        (first_block(image, layers, copy.image_offset), block_count(image, layers, copy.image_extent));
    [Step::Bytes { source, destination }]
        .into_iter()
        .chain(follow_copy(image, layers.mip_level, first, count))
        .collect()
}

pub fn image_to_memory(image: &Image, memory: Range, copy: &vk::BufferImageCopy) -> Option<Step> {
    memory_and_image_regions(memory, image, copy)
        .map(|(destination, source)| Step::Bytes { source, destination })
}

/// What follows a copy to a box of blocks. A watched image needs no step, since every copy refreshes those.
fn follow_copy(image: &Image, level: u32, first: [u32; 3], count: [u32; 3]) -> impl Iterator<Item = Step> {
    decode(image, level, first, count).filter(|_| image.watch().is_none())
}

/// The steps that decode a box of blocks. There are none unless the image is compressed.
fn decode(image: &Image, level: u32, first: [u32; 3], count: [u32; 3]) -> impl Iterator<Item = Step> {
    image.decoded_copies(level).map(move |(format, decoded)| {
        let [width, height] = format.block;
        let in_texels = |[x, y, z]: [u32; 3]| [x.saturating_mul(width), y.saturating_mul(height), z];
        Step::Decode {
            format,
            blocks: MemoryRegion::of_subresource(&image.subresource(Aspect::COLOR, level), 0, first, count),
            texels: MemoryRegion::of_subresource(&decoded, 0, in_texels(first), in_texels(count)),
        }
    })
}

fn memory_and_image_regions(
    memory: Range,
    image: &Image,
    copy: &vk::BufferImageCopy,
) -> Option<(MemoryRegion, MemoryRegion)> {
    let layers = &copy.image_subresource;
    let subresource = image.subresource(layers.aspect_mask, layers.mip_level);
    let first = first_block(image, layers, copy.image_offset);
    let in_image =
        MemoryRegion::of_subresource(&subresource, 0, first, block_count(image, layers, copy.image_extent));
    Some((MemoryRegion::of_texels(memory, copy, subresource.format, in_image.extent)?, in_image))
}
