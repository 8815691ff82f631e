//! A frame like a game's: many textured, lit objects that hide one another.

use std::f32::consts::TAU;

use ash::vk;
use fastrand::Rng;
use harness::{Binding, Commands, Gpu, Graphics, Options, Pipeline};

use super::{Measurement, Stage, shaders, solid};
use crate::assets::{self, Mesh, between};
use crate::settings::Settings;

/// The position and the colour of each.
const LIGHTS: [[[f32; 4]; 2]; 4] = [
    [[-12.0, 9.0, 2.0, 1.0], [1.0, 0.9, 0.7, 0.0]],
    [[12.0, 6.0, 0.0, 1.0], [0.4, 0.6, 1.0, 0.0]],
    [[0.0, -10.0, -2.0, 1.0], [0.7, 0.3, 0.2, 0.0]],
    [[2.0, 3.0, 4.0, 1.0], [0.5, 0.5, 0.5, 0.0]],
];

/// The push constants of one draw: the columns of its model matrix, then its tint.
pub type Object = [[f32; 4]; 5];

pub fn object([x, y, z]: [f32; 3], radius: f32, angle: f32, tint: [f32; 4]) -> Object {
    let (sin, cos) = (radius * angle.sin(), radius * angle.cos());
    [[cos, 0.0, -sin, 0.0], [0.0, radius, 0.0, 0.0], [sin, 0.0, cos, 0.0], [x, y, z, 1.0], tint]
}

/// The mesh and the material that every object has. The camera is at the origin.
pub struct Game {
    pub graphics: Graphics<'static>,
    sphere: Mesh,
}

impl Game {
    pub fn new(gpu: &Gpu, size: [u32; 2]) -> Self {
        let uniforms =
            [&assets::camera(size, [0.0; 3], 0.0)[..], &[[0.0; 4]], LIGHTS.as_flattened()].concat();
        let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR));
        let set = gpu.set(&[
            Binding::uniform(gpu.buffer(&uniforms)),
            Binding::texture(&assets::texture(gpu, 1024, 11, 5), sampler),
            Binding::texture(&assets::texture(gpu, 512, 10, 6), sampler),
        ]);
        let vertex_buffers = vec![Mesh::vertex_layout()];
        let graphics = Graphics { sets: vec![set], vertex_buffers, ..solid(shaders!("game", "game")) };
        Self { graphics, sphere: Mesh::sphere(gpu, 16, 8) }
    }

    pub fn draw(&self, commands: &Commands, pipeline: &Pipeline, objects: &[Object]) {
        commands.bind(pipeline);
        self.sphere.bind(commands);
        for object in objects {
            commands.push(pipeline, object);
            commands.draw_indexed(0..self.sphere.index_count, 0, 0..1);
        }
    }
}

/// 1,000 draws of a 256-triangle sphere in random depth order, with two trilinear fetches and four lights.
pub fn run(settings: &Settings, samples: vk::SampleCountFlags) -> Measurement {
    let stage = Stage::new(settings.size, samples);
    let game = Game::new(&stage.gpu, settings.size);
    let pipeline = stage.gpu.graphics(&stage.target, &game.graphics);

    let objects = scattered(1000);
    stage.measure(settings, |commands| game.draw(commands, &pipeline, &objects))
}

pub fn material_options() -> Options<'static> {
    let features = vk::PhysicalDeviceFeatures::default().shader_sampled_image_array_dynamic_indexing(true);
    Options { features, ..Options::default() }
}

/// The same spheres, each with one of four pipelines, and a texture that its shader picks from an array.
pub fn materials(settings: &Settings) -> Measurement {
    let stage = Stage::with(material_options(), settings.size, vk::SampleCountFlags::TYPE_1);
    let gpu = &stage.gpu;
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR));
    let maps = Vec::from_iter((0..8).map(|seed| (assets::texture(gpu, 512, 10, seed).view, sampler)));
    let set = gpu.set(&[
        Binding::uniform(gpu.buffer(&assets::camera(settings.size, [0.0; 3], 0.0))),
        Binding::views(vk::DescriptorType::COMBINED_IMAGE_SAMPLER, &maps),
    ]);
    let pipelines = [0.1f32, 0.15, 0.2, 0.25].map(|ambient| {
        let mut graphics = solid(shaders!("game", "material"));
        graphics.shaders[1].constants = vec![ambient.to_bits()];
        let vertex_buffers = vec![Mesh::vertex_layout()];
        gpu.graphics(&stage.target, &Graphics { sets: vec![set], vertex_buffers, ..graphics })
    });
    let (sphere, mut objects) = (Mesh::sphere(gpu, 16, 8), scattered(1000));
    objects.iter_mut().enumerate().for_each(|(index, object)| object[4][3] = (index / 4 % 8) as f32);
    stage.measure(settings, |commands| {
        sphere.bind(commands);
        for (object, pipeline) in objects.iter().zip(pipelines.iter().cycle()) {
            commands.bind(pipeline);
            commands.push(pipeline, object);
            commands.draw_indexed(0..sphere.index_count, 0, 0..1);
        }
    })
}

/// Objects all over the view, in random depth order.
pub fn scattered(count: u32) -> Vec<Object> {
    let mut random = Rng::with_seed(7);
    let mut between = |low, high| between(&mut random, low, high);
    let scatter = |_| {
        let distance = between(9.0, 30.0);
        let place = [distance * between(-1.0, 1.0), distance * between(-0.56, 0.56), -distance];
        object(
            place,
            between(0.7, 1.2),
            between(0.0, TAU),
            [0.5, 0.5, 0.5, 1.0].map(|least| between(least, 1.0)),
        )
    };
    (0..count).map(scatter).collect()
}
