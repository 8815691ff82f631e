//! The round trip of a submission that holds almost no work.

use std::time::Instant;

use harness::{Binding, Gpu, Options, Shader, vulkan};

use super::{Measurement, Output, median, milliseconds_since};
use crate::settings::Settings;

/// Times frames of 1,000 submissions, each of one small workgroup and each followed by a wait for its fence.
pub fn run(settings: &Settings) -> Measurement {
    let gpu = Gpu::new(Options::default());
    let counters = gpu.buffer(&[0f32; 64]);
    let shader = Shader::compute(include_str!("../../shaders/count.comp"));
    let pipeline = gpu.compute(shader, &[gpu.set(&[Binding::storage(counters)])]);
    let commands = gpu.record(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([1, 1, 1]);
        commands.barrier();
    });
    let fence = gpu.fence();
    let frame = |_| {
        let start = Instant::now();
        for _ in 0..1000 {
            gpu.submit(&[commands], fence);
            gpu.wait(fence);
            vulkan!(gpu.reset_fences(&[fence])).unwrap();
        }
        milliseconds_since(start)
    };
    frame(0);
    let milliseconds = median((0..settings.frames).map(frame).collect());
    Measurement { milliseconds, output: Output { width: 0, words: gpu.read(counters) } }
}
