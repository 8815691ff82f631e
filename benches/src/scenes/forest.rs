//! Foliage, whose shader discards, so that depth cannot be settled before shading.

use ash::vk;
use fastrand::Rng;
use harness::{Binding, Graphics, VertexBuffer};

use super::{Measurement, Stage, shaders, solid};
use crate::assets::{self, between};
use crate::settings::Settings;

/// 3,000 alpha-tested cards with a trilinear texture, in random depth order.
pub fn run(settings: &Settings) -> Measurement {
    let stage = Stage::single_sampled(settings.size);
    let gpu = &stage.gpu;
    let mut random = Rng::with_seed(14);
    let mut between = |low, high| between(&mut random, low, high);
    let card = |_| {
        let distance = between(10.0, 40.0);
        [distance * between(-1.0, 1.0), distance * between(-0.56, 0.56), -distance, between(-0.7, 0.7)]
    };
    let cards = gpu.buffer(&(0..3000).map(card).collect::<Vec<_>>());
    let camera = Binding::uniform(gpu.buffer(&assets::camera(settings.size, [0.0; 3], 0.0)));
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR));
    let mut graphics = Graphics {
        sets: vec![gpu.set(&[camera, Binding::texture(&assets::texture(gpu, 512, 10, 15), sampler)])],
        vertex_buffers: vec![VertexBuffer::floats(vk::VertexInputRate::INSTANCE, &[4])],
        topology: vk::PrimitiveTopology::TRIANGLE_STRIP,
        ..solid(shaders!("card", "card"))
    };
    graphics.rasterization.cull_mode = vk::CullModeFlags::NONE;
    let pipeline = gpu.graphics(&stage.target, &graphics);
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        commands.bind_vertices(0, cards);
        commands.draw(0..4, 0..3000);
    })
}
