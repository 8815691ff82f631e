//! Streaming textures.

use ash::vk;
use harness::{Gpu, Options, vulkan};

use super::{Measurement, Output, time_frames};
use crate::assets;
use crate::settings::Settings;

/// Eight 1024² textures, each copied from a buffer and given all its levels by linear blits.
pub fn run(settings: &Settings) -> Measurement {
    const SIZE: u32 = 1024;
    const LEVELS: u32 = 11;
    let gpu = &Gpu::new(Options::default());
    let source = gpu.buffer(&assets::waves(SIZE, 11));
    let info = harness::image_2d(vk::Format::R8G8B8A8_UNORM, [SIZE; 2], vk::ImageUsageFlags::SAMPLED);
    let images = [(); 8].map(|()| gpu.image(&info.mip_levels(LEVELS)));
    let corners = |level: u32| {
        let side = (SIZE >> level) as i32;
        [vk::Offset3D::default(), vk::Offset3D { x: side, y: side, z: 1 }]
    };
    let milliseconds = time_frames(gpu, settings, |commands| {
        let (layout, filter) = (vk::ImageLayout::GENERAL, vk::Filter::LINEAR);
        for image in &images {
            let region =
                vk::BufferImageCopy::default().image_subresource(image.level(0)).image_extent(image.extent);
            vulkan!(gpu.cmd_copy_buffer_to_image(
                commands.handle,
                source.handle,
                image.handle,
                layout,
                &[region]
            ));
            for level in 1..LEVELS {
                let region = vk::ImageBlit {
                    src_subresource: image.level(level - 1),
                    src_offsets: corners(level - 1),
                    dst_subresource: image.level(level),
                    dst_offsets: corners(level),
                };
                commands.barrier();
                vulkan!(gpu.cmd_blit_image(
                    commands.handle,
                    image.handle,
                    layout,
                    image.handle,
                    layout,
                    &[region],
                    filter
                ));
            }
        }
    });
    Measurement { milliseconds, output: Output { width: SIZE >> 2, words: gpu.download(&images[7], 2) } }
}
