//! Copies, clears, blits and resolves, lowered to work on plain memory.
//!
//! Buffers and images meet in one shape, the [`Region`], so the four copy commands are one. Every region is cut
//! to its resource here, and what runs later needs no check.

use ash::vk::{self, ImageAspectFlags as Aspect};

use crate::command::CommandBuffer;
use crate::format::{self, Format};
use crate::resource::{Buffer, Image, Surface};

/// A box of bytes in device memory: layers of rows.
#[derive(Clone, Copy, Debug)]
pub struct Region {
    pub address: u64,
    /// The bytes in a row, the rows in a layer, and the layers.
    pub extent: [u64; 3],
    pub row_pitch: u64,
    pub layer_pitch: u64,
}

impl Region {
    /// The address of a byte, by its place in its row, its row and its layer.
    pub fn at(&self, [byte, row, layer]: [u64; 3]) -> *mut u8 {
        (self.address + byte + row * self.row_pitch + layer * self.layer_pitch) as *mut u8
    }

    /// The part of a range that lies in a buffer, as one row.
    fn of_buffer(buffer: &Buffer, offset: u64, size: u64) -> Self {
        let (address, size) = buffer.range(offset, size);
        Self { address, extent: [size, 1, 1], row_pitch: 0, layer_pitch: 0 }
    }

    /// The part of a box that lies in one sample of a surface. The box is measured in blocks.
    fn of_surface(surface: &Surface, sample: u32, first: [u32; 3], count: [u32; 3]) -> Self {
        let blocks = surface.blocks();
        let [columns, rows, layers] =
            std::array::from_fn(|axis| u64::from(count[axis].min(blocks[axis].saturating_sub(first[axis]))));
        Self {
            address: surface.texel(first[0], first[1], first[2], sample) as u64,
            extent: [columns * u64::from(surface.format.bytes), rows, layers],
            row_pitch: surface.row_pitch.into(),
            layer_pitch: surface.layer_pitch.into(),
        }
    }

    /// The specification's "Buffer and Image Addressing" for a box of `extent`. `None` if it leaves the buffer.
    fn of_texels(
        buffer: &Buffer,
        copy: &vk::BufferImageCopy,
        format: &Format,
        extent: [u64; 3],
    ) -> Option<Self> {
        let columns = copy.buffer_row_length.max(copy.image_extent.width).div_ceil(format.block[0]);
        let rows = copy.buffer_image_height.max(copy.image_extent.height).div_ceil(format.block[1]);
        let row_pitch = u64::from(columns) * u64::from(format.bytes);
        let layer_pitch = row_pitch.saturating_mul(rows.into());
        let last_layer = extent[2].checked_sub(1)?.checked_mul(layer_pitch)?;
        let reach = last_layer.checked_add(extent[1].checked_sub(1)? * row_pitch + extent[0])?;
        let (address, size) = buffer.range(copy.buffer_offset, reach);
        (size == reach).then_some(Self { address, extent, row_pitch, layer_pitch })
    }
}

/// A recorded transfer command. It holds addresses, never objects.
pub enum Transfer {
    /// Copies as much as both regions have.
    Copy {
        source: Region,
        destination: Region,
    },
    /// Repeats the first `texel_bytes` of a texel, a power of two, along each row.
    Fill {
        destination: Region,
        texel: [u32; 4],
        texel_bytes: u32,
    },
    Update {
        bytes: Vec<u8>,
        address: u64,
    },
    /// Refreshes the decoded copy of blocks that were just written.
    Decode {
        format: &'static Format,
        blocks: Region,
        texels: Region,
    },
    Blit {
        source: Surface,
        destination: Surface,
        source_box: [[i32; 3]; 2],
        destination_box: [[i32; 3]; 2],
        filter: vk::Filter,
    },
    Resolve {
        source: Surface,
        destination: Surface,
        source_offset: [u32; 3],
        destination_offset: [u32; 3],
        extent: [u32; 3],
    },
}

fn aspects(mask: Aspect) -> impl Iterator<Item = Aspect> {
    [Aspect::COLOR, Aspect::DEPTH, Aspect::STENCIL].into_iter().filter(move |&aspect| mask.contains(aspect))
}

/// The first block of a box in an image. Its third axis counts slices in a 3D image, and otherwise layers.
fn first_block(image: &Image, layers: &vk::ImageSubresourceLayers, offset: vk::Offset3D) -> [u32; 3] {
    let [width, height] = image.format.block;
    let layer = if image.is_3d() { offset.z as u32 } else { layers.base_array_layer };
    [offset.x as u32 / width, offset.y as u32 / height, layer]
}

