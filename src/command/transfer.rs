//! Copies, clears, blits and resolves, lowered to work on plain memory.
//!
//! Every region is cut to its resource here, and what runs later needs no check.

use ash::vk::{self, ImageAspectFlags as Aspect};

use crate::command::copy::{self, Step, aspects, block_count, first_block, layer_range};
use crate::command::{BufferRange, CommandBuffer, IndirectCopies};
use crate::format::{self, Format};
use crate::resource::{Buffer, Image, MemoryRegion, Subresource};

/// A recorded transfer command. It holds addresses and copies, never a reference to an object.
pub enum Transfer {
    Copy(Step),
    /// Repeats the first `texel_bytes` of a texel along each row.
    Fill {
        destination: MemoryRegion,
        texel: [u32; 4],
        texel_bytes: u32,
    },
    Update {
        bytes: Vec<u8>,
        address: u64,
    },
    Blit {
        source: Subresource,
        destination: Subresource,
        source_box: [[i32; 3]; 2],
        destination_box: [[i32; 3]; 2],
        filter: vk::Filter,
    },
    Resolve {
        source: Subresource,
        destination: Subresource,
        source_offset: [u32; 3],
        destination_offset: [u32; 3],
        extent: [u32; 3],
        mode: vk::ResolveModeFlags,
    },
    /// Copies whose regions are read when the command executes.
    Indirect(Box<IndirectCopies>),
}

/// How a resolve command combines samples.
#[derive(Clone, Copy, Default)]
pub struct ResolveModes {
    pub depth: vk::ResolveModeFlags,
    pub stencil: vk::ResolveModeFlags,
    /// Whether the samples of an sRGB colour are averaged as they are stored, and not in linear light.
    pub skips_transfer_function: bool,
}

/// One side of a blit, with the layers of an array as its third axis.
fn blit_box(
    image: &Image,
    mut subresource: Subresource,
    layers: &vk::ImageSubresourceLayers,
    corners: [vk::Offset3D; 2],
) -> (Subresource, [[i32; 3]; 2]) {
    let mut corners = corners.map(|corner| [corner.x, corner.y, corner.z]);
    if !image.is_3d() {
        subresource = subresource.with_layers(layers.base_array_layer, layers.layer_count);
        (corners[0][2], corners[1][2]) = (0, subresource.layers as i32);
    }
    // Depth and stencil are neither filtered nor converted, and as integers they keep every bit.
    if layers.aspect_mask != Aspect::COLOR {
        subresource.format = format::unsigned_integer(subresource.format.bytes);
    }
    (subresource, corners)
}

impl CommandBuffer {
    fn record_steps(&mut self, steps: impl IntoIterator<Item = Step>) {
        steps.into_iter().for_each(|step| self.record_transfer(Transfer::Copy(step)));
    }

    /// Copies as many bytes as both ranges have.
    pub fn copy_memory(&mut self, source: BufferRange, destination: BufferRange) {
        let [source, destination] =
            [source, destination].map(|range| MemoryRegion::of_bytes((range.address, range.size)));
        self.record_steps([Step::Bytes { source, destination }]);
    }

    pub fn copy_buffer(&mut self, source: &Buffer, destination: &Buffer, copy: &vk::BufferCopy) {
        self.copy_memory(
            BufferRange::sized(source, copy.src_offset, copy.size),
            BufferRange::sized(destination, copy.dst_offset, copy.size),
        );
    }

    pub fn copy_image(&mut self, source: &Image, destination: &Image, copy: &vk::ImageCopy) {
        self.record_steps(copy::image_to_image(source, destination, copy));
    }

    /// Copies texels that start where a range does. The region's own offset is ignored.
    pub fn copy_memory_to_image(&mut self, memory: BufferRange, image: &Image, copy: &vk::BufferImageCopy) {
        self.record_steps(copy::memory_to_image((memory.address, memory.size), image, copy));
    }

