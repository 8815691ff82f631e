//! Compute scenes. Their sizes do not depend on the frame's.

use fastrand::Rng;
use harness::{Binding, Gpu, Options, Shader};

use super::{Measurement, Output, time_frames};
use crate::assets::between;
use crate::settings::Settings;

/// Times a dispatch whose bindings are `inputs`, then so many results.
fn measure(
    settings: &Settings,
    shader: Shader,
    inputs: &[Vec<f32>],
    results: usize,
    size: u32,
    groups: [u32; 3],
) -> Measurement {
    let gpu = Gpu::new(Options { version: ash::vk::API_VERSION_1_1, ..Options::default() });
    let result = gpu.buffer(&vec![0f32; results]);
    let buffers = inputs.iter().map(|input| gpu.buffer(input)).chain([result]);
    let set = gpu.set(&buffers.map(Binding::storage).collect::<Vec<_>>());
    let pipeline = gpu.compute(shader, &[set]);
    let milliseconds = time_frames(&gpu, settings, |commands| {
        commands.bind(&pipeline);
        commands.push(&pipeline, &size);
        commands.dispatch(groups);
    });
    Measurement { milliseconds, output: Output { width: 0, words: gpu.read(result) } }
}

/// The product of two 512² matrices, in 16x16 tiles of shared memory.
pub fn matmul(settings: &Settings) -> Measurement {
    const SIZE: u32 = 512;
    let mut random = Rng::with_seed(8);
    let matrices = [(); 2].map(|()| (0..SIZE * SIZE).map(|_| between(&mut random, -1.0, 1.0)).collect());
    measure(
        settings,
        Shader::compute(include_str!("../../shaders/matmul.comp")),
        &matrices,
        (SIZE * SIZE) as usize,
        SIZE,
        [SIZE / 16, SIZE / 16, 1],
    )
}

/// The pull of gravity on each of 8,192 bodies, from all the others.
pub fn nbody(settings: &Settings) -> Measurement {
    const BODIES: u32 = 8192;
    let mut random = Rng::with_seed(9);
    let body = |_| [-1.0, -1.0, -1.0, 0.1].map(|least| between(&mut random, least, 1.0));
    let bodies = (0..BODIES).flat_map(body).collect();
    measure(
        settings,
        Shader::compute(include_str!("../../shaders/nbody.comp")),
        &[bodies],
        4 * BODIES as usize,
        BODIES,
        [BODIES / 64, 1, 1],
    )
}

/// The sums of squares of 4 million numbers, 1,024 at a time: first in subgroups, and then through shared memory.
pub fn reduce(settings: &Settings) -> Measurement {
    const GROUPS: u32 = 4096;
    let mut random = Rng::with_seed(10);
    let numbers = (0..GROUPS * 1024).map(|_| random.f32()).collect();
    let source = include_str!("../../shaders/reduce.comp");
    let shader = Shader::glsl(ash::vk::ShaderStageFlags::COMPUTE, "vulkan1.1", source);
    measure(settings, shader, &[numbers], GROUPS as usize, 1024, [GROUPS, 1, 1])
}

/// Histograms of 4 million numbers, 4,096 at a time, by atomics on shared memory.
pub fn histogram(settings: &Settings) -> Measurement {
    const GROUPS: u32 = 1024;
    let mut random = Rng::with_seed(11);
    let numbers = (0..GROUPS * 4096).map(|_| random.f32()).collect();
    let shader = Shader::compute(include_str!("../../shaders/histogram.comp"));
    measure(settings, shader, &[numbers], 256 * GROUPS as usize, 4096, [GROUPS, 1, 1])
}