/// The size of a box in blocks, with the axes of [`first_block`].
fn block_count(image: &Image, layers: &vk::ImageSubresourceLayers, extent: vk::Extent3D) -> [u32; 3] {
    let [width, height] = image.format.block;
    let layers = if image.is_3d() { extent.depth } else { layers.layer_count };
    [extent.width.div_ceil(width), extent.height.div_ceil(height), layers]
}

/// The first layer of a range, and their number. A 3D image has all its slices in any range.
fn layer_range(image: &Image, range: &vk::ImageSubresourceRange) -> (u32, u32) {
    if image.is_3d() { (0, u32::MAX) } else { (range.base_array_layer, range.layer_count) }
}

/// One side of a blit, with the layers of an array as its third axis.
fn blit_box(
    image: &Image,
    mut surface: Surface,
    layers: &vk::ImageSubresourceLayers,
    corners: [vk::Offset3D; 2],
) -> (Surface, [[i32; 3]; 2]) {
    let mut corners = corners.map(|corner| [corner.x, corner.y, corner.z]);
    if !image.is_3d() {
        surface = surface.with_layers(layers.base_array_layer, layers.layer_count);
        (corners[0][2], corners[1][2]) = (0, surface.layers as i32);
    }
    // Depth and stencil are neither filtered nor converted, and as integers they keep every bit.
    if layers.aspect_mask != Aspect::COLOR {
        surface.format = format::unsigned_integer(surface.format.bytes);
    }
    (surface, corners)
}

impl CommandBuffer {
    pub fn copy_buffer(&mut self, source: &Buffer, destination: &Buffer, copy: &vk::BufferCopy) {
        self.record_transfer(Transfer::Copy {
            source: Region::of_buffer(source, copy.src_offset, copy.size),
            destination: Region::of_buffer(destination, copy.dst_offset, copy.size),
        });
    }

    pub fn copy_image(&mut self, source: &Image, destination: &Image, copy: &vk::ImageCopy) {
        let (from, to) = (&copy.src_subresource, &copy.dst_subresource);
        let source_first = first_block(source, from, copy.src_offset);
        let destination_first = first_block(destination, to, copy.dst_offset);
        let count = block_count(source, from, copy.extent);
        for (source_aspect, destination_aspect) in aspects(from.aspect_mask).zip(aspects(to.aspect_mask)) {
            let source = source.surface(source_aspect, from.mip_level);
            let destination = destination.surface(destination_aspect, to.mip_level);
            for sample in 0..source.samples.min(destination.samples) {
                self.record_transfer(Transfer::Copy {
                    source: Region::of_surface(&source, sample, source_first, count),
                    destination: Region::of_surface(&destination, sample, destination_first, count),
                });
            }
        }
        self.decode(destination, to.mip_level, destination_first, count);
    }

    pub fn copy_buffer_to_image(&mut self, buffer: &Buffer, image: &Image, copy: &vk::BufferImageCopy) {
        if let Some((source, destination)) = buffer_and_image_regions(buffer, image, copy) {
            self.record_transfer(Transfer::Copy { source, destination });
            let layers = &copy.image_subresource;
            let first = first_block(image, layers, copy.image_offset);
            self.decode(image, layers.mip_level, first, block_count(image, layers, copy.image_extent));
        }
    }

    pub fn copy_image_to_buffer(&mut self, image: &Image, buffer: &Buffer, copy: &vk::BufferImageCopy) {
        if let Some((destination, source)) = buffer_and_image_regions(buffer, image, copy) {
            self.record_transfer(Transfer::Copy { source, destination });
        }
    }

    /// Follows a write to a box of blocks. It records nothing unless the image is compressed.
    fn decode(&mut self, image: &Image, level: u32, first: [u32; 3], count: [u32; 3]) {
        for (format, decoded) in image.decoded_copies(level) {
            let [width, height] = format.block;
            let in_texels = |[x, y, z]: [u32; 3]| [x.saturating_mul(width), y.saturating_mul(height), z];
            self.record_transfer(Transfer::Decode {
                format,
                blocks: Region::of_surface(&image.surface(Aspect::COLOR, level), 0, first, count),
                texels: Region::of_surface(&decoded, 0, in_texels(first), in_texels(count)),
            });
        }
    }

