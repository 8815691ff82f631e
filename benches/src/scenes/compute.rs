//! Compute scenes. Their sizes do not depend on the frame's.

use std::array;

use fastrand::Rng;
use harness::{Binding, Gpu, Options, Shader};

use super::{Measurement, Output, time_frames};
use crate::assets::between;
use crate::settings::Settings;
use crate::texels;

/// Times a dispatch whose bindings are `inputs`, then so many results.
fn measure<T: bytemuck::Pod>(
    settings: &Settings,
    shader: Shader,
    inputs: &[Vec<T>],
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

/// Sorts 512 runs of 512 numbers, each by a bitonic network in shared memory.
pub fn sort(settings: &Settings) -> Measurement {
    const GROUPS: u32 = 512;
    let mut random = Rng::with_seed(12);
    let keys = (0..GROUPS * 512).map(|_| random.f32()).collect();
    let shader = Shader::compute(include_str!("../../shaders/sort.comp"));
    measure(settings, shader, &[keys], 512 * GROUPS as usize, 512, [GROUPS, 1, 1])
}

/// Counts the points in each of 65,536 boxes, by walking a tree of 16,384 points with a stack in a local array.
pub fn tree(settings: &Settings) -> Measurement {
    const POINTS: usize = 1 << 14;
    const QUERIES: u32 = 1 << 16;
    let mut random = Rng::with_seed(13);
    let mut point = || [random.f32(), random.f32(), random.f32(), 0.0];
    let mut points: Vec<_> = (0..POINTS).map(|_| point()).collect();
    for level in 0..POINTS.ilog2() as usize {
        for subtree in points.chunks_mut(POINTS >> level) {
            subtree.sort_by(|a, b| a[level % 3].total_cmp(&b[level % 3]));
        }
    }
    let mut nodes = vec![[[0.0; 4]; 2]; POINTS];
    nodes.extend(points.iter().map(|&point| [point; 2]));
    for index in (1..POINTS).rev() {
        let [left, right] = [nodes[2 * index], nodes[2 * index + 1]];
        let low = array::from_fn(|axis| left[0][axis].min(right[0][axis]));
        nodes[index] = [low, array::from_fn(|axis| left[1][axis].max(right[1][axis]))];
    }
    let queries = (0..QUERIES).map(|_| point()).flat_map(|low| [low, low.map(|side| side + 0.05)]);
    let inputs = [nodes.as_flattened().concat(), queries.flatten().collect()];
    let shader = Shader::compute(include_str!("../../shaders/tree.comp"));
    measure(settings, shader, &inputs, QUERIES as usize, POINTS as u32, [QUERIES / 64, 1, 1])
}

/// Multiplies a 4096² matrix of four-bit weights by a vector, with a workgroup for each row.
pub fn matvec(settings: &Settings) -> Measurement {
    const SIZE: u32 = 4096;
    let mut random = Rng::with_seed(14);
    let vector = (0..SIZE).map(|_| between(&mut random, -1.0, 1.0).to_bits()).collect();
    let block = |_| {
        let scale = texels::half(between(&mut random, 0.01, 0.1)).into();
        [scale, random.u32(..), random.u32(..), random.u32(..), random.u32(..)]
    };
    let matrix = (0..SIZE * SIZE / 32).flat_map(block).collect();
    let shader = Shader::compute(include_str!("../../shaders/matvec.comp"));
    measure::<u32>(settings, shader, &[matrix, vector], SIZE as usize, SIZE / 32, [SIZE, 1, 1])
}

/// Finds the lengths of a million vectors, in workgroups of one invocation.
pub fn singles(settings: &Settings) -> Measurement {
    const SIDE: u32 = 1024;
    let mut random = Rng::with_seed(15);
    let components = [(); 2].map(|()| (0..SIDE * SIDE).map(|_| random.f32()).collect());
    let shader = Shader::compute(include_str!("../../shaders/singles.comp"));
    measure(settings, shader, &components, (SIDE * SIDE) as usize, SIDE, [SIDE, SIDE, 1])
}
