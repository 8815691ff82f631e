//! Critical sections in fragment shaders.

use ash::vk::SampleCountFlags as Samples;
use fastrand::Rng;
use harness::extensions::INTERLOCK;
use harness::{Binding, Gpu, Graphics, Options, Shader};

use crate::support::canvas::{Canvas, shaded};
use crate::support::geometry::{Point, covers};
use crate::support::{CLEAR, assert_same, on_every_instruction_set, options_with};

const SIZE: u32 = 128;
const ONE_SAMPLE: &[Point] = &[[0.5, 0.5]];
const FOUR_SAMPLES: &[Point] = &[[0.375, 0.125], [0.875, 0.375], [0.125, 0.625], [0.625, 0.875]];

/// Clusters of small triangles, so that those which overlap would share a vector, with a large one now and then.
fn triangles() -> Vec<[Point; 3]> {
    let mut random = Rng::with_seed(9);
    let mut triangles = Vec::new();
    for cluster in 0..40 {
        let (size, count) = if cluster % 10 == 0 { (1000, 2) } else { (40, 12) };
        let corner = [(); 2].map(|()| random.u32(..1000));
        let mut point = |()| corner.map(|start| (start + random.u32(..size)) as f32 / 16.0);
        triangles.extend((0..count).map(|_| [(); 3].map(&mut point)));
    }
    triangles
}

/// Each fragment folds its primitive's number into the word of its pixel, or of its sample, with no atomics.
fn check(mode: &str, locations: &[Point], per_sample: bool) {
    let options = options_with(&[INTERLOCK]);
    let gpu = Gpu::new(Options { features: options.features.sample_rate_shading(true), ..options });
    let canvas = Canvas::on(gpu, SIZE, |target| target.samples = Samples::from_raw(locations.len() as u32));
    let sample = if per_sample { "gl_SampleID" } else { "0" };
    let fragment = Shader::fragment(&format!(
        "#extension GL_ARB_fragment_shader_interlock : require
        layout({mode}) in;
        layout(binding = 0) coherent buffer Words {{ uint words[]; }};
        void main() {{
            uint index = (uint(gl_FragCoord.y) * {SIZE} + uint(gl_FragCoord.x)) * 4 + {sample};
            beginInvocationInterlockARB();
            words[index] = words[index] * 31 + gl_PrimitiveID + 1;
            endInvocationInterlockARB();
        }}"
    ));
    let (triangles, mut expected) = (triangles(), vec![0_u32; (4 * SIZE * SIZE) as usize]);
    let words = canvas.gpu.buffer(&expected);
    let vertices = Vec::from_iter(triangles.as_flattened().iter().map(|&at| canvas.vertex(at, 0.0, CLEAR)));
    let sets = vec![canvas.gpu.set(&[Binding::storage(words)])];
    canvas.paint(&Graphics { sets, ..shaded(fragment) }, &vertices);

    for (pixel, words) in (0..).zip(expected.chunks_mut(4)) {
        let [x, y] = [pixel % SIZE, pixel / SIZE].map(|axis| axis as f32);
        for (word, places) in words.iter_mut().zip(locations.chunks(if per_sample { 1 } else { 4 })) {
            for (number, &triangle) in (1..).zip(&triangles) {
                if places.iter().any(|[across, down]| covers(triangle, [x + across, y + down])) {
                    *word = word.wrapping_mul(31).wrapping_add(number);
                }
            }
        }
    }
    assert_same(&canvas.gpu.read(words), &expected, mode);
}

#[test]
fn critical_sections_of_one_pixel_run_in_primitive_order() {
    on_every_instruction_set(|| {
        check("pixel_interlock_ordered", ONE_SAMPLE, false);
        check("pixel_interlock_ordered", FOUR_SAMPLES, false);
    });
}

#[test]
fn critical_sections_of_one_sample_run_in_primitive_order() {
    check("sample_interlock_ordered", FOUR_SAMPLES, true);
}
