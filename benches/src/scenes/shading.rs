//! Scenes that fill the frame without textures: blending into wide formats, and lists of lights.

use std::array;

use ash::vk::Format;
use fastrand::Rng;
use harness::{ALPHA_BLEND, Binding, Graphics, Options};

use super::{Measurement, Stage, shaders};
use crate::assets::between;
use crate::settings::Settings;

/// Blends six full-screen gradients into a frame in `format`.
pub fn blend(settings: &Settings, format: Format) -> Measurement {
    let stage = Stage::flat(Options::default(), settings.size, format);
    let graphics = Graphics { blend: vec![ALPHA_BLEND], ..Graphics::new(shaders!("screen", "veil")) };
    let pipeline = stage.gpu.graphics(&stage.target, &graphics);
    let mut random = Rng::with_seed(24);
    let veils: [[f32; 6]; 6] = array::from_fn(|index| {
        let (sin, cos) = (index as f32).sin_cos();
        [random.f32(), random.f32(), random.f32(), between(&mut random, 0.4, 0.8), cos, sin]
    });
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        for veil in &veils {
            commands.push(&pipeline, veil);
            commands.draw(0..3, 0..1);
        }
    })
}

/// Lights each pixel from the list of its 16x16 tile, which names about a dozen of 512 lights in a buffer.
pub fn lights(settings: &Settings) -> Measurement {
    const TILE: u32 = 16;
    let stage = Stage::flat(Options::default(), settings.size, Format::R8G8B8A8_UNORM);
    let [width, height] = settings.size.map(|pixels| pixels as f32);
    let mut random = Rng::with_seed(25);
    let light = |_| {
        let reach = height * between(&mut random, 0.06, 0.15);
        let [x, y, red, green, blue] = [width, height, 0.7, 0.7, 0.7].map(|most| most * random.f32());
        [x, y, 0.3 * reach, reach, red, green, blue, 0.0]
    };
    let lights: Vec<[f32; 8]> = (0..512).map(light).collect();

    let [columns, rows] = settings.size.map(|pixels| pixels.div_ceil(TILE));
    let (mut ranges, mut indices) = (Vec::new(), Vec::<u32>::new());
    for tile in 0..columns * rows {
        let [x, y] = [tile % columns, tile / columns].map(|index| (index * TILE + TILE / 2) as f32);
        let reaches = |light: &[f32; 8]| (light[0] - x).hypot(light[1] - y) < light[3] + 0.71 * TILE as f32;
        let start = indices.len() as u32;
        indices.extend((0u32..).zip(&lights).filter_map(|(index, light)| reaches(light).then_some(index)));
        ranges.push([start, indices.len() as u32]);
    }

    let gpu = &stage.gpu;
    let buffers = [gpu.buffer(&lights), gpu.buffer(&ranges), gpu.buffer(&indices)];
    let sets = vec![gpu.set(&buffers.map(Binding::storage))];
    let pipeline =
        gpu.graphics(&stage.target, &Graphics { sets, ..Graphics::new(shaders!("screen", "lights")) });
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        commands.push(&pipeline, &[TILE, columns]);
        commands.draw(0..3, 0..1);
    })
}