    /// Copies texels to where a range starts. The region's own offset is ignored.
    pub fn copy_image_to_memory(&mut self, image: &Image, memory: BufferRange, copy: &vk::BufferImageCopy) {
        self.record_steps(copy::image_to_memory(image, (memory.address, memory.size), copy));
    }

    pub fn copy_buffer_to_image(&mut self, buffer: &Buffer, image: &Image, copy: &vk::BufferImageCopy) {
        self.copy_memory_to_image(BufferRange::new(buffer, copy.buffer_offset), image, copy);
    }

    pub fn copy_image_to_buffer(&mut self, image: &Image, buffer: &Buffer, copy: &vk::BufferImageCopy) {
        self.copy_image_to_memory(image, BufferRange::new(buffer, copy.buffer_offset), copy);
    }

    /// Takes an image over whose blocks no command of this device has written.
    pub fn acquire_image(&mut self, image: &Image, range: &vk::ImageSubresourceRange) {
        self.record_steps(copy::acquire(image, range));
    }

    pub fn fill_memory(&mut self, BufferRange { address, size }: BufferRange, word: u32) {
        let mut destination = MemoryRegion::of_bytes((address, size));
        destination.extent[0] -= destination.extent[0] % 4;
        self.record_transfer(Transfer::Fill { destination, texel: [word; 4], texel_bytes: 4 });
    }

    pub fn update_memory(&mut self, BufferRange { address, size }: BufferRange, data: &[u8]) {
        let size = size.min(data.len() as u64);
        if size == 0 {
            return;
        }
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
                let subresource = image.subresource(aspect, level);
                let (texel, texel_bytes) = (encode(subresource.format), subresource.format.bytes);
                for sample in 0..subresource.samples {
                    let destination = MemoryRegion::of_subresource(
                        &subresource,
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
                blit_box(source, source.sampled_subresource(aspect, from.mip_level), from, blit.src_offsets);
            let (destination, destination_box) =
                blit_box(destination, destination.subresource(aspect, to.mip_level), to, blit.dst_offsets);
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

    /// Resolves each aspect of a region.
    pub fn resolve_image(
        &mut self,
        source: &Image,
        destination: &Image,
        resolve: &vk::ImageResolve,
        modes: ResolveModes,
    ) {
        for aspect in aspects(resolve.src_subresource.aspect_mask) {
            self.resolve_aspect(source, destination, resolve, aspect, modes);
        }
    }

    fn resolve_aspect(
        &mut self,
        source: &Image,
        destination: &Image,
        resolve: &vk::ImageResolve,
        aspect: Aspect,
        modes: ResolveModes,
    ) {
        let (from, to) = (&resolve.src_subresource, &resolve.dst_subresource);
        let source_offset = first_block(source, from, resolve.src_offset);
        let destination_offset = first_block(destination, to, resolve.dst_offset);
        let count = block_count(source, from, resolve.extent);
        let mut source = source.subresource(aspect, from.mip_level);
        if modes.skips_transfer_function {
            source.format = source.format.without_transfer_function();
        }
        let mode = match aspect {
            Aspect::DEPTH => modes.depth,
            Aspect::STENCIL => modes.stencil,
            _ if source.format.numeric.is_integer() => vk::ResolveModeFlags::SAMPLE_ZERO,
            _ => vk::ResolveModeFlags::AVERAGE,
        };
        let destination = destination.subresource(aspect, to.mip_level);
        let extent = std::array::from_fn(|axis| {
            count[axis]
                .min(source.blocks()[axis].saturating_sub(source_offset[axis]))
                .min(destination.blocks()[axis].saturating_sub(destination_offset[axis]))
        });
        if !extent.contains(&0) && source.format.bytes == destination.format.bytes {
            self.record_transfer(Transfer::Resolve {
                source,
                destination,
                source_offset,
                destination_offset,
                extent,
                mode,
            });
        }
    }
}