    /// Follows a barrier on an image, which may have been written through a view of its blocks.
    pub fn decode_written_blocks(&mut self, image: &Image, range: &vk::ImageSubresourceRange) {
        if image.has_writable_blocks {
            let (first_layer, layers) = layer_range(image, range);
            for level in (range.base_mip_level..image.levels).take(range.level_count as usize) {
                self.decode(image, level, [0, 0, first_layer], [u32::MAX, u32::MAX, layers]);
            }
        }
    }

    pub fn fill_buffer(&mut self, buffer: &Buffer, offset: u64, size: u64, word: u32) {
        let mut destination = Region::of_buffer(buffer, offset, size);
        destination.extent[0] -= destination.extent[0] % 4;
        self.record_transfer(Transfer::Fill { destination, texel: [word; 4], texel_bytes: 4 });
    }

    pub fn update_buffer(&mut self, buffer: &Buffer, offset: u64, data: &[u8]) {
        let (address, size) = buffer.range(offset, data.len() as u64);
        let mut bytes = Vec::new();
        if bytes.try_reserve_exact(size as usize).is_err() {
            return self.fail(vk::Result::ERROR_OUT_OF_HOST_MEMORY);
        }
        bytes.extend_from_slice(&data[..size as usize]);
        self.record_transfer(Transfer::Update { bytes, address });
    }

    /// Clears whole subresources. `encode` packs the clear value for the format of each plane.
    pub fn clear_image(
        &mut self,
        image: &Image,
        range: &vk::ImageSubresourceRange,
        encode: impl Fn(&Format) -> [u32; 4],
    ) {
        let (first_layer, layers) = layer_range(image, range);
        for aspect in aspects(range.aspect_mask) {
            for level in (range.base_mip_level..image.levels).take(range.level_count as usize) {
                let surface = image.surface(aspect, level);
                let (texel, texel_bytes) = (encode(surface.format), surface.format.bytes);
                for sample in 0..surface.samples {
                    let destination = Region::of_surface(
                        &surface,
                        sample,
                        [0, 0, first_layer],
                        [u32::MAX, u32::MAX, layers],
                    );
                    self.record_transfer(Transfer::Fill { destination, texel, texel_bytes });
                }
            }
        }
    }

    pub fn blit_image(
        &mut self,
        source: &Image,
        destination: &Image,
        blit: &vk::ImageBlit,
        filter: vk::Filter,
    ) {
        let (from, to) = (&blit.src_subresource, &blit.dst_subresource);
        for aspect in aspects(from.aspect_mask) {
            let (source, source_box) =
                blit_box(source, source.sampled_surface(aspect, from.mip_level), from, blit.src_offsets);
            let (destination, destination_box) =
                blit_box(destination, destination.surface(aspect, to.mip_level), to, blit.dst_offsets);
            if source.layers > 0 && destination.layers > 0 {
                self.record_transfer(Transfer::Blit {
                    source,
                    destination,
                    source_box,
                    destination_box,
                    filter,
                });
            }
        }
    }

    pub fn resolve_image(&mut self, source: &Image, destination: &Image, resolve: &vk::ImageResolve) {
        let (from, to) = (&resolve.src_subresource, &resolve.dst_subresource);
        let source_offset = first_block(source, from, resolve.src_offset);
        let destination_offset = first_block(destination, to, resolve.dst_offset);
        let count = block_count(source, from, resolve.extent);
        let source = source.surface(Aspect::COLOR, from.mip_level);
        let destination = destination.surface(Aspect::COLOR, to.mip_level);
        let extent = std::array::from_fn(|axis| {
            count[axis]
                .min(source.blocks()[axis].saturating_sub(source_offset[axis]))
                .min(destination.blocks()[axis].saturating_sub(destination_offset[axis]))
        });
        if !extent.contains(&0) {
            self.record_transfer(Transfer::Resolve {
                source,
                destination,
                source_offset,
                destination_offset,
                extent,
            });
        }
    }
}

fn buffer_and_image_regions(
    buffer: &Buffer,
    image: &Image,
    copy: &vk::BufferImageCopy,
) -> Option<(Region, Region)> {
    let layers = &copy.image_subresource;
    let surface = image.surface(layers.aspect_mask, layers.mip_level);
    let first = first_block(image, layers, copy.image_offset);
    let in_image = Region::of_surface(&surface, 0, first, block_count(image, layers, copy.image_extent));
    Some((Region::of_texels(buffer, copy, surface.format, in_image.extent)?, in_image))
}
