//! Flat scenes: fill rate, the cost of a draw, and a long fragment shader.

use ash::vk;
use fastrand::Rng;
use harness::{ALPHA_BLEND, Binding, Graphics, VertexBuffer};

use super::{Measurement, Stage, shaders};
use crate::assets::{self, Mesh, between};
use crate::settings::Settings;

pub(super) fn quad(stage: &Stage) -> (Mesh, VertexBuffer) {
    let corners = [[-1f32, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]];
    let layout = VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[2]);
    (Mesh::new(&stage.gpu, &corners, &[0, 1, 2, 2, 1, 3]), layout)
}

/// Eight full-screen quads, alpha blended, each with its own turn and zoom of a bilinear 1024² texture.
pub fn layers(settings: &Settings) -> Measurement {
    let stage = Stage::single_sampled(settings.size);
    let gpu = &stage.gpu;
    let (quad, layout) = quad(&stage);
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR));
    let sets = vec![gpu.set(&[Binding::texture(&assets::texture(gpu, 1024, 1, 1), sampler)])];
    let graphics = Graphics::new(shaders!("layers", "layers"));
    let graphics = Graphics { sets, vertex_buffers: vec![layout], blend: vec![ALPHA_BLEND], ..graphics };
    let pipeline = gpu.graphics(&stage.target, &graphics);
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        quad.bind(commands);
        for layer in 0..8u8 {
            let layer = f32::from(layer);
            let (zoom, (sin, cos)) = (0.3 + 0.04 * layer, (0.06 * (layer - 3.0)).sin_cos());
            let (offset, opacity) = ([0.13 * layer, 0.29 * layer], 0.9 - 0.08 * layer);
            commands.push(&pipeline, &[zoom * cos, zoom * sin, offset[0], offset[1], opacity]);
            commands.draw_indexed(0..quad.index_count, 0, 0..1);
        }
    })
}

/// Scatters squares of `side` pixels over the frame. Each has a centre and half a size, and then a colour.
pub(super) fn sprites(settings: &Settings, count: u32, side: u32) -> Vec<[[f32; 4]; 2]> {
    let mut random = Rng::with_seed(2);
    let half_size = settings.size.map(|pixels| side as f32 / pixels as f32);
    let sprite = |_| {
        // Edges stay a quarter of a pixel from every centre, where sub-pixel precision cannot matter.
        let [x, y] =
            settings.size.map(|pixels| (random.u32(..pixels) as f32 + 0.25) / pixels as f32 * 2.0 - 1.0);
        let color = [random.f32(), random.f32(), random.f32(), between(&mut random, 0.3, 0.8)];
        [[x, y, half_size[0], half_size[1]], color]
    };
    (0..count).map(sprite).collect()
}

/// 20,000 blended draws of one quad, 16 pixels on a side, each placed and coloured by push constants.
pub fn draws(settings: &Settings) -> Measurement {
    let stage = Stage::single_sampled(settings.size);
    let (quad, layout) = quad(&stage);
    let graphics = Graphics::new(shaders!("sprite", "color"));
    let graphics = Graphics { vertex_buffers: vec![layout], blend: vec![ALPHA_BLEND], ..graphics };
    let pipeline = stage.gpu.graphics(&stage.target, &graphics);
    let sprites = sprites(settings, 20_000, 16);
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        quad.bind(commands);
        for sprite in &sprites {
            commands.push(&pipeline, sprite);
            commands.draw_indexed(0..quad.index_count, 0, 0..1);
        }
    })
}

/// A full-screen ray march of up to 48 divergent steps.
pub fn march(settings: &Settings) -> Measurement {
    let stage = Stage::single_sampled(settings.size);
    let pipeline = stage.gpu.graphics(&stage.target, &Graphics::new(shaders!("screen", "march")));
    let (aspect, time) = (settings.size[0] as f32 / settings.size[1] as f32, 1.5);
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        commands.push(&pipeline, &[aspect, time]);
        commands.draw(0..3, 0..1);
    })
}
