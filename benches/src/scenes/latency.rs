//! How long the first pixels take. GLSL becomes SPIR-V before any clock starts.

use std::time::Instant;

use ash::vk;
use harness::{Graphics, VertexBuffer};

use super::game::{self, Game};
use super::{Measurement, Output, Stage, median, milliseconds_since, shaders};
use crate::settings::Settings;

/// The median time, over 60 variants of the `game` pipeline, to create one and draw its first pixels.
///
/// Specialization constants make the variants, no two alike. The picture is their frames, one below another.
pub fn compile(_: &Settings) -> Measurement {
    const SIZE: [u32; 2] = [64, 64];
    let Stage { gpu, target } = &Stage::single_sampled(SIZE);
    let game = Game::new(gpu, SIZE);
    let objects = [game::object([0.0, 0.0, -2.2], 1.0, 0.0, [1.0; 4])];

    let variant = |number: u32| {
        let (lights, shininess, fog) = (4 - number % 3, 8.0 + number as f32, number % 2);
        let mut graphics = game.graphics.clone();
        let detail_scale = 2.0 + number as f32 / 32.0;
        graphics.shaders[0].constants = vec![detail_scale.to_bits()];
        graphics.shaders[1].constants = vec![lights, shininess.to_bits(), fog];
        let start = Instant::now();
        let pipeline = gpu.graphics(target, &graphics);
        gpu.render(target, |commands| game.draw(commands, &pipeline, &objects));
        (milliseconds_since(start), gpu.pixels(target))
    };
    variant(60);
    let (times, pictures): (_, Vec<_>) = (0..60).map(variant).unzip();
    Measurement { milliseconds: median(times), output: Output { width: SIZE[0], words: pictures.concat() } }
}

/// Loads the driver, creates an instance, a device and one simple pipeline, and draws one frame.
///
/// It is timed once in each process, with no warm-up, since only the first time is a start.
pub fn startup(settings: &Settings) -> Measurement {
    let vertex_buffers = vec![VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[2])];
    let graphics = Graphics { vertex_buffers, ..Graphics::new(shaders!("sprite", "color")) };

    let start = Instant::now();
    let Stage { gpu, target } = &Stage::single_sampled(settings.size);
    let pipeline = gpu.graphics(target, &graphics);
    let triangle = gpu.buffer(&[[0f32, -1.0], [1.0, 1.0], [-1.0, 1.0]]);
    gpu.render(target, |commands| {
        commands.bind(&pipeline);
        commands.bind_vertices(0, triangle);
        commands.push(&pipeline, &[[0f32, 0.0, 0.5, 0.5], [1.0, 0.6, 0.2, 1.0]]);
        commands.draw(0..3, 0..1);
    });
    Measurement { milliseconds: milliseconds_since(start), output: Output::picture(gpu, target) }
}
