//! Pairs of scenes, where the second has ten times the work of the first. They show how time and memory grow.

use std::time::Instant;

use harness::{Graphics, Shader};

use super::{Measurement, Output, Stage, median, milliseconds_since, shaders, solid};
use crate::settings::Settings;

/// Draws of tiny triangles, at scattered depths, which cover the frame over and over.
pub fn triangles(settings: &Settings, draws: u32, each: u32) -> Measurement {
    let stage = Stage::single_sampled(settings.size);
    let pipeline = stage.gpu.graphics(&stage.target, &solid(shaders!("confetti", "confetti")));
    stage.measure(settings, |commands| {
        commands.bind(&pipeline);
        (0..draws).for_each(|draw| commands.draw(3 * each * draw..3 * each * (draw + 1), 0..1));
    })
}

/// The time to create a pipeline and draw its first pixels. Each statement of its fragment shader needs the one before,
/// and every eighth is followed by a branch.
pub fn shader(settings: &Settings, statements: u32) -> Measurement {
    let statement = |number: u32| {
        let branch = if number.is_multiple_of(8) { "if (x.x > 0.9) x = sin(x);" } else { "" };
        format!("x = x.yzwx * 0.{} + color * SHARE; {branch}\n", 1 + number % 7)
    };
    let [vertex, _] = shaders!("confetti", "confetti");
    let fragment = Shader::fragment(&format!(
        "layout(constant_id = 0) const float SHARE = 0.5;
        layout(location = 0) in vec4 color;
        layout(location = 0) out vec4 result;
        void main() {{ vec4 x = color; {} result = x; }}",
        String::from_iter((0..statements).map(statement))
    ));
    let Stage { gpu, target } = &Stage::single_sampled([64, 64]);
    let variant = |number: u32| {
        let mut graphics = Graphics::new([vertex.clone(), fragment.clone()]);
        graphics.shaders[1].constants = vec![(0.2 + 0.001 * number as f32).to_bits()];
        let start = Instant::now();
        let pipeline = gpu.graphics(target, &graphics);
        gpu.render(target, |commands| {
            commands.bind(&pipeline);
            commands.draw(0..3 * 4000, 0..1);
        });
        milliseconds_since(start)
    };
    variant(0);
    let milliseconds = median((1..=settings.frames).map(variant).collect());
    Measurement { milliseconds, output: Output::picture(gpu, target) }
}
