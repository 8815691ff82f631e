//! `robustBufferAccess`, and a little more than it promises: nothing outside the bound range is touched.

use ash::vk;
use harness::{Binding, Gpu, Graphics, Options, Shader, VertexBuffer};

use crate::support::canvas::{Canvas, flat_fragment};
use crate::support::{self, assert_same, dispatch, numbered};

const GUARD: u32 = 0xdead_beef;
/// Indices of words, from the last that is in range to those whose byte offsets wrap around.
const INDICES: [u32; 8] = [15, 16, 17, 63, 100_000, 0x1fff_ffff, 0x7fff_ffff, u32::MAX];

fn robust_gpu() -> Gpu {
    let options = support::options();
    Gpu::new(Options { features: options.features.robust_buffer_access(true), ..options })
}

/// Sixteen words of 7, at byte 256, between guards.
fn guarded() -> Vec<u32> {
    [&[GUARD; 64][..], &[7; 16], &[GUARD; 64]].concat()
}

#[test]
fn reads_out_of_range_give_zero_or_a_value_in_range() {
    let gpu = robust_gpu();
    let (data, results) = (gpu.buffer(&guarded()), gpu.buffer(&[[GUARD; 4]; 8]));
    let source = "
        layout(local_size_x = 8) in;
        layout(binding = 0) readonly buffer Storage { uint words[]; };
        layout(binding = 1) uniform Uniform { uvec4 vectors[4]; };
        layout(binding = 2) readonly buffer Indices { uint indices[]; };
        layout(binding = 3) buffer Results { uvec4 results[]; };
        void main() {
            uint i = gl_LocalInvocationIndex;
            results[i] = uvec4(words[indices[i]], vectors[indices[i] / 4].x, words[indices[3]], words[12 + i]);
        }";
    let bindings = [
        Binding::range(vk::DescriptorType::STORAGE_BUFFER, data, 256, 64),
        Binding::range(vk::DescriptorType::UNIFORM_BUFFER, data, 256, 64),
        Binding::storage(gpu.buffer(&INDICES)),
        Binding::storage(results),
    ];
    dispatch(&gpu, source, &bindings, [1; 3]);
    let results = gpu.read::<[u32; 4]>(results);
    assert_eq!([results[0][0], results[0][1], results[3][3]], [7; 3], "the last word in range");
    assert!(results.as_flattened().iter().all(|word| [0, 7].contains(word)), "{results:x?}");
}

#[test]
fn writes_and_atomics_out_of_range_leave_the_neighbours_alone() {
    let gpu = robust_gpu();
    let data = gpu.buffer(&guarded());
    let source = "
        layout(local_size_x = 8) in;
        layout(binding = 0) buffer Storage { uint words[]; };
        layout(binding = 1) readonly buffer Indices { uint indices[]; };
        void main() {
            uint i = gl_LocalInvocationIndex;
            words[12 + i] = 1;
            words[indices[i]] = 1;
            atomicAnd(words[indices[i]], 1);
        }";
    let bindings = [
        Binding::range(vk::DescriptorType::STORAGE_BUFFER, data, 256, 64),
        Binding::storage(gpu.buffer(&INDICES)),
    ];
    dispatch(&gpu, source, &bindings, [1; 3]);
    let words = gpu.read::<u32>(data);
    assert_same(&[&words[..64], &words[80..]].concat(), &[GUARD; 128], "guards");
    assert_eq!(words[76..80], [1; 4]);
}

#[test]
fn vertices_out_of_range_read_as_zero_or_as_a_vertex_in_range() {
    let canvas = Canvas::on(robust_gpu(), 8, |target| target.clear = [0.5; 4]);
    let gpu = &canvas.gpu;
    let vertex = Shader::vertex(
        "layout(location = 0) in vec4 tint;
        layout(location = 0) out vec4 color;
        void main() {
            gl_Position = vec4((vec2(gl_VertexIndex & 7, 0) + 0.5) / 4.0 - 1.0, 0, 1);
            gl_PointSize = 1.0;
            color = tint;
        }",
    );
    let layout = VertexBuffer {
        stride: 4,
        rate: vk::VertexInputRate::VERTEX,
        attributes: vec![(vk::Format::R8G8B8A8_UNORM, 0)],
    };
    let graphics = Graphics::new([vertex, flat_fragment("color")]);
    let pipeline = canvas.pipeline(&Graphics {
        vertex_buffers: vec![layout],
        topology: vk::PrimitiveTopology::POINT_LIST,
        ..graphics
    });
    let colors = [0, 1, 2].map(numbered);
    canvas.render(|commands| {
        commands.bind(&pipeline);
        commands.bind_vertices(0, gpu.buffer(&colors));
        commands.bind_indices(
            gpu.buffer(&[0u32, 1, 2, 3, 0x1004, 0x100_0005, 0x4000_0006, 0x7fff_ffff]),
            vk::IndexType::UINT32,
        );
        commands.draw_indexed(0..8, 0, 0..1);
    });
    let row = &gpu.pixels(&canvas.target)[..8];
    assert_eq!(row[..3], colors);
    assert!(row.iter().all(|pixel| colors.contains(pixel) || matches!(pixel, [0, 0, 0, 0 | 255])), "{row:?}");
}
