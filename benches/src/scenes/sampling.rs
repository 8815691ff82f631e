//! Scenes that fill the frame with one way of sampling, as games use it.

use ash::vk::{self, Format, ImageUsageFlags as Usage};
use harness::{Binding, Gpu, Graphics, Image, Options, Shader};

use super::{HALVES, Measurement, Stage, shaders};
use crate::settings::Settings;
use crate::{assets, texels};

pub fn compression_options() -> Options<'static> {
    Options {
        features: vk::PhysicalDeviceFeatures::default().texture_compression_bc(true),
        ..Options::default()
    }
}

pub fn anisotropy_options() -> Options<'static> {
    Options { features: vk::PhysicalDeviceFeatures::default().sampler_anisotropy(true), ..Options::default() }
}

fn linear() -> vk::SamplerCreateInfo<'static> {
    harness::sampler_info(vk::Filter::LINEAR)
}

fn clamped() -> vk::SamplerCreateInfo<'static> {
    let edge = vk::SamplerAddressMode::CLAMP_TO_EDGE;
    linear().address_mode_u(edge).address_mode_v(edge)
}

/// Repeats a 512² square of waves over a rectangle.
fn tiled_waves([width, height]: [u32; 2], seed: u64) -> Vec<[u8; 4]> {
    let tile = assets::waves(512, seed);
    (0..width * height)
        .map(|index| tile[(index / width % 512 * 512 + index % width % 512) as usize])
        .collect()
}

/// Creates a square image from the texels of its layers, with box-filtered levels down to 4x4.
fn mipmapped(gpu: &Gpu, info: vk::ImageCreateInfo, mut layers: Vec<Vec<[u8; 4]>>) -> Image {
    let levels = info.extent.width.ilog2() - 1;
    let image = gpu.image(&info.mip_levels(levels).array_layers(layers.len() as u32));
    for level in 0..levels {
        let size = image.level_extent(level).width as usize;
        gpu.upload(&image, level, &texels::encode(info.format, &layers.concat(), size));
        layers = layers.iter().map(|layer| assets::halve(layer, size)).collect();
    }
    image
}

/// Times one draw of so many vertices, whose shaders sample `image`.
fn measure(
    settings: &Settings,
    stage: &Stage,
    (shaders, vertices): ([Shader; 2], u32),
    image: &Image,
    sampler: &vk::SamplerCreateInfo,
) -> Measurement {
    let Stage { gpu, target } = stage;
    let sets = vec![gpu.set(&[Binding::texture(image, gpu.sampler(sampler))])];
    let pipeline = gpu.graphics(target, &Graphics { sets, ..Graphics::new(shaders) });
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        commands.draw(0..vertices, 0..1);
    })
}

fn floor_with(
    settings: &Settings,
    options: Options,
    format: Format,
    sampler: &vk::SamplerCreateInfo,
) -> Measurement {
    const SIZE: [u32; 2] = [2048; 2];
    let stage = Stage::flat(options, settings.size, Format::R8G8B8A8_UNORM);
    let info = harness::image_2d(format, SIZE, Usage::SAMPLED);
    let ground = mipmapped(&stage.gpu, info, vec![tiled_waves(SIZE, 20)]);
    measure(settings, &stage, (shaders!("floor", "floor"), 6), &ground, sampler)
}

/// Draws a floor with three trilinear samples of a 2048² texture in `format`.
pub fn floor(settings: &Settings, format: Format) -> Measurement {
    floor_with(settings, Options::default(), format, &linear())
}

/// Draws the floor from a BC1 texture.
pub fn compressed(settings: &Settings) -> Measurement {
    floor_with(settings, compression_options(), Format::BC1_RGB_UNORM_BLOCK, &linear())
}

/// Draws the RGBA8 floor with 8x anisotropy.
pub fn anisotropy(settings: &Settings) -> Measurement {
    let sampler = linear().anisotropy_enable(true).max_anisotropy(8.0);
    floor_with(settings, anisotropy_options(), Format::R8G8B8A8_UNORM, &sampler)
}

/// Shades the floor with nine filtered comparisons against a 2048² shadow map.
pub fn shadows(settings: &Settings) -> Measurement {
    const SIZE: [u32; 2] = [2048; 2];
    let stage = Stage::flat(Options::default(), settings.size, Format::R8G8B8A8_UNORM);
    let map = stage.gpu.image(&harness::image_2d(Format::D32_SFLOAT, SIZE, Usage::SAMPLED));
    let depths: Vec<f32> = tiled_waves(SIZE, 21).iter().map(|texel| f32::from(texel[0]) / 255.0).collect();
    stage.gpu.upload(&map, 0, &depths);
    let sampler = clamped().compare_enable(true).compare_op(vk::CompareOp::LESS);
    measure(settings, &stage, (shaders!("floor", "shadows"), 6), &map, &sampler)
}

/// Takes six filtered samples along each pixel's ray through a 128³ texture.
pub fn volume(settings: &Settings) -> Measurement {
    const SIDE: u32 = 128;
    let stage = Stage::flat(Options::default(), settings.size, Format::R8G8B8A8_UNORM);
    let info = harness::image_2d(Format::R8G8B8A8_UNORM, [SIDE; 2], Usage::SAMPLED)
        .image_type(vk::ImageType::TYPE_3D)
        .extent(vk::Extent3D { width: SIDE, height: SIDE, depth: SIDE });
    let cloud = stage.gpu.image(&info);
    // Each slice is the one before it, moved by a row.
    let slice = assets::waves(SIDE, 22);
    let moved = |rows: u32| slice.iter().copied().cycle().skip((rows * SIDE) as usize).take(slice.len());
    stage.gpu.upload(&cloud, 0, &(0..SIDE).flat_map(moved).collect::<Vec<_>>());
    measure(settings, &stage, (shaders!("screen", "volume"), 3), &cloud, &linear())
}

/// Takes two trilinear samples of a cube with 512² faces, one reflected and one refracted.
pub fn cube(settings: &Settings) -> Measurement {
    let stage = Stage::flat(Options::default(), settings.size, Format::R8G8B8A8_UNORM);
    let info = harness::image_2d(Format::R8G8B8A8_UNORM, [512; 2], Usage::SAMPLED);
    let faces = (30..36).map(|seed| assets::waves(512, seed)).collect();
    let sky = mipmapped(&stage.gpu, info.flags(vk::ImageCreateFlags::CUBE_COMPATIBLE), faces);
    measure(settings, &stage, (shaders!("screen", "cube"), 3), &sky, &clamped())
}

/// Blurs a frame of half floats into another, with nine bilinear taps in a column.
pub fn blur(settings: &Settings) -> Measurement {
    let stage = Stage::flat(Options::default(), settings.size, HALVES);
    let (gpu, [width, height]) = (&stage.gpu, settings.size);
    let picture = gpu.image(&harness::image_2d(HALVES, settings.size, Usage::SAMPLED));
    gpu.upload(&picture, 0, &texels::encode(HALVES, &tiled_waves(settings.size, 23), width as usize));
    let sets = vec![gpu.set(&[Binding::texture(&picture, gpu.sampler(&clamped()))])];
    let graphics = Graphics { sets, ..Graphics::new(shaders!("screen", "gaussian")) };
    let pipeline = gpu.graphics(&stage.target, &graphics);
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        commands.push(&pipeline, &[0.0, 1.5 / height as f32]);
        commands.draw(0..3, 0..1);
    })
}
